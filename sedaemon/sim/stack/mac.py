"""The MAC layer: addressing, scans, and passing frames up."""

import asyncio
import contextlib
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

from sedaemon.sim.air import QUIET_DBM, Report
from sedaemon.sim.octets import MalformedError, Reader
from sedaemon.sim.stack.flash import Role
from sedaemon.sim.stack.frames import ANY_PAN, EVERYONE, Beacon, MacCommand, MacFrame, MacKind
from sedaemon.sim.stack.interface import State

if TYPE_CHECKING:
    from sedaemon.sim.stack.node import Node

_SUPERFRAME_SECONDS = 0.01536


class Mac:
    """The MAC layer of one node."""

    def __init__(self, node: "Node") -> None:
        self._node = node
        self._sequence = node.random.randrange(256)
        self._scan_channel = 0
        self._on_beacon: Callable[[Beacon], None] | None = None

    @property
    def scanning(self) -> bool:
        return self._on_beacon is not None

    def send(
        self,
        kind: MacKind,
        destination: int | bytes | None,
        payload: bytes,
        report: Report | None = None,
        *,
        long_source: bool = False,
        source_pan: int | None = None,
    ) -> None:
        node = self._node
        network = self._node.network
        source = node.long if long_source else network.address
        frame = MacFrame(kind, self._next(), payload, network.pan, destination, source, source_pan)
        frame.pending = node.parent.holds_frame_for(destination)
        node.air.transmit(node, network.channel, frame.encode(), report)

    async def scan(
        self, channels: Iterable[int], duration: int, on_beacon: Callable[[Beacon], None] | None
    ) -> None:
        """Ask for beacons, or only listen. The radio hears nothing else meanwhile."""
        node = self._node
        air = self._node.air
        self._on_beacon = on_beacon or (lambda _beacon: None)
        air.stir()
        try:
            for self._scan_channel in channels:
                if on_beacon is not None:
                    request = bytes([MacCommand.BEACON_REQUEST])
                    frame = MacFrame(MacKind.COMMAND, self._next(), request, ANY_PAN, EVERYONE)
                    air.transmit(node, self._scan_channel, frame.encode())
                # A slow or crowded air stretches the wait, or no scan would ever find anything.
                await asyncio.sleep(air.backlog() + (2**duration + 1) * _SUPERFRAME_SECONDS)
                await asyncio.sleep(air.backlog())
        finally:
            self._on_beacon = None

    def energy(self, channel: int) -> int:
        return self._node.air.noise.get(channel, QUIET_DBM)

    def accepts(self, channel: int, frame: MacFrame) -> bool:
        node = self._node
        network = self._node.network
        if self._on_beacon is not None or frame.kind == MacKind.BEACON:
            return self.scanning and frame.kind == MacKind.BEACON and channel == self._scan_channel
        if frame.destination == EVERYONE:
            if network.role is Role.SLEEPY:
                return False
        elif frame.destination not in (network.address, node.long):
            return False
        listening = node.state in (State.UP, State.JOINING) or frame.is_inter_pan
        return listening and channel == network.channel and frame.pan in (network.pan, ANY_PAN)

    def hear(self, frame: MacFrame, quality: int) -> bool:
        """Returns whether we hold a frame for the sender, which the acknowledgement tells it."""
        with contextlib.suppress(MalformedError):
            if frame.is_inter_pan:
                self._node.application.inter_pan_received(frame, quality)
            elif frame.kind == MacKind.DATA and isinstance(frame.source, int):
                if frame.wants_ack:
                    self._node.poller.frame_arrived(more_pending=frame.pending)
                self._node.nwk.receive(frame.payload, frame.source, quality)
            elif frame.kind == MacKind.BEACON and self._on_beacon is not None:
                self._on_beacon(Beacon.decode(frame, self._scan_channel, quality))
            elif frame.kind == MacKind.COMMAND:
                return self._command(frame)
        return False

    def _command(self, frame: MacFrame) -> bool:
        node = self._node
        reader = Reader(frame.payload)
        source = frame.source
        command = reader.uint()
        if command == MacCommand.ASSOCIATION_RESPONSE and isinstance(source, bytes):
            node.joiner.answered(source, reader.uint(2), refused=bool(reader.uint()))
        elif node.is_up and node.is_router:
            if command == MacCommand.BEACON_REQUEST:
                node.parent.send_beacon()
            elif command == MacCommand.ASSOCIATION_REQUEST and isinstance(source, bytes):
                node.parent.associate(source, reader.uint())
            elif command == MacCommand.DATA_REQUEST and source is not None:
                return node.parent.polled(source)
        return False

    def _next(self) -> int:
        self._sequence = (self._sequence + 1) % 256
        return self._sequence
