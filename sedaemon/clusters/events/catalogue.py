"""Maps the daemon's own events to the event ids of the Events cluster (SE 1.2a Table D-174).

Received and rejected commands are mapped too, and event ids to alarm codes. It also has the default
configuration of each event, which says where it is logged and pushed.
"""

from collections.abc import Mapping
from typing import Any

from sedaemon.events import Event
from sedaemon.zcl import calendar, device_management, messaging, metering, prepayment, price
from sedaemon.zcl import tunneling as tunnels
from sedaemon.zcl.command import Command
from sedaemon.zcl.device_management import EventConfiguration
from sedaemon.zcl.event_ids import EVENT_NAMES
from sedaemon.zcl.foundation import Status
from sedaemon.zcl.snapshot import SnapshotCause

EVENT_IDS = {name: event_id for event_id, name in EVENT_NAMES.items()}
_BY_LETTERS = {name.replace("_", ""): name for name in EVENT_IDS}
_OTA_CLUSTER = 0x0019
_NO_REFUSAL = (Status.SUCCESS, Status.NOT_FOUND, Status.NOTIFICATION_PENDING)
# Table D-174
_GROUPS = {
    0x01: price.CLUSTER.id,
    0x02: metering.CLUSTER.id,
    0x03: messaging.CLUSTER.id,
    0x04: prepayment.CLUSTER.id,
    0x05: calendar.CLUSTER.id,
    0x06: device_management.CLUSTER.id,
    0x07: tunnels.CLUSTER.id,
    0x08: _OTA_CLUSTER,
}
ALARM_CODES: dict[int, Any] = {
    metering.CLUSTER.id: metering.AlarmCode,
    prepayment.CLUSTER.id: prepayment.AlarmCode,
}
_RENAMED = {
    "power_failure": "supply_status",
    "power_quality": "supply_quality",
    "RequestNewPasswordResponse": "ChangePassword",
    "DisplayProtectedMessage": "DisplayMessage",
}
_BY_KIND = {
    "calendar.received": "calendar_change_passive_updated",
    "device.key_failed": "error_certificate",
    "device.refused": "comms_using_unauthenticated_component",
    "log.cleared": "event_log_cleared",
    "manage.history_cleared": "load_profile_cleared",
    "message.cancelled": "display_message_cancelled",
    "message.confirmation_sent": "message_confirmation_sent",
    "message.received": "display_message_actioned",
    "meter.doubted": "measurement_system_error",
    "meter.fast_poll": "fast_polling_start",
    "meter.unavailable": "communication_error_han",
    "mirror.obtained": "configure_mirror_success",
    "mirror.refused": "configure_mirror_failure",
    "network.joined": "communication_ok_han",
    "network.lost": "communication_error_han",
    "network.recovered": "communication_ok_han",
    "ota.ready": "firmware_ready_for_activation",
    "power.battery_low": "battery_warning",
    "price.changed": "publish_price_actioned",
    "radio.lost": "communication_error_han",
    "supply.refused": "change_supply_rejected",
    "tariff.received": "tariff_change_passive_updated",
}
# A device can cause these as often as it likes.
PROVOKED = frozenset(
    [
        "top_up_code_error",
        "top_up_already_used",
        "top_up_code_invalid",
        "wrong_signature",
        "no_signature",
    ]
)
_MANAGEMENT_COMMANDS = {
    "tenancy": "publish_change_of_tenancy",
    "supplier": "publish_change_of_supplier",
    "password": "change_password",
    "events": "set_event_configuration",
    "site_id": "update_site_id",
    "customer_id": "update_cin",
}
_SNAPSHOTS = {
    SnapshotCause.END_OF_BILLING_PERIOD: "synchronous_billing_occurred",
    SnapshotCause.CHANGE_OF_TARIFF_INFORMATION: "tariff_change_passive_activated",
}

_TO_ESI = EventConfiguration.PUSH_TO_WAN
_TO_ALL = _TO_ESI | EventConfiguration.PUSH_TO_HAN
_DEFAULTS = {
    EventConfiguration.LOG_AS_TAMPER | _TO_ALL: "tamper_detect reverse_flow",
    EventConfiguration.LOG_AS_FAULT | _TO_ALL: """
        check_meter low_battery supply_status supply_quality leak_detect excess_flow
        measurement_system_error battery_warning
        """,
    EventConfiguration.LOG_AS_GENERAL | _TO_ALL: """
        supply_on supply_armed supply_off limit_threshold_exceeded disconnect_due_to_load_limit
        low_credit no_credit credit_exhausted emergency_credit_enabled emergency_credit_exhausted
        friendly_credit_in_use friendly_credit_period_end_warning friendly_credit_period_end
        """,
    EventConfiguration.LOG_AS_GENERAL | _TO_ESI: """
        credit_adjustment debt_adjustment mode_change top_up_accepted_via_remote
        top_up_value_too_large synchronous_billing_occurred tariff_change_passive_activated
        publish_change_of_tenancy_actioned publish_change_of_tenancy_cancelled
        publish_change_of_supplier_actioned publish_change_of_supplier_cancelled
        update_site_id_actioned update_cin_actioned load_profile_cleared
        firmware_ready_for_activation
        """,
    EventConfiguration.LOG_AS_GENERAL: """
        tariff_change_passive_updated calendar_change_passive_updated display_message_actioned
        message_confirmation_sent clock_adjusted_backward clock_adjusted_forward
        """,
    EventConfiguration.LOG_AS_SECURITY | _TO_ESI: """
        unauthorized_action_from_han comms_using_unauthenticated_component error_certificate
        wrong_signature no_signature top_up_code_error top_up_already_used top_up_code_invalid
        password1_change password2_change password3_change password4_change event_log_cleared
        set_event_configuration_actioned
        """,
    EventConfiguration.LOG_AS_NETWORK: """
        communication_error_han communication_ok_han configure_mirror_success
        configure_mirror_failure
        """,
}
DEFAULTS: Mapping[int, int] = {
    **{
        event_id: int(EventConfiguration.LOG_AS_GENERAL) if name.endswith("_rejected") else 0
        for event_id, name in EVENT_NAMES.items()
    },
    **{EVENT_IDS[name]: int(bits) for bits, names in _DEFAULTS.items() for name in names.split()},
}


def names_of(event: Event) -> list[str]:
    """Return the names of the profile's events that one of the daemon's events stands for."""
    data = event.data
    match event.kind:
        case "alarm.raised":
            name = _RENAMED.get(data["alarm"], data["alarm"])
            # An account's alarms about the supply repeat "supply.changed".
            return [name] if name in EVENT_IDS and name not in ("supply_on", "supply_off") else []
        case "supply.changed":
            return [f"supply_{data['status']}"]
        case "meter.snapshot":
            return [name for cause, name in _SNAPSHOTS.items() if cause & data["cause"]]
        case "prepay.entry" if data["kind"] == "top_up":
            return ["top_up_accepted_via_remote"]
        case "prepay.refused" if data["reason"] == "top_up_value_too_large":
            return ["top_up_value_too_large"]
        case "event.report_refused":
            return ["wrong_signature" if data["signature"] == "invalid" else "no_signature"]
        case "manage.done" if data["what"] == "password":
            return ["change_password_actioned", f"password{data['type']}_change"]
        case "manage.done":
            return [f"{_MANAGEMENT_COMMANDS[data['what']]}_actioned"]
        case "manage.cancelled":
            return [f"{_MANAGEMENT_COMMANDS[data['what']]}_cancelled"]
    return [_BY_KIND[event.kind]] if event.kind in _BY_KIND else []


def refusal_in(reply: object) -> str | None:
    """Return the name of the status with which a reply turns its command down, if it does."""
    match reply:
        case Status() if reply not in _NO_REFUSAL:
            return reply.name
        case tunnels.RequestTunnelResponse(tunnel_status=status) if status:
            return status.name
        case tunnels.TransferDataError(transfer_data_status=error):
            return error.name
    return None


def name_of_command(command: Command, outcome: str) -> str | None:
    """Return the event of a command that was "received" or "rejected". Many have none."""
    return _BY_LETTERS.get(_RENAMED.get(command.name, command.name).lower() + outcome)


def alarm_of(event_id: int) -> tuple[int, int]:
    """Return the cluster and the alarm code for an event.

    Where the standard has no code for the event, the low half of its id serves.
    """
    cluster = _GROUPS[event_id >> 8]
    codes = ALARM_CODES[cluster].__members__ if cluster in ALARM_CODES else {}
    return cluster, int(codes.get(EVENT_NAMES[event_id].upper(), event_id & 0xFF))


def name_of_alarm(cluster: int, code: int) -> str | None:
    known = ALARM_CODES.get(cluster, ())
    return next((each.name.lower() for each in known if each == code), None)
