"""What the seeded stateful tests share: their steps, their seeds, and mistreating clocks.

A scenario takes random steps in a home and compares the daemons with a model. The tests run a few
short seeds. `scripts/soak --model NAME` runs many long ones, of the scenarios in `SCENARIOS`.
"""

import asyncio
import importlib
import logging
import random
import tempfile
from collections import Counter
from datetime import timedelta
from pathlib import Path
from typing import ClassVar

from sedaemon.time_service import TimeService
from tests.support.home import Home, eventually
from tests.support.virtual_time import VirtualTimeLoop

# The module and the class of each, by its name.
SCENARIOS = {
    "loads": ("tests.models.loads", "Loads"),
    "fed-meter": ("tests.models.installations", "FedMeter"),
    "source-meter": ("tests.models.installations", "SourceMeter"),
    "sleeping-meter": ("tests.models.installations", "SleepingMeter"),
    "meter-account": ("tests.models.installations", "MeterAccount"),
}

ERRORS = [timedelta(minutes=10), timedelta(hours=1), timedelta(days=1), timedelta(days=35)]
UNSET = timedelta(days=-20_000)
# A device that has taken its ESI's time is this close to it.
CLOSE = timedelta(seconds=3)
# A device that has lost its Trust Center for long looks for it only now and then (SE 1.2a 5.5.5.3).
LONGEST_SEARCH_SECONDS = 2 * 3600
# As docs/architecture.md promises for a publication.
LONGEST_RETRY_SECONDS = 15 * 60 + 30


class Scenario:
    """A subclass has a method for each of its `steps`, and `set_up`, `check` and `finish`."""

    name = ""
    # How often each step is chosen. A step that is not possible at the moment just returns.
    steps: ClassVar = {}

    def __init__(self, home, seed):
        self.home = home
        self.seed = seed
        self.chance = random.Random(f"{self.name} {seed}")
        self.hosts = Hosts(self)
        self.history = []
        # What was done and what was checked, so that a run cannot pass by doing nothing.
        self.counts = Counter()

    @property
    def now(self):
        """The true time, in seconds since 2000."""
        return self.home.clock.zigbee_now()

    def note(self, kind, text=""):
        self.counts[kind] += 1
        self.history.append(f"{self.home.clock.now():%d %H:%M:%S} {kind} {text}")
        logging.getLogger(__name__).info("%s", self.history[-1])

    async def run(self, count):
        """Take that many steps. A failure tells what was done, and how to do it again."""
        # The daemons' own random delays.
        random.seed(self.seed)
        try:
            await self.set_up()
            for _ in range(count):
                [step] = self.chance.choices(list(self.steps), list(self.steps.values()))
                await getattr(self, step)()
                await self.check()
            await self.finish()
        except Exception as error:
            command = f"scripts/soak --model {self.name} --seed {self.seed} --seeds 1"
            error.add_note("\n".join([*self.history, f"To repeat: {command} --steps {count}"]))
            raise


class Hosts:
    """Boots members with right and wrong clocks, steps those, and puts them right."""

    def __init__(self, scenario):
        self._scenario = scenario
        self._home = scenario.home
        self._chance = scenario.chance
        self._stopped_at = {}

    def is_right(self, member):
        """Whether it is running, with a verified clock that shows the true time."""
        if member.daemon is None or not member.daemon.clock.is_verified():
            return False
        return abs(member.daemon.clock.now() - self._home.clock.now()) < CLOSE

    async def wait_for_esi(self, member):
        """Wait until it is on the network, and has found the ESI's services since it started."""

        async def has_esi():
            kinds = [event.kind for event in member.events]
            since_start = kinds[len(kinds) - kinds[::-1].index("radio.open") :]
            return "device.discovered" in since_start and (await member.call("status"))["up"]

        await eventually(has_esi, LONGEST_SEARCH_SECONDS, step=10)

    async def stop(self, member):
        self._scenario.note("stop", member.name)
        self._stopped_at[member] = member.daemon.clock.now()
        await member.stop()

    async def boot(self, member):
        self._scenario.note("boot", member.name)
        await member.start()

    async def boot_wrong(self, member):
        """At the time it stopped, ahead, behind or unset, with or without a time service."""
        stale = self._stopped_at[member] - self._home.clock.now()
        error = self._chance.choice([stale, self._error(), self._error(), self._error(), UNSET])
        service = self._chance.choice([TimeService.WAITING, TimeService.ABSENT])
        self._scenario.note("wrong boot", f"{member.name} {_seconds(error)} {service.name}")
        await member.start(clock_error=error, time_service=service)

    def step(self, member):
        """Its time service sets a wrong time."""
        error = self._error()
        self._scenario.note("wrong step", f"{member.name} {_seconds(error)}")
        member.daemon.clock.set(self._home.clock.now() + error)

    def correct(self, member):
        self._scenario.note("correction", member.name)
        member.correct_clock()

    def _error(self):
        return self._chance.choice([1, -1]) * self._chance.choice(ERRORS)


def _seconds(error):
    return f"{error.total_seconds():+.0f} s"


def soak(name, seeds, steps):
    """Run a scenario with each seed, print what happened, and return how many failed."""
    module, attribute = SCENARIOS[name]
    kind = getattr(importlib.import_module(module), attribute)
    errors = _Errors(logging.ERROR)
    logging.basicConfig(handlers=[errors], force=True)
    counts = Counter()
    failures = 0
    for seed in seeds:
        errors.records.clear()
        try:
            with asyncio.Runner(loop_factory=VirtualTimeLoop) as runner:
                counts += runner.run(_run_once(kind, seed, steps))
            assert not errors.records, errors.format(errors.records[0])
        except Exception as error:
            failures += 1
            print(*getattr(error, "__notes__", ()), f"Seed {seed} failed: {error!r}", sep="\n")
        else:
            print(f"Seed {seed} passed.", flush=True)
    print(", ".join(f"{count} {kind}" for kind, count in sorted(counts.items())))
    return failures


class _Errors(logging.Handler):
    def __init__(self, level):
        super().__init__(level)
        self.records = []

    def emit(self, record):
        self.records.append(record)


async def _run_once(kind, seed, steps):
    with tempfile.TemporaryDirectory(prefix="sedaemon-soak-") as folder:
        home = Home(Path(folder))
        try:
            scenario = kind(home, seed)
            await scenario.run(steps)
            return scenario.counts
        finally:
            await home.close()
