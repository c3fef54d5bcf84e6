"""Reading other devices' meters, with the faults that real ones have."""

import asyncio
from itertools import pairwise

import pytest

from sedaemon.clusters.metering import MeteringServer
from sedaemon.zcl.foundation import ReadAttributes
from sedaemon.zcl.metering import GetProfile, RequestFastPollMode
from tests.clusters.metering.support import (
    HOUR,
    T0,
    at,
    consumption,
    feed,
    foreign_meter,
    jump,
    read,
    shown,
    shows,
)


async def test_signs_markers_and_a_missing_export_register(home):
    meter = await foreign_meter(home, current_summation_delivered=318_458, instantaneous_demand=440)
    esi = home.esi
    assert await shown(esi, "eui64", "commodity", "unit", "delivered", "received", "demand") == (
        *(meter.member.eui64, "electricity", "kWh"),
        *("318.458", None, "0.44"),
    )
    # A demand of -785 W: in 24 bits, and as gateways widen it to 32, signed and unsigned.
    for typed in ("2aeffcff", "2beffcffff", "23effcffff", "22effcff"):
        await meter.says(instantaneous_demand=0)
        await meter.sends(f"18010a0004{typed}")
        assert await shown(esi, "demand") == ("-0.785",), typed
    for typed, demand in (("2a000080", None), ("2affffff", "-0.001"), ("22ffffff", None)):
        await meter.sends(f"18020a0004{typed}")
        assert await shown(esi, "demand", "delivered") == (demand, "318.458")
    await meter.sends("18030a000025ffffffffffff")
    assert await shown(esi, "delivered") == (None,)


async def test_the_stated_scale_is_used_and_a_changed_one_is_not_believed(home):
    meter = await foreign_meter(
        home,
        "cellar",
        multiplier=3,
        divisor=5000,
        current_summation_delivered=110_612_724,
        instantaneous_demand=3026,
    )
    esi = home.esi
    assert await shown(esi, "delivered", "demand") == ("66367.6344", "1.8156")

    meter.values |= {"multiplier": 1, "divisor": 1000}
    await meter.says(meter_serial_number=b"A1")
    await meter.says(meter_serial_number=b"B2", current_summation_delivered=110_525_770)
    assert await shown(esi, "delivered", "serial") == ("110525.77", "B2")
    await meter.says(divisor=512)
    await meter.says(current_summation_delivered=110_525_771)
    assert await shown(esi, "delivered") == ("110525.771",)
    assert "1/512 kWh instead of 1/1000" in esi.emitted("meter.scale")[0].text

    await esi.restart()
    await asyncio.sleep(40)
    assert await shown(esi, "delivered") == ("110525.771",)
    await esi.restart(metering={"corrections": {"device": meter.member.eui64, "divisor": 10_000}})
    await shows(esi, delivered="11052.5771")
    assert sum(map(float, await consumption(esi, meter="cellar", by="day"))) == 0.001


async def test_a_missed_or_zero_reading_is_unknown_and_books_nothing(home):
    meter = await foreign_meter(home, current_summation_delivered=600_000)
    esi = home.esi
    meter.silent = True
    await shows(esi, delivered=None, available=False)
    meter.silent = False
    await shows(esi, delivered="600", available=True)
    await meter.says(current_summation_delivered=0)
    assert await shown(esi, "delivered") == (None,)
    await meter.says(current_summation_delivered=601_000)
    assert await shown(esi, "delivered") == ("601",)
    assert await consumption(esi, by="day") == ["1"]

    meter.member.frames.clear()
    await asyncio.sleep(300)
    assert 9 <= len(meter.member.received(ReadAttributes)) <= 10


async def test_roll_over_and_a_swap_without_a_serial_number(home):
    # Six digits before the point.
    meter = await foreign_meter(home, current_summation_delivered=999_999_500)
    esi = home.esi
    await meter.says(current_summation_delivered=250)
    assert await shown(esi, "delivered") == ("0.25",)
    assert await consumption(esi, by="day") == ["0.75"]

    await meter.says(current_summation_delivered=54_321_000)
    assert await shown(esi, "delivered") == (None,)
    jump(HOUR, esi)
    await meter.says(current_summation_delivered=54_323_000)
    assert await shown(esi, "delivered") == ("54323",)
    assert await consumption(esi, by="day") == ["2.75"]


@pytest.mark.slow
async def test_only_the_named_meter_is_served_and_gaps_are_filled_before_billing(home):
    esi = await home.start_esi(suites=(1,))
    meter = await home.join("meter", "main", suites=(1,))
    stranger = await foreign_meter(home, current_summation_delivered=5000)
    settings = {"electricity": {"source": meter.eui64}}
    billed = []

    async def restart():
        await esi.restart(metering=settings)
        esi.cluster(MeteringServer).add_consumption_hook(lambda _, part: billed.append(part))

    await restart()
    jump(HOUR, esi, meter)
    await feed(meter, [(HOUR, 100)])
    await shows(esi, meter=1, delivered="100", served=True, name="main")
    await stranger.says(current_summation_delivered=9000)
    assert not billed
    await stranger.member.stop()
    await esi.call("device.remove", device=stranger.member.eui64)

    await esi.stop()
    amounts = [n % 4 + 1 for n in range(30)]
    jump(16 * HOUR, meter)
    await feed(meter, [(HOUR + 1800 * n, 100 + sum(amounts[:n])) for n in range(1, 31)])
    await restart()
    await shows(esi, delivered=str(100 + sum(amounts)), within=600)
    assert [part.amount for part in billed] == amounts
    assert all(a.end == b.start == a.start + 1800 for a, b in pairwise(billed))
    assert await consumption(esi, meter="main", start=at(0)) == list(map(str, amounts))
    assert len(meter.received(GetProfile)) == 2

    await restart()
    await asyncio.sleep(60)
    assert len(billed) == len(amounts)


async def test_a_meter_without_a_divisor_is_not_surveyed_at_each_report(home):
    meter = await foreign_meter(
        home, reports=True, multiplier=None, divisor=None, current_summation_delivered=1000
    )
    await asyncio.sleep(30)
    meter.member.frames.clear()
    await meter.says(current_summation_delivered=1001)
    assert await shown(home.esi, "delivered") == ("1.001",)
    assert not meter.member.received(ReadAttributes)


@pytest.mark.also_on_xbee
async def test_a_display_follows_the_esi_by_reports_and_can_poll_fast(home):
    display = await home.join("display", suites=(1,))
    esi = home.esi
    await asyncio.sleep(10)
    assert await display.call("meter.list") == []
    assert await read(display, "current_summation_delivered", "instantaneous_demand") == [None] * 2

    await esi.call("meter.feed", delivered="10.5", received="2", demand="-1.25")
    await shows(display, eui64=esi.eui64, delivered="10.5", received="2", demand="-1.25")
    await esi.restart()
    await asyncio.sleep(40)
    esi.frames.clear()
    await esi.call("meter.feed", delivered="11", faults=["tamper_detect"])
    await shows(display, delivered="11", faults=["tamper_detect"], within=35)
    assert not esi.received(ReadAttributes)

    granted = await display.call("meter.fast_poll", duration="1m")
    await asyncio.sleep(120)
    assert (granted["seconds"], len(esi.received(RequestFastPollMode))) == (5, 1)
    assert 10 <= len(esi.received(ReadAttributes)) <= 13


async def test_a_meter_that_stands_still_is_not_stored_at_each_poll(home):
    meter = await foreign_meter(home, current_summation_delivered=1000, instantaneous_demand=0)
    await asyncio.sleep(1000)
    meter.values["current_summation_delivered"] = 2000
    rose_at = home.esi.node.clock.zigbee_now() - T0
    await shows(home.esi, delivered="2")
    query = "SELECT at - ?, raw FROM readings ORDER BY at"
    *still, (last_still, _), (first_higher, raw) = await home.esi.node.store.rows(query, T0)
    assert len(meter.member.received(ReadAttributes)) > 30
    assert len(still) < 6
    # What is used is still placed between two polls.
    assert (raw, last_still <= rose_at <= first_higher <= last_still + 32) == (2000, True)
