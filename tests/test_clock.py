"""When a daemon's clock is verified, and who is told of a correction."""

import asyncio
import time
from datetime import timedelta

import pytest

from sedaemon import time_service
from sedaemon.clock import Clock
from sedaemon.time_service import TimeService, host_time_service
from tests.support.home import START

HOUR = timedelta(hours=1)


async def test_a_clock_with_a_given_start_is_verified_even_behind_what_is_stored(home):
    esi = await home.start_esi()
    await esi.stop()
    home.clock.set(START - 24 * HOUR)
    await esi.start()
    assert esi.daemon.clock.state == "verified"


@pytest.mark.parametrize(
    ("service", "error", "state"),
    [
        (TimeService.SYNCHRONIZED, -HOUR, "verified"),
        (TimeService.WAITING, HOUR, "unverified"),
        (TimeService.ABSENT, HOUR, "verified"),
        (TimeService.ABSENT, -HOUR, "unverified"),
        (TimeService.ABSENT, timedelta(days=-20_000), "unset"),
    ],
)
async def test_the_state_of_the_clock_at_the_start(home, service, error, state):
    esi = await home.start_esi()
    await esi.restart(clock_error=error, time_service=service)
    assert (await esi.call("status"))["clock"] == state


async def test_a_clock_is_unverified_for_ten_minutes_at_most(home):
    esi = await home.prepare("esi").start(clock_error=-HOUR)
    await asyncio.sleep(590)
    assert esi.daemon.clock.state == "unverified"
    await asyncio.sleep(11)
    assert esi.daemon.clock.state == "verified"


async def test_status_warns_until_a_late_time_service_has_synchronized(home):
    esi = await home.prepare("esi").start(clock_error=timedelta())
    await asyncio.sleep(601)
    assert "may be wrong" in str((await esi.call("status"))["notes"])
    esi.daemon.clock.time_service = lambda: TimeService.SYNCHRONIZED
    await asyncio.sleep(301)
    assert not esi.daemon.clock.is_assumed()


async def test_a_time_service_that_synchronizes_verifies_the_clock(home):
    esi = await home.prepare("esi").start(clock_error=timedelta())
    esi.daemon.clock.time_service = lambda: TimeService.SYNCHRONIZED
    async with asyncio.timeout(5):
        await esi.daemon.clock.wait_verified()
    assert not esi.emitted("time.corrected")


async def test_an_unverified_time_is_not_stored(home):
    esi = await home.start_esi()
    await esi.restart(clock_error=-HOUR)
    await esi.restart(clock_error=-HOUR, time_service=TimeService.ABSENT)
    assert esi.daemon.clock.state == "unverified"


@pytest.mark.parametrize("error", [timedelta(), HOUR])
async def test_a_device_is_verified_by_its_esi(home, error):
    display = await home.join("display", suites=(1,))
    await display.restart(clock_error=error)
    async with asyncio.timeout(60):
        await display.daemon.clock.wait_verified()
    assert abs(display.daemon.clock.now() - home.clock.now()) < timedelta(seconds=2)


async def test_a_listener_is_told_how_far_the_clock_moved():
    clock = Clock(START)
    corrections = []
    clock.corrected.connect(corrections.append)
    clock.set(START - HOUR)
    assert [correction.seconds for correction in corrections] == [-3600]


async def test_a_step_of_the_hosts_clock_is_a_correction(monkeypatch):
    clock = Clock()
    corrections = []
    clock.corrected.connect(corrections.append)
    waiting = asyncio.create_task(clock.wait_until(None, asyncio.Event()))
    await asyncio.sleep(0)
    real_time = time.time
    monkeypatch.setattr(time, "time", lambda: real_time() + 3600)
    await waiting
    clock.notice_host_step()
    assert [correction.seconds for correction in corrections] == [3600]


@pytest.mark.parametrize(
    ("kernel_state", "files", "expected"),
    [
        (0, [], TimeService.SYNCHRONIZED),
        (5, [], TimeService.ABSENT),
        (5, ["service"], TimeService.WAITING),
        (-1, ["service"], TimeService.WAITING),
        (-1, ["service", "synchronized"], TimeService.SYNCHRONIZED),
    ],
)
def test_the_hosts_time_service_is_known_by_the_kernel_and_its_files(
    tmp_path, monkeypatch, kernel_state, files, expected
):
    monkeypatch.delenv("SEDAEMON_TIME_SERVICE")
    monkeypatch.setattr(time_service, "kernel_clock_state", lambda: kernel_state)
    monkeypatch.setattr(time_service, "SERVICE_PATHS", [tmp_path / "service"])
    monkeypatch.setattr(time_service, "TIMESYNCD_SYNCHRONIZED_PATH", tmp_path / "synchronized")
    for name in files:
        (tmp_path / name).touch()
    assert host_time_service() is expected


def test_the_kernel_gives_one_of_the_results_of_adjtimex():
    assert -1 <= time_service.kernel_clock_state() <= 5
