"""Corrects an account's charges after a withdrawn reading, or a corrected price or clock.

It starts from the entries that stand, never from the meter's history, so it charges nothing that
was free and can be repeated. The entries of the block periods concerned are counted again in
order of time, which gives each its block. One whose cost then differs is refunded and replaced.
"""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from fractions import Fraction
from functools import partial

from sedaemon.clusters.metering import (
    Consumption,
    ConsumptionInterval,
    History,
    Rating,
    Revision,
    TierBlockSummations,
    exact,
    step_of,
    unit_name,
)
from sedaemon.clusters.periods import Period
from sedaemon.clusters.prepayment import charges
from sedaemon.clusters.prepayment.account import ZERO
from sedaemon.clusters.prepayment.account_transaction import AccountTransaction
from sedaemon.clusters.prepayment.charges import Charge
from sedaemon.clusters.prepayment.ledger import LedgerEntry
from sedaemon.clusters.prepayment.refunds import Correction
from sedaemon.clusters.price import DIRECTIONS, Direction
from sedaemon.tariffs.amounts import plain

# A smaller quantity is only what rounding leaves when gas is converted to energy and back.
_NEGLIGIBLE = Decimal("1e-9")


@dataclass
class _Usage:
    """Consumption that counts towards the blocks: charged, unpriced, new, or else free."""

    interval: ConsumptionInterval
    entry: LedgerEntry | None = None
    # The id of its row, if it waits for a price.
    waiting: int | None = None
    is_new: bool = False
    is_reduced: bool = False


@dataclass
class _Plan:
    """The changes that are needed in one direction's charges."""

    direction: Direction
    refunded: list[LedgerEntry] = field(default_factory=list)
    due: list[Charge] = field(default_factory=list)
    # New consumption without a price, and what is left of the rows that wait for one.
    new_unpriced: list[ConsumptionInterval] = field(default_factory=list)
    still_waiting: dict[int, Decimal] = field(default_factory=dict)
    # How many entries should have been priced again, but have no price.
    unpriced: int = 0

    def carry_out(self, correction: Correction) -> None:
        for row_id, amount in self.still_waiting.items():
            charges.reduce_unpriced(correction.account, row_id, amount)
        for interval in self.new_unpriced:
            charges.keep_unpriced(correction.account, interval)
        correction.refund_metered(sorted(self.refunded, key=lambda entry: entry.id), self.direction)
        correction.charge(self.due)


@dataclass(frozen=True)
class Recharged:
    """The result of charging a span again."""

    # How many entries were refunded, and what that and their replacements added to the balance.
    entries: int
    change: Decimal
    # How many were left as they are, because their time has no price any more.
    unpriced: int


def follow_revision(account: AccountTransaction, revision: Revision) -> None:
    """Refund the consumption that a revision has removed, and charge what takes its place."""
    direction = revision.direction
    state = account.state
    register = account.meter.meter(account.transaction).registers.get(direction)
    if direction in state.metered_to and account.trusts_clock:
        # The next reading goes on from the last that stands, and is charged from there.
        state.metered_to[direction] = min(register.last.at if register else 0, account.now)
    changed = [*revision.removed, *revision.added]
    if not changed or (direction == "received" and not account.settings.pay_export):
        return
    span = Period(min(each.start for each in changed), max(each.end for each in changed))
    recount = _Recount(account, direction, span)
    if revision.is_move:
        for old, new in zip(revision.removed, revision.added, strict=True):
            found = charges.chargeable_share(account, old, old.amount) - recount.remove(old)
            recount.usages.append(_Usage(replace(new, amount=found), is_new=True))
    else:
        _exchange(account, recount, revision)

    def has_moved_block(usage: _Usage, parts: Sequence[Consumption]) -> bool:
        is_by_blocks = any(part.rate and part.rate.block_prices for part in parts)
        return is_by_blocks and usage.interval.end >= span.start

    plan = recount.plan(has_moved_block)
    correction = Correction(account, revision.reason)
    plan.carry_out(correction)
    correction.finish()


def _exchange(account: AccountTransaction, recount: "_Recount", revision: Revision) -> None:
    """Replace the intervals that a revision removes by those that it adds."""
    missing = sum((recount.remove(each) for each in revision.removed), ZERO)
    for interval in revision.added:
        amount = charges.chargeable_share(account, interval, interval.amount)
        # What could not be refunded must not be charged a second time.
        skipped = min(amount, missing)
        missing -= skipped
        recount.usages.append(_Usage(replace(interval, amount=amount - skipped), is_new=True))
    if missing:
        amount_text = f"{plain(missing):f} {revision.removed[0].unit}"
        text = f"has no entry for {amount_text} of the withdrawn reading, so that is not refunded."
        account.emit("uncorrected", text, logging.WARNING)


def charge_again(account: AccountTransaction, span: Period, by: str) -> Recharged:
    """Charge the entries of a span at the prices and standing charges that it has today."""

    def is_in_span(usage: _Usage, _parts: Sequence[Consumption]) -> bool:
        start = usage.interval.start
        end = usage.interval.end
        if start == end:
            return span.start <= start <= span.end
        return start < span.end and end > span.start

    correction = Correction(account, "the prices were corrected", by)
    unpriced = 0
    for direction in DIRECTIONS:
        plan = _Recount(account, direction, span).plan(is_in_span)
        plan.carry_out(correction)
        unpriced += plan.unpriced
    for entry in account.ledger.unrefunded("standing_charge", *span):
        start = entry.start or 0
        is_ours = span.start <= start < span.end and not account.state.paused_seconds(
            start, start + 1
        )
        if not is_ours:
            continue
        if (amount := _standing_charge(account, start)) is None:
            unpriced += 1
        elif amount != account.state.worth(-entry.amount, entry.unit):
            correction.replace_standing_charge(entry, amount)
    # An entry that was left as it is may still stand at an implausible price.
    if not unpriced:
        account.tariff_source.charged_again(*span)
    correction.finish()
    return Recharged(correction.entries, correction.change, unpriced)


def _standing_charge(account: AccountTransaction, day: int) -> Decimal | None:
    """Return a day's standing charge, or None if its tariff is not known any more."""
    if account.tariff_source.prices.tariffs("delivered").at(day) is None:
        return None
    stated = account.tariff_source.standing_charge(day)
    return account.state.worth(*stated) if stated else ZERO


class _Recount:
    """One direction's consumption in the block periods that a span touches."""

    def __init__(self, account: AccountTransaction, direction: Direction, span: Period) -> None:
        self._account = account
        self._direction = direction
        self._meter = account.meter.meter(account.transaction)
        self._history = History(account.transaction, self._meter, direction)
        self._rating = Rating(account.tariff_source.prices, direction)
        # An entry that touches the span may have begun in an earlier block period.
        touching = account.ledger.unrefunded(charges.KINDS[direction], span.start, span.start)
        start = min([span.start, *(entry.start or 0 for entry in touching)])
        first = self._rating.tariff_at(start).period
        last = self._rating.tariff_at(span.end).period
        window = Period(first.start if first else start, last.end if last else span.end)
        self.usages = [*self._charged(window), *self._waiting(window)]
        if first or last:
            self.usages += self._free(window)

    def remove(self, interval: ConsumptionInterval) -> Decimal:
        """Take an interval out of the usages that hold it. Return how much of it none did."""
        left = charges.chargeable_share(self._account, interval, interval.amount)
        holders = [usage for usage in self.usages if _holds(usage, interval)]
        for usage in sorted(holders, key=partial(_likelihood, interval), reverse=True):
            factor = self._rating.tariff_at(usage.interval.start).factor(
                interval.unit, usage.interval.unit
            )
            if left < _NEGLIGIBLE or not factor:
                continue
            taken = min(exact(Fraction(left) * factor), usage.interval.amount)
            kept = usage.interval.amount - taken
            usage.interval = replace(usage.interval, amount=kept if kept >= _NEGLIGIBLE else ZERO)
            usage.is_reduced = True
            left -= exact(Fraction(taken) / factor)
        return left if left >= _NEGLIGIBLE else ZERO

    def plan(self, is_due: Callable[[_Usage, Sequence[Consumption]], bool]) -> _Plan:
        """Count all usages again. `is_due` says which of the entries are to get today's prices."""
        plan = _Plan(self._direction)
        summations = TierBlockSummations()
        for usage in sorted(
            self.usages, key=lambda usage: (usage.interval.start, usage.interval.end)
        ):
            parts = self._rating.count(summations, usage.interval, self._step(usage), self._history)
            priced = [charges.charge_for(self._account, part) for part in parts]
            if usage.entry:
                self._plan_entry(plan, usage, usage.entry, priced, is_due=is_due(usage, parts))
            elif usage.waiting is not None and usage.is_reduced:
                plan.still_waiting[usage.waiting] = usage.interval.amount
            elif usage.is_new and self._must_wait():
                plan.new_unpriced += parts
            elif usage.is_new:
                plan.due += filter(None, priced)
                plan.new_unpriced += (
                    p for p, charge in zip(parts, priced, strict=True) if not charge
                )
        return plan

    def _must_wait(self) -> bool:
        """Return whether nothing new may be charged yet."""
        account = self._account
        is_catching_up = account.state.in_money and account.tariff_source.is_catching_up()
        return is_catching_up or not account.trusts_clock

    def _plan_entry(
        self,
        plan: _Plan,
        usage: _Usage,
        entry: LedgerEntry,
        priced: Sequence[Charge | None],
        *,
        is_due: bool,
    ) -> None:
        # Joined entries have no one price, so what is left of one has to be priced anew.
        wants_price = is_due or (usage.is_reduced and entry.details.price is None)
        known = [each for each in priced if each]
        if wants_price and len(known) == len(priced):
            if usage.is_reduced or _cost(known) != self._cost(entry):
                plan.refunded.append(entry)
                plan.due += known
            return
        if wants_price:
            plan.unpriced += 1
        if usage.is_reduced:
            plan.refunded.append(entry)
            plan.due += self._as_before(usage, entry)

    def _charged(self, window: Period) -> Iterator[_Usage]:
        before: LedgerEntry | None = None
        for entry in self._account.ledger.unrefunded(charges.KINDS[self._direction], *window):
            if before is None or not self._is_further_block(entry, before):
                before = entry
            quantity = entry.details.quantity or ZERO
            unit = entry.details.quantity_unit or ""
            interval = ConsumptionInterval(
                before.start or 0, entry.end or 0, quantity, self._direction, unit
            )
            # A change of tenancy pauses all earlier time: those entries were another person's.
            if charges.chargeable_share(self._account, interval, quantity):
                yield _Usage(interval, entry)

    def _is_further_block(self, entry: LedgerEntry, first: LedgerEntry) -> bool:
        """Return whether an entry is a later block of an interval, which 0.1.0 dated at its end."""
        if not (entry.start == entry.end == first.end and entry.at == first.at):
            return False
        rate = self._rating.tariff_at(first.start or 0).rate
        prices: list[Decimal | None] = list(rate.block_prices if rate else ())
        is_in_blocks = first.details.price in prices
        return (
            is_in_blocks and entry.details.price in prices[prices.index(first.details.price) + 1 :]
        )

    def _waiting(self, window: Period) -> Iterator[_Usage]:
        for row_id, interval in charges.unpriced_by_id(self._account).items():
            is_near = interval.end >= window.start and interval.start <= window.end
            if is_near and interval.direction == self._direction:
                yield _Usage(interval, waiting=row_id)

    def _free(self, window: Period) -> Iterator[_Usage]:
        """Yield what was used while nothing was charged, which filled the blocks all the same."""
        if self._account.state.paused_seconds(*window):
            for interval in self._history.intervals(*window):
                free = interval.amount - charges.chargeable_share(
                    self._account, interval, interval.amount
                )
                if free:
                    yield _Usage(replace(interval, amount=free))

    def _step(self, usage: _Usage) -> Fraction:
        scale = self._meter.scale
        is_meters = scale is not None and unit_name(scale.unit) == usage.interval.unit
        return step_of(self._meter) if is_meters else Fraction(_NEGLIGIBLE)

    def _cost(self, entry: LedgerEntry) -> Decimal:
        amount = self._account.state.worth(entry.amount, entry.unit) or ZERO
        return amount if self._direction == "received" else -amount

    def _as_before(self, usage: _Usage, entry: LedgerEntry) -> list[Charge]:
        """Return what is left of an entry, at the price that it had."""
        if not (usage.interval.amount and entry.details.quantity):
            return []
        price = exact(Fraction(self._cost(entry)) / Fraction(entry.details.quantity))
        return [Charge(usage.interval, price)]


def _holds(usage: _Usage, interval: ConsumptionInterval) -> bool:
    """Return whether a charged or waiting usage may hold some of an interval."""
    own = usage.interval
    if not own.amount or (usage.entry is None and usage.waiting is None):
        return False
    if own.start == own.end or interval.start == interval.end:
        return own.start <= interval.end and interval.start <= own.end
    return own.start < interval.end and interval.start < own.end


def _likelihood(interval: ConsumptionInterval, usage: _Usage) -> tuple[bool, ...]:
    """Rank the usages that may hold an interval: its own first, then those joined with others."""
    own = usage.interval
    is_same_shape = (own.start == own.end) == (interval.start == interval.end)
    is_inside = is_same_shape and interval.start <= own.start and own.end <= interval.end
    return is_inside, own.amount == interval.amount, usage.waiting is not None, own.start < own.end


def _cost(due: Sequence[Charge]) -> Decimal:
    return sum((each.cost for each in due), ZERO)
