"""The stored event logs of the Events cluster, ours and other devices' (SE 1.2a D.11)."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import astuple, dataclass, replace
from typing import TypeVar

from sedaemon.clusters.dated import FOREVER
from sedaemon.network.node import Node
from sedaemon.store import Transaction
from sedaemon.zcl.events import ANY_EVENT, LogId

T = TypeVar("T")

OWN = ""
# The schedule that holds other devices' alarms.
RECEIVED_ALARMS = "alarms.received"
LOGS: tuple[LogId, ...] = tuple(log for log in LogId if log is not LogId.ALL)


@dataclass(frozen=True)
class EventLogEntry:
    """One logged event. But for the id, its fields are in the order of the table's columns."""

    source: str
    endpoint: int
    # 0 if it is only published.
    log: int
    event: int
    at: int
    control: int
    data: bytes
    id: int = 0


@dataclass(frozen=True)
class EventLogQuery:
    """The terms of a search of the logs. The end is exclusive, and a source of None is any."""

    source: str | None
    log: int = LogId.ALL
    event: int = ANY_EVENT
    start: int = 0
    end: int = FOREVER


class EventLogStore:
    """Reads and writes the logs inside one transaction."""

    def __init__(self, transaction: Transaction, keep: int) -> None:
        self.transaction = transaction
        self._keep = keep

    def add(self, entries: Iterable[EventLogEntry]) -> None:
        """Add entries. Each log is trimmed by itself, so a busy one pushes out no tamper event."""
        touched = set()
        for each in entries:
            query = "INSERT INTO event_log VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)"
            self.transaction.execute(query, astuple(each)[:-1])
            touched.add((each.source, each.log))
        for source, log in touched:
            # Ours go in the order of writing, whatever the clock did meanwhile.
            order = "id DESC" if source == OWN else "at DESC, id DESC"
            self.transaction.execute(
                "DELETE FROM event_log WHERE id IN (SELECT id FROM event_log "
                f"WHERE source = ? AND log = ? ORDER BY {order} LIMIT -1 OFFSET ?)",
                (source, log, self._keep),
            )

    def add_published(self, entry: EventLogEntry) -> bool:
        """Add an entry that a device has published, or return False if it did so before."""
        for held in self._alike(entry):
            if entry.data.startswith(held.data) or held.data.startswith(entry.data):
                query = "UPDATE event_log SET control = ? WHERE id = ?"
                self.transaction.execute(query, (held.control | entry.control, held.id))
                return bool(entry.control & ~held.control)
        self.add([entry])
        return True

    def add_collected(self, newest_first: Sequence[EventLogEntry]) -> int:
        """Add the entries that we lack, and return how many those were.

        Like entries are counted, since the same event may truly have happened twice in a second.
        """
        seen = Counter[EventLogEntry]()
        new = []
        for entry in reversed(newest_first):
            key = replace(entry, data=b"")
            seen[key] += 1
            if seen[key] > len(self._alike(entry)):
                new.append(entry)
        self.add(new)
        return len(new)

    def find(
        self, search: EventLogQuery, limit: int, offset: int = 0
    ) -> tuple[list[EventLogEntry], int]:
        """Return a page of the matching entries, the newest first, and how many match in all."""
        condition = (
            "log AND source = ifnull(?1, source) AND ?2 IN (0, log) AND ?3 IN (0, event) "
            "AND at >= ?4 AND at < ?5"
        )
        terms = search.source, int(search.log), search.event, search.start, search.end
        total = self.transaction.execute(f"SELECT count(*) FROM event_log WHERE {condition}", terms)
        page = f"{condition} ORDER BY at DESC, id DESC LIMIT ?6 OFFSET ?7"
        return self._select(page, *terms, limit, offset), total.fetchone()[0]

    def to_publish(self, source: str, control: int, since: int, limit: int) -> list[EventLogEntry]:
        """Return the latest entries that have one of those control bits, the oldest first."""
        condition = "source = ? AND control & ? AND at >= ? ORDER BY id DESC LIMIT ?"
        return self._select(condition, source, control, since, limit)[::-1]

    def clear(self, source: str, logs: Iterable[int]) -> None:
        keys = [(source, int(log)) for log in logs]
        self.transaction.executemany("DELETE FROM event_log WHERE source = ? AND log = ?", keys)

    def forget_consumer(self, before: int) -> None:
        """Delete what was collected before that time, alarms too, and our own general events."""
        query = "DELETE FROM dated WHERE schedule = ? AND starts < ?"
        self.transaction.execute(query, (RECEIVED_ALARMS, before))
        self.transaction.execute(
            "DELETE FROM event_log WHERE at < ? AND (source != '' OR log IN (0, ?))",
            (before, int(LogId.GENERAL)),
        )

    def _alike(self, entry: EventLogEntry) -> list[EventLogEntry]:
        condition = "source = ? AND log = ? AND at = ? AND event = ? AND endpoint = ?"
        return self._select(
            condition, entry.source, entry.log, entry.at, entry.event, entry.endpoint
        )

    def _select(self, condition: str, *parameters: object) -> list[EventLogEntry]:
        rows = self.transaction.execute(f"SELECT * FROM event_log WHERE {condition}", parameters)
        return [EventLogEntry(**dict(row)) for row in rows]


async def with_event_log(node: Node, job: Callable[[EventLogStore], T]) -> T:
    """Run `job` on the stored logs, in a transaction of its own."""
    keep = node.config.events.keep
    return await node.store.transaction(lambda transaction: job(EventLogStore(transaction, keep)))
