"""The Calendar cluster (SE 1.2a D.9). In a request, None is "any"."""

from collections.abc import Iterator
from typing import Annotated, Any, Final

from sedaemon.zcl.cluster import Attribute, AttributeTable, ClusterDefinition, commands_in, series
from sedaemon.zcl.codec import FieldError, Integer
from sedaemon.zcl.command import TO_CLIENT, TO_SERVER, Command, Struct, answers
from sedaemon.zcl.datatypes import DataType, Date
from sedaemon.zcl.types import (
    Bitmap8,
    Enum8,
    Label,
    StartOrCancel,
    StartTime,
    UtcTime,
    Variant,
    uint8,
    uint16,
    uint32,
)

ALL_CALENDARS: Final = 0


class CalendarType(Enum8):
    """The purpose of a calendar."""

    DELIVERED = 0x00
    RECEIVED = 0x01
    DELIVERED_AND_RECEIVED = 0x02
    FRIENDLY_CREDIT = 0x03
    AUXILIARY_LOAD_SWITCH = 0x04


class CalendarTimeReference(Enum8):
    """The kind of time in which a calendar's start times are given."""

    UTC = 0x00
    STANDARD = 0x01
    LOCAL = 0x02


class AuxiliarySwitches(Bitmap8):
    """The states of the auxiliary load switches, one bit for each."""

    SWITCH_1 = 1 << 0
    SWITCH_2 = 1 << 1
    SWITCH_3 = 1 << 2
    SWITCH_4 = 1 << 3
    SWITCH_5 = 1 << 4
    SWITCH_6 = 1 << 5
    SWITCH_7 = 1 << 6
    SWITCH_8 = 1 << 7


class RateEntry(Struct):
    """A schedule entry that starts a price tier.

    As in every schedule entry, the start is in minutes from midnight.
    """

    start_time: uint16
    price_tier: uint8


class FriendlyCreditEntry(Struct):
    """A schedule entry that turns friendly credit on or off."""

    start_time: uint16
    friendly_credit_enable: bool


class AuxiliaryLoadEntry(Struct):
    """A schedule entry that sets the auxiliary load switches."""

    start_time: uint16
    auxiliary_load_switch_state: AuxiliarySwitches


ScheduleEntry = RateEntry | FriendlyCreditEntry | AuxiliaryLoadEntry


class SeasonEntry(Date):
    """The date on which a season starts, with its week profile."""

    week_id_ref: uint8


class SpecialDayEntry(Date):
    """The date of a special day, with its day profile."""

    day_id_ref: uint8


def _schedule_entries(profile: Any) -> object:
    match profile.calendar_type:
        case CalendarType.DELIVERED | CalendarType.RECEIVED | CalendarType.DELIVERED_AND_RECEIVED:
            return tuple[RateEntry, ...]
        case CalendarType.FRIENDLY_CREDIT:
            return tuple[FriendlyCreditEntry, ...]
        case CalendarType.AUXILIARY_LOAD_SWITCH:
            return tuple[AuxiliaryLoadEntry, ...]
    raise FieldError(f"calendar type {profile.calendar_type:d} is reserved")


class GetCalendar(Command, id=0x00, direction=TO_SERVER, clause="D.9.2.4.1"):
    """The client asks for the scheduled calendars (SE 1.2a D.9.2.4.1)."""

    earliest_start_time: UtcTime
    min_issuer_event_id: uint32 | None
    number_of_calendars: uint8
    calendar_type: CalendarType | None
    provider_id: uint32 | None


@answers(GetCalendar)
class PublishCalendar(Command, id=0x00, direction=TO_CLIENT, clause="D.9.2.3.1", mandatory=True):
    """The server announces a calendar, whose parts are fetched separately (SE 1.2a D.9.2.3.1)."""

    provider_id: uint32
    issuer_event_id: uint32
    issuer_calendar_id: uint32
    start_time: StartTime
    calendar_type: CalendarType
    calendar_time_reference: CalendarTimeReference
    calendar_name: Label
    number_of_seasons: uint8
    number_of_week_profiles: uint8
    number_of_day_profiles: uint8


class GetDayProfiles(Command, id=0x01, direction=TO_SERVER, clause="D.9.2.4.2"):
    """The client asks for a calendar's day profiles (SE 1.2a D.9.2.4.2)."""

    provider_id: uint32 | None
    issuer_calendar_id: uint32
    start_day_id: uint8
    number_of_days: uint8


@answers(GetDayProfiles)
class PublishDayProfile(Command, id=0x01, direction=TO_CLIENT, clause="D.9.2.3.2", mandatory=True):
    """The server sends the schedule entries of one day profile (SE 1.2a D.9.2.3.2)."""

    provider_id: uint32
    issuer_event_id: uint32
    issuer_calendar_id: uint32
    day_id: uint8
    total_number_of_schedule_entries: uint8
    command_index: uint8
    total_number_of_commands: uint8
    calendar_type: CalendarType
    schedule_entries: Annotated[tuple[ScheduleEntry, ...], Variant(_schedule_entries)]


class GetWeekProfiles(Command, id=0x02, direction=TO_SERVER, clause="D.9.2.4.3"):
    """The client asks for a calendar's week profiles (SE 1.2a D.9.2.4.3)."""

    provider_id: uint32 | None
    issuer_calendar_id: uint32
    start_week_id: uint8
    number_of_weeks: uint8


@answers(GetWeekProfiles)
class PublishWeekProfile(Command, id=0x02, direction=TO_CLIENT, clause="D.9.2.3.3", mandatory=True):
    """The server names the day profile for each day of a week (SE 1.2a D.9.2.3.3)."""

    provider_id: uint32
    issuer_event_id: uint32
    issuer_calendar_id: uint32
    week_id: uint8
    day_id_ref_monday: uint8
    day_id_ref_tuesday: uint8
    day_id_ref_wednesday: uint8
    day_id_ref_thursday: uint8
    day_id_ref_friday: uint8
    day_id_ref_saturday: uint8
    day_id_ref_sunday: uint8

    @property
    def day_id_refs(self) -> tuple[int, ...]:
        """Monday first."""
        return (
            self.day_id_ref_monday,
            self.day_id_ref_tuesday,
            self.day_id_ref_wednesday,
            self.day_id_ref_thursday,
            self.day_id_ref_friday,
            self.day_id_ref_saturday,
            self.day_id_ref_sunday,
        )


class GetSeasons(Command, id=0x03, direction=TO_SERVER, clause="D.9.2.4.4"):
    """The client asks for a calendar's seasons (SE 1.2a D.9.2.4.4)."""

    provider_id: uint32 | None
    issuer_calendar_id: uint32


@answers(GetSeasons)
class PublishSeasons(Command, id=0x03, direction=TO_CLIENT, clause="D.9.2.3.4", mandatory=True):
    """The server sends a calendar's seasons (SE 1.2a D.9.2.3.4)."""

    provider_id: uint32
    issuer_event_id: uint32
    issuer_calendar_id: uint32
    command_index: uint8
    total_number_of_commands: uint8
    seasons: tuple[SeasonEntry, ...]


class GetSpecialDays(Command, id=0x04, direction=TO_SERVER, clause="D.9.2.4.5"):
    """The client asks for the scheduled tables of special days (SE 1.2a D.9.2.4.5)."""

    start_time: StartTime
    number_of_events: uint8
    calendar_type: CalendarType | None
    provider_id: uint32 | None
    issuer_calendar_id: Annotated[int, Integer(4, meanings=((ALL_CALENDARS, "all"),))]


@answers(GetSpecialDays)
class PublishSpecialDays(Command, id=0x04, direction=TO_CLIENT, clause="D.9.2.3.5", mandatory=True):
    """The server sends a calendar's special days (SE 1.2a D.9.2.3.5)."""

    provider_id: uint32
    issuer_event_id: uint32
    issuer_calendar_id: uint32
    start_time: StartOrCancel
    calendar_type: CalendarType
    total_number_of_special_days: uint8
    command_index: uint8
    total_number_of_commands: uint8
    special_days: tuple[SpecialDayEntry, ...]


class GetCalendarCancellation(Command, id=0x05, direction=TO_SERVER, clause="D.9.2.4.6"):
    """The client asks for the last Cancel Calendar command (SE 1.2a D.9.2.4.6)."""


@answers(GetCalendarCancellation)
class CancelCalendar(Command, id=0x05, direction=TO_CLIENT, clause="D.9.2.3.6"):
    """The server has clients discard a calendar (SE 1.2a D.9.2.3.6)."""

    provider_id: uint32
    issuer_calendar_id: uint32
    calendar_type: CalendarType


def _attributes() -> Iterator[Attribute]:
    names = (f"aux_switch{switch}_label" for switch in range(1, 9))
    return series(0x0000, DataType.OCTET_STRING, names, writable=True)


CLUSTER = ClusterDefinition(0x0707, "Calendar", commands_in(__name__), AttributeTable(_attributes))
