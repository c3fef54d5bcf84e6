"""Polls a feed of dated prices. Whatever goes wrong, the last good prices stay."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Sequence

from sedaemon.clock import Correction
from sedaemon.clusters.dated import Entry
from sedaemon.clusters.price.server_store import DatedPrice, ImportResult, price_rows
from sedaemon.config.price import FeedSettings
from sedaemon.errors import SedaemonError
from sedaemon.network.node import Node
from sedaemon.tariffs.prices import NoPricesError
from sedaemon.tasks import Backoff, wait_for_event

FIRST_RETRY_SECONDS = 60
CLOCK_CHECK_SECONDS = 30

Store = Callable[[Sequence[Entry[DatedPrice]]], Awaitable[ImportResult]]


class PriceFeed:
    def __init__(self, node: Node, settings: FeedSettings, store: Store) -> None:
        # Brings aiohttp with it, which a daemon without feeds does not need.
        from sedaemon.tariffs import feed

        self._node = node
        self._store = store
        self._fetch = feed.fetch_prices
        self.settings = settings
        self.name = feed.feed_name(settings.url)
        self.tried_at: int | None = None
        self.succeeded_at: int | None = None
        self.prices_until: int | None = None
        self.problem: str | None = None
        self._wake = asyncio.Event()
        node.on_correction(self._notice_correction)

    async def run(self) -> None:
        every = self.settings.every.total_seconds()
        delays = Backoff(FIRST_RETRY_SECONDS, every)
        while not self._node.clock.is_set():  # noqa: ASYNC110 (nothing says when it is set)
            await asyncio.sleep(CLOCK_CHECK_SECONDS)
        while True:
            if await self.poll():
                delays.reset()
                await wait_for_event(self._wake, every)
            else:
                await wait_for_event(self._wake, delays.next())

    def _notice_correction(self, correction: Correction) -> None:
        """The address holds the date, so a wrong clock may have fetched the wrong days."""
        if correction.before.date() != correction.after.date():
            self._wake.set()

    async def poll(self) -> bool:
        node = self._node
        config = self._node.config
        options = self.settings.options.with_defaults(config.currency, config.timezone)
        self.tried_at = node.clock.zigbee_now()
        try:
            found = await self._fetch(self.settings.url, options, now=node.clock.now())
            rows = price_rows(found)
            added = (await self._store(rows)).added
            self.prices_until = rows[-1].end
        except NoPricesError:
            added = 0
        except SedaemonError as error:
            if str(error) != self.problem:
                text = f"The last good prices are kept. {error}"
                node.events.emit("price.feed_failed", text, logging.WARNING, feed=self.name)
            self.problem = str(error)
            return False
        self.succeeded_at = self.tried_at
        self.problem = None
        if added:
            text = f"{self.name} gave {added:,} new prices."
            node.events.emit("price.imported", text, feed=self.name, added=added)
        return True
