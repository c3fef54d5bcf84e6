"""Fields that hold several things, and payloads that span several commands."""

import dataclasses

import pytest

from sedaemon.zcl import (
    ParseError,
    device_management,
    events,
    messaging,
    metering,
    prepayment,
    price,
)
from sedaemon.zcl.event_ids import group_of

REGISTERS = metering.TouSnapshotNoBilling(2**40, 48, tuple(range(1000, 1048)))
SNAPSHOT = metering.PublishSnapshot(7, 800_000_000, 1, 0, 1, 1, 4, REGISTERS)


def test_a_long_snapshot_repeats_its_header_in_every_part():
    # 6 + 1 + 48 * 6 octets, of which 109 fit after each header of 16.
    payloads = [part.to_bytes() for part in SNAPSHOT.split(125)]
    assert [len(payload) for payload in payloads] == [125, 125, 16 + 77]
    assert [payload[:16] for payload in payloads] == [
        bytes.fromhex(f"07000000 0008af2f 01 0{index} 03 01000000 04") for index in range(3)
    ]
    received = [metering.PublishSnapshot.from_bytes(payload) for payload in reversed(payloads)]
    assert metering.PublishSnapshot.join(received) == SNAPSHOT


def test_a_snapshot_that_fits_stays_whole():
    assert SNAPSHOT.split(311) == [SNAPSHOT]
    assert metering.PublishSnapshot.join([SNAPSHOT]) == SNAPSHOT
    unavailable = metering.PublishSnapshot(7, 0, 1, 0, 1, 1, 128, b"")
    assert unavailable.split(125) == [unavailable]


def test_a_snapshot_is_not_joined_from_the_wrong_parts():
    first, second, third = SNAPSHOT.split(125)
    stranger = dataclasses.replace(second, snapshot_id=8)
    for parts in ([], [first, second], [first, first, third], [first, stranger, third]):
        with pytest.raises(ParseError, match="not all the parts of one snapshot"):
            metering.PublishSnapshot.join(parts)


def test_a_snapshot_needs_room_for_more_than_its_header():
    with pytest.raises(ValueError, match="no room"):
        SNAPSHOT.split(16)


def test_an_event_that_crosses_from_one_command_to_the_next_is_joined():
    parts = [
        events.PublishEventLog.from_bytes(bytes.fromhex(text))
        for text in (
            "0300 00 03 10  01 0202 03000000 00",
            "0300 01 03 11  04 0004 02000000 03 61",
            "0300 02 03 21  6263  02 0102 01000000 00",
        )
    ]
    assert events.events_in(reversed(parts)) == (
        events.LoggedEvent(events.LogId.TAMPER, 0x0202, 3, b""),
        events.LoggedEvent(events.LogId.SECURITY, 0x0400, 2, b"abc"),
        events.LoggedEvent(events.LogId.FAULT, 0x0201, 1, b""),
    )


def test_a_snapshot_schedule_follows_table_d_65():
    every = 3, metering.FrequencyType.MONTH, metering.FrequencyWildcard.END_OF
    assert metering.snapshot_schedule_bits(*every) == 0b01_10 << 20 | 3
    schedule = metering.SnapshotSchedule(1, 0, 0x600003, 0, 1)
    assert (schedule.frequency, schedule.frequency_type, schedule.wildcard) == every
    with pytest.raises(ValueError, match="20 bits"):
        metering.snapshot_schedule_bits(2**20, *every[1:])


def test_scheme_a_returns_one_word_of_flags_and_scheme_b_five():
    orders = metering.PREDEFINED_FLAG_ORDERS
    assert metering.flag_attribute_ids(orders[metering.NotificationScheme.A]) == (0,)
    assert metering.flag_attribute_ids(orders[metering.NotificationScheme.B]) == (0, 1, 2, 3, 4)


def test_tiers_above_15_add_their_extended_field():
    published = price.PublishPrice(
        *(1, b"", 2, 0, 0, 826, 0x5F, 0xFF, 0, 60, 1),
        extended_number_of_price_tiers=33,
        extended_price_tier=5,
        extended_register_tier=1,
    )
    tiers = published.number_of_price_tiers, published.price_tier, published.register_tier
    assert tiers == (48, 20, 16)


def test_codes_within_bitmaps_are_read_as_codes():
    control = messaging.MessageControl(0x8D)
    assert control.importance == messaging.Importance.CRITICAL
    assert control.transmission == messaging.Transmission.NORMAL_AND_INTER_PAN
    assert device_management.ChangeControl(0x2801).contactor_state.name == "ARMED"
    assert device_management.ChangeControl(0).contactor_state.name == "OFF"
    assert device_management.EventConfiguration(0x1D).logging.name == "NETWORK"
    request = events.GetEventLog(0xF4, 0, 0, 0, 0, 0)
    assert (request.detail.name, request.log_id.name) == ("FULL", "SECURITY")
    assert events.LogId(0x83).without_reserved_bits == events.LogId.GENERAL


def test_what_enumerations_stand_for():
    minutes = [period.seconds / 60 for period in metering.ProfileIntervalPeriod]
    assert minutes == [1440, 60, 30, 15, 10, 7.5, 5, 2.5]
    assert metering.ProfileIntervalPeriod(8).seconds is None
    assert metering.MeteringDeviceType.GAS.mirrored == 128
    assert metering.MeteringDeviceType(142).unmirrored == 15
    assert metering.UnitOfMeasure(0x81).binary == metering.UnitOfMeasure.CUBIC_METERS
    assert [factor.power_of_ten for factor in prepayment.CurrencyScalingFactor] == [*range(-6, 7)]
    change = prepayment.DebtAmountType(3)
    assert (change.debt_type, change.incremental) == (prepayment.DebtType.DEBT_2, True)
    assert group_of(0x0421) == 0x04FF
