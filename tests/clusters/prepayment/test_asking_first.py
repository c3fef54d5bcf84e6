"""A command that cuts a supply at once says so, and asks first on a terminal."""

import asyncio
import json
from datetime import timedelta

import pytest

from tests.clusters.metering.support import shows
from tests.clusters.prepayment.support import Customer, account
from tests.support.members import SLEEPY, run, wake

NOTICE = "This cuts the electricity supply at once"
CUTS = [
    "meter supply off",
    "meter supply armed",
    "prepay adjust -5",
    "prepay set --cut-off 5",
    "manage supplier 7 Other --at now --supply off",
    "meter feed --delivered 10",
]


@pytest.fixture
async def customer(home):
    """With a credit of 5, at 1 for a kWh."""
    esi = await home.start_esi(
        suites=(1,),
        prepayment={"accounts": "electricity"},
        metering={"electricity": {"contactor": True}},
        device_management={"enabled": True},
    )
    customer = Customer(esi)
    await customer.tariff(1)
    await customer.top_up(5)
    await customer("set", disconnect=True)
    return customer


@pytest.fixture
def terminal(monkeypatch):
    monkeypatch.setattr("sedaemon.cli.client.is_terminal", lambda: True)


@pytest.mark.parametrize("command", CUTS)
async def test_a_terminal_is_asked_and_no_changes_nothing(customer, terminal, command):
    esi = customer.member
    before = await customer("status"), await customer("rules")
    assert NOTICE in await run(esi, command, status=1, typed="n\n")
    assert (await customer("status"), await customer("rules")) == before
    assert customer.supply_changes == []

    await run(esi, command, typed="y\n")
    assert await customer.shows("supply") != "on"


@pytest.mark.parametrize("command", CUTS)
async def test_a_script_is_told_and_not_asked(customer, command):
    assert NOTICE in await run(customer.member, command)
    assert await customer.shows("supply") != "on"


async def test_yes_skips_the_question(customer, terminal):
    assert NOTICE in await run(customer.member, "prepay adjust -5 --yes")
    assert await customer.shows("supply") == "off"


@pytest.mark.parametrize("command", ["prepay adjust -4", "meter supply off --at +1h"])
async def test_an_order_that_cuts_nothing_at_once_is_not_questioned(customer, terminal, command):
    assert NOTICE not in await run(customer.member, command)
    assert await customer.shows("supply") == "on"


async def test_the_json_of_new_rules_has_the_supply(customer):
    printed = await run(customer.member, "prepay set --cut-off 5 --json")
    assert json.loads(printed[printed.index("{") :])["supply"] == "off"


async def test_an_order_to_another_devices_meter_is_questioned_too(home, terminal):
    esi = await home.start_esi(suites=(1,))
    meter = await home.join(
        "meter", "shed", suites=(1,), metering={"electricity": {"contactor": True}}
    )
    await meter.call("meter.feed", delivered="1")
    await shows(esi, delivered="1")
    assert NOTICE in await run(esi, "meter supply off shed", status=1, typed="n\n")
    assert Customer(meter).supply_changes == []


async def without_a_price(home):
    """Return a customer with a credit of 1, whose 10 kWh wait for their price."""
    customer = await account(home)
    await customer.top_up(1)
    await customer("set", disconnect=True)
    await asyncio.sleep(60)
    await customer.use(10)
    return customer


async def test_a_price_that_a_cut_was_waiting_for_is_questioned(home, terminal):
    customer = await without_a_price(home)
    command = "price set 0.25 --start -1h"
    assert NOTICE in await run(home.esi, command, status=1, typed="n\n")
    assert await home.esi.call("price.list") == []
    assert await customer.shows("credit", "supply") == ("1", "on")

    assert NOTICE in await run(home.esi, f"{command} --yes")
    assert await customer.shows("credit", "supply") == ("-1.5", "off")


async def test_a_price_that_was_declined_stays_out_when_the_clock_is_corrected(home, terminal):
    await without_a_price(home)
    await home.esi.restart(clock_error=timedelta(minutes=5))
    await asyncio.sleep(700)
    await run(home.esi, "price set 0.25 --start -1h", status=1, typed="n\n")
    home.esi.daemon.clock.set(home.clock.now())
    await asyncio.sleep(5)
    assert await home.esi.call("price.list") == []


async def test_ending_the_friendly_credit_that_keeps_a_supply_on_is_questioned(home, terminal):
    customer = await account(home, grace="0s")
    await customer.tariff(1)
    await run(home.esi, "price calendar set friendly-credit 09:00-18:00")
    await customer("set", disconnect=True)
    command = "price calendar cancel friendly-credit"
    assert NOTICE in await run(home.esi, command, status=1, typed="n\n")
    assert await customer.shows("supply") == "on"

    assert NOTICE in await run(home.esi, f"{command} --yes")
    assert await customer.shows("supply") == "off"


async def test_an_order_that_waits_for_a_sleeping_meter_can_be_cancelled(home):
    esi = await home.start_esi(suites=(1,))
    metering = {"report_interval": "10m", "electricity": {"contactor": True}}
    meter = await home.join("meter", "shed", suites=(1,), network=SLEEPY, metering=metering)
    await meter.call("meter.feed", delivered="1")
    await shows(esi, delivered="1", source="mirror", within=900)
    assert "waits" in await run(esi, "meter supply off shed")
    await run(esi, "meter supply cancel shed")
    await wake(meter)
    assert Customer(meter).supply_changes == []
    assert "No order waits" in await run(esi, "meter supply cancel shed", status=2)
