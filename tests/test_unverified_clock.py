"""What waits for a verified clock, and what goes on without one."""

import asyncio
from datetime import datetime, timedelta

import pytest

from sedaemon.zcl.messaging import CancelAllMessages, GetLastMessage
from sedaemon.zcl.types import NOW
from tests.clusters.metering.support import plain_device
from tests.clusters.prepayment.support import Customer, account, top_up_command
from tests.support.members import ON, address, join_sleepy_meter, wake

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


async def test_a_clearing_for_now_by_a_fast_clock_spares_a_later_message(home, esi):
    display = await home.join("display", suites=(1,))
    await esi.restart(clock_error=HOUR)
    await esi.call("message.clear")
    await asyncio.sleep(60)
    esi.correct_clock()
    await asyncio.sleep(60)
    await esi.call("message.send", text="Stay")
    await asyncio.sleep(3700)
    assert [message["state"] for message in await display.call("message.list")] == ["shown"]


async def test_a_top_up_that_a_mirror_holds_outlasts_a_correction(home):
    esi = await home.start_esi(suites=(1,), metering={"trusted_meters": address(2)})
    meter = await join_sleepy_meter(home, "meter", prepayment={"accounts": "electricity"})
    display = await plain_device(home)
    await wake(meter)
    await esi.restart(clock_error=-3 * DAY)
    await asyncio.sleep(40)
    await display.request(top_up_command(await Customer(meter).code(5)), endpoint=16)
    esi.correct_clock()
    await asyncio.sleep(5)
    await wake(meter)
    assert await Customer(meter).shows("credit") == "5"


@pytest.mark.parametrize("error", [-3 * DAY, 3 * DAY])
@pytest.mark.parametrize("at", ["+2d", "2026-03-20T12:00Z"])
async def test_a_change_of_tenancy_gets_the_time_that_was_meant(home, at, error):
    esi = await home.start_esi(suites=(1,), device_management=ON)
    meter = await home.join("meter", suites=(1,), device_management=ON)
    await esi.restart(clock_error=error)
    meant = home.clock.now() + 2 * DAY if at == "+2d" else datetime.fromisoformat(at)
    await esi.call("manage.tenancy", at=at, actions="reset_credit")
    await asyncio.sleep(120)
    esi.correct_clock()
    await asyncio.sleep(120)
    for member in (esi, meter):
        [order] = [o for o in await member.call("manage.list") if o["state"] != "replaced"]
        assert order["state"] == "pending"
        assert abs(datetime.fromisoformat(order["at"]) - meant) < timedelta(seconds=5)


@pytest.mark.parametrize("error", [-DAY, DAY])
async def test_a_delayed_cut_comes_after_the_delay_that_was_meant(home, error):
    esi = (await account(home)).member
    await esi.restart(clock_error=error)
    await esi.call("meter.supply", status="off", at="+1h")
    await asyncio.sleep(60)
    esi.correct_clock()
    await asyncio.sleep(3500)
    assert Customer(esi).supply_changes == []
    await asyncio.sleep(60)
    assert Customer(esi).supply_changes == ["off"]


async def test_an_unverified_clock_does_not_tell_displays_that_a_clearing_is_due(home, esi):
    display = await home.join("display", suites=(1,))
    await esi.call("message.send", text="Stay")
    await esi.call("message.clear", at="+6h")
    await asyncio.sleep(10)
    await esi.restart(clock_error=DAY)
    await display.restart()
    await asyncio.sleep(120)
    assert CancelAllMessages(NOW) not in display.received(CancelAllMessages)


@pytest.mark.parametrize("error", [-DAY, DAY])
async def test_a_delayed_order_about_an_account_waits_the_delay_that_was_meant(home, error):
    customer = await account(home)
    await customer.member.restart(clock_error=error)
    await customer("adjust", amount="-5", at="+1h")
    await asyncio.sleep(60)
    customer.member.correct_clock()
    await asyncio.sleep(3500)
    assert await customer.amounts("adjustment") == []
    await asyncio.sleep(60)
    assert await customer.amounts("adjustment") == ["-5"]
