"""Checks and carries out what the operator asks of a prepayment account.

That is to enter a code, to change the credit, the debts or the rules (the account's switches and
limits), to settle consumption that has no price, and to charge a past span again. A change of
credit or rules may wait for a later time, and can be cancelled until then.
"""

from dataclasses import dataclass
from decimal import Decimal
from functools import partial

from sedaemon.clusters.issue_times import TypedTimes
from sedaemon.clusters.periods import Period
from sedaemon.clusters.prepayment import changes, charges, codes, corrections
from sedaemon.clusters.prepayment.account import Debt
from sedaemon.clusters.prepayment.account_transaction import AccountTransaction
from sedaemon.clusters.prepayment.changes import AccountChange
from sedaemon.errors import InputError, SedaemonError
from sedaemon.zcl.prepayment import DebtRecoveryFrequency, DebtRecoveryMethod, OriginatingDevice
from sedaemon.zcl.types import NOW

_OPERATOR = "the operator"


@dataclass(frozen=True)
class StartTime:
    """The time at which a change is to be applied."""

    time: int
    # The time as it was typed, and where that is noted, to read it again if the clock is corrected.
    typed: str | None
    typed_times: TypedTimes


@dataclass(frozen=True)
class DebtTerms:
    """The new terms of a debt. A field that is None stays as it is."""

    amount: Decimal | None
    # It is added to the amount.
    add: Decimal | None
    label: str | None
    instalment: Decimal | None
    frequency: DebtRecoveryFrequency | None
    # The time of the instalments, after local midnight.
    minute: int | None
    catch_up: bool | None
    # The share of each top-up, in hundredths of a percent.
    share: int | None
    start: int | None


def enter_code(account: AccountTransaction, typed: str) -> codes.TopUpOutcome:
    """Redeem a code that was entered on the device that keeps the account."""
    device = OriginatingDevice(account.config.role == "meter")
    return codes.redeem_code(account, typed, codes.TopUpSource("operator", _OPERATOR, device))


def adjust_credit(
    account: AccountTransaction,
    amount: Decimal,
    start: StartTime,
    *,
    is_absolute: bool,
    note: str | None,
) -> None:
    """Add an amount to the credit, or make the credit that amount."""
    change = AccountChange(by=_OPERATOR, unit=account.state.unit, note=note)
    change.adjustment = ("set" if is_absolute else "add", amount)
    _submit(account, change, start)


def change_rules(
    account: AccountTransaction,
    switches: dict[str, bool],
    limits: dict[str, Decimal | None],
    start: StartTime,
) -> None:
    """Change some of the account's `Rules`, by their names."""
    if switches.get("disconnect") and not account.meter.supply.switchable:
        raise InputError(
            f"The {account.commodity} supply cannot be switched. "
            f"If it can, set metering.{account.commodity}.contactor to true."
        )
    change = AccountChange(by=_OPERATOR, unit=account.state.unit, switches=switches, limits=limits)
    _submit(account, change, start)


def cancel_change(account: AccountTransaction, change_id: int) -> None:
    """Drop a change whose time has not come."""
    pending = changes.pending_changes(account)
    if pending.get(change_id) is None:
        raise InputError(f"No order {change_id} is waiting. See `sedaemon prepay rules`.")
    pending.remove([change_id])


def set_debt_terms(account: AccountTransaction, number: int, terms: DebtTerms) -> None:
    """Change what is owed on one debt, or how it is recovered."""
    if not account.state.in_money:
        raise InputError("Debts are money, and this account is kept in units.")
    method = _recovery_method(terms, account.state.debts.get(number) or Debt())
    has_times = terms.frequency is not None or terms.minute is not None
    if method is DebtRecoveryMethod.PERCENTAGE_BASED and has_times:
        raise InputError(
            "A debt that is recovered by a share of top-ups has no times. "
            "Give an instalment to recover it by time."
        )
    changes.change_debt(
        account,
        number,
        _OPERATOR,
        terms.add,
        amount=terms.amount,
        label=terms.label,
        instalment=terms.instalment,
        method=method,
        frequency=terms.frequency,
        minute=terms.minute,
        share=terms.share,
        start=terms.start,
    )


def settle_at_price(account: AccountTransaction, price: Decimal) -> None:
    """Charge the consumption that still has no price, once all that has one is charged."""
    if account.trusts_clock:
        while not charges.charge_newly_priced(account):
            pass
    if not charges.settle_unpriced(account, price, _OPERATOR):
        raise InputError("No consumption is waiting for a price.")


def recharge_span(account: AccountTransaction, span: Period) -> corrections.Recharged:
    """Charge a past span again at the prices that it has today."""
    if not account.state.in_money:
        raise InputError("This account is kept in units, so it has no prices.")
    if not account.trusts_clock:
        raise SedaemonError("The clock is in doubt, so nothing is charged. See `prepay status`.")
    return corrections.charge_again(account, span, _OPERATOR)


def _submit(account: AccountTransaction, change: AccountChange, start: StartTime) -> None:
    """Submit a change. One that waits is dated again if the clock is corrected."""
    transaction = account.transaction
    is_delayed = start.time > max(transaction.now, NOW)
    waiting = changes.submit_change(account, change, start.time, is_delayed=is_delayed)
    if waiting and start.typed:
        transaction.after_commit(
            partial(start.typed_times.note, waiting.id, start.typed, transaction.now)
        )


def _recovery_method(terms: DebtTerms, old: Debt) -> DebtRecoveryMethod:
    if terms.share is not None:
        return DebtRecoveryMethod.PERCENTAGE_BASED
    if terms.catch_up:
        return DebtRecoveryMethod.CATCH_UP_BASED
    becomes_timed = terms.catch_up is False or (terms.instalment is not None and not old.is_timed)
    return DebtRecoveryMethod.TIME_BASED if becomes_timed else old.method
