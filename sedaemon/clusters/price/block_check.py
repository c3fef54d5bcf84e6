"""A Price client's check, by the server's attributes, that a block period has not ended early.

SE 1.2a D.4.4.3.2 asks for that after each Publish Price, and about once an hour. The hourly Get
Current Price is answered with a Publish Price, so one rule does both. If the server's period
differs from ours, a task fetches the block periods and tariffs again.
"""

import asyncio
import contextlib
from typing import TYPE_CHECKING

from sedaemon.clusters.price import multipart, values
from sedaemon.network.device import Peer
from sedaemon.radio.protocol import RadioError
from sedaemon.tasks import wait_for_event
from sedaemon.zcl import price as wire
from sedaemon.zcl.types import NOW

if TYPE_CHECKING:
    from sedaemon.clusters.price.client import PriceClient

# A server that pushes its tariff and block period does so just after the price.
_PUSH_SECONDS = 30
_ATTRIBUTES = ("start_of_block_period", "block_period_duration", "block_period_duration_type")
_REQUESTS = (
    wire.GetBlockPeriods(NOW, 2, wire.TariffType.DELIVERED),
    wire.GetTariffInformation(NOW, None, 2, wire.TariffType.DELIVERED),
)


class BlockPeriodCheck:
    """Fetches a server's block period and tariff again if they differ from ours."""

    def __init__(self, client: "PriceClient") -> None:
        self._client = client
        self._servers: set[Peer] = set()
        self._wake = asyncio.Event()

    def ask(self, server: Peer) -> None:
        """Have a server's block period checked soon."""
        self._servers.add(server)
        self._wake.set()

    async def run(self) -> None:
        while True:
            await wait_for_event(self._wake, None)
            await asyncio.sleep(_PUSH_SECONDS)
            while self._servers:
                server = self._servers.pop()
                with contextlib.suppress(RadioError):
                    if await self._differs(server):
                        await multipart.ask_optional(self._client, server, _REQUESTS)

    async def _differs(self, server: Peer) -> bool:
        """Return whether the server states another block period than the one that we hold."""
        client = self._client
        if (commodity := await client.commodity_of(server)) is None:
            return False
        stated = await client.read(server, _ATTRIBUTES)
        start, length, duration_type = (stated.get(name) for name in _ATTRIBUTES)
        if start is None or length is None:
            return False
        timebase = wire.DurationTimebase((duration_type or 0) & 0x0F)
        end = values.advance(start, length, timebase, client.node.config.zone)
        held = await client.transaction(
            commodity, lambda held: held.block_period(held.now, "delivered")
        )
        # A period that a change of tariff cuts short is stated in whole minutes.
        return held is None or held.start != start or abs(held.end - end) >= 60
