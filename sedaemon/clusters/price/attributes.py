"""The Price server's attributes (SE 1.2a D.4.2.2). What does not apply is unsupported."""

from decimal import Decimal
from typing import Any

from sedaemon import currency as currencies
from sedaemon.clusters.amounts import scaled, unit_code, unscaled
from sedaemon.clusters.dated import Entry
from sedaemon.clusters.periods import Period
from sedaemon.clusters.price import tariff, timeline, values
from sedaemon.clusters.price.publish_price import running_digits
from sedaemon.clusters.price.server_store import ServerPrices
from sedaemon.clusters.price.tariff import Tariff
from sedaemon.clusters.price.values import DIRECTIONS, Direction
from sedaemon.zcl import price as wire

_PAYMENTS = 5
_TIERS_WITH_BLOCKS = 15
_LARGEST_SIGNED = 0x7FFFFFFF


def attributes(store: ServerPrices) -> dict[str, Any]:
    """Return the values of the attributes that apply now, by name."""
    rate = timeline.rate_at(store, "delivered", store.now)
    found: dict[str, Any] = {
        "commodity_type": values.COMMODITY_TYPES[store.commodity],
        "unit_of_measure": unit_code(rate.unit if rate else store.unit(store.now, "delivered")),
        "currency": currencies.to_number(rate.currency if rate else store.currency(store.now)),
        "price_trailing_digit": store.digits() << 4,
        "standing_charge": None,
    }
    # Prices are read with the trailing digits of Publish Price (D.4.2.2.5.1).
    digits = running_digits(store)
    for direction in DIRECTIONS:
        held = store.tariffs(direction).at(store.now)
        own = _billing(store, direction) | _co2(store, direction)
        own |= _tariff(held, store.now, digits) if held else {}
        found |= own if direction == "delivered" else _as_received(own)
    return found | _gas(store) | _peaks(store, digits) | _payments(store)


def _as_received(own: dict[str, Any]) -> dict[str, Any]:
    """Return values under the names of the received sets, which have fewer attributes."""
    named = {f"{side}_{name}": value for name, value in own.items() for side in ("received", "rx")}
    return {name: value for name, value in named.items() if name in wire.CLUSTER.server_attributes}


def _tariff(entry: Entry[Tariff], now: int, digits: int) -> dict[str, Any]:
    held = entry.value
    plan = entry.value.plan
    found: dict[str, Any] = {
        "tariff_label": plan.name.encode(),
        "number_of_price_tiers_in_use": held.tiers_in_use,
        "number_of_block_thresholds_in_use": held.thresholds_in_use,
        "tier_block_mode": plan.tier_block_mode,
        # A device may take either that command's digits or the attribute's (D.4.2.2.4.2).
        "standing_charge": held.wire_standing_charge() if digits == held.digits else None,
    }
    for tier, rate in enumerate(plan.rates[: held.tiers_in_use], 1):
        found[f"tier{tier}_price_label"] = rate.name.encode()
    for (tier, block), price in plan.price_matrix.items():
        name = (
            f"tier{tier}_block{block}_price" if held.tiers_in_use else f"no_tier_block{block}_price"
        )
        name = f"price_tier{tier}" if tier > _TIERS_WITH_BLOCKS else name
        found[name] = _amount(price, digits)
    if period := tariff.block_period(entry, now):
        found |= _blocks(entry, period)
    return found


def _blocks(entry: Entry[Tariff], period: Period) -> dict[str, Any]:
    plan = entry.value.plan
    found: dict[str, Any] = {
        "start_of_block_period": period.start,
        # Minutes are what a device assumes that knows no duration type (D.4.2.2.3.5).
        "block_period_duration": _minutes(period),
        "block_period_duration_type": values.duration_type(
            wire.DurationTimebase.MINUTES, period.start
        ),
        "tariff_resolution_period": wire.TariffResolutionPeriod.BLOCK_PERIOD,
        "threshold_multiplier": 1,
        "threshold_divisor": plan.threshold_divisor,
    }
    sets = {"": 1} if plan.shares_thresholds else {f"tier{tier}_": tier for tier in plan.tiers}
    found |= {f"tier{n}_block_threshold_count": 0 for n in range(1, _TIERS_WITH_BLOCKS + 1)}
    for prefix, tier in sets.items():
        limits = entry.value.wire_thresholds(tier)
        found[f"{prefix}block_threshold_count"] = len(limits)
        found |= {f"{prefix}block{n}_threshold": limit for n, limit in enumerate(limits, 1)}
    return found


def _billing(store: ServerPrices, direction: Direction) -> dict[str, Any]:
    found: dict[str, Any] = {}
    last = None
    if current := store.billing_period(store.now, direction):
        found["current_billing_period_start"] = current.start
        found["current_billing_period_duration"] = _minutes(current)
        last = store.billing_period(current.start - 1, direction)
    for bill in store.notices("bill", direction).ending_after(0)[-1:]:
        if last is None or bill.end > last.start:
            last = Period(bill.start, bill.end)
            command = bill.value.command
            amount = unscaled(command.consolidated_bill, command.trailing_digits)
            found["last_billing_period_consolidated_bill"] = _amount(amount, store.digits())
    if last:
        found["last_billing_period_start"] = last.start
        found["last_billing_period_duration"] = _minutes(last)
    return found


def _co2(store: ServerPrices, direction: Direction) -> dict[str, Any]:
    if not (held := store.notices("co2", direction).at(store.now)):
        return {}
    command = held.value.command
    return {
        "co2": command.co2_value,
        "co2_unit": command.co2_value_unit,
        "co2_trailing_digit": command.co2_value_trailing_digit,
    }


def _gas(store: ServerPrices) -> dict[str, Any]:
    """Return the gas attributes, which have the names of their commands' fields."""
    held = (store.notices(kind).at(store.now) for kind in ("conversion_factor", "calorific_value"))
    fields = (field for entry in held if entry for field in entry.value.command.present_fields())
    return {name: value for name, _, value in fields if name in wire.CLUSTER.server_attributes}


def _peaks(store: ServerPrices, digits: int) -> dict[str, Any]:
    """Return each level's price in the critical peak that is running or next."""
    return {
        f"{event.command.cpp_price_tier.name.lower()}_price": _amount(event.price, digits)
        for entry in reversed(store.notices("critical_peak").ending_after(store.now))
        if (event := entry.value).price is not None
    }


def _payments(store: ServerPrices) -> dict[str, Any]:
    found: dict[str, Any] = {}
    held = (store.payment(entry.value) for entry in store.notices("payment").ending_after(0))
    for number, payment in enumerate(reversed(list(filter(None, held))[-_PAYMENTS:]), 1):
        found[f"credit_payment{number}"] = payment.credit_payment
        found[f"credit_payment_date{number}"] = payment.credit_payment_date
        found[f"credit_payment_ref{number}"] = payment.credit_payment_ref
        if number == 1:
            overdue = payment.credit_payment_overdue_amount
            found["credit_payment_due_date"] = payment.credit_payment_due_date
            found["credit_payment_status"] = payment.credit_payment_status
            found["credit_payment_overdue_amount"] = overdue if overdue <= _LARGEST_SIGNED else None
    return found


def _amount(amount: Decimal, digits: int) -> int | None:
    value = scaled(amount, digits)
    return value if value < values.NOT_USED else None


def _minutes(period: Period) -> int:
    return min((period.end - period.start + 59) // 60, wire.BLOCK_PERIOD_UNTIL_CHANGED)
