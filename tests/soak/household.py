"""An ESI and as many devices as its stick holds."""

import asyncio
import contextlib
import sqlite3

from sedaemon.errors import SedaemonError
from sedaemon.network.key_establishment import KeyEstablishmentClient
from sedaemon.zcl import metering
from tests.soak.process import Process
from tests.support.home import eventually

STICKS = ("ezsp13", "ezsp14", "ezsp19", "ezsp13-cbke", "xbee")
SLEEPY = {"network": {"node_type": "sleepy"}}
# These run in our process, so that we see each answer to what they are made to say. A range
# extender says nothing else. Those that an XBee has no room for come last.
SPEAKERS = (
    *[("range_extender", {})] * 4,
    ("display", SLEEPY),
    ("prepayment_terminal", {}),
    ("thermostat", {"drlc": {"sign_reports": False}}),
    *[("range_extender", {})] * 3,
)
METERS = 3
# These are processes, to be killed.
MORTALS = ("load_control", "display")
XBEE_DEVICES = 10
RECOVERY_SECONDS = 3 * 3600


class Household:
    def __init__(self, home, stick, chance):
        self.home, self.on_xbee = home, stick == "xbee"
        home.esi = self._prepare("esi", stick, name="esi", prepayment={"accounts": "electricity"})
        self.esi = Process(home.esi, chance)
        self.mortals = [
            Process(self._prepare(role, firmware), chance)
            for role, firmware in zip(MORTALS, (stick, "ezsp19"), strict=True)
        ]
        speakers = SPEAKERS[: XBEE_DEVICES - len(MORTALS)] if self.on_xbee else SPEAKERS
        self.speakers = [
            self._prepare(role, STICKS[number % 3], **settings)
            for number, (role, settings) in enumerate(speakers)
        ]
        self.sleeper = self.speakers[SPEAKERS.index(("display", SLEEPY))]
        self.devices = [*self.speakers, *self.mortals]
        # Each meter's endpoint on the ESI.
        self.mirrors = {}

    async def move_in(self):
        await self.esi.start()
        await eventually(self._is_up)
        for device in self.devices:
            code = getattr(device, "member", device).install_code
            await self.esi.call("device.add", eui64=device.eui64, install_code=code)
            await device.start()
            await self.await_service(device)
        await eventually(lambda: all(d.emitted("device.discovered") for d in self.speakers), 600)
        for speaker in self.speakers:
            speaker.node.frame_received.disconnect(speaker._record)
        for meter in self.speakers[:METERS]:
            self.mirrors[meter] = (await meter.request(metering.RequestMirror())).endpoint_id

    def close(self):
        for process in (self.esi, *self.mortals):
            process.kill()

    async def await_service(self, device):
        """Until it gets an encrypted answer from the ESI."""
        loop = asyncio.get_running_loop()
        began = loop.time()
        while not await self._is_served(device):
            waited = loop.time() - began
            assert waited < RECOVERY_SECONDS, f"{device.name} is no longer served"
            await asyncio.sleep(1 + waited / 10)

    def rows(self, query, *parameters, of=None):
        """From a daemon's file, past whatever it holds in memory."""
        path = self.home.directory / (of or self.esi).name / "sedaemon.db"
        with contextlib.closing(sqlite3.connect(f"file:{path}?mode=ro", uri=True)) as db:
            return db.execute(query, parameters).fetchall()

    async def _is_up(self):
        return (await self.esi.call("status"))["up"]

    async def _is_served(self, device):
        with contextlib.suppress(SedaemonError):
            if device in self.mortals:
                return await device.call("soak.check_key", peer=self.esi.eui64)
            return await device.cluster(KeyEstablishmentClient).check_key(self.esi.eui64)

    def _prepare(self, role, firmware, **settings):
        return self.home.prepare(role, firmware=firmware, suites=(1,), **settings)
