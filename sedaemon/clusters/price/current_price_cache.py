"""Caches the answer to Get Current Price, which displays ask for far more often than it changes.

Filling the cache can write to the store, since the running price may need an Issuer Event ID.
"""

from collections.abc import Callable
from typing import TypeVar

from sedaemon.clusters.dated import Entry
from sedaemon.clusters.periods import next_change
from sedaemon.clusters.price.price_change import steady_until
from sedaemon.clusters.price.publish_price import PublishedPrice, issue_prices
from sedaemon.clusters.price.server_store import ServerPrices

R = TypeVar("R")
Running = list[Entry[PublishedPrice]]


class CurrentPriceCache:
    """Keeps the running price until it can change.

    It is filled on the store's thread, so in the order of the transactions that drop it.
    """

    def __init__(self) -> None:
        self._kept: tuple[range, Running] | None = None

    def kept(self, now: int) -> Running | None:
        kept = self._kept
        return kept[1] if kept and now in kept[0] else None

    def forget(self) -> None:
        self._kept = None

    def watching(self, job: Callable[[ServerPrices], R], store: ServerPrices) -> R:
        """Run `job`, and forget the answer if it wrote anything."""
        before = store.transaction.total_changes
        result = job(store)
        if store.transaction.total_changes != before:
            self.forget()
        return result

    def read(self, store: ServerPrices) -> Running:
        """Return the running price, and keep it.

        An id that has just been issued is not kept, since its commit may still fail.
        """
        before = store.transaction.total_changes
        running = [entry for entry in issue_prices(store, store.now, 1) if entry.start <= store.now]
        if running and store.transaction.total_changes == before:
            changes = [steady_until(store), running[0].end]
            changes += (start for start, _ in store.providers("delivered"))
            self._kept = range(store.now, next_change(store.now, changes)), running
        return running
