"""An unverified clock decides nothing, and what a wrong one decided is decided again."""

import asyncio
from datetime import timedelta

import pytest

from sedaemon.errors import SedaemonError
from sedaemon.time_service import TimeService
from tests.clusters.metering.support import DAY, HOUR, at, jump
from tests.clusters.prepayment.support import MIDNIGHT, Customer, account, flat

# After so long, a clock that nothing has confirmed is assumed to be right.
ASSUMED = 610


async def paying(home, credit, **settings):
    """At 1 for a kWh, and 0.5 for a day. The tests start at noon."""
    customer = await account(home, grace="0s", **settings)
    await customer.tariff(1, standing_charge="0.5")
    await customer("adjust", amount=credit)
    await customer("set", disconnect=True)
    return customer


async def boot(customer, **error):
    await customer.member.restart(clock_error=timedelta(**error))


async def correct(customer):
    customer.member.correct_clock()
    await asyncio.sleep(1)


async def supply(customer):
    view = await customer.member.call("meter.supply")
    return view["status"], view["pending"]


async def test_nothing_falls_due_by_an_unverified_clock(home):
    customer = await paying(home, 1)
    await customer("debt", number=1, amount=9, instalment=1)
    await customer("adjust", amount=-5, at="+1d")
    await home.esi.call("meter.supply", status="off", at="+1d")
    await boot(customer, days=3)
    await customer.use(0)
    await asyncio.sleep(500)
    assert await customer.shows("credit", "doubts") == ("1", ["clock"])
    await correct(customer)
    assert await customer.amounts() == ["1"]
    assert customer.supply_changes == home.esi.emitted("prepay.doubt") == []


async def test_a_cut_waits_for_the_clock_to_be_verified(home):
    customer = await paying(home, 1)
    await boot(customer, seconds=0)
    await customer("adjust", amount=-2)
    await asyncio.sleep(500)
    assert customer.supply_changes == []
    await asyncio.sleep(ASSUMED - 500)
    assert customer.supply_changes == ["off"]


async def test_the_operator_can_vouch_for_an_unverified_clock(home):
    customer = await paying(home, 0.5)
    await boot(customer, days=1)
    assert (await customer("confirm_clock"))["credit"] == "0"
    assert home.esi.node.clock.is_verified()


@pytest.mark.parametrize("days", [-1, -365 * 30])
async def test_orders_and_top_ups_are_obeyed_whatever_the_clock(home, days):
    customer = await paying(home, 1)
    code = await customer.code(5)
    await customer("adjust", amount=-1)
    await boot(customer, days=days)
    assert (await customer("top_up", code=code))["credit"] == "5"
    for status in ("on", "off"):
        assert (await home.esi.call("meter.supply", status=status))["status"] == status
    assert customer.supply_changes == ["off", "armed", "on", "off"]


async def test_what_an_unverified_clock_dated_rightly_keeps_its_times(home):
    customer = await paying(home, 10)
    await home.esi.call("price.set", price="0.5", start=at(HOUR), duration="1h")
    await home.esi.stop()
    home.clock.set(home.clock.now() + timedelta(hours=2))
    await home.esi.start(clock_error=timedelta(0))
    await customer.use(1, HOUR)
    await customer.use(4, 2 * HOUR)
    await correct(customer)
    assert await customer.amounts("consumption") == ["-1", "-2"]


@pytest.mark.parametrize("ahead", [{"minutes": 40}, {"minutes": 100}, {"days": 3}])
async def test_a_cut_by_early_charges_is_undone_with_them(home, ahead):
    customer = await paying(home, "0.6")
    await customer("debt", number=1, amount=9, instalment="0.2")
    await customer.live_to(MIDNIGHT - 45 * 60)
    await boot(customer, **ahead)
    await asyncio.sleep(ASSUMED)
    await customer.use(0)
    assert await customer.shows("supply") == "off"

    await correct(customer)
    assert await customer.shows("credit", "debt", "supply", "doubts") == ("0.6", "9", "on", [])
    await customer.live_to(MIDNIGHT + 60)
    assert await customer.shows("credit", "debt") == ("-0.1", "8.8")


async def test_a_clock_is_followed_back_even_after_it_has_long_been_ahead(home):
    customer = await paying(home, 10)
    await customer.step_to(DAY)
    await customer.live_to(4 * DAY)
    await customer.step_to(3 * DAY)
    assert await customer.shows("credit") == "8.5"
    assert "clock" not in await customer.shows("doubts")


async def test_an_assumed_clock_that_is_a_little_behind_undoes_nothing(home):
    customer = await paying(home, 10)
    await customer.live_to(MIDNIGHT + 60)
    await boot(customer, minutes=-40)
    await asyncio.sleep(ASSUMED)
    await correct(customer)
    assert await customer.amounts() == ["10", "-0.5"]


@pytest.mark.parametrize("hours", [-3, 3])
async def test_a_cut_that_was_really_in_friendly_hours_is_undone(home, hours):
    customer = await paying(home, 1)
    await home.esi.call("calendar.set", type="friendly_credit", periods=[{"times": "16:00-18:00"}])
    await home.esi.stop()
    home.clock.set(home.clock.now() + timedelta(hours=4, minutes=30))
    await home.esi.start(clock_error=timedelta(hours=hours))
    await asyncio.sleep(ASSUMED)
    await customer.use(2)
    assert customer.supply_changes == ["off"]

    await correct(customer)
    assert await customer.shows("supply") == "on"
    await customer.live_to(6 * HOUR + 60)
    assert await customer.shows("supply") == "off"


async def test_orders_that_were_carried_out_early_wait_again(home):
    customer = await paying(home, 10)
    await customer("adjust", amount=-3, at=at(HOUR))
    await customer("set", cut_off=8, at=at(2 * HOUR))
    waiting = await customer("rules")
    await boot(customer, hours=3)
    await asyncio.sleep(ASSUMED)
    assert await customer.shows("credit", "supply") == ("7", "off")

    await correct(customer)
    assert await customer("rules") == waiting
    assert await customer.shows("credit") == "10"
    await customer.live_to(3 * HOUR)
    assert await customer.shows("credit", "supply") == ("7", "off")


async def test_instalments_that_were_missed_early_are_not_owed_twice(home):
    customer = await paying(home, 0)
    await customer("debt", number=1, amount=9, instalment=1, time_of_day="13:00", catch_up=True)
    await boot(customer, hours=3)
    await asyncio.sleep(ASSUMED)
    await correct(customer)
    await customer.top_up(5)
    await customer.live_to(2 * HOUR)
    assert await customer.amounts("debt") == ["-1"]


async def test_emergency_credit_that_early_charges_spent_is_given_back(home):
    customer = await paying(home, "0.1")
    await customer("set", emergency_limit=1, emergency_threshold=1)
    await customer("emergency")
    await boot(customer, days=4)
    await asyncio.sleep(ASSUMED)
    assert "credit_exhausted" in await customer.shows("status")
    await correct(customer)
    assert "emergency_credit_selected" in await customer.shows("status")


@pytest.mark.parametrize("restarts", [False, True])
async def test_a_delayed_cut_that_was_made_early_waits_again(home, restarts):
    customer = await paying(home, 10)
    await home.esi.call("meter.supply", status="off", at=at(2 * HOUR))
    await boot(customer, hours=3)
    await asyncio.sleep(ASSUMED)
    assert await supply(customer) == ("off", None)

    if restarts:
        await home.esi.restart()
    await correct(customer)
    assert await supply(customer) == ("on", "off")
    await customer.live_to(2 * HOUR + 1)
    assert await supply(customer) == ("off", None)


async def test_a_correction_does_not_undo_what_the_operator_has_ordered_since(home):
    customer = await paying(home, 10)
    await home.esi.call("meter.supply", status="off", at=at(2 * HOUR))
    await boot(customer, hours=3)
    await asyncio.sleep(ASSUMED)
    await home.esi.call("meter.supply", status="off")
    await correct(customer)
    assert await supply(customer) == ("off", None)


async def test_the_cut_of_a_demand_limit_ends_by_elapsed_time(home):
    limited = {"contactor": True, "demand_limit": "10", "rearm_after": "2m"}
    customer = await account(home, electricity=limited)
    await boot(customer, hours=-3)
    await home.esi.call("meter.feed", demand="11")
    await asyncio.sleep(130)
    assert customer.supply_changes == ["off", "armed"]

    await home.esi.call("meter.supply", status="on")
    await home.esi.call("meter.feed", demand="12")
    await asyncio.sleep(1)
    await correct(customer)
    await asyncio.sleep(110)
    assert await supply(customer) == ("off", None)
    await asyncio.sleep(10)
    assert await supply(customer) == ("armed", None)


@pytest.mark.parametrize("boots", [False, True])
async def test_a_keypad_lock_ends_by_elapsed_time(home, boots):
    customer = await paying(home, 1)
    code = await customer.code(5)
    for _ in range(5):
        with pytest.raises(SedaemonError, match="not valid"):
            await customer("top_up", code="1" * 20)
    if boots:
        await boot(customer, days=2)
    else:
        jump(2 * DAY, home.esi)
    await asyncio.sleep(30)
    with pytest.raises(SedaemonError, match="too many wrong codes"):
        await customer("top_up", code=code)
    await asyncio.sleep(31)
    assert (await customer("top_up", code=code))["amount"] == "5"


async def test_use_that_waited_for_the_clock_is_charged_at_its_true_times(home):
    customer = await paying(home, 10)
    await home.esi.call("price.set", price="0.5", start=at(300), duration="1h")
    await boot(customer, days=-3)
    await asyncio.sleep(200)
    await customer.use(4)
    await asyncio.sleep(300)
    await correct(customer)
    assert await customer.shows("credit") == "6"


async def test_readings_get_their_true_times_after_the_clock_was_assumed_to_be_right(home):
    customer = await paying(home, 10)
    await home.esi.call("price.set", price="0.5", start=at(200), duration="1h")
    await boot(customer, minutes=-10)
    await asyncio.sleep(400)
    await customer.use(4)
    await asyncio.sleep(ASSUMED)
    await correct(customer)
    # Half of the time was at each price, give or take the seconds of a start.
    assert float(await customer.shows("credit")) == pytest.approx(7, abs=0.05)


async def test_a_clock_that_goes_back_and_returns_charges_no_day_before_the_account(home):
    esi = await home.start_esi(suites=(1,))
    await esi.call("price.import", text=flat(1, standing_charge="0.5"), name="t.yaml")
    jump(10 * DAY, esi)
    await esi.restart(prepayment={"accounts": "electricity"})
    customer = Customer(esi)
    await customer("adjust", amount=10)
    # As a meter does that follows its ESI.
    esi.node.clock.correct(home.clock.now() - timedelta(days=5))
    await asyncio.sleep(60)
    await correct(customer)
    assert await customer.amounts() == ["10"]


async def test_a_meter_that_boots_ahead_is_not_spared_until_the_time_that_it_showed(home):
    await Customer(await home.start_esi(suites=(1,))).tariff(1)
    meter = await home.join(
        "meter",
        suites=(1,),
        prepayment={"accounts": "electricity", "grace": "0s"},
        metering={"electricity": {"contactor": True}},
    )
    customer = Customer(meter)
    await customer.use(0)
    await meter.restart(clock_error=timedelta(days=30), time_service=TimeService.ABSENT)
    await asyncio.sleep(60)
    await customer("set", disconnect=True)
    assert customer.supply_changes == ["off"]
