"""Background work that is owned, logged when it fails, and stopped with its owner.

The helpers for waiting and retrying are here too: races, pauses that double, restarts after a
failure, and the stop at SIGTERM or SIGINT.
"""

import asyncio
import contextvars
import logging
import random
import signal
from collections.abc import Awaitable, Callable, Coroutine
from typing import Any, Self, TypeVar

from sedaemon.errors import SedaemonError

log = logging.getLogger(__name__)
T = TypeVar("T")

RESTART_SECONDS = 1, 300


class Tasks:
    """A set of background tasks, whose failures are logged and which are stopped together."""

    def __init__(self) -> None:
        self._running: set[asyncio.Task[Any]] = set()

    def __len__(self) -> int:
        return len(self._running)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_exception: object) -> None:
        await self.stop()

    def spawn(self, work: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
        # The task belongs to the owner, so it takes on no limit of whoever happened to start it.
        task = asyncio.create_task(work, context=contextvars.Context())
        self._running.add(task)
        task.add_done_callback(self._finished)
        return task

    def keep_running(self, work: Callable[[], Awaitable[None]]) -> None:
        """Run `work` until it returns, starting it again whenever it fails."""
        self.spawn(restart_on_failure(work))

    def cancel(self) -> None:
        for task in self._running:
            task.cancel()

    async def stop(self) -> None:
        while self._running:
            self.cancel()
            await asyncio.wait(self._running, timeout=1)

    def _finished(self, task: asyncio.Task[Any]) -> None:
        self._running.discard(task)
        if not task.cancelled() and (error := task.exception()) is not None:
            log_failure(error)


async def race(*work: Coroutine[Any, Any, None]) -> None:
    """Run all until the first ends, stop the others, and raise what the first raised."""
    tasks = [asyncio.create_task(each) for each in work]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
    next(task for task in tasks if task in done).result()


async def until_signalled(work: Coroutine[Any, Any, None]) -> None:
    """Run `work`, and cancel it at SIGTERM or SIGINT. A second signal does not cut that short."""
    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)

    async def signalled() -> None:
        await stop.wait()

    await race(work, signalled())


def log_failure(error: BaseException) -> None:
    """Log an expected failure as a sentence, and any other with its traceback."""
    if isinstance(error, SedaemonError):
        log.warning("%s", error)
    else:
        log.error("Internal error: %r", error, exc_info=error)


class Backoff:
    """Pauses that double from `first` up to `longest`, until they are reset."""

    def __init__(self, first: float, longest: float) -> None:
        self.first = first
        self._longest = longest
        self._next = first

    def next(self) -> float:
        pause = self._next
        self._next = min(2 * pause, self._longest)
        return pause

    def reset(self) -> None:
        self._next = self.first


def jittered(seconds: float, spread: float) -> float:
    return seconds + random.uniform(-spread, spread)


async def wait_for_event(event: asyncio.Event, seconds: float | None) -> bool:
    """Return whether `event` was set within `seconds`, and clear it for the next wait."""
    try:
        async with asyncio.timeout(seconds):
            await event.wait()
    except TimeoutError:
        return False
    event.clear()
    return True


async def restart_on_failure(
    work: Callable[[], Awaitable[None]], fatal: tuple[type[Exception], ...] = ()
) -> None:
    """Run `work` until it returns. Log any failure but a `fatal` one, and start it again."""
    now = asyncio.get_running_loop().time
    pauses = Backoff(*RESTART_SECONDS)
    while True:
        began = now()
        try:
            return await work()
        except fatal:
            raise
        except Exception as error:
            log_failure(error)
        except asyncio.CancelledError as error:
            # Awaiting a cancelled future raises this too, although nobody is stopping the work.
            task = asyncio.current_task()
            if task is None or task.cancelling():
                raise
            log_failure(error)
        # Work that has outlasted the longest pause is not failing over and over.
        if now() - began > RESTART_SECONDS[1]:
            pauses.reset()
        await asyncio.sleep(pauses.next())


async def run_repeatedly(
    step: Callable[[], Awaitable[float | None]],
    wake: asyncio.Event,
    pauses: Backoff,
    retried: type[Exception],
) -> None:
    """Run `step` for ever: when woken, and after the seconds that it returns.

    If it raises `retried`, it runs again after the next of the `pauses`.
    """
    while True:
        try:
            seconds = await step()
            pauses.reset()
        except retried as error:
            log.debug("This will be tried again. %s", error)
            seconds = pauses.next()
        await wait_for_event(wake, seconds)
