"""The timers and tasks of one boot of a stick, which all end with it."""

import asyncio
from collections.abc import Callable, Coroutine
from typing import Any


class Timer:
    """One call that is due later, and can be cancelled."""

    def __init__(self, timers: "Timers", seconds: float, action: Callable[[], object]) -> None:
        self._running = timers.running
        self._action = action
        self._handle = timers.loop.call_later(seconds, self._fire)
        self._running.add(self)

    def cancel(self) -> None:
        self._handle.cancel()
        self._running.discard(self)

    def _fire(self) -> None:
        self._running.discard(self)
        self._action()


class Timers:
    """Starts timers and tasks, and stops them all together."""

    def __init__(self) -> None:
        self.loop = asyncio.get_running_loop()
        self.running: set[Timer | asyncio.Task[None]] = set()

    def now(self) -> float:
        return self.loop.time()

    def later(self, seconds: float, action: Callable[[], object]) -> Timer:
        return Timer(self, seconds, action)

    def spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        task = self.loop.create_task(work)
        self.running.add(task)
        task.add_done_callback(self.running.discard)
        return task

    def stop(self) -> None:
        for each in tuple(self.running):
            each.cancel()


class Alarm:
    """A timer that is set again and again; only the latest setting counts."""

    def __init__(self, timers: Timers, action: Callable[[], object]) -> None:
        self._timers = timers
        self._action = action
        self._timer: Timer | None = None

    @property
    def is_set(self) -> bool:
        return self._timer in self._timers.running

    def set(self, seconds: float) -> None:
        self.clear()
        self._timer = self._timers.later(seconds, self._action)

    def clear(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
