"""The supply of a joined meter is worked out when that meter can be reached."""

import asyncio

import pytest

from sedaemon.clusters.metering import MeteringClient
from sedaemon.radio.protocol import DeliveryError
from sedaemon.zcl import metering as wire
from tests.clusters.metering.support import HOUR, shows
from tests.clusters.prepayment.support import SECOND_MEMBER, Customer, account
from tests.support.members import SLEEPY, wake

# The tests start at noon.
FRIENDLY = [{"times": "13:00-15:00"}]
either_meter = pytest.mark.parametrize("network", [{}, SLEEPY], ids=["awake", "sleeping"])


async def household(home, network, **prepayment):
    """An account with a credit of 1 on the ESI, and the customer at its source meter."""
    source = {"contactor": True, "source": SECOND_MEMBER}
    customer = await account(home, electricity=source, grace="0s", **prepayment)
    await home.esi.call("price.set", price="0.5")
    await home.esi.call("calendar.set", type="friendly_credit", periods=FRIENDLY)
    await customer.top_up(1)
    await customer("set", disconnect=True)
    metering = {"report_interval": "10m", "electricity": {"contactor": True}}
    meter = await home.join("meter", suites=(1,), network=network, metering=metering)
    await meter.call("meter.feed", delivered="100")
    await shows(home.esi, delivered="100", within=900)
    return customer, Customer(meter)


async def run_out_while_away(customer, at_meter):
    await at_meter.member.stop()
    await customer("adjust", amount=-2)
    await asyncio.sleep(60)
    assert customer.supply_changes == ["off"]


async def come_back(at_meter):
    await at_meter.member.start()
    await asyncio.sleep(400)


@either_meter
async def test_a_cut_is_made_when_the_meter_is_back(home, network):
    customer, at_meter = await household(home, network)
    await run_out_while_away(customer, at_meter)
    await home.esi.restart()
    await come_back(at_meter)
    assert at_meter.supply_changes == ["off"]
    assert not (await home.esi.call("meter.supply"))["queued"]

    await customer.top_up(20)
    await asyncio.sleep(700)
    assert at_meter.supply_changes == ["off", "armed"]


@either_meter
async def test_a_household_that_has_topped_up_since_is_not_cut(home, network):
    customer, at_meter = await household(home, network)
    await run_out_while_away(customer, at_meter)
    await customer.top_up(20)
    await come_back(at_meter)
    assert at_meter.member.received(wire.ChangeSupply) == []
    assert await customer.shows("supply") == "on"


async def test_a_radio_that_acknowledges_for_a_stopped_meter_is_sent_no_cut(home):
    home.firmware = "xbee"
    customer, at_meter = await household(home, {})
    await run_out_while_away(customer, at_meter)
    await customer.top_up(20)
    await come_back(at_meter)
    assert at_meter.member.received(wire.ChangeSupply) == []


@either_meter
async def test_a_cut_that_was_not_made_waits_for_the_end_of_friendly_credit(home, network):
    customer, at_meter = await household(home, network)
    await run_out_while_away(customer, at_meter)
    await customer.live_to(HOUR + 60)
    await come_back(at_meter)
    assert at_meter.supply_changes == []
    assert await customer.shows("supply") == "on"

    await customer.live_to(3 * HOUR)
    await asyncio.sleep(700)
    assert at_meter.supply_changes == ["off"]


async def test_a_sleeping_meter_is_cut_on_the_visit_that_exhausts_the_credit(home):
    _, at_meter = await household(home, SLEEPY)
    await at_meter.member.call("meter.feed", delivered="103")
    await wake(at_meter.member)
    assert at_meter.supply_changes == ["off"]


@either_meter
async def test_the_operators_order_outlasts_a_cut_that_is_withdrawn(home, network):
    customer, at_meter = await household(home, network)
    await run_out_while_away(customer, at_meter)
    await home.esi.call("meter.supply", status="off")
    await customer.top_up(20)
    await come_back(at_meter)
    assert at_meter.supply_changes == ["off"]


@pytest.mark.parametrize(
    ("arrives", "reconnect", "changes"),
    [(False, (), []), (True, (), ["off", "armed"]), (True, "electricity", ["off", "on"])],
)
async def test_the_meter_is_asked_about_a_cut_that_it_did_not_acknowledge(
    home, monkeypatch, arrives, reconnect, changes
):
    customer, at_meter = await household(home, {}, reconnect=reconnect)
    client = home.esi.cluster(MeteringClient)
    request = client.request

    async def lose_touch_at_the_cut(peer, command, **options):
        if not isinstance(command, wire.ChangeSupply):
            return await request(peer, command, **options)
        monkeypatch.undo()
        if arrives:
            await request(peer, command, **options)
        await at_meter.member.stop()
        raise DeliveryError("No acknowledgement came.")

    monkeypatch.setattr(client, "request", lose_touch_at_the_cut)
    await customer("adjust", amount=-2)
    await asyncio.sleep(60)
    await customer.top_up(20)
    await come_back(at_meter)
    assert at_meter.supply_changes == changes
    assert await customer.shows("supply") == (changes or ["on"])[-1]
