"""Load events when the clock of a load, or of its ESI, boots wrong or steps."""

import asyncio
from datetime import timedelta

import pytest

from sedaemon.time_service import TimeService
from sedaemon.zcl.drlc import CancelAllLoadControlEvents
from tests.clusters.drlc.support import (
    COMPLETED,
    NORMAL,
    SETTLE,
    WHOLE_LIFE,
    add,
    minutes,
    now,
    output,
    states,
    statuses,
    switches,
)

HOUR = timedelta(hours=1)
# A container believes its clock at once. A host with a time service waits for it.
HOSTS = [TimeService.ABSENT, TimeService.WAITING]


@pytest.fixture
async def heater(home):
    await home.start_esi(suites=(1,))
    return await home.join("load_control", "heater", suites=(1,))


@pytest.mark.parametrize("host", HOSTS)
@pytest.mark.parametrize("error", [HOUR, 30 * 24 * HOUR])
async def test_a_load_that_boots_fast_keeps_a_scheduled_emergency(home, heater, host, error):
    event = await add(home.esi, "30m", start="+20m", criticality="emergency")
    await heater.restart(clock_error=error, time_service=host)
    await minutes(1)
    assert await states(home.esi, event) == {"heater": "received"}
    await minutes(20)
    assert await output(heater) == ("shed", event)
    assert await states(home.esi, event) == {"heater": "started"}


async def test_an_unverified_clock_starts_no_scheduled_event(home, heater):
    start = now(home.esi)
    event = await add(home.esi, "2h", start="+50m")
    await heater.restart(clock_error=HOUR)
    await minutes(180)
    assert switches(heater, start) == [(3000, "shed", event), (10_200, *NORMAL)]
    assert statuses(home.esi, heater, event) == WHOLE_LIFE


async def test_an_event_that_a_fast_clock_started_waits_for_its_time_again(home, heater):
    event = await add(home.esi, "2h", start="+50m")
    await heater.restart(clock_error=HOUR, time_service=TimeService.ABSENT)
    seen = []
    for wait in (1, 48, 2, 118, 2):
        await minutes(wait)
        seen.append((await output(heater))[0])
    assert seen == ["run", "run", "shed", "shed", "run"]
    assert await states(home.esi, event) == {"heater": "completed"}


async def test_a_running_event_ends_by_elapsed_time_while_the_clock_is_unverified(home, heater):
    event = await add(home.esi, "5m")
    await home.esi.stop()
    await heater.restart(clock_error=HOUR)
    await minutes(4)
    assert await output(heater) == ("shed", event)
    await minutes(1.2)
    assert await output(heater) == NORMAL


async def test_a_load_decides_again_without_its_esi(home, heater):
    first = await add(home.esi, "40m")
    second = await add(home.esi, "10m", start="+30m")
    await home.esi.stop()
    await heater.restart(clock_error=HOUR, time_service=TimeService.ABSENT)
    assert await output(heater) == NORMAL
    heater.correct_clock()
    await minutes(29)
    assert await output(heater) == ("shed", first)
    await minutes(2)
    assert await output(heater) == ("shed", second)


async def test_an_opt_out_outlasts_a_wrong_clock(home, heater):
    event = await add(home.esi, "30m", start="+20m")
    await heater.call("event.opt_out")
    await heater.restart(clock_error=30 * 24 * HOUR, time_service=TimeService.ABSENT)
    await minutes(25)
    assert await output(heater) == NORMAL
    assert await states(home.esi, event) == {"heater": "opted_out"}


async def test_an_event_that_is_cancelled_while_a_clock_is_fast_does_not_come_back(home, heater):
    event = await add(home.esi, "30m", start="+20m")
    heater.daemon.clock.set(home.clock.now() + HOUR)
    await home.esi.call("event.cancel", id=event)
    await asyncio.sleep(SETTLE)
    await home.esi.stop()
    heater.correct_clock()
    await minutes(25)
    assert await output(heater) == NORMAL


async def test_a_running_event_that_a_slow_clock_took_for_scheduled_awaits_its_successor(
    home, heater
):
    running = await add(home.esi, "2h", start="+1m")
    heater.daemon.clock.set(home.clock.now() - HOUR)
    await minutes(2)
    await add(home.esi, "10m", start="+1h")
    await minutes(10)
    assert await output(heater) == ("shed", running)


async def test_an_event_that_an_unset_clock_kept_from_being_obeyed_is_not_completed(home, heater):
    event = await add(home.esi, "20m")
    await home.esi.stop()
    await heater.restart(clock_error=timedelta(days=-20_000))
    await minutes(25)
    await home.esi.start()
    await minutes(30)
    assert COMPLETED not in statuses(home.esi, heater, event)
    assert await states(home.esi, event) == {"heater": "rejected_expired"}


async def test_the_esi_shows_an_event_that_passed_while_the_load_was_off(home, heater):
    event = await add(home.esi, "2m", start="+2m")
    await heater.stop()
    await minutes(5)
    await heater.start()
    await minutes(1)
    assert await states(home.esi, event) == {"heater": "rejected_expired"}


async def test_a_load_that_took_the_wrong_day_from_its_esi_obeys_once_that_is_right(home, heater):
    event = await add(home.esi, "2h", start="+1h", criticality="emergency")
    await home.esi.restart(clock_error=24 * HOUR, time_service=TimeService.ABSENT)
    await heater.restart()
    await minutes(5)
    home.esi.correct_clock()
    await minutes(60)
    assert await output(heater) == ("shed", event)


@pytest.mark.parametrize("wait", [2, 12])
@pytest.mark.parametrize("error", [24 * HOUR, -24 * HOUR])
async def test_an_event_for_now_lasts_its_minutes_across_the_esis_correction(
    home, heater, error, wait
):
    await home.esi.restart(clock_error=error)
    event = await add(home.esi, "30m")
    await minutes(wait)
    home.esi.correct_clock()
    await minutes(29 - wait)
    assert await output(heater) == ("shed", event)
    assert (await home.esi.call("event.show", id=event))["state"] == "running"
    await minutes(1)
    assert await output(heater) == NORMAL
    assert (await home.esi.call("event.show", id=event))["state"] == "ended"
    # The load was not switched on in between.
    assert [each.data["state"] for each in heater.emitted("load.output")].count("run") == 2


async def test_an_event_for_now_supersedes_what_it_overlaps_by_the_right_clock(home, heater):
    today = await add(home.esi, "2h", start="+10m")
    tomorrow = await add(home.esi, "2h", start="+24h")
    await home.esi.restart(clock_error=24 * HOUR)
    event = await add(home.esi, "30m")
    home.esi.correct_clock()
    await asyncio.sleep(SETTLE)
    shown = [await home.esi.call("event.show", id=each) for each in (today, tomorrow)]
    assert [each["superseded_by"] for each in shown] == [[event], []]


async def test_an_esi_that_boots_at_the_time_it_stopped_repeats_no_event_that_is_over(home, heater):
    await heater.stop()
    await add(home.esi, "30m")
    await home.esi.stop()
    await minutes(60)
    await home.esi.start(clock_error=-HOUR)
    await heater.start()
    await minutes(5)
    assert await output(heater) == NORMAL


async def test_an_esi_with_an_unverified_fast_clock_cancels_a_running_event(home, heater):
    event = await add(home.esi, "30m")
    await home.esi.restart(clock_error=24 * HOUR)
    await home.esi.call("event.cancel", id=event)
    await minutes(1)
    assert await output(heater) == NORMAL


async def test_a_cancel_all_that_a_fast_clock_dated_is_not_sent_for_ever(home, heater):
    await heater.stop()
    await home.esi.restart(clock_error=24 * HOUR)
    await home.esi.call("event.cancel_all")
    home.esi.correct_clock()
    await minutes(10)
    await heater.start()
    await minutes(2)
    assert not heater.received(CancelAllLoadControlEvents)


async def test_an_unverified_clock_prunes_no_event(home, heater):
    old = await add(home.esi)
    await home.esi.restart(clock_error=365 * 24 * HOUR)
    await add(home.esi)
    assert old in [event["id"] for event in await home.esi.call("event.list")]


@pytest.mark.parametrize("restarts", [False, True])
async def test_an_event_for_now_goes_on_if_a_fast_esi_had_its_successor_start(
    home, heater, restarts
):
    running = await add(home.esi, "3h")
    await add(home.esi, "2h", start="+50m")
    home.esi.daemon.clock.set(home.clock.now() + HOUR)
    await minutes(1)
    if restarts:
        await heater.restart()
    home.esi.correct_clock()
    await minutes(1)
    assert await output(heater) == ("shed", running)
    assert await states(home.esi, running) == {"heater": "started"}


async def test_an_event_that_a_fast_esi_has_cancelled_as_superseded_comes_back(home, heater):
    running = await add(home.esi, "8h", start="-1m")
    await add(home.esi, "5m", start="+30m")
    home.esi.daemon.clock.set(home.clock.now() + HOUR)
    await minutes(1)
    assert await output(heater) == NORMAL
    home.esi.correct_clock()
    await minutes(1)
    assert await output(heater) == ("shed", running)


async def test_an_event_for_now_that_cannot_be_dated_again_does_not_run_tomorrow(home, heater):
    await home.esi.restart(clock_error=24 * HOUR)
    event = await add(home.esi, "30m")
    await home.esi.restart()
    await asyncio.sleep(SETTLE)
    assert (await home.esi.call("event.show", id=event))["state"] == "cancelled"


async def test_an_event_that_a_fast_load_dated_still_supersedes_after_a_restart(home, heater):
    await add(home.esi, "2h", device_class="water_heater")
    heater.daemon.clock.set(home.clock.now() + 24 * HOUR)
    newer = await add(home.esi, "2h")
    await heater.restart()
    await minutes(1)
    assert (await heater.call("event.output"))["classes"]["water_heater"]["event"] == newer


async def test_an_event_that_a_load_cannot_date_ends_if_its_esi_has_it_no_more(home, heater):
    heater.daemon.clock.set(home.clock.now() + 24 * HOUR)
    await add(home.esi, "30m")
    await heater.stop()
    await minutes(40)
    await heater.start()
    await minutes(2)
    assert await output(heater) == NORMAL


async def test_a_wrong_step_back_and_a_restart_do_not_end_an_event_before_its_successor(
    home, heater
):
    running = await add(home.esi, "3h", start="-10m")
    await add(home.esi, start="+1h")
    heater.daemon.clock.set(home.clock.now() - HOUR)
    await minutes(1)
    await heater.restart()
    await minutes(1)
    assert await output(heater) == ("shed", running)
