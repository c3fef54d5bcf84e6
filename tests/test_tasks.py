"""Background work is started again after a failure, with pauses that grow and start over."""

import asyncio
import itertools

from sedaemon.errors import SedaemonError
from sedaemon.tasks import Tasks

MONTH = 30 * 86_400


async def pauses_between_runs(run_seconds, count):
    """Return the pauses after a job's failures, if each of its runs lasts so long."""
    now, starts = asyncio.get_running_loop().time, []

    async def job():
        starts.append(now())
        await asyncio.sleep(run_seconds)
        raise SedaemonError("It failed.")

    async with Tasks() as tasks:
        tasks.keep_running(job)
        while len(starts) <= count:  # noqa: ASYNC110
            await asyncio.sleep(max(run_seconds, 1))
    return [round(b - a - run_seconds) for a, b in itertools.pairwise(starts)][:count]


async def test_a_job_that_fails_at_once_waits_twice_as_long_each_time_up_to_five_minutes():
    assert await pauses_between_runs(0, 11) == [1, 2, 4, 8, 16, 32, 64, 128, 256, 300, 300]


async def test_a_job_that_fails_once_a_month_is_always_restarted_within_a_second():
    assert await pauses_between_runs(MONTH, 10) == [1] * 10


async def test_a_job_that_awaits_something_cancelled_is_logged_and_restarted(caplog):
    cancelled = asyncio.get_running_loop().create_future()
    cancelled.cancel()
    runs = []

    async def job():
        runs.append("began")
        if len(runs) == 1:
            await cancelled

    async with Tasks() as tasks:
        tasks.keep_running(job)
        await asyncio.sleep(2)
    assert len(runs) == 2
    assert "Internal error: CancelledError" in caplog.text
