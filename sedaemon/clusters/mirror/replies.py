"""Passes a mirrored meter's replies on to the devices that asked (SE 1.2a D.3.4.4.3.2).

A device whose command was dropped undelivered is sent TIMEOUT. A refusal of the ESI's own command
becomes an event.
"""

import contextlib
import logging
from collections.abc import Iterable

from sedaemon.clusters.mirror.command_buffer import BufferedCommand, CommandBuffer
from sedaemon.clusters.mirror.stored_mirror import StoredMirror
from sedaemon.network.device import Origin, Peer
from sedaemon.radio.protocol import RadioError
from sedaemon.zcl import metering as wire
from sedaemon.zcl.command import TO_CLIENT, TO_SERVER, Command
from sedaemon.zcl.foundation import DefaultResponse, Status
from sedaemon.zcl.frame import Frame

MAX_RELAYING = 64


class ReplyRelay:
    """Sends the replies of one mirror's meter from that mirror's endpoint."""

    def __init__(self, mirror: StoredMirror) -> None:
        self._mirror = mirror
        self._node = mirror.node
        self._relaying = 0

    async def answered(self, cluster: int, reply: Command, sequence: int) -> bool:
        """Pass a reply on to whoever asked. Return False if nobody did."""
        now = self._node.clock.zigbee_now()

        def match(buffer: CommandBuffer) -> BufferedCommand | None:
            if buffered := buffer.answered_by(cluster, reply, sequence):
                buffer.mark_delivered(buffered, now)
            return buffered

        if (buffered := await self._mirror.with_buffer(match)) is None:
            return False
        if buffered.origin:
            asker = buffered.origin.peer
            if cluster == wire.CLUSTER.id:
                reply = await self._renumbered(reply, buffered.kind[1], buffered.origin)
            if self._as_seen_by(asker, cluster, reply) is None:
                reply = DefaultResponse(buffered.kind[1], Status.NOT_FOUND)
            self.relay(asker, cluster, reply, buffered.origin.sequence)
        elif isinstance(reply, DefaultResponse) and reply.status is not Status.SUCCESS:
            meter = (
                self._node.directory.label(self._mirror.owner.eui64)
                if self._mirror.owner
                else "A meter"
            )
            text = f"{meter} refused an order: {reply.status.name}."
            self._node.events.emit(
                "supply.refused", text, logging.WARNING, mirror=self._mirror.endpoint
            )
        return True

    def relay(self, peer: Peer, cluster: int, command: Command, sequence: int) -> None:
        """Send in the background, so that a device that is away does not keep the meter awake."""
        if (seen := self._as_seen_by(peer, cluster, command)) is None:
            return

        async def send() -> None:
            frame = Frame.of(seen, sequence, TO_CLIENT, disable_default_response=True)
            try:
                with contextlib.suppress(RadioError):
                    await self._mirror.send(peer, cluster, frame)
            finally:
                self._relaying -= 1

        if self._relaying < MAX_RELAYING:
            self._relaying += 1
            self._node.tasks.spawn(send())

    def time_out(self, commands: Iterable[BufferedCommand]) -> None:
        """Send TIMEOUT to the devices whose commands were dropped before they were delivered."""
        for buffered in commands:
            if buffered.origin and not buffered.delivered:
                response = DefaultResponse(buffered.kind[1], Status.TIMEOUT)
                self.relay(
                    buffered.origin.peer, buffered.kind[0], response, buffered.origin.sequence
                )

    async def _renumbered(self, reply: Command, request_id: int, origin: Origin) -> Command:
        return await self._mirror.change(
            lambda _, state: state.shares.from_meter(reply, request_id, origin)
        )

    def _as_seen_by(self, peer: Peer, cluster: int, command: Command) -> Command | None:
        server = self._node.endpoints[self._mirror.endpoint].clusters.get((cluster, TO_SERVER))
        return (
            server.as_seen_by(peer.eui64, command) if server and server.admits(peer.eui64) else None
        )
