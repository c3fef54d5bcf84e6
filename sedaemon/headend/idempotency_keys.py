"""Keeps the time by which idempotency keys expire, and frees the keys of orders that did nothing.

That time passes only while the daemon runs. Freeing a key deletes its row, and a task retries that
while the store fails. The keyed orders that are under way are listed here too.
"""

import asyncio
import contextlib
from typing import Any

from sedaemon.network.node import Node
from sedaemon.store import StoredValue, StoreError

# The running time when a key was last claimed, for the next run to go on from.
RUNNING_TIME: StoredValue[int | None] = StoredValue("performed.running_time", int)
_RETRY_SECONDS = 5


class IdempotencyKeys:
    """The state that all requests with a key share, for one run of the daemon."""

    def __init__(self, node: Node) -> None:
        self._node = node
        # The fingerprint and the task of each request that is being performed, by its key.
        self.running: dict[str, tuple[bytes, asyncio.Task[Any]]] = {}
        self._started_at = asyncio.get_running_loop().time()
        self._running_time_at_start: int | None = None
        # Keys whose orders did nothing, but whose rows are still stored.
        self._released: set[str] = set()
        self._deleting = asyncio.Lock()
        self._retry: asyncio.Task[None] | None = None

    async def running_time(self) -> int:
        """Return the time by which keys expire. It passes only while the daemon runs.

        No step of the clock can therefore end a key early. It starts from the date, because
        release 0.1.0 stored dates as the keys' expiry.
        """
        elapsed = int(asyncio.get_running_loop().time() - self._started_at)
        if self._running_time_at_start is None:
            stored = await self._node.store.get(RUNNING_TIME)
            by_date = self._node.clock.zigbee_now() - elapsed
            self._running_time_at_start = by_date if stored is None else stored
        return self._running_time_at_start + elapsed

    async def release(self, key: str) -> None:
        """Free the key of an order that did nothing, at once or when the store works again."""
        self._released.add(key)
        try:
            await self.delete_released()
        except StoreError:
            if self._retry is None or self._retry.done():
                self._retry = self._node.tasks.spawn(self._delete_when_possible())

    async def delete_released(self) -> None:
        """Delete the rows of released keys. This must succeed before any key is claimed."""
        async with self._deleting:
            for key in tuple(self._released):
                await self._node.store.execute("DELETE FROM performed WHERE key = ?", key)
                self._released.remove(key)

    async def _delete_when_possible(self) -> None:
        while self._released:
            await asyncio.sleep(_RETRY_SECONDS)
            with contextlib.suppress(StoreError):
                await self.delete_released()
