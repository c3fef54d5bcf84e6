import asyncio
import base64
import gzip
from contextlib import AsyncExitStack

import pytest
from aiohttp import web
from aiohttp.test_utils import RawTestServer

from sedaemon.errors import InputError
from sedaemon.tariffs import MAX_BYTES, NoPricesError, ReadOptions
from sedaemon.tariffs.feed import FeedError, fetch_prices
from tests.tariffs.reading import nord_pool_day, octopus_page, octopus_result, prices_of, utc
from tests.tariffs.samples import TWO_RATES

SECRET = "?token=secret"


@pytest.fixture
async def serve():
    """Starts a local server. It records its requests, and `url` ends in a secret."""
    async with AsyncExitStack() as stack:

        async def start(answer):
            async def handle(request):
                server.requests.append(request)
                reply = answer(request)
                reply = await reply if asyncio.iscoroutine(reply) else reply
                return web.json_response(reply) if type(reply) is dict else reply

            server = await stack.enter_async_context(RawTestServer(handle))
            server.requests, server.url = [], f"{server.make_url('/rates')}{SECRET}"
            return server

        yield start


def page(number, next_page=None):
    """Higher numbers are earlier, as with Octopus."""
    return octopus_page(octopus_result(f"00:{59 - number:02}", None, number), next_page=next_page)


def endless(request):
    number = int(request.query.get("page", 1))
    return page(number, f"?page={number + 1}")


def redirect(target):
    return web.Response(status=302, headers={"Location": target})


async def failure(url, kind=FeedError):
    with pytest.raises(kind) as caught:
        await fetch_prices(url)
    assert "secret" not in str(caught.value)
    return str(caught.value)


async def test_pages_are_joined_before_ends_and_tax_are_worked_out(serve):
    def answer(request):
        following = str(request.url.with_query(page=2))
        return page(2) if "page" in request.query else page(1, following)

    server = await serve(answer)
    url = server.url.replace("//", "//key:secret@")
    found = await fetch_prices(url, ReadOptions(markup="0.1"))
    assert prices_of(found) == ["0.12", "0.11"]
    assert [each.end for each in found.prices] == [utc("2027-01-15T00:58"), None]
    login = "Basic " + base64.b64encode(b"key:secret").decode()
    assert [request.headers["Authorization"] for request in server.requests] == [login] * 2


async def test_the_content_type_is_ignored_and_a_redirect_on_the_host_followed(serve):
    comed = web.Response(
        text='[{"millisUTC":"1800014400000","price":"8"}]', content_type="text/html"
    )
    server = await serve(lambda request: comed if request.path == "/new" else redirect("/new"))
    assert prices_of(await fetch_prices(server.url)) == ["0.08"]


@pytest.mark.parametrize(("published", "expected"), [(15, ["0.015"]), (16, ["0.015", "0.016"])])
async def test_date_asks_for_today_and_tomorrow(serve, published, expected):
    def answer(request):
        day = request.query["date"]
        if int(day[-2:]) > published:
            return web.Response(status=204)
        return nord_pool_day(day, {"NL": int(day[-2:])})

    server = await serve(answer)
    found = await fetch_prices(server.url + "&date={date}", now=utc("2027-01-15T09:00"))
    assert prices_of(found) == expected


async def test_only_tomorrows_file_may_be_missing(serve):
    day = nord_pool_day("2027-01-15", {"NL": 15})
    server = await serve(
        lambda r: day if r.query["date"][-2:] == "15" else web.Response(status=404)
    )
    url = server.url + "&date={date}"
    assert prices_of(await fetch_prices(url, now=utc("2027-01-15T09:00")))
    with pytest.raises(FeedError, match="404"):
        await fetch_prices(url, now=utc("2027-01-14T09:00"))


async def test_start_and_end_span_the_days_around_now(serve):
    server = await serve(lambda _: page(1))
    await fetch_prices(server.url + "&a={start}&b={end:%Y%m%d%H%M}", now=utc("2027-01-15T09:00"))
    (request,) = server.requests
    assert (request.query["a"], request.query["b"]) == ("2027-01-14T00:00Z", "202701180000")


@pytest.mark.parametrize("steer", [lambda url: page(1, url), redirect], ids=["page", "redirect"])
@pytest.mark.parametrize("change", ["port", "host", "scheme"])
async def test_a_reply_cannot_steer_elsewhere(serve, steer, change):
    other = await serve(lambda _: page(2))
    server = await serve(lambda _: steer(targets[change]))
    targets = {
        "port": other.url,
        "host": server.url.replace("127.0.0.1", "localhost"),
        "scheme": server.url.replace("http:", "ws:"),
    }
    assert "only its own host is followed" in await failure(server.url)
    assert (len(server.requests), other.requests) == (1, [])


@pytest.mark.parametrize(
    ("answer", "kind", "says"),
    [
        (lambda _: web.Response(status=503), FeedError, "503 Service Unavailable"),
        (lambda r: web.Response(status=500) if "page" in r.query else endless(r), FeedError, "500"),
        (lambda _: page(1, SECRET), FeedError, "circle"),
        (endless, FeedError, "more than 50 pages"),
        (lambda _: redirect(SECRET), FeedError, "more than 5 redirects"),
        (lambda _: web.Response(status=204), NoPricesError, "no prices"),
        (lambda _: octopus_page(), NoPricesError, "no prices"),
        (lambda _: web.Response(text="<html>Sign in"), InputError, "web page"),
        (lambda _: web.Response(text=TWO_RATES), InputError, "not dated prices"),
        (
            lambda r: nord_pool_day("2027-01-15", {"NL": 1}) if "page" in r.query else endless(r),
            InputError,
            "differ in format or unit",
        ),
    ],
)
async def test_a_bad_reply_gives_no_prices_at_all(serve, answer, kind, says):
    server = await serve(answer)
    message = await failure(server.url, kind)
    assert message.startswith(server.url.removesuffix(SECRET))
    assert says in message


@pytest.mark.also_under_memory_cap
async def test_the_size_limit_applies_after_unpacking(serve):
    body = gzip.compress(b" " * (MAX_BYTES + 1), 1)
    server = await serve(lambda _: web.Response(body=body, headers={"Content-Encoding": "gzip"}))
    assert "larger than the limit of 16,000,000 bytes" in await failure(server.url)


@pytest.mark.parametrize(("drip", "says"), [(True, "within 30 s"), (False, "request failed")])
async def test_a_body_that_drips_or_breaks_off(serve, drip, says):
    async def answer(request):
        reply = web.StreamResponse(headers={"Content-Length": "1000"})
        await reply.prepare(request)
        await reply.write(b"start,p/kWh\n2027-01-15 00:00Z,2")
        while drip:
            await asyncio.sleep(7)
            await reply.write(b"0")
        request.transport.close()
        return reply

    assert says in await failure((await serve(answer)).url)


async def test_slow_pages_share_one_time_limit(serve):
    server = await serve(lambda request: asyncio.sleep(25, endless(request)))
    assert "more than 180 s in all" in await failure(server.url)


async def test_a_server_that_has_stopped(serve):
    server = await serve(endless)
    await server.close()
    assert "cannot connect" in await failure(server.url)


async def test_a_bad_address_is_refused_before_any_request(serve, tmp_path):
    server = await serve(endless)
    for url in (tmp_path.as_uri(), "prices" + SECRET, "http://"):
        assert "must be http:// or https://" in await failure(url, InputError)
    assert "but not '{today}'" in await failure(server.url + "&d={today}", InputError)
    assert server.requests == []
