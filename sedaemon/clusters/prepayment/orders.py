"""Changes of rules, credit and debt, at once or at a time, from the operator or a controller."""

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
    """Too many orders are waiting."""


class AccountChange(BaseModel):
    by: str
    # Of the amounts, which a change of currency may overtake.
    unit: str
    switches: dict[str, bool] = Field(default_factory=dict)
    limits: dict[str, Decimal | None] = Field(default_factory=dict)
    adjustment: tuple[Literal["add", "set"], Decimal] | None = None
    note: str | None = None
    # If it came over the air: the command's name, its Provider ID and its Issuer Event ID.
    command: tuple[str, int | None, int] | None = None


def pending(books: AccountTransaction) -> Entries[AccountChange]:
    return books.entries("orders", AccountChange)


def give(
    books: AccountTransaction, order: AccountChange, start: int, *, is_delayed: bool = False
) -> Entry[AccountChange] | None:
    """Its entry, if it has to wait.

    One that `is_delayed` waits even if a clock that is behind has given it a time that is past.
    """
    if start <= books.now and not is_delayed:
        execute(books, order, books.now)
        return None
    entries = pending(books)
    if len(entries.newest()) >= MAX_PENDING:
        raise NoRoomError(f"{MAX_PENDING} orders are waiting already. Cancel one first.")
    return entries.add(start, FOREVER, order)


def execute(books: AccountTransaction, order: AccountChange, time: int) -> None:
    account = books.account

    def worth(amount: Decimal) -> Decimal:
        converted = account.worth(amount, order.unit)
        return amount if converted is None else converted

    if order.adjustment:
        how = order.adjustment[0]
        amount = worth(order.adjustment[1])
        if how == "set":
            amount = amount - account.balance
            account.accrued = ZERO
        books.post("adjustment", amount, by=order.by, note=order.note)
        account.review()
        books.alarm(AlarmCode.CREDIT_ADJUSTMENT)
        records.take_snapshot(books, SnapshotCause.DEBT_CREDIT_ADDITION)
    limits = {name: limit and worth(limit) for name, limit in order.limits.items()}
    rules = account.rules.model_copy(update=order.switches | limits)
    if rules != account.rules:
        _change_rules(books, rules, order.by, time)


def change_debt(
    books: AccountTransaction, number: int, by: str, add: Decimal | None = None, **fields: Any
) -> None:
    """A field that is None stays as it is. A debt never falls below zero."""
    debts = books.account.debts
    old = debts.get(number) or Debt(start=books.now)
    debt = old.model_copy(update={k: value for k, value in fields.items() if value is not None})
    debt.amount = plain(max(debt.amount + (add or ZERO), ZERO))
    debt.arrears = min(debt.arrears, debt.amount)
    debts[number] = debt
    text = f"has debt {number} at {books.words(debt.amount)} (changed by {by})."
    books.emit("debt", text, debt=number, amount=f"{debt.amount:f}", by=by)
    books.alarm(AlarmCode.DEBT_ADJUSTMENT)
    if debt.amount != old.amount:
        records.take_snapshot(books, SnapshotCause.DEBT_CREDIT_ADDITION)


def _change_rules(books: AccountTransaction, rules: Rules, by: str, time: int) -> None:
    """D.7.2.3.7.4: a change of mode lies between two snapshots."""
    account = books.account
    changed = [name for name, value in rules if value != getattr(account.rules, name)]
    is_new_mode = not CONTROL_BITS.keys().isdisjoint(changed)
    if is_new_mode:
        _snapshots_of_mode(books)
    account.rules = rules
    account.follow_mode(time, charges=rules.charges)
    account.review()
    if is_new_mode:
        _snapshots_of_mode(books)
        books.alarm(AlarmCode.MODE_CHANGE)
    text = f"has new rules from {by}: {', '.join(changed).replace('_', ' ')}."
    books.emit("rules", text, changed=changed, mode=rules.mode, by=by)


def _snapshots_of_mode(books: AccountTransaction) -> None:
    records.take_snapshot(books, SnapshotCause.CHANGE_OF_METER_MODE)
    if books.trusts_clock:
        books.meter.snapshots.take(books.work, SnapshotCause.CHANGE_OF_METER_MODE)
