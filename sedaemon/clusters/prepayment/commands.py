"""Turns a controller's Prepayment commands into changes of the account (SE 1.2a D.7.2.3).

Each command has its effect once, however often it is sent.
"""

from decimal import Decimal
from typing import Any

from pydantic import BaseModel, Field

from sedaemon.clusters.amounts import label_octets, label_text
from sedaemon.clusters.prepayment import changes
from sedaemon.clusters.prepayment.account import CONTROL_BITS
from sedaemon.clusters.prepayment.account_transaction import AccountTransaction
from sedaemon.clusters.prepayment.changes import AccountChange
from sedaemon.clusters.prepayment.records import UNSIGNED
from sedaemon.clusters.prepayment.stored import account_value
from sedaemon.store import StoredValue
from sedaemon.zcl import prepayment as wire
from sedaemon.zcl.foundation import Status
from sedaemon.zcl.prepayment import PaymentControlConfiguration as Control
from sedaemon.zcl.types import CANCEL, NOW

DatedCommand = (
    wire.EmergencyCreditSetup
    | wire.CreditAdjustment
    | wire.ChangePaymentMode
    | wire.SetMaximumCreditLimit
    | wire.SetOverallDebtCap
)
ControlCommand = DatedCommand | wire.ChangeDebt | wire.SetLowCreditWarningLevel

_MINUTES_A_DAY = 1440
# In hundredths of a percent.
_WHOLE_SHARE = 10_000


class LastIssuerEventIds(BaseModel):
    """The last Issuer Event ID of each sender, for each kind of command."""

    ids: dict[str, int] = Field(default_factory=dict)


# The newest command that an account has taken, by sender and kind.
_LAST_EVENT_IDS: StoredValue[LastIssuerEventIds] = account_value(
    "events", LastIssuerEventIds, default=LastIssuerEventIds()
)


def apply_command(
    account: AccountTransaction, command: ControlCommand, sender: str, by: str
) -> Status:
    """Apply, schedule or cancel what a command asks for, and return its status."""
    if isinstance(command, wire.ChangeDebt | wire.SetOverallDebtCap) and not account.state.in_money:
        return Status.UNSUP_CLUSTER_COMMAND
    if isinstance(command, wire.SetLowCreditWarningLevel):
        level = account.from_wire(command.low_credit_warning_level)
        change = AccountChange(by=by, unit=account.state.unit, limits={"low_credit": level})
        changes.submit_change(account, change, NOW)
        return Status.SUCCESS
    if not isinstance(command, wire.ChangeDebt) and _start(command) == CANCEL:
        entries = changes.pending_changes(account)
        cancelled = [e.id for e in entries.newest() if e.value.command == _identity(command)]
        entries.remove(cancelled)
        return Status.SUCCESS if cancelled else Status.NOT_FOUND
    status = _apply_once(account, command, sender, by)
    if status is not Status.SUCCESS and isinstance(command, wire.CreditAdjustment):
        account.raise_alarm(wire.AlarmCode.CREDIT_ADJUSTMENT_FAIL)
    elif status is not Status.SUCCESS and isinstance(command, wire.ChangeDebt):
        account.raise_alarm(wire.AlarmCode.DEBT_ADJUSTMENT_FAIL)
    return status


def mode_response(account: AccountTransaction) -> wire.ChangePaymentModeResponse:
    """Return the Change Payment Mode Response for the account as it is (D.7.2.4.3)."""
    rules = account.state.rules
    calendar = account.tariff_source.friendly_calendar()
    amounts = (
        account.to_wire(a, UNSIGNED) for a in (rules.emergency_limit, rules.emergency_threshold)
    )
    limit, threshold = (UNSIGNED if amount is None else amount for amount in amounts)
    friendly = wire.FriendlyCredit(calendar is not None)
    return wire.ChangePaymentModeResponse(friendly, calendar or UNSIGNED, limit, threshold)


def _apply_once(
    account: AccountTransaction, command: DatedCommand | wire.ChangeDebt, sender: str, by: str
) -> Status:
    """Apply a new command. A repeat succeeds and does nothing, and an older one is refused.

    The refusal lets its sender know that it had no effect.
    """
    newest = account.get(_LAST_EVENT_IDS)
    key = f"{sender}/{command.name}"
    if isinstance(command, wire.ChangeDebt):
        key += f"/{command.debt_amount_type >> 1}"
    last = newest.ids.get(key, -1)
    if command.issuer_event_id == last:
        return Status.SUCCESS
    if command.issuer_event_id < last or not _is_valid(account, command):
        return Status.INVALID_VALUE
    if isinstance(command, wire.ChangeDebt):
        _change_debt(account, command, by)
    else:
        try:
            _submit(account, command, by)
        except changes.NoRoomError:
            return Status.INSUFFICIENT_SPACE
    newest.ids[key] = command.issuer_event_id
    account.put(_LAST_EVENT_IDS, newest)
    return Status.SUCCESS


def _is_valid(account: AccountTransaction, command: DatedCommand | wire.ChangeDebt) -> bool:
    match command:
        case wire.ChangeDebt(debt_amount_type=kind):
            return (
                kind <= wire.DebtAmountType.TYPE_3_INCREMENTAL
                and (kind.incremental or (command.debt_amount or 0) >= 0)
                and (command.debt_recovery_method or 0) <= wire.DebtRecoveryMethod.CATCH_UP_BASED
                and (command.debt_recovery_frequency or 0) <= wire.DebtRecoveryFrequency.PER_QUARTER
                and (command.debt_recovery_collection_time or 0) <= _MINUTES_A_DAY
                and (command.debt_recovery_amount or 0) >= 0
                and (command.debt_recovery_balance_percentage or 0) <= _WHOLE_SHARE
            )
        case wire.CreditAdjustment():
            return command.credit_adjustment_type <= wire.CreditAdjustmentType.ABSOLUTE
        case wire.ChangePaymentMode(proposed_payment_control_configuration=control):
            # The credit modes of Table D-130 have Account Base set, whatever the account counts.
            wants_money = Control.ACCOUNT_BASE not in control
            return (
                Control.PREPAYMENT_ENABLED not in control or wants_money == account.state.in_money
            )
        case wire.SetOverallDebtCap():
            return command.overall_debt_cap >= -1
        case wire.EmergencyCreditSetup():
            return UNSIGNED not in (
                command.emergency_credit_limit,
                command.emergency_credit_threshold,
            )
    return True


def _submit(account: AccountTransaction, command: DatedCommand, by: str) -> None:
    change = AccountChange(by=by, unit=account.state.unit, command=_identity(command))
    start = _start(command)
    counts: dict[str, int | None] = {}
    match command:
        case wire.CreditAdjustment():
            is_absolute = command.credit_adjustment_type is wire.CreditAdjustmentType.ABSOLUTE
            amount = account.from_wire(command.credit_adjustment_value)
            change.adjustment = "set" if is_absolute else "add", amount
        case wire.EmergencyCreditSetup():
            counts["emergency_limit"] = command.emergency_credit_limit
            counts["emergency_threshold"] = command.emergency_credit_threshold
        case wire.ChangePaymentMode(proposed_payment_control_configuration=control):
            change.switches = {name: bit in control for name, bit in CONTROL_BITS.items()}
            if command.cut_off_value is not None:
                counts["cut_off"] = command.cut_off_value
        case wire.SetMaximumCreditLimit():
            counts["max_credit"] = command.maximum_credit_level
            counts["max_top_up"] = command.maximum_credit_per_top_up
        case wire.SetOverallDebtCap(overall_debt_cap=cap):
            counts["debt_cap"] = None if cap == -1 else cap
    change.limits = {name: _amount(account, count) for name, count in counts.items()}
    if not change.adjustment:
        # Newer settings replace the older ones that would have come into force after them.
        entries = changes.pending_changes(account)
        entries.remove(
            each.id
            for each in entries.newest()
            if each.start >= start and each.value.command and each.value.command[0] == command.name
        )
    changes.submit_change(account, change, start)


def _change_debt(account: AccountTransaction, command: wire.ChangeDebt, by: str) -> None:
    kind = command.debt_amount_type
    label = command.debt_label
    amount = _amount(account, command.debt_amount)
    start = command.debt_recovery_start_time
    changes.change_debt(
        account,
        kind.debt_type + 1,
        by,
        add=amount if kind.incremental else None,
        amount=None if kind.incremental else amount,
        label=None if label is None else label_text(label_octets(label_text(label))),
        method=command.debt_recovery_method,
        start=account.now if start == NOW else start,
        minute=command.debt_recovery_collection_time,
        frequency=command.debt_recovery_frequency,
        instalment=_amount(account, command.debt_recovery_amount),
        share=command.debt_recovery_balance_percentage,
    )


def _amount(account: AccountTransaction, count: int | None) -> Decimal | None:
    return None if count is None else account.from_wire(count)


def _start(command: Any) -> int:
    return int(
        getattr(command, "start_time", NOW) or getattr(command, "implementation_date_time", NOW)
    )


def _identity(command: DatedCommand) -> tuple[str, int | None, int]:
    return command.name, getattr(command, "provider_id", None), command.issuer_event_id
