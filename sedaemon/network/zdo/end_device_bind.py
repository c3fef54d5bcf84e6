"""The coordinator binds two devices whose buttons were pressed together (SE 1.2a 5.3.9, 6.2)."""

import asyncio
from collections.abc import Awaitable, Callable

from sedaemon.network.device import Peer
from sedaemon.network.node import Node
from sedaemon.network.zdo import client
from sedaemon.network.zdo import messages as zdo
from sedaemon.network.zdo.messages import EndDeviceBindRequest, ZdoStatus
from sedaemon.radio.protocol import Packet, RadioError
from sedaemon.zcl.types import ABSENT

WINDOW_SECONDS = 60

Respond = Callable[[ZdoStatus], Awaitable[None]]


class BindManager:
    """Pairs two End Device Bind requests, and binds or unbinds their matching clusters."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._first: EndDeviceBindRequest | None = None
        self._second: asyncio.Queue[tuple[EndDeviceBindRequest, Respond]] = asyncio.Queue(1)

    def offer(self, request: EndDeviceBindRequest, packet: Packet, respond: Respond) -> None:
        self._node.tasks.spawn(self._handle(request, packet, respond))

    async def _handle(
        self, request: EndDeviceBindRequest, packet: Packet, respond: Respond
    ) -> None:
        if request.source != packet.eui64 or not self._node.gate.is_open(packet.eui64):
            await respond(ZdoStatus.NOT_AUTHORIZED)
        elif not 0 < request.source_endpoint < 0xFF:
            await respond(ZdoStatus.INVALID_EP)
        elif self._first is None:
            await self._await_partner(request, respond)
        elif request.source != self._first.source and not self._second.full():
            self._second.put_nowait((request, respond))

    async def _await_partner(self, first: EndDeviceBindRequest, respond: Respond) -> None:
        self._first = first
        self._second = asyncio.Queue(1)
        try:
            async with asyncio.timeout(WINDOW_SECONDS):
                second, respond_to_second = await self._second.get()
        except TimeoutError:
            second = None
        finally:
            self._first = None
        if second is None:
            await respond(ZdoStatus.TIMEOUT)
            return
        try:
            status = await self._toggle(first, second)
        except RadioError:
            status = ZdoStatus.TIMEOUT
        names = " and ".join(self._node.directory.label(r.source) for r in (first, second))
        self._node.audit.record("network.bind", f"End Device Bind of {names}: {status.name}.")
        await asyncio.gather(respond(status), respond_to_second(status))

    async def _toggle(self, *pair: EndDeviceBindRequest) -> ZdoStatus:
        """Binds each client cluster to the other's server, or unbinds them if they were bound."""
        matches = [
            (source, target, cluster)
            for source, target in (pair, pair[::-1])
            for cluster in source.clusters.clients
            if source.profile == target.profile and cluster in target.clusters.servers
        ]
        if not matches:
            return ZdoStatus.NO_MATCH
        if await self._request(zdo.UnbindRequest, *matches[0]) is ZdoStatus.SUCCESS:
            for match in matches[1:]:
                await self._request(zdo.UnbindRequest, *match)
            return ZdoStatus.SUCCESS
        outcomes = [await self._request(zdo.BindRequest, *match) for match in matches]
        return ZdoStatus.SUCCESS if ZdoStatus.SUCCESS in outcomes else outcomes[0]

    async def _request(
        self,
        kind: type[zdo.BindRequest],
        source: EndDeviceBindRequest,
        target: EndDeviceBindRequest,
        cluster: int,
    ) -> ZdoStatus:
        request = kind(
            source=source.source,
            source_endpoint=source.source_endpoint,
            cluster=cluster,
            mode=zdo.UNICAST,
            group=ABSENT,
            destination=target.source,
            endpoint=target.source_endpoint,
        )
        return (await client.ask(self._node, Peer(source.source, 0), request)).status
