"""Polls a URL for dated prices, and stores them on the Price server.

They give way to a price that an operator has set for a limited time. Whatever goes wrong, the last
good prices stay.
"""

import asyncio
import logging
from collections.abc import Awaitable, Callable

from sedaemon.clock import Correction
from sedaemon.clusters.price.dated_prices import price_rows
from sedaemon.clusters.price.server_store import ImportResult, ServerPrices
from sedaemon.config.price import FeedSettings
from sedaemon.errors import SedaemonError
from sedaemon.network.node import Node
from sedaemon.store import Transaction
from sedaemon.tariffs.prices import NoPricesError
from sedaemon.tasks import Backoff, wait_for_event

FIRST_RETRY_SECONDS = 60
CLOCK_CHECK_SECONDS = 30

# The server's `change`, which takes a job and what emits its events.
Change = Callable[
    [Callable[[ServerPrices], ImportResult], Callable[[Transaction, ImportResult], object]],
    Awaitable[ImportResult],
]


class PriceFeed:
    """Polls one configured address, and remembers how that has gone."""

    def __init__(self, node: Node, settings: FeedSettings, change: Change) -> None:
        # Brings aiohttp with it, which a daemon without feeds does not need.
        from sedaemon.tariffs import feed

        self._node = node
        self._change = change
        self._fetch = feed.fetch_prices
        self.settings = settings
        self.name = feed.feed_name(settings.url)
        self.tried_at: int | None = None
        self.succeeded_at: int | None = None
        self.prices_until: int | None = None
        self.problem: str | None = None
        self._wake = asyncio.Event()
        node.clock_corrected.connect(self._notice_correction)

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
        """Poll again if the date has changed, since the address holds the date."""
        if correction.before.date() != correction.after.date():
            self._wake.set()

    async def poll(self) -> bool:
        """Fetch and store the prices once, and return whether that worked."""
        node = self._node
        config = self._node.config
        options = self.settings.options.with_defaults(config.currency, config.timezone)
        self.tried_at = node.clock.zigbee_now()
        try:
            found = await self._fetch(self.settings.url, options, now=node.clock.now())
            rows = price_rows(found)
            await self._change(
                lambda store: store.put_prices(rows, self.settings.direction, defers=True),
                self._emit_imported,
            )
            self.prices_until = rows[-1].end
        except NoPricesError:
            # The feed works, but has nothing for these days yet.
            pass
        except SedaemonError as error:
            if str(error) != self.problem:
                text = f"The last good prices are kept. {error}"
                node.events.emit("price.feed_failed", text, logging.WARNING, feed=self.name)
            self.problem = str(error)
            return False
        self.succeeded_at = self.tried_at
        self.problem = None
        return True

    def _emit_imported(self, transaction: Transaction, result: ImportResult) -> None:
        if result.added:
            text = f"{self.name} gave {result.added:,} new prices."
            transaction.emit("price.imported", text, feed=self.name, added=result.added)
