"""Real daemons on virtual sticks, in virtual time."""

import asyncio
import functools
import os
from datetime import UTC, datetime

import pytest

from sedaemon.clock import Clock
from sedaemon.config import Config
from sedaemon.crypto.authority import Authority
from sedaemon.crypto.install_code import InstallCode
from sedaemon.crypto.suites import Suite
from sedaemon.daemon import Daemon
from sedaemon.eui64 import Eui64
from sedaemon.network.cluster import Client, Server
from sedaemon.network.device import Peer
from sedaemon.network.reset import reset
from sedaemon.sim import Quirks, Simulator
from sedaemon.time_service import TimeService
from sedaemon.zcl import catalogue
from sedaemon.zcl.codec import ParseError
from sedaemon.zcl.command import TO_CLIENT, TO_SERVER
from sedaemon.zcl.frame import Frame

START = datetime(2026, 3, 10, 12, 0, tzinfo=UTC)


@functools.cache
def authority(suite, name="TESTHOME"):
    return Authority.create(Suite(suite), name)


@pytest.fixture(autouse=True)
def on_xbee(home):
    """Import it, and all tests in that module, imported ones too, run on XBee modules."""
    home.firmware = "xbee"


def xbee_load(role, settings):
    if role == "esi" and not settings.keys() & {"install_code", "link_key"}:
        return "xbee-coordinator"
    is_router = settings.get("network", {}).get("node_type", "router") == "router"
    return "xbee-router" if is_router else "xbee-end-device"


async def eventually(condition, within=120, step=0.5):
    """The first true value of a function, plain or async, within so many virtual seconds."""
    deadline = asyncio.get_running_loop().time() + within
    while True:
        value = condition()
        if value := (await value if asyncio.iscoroutine(value) else value):
            return value
        assert asyncio.get_running_loop().time() < deadline, f"not true within {within} s"
        await asyncio.sleep(step)


class Member:
    """A stick, a state folder and the daemon on them, across its restarts."""

    def __init__(self, home, name, stick, settings):
        self.home, self.name, self.stick, self.settings = home, name, stick, settings
        self.eui64 = Eui64(str(stick.eui64))
        self.daemon = None
        # An XBee is on a network of its own accord, which `run` would leave alone.
        self.needs_reset = settings["radio"].get("type") == "xbee"
        # Every event it has emitted, and every (Packet, Frame, Command) that passed its gate.
        self.events, self.frames = [], []
        self._listeners = [self.events.append]

    @property
    def node(self):
        return self.daemon.site.node

    @property
    def install_code(self):
        return self.settings["install_code"]

    async def start(self, *, clock_error=None, time_service=TimeService.WAITING, **settings):
        """With `clock_error`, a timedelta, its host boots that far ahead, with `time_service`.

        Its clock is then unverified until `correct_clock`, its ESI or ten minutes verify it.
        """
        self.settings |= settings
        config = Config.model_validate(self.settings)
        if self.needs_reset:
            self.needs_reset = False
            await reset(config)
        clock = Clock(self.home.clock.now())
        if clock_error is not None:
            clock = Clock(clock.now() + clock_error, time_service=lambda: time_service)
        daemon = Daemon(config, clock)
        for listener in self._listeners:
            daemon.events.listen(listener)
        self.daemon = daemon
        try:
            await daemon.start()
        except BaseException:
            self.daemon = None
            raise
        self.node.frame_received.connect(self._record)
        return self

    async def stop(self):
        daemon, self.daemon = self.daemon, None
        if daemon is not None:
            await daemon.stop()

    async def restart(self, **settings):
        await self.stop()
        await self.start(**settings)

    def correct_clock(self):
        """Step its clock to the home's time and verify it, as a time service does."""
        self.daemon.clock.set(self.home.clock.now())

    async def call(self, operation, /, **arguments):
        return await self.daemon.call(operation, **arguments)

    def listen(self, listener):
        """Show it each event as it comes, from this daemon and from those that follow it."""
        self._listeners.append(listener)
        self.daemon.events.listen(listener)

    def emitted(self, kind):
        return [event for event in self.events if event.kind == kind]

    def received(self, kind):
        """The commands of a class that have come over the air, in order."""
        return [command for _, _, command in self.frames if isinstance(command, kind)]

    def cluster(self, kind):
        return self.node.one(kind)

    def side(self, cluster_id, receives, endpoint=1):
        """Its own cluster, or a bare one that stands in, for a test that speaks by hand."""
        clusters = self.node.endpoints[endpoint].clusters
        if (cluster_id, receives) not in clusters:
            base = Server if receives is TO_SERVER else Client
            bare = type("Bare", (base,), {"definition": catalogue.CLUSTERS[cluster_id]})(self.node)
            bare.endpoints.append(endpoint)
            clusters[cluster_id, receives] = bare
        return clusters[cluster_id, receives]

    async def request(self, command, *, to=None, endpoint=1, cluster=None, **options):
        """The first reply or the Status. `cluster` is needed for a foundation command."""
        side, peer = self._route(command, to, endpoint, cluster)
        return await side.request(peer, command, **options)

    async def request_all(self, command, *, to=None, endpoint=1, cluster=None):
        side, peer = self._route(command, to, endpoint, cluster)
        return await side.request_all(peer, command)

    async def read(self, cluster, *names, to=None, endpoint=1):
        """A server's attributes by name."""
        peer = Peer((to or self.home.esi).eui64, endpoint)
        return await self.side(cluster.id, TO_CLIENT).read(peer, names)

    def _route(self, command, to, endpoint, cluster):
        cluster_id = cluster.id if cluster else command.cluster_id
        side = self.side(cluster_id, command.direction.opposite, min(self.node.endpoints))
        return side, Peer((to or self.home.esi).eui64, endpoint)

    def _record(self, packet):
        try:
            frame = Frame.from_bytes(packet.payload)
            kind = catalogue.command_type(packet.cluster, frame)
            self.frames.append((packet, frame, kind and kind.from_bytes(frame.payload)))
        except ParseError:
            self.frames.append((packet, None, None))


class Home:
    def __init__(self, directory, firmware=None, pcap=None):
        # SEDAEMON_TEST_FIRMWARE=xbee runs any test on XBee modules.
        self.firmware = firmware or os.environ.get("SEDAEMON_TEST_FIRMWARE", "ezsp13")
        self.directory = directory
        self.sim = Simulator(directory / "sticks", pcap=pcap)
        # Members start with its time. Set it before the first one to test another date.
        self.clock = Clock(START)
        self.members = []
        self.esi = None

    def prepare(
        self, role, name=None, *, firmware=None, suites=(1, 2), keys=None, quirks=None, **settings
    ):
        """A member that has not started. Other keywords are keys of its configuration.

        The firmware "xbee" stands for the load that the role needs.
        """
        number = len(self.members) + 1
        name = name or f"{role}{number}"
        eui64 = Eui64(f"00124b00000000{number:02x}")
        firmware = firmware or self.firmware
        if firmware == "xbee":
            firmware = xbee_load(role, settings)
        stick = self.sim.add_stick(
            name, firmware, eui64=eui64, keys=keys, quirks=quirks or Quirks()
        )
        defaults = {
            "role": role,
            "radio": {"type": firmware[:4], "port": str(stick.port)},
            "state_dir": self.directory / name,
            "credentials": self.credentials(eui64, suites),
            "currency": "GBP",
            "timezone": "Europe/London",
        }
        if role != "esi":
            defaults["install_code"] = InstallCode.generate().text
        self.members.append(Member(self, name, stick, defaults | settings))
        return self.members[-1]

    def credentials(self, eui64, suites=(1, 2), ca="TESTHOME"):
        paths = [self.directory / f"{ca}-{eui64.replace(':', '')}-{suite}.txt" for suite in suites]
        for suite, path in zip(suites, paths, strict=True):
            path.write_text(authority(suite, ca).issue(eui64).to_text())
        return paths

    async def start_esi(self, **settings):
        self.esi = self.prepare("esi", "esi", **settings)
        return await self.esi.start()

    async def register(self, member):
        if self.esi is None:
            await self.start_esi()
        await self.esi.call(
            "device.add", eui64=member.eui64, install_code=member.install_code, name=member.name
        )

    async def join(self, role, name=None, **settings):
        """A device that has its key, has bound and has fetched. Starts an ESI if there is none."""
        if self.esi is None:
            await self.start_esi()
        member = self.prepare(role, name, **settings)
        await self.register(member)
        await member.start()
        await eventually(lambda: member.emitted("device.discovered"), within=300)
        return member

    async def close(self):
        for member in self.members:
            await member.stop()
        self.sim.close()
