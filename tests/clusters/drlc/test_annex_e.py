"""The examples of SE 1.2a E.3, from the ESI's operation to the load, with minutes for hours."""

import pytest

from sedaemon.clock import from_zigbee, iso
from sedaemon.clusters.drlc import DrlcClient
from sedaemon.zcl.drlc import GetScheduledEvents
from tests.clusters.drlc.support import (
    RECEIVED,
    STARTED,
    SUPERSEDED,
    WHOLE_LIFE,
    add,
    minutes,
    now,
    states,
    statuses,
    switches,
)


class Day:
    """Times are minutes from a moment just ahead."""

    def __init__(self, esi):
        self.esi, self.zero = esi, now(esi) + 60

    async def add(self, start, length, device_class="hvac", **options):
        start = iso(from_zigbee(self.zero + 60 * start))
        return await add(self.esi, f"{length}m", start=start, device_class=device_class, **options)

    async def until(self, minute):
        await minutes(minute - (now(self.esi) - self.zero) / 60)

    def switches(self, device):
        return [(seconds / 60, *rest) for seconds, *rest in switches(device, self.zero)]


@pytest.fixture
async def hvac(home):
    settings = {"start_randomization": "4m", "end_randomization": "4m"}
    return await home.join("thermostat", "hvac", drlc=settings)


def deal(device, start, end):
    """The shares of the four minutes that the next event's start and end are delayed by."""
    device.cluster(DrlcClient)._machine._draw = iter([start, end] * 2).__next__


async def test_e31_events_for_different_classes_do_not_conflict(home, hvac):
    pump = await home.join("load_control", "pump", drlc={"device_class": "pool_pump"})
    day = Day(home.esi)
    first, second, third = [await day.add(start, 4) for start in (0, 4, 10)]
    long = await day.add(0, 14, "pool_pump")
    await day.until(15)

    assert day.switches(hvac) == [
        *((0, "shed", first), (4, "shed", second), (8, "run", None)),
        *((10, "shed", third), (14, "run", None)),
    ]
    assert day.switches(pump) == [(0, "shed", long), (14, "run", None)]
    for event in (first, second, third):
        assert statuses(home.esi, hvac, event) == WHOLE_LIFE
    # A device that an event is not for stays silent.
    assert await states(home.esi, long) == {"hvac": "sent", "pump": "completed"}


async def test_e32_a_superseded_event_loses_all_of_its_remainder(home, hvac):
    day = Day(home.esi)
    first = await day.add(0, 24)
    await day.until(2)
    second = await day.add(6, 4)
    assert (await home.esi.call("event.show", id=first))["state"] == "running"
    # Rule 5a: one that has not started is superseded at once.
    planned = await day.add(12, 4)
    replacement = await day.add(14, 4)
    assert statuses(home.esi, hvac, planned) == [RECEIVED, SUPERSEDED]
    await day.until(25)

    assert day.switches(hvac) == [
        *((0, "shed", first), (6, "shed", second), (10, "run", None)),
        *((14, "shed", replacement), (18, "run", None)),
    ]
    assert statuses(home.esi, hvac, first) == [RECEIVED, STARTED, SUPERSEDED]
    assert statuses(home.esi, hvac, second) == WHOLE_LIFE
    for member in (home.esi, hvac):
        listed = [event["state"] for event in await member.call("event.list")]
        assert listed == ["ended", "superseded", "ended", "superseded"]


async def test_e33_an_event_is_superseded_only_for_the_classes_named(home, hvac):
    strip = await home.join("load_control", "strip", drlc={"device_class": "strip_heater"})
    both = await home.join("load_control", "both", drlc={"device_class": "hvac, strip_heater"})
    day = Day(home.esi)
    first = await day.add(0, 12, ["hvac", "strip_heater"])
    await day.until(1)
    second = await day.add(4, 4)
    await day.until(9)

    classes = (await both.call("event.output"))["classes"]
    assert {name: each["state"] for name, each in classes.items()} == {
        "hvac": "run",
        "strip_heater": "shed",
    }
    # A device that has lost its memory is not told to shed the other class again.
    assert (await hvac.request(GetScheduledEvents(0, 0))).device_class == 0x0002
    await day.until(13)
    assert day.switches(hvac) == [(0, "shed", first), (4, "shed", second), (8, "run", None)]
    assert day.switches(strip) == [(0, "shed", first), (12, "run", None)]
    record = {"hvac": "superseded", "strip": "completed", "both": "completed"}
    assert await states(home.esi, first) == record


async def test_e34_a_start_cuts_the_random_end_of_the_event_before(home, hvac):
    day = Day(home.esi)
    deal(hvac, 0, 0.75)
    first = await day.add(0, 10, randomize_end=True)
    second = await day.add(10, 2)
    await day.until(15)
    assert day.switches(hvac) == [(0, "shed", first), (10, "shed", second), (12, "run", None)]
    assert statuses(home.esi, hvac, first) == WHOLE_LIFE


@pytest.mark.parametrize("end_share", [0.25, 0.75])
async def test_e35_a_random_start_has_precedence_and_leaves_no_gap(home, hvac, end_share):
    day = Day(home.esi)
    deal(hvac, 0.5, end_share)
    first = await day.add(0, 10, randomize_end=True)
    second = await day.add(10, 10, randomize_start=True)
    await day.until(21)
    assert day.switches(hvac) == [(0, "shed", first), (12, "shed", second), (20, "run", None)]
    assert statuses(home.esi, hvac, first) == WHOLE_LIFE


async def test_e36_a_gap_between_events_that_are_not_successive_stays(home, hvac):
    day = Day(home.esi)
    deal(hvac, 0.5, 0.25)
    first, second = [
        await day.add(start, 8, randomize_start=True, randomize_end=True) for start in (0, 12)
    ]
    await day.until(22)
    assert day.switches(hvac) == [
        *((2, "shed", first), (9, "run", None)),
        *((14, "shed", second), (21, "run", None)),
    ]
