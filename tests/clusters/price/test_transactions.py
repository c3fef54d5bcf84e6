"""What follows a commit is not lost, and neither is one of two changes made at once."""

import asyncio
from decimal import Decimal

import pytest

from sedaemon.clusters.dated import Entry
from sedaemon.clusters.price import DatedPrice, PriceClient, PriceServer
from sedaemon.zcl.price import PublishPrice
from tests.clusters.price.support import SETTLE


async def test_a_stored_price_is_published_even_if_its_order_is_cancelled(home, display):
    loop = asyncio.get_running_loop()
    price = DatedPrice(price=Decimal("0.25"), currency="GBP")

    def job(store):
        store.put_prices([Entry(0, store.now, store.now + 3600, price)], "delivered")
        loop.call_soon_threadsafe(ordering.cancel)

    await asyncio.sleep(SETTLE)
    ordering = asyncio.create_task(home.esi.cluster(PriceServer).change(job))
    with pytest.raises(asyncio.CancelledError):
        await ordering
    await asyncio.sleep(SETTLE)
    assert [each.price for each in display.received(PublishPrice)] == [25]


async def test_two_attributes_written_at_once_are_both_kept(display):
    client = display.cluster(PriceClient)
    written = {"price_increase_randomize_minutes": 1, "price_decrease_randomize_minutes": 2}
    await asyncio.gather(*(client.write({name: value}, None) for name, value in written.items()))
    assert written.items() <= (await client.attributes()).items()
