"""Critical peaks, bills, payments and values: SE 1.2a D.4.2.4.3, .4, .8 and .10 to .14."""

import asyncio

import pytest

from sedaemon.errors import InputError, SedaemonError
from sedaemon.zcl import foundation
from sedaemon.zcl import price as wire
from sedaemon.zcl.foundation import DataType, Status
from sedaemon.zcl.price import (
    CPPAuth,
    CPPEventResponse,
    GetBillingPeriod,
    GetCalorificValue,
    GetCO2Value,
    GetConsolidatedBill,
    GetConversionFactor,
    GetCreditPayment,
    GetCurrencyConversion,
    PublishCPPEvent,
    TariffType,
)
from tests.clusters.price.support import SETTLE, at, flat, jump, order, price_of, push


async def details(member, kind, name):
    return [n["details"][name] for n in await member.call("price.notices") if n["kind"] == kind]


@pytest.mark.slow
async def test_a_critical_peak_applies_once_accepted_and_every_display_hears(home, display):
    other = await home.join("display")
    await order(home, "price.import", text=flat("0.2"))
    event = await order(home, "price.peak", price="1.5", start="17:00", duration="2h", ask=True)
    assert "1.5" not in [row["price"] for row in await other.call("price.list")]
    with pytest.raises(InputError, match="overlaps critical peak"):
        await order(home, "price.peak", price="2", start="18:00", duration="2h")

    for accept in (False, True):
        await display.call("price.answer_peak", accept=accept, id=event["id"])
        await asyncio.sleep(SETTLE)
    heard = other.received(PublishCPPEvent)
    assert [each.cpp_auth for each in heard] == [0, 2, 1]
    assert {(e.issuer_event_id, e.start_time, e.duration_in_minutes) for e in heard} == {
        (event["id"], at("17:00"), 120)
    }
    assert await display.read(wire.CLUSTER, "cpp1_price") == {"cpp1_price": 150}
    assert await display.request(CPPEventResponse(1, CPPAuth.ACCEPTED)) is Status.NOT_FOUND
    assert (
        await display.request(CPPEventResponse(event["id"], CPPAuth.FORCED)) is Status.INVALID_FIELD
    )

    await jump(home, "17:00")
    assert await price_of(other) == "1.5"
    with pytest.raises(SedaemonError, match="NOT_AUTHORIZED"):
        await display.call("price.answer_peak", accept=False, id=event["id"])
    await order(home, "price.cancel", id=event["id"])
    assert other.received(PublishCPPEvent)[-1].start_time == 0xFFFFFFFF
    assert (await price_of(other), await details(other, "critical_peak", "state")) == ("0.2", [])

    forced = await order(home, "price.peak", price="3", start="17:00", duration="30m", level=2)
    assert (await price_of(other), await details(other, "critical_peak", "state")) == (
        "3",
        ["forced"],
    )
    refusal = await display.request(CPPEventResponse(forced["id"], CPPAuth.REJECTED))
    assert refusal is Status.NOT_AUTHORIZED
    await asyncio.sleep(1800)
    assert await price_of(other) == "0.2"


async def test_values_start_with_the_active_one_and_ascend(home, display):
    for request in (GetCalorificValue, GetConversionFactor, GetCO2Value, GetBillingPeriod):
        assert await display.request(request(0, None, 0)) is Status.NOT_FOUND
    later = await order(home, "price.calorific_value", value="39.6", start="2026-04-01T00:00Z")
    await order(home, "price.calorific_value", value="39.25")
    await order(home, "price.conversion_factor", value="1.02264")

    async def asked(*fields):
        found = await display.request_all(GetCalorificValue(*fields))
        return [(each.calorific_value, each.trailing_digits) for each in found]

    assert await asked(at("13:00"), None, 0) == [(3925, 2), (396, 1)]
    assert await asked(at("13:00"), None, 1) == await asked(0, later["id"] + 1, 0) == [(3925, 2)]
    assert await asked(at("2026-05-01T00:00"), None, 0) == [(396, 1)]
    assert await details(display, "calorific_value", "value") == ["39.25", "39.6"]
    factor = await display.request(GetConversionFactor(0, None, 0))
    assert (factor.conversion_factor, factor.conversion_factor_trailing_digit) == (102264, 0x50)
    values = await display.read(wire.CLUSTER, "calorific_value", "conversion_factor")
    assert list(values.values()) == [3925, 102264]
    with pytest.raises(InputError, match="no cancellation"):
        await order(home, "price.cancel", id=later["id"])


async def test_no_tariff_type_means_any_and_a_start_of_all_ones_cancels(home, display):
    for direction, value in (("delivered", "0.185"), ("received", "0.01")):
        await order(home, "price.co2", value=value, direction=direction)
        await order(home, "price.billing_period", period="quarter", direction=direction)
        period = {"start": "2026-02-01", "end": "2026-03-01"}
        await order(home, "price.bill", amount="80", direction=direction, **period)
    for request in (GetCO2Value, GetBillingPeriod, GetConsolidatedBill):
        for kind, types in (((), [0, 1]), ((None,), [0, 1]), ((TariffType.RECEIVED,), [1])):
            found = await display.request_all(request(0, None, 0, *kind))
            assert [each.tariff_type for each in found] == types

    pending = await order(home, "price.co2", value="0.2", start="+1d")
    assert await details(display, "co2", "value") == ["0.185", "0.2", "0.01"]
    await order(home, "price.cancel", id=pending["id"])
    cancel = display.received(wire.PublishCO2Value)[-1]
    assert (cancel.issuer_event_id, cancel.start_time) == (pending["id"], 0xFFFFFFFF)
    assert await display.call("price.notices") == await home.esi.call("price.notices")

    # What was cancelled or replaced is not served, and can be published again.
    for kind, request, arguments in (
        ("co2", GetCO2Value, {"value": "0.185", "start": home.clock.now().isoformat()}),
        ("billing_period", GetBillingPeriod, {"period": "quarter"}),
    ):
        gone = await order(home, f"price.{kind}", **arguments)
        await order(home, "price.cancel", id=gone["id"])
        served = await display.request_all(request(1, None, 0))
        assert gone["id"] not in [each.issuer_event_id for each in served]
        again = await order(home, f"price.{kind}", **arguments)
        assert again["id"] > gone["id"]
    await order(home, "price.billing_period", period="week", since="2026-03-09")
    await order(home, "price.billing_period", period="quarter")
    assert await details(display, "billing_period", "period") == ["3 months"] * 2

    await jump(home, "2026-07-01T00:00")
    names = "co2", "received_co2", "current_billing_period_start", "last_billing_period_duration"
    values = await display.read(wire.CLUSTER, *names)
    assert list(values.values()) == [185, 1, at("2026-05-31T23:00"), 92 * 1440 - 60]


async def test_five_bills_and_payments_are_held_and_payments_run_backwards(home, display):
    for month in range(5, 11):
        start, end = f"2025-{month:02}-01T00:00Z", f"2025-{month + 1:02}-01T00:00Z"
        await order(home, "price.bill", amount=f"{month}0.5", start=start, end=end)
        await order(
            home, "price.payment", amount=month, at=end, next_due="+9d", reference=f"R{month}"
        )
    bills = await display.request_all(GetConsolidatedBill(at("2025-06-15T00:00"), None, 0))
    assert [bill.consolidated_bill for bill in bills] == [6050, 7050, 8050, 9050, 10050]
    assert (bills[0].billing_period_duration, bills[0].billing_period_duration_type) == (
        43200,
        0x20,
    )

    await order(home, "price.bill", amount="1", start="2025-08-15", end="2025-09-15")
    for member in (home.esi, display):
        assert await details(member, "bill", "amount") == ["50.5", "60.5", "70.5", "1", "100.5"]
    paid = await display.request_all(GetCreditPayment(at("2025-10-01T00:00"), 3))
    assert [(each.credit_payment, each.credit_payment_ref) for each in paid] == [
        (900, b"R9"),
        (800, b"R8"),
        (700, b"R7"),
    ]
    assert await details(display, "payment", "amount") == ["5", "6", "7", "8", "9", "10"]

    await order(home, "price.import", text=flat("0.2345"))
    names = "credit_payment1", "credit_payment_ref5", "last_billing_period_consolidated_bill"
    assert list((await display.read(wire.CLUSTER, *names)).values()) == [100_000, b"R6", 1_005_000]
    for amount in ("0.00001", "500000"):
        with pytest.raises(InputError, match="does not fit"):
            await order(home, "price.payment", amount=amount, next_due="+9d")


async def test_a_currency_change_is_the_currency_of_later_prices(home, display):
    assert await display.request(GetCurrencyConversion()) is Status.NOT_FOUND
    with pytest.raises(InputError, match="GBP already"):
        await order(home, "price.currency", currency="gbp", factor="1")
    done = await order(
        home, "price.currency", currency="EUR", factor="1.15", start="13:00", bills="convert"
    )
    change = await display.request(GetCurrencyConversion())
    assert (change.old_currency, change.new_currency, change.conversion_factor) == (826, 978, 115)
    assert (change.start_time, change.currency_change_control_flags) == (at("13:00"), 0b10)
    await jump(home, "13:00")
    await order(home, "price.set", price="0.3")
    assert (await display.call("price.current"))["currency"] == "EUR"
    with pytest.raises(InputError, match="has happened"):
        await order(home, "price.cancel", id=done["id"])


async def test_a_clients_attributes_and_a_label_that_is_too_long(home, display):
    name = "price_increase_randomize_minutes"
    for minutes, status in ((61, Status.INVALID_VALUE), (6, Status.SUCCESS)):
        write = foundation.WriteAttributes(
            (foundation.AttributeRecord(0, DataType.UINT8, minutes),)
        )
        server = home.esi.side(wire.CLUSTER.id, wire.GetCurrentPrice.direction)
        (peer,) = server.bound()
        assert (await server.request(peer, write)).records[0].status is status
    assert await server.read(peer, [name, "price_decrease_randomize_minutes"]) == {
        name: 6,
        "price_decrease_randomize_minutes": 15,
    }

    payment = wire.PublishCreditPayment(1, 5, 0, 0, wire.CreditPaymentStatus.PAID, 100, 9, b"")
    assert await push(home, display, payment) is Status.SUCCESS
    frame = b"\x19\x77\x0c" + payment.to_bytes()[:-1] + b"\x19" + b"x" * 25
    await home.esi.node.messenger.send(peer, wire.CLUSTER.id, frame, encrypted=True)
    await asyncio.sleep(SETTLE)
    assert await details(display, "payment", "reference") == ["x" * 20]
