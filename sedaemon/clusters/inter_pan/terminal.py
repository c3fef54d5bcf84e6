"""Serves a hand-held terminal over inter-PAN (SE 1.2a B.6, B.8).

The terminal first establishes a key, and can then read under that key for a limited time.
"""

import asyncio
from collections.abc import Mapping
from datetime import datetime, timedelta
from functools import partial

from sedaemon.clusters.inter_pan import answers, frames
from sedaemon.clusters.inter_pan.transport import (
    InterPanSender,
    RateLimit,
    RequestQueue,
    parse_request,
)
from sedaemon.crypto.cbke import Established, Exchange, Failed
from sedaemon.eui64 import Eui64
from sedaemon.network import attributes
from sedaemon.network.cluster import ZCL_HEADER_SIZE, Server
from sedaemon.network.device import Origin, Peer
from sedaemon.network.key_establishment import MAX_STARTS, STARTS_SECONDS
from sedaemon.network.node import Node
from sedaemon.zcl import foundation, key_establishment, messaging
from sedaemon.zcl.command import Command
from sedaemon.zcl.foundation import Status
from sedaemon.zcl.frame import Frame

REQUESTS_A_MINUTE = 120
# Basic, Time, Price, Metering, and Key Establishment for its suites.
READABLE = frozenset({0x0000, 0x000A, 0x0700, 0x0702, 0x0800})

_STEPS_OF_AN_EXCHANGE = 3
# A MAC retry follows within milliseconds.
_REPEAT_SECONDS = 1
_ROOM = frames.SECURED_ROOM - ZCL_HEADER_SIZE


class Terminal:
    """One configured terminal, with its key and its rate limits."""

    def __init__(
        self, node: Node, sender: InterPanSender, servers: Mapping[int, Server], eui64: Eui64
    ) -> None:
        self.eui64 = eui64
        self._node = node
        self._sender = sender
        self._servers = servers
        self._queue = RequestQueue(node)
        # Apart, so that frames in the clear cannot use up what the holder of the key may ask.
        self._plain_limit = RateLimit(MAX_STARTS * _STEPS_OF_AN_EXCHANGE, STARTS_SECONDS)
        self._secured_limit = RateLimit(REQUESTS_A_MINUTE, 60)
        self._last: tuple[frames.Request | None, float] = None, 0
        self._exchange: Exchange | None = None
        self._exchange_ends = 0.0
        self._key: frames.LinkKey | None = None
        self._key_ends = 0.0

    @property
    def key_until(self) -> datetime | None:
        left = self._key_ends - _now()
        return self._node.clock.now() + timedelta(seconds=left) if left > 0 else None

    def receive(self, request: frames.Request) -> bool:
        """Queue the answer to a request. Return False if the request is dropped."""
        last, heard_at = self._last
        self._last = (request, _now())
        if request.broadcast or (request == last and _now() - heard_at < _REPEAT_SECONDS):
            return False
        key = None
        payload = request.payload
        if request.secured:
            key = self._key if _now() < self._key_ends else None
            payload = (key and key.decrypt(request)) or b""
        elif request.cluster != key_establishment.CLUSTER.id:
            return False
        if (found := parse_request(request.cluster, payload)) is None:
            return False
        limit = self._secured_limit if key else self._plain_limit
        return limit.allows() and self._queue.offer(partial(self._serve, request, key, *found))

    async def _serve(
        self,
        request: frames.Request,
        key: frames.LinkKey | None,
        frame: Frame,
        command: Command | None,
    ) -> None:
        if isinstance(command, foundation.DefaultResponse):
            return
        replies = await self._replies(request.cluster, command)
        if isinstance(replies, Status):
            replies = [foundation.DefaultResponse(frame.command_id, replies)]
        for reply in replies:
            await self._sender.send(
                request.pan, self.eui64, request.cluster, reply, frame.sequence, key
            )

    async def _replies(self, cluster: int, command: Command | None) -> list[Command] | Status:
        if command is not None and command.cluster_id == key_establishment.CLUSTER.id:
            return await self._establish(command)
        server = self._servers.get(cluster)
        if server is None:
            return Status.NOT_AUTHORIZED
        if isinstance(command, foundation.ReadAttributes) and cluster in READABLE:
            return [await self._read(server, command)]
        if isinstance(command, answers.PRICE_REQUESTS):
            prices = await answers.ask(server, command, self.eui64)
            return [answers.plain_price(each) for each in prices] or Status.NOT_FOUND
        if isinstance(command, messaging.GetLastMessage):
            return [
                answers.plain_message(each, frames.SECURED_ROOM)
                for each in await answers.ask(server, command, self.eui64)
                if isinstance(each, messaging.DisplayMessage)
            ] or Status.NOT_FOUND
        return Status.NOT_AUTHORIZED

    async def _read(self, server: Server, request: foundation.ReadAttributes) -> Command:
        def sendable(record: foundation.ReadRecord) -> foundation.ReadRecord:
            attribute = server.own_attributes.get(record.attribute_id)
            if attribute is not None and attribute.secret:
                return foundation.ReadRecord(record.attribute_id, Status.NOT_AUTHORIZED)
            if len(record.to_bytes()) > _ROOM:
                return foundation.ReadRecord(record.attribute_id, Status.INSUFFICIENT_SPACE)
            return record

        origin = Origin(Peer(self.eui64, 0, server.endpoints[0]), 0, encrypted=True)
        records = (await attributes.read(server, request, origin)).records
        return foundation.ReadAttributesResponse(attributes.fitting(map(sendable, records), _ROOM))

    async def _establish(self, command: Command) -> list[Command]:
        """Take the next step of key establishment, and return what is to be sent.

        An earlier key stays in force unless this succeeds, since anybody can spoil an exchange.
        """
        node = self._node
        if self._exchange is None or _now() >= self._exchange_ends:
            self._exchange = Exchange.responder(node.credentials, self.eui64)
        step = await asyncio.to_thread(self._exchange.receive, command, node.clock.now())
        self._exchange_ends = _now() + (step.timeout or 0)
        if isinstance(step.outcome, Established):
            # On a thread, since the first one imports a library.
            self._key = await asyncio.to_thread(frames.LinkKey, step.outcome.link_key)
            self._key_ends = _now() + node.config.inter_pan.key_lifetime.total_seconds()
            text = f"Key established with the terminal {self.eui64}."
            node.audit.record("inter_pan.authorized", text, self.eui64)
        elif isinstance(step.outcome, Failed):
            text = f"Key establishment with the terminal {self.eui64} failed. {step.outcome.reason}"
            node.audit.warn("inter_pan.key_failed", text, self.eui64)
        return [step.command] if step.command else []


def _now() -> float:
    return asyncio.get_running_loop().time()
