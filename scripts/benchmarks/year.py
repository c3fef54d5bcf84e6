"""A household over a long stretch of virtual time."""

import asyncio
import gc
import os
from datetime import timedelta
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

from scripts.benchmarks.figures import Figure
from scripts.benchmarks.footprint import resident_bytes
from scripts.benchmarks.sizes import Size
from scripts.benchmarks.world import HALF_HOUR, World, import_prices
from sedaemon.radio.ezsp import driver
from sedaemon.store import Transaction

# Asking an idle stick whether it lives would be most of the run.
HEARTBEAT_SECONDS = 3600


class _Sample(NamedTuple):
    memory: int
    database: int
    written: int


async def fifteen_months(directory: Path, size: Size) -> list[Figure]:
    """Past the 400 days for which history is kept."""
    return await _run(directory, size, growing=(30, 365), full=(420, 450))


async def few_weeks(directory: Path, size: Size) -> list[Figure]:
    """The same in brief, with history kept for a week."""
    briefly = {"price": {"history": "7d"}, "metering": {"keep_intervals": "7d"}}
    return await _run(directory, size, growing=(10, 24), full=(17, 24), **briefly)


async def _run(
    directory: Path, size: Size, growing: tuple[int, int], full: tuple[int, int], **settings: Any
) -> list[Figure]:
    """Memory is compared between the days `growing`, and the database between the days `full`."""
    if size.days_lived:
        growing = full = (1, size.days_lived)
    samples = {}
    with mock.patch.object(driver, "HEARTBEAT_SECONDS", HEARTBEAT_SECONDS):
        async with World(directory) as world:
            await world.start_esi(**settings)
            await world.join("load_control")
            for day in range(1, full[1] + 1):
                await _live_a_day(world, day)
                if day in growing + full:
                    gc.collect()
                    samples[day] = await world.esi.site.node.store.transaction(_sample)
    first, last = growing
    memory = samples[last].memory, samples[first].memory
    database = samples[full[1]].database, samples[full[0]].database
    daily = (samples[last].written - samples[first].written) / (last - first)
    return [
        Figure(f"Memory on day {last}", "MB", *memory, f"day {first}", 1.05),
        Figure(f"Database on day {full[1]}", "kB", *database, f"day {full[0]}", 1.02),
        Figure("Written a day", "MB", daily),
    ]


async def _live_a_day(world: World, day: int) -> None:
    esi = world.esi
    await import_prices(esi, world.clock.now() + timedelta(days=1), days=1)
    await esi.call("event.add", start="+5h", duration="1h")
    for slot in range(48):
        await esi.call("meter.feed", delivered=str((48 * day + slot) / 4))
        await asyncio.sleep(HALF_HOUR.seconds)


def _sample(db: Transaction) -> _Sample:
    """Runs on the store's thread, whose writes are all the ESI's."""
    (size,) = db.execute(
        "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
    ).fetchone()
    counters = Path("/proc/thread-self/io").read_text().split()
    return _Sample(resident_bytes(os.getpid()), size, int(counters[counters.index("wchar:") + 1]))
