"""Every command and attribute, as a decoder that we did not write reads it."""

import difflib
import re

import pytest

from sedaemon.eui64 import Eui64
from sedaemon.zcl import ota
from sedaemon.zcl.catalogue import CLUSTERS
from sedaemon.zcl.command import TO_CLIENT, TO_SERVER, Struct
from sedaemon.zcl.foundation import ReadAttributes
from sedaemon.zcl.frame import Frame
from sedaemon.zcl.types import ABSENT
from tests.zcl.examples import GENERAL, SMART_ENERGY, VARIANTS
from tests.zcl.figures import FIGURES
from tests.zcl.tshark import read_frames

EXAMPLES = SMART_ENERGY + VARIANTS + GENERAL

# The fields that tshark 4.0 gets wrong. Their commands are all in FIGURES.
MISREAD = {
    "CancelLoadControlEvent": "effective_time",
    "CancelTariff": "issuer_tariff_id",
    "ChangeDebt": "debt_recovery_balance_percentage",
    "MessageConfirmation": "message_confirmation_control",
    "PublishChangeOfTenancy": "proposed_tenancy_change_control",
    "RequestFastPollModeResponse": "fast_poll_mode_end_time",
    "RequestNewPasswordResponse": "duration_in_minutes",
}
# What tshark calls a field, where that is not its name in other letters.
LABELS = {
    "applied_update_period": ["Applied Update Period (seconds)"],
    "billing_period_start_time": ["Start Time"],
    "block_thresholds": ["Block Threshold"],
    "cluster_identifier": ["Cluster ID"],
    "co2_value_unit": ["CO2 Unit"],
    "command_ids": ["Command Identifier"],
    "control": ["Price Control"],
    "day_of_month": ["Month Day"],
    "day_of_week": ["Week Day"],
    "devices": ["Device EUI64"],
    "duration_in_minutes": ["Duration"],
    "earliest_sample_time": ["Sample Start Time"],
    "earliest_start_time": ["Start Time"],
    "ephemeral_data": ["Ephemeral Data (QEU)", "Ephemeral Data (QEV)"],
    "event_control_and_log_id": ["Event Control / Log ID"],
    "event_ids": ["Event ID"],
    "flow_control_support": ["Flow Control Supported"],
    "implementation_date_time": ["Implementation Time"],
    "latest_end_time": ["End Time"],
    "maximum_incoming_transfer_size": ["Max Incoming Transfer Size"],
    "message_confirmation_response": ["Response"],
    "notification_flags": [
        "Functional Notification Flags",
        *(f"Notification Flags {n}" for n in range(2, 6)),
    ],
    "number_of_bytes_left": ["Num Octets Left"],
    "number_of_commands": ["No. of Commands"],
    "number_of_debts": ["Number of Records"],
    "number_of_events_and_log_payload_control": ["Number of Events / Log Payload Control"],
    "number_of_octets_left": ["Num Octets Left"],
    "options": ["Options (Reserved)", "Reset Startup Options", "Restart Device Options"],
    "price_trailing_digit_and_price_tier": ["Trailing Digit and Price Tier"],
    "protocol_list_complete": ["List Complete"],
    "secure_message_authentication_code": [
        f"Message Authentication Code (MAC{side})" for side in "UV"
    ],
    "snapshot_payload": ["Snapshot Sub-Payload"],
    "status_code": ["Status"],
    "supply_status": ["Supply Status After Implementation"],
    "tariff_type_and_charging_scheme": ["Tariff Type/Charging Scheme"],
    "tier_and_number_of_block_thresholds": ["Tier/Number of Block Thresholds"],
    "tier_label": ["Tariff Label"],
    "timeout": ["Identify Timeout"],
    "total_number_of_commands": ["Total Commands"],
    "tunnel_status": ["Transfer Status"],
}
# Attributes that tshark words differently or, in the first case, does not know.
REWORDED = re.compile(
    "received_last_billing_period_duration|dst_(start|end|shift)|stop_randomize_minutes"
    "|reverse_flow|no_credit|(physical|electronic)_attack|mode_.*_to_.*|publish_change_of_.*"
)


def letters(name):
    return re.sub("[^a-z0-9]", "", name.lower())


def meant(name, value):
    """A command's values one by one, divided as tshark divides them."""
    if isinstance(value, Struct):
        for field, item in vars(value).items():
            yield from meant(field, item)
    elif isinstance(value, tuple):
        for entry in value:
            yield from meant(name, entry)
    elif name == "identity":
        parts = value[:22], value[22:30], value[30:38], value[38:]
        yield from zip(
            ["public_key", "subject", "issuer", "profile_attribute_data"], parts, strict=True
        )
    elif name == "year_since_1900":
        yield "year", 1900 + value
    elif value is not ABSENT:
        yield name, value


def shows(seen, value):
    if isinstance(value, int):
        return seen.number == value
    if isinstance(value, Eui64 | str):
        return seen.show == value
    with_length = bytes([len(value)]) + value
    return seen.show in (value.hex(":"), with_length.hex(":"), value.decode("latin-1"))


@pytest.fixture(scope="module")
def readings():
    return read_frames([(each.cluster_id, Frame.of(each, 1).to_bytes()) for each in EXAMPLES])


def test_every_command_has_an_example():
    defined = {command for cluster in CLUSTERS.values() for command in cluster.commands}
    # These have theirs in tests/clusters/ota/test_wire.py.
    defined -= set(ota.CLUSTER.commands)
    assert {type(example) for example in EXAMPLES} == defined
    assert len(SMART_ENERGY) == 146


@pytest.mark.parametrize("index", range(len(EXAMPLES)), ids=[type(e).__name__ for e in EXAMPLES])
def test_tshark_reads_each_field_to_the_value_meant(readings, index):
    command, reading = EXAMPLES[index], readings[index]
    assert not reading.malformed
    # tshark gives every command of the Commissioning cluster that one name.
    assert letters(reading.command) in (letters(command.name), "commissioning")
    for (name, value), seen in zip(meant("", command), reading.fields, strict=True):
        if MISREAD.get(command.name) != name:
            assert letters(seen.label) == letters(name) or seen.label in LABELS.get(name, ()), seen
            assert shows(seen, value), (name, value, seen)
    # tshark passes over surplus octets in silence.
    if command.name != "ChangeDebt":
        assert b"".join(seen.octets for seen in reading.fields) == command.to_bytes()


def test_what_tshark_misreads_is_checked_against_a_figure():
    assert set(MISREAD) <= {command.name for command, _ in FIGURES}


@pytest.mark.parametrize(("command", "text"), FIGURES, ids=[type(c).__name__ for c, _ in FIGURES])
def test_payload_is_as_in_its_figure(command, text):
    assert command.to_bytes().hex() == bytes.fromhex(text).hex()
    assert type(command).from_bytes(bytes.fromhex(text)) == command


@pytest.mark.slow
def test_tshark_knows_every_attribute_by_a_like_name():
    listed = [
        (cluster.id, direction, attribute)
        for cluster in CLUSTERS.values()
        for direction, side in (
            (TO_SERVER, cluster.server_attributes),
            (TO_CLIENT, cluster.client_attributes),
        )
        for attribute in side
        if not REWORDED.fullmatch(attribute.name)
    ]
    readings = read_frames(
        [
            (cluster_id, Frame.of(ReadAttributes((attribute.id,)), 1, direction).to_bytes())
            for cluster_id, direction, attribute in listed
        ]
    )
    # What tells neighbours apart must agree exactly.
    marks = re.compile(r"\d+|delivered|received|actioned|cancelled|rejected|generated|week|month")
    unlike = []
    for (_, _, attribute), reading in zip(listed, readings, strict=True):
        ours, theirs = letters(attribute.name), letters(reading.fields[0].text.rpartition(" (")[0])
        alike = ours == theirs or difflib.SequenceMatcher(None, ours, theirs).ratio() >= 0.75
        if not alike or marks.findall(ours) != marks.findall(theirs):
            unlike.append((attribute.name, reading.fields[0].text))
    assert unlike == []
    assert len(listed) > 2500
