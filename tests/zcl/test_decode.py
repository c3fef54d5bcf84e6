"""`sedaemon decode`, and the descriptions behind it."""

import json

import pytest
from click.testing import CliRunner

from sedaemon.cli.main import sedaemon
from sedaemon.zcl.describe import DecodedFrame

PRICE = "090100 01000000 045065616b 02000000 0008af2f 00 4803 32 32 00000000 3c00 f5000000 ff"
SECRET = b"73941656"
SECRET_HEX = "08" + SECRET.hex()
WITH_SECRETS = [
    (0x0705, f"010104 02 {SECRET_HEX}"),
    (0x0705, f"090105 00 01 {SECRET_HEX} 01000000 02000000"),
    (0x0705, f"080101 1301 00 41 {SECRET_HEX}"),
    (0x0705, f"08010a 4301 41 {SECRET_HEX}"),
    # A report with the wrong direction bit.
    (0x0705, f"00010a 0301 41 {SECRET_HEX}"),
    (0x0708, f"090102 01000000 00000000 0000 01 {SECRET_HEX}"),
    (0x0015, f"000102 1200 f1 {SECRET.hex() * 2}"),
    (0xFC00, f"000102 0100 f1 {SECRET.hex() * 2}"),
]


def run(*arguments, status=0):
    result = CliRunner().invoke(sedaemon, ["decode", *arguments], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.stderr if status else result.stdout


def lines(*arguments):
    return [" ".join(line.split()) for line in run(*arguments).splitlines()]


def test_a_price_for_a_person():
    assert lines("price", PRICE) == [
        "cluster 0x0700 (Price)",
        "command 0x00 (PublishPrice)",
        "direction to the client",
        "sequence 1",
        "",
        "provider_id 1",
        'rate_label "Peak"',
        "issuer_event_id 2",
        "current_time 800000000 (2025-05-08T06:13:20Z)",
        "unit_of_measure 0x00 (kwh)",
        "currency 840 (USD)",
        "price_trailing_digit_and_price_tier 0x32 (trailing digits 3, tier 2)",
        "number_of_price_tiers_and_register_tier 0x32 (tiers 3, register 2)",
        "start_time 0 (now)",
        "duration_in_minutes 60",
        "price 245 (0.245)",
        "price_ratio 0xFF (none)",
    ]


def test_json_has_the_raw_wire_values():
    assert json.loads(run("--json", "metering", "090100 0008af2f 00 02 02 070000 ffffff")) == {
        "cluster": 0x0702,
        "command": "GetProfileResponse",
        "fields": {
            "end_time": 800_000_000,
            "status": 0,
            "profile_interval_period": 2,
            "number_of_periods_delivered": 2,
            "intervals": [7, 0xFFFFFF],
        },
    }


@pytest.mark.parametrize(
    ("cluster", "text", "line"),
    [
        ("metering", "000100 0004", "attribute_ids[0] 0x0400 (instantaneous_demand)"),
        ("metering", "000100 0100", "attribute_ids[0] 0x0001 (current_summation_received)"),
        ("metering", "080100 0100", "attribute_ids[0] 0x0001 (notification_flags2)"),
        ("metering", "04 3412 0100 0100", "attribute_ids[0] 0x0001"),
        ("metering", "08010a 0603 18 80", "value 0x80 (mirrored_gas)"),
        ("metering", "08010a feff 30 01", "value 0x01 (complete)"),
        ("metering", "08010a 0004 2a 000080", "value 0x800000 (none)"),
        ("metering", "08010a 0602 41 02 00ff", "value 00 ff"),
        ("metering", "01010c 07", "proposed_supply_status 0x07 (unlisted)"),
        ("metering", "01010c 02 0000", "surplus octets 2 (ignored)"),
        ("drlc", "090102 81", "cancel_control 0x81 (randomize_end, other bits 0x80)"),
        (
            "messaging",
            "090101 01000000 8c",
            "message_control 0x8C (critical_importance, confirmation_required)",
        ),
        ("device-management", "010104 00 01 0202 0b", "event_id 0x0202 (tamper_detect)"),
        (
            "device-management",
            "010104 00 01 0202 0b",
            "event_configuration 0x0B (log_as_general, push_to_wan)",
        ),
        (
            "mdu-pairing",
            "010100 00000000 7766554433221100",
            "eui64_of_requesting_device 00:11:22:33:44:55:66:77",
        ),
        ("price", "05 3412 0100 aabb", "manufacturer 0x1234"),
        ("0xfc00", "010100 aabb", "payload aa bb"),
    ],
)
def test_values_are_explained(cluster, text, line):
    assert line in lines(cluster, text)


def test_an_undefined_command_keeps_its_payload():
    shown = json.loads(run("price", "01017f aabb", "--json"))
    assert shown == {"cluster": 0x0700, "command": None, "fields": {"payload": "aabb"}}


@pytest.mark.parametrize(("cluster_id", "text"), WITH_SECRETS)
def test_secrets_reach_only_the_json_that_asks_for_them(cluster_id, text):
    def reveals(shown):
        return any(form in shown for form in (SECRET.decode(), SECRET.hex(), SECRET.hex(" ")))

    decoded = DecodedFrame.from_bytes(cluster_id, bytes.fromhex(text))
    for shown in (run(hex(cluster_id), text), json.dumps(decoded.to_json())):
        assert "<hidden>" in shown
        assert not reveals(shown)
    assert not reveals(repr(decoded))
    assert reveals(run(hex(cluster_id), text, "--json"))


def test_a_message_cannot_drive_the_terminal():
    text = "090100 01000000 00 00000000 0500 06" + b"\x1b[2J\nx".hex()
    assert r'message "\x1b[2J\nx"' in lines("messaging", text)


@pytest.mark.parametrize(
    "words",
    [
        ["01", "07", "0B", "00"],
        ["01:07:0b:00"],
        ["0x01070B00"],
        ["01-07-0B-00\r\n"],
        ["{0x01, 0x07, 0x0b, 0x00}"],
        ["[0x1, 0x7, 0xb, 0x0]"],
        ["\ufeff01\u00a007 0b 00"],
    ],
)
def test_hex_is_read_as_people_paste_it(words):
    assert run("0xfc00", *words) == run("0xfc00", "01070b00")


@pytest.mark.parametrize(
    ("cluster", "text", "cause"),
    [
        ("pric", "010100", "Did you mean 'price'?"),
        ("lighting", "010100", "The names are alarms, basic, calendar"),
        ("price", "", "The frame is empty."),
        ("price", "01010", "5 hex digits"),
        ("price", "01o1", "'o' where hex digit 3 should be"),
        ("price", "0101", "command_id: the frame ends"),
        ("price", "418801", "GetScheduledPrices.start_time: the frame ends after 0 of its 4"),
        ("price", "020100", "not a ZCL frame"),
        pytest.param("price", "00" * 40_000, "32767 is the most", id="long"),
    ],
)
def test_bad_input_is_a_sentence_and_status_2(cluster, text, cause):
    assert cause in run(cluster, text, status=2)
