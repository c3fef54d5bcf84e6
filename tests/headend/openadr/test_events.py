"""Levels and prices from openleadr's VTN. Times are minutes after the test's start."""

import asyncio
import re
from datetime import datetime, timedelta
from itertools import groupby

import pytest

from sedaemon.headend.operation import Operation

openleadr = pytest.importorskip("openleadr", reason="needs the extra `openadr`")

LIVE = ("scheduled", "running")


def minutes(vtn, time):
    return time and (datetime.fromisoformat(time) - vtn.start_time) / timedelta(minutes=1)


async def live_events(vtn, esi):
    """Each as its start, its end and its duty cycle."""
    events = [each for each in await esi.call("event.list") if each["state"] in LIVE]
    return sorted(
        (minutes(vtn, e["start"]), minutes(vtn, e["end"]), e["duty_cycle"]) for e in events
    )


async def prices_at(vtn, esi, *times):
    listed = await esi.call("price.list")

    def price(time):
        running = (
            each["price"]
            for each in listed
            if minutes(vtn, each["start"]) <= time < (minutes(vtn, each["end"]) or 1e9)
        )
        return next(running, None)

    return [price(time) for time in times]


def unit(currency, scale="none", name="currencyPerKWh"):
    return openleadr.objects.Measurement(name, name, currency, scale=scale)


async def test_a_level_is_modified_and_cancelled_down_to_the_load(vtn, start_esi, home):
    esi = await start_esi()
    heater = await home.join("load_control", "heater", suites=[1])
    vtn.put("peak", vtn.signal("SIMPLE", 0, [(20, 3), (10, 0), (15, 2), (15, 2)]))
    await vtn.polled()
    assert await live_events(vtn, esi) == [(0, 20, 0), (30, 60, 50)]
    assert vtn.responses("peak") == [(0, 200, "optIn")]
    await asyncio.sleep(10)
    assert (await heater.call("event.output"))["state"] == "shed"

    # Nothing is issued again, neither after a restart nor when the VTN repeats itself.
    await esi.restart()
    await vtn.polled()
    assert len(await esi.call("event.list")) == 2
    assert vtn.heard["oadrCreatePartyRegistration"][-1]["registration_id"] == "reg-1"

    vtn.put("peak", vtn.signal("SIMPLE", 0, [(45, 3)]))
    await vtn.polled()
    await asyncio.sleep(30)
    assert await live_events(vtn, esi) == [(0, 45, 0)]
    assert minutes(vtn, (await heater.call("event.output"))["until"]) == 45

    vtn.server.cancel_event("ven-1", "peak")
    await vtn.polled()
    await asyncio.sleep(10)
    assert await live_events(vtn, esi) == []
    assert vtn.responses("peak")[-2:] == [(1, 200, "optIn"), (2, 200, "optIn")]
    states = [event.data["state"] for event in heater.emitted("load.output")]
    assert [state for state, _ in groupby(states)] == ["run", "shed", "run"]
    assert not esi.emitted("openadr.trouble")


@pytest.mark.slow
async def test_opt_outs_go_back(vtn, start_esi, home):
    esi = await start_esi()
    heater, pump = (
        await home.join("load_control", suites=[1]),
        await home.join("appliance", suites=[1]),
    )
    await home.join("display", suites=[1])
    vtn.put("peak", vtn.signal("SIMPLE", 0, [(60, 1)]))

    async def choice():
        await asyncio.sleep(45)
        return vtn.responses("peak")[-1][2]

    assert await choice() == "optIn"
    await heater.call("event.opt_out")
    assert await choice() == "optIn"
    await pump.call("event.opt_out")
    assert await choice() == "optOut"
    await heater.call("event.opt_in")
    assert await choice() == "optIn"
    await esi.restart(openadr=esi.settings["openadr"] | {"opt_out_when": "any"})
    assert await choice() == "optOut"


async def test_the_operator_cancels_an_event_that_takes_no_response(vtn, start_esi):
    esi = await start_esi(levels={2: {"device_class": "pool_pump", "criticality": "emergency"}})
    vtn.put("quiet", vtn.signal("SIMPLE", 0, [(60, 2)]), response="never")
    await vtn.polled()
    (event,) = await esi.call("event.list")
    assert (event["device_class"], event["mandatory"]) == (["pool_pump"], True)
    await esi.call("event.cancel", id=event["id"])
    await vtn.polled()
    await vtn.polled()
    (opt,) = vtn.heard["oadrCreateOpt"]
    assert (opt["event_id"], opt["opt_type"]) == ("quiet", "optOut")
    assert vtn.responses("quiet") == await live_events(vtn, esi) == []


async def test_priorities_and_events_that_are_no_longer_listed(vtn, start_esi):
    esi = await start_esi()
    vtn.put("long", vtn.signal("SIMPLE", 10, [(110, 3)]))
    vtn.put("urgent", vtn.signal("SIMPLE", 30, [(30, 1)]), priority=1)
    vtn.put("drill", vtn.signal("SIMPLE", 200, [(30, 3)]), test_event=True)
    await vtn.polled()
    assert await live_events(vtn, esi) == [(10, 30, 0), (30, 60, 75), (60, 120, 0)]
    assert vtn.responses("drill") == [(0, 200, "optIn")]

    del vtn.server.events["ven-1"][1]
    vtn.put("long", vtn.signal("SIMPLE", 10, [(110, 3)]), modification_number=5)
    await vtn.polled()
    assert await live_events(vtn, esi) == [(10, 120, 0)]
    vtn.put("long", vtn.signal("SIMPLE", 10, [(20, 1)]), modification_number=4)
    await vtn.polled()
    assert vtn.responses("long")[-1] == (4, 450, "optOut")
    assert await live_events(vtn, esi) == [(10, 120, 0)]

    # Unannounced, so only the periodic request finds it out.
    vtn.server.events["ven-1"].clear()
    await asyncio.sleep(900)
    assert await live_events(vtn, esi) == []


async def test_long_and_open_ended_events(vtn, start_esi):
    esi = await start_esi()
    vtn.put("long", vtn.signal("SIMPLE", 0, [(1500.5, 3)]))
    await vtn.polled()
    assert await live_events(vtn, esi) == [(0, 1440, 0), (1440, 1500, 0)]
    vtn.put("long", vtn.signal("SIMPLE", 0, [(0, 3)]))
    await vtn.polled()
    assert await live_events(vtn, esi) == [(0, 1440, 0)]
    esi.node.clock.set(vtn.at(1400))
    await vtn.polled()
    assert await live_events(vtn, esi) == [(0, 1440, 0), (1440, 2880, 0)]
    # Without its VTN, it runs out.
    await vtn.stop()
    esi.node.clock.set(vtn.at(2875))
    await asyncio.sleep(600)
    assert await live_events(vtn, esi) == []


async def test_a_random_start_delays_the_end_and_a_cancellation_too(vtn, start_esi, monkeypatch):
    monkeypatch.setattr("random.randint", lambda _least, most: most // 2)
    esi = await start_esi()
    vtn.put("peak", vtn.signal("SIMPLE", 1, [(60, 3)]), tolerance=timedelta(minutes=8))
    await vtn.polled()
    assert await live_events(vtn, esi) == [(5, 65, 0)]
    await asyncio.sleep(9 * 60 + 10)
    vtn.server.cancel_event("ven-1", "peak")
    await vtn.polled()
    # Heard of in the eleventh minute.
    assert await live_events(vtn, esi) == [(5, 14, 0)]


async def test_an_event_that_was_added_as_the_daemon_died_can_be_cancelled(
    vtn, start_esi, monkeypatch
):
    esi, perform = await start_esi(), Operation.perform

    async def hang_after(operation, site, arguments):
        result = await perform(operation, site, arguments)
        return await asyncio.Future() if operation.name == "event.add" else result

    with monkeypatch.context() as patch:
        patch.setattr(Operation, "perform", hang_after)
        vtn.put("peak", vtn.signal("SIMPLE", 0, [(60, 3)]))
        await vtn.polled()
        await esi.stop()
    vtn.server.cancel_event("ven-1", "peak")
    await esi.start()
    await vtn.polled()
    assert [event["state"] for event in await esi.call("event.list")] == ["cancelled"]


async def test_prices_lie_over_the_sites_own(vtn, start_esi, home):
    esi = await start_esi()
    display = await home.join("display", suites=[1])
    await esi.call("price.set", price="0.2")
    steps = [(30, 35.1), (30, -2.5)]
    vtn.put(
        "day",
        vtn.signal("SIMPLE", 0, [(60, 0)]),
        vtn.signal("ELECTRICITY_PRICE", 0, steps, measurement=unit("GBP", "c")),
    )
    await vtn.polled()
    await asyncio.sleep(10)
    assert await prices_at(vtn, esi, 20, 40, 70) == ["0.351", "-0.025", "0.2"]
    shown = await display.call("price.current")
    assert (shown["price"], shown["label"]) == ("0.351", "OpenADR")
    assert await live_events(vtn, esi) == []

    await asyncio.sleep(300)
    vtn.put("day", vtn.signal("ELECTRICITY_PRICE", 0, [(20, 0.5), (20, 0.6)]))
    await vtn.polled()
    # What has been billed stays.
    assert await prices_at(vtn, esi, 4, 15, 30, 50) == ["0.351", "0.5", "0.6", "0.2"]

    await esi.call("price.set", price="0.9", start=vtn.at(20).isoformat(), duration="20m")
    await esi.restart()
    await vtn.polled()
    assert await prices_at(vtn, esi, 30) == ["0.9"]
    vtn.server.cancel_event("ven-1", "day")
    await vtn.polled()
    assert await prices_at(vtn, esi, 4, 15, 30, 50) == ["0.351", "0.2", "0.9", "0.2"]
    await asyncio.sleep(60)
    assert (await display.call("price.current"))["price"] == "0.2"


async def test_events_that_cannot_be_followed_are_refused_with_the_cause(vtn, start_esi):
    esi = await start_esi()
    price, level = "ELECTRICITY_PRICE", vtn.signal("SIMPLE", 0, [(60, 3)])
    vtn.put("theirs", level, targets=[{"ven_id": "another"}])
    vtn.put("dispatch", vtn.signal("LOAD_DISPATCH", 0, [(60, 5)], "setpoint"))
    vtn.put("relative", vtn.signal(price, 0, [(60, 2)], "priceMultiplier"))
    vtn.put("dollars", vtn.signal(price, 0, [(60, 1)], measurement=unit("USD")))
    vtn.put(
        "demand", vtn.signal(price, 0, [(60, 1)], measurement=unit("GBP", name="currencyPerKW"))
    )
    vtn.put("endless", vtn.signal(price, 0, [(60, "INF")]))
    vtn.put("fourth", vtn.signal("simple", 0, [(60, 4)], "level"))
    await vtn.polled()
    codes = {"theirs": 462, "dispatch": 460, "relative": 460, "demand": 460}
    for name, code in (codes | dict.fromkeys(("dollars", "endless", "fourth"), 454)).items():
        assert vtn.responses(name) == [(0, code, "optOut")]
    assert await esi.call("event.list") == await esi.call("price.list") == []
    log = "\n".join(event.text for event in esi.emitted("openadr.event"))
    assert "dollars is refused: its prices are in USD, not in GBP." in log


async def test_ids_come_back_as_they_were_written(vtn, start_esi, caplog):
    # This server misreads such ids when they return, and refuses the response.
    caplog.set_level("CRITICAL", "openleadr")
    esi, names = await start_esi(), ["007", "1.10", "a&amp;b&lt;script&gt;"]
    for number, name in enumerate(names):
        vtn.put(name, vtn.signal("SIMPLE", 60 * number, [(60, 1)]))
    await vtn.polled()
    await vtn.polled()
    (response,) = vtn.heard["oadrCreatedEvent"]
    assert re.findall("<ei:eventID>(.*?)<", response["xml"]) == names
    assert "refuses oadrCreatedEvent: 452" in esi.emitted("openadr.trouble")[0].text
    assert len(await live_events(vtn, esi)) == 3
