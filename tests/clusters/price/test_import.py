"""Files and feeds, from the download to the display."""

import asyncio
import base64
import json
import threading
from datetime import timedelta
from decimal import Decimal

import pytest
from aiohttp import web
from aiohttp.test_utils import RawTestServer
from pydantic import ValidationError

from sedaemon.clusters.price import dated_prices
from sedaemon.clusters.price.server_store import ServerPrices
from sedaemon.config.price import PriceSettings
from sedaemon.errors import InputError
from sedaemon.headend.operations import price_import as operations
from sedaemon.zcl.price import GetScheduledPrices, PublishPrice
from tests.clusters.price.support import flat, jump, listed, moment, order, price_of
from tests.support.home import eventually
from tests.support.outside import shared_file

SHEET = (
    "start,price (GBP/kWh)\n2026-03-10T12:00Z,0.1\n2026-03-10T13:00Z,0.2\n2026-03-10T14:00Z,0.3\n"
)


def shared(name):
    return base64.b64encode(shared_file(f"tariffs/{name}").read_bytes()).decode()


async def stored_rows(member):
    return (await member.node.store.rows("SELECT count(*) FROM dated"))[0][0]


@pytest.mark.slow
async def test_a_display_has_each_half_hour_of_a_day_of_agile(home):
    lines = shared_file("tariffs/octopus-agile-2020.csv").read_text().splitlines()
    pence = [Decimal(line.rpartition(",")[2]) for line in lines if line.startswith("2020-05-23")]
    assert (len(pence), sum(each < 0 for each in pence)) == (48, 25)
    home.clock.set(moment("2020-05-22T23:50"))
    display = await home.join("display")

    done = await order(home, "price.import", data=shared("octopus-agile-2020.csv"))
    assert (done["count"], done["added"]) == (17_568, 17_568)
    assert "published as zero" in done["notes"][0]
    await asyncio.sleep(30)
    assert len(display.received(PublishPrice)) == 48

    await asyncio.sleep((moment("2020-05-23T00:15") - home.clock.now()).total_seconds())
    for each in pence:
        assert Decimal(await price_of(display)) == max(each, 0) / 100
        assert Decimal(await price_of(home.esi)) == each / 100
        await asyncio.sleep(1800)
    assert len(await listed(display, start="now")) == 48


async def test_a_past_day_loads_off_the_loop_and_is_pruned_in_time(home, monkeypatch):
    threads = []
    for owner, name in (
        (operations, "parse_tariff"),
        (ServerPrices, "put_prices"),
    ):
        original = getattr(owner, name)

        def spy(*arguments, original=original):
            threads.append(threading.current_thread())
            return original(*arguments)

        monkeypatch.setattr(owner, name, spy)
    await home.start_esi()
    done = await order(home, "price.import", text=SHEET.replace("2026", "2020"))
    assert done["notes"][-1] == "All of these prices are in the past."
    assert len(threads) == 2
    assert threading.current_thread() not in threads

    # The clock is far ahead at the moment of pruning, and then for long enough to be believed.
    await jump(home, "2040-01-01T00:00")
    await asyncio.sleep(3600)
    assert len(await listed(home.esi)) == 3
    await home.esi.restart()
    await asyncio.sleep(3601)
    assert await stored_rows(home.esi) == 0


async def test_the_same_file_or_a_bad_one_changes_nothing(home, display):
    for text in (flat("0.5"), SHEET):
        assert (await order(home, "price.import", text=text))["added"]
    before, heard = await listed(home.esi), len(display.frames)
    for text in (flat("0.5"), SHEET):
        assert (await order(home, "price.import", text=text))["added"] == 0
    for arguments, cause in (
        ({"text": SHEET + "2026-03-10T15:00Z,dear\n"}, "line 5"),
        ({"text": flat("0.5"), "direction": "received"}, "direction is delivered"),
        ({"text": flat("0.5", "commodity: gas")}, "no endpoint for gas"),
        ({"data": "abc"}, "not base64"),
        ({}, "either"),
    ):
        with pytest.raises(InputError, match=cause):
            await order(home, "price.import", **arguments)
    assert (await listed(home.esi), len(display.frames)) == (before, heard)

    assert (await order(home, "price.import", text=SHEET.replace("0.2", "0.25")))["added"] == 1
    assert [price for *_, price in (await listed(display))[:4]] == ["0.1", "0.25", "0.3", "0.5"]


async def test_the_window_is_as_configured_and_a_device_can_ask_beyond_it(home):
    await home.start_esi(price={"window_prices": 2})
    display = await home.join("display")
    await order(home, "price.import", text=SHEET)
    assert [each.price for each in display.received(PublishPrice)] == [10, 20]
    await jump(home, "13:00")
    assert [each.price for each in display.received(PublishPrice)[2:]] == [20, 30]
    await order(home, "price.set", price="0.4", start="2026-06-01T00:00Z", duration="1h")
    assert [p.price for p in await display.request_all(GetScheduledPrices(0, 0))] == [20, 30, 40]


async def test_a_display_gets_the_prices_of_entsoe(home):
    home.clock.set(moment("2024-10-05T21:00"))
    display = await home.join("display")
    for name, hours in (
        ("60m-15m", {"10-05T22": "0.05535", "10-06T12": "0"}),
        ("60m", {"10-07T22": "0.06498", "10-08T06": "0.1", "10-08T17": "0.11547"}),
    ):
        await order(home, "price.clear")
        done = await order(home, "price.import", data=shared(f"entsoe-be-{name}.xml"))
        assert "It is published in EUR, not converted to GBP." in done["notes"]
        for hour, price in hours.items():
            await jump(home, f"2024-{hour}:20")
            now = await display.call("price.current")
            assert (now["price"], now["currency"]) == (price, "EUR")


async def test_a_display_gets_the_prices_of_urdb(home):
    await home.start_esi(currency="USD", timezone="America/Los_Angeles")
    display = await home.join("display")
    for name, year in (("pge-bev2s", 2026), ("sce-tou8", 2027)):
        text = shared_file(f"tariffs/urdb-{name}.json").read_text()
        (rate,) = json.loads(text, parse_float=Decimal)["items"]
        await order(home, "price.import", text=text)
        # Pacific time is 7 hours behind on these days.
        for time in ("03-17T10:30", "03-17T17:00", "07-04T18:00", "07-06T23:00"):
            local = moment(f"{year}-{time}")
            await jump(home, f"{local + timedelta(hours=7):%Y-%m-%dT%H:%M}")
            table = rate[f"energyweek{'day' if local.weekday() < 5 else 'end'}schedule"]
            (tier,) = rate["energyratestructure"][table[local.month - 1][local.hour]]
            assert Decimal(await price_of(display)) == tier["rate"] + tier["adj"]


async def test_a_feed_is_polled_and_its_last_good_prices_are_kept(home):
    replies = [web.Response(text=SHEET), web.Response(status=503), web.Response(status=503)]

    async def answer(_request):
        return replies.pop(0) if replies else web.Response(text=SHEET + "2026-03-10T15:00Z,0.4\n")

    async with RawTestServer(answer) as server:
        feed = {"url": f"{server.make_url('/rates')}?token=secret", "every": "10m", "tax": "10%"}
        esi = await home.start_esi(price={"feeds": feed})
        assert await eventually(lambda: price_of(esi)) == "0.11"
        await order(home, "price.set", price="0.9", start="13:10", duration="1h")
        await eventually(lambda: not replies, within=700)
        (status,) = await esi.call("price.feeds")
        assert "503" in status["problem"]
        assert await price_of(esi) == "0.11"

        await asyncio.sleep(130)
        assert [(start, price) for start, _, price in await listed(esi)] == [
            ("12:00", "0.11"),
            ("13:00", "0.22"),
            ("13:10", "0.9"),
            ("14:10", "0.33"),
            ("15:00", "0.44"),
        ]
        await asyncio.sleep(600)
        assert len(esi.emitted("price.imported")) == 2
        (status,) = await esi.call("price.feeds")
        assert (status["problem"], status["prices_until"]) == (None, "2026-03-10T16:00:00Z")
    assert len(esi.emitted("price.feed_failed")) == 1
    assert "secret" not in repr((esi.events, status, esi.node.config))
    with pytest.raises(ValueError, match="per kWh"):
        await esi.restart(commodities=["water"])


async def test_a_feed_in_the_wrong_unit_raises_one_doubt_however_often_it_is_polled(home):
    async def answer(_request):
        return web.Response(text="start,price (GBP/kWh)\n2026-03-10T12:00Z,24.5\n")

    async with RawTestServer(answer) as server:
        esi = await home.start_esi(
            price={"feeds": {"url": str(server.make_url("/")), "every": "1m"}}
        )
        assert await eventually(lambda: price_of(esi)) == "24.5"
        await asyncio.sleep(200)
    assert len(await esi.call("price.doubts")) == len(esi.emitted("price.doubted")) == 1


@pytest.mark.parametrize(
    ("feed", "cause"),
    [
        ({"url": "prices.csv"}, "must be http"),
        ({"url": "https://example.org/{day}"}, "can hold"),
        ({"url": "https://example.org/", "tax": "150"}, "tax: tax is a percentage"),
        ({"url": "https://example.org/", "every": "1s"}, "between 1m and 7d"),
    ],
)
def test_a_feed_is_checked_with_the_configuration(feed, cause):
    with pytest.raises(ValidationError, match=cause):
        PriceSettings(feeds=[feed])


async def test_a_series_stored_in_batches_raises_one_doubt_and_is_held_whole(home, monkeypatch):
    monkeypatch.setattr(dated_prices, "_BATCH_ROWS", 2)
    await home.start_esi()
    rows = [f"2040-01-01T0{hour}:00Z,{20 + hour}" for hour in range(5)]
    text = "\n".join(["start,price GBP/kWh", *rows])
    first = await home.esi.call("price.import", text=text)
    assert (first["added"], len(first["doubts"])) == (5, 1)
    again = await home.esi.call("price.import", text=text.replace(",24", ",25"))
    assert again["added"] == 1
    held = await home.esi.call("price.list")
    assert [Decimal(each["price"]) for each in held] == [20, 21, 22, 23, 25]
