"""One task for each peer, which does what is due to it and retries while it cannot be reached.

A part that owes something to many peers gives a *step*: a function that does what is due to one
of them now, and returns when it should run again. Each peer has its own task, so one that is away
delays no other. A step also runs when its worker is woken.

A step that raises RadioError is tried again after a pause, which doubles with each failure. The
pause ends at once when the peer rejoins or gets a key. After the first, shortest part of it, it
also ends when the peer is heard, because a sleeping device can be reached just after it has spoken.
"""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Collection, Hashable, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial
from typing import Generic, TypeVar

from sedaemon.clock import Clock
from sedaemon.eui64 import Eui64
from sedaemon.network.messenger import NoReplyError
from sedaemon.network.peer_events import PeerEvent, PeerEvents
from sedaemon.radio.protocol import RadioError
from sedaemon.tasks import Backoff, Tasks, wait_for_event

log = logging.getLogger(__name__)

Key = TypeVar("Key", bound=Hashable)
# Seconds from now, a time of the clock, or None for when the worker is woken.
NextRun = float | datetime | None

RETRY_SECONDS = 5, 900
_ALL_BUT_HEARD = frozenset(PeerEvent) - {PeerEvent.HEARD}


@dataclass
class _Worker:
    eui64: Eui64
    pauses: Backoff
    woken: asyncio.Event = field(default_factory=asyncio.Event)
    # These end the whole of a pause, and all but its first part.
    returned: asyncio.Event = field(default_factory=asyncio.Event)
    worth_retrying: asyncio.Event = field(default_factory=asyncio.Event)
    # Since the present step began, there has been a wake that is to end a pause.
    is_urgent: bool = False
    # It took the last request without answering, so hearing it is no reason to ask again.
    has_ignored: bool = False

    def forget_wake(self) -> None:
        self.woken.clear()
        self.returned.clear()
        self.is_urgent = False


class PeerWorkers(Generic[Key]):
    """The workers of one part, each known by a key that stands for one peer."""

    def __init__(
        self,
        tasks: Tasks,
        clock: Clock,
        peer_events: PeerEvents,
        step: Callable[[Key], Awaitable[NextRun]],
        retry_seconds: tuple[float, float] = RETRY_SECONDS,
        woken_by: Collection[PeerEvent] = _ALL_BUT_HEARD,
    ) -> None:
        self._tasks = tasks
        self._clock = clock
        self._step = step
        self._retry_seconds = retry_seconds
        self._woken_by = woken_by
        self._workers: dict[Key, _Worker] = {}
        peer_events.connect(self._peer_changed)

    def __iter__(self) -> Iterator[Key]:
        return iter(tuple(self._workers))

    def start(self, key: Key, eui64: Eui64) -> None:
        """Start a worker for this peer, unless it has one."""
        if key not in self._workers:
            worker = self._workers[key] = _Worker(eui64, Backoff(*self._retry_seconds))
            self._tasks.keep_running(partial(self._run, key, worker))

    def stop(self, key: Key) -> None:
        """End a worker once its present step, if it is in one, has returned."""
        if worker := self._workers.pop(key, None):
            worker.woken.set()

    def wake(self, key: Key, *, ends_pause: bool = False) -> None:
        """Have the step run again. After a failure it still waits, unless `ends_pause`."""
        worker = self._workers[key]
        worker.woken.set()
        if ends_pause:
            worker.is_urgent = True
            worker.worth_retrying.set()

    def is_woken(self, key: Key) -> bool:
        """Whether something has changed since the present step began."""
        return self._workers[key].woken.is_set()

    def forget_wake(self, key: Key) -> None:
        """Let the rest of the present step stand for whatever has woken the worker so far."""
        self._workers[key].forget_wake()

    def _peer_changed(self, eui64: Eui64, change: PeerEvent) -> None:
        for worker in self._workers.values():
            if worker.eui64 != eui64:
                continue
            if change in self._woken_by:
                worker.woken.set()
                worker.returned.set()
            if change in self._woken_by or not worker.has_ignored:
                worker.worth_retrying.set()

    async def _run(self, key: Key, worker: _Worker) -> None:
        while self._workers.get(key) is worker:
            worker.forget_wake()
            try:
                next_run = await self._step(key)
            except RadioError as error:
                log.debug("%s will be tried again. %s", worker.eui64, error)
                worker.has_ignored = isinstance(error, NoReplyError)
                await _pause(worker)
                continue
            worker.pauses.reset()
            if isinstance(next_run, datetime):
                await self._clock.wait_until(next_run, worker.woken)
            else:
                await wait_for_event(worker.woken, next_run)


async def _pause(worker: _Worker) -> None:
    first = worker.pauses.first
    rest = worker.pauses.next() - first
    # Hearing the peer during the step did not help it, but the step has not seen an urgent change.
    if not worker.is_urgent:
        worker.worth_retrying.clear()
    if not await wait_for_event(worker.returned, first):
        await wait_for_event(worker.worth_retrying, rest)
