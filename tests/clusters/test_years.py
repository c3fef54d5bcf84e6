"""What years of running must not slow down, or leave behind."""

import asyncio

from sedaemon.zcl import metering as wire
from tests.clusters.metering.support import DAY, HOUR, T0, jump, plain_device


async def steps(member, operation, **arguments):
    """How many instructions SQLite runs for it, which unlike time is the same everywhere."""
    store, counted = member.node.store, []
    await store.transaction(lambda _: store._db.set_progress_handler(lambda: counted.append(1), 1))
    await member.call(operation, **arguments)
    await store.transaction(lambda _: store._db.set_progress_handler(None, 1))
    return len(counted)


async def insert(member, table, rows):
    marks = ", ".join("?" * len(rows[0]))
    query = f"INSERT INTO {table} VALUES ({marks})"
    await member.node.store.transaction(lambda db: db.executemany(query, rows))


async def test_thinning_readings_does_not_read_the_old_ones(home):
    esi, costs = await home.start_esi(suites=(1,)), []
    for day in range(4):
        if day == 3:
            old = [(1, 0, T0 - age * DAY, 0, 1, 1000, 0, "0", 0) for age in range(500, 3600)]
            await insert(esi, "readings", old)
        jump(day * (DAY + HOUR), esi)
        await asyncio.sleep(1)
        costs.append(await steps(esi, "meter.feed", delivered=str(day)))
    assert costs[3] < 1.5 * costs[2]


async def test_a_new_load_event_does_not_read_the_old_ones_records(home):
    esi = await home.start_esi(suites=(1,))
    first = await esi.call("event.add", duration="10m")
    jump(DAY, esi)
    before = await steps(esi, "event.add", duration="10m")
    await insert(esi, "event_deliveries", [(first["id"], str(n), T0) for n in range(3000)])
    jump(2 * DAY, esi)
    assert await steps(esi, "event.add", duration="10m") < 1.5 * before


async def test_a_removed_device_leaves_no_schedule_or_session(home):
    device, esi = await plain_device(home), home.esi
    await esi.call("meter.feed", delivered="1")
    bits = wire.snapshot_schedule_bits(1, wire.FrequencyType.DAY, wire.FrequencyWildcard.NOT_USED)
    daily = wire.SnapshotSchedule(1, T0 + HOUR, bits, wire.SnapshotPayloadType(4), 1)
    await device.request(wire.ScheduleSnapshot(1, 0, 1, (daily,)))
    await device.request(wire.StartSampling(1, 0, wire.SampleType(0), 60, 0xFFFF))
    jump(2 * HOUR, esi)
    await asyncio.sleep(1)
    assert len(esi.emitted("meter.snapshot")) == 1

    await esi.call("device.remove", device=device.eui64)
    jump(2 * DAY, esi)
    await asyncio.sleep(1)
    assert len(esi.emitted("meter.snapshot")) == 1
    held = await esi.node.store.rows("SELECT json FROM named_values WHERE name GLOB 'metering/*'")
    assert not [row for row in held if device.eui64 in row[0]]
