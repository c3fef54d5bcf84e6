"""What waits for a verified clock, and what goes on without one."""

import asyncio
from datetime import timedelta

import pytest

from sedaemon.zcl.messaging import GetLastMessage

HOUR = timedelta(hours=1)
DAY = timedelta(days=1)


@pytest.fixture
async def esi(home):
    return await home.start_esi(suites=(1,))


async def test_an_unverified_clock_ends_no_keys_lifetime(home, esi):
    await home.join("display", suites=(1,))
    await esi.restart(clock_error=3000 * DAY, network={"link_key_lifetime": "30d"})
    await asyncio.sleep(300)
    esi.correct_clock()
    await asyncio.sleep(60)
    assert esi.emitted("network.key_changed") == esi.emitted("device.stale") == []


async def test_an_unverified_clock_carries_out_no_change_of_tenancy(home):
    esi = await home.start_esi(device_management={"enabled": True})
    await esi.call("manage.tenancy", at="+2d")
    await esi.restart(clock_error=3 * DAY)
    await esi.call("manage.site_id", site_id="Flat 1")
    # The order for now is obeyed.
    assert [event.data["what"] for event in esi.emitted("manage.done")] == ["site_id"]


@pytest.mark.parametrize("error", [DAY, -DAY])
async def test_a_message_for_now_lasts_its_minutes_across_a_correction(home, esi, error):
    display = await home.join("display", suites=(1,))
    await esi.restart(clock_error=error)
    await esi.call("message.send", text="Back soon", duration="1h")
    await asyncio.sleep(300)
    esi.correct_clock()
    await asyncio.sleep(300)
    message = await display.request(GetLastMessage())
    assert (message.start_time, message.duration_in_minutes) == (0, 50)


async def test_an_unverified_clock_does_not_bring_a_dated_clearing_forward(esi):
    await esi.restart(clock_error=DAY)
    await esi.call("message.send", text="Stay")
    await esi.call("message.clear", at="2026-03-10T18:00Z")
    await asyncio.sleep(60)
    assert not esi.emitted("message.cancelled")
    await esi.call("message.clear")
    assert esi.emitted("message.cancelled")
