"""Virtual Storage Management between an ESI and a water heater."""

import asyncio
from datetime import timedelta

import pytest

from sedaemon.clock import iso
from sedaemon.demo import tank
from sedaemon.errors import InputError, SedaemonError
from sedaemon.extensions.storage.cluster import CLUSTER
from sedaemon.network.device import Origin, Peer
from sedaemon.zcl.command import TO_SERVER
from sedaemon.zcl.foundation import AttributeRecord, DataType, ReadAttributes, Status
from sedaemon.zcl.foundation import WriteAttributes as Write
from tests.support.home import START, eventually

METER = "00:11:22:33:44:55:66:77"


async def join_tank(home, **settings):
    await home.start_esi(extensions=tank.MANAGER)
    extensions = {"virtual_storage": {"tank": {"litres": 200, **settings}}}
    heater = await home.join("load_control", "tank", suites=(1,), extensions=extensions)
    await eventually(lambda: home.esi.emitted("device.discovered"))
    return heater


async def ask(heater, command, **options):
    return await heater.home.esi.request(command, to=heater, cluster=CLUSTER, **options)


async def test_a_tanks_attributes_are_served_to_the_esi_under_encryption(home):
    heater = await join_tank(home, meter=METER.replace(":", ""))
    esi = home.esi
    assert (await esi.call("storage.show", device="tank"))["state_of_charge"] is None
    await heater.call("storage.feed", temperature=50)

    # The ids and types of D-2.4's tables; 0x0022 is not in them.
    answer = await ask(
        heater, ReadAttributes((0x0000, 0x0010, 0x0011, 0x0020, 0x0022, 0x0023, 0x0024))
    )
    assert answer.to_bytes() == bytes.fromhex(
        "0000 00 30 00  1000 00 10 00  1100 00 28 14  2000 00 10 00  2200 86"
        "2300 00 29 9411  2400 00 29 581b"
    )
    assert await ask(heater, ReadAttributes((0x0011,)), encrypted=False) is Status.FAILURE
    stranger = Origin(Peer(METER, 1), 0, encrypted=True)
    server = heater.side(0xFC02, TO_SERVER)
    assert server.check_write("min_value", 5000, stranger) is Status.NOT_AUTHORIZED


async def test_the_esi_reads_and_sets_a_tank_within_its_configured_maximum(home):
    heater = await join_tank(home, meter=METER.replace(":", ""))
    esi = home.esi
    await heater.call("storage.feed", temperature=50)
    with pytest.raises(SedaemonError, match=r"tank.* refused max_value \(INVALID_VALUE\)"):
        await esi.call("storage.set", device="tank", minimum=50, maximum=71)
    with pytest.raises(InputError, match="at most 70"):
        await heater.call("storage.set", maximum=71)
    with pytest.raises(InputError, match="out of order: 60, 55, 70"):
        await esi.call("storage.set", device="tank", minimum=60)
    with pytest.raises(InputError, match="name its device"):
        await esi.call("storage.show")
    away = {"unoccupied_limits": True, "unoccupied_minimum": 10, "unoccupied_preferred": 15}
    await esi.call("storage.set", device="tank", preferred=60.5, **away)
    await heater.call("storage.feed", temperature=30, occupied=False)

    await heater.restart()
    await eventually(lambda: len(heater.emitted("device.discovered")) == 2)
    shown = await esi.call("storage.show", device="tank")
    assert (shown["type"], shown["meter"]) == ("water_tank", METER)
    assert (shown["minimum"], shown["preferred"], shown["maximum"]) == (45, 60.5, 70)

    async def heats(temperature, **more):
        return (await heater.call("storage.feed", temperature=temperature, **more))["heating"]

    assert [await heats(30), await heats(30, occupied=True), await heats(65)] == [
        False,
        True,
        False,
    ]
    await esi.call("storage.set", device="tank", full=True)
    assert [await heats(65), await heats(70)] == [True, False]
    await ask(heater, Write((AttributeRecord(0x0024, DataType.INT16, 4000),)))
    assert not await heats(41)


async def test_a_tank_heats_in_the_cheapest_published_half_hour(home):
    heater = await join_tank(home, **tank.STORAGE["virtual_storage"]["tank"])
    esi, amounts = home.esi, ("0.30", "0.05", "0.30", "0.30")
    rows = [f"{iso(START + timedelta(minutes=30 * n))},{each}" for n, each in enumerate(amounts)]
    await esi.call(
        "price.import", text="\n".join(["start,price", *rows]), options={"unit": "GBP/kWh"}
    )
    await asyncio.sleep(10)
    water = asyncio.create_task(tank.simulate_tank(heater.daemon))
    await asyncio.sleep(1)
    [first, *_] = await heater.call("storage.plan")
    assert first == {"start": "2026-03-10T12:30:00Z", "minutes": 30}
    await asyncio.sleep(3900)
    water.cancel()
    at_start, on, *_ = heater.emitted("storage.heater")
    assert (at_start.data["heating"], on.data["heating"]) == (False, True)
    assert f"{on.at:%H:%M}" in ("12:30", "12:31")

    await heater.call("storage.feed", temperature=40)
    event = await esi.call("event.add", duration="5m", randomize_start=False, randomize_end=False)
    await asyncio.sleep(70)
    assert "load control" in (await heater.call("storage.heater"))["reason"]
    await esi.call("event.cancel", id=event["id"])
    await asyncio.sleep(70)
    assert (await heater.call("storage.heater"))["heating"]
    off = {"heating": False, "reason": "no temperature is known"}
    await asyncio.sleep(600)
    assert heater.emitted("storage.heater")[-1].data == off

    # A relay that follows the event must not stay on across a restart.
    assert (await heater.call("storage.feed", temperature=40))["heating"]
    await heater.restart()
    assert heater.emitted("storage.heater")[-1].data == off
