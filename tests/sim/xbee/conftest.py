import asyncio

import pytest

from sedaemon.sim import Quirks
from tests.sim.host import ROUTER, parameters
from tests.sim.xbee.host import ONE_CHANNEL, Host


def both_ways(name):
    return pytest.mark.parametrize(name, [True, False])


async def ezsp_member(bench, centre, role=ROUTER, parent=None):
    """An EZSP stick on a module's network. It encrypts with its registered key."""
    host = await bench.host()
    host.stick.place_near(parent and parent.stick)
    await centre.register(host.stick.eui64.to_bytes(), host.link_key)
    network = parameters(await centre.get("OI"), extended_pan=[0] * 8)
    assert await host.join(role, network=network) == "UP"
    return host


class Lab:
    """XBee modules on a bench's air. `quirks` holds for those that are added later."""

    def __init__(self, sim):
        self.sim = sim
        self.hosts = []
        self.quirks = {}

    async def plug(self, role, eui64=None, keys=None, baud=None, slowness=1, **quirks):
        """A module as it comes from the factory. Quirks are named without their prefix."""
        named = {f"xbee_{name}": on for name, on in (self.quirks | quirks).items()}
        switches = Quirks(slowness=slowness, **named)
        name = f"module{len(self.hosts)}"
        host = Host(self.sim.add_stick(name, f"xbee-{role}", eui64, keys, baud, switches))
        host.open()
        self.hosts.append(host)
        await host.next(0x8A, 0x00)
        return host

    async def centre(self, settings=(), **options):
        """A coordinator with a certificate and keys of its own, open for joining."""
        host = await self.plug("coordinator", **options)
        own = {"KY": b"secret link key", "NK": b"secret network", "SC": ONE_CHANNEL}
        await host.commission(**host.certificate() | own | dict(settings))
        await host.next(0x8A, 0x06)
        return host

    async def joiner(self, centre, role="router", settings=(), parent=None, **options):
        """A registered module that has just started with its certificate."""
        host = await self.plug(role, **options)
        if centre is not None:
            assert await centre.register(host.ieee, host.key) == 0
        if parent is not None:
            await centre.at("CB", 2)
            host.stick.place_near(parent.stick)
        host.stick.in_range = False
        own = {"KY": host.key, "EO": 8, "SC": ONE_CHANNEL}
        if role == "end-device":
            # Its sleep pin keeps it awake.
            own["SM"] = 1
        await host.commission(**host.certificate() | own | dict(settings))
        host.stick.in_range = True
        return host

    async def member(self, centre, *arguments, **options):
        """One that has its key. Neither host has a frame left to read."""
        host = await self.joiner(centre, *arguments, **options)
        await host.next(0x8A, 0x10)
        host.node = await host.get("MY")
        await asyncio.sleep(1)
        host.frames.clear()
        centre.frames.clear()
        return host

    async def pair(self, role="router", **quirks):
        self.quirks = quirks
        centre = await self.centre()
        return centre, await self.member(centre, role)

    def close(self):
        for host in self.hosts:
            host.close()


@pytest.fixture
async def lab(bench):
    lab = Lab(bench.sim)
    yield lab
    lab.close()
