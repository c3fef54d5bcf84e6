"""Builds a calendar's day and week profiles from the lines of a tariff's schedule.

This also checks the schedule: every minute must have a rate, and every line must apply somewhere.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import TypeVar

from sedaemon.suggestions import suggest
from sedaemon.tariffs.amounts import quoted
from sedaemon.tariffs.calendar import DayProfile, ScheduleEntry, WeekProfile
from sedaemon.tariffs.parts import ScheduleLine, refuse
from sedaemon.tariffs.phrases import DAY_NAMES, HOLIDAY, MINUTES_A_DAY

MAX_ENTRIES = 255  # D.9.2.3.2.2
ALL_YEAR = ""

_Profile = TypeVar("_Profile")


@dataclass(frozen=True)
class Profiles:
    """The part of a calendar that is the same every year. The ids are by season name."""

    days: tuple[DayProfile, ...]
    weeks: tuple[WeekProfile, ...]
    week_ids: dict[str, int]
    holiday_ids: dict[str, int]


def derive_profiles(
    lines: Sequence[ScheduleLine], rates: list[str], seasons: list[str], has_holidays: bool
) -> Profiles:
    """Refuses a schedule with an unknown name, a minute without a rate, or an idle line."""
    painter = _Painter(lines, rates, seasons)
    days: list[DayProfile] = []
    weeks: list[WeekProfile] = []
    week_ids = {}
    holiday_ids = {}
    for season in seasons or [ALL_YEAR]:
        week = tuple(_id_of(painter.profile(season, day), days) for day in range(HOLIDAY))
        week_ids[season] = _id_of(week, weeks)
        if has_holidays:
            holiday_ids[season] = _id_of(painter.profile(season, HOLIDAY), days)
    for number, line in enumerate(lines):
        if line.day_numbers == {HOLIDAY} and not has_holidays:
            refuse(("schedule", number), "this line is for holidays, but `holidays:` lists none.")
        if number not in painter.lines_used:
            refuse(
                ("schedule", number),
                "this line never applies, because later lines win. Put general lines first.",
            )
    return Profiles(tuple(days), tuple(weeks), week_ids, holiday_ids)


def _id_of(profile: _Profile, known: list[_Profile]) -> int:
    if profile not in known:
        known.append(profile)
    return known.index(profile) + 1


def _position(name: str, names: list[str], path: tuple[str | int, ...]) -> int:
    folded = [known.casefold() for known in names]
    if name.casefold() not in folded:
        refuse(("schedule", *path), f"{quoted(name)} is not defined.{suggest(name[:60], names)}")
    return folded.index(name.casefold())


class _Painter:
    """Lays the lines over the minutes of a day, in order."""

    def __init__(self, lines: Sequence[ScheduleLine], rates: list[str], seasons: list[str]) -> None:
        self.lines_used: set[int] = set()
        self._tiers = [_position(line.rate, rates, (n, "rate")) + 1 for n, line in enumerate(lines)]
        self._scopes = [
            (
                {seasons[_position(name, seasons, (n, "seasons"))] for name in line.seasons},
                line.day_numbers,
                set(line.minutes),
            )
            for n, line in enumerate(lines)
        ]

    def profile(self, season: str, day: int) -> DayProfile:
        owners = [-1] * MINUTES_A_DAY
        for number, (seasons, days, spans) in enumerate(self._scopes):
            if day in days and (season in seasons or not seasons):
                for span in spans:
                    owners[span.start : span.stop] = [number] * len(span)
        when = f"on a {DAY_NAMES[day]}" + (f" in {season}" if season else "")
        entries: list[ScheduleEntry] = []
        minute = 0
        for owner, run in groupby(owners):
            if owner < 0:
                refuse(
                    ("schedule",),
                    f"no rate applies at {minute // 60:02}:{minute % 60:02} {when}. "
                    "Start with a line that has only a rate, for all other times.",
                )
            self.lines_used.add(owner)
            if not entries or entries[-1].tier != self._tiers[owner]:
                entries.append(ScheduleEntry(minute, self._tiers[owner]))
            minute += len(list(run))
        if len(entries) > MAX_ENTRIES:
            refuse(("schedule",), f"the rate changes more than {MAX_ENTRIES} times {when}.")
        return tuple(entries)
