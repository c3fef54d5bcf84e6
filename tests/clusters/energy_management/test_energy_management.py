"""SE 1.2a D.12."""

import asyncio

import pytest

from sedaemon.clusters.drlc.conformance import EnergyManagementAttributes
from sedaemon.errors import InputError
from sedaemon.zcl import energy_management as wire
from sedaemon.zcl.drlc import DeviceClass
from sedaemon.zcl.foundation import AttributeRecord, DataType, Status, WriteAttributes
from tests.clusters.drlc import support
from tests.support.home import eventually
from tests.support.members import ON, address, join, run

OUT, IN, NO_CYCLING, CYCLING = 1, 2, 4, 8
HEATER = DeviceClass.WATER_HEATER


def manage(event=None, actions=0, classes=HEATER, group=0):
    return wire.ManageEvent(event, classes, group, wire.EventActions(actions))


@pytest.mark.parametrize(
    ("tuning", "percent", "off_and_on"),
    [
        (EnergyManagementAttributes(1800), 25, (1350, 450)),
        # D.12.2.2.5: 6 s on is below the minimum, so 60 s on and 60 * 99 / 1 off.
        (EnergyManagementAttributes(600, minimum_on_time=60), 1, (5940, 60)),
        (EnergyManagementAttributes(600, minimum_off_time=120), 90, (120, 1080)),
        (EnergyManagementAttributes(600, minimum_off_time=120), 100, (0, 600)),
    ],
)
def test_minimum_times_stretch_a_duty_cycle(tuning, percent, off_and_on):
    assert tuning.cycle(percent, 86_400) == off_and_on


@pytest.fixture
async def esi(home):
    return await home.start_esi(suites=(1,), energy_management=ON)


@pytest.fixture
async def heater(home, esi):
    """A load that the ESI and the next device to join may manage."""
    return await join(
        home,
        "load_control",
        "heater",
        energy_management=ON | {"managers": address(3)},
        drlc={"sign_reports": False, "enrollment_group": 4},
    )


async def test_manage_event_reports_the_event_and_ignores_what_is_not_for_the_load(esi, heater):
    assert await esi.read(wire.CLUSTER, "current_event_id", "load_control_state", to=heater) == {
        "current_event_id": None,
        "load_control_state": 0,
    }
    missing = await esi.request(manage(), to=heater)
    assert (missing.issuer_event_id, missing.event_status) == (0xFFFFFFFF, 0xF7)
    assert await esi.request(manage(), to=heater, encrypted=False) is Status.FAILURE

    event = await support.add(esi, "2h", duty_cycle=25)
    report = await esi.request(manage(), to=heater)
    # Table D-194: extended, active, taking part, reducing, and on at the end.
    assert (report.issuer_event_id, report.event_status) == (event, support.STARTED)
    assert (report.duty_cycle_applied, report.event_control) == (25, 0b1111100)
    assert len(report.to_bytes()) == 17
    for not_for_it in (manage(None, OUT, DeviceClass.POOL_PUMP), manage(None, OUT, group=5)):
        assert await esi.request(not_for_it, to=heater) is Status.SUCCESS
    assert await esi.request(manage(None, OUT | IN), to=heater) is Status.INVALID_FIELD
    assert await support.output(heater) == ("shed", event)


async def test_a_load_without_its_duty_cycle_is_off_throughout(esi, heater):
    event = await support.add(esi, "2h", duty_cycle=25)
    await support.minutes(23)
    assert await support.output(heater) == ("run", event)
    assert (
        await esi.request(manage(event, NO_CYCLING, group=4), to=heater)
    ).duty_cycle_applied == 0
    assert await support.output(heater) == ("shed", event)
    assert (await esi.call("energy.cycling", enabled=True))["duty_cycle"] == 25
    assert "takes part, duty cycle 25" in await run(heater, "energy event")


async def test_a_display_manages_a_load_only_while_it_is_listed(home, esi, heater):
    event = await support.add(esi, "2h", duty_cycle=25)
    display = await join(
        home, "display", "display", energy_management=ON, network={"partners": heater.eui64}
    )
    await eventually(lambda: display.call("energy.list"), within=300, step=5)
    assert not (await display.call("energy.opt_out"))["takes_part"]
    assert await support.output(heater) == ("run", None)
    assert (await esi.request(manage(), to=heater)).event_status == support.OPTED_OUT
    assert (await esi.request(manage(None, IN), to=heater)).event_status == support.OPTED_IN
    await asyncio.sleep(support.SETTLE)
    assert support.statuses(esi, heater, event)[-2:] == [support.OPTED_OUT, support.OPTED_IN]
    await heater.restart(energy_management=ON)
    await asyncio.sleep(30)
    assert await display.request(manage(), to=heater) is Status.NOT_AUTHORIZED


async def test_the_conformance_level_opts_out_of_lesser_events_but_of_no_emergency(esi, heater):
    event = await support.add(esi, "2h", duty_cycle=25)
    # D.12.2.2.4: a level above the event's opts out of it, and is reported.
    await esi.call("energy.set", device="heater", conformance_level="level_2")
    assert f"run {event} no level_2 1800s" in await run(heater, "energy list")
    await asyncio.sleep(support.SETTLE)
    assert (await support.states(esi, event))["heater"] == "opted_out"
    too_high = WriteAttributes((AttributeRecord(3, DataType.UINT8, 8),))
    refusal = await esi.request(too_high, to=heater, cluster=wire.CLUSTER)
    assert refusal.records[0].status is Status.INVALID_VALUE
    await heater.restart(energy_management=ON)
    await asyncio.sleep(30)
    switches = len(heater.emitted("load.output"))
    minor = await support.add(esi, "10m")
    assert support.statuses(esi, heater, minor) == [support.RECEIVED, support.OPTED_OUT]
    assert len(heater.emitted("load.output")) == switches

    emergency = await support.add(esi, "10m", criticality="emergency")
    assert (await esi.request(manage(emergency, OUT), to=heater)).event_status == 0xF6
    with pytest.raises(InputError, match="mandatory"):
        await esi.call("energy.opt_out", device="heater")
    assert await support.output(heater) == ("shed", emergency)
    later = await support.add(esi, "10m", start="+5h", criticality="level_3")
    assert (await esi.request(manage(later), to=heater)).event_status == support.RECEIVED
    assert "to come. The load sits it out" in await run(heater, f"energy opt-out --event {later}")
    assert "takes part" in await run(heater, f"energy opt-in --event {later}")
    assert "takes part" in await run(heater, "energy cycling off")
    assert "600s 60s 0s" in await run(heater, "energy set --cycle 10m --minimum-off 1m")


async def test_two_settings_that_are_made_at_once_both_hold(home):
    heater = home.prepare("load_control", "heater", suites=(1,), energy_management=ON)
    await heater.start()
    await asyncio.gather(
        heater.call("energy.set", minimum_off_time="90s"),
        heater.call("energy.set", minimum_on_time="45s"),
    )
    [running] = await heater.call("energy.list")
    await heater.restart()
    [restarted] = await heater.call("energy.list")
    for load in (running, restarted):
        assert (load["minimum_off_seconds"], load["minimum_on_seconds"]) == (90, 45)
