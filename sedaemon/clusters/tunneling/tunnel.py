"""One open tunnel, which works alike at both ends (SE 1.2a D.6.1).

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
    """What the two ends have agreed."""

    peer: Peer
    tunnel_id: int
    flow_control: bool
    # The most data in one command, to the peer and from it.
    max_out: int
    max_in: int


@dataclass(frozen=True)
class CloseReason:
    reason: str
    # Whether data may have been lost.
    broken: bool = False
    peer_knows: bool = False


FINISHED = CloseReason("The TCP connection was closed.")


class Tunnel:
    def __init__(self, number: int, terms: TunnelParameters, connection: Connection) -> None:
        # Its row in the history.
        self.number = number
        self.terms = terms
        self.connection = connection
        self.sent = self.received = 0
        self.lingering = False
        self.ending: CloseReason | None = None
        self.closed = asyncio.Event()
        self._window = terms.max_out
        self._ended = asyncio.Event()
        self._active = asyncio.Event()
        self._acknowledged = asyncio.Event()
        self._widened = asyncio.Event()
        self._paused_peer = asyncio.Event()
        connection.writer.transport.set_write_buffer_limits(high=BUFFER // 2)

    def end(self, ending: CloseReason) -> None:
        self.ending = self.ending or ending
        self._ended.set()

    def touch(self) -> None:
        """D.6.2.2.1: restart the idle timer."""
        self._active.set()

    def take(self, data: bytes) -> bool:
        """Pass the peer's data on. If there is no room for it, the tunnel ends."""
        if self.connection.writer.is_closing():
            self.end(
                CloseReason("The TCP connection closed before all data had come.", broken=True)
            )
        elif self.connection.backlog + len(data) > BUFFER:
            self.end(CloseReason("Data came faster than the TCP connection took it.", broken=True))
        else:
            self.connection.writer.write(data)
            self.received += len(data)
        return self.ending is None

    def room_to_announce(self) -> int:
        """For AckTransferData. After a zero, ReadyData follows (D.6.2.4.6)."""
        if self.connection.backlog > BUFFER // 2:
            self._paused_peer.set()
            return 0
        return BUFFER - self.connection.backlog

    def acknowledged(self, room: int) -> None:
        self._acknowledged.set()
        self.ready(room)

    def ready(self, room: int) -> None:
        self._window = room
        self._widened.set()

    async def run(
        self,
        send_data: Callable[[bytes], Awaitable[None]],
        send_ready: Callable[[int], Awaitable[None]],
        idle_seconds: float,
        *,
        lingers: bool,
    ) -> CloseReason:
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
        self.ending = self.ending or FINISHED
        return self.ending

    async def _forward(self, send: Callable[[bytes], Awaitable[None]], lingers: bool) -> None:
        while data := await self.connection.reader.read(self.terms.max_out):
            while data:
                while not self._window:
                    await wait_for_event(self._widened, None)
                part = data[: self._window]
                data = data[self._window :]
                self._acknowledged.clear()
                await send(part)
                self.sent += len(part)
                self.touch()
                if self.terms.flow_control and not await wait_for_event(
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
