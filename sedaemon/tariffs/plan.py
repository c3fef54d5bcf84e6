"""Defines and checks a tariff plan: rates that repeat by time of day, season or block.

It is written in a person's terms, and refused if devices could not hold it. The calendar, the price
matrix and the block periods are worked out from it.
"""

import functools
from collections.abc import Iterator
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from sedaemon.errors import InputError
from sedaemon.tariffs import parts, phrases
from sedaemon.tariffs.amounts import Amount, as_text, decimal_places, places_that_fit, quoted
from sedaemon.tariffs.calendar import Calendar, Season, SpecialDay, TierSpan
from sedaemon.tariffs.options import Currency, ZoneName
from sedaemon.tariffs.parts import Blocks, Part, Rate, ScheduleLine, refuse
from sedaemon.tariffs.profiles import ALL_YEAR, Profiles, derive_profiles
from sedaemon.tariffs.zones import start_of_day, to_utc

# With these, a year's profiles, seasons and special days each fit the calendar's 8-bit counts.
MAX_SEASONS = 24
MAX_HOLIDAYS = 100
MAX_SCHEDULE_LINES = 500

Commodity = Literal["electricity", "gas", "water", "heat"]
Unit = Literal["kWh", "m3", "ft3", "ccf", "US gal", "imp gal", "BTU", "L", "mcf", "MJ"]
# SE 1.2a Table D-26.
UNIT_CODES: dict[Unit, int] = {"kWh": 0, "m3": 1, "ft3": 2, "ccf": 3, "US gal": 4, "imp gal": 5}
UNIT_CODES |= {"BTU": 6, "L": 7, "mcf": 10, "MJ": 12}
UNITS_OF: dict[Commodity, tuple[Unit, ...]] = {
    "electricity": ("kWh",),
    "gas": ("kWh", "m3", "ft3", "ccf", "mcf", "BTU", "MJ"),
    "water": ("m3", "L", "ft3", "ccf", "mcf", "US gal", "imp gal"),
    "heat": ("kWh", "MJ", "BTU"),
}


def _unit_spelling(value: object) -> object:
    typed = str(value).lower().replace("³", "3")
    return next((unit for unit in UNIT_CODES if unit.lower() == typed), value)


def _holiday_dates(text: str, years: range) -> list[date]:
    fixed = phrases.fixed_date(text)
    return [fixed] if fixed else [phrases.yearly_date(text)(year) for year in years]


TypedUnit = Annotated[Unit, BeforeValidator(_unit_spelling)]
_AnyCase = BeforeValidator(lambda value: value.lower() if isinstance(value, str) else value)
_SeasonStart = Annotated[str, parts.understood_by(phrases.yearly_date)]
_Seasons = Annotated[dict[str, _SeasonStart], BeforeValidator(lambda value: value or {})]
_Holiday = Annotated[
    str, parts.understood_by(lambda text: phrases.fixed_date(text) or phrases.yearly_date(text))
]


class TariffPlan(Part):
    """Prices are per `unit` in the major unit, sign kept. Tier N is `rates[N - 1]`."""

    name: Annotated[str, parts.label(parts.MAX_TARIFF_NAME)]
    currency: Currency
    timezone: ZoneName
    commodity: Annotated[Commodity, _AnyCase] = "electricity"
    unit: TypedUnit = "kWh"
    direction: Annotated[Literal["delivered", "received"], _AnyCase] = "delivered"
    start: datetime | None = None
    standing_charge: Amount | None = Field(default=None, description="Per day.")
    rates: Annotated[tuple[Rate, ...], parts.OneOrMore]
    seasons: _Seasons = Field(default_factory=dict)
    holidays: Annotated[tuple[_Holiday, ...], parts.CommaSeparated] = ()
    schedule: Annotated[tuple[ScheduleLine, ...], parts.OneOrMore] = ()
    blocks: Blocks | None = None
    format: Literal["yaml", "urdb-json"] = "yaml"
    notes: Annotated[tuple[str, ...], parts.OneOrMore] = ()

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    @property
    def unit_code(self) -> int:
        return UNIT_CODES[self.unit]

    @property
    def scheme(self) -> Literal["time_of_use", "block", "combined"]:
        """A flat tariff is time of use with one tier. The wire calls "block"'s only tier 0."""
        if self.blocks is None:
            return "time_of_use"
        return "block" if len(self.rates) == 1 else "combined"

    @property
    def shares_thresholds(self) -> bool:
        return len({self.thresholds(tier) for tier in self.tiers}) == 1

    @property
    def tier_block_mode(self) -> int | None:
        """SE 1.2a Table D-82; None unless the scheme is combined."""
        if self.blocks is None or self.scheme != "combined":
            return None
        return (self.blocks.counted == "per_rate") + (not self.shares_thresholds)

    @property
    def tiers(self) -> range:
        return range(1, len(self.rates) + 1)

    @property
    def block_count(self) -> int:
        return len(self.thresholds(1)) + 1

    def thresholds(self, tier: int) -> tuple[Decimal, ...]:
        """The running totals, in `unit`, at which each of a tier's blocks but the last ends."""
        if self.blocks is None:
            return ()
        own = self.rates[tier - 1].thresholds or self.blocks.thresholds
        # The wire wants thresholds even for a rate with one price, to which they mean nothing.
        return own or next((rate.thresholds for rate in self.rates if rate.thresholds), ())

    @property
    def threshold_divisor(self) -> int:
        """The power of ten that makes every threshold whole."""
        return int(10 ** decimal_places(t for tier in self.tiers for t in self.thresholds(tier)))

    def price(self, tier: int, block: int = 1) -> Decimal:
        prices = self.rates[tier - 1].prices
        return prices[0] if len(prices) == 1 else prices[block - 1]

    @property
    def price_matrix(self) -> dict[tuple[int, int], Decimal]:
        """The price for each (tier, block), both counted from 1."""
        blocks = range(1, self.block_count + 1)
        return {(tier, block): self.price(tier, block) for tier in self.tiers for block in blocks}

    @property
    def trailing_digits(self) -> int:
        """The decimal places at which every price and the standing charge fit the wire exactly."""
        return decimal_places(self._amounts())

    def block_period(self, moment: datetime) -> tuple[datetime, datetime] | None:
        """The start and end, in UTC, of the block period that holds `moment`."""
        if self.blocks is None:
            return None
        first, following = self.blocks.days_around(moment.astimezone(self.zone).date())
        return start_of_day(first, self.zone), start_of_day(following, self.zone)

    def calendar(self, first_day: date, days: int = 366) -> Calendar:
        """The calendar for some local days. Its profiles and their ids are the same for any."""
        end_day = first_day + timedelta(days=days)
        years = range(first_day.year - 2, end_day.year + 2)
        starts = self._season_starts(years)

        def season_on(day: date) -> str:
            return starts[max(start for start in starts if start <= day)] if starts else ALL_YEAR

        profiles = self._profiles
        seasons = [Season(first_day, profiles.week_ids[season_on(first_day)])]
        for start in sorted(starts):
            week_id = profiles.week_ids[starts[start]]
            if first_day < start < end_day and week_id != seasons[-1].week_id:
                seasons.append(Season(start, week_id))
        holidays = {day for text in self.holidays for day in _holiday_dates(text, years)}
        special_days = tuple(
            SpecialDay(day, profiles.holiday_ids[season_on(day)])
            for day in sorted(holidays)
            if first_day <= day < end_day
        )
        return Calendar(
            self.zone, first_day, end_day, profiles.days, profiles.weeks, (*seasons,), special_days
        )

    def periods(self, start: datetime, end: datetime) -> Iterator[TierSpan]:
        """The tiers from `start`, or the plan's own start if later, until `end`, in UTC."""
        start = max(start.astimezone(UTC), self.start) if self.start else start
        # The margin covers any offset from UTC.
        first_day = start.date() - timedelta(days=2)
        return self.calendar(first_day, (end.date() - first_day).days + 3).spans(start, end)

    @functools.cached_property
    def _profiles(self) -> Profiles:
        # Ids must not depend on the order of a mapping, which a JSON store may change.
        seasons = sorted(self.seasons)
        lines = self.schedule or [ScheduleLine(rate=self.rates[0].name)]
        return derive_profiles(lines, [r.name for r in self.rates], seasons, bool(self.holidays))

    def _season_starts(self, years: range) -> dict[date, str]:
        rules = [(name, phrases.yearly_date(text)) for name, text in sorted(self.seasons.items())]
        return {rule(year): name for year in years for name, rule in rules}

    def _amounts(self) -> list[Decimal]:
        return [self.standing_charge or Decimal(0), *(p for r in self.rates for p in r.prices)]

    @model_validator(mode="before")
    @classmethod
    def _fill_silences(cls, data: Any, info: ValidationInfo) -> Any:
        """A reader passes, as context, the values for keys that the file leaves out."""
        if not isinstance(data, dict) or not isinstance(info.context, dict):
            return data
        return data | {key: value for key, value in info.context.items() if not data.get(key)}

    @field_validator("start", mode="before")
    @classmethod
    def _local_start(cls, value: object, info: ValidationInfo) -> datetime | None:
        if value is None:
            return None
        zone = ZoneInfo(info.data.get("timezone", "UTC"))
        if day := phrases.fixed_date(str(value)):
            return start_of_day(day, zone)
        try:
            moment = datetime.fromisoformat(str(value))
        except ValueError:
            raise InputError(
                f"{quoted(value)} is not a date such as 2027-04-01 or 2027-04-01 06:00."
            ) from None
        return to_utc(moment, zone).replace(microsecond=0)

    @model_validator(mode="after")
    def _check(self) -> Self:
        self._check_counts()
        self._check_rates()
        self._check_blocks()
        self._check_amounts()
        self._check_seasons()
        if self.unit not in UNITS_OF[self.commodity]:
            units = ", ".join(UNITS_OF[self.commodity])
            refuse(("unit",), f"{self.commodity} is priced in one of: {units}.")
        # Deriving the profiles is what checks the schedule.
        _ = self._profiles
        return self

    def _check_counts(self) -> None:
        limits = {
            "rates": parts.MAX_TIERS_WITH_BLOCKS if self.blocks else parts.MAX_TIERS,
            "seasons": MAX_SEASONS,
            "holidays": MAX_HOLIDAYS,
            "schedule": MAX_SCHEDULE_LINES,
        }
        for key, limit in limits.items():
            if (count := len(getattr(self, key))) > limit:
                why = " in a tariff with blocks" if key == "rates" and self.blocks else ""
                refuse((key,), f"there are {count}, and at most {limit} are possible{why}.")

    def _check_rates(self) -> None:
        if not self.rates:
            refuse(("rates",), "a tariff needs at least one rate.")
        if len(self.rates) > 1 and not self.schedule:
            refuse(("rates",), "with more than one rate, add `schedule:` to say when each applies.")
        names = [rate.name.casefold() for rate in self.rates]
        for index, rate in enumerate(self.rates):
            if names.index(names[index]) < index:
                refuse(("rates", index, "name"), f"{quoted(rate.name)} is used twice.")
            if not rate.prices:
                refuse(("rates", index), "this rate has no price.")
            if self.blocks is None and (len(rate.prices) > 1 or rate.thresholds):
                refuse(
                    ("rates", index),
                    "several prices or thresholds need a `blocks:` section. "
                    "If a comma was meant as a decimal mark, use a point.",
                )

    def _check_blocks(self) -> None:
        if self.blocks is None:
            return
        for index, rate in enumerate(self.rates):
            thresholds = rate.thresholds or self.blocks.thresholds
            if not self.thresholds(index + 1) or (len(rate.prices) > 1 and not thresholds):
                refuse(("blocks",), f"add `thresholds:` here or to the rate {quoted(rate.name)}.")
            if len(self.thresholds(index + 1)) + 1 != self.block_count:
                refuse(("rates", index), "every rate must have the same number of thresholds.")
            if len(rate.prices) not in (1, self.block_count):
                refuse(("rates", index), f"give one price, or {self.block_count}: one per block.")
        if not self.shares_thresholds and self.blocks.counted != "per_rate":
            refuse(("blocks",), "rates with thresholds of their own need `counted: per_rate`.")

    def _check_amounts(self) -> None:
        if self.standing_charge is not None:
            if self.standing_charge < 0:
                refuse(("standing_charge",), "a standing charge cannot be negative.")
            if self.direction == "received":  # D.4.2.4.5.2
                refuse(("standing_charge",), "a received tariff has no standing charge.")
        places = places_that_fit(self._amounts())
        paths: list[tuple[str | int, ...]] = [("standing_charge",)]
        paths += [("rates", index) for index, rate in enumerate(self.rates) for _ in rate.prices]
        for path, amount in zip(paths, self._amounts(), strict=True):
            if decimal_places([amount]) > places:
                refuse(
                    path,
                    f"{as_text(amount)} has too many digits. Devices hold a tariff's amounts in "
                    f"32 bits with one decimal position, which leaves {places} decimal places.",
                )

    def _check_seasons(self) -> None:
        if len({name.casefold() for name in self.seasons}) < len(self.seasons):
            refuse(("seasons",), "two seasons have the same name.")
        if not all(name and name.isprintable() for name in self.seasons):
            refuse(("seasons",), "each season needs a printable name.")
        # Weekdays and dates line up in every possible way within 28 years.
        years = range(2020, 2048)
        if len(self._season_starts(years)) < len(years) * len(self.seasons):
            refuse(("seasons",), "two seasons start on the same day, at least in some years.")
