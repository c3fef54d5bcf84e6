"""The Prepayment server's attributes (SE 1.2a D.7.2.2). What does not apply is unsupported."""

import math
from collections.abc import Mapping
from typing import Any

from sedaemon import currency
from sedaemon.clusters.dated import FOREVER
from sedaemon.clusters.metering.meter import WAYS
from sedaemon.clusters.metering.periods import Span, start_of
from sedaemon.clusters.prepayment import charges, disconnection, records
from sedaemon.clusters.prepayment.account import ZERO
from sedaemon.clusters.prepayment.account_transaction import AccountTransaction
from sedaemon.clusters.prepayment.records import UNSIGNED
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


def attributes(books: AccountTransaction) -> dict[str, Any]:
    account = books.account
    rules = books.account.rules
    panel = books.panel
    now = books.now
    spared = disconnection.shelter(books)
    last = books.ledger.last()
    present = disconnection.conditions(books, spared)
    alarms = panel.code_faults | sum(bit for code, bit in _STATUS_BITS.items() if code in present)
    if CreditStatus.EMERGENCY_CREDIT_AVAILABLE in account.status:
        alarms |= Alarm.EMERGENCY_CREDIT_AVAILABLE
    minutes_left = 0
    upcoming = spared.friendly
    if spared.friendly and spared.is_friendly:
        end = spared.friendly.end
        minutes_left = min(math.ceil((end - now) / 60), 0xFFFE)
        upcoming = next(
            books.supplier.friendly_times(end + 1, end + disconnection.FRIENDLY_HORIZON), None
        )
    facts = Control.CONTACTOR_FITTED * books.meter.supply.switchable
    values = {
        "payment_control_configuration": (
            rules.control | facts | Control.ACCOUNT_BASE * (not account.in_money)
        ),
        "credit_remaining": books.to_wire(account.credit),
        "emergency_credit_remaining": books.to_wire(account.emergency_remaining),
        "credit_status": account.status,
        "credit_remaining_time_stamp": last.at if last else account.opened_at,
        "emergency_credit_limit": books.to_wire(rules.emergency_limit, UNSIGNED),
        "emergency_credit_threshold": books.to_wire(rules.emergency_threshold, UNSIGNED),
        "total_credit_added": books.to_wire(account.total_added, _UNSIGNED_48),
        "max_credit_limit": books.to_wire(rules.max_credit, UNSIGNED),
        "max_credit_per_top_up": books.to_wire(rules.max_top_up, UNSIGNED),
        "friendly_credit_warning": int(books.settings.friendly_warning.total_seconds()) // 60,
        "low_credit_warning": books.to_wire(rules.low_credit, UNSIGNED),
        "ihd_low_credit_warning": books.to_wire(panel.display_warning, UNSIGNED),
        "interrupt_suspend_time": int(books.settings.grace.total_seconds()) // 60,
        "remaining_friendly_credit_time": minutes_left,
        "next_friendly_credit_period": upcoming.start if upcoming else None,
        "cut_off_value": books.to_wire(rules.cut_off),
        "token_carrier_id": panel.token_carrier_id.encode("latin-1"),
        "prepayment_alarm_status": alarms,
        **panel.masks,
        **_top_ups(books),
    }
    return values | _debts(books) | _costs(books) if account.in_money else values


def write(books: AccountTransaction, values: Mapping[str, Any]) -> None:
    panel = books.panel
    for name, value in values.items():
        if name in panel.masks:
            panel.masks[name] = int(value)
        elif name == "token_carrier_id":
            panel.token_carrier_id = value.decode("latin-1")
        elif name == "prepayment_alarm_status":
            # The other bits say what is so, and cannot be cleared.
            panel.code_faults &= int(value)
        else:
            panel.display_warning = books.from_wire(value)


def _top_ups(books: AccountTransaction) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for n, line in enumerate(books.ledger.newest("top_up", 0, FOREVER, _TOP_UPS), 1):
        values[f"top_up_date_time{n}"] = line.at
        values[f"top_up_amount{n}"] = books.to_wire(books.account.worth(line.amount, line.unit))
        values[f"originating_device{n}"] = line.details.source
        values[f"top_up_code{n}"] = records.masked_code(line)
    return values


def _debts(books: AccountTransaction) -> dict[str, Any]:
    account = books.account
    values: dict[str, Any] = {
        "accumulated_debt": books.to_wire(account.owed),
        "overall_debt_cap": books.to_wire(account.rules.debt_cap),
    }
    for n, debt in account.debts.items():
        values[f"debt_label{n}"] = debt.label.encode()
        values[f"debt_amount{n}"] = books.to_wire(debt.amount, UNSIGNED)
        values[f"debt_recovery_method{n}"] = debt.method
        values[f"debt_recovery_start_time{n}"] = debt.start
        values[f"debt_recovery_collection_time{n}"] = debt.minute
        values[f"debt_recovery_frequency{n}"] = debt.frequency
        values[f"debt_recovery_amount{n}"] = books.to_wire(debt.instalment, UNSIGNED)
        values[f"debt_recovery_top_up_percentage{n}"] = debt.share
    return values


def _costs(books: AccountTransaction) -> dict[str, Any]:
    """Of the periods since the account was opened. The wire has no negative cost."""
    account = books.account
    zone = books.config.zone
    meter = books.meter.meter(books.work)
    scale = books.meter.scale(meter)
    unpriced = charges.waiting(books)
    values: dict[str, Any] = {
        "historical_cost_consumption_formatting": 9 << 4 | _COST_DIGITS,
        "consumption_unit_of_measurement": scale.unit if scale else None,
        "currency_scaling_factor": CurrencyScalingFactor.ONE - _COST_DIGITS,
        "currency": currency.to_number(account.unit),
        "historical_freeze_time": 0,
    }
    for way in WAYS[: 1 + books.settings.pay_export]:
        costs = charges.daily_costs(books, way)
        register = meter.registers.get(way)
        for span, names in _PERIODS.items():
            for ago, name in enumerate(names):
                start, end = (start_of(span, books.now, zone, n - ago) for n in (0, 1))
                if account.opened_at is None or end <= account.opened_at:
                    break
                is_read = register is not None and register.last.at >= (end if ago else start)
                is_known = is_read and not any(
                    each.direction == way and each.start < end and each.end >= start
                    for each in unpriced
                )
                cost = sum((cost for day, cost in costs.items() if start <= day < end), ZERO)
                count = max(round(cost.scaleb(_COST_DIGITS)), 0)
                fits = is_known and count < _UNSIGNED_48
                values[f"{name}_cost_consumption_{way}"] = count if fits else None
    return values
