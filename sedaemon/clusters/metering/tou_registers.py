"""Keeps a meter's tier and block registers, and takes the snapshots that a tariff causes.

The attributes are those of SE 1.2a D.3.2.2.2 and D.3.2.2.8. `Rating` cuts each interval of
consumption where its rate or block changes, and adds the parts to the registers. The same parts are
what a prepayment account is charged for. An ESI's Price server is given the count, so that it
publishes the price of the block that has been reached.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, replace
from decimal import Decimal
from fractions import Fraction
from typing import Any, TypeVar

from pydantic import BaseModel, Field

from sedaemon.clusters.dated import FOREVER
from sedaemon.clusters.metering.active_tariff import ActiveTariff, prices_of, tariff_at
from sedaemon.clusters.metering.history import History
from sedaemon.clusters.metering.meter import ConsumptionInterval, Meter, Revision
from sedaemon.clusters.metering.registry import MeterRegistry
from sedaemon.clusters.metering.scale import Scale, exact
from sedaemon.clusters.metering.snapshots import Snapshots
from sedaemon.clusters.price import Direction, PriceServer, Rate, ReceivedPrices, ServerPrices
from sedaemon.network.node import Node
from sedaemon.store import StoredValue, Transaction
from sedaemon.tariffs.plan import Commodity
from sedaemon.zcl.snapshot import SnapshotCause

T = TypeVar("T")

ZERO = Decimal(0)
# These are about a period that ends, so one that begins after none causes nothing.
_ENDINGS = SnapshotCause.END_OF_BILLING_PERIOD | SnapshotCause.END_OF_BLOCK_PERIOD
Counts = tuple[int | None, ...]


@dataclass(frozen=True)
class Consumption(ConsumptionInterval):
    """An interval of consumption that lies within one rate and one block."""

    # None while no price is known.
    rate: Rate | None = None
    # From 1. None without blocks.
    block: int | None = None
    # `amount` in `rate.unit`. None if it cannot be converted.
    billable: Decimal | None = None

    @property
    def price(self) -> Decimal | None:
        """The price per `rate.unit`, with its sign."""
        if self.rate and self.rate.block_prices and self.block:
            return self.rate.block_prices[self.block - 1]
        return self.rate.price if self.rate else None


class TierBlockSummations(BaseModel):
    """The tier and block registers of one direction, in the meter's unit."""

    # `Meter.since`: they start again with the meter's unit.
    since: int = 0
    tiers: dict[int, Decimal] = Field(default_factory=dict)
    peaks: dict[int, Decimal] = Field(default_factory=dict)
    # The block period of the last consumption. Blocks are by tier and then from 1.
    period: tuple[int, int] | None = None
    in_period: Decimal = ZERO
    previous: Decimal | None = None
    blocks: dict[int, dict[int, Decimal]] = Field(default_factory=dict)
    # By tier, in the unit of the thresholds.
    reached: dict[int, Decimal] = Field(default_factory=dict)
    # Whether an unverified clock has said which block period any of it belongs to.
    is_unverified: bool = False

    def begin(self, period: tuple[int, int] | None) -> None:
        if period and (self.period is None or period[0] > self.period[0]):
            is_next = self.period is not None and self.period[1] >= period[0]
            self.previous = self.in_period if is_next else None
            self.in_period = ZERO
            self.blocks = {}
            self.reached = {}
        self.period = period or self.period

    def add_to_tier(self, tariff: ActiveTariff, amount: Decimal) -> None:
        """Change the register of the tier or critical peak in force, but never to below zero."""
        registers, number = (self.peaks, tariff.peak) if tariff.peak else (self.tiers, tariff.tier)
        if number:
            registers[number] = max(registers.get(number, ZERO) + amount, ZERO)

    def towards_thresholds(self, tariff: ActiveTariff) -> Decimal:
        if tariff.counts_tiers_apart:
            return self.reached.get(tariff.tier, ZERO)
        return sum(self.reached.values(), ZERO)


class Rating:
    """Cuts one direction's consumption where its rate or block changes, inside a transaction."""

    def __init__(self, prices: ServerPrices | ReceivedPrices, direction: Direction) -> None:
        self._prices = prices
        self._direction = direction
        self._known: tuple[int, ActiveTariff] | None = None

    def tariff_at(self, time: int) -> ActiveTariff:
        if self._known is None or not self._known[0] <= time < self._known[1].until:
            self._known = time, tariff_at(self._prices, self._direction, time)
        return self._known[1]

    def pieces(
        self, interval: ConsumptionInterval, step: Fraction, history: History | None = None
    ) -> Iterator[tuple[ActiveTariff, ConsumptionInterval]]:
        """Share an interval out in whole steps: as `history` has it, or else evenly over time."""
        start = interval.start
        given = ZERO
        while given < interval.amount:
            tariff = self.tariff_at(start)
            end = min(tariff.until, interval.end)
            through = interval.amount
            if end < interval.end:
                share = history.share_before(interval, end) if history else None
                if share is None:
                    share = Fraction(end - interval.start, interval.end - interval.start)
                through = exact(int(Fraction(interval.amount) / step * share) * step)
            if through > given:
                yield tariff, replace(interval, start=start, end=end, amount=through - given)
            start = end
            given = through

    def count(
        self,
        summations: TierBlockSummations,
        interval: ConsumptionInterval,
        step: Fraction,
        history: History | None = None,
        *,
        may_close: bool = True,
    ) -> list[Consumption]:
        """Add an interval to the summations. Unless it `may_close`, their block period goes on."""
        parts = []
        for tariff, piece in self.pieces(interval, step, history):
            if may_close or summations.period is None:
                summations.begin(tariff.period)
            summations.add_to_tier(tariff, piece.amount)
            factor = tariff.factor(piece.unit, tariff.rate.unit) if tariff.rate else None
            for block, amount in _by_block(summations, tariff, piece):
                billable = None if factor is None else exact(Fraction(amount) * factor)
                part = Consumption(piece.start, piece.end, amount, self._direction, piece.unit)
                parts.append(replace(part, rate=tariff.rate, block=block, billable=billable))
        return parts


class ChargingScheme(BaseModel):
    """The tariff's tiers and blocks as last seen, by which a snapshot is laid out."""

    marks: dict[int, int] | None = None
    until: int = FOREVER
    tiers: int = 0
    blocks: int = 0
    period: tuple[int, int] | None = None


def _family(name: str) -> str:
    return "metering/{commodity}/" + name + "/{direction}"


# The tier and block registers of one direction of a served meter.
TIER_BLOCK_SUMMATIONS: StoredValue[TierBlockSummations] = StoredValue(
    _family("tallies"), TierBlockSummations, default=TierBlockSummations()
)
# The tariff that those registers were last seen to follow.
CHARGING_SCHEME: StoredValue[ChargingScheme] = StoredValue(
    _family("scheme"), ChargingScheme, default=ChargingScheme()
)


class TariffRegisters:
    """Keeps the stored tier and block registers of one served meter."""

    def __init__(
        self,
        node: Node,
        commodity: Commodity,
        meters: MeterRegistry,
        snapshots: Snapshots,
        prices: PriceServer | None,
    ) -> None:
        self._node = node
        self._commodity = commodity
        self._meters = meters
        self._snapshots = snapshots
        # An ESI's, which publishes the price of the block that has been reached.
        self._prices = prices

    def count(
        self, transaction: Transaction, meter: Meter, interval: ConsumptionInterval
    ) -> list[Consumption]:
        """Count an interval. If the rate changes within it, it is shared out evenly over time."""
        direction = interval.direction
        summations = self._summations(transaction, meter, direction)
        rating = self._rating(transaction, direction)
        parts = rating.count(
            summations, interval, step_of(meter), may_close=transaction.is_time_verified
        )
        summations.is_unverified |= not transaction.is_time_verified
        transaction.put(self._stored(TIER_BLOCK_SUMMATIONS, direction), summations)
        self._update_block_price(transaction, summations, direction)
        return parts

    def revise(self, transaction: Transaction, meter: Meter, revision: Revision) -> None:
        """Make the registers what they would be if history had always been as it is."""
        direction = revision.direction
        summations = self._summations(transaction, meter, direction)
        rating = self._rating(transaction, direction)
        for sign, intervals in ((1, revision.added), (-1, revision.removed)):
            for interval in intervals:
                for tariff, piece in rating.pieces(interval, step_of(meter)):
                    summations.add_to_tier(tariff, sign * piece.amount)
        self._recount_blocks(transaction, meter, direction, summations)

    def catch_up(self, transaction: Transaction) -> int:
        """Take the snapshots that changes call for, and say when the next may come."""
        if not transaction.is_time_verified:
            return FOREVER
        meter = self._meters.get(transaction, self._commodity)
        for direction in meter.registers:
            summations = self._summations(transaction, meter, direction)
            is_ahead = summations.period and summations.period[0] > max(
                transaction.now, meter.read_at or 0
            )
            if summations.is_unverified or is_ahead:
                self._recount_blocks(transaction, meter, direction, summations)
        return min(
            (self._snapshot_changes(transaction, direction) for direction in meter.registers),
            default=FOREVER,
        )

    def freeze(
        self, transaction: Transaction, meter: Meter, direction: Direction, scale: Scale
    ) -> tuple[Counts, tuple[Counts, ...]]:
        """Return the tier registers, and each tier's block registers."""
        scheme = transaction.get(self._stored(CHARGING_SCHEME, direction))
        summations = self._summations(transaction, meter, direction)
        summations.begin(scheme.period)
        tiers = range(1, scheme.tiers + 1)
        rows = [summations.blocks.get(tier, {}) for tier in tiers or [0]] if scheme.blocks else []
        return (
            tuple(scale.to_wire(summations.tiers.get(tier, ZERO)) for tier in tiers),
            tuple(
                tuple(scale.to_wire(row.get(block + 1, ZERO)) for block in range(scheme.blocks))
                for row in rows
            ),
        )

    def attributes(self, transaction: Transaction, meter: Meter, scale: Scale) -> dict[str, Any]:
        values: dict[str, Any] = {}
        for direction in meter.registers:
            tariff = self._tariff_at(transaction, direction, transaction.now)
            summations = self._summations(transaction, meter, direction)
            summations.begin(tariff.period)
            amounts: dict[str, Decimal | None] = {
                f"current_tier{tier}_summation_{direction}": summations.tiers.get(tier, ZERO)
                for tier in {*range(1, tariff.tiers + 1), *summations.tiers}
                if tier <= 48
            }
            values[f"active_register_tier_{direction}"] = tariff.tier
            if direction == "delivered":
                amounts |= {f"cpp{n}_summation_delivered": a for n, a in summations.peaks.items()}
            for tier, thresholds in tariff.thresholds.items():
                for block in range(1, len(thresholds) + 2):
                    name = f"current_{f'tier{tier}' if tier else 'no_tier'}_block{block}"
                    amount = summations.blocks.get(tier, {}).get(block, ZERO)
                    amounts[f"{name}_summation_{direction}"] = amount
            if tariff.period:
                amounts[f"current_block_period_consumption_{direction}"] = summations.in_period
                if direction == "delivered":
                    amounts["previous_block_period_consumption_delivered"] = summations.previous
                # Reaching a threshold does not cross it (D.3.2.2.1.15).
                active = tariff.thresholds.get(tariff.tier)
                block_now = active and 1 + bisect_left(
                    active, summations.towards_thresholds(tariff)
                )
                name = "current_block_received" if direction == "received" else "current_block"
                values[name] = block_now or 0
            values |= {name: scale.to_wire(amount) for name, amount in amounts.items()}
        return values

    def _snapshot_changes(self, transaction: Transaction, direction: Direction) -> int:
        """Take the snapshots for what has changed in the tariff, and return its next change."""
        stored = self._stored(CHARGING_SCHEME, direction)
        tariff = self._tariff_at(transaction, direction, transaction.now)
        old = transaction.get(stored)
        blocks = max((len(each) + 1 for each in tariff.thresholds.values()), default=0)
        new = ChargingScheme(
            marks=tariff.marks,
            until=tariff.until,
            tiers=tariff.tiers,
            blocks=blocks,
            period=tariff.period,
        )
        cause = 0
        # Nothing has changed when the tariff is seen for the first time.
        causes = set() if old.marks is None else {*old.marks, *tariff.marks}
        for bit in causes:
            before = (old.marks or {}).get(bit)
            after = tariff.marks.get(bit)
            if bit & _ENDINGS and before is not None and after is not None and after < before:
                # The clock has come back to a period that it had ended.
                self._snapshots.drop_premature(transaction, bit)
            elif before != after and not (bit & _ENDINGS and before is None):
                cause |= bit
        at = min(old.until, transaction.now)
        if cause:
            self._snapshots.take(transaction, cause, direction, at=at)
        transaction.put(stored, new)
        # D.3.2.3.1.7.2: one as the scheme that ends has it, and one as the new one does.
        change = SnapshotCause.CHANGE_OF_TARIFF_INFORMATION
        was, now = ((bool(each.tiers), bool(each.blocks)) for each in (old, new))
        if cause & change and was != now and any(was):
            self._snapshots.take(transaction, change, direction, at=at)
        return tariff.until

    def _recount_blocks(
        self,
        transaction: Transaction,
        meter: Meter,
        direction: Direction,
        summations: TierBlockSummations,
    ) -> None:
        """Count the last reading's block period and the one before it again, from the history."""
        rating = self._rating(transaction, direction)
        counted = TierBlockSummations()
        if period := rating.tariff_at(meter.read_at or transaction.now).period:
            first = rating.tariff_at(period.start - 1).period or period
            for interval in History(transaction, meter, direction).intervals(first.start, FOREVER):
                rating.count(counted, interval, step_of(meter))
        kept = {"since": summations.since, "tiers": summations.tiers, "peaks": summations.peaks}
        counted = counted.model_copy(
            update=kept | {"is_unverified": not transaction.is_time_verified}
        )
        transaction.put(self._stored(TIER_BLOCK_SUMMATIONS, direction), counted)
        # The next reading may still add to that period, but devices need the running one's price.
        counted.begin(rating.tariff_at(transaction.now).period)
        self._update_block_price(transaction, counted, direction)

    def _rating(self, transaction: Transaction, direction: Direction) -> Rating:
        return Rating(
            prices_of(self._node, self._commodity, transaction, transaction.now), direction
        )

    def _tariff_at(self, transaction: Transaction, direction: Direction, time: int) -> ActiveTariff:
        return self._rating(transaction, direction).tariff_at(time)

    def _update_block_price(
        self, transaction: Transaction, summations: TierBlockSummations, direction: Direction
    ) -> None:
        """Give the Price server the block's count, so that it publishes the next block's price."""
        if (server := self._prices) and summations.period:
            prices = ServerPrices(self._node, self._commodity, transaction, transaction.now)
            total = sum(summations.reached.values(), ZERO)
            if prices.update_blocks(summations.period[0], total, summations.reached, direction):
                transaction.after_commit(server.changed)

    def _summations(
        self, transaction: Transaction, meter: Meter, direction: Direction
    ) -> TierBlockSummations:
        summations = transaction.get(self._stored(TIER_BLOCK_SUMMATIONS, direction))
        return (
            summations
            if summations.since == meter.since
            else TierBlockSummations(since=meter.since)
        )

    def _stored(self, family: StoredValue[T], direction: Direction) -> StoredValue[T]:
        return family.of(commodity=self._commodity, direction=direction)


def step_of(meter: Meter) -> Fraction:
    """Return the smallest amount that the meter counts."""
    return meter.scale.step if meter.scale else Fraction(1)


def _by_block(
    summations: TierBlockSummations, tariff: ActiveTariff, piece: ConsumptionInterval
) -> Iterator[tuple[int | None, Decimal]]:
    """Count a piece into its blocks, and give each block's part of it."""
    factor = tariff.factor(piece.unit, tariff.threshold_unit)
    if tariff.period:
        summations.in_period += piece.amount
    if not (tariff.period and factor):
        yield None, piece.amount
        return
    # Outside the tariff's tiers it has no block, but still brings the next nearer.
    thresholds = () if tariff.peak else tariff.thresholds.get(tariff.tier, ())
    before = summations.towards_thresholds(tariff)
    left = piece.amount
    added = exact(Fraction(left) * factor)
    summations.reached[tariff.tier] = summations.reached.get(tariff.tier, ZERO) + added
    if not thresholds:
        yield None, left
        return
    row = summations.blocks.setdefault(tariff.tier, {})
    for index in range(bisect_right(thresholds, before), len(thresholds) + 1):
        amount = left
        if index < len(thresholds):
            amount = min(left, exact(Fraction(thresholds[index] - before) / factor))
            before = thresholds[index]
        if amount:
            row[index + 1] = row.get(index + 1, ZERO) + amount
            left = left - amount
            yield index + 1, amount
