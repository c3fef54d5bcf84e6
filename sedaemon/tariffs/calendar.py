"""A tariff's calendar in the shape of SE 1.2a D.9, in local time, and the rule for reading it."""

from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from typing import NamedTuple

from sedaemon.tariffs.phrases import MINUTES_A_DAY

_SECOND = timedelta(seconds=1)


class ScheduleEntry(NamedTuple):
    """The minute of the day at which a tier begins."""

    minute: int
    tier: int


class Season(NamedTuple):
    """The date from which a week profile applies."""

    start: date
    week_id: int


class SpecialDay(NamedTuple):
    """A date that has a day profile of its own."""

    day: date
    day_id: int


class TierSpan(NamedTuple):
    """A span of time during which one tier applies."""

    start: datetime
    end: datetime
    tier: int


DayProfile = tuple[ScheduleEntry, ...]
WeekProfile = tuple[int, ...]


@dataclass(frozen=True)
class Calendar:
    """Tiers and ids count from 1: day id 1 is `day_profiles[0]`. Weeks start on Monday.

    Seasons and special days ascend, and are complete from `first_day` until before `end_day`.
    """

    zone: tzinfo
    first_day: date
    end_day: date
    day_profiles: tuple[DayProfile, ...]
    week_profiles: tuple[WeekProfile, ...]
    seasons: tuple[Season, ...]
    special_days: tuple[SpecialDay, ...]

    def profile_on(self, day: date) -> DayProfile:
        if not self.first_day <= day < self.end_day:
            raise ValueError(f"{day} is outside this calendar.")
        day_id = next((entry.day_id for entry in self.special_days if entry.day == day), None)
        if day_id is None:
            season = self.seasons[bisect_right(self.seasons, day, key=lambda s: s.start) - 1]
            day_id = self.week_profiles[season.week_id - 1][day.weekday()]
        return self.day_profiles[day_id - 1]

    def tier_at(self, moment: datetime) -> int:
        """The tier of the entry for the local wall-clock minute."""
        return self._entry_at(moment)[0]

    def spans(self, start: datetime, end: datetime) -> Iterator[TierSpan]:
        """`tier_at` for every instant from `start` until before `end`, a span for each change."""
        start = start.astimezone(UTC)
        end = end.astimezone(UTC)
        moment = start
        while start < end:
            tier = self.tier_at(start)
            while moment < end and (entry := self._entry_at(moment))[0] == tier:
                moment = min(self._cut_at_clock_change(moment, moment + entry[1]), end)
            yield TierSpan(start, moment, tier)
            start = moment

    def _entry_at(self, moment: datetime) -> tuple[int, timedelta]:
        """The tier, and the wall-clock time that is left of its entry."""
        wall = moment.astimezone(self.zone).replace(tzinfo=None)
        profile = self.profile_on(wall.date())
        following = bisect_right(profile, wall.hour * 60 + wall.minute, key=lambda e: e.minute)
        until = profile[following].minute if following < len(profile) else MINUTES_A_DAY
        left = datetime.combine(wall.date(), time()) + timedelta(minutes=until) - wall
        return profile[following - 1].tier, left

    def _cut_at_clock_change(self, start: datetime, end: datetime) -> datetime:
        """`end`, or the earlier instant at which the wall clock jumps."""
        offset = start.astimezone(self.zone).utcoffset()
        origin = start.replace(microsecond=0)

        def jumped(seconds: int) -> bool:
            return (origin + seconds * _SECOND).astimezone(self.zone).utcoffset() != offset

        length = (end - origin) // _SECOND
        if not jumped(length):
            return end
        return origin + bisect_right(range(length), False, key=jumped) * _SECOND
