"""Keeps track of implausible prices that an ESI has stored, and that no operator has confirmed.

A dated price, tariff or critical peak that fails the check in `tariffs/plausibility.py` is stored
and charged like any other, but carries the id of a `Doubt`. Confirming deletes the doubt. Until
then it is open while a price that carries it is stored, or while a charge at such a price stands.
So replacing a wrong price does not expose the customer to a cut for what it has cost already.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any, Literal

from pydantic import BaseModel

from sedaemon.clusters.dated import FOREVER, Entries, Entry
from sedaemon.clusters.periods import Period
from sedaemon.clusters.price.values import Direction

DoubtKind = Literal["price", "tariff", "critical_peak"]

# Carried in place of a doubt's id by an implausible price that was confirmed as it was given.
CONFIRMED = 0


class Doubt(BaseModel, frozen=True):
    """The question that an implausible price has raised."""

    kind: DoubtKind
    direction: Direction
    # The implausible amounts that the question names.
    amounts: tuple[Decimal, ...]
    question: str
    # From the first to the last moment that an account has been charged for at its prices.
    charged: Period | None = None

    def advice(self, doubt_id: int) -> str:
        """Return the sentences that say what a person can do about it."""
        return (
            f"It cuts no supply until `sedaemon price confirm {doubt_id}`. If it is wrong, "
            "correct it, and run `sedaemon prepay recharge` for what it has cost."
        )


@dataclass(frozen=True)
class OpenDoubt:
    """A doubt that is neither confirmed nor put right, with the time of its prices."""

    id: int
    doubt: Doubt
    # From the first to the last of its prices. None once they have all been replaced.
    period: Period | None

    def is_pressing(self, now: int) -> bool:
        """Return whether it has cost something, or still can."""
        return self.doubt.charged is not None or (self.period is not None and self.period.end > now)


class Doubts:
    """One commodity's doubts, inside a transaction."""

    def __init__(
        self, entries: Entries[Doubt], sources: Mapping[tuple[DoubtKind, Direction], Entries[Any]]
    ) -> None:
        self._entries = entries
        self._sources = sources

    def ids(self) -> set[int]:
        """Return the ids that mark a price as unconfirmed."""
        return {entry.id for entry in self._entries.newest()}

    def add(self, doubt: Doubt) -> int:
        return self._entries.add(self._entries.now, FOREVER, doubt).id

    def open(self) -> list[OpenDoubt]:
        """Return those that are neither confirmed nor put right, oldest first."""
        found = []
        for entry in reversed(self._entries.newest()):
            span = self._sources[entry.value.kind, entry.value.direction].span_of("doubt", entry.id)
            if span or entry.value.charged:
                found.append(OpenDoubt(entry.id, entry.value, Period(*span) if span else None))
        return found

    def any_charged(self) -> bool:
        return any(entry.value.charged for entry in self._entries.newest())

    def confirm(self, ids: Iterable[int]) -> None:
        self._entries.remove(ids)

    def confirm_amounts(self, direction: Direction, amounts: set[Decimal]) -> None:
        """Confirm the doubts that ask about nothing but these amounts."""
        self.confirm(
            entry.id
            for entry in self._entries.newest()
            if entry.value.direction == direction and amounts.issuperset(entry.value.amounts)
        )

    def note_charge(self, doubt_id: int, period: Period) -> None:
        """Record that an account has been charged for a period at a price of this doubt."""
        if entry := self._entries.get(doubt_id):
            before = entry.value.charged or period
            whole = Period(min(before.start, period.start), max(before.end, period.end))
            self._set_charged(entry, whole)

    def note_refund(self, period: Period, doubted_in: Callable[[Period], set[int]]) -> None:
        """Record that a period has been charged again, at the prices that are stored now."""
        for entry in self._entries.newest():
            charged = entry.value.charged
            if charged is None:
                continue
            redone = Period(max(charged.start, period.start), min(charged.end, period.end))
            if redone.start >= redone.end or entry.id in doubted_in(redone):
                continue
            if period.start <= charged.start:
                charged = Period(redone.end, charged.end)
            elif charged.end <= period.end:
                charged = Period(charged.start, redone.start)
            self._set_charged(entry, charged if charged.start < charged.end else None)

    def prune(self) -> None:
        """Delete those that have been put right."""
        self._entries.remove(self.ids() - {each.id for each in self.open()})

    def _set_charged(self, entry: Entry[Doubt], charged: Period | None) -> None:
        if charged != entry.value.charged:
            value = entry.value.model_copy(update={"charged": charged})
            self._entries.put(replace(entry, value=value))
