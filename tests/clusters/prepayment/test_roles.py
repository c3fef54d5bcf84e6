"""Accounts on meters, and the devices that use them."""

import asyncio

import pytest

from sedaemon.errors import InputError
from sedaemon.zcl import prepayment as wire
from sedaemon.zcl.foundation import Status
from tests.clusters.metering.support import shows
from tests.clusters.prepayment.support import (
    MIDNIGHT,
    SECOND_MEMBER,
    Customer,
    account,
    read,
    top_up_command,
)
from tests.support.home import eventually
from tests.support.members import address


async def test_a_terminal_tops_up_and_stands_in_for_the_account(home):
    customer = await account(home)
    # Devices learn the trailing digits from the Price cluster.
    await customer.tariff("0.24567")
    terminal = await home.join("prepayment_terminal", suites=(1,))
    descriptor = terminal.node.endpoints[1].descriptor
    # Table 6-9, with those of Table 6-1.
    assert descriptor.device_id == 0x0506
    assert descriptor.servers == (0x0000, 0x0003, 0x0705, 0x0800)
    assert descriptor.clients == (0x000A, 0x0700, 0x0702, 0x0703, 0x0705, 0x0707, 0x0800)

    done = await terminal.call("prepay.top_up", code=await customer.code("12.50"))
    assert (done["amount"], done["credit"], done["unit"]) == ("12.5", "12.5", "GBP")
    await customer.use(1)
    assert await Customer(terminal).shows("commodity", "mode", "credit", "debt") == (
        "electricity",
        "prepayment",
        "12.25433",
        "0",
    )
    assert await read(home.esi, "credit_remaining", to=terminal) == [1_225_433]
    answer = await home.esi.request(top_up_command(await customer.code(1)), to=terminal)
    assert answer.credit_remaining == 1_325_433
    order = wire.CreditAdjustment(1, 0, wire.CreditAdjustmentType.INCREMENTAL, 100)
    assert await home.esi.request(order, to=terminal) is Status.UNSUP_CLUSTER_COMMAND

    await customer("set", low_credit=20)
    await eventually(
        lambda: terminal.emitted("prepay.status")[-1].data["status"] == ["credit_ok", "low_credit"]
    )


async def test_a_meter_goes_by_what_it_is_sent(home):
    esi = await home.start_esi(suites=(1,))
    assert wire.CLUSTER.id not in esi.node.endpoints[1].descriptor.servers
    await Customer(esi).tariff("0.30", standing_charge="0.45")
    await esi.call("calendar.set", type="friendly_credit", periods=[{"times": "23:00-02:00"}])
    meter = await home.join(
        "meter",
        suites=(1,),
        prepayment={"accounts": "electricity", "grace": "0s"},
        metering={"electricity": {"contactor": True}},
    )
    await eventually(
        lambda: meter.emitted("calendar.received") and meter.emitted("tariff.received")
    )
    customer = Customer(meter)
    order = wire.CreditAdjustment(1, 0, wire.CreditAdjustmentType.INCREMENTAL, 100)
    assert await esi.request(order, to=meter) is Status.SUCCESS
    await customer("set", disconnect=True)
    await customer.use(0)
    await customer.use(2)
    await customer.live_to(MIDNIGHT + 7100)
    assert await customer.shows("credit", "supply") == ("-0.05", "on")
    await asyncio.sleep(101)
    assert customer.supply_changes == ["off"]


@pytest.mark.slow
async def test_a_sleeping_gas_meter_is_topped_up_through_its_mirror(home):
    trusted = {"trusted_meters": address(2)}
    await home.start_esi(suites=(1,), commodities=["electricity", "gas"], metering=trusted)
    meter = await home.join(
        "meter",
        suites=(1,),
        commodities="gas",
        network={"node_type": "sleepy", "poll_interval": "5m"},
        metering={"report_interval": "5m"},
        prepayment={"accounts": "gas", "kept_in": "units"},
    )
    await eventually(lambda: meter.emitted("mirror.reported"))
    display = await home.join("display", suites=(1,))
    customer = Customer(meter)
    await customer.use(0)
    await customer.use("1.234")
    with pytest.raises(InputError, match="kept in units"):
        await customer("debt", number=1, amount=5)

    assert (await display.call("prepay.top_up", code=await customer.code(20)))["queued"]
    [told] = await eventually(lambda: display.emitted("prepay.top_up"), within=600, step=5)
    assert (told.data["result"], told.data["credit"]) == ("accepted", "18.766")
    await asyncio.sleep(30)
    assert await Customer(display).shows("commodity", "credit", "unit") == ("gas", "18.766", "m3")
    assert len(display.emitted("prepay.top_up")) == 1

    # What takes a snapshot on the meter is reported at once.
    await customer("adjust", amount=1)
    await asyncio.sleep(15)
    assert await read(display, "credit_remaining", endpoint=16) == [19_766]


async def test_gas_waits_for_its_calorific_value(home):
    esi = await home.start_esi(suites=(1,), commodities="gas", prepayment={"accounts": "gas"})
    customer = Customer(esi)
    await esi.call("price.set", price="0.06")
    await customer.live_to(60)
    await customer.use(0)
    await customer.use(10)
    assert await customer.shows("credit", "doubts") == ("0", ["prices"])
    await esi.call("price.calorific_value", value="39.6", start="-1h")
    await esi.call("price.conversion_factor", value="1.02", start="-1h")
    await asyncio.sleep(1)
    # 10 m3 * 1.02 * 39.6 MJ/m3 / 3.6 = 112.2 kWh
    assert await customer.shows("credit", "doubts") == ("-6.732", [])


@pytest.mark.also_on_xbee
async def test_the_esi_bills_and_cuts_a_joined_meter(home):
    customer = await account(home, electricity={"contactor": True, "source": SECOND_MEMBER})
    await home.esi.call("price.set", price="0.5")
    await customer.top_up(1)
    await customer("set", disconnect=True)
    meter = await home.join("meter", suites=(1,), metering={"electricity": {"contactor": True}})
    for register in ("100", "101", "102"):
        await meter.call("meter.feed", delivered=register)
        await shows(home.esi, delivered=register)
    await shows(meter, supply="off")
    await customer.top_up(1)
    await shows(meter, supply="armed")
    assert await customer.amounts() == ["1", "-0.5", "-0.5", "1"]


async def test_a_price_that_lasted_under_a_minute_leaves_no_use_unpriced(home):
    esi = await home.start_esi(suites=(1,))
    await esi.call("price.set", price="0.2")
    customer = Customer(
        await home.join("meter", suites=(1,), prepayment={"accounts": "electricity"})
    )
    await customer.use(0)
    await customer.member.stop()
    for price in ("0.3", "0.4", "0.5"):
        await asyncio.sleep(45)
        await esi.call("price.set", price=price, duration="1h")
    await asyncio.sleep(60)
    await customer.member.start()
    await asyncio.sleep(60)
    await customer.use(1)
    assert await customer.shows("doubts") == []
