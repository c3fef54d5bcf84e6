"""Copies data between one open tunnel and its TCP connection, alike at both ends (SE 1.2a D.6.1).

TransferData has no sequence number, so a command whose delivery is in doubt cannot be sent again.
Whatever might lose or double an octet ends the tunnel instead.
"""

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from sedaemon.clusters.tunneling.tcp import Connection, cause
from sedaemon.network.device import Peer
from sedaemon.radio.protocol import RadioError
from sedaemon.tasks import race, wait_for_event

# What we hold for a program that does not read, beyond the kernel's buffers.
BUFFER = 32 * 1024
ACK_SECONDS = 60
# A tunnel cannot be half closed, so a program that has finished sending gets this for answers.
LINGER_SECONDS = 30


@dataclass(frozen=True)
class TunnelParameters:
    """The parameters that the two ends of a tunnel have agreed."""

    peer: Peer
    tunnel_id: int
    flow_control: bool
    # The most data in one command, to the peer and from it.
    max_out: int
    max_in: int


@dataclass(frozen=True)
class CloseReason:
    """The reason why a tunnel is closed."""

    reason: str
    # Whether data may have been lost.
    broken: bool = False
    peer_knows: bool = False


FINISHED = CloseReason("The TCP connection was closed.")


class Tunnel:
    """Copies data between a peer and a TCP connection, with the peer's flow control."""

    def __init__(self, number: int, parameters: TunnelParameters, connection: Connection) -> None:
        # Its row in the history.
        self.number = number
        self.parameters = parameters
        self.connection = connection
        self.sent = 0
        self.received = 0
        self.lingering = False
        self.close_reason: CloseReason | None = None
        self.closed = asyncio.Event()
        self._window = parameters.max_out
        self._ended = asyncio.Event()
        self._active = asyncio.Event()
        self._acknowledged = asyncio.Event()
        self._window_changed = asyncio.Event()
        self._paused_peer = asyncio.Event()
        connection.writer.transport.set_write_buffer_limits(high=BUFFER // 2)

    def end(self, close_reason: CloseReason) -> None:
        """Have the tunnel close. The first reason stands."""
        self.close_reason = self.close_reason or close_reason
        self._ended.set()

    async def close(self) -> None:
        """Close the tunnel for the operator, and return once it is closed."""
        self.end(CloseReason("It was closed by order."))
        await self.closed.wait()

    def restart_idle_timer(self) -> None:
        """Restart the idle timer (D.6.2.2.1)."""
        self._active.set()

    def receive(self, data: bytes) -> bool:
        """Pass the peer's data on, and return whether the tunnel is still open.

        If there is no room for the data, the tunnel ends.
        """
        if self.connection.writer.is_closing():
            self.end(
                CloseReason("The TCP connection closed before all data had come.", broken=True)
            )
        elif self.connection.backlog + len(data) > BUFFER:
            self.end(CloseReason("Data came faster than the TCP connection took it.", broken=True))
        else:
            self.connection.writer.write(data)
            self.received += len(data)
        return self.close_reason is None

    def room_to_announce(self) -> int:
        """Return the room for AckTransferData. After a zero, ReadyData follows (D.6.2.4.6)."""
        if self.connection.backlog > BUFFER // 2:
            self._paused_peer.set()
            return 0
        return BUFFER - self.connection.backlog

    def acknowledged(self, room: int) -> None:
        self._acknowledged.set()
        self.ready(room)

    def ready(self, room: int) -> None:
        self._window = room
        self._window_changed.set()

    async def run(
        self,
        send_data: Callable[[bytes], Awaitable[None]],
        send_ready: Callable[[int], Awaitable[None]],
        idle_seconds: float,
        *,
        lingers: bool,
    ) -> CloseReason:
        """Send the connection's data to the peer until the tunnel ends, and return why it did."""

        async def until_ended() -> None:
            await self._ended.wait()

        try:
            await race(
                until_ended(),
                self._forward(send_data, lingers),
                self._resume_peer(send_ready),
                self._expire(idle_seconds),
            )
        except RadioError as error:
            self.end(CloseReason(str(error), broken=True))
        except OSError as error:
            self.end(CloseReason(f"The TCP connection failed: {cause(error)}.", broken=True))
        self.close_reason = self.close_reason or FINISHED
        return self.close_reason

    async def _forward(self, send: Callable[[bytes], Awaitable[None]], lingers: bool) -> None:
        while data := await self.connection.reader.read(self.parameters.max_out):
            while data:
                while not self._window:
                    await wait_for_event(self._window_changed, None)
                part = data[: self._window]
                data = data[self._window :]
                self._acknowledged.clear()
                await send(part)
                self.sent += len(part)
                self.restart_idle_timer()
                if self.parameters.flow_control and not await wait_for_event(
                    self._acknowledged, ACK_SECONDS
                ):
                    self.end(CloseReason("The device did not acknowledge data.", broken=True))
                    return
        self.lingering = lingers
        seen = None
        while lingers and (seen != self.received or self._paused_peer.is_set()):
            seen = self.received
            await asyncio.sleep(LINGER_SECONDS)

    async def _resume_peer(self, send_ready: Callable[[int], Awaitable[None]]) -> None:
        while True:
            await self._paused_peer.wait()
            await self.connection.writer.drain()
            self._paused_peer.clear()
            await send_ready(max(1, BUFFER - self.connection.backlog))

    async def _expire(self, seconds: float) -> None:
        while await wait_for_event(self._active, seconds):
            pass
        stuck = not self._window or self._paused_peer.is_set()
        self.end(CloseReason(f"It was idle for {seconds:g} s.", broken=stuck))
