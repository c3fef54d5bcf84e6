"""The Price cluster's rates, directions and durations (SE 1.2a Tables D-105 and D-108)."""

from bisect import bisect_right
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo
from decimal import Decimal
from typing import Literal

from sedaemon.clock import from_zigbee, to_zigbee
from sedaemon.clusters.dated import FOREVER
from sedaemon.clusters.periods import DAY, Period
from sedaemon.config.price import PriceSettings
from sedaemon.tariffs.phrases import add_months
from sedaemon.tariffs.plan import Commodity
from sedaemon.zcl.commodity import MeteringDeviceType
from sedaemon.zcl.price import DurationControl, DurationTimebase, TariffType
from sedaemon.zcl.types import Absent, known

Direction = Literal["delivered", "received"]
Source = Literal["price", "tariff", "critical_peak", "calendar"]

# How far back a meter with an account can ask for prices, and keeps them: its longest outage.
ACCOUNT_REACH_SECONDS = 45 * DAY
NOT_USED = 0xFFFFFFFF
DIRECTIONS: tuple[Direction, ...] = ("delivered", "received")
COMMODITY_TYPES: dict[Commodity, MeteringDeviceType] = {
    "electricity": MeteringDeviceType.ELECTRIC,
    "gas": MeteringDeviceType.GAS,
    "water": MeteringDeviceType.WATER,
    "heat": MeteringDeviceType.HEAT,
}
# More repetitions of a period than the wire's 136 years have minutes.
_MOST_PERIODS = 1 << 27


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
    """Return whether devices are not told a rate. A tariff's never is, as its matrix is whole."""
    return rate.price < 0 and rate.source == "price" and settings.negative == "withhold"


def tariff_type(direction: Direction) -> TariffType:
    return TariffType(DIRECTIONS.index(direction))


def directions_of(kind: int | Absent | None) -> tuple[Direction, ...]:
    """Return a Tariff Type's directions (Table D-108). No type is any, a reserved one none."""
    code = known(kind)
    if code is None or code & 0x0F == TariffType.DELIVERED_AND_RECEIVED:
        return DIRECTIONS
    return DIRECTIONS[code & 0x0F :][:1]


def duration_type(timebase: DurationTimebase, start: int) -> int:
    """Return the Duration Type field for a period that begins at `start` (D.4.2.4.2.1).

    Told "start of timebase", a device may move any other start back to one.
    """
    first = from_zigbee(start)
    is_aligned = start % DAY == 0 and {
        DurationTimebase.DAYS: True,
        DurationTimebase.WEEKS: first.weekday() == 0,
        DurationTimebase.MONTHS: first.day == 1,
    }.get(timebase)
    control = DurationControl.START_OF_TIMEBASE if is_aligned else DurationControl.NOT_SPECIFIED
    return control << 4 | timebase


def advance(start: int, count: int, timebase: DurationTimebase, zone: tzinfo) -> int:
    """Return the time that is a duration of Table D-105 after `start`."""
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
