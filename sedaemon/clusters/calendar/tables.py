"""A calendar's four tables, what they say at a time, and their commands (SE 1.2a D.9.1).

They are its day profiles, week profiles, seasons and special days. It does no I/O.
"""

from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from datetime import date, timedelta
from typing import Any, NamedTuple, Self

from pydantic import BaseModel

from sedaemon.clock import ZIGBEE_EPOCH
from sedaemon.clusters.amounts import label_octets
from sedaemon.clusters.dated import Entry
from sedaemon.clusters.paging import in_parts
from sedaemon.clusters.periods import DAY, Period
from sedaemon.zcl import calendar as wire
from sedaemon.zcl.calendar import CalendarTimeReference, CalendarType

# From a minute of the day on: a tier, whether credit is friendly, or the switches that are on.
Profile = tuple[tuple[int, int], ...]
# What the calendar's clock is ahead of UTC at a time.
Offset = Callable[[int], int]

# Octets before the list in each command, and of one item.
_DAY_HEAD = 17
_SCHEDULE_ENTRY = 3
_SEASONS_HEAD = 14
_SPECIAL_DAYS_HEAD = 20
_DATED_ENTRY = 5


class DatedProfile(NamedTuple):
    """A season's or special day's date, where None is any, and its week or day id."""

    year: int | None
    month: int | None
    day: int | None
    weekday: int | None
    ref: int

    @classmethod
    def on(cls, day: date, ref: int) -> Self:
        return cls(day.year, day.month, day.day, day.isoweekday(), ref)

    @classmethod
    def of(cls, entry: Any, ref: int) -> Self:
        year = None if entry.year_since_1900 is None else 1900 + entry.year_since_1900
        return cls(year, entry.month, entry.day_of_month, entry.day_of_week, ref)

    def fields(self) -> tuple[int | None, int | None, int | None, int | None, int]:
        return self.year and self.year - 1900, self.month, self.day, self.weekday, self.ref

    def matches(self, day: date) -> bool:
        # Beside a day of the month, the day of the week adds nothing, and may be wrong.
        weekday = None if self.day else self.weekday
        stated = zip((*self[:3], weekday), DatedProfile.on(day, 0), strict=False)
        return all(mine in (None, actual) for mine, actual in stated)

    def latest(self, day: date) -> tuple[int, ...]:
        """Return the last date up to `day` that it stands for, or nothing."""
        if self.year and self.month and self.day:
            own = self.year, self.month, self.day
            return own if own <= (day.year, day.month, day.day) else ()
        earlier = (day - timedelta(days) for days in range(366))
        return next((each.timetuple()[:3] for each in earlier if self.matches(each)), ())


class CalendarTables(BaseModel, frozen=True):
    """A calendar's day profiles, week profiles, seasons and special days. Ids count from 1."""

    provider_id: int
    kind: int
    reference: int
    name: str
    days: tuple[Profile, ...]
    weeks: tuple[tuple[int, ...], ...]
    seasons: tuple[DatedProfile, ...] = ()
    special_days: tuple[DatedProfile, ...] = ()

    def profile_on(self, day: date) -> Profile:
        """Return a day's profile, which is empty if the tables do not say.

        Without seasons or weeks, one profile repeats (Table D-155).
        """
        day_id = next((each.ref for each in self.special_days if each.matches(day)), None)
        if day_id is None and self.weeks:
            began, week_id = max(((s.latest(day), s.ref) for s in self.seasons), default=((0,), 1))
            if not began or not 1 <= week_id <= len(self.weeks):
                return ()
            day_id = self.weeks[week_id - 1][day.weekday()]
        day_id = 1 if day_id is None else day_id
        return self.days[day_id - 1] if 1 <= day_id <= len(self.days) else ()

    def at(self, time: int, offset: Offset) -> tuple[int | None, Period]:
        """Return the value at a time, and the period until it may change.

        That is the next entry, midnight or a change of the clocks.
        """
        days, second = divmod(time + offset(time), DAY)
        profile = self.profile_on(ZIGBEE_EPOCH.date() + timedelta(days))
        following = bisect_right(profile, second // 60, key=lambda entry: entry[0])
        ends_at = min(60 * profile[following][0], DAY) if profile[following:] else DAY
        left = range(time, time + ends_at - second)
        end = time + bisect_right(left, False, key=lambda later: offset(later) != offset(time))
        return profile[following - 1][1] if following else None, Period(time, end)

    def on_times(self, start: int, end: int, until: int, offset: Offset) -> Iterator[Period]:
        """Yield when anything is on, in pieces that begin before `end` and stop at `until`."""
        while start < min(end, until):
            value, period = self.at(start, offset)
            if value:
                yield Period(start, min(period.end, until))
            start = period.end


def calendar(entry: Entry[CalendarTables]) -> wire.PublishCalendar:
    table = entry.value
    return wire.PublishCalendar(
        *_head(entry),
        start_time=entry.start,
        calendar_type=CalendarType(table.kind),
        calendar_time_reference=CalendarTimeReference(table.reference),
        calendar_name=label_octets(table.name),
        number_of_seasons=len(table.seasons),
        number_of_week_profiles=len(table.weeks),
        number_of_day_profiles=len(table.days),
    )


def day_profile(
    entry: Entry[CalendarTables], day_id: int, room: int
) -> list[wire.PublishDayProfile]:
    kind = CalendarType(entry.value.kind)
    schedule = [_schedule_entry(kind, *each) for each in entry.value.days[day_id - 1]]
    parts = in_parts(schedule, (room - _DAY_HEAD) // _SCHEDULE_ENTRY)
    return [
        wire.PublishDayProfile(*_head(entry), day_id, len(schedule), index, len(parts), kind, part)
        for index, part in enumerate(parts)
    ]


def week_profile(entry: Entry[CalendarTables], week_id: int) -> wire.PublishWeekProfile:
    return wire.PublishWeekProfile(*_head(entry), week_id, *entry.value.weeks[week_id - 1])


def seasons(entry: Entry[CalendarTables], room: int) -> list[wire.PublishSeasons]:
    listed = [wire.SeasonEntry(*season.fields()) for season in entry.value.seasons]
    parts = in_parts(listed, (room - _SEASONS_HEAD) // _DATED_ENTRY)
    return [wire.PublishSeasons(*_head(entry), n, len(parts), part) for n, part in enumerate(parts)]


def special_days(entry: Entry[CalendarTables], room: int) -> list[wire.PublishSpecialDays]:
    listed = [wire.SpecialDayEntry(*day.fields()) for day in entry.value.special_days]
    parts = in_parts(listed, (room - _SPECIAL_DAYS_HEAD) // _DATED_ENTRY)
    kind = CalendarType(entry.value.kind)
    return [
        wire.PublishSpecialDays(*_head(entry), entry.start, kind, len(listed), n, len(parts), part)
        for n, part in enumerate(parts)
    ]


def profile_of(parts: Sequence[wire.PublishDayProfile]) -> Profile:
    entries = (entry.raw_fields().values() for part in parts for entry in part.schedule_entries)
    return tuple(sorted((minute, int(value)) for minute, value in entries))


def _schedule_entry(kind: CalendarType, minute: int, value: int) -> wire.ScheduleEntry:
    if kind is CalendarType.FRIENDLY_CREDIT:
        return wire.FriendlyCreditEntry(minute, bool(value))
    if kind is CalendarType.AUXILIARY_LOAD_SWITCH:
        return wire.AuxiliaryLoadEntry(minute, wire.AuxiliarySwitches(value))
    return wire.RateEntry(minute, value)


def _head(entry: Entry[CalendarTables]) -> tuple[int, int, int]:
    return entry.value.provider_id, entry.id, entry.id
