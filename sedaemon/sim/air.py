"""The virtual radio medium carries one IEEE 802.15.4 frame at a time between the sticks.

It adds loss and delay, and plays out MAC acknowledgements, retries and the repeats of broadcasts.
All sticks that are in range hear each other directly.
"""

import asyncio
import contextlib
import random
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import Enum, auto
from typing import TYPE_CHECKING

from sedaemon.sim.octets import MalformedError
from sedaemon.sim.stack.frames import MacFrame, MacKind

if TYPE_CHECKING:
    from sedaemon.sim.stack.node import Node

CHANNELS = range(11, 27)
QUIET_DBM = -95
MAX_FRAME = 127

# 250 kbit/s. The rest is the preamble, a mean back-off and the acknowledgement.
_OCTET_SECONDS, _FRAME_SECONDS = 32e-6, 0.002
_MAC_TRIES = 4
# The NWK layer repeats a broadcast until it has heard its neighbours pass it on.
_BROADCAST_TRIES = 3
_GOOD_LINK, _POOR_LINK = 255, 120


class Outcome(Enum):
    """The result of a transmission, as far as its sender can tell."""

    UNANSWERED = auto()
    ACKNOWLEDGED = auto()
    DATA_PENDING = auto()


Report = Callable[[Outcome], None]


@dataclass(eq=False)
class Antenna:
    """Where a stick stands. It outlasts the stack, which is new at each boot."""

    node: "Node | None" = None
    in_range: bool = True
    relays: int = 0
    nearest: "Antenna | None" = None


@dataclass(frozen=True)
class _Transmission:
    ends: float
    sender: "Node | None"
    channel: int
    octets: bytes
    report: Report | None


class Air:
    """Carries frames between the virtual sticks."""

    def __init__(self, seed: int) -> None:
        self.delay = 0.0
        # dBm by channel, for energy scans.
        self.noise: dict[int, int] = {}
        # Each is called with the channel and the octets of every frame.
        self.taps: list[Callable[[int, bytes], None]] = []
        self.antennas: list[Antenna] = []
        self._loss = 0.0
        self._random = random.Random(seed)
        self._loop = asyncio.get_running_loop()
        self._queue: deque[_Transmission] = deque()
        self._timer: asyncio.TimerHandle | None = None

    @property
    def loss(self) -> float:
        """The chance that a receiver misses one frame. Acknowledgements and retries are frames."""
        return self._loss

    @loss.setter
    def loss(self, probability: float) -> None:
        if not 0 <= probability <= 1:
            raise ValueError(f"Loss is a probability from 0 to 1, not {probability}.")
        self._loss = probability
        self.stir()

    def transmit(
        self, sender: "Node | None", channel: int, octets: bytes, report: Report | None = None
    ) -> None:
        """Put a frame on the air. Without a sender it comes from outside, as a replay does."""
        ends = max(self._loop.time() + self.delay, self._queue[-1].ends if self._queue else 0)
        ends += _FRAME_SECONDS + len(octets) * _OCTET_SECONDS
        self._queue.append(_Transmission(ends, sender, channel, octets, report))
        if self._timer is None:
            self._timer = self._loop.call_at(ends, self._finish_one)

    def backlog(self) -> float:
        """Seconds until all that is queued has been sent."""
        return max(0, self._queue[-1].ends - self._loop.time()) if self._queue else 0

    def nodes(self) -> Iterator["Node"]:
        return (each.node for each in self.antennas if each.node is not None and each.in_range)

    def stir(self, address: int | None = None) -> None:
        """Something has changed, so idle polls, which are skipped, may now have an effect."""
        for each in self.antennas:
            if each.node is not None and address in (None, each.node.network.address):
                each.node.poller.wake()

    def close(self) -> None:
        self._queue.clear()
        if self._timer is not None:
            self._timer.cancel()

    def _finish_one(self) -> None:
        sent = self._queue.popleft()
        self._timer = None
        if self._queue:
            self._timer = self._loop.call_at(self._queue[0].ends, self._finish_one)
        sender = sent.sender
        outcome = Outcome.UNANSWERED
        if sender is None or (sender.is_running and sender.antenna.in_range):
            with contextlib.suppress(MalformedError):
                outcome = self._deliver(sent)
        if sent.report is not None and (sender is None or sender.is_running):
            sent.report(outcome)

    def _deliver(self, sent: _Transmission) -> Outcome:
        if len(sent.octets) > MAX_FRAME:
            return Outcome.UNANSWERED
        frame = MacFrame.decode(sent.octets)
        waiting = [
            node
            for node in self.nodes()
            if node is not sent.sender and node.mac.accepts(sent.channel, frame)
        ]
        if frame.wants_ack:
            return self._deliver_unicast(sent, frame, waiting)
        for _ in range(_BROADCAST_TRIES if frame.kind == MacKind.DATA else 1):
            self._show(sent.channel, sent.octets)
            if not (waiting := [node for node in waiting if not self._reaches(sent, frame, node)]):
                break
        return Outcome.ACKNOWLEDGED

    def _deliver_unicast(
        self, sent: _Transmission, frame: MacFrame, addressed: list["Node"]
    ) -> Outcome:
        if not addressed:
            for _ in range(_MAC_TRIES):
                self._show(sent.channel, sent.octets)
            return Outcome.UNANSWERED
        receiver = addressed[0]
        heard = False
        pending = False
        outcome = Outcome.UNANSWERED
        for _ in range(_MAC_TRIES):
            self._show(sent.channel, sent.octets)
            if self._lost():
                continue
            # The MAC acknowledges a repeated frame, but passes it up only once.
            if not heard:
                heard = True
                pending = receiver.mac.hear(frame, _quality(sent.sender, receiver))
            if self.taps:
                ack = MacFrame(MacKind.ACK, frame.sequence, pending=pending)
                self._show(sent.channel, ack.encode())
            if not self._lost():
                outcome = Outcome.DATA_PENDING if pending else Outcome.ACKNOWLEDGED
                break
        return outcome

    def _reaches(self, sent: _Transmission, frame: MacFrame, node: "Node") -> bool:
        if self._lost():
            return False
        node.mac.hear(frame, _quality(sent.sender, node))
        return True

    def _lost(self) -> bool:
        return self._loss > 0 and self._random.random() < self._loss

    def _show(self, channel: int, octets: bytes) -> None:
        for tap in self.taps:
            tap(channel, octets)


def _quality(sender: "Node | None", receiver: "Node") -> int:
    nearest = receiver.antenna.nearest
    return _GOOD_LINK if nearest is None or nearest.node is sender else _POOR_LINK
