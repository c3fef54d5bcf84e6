"""Resident memory, and what a command costs to start."""

import asyncio
import resource
import socket
import statistics
import subprocess
import sys
from datetime import timedelta
from pathlib import Path

import aiohttp

from scripts.benchmarks import hosts
from scripts.benchmarks.figures import Figure
from scripts.benchmarks.sizes import Size
from scripts.benchmarks.world import World, import_prices, price_table

_ROLES = "display", "load_control", "thermostat", "appliance"
_QUARTER_HOUR = timedelta(minutes=15)
_SETTLE_SECONDS = 3


async def memory(directory: Path, size: Size) -> list[Figure]:
    async with World(directory) as world:
        await world.start_esi()
        for number in range(size.household_devices):
            await world.join(_ROLES[number % len(_ROLES)])
        await import_prices(world.esi, world.clock.now(), days=1)
        await world.hand_over()
        async with hosts.sedaemon(world) as daemon:
            alone = await _resident_after_orders(world, daemon.pid)
        with_front_ends = await _resident_with_front_ends(world)
        # It comes last, because it may change the stick's keys.
        async with hosts.baseline(world, "stock", devices=world.addresses) as application:
            await asyncio.sleep(_SETTLE_SECONDS)
            theirs = resident_bytes(application.pid)
    work = f"Resident memory with {size.household_devices} devices"
    return [
        Figure(work, "MB", alone, theirs, "bellows' application", 1.25),
        Figure("The same, with HTTP and MQTT", "MB", with_front_ends, theirs, "the same"),
    ]


async def _resident_with_front_ends(world: World) -> int:
    http, mqtt = _free_port(), _free_port()
    world.configure(http={"listen": f"127.0.0.1:{http}"}, mqtt={"url": f"mqtt://127.0.0.1:{mqtt}"})
    broker_config = world.directory / "mosquitto.conf"
    broker_config.write_text(f"listener {mqtt} 127.0.0.1\nallow_anonymous true\nlog_dest none\n")
    async with (
        hosts.process("mosquitto", "-c", broker_config),
        hosts.sedaemon(world) as daemon,
        aiohttp.ClientSession(raise_for_status=True) as browser,
        browser.get(f"http://127.0.0.1:{http}/") as page,
    ):
        await page.read()
        return await _resident_after_orders(world, daemon.pid)


async def _resident_after_orders(world: World, pid: int) -> int:
    await hosts.call(world, "event.add", duration="30m")
    await hosts.call(world, "message.send", text="Benchmark")
    await asyncio.sleep(_SETTLE_SECONDS)
    return resident_bytes(pid)


async def importing(directory: Path, size: Size) -> list[Figure]:
    """Measure how far the import of a year of prices raises the daemon's memory."""
    path = directory / "prices.csv"
    async with World(directory) as world:
        await world.start_esi()
        await world.join("display")
        await world.hand_over()
        path.write_text(price_table(world.clock.now(), size.days_a_year, _QUARTER_HOUR))
        async with hosts.sedaemon(world) as daemon:
            await asyncio.sleep(_SETTLE_SECONDS)
            before = resident_bytes(daemon.pid)
            await hosts.command(world, "price", "import", path, "--unit", "GBP/kWh")
            # The display is told afterwards.
            await asyncio.sleep(_SETTLE_SECONDS)
            added = _peak_resident_bytes(daemon.pid) - before
    return [
        Figure("Memory added by importing a year of 15-minute prices", "MB", added, target=25e6)
    ]


async def start_up(directory: Path, size: Size) -> list[Figure]:
    async with World(directory) as world:
        await world.start_esi()
        await world.hand_over()
        commands = {
            "--help": [hosts.SEDAEMON, "--help"],
            "status": [hosts.SEDAEMON, "--config", str(world.config_path), "status"],
            "bellows": [sys.executable, "-c", "import bellows.ezsp"],
        }
        seconds: dict[str, list[float]] = {name: [] for name in commands}
        async with hosts.sedaemon(world):
            for _ in range(size.command_starts):
                for name, command in commands.items():
                    seconds[name].append(await asyncio.to_thread(_processor_seconds, command))
    theirs = statistics.median(seconds.pop("bellows"))
    return [
        Figure(
            f"`sedaemon {name}`",
            "ms",
            statistics.median(ours),
            theirs,
            "importing `bellows.ezsp`",
            0.5,
        )
        for name, ours in seconds.items()
    ]


def resident_bytes(pid: int) -> int:
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * resource.getpagesize()


def _peak_resident_bytes(pid: int) -> int:
    words = Path(f"/proc/{pid}/status").read_text().split()
    return int(words[words.index("VmHWM:") + 1]) * 1024


def _processor_seconds(command: list[str]) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(command, stdout=subprocess.DEVNULL, check=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def _free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as server:
        return int(server.getsockname()[1])
