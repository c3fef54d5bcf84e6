"""Stores schedules of entries with an id, a start and an end, such as prices, events and messages.

A larger id is newer. Times are seconds since 2000, and a start is always the real one, never
the wire's 0 for "now".
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Generic, TypeVar

from pydantic import BaseModel

from sedaemon.network.node import Node
from sedaemon.store import Transaction
from sedaemon.zcl.types import NOW, UNTIL_CHANGED

# The end of what lasts until it is changed.
FOREVER = 1 << 40

T = TypeVar("T", bound=BaseModel)
R = TypeVar("R")


@dataclass(frozen=True)
class Entry(Generic[T]):
    """A value with its id and the time in which it is in force."""

    id: int
    start: int
    # Exclusive.
    end: int
    value: T

    def is_running(self, now: int) -> bool:
        return self.start <= now < self.end

    def wire_period(self, now: int, *, as_now: bool = False) -> tuple[int, int]:
        """Return Start Time and Duration In Minutes. A start of "now" carries what remains."""
        start = NOW if as_now and self.start <= now else self.start
        seconds = self.end - (now if start == NOW else start)
        return start, min(max(1, (seconds + 30) // 60), UNTIL_CHANGED)


def real_period(start_time: int, minutes: int, now: int) -> tuple[int, int]:
    """Return the start and end that a Start Time and a Duration In Minutes stand for."""
    start = now if start_time == NOW else start_time
    return start, FOREVER if minutes == UNTIL_CHANGED else start + 60 * minutes


def select_for_get(entries: Iterable[Entry[T]], least_id: int | None, count: int) -> list[Entry[T]]:
    """Return what answers a dated Get command, by start. A count of 0 is all."""
    wanted = (entry for entry in entries if entry.id >= (least_id or 0))
    return sorted(wanted, key=lambda entry: entry.start)[: count or None]


class Entries(Generic[T]):
    """The entries of a schedule as one transaction sees them, on the store's thread."""

    def __init__(self, transaction: Transaction, schedule: "Schedule[T]", now: int) -> None:
        self.transaction = transaction
        self.now = now
        self._schedule = schedule
        # Where entries never overlap, the index on their ends is also in order of start.
        self._by_start = "ends" if schedule.disjoint else "starts, id"

    def new_id(self, count: int = 1) -> int:
        """Return the first of `count` ids that are newer than any issued before."""
        return self.transaction.next_id(self.now, count)

    def add(self, start: int, end: int, value: T) -> Entry[T]:
        entry = Entry(self.new_id(), start, end, value)
        self.put(entry)
        return entry

    def put(self, *entries: Entry[T]) -> None:
        """Add entries, or replace those with the same ids."""
        name = self._schedule.name
        self.transaction.executemany(
            "INSERT OR REPLACE INTO dated VALUES (?, ?, ?, ?, ?)",
            ((name, e.id, e.start, e.end, e.value.model_dump_json()) for e in entries),
        )

    def remove(self, ids: Iterable[int]) -> None:
        keys = [(self._schedule.name, each) for each in ids]
        self.transaction.executemany("DELETE FROM dated WHERE schedule = ? AND id = ?", keys)

    def prune(self, ended_before: int) -> None:
        self.transaction.execute(
            "DELETE FROM dated WHERE schedule = ? AND ends < ?", (self._schedule.name, ended_before)
        )

    def expire(self, ended_before: int) -> None:
        """Prune by a time that was read from the clock, unless the clock is unverified."""
        if self._schedule.is_time_verified():
            self.prune(ended_before)

    def get(self, entry_id: int) -> Entry[T] | None:
        return next(iter(self._select("id = ?", entry_id)), None)

    def newest(self, limit: int | None = None) -> list[Entry[T]]:
        """Return the entries by id, the newest first."""
        return self._select("1 ORDER BY id DESC LIMIT ?", limit or -1)

    def ending_after(self, time: int, limit: int | None = None) -> list[Entry[T]]:
        """Return the entries that end after `time`, by start. A limit of 0 is none."""
        return self._select(f"ends > ? ORDER BY {self._by_start} LIMIT ?", time, limit or -1)

    def overlapping(self, start: int, end: int, limit: int | None = None) -> list[Entry[T]]:
        """Return the entries that overlap a span, by start. Touching it is no overlap."""
        last_end = FOREVER
        if self._schedule.disjoint and (last := self.ending_after(end - 1, 1)):
            last_end = last[0].end
        return self._select(
            f"ends > ? AND ends <= ? AND starts < ? ORDER BY {self._by_start} LIMIT ?",
            start,
            last_end,
            end,
            limit or -1,
        )

    def count_ending(self, after: int, until: int) -> int:
        """Return how many entries end after one time, and no later than another."""
        query = "SELECT count(*) FROM dated WHERE schedule = ? AND ends > ? AND ends <= ?"
        return int(
            self.transaction.execute(query, (self._schedule.name, after, until)).fetchone()[0]
        )

    def span_of(self, field: str, value: int) -> tuple[int, int] | None:
        """Return the first start and the last end of the entries with that value in a field."""
        start, end = self.transaction.execute(
            "SELECT min(starts), max(ends) FROM dated "
            "WHERE schedule = ? AND json_extract(json, ?) = ?",
            (self._schedule.name, f"$.{field}", value),
        ).fetchone()
        return None if start is None else (start, end)

    def at(self, time: int) -> Entry[T] | None:
        """Return the newest of the entries that are running at a time."""
        return max(self.overlapping(time, time + 1), key=lambda entry: entry.id, default=None)

    def _select(self, condition: str, *parameters: int) -> list[Entry[T]]:
        index = " INDEXED BY dated_by_end" if condition.startswith("ends") else ""
        rows = self.transaction.execute(
            f"SELECT id, starts, ends, json FROM dated{index} WHERE schedule = ? AND {condition}",
            (self._schedule.name, *parameters),
        )
        parse = self._schedule.model.model_validate_json
        return [Entry(row[0], row[1], row[2], parse(row[3])) for row in rows]


class Schedule(Generic[T]):
    """A named list of dated entries in the store.

    `name` and the JSON of `model` are stored, so neither may change incompatibly.
    """

    def __init__(self, node: Node, name: str, model: type[T], *, disjoint: bool = False) -> None:
        self._node = node
        self.name = name
        self.model = model
        self.disjoint = disjoint

    def is_time_verified(self) -> bool:
        return self._node.clock.is_verified()

    def within(self, transaction: Transaction, now: int | None = None) -> Entries[T]:
        """Return the entries as a transaction sees them, at its own time or at another."""
        return Entries(transaction, self, transaction.now if now is None else now)

    async def transaction(self, job: Callable[[Entries[T]], R]) -> R:
        """Run `job` on the entries, in a transaction of its own."""
        return await self._node.store.transaction(lambda transaction: job(self.within(transaction)))

    async def get(self, entry_id: int) -> Entry[T] | None:
        return await self.transaction(lambda entries: entries.get(entry_id))

    async def newest(self, limit: int | None = None) -> list[Entry[T]]:
        return await self.transaction(lambda entries: entries.newest(limit))

    async def ending_after(self, time: int, limit: int | None = None) -> list[Entry[T]]:
        return await self.transaction(lambda entries: entries.ending_after(time, limit))

    async def overlapping(self, start: int, end: int, limit: int | None = None) -> list[Entry[T]]:
        return await self.transaction(lambda entries: entries.overlapping(start, end, limit))
