"""Works out what a withdrawn reading, or a corrected price or clock, changes in the ledger.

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

from sedaemon.clusters.metering import Consumption
from sedaemon.clusters.metering.history import History
from sedaemon.clusters.metering.meter import WAYS, ConsumptionInterval, Revision, Way
from sedaemon.clusters.metering.scale import exact, unit_name
from sedaemon.clusters.metering.tou_registers import Rating, TierBlockSummations, step_of
from sedaemon.clusters.prepayment import charges
from sedaemon.clusters.prepayment.account import ZERO
from sedaemon.clusters.prepayment.account_transaction import AccountTransaction
from sedaemon.clusters.prepayment.charges import Charge
from sedaemon.clusters.prepayment.ledger import LedgerEntry
from sedaemon.clusters.prepayment.refunds import Correction
from sedaemon.clusters.price.values import Period
from sedaemon.tariffs.amounts import plain

# A smaller quantity is only what rounding leaves when gas is converted to energy and back.
_NEGLIGIBLE = Decimal("1e-9")


@dataclass
class _Use:
    """Consumption that counts towards the blocks. With no source, it was free."""

    stretch: ConsumptionInterval
    line: LedgerEntry | None = None
    # The id of its row, if it waits for a price.
    waiting: int | None = None
    is_new: bool = False
    is_reduced: bool = False


@dataclass
class _Plan:
    """What has to change in one direction's charges."""

    way: Way
    refunded: list[LedgerEntry] = field(default_factory=list)
    due: list[Charge] = field(default_factory=list)
    # New consumption without a price, and what is left of the rows that wait for one.
    to_park: list[ConsumptionInterval] = field(default_factory=list)
    still_waiting: dict[int, Decimal] = field(default_factory=dict)
    # How many entries should have been priced again, but have no price.
    unpriced: int = 0

    def carry_out(self, correction: Correction) -> None:
        for row_id, amount in self.still_waiting.items():
            charges.reduce_waiting(correction.books, row_id, amount)
        for stretch in self.to_park:
            charges.park(correction.books, stretch)
        correction.refund_metered(sorted(self.refunded, key=lambda line: line.id), self.way)
        correction.charge(self.due)


@dataclass(frozen=True)
class Recharged:
    # How many entries were refunded, and what that and their replacements added to the balance.
    entries: int
    change: Decimal
    # How many were left as they are, because their time has no price any more.
    unpriced: int


def follow_revision(books: AccountTransaction, revision: Revision) -> None:
    """Refund the consumption that a revision has removed, and charge what takes its place."""
    way = revision.direction
    account = books.account
    register = books.meter.meter(books.work).registers.get(way)
    if way in account.metered_to and books.trusts_clock:
        # The next reading goes on from the last that stands, and is charged from there.
        account.metered_to[way] = min(register.last.at if register else 0, books.now)
    changed = [*revision.removed, *revision.added]
    if not changed or (way == "received" and not books.settings.pay_export):
        return
    span = Period(min(each.start for each in changed), max(each.end for each in changed))
    recount = _Recount(books, way, span)
    if revision.is_move:
        for old, new in zip(revision.removed, revision.added, strict=True):
            found = charges.unpaused(books, old, old.amount) - recount.remove(old)
            recount.uses.append(_Use(replace(new, amount=found), is_new=True))
    else:
        _exchange(books, recount, revision)

    def has_moved_block(use: _Use, parts: Sequence[Consumption]) -> bool:
        is_by_blocks = any(part.rate and part.rate.block_prices for part in parts)
        return is_by_blocks and use.stretch.end >= span.start

    plan = recount.plan(has_moved_block)
    correction = Correction(books, revision.reason)
    plan.carry_out(correction)
    correction.finish()


def _exchange(books: AccountTransaction, recount: "_Recount", revision: Revision) -> None:
    missing = sum((recount.remove(each) for each in revision.removed), ZERO)
    for stretch in revision.added:
        amount = charges.unpaused(books, stretch, stretch.amount)
        # What could not be refunded must not be charged a second time.
        skipped = min(amount, missing)
        missing -= skipped
        recount.uses.append(_Use(replace(stretch, amount=amount - skipped), is_new=True))
    if missing:
        amount_text = f"{plain(missing):f} {revision.removed[0].unit}"
        text = f"has no entry for {amount_text} of the withdrawn reading, so that is not refunded."
        books.emit("uncorrected", text, logging.WARNING)


def charge_again(books: AccountTransaction, span: Period, by: str) -> Recharged:
    """Charge the entries of a span at the prices and standing charges that it has today."""

    def is_in_span(use: _Use, _parts: Sequence[Consumption]) -> bool:
        start = use.stretch.start
        end = use.stretch.end
        if start == end:
            return span.start <= start <= span.end
        return start < span.end and end > span.start

    correction = Correction(books, "the prices were corrected", by)
    unpriced = 0
    for way in WAYS:
        plan = _Recount(books, way, span).plan(is_in_span)
        plan.carry_out(correction)
        unpriced += plan.unpriced
    for line in books.ledger.standing("standing_charge", *span):
        start = line.start or 0
        is_ours = span.start <= start < span.end and not books.account.paused_seconds(
            start, start + 1
        )
        if not is_ours:
            continue
        if (amount := _standing_charge(books, start)) is None:
            unpriced += 1
        elif amount != books.account.worth(-line.amount, line.unit):
            correction.replace_standing_charge(line, amount)
    # An entry that was left as it is may still stand at an implausible price.
    if not unpriced:
        books.supplier.charged_again(*span)
    correction.finish()
    return Recharged(correction.entries, correction.change, unpriced)


def _standing_charge(books: AccountTransaction, day: int) -> Decimal | None:
    """Return None if the day's tariff is not known any more."""
    if books.supplier.prices.tariffs("delivered").at(day) is None:
        return None
    stated = books.supplier.standing_charge(day)
    return books.account.worth(*stated) if stated else ZERO


class _Recount:
    """One direction's consumption in the block periods that a span touches."""

    def __init__(self, books: AccountTransaction, way: Way, span: Period) -> None:
        self._books = books
        self._way = way
        self._meter = books.meter.meter(books.work)
        self._history = History(books.db, self._meter, way)
        self._rating = Rating(books.supplier.prices, way)
        # An entry that touches the span may have begun in an earlier block period.
        touching = books.ledger.standing(charges.KINDS[way], span.start, span.start)
        start = min([span.start, *(line.start or 0 for line in touching)])
        first, last = (self._rating.terms(time).period for time in (start, span.end))
        window = Period(first.start if first else start, last.end if last else span.end)
        self.uses = [*self._charged(window), *self._waiting(window)]
        if first or last:
            self.uses += self._free(window)

    def remove(self, stretch: ConsumptionInterval) -> Decimal:
        """Take a stretch out of the uses that hold it. Return how much of it none did."""
        left = charges.unpaused(self._books, stretch, stretch.amount)
        holders = [use for use in self.uses if _holds(use, stretch)]
        for use in sorted(holders, key=partial(_likelihood, stretch), reverse=True):
            factor = self._rating.terms(use.stretch.start).factor(stretch.unit, use.stretch.unit)
            if left < _NEGLIGIBLE or not factor:
                continue
            taken = min(exact(Fraction(left) * factor), use.stretch.amount)
            kept = use.stretch.amount - taken
            use.stretch = replace(use.stretch, amount=kept if kept >= _NEGLIGIBLE else ZERO)
            use.is_reduced = True
            left -= exact(Fraction(taken) / factor)
        return left if left >= _NEGLIGIBLE else ZERO

    def plan(self, is_due: Callable[[_Use, Sequence[Consumption]], bool]) -> _Plan:
        """Count all uses again. `is_due` says which of the entries are to get today's prices."""
        plan = _Plan(self._way)
        tallies = TierBlockSummations()
        for use in sorted(self.uses, key=lambda use: (use.stretch.start, use.stretch.end)):
            parts = self._rating.count(tallies, use.stretch, self._step(use), self._history)
            priced = [charges.charge_for(self._books, part) for part in parts]
            if use.line:
                self._plan_entry(plan, use, use.line, priced, is_due=is_due(use, parts))
            elif use.waiting is not None and use.is_reduced:
                plan.still_waiting[use.waiting] = use.stretch.amount
            elif use.is_new and self._must_wait():
                plan.to_park += parts
            elif use.is_new:
                plan.due += filter(None, priced)
                plan.to_park += (p for p, charge in zip(parts, priced, strict=True) if not charge)
        return plan

    def _must_wait(self) -> bool:
        """Return whether nothing new may be charged yet."""
        books = self._books
        is_catching_up = books.account.in_money and books.supplier.is_catching_up()
        return is_catching_up or not books.trusts_clock

    def _plan_entry(
        self,
        plan: _Plan,
        use: _Use,
        line: LedgerEntry,
        priced: Sequence[Charge | None],
        *,
        is_due: bool,
    ) -> None:
        # Joined entries have no one price, so what is left of one has to be priced anew.
        wants_price = is_due or (use.is_reduced and line.details.price is None)
        known = [each for each in priced if each]
        if wants_price and len(known) == len(priced):
            if use.is_reduced or _cost(known) != self._cost(line):
                plan.refunded.append(line)
                plan.due += known
            return
        if wants_price:
            plan.unpriced += 1
        if use.is_reduced:
            plan.refunded.append(line)
            plan.due += self._as_before(use, line)

    def _charged(self, window: Period) -> Iterator[_Use]:
        before: LedgerEntry | None = None
        for line in self._books.ledger.standing(charges.KINDS[self._way], *window):
            if before is None or not self._is_further_block(line, before):
                before = line
            quantity = line.details.quantity or ZERO
            unit = line.details.quantity_unit or ""
            stretch = ConsumptionInterval(
                before.start or 0, line.end or 0, quantity, self._way, unit
            )
            # A change of tenancy pauses all earlier time: those entries were another person's.
            if charges.unpaused(self._books, stretch, quantity):
                yield _Use(stretch, line)

    def _is_further_block(self, line: LedgerEntry, first: LedgerEntry) -> bool:
        """Return whether an entry is a later block of a stretch, which 0.1.0 dated at its end."""
        if not (line.start == line.end == first.end and line.at == first.at):
            return False
        rate = self._rating.terms(first.start or 0).rate
        prices: list[Decimal | None] = list(rate.block_prices if rate else ())
        is_in_blocks = first.details.price in prices
        return (
            is_in_blocks and line.details.price in prices[prices.index(first.details.price) + 1 :]
        )

    def _waiting(self, window: Period) -> Iterator[_Use]:
        for row_id, stretch in charges.waiting_by_id(self._books).items():
            is_near = stretch.end >= window.start and stretch.start <= window.end
            if is_near and stretch.direction == self._way:
                yield _Use(stretch, waiting=row_id)

    def _free(self, window: Period) -> Iterator[_Use]:
        """Yield what was used while nothing was charged, which filled the blocks all the same."""
        if self._books.account.paused_seconds(*window):
            for stretch in self._history.stretches(*window):
                free = stretch.amount - charges.unpaused(self._books, stretch, stretch.amount)
                if free:
                    yield _Use(replace(stretch, amount=free))

    def _step(self, use: _Use) -> Fraction:
        scale = self._meter.scale
        is_meters = scale is not None and unit_name(scale.unit) == use.stretch.unit
        return step_of(self._meter) if is_meters else Fraction(_NEGLIGIBLE)

    def _cost(self, line: LedgerEntry) -> Decimal:
        amount = self._books.account.worth(line.amount, line.unit) or ZERO
        return amount if self._way == "received" else -amount

    def _as_before(self, use: _Use, line: LedgerEntry) -> list[Charge]:
        """Return what is left of an entry, at the price that it had."""
        if not (use.stretch.amount and line.details.quantity):
            return []
        price = exact(Fraction(self._cost(line)) / Fraction(line.details.quantity))
        return [Charge(use.stretch, price)]


def _holds(use: _Use, stretch: ConsumptionInterval) -> bool:
    """Return whether a charged or waiting use may hold some of a stretch."""
    own = use.stretch
    if not own.amount or (use.line is None and use.waiting is None):
        return False
    if own.start == own.end or stretch.start == stretch.end:
        return own.start <= stretch.end and stretch.start <= own.end
    return own.start < stretch.end and stretch.start < own.end


def _likelihood(stretch: ConsumptionInterval, use: _Use) -> tuple[bool, ...]:
    """Rank the uses that may hold a stretch: its own first, then those joined with others."""
    own = use.stretch
    is_same_shape = (own.start == own.end) == (stretch.start == stretch.end)
    is_inside = is_same_shape and stretch.start <= own.start and own.end <= stretch.end
    return is_inside, own.amount == stretch.amount, use.waiting is not None, own.start < own.end


def _cost(due: Sequence[Charge]) -> Decimal:
    return sum((each.cost for each in due), ZERO)
