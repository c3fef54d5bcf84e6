"""When a worker tries again after its peer could not be reached."""

import asyncio

from sedaemon.clock import Clock
from sedaemon.eui64 import Eui64
from sedaemon.network.peer_events import PeerEvents
from sedaemon.network.peer_workers import PeerWorkers
from sedaemon.radio.protocol import DeliveryError
from sedaemon.tasks import Tasks

PEER = Eui64("02:00:00:00:00:00:00:01")
FAILURES = 7


async def pauses_after_wake_during_last_try(*, ends_pause):
    """Return the two pauses that follow a failing step, during which the worker was woken."""
    now = asyncio.get_running_loop().time
    starts = []

    async def step(key):
        starts.append(now())
        if len(starts) == FAILURES:
            workers.wake(key, ends_pause=ends_pause)
        raise DeliveryError("It is away.")

    async with Tasks() as tasks:
        workers = PeerWorkers(tasks, Clock(), PeerEvents(), step, (5, 900))
        workers.start(PEER, PEER)
        await asyncio.sleep(3600)
    woken, second, third = starts[FAILURES - 1 : FAILURES + 2]
    return round(second - woken), round(third - second)


async def test_a_change_during_a_failing_try_shortens_the_next_pause_alone():
    assert await pauses_after_wake_during_last_try(ends_pause=True) == (5, 640)


async def test_an_ordinary_wake_during_a_failing_try_shortens_no_pause():
    assert await pauses_after_wake_during_last_try(ends_pause=False) == (320, 640)
