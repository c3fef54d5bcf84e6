"""Prices on a host that boots at the wrong time."""

import asyncio
from datetime import timedelta

import pytest

from sedaemon.store import StoreError
from sedaemon.zcl.price import PublishPrice
from tests.clusters.metering.support import at, jump
from tests.clusters.prepayment.support import account
from tests.clusters.price.support import SETTLE, flat, listed, order, price_of
from tests.support.full_disk import full_disk

HOUR = 3600
DAY = 24 * HOUR
BEHIND, AHEAD = timedelta(days=-3), timedelta(days=3)
either_way = pytest.mark.parametrize("error", [BEHIND, AHEAD], ids=["behind", "ahead"])


async def correct(esi):
    esi.correct_clock()
    await asyncio.sleep(60)


@either_way
@pytest.mark.parametrize(
    ("operation", "arguments"),
    [
        ("price.set", {"price": "0.3"}),
        ("price.import", {"text": flat("0.3")}),
        ("price.peak", {"price": "0.3", "duration": "1h"}),
    ],
    ids=["price", "tariff", "peak"],
)
async def test_an_order_for_now_moves_to_when_it_was_given(home, error, operation, arguments):
    esi = await home.start_esi(suites=(1,))
    await esi.call("price.set", price="0.1", start="-5d")
    await esi.restart(clock_error=error)
    await esi.call(operation, **arguments)
    assert await price_of(esi) == "0.3"
    await correct(esi)
    before, after = await esi.call("price.list", start="-5d", end="+10m")
    assert (before["price"], after["price"]) == ("0.1", "0.3")
    assert before["end"] == after["start"]
    assert at(0) <= after["start"] < at(60)


async def test_an_order_is_dated_again_even_after_the_ten_minutes(home):
    esi = await home.start_esi(suites=(1,))
    await esi.restart(clock_error=AHEAD)
    await asyncio.sleep(700)
    await esi.call("price.set", price="0.3")
    await correct(esi)
    assert await listed(esi) == [("12:11", None, "0.3")]


async def test_an_order_that_the_disk_refused_is_not_given_at_the_correction(home):
    esi = await home.start_esi(suites=(1,))
    await esi.restart(clock_error=BEHIND)
    await esi.call("price.set", price="0.3")
    with full_disk(esi), pytest.raises(StoreError):
        await esi.call("price.set", price="0.4")
    await correct(esi)
    assert await price_of(esi) == "0.3"


async def test_a_step_of_a_verified_clock_moves_no_order(home):
    esi = await home.start_esi(suites=(1,))
    await esi.restart(clock_error=timedelta(0))
    await esi.call("price.set", price="0.3")
    esi.node.clock.verify()
    jump(2 * HOUR, esi)
    await asyncio.sleep(SETTLE)
    assert await listed(esi) == [("12:00", None, "0.3")]


@either_way
async def test_todays_price_is_not_refused_by_an_unverified_clock(home, display, error):
    await home.esi.restart(clock_error=error)
    await order(home, "price.set", price="0.3", start=at(0), duration="2h")
    await correct(home.esi)
    assert await price_of(home.esi) == await price_of(display) == "0.3"


async def test_a_doubt_outlasts_the_correction_of_the_clock(home):
    esi = await home.start_esi(suites=(1,))
    await esi.restart(clock_error=BEHIND)
    await esi.call("price.set", price="24.5")
    await esi.call("price.set", price="30", ask_first=True)
    await correct(esi)
    [doubt] = await esi.call("price.doubts")
    assert (doubt["start"][:16], await price_of(esi)) == ("2026-03-10T12:00", "24.5")


async def test_an_account_is_not_charged_for_the_past_at_a_price_set_by_a_stale_clock(home):
    customer = await account(home)
    await customer.tariff("0.1")
    await home.esi.stop()
    home.clock.set(home.clock.now() + timedelta(days=1))
    await home.esi.start(clock_error=timedelta(days=-1, seconds=30))
    await home.esi.call("price.set", price="0.9")
    await correct(home.esi)
    await customer.use(10, DAY - HOUR)
    assert await customer.shows("balance") == "-1"


async def test_devices_are_sent_everything_again_after_a_correction(home, display):
    await order(home, "price.set", price="0.3", start="-1d")
    await home.esi.restart(clock_error=timedelta(hours=-3))
    await asyncio.sleep(60)
    display.frames.clear()
    await correct(home.esi)
    pushed = [
        command
        for _, frame, command in display.frames
        if isinstance(command, PublishPrice) and frame.sequence not in asked(home)
    ]
    assert pushed
    assert pushed[0].current_time >= home.clock.zigbee_now() - 60


def asked(home):
    """Return the sequence numbers of the requests that the ESI has had, which replies bear."""
    return {frame.sequence for packet, frame, _ in home.esi.frames if packet.cluster == 0x0700}


async def test_an_unverified_device_prunes_no_price(home, display):
    await order(home, "price.set", price="0.3", start="+1h", duration="1h")
    await home.esi.restart(clock_error=timedelta(0))
    await display.restart(clock_error=timedelta(days=30))
    await asyncio.sleep(60)
    await order(home, "price.set", price="0.4", start="+2h")
    assert not display.node.clock.is_verified()
    assert [price for _, _, price in await listed(display)] == ["0.3", "0.4"]


async def test_a_meter_that_boots_at_the_time_it_stopped_dates_prices_by_its_esi(home):
    esi = await home.start_esi(suites=(1,))
    await esi.call("price.set", price="0.1")
    meter = await home.join("meter", suites=(1,), prepayment={"accounts": "electricity"})
    await meter.stop()
    for day, price in ((1, "0.2"), (2, "0.3")):
        jump(day * DAY, esi)
        await order(home, "price.set", price=price)
    jump(3 * DAY, esi)
    await meter.start(clock_error=BEHIND + timedelta(minutes=2))
    await asyncio.sleep(120)
    held = [(row["start"][:13], row["price"]) for row in await meter.call("price.list")]
    assert held == [("2026-03-10T12", "0.1"), ("2026-03-11T12", "0.2"), ("2026-03-12T12", "0.3")]
