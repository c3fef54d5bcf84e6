"""Get Current Price is answered from memory, and never with what has ceased to be true."""

import asyncio
from unittest import mock

from sedaemon.clusters.price.server_store import ServerPrices
from sedaemon.zcl.foundation import Status
from sedaemon.zcl.price import GetCurrentPrice
from tests.clusters.price.support import at, flat, jump, listed, order


async def asked_twice(display):
    """The first answer is read from the store and kept, and the second must agree."""
    first, second = [await display.request(GetCurrentPrice()) for _ in range(2)]
    if first is Status.NOT_FOUND:
        return second
    assert first.issuer_event_id == second.issuer_event_id
    return second.price / 10 ** (second.price_trailing_digit_and_price_tier >> 4)


async def test_a_repeated_question_needs_no_transaction_and_has_the_present_time(home, display):
    await order(home, "price.set", price="0.25", start="12:00", duration="60m")
    assert await asked_twice(display) == 0.25
    await asyncio.sleep(600)
    with mock.patch.object(ServerPrices, "run", side_effect=AssertionError):
        answer = await display.request(GetCurrentPrice())
    assert at("12:10") < answer.current_time < at("12:12")


async def test_the_answer_follows_orders_the_time_and_the_clock(home, display):
    await order(home, "price.set", price="0.25", start="12:00", duration="30m")
    await order(home, "price.set", price="0.5", start="12:30", duration="30m")
    assert await asked_twice(display) == 0.25
    await asyncio.sleep(1800)
    assert await asked_twice(display) == 0.5
    await jump(home, "12:10")
    assert await asked_twice(display) == 0.25
    await home.esi.call("price.set", price="0.75")
    assert await asked_twice(display) == 0.75
    await home.esi.call("price.clear")
    assert await asked_twice(display) is Status.NOT_FOUND


async def test_a_list_with_an_end_shows_a_tariffs_rate_up_to_the_next_dated_price(home, display):
    await order(home, "price.import", text=flat("0.25"), name="flat.yaml")
    for start in ("13:00", "15:00", "17:00", "19:00"):
        await order(home, "price.set", price="0.5", start=start, duration="60m")
    assert await listed(home.esi, start="13:00", end="14:30") == [
        ("13:00", "14:00", "0.5"),
        ("14:00", "15:00", "0.25"),
    ]
