"""Much stored data: what it does to queries, and what importing it does to the event loop."""

import asyncio
import statistics
import time
from collections.abc import Awaitable, Callable
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import Any

from scripts.benchmarks import hosts
from scripts.benchmarks.figures import Figure
from scripts.benchmarks.sizes import Size
from scripts.benchmarks.world import HALF_HOUR, World, import_prices, price_table, real_time
from sedaemon.clock import iso
from sedaemon.clusters.metering import MeteringClient
from sedaemon.clusters.price.client import PriceClient
from sedaemon.daemon import favour_the_event_loop
from sedaemon.network.device import Peer
from sedaemon.store import Transaction
from sedaemon.zcl.metering import GetProfile, IntervalChannel
from sedaemon.zcl.price import GetCurrentPrice, GetScheduledPrices

LONGEST_STALL, TICK = 0.05, 0.002
_KEEP_ALL: dict[str, Any] = {"price": {"history": "3650d"}, "metering": {"keep_intervals": "3650d"}}

Queries = dict[str, Callable[[], Awaitable[object]]]


async def queries(directory: Path, size: Size) -> list[Figure]:
    async with World(directory / "ten") as ten, World(directory / "one") as one:
        sides = await _fill(ten, 10, size), await _fill(one, 1, size)
        figures = []
        for name in sides[0]:
            seconds: tuple[list[float], list[float]] = [], []
            for _ in range(size.queries):
                for side, taken in zip(sides, seconds, strict=True):
                    began = time.process_time()
                    await side[name]()
                    taken.append(time.process_time() - began)
            medians = statistics.median(seconds[0]), statistics.median(seconds[1])
            figures.append(Figure(f"Ten years stored: {name}", "ms", *medians, "one year", 1.5))
    return figures


async def _fill(world: World, years: int, size: Size) -> Queries:
    days = years * size.days_a_year
    await world.start_esi(**_KEEP_ALL)
    esi, now = world.esi, world.clock.now()
    for back in range(days, 0, -size.days_a_year):
        await import_prices(esi, now - timedelta(days=back - 2), size.days_a_year)
    await esi.call("meter.feed", delivered="90000")

    def add_readings(db: Transaction) -> None:
        """Copies of that reading, each half an hour earlier and 0.25 kWh lower."""
        db.executemany(
            "INSERT INTO readings SELECT meter, received, at - ?1 * ?2, raw - ?1 * 250, multiplier,"
            " divisor, unit, printf('%.3f', total - ?1 * 0.25), 0 FROM readings WHERE rowid = 1",
            ((back, HALF_HOUR.seconds) for back in range(48 * days - 1, 0, -1)),
        )
        db.execute("UPDATE readings SET fresh = at = (SELECT min(at) FROM readings)")

    await esi.site.node.store.transaction(add_readings)
    display, server = (await world.join("display")).site.node, Peer(world.esi_address, 1)
    await asyncio.sleep(120)
    prices, metering = display.one(PriceClient), display.one(MeteringClient)
    month = iso(now - timedelta(days=30))
    totals = iter(range(90_001, 100_000))

    async def feed() -> None:
        await asyncio.sleep(1)
        await esi.call("meter.feed", delivered=str(next(totals)))

    return {
        "`status`": partial(esi.call, "status"),
        "`price.current`": partial(esi.call, "price.current"),
        "`price.list` from now": partial(esi.call, "price.list", start="now"),
        "`price.list` of the oldest week": partial(
            esi.call, "price.list", end=iso(now - timedelta(days=max(days - 9, 0)))
        ),
        "`price.import` of a day": partial(import_prices, esi, now + timedelta(days=2), 1),
        "`meter.list`": partial(esi.call, "meter.list"),
        "`meter.history`": partial(esi.call, "meter.history"),
        "`meter.history` of 30 days": partial(esi.call, "meter.history", by="day", start=month),
        "`meter.feed`": feed,
        "Get Current Price": partial(prices.request, server, GetCurrentPrice()),
        "Get Scheduled Prices": partial(prices.request_all, server, GetScheduledPrices(0, 5)),
        "Get Profile": partial(
            metering.request, server, GetProfile(IntervalChannel.CONSUMPTION_DELIVERED, 0, 24)
        ),
    }


async def stalls(directory: Path, size: Size) -> list[Figure]:
    """Here the daemon shares its loop with the sticks, so their work counts against it."""
    async with World(directory) as world:
        await world.start_esi(**_KEEP_ALL)
        await world.join("display")
        real_time()
        favour_the_event_loop()
        work: dict[str, Callable[[], Awaitable[object]]] = {
            "a device joins": partial(world.join, "load_control")
        }
        for label, days in (("a year", size.days_a_year), ("three years", 3 * size.days_a_year)):
            path = directory / f"{days}.csv"
            path.write_text(price_table(world.clock.now() - timedelta(days=days - 2), days))
            work[f"importing {label} of prices"] = partial(
                _command, world, "price", "import", path, "--unit", "GBP/kWh"
            )
        work["listing those prices"] = partial(_command, world, "price", "list", "--json")
        return [
            Figure(f"Longest stall: {name}", "ms", await _longest_stall(each), target=LONGEST_STALL)
            for name, each in work.items()
        ]


async def _command(world: World, *arguments: str | Path) -> None:
    await hosts.command(world, *arguments)
    # The devices are told afterwards.
    await asyncio.sleep(2)


async def _longest_stall(work: Callable[[], Awaitable[object]]) -> float:
    longest, running = 0.0, asyncio.ensure_future(work())
    while not running.done():
        began = time.perf_counter()
        await asyncio.sleep(TICK)
        longest = max(longest, time.perf_counter() - began - TICK)
    running.result()
    return longest
