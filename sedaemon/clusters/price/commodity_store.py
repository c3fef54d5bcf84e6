"""The base of the Price and Calendar stores, and the form in which they keep commands.

A store is one commodity's data inside a transaction. On a server it also holds the cancellations
that are still to be pushed to devices.
"""

import functools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self, TypeVar

from pydantic import BaseModel

from sedaemon.clusters.dated import Entries, Entry, Schedule
from sedaemon.clusters.periods import DAY
from sedaemon.network.node import Node
from sedaemon.store import StoredValue, Transaction
from sedaemon.tariffs.plan import Commodity
from sedaemon.zcl import calendar, price
from sedaemon.zcl.codec import String
from sedaemon.zcl.command import TO_CLIENT, Command, Struct

T = TypeVar("T", bound=BaseModel)
R = TypeVar("R")
V = TypeVar("V")

# How long a cancellation is pushed to a device that is away. It can ask for the last one later.
WITHDRAWAL_SECONDS = 30 * DAY
# Of each commodity: the last Cancel Tariff or Cancel Calendar, as `pack` writes it.
_LAST_CANCELLATION: StoredValue[str | None] = StoredValue("last_cancellation", str)
_CLUSTERS = {cluster.id: cluster for cluster in (price.CLUSTER, calendar.CLUSTER)}


def pack(command: Command) -> str:
    """Return a command as hexadecimal text: its cluster, its id and its payload."""
    return f"{command.cluster_id:04x}{command.id:02x}{clipped(command).to_bytes().hex()}"


def clipped(value: Any) -> Any:
    """Return a command with its strings cut to their limits, which a peer may exceed."""
    if isinstance(value, tuple):
        return tuple(map(clipped, value))
    if not isinstance(value, Struct):
        return value
    fields = {
        name: item[: codec.limit] if isinstance(codec, String) else clipped(item)
        for name, codec, item in value.present_fields()
    }
    return type(value)(**fields)


@functools.lru_cache(maxsize=1024)
def unpack(text: str) -> Any:
    """Return the command that `pack` wrote."""
    kind = _CLUSTERS[int(text[:4], 16)].command(TO_CLIENT, int(text[4:6], 16))
    assert kind is not None
    return kind.from_bytes(bytes.fromhex(text[6:]))


class StoredCommand(BaseModel, frozen=True):
    """A Price or Calendar command, kept as its octets."""

    packed: str

    @property
    def command(self) -> Any:
        return unpack(self.packed)


class CommodityStore:
    """One commodity's schedules and values inside a transaction, on the store's thread."""

    # Begins the stored names.
    prefix: ClassVar[str]

    def __init__(
        self, node: Node, commodity: Commodity, transaction: Transaction, now: int | None = None
    ) -> None:
        self.node = node
        self.commodity = commodity
        self.transaction = transaction
        # The transaction's time, unless a change is being made as of another.
        self.now = transaction.now if now is None else now
        self.settings = node.config.price

    @classmethod
    async def run(cls, node: Node, commodity: Commodity, job: Callable[[Self], R]) -> R:
        """Run `job` on a commodity's store, in a transaction of its own."""
        return await node.store.transaction(
            lambda transaction: job(cls(node, commodity, transaction))
        )

    @classmethod
    async def preview(cls, node: Node, commodity: Commodity, job: Callable[[Self], R]) -> R:
        """Return what `job` would return, and keep none of its changes."""
        return await node.store.preview(lambda transaction: job(cls(node, commodity, transaction)))

    @property
    def is_prepaid(self) -> bool:
        """Whether this daemon keeps an account for the commodity."""
        return self.commodity in self.node.config.prepayment.accounts

    def entries(self, name: str, model: type[T], *, disjoint: bool = True) -> Entries[T]:
        schedule = Schedule(self.node, self._stored(name), model, disjoint=disjoint)
        return schedule.within(self.transaction, self.now)

    def discard_all(self) -> None:
        self.transaction.execute("DELETE FROM dated WHERE schedule GLOB ?", (self._stored("*"),))

    def copy_of(self, names: Iterable[str]) -> list[tuple[Any, ...]]:
        """Return the stored rows of some schedules, for `put_back`."""
        query = "SELECT * FROM dated WHERE schedule = ?"
        return [
            tuple(row)
            for name in names
            for row in self.transaction.execute(query, (self._stored(name),))
        ]

    def put_back(self, names: Iterable[str], rows: Sequence[tuple[Any, ...]]) -> None:
        """Make some schedules hold what `copy_of` found in them, and nothing else."""
        for name in names:
            self.transaction.execute("DELETE FROM dated WHERE schedule = ?", (self._stored(name),))
        self.transaction.executemany("INSERT INTO dated VALUES (?, ?, ?, ?, ?)", rows)

    def get(self, value: StoredValue[V]) -> V:
        """Return this commodity's copy of a stored value."""
        return self.transaction.get(replace(value, name=self._stored(value.name)))

    def put(self, value: StoredValue[V], content: V | None) -> None:
        """Store this commodity's copy of a value. None removes it."""
        self.transaction.put(replace(value, name=self._stored(value.name)), content)

    def push_cancellation(self, command: Command, until: int | None = None) -> None:
        """Have a cancellation pushed, while what it cancels could still matter."""
        withdrawals = self.entries("withdrawals", StoredCommand, disjoint=False)
        withdrawals.expire(self.now)
        latest = self.now + WITHDRAWAL_SECONDS
        withdrawals.add(self.now, min(until or latest, latest), StoredCommand(packed=pack(command)))
        if isinstance(command, price.CancelTariff | calendar.CancelCalendar):
            self.put(_LAST_CANCELLATION, pack(command))

    def withdrawals(self) -> list[Entry[StoredCommand]]:
        return self.entries("withdrawals", StoredCommand, disjoint=False).ending_after(self.now)

    def last_cancellation(self) -> list[Command]:
        packed = self.get(_LAST_CANCELLATION)
        return [unpack(packed)] if packed else []

    def _stored(self, name: str) -> str:
        return f"{self.prefix}.{self.commodity}.{name}"
