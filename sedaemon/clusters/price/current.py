"""The answer to Get Current Price, which displays ask for far more often than it changes."""

from collections.abc import Callable
from typing import TypeVar

from sedaemon.clusters.dated import Entry
from sedaemon.clusters.price.announcements import Announcement, announce
from sedaemon.clusters.price.book import Book
from sedaemon.clusters.price.values import next_change
from sedaemon.clusters.price.watch import steady_until

R = TypeVar("R")
Running = list[Entry[Announcement]]


class Current:
    """It is kept on the store's thread, so in the order of the transactions that drop it."""

    def __init__(self) -> None:
        self._kept: tuple[range, Running] | None = None

    def kept(self, now: int) -> Running | None:
        kept = self._kept
        return kept[1] if kept and now in kept[0] else None

    def forget(self) -> None:
        self._kept = None

    def watching(self, work: Callable[[Book], R], book: Book) -> R:
        """What writes to the book may change the answer."""
        before = book.db.total_changes
        result = work(book)
        if book.db.total_changes != before:
            self.forget()
        return result

    def read(self, book: Book) -> Running:
        """An id that has just been issued is not kept, since its commit may still fail."""
        before = book.db.total_changes
        running = [entry for entry in announce(book, book.now, 1) if entry.start <= book.now]
        if running and book.db.total_changes == before:
            changes = [steady_until(book), running[0].end]
            changes += (start for start, _ in book.providers("delivered"))
            self._kept = range(book.now, next_change(book.now, changes)), running
        return running
