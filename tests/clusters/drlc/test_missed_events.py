"""What a load does when it had no room for an event, or was away while one came and went."""

import pytest

from sedaemon.clusters.drlc import client, state_machine
from sedaemon.zcl.drlc import CancelLoadControlEvent
from tests.clusters.drlc.support import NORMAL, add, minutes, output, states


@pytest.fixture
async def esi(home):
    return await home.start_esi(suites=(1,))


@pytest.fixture
def room_for_three(monkeypatch):
    for module in (state_machine, client):
        monkeypatch.setattr(module, "MAX_PENDING", 3)


async def join(home, *classes, group=0):
    settings = {"device_class": list(classes), "enrollment_group": group}
    return await home.join("load_control", "load", suites=(1,), drlc=settings)


async def shed_classes(load):
    classes = (await load.call("event.output"))["classes"]
    return [name for name, each in classes.items() if each["state"] == "shed"]


async def test_events_that_are_opted_out_of_keep_out_no_emergency(home, esi, room_for_three):
    load = await join(home, "water_heater")
    for hours in (1, 2, 3):
        await load.call("event.opt_out", id=await add(esi, start=f"+{hours}h"))
    emergency = await add(esi, criticality="emergency")
    assert await output(load) == ("shed", emergency)


async def test_an_opt_out_holds_for_an_event_that_is_fetched_again(home, esi, room_for_three):
    load = await join(home, "water_heater")
    last = await add(esi, start="+50m")
    await load.call("event.opt_out", id=last)
    for start in ("+30m", "+15m", "now"):
        await add(esi, start=start)
    await minutes(55)
    assert await output(load) == NORMAL
    assert await states(esi, last) == {"load": "opted_out"}


async def test_the_esi_shows_an_event_as_rejected_while_there_is_no_room(home, esi, room_for_three):
    await join(home, "water_heater")
    last, *_ = [await add(esi, start=start) for start in ("+3h", "+2h", "+1h", "now")]
    assert await states(esi, last) == {"load": "rejected"}
    await minutes(12)
    assert await states(esi, last) == {"load": "received"}


async def test_a_full_table_drops_a_voluntary_event_before_an_emergency(home, esi, room_for_three):
    await join(home, "water_heater")
    emergency = await add(esi, start="+3h", criticality="emergency")
    for start in ("+2h", "+1h", "now"):
        await add(esi, start=start)
    assert await states(esi, emergency) == {"load": "received"}


@pytest.mark.parametrize("aim", [{"device_class": "water_heater"}, {"group": 3}])
async def test_a_load_that_missed_its_supersession_is_sent_a_cancellation(home, esi, aim):
    load = await join(home, "water_heater", group=3)
    event = await add(esi, "8h")
    await load.stop()
    await add(esi, "5m", **aim)
    await minutes(10)
    await load.start()
    await minutes(2)
    assert await output(load) == NORMAL
    # Any maker's device understands this, and D.2.2.3.2.1.1 wants the original class and group.
    [cancellation] = load.received(CancelLoadControlEvent)
    assert cancellation.issuer_event_id == event
    assert (cancellation.device_class, cancellation.utility_enrollment_group) == (0x07FF, 0)


@pytest.mark.parametrize("aim", [{"device_class": "water_heater"}, {"group": 3}])
async def test_a_supersession_for_other_loads_leaves_a_load_shed(home, esi, aim):
    load = await join(home, "pool_pump", group=4)
    event = await add(esi, "8h")
    await add(esi, "5m", **aim)
    await minutes(10)
    await load.restart()
    await minutes(2)
    assert await output(load) == ("shed", event)


async def test_a_load_of_two_classes_releases_the_one_whose_supersession_it_missed(home, esi):
    load = await join(home, "water_heater", "pool_pump")
    await add(esi, "8h")
    await load.stop()
    await add(esi, "5m", device_class="water_heater")
    await minutes(10)
    await load.start()
    await minutes(2)
    assert await shed_classes(load) == ["pool_pump"]


async def test_a_load_that_returns_during_a_supersession_is_not_switched_on_between(home, esi):
    load = await join(home, "water_heater")
    await add(esi, "8h")
    await load.stop()
    second = await add(esi, "1h", device_class="water_heater", randomize_start=True)
    await load.start()
    await minutes(31)
    assert await output(load) == ("shed", second)
    assert "run" not in [each.data["state"] for each in load.emitted("load.output")[1:]]


async def test_a_load_is_released_whose_events_replacement_has_itself_lost_that_class(home, esi):
    load = await join(home, "water_heater")
    await add(esi, "8h")
    await load.stop()
    await add(esi, "8h")
    await add(esi, "5m", device_class="water_heater")
    await minutes(10)
    await load.start()
    await minutes(2)
    assert await output(load) == NORMAL
