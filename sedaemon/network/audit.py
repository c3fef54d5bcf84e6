"""The audit log: a stored record of what happens to the network and its devices.

Each entry is also emitted as an event. The oldest entries are dropped, and a repeated warning is
left out.
"""

import logging
from functools import partial
from sqlite3 import Row
from typing import Any

from sedaemon.clock import Clock
from sedaemon.eui64 import Eui64
from sedaemon.events import Events
from sedaemon.store import Store, Transaction
from sedaemon.tasks import Tasks

KEPT_ENTRIES = 10_000
# Unknown devices can try to join without end, so the same entry is not made again within this time.
REPEAT_SECONDS = 600
_REMEMBERED = 64


class Audit:
    """Writes and reads the audit log, and emits each new entry as an event."""

    def __init__(self, store: Store, clock: Clock, events: Events, tasks: Tasks) -> None:
        self._store = store
        self._clock = clock
        self._events = events
        self._tasks = tasks
        self._warned: dict[str, int] = {}

    def record(
        self,
        kind: str,
        text: str,
        eui64: Eui64 | None = None,
        level: int = logging.INFO,
        **data: Any,
    ) -> None:
        """Emit an event and store it. A full disk loses the entry, not the action."""
        self._events.emit(kind, text, level, eui64=eui64, **data)
        append = partial(
            append_entry, at=self._clock.zigbee_now(), kind=kind, eui64=eui64, text=text
        )
        self._tasks.spawn(self._store.transaction(append))

    def warn(self, kind: str, text: str, eui64: Eui64 | None = None, **data: Any) -> None:
        """Record a warning, unless the same text was recorded within `REPEAT_SECONDS`."""
        now = self._clock.zigbee_now()
        self._warned = {t: at for t, at in self._warned.items() if abs(now - at) < REPEAT_SECONDS}
        if text not in self._warned and len(self._warned) < _REMEMBERED:
            self._warned[text] = now
            self.record(kind, text, eui64, logging.WARNING, **data)

    async def latest(self, count: int, eui64: Eui64 | None = None) -> list[Row]:
        """Return the last entries, oldest first, of one device or of all."""
        rows = await self._store.rows(
            "SELECT * FROM audit WHERE ?1 IS NULL OR eui64 = ?1 ORDER BY id DESC LIMIT ?2",
            eui64,
            count,
        )
        return rows[::-1]


def append_entry(
    transaction: Transaction, at: int, kind: str, eui64: Eui64 | None, text: str
) -> None:
    """Store an entry, and drop the oldest beyond `KEPT_ENTRIES`."""
    inserted = transaction.execute(
        "INSERT INTO audit VALUES (NULL, ?, ?, ?, ?)", (at, kind, eui64, text)
    )
    newest = inserted.lastrowid or 0
    transaction.execute("DELETE FROM audit WHERE id <= ?", (newest - KEPT_ENTRIES,))
