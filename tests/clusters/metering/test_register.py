"""The one check of readings, for fed meters and joined ones."""

import asyncio
from decimal import Decimal

import pytest

from sedaemon.clusters.metering.meter import Meter, Reading, apply_reading
from sedaemon.errors import InputError
from tests.clusters.metering.support import (
    DAY,
    HOUR,
    KILOWATT_HOURS,
    at,
    consumption,
    feed,
    foreign_meter,
    jump,
    plain_device,
    read,
    shown,
    shows,
)
from tests.clusters.prepayment.support import SECOND_MEMBER, account

MONTH = 30 * DAY


def counted(amounts, *, is_fed, apart=60, unit=0):
    """Return the register and its total after readings on five whole digits."""
    meter = Meter(id=1, name="test")
    formatting = KILOWATT_HOURS | {"summation_formatting": 0x2B, "unit_of_measure": unit}
    for number, amount in enumerate(amounts.split(), 1):
        values = formatting | {"current_summation_delivered": int(Decimal(amount) * 1000)}
        apply_reading(meter, Reading(apart * number, values, is_fed=is_fed))
        meter = Meter.model_validate_json(meter.model_dump_json())
    sample = meter.sample("delivered")
    return sample and sample.amount, meter.registers["delivered"].total


@pytest.mark.parametrize("is_fed", [True, False])
@pytest.mark.parametrize(
    ("amounts", "register", "total"),
    [
        pytest.param("100 149.999", "149.999", "49.999", id="under 50 counts at once"),
        pytest.param("100 150", None, "0", id="a jump is held"),
        pytest.param("100 600 600 600", None, "0", id="a repeat does not confirm"),
        pytest.param("100 600 600.001", "600.001", "500.001", id="a further rise confirms"),
        pytest.param("100 600 100.2", "100.2", "0.2", id="the old track drops it"),
        pytest.param("100 600 100 600.1", None, "0", id="a dropped one is not confirmed"),
        pytest.param("100 160 900", None, "60", id="a second jump confirms, and is held"),
        pytest.param("100 600 6000 101 102", "102", "2", id="two slips are taken back"),
        pytest.param("100 140 102", None, "40", id="one reading takes nothing back"),
        pytest.param("100 140 102 103", "103", "3", id="two readings take a rise back"),
        pytest.param("100 140 140 100 100", "100", "0", id="even if the meter stands still"),
        pytest.param("100 140 102 141", "141", "41", id="the low one was the wrong one"),
        pytest.param("99990 0 0 99991", "99991", "1", id="zero is no roll-over"),
        pytest.param("99999 1", "1", "2", id="a roll-over"),
        pytest.param("99999 0 1", "1", "2", id="a roll-over by way of zero"),
        pytest.param("99900 20 21", "21", "121", id="a large roll-over is confirmed"),
        pytest.param("96000 5 6", "6", "1", id="a new meter is no roll-over"),
        pytest.param("96000 9000 96001", "96001", "1", id="a false roll-over is dropped"),
        pytest.param("99990 9 99992 99993", "99993", "3", id="a small false roll-over"),
    ],
)
def test_fed_and_reported_readings_are_judged_alike(amounts, register, total, is_fed):
    assert counted(amounts, is_fed=is_fed) == (register and Decimal(register), Decimal(total))


@pytest.mark.parametrize(
    ("unit", "under", "over"),
    # 50 kWh is 180 MJ, 170,607 BTU, and 4.5 m3 or 159 ft3 of gas at 40 MJ/m3.
    [(0x0C, 179, 181), (0x01, "4.4", "4.6"), (0x02, 155, 165), (0x07, 4400, 4600)],
)
def test_other_units_have_the_equivalent_of_50_kwh(unit, under, over):
    assert counted(f"0 {under}", is_fed=True, apart=1, unit=unit)[1] == Decimal(under)
    assert counted(f"0 {over}", is_fed=True, apart=1, unit=unit)[1] == 0


def test_two_impossible_spikes_of_a_device_are_no_new_register():
    assert counted("100 6000 60000 101", is_fed=False) == (101, 1)


def test_time_does_not_make_a_repeat_count():
    assert counted("100 500 " + "500 " * 30, is_fed=True, apart=DAY) == (None, 0)


async def test_a_held_reading_is_not_served_and_outlasts_a_restart(home):
    display = await plain_device(home)
    esi = home.esi
    jump(HOUR, esi, display)
    await feed(esi, [(0, "1234.5"), (60, "12346")])
    await esi.restart()
    held = {"direction": "delivered", "amount": "12346", "at": at(60), "counted": "1234.5"}
    assert await shown(esi, "delivered", "held") == (None, [held])
    assert await read(display, "current_summation_delivered") == [None]
    assert await consumption(esi, by="reading") == ["1234.5"]

    await feed(esi, [(120, "1234.7")])
    assert await shown(esi, "delivered", "held") == ("1234.7", [])


async def test_a_confirmed_reading_is_counted_at_its_own_time(home):
    esi = await home.start_esi(suites=(1,))
    jump(DAY, esi)
    await feed(esi, [(0, 100), (1800, 700), (3600, 701)])
    assert await consumption(esi, start=at(0)) == ["600", "1"]


@pytest.mark.parametrize(("rise", "is_held"), [(900, False), (2700, True)])
async def test_a_monthly_feeder_is_judged_by_its_usual_use(home, rise, is_held):
    esi = await home.start_esi(suites=(1,))
    jump(5 * MONTH, esi)
    await feed(esi, [(n * MONTH, 1000 + 300 * n) for n in range(4)])
    await feed(esi, [(4 * MONTH, 1900 + rise)])
    assert await shown(esi, "delivered") == (None if is_held else str(1900 + rise),)


@pytest.mark.parametrize(
    ("commodity", "delivered", "is_held"),
    [("water", "160", False), ("water", "1300", True), ("gas", "600", False)],
)
async def test_a_first_month_is_judged_by_what_homes_use(home, commodity, delivered, is_held):
    esi = await home.start_esi(suites=(1,), commodities=commodity)
    jump(MONTH, esi)
    await feed(esi, [(0, "123.4"), (MONTH, delivered)])
    assert await shown(esi, "delivered") == (None if is_held else delivered,)


async def test_a_large_site_is_held_up_only_once(home):
    esi = await home.start_esi(suites=(1,))
    jump(DAY, esi)
    await feed(esi, [(1800 * n, 900 * n) for n in range(20)])
    assert await shown(esi, "delivered") == ("17100",)
    assert len(esi.emitted("meter.doubted")) == 1


async def test_force_counts_a_jump_and_a_roll_over_to_zero(home):
    esi = await home.start_esi(suites=(1,), metering={"electricity": {"digits": 5}})
    jump(HOUR, esi)
    await feed(esi, [(0, 100), (60, 99_000)])
    await feed(esi, [(60, 99_000), (120, 0)], force=True)
    assert await consumption(esi, by="day") == ["99900"]


async def test_a_feeders_retry_does_not_bring_a_withdrawn_reading_back(home):
    esi = await home.start_esi(suites=(1,))
    jump(HOUR, esi)
    await feed(esi, [(0, 100), (60, 140)])
    await esi.call("meter.withdraw", delivered="140")
    await feed(esi, [(0, 100), (60, 140), (120, 101)])
    assert await consumption(esi, by="reading") == ["100", "101"]


async def test_a_fall_is_refused_with_the_command_that_withdraws_the_last_reading(home):
    esi = await home.start_esi(suites=(1,))
    await esi.call("meter.feed", delivered="12346")
    with pytest.raises(InputError, match="meter withdraw electricity --delivered 12346`"):
        await esi.call("meter.feed", delivered="1234.7")
    assert await shown(esi, "delivered", "held") == ("12346", [])


async def paying(home, **electricity):
    customer = await account(home, electricity={"contactor": True, **electricity})
    await home.esi.call("price.set", price="0.25")
    await customer.top_up(50)
    await customer("set", disconnect=True)
    return customer


@pytest.mark.parametrize("readings", [("1234.5", "12346", "1235.5"), ("96000", "0", "96001")])
async def test_one_wrong_fed_reading_is_not_billed(home, readings):
    customer = await paying(home, digits=5)
    for hours, delivered in enumerate(readings, 1):
        await customer.live_to(5 * hours * HOUR)
        await home.esi.call("meter.feed", delivered=delivered)
    assert await customer.amounts() == ["50", "-0.25"]
    assert customer.supply_changes == []


async def test_two_slips_in_a_row_cut_nothing_and_are_refunded(home):
    customer = await paying(home)
    for delivered in ("40", "410", "4200", "43", "44"):
        await asyncio.sleep(60)
        await home.esi.call("meter.feed", delivered=delivered)
    assert await customer.shows("credit") == "49"
    assert customer.supply_changes == []


async def test_one_spike_of_a_joined_meter_is_not_billed(home):
    customer = await paying(home, source=SECOND_MEMBER)
    meter = await foreign_meter(home, current_summation_delivered=12_000_000)
    await meter.says(current_summation_delivered=12_000_000 + (1 << 19))
    await asyncio.sleep(90)
    await meter.says(current_summation_delivered=12_001_000)
    assert await customer.amounts() == ["50", "-0.25"]
    assert customer.supply_changes == []


async def test_a_small_spike_of_a_joined_meter_is_refunded(home):
    customer = await paying(home, source=SECOND_MEMBER)
    meter = await foreign_meter(home, current_summation_delivered=12_000_000)
    for watt_hours in (32_768, 400, 1000):
        await meter.says(current_summation_delivered=12_000_000 + watt_hours)
    assert await customer.amounts("refund") == ["8.192"]
    assert await customer.shows("credit") == "49.75"
    assert await consumption(home.esi, by="day") == ["1"]


async def test_a_jump_that_is_reported_to_a_mirror_is_held(home):
    customer = await paying(home, source=SECOND_MEMBER)
    meter = await home.join(
        "meter",
        suites=(1,),
        network={"node_type": "sleepy", "poll_interval": "1m"},
        metering={"report_interval": "1m"},
    )
    await meter.call("meter.feed", delivered="100")
    await shows(home.esi, within=600, delivered="100", source="mirror")
    await meter.call("meter.feed", delivered="700", force=True)
    await shows(home.esi, within=600, delivered=None)
    display = await plain_device(home)
    assert await read(display, "current_summation_delivered", endpoint=16) == [None]
    await meter.call("meter.withdraw", delivered="700")
    await meter.call("meter.feed", delivered="101")
    await shows(home.esi, within=600, delivered="101")
    assert await customer.amounts() == ["50", "-0.25"]
