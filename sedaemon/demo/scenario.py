"""Runs `sedaemon demo`: brings up a simulated household step by step, and prints what happens.

It defines the devices, has the ESI publish prices, a load control event and a message, and keeps
feeding the meters and the tank until it is cancelled. One device is left for the user to add.
"""

import asyncio
import contextlib
import logging
import shlex
import socket
from collections.abc import Callable
from datetime import datetime, timedelta
from pathlib import Path

from rich.console import Console
from rich.text import Text

from sedaemon.clock import iso
from sedaemon.config.http import DEFAULT_PORT, LOOPBACK, HttpSettings
from sedaemon.crypto.suites import Suite
from sedaemon.daemon import Daemon
from sedaemon.demo import consumption, history, tank
from sedaemon.demo.household import Household, Member
from sedaemon.errors import SedaemonError
from sedaemon.events import Event
from sedaemon.sim import Simulator
from sedaemon.tasks import Tasks

STEP_SECONDS = 60
FEED_SECONDS = 5
NOTICE = "Simulated household: its devices, consumption and prices are all made up."

DISPLAY = Member("display", "display", 2, "ezsp13")
THERMOSTAT = Member("thermostat", "thermostat", 3, "ezsp14", (Suite.ONE,))
HEATER = Member(
    "water-heater", "load_control", 4, "ezsp13", (Suite.ONE,), {"extensions": tank.STORAGE}
)
METER = Member("meter", "meter", 5, "ezsp14")
GAS_METER = Member(
    "gas-meter",
    "meter",
    6,
    "ezsp13",
    settings={
        "commodities": ["gas"],
        "network": {"node_type": "sleepy", "poll_interval": "1m"},
        "metering": {"report_interval": "1m"},
    },
)
APPLIANCE = Member("dishwasher", "appliance", 7, "ezsp13")
ESI = Member(
    "esi",
    "esi",
    1,
    "ezsp19",
    settings={
        "commodities": ["electricity", "gas"],
        "extensions": tank.MANAGER,
        "prepayment": {"accounts": ["electricity"]},
        "metering": {
            "electricity": {"source": str(METER.eui64)},
            "gas": {"source": str(GAS_METER.eui64)},
        },
    },
)

_STICKS = {"ezsp": "EZSP sticks", "xbee": "XBee modules"}
_COLOURS = ("cyan", "green", "magenta", "yellow", "blue", "red")


class Scenario:
    """Starts the household step by step, and prints each step and every daemon's events."""

    def __init__(
        self, directory: Path, pcap: Path | None, port: int = DEFAULT_PORT, radio: str = "ezsp"
    ) -> None:
        self._directory = directory
        self._pcap = pcap
        self._port = port
        self._radio = radio
        self._console = Console(highlight=False, soft_wrap=True)
        self._began = asyncio.get_running_loop().time()
        self._colours: dict[str, str] = {}
        self._events_seen: set[tuple[str, str]] = set()
        self._event_arrived = asyncio.Event()

    async def run(self) -> None:
        """Run the household until the task is cancelled."""
        async with contextlib.AsyncExitStack() as parts:
            sim = Simulator(self._directory / "sticks", self._pcap)
            parts.callback(sim.close)
            household = Household(self._directory, sim, parts, self._on_event, self._radio)
            sticks = _STICKS[self._radio]
            self._print_heading(
                f"Real daemons on virtual {sticks}. No hardware; all figures are made up."
            )
            self._print_heading("The ESI brings up its network.")
            esi = await household.start(household.prepare(ESI, _http_settings(self._port)))
            tokens = await esi.call("token.show")
            link = f"{tokens['url']}/#token={tokens['full']}"
            self._print_heading(f"Dashboard: {link}")
            await history.credit_account(esi)
            self._print_heading(
                "A display joins by its install code, then establishes a key (CBKE)."
            )
            await household.admit(DISPLAY, esi)
            await self._wait_for(DISPLAY, "device.discovered")
            start = history.half_hour_of(esi.clock.now())
            await self._publish(esi, start)
            heater = await self._add_loads(household, esi)
            tasks = await parts.enter_async_context(Tasks())
            await self._add_meters(household, esi, tasks)
            tasks.keep_running(lambda: tank.simulate_tank(heater))
            # Last, because the sleeping meter takes two a second, and would join that much later.
            await history.import_prices(esi, start + timedelta(hours=1), history.SLOTS_AHEAD)
            await self._await_last_device(household, esi, link)
            await asyncio.Event().wait()

    async def _publish(self, esi: Daemon, start: datetime) -> None:
        self._print_heading("The ESI publishes a price, a load control event and a message.")
        await esi.call("price.set", price="0.245", start=iso(start), duration="60m")
        await self._wait_for(DISPLAY, "price.changed")
        await esi.call("event.add", duration="30m")
        await self._wait_for(DISPLAY, "event.received")
        await esi.call("message.send", text="Peak demand: please delay the washing.")
        await self._wait_for(DISPLAY, "message.received")
        self._print_heading("It is given a simulated day of readings and prices.")
        await history.import_prices(
            esi, start - history.SLOTS_BEFORE * history.HALF_HOUR, history.SLOTS_BEFORE
        )
        await esi.call("price.set", commodity="gas", price="0.71", unit="m3", start=iso(start))
        await history.record_readings(esi, "electricity", METER.eui64, consumption.electricity)
        await history.record_readings(esi, "gas", GAS_METER.eui64, consumption.gas)

    async def _add_loads(self, household: Household, esi: Daemon) -> Daemon:
        self._print_heading("A thermostat and a water heater join, and catch up.")
        members = THERMOSTAT, HEATER
        _, heater = await asyncio.gather(*(household.admit(member, esi) for member in members))
        for member in members:
            await self._wait_for(member, "device.discovered")
        return heater

    async def _add_meters(self, household: Household, esi: Daemon, tasks: Tasks) -> None:
        self._print_heading("An electricity meter joins, and a sleeping gas meter gets a mirror.")
        meter, gas_meter = await asyncio.gather(
            household.admit(METER, esi), household.admit(GAS_METER, esi)
        )
        tasks.keep_running(lambda: _feed(meter, consumption.electricity))
        tasks.keep_running(lambda: _feed(gas_meter, consumption.gas))
        await self._wait_for(GAS_METER, "mirror.reported")

    async def _await_last_device(self, household: Household, esi: Daemon, link: str) -> None:
        """Leave one device for the user to add, and switch it on once that is done."""
        appliance = household.prepare(APPLIANCE)
        code = appliance.config.install_code
        config = shlex.quote(str(household.config_path(ESI)))
        self._print_heading(f"Dashboard: {link}")
        if code and esi.site.node.directory.get(APPLIANCE.eui64) is None:
            self._print("A dishwasher is waiting to be added there.")
            self._print(f"  Address       {APPLIANCE.eui64}\n  Install code  {code.text}")
        self._print_heading("The household keeps running until Ctrl-C. In another terminal, try:")
        self._print(f"  export SEDAEMON_CONFIG={config}")
        for command in ("device list", "price set 0.31 --for 30m", "prepay issue 10", "watch"):
            self._print(f"  sedaemon {command}")
        while esi.site.node.directory.get(APPLIANCE.eui64) is None:
            await self._next_event()
        await household.start(appliance)

    async def _next_event(self) -> None:
        self._event_arrived.clear()
        await self._event_arrived.wait()

    async def _wait_for(self, member: Member, kind: str) -> None:
        try:
            async with asyncio.timeout(STEP_SECONDS):
                while (member.name, kind) not in self._events_seen:
                    await self._next_event()
        except TimeoutError:
            raise SedaemonError(f"The demo's {member.name} never reached {kind}.") from None

    def _print_heading(self, text: str) -> None:
        self._console.print(Text(f"\n{text}", style="bold"))

    def _print(self, text: str) -> None:
        self._console.print(Text(text))

    def _on_event(self, name: str, event: Event) -> None:
        self._events_seen.add((name, event.kind))
        self._event_arrived.set()
        if event.level >= logging.INFO and event.kind != "http.listening":
            colour = self._colours.setdefault(name, _COLOURS[len(self._colours) % len(_COLOURS)])
            elapsed = asyncio.get_running_loop().time() - self._began
            self._console.print(
                Text.assemble((f"{elapsed:6.1f} s  ", "dim"), (f"{name:<13}", colour), event.text)
            )


def _http_settings(port: int) -> HttpSettings:
    """Return the dashboard's settings, with any free port if `port` is taken."""
    try:
        socket.create_server((LOOPBACK, port)).close()
    except OSError:
        port = 0
    return HttpSettings.model_validate({"listen": port, "notice": NOTICE})


async def _feed(meter: Daemon, reading: Callable[[datetime], dict[str, str]]) -> None:
    while True:
        await meter.call("meter.feed", **reading(meter.clock.now()))
        await asyncio.sleep(FEED_SECONDS)
