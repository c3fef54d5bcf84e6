"""Which attributes a device is shown after a change of tenancy (SE 1.2a Table D-164).

An attribute is hidden unless a rule here names it. Each rule says when a value of that name cannot
hold anything of the former tenant's. The first rule that matches a name decides.
"""

import functools
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any
from zoneinfo import ZoneInfo

from sedaemon.clusters.device_management.tenancy import LONGEST_PERIOD, HiddenBefore
from sedaemon.clusters.metering import Span, start_of
from sedaemon.clusters.periods import DAY
from sedaemon.zcl import basic, metering, prepayment, price
from sedaemon.zcl.cluster import ClusterDefinition

_PERIOD = r"(current|previous)_(day|week|month|year)(\d*)_.*"
_SPANS: dict[str, Span] = {"day": "day", "week": "week", "month": "month", "year": "month"}
_WAY = "(delivered|received)"


@dataclass(frozen=True)
class Value:
    """An attribute that is to be judged, and what is known about it."""

    # Its name, as the pattern of its rule matched it.
    name: re.Match[str]
    # When it was true: now, or when a meter reported it to its mirror.
    time: int
    # When the meter had last been read by then.
    read_at: int
    # All of the cluster's attributes.
    others: Mapping[str, Any]
    hidden_before: HiddenBefore
    zone: ZoneInfo


_Test = Callable[[Value], bool]


def _always(value: Value) -> bool:
    return True


def _measured_since(value: Value) -> bool:
    return value.time >= value.hidden_before.history


def _stated_since(value: Value) -> bool:
    return value.time >= value.hidden_before.transactions


def _measured_at(time_attribute: str) -> _Test:
    """Return a test of another attribute, which dates this one. Its name may refer to groups."""
    return lambda value: _time_in(value, time_attribute) >= value.hidden_before.history


def _transacted_at(time_attribute: str) -> _Test:
    """Return the same test for a top-up, a bill or a payment."""
    return lambda value: _time_in(value, time_attribute) >= value.hidden_before.transactions


def _time_in(value: Value, time_attribute: str) -> int:
    stated = value.others.get(value.name.expand(time_attribute)) or 0
    return min(stated, value.time)


def _period_began_since(value: Value) -> bool:
    which, span, number = value.name.groups()
    ago = 12 if span == "year" else int(number or which == "previous")
    first = value.hidden_before.history
    return not first or start_of(_SPANS[span], value.read_at, value.zone, -ago) >= first


def _older_than(seconds: int) -> _Test:
    """Return a test for a value that is not dated, but reaches back no further than that."""
    return lambda value: (
        not value.hidden_before.history or value.read_at - seconds >= value.hidden_before.history
    )


def _block_period_began_since(value: Value) -> bool:
    return value.read_at >= value.hidden_before.blocks


def _billing_period_began_since(value: Value) -> bool:
    calculated = value.others.get(value.name.expand(r"\1_time_stamp_\2"))
    return min(calculated or value.time, value.time) >= value.hidden_before.bills


_RULES: dict[ClusterDefinition, list[tuple[_Test, str]]] = {
    basic.CLUSTER: [
        (_always, r".*_version|manufacturer_name|model_identifier|date_code|sw_build_id"),
        (_always, r"power_source|physical_environment|device_enabled|alarm_mask"),
        (_always, r"disable_local_config"),
        (_measured_since, r"location_description"),
    ],
    metering.CLUSTER: [
        # The registers are on the meter's face.
        (_always, rf"(current|current_tier\d+|cpp\d)_summation_{_WAY}|reading_snapshot_time"),
        (_always, r"current_(inlet|outlet)_energy_carrier_summation"),
        # How to read the values, and which meter this is.
        (_always, r".*(unit_of_measure|multiplier|divisor|_formatting|_trailing_digit)"),
        (_always, r"metering_device_type|site_id|.*_serial_number|current_meter_id"),
        # Its settings and its condition.
        (_always, r".*(_update|_interval|_integration|_stabilisation|_measurement)_period"),
        (_always, r".*_freeze_time|preset_reading_time|volume_per_report|.*_alarm_mask"),
        (_always, r"max_number_of_periods_delivered|number_of_demand_subintervals"),
        (_always, r"(extended_|supply_)?status|remaining_battery_life.*|hours_in_.*"),
        (_always, r"flow_restriction|demand_limit.*|.*supply_.*state|proposed_change_supply_.*"),
        (_always, r"uncontrolled_flow_threshold|.*_profile_interval_start_time_.*"),
        # These say which price the new tenant pays.
        (_always, r"current_block(_received)?|active_register_tier_.*|operating_tariff_label_.*"),
        (_measured_since, r".*instantaneous_demand|current_demand_delivered|power_factor"),
        (_measured_since, r".*_temperature|current_(inlet|outlet)_energy_carrier_demand"),
        (_measured_since, r"ambient_consumption_indicator|daily_consumption_target"),
        (_measured_since, r"customer_id_number|load_limit_counter"),
        (_measured_at(r"\1_start_time_\2"), rf"(.*_profile_interval)_value_{_WAY}"),
        (_measured_at(r"\1_time"), rf"(current_max_demand_{_WAY}|last_block_switch)(_time)?"),
        (_period_began_since, _PERIOD),
        (_older_than(DAY), r"dft_summation(_received)?"),
        (
            _block_period_began_since,
            r"current_block_period_consumption_.*|.*_block\d+_summation_.*",
        ),
        (_older_than(2 * LONGEST_PERIOD), r"previous_block_period_consumption_delivered"),
        (_billing_period_began_since, rf"(bill_to_date|projected_bill)(?:_time_stamp)?_{_WAY}"),
    ],
    prepayment.CLUSTER: [
        # The supplier's settings, and how to read the values.
        (_always, r"payment_control_configuration|.*_alarm_mask|overall_debt_cap|cut_off_value"),
        (_always, r"emergency_credit_(limit|threshold)|max_credit_.*|low_credit_warning"),
        (_always, r".*friendly_credit_.*|interrupt_suspend_time"),
        (_always, r"historical_.*|consumption_unit_of_measurement|currency.*"),
        # A display needs these to warn of a cut, and a meter reports only what changes.
        (_always, r"credit_status|prepayment_alarm_status"),
        # The account as it stands. A change that resets it has its own bits.
        (_stated_since, r"credit_remaining.*|emergency_credit_remaining|total_credit_added"),
        (_stated_since, r"accumulated_debt|debt_.*|ihd_low_credit_warning|token_carrier_id"),
        (_transacted_at(r"top_up_date_time\1"), r"(?:top_up_[a-z_]+|originating_device)(\d)"),
        (_period_began_since, _PERIOD),
    ],
    price.CLUSTER: [
        # Tariffs are the supplier's, and a change that clears them has its own bits.
        (_always, r".*(price|threshold|block_period|tariff|co2).*|.*tier_block_mode"),
        (_always, r"commodity_type|standing_charge|unit_of_measure|currency|payment_discount.*"),
        (_always, r"conversion_factor.*|calorific_value.*|.*current_billing_period_.*"),
        (_transacted_at(r"\1_start"), r"(.*last_billing_period)_.*"),
        (_transacted_at(r"credit_payment_date\1"), r"credit_payment(?:_date|_ref)?(\d)"),
        (
            _transacted_at("credit_payment_date1"),
            r"credit_payment_(due_date|status|overdue_amount)",
        ),
    ],
}


@functools.cache
def rule_for(cluster: ClusterDefinition, name: str) -> tuple[_Test, re.Match[str]] | None:
    """Return the test that can show an attribute, and the match of its name."""
    for test, pattern in _RULES.get(cluster, ()):
        if match := re.fullmatch(pattern, name):
            return test, match
    return None
