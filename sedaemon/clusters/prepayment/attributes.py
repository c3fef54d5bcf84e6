"""Works out the Prepayment server's attributes, and applies devices' writes (SE 1.2a D.7.2.2).

An attribute that does not apply to the account is unsupported.
"""

import math
from collections.abc import Mapping
from typing import Any

from sedaemon import currency
from sedaemon.clusters.dated import FOREVER
from sedaemon.clusters.metering import Span, start_of
from sedaemon.clusters.prepayment import charges, disconnection, records
from sedaemon.clusters.prepayment.account import ZERO
from sedaemon.clusters.prepayment.account_transaction import AccountTransaction
from sedaemon.clusters.prepayment.records import UNSIGNED
from sedaemon.clusters.price import DIRECTIONS
from sedaemon.zcl.commodity import DAYS, MONTHS, WEEKS
from sedaemon.zcl.prepayment import AlarmCode, CreditStatus, CurrencyScalingFactor
from sedaemon.zcl.prepayment import PaymentControlConfiguration as Control
from sedaemon.zcl.prepayment import PrepaymentAlarmStatus as Alarm

_TOP_UPS = 5
_UNSIGNED_48 = (1 << 48) - 1
_COST_DIGITS = 5
_PERIODS: dict[Span, Any] = {"day": DAYS, "week": WEEKS, "month": MONTHS}
_STATUS_BITS = {
    AlarmCode.LOW_CREDIT: Alarm.LOW_CREDIT_WARNING,
    AlarmCode.FRIENDLY_CREDIT_IN_USE: Alarm.FRIENDLY_CREDIT_IN_USE,
    AlarmCode.FRIENDLY_CREDIT_PERIOD_END_WARNING: Alarm.FRIENDLY_CREDIT_PERIOD_END_WARNING,
    AlarmCode.DISCONNECTED_DUE_TO_CUT_OFF_VALUE: Alarm.DISCONNECTED_DUE_TO_CREDIT,
}


def attributes(account: AccountTransaction) -> dict[str, Any]:
    """Return the value of every attribute that applies to the account."""
    state = account.state
    rules = account.state.rules
    display_state = account.display_state
    now = account.now
    protection = disconnection.cut_off_protection(account)
    last = account.ledger.last()
    present = disconnection.alarm_conditions(account, protection)
    alarms = display_state.code_faults | sum(
        bit for code, bit in _STATUS_BITS.items() if code in present
    )
    if CreditStatus.EMERGENCY_CREDIT_AVAILABLE in state.status:
        alarms |= Alarm.EMERGENCY_CREDIT_AVAILABLE
    minutes_left = 0
    upcoming = protection.friendly
    if protection.friendly and protection.is_friendly:
        end = protection.friendly.end
        minutes_left = min(math.ceil((end - now) / 60), 0xFFFE)
        upcoming = next(
            account.tariff_source.friendly_times(end + 1, end + disconnection.FRIENDLY_HORIZON),
            None,
        )
    control = rules.control
    if account.meter.supply.switchable:
        control |= Control.CONTACTOR_FITTED
    if not state.in_money:
        control |= Control.ACCOUNT_BASE
    values = {
        "payment_control_configuration": control,
        "credit_remaining": account.to_wire(state.credit),
        "emergency_credit_remaining": account.to_wire(state.emergency_remaining),
        "credit_status": state.status,
        "credit_remaining_time_stamp": last.at if last else state.opened_at,
        "emergency_credit_limit": account.to_wire(rules.emergency_limit, UNSIGNED),
        "emergency_credit_threshold": account.to_wire(rules.emergency_threshold, UNSIGNED),
        "total_credit_added": account.to_wire(state.total_added, _UNSIGNED_48),
        "max_credit_limit": account.to_wire(rules.max_credit, UNSIGNED),
        "max_credit_per_top_up": account.to_wire(rules.max_top_up, UNSIGNED),
        "friendly_credit_warning": int(account.settings.friendly_warning.total_seconds()) // 60,
        "low_credit_warning": account.to_wire(rules.low_credit, UNSIGNED),
        "ihd_low_credit_warning": account.to_wire(display_state.display_warning, UNSIGNED),
        "interrupt_suspend_time": int(account.settings.grace.total_seconds()) // 60,
        "remaining_friendly_credit_time": minutes_left,
        "next_friendly_credit_period": upcoming.start if upcoming else None,
        "cut_off_value": account.to_wire(rules.cut_off),
        "token_carrier_id": display_state.token_carrier_id.encode("latin-1"),
        "prepayment_alarm_status": alarms,
        **display_state.masks,
        **_top_ups(account),
    }
    return values | _debts(account) | _costs(account) if state.in_money else values


def write(account: AccountTransaction, values: Mapping[str, Any]) -> None:
    """Take over the attributes that a device has written."""
    display_state = account.display_state
    for name, value in values.items():
        if name in display_state.masks:
            display_state.masks[name] = int(value)
        elif name == "token_carrier_id":
            display_state.token_carrier_id = value.decode("latin-1")
        elif name == "prepayment_alarm_status":
            # The other bits say what is so, and cannot be cleared.
            display_state.code_faults &= int(value)
        else:
            display_state.display_warning = account.from_wire(value)


def _top_ups(account: AccountTransaction) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for n, entry in enumerate(account.ledger.newest("top_up", 0, FOREVER, _TOP_UPS), 1):
        values[f"top_up_date_time{n}"] = entry.at
        values[f"top_up_amount{n}"] = account.to_wire(account.state.worth(entry.amount, entry.unit))
        values[f"originating_device{n}"] = entry.details.source
        values[f"top_up_code{n}"] = records.masked_code(entry)
    return values


def _debts(account: AccountTransaction) -> dict[str, Any]:
    state = account.state
    values: dict[str, Any] = {
        "accumulated_debt": account.to_wire(state.owed),
        "overall_debt_cap": account.to_wire(state.rules.debt_cap),
    }
    for n, debt in state.debts.items():
        values[f"debt_label{n}"] = debt.label.encode()
        values[f"debt_amount{n}"] = account.to_wire(debt.amount, UNSIGNED)
        values[f"debt_recovery_method{n}"] = debt.method
        values[f"debt_recovery_start_time{n}"] = debt.start
        values[f"debt_recovery_collection_time{n}"] = debt.minute
        values[f"debt_recovery_frequency{n}"] = debt.frequency
        values[f"debt_recovery_amount{n}"] = account.to_wire(debt.instalment, UNSIGNED)
        values[f"debt_recovery_top_up_percentage{n}"] = debt.share
    return values


def _costs(account: AccountTransaction) -> dict[str, Any]:
    """Return the costs of the periods since the account was opened. None is negative.

    The wire has no way to state a negative cost.
    """
    state = account.state
    zone = account.config.zone
    meter = account.meter.meter(account.transaction)
    scale = account.meter.scale(meter)
    unpriced = charges.unpriced_intervals(account)
    values: dict[str, Any] = {
        "historical_cost_consumption_formatting": 9 << 4 | _COST_DIGITS,
        "consumption_unit_of_measurement": scale.unit if scale else None,
        "currency_scaling_factor": CurrencyScalingFactor.ONE - _COST_DIGITS,
        "currency": currency.to_number(state.unit),
        "historical_freeze_time": 0,
    }
    directions = DIRECTIONS if account.settings.pay_export else DIRECTIONS[:1]
    for direction in directions:
        costs = charges.daily_costs(account, direction)
        register = meter.registers.get(direction)
        for span, names in _PERIODS.items():
            for ago, name in enumerate(names):
                start = start_of(span, account.now, zone, -ago)
                end = start_of(span, account.now, zone, 1 - ago)
                if state.opened_at is None or end <= state.opened_at:
                    break
                is_read = register is not None and register.last.at >= (end if ago else start)
                is_known = is_read and not any(
                    each.direction == direction and each.start < end and each.end >= start
                    for each in unpriced
                )
                cost = sum((cost for day, cost in costs.items() if start <= day < end), ZERO)
                count = max(round(cost.scaleb(_COST_DIGITS)), 0)
                fits = is_known and count < _UNSIGNED_48
                values[f"{name}_cost_consumption_{direction}"] = count if fits else None
    return values
