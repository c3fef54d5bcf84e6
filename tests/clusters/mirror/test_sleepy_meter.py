"""A gas meter that sleeps, from joining to a restart of its ESI."""

import asyncio
from collections import Counter
from itertools import pairwise

import pytest

from sedaemon.clusters.mirror import SleepyMeteringServer
from sedaemon.zcl import metering as wire
from sedaemon.zcl import price
from sedaemon.zcl.foundation import ReadAttributes, Status
from tests.clusters.metering.support import (
    HOUR,
    at,
    consumption,
    feed,
    jump,
    kill,
    read,
    shown,
    shows,
)
from tests.clusters.prepayment.support import SECOND_MEMBER, Customer
from tests.support.home import eventually

INTERVAL = 600


async def sleepy_gas_meter(home):
    meter = await home.join(
        "meter",
        "gas",
        suites=(1,),
        commodities="gas",
        network={"node_type": "sleepy", "poll_interval": "5m"},
        metering={"gas": {"contactor": True}, "report_interval": "10m"},
    )
    await eventually(lambda: meter.emitted("mirror.reported"))
    return meter


async def next_wake(meter):
    reports = len(meter.emitted("mirror.reported"))
    await eventually(lambda: len(meter.emitted("mirror.reported")) > reports, 2 * INTERVAL, step=5)
    await asyncio.sleep(10)


@pytest.mark.also_on_xbee
async def test_values_and_commands_outlive_the_esi(home):
    esi = await home.start_esi(suites=(1,), commodities=["electricity", "gas"])
    meter = await sleepy_gas_meter(home)
    display = await home.join("display", suites=(1,))
    await meter.call("meter.feed", delivered="5655.830", battery=80)
    await next_wake(meter)
    assert await shown(esi, "eui64", "commodity", "delivered", "unit", "battery") == (
        *(meter.eui64, "gas", "5655.83", "m3", 80),
    )
    await shows(display, endpoint=16, commodity="gas", delivered="5655.83", source="mirror")

    assert (await esi.call("meter.supply", meter=meter.eui64, status="off"))["queued"]
    snapshot = wire.TakeSnapshot(wire.SnapshotCause.GENERAL)
    assert await display.request(snapshot, endpoint=16) is Status.NOTIFICATION_PENDING
    await kill(esi)
    await esi.start()
    names = "current_summation_delivered", "divisor", "metering_device_type", "supply_status"
    assert await read(display, *names, endpoint=16) == [5_655_830, 1000, 128, 2]
    assert (await esi.call("meter.mirrors"))[0]["waiting"] == ["ChangeSupply", "TakeSnapshot"]
    assert await shown(meter, "supply") == ("on",)

    await meter.call("meter.feed", delivered="5656")
    await next_wake(meter)
    assert await shown(meter, "supply") == ("off",)
    assert len(meter.received(wire.ChangeSupply)) == 1
    assert (await esi.call("meter.mirrors"))[0]["waiting"] == []
    assert len(display.received(wire.TakeSnapshotResponse)) == 1
    assert display.received(wire.PublishSnapshot)[0].snapshot_payload.current_summation == 5_656_000
    await shows(display, delivered="5656", supply="off")
    assert await consumption(esi, by="day") == await consumption(display, by="day") == ["0.17"]
    assert not meter.received(ReadAttributes)


async def test_a_billed_meter_is_listed_once_and_fetches_its_news(home):
    display = home.prepare("display", suites=(1,))
    esi = await home.start_esi(suites=(1,), commodities="gas")
    await home.register(display)
    await display.start()
    meter = await sleepy_gas_meter(home)
    await esi.restart(metering={"gas": {"source": meter.eui64}})
    await asyncio.sleep(30)
    await esi.call("price.set", price="0.07")
    await esi.call("message.send", text="Hello")
    await meter.call("meter.feed", delivered="12")
    await next_wake(meter)
    assert (await meter.call("price.current"))["price"] == "0.07"
    assert meter.emitted("message.received")
    await shows(display, delivered="12", source="mirror", within=INTERVAL)
    assert await read(display, "current_summation_delivered", endpoint=2) == [12_000]
    assert [len(await each.call("meter.list")) for each in (esi, display)] == [1, 1]
    await next_wake(meter)
    assert meter.received(wire.MirrorReportAttributeResponse)[-1].notification_flags == (0,) * 5

    await esi.call("meter.remove_mirror", endpoint=16)
    await meter.call("meter.feed", delivered="13")
    await shows(esi, delivered="13", source="mirror", within=2 * INTERVAL)
    assert await consumption(esi, by="day") == ["1"]


async def test_a_meter_that_is_sent_its_prices_does_not_fetch_them_too(home):
    esi = await home.start_esi(suites=(1,), commodities="gas")
    meter = await sleepy_gas_meter(home)
    await asyncio.sleep(60)
    esi.frames.clear()
    edges = pairwise(range(0, 4 * INTERVAL, INTERVAL))
    prices = (f"{at(start)},{at(end)},0.{n}" for n, (start, end) in enumerate(edges, 11))
    await esi.call("price.import", text="start,end,GBP/kWh\n" + "\n".join(prices), name="p.csv")
    for expected in ("0.12", "0.13"):
        await next_wake(meter)
        assert (await meter.call("price.current"))["price"] == expected
    assert not esi.received(price.GetCurrentPrice | price.GetScheduledPrices)
    # D.4.4.3.3: one that is to come goes out once more as it begins.
    assert max(Counter(each.price for each in meter.received(price.PublishPrice)).values()) <= 2


async def account_for_a_sleepy_meter(home):
    """Return an ESI that keeps a gas account, its meter, which has read 100, and the customer."""
    esi = await home.start_esi(
        suites=(1,),
        commodities="gas",
        metering={"gas": {"source": SECOND_MEMBER, "contactor": True}},
        prepayment={"accounts": "gas", "kept_in": "units", "grace": "0s"},
    )
    meter = await sleepy_gas_meter(home)
    customer = Customer(esi)
    jump(HOUR, esi, meter)
    await feed(meter, [(HOUR, 100)])
    meter.cluster(SleepyMeteringServer).report_now()
    await shows(esi, delivered="100")
    return esi, meter, customer


async def test_an_outage_is_billed_by_its_profile(home):
    esi, meter, customer = await account_for_a_sleepy_meter(home)
    await kill(esi)
    amounts = [n % 4 + 1 for n in range(30)]
    jump(16 * HOUR, meter)
    await feed(meter, [(HOUR + 1800 * n, 100 + sum(amounts[:n])) for n in range(1, 31)])
    await esi.start()
    # More prices than a sleeping meter can be sent while it waits for one reply.
    edges = pairwise(range(16 * HOUR, 31 * HOUR, 1800))
    prices = (f"{at(start)},{at(end)},0.{n}" for n, (start, end) in enumerate(edges, 10))
    await esi.call("price.import", text="start,end,GBP/kWh\n" + "\n".join(prices), name="p.csv")
    await esi.call("message.send", text="Hello")
    await next_wake(meter)
    assert len(meter.emitted("mirror.obtained")) == len(meter.emitted("message.received")) == 1
    assert await customer.amounts() == [str(-amount) for amount in amounts]
    assert await consumption(esi, start=at(0)) == list(map(str, amounts))
    assert len(meter.received(wire.GetProfile)) == 2


async def test_an_order_waits_for_the_meter_and_an_unheard_cut_is_withdrawn(home):
    esi, meter, customer = await account_for_a_sleepy_meter(home)
    jump(2 * HOUR, esi, meter)
    await feed(meter, [(2 * HOUR, 104)])
    await next_wake(meter)

    async def waiting():
        await asyncio.sleep(1)
        return (await esi.call("meter.mirrors"))[0]["waiting"]

    await customer("set", disconnect=True)
    assert await waiting() == ["ChangeSupply"]
    await customer.top_up(100)
    assert (await waiting(), await customer.shows("supply")) == ([], "on")

    # An order outlives the mirror that held it.
    await esi.call("meter.supply", status="armed")
    assert await waiting() == ["ChangeSupply"]
    await esi.call("meter.remove_mirror", endpoint=16)
    await shows(meter, supply="armed", within=2 * INTERVAL)
    assert [event.data["status"] for event in meter.emitted("supply.changed")] == ["armed"]
