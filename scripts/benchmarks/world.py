"""An ESI and its devices on virtual sticks, built in virtual time."""

import asyncio
import contextlib
import json
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from sedaemon.clock import Clock, iso
from sedaemon.config import load_config
from sedaemon.crypto.authority import Authority
from sedaemon.crypto.install_code import InstallCode
from sedaemon.crypto.suites import Suite
from sedaemon.daemon import Daemon
from sedaemon.eui64 import Eui64
from sedaemon.sim import Simulator
from sedaemon.sim.simulator import MAX_KEYS, default_address
from tests.support.virtual_time import VirtualTimeLoop

FIRMWARE = "ezsp13"
HALF_HOUR = timedelta(minutes=30)


class World(contextlib.AsyncExitStack):
    esi: Daemon

    def __init__(self, directory: Path) -> None:
        super().__init__()
        directory.mkdir(exist_ok=True)
        self.directory = directory
        self.sim = self.enter_context(contextlib.closing(Simulator(directory / "sticks")))
        # What is stored in virtual time must lie in the past of a process that carries on.
        self.clock = Clock(datetime.now(UTC) - timedelta(hours=6))
        self.config_path = directory / "esi.yaml"
        # The short address of each device that has joined.
        self.addresses: dict[Eui64, int] = {}
        self._authority = Authority.create(Suite.ONE, "BENCH")

    async def start_esi(self, baud: int | None = None, **settings: Any) -> None:
        self.stick = self.sim.add_stick("esi", FIRMWARE, keys=MAX_KEYS, baud=baud, addresses=128)
        self.esi = await self.enter_async_context(self._daemon("esi", "esi", settings))

    async def join(self, role: str) -> Daemon:
        """A device that has its key, has bound and has fetched."""
        name, code = f"{role}{len(self.sim.sticks)}", InstallCode.generate().text
        stick = self.sim.add_stick(name, FIRMWARE)
        await self.esi.call("device.add", eui64=stick.eui64, install_code=code)
        device = self._daemon(name, role, {"install_code": code})
        kinds: set[str] = set()
        device.events.listen(lambda event: kinds.add(event.kind))
        await self.enter_async_context(device)
        await until(lambda: "device.discovered" in kinds, step=0.5)
        assert device.site.node.membership is not None
        self.addresses[stick.eui64] = device.site.node.membership.node
        return device

    async def hand_over(self) -> None:
        """Free the ESI's stick for other processes, and go on in real time."""
        await asyncio.sleep(30)
        await self.esi.stop()
        real_time()

    def configure(self, **settings: Any) -> None:
        """Add to the configuration that `sedaemon run` will read."""
        self.config_path.write_text(json.dumps(json.loads(self.config_path.read_text()) | settings))

    @property
    def esi_address(self) -> Eui64:
        return self.stick.eui64

    def _daemon(self, name: str, role: str, settings: dict[str, Any]) -> Daemon:
        credentials, path = self.directory / f"{name}.txt", self.directory / f"{name}.yaml"
        credentials.touch(mode=0o600)
        credentials.write_text(self._authority.issue(default_address(name)).to_text())
        common = {
            "role": role,
            "radio": {"type": "ezsp", "port": self.sim.sticks[name].port},
            "state_dir": name,
            "credentials": [credentials.name],
            "currency": "GBP",
            "timezone": "Europe/London",
        }
        path.write_text(json.dumps(common | settings))
        return Daemon(load_config(path), Clock(self.clock.now()))


def real_time() -> None:
    loop = asyncio.get_running_loop()
    assert isinstance(loop, VirtualTimeLoop)
    loop.continue_in_real_time()


async def until(condition: Callable[[], object], step: float = 0.01) -> None:
    async with asyncio.timeout(300):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(step)


def price_table(first: datetime, days: int, step: timedelta = HALF_HOUR) -> str:
    """Return a CSV of prices in GBP/kWh. Within a year, no two are the same."""
    first = first.replace(minute=0, second=0, microsecond=0)
    lines = ["start,end,price"]
    for slot in range(timedelta(days=days) // step):
        start = first + step * slot
        lines.append(f"{iso(start)},{iso(start + step)},0.{10_000 + slot * 7919 % 40_000}")
    return "\n".join(lines)


async def import_prices(esi: Daemon, first: datetime, days: int) -> None:
    await esi.call("price.import", text=price_table(first, days), options={"unit": "GBP/kWh"})
