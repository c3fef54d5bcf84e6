"""History and block counts under a wrong clock."""

import asyncio
from datetime import timedelta

import pytest

from tests.clusters.metering.support import (
    DAY,
    HOUR,
    at,
    consumption,
    feed,
    jump,
    plain_device,
    read,
)
from tests.clusters.prepayment.support import BLOCKS, account
from tests.support.home import START

COUNT = "current_block_period_consumption_delivered"


async def days(esi):
    return await consumption(esi, by="day", start=at(0), end=at(3 * DAY))


async def times(esi):
    rows = await esi.call("meter.history", by="reading", start=at(-DAY), end=at(400 * DAY))
    return [row["end"][:16] for row in rows]


def minutes(*seconds):
    return [at(each)[:16] for each in seconds]


async def test_a_boot_at_the_time_of_an_old_outage_moves_no_history(home):
    esi = await home.start_esi(suites=(1,))
    jump(96 * HOUR, esi)
    await feed(esi, [(hour * HOUR, hour) for hour in (*range(25), *range(27, 96))])
    await esi.restart(clock_error=timedelta(hours=-72, minutes=5))
    await esi.call("meter.feed", delivered="96")
    # Even once ten minutes have verified the wrong time.
    await asyncio.sleep(660)
    await esi.call("meter.feed", delivered="97")
    esi.correct_clock()
    await asyncio.sleep(1)
    assert await days(esi) == ["12", "24", "24", "24"]
    assert (await times(esi))[-2:] == minutes(96 * HOUR, 96 * HOUR + 660)


async def test_history_that_a_slow_clock_moved_gets_its_times_again(home):
    esi = await home.start_esi(suites=(1,))
    jump(96 * HOUR, esi)
    await feed(esi, [(hour * HOUR, hour) for hour in range(96)])
    for hour, delivered in ((10, 96), (35, 97)):
        jump(hour * HOUR, esi)
        await esi.call("meter.feed", delivered=str(delivered))
    assert (await times(esi))[-1:] == minutes(35 * HOUR)
    home.clock.set(START + timedelta(hours=121))
    await esi.restart()
    await asyncio.sleep(1)
    assert await days(esi) == ["12", "24", "24", "24"]


async def test_readings_of_an_unverified_clock_are_dated_again(home):
    esi = await home.start_esi(suites=(1,))
    await feed(esi, [(0, 100)])
    jump(DAY, esi)
    # It boots at the time it stopped, a day ago.
    await esi.restart(clock_error=timedelta(days=-1, minutes=1))
    await esi.call("meter.feed", delivered="124")
    await asyncio.sleep(120)
    await esi.call("meter.feed", delivered="125")
    esi.correct_clock()
    await asyncio.sleep(1)
    assert await times(esi) == minutes(0, DAY, DAY + 120)


async def test_an_unverified_clock_thins_no_history(home):
    keep = {"keep_readings": "1d", "keep_intervals": "1d", "keep_days": "1d"}
    esi = await home.start_esi(suites=(1,), metering=keep)
    await feed(esi, [(0, 100)])
    for years in (1, 2):
        await esi.restart(clock_error=timedelta(days=365 * years))
        await esi.call("meter.feed", delivered=str(100 + years))
    assert (await times(esi))[:1] == minutes(0)


async def test_an_unverified_clock_closes_no_block_period(home):
    display = await plain_device(home)
    esi = home.esi
    await esi.call("price.import", text=BLOCKS, name="blocks.yaml")
    jump(HOUR, esi, display)
    await feed(esi, [(600, 0), (HOUR, 40)])
    await esi.restart(clock_error=timedelta(days=25))
    await esi.call("meter.feed", delivered="42")
    await asyncio.sleep(60)
    esi.correct_clock()
    await asyncio.sleep(1)
    assert await read(display, COUNT) == [42_000]
    assert await esi.call("meter.snapshots") == []


async def test_a_step_into_next_month_keeps_the_block_count(home):
    customer = await account(home)
    await home.esi.call("price.import", text=BLOCKS, name="blocks.yaml")
    await customer.use(0)
    await customer.live_to(HOUR)
    await customer.use(150)
    await customer.step_to(25 * DAY)
    await customer.use("0.01")
    await customer.step_to(2 * HOUR)
    assert (await home.esi.call("price.current"))["price"] == "0.1"
    snapshots = await home.esi.call("meter.snapshots")
    assert [each["causes"] for each in snapshots] == [["change_of_tariff_information"]]
    await customer.use(50)
    # 100 kWh at 0.40, and the other 100.01 at 0.10.
    assert await customer.shows("credit") == "-50.001"


async def test_what_a_slow_clock_dated_is_charged_at_the_price_of_its_true_time(home):
    customer = await account(home)
    esi = home.esi
    prices = f"start,end,GBP/kWh\n{at(0)},{at(2 * HOUR)},0.9\n{at(2 * HOUR)},{at(DAY)},0.1"
    await esi.call("price.import", text=prices, name="prices.csv")
    await customer.step_to(HOUR)
    await customer.use(0)
    await esi.stop()
    home.clock.set(START + timedelta(hours=5, minutes=-11))
    # It boots at the time it stopped, and ten minutes verify that time.
    await esi.start(clock_error=timedelta(hours=-4, minutes=11))
    await asyncio.sleep(660)
    await customer.use(4)
    esi.correct_clock()
    await asyncio.sleep(1)
    # 1 kWh in the hour at 0.9, and 3 kWh at 0.1, give or take the seconds of a start.
    assert float(await customer.shows("credit")) == pytest.approx(-1.2, abs=0.005)


async def test_a_reading_that_was_dated_again_can_be_withdrawn(home):
    customer = await account(home)
    await customer.tariff("0.25")
    await home.esi.stop()
    home.clock.set(START + timedelta(hours=5))
    await home.esi.start(clock_error=timedelta(hours=-5, minutes=1))
    for _ in range(2):
        await asyncio.sleep(660)
        await customer.use(4)
    home.esi.correct_clock()
    await asyncio.sleep(1)
    await home.esi.call("meter.withdraw", delivered="8")
    assert await customer.shows("credit") == "-1"
