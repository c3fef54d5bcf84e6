"""The broadcast transaction table, which tells a new broadcast from its repeats.

It is small and its entries live long, so a node can run out of them. It then refuses to start a
broadcast, and when the table is quite full it also misses those of others.
"""

from typing import TYPE_CHECKING

from sedaemon.sim.stack.frames import NwkFrame
from sedaemon.sim.stack.interface import Status, require

if TYPE_CHECKING:
    from sedaemon.sim.stack.node import Node


class BroadcastTable:
    """The broadcasts that a node has sent or heard lately."""

    def __init__(self, node: "Node") -> None:
        self._node = node
        # When each entry expires, by its source and sequence number.
        self._entries: dict[tuple[int, int], float] = {}

    def require_room(self) -> None:
        """Refuse a broadcast of our own if only the entries kept for others are left."""
        self._expire()
        require(len(self._entries) < self._node.settings.max_broadcasts, Status.BUSY)

    def enter(self, frame: NwkFrame) -> bool:
        """Note a broadcast. Return False if it is a repeat, or if there is no room for it."""
        # Link status goes one hop, and route requests have the route discovery table.
        if frame.is_command:
            return True
        self._expire()
        node = self._node
        identity = frame.source, frame.sequence
        if identity in self._entries or len(self._entries) >= node.settings.broadcast_slots:
            return False
        self._entries[identity] = node.timers.now() + node.takes(node.settings.broadcast_seconds)
        return True

    def _expire(self) -> None:
        now = self._node.timers.now()
        self._entries = {identity: end for identity, end in self._entries.items() if end > now}
