"""The security gate, which decides what frames may pass (SE 1.2a 5.4.6, 5.4.7.2, 5.13.2).

A stick says that a frame was encrypted with a link key, but never with which. That may be the key
of an install code, which must carry no data. So the gate is *open* for a device only while the key
that the stick holds for it is an authorized one. The keyring closes the gate before it changes a
key and opens it afterwards, and it is closed for all when the radio is lost.

- An incoming frame that is encrypted while the gate is closed, or is of another profile, is dropped
  without an acknowledgement (`admits`).
- An incoming frame in the clear, for a cluster that needs a link key, is answered with FAILURE
  (`refuses`).
- An outgoing encrypted frame raises GateClosedError while the gate is closed (`check_outgoing`).

Sending to a peer and changing its key hold the same lock, so no frame leaves under the wrong key.
"""

import asyncio
import contextlib
import weakref
from collections import Counter
from collections.abc import Iterator

from sedaemon.eui64 import Eui64
from sedaemon.network.peer_events import PeerEvent, PeerEvents
from sedaemon.radio.protocol import SMART_ENERGY_PROFILE, ZDO_PROFILE, DeliveryError, Packet

# Table 5-13: Basic, Power Configuration, Identify, Alarms and Key Establishment. Every other
# cluster needs a link key, those that the table does not list too.
NETWORK_KEY_SUFFICES = frozenset({0x0000, 0x0001, 0x0003, 0x0009, 0x0800})
_KEY_ESTABLISHMENT = 0x0800


class GateClosedError(DeliveryError):
    """There is no authorized key for the peer."""


class Gate:
    """Knows which devices have an authorized key in the stick, and judges frames by that."""

    def __init__(self, peer_events: PeerEvents) -> None:
        self._peer_events = peer_events
        self._open: set[Eui64] = set()
        self._asked: Counter[Eui64 | None] = Counter()
        self._locks: weakref.WeakValueDictionary[Eui64, asyncio.Lock]
        self._locks = weakref.WeakValueDictionary()

    def is_open(self, eui64: Eui64 | None) -> bool:
        return eui64 in self._open

    def open(self, eui64: Eui64) -> None:
        if eui64 not in self._open:
            self._open.add(eui64)
            self._peer_events.send(eui64, PeerEvent.OPENED)

    def close(self, eui64: Eui64) -> None:
        self._open.discard(eui64)

    def close_all(self) -> None:
        self._open.clear()

    def lock(self, eui64: Eui64) -> asyncio.Lock:
        """Return the lock that is held to send to a peer and to change its key."""
        return self._locks.setdefault(eui64, asyncio.Lock())

    def admits(self, packet: Packet) -> bool:
        """Return whether a frame may be read. If not, it is dropped without an acknowledgement."""
        expected = ZDO_PROFILE if packet.destination_endpoint == 0 else SMART_ENERGY_PROFILE
        return packet.profile == expected and (not packet.encrypted or self.is_open(packet.eui64))

    def refuses(self, packet: Packet) -> bool:
        """Return whether a frame lacks its cluster's encryption, and so is answered FAILURE."""
        return self.needs_link_key(packet.cluster) and not packet.encrypted

    @staticmethod
    def needs_link_key(cluster: int) -> bool:
        return cluster not in NETWORK_KEY_SUFFICES

    @contextlib.contextmanager
    def asking_for_proof(self, eui64: Eui64) -> Iterator[None]:
        """Let out a keep-alive, which holds no data, under whatever key the stick may have."""
        self._asked += Counter([eui64])
        try:
            yield
        finally:
            self._asked -= Counter([eui64])

    def check_outgoing(self, packet: Packet) -> None:
        if packet.cluster == _KEY_ESTABLISHMENT and self._asked[packet.eui64]:
            return
        if packet.encrypted and not self.is_open(packet.eui64):
            raise GateClosedError(f"There is no authorized key for {packet.eui64} at present.")
