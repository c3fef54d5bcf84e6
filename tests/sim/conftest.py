import asyncio

import pytest

from sedaemon.sim import Quirks, Simulator
from sedaemon.sim.stack.frames import MacFrame
from tests.sim.host import ROUTER, Host

EVERY_VERSION = pytest.mark.parametrize("firmware", ["ezsp13", "ezsp14", "ezsp19"])


class Bench:
    """A simulator, with a host on each stick."""

    def __init__(self, directory, firmware):
        self.sim = Simulator(directory, pcap=directory / "air.pcap")
        self.air = self.sim.air
        self.firmware = firmware
        self.hosts = []
        self.frames = []
        self.air.taps.append(lambda _channel, octets: self.frames.append(octets))

    async def host(
        self, firmware=None, config=None, eui64=None, credentials=(), keys=None, **quirks
    ):
        stick = self.sim.add_stick(
            f"stick{len(self.hosts)}",
            firmware or self.firmware,
            eui64,
            keys,
            quirks=Quirks(**quirks),
            credentials=credentials,
        )
        self.hosts.append(host := Host(stick))
        await host.connect(**config or {})
        return host

    async def centre(self, **options):
        """A Trust Center that is open for joining."""
        host = await self.host(**options)
        await host.form()
        await host.ok("permitJoining", 0xFF)
        return host

    async def member(self, centre, role=ROUTER, parent=None, **options):
        host = await self.host(**options)
        await centre.enrol(host)
        if parent is not None:
            host.stick.place_near(parent.stick)
            await parent.ok("permitJoining", 60)
        assert await host.join(role) == "UP"
        return host

    def data_frames_of(self, host):
        decoded = ((octets, MacFrame.decode(octets)) for octets in self.frames)
        return [octets for octets, mac in decoded if mac.kind == 1 and mac.source == host.node]

    async def close(self):
        for host in self.hosts:
            await host.close()
        self.sim.close()


@pytest.fixture
def firmware():
    return "ezsp13"


@pytest.fixture
async def bench(tmp_path, firmware):
    """An exception in a stick's timer would only be logged; here it fails the test."""
    failures = []
    asyncio.get_running_loop().set_exception_handler(lambda _loop, what: failures.append(what))
    bench = Bench(tmp_path, firmware)
    yield bench
    await bench.close()
    assert not failures
