"""The MQTT client, which publishes state, events and records, and takes commands and readings.

`bridge` holds the connection. `retained` publishes the state and Home Assistant's discovery,
`outbox` the records, and `inbox` handles what arrives.
"""

import asyncio
import contextlib
from collections.abc import AsyncIterator

from sedaemon.headend.context import OperationContext
from sedaemon.headend.mqtt.bridge import Bridge
from sedaemon.headend.mqtt.link import BrokerAccess
from sedaemon.headend.upstream import site_id
from sedaemon.store import StoreError
from sedaemon.tasks import Tasks, log_failure


@contextlib.asynccontextmanager
async def running(context: OperationContext) -> AsyncIterator[None]:
    """Run the client while the block lasts.

    It raises if the settings cannot work, but never waits for the broker.
    """
    node = context.node
    settings = context.node.config.mqtt
    assert settings is not None
    access = await asyncio.to_thread(BrokerAccess.load, settings)
    bridge = Bridge(context, settings, access, await site_id(node))
    await bridge.start()
    try:
        async with Tasks() as tasks:
            with node.events.listening(bridge.handle_event):
                tasks.keep_running(bridge.run)
                yield
    finally:
        try:
            await bridge.outbox.stop()
        except StoreError as error:
            log_failure(error)
