"""The virtual stack's knowledge of short addresses, and of the routes to them.

Routers hear each other directly. What link status and route discovery would teach them is read
from the other nodes, so that an idle network sends nothing.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from sedaemon.sim.stack.frames import COORDINATOR, FIRST_BROADCAST, RECEIVER_ON

if TYPE_CHECKING:
    from sedaemon.sim.stack.node import Node

_LINK_STATUS_SECONDS = 16
# The relays of a longer route exist only as addresses in the NWK header.
_FIRST_MADE_UP_RELAY = 0xFE01


@dataclass
class AddressEntry:
    """One entry of the address table."""

    long: bytes
    address: int | None
    # Retries wait for a sleeping device's next poll.
    extended_timeout: bool = False


class Addresses:
    """Maps long addresses to short ones and back, and finds routes."""

    def __init__(self, node: "Node") -> None:
        self._node = node
        # The application's table.
        self.table: dict[int, AddressEntry] = {}
        self._cache: dict[bytes, int] = {}
        self._neighbours: dict[bytes, int] = {}

    def long_of(self, address: int) -> bytes | None:
        return next((long for long, known in self._known() if known == address), None)

    def address_of(self, long: bytes) -> int | None:
        return next((address for known, address in self._known() if known == long), None)

    def hear_neighbour(self, long: bytes, address: int) -> None:
        if self._neighbours.get(long) != address:
            if len(self._neighbours) < self._node.settings.neighbour_slots:
                self._neighbours[long] = address
            self.learn(long, address)

    def forget_neighbour(self, long: bytes) -> None:
        self._neighbours.pop(long, None)

    def learn(self, long: bytes, address: int, capability: int = RECEIVER_ON) -> None:
        """Correct the entries that there are. The stack adds none to the application's table."""
        for entry in self.entries_of(long):
            entry.address = address
            entry.extended_timeout |= not capability & RECEIVER_ON
        for known in (self._cache, self._neighbours):
            if long in known:
                known[long] = address

    def cache(self, long: bytes, address: int) -> None:
        """The Trust Center's short memory of devices that join."""
        self.learn(long, address)
        self._cache[long] = address
        while len(self._cache) > self._node.settings.address_cache_slots:
            del self._cache[next(iter(self._cache))]

    def entries_of(self, long: bytes) -> list[AddressEntry]:
        return [entry for entry in self.table.values() if entry.long == long]

    def needs_extended_timeout(self, address: int) -> bool:
        return self._node.parent.is_sleepy(address) or any(
            entry.address == address and entry.extended_timeout for entry in self.table.values()
        )

    def unused_address(self) -> int:
        node = self._node
        taken = {each.node.network.address for each in node.air.antennas if each.node is not None}
        while True:
            address = node.random.randrange(1, _FIRST_MADE_UP_RELAY)
            if address not in taken and self.long_of(address) is None:
                return address

    def next_hop(self, address: int) -> int:
        """A router itself, or an end device's parent."""
        other = self._at(address)
        return address if other is None or other.is_router else other.network.parent

    def is_end_device(self, address: int) -> bool:
        other = self._at(address)
        return other is not None and not other.is_router

    def source_route(self, address: int) -> tuple[int, ...] | None:
        """The relays that a concentrator lists, nearest the destination first. None if unknown."""
        if not self._node.settings.concentrator or address >= FIRST_BROADCAST:
            return ()
        return self.relays_to(address)

    def relays_to(self, address: int) -> tuple[int, ...] | None:
        """Return the relays that a route record from that device would list."""
        node = self._node
        if (other := self._at(address)) is None:
            return None
        relays = tuple(range(_FIRST_MADE_UP_RELAY, _FIRST_MADE_UP_RELAY + other.antenna.relays))
        if other.is_router or other.network.parent == node.network.address:
            return relays
        return (other.network.parent, *relays)

    def routers(self) -> Iterator["Node"]:
        """The others that we can hear and that hold our network key."""
        node = self._node
        if not node.antenna.in_range:
            return
        for other in node.air.nodes():
            same_key = other.membership.network_key == node.membership.network_key
            if other is not node and other.is_router and same_key and self._is_with_us(other):
                yield other

    def _at(self, address: int) -> "Node | None":
        for antenna in self._node.air.antennas:
            other = antenna.node
            if other is not None and other.network.address == address and self._is_with_us(other):
                return other
        return None

    def _is_with_us(self, other: "Node") -> bool:
        ours = self._node.network
        theirs = other.network
        return other.is_up and (theirs.pan, theirs.channel) == (ours.pan, ours.channel)

    def _known(self) -> Iterator[tuple[bytes, int]]:
        node = self._node
        if node.network.address >= FIRST_BROADCAST:
            return
        yield node.long, node.network.address
        yield node.membership.trust_center, COORDINATOR
        if not node.is_router:
            yield node.network.parent_long, node.network.parent
        yield from ((child.long, child.address) for child in node.parent.children)
        yield from self._neighbours.items()
        yield from ((e.long, e.address) for e in self.table.values() if e.address is not None)
        yield from self._cache.items()
        settled = node.timers.now() - _LINK_STATUS_SECONDS
        if node.is_router and node.up_since <= settled:
            unheard = (
                (router.long, router.network.address)
                for router in self.routers()
                if router.up_since <= settled and router.long not in self._neighbours
            )
            room = node.settings.neighbour_slots - len(self._neighbours)
            yield from itertools.islice(unheard, max(0, room))
