"""A prepaid customer pays the price that was published, also on a meter with its own account."""

import asyncio
from decimal import Decimal

import pytest

from sedaemon.clusters.price import PriceServer
from sedaemon.zcl import price as wire
from tests.clusters.metering.support import T0, at, jump
from tests.clusters.prepayment.support import Customer, account, flat, read
from tests.clusters.price.support import order, price_of

HOUR = 3600
DAY = 24 * HOUR
DAILY_BLOCKS = (
    "name: B\nrates: [{name: E, prices: [0.1, 0.4]}]\nblocks: {period: day, thresholds: [10]}"
)


def half_hours(prices):
    rows = (f"{at(1800 * n)},{at(1800 * n + 1800)},{price}" for n, price in enumerate(prices))
    return "\n".join(["start,end,price (GBP/kWh)", *rows])


@pytest.fixture
async def esi(home):
    return await home.start_esi(suites=(1,))


async def join_meter(home, **settings):
    """Return its customer, once it has had a first reading."""
    meter = await home.join(
        "meter", suites=(1,), prepayment={"accounts": "electricity"}, **settings
    )
    await asyncio.sleep(60)
    customer = Customer(meter)
    await customer.use(0)
    return customer


async def pass_to(seconds, esi):
    jump(seconds, esi)
    await asyncio.sleep(1)


async def come_back(customer):
    await customer.member.start()
    await asyncio.sleep(120)


async def test_a_repeating_block_period_begins_again_without_the_esi(home, esi):
    await esi.call("price.import", text=DAILY_BLOCKS, name="t.yaml")
    customer = await join_meter(home)
    await esi.stop()
    for day in range(4):
        await customer.live_to(day * DAY + HOUR)
        await customer.use(0)
        await customer.live_to(day * DAY + 2 * HOUR)
        await customer.use(8)
    assert await customer.amounts("consumption") == ["-0.8"] * 4


async def test_a_client_finds_by_the_attributes_that_a_block_period_ended_early(home, esi):
    await esi.call("price.import", text=DAILY_BLOCKS, name="t.yaml")
    display = await home.join("display", suites=(1,))
    # Another make of ESI might say so in its attributes alone.
    esi.cluster(PriceServer).publisher.changed = lambda: None
    await order(home, "price.import", text=DAILY_BLOCKS.replace("[10]", "[20]"), name="t.yaml")
    await asyncio.sleep(HOUR)
    [served], [held] = await esi.call("price.tariffs"), await display.call("price.tariffs")
    assert (held["id"], held["rates"][0]["thresholds"]) == (served["id"], ["20"])
    assert served["start"] in [each["start"] for each in await display.call("price.notices")]


@pytest.mark.slow
async def test_a_meter_fetches_the_dated_prices_of_its_outage(home, esi):
    await esi.call("price.import", text=half_hours(["0.1"] * 48 + ["0.3"] * 60))
    customer = await join_meter(home)
    await customer.member.stop()
    await pass_to(2 * DAY, esi)
    await come_back(customer)
    await customer.use(0, 12 * HOUR)
    await customer.use(24, 36 * HOUR)
    balance, doubts = await customer.shows("balance", "doubts")
    assert (balance, doubts) == ("-4.8", [])


async def test_a_reading_at_boot_waits_for_the_prices_that_were_set_meanwhile(home, esi):
    await esi.call("price.set", price="0.9")
    customer = await join_meter(home)
    await customer.member.stop()
    for seconds, price in ((HOUR, "0.1"), (10 * DAY + 17, "0.2"), (20 * DAY + 34, "0.3")):
        await pass_to(seconds, esi)
        await esi.call("price.set", price=price)
    await pass_to(30 * DAY, esi)
    await customer.member.start()
    await customer.use(0, 2 * HOUR)
    await customer.use(30, 30 * DAY)
    await asyncio.sleep(120)
    entries = await customer("ledger", kind="consumption")
    assert sorted({entry["price"] for entry in entries}) == ["0.1", "0.2", "0.3"]
    assert await customer.shows("unpriced") == []


async def test_a_meter_takes_each_missed_day_at_that_days_standing_charge(home, esi):
    await esi.call("price.import", text=flat("0.3", "0.6"), name="t.yaml")
    customer = await join_meter(home)
    await customer.member.stop()
    for seconds, charge in ((DAY, "0.2"), (3 * DAY, "0.4")):
        await pass_to(seconds, esi)
        await esi.call("price.import", text=flat("0.3", charge), name="t.yaml")
    await pass_to(4 * DAY, esi)
    await come_back(customer)
    assert await customer.amounts("standing_charge") == ["-0.6", "-0.2", "-0.2", "-0.4"]


async def test_a_meter_whose_esi_stays_away_charges_by_what_it_holds(home, esi):
    await esi.call("price.import", text=flat("0.3", "0.6"), name="t.yaml")
    customer = await join_meter(home)
    await customer.member.stop()
    await pass_to(DAY, esi)
    await esi.stop()
    await come_back(customer)
    assert await customer.amounts("standing_charge") == []
    await asyncio.sleep(900)
    assert await customer.amounts("standing_charge") == ["-0.6"]


async def test_a_meter_fetches_a_price_that_reached_the_esi_late(home, esi):
    customer = await join_meter(home)
    await asyncio.sleep(1800)
    await customer.use(2, 1800)
    await esi.call("price.import", text=half_hours(["0.25"]))
    await asyncio.sleep(HOUR)
    assert await customer.shows("balance", "doubts") == ("-0.5", [])


async def test_a_meter_fetches_a_corrected_price_when_it_is_told_to(home, esi):
    await esi.call("price.set", price="0.3", start=at(-2 * HOUR))
    meter = (await join_meter(home)).member
    await esi.call("price.correct", price="0.2", start=at(-HOUR), end=at(0))
    await meter.call("price.fetch", start=at(-2 * HOUR))
    assert [row["price"] for row in await meter.call("price.list")] == ["0.3", "0.2", "0.3"]


@pytest.mark.slow
async def test_a_sleeping_meter_gets_each_price_once(home, esi):
    await esi.call("price.import", text=half_hours(f"0.{n}" for n in range(11, 71)))
    sleepy = {"node_type": "sleepy", "poll_interval": "5m"}
    meter = (await join_meter(home, network=sleepy, metering={"report_interval": "30m"})).member
    await asyncio.sleep(T0 + 1200 - home.clock.zigbee_now())
    before = len(meter.received(wire.PublishPrice))
    await asyncio.sleep(2 * HOUR)
    # The window of 48 has moved on by four.
    assert [each.price for each in meter.received(wire.PublishPrice)[before:]] == [59, 60, 61, 62]


async def test_a_prepaid_price_is_shown_to_a_hundredth_of_a_penny(home):
    customer = await account(home)
    await customer.tariff("0.35", standing_charge="0.21")
    await customer("adjust", amount=20)
    display = await home.join("display", suites=(1,))
    [before] = await home.esi.call("price.tariffs")
    done = await order(home, "price.set", price="0.094815")
    listed = (await home.esi.call("price.list"))[-1]
    assert await price_of(display) == done["published"] == listed["published"] == "0.0948"
    assert display.received(wire.PublishPrice)[-1].trailing_digits == 4
    assert await read(display, "credit_remaining") == [200_000]
    # The tariff is the same one, and its amounts keep their worth.
    [held] = await display.call("price.tariffs")
    assert (held["id"], held["rates"], held["standing_charge"]) == (
        before["id"],
        before["rates"],
        "0.21",
    )
    await customer.use(0)
    await asyncio.sleep(60)
    await customer.use(1)
    assert abs(20 - Decimal(await customer.shows("balance")) - Decimal("0.0948")) < Decimal(
        "0.0001"
    )


async def test_an_account_opened_later_widens_the_digits_too(home, esi):
    await esi.call("price.import", text=flat("0.35"), name="t.yaml")
    await esi.call("price.set", price="0.094815")
    await esi.restart(prepayment={"accounts": "electricity"})
    assert await price_of(await home.join("display", suites=(1,))) == "0.0948"
