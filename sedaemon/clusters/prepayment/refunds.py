"""Posts the entries that put a ledger right: refunds of wrong charges, and those in their place.

Neighbours of one day and one price share an entry, so that correcting a month of readings does not
take a month of entries. A correction also gives back the emergency credit that the mistake spent,
and ends a cut of the supply that it caused.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import TypeVar

from sedaemon.clusters.metering import ConsumptionInterval, start_of
from sedaemon.clusters.prepayment import charges, disconnection
from sedaemon.clusters.prepayment.account import ZERO
from sedaemon.clusters.prepayment.account_transaction import AccountTransaction
from sedaemon.clusters.prepayment.charges import Charge
from sedaemon.clusters.prepayment.ledger import LedgerEntry
from sedaemon.clusters.price import Direction
from sedaemon.tariffs.amounts import plain

T = TypeVar("T")


@dataclass
class Correction:
    """One correction of an account. It posts entries, and then has to be finished."""

    account: AccountTransaction
    reason: str
    # None if the daemon has found the mistake by itself.
    by: str | None = None

    def __post_init__(self) -> None:
        state = self.account.state
        self._opening = state.balance
        self._was_cut = disconnection.is_cut(self.account)
        self._was_beyond_emergency = state.is_beyond_emergency
        self.entries = 0

    @property
    def change(self) -> Decimal:
        """Return what the correction has added to the balance so far."""
        return plain(self.account.state.balance - self._opening)

    def refund_metered(self, entries: Sequence[LedgerEntry], direction: Direction) -> None:
        """Give back entries for consumption or export, and take them out of the daily costs."""

        def belong_together(one: LedgerEntry, other: LedgerEntry) -> bool:
            terms = [
                (each.unit, each.details.quantity_unit, each.details.price) for each in (one, other)
            ]
            return terms[0] == terms[1] and self._is_one_day(one, other)

        for run in _runs(entries, belong_together):
            refund = self._refund(
                run,
                quantity=plain(sum((entry.details.quantity or ZERO for entry in run), ZERO)),
                quantity_unit=run[0].details.quantity_unit,
                price=run[0].details.price,
            )
            cost = refund.amount if direction == "received" else -refund.amount
            charges.add_cost(self.account, direction, refund.start or 0, refund.end or 0, cost)

    def charge(self, due: Iterable[Charge]) -> None:
        """Post the charges that take the place of refunded ones."""

        def belong_together(one: Charge, other: Charge) -> bool:
            is_alike = (one.used.unit, one.price) == (other.used.unit, other.price)
            is_next = one.used.end == other.used.start
            return is_alike and is_next and self._is_one_day(one.used, other.used)

        for run in _runs(due, belong_together):
            amount = sum((each.used.amount for each in run), ZERO)
            used = replace(run[0].used, end=run[-1].used.end, amount=amount)
            charges.post(self.account, Charge(used, run[0].price), self.by, self.reason)

    def replace_standing_charge(self, entry: LedgerEntry, amount: Decimal) -> None:
        self._refund([entry])
        if amount:
            self.account.post(
                "standing_charge", -amount, entry.start, entry.end, by=self.by, note=self.reason
            )

    def finish(self) -> None:
        """Give back the emergency credit and the supply that the mistake took."""
        account = self.account
        state = self.account.state
        if not self.entries:
            state.review()
            return
        state.review_after_refund(was_beyond_emergency=self._was_beyond_emergency)
        text = f"is corrected by {account.format_amount(self.change)}, since {self.reason}."
        account.emit("corrected", text, amount=f"{self.change:f}", reason=self.reason)
        if self._was_cut and not disconnection.wants_cut(account):
            disconnection.update_supply(account)
            disconnection.undo_mistaken_cut(account, "correction")

    def _refund(self, entries: Sequence[LedgerEntry], **details: object) -> LedgerEntry:
        state = self.account.state
        amount = sum((state.worth(-entry.amount, entry.unit) or ZERO for entry in entries), ZERO)
        ids = [entry.id for entry in entries]
        which = f"entry {ids[0]}" if len(ids) == 1 else f"entries {min(ids)} to {max(ids)}"
        start = min(entry.start or 0 for entry in entries)
        end = max(entry.end or 0 for entry in entries)
        refund = self.account.post(
            "refund", amount, start, end, by=self.by, note=f"of {which}", **details
        )
        self.account.ledger.mark_refunded(ids, refund.id)
        self.entries += len(ids)
        return refund

    def _is_one_day(
        self, one: LedgerEntry | ConsumptionInterval, other: LedgerEntry | ConsumptionInterval
    ) -> bool:
        first = min(one.start or 0, other.start or 0)
        midnight = start_of("day", first, self.account.config.zone, 1)
        return all((each.start or 0) < midnight >= (each.end or 0) for each in (one, other))


def _runs(items: Iterable[T], belong_together: Callable[[T, T], bool]) -> Iterator[list[T]]:
    run: list[T] = []
    for item in items:
        if run and not belong_together(run[-1], item):
            yield run
            run = []
        run.append(item)
    if run:
        yield run
