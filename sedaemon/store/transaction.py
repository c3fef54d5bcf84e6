"""One transaction on the store, and what is to follow its commit.

A job is a plain function that takes a `Transaction`. It runs on the store's thread, where nothing
interleaves with it, and it changes nothing but the database. Whatever else must follow, such as
waking a task or emitting an event, it hands to `after_commit`. Those actions run on the event loop
if and only if the commit succeeds, even if the task that gave the job has been cancelled meanwhile.

A transaction also hands out the Issuer Event IDs, which only ever grow.
"""

import logging
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from sqlite3 import Connection, Cursor
from typing import Any, TypeVar

from sedaemon.events import Events
from sedaemon.store.values import StoredValue

T = TypeVar("T")

LAST_ID: StoredValue[int] = StoredValue("last_id", int, default=0)


class Transaction:
    """The database, and the time of day, as one job sees them."""

    def __init__(self, db: Connection, events: Events, now: int, is_time_verified: bool) -> None:
        self._db = db
        self._events = events
        # Seconds since 2000, when the job was given.
        self.now = now
        # Whether `now` may cut, prune, close or move anything.
        self.is_time_verified = is_time_verified
        # Sentences about what this does, which a person may want to confirm first.
        self.consequences: list[str] = []
        self.last_steps: list[Callable[[Transaction], object]] = []
        self.actions: list[Callable[[], object]] = []

    def execute(self, sql: str, parameters: Sequence[Any] | dict[str, Any] = ()) -> Cursor:
        return self._db.execute(sql, parameters)

    def executemany(self, sql: str, rows: Iterable[Sequence[Any]]) -> Cursor:
        return self._db.executemany(sql, rows)

    def define_function(self, name: str, function: Callable[[Any], Any]) -> None:
        """Let SQL call a function of one argument, whose result depends on nothing else."""
        self._db.create_function(name, 1, function, deterministic=True)

    @property
    def total_changes(self) -> int:
        """How many rows have been changed since the store was opened."""
        return self._db.total_changes

    def before_commit(self, step: Callable[["Transaction"], object]) -> None:
        """Call `step` once in this transaction, when the job has done all else."""
        if step not in self.last_steps:
            self.last_steps.append(step)

    def after_commit(self, action: Callable[[], object]) -> None:
        """Call `action` once on the event loop after the commit, and not at all after a failure."""
        if action not in self.actions:
            self.actions.append(action)

    def emit(self, kind: str, text: str, /, level: int = logging.INFO, **data: Any) -> None:
        """Emit an event after the commit."""
        self.after_commit(partial(self._events.emit, kind, text, level, **data))

    def get(self, value: StoredValue[T]) -> T:
        """Return a stored value, or its default."""
        return value.decode(self._json(value.name))

    def put(self, value: StoredValue[T], content: T | None) -> None:
        """Store a value, unless it is stored already. None removes it."""
        if content is None:
            self.execute("DELETE FROM named_values WHERE name = ?", (value.name,))
        elif (text := value.encode(content)) != self._json(value.name):
            self.execute("INSERT OR REPLACE INTO named_values VALUES (?, ?)", (value.name, text))

    def get_all(self, family: StoredValue[T]) -> dict[str, T]:
        """Return the stored values whose name ends in a placeholder, by what stands in for it."""
        prefix = family.name.partition("{")[0]
        rows = self.execute(
            "SELECT name, json FROM named_values WHERE substr(name, 1, ?) = ?",
            (len(prefix), prefix),
        )
        return {name.removeprefix(prefix): family.decode(text) for name, text in rows}

    def next_id(self, now: int, count: int = 1) -> int:
        """Return the first of `count` new Issuer Event IDs.

        Devices take a larger id for newer. Starting from the time keeps that true after a reset,
        and the stored last id keeps it true when the clock steps back.
        """
        first = max(now, self.get(LAST_ID) + 1)
        self.put(LAST_ID, first + count - 1)
        return first

    def _json(self, name: str) -> str | None:
        row = self.execute("SELECT json FROM named_values WHERE name = ?", (name,)).fetchone()
        return None if row is None else str(row[0])
