"""The entries that put a ledger right: refunds of wrong charges, and the charges in their place.

Neighbours of one day and one price share an entry, so that correcting a month of readings does not
take a month of entries.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import TypeVar

from sedaemon.clusters.metering.meter import ConsumptionInterval, Way
from sedaemon.clusters.metering.periods import start_of
from sedaemon.clusters.prepayment import charges, disconnection
from sedaemon.clusters.prepayment.account import ZERO
from sedaemon.clusters.prepayment.account_transaction import AccountTransaction
from sedaemon.clusters.prepayment.charges import Charge
from sedaemon.clusters.prepayment.ledger import LedgerEntry
from sedaemon.tariffs.amounts import plain

T = TypeVar("T")


@dataclass
class Correction:
    """One correction of an account. It posts entries, and then has to be finished."""

    books: AccountTransaction
    reason: str
    # None if the daemon has found the mistake by itself.
    by: str | None = None

    def __post_init__(self) -> None:
        account = self.books.account
        self._opening = account.balance
        self._was_cut = disconnection.is_cut(self.books)
        self._was_beyond_emergency = account.is_beyond_emergency
        self.entries = 0

    @property
    def change(self) -> Decimal:
        """What it has added to the balance so far."""
        return plain(self.books.account.balance - self._opening)

    def refund_metered(self, lines: Sequence[LedgerEntry], way: Way) -> None:
        """Give back entries for consumption or export, and take them out of the daily costs."""

        def belong_together(one: LedgerEntry, other: LedgerEntry) -> bool:
            terms = [
                (each.unit, each.details.quantity_unit, each.details.price) for each in (one, other)
            ]
            return terms[0] == terms[1] and self._is_one_day(one, other)

        for run in _runs(lines, belong_together):
            refund = self._refund(
                run,
                quantity=plain(sum((line.details.quantity or ZERO for line in run), ZERO)),
                quantity_unit=run[0].details.quantity_unit,
                price=run[0].details.price,
            )
            cost = refund.amount if way == "received" else -refund.amount
            charges.add_cost(self.books, way, refund.start or 0, refund.end or 0, cost)

    def charge(self, due: Iterable[Charge]) -> None:
        """Post the charges that take the place of refunded ones."""

        def belong_together(one: Charge, other: Charge) -> bool:
            is_alike = (one.used.unit, one.price) == (other.used.unit, other.price)
            is_next = one.used.end == other.used.start
            return is_alike and is_next and self._is_one_day(one.used, other.used)

        for run in _runs(due, belong_together):
            amount = sum((each.used.amount for each in run), ZERO)
            used = replace(run[0].used, end=run[-1].used.end, amount=amount)
            charges.post(self.books, Charge(used, run[0].price), self.by, self.reason)

    def replace_standing_charge(self, line: LedgerEntry, amount: Decimal) -> None:
        self._refund([line])
        if amount:
            self.books.post(
                "standing_charge", -amount, line.start, line.end, by=self.by, note=self.reason
            )

    def finish(self) -> None:
        """Give back the emergency credit and the supply that the mistake took."""
        books = self.books
        account = self.books.account
        if not self.entries:
            account.review()
            return
        account.review_after_refund(was_beyond_emergency=self._was_beyond_emergency)
        text = f"is corrected by {books.words(self.change)}, since {self.reason}."
        books.emit("corrected", text, amount=f"{self.change:f}", reason=self.reason)
        if self._was_cut and not disconnection.wants_cut(books):
            disconnection.supervise(books)
            disconnection.undo_mistaken_cut(books, "correction")

    def _refund(self, lines: Sequence[LedgerEntry], **details: object) -> LedgerEntry:
        account = self.books.account
        amount = sum((account.worth(-line.amount, line.unit) or ZERO for line in lines), ZERO)
        ids = [line.id for line in lines]
        which = f"entry {ids[0]}" if len(ids) == 1 else f"entries {min(ids)} to {max(ids)}"
        start = min(line.start or 0 for line in lines)
        end = max(line.end or 0 for line in lines)
        refund = self.books.post(
            "refund", amount, start, end, by=self.by, note=f"of {which}", **details
        )
        self.books.ledger.mark_refunded(ids, refund.id)
        self.entries += len(ids)
        return refund

    def _is_one_day(
        self, one: LedgerEntry | ConsumptionInterval, other: LedgerEntry | ConsumptionInterval
    ) -> bool:
        first = min(one.start or 0, other.start or 0)
        midnight = start_of("day", first, self.books.config.zone, 1)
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
