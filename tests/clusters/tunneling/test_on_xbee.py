"""An XBee passes on the retries of a message, which a tunnel must not take for more data."""

import asyncio

from tests.clusters.tunneling.sockets import read, start_pair
from tests.support.home import on_xbee  # noqa: F401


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
