"""Keeps the latest events and ZCL frames for `sedaemon watch` and the live stream.

Keeping one costs an append: frames are decoded only when somebody reads. A reader has a position in
the sequence and no queue, so a slow one misses entries and holds nothing up. All events and frames
since the start are also counted, for the metrics.
"""

import asyncio
import heapq
import secrets
from collections import Counter, deque
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from sedaemon.events import Event
from sedaemon.network.node import Node
from sedaemon.radio.protocol import ZDO_PROFILE, DeliveryError, Packet

KEPT = 500

FrameDirection = Literal["in", "out"]


@dataclass(frozen=True)
class CapturedFrame:
    """A ZCL frame that has come or gone. Its payload may hold a secret."""

    at: datetime
    direction: FrameDirection
    packet: Packet
    name: str | None
    failure: str | None


TrafficEntry = tuple[int, Event | CapturedFrame]


class _Ring:
    def __init__(self) -> None:
        self.entries: deque[TrafficEntry] = deque(maxlen=KEPT)
        self.last_dropped = 0

    def add(self, entry: TrafficEntry) -> None:
        if len(self.entries) == KEPT:
            self.last_dropped = self.entries[0][0]
        self.entries.append(entry)


class Traffic:
    """The latest events and frames in one numbered sequence, and counts of all since the start."""

    def __init__(self, node: Node) -> None:
        self._node = node
        # Tells this run's positions from those of the one before.
        self.run = secrets.token_hex(4)
        self.latest = 0
        self.event_counts: Counter[str] = Counter()
        self.frame_counts: Counter[FrameDirection] = Counter()
        self.undelivered = 0
        # Apart, so that a burst of frames pushes out no event.
        self._events = _Ring()
        self._frames = _Ring()
        self._entry_added = asyncio.Event()
        node.events.listen(self._add_event)
        node.frame_received.connect(lambda packet: self._add_frame("in", packet, None))
        node.messenger.frame_sent.connect(
            lambda packet, failure: self._add_frame("out", packet, failure)
        )

    def after(
        self, position: int, *, events: bool, frames: bool
    ) -> tuple[list[TrafficEntry], bool]:
        """Return the later entries, oldest first, and whether some are no longer kept."""
        rings = []
        if events:
            rings.append(self._events)
        if frames:
            rings.append(self._frames)
        merged = heapq.merge(*(ring.entries for ring in rings))
        missed = any(ring.last_dropped > position for ring in rings)
        return [entry for entry in merged if entry[0] > position], missed

    async def wait_for_entry(self) -> None:
        """Wait until the next entry is added."""
        await self._entry_added.wait()

    def _add_event(self, event: Event) -> None:
        self.event_counts[event.kind] += 1
        self._add(self._events, event)

    def _add_frame(
        self, direction: FrameDirection, packet: Packet, failure: DeliveryError | None
    ) -> None:
        if packet.profile == ZDO_PROFILE:
            return
        if failure is None:
            self.frame_counts[direction] += 1
        else:
            self.undelivered += 1
        device = self._node.directory.get(packet.eui64)
        name = device.name if device else None
        cause = None if failure is None else str(failure)
        self._add(
            self._frames, CapturedFrame(self._node.clock.now(), direction, packet, name, cause)
        )

    def _add(self, ring: _Ring, item: Event | CapturedFrame) -> None:
        self.latest += 1
        ring.add((self.latest, item))
        self._entry_added.set()
        self._entry_added.clear()
