"""Each stretch of consumption is charged once, at the true price."""

import asyncio
import contextlib
import csv
import random
from datetime import datetime, timedelta
from decimal import Decimal
from fractions import Fraction
from functools import partial
from itertools import accumulate

import pytest

from sedaemon.clock import to_zigbee
from sedaemon.clusters.metering import MeteringServer
from sedaemon.clusters.metering.feed import ReadingFeed
from sedaemon.clusters.prepayment import PrepaymentServer
from sedaemon.errors import InputError, SedaemonError
from tests.clusters.metering.support import DAY, HOUR, T0, at
from tests.clusters.prepayment.support import MIDNIGHT, Customer, account
from tests.support.outside import shared_file


def half_hours(*prices, first=0):
    rows = (
        f"{at(first + 1800 * n)},{at(first + 1800 * (n + 1))},{p}" for n, p in enumerate(prices)
    )
    return {"text": "start,end,GBP/kWh\n" + "\n".join(rows), "name": "prices.csv"}


@pytest.mark.slow
async def test_a_month_of_agile_costs_what_the_file_says(home):
    path = shared_file("tariffs/octopus-agile-2020.csv")
    rows = [
        row for row in csv.reader(path.read_text().splitlines()) if row[0].startswith("2020-05")
    ]
    dice = random.Random(5)
    watt_hours = [dice.randrange(2000) for _ in rows]
    cost = sum(
        Fraction(row[4]) / 100 * used / 1000 for row, used in zip(rows, watt_hours, strict=True)
    )
    assert len(rows) == 31 * 48
    assert min(Fraction(row[4]) for row in rows) < 0

    start = datetime.fromisoformat(rows[0][0])
    home.clock.set(start)
    esi = await home.start_esi(suites=(1,), prepayment={"accounts": "electricity"})
    text = "\n".join(map(",".join, rows))
    await esi.call("price.import", text=text, name=path.name, options={"unit": "p/kWh"})
    meter = esi.cluster(MeteringServer)

    registers = list(accumulate(watt_hours, initial=0))

    def feed_day(work, day):
        for slot in range(48 * day, 48 * day + 49):
            register = {"delivered": Decimal(registers[slot]) / 1000}
            meter.feed(work, ReadingFeed(to_zigbee(start) + 1800 * slot, register))

    for day in range(31):
        esi.node.clock.set(start + timedelta(days=day + 1))
        await meter.transaction(partial(feed_day, day=day))
    assert Fraction(await Customer(esi).shows("credit")) == -cost
    attributes = await esi.cluster(PrepaymentServer).attributes()
    assert attributes["credit_remaining"] == -cost * 10_000 // 1
    # The month is local, so May lacks the file's last hour.
    may = cost - sum(Fraction(rows[n][4]) * watt_hours[n] / 100_000 for n in (-1, -2))
    assert attributes["previous_month_cost_consumption_delivered"] == round(may * 10**5)


async def test_late_readings_and_late_prices(home):
    customer = await account(home)
    esi = home.esi
    await esi.call("price.import", **half_hours("0.10", "-0.05", "0.30"))
    await customer("adjust", amount=1)
    await customer("set", disconnect=True)
    await customer.live_to(4 * HOUR)
    await customer.use(0, 1800)
    # A reading that is hours late, across a negative price, a positive one, and none at all.
    await customer.use(40, 1800 * 5)
    await customer.use(0, 1800 * 5)
    assert await customer.amounts("consumption") == ["0.5", "-3"]
    assert await customer.shows("status", "supply", "doubts") == (
        ["low_credit", "credit_exhausted"],
        "on",
        ["prices"],
    )
    [waiting] = await customer.shows("unpriced")
    assert (waiting["start"], waiting["end"], waiting["amount"]) == (at(5400), at(9000), "20")
    assert [event.data["doubt"] for event in esi.emitted("prepay.doubt")] == ["prices"]

    # A price in another currency is no price. Then half of it comes, and is a credit.
    await esi.restart()
    foreign = half_hours("9", first=7200)
    await esi.call("price.import", **foreign | {"text": foreign["text"].replace("GBP", "EUR")})
    await esi.call("price.import", **half_hours("-0.2", first=5400))
    await asyncio.sleep(1)
    assert await customer.shows("credit", "doubts") == ("0.5", ["prices"])
    # What has been charged is not charged again when its price is revised.
    await esi.call("price.import", **half_hours("0.7", "0.7", "0.7", "0.7"))
    await asyncio.sleep(1)
    assert customer.supply_changes == []
    assert (await customer("settle", price="0.06"))["supply"] == "off"
    assert await customer.amounts("consumption") == ["0.5", "-3", "2", "-0.6"]
    with pytest.raises(InputError, match="No consumption is waiting"):
        await customer("settle", price="0.06")


async def test_what_waits_for_a_price_is_joined_across_idle_readings(home):
    customer = await account(home)
    await customer.step_to(900)
    for minute in range(1, 11):
        await customer.use(minute % 2, 60 * minute)
    rows = await home.esi.node.store.rows("SELECT amount FROM prepay_unpriced")
    assert [row[0] for row in rows] == ["5"]


async def test_no_cut_in_the_middle_of_a_reading(home):
    customer = await account(home)
    await home.esi.call("price.import", **half_hours("1", "1", "-1"))
    await customer("adjust", amount=1)
    await customer("set", disconnect=True)
    await customer.live_to(5400)
    await customer.use(0, 1800)
    await customer.use(10, 5400)
    assert await customer.amounts("consumption") == ["-5", "5"]
    assert customer.supply_changes == []


async def test_blocks_export_and_a_change_of_currency(home):
    customer = await account(home, pay_export=True)
    esi = home.esi
    blocks = "name: B\nrates: [{name: A, prices: [0.1, 0.3]}]\n"
    blocks += "blocks: {period: month, thresholds: [5]}"
    await esi.call("price.import", text=blocks, name="t.yaml")
    await esi.call("price.set", price="0.04", direction="received")
    await customer.live_to(60)
    await customer.use(0)
    await customer.use(7)
    for register in ("100", "110"):
        await esi.call("meter.feed", received=register)
    assert await customer.amounts() == ["-0.5", "-0.6", "0.4"]

    code = await customer.code(10)
    await customer("set", emergency_limit=5)
    await customer("debt", number=1, amount=8)
    await customer("adjust", amount=1, at="+30m")
    await esi.call("price.currency", currency="EUR", factor="1.25", start="+10m")
    await customer.live_to(HOUR)
    assert await customer.shows("unit", "credit", "debt", "emergency_credit") == (
        "EUR",
        "0.375",
        "10",
        "6.25",
    )
    await customer.use(1)
    await customer("top_up", code=code)
    assert (await customer.amounts())[3:] == ["-0.175", "1.25", "-0.375", "12.5"]


async def test_only_what_is_used_while_charging_is_charged(home):
    esi = await home.start_esi(suites=(1,), metering={"electricity": {"contactor": True}})
    customer = Customer(esi)
    await customer.tariff(1, standing_charge="0.5")
    await customer.live_to(100)
    await customer.use(0, 100)
    with pytest.raises(InputError, match=r"prepayment\.accounts"):
        await customer("status")

    # Readings around the opening, and around a time in the mode `off`, are shared by time.
    await customer.live_to(3100)
    await esi.restart(prepayment={"accounts": "electricity"})
    opened = to_zigbee(datetime.fromisoformat(await customer.shows("updated_at"))) - T0
    await customer("set", mode="off", at=at(5000))
    await customer("set", mode="credit", at=at(DAY))
    await customer.live_to(DAY + 100)
    await customer.use(DAY, DAY + 100)
    assert await customer.amounts() == [str(opened - 5000), "-100"]
    assert await customer.shows("status") == ["credit_ok"]

    # An account that is taken out of the configuration lets go of the supply.
    await customer("set", mode="prepayment", disconnect=True)
    await esi.restart(prepayment={})
    await customer.step_to(3 * DAY)
    await customer.use(5)
    assert customer.supply_changes == ["off", "armed"]
    with pytest.raises(InputError, match="kept_in must stay money"):
        await esi.restart(prepayment={"accounts": "electricity", "kept_in": "units"})
    await esi.start(prepayment={"accounts": "electricity"})
    assert len(await customer.amounts()) == 2


@pytest.mark.parametrize("seed", range(3))
async def test_the_balance_is_the_sum_of_the_ledger(home, seed):
    """Whatever happens, in any order. The ledger is rolled up meanwhile."""
    dice, price, daily = random.Random(seed), Fraction("0.2345671"), Fraction("0.4161")
    customer = await account(home, keep_entries="1d")
    await customer.tariff("0.2345671", standing_charge="0.4161")
    await customer("debt", number=1, amount=40, instalment="0.0333", every="hour")
    await customer("debt", number=2, amount=30, share="33.33")
    await customer("set", emergency_limit=5, emergency_threshold=2, disconnect=True, debt_cap=9)
    now, paid_in, entries = 60, Fraction(0), 0
    await customer.step_to(now)
    for _ in range(50):
        action = dice.choice(["use"] * 5 + ["wait", "wait", "top_up", "adjust", "loan", "restart"])
        amount = Decimal(dice.randrange(1, 2000)).scaleb(-2)
        if action == "use":
            await customer.use(amount / 10)
        elif action == "wait":
            await customer.step_to(now := now + dice.randrange(600, DAY))
        elif action == "top_up":
            await customer.top_up(str(amount))
            paid_in += Fraction(amount)
        elif action == "adjust":
            await customer("adjust", amount=str(-amount / 8))
            paid_in -= Fraction(amount) / 8
        elif action == "loan":
            with contextlib.suppress(SedaemonError):
                await customer("emergency")
        else:
            await home.esi.restart()

        balance, debt = map(Fraction, await customer.shows("balance", "debt"))
        ledger, running = await customer("ledger", limit=20_000), Fraction(0)
        for entry in ledger:
            running += Fraction(entry["amount"])
            assert running == Fraction(entry["balance"])
        days = (home.esi.node.clock.zigbee_now() - T0 + DAY - MIDNIGHT) // DAY
        charged = Fraction(customer.register) * price + days * daily
        assert balance == running == paid_in - charged - (70 - debt)
        entries = len(ledger)
    told = home.esi.emitted("prepay.entry")
    assert sum(Fraction(event.data["amount"]) for event in told) == balance
    assert entries < len(told)


async def test_a_day_of_old_entries_becomes_one(home):
    customer = await account(home, keep_entries="1d")
    await customer.tariff("0.1")
    for hour in range(1, 7):
        await customer.step_to(hour * HOUR)
        await customer.use(hour - 1)
    for hour in range(24, 39, 2):
        await customer.step_to(hour * HOUR)
    [entry] = await customer("ledger")
    assert [entry[key] for key in ("amount", "quantity", "price")] == ["-1.5", "15", "0.1"]
    assert (entry["start"], entry["end"]) == (at(HOUR), at(6 * HOUR))


async def test_old_entries_are_brought_forward(home):
    customer = await account(home, longest_outage="400d", keep_ledger="400d")
    for amount in (3, 4):
        await customer.top_up(amount)
    await customer.step_to(300 * DAY)
    await customer.top_up(5)
    await customer.step_to(500 * DAY)
    ledger = [(e["kind"], e["amount"], e["balance"]) for e in await customer("ledger")]
    assert ledger == [("brought_forward", "7", "7"), ("top_up", "5", "12")]
    assert len(await customer("codes")) == 1
