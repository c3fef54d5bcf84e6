"""Tariffs, blocks and their periods: SE 1.2a D.4.2.4.2, .5 to .9, D.4.4.3 and D.4.4.4."""

import asyncio
from decimal import Decimal

import pytest

from sedaemon.clusters.price import PriceServer
from sedaemon.errors import InputError
from sedaemon.zcl import price as wire
from sedaemon.zcl.foundation import Status
from sedaemon.zcl.price import (
    CancelTariff,
    GetBlockPeriods,
    GetBlockThresholds,
    GetCurrentPrice,
    GetPriceMatrix,
    GetTariffCancellation,
    GetTariffInformation,
    GetTierLabels,
    PublishBlockPeriod,
    PublishPrice,
    PublishTariffInformation,
    TariffType,
)
from tests.clusters.price.support import (
    SETTLE,
    at,
    count,
    example,
    flat,
    jump,
    limit_transfer,
    order,
    price_of,
)

BLOCKS = """
name: Blocks
standing_charge: 0.335
rates: [{name: Energy, prices: [0.11, 0.16, 0.27]}]
blocks: {period: month, thresholds: [350, 1000.5]}
"""


def many_rates(number, prices, extra=""):
    """Tier N has the Nth half hour, and the first all other times."""
    rates = "".join(f"\n  - {{name: Rate no. {n:03}, {prices(n)}}}" for n in range(1, number + 1))
    times = [f"{n // 2}:{n % 2 * 30:02}" for n in range(49)]
    lines = "".join(
        f"\n  - {{rate: Rate no. {n:03}, times: '{times[n - 1]}-{times[n]}'}}"
        for n in range(2, number + 1)
    )
    return f"name: Many\nrates:{rates}\nschedule:\n  - rate: Rate no. 001{lines}\n{extra}"


async def consume(home, total, by_tier=None):
    await count(home.esi, total, by_tier)
    await asyncio.sleep(SETTLE)


async def test_the_information_is_pushed_and_the_rest_only_fetched(home, display):
    tariff = (await order(home, "price.import", text=example("time-of-use")))["tariff_id"]
    (info,) = display.received(PublishTariffInformation)
    assert (info.tariff_label, info.issuer_tariff_id) == (b"Weekday saver", tariff)
    assert (info.charging_scheme, info.tariff_type, info.tier_block_mode) == (0, 0, None)
    assert (info.number_of_price_tiers_in_use, info.number_of_block_thresholds_in_use) == (3, 0)
    assert (info.standing_charge, info.trailing_digits, info.currency) == (4785, 4, 826)
    asked = [frame.sequence for _, frame, c in home.esi.frames if isinstance(c, GetPriceMatrix)]
    sent = [f.sequence for _, f, c in display.frames if isinstance(c, wire.PublishPriceMatrix)]
    assert sent == asked != []

    matrix = await display.request(GetPriceMatrix(tariff))
    assert matrix.sub_payload_control == 1
    assert [(p.tier_block_id, p.price) for p in matrix.prices] == [(1, 1205), (2, 2450), (3, 3890)]
    assert await display.request(GetBlockThresholds(tariff)) is Status.NOT_FOUND
    assert await display.request(GetBlockPeriods(0, 0)) is Status.NOT_FOUND
    assert await display.request(GetPriceMatrix(tariff + 999)) is Status.NOT_FOUND
    assert await display.call("price.tariffs") == await home.esi.call("price.tariffs")

    now = await display.request(GetCurrentPrice())
    assert (now.rate_label, now.price, now.price_tier, now.register_tier) == (b"Day", 2450, 2, 2)
    names = "tier3_price_label", "tier3_block1_price", "standing_charge", "price_trailing_digit"
    values = await display.read(wire.CLUSTER, *names, "block1_threshold")
    assert list(values.values()) == [b"Peak", 3890, 4785, 0x40]

    # An SE 1.1 device reads these with the trailing digits of Publish Price.
    for price, direction, expected in (
        ("1.5", "delivered", [4, 3890, 4785]),
        ("0.155001", "received", [6, 389_000, None]),
    ):
        await order(home, "price.set", price=price, direction=direction)
        now = await display.request(GetCurrentPrice())
        values = await display.read(wire.CLUSTER, "tier3_block1_price", "standing_charge")
        assert [now.trailing_digits, *values.values()] == expected


@pytest.mark.also_on_xbee
async def test_tiers_above_15_and_answers_in_parts_that_fit_the_peer(home, display):
    await limit_transfer(home, display, 82)
    done = await order(home, "price.import", text=many_rates(48, lambda n: f"price: {n}"))
    now = await display.request(GetCurrentPrice())
    assert now.price_trailing_digit_and_price_tier & 0x0F == 0x0F
    assert now.number_of_price_tiers_and_register_tier == 0xFF
    extended = (
        now.extended_number_of_price_tiers,
        now.extended_price_tier,
        now.extended_register_tier,
    )
    assert (extended, now.price_control, now.price) == ((33, 10, 10), 0b10, 2500)

    for request in (GetPriceMatrix, GetTierLabels):
        parts = await display.request_all(request(done["tariff_id"]))
        assert [part.command_index for part in parts] == list(range(len(parts))) != [0]
        assert (
            len({(p.issuer_event_id, p.total_number_of_commands - len(parts)) for p in parts}) == 1
        )
        assert parts[0].total_number_of_commands == len(parts)
        assert max(len(part.to_bytes()) for part in parts) + 3 <= 82
    (held,) = await display.call("price.tariffs")
    assert [(r["label"], r["prices"]) for r in held["rates"]] == [
        (f"Rate no. {n:03}", [str(n)]) for n in range(1, 49)
    ]
    assert await display.read(wire.CLUSTER, "price_tier48") == {"price_tier48": 4800}


async def test_blocks_alone_are_republished_at_each_crossing_and_period(home, display):
    tariff = (await order(home, "price.import", text=BLOCKS))["tariff_id"]

    def published():
        assert {(p.start_time, p.duration_in_minutes) for p in display.received(PublishPrice)} == {
            (0, 0xFFFF)
        }
        return [each.price for each in display.received(PublishPrice)]

    first = display.received(PublishPrice)[0]
    assert (first.number_of_block_thresholds, first.number_of_price_tiers) == (2, 0)
    await consume(home, "350")
    assert published() == [110]
    await consume(home, "350.001")
    assert (published(), await price_of(display)) == ([110, 160], "0.16")
    await home.esi.restart()
    assert await price_of(home.esi) == "0.16"

    matrix = await display.request(GetPriceMatrix(tariff))
    assert matrix.sub_payload_control == 0
    assert [(p.tier_block_id, p.price) for p in matrix.prices] == [(0, 110), (1, 160), (2, 270)]
    limits = await display.request(GetBlockThresholds(tariff))
    assert (limits.sub_payload_control, limits.block_thresholds) == (1, (3500, 10005))
    assert display.received(PublishTariffInformation)[0].block_threshold_divisor == 10

    april = at("2026-03-31T23:00")
    periods = await display.request_all(GetBlockPeriods(0, 0))
    assert [p.block_period_start_time for p in periods] == [at("2026-03-01T00:00"), april]
    # April begins at 23:00 UTC, which is not the start of a month.
    assert [
        (p.block_period_duration, p.block_period_duration_type, p.block_period_control)
        for p in periods
    ] == [(1, 0x03, 0b10), (1, 0x23, 0b10)]
    assert await display.request_all(GetBlockPeriods(april + 1, 0)) == periods[1:]
    await jump(home, "2026-03-31T22:59")
    assert published()[-1] == 160
    await asyncio.sleep(60)
    assert published()[-1] == 110
    names = "start_of_block_period", "block_period_duration", "block_period_duration_type"
    values = await display.read(wire.CLUSTER, *names, "block2_threshold")
    assert list(values.values()) == [april, 30 * 1440, 0x20, 10005]


async def test_new_block_prices_start_a_new_block_period(home, display):
    await order(home, "price.import", text=BLOCKS)
    await consume(home, "400")
    await order(home, "price.import", text=BLOCKS.replace("0.11", "0.12") + "start: 2026-03-20")
    current, following = await display.request_all(GetBlockPeriods(0, 0))
    assert (current.block_period_duration, current.block_period_control) == (19 * 1440, 0)
    assert (following.block_period_start_time, following.block_period_duration_type) == (
        at("2026-03-20T00:00"),
        0x20,
    )
    cancelled = [p for p in display.received(PublishBlockPeriod) if p.block_period_start_time >> 31]
    assert len(cancelled) == 1
    assert await price_of(display) == "0.16"
    await jump(home, "2026-03-20T00:00")
    assert await price_of(display) == "0.12"


async def test_each_tier_of_a_combined_tariff_can_have_its_own_blocks(home, display):
    def prices(tier):
        listed = [f"{tier}.{block:02}" for block in range(16)]
        return f"prices: [{', '.join(listed)}], thresholds: {[tier * n for n in range(1, 16)]}"

    await limit_transfer(home, display, 100)
    await jump(home, "2026-03-11T00:40")
    text = many_rates(3, prices, "blocks: {period: week, counted: per_rate}")
    tariff = (await order(home, "price.import", text=text))["tariff_id"]
    (info,) = display.received(PublishTariffInformation)
    assert (info.charging_scheme, info.tier_block_mode) == (3, 2)
    assert info.number_of_block_thresholds_in_use == 45
    parts = await display.request_all(GetBlockThresholds(tariff))
    assert {part.sub_payload_control for part in parts} == {0}
    assert [p.tier_and_number_of_block_thresholds for p in parts][:3] == [0x1C, 0x13, 0x2C]
    assert await display.call("price.tariffs") == await home.esi.call("price.tariffs")

    await consume(home, "105", {1: Decimal(100), 2: Decimal(5)})
    now = await display.request(GetCurrentPrice())
    assert (now.price, now.price_tier, now.number_of_block_thresholds) == (202, 2, 15)
    assert now.duration_in_minutes < 0xFFFF
    for time, price in (("01:00", "3"), ("01:30", "1.15")):
        await jump(home, f"2026-03-11T{time}")
        assert await price_of(display) == price


async def test_a_received_tariff_is_asked_for_by_its_type(home, display):
    await order(home, "price.import", text=flat("0.3"))
    export = BLOCKS.replace("standing_charge: 0.335", "direction: received")
    await order(home, "price.import", text=export)
    assert await display.request(GetBlockPeriods(0, 0)) is Status.NOT_FOUND
    period = await display.request(GetBlockPeriods(0, 1, TariffType.RECEIVED))
    assert period.tariff_type == 1
    info = await display.request(GetTariffInformation(0, None, 0, TariffType.RECEIVED))
    assert (info.tariff_label, info.standing_charge) == (b"Blocks", None)
    assert await price_of(display, direction="received") == "0.11"
    names = "rx_no_tier_block2_price", "received_tariff_label", "received_block_period_duration"
    values = await display.read(wire.CLUSTER, *names)
    assert list(values.values()) == [16, b"Blocks", 31 * 1440 - 60]


async def test_tariffs_follow_each_other_and_a_cancelled_one_is_gone(home, display):
    assert await display.request(GetTariffCancellation()) is Status.NOT_FOUND
    first = (await order(home, "price.import", text=flat("0.1")))["tariff_id"]
    second = (await order(home, "price.import", text=flat("0.2", "start: 2026-03-11")))["tariff_id"]

    async def asked(start=0, least=None, count=0):
        found = await display.request_all(GetTariffInformation(start, least, count, TariffType(0)))
        return [] if found is Status.NOT_FOUND else [each.issuer_tariff_id for each in found]

    async def held():
        return [(each["id"], each["end"]) for each in await display.call("price.tariffs")]

    assert await asked(at("18:00")) == [first, second]
    assert await asked(count=1) == [first]
    assert await asked(least=second) == await asked(at("2026-03-11T00:00")) == [second]
    assert await held() == [(first, "2026-03-11T00:00:00Z"), (second, None)]

    await order(home, "price.cancel", id=second)
    assert await held() == [(first, None)]
    assert {row["price"] for row in await display.call("price.list")} == {"0.1"}
    before = home.clock.zigbee_now() - 1
    await order(home, "price.cancel", id=first)
    assert (
        await held() == await asked(before) == await display.call("price.list", start="now") == []
    )
    assert await price_of(display) is None
    for request in (GetPriceMatrix, GetTierLabels):
        assert await display.request(request(first)) is Status.NOT_FOUND
    assert await display.request(GetTariffCancellation()) == CancelTariff(1, first, TariffType(0))
    assert (await home.esi.cluster(PriceServer).rate(before)).price == Decimal("0.1")
    with pytest.raises(InputError, match="Nothing that can be cancelled"):
        await order(home, "price.cancel", id=first)


async def test_what_the_meters_beside_it_are_told(home):
    await home.start_esi()
    server = home.esi.cluster(PriceServer)
    assert await server.rate(at("13:00")) is None
    await order(home, "price.import", text=example("time-of-use"))
    await order(home, "price.set", price="-0.02", start="17:00", duration="30m")
    await order(home, "price.billing_period", period="month", since="2026-01-31")
    found = await server.rates(at("15:00"), at("19:00"))
    assert [(rate.end, str(rate.price), rate.tier) for rate in found] == [
        (at("16:00"), "0.245", 2),
        (at("17:00"), "0.389", 3),
        (at("17:30"), "-0.02", 0),
        (at("19:00"), "0.389", 3),
    ]
    assert await server.rate(at("18:00")) == found[-1]
    period = at("2026-02-28T00:00"), at("2026-03-30T23:00")
    assert (
        await server.transaction(lambda store: store.billing_period(at("13:00"), "delivered"))
        == period
    )

    await asyncio.sleep(4 * 3600)
    assert [event.data["tier"] for event in home.esi.emitted("price.changed")] == [2, 3]
