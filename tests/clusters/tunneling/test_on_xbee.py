"""An XBee passes on the retries of a message, which a tunnel must not take for more data."""

import asyncio

from tests.clusters.tunneling.sockets import read, start_pair
from tests.support.home import (
    eventually,
    on_xbee,  # noqa: F401
)


async def test_text_is_delivered_once_although_its_acknowledgement_is_lost(home, target):
    far = await start_pair(
        home, [{"protocol": "dlms", "connect": target.address}], [{"name": "meter", "listen": 0}]
    )
    _, tool, requests, _ = await target.through(home.esi, "meter")
    await asyncio.sleep(5)
    aps = far.stick._module.node.aps
    aps.acknowledge = lambda _message: None
    tool.write(b"once")
    assert await read(requests, 4) == b"once"
    await asyncio.sleep(1)
    del aps.acknowledge
    await asyncio.sleep(10)
    tool.write(b"more")
    assert await read(requests, 4) == b"more"


async def test_text_is_delivered_once_although_its_answer_is_lost_too(home, target):
    route = {"name": "meter", "listen": 0, "device": "far", "protocol": "dlms"}
    await home.start_esi(tunneling={"routes": [route]})
    far = await home.join(
        "meter",
        "far",
        tunneling={"services": [{"protocol": "dlms", "connect": target.address}]},
        network={"node_type": "end_device"},
    )
    await eventually(lambda: home.esi.emitted("device.discovered"))
    _, tool, requests, _ = await target.through(home.esi, "meter")
    await asyncio.sleep(5)
    ends = [each.stick._module.node.aps for each in (far, home.esi)]
    for aps in ends:
        aps.acknowledge = lambda _message: None
    tool.write(b"once")
    assert await read(requests, 4) == b"once"
    await asyncio.sleep(8)
    for aps in ends:
        del aps.acknowledge
    await asyncio.sleep(30)
    tool.write(b"more")
    assert await read(requests, 4) == b"more"
