"""Withdrawing a reading, and charging a past span again."""

import asyncio
import random
from collections import Counter
from decimal import Decimal

import pytest

from sedaemon.clusters.metering import MeteringServer
from sedaemon.clusters.prepayment import PrepaymentServer
from sedaemon.errors import InputError
from tests.clusters.metering.support import DAY, HOUR, at, consumption, feed, shown, shows
from tests.clusters.prepayment.support import (
    BLOCKS,
    MIDNIGHT,
    SECOND_MEMBER,
    Customer,
    account,
    flat,
)
from tests.support.members import run

DAILY_BLOCKS = BLOCKS.replace("month, thresholds: [100]", "day, thresholds: [10]")
TWO_RATES = """name: Two
rates: [{name: Day, price: 0.3}, {name: Evening, price: 0.1}]
schedule: [{rate: Day}, {rate: Evening, times: 14:00-22:00}]
"""


async def paying(home, tariff=None, credit=50, **settings):
    """Its tariff is in force, and its register at 0, at one minute."""
    customer = await account(home, **settings)
    if tariff != "":
        await home.esi.call("price.import", text=tariff or flat("0.25"), name="tariff.yaml")
    await customer.top_up(credit)
    await customer("set", disconnect=True)
    await customer.step_to(60)
    await customer.use(0)
    return customer


async def give(customer, *readings):
    """Force each reading in, at so many hours."""
    for hours, delivered in readings:
        await customer.live_to(hours * HOUR)
        await feed(customer.member, [(hours * HOUR, delivered)], force=True)
        await asyncio.sleep(0.1)


async def withdraw(customer, delivered, **more):
    return await customer.member.call("meter.withdraw", delivered=str(delivered), **more)


async def attributes(customer, server, *names):
    values = await customer.member.cluster(server).attributes()
    return [values[name] for name in names]


async def test_a_withdrawal_refunds_and_restores_the_supply(home):
    customer = await paying(home)
    await give(customer, (1, 4), (2, 4000))
    before = await customer("ledger")
    assert await customer.shows("supply") == "off"
    assert (await withdraw(customer, 4000))["change"] == "-3996"
    *old, refund = await customer("ledger")
    assert (old, refund["kind"], refund["amount"]) == (before, "refund", "999")
    assert await customer.shows("credit", "supply") == ("49", "on")
    assert await shown(home.esi, "delivered") == ("4",)
    assert await attributes(
        customer, PrepaymentServer, "current_day_cost_consumption_delivered"
    ) == [100_000]


async def test_the_right_reading_is_charged_from_the_last_that_stands(home):
    customer = await paying(home, TWO_RATES)
    await give(customer, (1, 0), (3, 400))
    await withdraw(customer, 400)
    await give(customer, (3, 4))
    assert await customer.shows("credit") == "49.2"
    tiers = "current_tier1_summation_delivered", "current_tier2_summation_delivered"
    assert await attributes(customer, MeteringServer, *tiers) == [2000, 2000]


async def test_withdrawing_twice_changes_nothing(home):
    customer = await paying(home)
    await give(customer, (1, 4), (2, 40))
    assert (await withdraw(customer, 40))["withdrawn"]
    ledger = await customer("ledger")
    assert not (await withdraw(customer, 40))["withdrawn"]
    assert await customer("ledger") == ledger


async def test_withdrawing_twice_spares_an_earlier_reading_that_showed_the_same(home):
    customer = await paying(home)
    await customer.live_to(3 * HOUR)
    await feed(home.esi, [(HOUR, 4), (2 * HOUR, 8), (3 * HOUR, 4)])
    assert (await withdraw(customer, 4))["withdrawn"]
    assert not (await withdraw(customer, 4))["withdrawn"]
    assert await consumption(home.esi, by="reading", start=at(HOUR)) == ["4", "8"]


async def test_a_reading_that_was_never_given_cannot_be_withdrawn(home):
    customer = await paying(home)
    with pytest.raises(InputError, match="No stored delivered reading is 7"):
        await withdraw(customer, 7)


async def test_a_held_reading_can_be_withdrawn(home):
    customer = await paying(home)
    await home.esi.call("meter.feed", delivered="900")
    await withdraw(customer, 900)
    assert await shown(home.esi, "delivered", "held") == ("0", [])


async def test_a_wrong_first_reading_makes_the_next_the_first(home):
    customer = await paying(home)
    await give(customer, (1, 1234), (2, 1238))
    await withdraw(customer, 0)
    assert await customer.shows("credit", "supply") == ("49", "on")
    assert await consumption(home.esi, by="day") == ["4"]


async def test_a_reading_between_others_is_spread_over_their_prices(home):
    customer = await paying(home, TWO_RATES)
    await give(customer, (1, 0), (2, 9), (3, 10))
    await withdraw(customer, 9)
    # 5 kWh at 0.3, and 5 at 0.1.
    assert await customer.shows("credit") == "48"
    assert await consumption(home.esi, by="reading", start=at(HOUR)) == ["0", "10"]


async def test_later_entries_return_to_their_blocks(home):
    customer = await paying(home, BLOCKS)
    await give(customer, (1, 10), (2, 900))
    await home.esi.call("meter.feed", delivered="12", new_meter=True)
    await give(customer, (3, 32))
    await withdraw(customer, 900)
    # All 32 kWh lie in the first block, at 0.40.
    assert await customer.shows("credit") == "37.2"
    assert (await home.esi.call("price.current"))["price"] == "0.4"
    blocks = (f"current_no_tier_block{n}_summation_delivered" for n in (1, 2))
    assert await attributes(customer, MeteringServer, *blocks) == [32_000, 0]


async def test_a_reading_across_the_end_of_a_block_period_is_withdrawn_from_both(home):
    customer = await paying(home, DAILY_BLOCKS)
    await give(customer, (11, 9), (13, 409))
    await withdraw(customer, 409)
    await give(customer, (13, 13))
    # The first day has 10 kWh at 0.40 and 1 at 0.10, and the second 2 at 0.40.
    assert await customer.shows("credit") == "45.1"
    assert (await customer("recharge", start=at(0)))["entries"] == 0


async def test_a_withdrawal_leaves_the_block_period_before_it_alone(home):
    customer = await paying(home, DAILY_BLOCKS)
    await give(customer, (11, 10), (12, 11), (13, 411))
    await withdraw(customer, 411)
    assert await customer.amounts("refund") == ["4", "39"]


async def test_a_rise_that_is_taken_back_restores_the_supply(home):
    customer = await paying(home, credit=5)
    for delivered in (40, 2, 2):
        await asyncio.sleep(60)
        await home.esi.call("meter.feed", delivered=str(delivered))
    assert await customer.amounts() == ["5", "-10", "10", "-0.5"]
    assert (customer.supply_changes[0], await customer.shows("supply")) == ("off", "on")


async def test_a_joined_meter_that_a_mistake_cut_is_switched_on(home):
    customer = await account(home, electricity={"contactor": True, "source": SECOND_MEMBER})
    await home.esi.call("price.set", price="0.25")
    await customer.top_up(5)
    await customer("set", disconnect=True)
    meter = await home.join("meter", suites=(1,), metering={"electricity": {"contactor": True}})
    await meter.call("meter.feed", delivered="100")
    await shows(home.esi, delivered="100")
    await meter.call("meter.feed", delivered="140")
    await shows(meter, supply="off")
    await withdraw(customer, 140)
    await shows(meter, supply="on")


async def test_a_supply_that_the_operator_cut_stays_off(home):
    customer = await paying(home)
    await give(customer, (1, 4000))
    await home.esi.call("meter.supply", status="off")
    await withdraw(customer, 4000)
    assert await customer.shows("supply") == "off"


async def test_gas_is_refunded_as_energy_and_only_armed(home):
    metering = {"gas": {"contactor": True}}
    esi = await home.start_esi(
        suites=(1,), commodities="gas", prepayment={"accounts": "gas"}, metering=metering
    )
    customer = Customer(esi)
    await esi.call("price.set", price="0.06")
    await esi.call("price.calorific_value", value="39.7")
    await esi.call("price.conversion_factor", value="1.02264")
    await customer.top_up(10)
    await customer("set", disconnect=True)
    await give(customer, (1, 5), (2, 705))
    await withdraw(customer, 705)
    assert await customer.shows("credit", "supply") == ("10", "armed")


async def test_emergency_credit_that_the_mistake_spent_is_given_back(home):
    customer = await paying(home, credit=1)
    await customer("set", emergency_limit=5, emergency_threshold=2)
    await customer("emergency")
    await give(customer, (1, 8), (2, 800))
    await withdraw(customer, 800)
    assert await customer.shows("credit", "emergency_credit", "supply") == ("-1", "4", "on")


async def test_a_debt_takes_no_share_of_a_refund(home):
    customer = await paying(home)
    await customer("debt", number=1, amount=100, share=50)
    await give(customer, (1, 4000))
    await customer.top_up(10)
    await withdraw(customer, 4000)
    assert await customer.shows("credit", "debt") == ("55", "95")


async def test_consumption_that_waits_for_a_price_is_withdrawn_too(home):
    customer = await paying(home, "")
    await give(customer, (1, 4), (2, 4000))
    await withdraw(customer, 4000)
    assert [each["amount"] for each in await customer.shows("unpriced")] == ["4"]


async def test_a_reading_is_refunded_out_of_a_joined_entry(home):
    customer = await paying(home, TWO_RATES, credit=500, keep_entries="1d")
    await give(customer, (1, 2), (2, 4), (3, 5), (4, 905))
    await customer.live_to(2 * DAY)
    assert len(await customer.amounts("consumption")) == 1
    await withdraw(customer, 905)
    # 4 kWh at 0.3, and 1 at 0.1.
    assert await customer.shows("credit") == "498.7"


async def test_a_reading_that_was_thinned_away_is_undone_by_withdrawing_the_next(home):
    customer = await paying(home, credit=500)
    await customer.live_to(2 * HOUR)
    await feed(home.esi, [(HOUR, 10), (HOUR + 60, 900)], force=True)
    await feed(home.esi, [(HOUR + 120, 11)], new_meter=True)
    await feed(home.esi, [(HOUR + 180, 12)])
    for day in (9, 10):
        await customer.step_to(day * DAY)
        await feed(home.esi, [(day * DAY, 12)])
    assert "900" not in await consumption(home.esi, by="reading", start=at(0))
    await withdraw(customer, 11)
    assert await customer.shows("credit") == "497"


async def test_nothing_is_refunded_for_a_time_that_was_not_charged(home):
    customer = await paying(home)
    await customer("set", mode="off")
    await give(customer, (1, 0), (2, 4000))
    await withdraw(customer, 4000)
    assert await customer.amounts() == ["50"]


@pytest.mark.parametrize("seed", range(2))
async def test_any_mistakes_that_are_undone_leave_the_true_cost(home, seed):
    """Readings are too high now and then. Each is withdrawn, or taken back by the next two."""
    dice = random.Random(seed)
    customer = await paying(home, DAILY_BLOCKS, credit=1000, keep_entries="1d")
    register, used = Decimal(0), Counter()
    for hour in range(1, 61):
        await customer.live_to(hour * HOUR)
        rise = Decimal(dice.randrange(1500)) / 1000
        readings = [register + rise]
        if dice.random() < 0.2:
            wrong = register + dice.choice([20, 45, 700])
            await home.esi.call("meter.feed", delivered=str(wrong), force=wrong > register + 50)
            # Two readings at midnight would put the rise between them into the next day.
            if wrong > register + 50 or hour % 24 == 12 or dice.random() < 0.5:
                await withdraw(customer, wrong)
            else:
                readings.insert(0, register + rise - Decimal("0.001"))
        for reading in readings:
            await home.esi.call("meter.feed", delivered=str(reading))
        register += rise
        used[(hour + 11) // 24] += rise
    cost = sum(Decimal("0.4") * day - Decimal("0.3") * max(day - 10, 0) for day in used.values())
    assert Decimal(await customer.shows("credit")) == 1000 - cost
    assert list(map(Decimal, await consumption(home.esi, by="day"))) == list(used.values())
    assert (await customer("recharge", start=at(0)))["entries"] == 0


async def correct(customer, *prices):
    """Give each hour from the first its price."""
    rows = (f"{at(n * HOUR)},{at((n + 1) * HOUR)},{price}" for n, price in enumerate(prices, 1))
    text = "start,end,GBP/kWh\n" + "\n".join(rows)
    await customer.member.call("price.import", text=text, name="prices.csv")


async def test_charging_again_refunds_and_restores_the_supply(home):
    customer = await paying(home, credit=5)
    await correct(customer, "0.95", "0.95")
    await give(customer, (1, 0), (2, 4), (3, 6))
    before = await customer("ledger")
    assert await customer.shows("supply") == "off"
    await correct(customer, "0.15", "0.15")
    done = await customer("recharge", start=at(0))
    assert (done["entries"], done["change"]) == (2, "4.8")
    assert (await customer("ledger"))[:3] == before
    assert await customer.amounts() == ["5", "-3.8", "-1.9", "5.7", "-0.9"]
    assert await customer.shows("supply") == "on"
    assert await attributes(
        customer, PrepaymentServer, "current_day_cost_consumption_delivered"
    ) == [90_000]


async def test_charging_again_twice_changes_nothing(home):
    customer = await paying(home, keep_entries="1d")
    await give(customer, (1, 1), (2, 5), (3, 6), (4, 8))
    await correct(customer, "0.1", "0.2")
    await customer("recharge", start=at(0))
    assert (await customer("recharge", start=at(0)))["entries"] == 0
    # Nor once the old entries have been joined.
    await customer.live_to(2 * DAY)
    assert (await customer("recharge", start=at(0)))["entries"] == 0
    # 3 kWh at 0.25, 4 at 0.1 and 1 at 0.2.
    assert await customer.shows("credit") == "48.65"


async def test_the_command_says_what_it_has_changed(home):
    customer = await paying(home)
    await give(customer, (1, 0), (2, 4))
    assert "Nothing has changed" in await run(home.esi, "prepay recharge --from -2h")
    await correct(customer, "0.1")
    assert "the balance by 0.6 GBP" in await run(home.esi, "prepay recharge --from -2h")
    assert "after the end" in await run(home.esi, "prepay recharge --from +1h", status=2)


async def test_only_the_span_is_charged_again(home):
    customer = await paying(home)
    await give(customer, (1, 0), (2, 4), (3, 8))
    await correct(customer, "0.1", "0.1")
    assert (await customer("recharge", start=at(2 * HOUR)))["change"] == "0.6"


async def test_a_joined_entry_is_priced_by_when_it_was_used(home):
    customer = await paying(home, keep_entries="1d")
    await give(customer, (1, 0), (2, 9), (3, 10))
    await customer.live_to(2 * DAY)
    await correct(customer, "0.1", "0.5")
    await customer("recharge", start=at(0))
    assert await customer.shows("credit") == "48.6"


async def test_an_entry_whose_price_is_gone_is_left_and_counted(home):
    customer = await paying(home, "")
    await correct(customer, "0.2")
    await give(customer, (1, 0), (2, 4))
    await home.esi.call("price.clear", start=at(0))
    done = await customer("recharge", start=at(0))
    assert (done["entries"], done["unpriced"], done["account"]["credit"]) == (0, 1, "49.2")


async def test_a_corrected_tariff_is_charged_again_with_its_standing_charge(home):
    customer = await paying(home, flat("24.5", standing_charge="45"))
    await give(customer, (1, 4))
    await customer.live_to(MIDNIGHT + 60)
    right = flat("0.245", standing_charge="0.45")
    await home.esi.call("price.import", text=right, name="tariff.yaml", correct=at(HOUR))
    await customer("recharge", start=at(0))
    assert (await customer("recharge", start=at(0)))["entries"] == 0
    assert await customer.shows("credit", "doubts") == ("48.57", [])


async def test_charging_again_ends_the_doubt_about_a_corrected_price(home):
    customer = await paying(home, "")
    await home.esi.call("price.set", price="24.5")
    await give(customer, (1, 4))
    await home.esi.call("price.set", price="0.245", start=at(0))
    assert await customer.shows("credit", "doubts") == ("-48", ["implausible_price"])
    await customer("recharge", start="12:00")
    assert await customer.shows("credit", "doubts") == ("49.02", [])
    assert customer.supply_changes == []


async def test_a_price_that_was_only_cleared_stays_in_doubt(home):
    customer = await paying(home, "")
    await home.esi.call("price.set", price="24.5")
    await give(customer, (1, 4))
    await home.esi.call("price.clear", start=at(0))
    await customer("recharge", start=at(0))
    assert await customer.shows("supply", "doubts") == ("on", ["implausible_price"])


async def test_the_held_reading_becomes_the_first_when_a_wrong_first_is_withdrawn(home):
    customer = await paying(home)
    await customer.live_to(HOUR)
    await feed(home.esi, [(HOUR, 1235)])
    await withdraw(customer, 0)
    assert await shown(home.esi, "delivered", "held") == ("1235", [])
    await give(customer, (2, 1239))
    assert await customer.shows("credit") == "49"


@pytest.mark.parametrize(("held", "register", "credit"), [(4, "4", "49"), (400, None, "50")])
async def test_a_held_reading_is_judged_again_without_the_withdrawn_one(
    home, held, register, credit
):
    customer = await paying(home)
    await customer.live_to(HOUR)
    await feed(home.esi, [(1800, 40), (HOUR, held)])
    meter = (await withdraw(customer, 40))["meter"]
    assert (meter["delivered"], bool(meter["held"])) == (register, register is None)
    assert await customer.shows("credit") == credit


async def test_a_time_of_day_in_the_ledger_is_the_last_one(home):
    customer = await paying(home)
    await give(customer, (1, 4), (3, 12))
    assert [each["amount"] for each in await customer("ledger", start="12:30")] == ["-1", "-2"]
    assert len(await customer("ledger", start="12:30", end="14:00")) == 1
