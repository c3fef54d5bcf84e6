"""Makes a year's calendar tables from a tariff, or from the times at which something is on."""

import functools
from collections import Counter
from collections.abc import Sequence
from datetime import UTC, date, timedelta
from itertools import groupby
from typing import Annotated, Any, Self, TypeVar

from pydantic import Field, model_validator

from sedaemon.clusters.amounts import label_octets
from sedaemon.clusters.calendar.tables import CalendarTables, DatedProfile, Profile
from sedaemon.clusters.price import Tariff, tariff_type
from sedaemon.errors import InputError
from sedaemon.tariffs import parts, phrases
from sedaemon.tariffs.phrases import HOLIDAY, MINUTES_A_DAY
from sedaemon.tariffs.plan import MAX_HOLIDAYS, TariffPlan
from sedaemon.tariffs.zones import start_of_day
from sedaemon.zcl.calendar import CalendarTimeReference, CalendarType

T = TypeVar("T")

COVERED_DAYS = 366
# A calendar is replaced long before its dates run out.
RENEWAL_DAYS = 180
# Every client has room for this many (SE 1.2a D.9.2.3.4), and some for no more.
_USUAL_SEASONS = 4
_LEAST_COVERED_DAYS = RENEWAL_DAYS + 30
# With this many, the entries of a day fit an 8-bit count.
MOST_PERIODS = 100
_MOST_ROWS = 255
_Holiday = Annotated[
    str, parts.understood_by(lambda text: phrases.fixed_date(text) or phrases.yearly_date(text))
]


class OnPeriod(parts.Part):
    """As a line of a tariff's schedule: what is left out means "always"."""

    days: Annotated[
        tuple[Annotated[str, parts.understood_by(phrases.days)], ...], parts.CommaSeparated
    ] = Field((), max_length=8)
    times: Annotated[
        tuple[Annotated[str, parts.understood_by(phrases.minutes)], ...], parts.CommaSeparated
    ] = Field((), max_length=MOST_PERIODS)
    switch: int = Field(1, ge=1, le=8)


class SwitchingSchedule(parts.Part):
    """When friendly credit, or each auxiliary switch, is on. In local time."""

    periods: tuple[OnPeriod, ...] = Field(max_length=MOST_PERIODS)
    holidays: Annotated[tuple[_Holiday, ...], parts.CommaSeparated] = Field(
        (), max_length=MAX_HOLIDAYS
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.periods:
            raise InputError("a calendar needs at least one period.")
        if sum(len(period.times) for period in self.periods) > MOST_PERIODS:
            raise InputError(f"a calendar has at most {MOST_PERIODS} ranges of times.")
        if not self.holidays and any(_line(p).day_numbers == {HOLIDAY} for p in self.periods):
            raise InputError("a period is for holidays, but no holidays are given.")
        return self


@functools.lru_cache(maxsize=16)
def of_tariff(tariff: Tariff, first_day: date, timezone: str) -> CalendarTables:
    """Return the tables of a tariff's tiers.

    Devices take local time from the Time cluster, so a tariff of another zone goes in UTC.
    """
    plan = tariff.plan
    head = {
        "provider_id": tariff.provider_id,
        "kind": tariff_type(plan.direction),
        "name": label_octets(plan.name).decode(),
    }
    if plan.timezone != timezone:
        tables = _compressed(first_day, _profiles_in_utc(plan, first_day))
        tables["seasons"] = _few_if_possible(tables["seasons"], first_day)
        return CalendarTables.model_validate(
            head | tables | {"reference": CalendarTimeReference.UTC}
        )
    year = plan.calendar(first_day, COVERED_DAYS)
    tables = {
        "days": year.day_profiles,
        "weeks": year.week_profiles,
        "seasons": _few_if_possible([DatedProfile.on(*each) for each in year.seasons], first_day),
        "special_days": [DatedProfile.on(*day) for day in year.special_days],
    }
    return CalendarTables.model_validate(head | tables | {"reference": CalendarTimeReference.LOCAL})


@functools.lru_cache(maxsize=16)
def of_switching(
    rules: SwitchingSchedule, kind: CalendarType, first_day: date, provider: int
) -> CalendarTables:
    """Return the tables of friendly credit, or of the auxiliary switches."""
    days: list[Profile] = []
    week = tuple(_id_of(_switched(rules, weekday), days) for weekday in range(HOLIDAY))
    years = range(first_day.year - 1, first_day.year + 3)
    holidays = {
        phrases.fixed_date(text) or phrases.yearly_date(text)(year)
        for text in rules.holidays
        for year in years
    }
    covered = sorted(day for day in holidays if 0 <= (day - first_day).days < COVERED_DAYS)
    holiday_id = _id_of(_switched(rules, HOLIDAY), days) if rules.holidays else 0
    return CalendarTables(
        provider_id=provider,
        kind=kind,
        reference=CalendarTimeReference.LOCAL,
        name="Friendly" if kind is CalendarType.FRIENDLY_CREDIT else "Switches",
        days=tuple(days),
        weeks=(week,),
        seasons=(DatedProfile.on(first_day, 1),),
        special_days=tuple(DatedProfile.on(day, holiday_id) for day in covered),
    )


def _few_if_possible(seasons: list[DatedProfile], first_day: date) -> list[DatedProfile]:
    """Drop the seasons that a small device has no room for, if they begin after the renewal."""
    horizon = DatedProfile.on(first_day + timedelta(_LEAST_COVERED_DAYS), 0)
    surplus = seasons[_USUAL_SEASONS:]
    return seasons[:_USUAL_SEASONS] if surplus and surplus[0] > horizon else seasons


def _line(period: OnPeriod) -> parts.ScheduleLine:
    return parts.ScheduleLine(rate="on", days=period.days, times=period.times)


def _switched(rules: SwitchingSchedule, day_number: int) -> Profile:
    states = [0] * MINUTES_A_DAY
    for period in rules.periods:
        line = _line(period)
        if day_number not in line.day_numbers:
            continue
        for span in line.minutes:
            for minute in span:
                states[minute] |= 1 << period.switch - 1
    runs = groupby(range(MINUTES_A_DAY), states.__getitem__)
    return tuple((next(minutes), state) for state, minutes in runs)


def _profiles_in_utc(plan: TariffPlan, first_day: date) -> list[Profile]:
    year = plan.calendar(first_day - timedelta(2), COVERED_DAYS + 4)
    midnights = (start_of_day(first_day + timedelta(n), UTC) for n in range(COVERED_DAYS))
    return [
        tuple(
            (span.start.hour * 60 + span.start.minute, span.tier)
            for span in year.spans(midnight, midnight + timedelta(1))
        )
        for midnight in midnights
    ]


def _compressed(first_day: date, profiles: Sequence[Profile]) -> dict[str, Any]:
    """Return the tables for a run of days.

    A day that breaks the week's pattern begins a season if the next weeks follow it.
    """
    days: list[Profile] = []
    weeks: list[tuple[int, ...]] = []
    seasons: list[DatedProfile] = []
    special_days: list[DatedProfile] = []
    week: list[Profile] = []
    for number, profile in enumerate(profiles):
        day = first_day + timedelta(number)
        if week and week[day.weekday()] == profile:
            continue
        # Each day adds a row at most, so this is far beyond the next renewal.
        if max(len(days) + 7, len(seasons), len(special_days)) >= _MOST_ROWS:
            break
        firsts = (number + (weekday - day.weekday()) % 7 for weekday in range(7))
        usual = [
            Counter(profiles[n : n + 21 : 7] or [profile]).most_common(1)[0][0] for n in firsts
        ]
        if not week or (usual != week and usual[day.weekday()] == profile):
            week = usual
            seasons.append(
                DatedProfile.on(day, _id_of(tuple(_id_of(p, days) for p in week), weeks))
            )
        if week[day.weekday()] != profile:
            special_days.append(DatedProfile.on(day, _id_of(profile, days)))
    return {"days": days, "weeks": weeks, "seasons": seasons, "special_days": special_days}


def _id_of(item: T, known: list[T]) -> int:
    if item not in known:
        known.append(item)
    return known.index(item) + 1
