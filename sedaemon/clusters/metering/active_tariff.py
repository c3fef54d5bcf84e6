"""Works out the tariff in force at one moment, by which consumption is counted and charged.

An ESI takes it from its own prices, and a meter from those that it has received. It includes when
the tariff next changes, and the factors that convert a meter's unit to a price's, as for gas.
"""

from dataclasses import dataclass, field, replace
from decimal import Decimal
from fractions import Fraction

from sedaemon.clusters.amounts import unit_name, unscaled
from sedaemon.clusters.dated import FOREVER
from sedaemon.clusters.periods import Period, next_change
from sedaemon.clusters.price import (
    Direction,
    KindName,
    NoticeStore,
    Rate,
    ReceivedPrices,
    ServerPrices,
    matrix_of,
    running_or_next,
    thresholds_of,
)
from sedaemon.network.node import Node
from sedaemon.store import Transaction
from sedaemon.tariffs.plan import Commodity
from sedaemon.zcl.price import CalorificValueUnit, CPPPriceTier
from sedaemon.zcl.snapshot import SnapshotCause

_CUBIC_FOOT = Fraction("0.028316846592")
_CUBIC_METRES = {
    "m3": Fraction(1),
    "L": Fraction(1, 1000),
    "ft3": _CUBIC_FOOT,
    "ccf": 100 * _CUBIC_FOOT,
    "mcf": 1000 * _CUBIC_FOOT,
    "US gal": Fraction("0.003785411784"),
    "imp gal": Fraction("0.00454609"),
}
_MEGAJOULES = {"MJ": Fraction(1), "kWh": Fraction("3.6"), "BTU": Fraction("0.00105505585262")}
_NOTICES: dict[KindName, SnapshotCause] = {
    "calorific_value": SnapshotCause.CHANGE_OF_CALORIFIC_VALUE,
    "conversion_factor": SnapshotCause.CHANGE_OF_CONVERSION_FACTOR,
}


@dataclass
class ActiveTariff:
    """The rate, tiers and blocks that apply to one direction at one moment."""

    # None of this changes before then, unless by an order.
    until: int = FOREVER
    rate: Rate | None = None
    # 0 in a tariff of blocks alone, and without a tariff.
    tiers: int = 0
    period: Period | None = None
    # For each tier, or for tier 0, in `threshold_unit`. Empty without blocks.
    thresholds: dict[int, tuple[Decimal, ...]] = field(default_factory=dict)
    threshold_unit: str = ""
    counts_tiers_apart: bool = False
    # Megajoules in a cubic metre as the meter measures it.
    gas_energy: Fraction | None = None
    # For each cause of a snapshot, something that changes when that happens.
    marks: dict[int, int] = field(default_factory=dict)

    @property
    def tier(self) -> int:
        return self.rate.tier if self.rate else 0

    @property
    def peak(self) -> int | None:
        """The number of the critical peak tier in force."""
        is_peak = self.rate is not None and self.rate.source == "critical_peak"
        return CPPPriceTier[self.rate.label] + 1 if self.rate and is_peak else None

    def factor(self, unit: str, wanted: str) -> Fraction | None:
        """Return what converts an amount in `unit` to the wanted unit.

        It is None for a volume of gas as energy, unless both of its factors are published.
        """
        for sizes in (_CUBIC_METRES, _MEGAJOULES):
            if unit in sizes and wanted in sizes:
                return sizes[unit] / sizes[wanted]
        if self.gas_energy and unit in _CUBIC_METRES and wanted in _MEGAJOULES:
            return _CUBIC_METRES[unit] * self.gas_energy / _MEGAJOULES[wanted]
        return None


def prices_of(
    node: Node, commodity: Commodity, transaction: Transaction, now: int
) -> ServerPrices | ReceivedPrices:
    """Return the prices that this daemon's role goes by: its own, or the received ones."""
    return (ServerPrices if node.config.role == "esi" else ReceivedPrices)(
        node, commodity, transaction, now
    )


def tariff_at(
    prices: ServerPrices | ReceivedPrices, direction: Direction, time: int
) -> ActiveTariff:
    """Return the tariff that is in force for a direction at a time."""
    return (
        _from_own_prices(prices, direction, time)
        if isinstance(prices, ServerPrices)
        else _from_received_prices(prices, direction, time)
    )


def _from_own_prices(prices: ServerPrices, direction: Direction, time: int) -> ActiveTariff:
    tariff = _common(prices, direction, time, running_or_next(prices, direction, time))
    billing = prices.billing_period(time, direction)
    tariff.period = prices.block_period(time, direction)
    edges = [tariff.until, *(billing or ()), *(tariff.period or ())]
    if billing:
        tariff.marks[SnapshotCause.END_OF_BILLING_PERIOD] = billing.start
    edges += [
        each.start for each in prices.notices("billing_period", direction).ending_after(time, 1)
    ]
    for entry in prices.tariffs(direction).ending_after(time, 1):
        edges += entry.start, entry.end
        if entry.start <= time:
            dated = entry.value
            plan = entry.value.plan
            tariff.marks[SnapshotCause.CHANGE_OF_TARIFF_INFORMATION] = entry.id
            tariff.tiers = dated.tiers_in_use
            tariff.threshold_unit = plan.unit
            tariff.counts_tiers_apart = bool(plan.tier_block_mode)
            if plan.blocks:
                tariff.thresholds = {dated.wire_tier(t): plan.thresholds(t) for t in plan.tiers}
    return _finished(tariff, time, edges)


def _from_received_prices(prices: ReceivedPrices, direction: Direction, time: int) -> ActiveTariff:
    tariff = _common(prices, direction, time, next(iter(prices.rates(direction, time, 1)), None))
    edges = [tariff.until]
    for notice in prices.notices("block_period", direction).ending_after(time, 1):
        edges += notice.start, notice.end
    tariff.period = prices.block_period(time, direction)
    edges += tariff.period or ()
    for entry in prices.tariffs(direction).ending_after(time, 1):
        edges += entry.start, entry.end
        if entry.start <= time and entry.value.complete:
            stated = entry.value.command
            tariff.marks[SnapshotCause.CHANGE_OF_TARIFF_INFORMATION] = entry.id
            tariff.tiers = stated.number_of_price_tiers_in_use
            tariff.threshold_unit = unit_name(stated.unit_of_measure)
            tariff.counts_tiers_apart = bool(stated.tier_block_mode)
            if stated.number_of_block_thresholds_in_use and tariff.tiers <= 15:
                rows = range(1, tariff.tiers + 1) or [0]
                tariff.thresholds = {t: tuple(thresholds_of(entry.value, t)[:15]) for t in rows}
                tariff.rate = _with_block_prices(tariff, matrix_of(entry.value))
    return _finished(tariff, time, edges)


def _with_block_prices(tariff: ActiveTariff, matrix: dict[tuple[int, int], Decimal]) -> Rate | None:
    """Return the rate with the price of each of its blocks.

    An ESI publishes the price of the block that it knows of, but the meter does the counting.
    """
    blocks = range(1, len(tariff.thresholds.get(tariff.tier, ())) + 2)
    prices = tuple(matrix[tariff.tier, n] for n in blocks if (tariff.tier, n) in matrix)
    # Any other price overrides the tariff.
    if tariff.rate and len(prices) == len(blocks) and tariff.rate.price in prices:
        return replace(tariff.rate, block_prices=prices)
    return tariff.rate


def _common(store: NoticeStore, direction: Direction, time: int, rate: Rate | None) -> ActiveTariff:
    tariff = ActiveTariff(rate=rate if rate and rate.start <= time else None)
    edges = [rate.start, rate.end] if rate else []
    commands = {}
    if tariff.rate and tariff.peak:
        tariff.marks[SnapshotCause.CRITICAL_PEAK_PRICING] = tariff.rate.source_id
    notices = _NOTICES if direction == "delivered" else {}
    for kind, cause in notices.items():
        for entry in store.notices(kind).ending_after(time, 1):
            edges += entry.start, entry.end
            if entry.start <= time:
                tariff.marks[cause] = entry.id
                commands[kind] = entry.value.command
    value = commands.get("calorific_value")
    factor = commands.get("conversion_factor")
    if value and factor and value.calorific_value_unit is CalorificValueUnit.MJ_PER_CUBIC_METER:
        tariff.gas_energy = Fraction(unscaled(value.calorific_value, value.trailing_digits))
        tariff.gas_energy *= Fraction(unscaled(factor.conversion_factor, factor.trailing_digits))
    tariff.until = next_change(time, edges)
    return tariff


def _finished(tariff: ActiveTariff, time: int, edges: list[int]) -> ActiveTariff:
    tariff.until = next_change(time, edges)
    tariff.tiers = min(max(tariff.tiers, tariff.rate.tiers if tariff.rate else 0, tariff.tier), 48)
    if tariff.period is None or not tariff.thresholds:
        tariff.period = None
        tariff.thresholds = {}
    else:
        tariff.marks[SnapshotCause.END_OF_BLOCK_PERIOD] = tariff.period.start
    return tariff
