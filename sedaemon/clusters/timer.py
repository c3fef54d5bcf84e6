"""Runs a cluster's timed work whenever it falls due."""

import asyncio
from collections.abc import Awaitable, Callable

from sedaemon.clock import Clock, from_zigbee
from sedaemon.clusters.dated import FOREVER


async def run_when_due(
    clock: Clock, catch_up: Callable[[], Awaitable[int]], wake: asyncio.Event
) -> None:
    """Call `catch_up` at the time that it returns, at `wake`, and after a step of the clock.

    It is never called while the clock is unset or unverified.
    """
    while True:
        await clock.wait_verified()
        due = await catch_up()
        await clock.wait_until(None if due >= FOREVER else from_zigbee(due), wake)
