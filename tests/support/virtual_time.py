"""An event loop whose clock jumps ahead whenever nothing is left to do but wait."""

import asyncio
import concurrent.futures
import contextlib
import selectors
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

# Real seconds to wait for a thread or for I/O that no timer bounds, before calling it a hang.
HANG_SECONDS = 60
# Asking every pty costs more than most turns of the loop, so a busy loop asks only this often.
BUSY_TURNS_A_POLL = 32


class _JumpingSelector(selectors.PollSelector):
    """poll(), unlike epoll, makes the kernel deliver what is in transit inside a pty."""

    def __init__(self, now: float, idle_until: Callable[[float], float]) -> None:
        super().__init__()
        self.now, self._idle_until = now, idle_until
        self.busy_threads = 0
        # Once set, the loop's time is the real one plus this.
        self.ahead: float | None = None
        self._busy_turns = 0

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        if self.ahead is not None:
            return super().select(timeout)
        self._busy_turns += 1
        if timeout == 0 and self._busy_turns < BUSY_TURNS_A_POLL:
            return []
        self._busy_turns = 0
        ready = super().select(0)
        if ready or timeout == 0:
            return ready
        if self.busy_threads or timeout is None:
            ready = super().select(HANG_SECONDS)
            if not ready:
                raise RuntimeError("Every task is waiting, and nothing will wake one.")
            return ready
        self.now = self._idle_until(self.now + timeout)
        return []


class VirtualTimeLoop(asyncio.SelectorEventLoop):
    """Ptys, sockets and executor threads are real; time stands still while they work."""

    _default_executor: concurrent.futures.Executor | None

    def __init__(self, now: float = 0.0, idle_until: Callable[[float], float] = float) -> None:
        """`idle_until` is given the time of the next timer, and returns the time to go on at."""
        self._jumping = _JumpingSelector(now, idle_until)
        super().__init__(self._jumping)
        # After months of virtual time a float no longer resolves nanoseconds.
        self._clock_resolution = 1e-6

    def time(self) -> float:
        ahead = self._jumping.ahead
        return self._jumping.now if ahead is None else super().time() + ahead

    def continue_in_real_time(self) -> None:
        """For a benchmark, which builds its network in virtual time first."""
        self._jumping.ahead = self.time() - super().time()

    def run_in_executor(self, executor: Any, func: Any, *args: Any) -> Any:
        if executor is None:
            executor = self._default_executor = self._default_executor or ThreadPoolExecutor()
        work = executor.submit(func, *args)
        future = asyncio.wrap_future(work, loop=self)
        self._jumping.busy_threads += 1
        future.add_done_callback(lambda _future: self._release(work))
        return future

    async def shutdown_default_executor(self, timeout: float | None = None) -> None:
        if self._default_executor is not None:
            self._default_executor.shutdown(wait=True)

    def _release(self, work: concurrent.futures.Future[Any]) -> None:
        """Let time go on once a thread has finished, even if its caller was cancelled before."""

        def release_later(_work: object) -> None:
            with contextlib.suppress(RuntimeError):  # The loop has been closed.
                self.call_soon_threadsafe(self._release, work)

        if work.done():
            self._jumping.busy_threads -= 1
        else:
            work.add_done_callback(release_later)


async def alongside(function: Callable[..., Any], *arguments: Any) -> Any:
    """Run blocking code that waits on the loop, such as a command, while time creeps on."""
    with ThreadPoolExecutor(1) as thread:
        outcome = thread.submit(function, *arguments)
        while concurrent.futures.wait([outcome], timeout=0.002).not_done:  # noqa: ASYNC110
            await asyncio.sleep(0.01)
        return outcome.result()
