"""A lasting record of what happens to the network and its devices."""

import logging
from sqlite3 import Row
from typing import TYPE_CHECKING, Any

from sedaemon.eui64 import Eui64
from sedaemon.store import Transaction

if TYPE_CHECKING:
    from sedaemon.network.node import Node

KEPT_ENTRIES = 10_000
# Strangers can knock without end, so the same entry is not made again within this time.
REPEAT_SECONDS = 600
_REMEMBERED = 64


class Audit:
    def __init__(self, node: "Node") -> None:
        self._node = node
        self._warned: dict[str, int] = {}

    def record(
        self,
        kind: str,
        text: str,
        eui64: Eui64 | None = None,
        level: int = logging.INFO,
        **data: Any,
    ) -> None:
        """Also emitted as an event. A full disk loses the entry, not the action."""
        node = self._node
        node.events.emit(kind, text, level, eui64=eui64, **data)
        entry = (node.clock.zigbee_now(), kind, eui64, text)
        node.tasks.spawn(node.store.transaction(lambda db: _append(db, entry)))

    def warn(self, kind: str, text: str, eui64: Eui64 | None = None, **data: Any) -> None:
        now = self._node.clock.zigbee_now()
        self._warned = {t: at for t, at in self._warned.items() if abs(now - at) < REPEAT_SECONDS}
        if text not in self._warned and len(self._warned) < _REMEMBERED:
            self._warned[text] = now
            self.record(kind, text, eui64, logging.WARNING, **data)

    async def latest(self, count: int, eui64: Eui64 | None = None) -> list[Row]:
        """Oldest first."""
        rows = await self._node.store.rows(
            "SELECT * FROM audit WHERE ?1 IS NULL OR eui64 = ?1 ORDER BY id DESC LIMIT ?2",
            eui64,
            count,
        )
        return rows[::-1]


def _append(db: Transaction, entry: tuple[object, ...]) -> None:
    newest = db.execute("INSERT INTO audit VALUES (NULL, ?, ?, ?, ?)", entry).lastrowid or 0
    db.execute("DELETE FROM audit WHERE id <= ?", (newest - KEPT_ENTRIES,))
