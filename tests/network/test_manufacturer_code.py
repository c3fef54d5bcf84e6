"""A vendor's cluster carries its code in every frame (SE 1.2a 6.1.2)."""

import asyncio

from sedaemon import extension as se
from sedaemon.network.access import CustomAccess, Who
from sedaemon.network.cluster import Client, Server
from sedaemon.network.device import Peer
from tests.support.steps import join


class Ping(se.Command, id=0x00, direction=se.TO_SERVER):
    number: se.uint8


class Pong(se.Command, id=0x01, direction=se.TO_CLIENT):
    number: se.uint8


ECHO = se.define_cluster(
    0xFC81, "Echo", [se.Attribute(0, "count", se.DataType.UINT8)], [Ping, Pong]
)


class EchoServer(Server):
    definition, manufacturer = ECHO, 0x1234
    access = CustomAccess(Who.ANY_DEVICE)

    async def attributes(self):
        return {"count": 7}

    @se.handles(Ping)
    def ping(self, request):
        return Pong(request.number)


class EchoClient(Client):
    definition, manufacturer = ECHO, 0x1234
    access = CustomAccess(Who.ANY_DEVICE)


async def test_only_frames_with_the_clusters_code_are_served(home):
    device = await join(home)
    home.esi.node.place(EchoServer(home.esi.node), 1)
    device.node.place(client := EchoClient(device.node), 1)
    esi = Peer(home.esi.eui64, 1, via=1)

    assert await client.request(esi, Ping(5)) == Pong(5)
    assert await client.read(esi, ["count"]) == {"count": 7}
    assert client.room(esi) == 512 - 5
    assert await client.request(esi, Ping(5), encrypted=False) is se.Status.FAILURE
    for request, answer in [
        ("05 34 12 41 00 09", "1d 34 12 41 01 09"),
        ("04 34 12 42 00 00 00", "1c 34 12 42 01 00 00 00 20 07"),
        ("05 35 12 43 00 09", "1c 35 12 43 0b 00 83"),  # another vendor's
        ("01 44 00 09", "18 44 0b 00 81"),  # nobody's
    ]:
        device.frames.clear()
        await device.node.messenger.send(esi, ECHO.id, bytes.fromhex(request), encrypted=True)
        await asyncio.sleep(1)
        assert [p.payload.hex(" ") for p, _, _ in device.frames if p.cluster == ECHO.id] == [answer]
