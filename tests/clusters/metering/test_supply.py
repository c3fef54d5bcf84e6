"""Supply control and alarms (SE 1.2a D.3.3.3.1.11 to .15, D.3.2.2.9)."""

import asyncio
import itertools
from datetime import timedelta

import pytest

from sedaemon.clusters.metering import MeteringServer
from sedaemon.errors import SedaemonError
from sedaemon.network.zdo.client import RemoteZdo
from sedaemon.zcl import alarms
from sedaemon.zcl import metering as wire
from sedaemon.zcl.command import TO_CLIENT
from sedaemon.zcl.foundation import Status, WriteAttributes
from sedaemon.zcl.metering import RequiredSupplyStatus as Required
from sedaemon.zcl.metering import SupplyStatus
from sedaemon.zcl.types import CANCEL, NOW
from tests.clusters.metering.support import DAY, HOUR, T0, jump, plain_device, read, records, shows
from tests.clusters.prepayment.support import SECOND_MEMBER

OFF = SupplyStatus.OFF
ARMED = SupplyStatus.ARMED
ON = SupplyStatus.ON
PROPOSED = "proposed_change_supply_implementation_time", "proposed_change_supply_status"


def change(status, time=NOW, event_id=1, acknowledge=False):
    return wire.ChangeSupply(7, event_id, T0, time, status, wire.SupplyControl(acknowledge))


async def controlled(home, key="controllers", **supply):
    supply = {"contactor": True} | supply
    await home.start_esi(suites=(1,), metering={"electricity": supply, key: SECOND_MEMBER})
    return await plain_device(home)


async def status(display):
    return (await read(display, "supply_status"))[0]


async def test_orders_need_a_contactor_and_permission(home):
    display = await plain_device(home)
    local = wire.LocalChangeSupply(ARMED)
    assert await display.request(change(OFF)) is Status.UNSUP_CLUSTER_COMMAND
    assert await display.request(local) is Status.UNSUP_CLUSTER_COMMAND
    assert await read(display, "supply_status") == []

    await home.esi.restart(metering={"electricity": {"contactor": True}})
    for command in (change(OFF), local, wire.SetSupplyStatus(1, *[Required.OFF] * 4)):
        assert await display.request(command) is Status.NOT_AUTHORIZED
    assert await status(display) == ON


async def test_a_local_change_only_arms_or_reconnects_from_armed(home):
    display = await controlled(home, "local_controllers")
    assert await display.request(change(ARMED)) is Status.NOT_AUTHORIZED
    assert await display.request(wire.LocalChangeSupply(OFF)) is Status.INVALID_VALUE
    for wanted in (ARMED, ON):
        assert await display.request(wire.LocalChangeSupply(wanted)) is Status.SUCCESS
        assert await status(display) == wanted
    await home.esi.call("meter.supply", status="off")
    for wanted in (ARMED, ON):
        assert await display.request(wire.LocalChangeSupply(wanted)) is Status.NOT_AUTHORIZED
    assert await read(display, "supply_status", "status") == [OFF, 0x40]
    assert not display.received(wire.SupplyStatusResponse)

    await home.esi.call("meter.supply", status="on")
    while (await display.request(alarms.GetAlarm())).status is Status.SUCCESS:
        pass
    jump(-20_000 * DAY, home.esi)
    assert await display.request(wire.LocalChangeSupply(ARMED)) is Status.SUCCESS
    assert (await display.request(alarms.GetAlarm())).time_stamp == 0


async def test_delayed_changes(home):
    display = await controlled(home)
    soon = T0 + HOUR
    later = T0 + 2 * HOUR
    assert await display.request(change(OFF, T0)) is Status.INVALID_VALUE
    assert await display.request(change(SupplyStatus(9))) is Status.INVALID_VALUE
    assert await display.request(change(ON, soon)) is Status.NOT_AUTHORIZED
    assert await display.request(change(ARMED, soon, 2)) is Status.SUCCESS
    assert await display.request(change(ARMED, CANCEL, 1)) is Status.NOT_FOUND
    assert await display.request(change(ARMED, CANCEL, 2)) is Status.SUCCESS
    assert await read(display, *PROPOSED) == [None, None]

    await display.request(change(ARMED, soon, 3, acknowledge=True))
    await display.request(change(OFF, later, 4, acknowledge=True))
    done = await display.request(change(ON, NOW, 5, acknowledge=True))
    assert done == wire.SupplyStatusResponse(7, 5, NOW, ON)
    assert await read(display, *PROPOSED) == [later, OFF]
    jump(HOUR + 60, home.esi, display)
    assert await status(display) == ON

    await home.esi.stop()
    jump(3 * HOUR, display)
    await home.esi.start()
    await asyncio.sleep(30)
    assert await status(display) == OFF
    assert display.received(wire.SupplyStatusResponse) == [
        done,
        wire.SupplyStatusResponse(7, 4, later, OFF),
    ]


async def test_limits_and_faults_cut_the_supply_and_raise_alarms(home):
    display = await controlled(home, demand_limit="10")
    esi = home.esi
    display.side(alarms.CLUSTER.id, TO_CLIENT)
    await RemoteZdo(display.node, esi.eui64).bind(1, alarms.CLUSTER.id, 1)

    async def alarms_after(**reading):
        display.frames.clear()
        await esi.call("meter.feed", **reading)
        await asyncio.sleep(5)
        return sorted(alarm.alarm_code for alarm in display.received(alarms.Alarm))

    assert await alarms_after(demand="99", at="-10m") == await alarms_after(demand="10") == []
    assert await alarms_after(demand="10.001") == [0x06, 0x86, 0x93]
    assert await read(display, "supply_status", "load_limit_counter") == [OFF, 1]
    # A step back of the clock does not put off the arming.
    jump(-HOUR, esi)
    await asyncio.sleep(61)
    await display.request(wire.ResetLoadLimitCounter(7, 1))
    assert await read(display, "supply_status", "load_limit_counter") == [ARMED, 0]

    await display.request(change(ON))
    mask = WriteAttributes(records(generic_alarm_mask=0xFFBF))
    await display.request(mask, cluster=wire.CLUSTER)
    await display.request(wire.SetSupplyStatus(2, *[Required.ARMED] * 3, Required.UNCHANGED))
    assert await alarms_after(faults=["tamper_detect"]) == [0x02]
    assert await status(display) == ARMED

    await display.request(change(ON))
    kilowatts = wire.UnitOfMeasure.KWH
    refused = wire.SetUncontrolledFlowThreshold(7, 3, 5, kilowatts, 1, 0, 0, 60)
    assert await display.request(refused) is Status.INVALID_VALUE
    await display.request(wire.SetUncontrolledFlowThreshold(7, 3, 5, kilowatts, 1, 1, 0, 60))
    assert await alarms_after(demand="6") == []
    await asyncio.sleep(60)
    assert await alarms_after(demand="6") == [0x63]
    assert await status(display) == ARMED
    assert (await display.request(alarms.GetAlarm())).alarm_code == 0x86


async def test_a_hold_reaches_the_joined_meter_even_if_it_was_away(home):
    esi = await home.start_esi(suites=(1,))
    meter = await home.join("meter", suites=(1,), metering={"electricity": {"contactor": True}})
    await meter.call("meter.feed", delivered="1")
    await esi.restart(metering={"electricity": {"contactor": True, "source": meter.eui64}})
    await shows(esi, delivered="1", supply="on", served=True)

    await meter.stop()
    server = esi.cluster(MeteringServer)
    await server.transaction(lambda transaction: server.supply.hold(transaction, "credit"))
    with pytest.raises(SedaemonError, match="held off by: credit"):
        await esi.call("meter.supply", status="on")
    await esi.restart()
    await meter.start()
    await shows(meter, supply="off", within=400)

    await meter.call("meter.supply", status="on")
    await shows(meter, supply="off", within=1000)
    server = esi.cluster(MeteringServer)
    await server.transaction(lambda transaction: server.supply.release(transaction, "credit"))
    await shows(esi, supply="armed")
    await meter.call("meter.supply", status="on")
    await shows(esi, supply="on")
    assert (await esi.call("meter.supply"))["status"] == "on"

    # A meter that is no longer the source is still listed, and read.
    await esi.restart(metering={})
    await shows(esi, delivered="1", served=False)


async def test_now_stays_now_when_the_second_turns(home, monkeypatch):
    esi = await home.start_esi(suites=(1,), metering={"electricity": {"contactor": True}})
    ticks = itertools.count()
    start = esi.node.clock.now()
    monkeypatch.setattr(esi.daemon.site, "now", lambda: start + timedelta(seconds=next(ticks)))
    assert (await esi.call("meter.supply", status="on", at="now"))["status"] == "on"
