"""What is made of a meter's attributes, without a radio."""

import json
from decimal import Decimal
from itertools import accumulate, pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sedaemon.clusters.metering.client import named_values
from sedaemon.clusters.metering.meter import Meter, Reading, apply_reading
from sedaemon.clusters.metering.register import ProfileInterval, apportion
from sedaemon.clusters.metering.scale import Scale
from sedaemon.zcl import metering
from sedaemon.zcl.foundation import ReadAttributesResponse, Status
from tests.clusters.metering.support import KILOWATT_HOURS

DELIVERED = "current_summation_delivered"


def counted(readings, **formatting):
    """Each reading comes ten minutes after the last, and after a restart."""
    meter = Meter(id=1, name="test")
    total = 0
    for number, raw in enumerate(readings, 1):
        values = KILOWATT_HOURS | formatting | (raw if isinstance(raw, dict) else {DELIVERED: raw})
        total += sum(
            each.amount for each in apply_reading(meter, Reading(600 * number, values)).intervals
        )
        meter = Meter.model_validate(json.loads(meter.model_dump_json()))
    sample = meter.sample("delivered")
    return sample and sample.amount, total


@pytest.mark.parametrize(
    ("raw", "formatting", "amount"),
    [
        # SE 1.2a Table D-24
        (617, {"multiplier": 2, "divisor": 100}, "12.34"),
        (23629, {"multiplier": 6, "divisor": 10000}, "14.1774"),
        (1234, {"multiplier": 0, "divisor": 0, "summation_formatting": 0x2A}, "12.34"),
        (0x1234, {"unit_of_measure": 0x81}, "1.234"),
        (0x12F4, {"unit_of_measure": 0x81}, None),
    ],
)
def test_scales(raw, formatting, amount):
    assert counted([raw], **formatting)[0] == (amount and Decimal(amount))


@pytest.mark.parametrize(
    ("readings", "register", "total"),
    [
        ([600_000, None, 601_000], "601", "1"),
        ([600_000, 0, 0, 0, 0, 601_000], "601", "1"),
        ([600_000, 99_999_000, 601_000], "601", "1"),
        ([600_000, 599_900, 599_950, 600_100], "600.1", "0.1"),
        ([999_999_000, 0, 999_999_500], "999999.5", "0.5"),
        ([999_999_000, 0, 500], "0.5", "1.5"),
        ([2**32 - 500, 250], "0.25", "0.75"),
        ([600_000, 1000, 2000, 3000, 4000], "4", "3"),
        ([5000, {"divisor": 10_000, DELIVERED: 51_000}], "5.1", "0.1"),
        ([5000, {"unit_of_measure": 1, DELIVERED: 6000}], "6", "0"),
    ],
)
def test_only_real_consumption_is_counted(readings, register, total):
    assert counted(readings) == (Decimal(register), Decimal(total))


def test_a_divisor_that_follows_its_multiplier_is_believed():
    meter = Meter(id=1, name="test")
    first = {DELIVERED: 5000, "unit_of_measure": 0, "multiplier": 1}
    for time, values in enumerate((first, {"divisor": 1000}, {DELIVERED: 5100})):
        outcome = apply_reading(meter, Reading(time, values))
    assert [each.amount for each in outcome.intervals] == [Decimal("0.1")]


def test_a_reply_with_an_unsupported_record_in_the_middle():
    frame = "18b70100000025fadb040000000100860103002201000002030022e803000004002ab80100"
    reply = ReadAttributesResponse.from_bytes(bytes.fromhex(frame)[3:])
    known = [record for record in reply.records if record.status is Status.SUCCESS]
    values = named_values(metering.CLUSTER.server_attributes, known)
    meter = Meter(id=1, name="test")
    apply_reading(meter, Reading(1, {"unit_of_measure": 0} | values))
    assert (meter.sample("delivered").amount, meter.sample("received"), meter.demand) == (
        *(Decimal("318.458"), None, Decimal("0.440")),
    )


@given(st.integers(0, 10**9 - 1), st.lists(st.tuples(st.integers(0, 90_000), st.booleans())))
def test_the_total_is_the_rise_whatever_is_lost_on_the_way(first, steps):
    counts = list(accumulate((rise for rise, _ in steps), initial=first))[:12]
    readings = [first]
    for count, (_, glitches) in zip(counts[1:], steps, strict=False):
        readings += [None] * glitches + [count % 10**9]
    if readings[-1] or not first:
        assert counted(readings)[1] * 1000 == counts[-1] - first


@given(
    st.integers(0, 5000), st.lists(st.none() | st.integers(0, 999), max_size=8), st.integers(0, 99)
)
def test_a_profile_never_changes_how_much_there_was(count, intervals, start):
    scale = Scale(0, 1, 3, 3)
    profile = [ProfileInterval(100 * n, 100 * n + 100, raw) for n, raw in enumerate(intervals)]
    parts = apportion(start, 750, scale.amount(count), profile, scale)
    assert sum(amount for _, amount in parts) == scale.amount(count)
    assert all(amount >= 0 for _, amount in parts)
    assert all(a < b for a, b in pairwise([start, *(until for until, _ in parts)]))
    assert parts[-1][0] == 750
