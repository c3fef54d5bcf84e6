"""A joining window under a clock that boots wrong."""

import asyncio
from datetime import timedelta

import pytest

HOUR = timedelta(hours=1)
DAY = timedelta(days=1)


@pytest.fixture
async def esi(home):
    return await home.start_esi(suites=(1,))


async def joining_until(esi):
    return (await esi.call("status"))["network"]["joining_until"]


async def test_a_joining_window_that_has_closed_is_not_opened_by_an_old_clock(esi):
    await esi.call("network.permit", duration="5m")
    await asyncio.sleep(600)
    await esi.restart(clock_error=timedelta(minutes=-8))
    assert await joining_until(esi) is None


async def test_a_joining_window_that_an_old_clock_resumed_closes_at_the_correction(esi):
    await esi.call("network.permit", duration="30m")
    await esi.stop()
    await asyncio.sleep(3600)
    await esi.start(clock_error=-HOUR)
    esi.correct_clock()
    assert await joining_until(esi) is None


async def test_a_joining_window_that_was_opened_by_an_old_clock_lasts_its_minutes(esi):
    await esi.restart(clock_error=-DAY)
    await esi.call("network.permit", duration="5m")
    esi.correct_clock()
    await asyncio.sleep(290)
    assert await joining_until(esi)
    await asyncio.sleep(11)
    assert await joining_until(esi) is None
