"""An implausible price is accepted, but cuts nothing until it is confirmed."""

import asyncio

import pytest

from sedaemon.errors import InputError
from sedaemon.zcl.price import (
    GetCurrentPrice,
    GetTariffInformation,
    PublishPrice,
    PublishTariffInformation,
    TariffType,
)
from tests.clusters.metering.support import at
from tests.clusters.prepayment.support import MIDNIGHT, Customer, account, flat
from tests.clusters.price.support import listed, order, price_of

HOUR = 3600
SHEET = f"start,end,price (GBP/kWh)\n{at(0)},{at(HOUR)},24.5\n{at(HOUR)},{at(2 * HOUR)},24.5\n"
SLIPS = {
    "set": ("price.set", {"price": "24.5"}),
    "tariff": ("price.import", {"text": flat("24.5"), "name": "t.yaml"}),
    "sheet": ("price.import", {"text": SHEET}),
    "peak": ("price.peak", {"price": "24.5", "start": at(0), "duration": "1h"}),
}
each_slip = pytest.mark.parametrize(("operation", "arguments"), SLIPS.values(), ids=SLIPS)


@pytest.fixture
async def customer(home):
    """Has 10 GBP of credit, at 0.245 a kWh."""
    customer = await account(home)
    await customer.tariff("0.245")
    await customer("adjust", amount=10)
    await customer("set", disconnect=True)
    return customer


async def use_a_unit(customer):
    await asyncio.sleep(1)
    await customer.use(0)
    await asyncio.sleep(60)
    await customer.use(1)
    await asyncio.sleep(1)


@each_slip
async def test_a_slip_is_charged_but_cuts_only_once_confirmed(home, customer, operation, arguments):
    assert "24.5 GBP per kWh is a lot" in (await home.esi.call(operation, **arguments))["doubts"][0]
    await use_a_unit(customer)
    shown = await customer.shows("credit", "supply", "doubts")
    assert shown == ("-14.5", "on", ["implausible_price"])
    await order(home, "price.confirm")
    assert await customer.shows("supply", "doubts") == ("off", [])


@each_slip
async def test_asking_first_changes_nothing(home, customer, operation, arguments):
    assert (await home.esi.call(operation, ask_first=True, **arguments))["doubts"]
    assert await price_of(home.esi) == "0.245"
    assert await home.esi.call("price.doubts") == home.esi.emitted("price.doubted") == []


@each_slip
async def test_giving_the_order_again_can_confirm_it(home, customer, operation, arguments):
    await home.esi.call(operation, **arguments)
    await use_a_unit(customer)
    await order(home, operation, confirm=True, **arguments)
    assert await home.esi.call("price.doubts") == []
    assert await customer.shows("supply") == "off"


async def test_a_confirmed_file_is_not_doubted_again(home, customer):
    await home.esi.call("price.import", text=SHEET, confirm=True)
    again = await home.esi.call("price.import", text=SHEET)
    assert (again["added"], again["doubts"]) == (0, [])


async def test_a_standing_charge_in_pence_cuts_nothing(customer):
    await customer.tariff("0.245", standing_charge="47.85")
    await customer.live_to(MIDNIGHT + 60)
    await customer.tariff("0.245", standing_charge="0.4785")
    assert await customer.shows("credit", "supply") == ("-37.85", "on")


async def test_a_doubt_survives_a_restart_and_shows_in_status(home, customer):
    await home.esi.call("price.set", price="24.5")
    await home.esi.restart()
    await use_a_unit(customer)
    assert await customer.shows("supply") == "on"
    notes = (await home.esi.call("status"))["notes"]
    assert any("The electricity price is in doubt: 24.5 GBP" in note for note in notes)


async def test_a_doubt_lasts_until_its_charges_are_made_again(home, customer):
    await home.esi.call("price.set", price="24.5")
    await use_a_unit(customer)
    await order(home, "price.set", price="0.245")
    await customer("recharge", start=at(0))
    assert await customer.shows("doubts") == ["implausible_price"]
    await order(home, "price.correct", price="0.245", start=at(0), end="now")
    assert await customer.shows("supply", "doubts") == ("on", ["implausible_price"])
    await customer("recharge", start=at(0))
    assert await home.esi.call("price.doubts") == []
    assert await customer.shows("credit", "doubts") == ("9.755", [])
    assert customer.supply_changes == []


async def test_a_slip_that_was_replaced_before_it_cost_anything_holds_up_no_cut(home, customer):
    await order(home, "price.set", price="24.5")
    await order(home, "price.set", price="0.5")
    await customer("adjust", amount="-9.6")
    await use_a_unit(customer)
    assert await customer.shows("supply", "doubts") == ("off", [])
    assert not any("in doubt" in note for note in (await home.esi.call("status"))["notes"])


async def test_a_slip_that_has_not_begun_holds_up_no_cut(home, customer):
    await home.esi.call("price.set", price="24.5", start="+1d")
    await customer("adjust", amount="-10")
    assert await customer.shows("supply") == "off"


async def test_of_several_doubts_one_must_be_named(home, customer):
    await home.esi.call("price.set", price="24.5", duration="1h")
    await home.esi.call("price.set", price="30", start="+2h")
    with pytest.raises(InputError, match="2 doubts are open"):
        await home.esi.call("price.confirm")
    first, second = await home.esi.call("price.doubts")
    await home.esi.call("price.confirm", id=first["id"])
    assert await home.esi.call("price.doubts") == [second]


@pytest.mark.parametrize("slip", ["set", "tariff"])
async def test_a_meter_with_an_account_is_told_a_slip_only_once_confirmed(home, slip):
    await home.start_esi(suites=(1,))
    await home.esi.call("price.import", text=flat("0.245"), name="t.yaml")
    meter = await home.join("meter", suites=(1,), prepayment={"accounts": "electricity"})
    display = await home.join("display", suites=(1,))
    operation, arguments = SLIPS[slip]
    await order(home, operation, **arguments)
    await meter.request(GetCurrentPrice())
    await meter.request(GetTariffInformation(0, None, 0, TariffType.DELIVERED))
    await use_a_unit(Customer(meter))
    assert await price_of(display) == "24.5"
    assert {each.price for each in meter.received(PublishPrice)} == {245}
    assert len({each.issuer_tariff_id for each in meter.received(PublishTariffInformation)}) == 1
    assert await Customer(meter).shows("balance") == "-0.245"
    await order(home, "price.confirm")
    assert await price_of(meter) == "24.5"


async def test_a_correction_changes_its_own_span_alone(home):
    esi = await home.start_esi()
    await esi.call("price.set", price="0.3", start="-4h")
    await esi.call("price.correct", price="0.2", start="09:00", end="10:00")
    assert await listed(esi) == [
        ("08:00", "09:00", "0.3"),
        ("09:00", "10:00", "0.2"),
        ("10:00", None, "0.3"),
    ]


async def test_a_correcting_file_leaves_the_price_in_force_alone(home):
    esi = await home.start_esi()
    await esi.call("price.set", price="0.3", start="-4h")
    sheet = f"start,end,price (GBP/kWh)\n{at(-2 * HOUR)},{at(-HOUR)},0.2"
    await esi.call("price.import", text=sheet, correct="now")
    assert [price for _, _, price in await listed(esi)] == ["0.3", "0.2", "0.3"]


async def test_what_a_correction_leaves_of_a_slip_stays_in_doubt(home):
    esi = await home.start_esi()
    await esi.call("price.set", price="24.5", start="-4h")
    await esi.call("price.correct", price="0.245", start="08:00", end="10:00")
    [doubt] = await esi.call("price.doubts")
    assert (doubt["start"], doubt["end"]) == ("2026-03-10T10:00:00Z", None)


async def test_a_critical_peak_is_corrected_whole(home):
    esi = await home.start_esi()
    await esi.call("price.peak", price="150", start="-1h", duration="2h")
    await esi.call("price.correct", price="1.5", start="11:00", end="now")
    assert await listed(esi, start="-2h") == [("11:00", "13:00", "1.5")]
    assert await esi.call("price.doubts") == []


async def test_a_past_tariff_is_corrected_and_its_successor_stays(home, display):
    await order(home, "price.import", text=flat("24.5"), name="t.yaml")
    await asyncio.sleep(600)
    await order(home, "price.import", text=flat("0.3"), name="t.yaml")
    await order(home, "price.import", text=flat("0.245"), name="t.yaml", correct="12:05")
    rows = await listed(home.esi, start=at(300), end="13:00")
    assert [price for _, _, price in rows] == ["0.245", "0.3"]
    assert await home.esi.call("price.doubts") == []
    assert [each["rates"][0]["prices"] for each in await display.call("price.tariffs")] == [["0.3"]]


@pytest.mark.parametrize(
    ("operation", "arguments", "cause"),
    [
        ("price.correct", {"price": "0.2", "start": "-1h", "end": "+1h"}, "not over"),
        ("price.correct", {"price": "0.2", "start": "-1h", "end": "-2h"}, "end after it starts"),
        ("price.import", {"text": flat("0.2"), "correct": "-1h"}, "none to correct"),
        ("price.confirm", {"id": 7}, "No open doubt"),
    ],
)
async def test_a_bad_correction_names_its_cause(home, operation, arguments, cause):
    with pytest.raises(InputError, match=cause):
        await (await home.start_esi()).call(operation, **arguments)
