"""Resets a prepayment account at a change of tenancy or supplier (SE 1.2a Table D-164).

Amounts change only through ledger entries.
"""

from sedaemon.clusters.dated import FOREVER
from sedaemon.clusters.prepayment import charges, records
from sedaemon.clusters.prepayment.account import ZERO, Debt
from sedaemon.clusters.prepayment.account_transaction import AccountTransaction
from sedaemon.clusters.prepayment.ledger import LedgerEntry
from sedaemon.zcl.device_management import ChangeControl
from sedaemon.zcl.snapshot import SnapshotCause

_ALL = -1


def reset_account(
    account: AccountTransaction, control: ChangeControl, time: int, cause: SnapshotCause, by: str
) -> None:
    """Carry out the control bits that concern the account, for a change at `time`."""
    clears_all = ChangeControl.CLEAR_PREPAYMENT_DATA in control
    clears_debts = clears_all or ChangeControl.RESET_DEBIT_REGISTER in control
    if ChangeControl.PRE_SNAPSHOTS in control:
        records.take_snapshot(account, cause, at=time)
    if control & (ChangeControl.CLEAR_TARIFF_PLAN | ChangeControl.CLEAR_STANDING_CHARGE):
        _refund_standing_charges(account, time, by)
    if clears_all or ChangeControl.RESET_CREDIT_REGISTER in control:
        _reset_credit(account, time, by, with_debts=clears_debts)
    if clears_debts:
        _reset_debts(account, time, by)
    if clears_all:
        _reset_display_state(account)
    _restart_total(account, time)
    if ChangeControl.POST_SNAPSHOTS in control:
        records.take_snapshot(account, cause, at=max(account.transaction.now, time + 1))


def _reset_credit(account: AccountTransaction, time: int, by: str, *, with_debts: bool) -> None:
    """Take out the credit that was there at `time`. What has been paid or used since stays."""
    state = account.state
    # Consumption from before the change that is priced, or read, later is not the successor's.
    charges.settle_unpriced(account, ZERO, by, before=time)
    later = [(max(start, time), end) for start, end in state.pauses if end > time]
    state.pauses = [(0, time), *later]
    kept = [entry for entry in _since(account, time) if not (with_debts and entry.kind == "debt")]
    closing = state.balance - sum((entry.amount for entry in kept), ZERO)
    state.emergency = "unused"
    state.accrued = ZERO
    account.post("adjustment", -closing, time - 1, time, by=by, note="the former account's balance")


def _reset_debts(account: AccountTransaction, time: int, by: str) -> None:
    """Close the debts. A change that is carried out late spares those begun since `time`."""
    state = account.state
    is_late = account.now - time > 60
    for number, debt in sorted(state.debts.items()):
        if is_late and debt.start >= time:
            continue
        if debt.amount:
            note = f"debt {number} was closed with {account.format_amount(debt.amount)} outstanding"
            account.post("adjustment", ZERO, by=by, note=note, debt=number, outstanding=debt.amount)
        state.debts[number] = Debt(start=time)
    state.recovered = 0, ZERO


def _reset_display_state(account: AccountTransaction) -> None:
    display_state = account.display_state
    display_state.display_warning = ZERO
    display_state.token_carrier_id = ""
    display_state.code_faults = 0


def _restart_total(account: AccountTransaction, time: int) -> None:
    """Restart Total Credit Added, as every change does, whatever its bits (D.7.2.2.1.10)."""
    top_ups = (entry.amount for entry in _since(account, time) if entry.kind == "top_up")
    account.state.total_added = sum(top_ups, ZERO)


def _refund_standing_charges(account: AccountTransaction, time: int, by: str) -> None:
    """Refund the standing charges that the change has ended.

    A change is often at midnight, when the day's charge may have come a moment before it.
    """
    entries = _since(account, time)
    refunded = {entry.details.note for entry in entries if entry.kind == "refund"}
    for entry in entries:
        is_charge = entry.kind == "standing_charge" and f"of entry {entry.id}" not in refunded
        if is_charge and account.tariff_source.standing_charge(entry.start or time) is None:
            account.post(
                "refund", -entry.amount, entry.start, entry.end, by=by, note=f"of entry {entry.id}"
            )


def _since(account: AccountTransaction, time: int) -> list[LedgerEntry]:
    """Return the entries that are for that time or later."""
    made = account.ledger.newest(None, time, FOREVER, _ALL)
    return [entry for entry in made if entry.start is None or entry.start >= time]
