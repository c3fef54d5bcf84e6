import asyncio

import pytest

from sedaemon.config.radio import RadioSettings
from sedaemon.eui64 import Eui64
from sedaemon.radio.factory import make_radio
from sedaemon.radio.protocol import Descriptor, JoinError, NodeType, Packet, Pan, Setup
from sedaemon.sim import Quirks, Simulator
from tests.support.home import authority

PAN = Pan(15, 0x1A62, Eui64("0102030405060708"))
NETWORK_KEY, JOIN_KEY = bytes(range(16)), bytes(range(16, 32))
PRICE, MATCH_DESCRIPTOR = 0x0700, 0x0006
XBEE_LOADS = {
    NodeType.COORDINATOR: "xbee-coordinator",
    NodeType.ROUTER: "xbee-router",
    NodeType.SLEEPY: "xbee-end-device",
}


def on(*firmwares):
    return pytest.mark.parametrize("bench", firmwares, indirect=True)


class End:
    """A driver on a stick, and its listener."""

    def __init__(self, stick, node_type, kind):
        self.stick, self.eui64 = stick, Eui64(str(stick.eui64))
        self.setup = Setup(node_type, (Descriptor(1, 0x0500, (PRICE,), ()),), max_transfer=600)
        self.radio = make_radio(RadioSettings(type=kind, port=str(stick.port)))
        self.kind, self._answers = kind, []
        self.packets, self.events, self.admits, self.node = [], [], True, 0

    async def open(self):
        self.capabilities = await self.radio.open(self.setup, self)
        return self

    async def form(self):
        if managed_network := self.capabilities.managed_network:
            await self.radio.resume()
            await managed_network.install(authority(1).issue(self.eui64))
            return (await managed_network.form([PAN.channel], PAN.extended_pan_id, NETWORK_KEY)).pan
        return (await self.radio.form(PAN, NETWORK_KEY)).pan

    async def join(self, key):
        """Until its key carries data."""
        if managed_network := self.capabilities.managed_network:
            await self.radio.resume()
            await managed_network.install(authority(1).issue(self.eui64))
            await managed_network.seek([PAN.channel], None, key)
            await asyncio.sleep(20)
            if obstacle := await managed_network.obstacle():
                raise JoinError(obstacle)
            self.node = (await self.radio.membership()).node
        else:
            self.node = (await self.radio.join(PAN, key)).node

    def identify(self, node):
        return None

    def admit(self, packet):
        return self.admits

    def receive(self, packet):
        if packet.profile:
            self.packets.append(packet)
        elif packet.cluster == MATCH_DESCRIPTOR and (
            managed_network := self.capabilities.managed_network
        ):
            # Success, our address, and one endpoint.
            match = packet.payload[:1] + bytes([0, 0, 0, 1, managed_network.endpoint])
            answer = Packet(packet.node, packet.eui64, 0, 0x8000 | packet.cluster, 0, 0, match)
            self._answers.append(asyncio.create_task(self.radio.send(answer)))

    def notice(self, event):
        self.events.append(event)

    async def send(self, to, payload, encrypted=True):
        await self.radio.send(Packet(to.node, to.eui64, 0x0109, PRICE, 1, 1, payload, encrypted))


class Bench:
    def __init__(self, sim, firmware):
        self.sim, self.firmware, self.ends = sim, firmware, []

    def end(self, node_type=NodeType.COORDINATOR, keys=None, baud=None, **quirks):
        name = f"stick{len(self.ends)}"
        firmware = XBEE_LOADS[node_type] if self.firmware == "xbee" else self.firmware
        stick = self.sim.add_stick(name, firmware, keys=keys, baud=baud, quirks=Quirks(**quirks))
        self.ends.append(End(stick, node_type, firmware[:4]))
        return self.ends[-1]

    async def pair(self, node_type=NodeType.ROUTER, **quirks):
        hub, device = await self.end(**quirks).open(), await self.end(node_type, **quirks).open()
        hub.pan = await hub.form()
        await hub.radio.set_link_key(device.eui64, JOIN_KEY)
        await hub.radio.permit_joining(60)
        await device.join(JOIN_KEY)
        await hub.radio.remember(device.eui64, device.node, sleepy=node_type is NodeType.SLEEPY)
        await device.radio.remember(hub.eui64, 0, sleepy=False)
        return hub, device


@pytest.fixture(params=["ezsp13", "ezsp19", "xbee"])
async def bench(request, tmp_path):
    bench = Bench(Simulator(tmp_path), request.param)
    yield bench
    for end in bench.ends:
        await end.radio.close()
    bench.sim.close()
