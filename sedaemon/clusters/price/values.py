"""Amounts, directions and periods, between a person's terms and the wire's. No I/O."""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta, tzinfo
from decimal import ROUND_HALF_UP, Decimal
from typing import Any, Literal, NamedTuple, TypeVar

from sedaemon import currency as currencies
from sedaemon.clock import from_zigbee, to_zigbee
from sedaemon.clusters.dated import FOREVER, Entry
from sedaemon.config.price import PriceSettings
from sedaemon.tariffs.amounts import EXACT, decimal_places, places_that_fit, plain
from sedaemon.tariffs.phrases import add_months
from sedaemon.tariffs.plan import UNIT_CODES, Commodity
from sedaemon.zcl.commodity import MeteringDeviceType, UnitOfMeasure
from sedaemon.zcl.price import DurationControl, DurationTimebase, TariffType
from sedaemon.zcl.types import Absent, known

T = TypeVar("T")
Direction = Literal["delivered", "received"]
Source = Literal["price", "tariff", "critical_peak", "calendar"]

DAY = 86_400
# How far back a meter with an account can ask for prices, and keeps them: its longest outage.
ACCOUNT_REACH_SECONDS = 45 * DAY
NOT_USED = 0xFFFFFFFF
NO_CURRENCY = "XXX"
DIRECTIONS: tuple[Direction, ...] = ("delivered", "received")
COMMODITY_TYPES: dict[Commodity, MeteringDeviceType] = {
    "electricity": MeteringDeviceType.ELECTRIC,
    "gas": MeteringDeviceType.GAS,
    "water": MeteringDeviceType.WATER,
    "heat": MeteringDeviceType.HEAT,
}
# More repetitions of a period than the wire's 136 years have minutes.
_MOST_PERIODS = 1 << 27
_UNITS = {code: unit for unit, code in UNIT_CODES.items()}


class Period(NamedTuple):
    start: int
    # Exclusive.
    end: int


@dataclass(frozen=True, slots=True)
class Rate:
    """The true price per `unit`, sign kept, in the major unit of `currency`."""

    start: int
    end: int
    price: Decimal
    currency: str
    unit: str
    source: Source
    # Of the dated price, the tariff or the event.
    source_id: int
    label: str = ""
    # 0 where there are no tiers, as in a tariff of blocks alone.
    tier: int = 0
    tiers: int = 0
    # Counted from 1. `price` is `block_prices[block - 1]`; without blocks both tuples are empty.
    block: int = 1
    thresholds: tuple[Decimal, ...] = ()
    block_prices: tuple[Decimal, ...] = ()
    # Set with a start of "now".
    immediate: bool = False
    # The id of the doubt that was raised about it, which may have been confirmed since.
    doubt: int | None = None


def is_withheld(rate: Rate, settings: PriceSettings) -> bool:
    """A tariff's matrix must have a price for each rate, so only dated prices ever are."""
    return rate.price < 0 and rate.source == "price" and settings.negative == "withhold"


def tariff_type(direction: Direction) -> TariffType:
    return TariffType(DIRECTIONS.index(direction))


def directions_of(kind: int | Absent | None) -> tuple[Direction, ...]:
    """Table D-108. No type means any, and a reserved one none."""
    code = known(kind)
    if code is None or code & 0x0F == TariffType.DELIVERED_AND_RECEIVED:
        return DIRECTIONS
    return DIRECTIONS[code & 0x0F :][:1]


def unit_code(unit: str) -> UnitOfMeasure:
    return next(UnitOfMeasure(code) for code, name in _UNITS.items() if name == unit)


def unit_name(code: UnitOfMeasure) -> str:
    return _UNITS.get(code.binary, code.binary.name.lower())


def currency_name(number: int) -> str:
    return currencies.from_number(number) or NO_CURRENCY


def minor_digits(currency: str) -> int:
    return currencies.minor_units(currency) or 0


def digits_for(amounts: Sequence[Decimal], at_least: int = 0) -> int:
    """Trailing digits that hold the amounts exactly, or as nearly as 32 bits can."""
    return min(max(decimal_places(amounts), at_least), places_that_fit(amounts))


def scaled(amount: Decimal, digits: int) -> int:
    """The wire's amounts are unsigned, so a negative one is zero."""
    return max(0, int(amount.scaleb(digits, EXACT).to_integral_value(ROUND_HALF_UP)))


def unscaled(value: int, digits: int) -> Decimal:
    return plain(Decimal(value).scaleb(-digits))


def label_octets(text: str, limit: int = 12) -> bytes:
    return text.encode()[:limit].decode(errors="ignore").encode()


def label_text(octets: bytes) -> str:
    return octets.decode(errors="replace")


def local_day(time: int, zone: tzinfo) -> date:
    return from_zigbee(time).astimezone(zone).date()


def duration_type(timebase: DurationTimebase, start: int) -> int:
    """D.4.2.4.2.1. Told "start of timebase", a device may move any other start back to one."""
    first = from_zigbee(start)
    is_aligned = start % DAY == 0 and {
        DurationTimebase.DAYS: True,
        DurationTimebase.WEEKS: first.weekday() == 0,
        DurationTimebase.MONTHS: first.day == 1,
    }.get(timebase)
    control = DurationControl.START_OF_TIMEBASE if is_aligned else DurationControl.NOT_SPECIFIED
    return control << 4 | timebase


def advance(start: int, count: int, timebase: DurationTimebase, zone: tzinfo) -> int:
    """The time that is a duration of Table D-105 after `start`."""
    if timebase is DurationTimebase.MINUTES:
        return start + 60 * count
    local = from_zigbee(start).astimezone(zone)
    try:
        if timebase is DurationTimebase.MONTHS:
            day = add_months(local.date(), count)
        else:
            day = local.date() + timedelta(count * (7 if timebase is DurationTimebase.WEEKS else 1))
        return to_zigbee(datetime.combine(day, local.time(), zone))
    except (OverflowError, ValueError):
        return FOREVER


def repetition_at(
    time: int, first: int, length: int, timebase: DurationTimebase, zone: tzinfo
) -> Period:
    """Return the period around `time`, of those that follow one another from `first` on."""

    def start_of(number: int) -> int:
        return advance(first, number * length, timebase, zone)

    following = bisect_right(range(_MOST_PERIODS), time, key=start_of)
    return Period(start_of(following - 1), start_of(following))


def in_parts(items: Sequence[T], most: int) -> list[tuple[T, ...]]:
    return [tuple(items[first : first + most]) for first in range(0, len(items), most)]


def edges(entries: Iterable[Entry[Any]]) -> list[int]:
    return [time for entry in entries for time in (entry.start, entry.end)]


def next_change(now: int, times: Iterable[int]) -> int:
    return min((time for time in times if time > now), default=FOREVER)
