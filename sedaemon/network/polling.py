"""An end device polls its parent quickly only while it expects something (SE 1.2a 5.2.1)."""

import asyncio
import contextlib
from collections.abc import Iterator

from sedaemon.radio.protocol import Radio
from sedaemon.tasks import wait_for_event

FAST_SECONDS = 0.5
# Further replies often follow the first.
LINGER_SECONDS = 5


class Polling:
    """Sets an end device's poll interval by whether any part expects a frame."""

    def __init__(self, radio: Radio, slow_seconds: float) -> None:
        self._radio = radio
        self._slow_seconds = slow_seconds
        self._expecting = 0
        self._changed = asyncio.Event()

    @contextlib.contextmanager
    def awake(self) -> Iterator[None]:
        """Poll quickly inside this block. It has no effect on a router."""
        self._expecting += 1
        self._changed.set()
        try:
            yield
        finally:
            self._expecting -= 1
            self._changed.set()

    async def run(self) -> None:
        """Switch between the two intervals, for as long as an end device is attached."""
        while True:
            await self._radio.set_poll_interval(FAST_SECONDS)
            while await wait_for_event(self._changed, LINGER_SECONDS) or self._expecting:
                pass
            await self._radio.set_poll_interval(self._slow_seconds)
            await wait_for_event(self._changed, None)
