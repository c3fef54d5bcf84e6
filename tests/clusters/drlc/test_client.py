"""SE 1.2a D.2.3 and D.2.4 through the virtual sticks, and what must hold when things go wrong."""

import asyncio
from datetime import UTC, datetime, timedelta

import pytest

from sedaemon.clusters.drlc import DrlcClient, DrlcServer, client, state_machine
from sedaemon.clusters.drlc.state_machine import MandatoryEventError, UnknownEventError
from sedaemon.crypto.install_code import InstallCode
from sedaemon.errors import SedaemonError
from sedaemon.network.cluster import ALREADY_ANSWERED
from sedaemon.network.device import Peer
from sedaemon.zcl import foundation
from sedaemon.zcl.drlc import (
    CancelControl,
    CancelLoadControlEvent,
    DeviceClass,
    LoadControlEvent,
    ReportEventStatus,
)
from tests.clusters.drlc.support import (
    CANCELLED,
    EXPIRED,
    NO_PART,
    NORMAL,
    OPTED_IN,
    OPTED_OUT,
    PARTLY_IN,
    PARTLY_OUT,
    RECEIVED,
    REJECTED,
    SETTLE,
    STARTED,
    UNDEFINED,
    WHOLE_LIFE,
    add,
    load_event,
    minutes,
    now,
    output,
    reports,
    send,
    states,
    statuses,
    switches,
)
from tests.support.home import eventually


@pytest.fixture
async def heater(home):
    return await home.join("load_control", "heater")


def step(clock, **by):
    clock.set(clock.now() + timedelta(**by))


async def test_each_role_takes_its_own_part(home, heater):
    thermostat = await home.join("thermostat", "thermostat")
    display = await home.join("display", "display")
    event = await add(home.esi, heating_set_point=-2.5, cooling_offset=1.5)

    present = await thermostat.call("event.output")
    assert (present["state"], present["event"]) == ("run", event)
    assert (present["heating_set_point"], present["cooling_offset"]) == (-2.5, 1.5)
    assert thermostat.emitted("load.output")[-1].data == present
    # Temperatures are nothing to a water heater, and it says so.
    assert await output(heater) == ("run", event)
    shown = await home.esi.call("event.show", id=event)
    applied = {each["name"]: each["reports"][-1]["heating_set_point"] for each in shown["devices"]}
    assert applied == {"heater": None, "thermostat": -2.5, "display": None}

    event = await add(home.esi)
    assert [await output(each) for each in (heater, thermostat)] == [("shed", event)] * 2
    assert display.emitted("event.received")[-1].data["id"] == event
    assert (await display.call("event.list"))[0]["state"] == "running"
    assert not display.emitted("load.output")
    with pytest.raises(SedaemonError, match="switches no load"):
        await display.call("event.opt_out")


async def test_a_duty_cycle_begins_with_the_off_state(home, heater):
    start = now(home.esi) + 60
    await send(home.esi, heater, load_event(1, start, 50, duty_cycle=80))
    await minutes(52)
    # Three minutes for each 10%.
    assert switches(heater, start) == [
        *((0, "shed", 1), (6 * 60, "run", 1)),
        *((30 * 60, "shed", 1), (36 * 60, "run", 1), (50 * 60, *NORMAL)),
    ]
    assert {report.duty_cycle_applied for report in reports(home.esi, heater, 1)} == {80}


async def test_the_last_choice_decides_and_a_cancellation_overrides_it(home, heater):
    watched, drlc = [], heater.cluster(DrlcClient)
    drlc.changed.connect(lambda: watched.append(drlc.output.shed))
    for choices, ending in [
        (["out"], [OPTED_OUT, PARTLY_OUT]),
        (["out", "out", "in"], [OPTED_OUT, OPTED_IN, PARTLY_IN]),
        (["out", "in", "out"], [OPTED_OUT, OPTED_IN, OPTED_OUT, PARTLY_OUT]),
    ]:
        event = await add(home.esi, "1m")
        for choice in choices:
            await heater.call(f"event.opt_{choice}")
            assert watched[-1] is (choice == "in")
        assert drlc.running().id == event
        await minutes(1)
        (record,) = (await home.esi.call("event.show", id=event))["devices"]
        assert statuses(home.esi, heater, event) == [RECEIVED, STARTED, *ending]
        assert len(record["reports"]) == 2 + len(ending)

    # Figure D-7. The override is told again at the start (D.2.4.2.4).
    event = await add(home.esi, "1m", start="+1m")
    await heater.call("event.opt_out", id=event)
    await minutes(2)
    assert statuses(home.esi, heater, event) == [RECEIVED, OPTED_OUT, OPTED_OUT, NO_PART]

    event = await add(home.esi)
    await heater.call("event.opt_out")
    await home.esi.call("event.cancel", id=event)
    await asyncio.sleep(SETTLE)
    assert statuses(home.esi, heater, event) == [RECEIVED, STARTED, OPTED_OUT, CANCELLED]
    with pytest.raises(UnknownEventError):
        await heater.call("event.opt_in")

    event = await add(home.esi, criticality="emergency")
    with pytest.raises(MandatoryEventError, match="emergency"):
        await heater.call("event.opt_out")
    assert await output(heater) == ("shed", event)


async def test_late_repeated_and_invalid_commands_shed_nothing(home, heater):
    esi, start = home.esi, now(home.esi)
    await send(esi, heater, load_event(1, start - 660), load_event(2, minutes=1441))
    assert [statuses(esi, heater, event) for event in (1, 2)] == [[EXPIRED], [REJECTED]]
    assert switches(heater, start) == []

    # Rule 4: it starts at once and keeps its end. A copy, even an edited one, changes nothing.
    await send(esi, heater, load_event(3, start - 480), load_event(3, minutes=60))
    await minutes(2)
    await send(esi, heater, load_event(3))
    assert switches(heater, start)[1:] == [(120, *NORMAL)]

    cancel = CancelLoadControlEvent(3, DeviceClass(0x0FFF), 0, CancelControl(0))
    await send(esi, heater, cancel)
    assert statuses(esi, heater, 3) == [*WHOLE_LIFE, UNDEFINED]
    # Figure D-5 from the applied set points on: all are "not used".
    assert reports(esi, heater, 3)[-1].to_bytes()[10:16] == bytes.fromhex("0080 0080 80 ff")

    too_long = foundation.WriteAttributes((foundation.AttributeRecord(1, 0x20, 61),))
    answer = await esi.cluster(DrlcServer).request(Peer(heater.eui64, 1), too_long)
    assert answer.records[0].status is foundation.Status.INVALID_VALUE


async def test_the_load_returns_without_the_esi_and_the_reports_follow(home, heater):
    start = now(home.esi)
    running = await add(home.esi, "5m")
    planned = await add(home.esi, "2m", start="+7m")
    missed = await add(home.esi, "1m", start="+11m")
    await home.esi.stop()
    await heater.restart()
    assert await output(heater) == ("shed", running)
    await minutes(8)
    assert await output(heater) == ("shed", planned)
    await heater.stop()
    await minutes(5)
    await heater.start()
    changes = switches(heater, start)
    assert [change[2] for change in changes] == [running, None, planned, None]
    assert changes[1][0] == pytest.approx(300, abs=1)

    await home.esi.start()
    await eventually(lambda: len(statuses(home.esi, heater, missed)) == 2, within=1800, step=5)
    assert [statuses(home.esi, heater, e) for e in (running, planned)] == [WHOLE_LIFE] * 2
    assert statuses(home.esi, heater, missed) == [RECEIVED, EXPIRED]
    ended = reports(home.esi, heater, running)[-1].event_status_time
    assert ended == pytest.approx(start + 300, abs=1)


async def test_a_report_is_repeated_until_the_esi_has_answered_it(home, heater, monkeypatch):
    answers = iter([ALREADY_ANSWERED, foundation.Status.FAILURE])

    async def unwell(*_):
        return next(answers, None)

    monkeypatch.setattr(home.esi.cluster(DrlcServer), "reported", unwell)
    event = await add(home.esi)
    await minutes(3)
    assert statuses(home.esi, heater, event) == [RECEIVED] * 3 + [STARTED]


async def test_no_step_of_the_clock_prolongs_an_event(home, heater):
    event = await add(home.esi, "5m")
    await home.esi.stop()
    step(heater.node.clock, hours=-3)
    await minutes(4.7)
    assert await output(heater) == ("shed", event)
    await minutes(0.2)
    assert await output(heater) == NORMAL

    await home.esi.start()
    await heater.restart()
    await asyncio.sleep(30)
    event = await add(home.esi, "1h")
    assert await output(heater) == ("shed", event)
    step(heater.node.clock, hours=2)
    await asyncio.sleep(1)
    assert await output(heater) == NORMAL
    step(heater.node.clock, hours=-2)
    await minutes(59)
    assert await output(heater) == ("shed", event)
    await minutes(1)
    assert await output(heater) == NORMAL


async def test_a_restart_with_a_wrong_clock_does_not_prolong_an_event(home, heater):
    event = await add(home.esi, "12m")
    await home.esi.stop()
    await minutes(5)
    home.clock.set(datetime(1970, 1, 1, tzinfo=UTC))
    await heater.restart()
    assert heater.emitted("load.output")[-1].data["state"] == "run"

    home.clock.set(datetime(2026, 3, 1, tzinfo=UTC))
    await heater.restart()
    assert await output(heater) == ("shed", event)
    await minutes(7.1)
    assert await output(heater) == NORMAL


async def test_an_event_waits_for_the_time_of_the_network(home, heater):
    await heater.stop()
    event = await add(home.esi)
    step(home.clock, days=-2)
    await heater.start()
    await minutes(2)
    assert heater.emitted("time.set")
    assert await output(heater) == ("shed", event)
    await minutes(8)
    assert await output(heater) == NORMAL


async def test_the_load_returns_although_the_disk_has_failed(home, heater):
    event = await add(home.esi, "1m")
    await heater.node.store.rows("PRAGMA query_only = ON")
    await minutes(1)
    assert await output(heater) == NORMAL
    await heater.node.store.rows("PRAGMA query_only = OFF")
    await minutes(5.2)
    assert await states(home.esi, event) == {"heater": "completed"}


async def test_a_full_table_keeps_the_nearest_and_fetches_the_rest_later(home, heater, monkeypatch):
    for module in (state_machine, client):
        monkeypatch.setattr(module, "MAX_PENDING", 3)
    events = [await add(home.esi, "2m", start=start) for start in ("+3h", "+2h", "+1h", "now")]

    async def held():
        return [event["id"] for event in await heater.call("event.list")][::-1]

    assert await held() == events[1:]
    await minutes(4)
    assert await held() == events


async def test_each_esi_that_sent_an_event_hears_of_it(home):
    second = await home.join("esi", "second", install_code=InstallCode.generate().text)
    heater = await home.join("load_control", "heater", network={"esis": [second.eui64]})
    await eventually(lambda: second.cluster(DrlcServer).bound(), within=600)
    await asyncio.sleep(SETTLE)
    shared = await add(home.esi, "2m")
    await send(second, heater, *heater.received(LoadControlEvent) * 2)
    own = await add(second, "1m", start="+3m")
    await minutes(4.2)

    assert statuses(home.esi, heater, shared) == statuses(second, heater, shared) == WHOLE_LIFE
    assert len(heater.emitted("event.received")) == 2
    assert len(home.esi.received(ReportEventStatus)) == 3
    # Only the Trust Center has seen the device's certificate.
    (record,) = (await second.call("event.show", id=own))["devices"]
    assert (record["state"], record["reports"][-1]["signature"]) == ("completed", "unchecked")


async def test_a_sleeping_device_on_a_lossy_air_gets_its_whole_record_across(home):
    await home.join("load_control", "heater", network={"node_type": "sleepy"})
    await asyncio.sleep(30)
    home.sim.air.loss = 0.3
    event = await add(home.esi, "3m", start="+2m")

    async def recorded():
        (record,) = (await home.esi.call("event.show", id=event))["devices"]
        return record["state"] == "completed" and record["reports"]

    record = await eventually(recorded, within=1800, step=30)
    assert [report["status"] for report in record] == ["received", "started", "completed"]
