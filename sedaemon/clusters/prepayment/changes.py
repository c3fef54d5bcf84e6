"""Changes to a prepayment account's rules, credit and debts, at once or at a later time.

They come from the operator, or from a controller's commands (SE 1.2a D.7.2.3). Users know a change
that waits for its time as an order.
"""

from decimal import Decimal
from typing import Any, Literal

from pydantic import BaseModel, Field

from sedaemon.clusters.dated import FOREVER, Entries, Entry
from sedaemon.clusters.prepayment import records
from sedaemon.clusters.prepayment.account import CONTROL_BITS, ZERO, Debt, Rules
from sedaemon.clusters.prepayment.account_transaction import AccountTransaction
from sedaemon.errors import InputError
from sedaemon.tariffs.amounts import plain
from sedaemon.zcl.prepayment import AlarmCode, SnapshotCause

MAX_PENDING = 32


class NoRoomError(InputError):
    """Too many changes are waiting for their time."""


class AccountChange(BaseModel):
    """A change of an account's rules or credit, and who asked for it."""

    by: str
    # The unit of the amounts, which a change of currency may overtake.
    unit: str
    switches: dict[str, bool] = Field(default_factory=dict)
    limits: dict[str, Decimal | None] = Field(default_factory=dict)
    adjustment: tuple[Literal["add", "set"], Decimal] | None = None
    note: str | None = None
    # If it came over the air: the command's name, its Provider ID and its Issuer Event ID.
    command: tuple[str, int | None, int] | None = None


def pending_changes(account: AccountTransaction) -> Entries[AccountChange]:
    """Return the changes that wait for their time."""
    return account.entries("orders", AccountChange)


def submit_change(
    account: AccountTransaction, change: AccountChange, start: int, *, is_delayed: bool = False
) -> Entry[AccountChange] | None:
    """Apply a change that is due. Otherwise store it for later, and return its entry.

    One that `is_delayed` waits even if a clock that is behind has given it a time that is past.
    """
    if start <= account.now and not is_delayed:
        apply_change(account, change, account.now)
        return None
    entries = pending_changes(account)
    if len(entries.newest()) >= MAX_PENDING:
        raise NoRoomError(f"{MAX_PENDING} orders are waiting already. Cancel one first.")
    return entries.add(start, FOREVER, change)


def apply_change(account: AccountTransaction, change: AccountChange, time: int) -> None:
    """Adjust the credit and change the rules as of `time`."""
    state = account.state

    def worth(amount: Decimal) -> Decimal:
        converted = state.worth(amount, change.unit)
        return amount if converted is None else converted

    if change.adjustment:
        how = change.adjustment[0]
        amount = worth(change.adjustment[1])
        if how == "set":
            amount = amount - state.balance
            state.accrued = ZERO
        account.post("adjustment", amount, by=change.by, note=change.note)
        state.review()
        account.raise_alarm(AlarmCode.CREDIT_ADJUSTMENT)
        records.take_snapshot(account, SnapshotCause.DEBT_CREDIT_ADDITION)
    limits = {name: limit and worth(limit) for name, limit in change.limits.items()}
    rules = state.rules.model_copy(update=change.switches | limits)
    if rules != state.rules:
        _change_rules(account, rules, change.by, time)


def change_debt(
    account: AccountTransaction, number: int, by: str, add: Decimal | None = None, **fields: Any
) -> None:
    """Change one debt, which never falls below zero. A field that is None stays as it is."""
    debts = account.state.debts
    old = debts.get(number) or Debt(start=account.now)
    debt = old.model_copy(update={k: value for k, value in fields.items() if value is not None})
    debt.amount = plain(max(debt.amount + (add or ZERO), ZERO))
    debt.arrears = min(debt.arrears, debt.amount)
    debts[number] = debt
    text = f"has debt {number} at {account.format_amount(debt.amount)} (changed by {by})."
    account.emit("debt", text, debt=number, amount=f"{debt.amount:f}", by=by)
    account.raise_alarm(AlarmCode.DEBT_ADJUSTMENT)
    if debt.amount != old.amount:
        records.take_snapshot(account, SnapshotCause.DEBT_CREDIT_ADDITION)


def _change_rules(account: AccountTransaction, rules: Rules, by: str, time: int) -> None:
    """Put new rules in force. A change of mode lies between two snapshots (D.7.2.3.7.4)."""
    state = account.state
    changed = [name for name, value in rules if value != getattr(state.rules, name)]
    is_new_mode = not CONTROL_BITS.keys().isdisjoint(changed)
    if is_new_mode:
        _snapshots_of_mode(account)
    state.rules = rules
    state.update_pauses(time, charges=rules.charges)
    state.review()
    if is_new_mode:
        _snapshots_of_mode(account)
        account.raise_alarm(AlarmCode.MODE_CHANGE)
    text = f"has new rules from {by}: {', '.join(changed).replace('_', ' ')}."
    account.emit("rules", text, changed=changed, mode=rules.mode, by=by)


def _snapshots_of_mode(account: AccountTransaction) -> None:
    records.take_snapshot(account, SnapshotCause.CHANGE_OF_METER_MODE)
    if account.trusts_clock:
        account.meter.snapshots.take(account.transaction, SnapshotCause.CHANGE_OF_METER_MODE)
