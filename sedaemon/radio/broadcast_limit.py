"""The limit of one broadcast a second, which both drivers keep to (SE 1.2a 5.8.2)."""

import asyncio
import contextlib
import math
from collections.abc import AsyncIterator

GAP_SECONDS = 1


class BroadcastLimiter:
    """Makes each broadcast wait until it may be sent."""

    def __init__(self) -> None:
        self._line = asyncio.Lock()
        self._next = -math.inf

    @contextlib.asynccontextmanager
    async def turn(self) -> AsyncIterator[None]:
        """Held while one broadcast is handed to the stick."""
        now = asyncio.get_running_loop().time
        async with self._line:
            await asyncio.sleep(max(0, self._next - now()))
            try:
                yield
            finally:
                self._next = now() + GAP_SECONDS
