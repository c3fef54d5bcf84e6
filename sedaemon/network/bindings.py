"""The binding table: which endpoints of other devices want to hear from which of our clusters.

It is kept in memory and in the store, not in the stick.
"""

import asyncio
from functools import partial
from typing import NamedTuple

from sedaemon.eui64 import Eui64
from sedaemon.network.device import Peer
from sedaemon.network.peer_events import PeerEvent, PeerEvents
from sedaemon.store import Store, Transaction

MAX_PER_DEVICE = 64


class Binding(NamedTuple):
    """A cluster on one of our endpoints, and the remote endpoint that has bound to it."""

    cluster: int
    local_endpoint: int
    eui64: Eui64
    endpoint: int


class Bindings:
    """The binding table, in memory and in the store."""

    def __init__(self, store: Store, peer_events: PeerEvents) -> None:
        self._store = store
        self._peer_events = peer_events
        self._table: list[Binding] = []
        self._lock = asyncio.Lock()
        peer_events.connect(self._forget_removed)

    async def load(self) -> None:
        rows = await self._store.rows("SELECT * FROM bindings ORDER BY local_endpoint")
        self._table = [Binding(row[0], row[1], Eui64(row[2]), row[3]) for row in rows]

    def of(self, eui64: Eui64) -> list[Binding]:
        return [binding for binding in self._table if binding.eui64 == eui64]

    def peers(self, cluster: int, local_endpoints: list[int]) -> list[Peer]:
        """Return each bound peer once, even if it has bound on several of our endpoints."""
        peers = (
            Peer(binding.eui64, binding.endpoint, via=binding.local_endpoint)
            for binding in self._table
            if binding.cluster == cluster and binding.local_endpoint in local_endpoints
        )
        return list(dict.fromkeys(peers))

    async def add(self, binding: Binding) -> bool:
        """Store a binding. Return False if its device has too many, or is not known."""

        def insert(transaction: Transaction) -> bool:
            # The device may have been removed meanwhile.
            inserted = transaction.execute(
                "INSERT OR REPLACE INTO bindings SELECT ?, ?, eui64, ?4 FROM devices "
                "WHERE eui64 = ?3",
                binding,
            )
            if inserted.rowcount:
                transaction.after_commit(partial(self._added, binding))
            return bool(inserted.rowcount)

        async with self._lock:
            if binding in self._table:
                return True
            if len(self.of(binding.eui64)) >= MAX_PER_DEVICE:
                return False
            return await self._store.transaction(insert)

    async def remove(self, binding: Binding) -> bool:
        """Delete a binding. Return False if there was none."""

        def delete(transaction: Transaction) -> None:
            transaction.execute(
                "DELETE FROM bindings WHERE (cluster, local_endpoint, eui64, endpoint) = (?,?,?,?)",
                binding,
            )
            transaction.after_commit(partial(self._removed, binding))

        async with self._lock:
            if binding not in self._table:
                return False
            await self._store.transaction(delete)
            return True

    def _added(self, binding: Binding) -> None:
        if binding not in self._table:
            self._table.append(binding)
        self._peer_events.send(binding.eui64, PeerEvent.BINDINGS)

    def _removed(self, binding: Binding) -> None:
        self._table = [other for other in self._table if other != binding]
        self._peer_events.send(binding.eui64, PeerEvent.BINDINGS)

    def _forget_removed(self, eui64: Eui64, change: PeerEvent) -> None:
        # The store drops them with the device.
        if change is PeerEvent.REMOVED:
            self._table = [binding for binding in self._table if binding.eui64 != eui64]
