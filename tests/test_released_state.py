"""State that a release has written opens whole in every later one.

Each archive in tests/data holds the folders of an ESI and a display, and their sticks' flash, as
`live` left them. To add one for a new schema, run this file with SEDAEMON_WRITE_STATE=1. An archive
that has been released is never written again.
"""

import asyncio
import os
import tarfile
from datetime import timedelta

import pytest

from sedaemon.store.migrate import packaged_migrations
from sedaemon.zcl import prepayment
from sedaemon.zcl.price import GetCurrentPrice
from tests.clusters.metering.support import DAY, jump, plain_device, read
from tests.clusters.prepayment.support import Customer
from tests.support.home import START, Home, eventually
from tests.support.members import address
from tests.support.outside import ROOT

DATA = ROOT / "tests" / "data"
ESI = {"prepayment": {"accounts": "electricity"}}
# The newest schema gets its archive when it is released.
SCHEMAS = [
    schema
    for schema in range(1, len(packaged_migrations()) + 1)
    if (DATA / f"state-{schema}.tar.xz").exists() or os.environ.get("SEDAEMON_WRITE_STATE")
]


async def live(home):
    esi = await home.start_esi(**ESI)
    await home.join("display", "kitchen")
    await esi.call("price.set", price="0.25", duration="24h")
    await esi.call("event.add", duration="4h")
    await esi.call("message.send", text="Grüße")
    await esi.call("meter.feed", delivered="100")
    [issued] = await esi.call("prepay.issue", amount="10")
    await esi.call("prepay.top_up", code=issued["code"])
    await asyncio.sleep(600)
    await esi.call("meter.feed", delivered="102")
    await asyncio.sleep(60)


async def write_archive(directory, archive):
    directory.mkdir()
    home = Home(directory)
    await live(home)
    await home.close()
    with tarfile.open(archive, "x:xz") as tar:
        for path in sorted([*directory.glob("*/sedaemon.db"), *directory.glob("sticks/*.flash")]):
            tar.add(path, path.relative_to(directory))


def unpack(archive, home):
    with tarfile.open(archive) as tar:
        for member in tar:
            (home.directory / member.name).parent.mkdir(exist_ok=True)
            (home.directory / member.name).write_bytes(tar.extractfile(member).read())
    home.firmware = "ezsp13"
    home.clock.set(START + timedelta(minutes=15))


@pytest.mark.parametrize("schema", SCHEMAS)
async def test_a_household_resumes_with_all_that_it_had(tmp_path, home, schema):
    archive = DATA / f"state-{schema}.tar.xz"
    if os.environ.get("SEDAEMON_WRITE_STATE") and not archive.exists():
        await write_archive(tmp_path / "new", archive)
    unpack(archive, home)
    esi = await home.start_esi(**ESI)
    display = home.prepare("display", "kitchen")

    [device] = await esi.call("device.list")
    assert (device["name"], device["state"]) == ("kitchen", "authorized")
    assert {"Price", "Messaging"} <= set(device["bindings"])
    [meter] = await esi.call("meter.list")
    [account] = await esi.call("prepay.status")
    # A top-up of 10, less 2 kWh at 0.25.
    assert (meter["delivered"], account["credit"]) == ("102", "9.5")

    await display.start()
    for member in (esi, display):
        assert [each["text"] for each in await member.call("message.list")] == ["Grüße"]
        assert len(await member.call("event.list")) == 1
    await eventually(lambda: display.emitted("device.discovered"))
    price = await display.request(GetCurrentPrice(0))
    assert price.price / 10**price.trailing_digits == 0.25
    assert esi.emitted("device.authorized") == esi.emitted("network.formed") == []


async def test_wrong_readings_that_the_first_release_billed_can_be_withdrawn(home):
    """Each account had 50, at 0.25 a kWh. Electricity was fed 1234.5 and 12346, and was cut.

    Gas was fed 99500, 0 and 99501, which counted as a roll-over and another whole turn.
    """
    unpack(DATA / "wrong-readings-1.tar.xz", home)
    commodities = ["electricity", "gas"]
    esi = await home.start_esi(
        commodities=commodities,
        prepayment={"accounts": commodities},
        metering={"electricity": {"contactor": True}, "gas": {"digits": 5, "unit": "kWh"}},
    )

    async def accounts():
        return [(each["credit"], each["supply"]) for each in await esi.call("prepay.status")]

    assert await accounts() == [("-2727.875", "off"), ("-24950.25", "on")]
    await esi.call("meter.withdraw", meter="electricity", delivered="12346")
    await esi.call("meter.withdraw", meter="gas", delivered="0")
    await esi.call("meter.feed", commodity="electricity", delivered="1234.9")
    await esi.call("meter.feed", commodity="gas", delivered="99502")
    assert await accounts() == [("49.9", "on"), ("49.5", "on")]
    assert [day["delivered"] for day in await esi.call("meter.history", meter="gas")] == ["2"]


@pytest.mark.parametrize(("gas_credit", "gas_changes"), [(20, []), (0, ["off"])])
async def test_supply_orders_that_the_first_release_stored_are_worked_out_again(
    home, gas_credit, gas_changes
):
    """Both accounts ran out while their source meters were away.

    Electricity was then given credit, which left an order to arm. A cut waits on the gas mirror.
    """
    unpack(DATA / "supply-orders-1.tar.xz", home)
    commodities = ["electricity", "gas"]
    esi = await home.start_esi(
        suites=(1,),
        commodities=commodities,
        prepayment={"accounts": commodities},
        metering={
            "electricity": {"contactor": True, "source": address(2)},
            "gas": {"contactor": True, "source": address(3)},
        },
    )
    await esi.call("prepay.adjust", commodity="gas", amount=gas_credit)
    switched = {"contactor": True}
    electricity = home.prepare(
        "meter", "electricity", suites=(1,), metering={"electricity": switched}
    )
    gas = home.prepare(
        "meter",
        "gas",
        suites=(1,),
        commodities="gas",
        network={"node_type": "sleepy", "poll_interval": "5m"},
        metering={"gas": switched, "report_interval": "2m"},
    )
    await electricity.start()
    await gas.start()
    await asyncio.sleep(600)

    assert Customer(electricity).supply_changes == []
    assert Customer(gas).supply_changes == gas_changes
    supplies = [account["supply"] for account in await esi.call("prepay.status")]
    assert supplies == ["on", *(gas_changes or ["on"])]
    assert (await esi.call("meter.mirrors"))[0]["waiting"] == []


async def test_a_change_of_tenancy_by_the_first_release_hides_its_block_period(home):
    """The former tenant had used 141 kWh of March's blocks by the change, two days in."""
    unpack(DATA / "state-1-tenancy.tar.xz", home)
    home.clock.set(START + timedelta(hours=50))
    await home.start_esi(suites=(1,), device_management={"enabled": True})
    names = "current_block_period_consumption_delivered", "current_summation_delivered"
    assert await read(await plain_device(home), *names) == [None, 142_000]


@pytest.mark.parametrize("name", ["1A", "Flat-1"])
async def test_a_building_of_the_first_release_keeps_its_changes_of_tenancy(home, name):
    """Apartment 1A changed hands after two days, and 1B is to after three.

    The meter of 1A had told its mirror of a top-up of 77, and has been silent since.
    """
    unpack(DATA / "state-1-building.tar.xz", home)
    home.clock.set(START + timedelta(hours=50))
    esi = await home.start_esi(
        suites=(1,),
        device_management={"enabled": True},
        metering={"trusted_meters": address(2)},
        mdu={"apartments": {name: [address(2), address(3)], "1B": [address(4)]}},
    )
    home.prepare("meter")
    new_tenant = await plain_device(home)
    hidden = {"top_up_amount1": None, "credit_remaining": None}
    assert await new_tenant.read(prepayment.CLUSTER, *hidden, endpoint=16) == hidden
    jump(4 * DAY, esi)
    await asyncio.sleep(10)
    assert [order["state"] for order in await esi.call("manage.list")] == ["done", "done"]
