"""A prepayment account passes to a new tenant or supplier. Only ledger entries change amounts."""

from sedaemon.clusters.dated import FOREVER
from sedaemon.clusters.prepayment import AccountTransaction, charges
from sedaemon.clusters.prepayment.account import ZERO, Debt
from sedaemon.clusters.prepayment.ledger import LedgerEntry

_ALL = -1


def reset_credit(books: AccountTransaction, time: int, by: str, *, with_debts: bool) -> None:
    """What was there at `time` is taken out. What has been paid or used since stays."""
    account = books.account
    # Consumption from before the change that is priced, or read, later is not the successor's.
    charges.settle(books, ZERO, by, before=time)
    later = [(max(start, time), end) for start, end in account.pauses if end > time]
    account.pauses = [(0, time), *later]
    kept = [line for line in _since(books, time) if not (with_debts and line.kind == "debt")]
    closing = account.balance - sum((line.amount for line in kept), ZERO)
    account.emergency = "unused"
    account.accrued = ZERO
    books.post("adjustment", -closing, time - 1, time, by=by, note="the former account's balance")


def reset_debts(books: AccountTransaction, time: int, by: str) -> None:
    account = books.account
    is_late = books.now - time > 60
    for number, debt in sorted(account.debts.items()):
        if is_late and debt.start >= time:
            continue
        if debt.amount:
            note = f"debt {number} was closed with {books.words(debt.amount)} outstanding"
            books.post("adjustment", ZERO, by=by, note=note, debt=number, outstanding=debt.amount)
        account.debts[number] = Debt(start=time)
    account.recovered = 0, ZERO


def reset_panel(books: AccountTransaction) -> None:
    panel = books.panel
    panel.display_warning = ZERO
    panel.token_carrier_id = ""
    panel.code_faults = 0


def restart_total(books: AccountTransaction, time: int) -> None:
    """Total Credit Added starts again at every change, whatever its bits (D.7.2.2.1.10)."""
    top_ups = (line.amount for line in _since(books, time) if line.kind == "top_up")
    books.account.total_added = sum(top_ups, ZERO)


def refund_standing_charges(books: AccountTransaction, time: int, by: str) -> None:
    """A change is often at midnight, when the day's charge may have come a moment before it."""
    lines = _since(books, time)
    refunded = {line.details.note for line in lines if line.kind == "refund"}
    for line in lines:
        is_charge = line.kind == "standing_charge" and f"of entry {line.id}" not in refunded
        if is_charge and books.supplier.standing_charge(line.start or time) is None:
            books.post(
                "refund", -line.amount, line.start, line.end, by=by, note=f"of entry {line.id}"
            )


def _since(books: AccountTransaction, time: int) -> list[LedgerEntry]:
    """The entries that are for that time or later."""
    made = books.ledger.newest(None, time, FOREVER, _ALL)
    return [line for line in made if line.start is None or line.start >= time]
