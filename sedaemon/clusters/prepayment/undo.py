"""Undoes what a clock that was ahead made fall due early, so that it falls due again on time.

Standing charges and instalments are found in the ledger. What leaves no such trace is kept as a
`Step`: a pending change that was applied, or an instalment that was put off.
"""

from decimal import Decimal

from pydantic import BaseModel, Field

from sedaemon.clusters.dated import FOREVER, Entries, Entry
from sedaemon.clusters.periods import DAY
from sedaemon.clusters.prepayment import changes
from sedaemon.clusters.prepayment.account import ZERO
from sedaemon.clusters.prepayment.account_transaction import AccountTransaction
from sedaemon.clusters.prepayment.changes import AccountChange

_KEPT_SECONDS = 400 * DAY


class Step(BaseModel):
    """An action that was done when its time came, and the values that it replaced."""

    # The change that was applied.
    order: AccountChange | None = None
    # The change that puts the rules back.
    reverse: AccountChange | None = None
    # What the change added to the balance, in the unit of `reverse`.
    added: Decimal = ZERO
    # By the number of the debt.
    arrears: dict[int, Decimal] = Field(default_factory=dict)


def apply_pending(account: AccountTransaction, entry: Entry[AccountChange]) -> None:
    """Apply a pending change whose time has come, in a way that can be undone."""
    state = account.state
    change = entry.value
    reverse = AccountChange(
        by="a correction of the clock",
        unit=state.unit,
        switches={name: getattr(state.rules, name) for name in change.switches},
        limits={name: getattr(state.rules, name) for name in change.limits},
    )
    balance = state.balance
    changes.pending_changes(account).remove([entry.id])
    changes.apply_change(account, change, entry.start)
    step = Step(order=change, reverse=reverse, added=state.balance - balance)
    _steps(account).put(Entry(entry.id, entry.start, entry.start + _KEPT_SECONDS, step))


def set_arrears(account: AccountTransaction, number: int, arrears: Decimal, time: int) -> None:
    """Change what a debt has missed, at the time of an instalment."""
    debt = account.state.debts[number]
    if arrears != debt.arrears:
        _steps(account).add(time, time + _KEPT_SECONDS, Step(arrears={number: debt.arrears}))
        debt.arrears = arrears


def redate(meant: dict[int, int], account: AccountTransaction) -> None:
    """Give delayed changes the times that were meant, even if they have been applied."""
    pending = changes.pending_changes(account)
    steps = _steps(account)
    for change_id, time in meant.items():
        if waiting := pending.get(change_id):
            pending.put(Entry(change_id, time, FOREVER, waiting.value))
        elif done := steps.get(change_id):
            steps.put(Entry(change_id, time, time + _KEPT_SECONDS, done.value))


def prune(account: AccountTransaction) -> None:
    _steps(account).prune(account.now)


def return_to_now(account: AccountTransaction) -> None:
    """Undo all that fell due after the present time, which the clock has just returned to."""
    state = account.state
    now = account.transaction.now
    was_beyond_emergency = state.is_beyond_emergency
    for entry in account.ledger.mark_refunded_after(now):
        amount = state.worth(-entry.amount, entry.unit) or ZERO
        account.post("refund", amount, entry.start, entry.end, note=f"of entry {entry.id}")
        state.accrued = max(state.accrued - amount, ZERO)
        if entry.details.debt:
            state.debts[entry.details.debt].amount += amount
    early = _steps(account).ending_after(now + _KEPT_SECONDS)
    for step in reversed(early):
        _undo(account, step)
    _steps(account).remove(step.id for step in early)
    state.seen = now
    state.opened_at = min(state.opened_at or now, now)
    state.pauses = [
        (min(start, now), end if end == FOREVER else min(end, now)) for start, end in state.pauses
    ]
    state.review_after_refund(was_beyond_emergency=was_beyond_emergency)


def _undo(account: AccountTransaction, entry: Entry[Step]) -> None:
    state = account.state
    step = entry.value
    for number, arrears in step.arrears.items():
        state.debts[number].arrears = min(arrears, state.debts[number].amount)
    if step.order is None or step.reverse is None:
        return
    if amount := state.worth(step.added, step.reverse.unit):
        account.post("refund", -amount, note=f"of order {entry.id}, which was not yet due")
    changes.apply_change(account, step.reverse, account.now)
    changes.pending_changes(account).put(Entry(entry.id, entry.start, FOREVER, step.order))


def _steps(account: AccountTransaction) -> Entries[Step]:
    return account.entries("steps", Step)
