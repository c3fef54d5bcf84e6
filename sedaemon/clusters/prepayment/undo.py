"""Undoes what a clock that was ahead made fall due early, so that it falls due again on time.

Standing charges and instalments are found in the ledger. What leaves no such trace is kept as a
`Step`: an order that was carried out, or an instalment that was put off.
"""

from decimal import Decimal

from pydantic import BaseModel, Field

from sedaemon.clusters.dated import FOREVER, Entries, Entry
from sedaemon.clusters.metering.periods import DAY
from sedaemon.clusters.prepayment import orders
from sedaemon.clusters.prepayment.account import ZERO
from sedaemon.clusters.prepayment.account_transaction import AccountTransaction
from sedaemon.clusters.prepayment.orders import AccountChange

_KEPT_SECONDS = 400 * DAY


class Step(BaseModel):
    """What was done when its time came, and the values that it replaced."""

    order: AccountChange | None = None
    # The order that puts the rules back.
    reverse: AccountChange | None = None
    # What the order added to the balance, in the unit of `reverse`.
    added: Decimal = ZERO
    # By the number of the debt.
    arrears: dict[int, Decimal] = Field(default_factory=dict)


def execute(books: AccountTransaction, entry: Entry[AccountChange]) -> None:
    """Carry out an order whose time has come, in a way that can be undone."""
    account = books.account
    order = entry.value
    reverse = AccountChange(
        by="a correction of the clock",
        unit=account.unit,
        switches={name: getattr(account.rules, name) for name in order.switches},
        limits={name: getattr(account.rules, name) for name in order.limits},
    )
    balance = account.balance
    orders.pending(books).remove([entry.id])
    orders.execute(books, order, entry.start)
    step = Step(order=order, reverse=reverse, added=account.balance - balance)
    _steps(books).put(Entry(entry.id, entry.start, entry.start + _KEPT_SECONDS, step))


def set_arrears(books: AccountTransaction, number: int, arrears: Decimal, time: int) -> None:
    """Change what a debt has missed, at the time of an instalment."""
    debt = books.account.debts[number]
    if arrears != debt.arrears:
        _steps(books).add(time, time + _KEPT_SECONDS, Step(arrears={number: debt.arrears}))
        debt.arrears = arrears


def redate(meant: dict[int, int], books: AccountTransaction) -> None:
    """Give delayed orders the times that were meant, even if they have been carried out."""
    pending = orders.pending(books)
    steps = _steps(books)
    for order_id, time in meant.items():
        if waiting := pending.get(order_id):
            pending.put(Entry(order_id, time, FOREVER, waiting.value))
        elif done := steps.get(order_id):
            steps.put(Entry(order_id, time, time + _KEPT_SECONDS, done.value))


def prune(books: AccountTransaction) -> None:
    _steps(books).prune(books.now)


def go_back(books: AccountTransaction) -> None:
    """Undo all that fell due after the present time, which the clock has just returned to."""
    account = books.account
    now = books.work.now
    was_beyond_emergency = account.is_beyond_emergency
    for line in books.ledger.take_back(now):
        amount = account.worth(-line.amount, line.unit) or ZERO
        books.post("refund", amount, line.start, line.end, note=f"of entry {line.id}")
        account.accrued = max(account.accrued - amount, ZERO)
        if line.details.debt:
            account.debts[line.details.debt].amount += amount
    early = _steps(books).ending_after(now + _KEPT_SECONDS)
    for entry in reversed(early):
        _undo(books, entry)
    _steps(books).remove(entry.id for entry in early)
    account.seen = now
    account.opened_at = min(account.opened_at or now, now)
    account.pauses = [
        (min(start, now), end if end == FOREVER else min(end, now)) for start, end in account.pauses
    ]
    account.review_after_refund(was_beyond_emergency=was_beyond_emergency)


def _undo(books: AccountTransaction, entry: Entry[Step]) -> None:
    account = books.account
    step = entry.value
    for number, arrears in step.arrears.items():
        account.debts[number].arrears = min(arrears, account.debts[number].amount)
    if step.order is None or step.reverse is None:
        return
    if amount := account.worth(step.added, step.reverse.unit):
        books.post("refund", -amount, note=f"of order {entry.id}, which was not yet due")
    orders.execute(books, step.reverse, books.now)
    orders.pending(books).put(Entry(entry.id, entry.start, FOREVER, step.order))


def _steps(books: AccountTransaction) -> Entries[Step]:
    return books.entries("steps", Step)
