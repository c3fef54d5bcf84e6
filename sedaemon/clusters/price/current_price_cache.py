"""The answer to Get Current Price, which displays ask for far more often than it changes."""

from collections.abc import Callable
from typing import TypeVar

from sedaemon.clusters.dated import Entry
from sedaemon.clusters.price.price_change import steady_until
from sedaemon.clusters.price.publish_price import PublishedPrice, announce
from sedaemon.clusters.price.server_store import ServerPrices
from sedaemon.clusters.price.values import next_change

R = TypeVar("R")
Running = list[Entry[PublishedPrice]]


class CurrentPriceCache:
    """It is kept on the store's thread, so in the order of the transactions that drop it."""

    def __init__(self) -> None:
        self._kept: tuple[range, Running] | None = None

    def kept(self, now: int) -> Running | None:
        kept = self._kept
        return kept[1] if kept and now in kept[0] else None

    def forget(self) -> None:
        self._kept = None

    def watching(self, work: Callable[[ServerPrices], R], book: ServerPrices) -> R:
        """What writes to the book may change the answer."""
        before = book.db.total_changes
        result = work(book)
        if book.db.total_changes != before:
            self.forget()
        return result

    def read(self, book: ServerPrices) -> Running:
        """An id that has just been issued is not kept, since its commit may still fail."""
        before = book.db.total_changes
        running = [entry for entry in announce(book, book.now, 1) if entry.start <= book.now]
        if running and book.db.total_changes == before:
            changes = [steady_until(book), running[0].end]
            changes += (start for start, _ in book.providers("delivered"))
            self._kept = range(book.now, next_change(book.now, changes)), running
        return running
