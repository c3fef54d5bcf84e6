"""Hands each incoming ZCL frame to its handler or waiting request, and sends the replies.

A command that lacks its encryption, or that the access table does not allow its sender, is refused
here. Commands and replies pass through the cluster's middleware, and a Default Response is sent
where one is due (SE 1.2a 5.11, 5.12.1.2).
"""

import inspect
import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from sedaemon.network import attributes
from sedaemon.network.cluster_side import ALREADY_ANSWERED, ClusterSide, Reply, ZclTransactionKey
from sedaemon.network.device import UNKNOWN_ADDRESS, Origin, Peer
from sedaemon.network.node import Node
from sedaemon.radio.protocol import Packet
from sedaemon.tasks import log_failure
from sedaemon.zcl import catalogue
from sedaemon.zcl import foundation as zcl
from sedaemon.zcl.codec import ParseError
from sedaemon.zcl.command import Command
from sedaemon.zcl.foundation import Status
from sedaemon.zcl.frame import Frame

log = logging.getLogger(__name__)

ALL_ENDPOINTS = 0xFF
_RESPONSES = (
    zcl.ReadAttributesResponse,
    zcl.WriteAttributesResponse,
    zcl.ConfigureReportingResponse,
    zcl.ReadReportingConfigurationResponse,
    zcl.DiscoverAttributesResponse,
    zcl.DefaultResponse,
)


@dataclass(frozen=True)
class Incoming:
    """A ZCL frame that has been parsed, and whether a request was waiting for it."""

    packet: Packet
    frame: Frame
    # None if we have no definition of it.
    kind: type[Command] | None
    # None also if it is malformed.
    command: Command | None
    awaited: bool


class Dispatcher:
    """Hands each ZCL frame to the request or the handler that it is for, and sends replies."""

    def __init__(self, node: Node) -> None:
        self._node = node

    def parse(self, packet: Packet) -> Incoming | None:
        """Parse a frame at once and offer it to a waiting request. Return it if it needs more."""
        try:
            frame = Frame.from_bytes(packet.payload)
        except ParseError:
            return None
        kind = self._kind(packet, frame)
        if not self._has_our_code(packet, frame, kind):
            # Two devices must never answer each other's responses for ever.
            if kind in _RESPONSES:
                return None
            kind = None
        try:
            command = None if kind is None else kind.from_bytes(frame.payload)
        except ParseError:
            command = None
        awaited = command is not None and self._offer(packet, frame, command)
        log.debug("From %s: %r", packet.eui64, command or frame)
        if kind in _RESPONSES and not self._handled(packet, frame, kind):
            return None
        return Incoming(packet, frame, kind, command, awaited)

    async def serve(self, incoming: Incoming) -> None:
        """Run the handler on each endpoint that is addressed, and send what it answers."""
        packet = incoming.packet
        frame = incoming.frame
        to_many = packet.broadcast or packet.destination_endpoint == ALL_ENDPOINTS
        for endpoint in tuple(self._node.endpoints.values()):
            if not endpoint.active:
                continue
            if packet.destination_endpoint not in (endpoint.id, ALL_ENDPOINTS):
                continue
            sender = packet.eui64 or UNKNOWN_ADDRESS
            peer = Peer(sender, packet.source_endpoint, endpoint.id, packet.node)
            origin = Origin(peer, frame.sequence, packet.encrypted, to_many)
            cluster = endpoint.clusters.get((packet.cluster, frame.direction))
            reply = await self._outcome(incoming, cluster, origin)
            if cluster is not None:
                reply = self._through_middleware(incoming, cluster, origin, reply)
            if reply is ALREADY_ANSWERED:
                continue
            if isinstance(reply, Command):
                reply = [reply]
            if cluster is not None and isinstance(reply, Sequence) and reply:
                for command in reply:
                    await cluster.reply(origin, command)
            elif not to_many and incoming.kind is not zcl.DefaultResponse:
                status = Status.NOT_FOUND if isinstance(reply, Sequence) else reply
                await self._respond_by_default(incoming, origin, status)

    def _through_middleware(
        self, incoming: Incoming, cluster: ClusterSide, origin: Origin, reply: Reply
    ) -> Reply:
        if incoming.command is not None and not self._node.gate.refuses(incoming.packet):
            for middleware in cluster.middleware:
                middleware.handled(incoming.command, origin, reply)
        commands = [reply] if isinstance(reply, Command) else reply
        if not isinstance(commands, Sequence):
            return reply
        seen = (cluster.as_seen_by(origin.peer.eui64, command) for command in commands)
        return [command for command in seen if command is not None]

    def _kind(self, packet: Packet, frame: Frame) -> type[Command] | None:
        cluster = self._addressed(packet, frame)
        if cluster is not None and frame.cluster_specific:
            return cluster.definition.command(frame.direction, frame.command_id)
        return catalogue.command_type(packet.cluster, frame)

    def _has_our_code(self, packet: Packet, frame: Frame, kind: type[Command] | None) -> bool:
        """Return whether the frame has our cluster's manufacturer code, since vendors share ids."""
        if frame.manufacturer is None and kind is zcl.DefaultResponse:
            return True
        cluster = self._addressed(packet, frame)
        return frame.manufacturer == (cluster.manufacturer if cluster else None)

    def _addressed(self, packet: Packet, frame: Frame) -> ClusterSide | None:
        return self._node.cluster_at(packet.destination_endpoint, packet.cluster, frame.direction)

    def _handled(self, packet: Packet, frame: Frame, kind: type[Command]) -> bool:
        cluster = self._addressed(packet, frame)
        return bool(cluster and cluster.handler(kind) and not self._node.gate.refuses(packet))

    def _offer(self, packet: Packet, frame: Frame, command: Command) -> bool:
        if command.cluster_id is None and not isinstance(command, _RESPONSES):
            return False
        peer = Peer(packet.eui64 or UNKNOWN_ADDRESS, packet.source_endpoint)
        # A plain reply is no answer to an encrypted request.
        return any(
            self._node.messenger.offer(
                ZclTransactionKey(peer, packet.cluster, frame.direction, frame.sequence, encrypted),
                command,
            )
            for encrypted in {packet.encrypted, False}
        )

    async def _outcome(
        self, incoming: Incoming, cluster: ClusterSide | None, origin: Origin
    ) -> Reply:
        if self._node.gate.refuses(incoming.packet):
            return Status.FAILURE
        kind = incoming.kind
        if cluster is None:
            if kind is not None and kind.is_refused_as_command:
                return Status.UNSUP_CLUSTER_COMMAND
            return Status.UNSUPPORTED_CLUSTER
        handler = None if kind is None else self._handler(cluster, kind)
        if handler is None and incoming.awaited:
            return None
        if not cluster.admits(origin.peer.eui64):
            return Status.NOT_AUTHORIZED
        if kind is None or handler is None:
            return _unsupported(incoming.frame)
        if (refusal := cluster.access.command_refusal(cluster, kind, origin)) is not None:
            return refusal
        try:
            if incoming.command is None:
                return await cluster.malformed(origin)
            command = incoming.command
            for middleware in cluster.middleware:
                command = middleware.inbound(command, origin.peer.eui64)
            reply = handler(command, origin)
            outcome: Reply = await reply if inspect.isawaitable(reply) else reply
        except Exception as error:
            log_failure(error)
            return Status.FAILURE
        return outcome

    def _handler(self, cluster: ClusterSide, kind: type[Command]) -> Callable[..., Any] | None:
        write = partial(attributes.write, changed=self._node.reporting.changed)
        common: dict[type[Command], Callable[..., Any]] = {
            zcl.ReadAttributes: attributes.read,
            zcl.WriteAttributes: write,
            zcl.WriteAttributesUndivided: write,
            zcl.WriteAttributesNoResponse: write,
            zcl.DiscoverAttributes: attributes.discover,
            zcl.ConfigureReporting: self._node.reporting.configure,
            zcl.ReadReportingConfiguration: self._node.reporting.describe,
        }
        return cluster.handler(kind) or (partial(common[kind], cluster) if kind in common else None)

    async def _respond_by_default(
        self, incoming: Incoming, origin: Origin, status: Status | None
    ) -> None:
        frame = incoming.frame
        silent = frame.disable_default_response or incoming.kind is zcl.WriteAttributesNoResponse
        if status is None and silent:
            return
        response = Frame(
            cluster_specific=False,
            direction=frame.direction.opposite,
            disable_default_response=True,
            manufacturer=frame.manufacturer,
            sequence=frame.sequence,
            command_id=zcl.DefaultResponse.id,
            payload=zcl.DefaultResponse(frame.command_id, status or Status.SUCCESS).to_bytes(),
        )
        await self._node.messenger.send(
            origin.peer, incoming.packet.cluster, response.to_bytes(), encrypted=origin.encrypted
        )


def _unsupported(frame: Frame) -> Status:
    if frame.manufacturer is None:
        specific = Status.UNSUP_CLUSTER_COMMAND
        general = Status.UNSUP_GENERAL_COMMAND
    else:
        specific = Status.UNSUP_MANUF_CLUSTER_COMMAND
        general = Status.UNSUP_MANUF_GENERAL_COMMAND
    return specific if frame.cluster_specific else general
