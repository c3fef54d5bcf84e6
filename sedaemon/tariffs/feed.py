"""Fetches dated prices from a URL once, through all of its pages, and reads them as one list.

Redirects and pages are followed only on the same host. The URL's query and password may be secrets,
so no message repeats them.
"""

import asyncio
import re
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from http import HTTPStatus

import aiohttp
from yarl import URL

from sedaemon import __version__
from sedaemon.clock import Clock
from sedaemon.errors import InputError, SedaemonError
from sedaemon.tariffs.amounts import quoted
from sedaemon.tariffs.options import ReadOptions
from sedaemon.tariffs.plan import TariffPlan
from sedaemon.tariffs.prices import NoPricesError, PriceList
from sedaemon.tariffs.quotes import Quotes, at, check_count, price_list
from sedaemon.tariffs.reader import MAX_BYTES, parse_page

MAX_PAGES = 50
MAX_REDIRECTS = 5
REQUEST_SECONDS = 30
TOTAL_SECONDS = 180

_PLACEHOLDER = re.compile(r"\{(\w*)(?::([^{}]*))?\}")
_DEFAULT_FORMATS = {"date": "%Y-%m-%d", "start": "%Y-%m-%dT%H:%MZ", "end": "%Y-%m-%dT%H:%MZ"}
_REDIRECTS = (301, 302, 303, 307, 308)
_PHRASES = {status.value: f" {status.phrase}" for status in HTTPStatus}


class FeedError(SedaemonError):
    """The server could not be reached, or did not answer as it should. Worth trying again."""


async def fetch_prices(
    url: str, options: ReadOptions | None = None, *, now: datetime | None = None
) -> PriceList:
    """Return the prices of all the pages or raise, but never return a part.

    `now` fills `{date}`, `{start}` and `{end}`.

    Raises `FeedError`; `NoPricesError` if none are published yet; `InputError` for a bad reply.
    """
    options = options or ReadOptions()
    urls = feed_urls(url, now or Clock().now())
    name = feed_name(url)
    headers = {"User-Agent": f"sedaemon/{__version__}"}
    try:
        async with (
            asyncio.timeout(TOTAL_SECONDS),
            aiohttp.ClientSession(headers=headers, timeout=aiohttp.ClientTimeout()) as session,
        ):
            download = _Download(session, name, options)
            await download.add_pages(urls[0])
            for tomorrow in urls[1:]:
                await download.add_pages(tomorrow, may_be_missing=True)
    except TimeoutError:
        raise FeedError(f"{name}: the pages took more than {TOTAL_SECONDS} s in all.") from None
    with at(name):
        return await asyncio.to_thread(price_list, _joined(download.pages), options)


def feed_name(url: str) -> str:
    """The address without its secrets, for messages and logs."""
    address = _checked(url)
    return f"{address.origin()}{address.path}"


def feed_urls(template: str, now: datetime) -> list[URL]:
    """One address, or with `{date}` today's and tomorrow's. Days are UTC days."""
    today = now.astimezone(UTC).replace(hour=0, minute=0, second=0, microsecond=0)

    def filled(day: datetime) -> str:
        moments = {"date": day, "start": today - timedelta(1), "end": today + timedelta(3)}

        def value(match: re.Match[str]) -> str:
            if match[1] not in moments:
                raise InputError(
                    f"A feed's address can hold {{date}}, {{start}} and {{end}}, "
                    f"but not {quoted(match[0])}."
                )
            return moments[match[1]].strftime(match[2] or _DEFAULT_FORMATS[match[1]])

        return _PLACEHOLDER.sub(value, template)

    return [_checked(url) for url in dict.fromkeys(map(filled, (today, today + timedelta(1))))]


def _checked(text: str) -> URL:
    try:
        url = URL(text.strip())
        if url.scheme in ("http", "https") and url.host:
            return url
    except ValueError:
        pass
    raise InputError("A feed's address must be http:// or https://, a host, and a path.")


def _joined(pages: list[Quotes]) -> Quotes:
    filled = [page for page in pages if page.quotes]
    if not filled:
        raise NoPricesError("there are no prices in the reply.")
    if len({(page.format, page.unit) for page in filled}) > 1:
        raise InputError("the pages differ in format or unit.")
    quotes = [quote for page in filled for quote in page.quotes]
    return replace(filled[0], quotes=quotes, notes=[n for page in filled for n in page.notes])


class _Download:
    """The pages of one poll, which share the limits on bytes, pages and prices."""

    def __init__(self, session: aiohttp.ClientSession, name: str, options: ReadOptions) -> None:
        self.pages: list[Quotes] = []
        self._session = session
        self._name = name
        self._options = options
        self._bytes_left = MAX_BYTES
        self._seen: set[URL] = set()

    async def add_pages(self, url: URL, *, may_be_missing: bool = False) -> None:
        while True:
            if url in self._seen:
                raise self._error("its pages go round in a circle.")
            if len(self._seen) == MAX_PAGES:
                raise self._error(
                    f"the reply has more than {MAX_PAGES} pages. Ask for less: "
                    "for Octopus, add ?period_from={start} to the address."
                )
            self._seen.add(url)
            url, data = await self._get(url, may_be_missing)
            may_be_missing = False
            page = await asyncio.to_thread(self._parse, data)
            if page is None:
                return
            self.pages.append(page)
            with at(self._name):
                check_count(sum(len(each.quotes) for each in self.pages))
            if page.next_page is None:
                return
            url = self._on_same_host(url, page.next_page, "next page")

    def _parse(self, data: bytes | None) -> Quotes | None:
        try:
            page = None if data is None else parse_page(data, self._name, self._options)
        except NoPricesError:
            return None
        if isinstance(page, TariffPlan):
            raise InputError(
                f"{self._name} is a tariff that repeats, not dated prices. "
                "Download it and use `sedaemon price import`."
            )
        return page

    async def _get(self, url: URL, may_be_missing: bool) -> tuple[URL, bytes | None]:
        """The final address and its body; None is "no content", as Nord Pool says "not yet"."""
        try:
            for _ in range(MAX_REDIRECTS + 1):
                async with (
                    asyncio.timeout(REQUEST_SECONDS),
                    self._session.get(url, allow_redirects=False) as reply,
                ):
                    if may_be_missing and reply.status == HTTPStatus.NOT_FOUND:
                        return url, None
                    if reply.status not in _REDIRECTS or "Location" not in reply.headers:
                        return url, await self._body(reply)
                    url = self._on_same_host(url, reply.headers["Location"], "redirect")
        except TimeoutError:
            raise self._error(f"no full answer within {REQUEST_SECONDS} s.") from None
        except aiohttp.ClientConnectorError as error:
            raise self._error(f"cannot connect: {error.os_error}.") from None
        except (aiohttp.ClientError, ValueError) as error:
            # aiohttp's own message may hold the whole address.
            raise self._error(f"the request failed ({type(error).__name__}).") from None
        raise self._error(f"more than {MAX_REDIRECTS} redirects.")

    async def _body(self, reply: aiohttp.ClientResponse) -> bytes | None:
        if reply.status == HTTPStatus.NO_CONTENT:
            return None
        if reply.status != HTTPStatus.OK:
            raise self._error(f"the server said {reply.status}{_PHRASES.get(reply.status, '')}.")
        body = bytearray()
        # Counted after unpacking, whatever Content-Length says.
        async for chunk in reply.content.iter_chunked(65_536):
            body += chunk
            self._bytes_left -= len(chunk)
            if self._bytes_left < 0:
                raise self._error(f"the reply is larger than the limit of {MAX_BYTES:,} bytes.")
        return bytes(body)

    def _on_same_host(self, url: URL, link: str, what: str) -> URL:
        """A reply must not steer the gateway to another machine or port, or out of TLS."""
        try:
            target = url.join(URL(link))
        except ValueError:
            raise self._error(f"its {what} is not an address.") from None
        ways = (url.scheme, url.port), (target.scheme, target.port)
        if target.host != url.host or ways[1] not in (ways[0], _upgrade(*ways[0])):
            elsewhere = quoted(f"{target.scheme}://{target.host}:{target.port}")
            raise self._error(f"its {what} is on {elsewhere}, and only its own host is followed.")
        return target.with_user(url.user).with_password(url.password) if url.user else target

    def _error(self, message: str) -> FeedError:
        return FeedError(f"{self._name}: {message}")


def _upgrade(scheme: str, port: int | None) -> tuple[str, int | None]:
    return ("https", 443) if (scheme, port) == ("http", 80) else (scheme, port)
