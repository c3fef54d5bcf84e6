"""SE 1.2a D.2.2 through the virtual sticks."""

import asyncio
import dataclasses
from datetime import timedelta

import pytest

from sedaemon.clusters.drlc import DrlcClient, server
from sedaemon.errors import InputError, SedaemonError
from sedaemon.zcl.drlc import (
    CancelAllLoadControlEvents,
    CancelLoadControlEvent,
    CriticalityLevel,
    EventStatus,
    GetScheduledEvents,
    LoadControlEvent,
    ReportEventStatus,
    SignatureType,
)
from sedaemon.zcl.foundation import Status
from tests.clusters.drlc.support import (
    CANCELLED,
    RECEIVED,
    SETTLE,
    STARTED,
    add,
    load_event,
    minutes,
    now,
    output,
    send,
    states,
    statuses,
)
from tests.support.home import eventually


@pytest.fixture
async def heater(home):
    return await home.join("load_control", "heater")


def payloads(member, kind):
    return [frame.payload for _, frame, command in member.frames if isinstance(command, kind)]


async def fetched(member, start=0, count=0):
    events = await member.request_all(GetScheduledEvents(start, count))
    return events if isinstance(events, Status) else [event.issuer_event_id for event in events]


@pytest.mark.also_on_xbee
async def test_every_field_is_sent_and_a_cancellation_repeats_class_and_group(home, heater):
    plain = await add(home.esi, "30m")
    full = await add(
        home.esi,
        "24h",
        start="2026-03-11T00:00Z",
        device_class="hvac,water-heater",
        group=7,
        criticality="Emergency",
        cooling_offset=2.5,
        heating_offset="25.4",
        cooling_set_point=26.55,
        heating_set_point=-1,
        load_adjustment=-10,
        duty_cycle=80,
        randomize_start=True,
        randomize_end=True,
    )
    # Figure D-2, after the id. The start is 9,566 days after 2000.
    assert [payload[4:] for payload in payloads(heater, LoadControlEvent)] == [
        bytes.fromhex("ff07 00 00000000 1e00 02 ff ff 0080 0080 80 ff 00"),
        bytes.fromhex("0500 07 006d4331 a005 07 19 fe 5f0a 9cff f6 50 03"),
    ]
    assert full > plain

    for _ in range(2):
        assert (await home.esi.call("event.cancel", id=full))["state"] == "cancelled"
        await asyncio.sleep(SETTLE)
    assert payloads(heater, CancelLoadControlEvent) == [
        full.to_bytes(4, "little") + bytes.fromhex("0500 07 00 00000000")
    ]
    assert await states(home.esi, full) == {"heater": "cancelled"}
    assert await fetched(heater) == [plain]


async def test_scheduled_events_are_selected_by_their_end(home, heater):
    assert await fetched(heater) is Status.NOT_FOUND
    start = now(home.esi)
    running = await add(home.esi, "10m")
    far = [await add(home.esi, start=f"+{days}d") for days in (5, 4, 3)]
    soon = await add(home.esi, start="+1h")
    distant = await add(home.esi, start="+6d")
    assert await states(home.esi, distant) == {"heater": "unsent"}

    assert await fetched(heater) == [running, soon, *reversed(far), distant]
    assert await states(home.esi, distant) == {"heater": "received"}
    assert await fetched(heater, count=1) == [running]
    assert await fetched(heater, start + 600, 1) == [running]
    assert await fetched(heater, start + 601, 1) == [soon]

    # What remains is rounded down, and the last minute cannot be told as "now" at all.
    for left, expected in ((290, (0, 4)), (40, (start, 10))):
        await asyncio.sleep(start + 600 - left - now(home.esi))
        event = await heater.request(GetScheduledEvents(0, 1))
        assert (event.start_time, event.duration_in_minutes) == expected


async def test_cancel_all_is_reported_for_each_event_and_spares_later_ones(home, heater):
    events = [await add(home.esi), await add(home.esi, start="+1h")]
    await send(home.esi, heater, load_event(5, now(home.esi) + 9000))
    assert len(await home.esi.call("event.cancel_all")) == 2
    await asyncio.sleep(SETTLE)
    assert await output(heater) == ("run", None)
    assert [statuses(home.esi, heater, event)[-1] for event in (*events, 5)] == [CANCELLED] * 3

    later = await add(home.esi)
    await heater.restart()
    await minutes(6)
    assert await output(heater) == ("shed", later)
    assert len(heater.received(CancelAllLoadControlEvents)) == 1
    assert not heater.received(CancelLoadControlEvent)

    # An order to end at once does not wait behind a Cancel All with a random end.
    last = await add(home.esi, randomize_end=True)
    await home.esi.call("event.cancel_all", randomize=True)
    await asyncio.sleep(1)
    await home.esi.call("event.cancel", id=last)
    await asyncio.sleep(1)
    assert await output(heater) == ("run", None)


async def test_a_device_that_was_away_learns_what_was_withdrawn(home, heater):
    cancelled = await add(home.esi, "2h")
    superseded = await add(home.esi, "1h", start="+3h")
    await heater.stop()
    await home.esi.call("event.cancel", id=cancelled)
    await home.esi.call("event.cancel", id=await add(home.esi, start="+190m"))
    await home.esi.restart()
    await heater.start()
    await minutes(2)
    assert await output(heater) == ("run", None)
    for event in (cancelled, superseded):
        assert await states(home.esi, event) == {"heater": "cancelled"}


async def test_a_device_that_was_registered_by_a_fast_clock_hears_of_a_cancellation(home, heater):
    await home.esi.node.directory.update(heater.eui64, registered_at=now(home.esi) + 3600)
    await home.esi.call("event.cancel", id=await add(home.esi))
    await asyncio.sleep(1)
    assert await output(heater) == ("run", None)


async def test_stored_events_go_out_although_the_disk_has_failed(home, heater, caplog):
    events = [await add(home.esi, start=f"+{days}d") for days in range(2, 7)]
    await home.esi.node.store.rows("PRAGMA query_only = ON")
    clock = home.esi.node.clock
    clock.set(clock.now() + timedelta(days=3, hours=1))
    await minutes(2)
    # It also fetches them, once it has followed the ESI's clock.
    assert [event.issuer_event_id for event in heater.received(LoadControlEvent)][:5] == events
    assert await fetched(heater) == events[2:]
    assert "readonly database" in caplog.text
    await home.esi.node.store.rows("PRAGMA query_only = OFF")


async def test_a_running_event_goes_on_if_its_replacement_is_called_off(home, heater):
    first = await add(home.esi)
    second = await add(home.esi, "2m", start="+2m")
    assert (await home.esi.call("event.show", id=first))["superseded_by"] == [second]
    await home.esi.call("event.cancel", id=second)
    # Nor does a replacement start that is itself superseded, by one that leaves the first alone.
    await add(home.esi, "20m", start="+3m")
    await home.esi.call("event.cancel", id=await add(home.esi, start="+15m"))
    await minutes(5)
    assert await output(heater) == ("shed", first)
    assert await fetched(heater) == [first]

    # Figure D-8: once the replacement has started, the first does not come back.
    await home.esi.call("event.cancel", id=await add(home.esi, "2m"))
    await asyncio.sleep(SETTLE)
    assert await output(heater) == ("run", None)
    assert await states(home.esi, first) == {"heater": "superseded"}
    with pytest.raises(InputError, match="is superseded, so there is nothing to cancel"):
        await home.esi.call("event.cancel", id=first)


async def test_groups_and_randomization_are_set_from_the_esi(home, heater):
    async def enroll(**settings):
        return await home.esi.call("event.enroll", device="heater", **settings)

    assert await enroll(group=255, end_randomization="5m") == {
        "device_class": ["water_heater", "simple_load"],
        "group": 255,
        "start_randomization_minutes": 30,
        "end_randomization_minutes": 5,
    }
    with pytest.raises(SedaemonError, match=r"refused device_class_value \(NOT_AUTHORIZED\)"):
        await enroll(group=1, device_class="hvac")
    await heater.restart()
    await asyncio.sleep(30)
    assert (await home.esi.call("event.enrollment", device="heater"))["group"] == 255

    for_all = await add(home.esi, "1h")
    for_others = await add(home.esi, "1h", group=3)
    assert statuses(home.esi, heater, for_others) == []
    assert await output(heater) == ("shed", for_all)
    assert (await home.esi.call("event.show", id=for_all))["state"] == "running"
    await enroll(group=3)
    await minutes(2)
    assert await output(heater) == ("shed", for_others)

    await heater.restart(drlc={"enrollment_group": 9})
    enrolled = await heater.call("event.enrollment")
    assert (enrolled["group"], enrolled["end_randomization_minutes"]) == (9, 5)


@pytest.mark.parametrize("suite", [1, 2])
async def test_signatures_are_checked_and_duplicates_dropped(home, suite):
    heater = await home.join("load_control", "heater", suites=(suite,))
    event = await add(home.esi)
    first, genuine = home.esi.received(ReportEventStatus)
    assert len(genuine.signature) == {1: 42, 2: 72}[suite]

    altered = dataclasses.replace(genuine, event_status=EventStatus.COMPLETED)
    assert await heater.request(altered) is Status.NOT_AUTHORIZED
    for duplicate in (first, dataclasses.replace(genuine, signature=genuine.signature + b"\0")):
        assert await heater.request(duplicate) is Status.SUCCESS
    assert await states(home.esi, event) == {"heater": "started"}
    assert len(home.esi.emitted("event.reported")) == 2
    # Figure D-5 has 42 octets, so a device with both suites may sign with suite 1 whichever we saw.
    short = dataclasses.replace(first, signature=bytes(42))
    assert await heater.request(short) is {1: Status.NOT_AUTHORIZED, 2: Status.SUCCESS}[suite]

    unsigned = ReportEventStatus(
        event, EventStatus.OPTED_OUT, now(heater), CriticalityLevel(2), signature=b"\xff" * 48
    )
    assert await heater.request(unsigned) is Status.SUCCESS
    stranger = dataclasses.replace(unsigned, issuer_event_id=1)
    assert await heater.request(stranger) is Status.NOT_FOUND
    await home.esi.restart(drlc={"signatures": "require"})
    await eventually(lambda: home.esi.node.gate.is_open(heater.eui64))
    unknown = dataclasses.replace(altered, signature_type=SignatureType(2), event_status_time=9)
    for report in (dataclasses.replace(unsigned, event_status=EventStatus.OPTED_IN), unknown):
        assert await heater.request(report) is Status.NOT_AUTHORIZED

    (record,) = (await home.esi.call("event.show", id=event))["devices"]
    assert record["state"] == "opted_out"
    assert [(r["status"], r["signature"], r["accepted"]) for r in record["reports"]] == [
        ("received", "valid", True),
        ("started", "valid", True),
        ("completed", "invalid", False),
        *[("received", "invalid", False)] * (suite == 1),
        ("opted_out", "unsigned", True),
        ("opted_in", "unsigned", False),
        ("completed", "unchecked", False),
    ]


async def test_a_cancellation_that_overtook_its_event_is_sent_again(home, heater):
    await heater.stop()
    event = await add(home.esi)
    await home.esi.call("event.cancel", id=event)
    await heater.start()
    await eventually(lambda: heater.cluster(DrlcClient)._knows_the_time())
    await eventually(lambda: statuses(home.esi, heater, event) == [0xFD])
    await send(home.esi, heater, load_event(event))
    await asyncio.sleep(SETTLE)
    assert statuses(home.esi, heater, event)[1:] == [RECEIVED, STARTED, CANCELLED]
    assert await output(heater) == ("run", None)


async def test_old_events_are_pruned_with_their_records(home, heater):
    old = await add(home.esi)
    clock = home.esi.node.clock
    for days, kept in ((89, True), (2, False)):
        clock.set(clock.now() + timedelta(days=days))
        await add(home.esi)
        assert (old in [event["id"] for event in await home.esi.call("event.list")]) is kept
    for table in ("event_reports", "event_deliveries"):
        assert not await home.esi.node.store.rows(f"SELECT * FROM {table} WHERE event = ?", old)


async def test_bad_orders_are_refused_and_change_nothing(home, monkeypatch):
    esi = await home.start_esi()
    for options, complaint in [
        ({"duration": "1441m"}, "not between 1m and 24h"),
        ({"duration": "90s"}, "whole number of minutes"),
        ({"start": "-10m"}, "over already"),
        ({"device_class": "water heter"}, "Did you mean 'water_heater'"),
        ({"device_class": []}, "at least one"),
        ({"device_class": 0}, "from 1 to 65535"),
        ({"criticality": 16}, "from 1 to 15"),
        ({"group": 256}, "group: .* 255"),
        ({"duty_cycle": 101}, "duty_cycle: .* 100"),
        ({"load_adjustment": -101}, "load_adjustment: .* -100"),
        ({"heating_offset": 25.5}, r"heating_offset: .* 25\.4"),
        ({"cooling_offset": 0.25}, "1 decimal place"),
        ({"cooling_set_point": "nan"}, "finite"),
    ]:
        with pytest.raises(InputError, match=complaint):
            await esi.call("event.add", **{"duration": "10m"} | options)
    for operation in ("event.show", "event.cancel"):
        with pytest.raises(InputError, match="no event 7"):
            await esi.call(operation, id=7)
    assert await esi.call("event.list") == []

    monkeypatch.setattr(server, "MAX_LIVE_EVENTS", 2)
    for start in ("+1h", "+2h", "+2h"):
        await esi.call("event.add", duration="10m", start=start)
    with pytest.raises(InputError, match="2 events to come, which is the limit"):
        await esi.call("event.add", duration="10m")
    assert len(await esi.call("event.list")) == 3
