"""A tariff as a Price server stores it, with its tiers by the day and its block periods.

It also builds the commands that publish a tariff's four parts (SE 1.2a D.4.4.4), its block period
and its cancellation.
"""

import functools
from datetime import date, timedelta
from decimal import Decimal

from pydantic import BaseModel

from sedaemon import currency as currencies
from sedaemon.clock import from_zigbee, to_zigbee
from sedaemon.clusters.amounts import digits_for, minor_digits, scaled, unit_code
from sedaemon.clusters.dated import Entry
from sedaemon.clusters.paging import in_parts
from sedaemon.clusters.periods import Period
from sedaemon.clusters.price import values
from sedaemon.tariffs.plan import TariffPlan
from sedaemon.tariffs.zones import start_of_day
from sedaemon.zcl import price as wire

# Octets before the list in each command, and of one item.
_MATRIX_HEAD = 19
_PRICE = 5
_THRESHOLDS_HEAD = 20
_THRESHOLD = 6
_LABELS_HEAD = 15
_LONGEST_LABEL = 14
_MOST_THRESHOLDS = 15


class Tariff(BaseModel, frozen=True):
    """A tariff as a Price server stores it."""

    # Text, because checking a plan again at each reading would be slow.
    plan_json: str
    provider_id: int
    # It replaced a tariff with blocks, whose active period must not be altered (D.4.4.3.2).
    starts_block_period: bool = False
    # Kept only as the record of its past.
    cancelled: bool = False
    # See doubts.py.
    doubt: int | None = None
    # Set once a prepaid commodity has had a price that the tariff's own digits cannot hold.
    least_digits: int = 0
    # The event id under which it was last published anew, though its tariff id stayed.
    reissued_as: int = 0

    @property
    def plan(self) -> TariffPlan:
        return parsed_plan(self.plan_json)

    @property
    def digits(self) -> int:
        return _digits(self.plan_json, self.least_digits)

    @property
    def tiers_in_use(self) -> int:
        return 0 if self.plan.scheme == "block" else len(self.plan.rates)

    @property
    def thresholds_in_use(self) -> int:
        """The count of thresholds, of all tiers if each has its own (D.4.2.2.7.3)."""
        plan = self.plan
        return (plan.block_count - 1) * (1 if plan.shares_thresholds else len(plan.rates))

    def wire_tier(self, tier: int) -> int:
        return tier if self.tiers_in_use else 0

    def wire_thresholds(self, tier: int) -> tuple[int, ...]:
        return tuple(int(each * self.plan.threshold_divisor) for each in self.plan.thresholds(tier))

    def wire_standing_charge(self) -> int | None:
        charge = self.plan.standing_charge
        return None if charge is None else scaled(charge, self.digits)


@functools.lru_cache(maxsize=32)
def parsed_plan(plan_json: str) -> TariffPlan:
    return TariffPlan.model_validate_json(plan_json)


@functools.lru_cache(maxsize=32)
def _digits(plan_json: str, least: int) -> int:
    """Return a tariff's digits: at least the currency's, as bills and payments use them too."""
    plan = parsed_plan(plan_json)
    amounts = [plan.standing_charge or Decimal(0), *plan.price_matrix.values()]
    return digits_for(amounts, max(least, minor_digits(plan.currency)))


@functools.lru_cache(maxsize=256)
def tiers_on(plan_json: str, day: date) -> tuple[tuple[Period, int], ...]:
    """Return one local day's tiers. No span passes midnight, so it is the same whoever asks."""
    plan = parsed_plan(plan_json)
    start, end = (start_of_day(day + timedelta(days), plan.zone) for days in (0, 1))
    spans = plan.periods(start, end)
    return tuple((Period(to_zigbee(s.start), to_zigbee(s.end)), s.tier) for s in spans)


def natural_block_period(plan: TariffPlan, time: int) -> Period | None:
    moments = plan.block_period(from_zigbee(time))
    return Period(*map(to_zigbee, moments)) if moments else None


def block_period(entry: Entry[Tariff], time: int) -> Period | None:
    natural = natural_block_period(entry.value.plan, time)
    if natural is None:
        return None
    start = max(natural.start, entry.start) if entry.value.starts_block_period else natural.start
    return Period(start, min(natural.end, entry.end))


def block_period_command(entry: Entry[Tariff], period: Period) -> wire.PublishBlockPeriod:
    """Return a block period's command, without its event id.

    One that a change of tariff cuts short is in minutes, and does not repeat.
    """
    plan = entry.value.plan
    count = -((period.start - period.end) // 60)
    timebase = wire.DurationTimebase.MINUTES
    control = wire.BlockPeriodControl(0)
    if plan.blocks and period == natural_block_period(plan, period.start):
        count, timebase_name = plan.blocks.duration
        timebase = wire.DurationTimebase[timebase_name.upper()]
        control = wire.BlockPeriodControl.REPEATING_BLOCK
    return wire.PublishBlockPeriod(
        provider_id=entry.value.provider_id,
        issuer_event_id=0,
        block_period_start_time=period.start,
        block_period_duration=min(count, wire.BLOCK_PERIOD_UNTIL_CHANGED),
        block_period_control=control,
        block_period_duration_type=values.duration_type(timebase, period.start),
        tariff_type=values.tariff_type(plan.direction),
        tariff_resolution_period=wire.TariffResolutionPeriod.BLOCK_PERIOD,
    )


def event_id(entry: Entry[Tariff]) -> int:
    return max(entry.id, entry.value.reissued_as)


def information(entry: Entry[Tariff]) -> wire.PublishTariffInformation:
    tariff = entry.value
    plan = entry.value.plan
    scheme = {
        "time_of_use": wire.ChargingScheme.TOU,
        "block": wire.ChargingScheme.BLOCK,
        "combined": wire.ChargingScheme.BLOCK_TOU_COMMON_THRESHOLDS
        if plan.shares_thresholds
        else wire.ChargingScheme.BLOCK_TOU_THRESHOLDS_PER_TIER,
    }[plan.scheme]
    mode = plan.tier_block_mode
    return wire.PublishTariffInformation(
        provider_id=tariff.provider_id,
        issuer_event_id=event_id(entry),
        issuer_tariff_id=entry.id,
        start_time=entry.start,
        tariff_type_and_charging_scheme=scheme << 4 | values.tariff_type(plan.direction),
        tariff_label=plan.name.encode(),
        number_of_price_tiers_in_use=tariff.tiers_in_use,
        number_of_block_thresholds_in_use=tariff.thresholds_in_use,
        unit_of_measure=unit_code(plan.unit),
        currency=currencies.to_number(plan.currency),
        price_trailing_digit=tariff.digits << 4,
        standing_charge=tariff.wire_standing_charge(),
        tier_block_mode=None if mode is None else wire.TierBlockMode(mode),
        block_threshold_multiplier=1,
        block_threshold_divisor=plan.threshold_divisor,
    )


def cancellation(entry: Entry[Tariff]) -> wire.CancelTariff:
    direction = entry.value.plan.direction
    return wire.CancelTariff(entry.value.provider_id, entry.id, values.tariff_type(direction))


def matrix(entry: Entry[Tariff], room: int) -> list[wire.PublishPriceMatrix]:
    tariff = entry.value
    by_tier_alone = entry.value.plan.blocks is None
    prices = [
        wire.MatrixPrice(
            tier if by_tier_alone else tariff.wire_tier(tier) << 4 | block - 1,
            scaled(price, tariff.digits),
        )
        for (tier, block), price in tariff.plan.price_matrix.items()
    ]
    parts = in_parts(prices, (room - _MATRIX_HEAD) // _PRICE)
    control = wire.PriceMatrixControl(by_tier_alone)
    return [
        wire.PublishPriceMatrix(*_head(entry), index, len(parts), control, part)
        for index, part in enumerate(parts)
    ]


def thresholds(entry: Entry[Tariff], room: int) -> list[wire.PublishBlockThresholds]:
    """Return the commands, each of which holds and counts one tier's only (D.4.2.4.7.2.1)."""
    tariff = entry.value
    shared = entry.value.plan.shares_thresholds
    most = min((room - _THRESHOLDS_HEAD) // _THRESHOLD, _MOST_THRESHOLDS)
    tiers = [1] if shared else tariff.plan.tiers
    parts = [
        ((0 if shared else tier << 4) | len(part), part)
        for tier in tiers
        for part in in_parts(tariff.wire_thresholds(tier), most)
    ]
    control = wire.BlockThresholdControl(shared)
    return [
        wire.PublishBlockThresholds(*_head(entry), index, len(parts), control, *part)
        for index, part in enumerate(parts)
    ]


def labels(entry: Entry[Tariff], room: int) -> list[wire.PublishTierLabels]:
    rates = entry.value.plan.rates[: entry.value.tiers_in_use]
    named = [wire.TierLabel(tier, rate.name.encode()) for tier, rate in enumerate(rates, 1)]
    parts = in_parts(named, (room - _LABELS_HEAD) // _LONGEST_LABEL)
    provider = entry.value.provider_id
    return [
        wire.PublishTierLabels(provider, entry.id, entry.id, index, len(parts), len(part), part)
        for index, part in enumerate(parts)
    ]


def _head(entry: Entry[Tariff]) -> tuple[int, int, int, int]:
    return entry.value.provider_id, event_id(entry), entry.start, entry.id
