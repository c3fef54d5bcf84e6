"""Stores the calendars that a Calendar client receives, and reads their tables (SE 1.2a D.9.3)."""

from dataclasses import replace
from typing import Any

from sedaemon.clusters.amounts import label_text
from sedaemon.clusters.calendar.tables import CalendarTables, DatedProfile, Offset, profile_of
from sedaemon.clusters.dated import FOREVER, Entries, Entry
from sedaemon.clusters.overlap import admit, withdraw
from sedaemon.clusters.price import CommodityStore, MultipartTable, add_parts, pack, unpack
from sedaemon.clusters.time import Zone
from sedaemon.zcl import calendar as wire
from sedaemon.zcl.calendar import CalendarTimeReference, CalendarType
from sedaemon.zcl.types import CANCEL

MOST_CALENDARS = 8


class ReceivedCalendars(CommodityStore):
    """A Calendar client's store for one commodity, inside a transaction.

    An entry's id is its Issuer Calendar ID, by which the newer wins (SE 1.2a D.9.2.3.1).
    """

    prefix = "received.calendar"

    def of_type(self, kind: CalendarType) -> Entries[MultipartTable]:
        return self.entries(f"calendars.{kind:d}", MultipartTable)

    def unended(self) -> list[Entry[MultipartTable]]:
        return [
            entry for kind in CalendarType for entry in self.of_type(kind).ending_after(self.now)
        ]

    def add_calendar(self, command: wire.PublishCalendar, sender: tuple[str, int]) -> bool:
        """Store a calendar, and return False if there is no room for it."""
        entries = self.of_type(command.calendar_type)
        received = MultipartTable(packed=pack(command), sender=sender)
        entries.expire(self.now)
        held = entries.get(command.issuer_calendar_id)
        if held and held.value.packed == received.packed:
            return True
        if command.start_time > self.now and entries.ending_after(self.now)[MOST_CALENDARS:]:
            return False
        start = command.start_time or self.now
        admit(entries, Entry(command.issuer_calendar_id, start, FOREVER, received))
        return True

    def add_part(self, command: Any) -> bool:
        """Store a part, and return False if its calendar is not held (D.9.2.3.2 to D.9.2.3.5)."""
        kind = getattr(command, "calendar_type", None)
        for entries in (self.of_type(each) for each in CalendarType if kind in (None, each)):
            if entry := entries.get(command.issuer_calendar_id):
                if isinstance(command, wire.PublishSpecialDays) and command.start_time == CANCEL:
                    entries.put(replace(entry, value=_without_special_days(entry.value, command)))
                else:
                    add_parts(entries, entry.id, [command])
                return True
        return False

    def cancel_calendar(self, command: wire.CancelCalendar) -> None:
        entries = self.of_type(command.calendar_type)
        entry = entries.get(command.issuer_calendar_id)
        if entry and entry.value.command.provider_id == command.provider_id:
            withdraw(entries, entry, restores=True)
            entries.remove([entry.id])


def is_complete(received: MultipartTable) -> bool:
    """Return whether a calendar has all its parts, before which it is not used (D.9.1)."""
    info = received.command
    table = timetable_of(received, 0)
    counts = [info.number_of_day_profiles, info.number_of_week_profiles, info.number_of_seasons]
    return [len(table.days), len(table.weeks), len(table.seasons)] == counts


def timetable_of(received: MultipartTable, time: int) -> CalendarTables:
    """Return a received calendar's tables, with the special days that are valid at `time`."""
    info = received.command
    days = {table[0].day_id: profile_of(table) for table in received.tables(wire.PublishDayProfile)}
    weeks = {table[0].week_id: table[0] for table in received.tables(wire.PublishWeekProfile)}
    seasons = [part for table in received.tables(wire.PublishSeasons) for part in table]
    valid = (t for t in received.tables(wire.PublishSpecialDays) if t[0].start_time <= time)
    special = max(valid, key=lambda table: table[0].issuer_event_id, default=[])
    return CalendarTables(
        provider_id=info.provider_id,
        kind=info.calendar_type,
        reference=info.calendar_time_reference,
        name=label_text(info.calendar_name),
        days=tuple(days[n] for n in range(1, info.number_of_day_profiles + 1) if n in days),
        weeks=tuple(
            weeks[n].day_id_refs for n in range(1, info.number_of_week_profiles + 1) if n in weeks
        ),
        seasons=tuple(DatedProfile.of(e, e.week_id_ref) for part in seasons for e in part.seasons),
        special_days=tuple(
            DatedProfile.of(e, e.day_id_ref) for part in special for e in part.special_days
        ),
    )


def offset_of(table: CalendarTables, local: Zone) -> Offset:
    """Return a calendar's offset from UTC, which is 0 without a known zone (D.9.2.3.1.2)."""
    if table.reference == CalendarTimeReference.STANDARD:
        return Zone(local.time_zone).offset
    return (local if table.reference == CalendarTimeReference.LOCAL else Zone()).offset


def _without_special_days(
    received: MultipartTable, cancel: wire.PublishSpecialDays
) -> MultipartTable:
    def is_cancelled(part: Any) -> bool:
        ids = part.id, part.provider_id, part.issuer_event_id
        return ids == (cancel.id, cancel.provider_id, cancel.issuer_event_id)

    kept = tuple(part for part in received.parts if not is_cancelled(unpack(part)))
    return received.model_copy(update={"parts": kept})
