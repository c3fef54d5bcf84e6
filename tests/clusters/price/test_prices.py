"""Dated prices: SE 1.2a D.4.2.3.2 to D.4.2.3.4 and D.4.2.4.1."""

import asyncio
from dataclasses import replace
from decimal import Decimal

import pytest

from sedaemon.clusters.price import PriceServer
from sedaemon.errors import InputError, SedaemonError
from sedaemon.zcl import price as wire
from sedaemon.zcl.foundation import Status
from sedaemon.zcl.price import GetCurrentPrice, GetScheduledPrices, PublishPrice
from tests.clusters.price.support import (
    at,
    example,
    flat,
    jump,
    listed,
    moment,
    order,
    price_of,
    push,
)
from tests.support.home import eventually


def amount(command):
    return Decimal(command.price).scaleb(-command.trailing_digits)


async def test_a_price_has_all_its_fields_and_from_now_only_what_remains(home, display):
    assert await display.request(GetCurrentPrice()) is Status.NOT_FOUND
    assert await display.request(GetScheduledPrices(0, 0)) is Status.NOT_FOUND
    assert await price_of(display) is None

    await order(home, "price.set", price="0.245", duration="60m", label="Peak")
    (changed,) = display.emitted("price.changed")
    assert changed.text == "The electricity price is 0.245 GBP/kWh (Peak)."
    await asyncio.sleep(25 * 60)
    reply = await display.request(GetCurrentPrice())
    assert abs(reply.current_time - home.clock.zigbee_now()) <= 1
    ids = reply.issuer_event_id.to_bytes(4, "little") + reply.current_time.to_bytes(4, "little")
    # Figure D-74: kWh, 826, three digits and no tier, now, 35 minutes, 245, and the unused fields.
    assert reply.to_bytes() == bytes.fromhex(
        f"01000000 045065616b {ids.hex()} 00 3a03 30 00 00000000 2300 f5000000"
        "ff ffffffff ff ffffffff ff ff 00 00 00 00 00 00 00"
    )

    await asyncio.sleep(36 * 60)
    assert await display.request(GetCurrentPrice()) is Status.NOT_FOUND
    for member in (home.esi, display):
        assert [event.data["price"] for event in member.emitted("price.changed")] == ["0.245", None]


async def test_scheduled_prices_are_selected_by_their_end(home, display):
    for hour in range(12, 18):
        await order(
            home, "price.set", price=f"0.{hour}", start=f"2026-03-10T{hour}:00Z", duration="1h"
        )
    await jump(home, "13:30")

    async def asked(start, count):
        replies = await display.request_all(GetScheduledPrices(start, count))
        return [reply.price for reply in replies]

    assert await asked(0, 0) == [13, 14, 15, 16, 17]
    assert await asked(0, 2) == [13, 14]
    assert await asked(at("15:00"), 1) == [14]
    assert await asked(at("15:01"), 1) == [15]
    assert await asked(1, 2) == [12, 13]
    assert await display.request(GetScheduledPrices(at("18:01"), 0)) is Status.NOT_FOUND
    ids = {(p.price, p.issuer_event_id) for p in display.received(PublishPrice)}
    assert len(ids) == 6


async def test_a_newer_price_removes_what_it_overlaps_but_the_active_one_runs_on(home, display):
    for price, start in (("0.1", "12:00"), ("0.2", "13:00"), ("0.3", "14:00"), ("0.4", "15:00")):
        await order(home, "price.set", price=price, start=f"2026-03-10T{start}Z", duration="1h")
    active = await display.request(GetCurrentPrice())

    done = await order(home, "price.set", price="0.9", start="12:30", duration="2h")
    assert done["notes"] == [
        "It replaces 2 earlier prices.",
        "No price follows it at 2026-03-10T14:30:00Z any more.",
    ]
    after = await display.request(GetCurrentPrice())
    assert (after.issuer_event_id, after.duration_in_minutes) == (active.issuer_event_id, 0xFFFF)
    expected = [("12:00", "12:30", "0.1"), ("12:30", "14:30", "0.9"), ("15:00", "16:00", "0.4")]
    assert await listed(home.esi) == await listed(display) == expected

    await order(home, "price.clear")
    assert await price_of(display) is None
    assert await listed(display, start="now") == []


async def test_until_changed_lasts_until_the_next_price_wherever_that_moves(home, display):
    await order(home, "price.set", price="0.1", start="2026-03-10T12:00Z")
    await order(home, "price.set", price="0.2", start="14:00")
    await order(home, "price.set", price="0.3", start="16:00", duration="1h")
    await order(home, "price.set", price="0.4", start="16:30", duration="1h")
    expected = [("12:00", "14:00", "0.1"), ("14:00", "16:30", "0.2"), ("16:30", "17:30", "0.4")]
    assert await listed(home.esi) == await listed(display) == expected

    await order(home, "price.set", price="0.5", start="2026-03-11T00:00Z", duration="100d")
    for day, price in (("04-01", "0.5"), ("05-15", "0.5"), ("06-18", "0.5"), ("06-19", None)):
        await jump(home, f"2026-{day}T00:00")
        assert await price_of(display) == price

    # It outlasts the wire's times.
    await order(home, "price.set", price="0.6", start="2135-12-31", duration="3650d")
    await order(home, "price.set", price="0.7", duration="1h")
    assert await price_of(display) == "0.7"
    assert [each.price for each in await display.request_all(GetScheduledPrices(0, 0))] == [
        70,
        60,
        60,
    ]


async def test_a_negative_price_is_zero_on_the_wire_and_true_in_the_esi(home, display):
    done = await order(home, "price.set", price="-0.05")
    assert "published as zero" in done["notes"][0]
    assert (await price_of(home.esi), await price_of(display)) == ("-0.05", "0")
    rate = await home.esi.cluster(PriceServer).rate(home.clock.zigbee_now())
    assert rate.price == Decimal("-0.05")

    await home.esi.restart(price={"negative": "withhold", "acknowledge": True})
    await asyncio.sleep(30)
    assert await display.request(GetCurrentPrice()) is Status.NOT_FOUND
    assert await price_of(display) is None

    await order(home, "price.set", price="0.2")
    assert display.received(PublishPrice)[-1].price_control == 1
    assert (await home.esi.call("price.current"))["acknowledged_by"] == [display.eui64]

    # Blocks alone are sent until changed.
    await order(home, "price.import", text=example("block"))
    await order(home, "price.set", price="-0.05", start="14:00", duration="1h")
    for time, price in (("14:00", None), ("15:00", "0.11")):
        await jump(home, time)
        assert await price_of(display) == price


async def test_export_is_the_generation_price_and_each_commodity_is_apart(home):
    await home.start_esi(commodities=["electricity", "gas"])
    display = await home.join("display")
    await order(home, "price.set", price="0.3", start="2026-03-10T12:00Z", duration="4h")
    await order(
        home, "price.set", price="0.155", start="13:00", duration="1h", direction="received"
    )
    await order(home, "price.import", text=example("gas"))
    replies = await display.request_all(GetScheduledPrices(0, 0))
    assert [(r.start_time, r.price, r.generation_price) for r in replies] == [
        (at("12:00"), 30, None),
        (at("13:00"), 300, 155),
        (at("14:00"), 30, None),
    ]
    assert await listed(display, direction="received") == [("13:00", "14:00", "0.155")]
    gas = await display.call("price.current", commodity="gas")
    assert (gas["price"], gas["currency"], gas["unit"]) == ("1.2874", "EUR", "m3")
    assert await display.read(wire.CLUSTER, "commodity_type", endpoint=2) == {"commodity_type": 1}


@pytest.mark.also_on_xbee
async def test_prices_outlast_restarts_and_reach_a_device_that_was_away(home, display):
    await order(home, "price.set", price="0.1")
    await display.stop()
    await order(home, "price.set", price="0.2", duration="2h")
    await home.esi.restart()
    await asyncio.sleep(1800)
    await display.start()
    await asyncio.sleep(60)
    assert await price_of(display) == "0.2"
    await home.esi.stop()
    await display.restart()
    assert await price_of(display) == "0.2"


async def test_a_former_networks_prices_do_not_outrank_the_new_ones(home, display):
    await order(home, "price.import", text=example("block"))
    await order(home, "calendar.set", type="friendly_credit", periods=[{"days": "Sun"}])
    await order(home, "device.remove", device=display.eui64)
    await eventually(lambda: display.emitted("network.left"))
    await home.esi.stop()
    # Ids begin at the time of day, so this one's are smaller.
    home.clock.set(moment("11:00"))
    home.esi = await home.prepare("esi").start()
    await order(home, "price.set", price="0.2")
    await home.register(display)
    await display.call("network.join")
    await eventually(lambda: display.emitted("device.discovered")[1:], within=600)
    assert await price_of(display) == "0.2"
    assert await display.call("price.tariffs") == await display.call("calendar.list") == []


async def test_a_client_takes_the_prices_of_an_older_esi(home, display):
    def old(event_id, start, minutes, price, currency=840):
        return PublishPrice(
            7, b"", event_id, 0, wire.UnitOfMeasure.KWH, currency, 0x61, 0x41, start, minutes, price
        )

    await push(home, display, old(10, 0, 0xFFFF, 10_000))
    now = await display.call("price.current")
    assert (now["price"], now["currency"], now["unit"], now["tier"]) == ("0.01", "USD", "kWh", 1)
    await push(home, display, old(9, 0, 60, 20_000))
    assert await price_of(display) == "0.01"
    await push(home, display, old(10, 0, 60, 30_000, currency=0))
    now = await display.call("price.current")
    assert (now["price"], now["currency"]) == ("0.03", None)
    await push(
        home, display, replace(old(11, 0, 60, 4 * 10**9), price_trailing_digit_and_price_tier=0)
    )
    assert await price_of(display) == "4000000000"
    await push(home, display, old(12, 0, 60, 0xFFFFFFFF))
    assert await price_of(display) is None

    with pytest.raises(SedaemonError, match="no Price server"):
        await display.call("price.set", price="0.1")


async def test_bad_orders_are_refused_with_their_cause(home):
    await home.start_esi()
    for arguments, cause in (
        ({"price": "0,245"}, "decimal point"),
        ({"price": "NaN"}, "not a number"),
        ({"price": "1e12"}, "out of range"),
        ({"price": "1", "duration": "90s"}, "whole number of minutes"),
        ({"price": "1", "start": "-2h", "duration": "1h"}, "over already"),
        ({"price": "1", "label": "Much too long a name"}, "12 bytes"),
        ({"price": "1", "commodity": "gas"}, "no endpoint for gas"),
        ({"price": "1", "unit": "m3"}, "electricity is priced in one of: kWh"),
    ):
        with pytest.raises(InputError, match=cause):
            await home.esi.call("price.set", **arguments)
    assert await listed(home.esi) == []
    with pytest.raises(InputError, match="end after it starts"):
        await listed(home.esi, start="+2d", end="+1d")


async def test_an_order_says_what_may_surprise(home):
    await home.start_esi()

    async def notes(operation, **arguments):
        return " ".join((await home.esi.call(operation, **arguments))["notes"])

    assert "beside a delivered" in await notes("price.set", price="0.1", direction="received")
    assert "24.5 GBP per kWh is a lot" in await notes("price.set", price="24.5", unit="kwh")
    done = await home.esi.call("price.set", price="0.12345678906", start="-9d")
    assert (done["published"], done["notes"][1:]) == ("0.1234567891", [])
    yesterday = "start,end,price\n2026-03-09T00:00Z,2026-03-10T00:00Z,0.2"
    assert "No price follows it at 2026-03-10T00" in await notes("price.import", text=yesterday)
    assert await notes("price.import", text=flat("0.3")) == ""
    await home.esi.call("price.set", price="0.1")
    assert "Dated prices override it" in await notes("price.import", text=flat("0.3"))
