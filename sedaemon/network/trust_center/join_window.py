"""Opens and closes the Trust Center's network for joining (SE 1.2a 5.4.1.2).

A permit lasts 254 s at most, so it is broadcast again until the window ends. The window is stored,
and goes on after a restart.
"""

import asyncio
import contextlib
import math
from datetime import datetime, timedelta

from sedaemon.clock import Correction
from sedaemon.network.node import Node
from sedaemon.radio.protocol import DeliveryError
from sedaemon.store import StoredValue, StoreError, Transaction
from sedaemon.tasks import race

LONGEST_PERMIT_SECONDS = 254
REPEAT_SECONDS = 240
RETRY_SECONDS = 10
# When joining was opened, in seconds since 2000, and for how many seconds.
JOIN_WINDOW: StoredValue[tuple[int, int] | None] = StoredValue("join_window", tuple[int, int])


class JoinWindow:
    """Permits joining for a time, which the event loop measures and no clock step extends."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._closes = -math.inf
        self._loaded = False
        self._changed = asyncio.Event()
        # When it was opened and for how many seconds, as the store has it.
        self._stored: tuple[int, int] | None = None
        # Whether it was opened before our start, so that the clock has said how much is left.
        self._is_resumed = False
        node.clock_corrected.connect(self._corrected)

    @property
    def seconds_left(self) -> int:
        return math.ceil(max(0, self._closes - asyncio.get_running_loop().time()))

    @property
    def until(self) -> datetime | None:
        left = self.seconds_left
        return self._node.clock.now() + timedelta(seconds=left) if left else None

    async def load(self) -> None:
        if not self._loaded:
            self._stored = await self._node.store.get(JOIN_WINDOW)
            self._set(self._seconds_left_by_date())
            self._is_resumed = True
            self._loaded = True

    async def open(self, seconds: int) -> None:
        """Permit joining for that long from now, whatever was left before. 0 closes it."""
        node = self._node
        stored = (node.clock.zigbee_now(), seconds) if seconds else None

        def save(transaction: Transaction) -> None:
            transaction.put(JOIN_WINDOW, stored)
            transaction.after_commit(lambda: self._opened(stored, seconds))

        await node.store.transaction(save)

    def repeat(self) -> None:
        """Broadcast the permit again, for a router that has just joined and so missed it."""
        if self.seconds_left:
            self._changed.set()

    async def run(self) -> None:
        while True:
            self._changed.clear()
            # A change must reach the stick at once, even while a broadcast waits for its turn.
            await race(self._keep_permitting(), self._next_change())

    def _opened(self, stored: tuple[int, int] | None, seconds: int) -> None:
        self._stored = stored
        self._is_resumed = False
        self._set(seconds)
        minutes = math.ceil(seconds / 60)
        text = f"Joining is open for {minutes} min." if seconds else "Joining is closed."
        self._node.audit.record("network.joining", text, seconds=seconds)

    async def _keep_permitting(self) -> None:
        while left := self.seconds_left:
            await self._permit(min(left, LONGEST_PERMIT_SECONDS))
            await asyncio.sleep(min(self.seconds_left, REPEAT_SECONDS))
        await self._permit(0)
        await self._forget()
        await self._next_change()

    async def _permit(self, seconds: int) -> None:
        """Send the permit. The stick itself obeys even if it cannot broadcast to the routers."""
        try:
            await self._node.radio.permit_joining(seconds)
        except DeliveryError as error:
            text = f"The routers were not told whether joining is open. {error} Trying again."
            self._node.audit.warn("radio.refused", text)
            await asyncio.sleep(RETRY_SECONDS)
            self._changed.set()

    async def _forget(self) -> None:
        """Erase a window that has closed, which a boot with an old time would open again."""
        closed = self._stored

        def erase(transaction: Transaction) -> None:
            if transaction.get(JOIN_WINDOW) == closed:
                transaction.put(JOIN_WINDOW, None)

        if closed and not self.seconds_left:
            with contextlib.suppress(StoreError):
                await self._node.store.transaction(erase)

    def _corrected(self, _correction: Correction) -> None:
        if self._is_resumed and self.seconds_left:
            self._set(min(self.seconds_left, self._seconds_left_by_date()))

    def _seconds_left_by_date(self) -> int:
        opened, seconds = self._stored or (0, 0)
        elapsed = self._node.clock.zigbee_now() - opened
        return seconds - elapsed if elapsed >= 0 else 0

    async def _next_change(self) -> None:
        await self._changed.wait()

    def _set(self, seconds: int) -> None:
        self._closes = asyncio.get_running_loop().time() + seconds
        self._changed.set()
