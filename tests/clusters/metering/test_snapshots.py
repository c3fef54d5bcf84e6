"""Snapshots of the Metering server, as a display sees them."""

import asyncio

from sedaemon.zcl import metering as wire
from sedaemon.zcl.foundation import Status
from sedaemon.zcl.metering import FrequencyType, FrequencyWildcard, SnapshotCause
from sedaemon.zcl.metering import SnapshotScheduleConfirmation as Confirmation
from tests.clusters.metering.support import (
    DAY,
    HOUR,
    T0,
    bound_device,
    feed,
    jump,
)

DAILY = FrequencyType.DAY, FrequencyWildcard.NOT_USED


async def get(display, start=0, end=0xFFFFFFFE, offset=0, cause=None):
    """Return how many snapshots are found and the summation of one, or the Status."""
    answer = await display.request(wire.GetSnapshot(start, end, offset, cause))
    if isinstance(answer, Status):
        return answer
    return answer.total_snapshots_found, answer.snapshot_payload.current_summation


def schedule(number, unit, wildcard, kind=4, cause=1):
    bits = wire.snapshot_schedule_bits(1, unit, wildcard)
    payload = wire.SnapshotPayloadType(kind)
    return wire.SnapshotSchedule(number, T0 + 2 * HOUR, bits, payload, SnapshotCause(cause))


async def test_a_snapshot_is_taken_on_request_and_published(home):
    display = await bound_device(home)
    esi = home.esi
    assert await get(display) is Status.NOT_FOUND
    jump(HOUR, esi, display)
    await feed(esi, [(HOUR, 1)])
    taken = await display.request(wire.TakeSnapshot(SnapshotCause.CHANGE_OF_TENANCY))
    await asyncio.sleep(10)
    [pushed] = display.received(wire.PublishSnapshot)
    assert (pushed.snapshot_id, pushed.snapshot_cause) == (taken.snapshot_id, 1 << 12 | 1 << 10)
    refused = await display.request(wire.TakeSnapshot(SnapshotCause.TOP_UP_ADDITION))
    assert refused.snapshot_confirmation == 0x01


async def test_scheduled_snapshots_outlast_a_restart_and_are_found_by_time_and_cause(home):
    display = await bound_device(home)
    esi = home.esi
    jump(HOUR, esi, display)
    await feed(esi, [(HOUR, 1)])
    await display.request(wire.TakeSnapshot(SnapshotCause.CHANGE_OF_TENANCY))

    schedules = (
        schedule(1, *DAILY),
        schedule(2, FrequencyType.MONTH, FrequencyWildcard.END_OF, kind=0),
        schedule(3, *DAILY, kind=9),
        schedule(4, *DAILY, cause=1 << 25),
    )
    answer = await display.request(wire.ScheduleSnapshot(1, 0, 1, schedules))
    assert [each.snapshot_schedule_confirmation for each in answer.confirmations] == [
        *(Confirmation.ACCEPTED, Confirmation.ACCEPTED),
        *(Confirmation.TYPE_NOT_SUPPORTED, Confirmation.CAUSE_NOT_SUPPORTED),
    ]
    await esi.call("meter.feed", delivered="2")
    await esi.restart()
    jump(3 * HOUR, esi, display)
    await esi.call("meter.feed", delivered="3")
    await asyncio.sleep(10)

    assert [await get(display, offset=n) for n in range(3)] == [
        (2, 1000),
        (2, 2000),
        Status.NOT_FOUND,
    ]
    assert await get(display, start=T0 + 2 * HOUR) == (1, 2000)
    assert await get(display, end=T0 + 2 * HOUR) == (1, 1000)
    assert await get(display, cause=SnapshotCause.SCHEDULED_SNAPSHOT) == (1, 2000)
    jump(22 * DAY, esi, display)
    await asyncio.sleep(1)
    assert (await esi.call("meter.snapshots"))[-1]["at"] == "2026-03-31T22:59:59Z"
    assert await get(display, start=T0 + 20 * DAY) == (1, 3000)


async def test_a_clock_that_is_years_ahead_for_a_moment_does_not_end_a_schedule(home):
    display = await bound_device(home)
    esi = home.esi
    jump(HOUR, esi, display)
    await feed(esi, [(HOUR, 1)])
    await display.request(wire.ScheduleSnapshot(1, 0, 1, (schedule(1, *DAILY),)))
    jump(22 * DAY, esi, display)
    await asyncio.sleep(1)

    counts = []
    for seconds in (4000 * DAY, 22 * DAY + 60, 23 * DAY):
        jump(seconds, esi)
        await asyncio.sleep(0.1)
        counts.append(len(esi.emitted("meter.snapshot")))
    assert counts[0] == counts[1] == counts[2] - 1
