"""One fault after another, each under traffic and each followed by a check."""

import asyncio
import contextlib
import struct
from collections import Counter
from datetime import timedelta

from tests.soak.household import Household
from tests.soak.promises import Promises
from tests.soak.traffic import Traffic

FRAME_LOSS, DAMAGED_TRANSFERS = 0.3, 0.1
CLOCK_STEPS = (60, 3600, 86_400)
# About what a start takes, and what a daemon gets through before a kill.
START_CPU_SECONDS, ESI_CPU_SECONDS, DEVICE_CPU_SECONDS = 0.15, 0.15, 0.03
FAULT_SECONDS = 5
TARGET_SECONDS = 120
WAL_FRAME_BYTES = 4096 + 24
OTHER_FAULTS = (
    "device_kill",
    "stick_reset",
    "unplugging",
    "serial_noise",
    "frame_loss",
    "full_disk",
    "read_only_disk",
    "clock_forward",
    "clock_back",
)


@contextlib.asynccontextmanager
async def soaking(home, stick, chance):
    with contextlib.closing(Household(home, stick, chance)) as household:
        await household.move_in()
        soak = Soak(household, chance)
        await soak.traffic.describe_meters()
        yield soak


class Soak:
    def __init__(self, household, chance):
        self.household, self._esi, self._chance = household, household.esi, chance
        self.promises = Promises(household)
        self.traffic = Traffic(household, self.promises, chance)
        self.survived = Counter()
        # For each fault, the seconds from its end until every device that is awake was served.
        self.recoveries = []
        self.sleeper_recoveries = []
        self.misses = []

    async def suffer(self, fault):
        loop = asyncio.get_running_loop()
        async with self.traffic.flowing():
            await asyncio.sleep(self._chance.uniform(0, 1))
            await getattr(self, fault)()
            ended = loop.time()
        # First, before the devices have made good what was lost.
        await self.promises.check()

        async def seconds_until_served(device):
            await self.household.await_service(device)
            return loop.time() - ended

        devices = self.household.devices
        waits = dict(
            zip(devices, await asyncio.gather(*map(seconds_until_served, devices)), strict=True)
        )
        self.sleeper_recoveries.append(waits.pop(self.household.sleeper))
        self.recoveries.append(max(waits.values()))
        for device, seconds in waits.items():
            if seconds > TARGET_SECONDS:
                self.misses.append(
                    f"{device.name} waited {seconds:.0f} s after {fault} at {ended:.0f}"
                )
        self.survived[fault] += 1

    async def kill(self):
        await self._kill(self._esi, ESI_CPU_SECONDS)

    async def device_kill(self):
        await self._kill(self._chance.choice(self.household.mortals), DEVICE_CPU_SECONDS)

    async def stick_reset(self):
        stick = self._esi.stick
        self._chance.choice([stick.crash, stick.reboot, stick.hang])()
        await asyncio.sleep(FAULT_SECONDS)

    async def unplugging(self):
        self._esi.line.unplug()
        await asyncio.sleep(self._chance.uniform(0, 20))
        self._esi.line.plug()

    async def serial_noise(self):
        self._esi.line.noise = DAMAGED_TRANSFERS
        await asyncio.sleep(FAULT_SECONDS)
        self._esi.line.noise = 0

    async def frame_loss(self):
        self.household.home.sim.air.loss = FRAME_LOSS
        await asyncio.sleep(FAULT_SECONDS)
        self.household.home.sim.air.loss = 0

    async def full_disk(self):
        """There is room for a few more pages, so a transaction is cut off part of the way."""
        with (self._esi.folder / "sedaemon.db-shm").open("rb") as index:
            [frames] = struct.unpack_from("I", index.read(20), 16)
        self._esi.limit_files(int((frames + self._chance.uniform(0, 10)) * WAL_FRAME_BYTES))
        await asyncio.sleep(FAULT_SECONDS)
        self._esi.limit_files(None)

    async def read_only_disk(self):
        """Half of the time, the daemon also has to start on it."""
        self._esi.limit_files(0)
        await asyncio.sleep(FAULT_SECONDS)
        if self._chance.random() < 0.5:
            self._esi.kill()
            self._esi.launch()
            self._esi.limit_files(0)
            await asyncio.sleep(FAULT_SECONDS)
        if self._esi.is_running:
            self._esi.limit_files(None)
        else:
            await self._esi.start()

    async def clock_forward(self):
        await self._step_clock(self._chance.choice(CLOCK_STEPS))

    async def clock_back(self):
        await self._step_clock(-self._chance.choice(CLOCK_STEPS))

    async def _kill(self, victim, cpu_seconds):
        await victim.kill_at_work(self._chance.uniform(0, cpu_seconds))
        if self._chance.random() < 0.1:
            victim.launch()
            await victim.kill_at_work(self._chance.uniform(0, START_CPU_SECONDS))
            self.survived["second_kill"] += 1
        await asyncio.sleep(self._chance.uniform(0, 2))
        await victim.start()

    async def _step_clock(self, seconds):
        """The daemon is not told. The clock is put right afterwards, which is a step too."""
        self._esi.clock_error = timedelta(seconds=seconds)
        await asyncio.sleep(FAULT_SECONDS)
        self._esi.clock_error = timedelta(0)
