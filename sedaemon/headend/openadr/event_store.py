"""Stores the VTN's OpenADR events, and keeps the timelines of levels and prices that they give.

Each list from the VTN is merged in: an older modification is refused, an event that is over or no
longer listed is withdrawn, and a new one gets its random delay. Changes are announced as the
daemon's own events. The opt that the VTN was last told is stored too.
"""

import asyncio
import logging
import random
from collections.abc import Callable
from functools import partial

from sedaemon.clock import from_zigbee, iso
from sedaemon.clusters.periods import DAY
from sedaemon.headend.openadr.event import OUT_OF_SEQUENCE, Span, VtnEvent, timeline
from sedaemon.network.node import Node
from sedaemon.store import StoredValue, Transaction

# Of those that the VTN no longer lists.
KEPT_EVENTS = 200
# Set with a change of prices, and cleared in the transaction that publishes them.
PRICES_CHANGED: StoredValue[bool] = StoredValue("openadr.prices_changed", bool, default=False)

_OVER = ("cancelled", "completed")


class VtnEventStore:
    """The VTN's events, and the timelines of levels and prices that follow from them."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self.events: dict[str, VtnEvent] = {}
        self.levels: list[Span] = []
        self.prices: list[Span] = []

    async def load(self) -> None:
        rows = await self._node.store.rows("SELECT json FROM openadr_events")
        stored = [VtnEvent.model_validate_json(row[0]) for row in rows]
        events = {event.id: event for event in stored}
        levels, prices = await asyncio.to_thread(_timelines, events)
        self._set(events, levels, prices)

    async def update(self, listed: list[VtnEvent]) -> list[VtnEvent]:
        """Store all the events that the VTN has for us, and withdraw any other.

        Return the listed events as they are to be answered.
        """
        now = self._node.clock.zigbee_now()
        events = {}
        answers = []
        for offered in listed:
            held = self.events.get(offered.id)
            if held and offered.modification < held.modification and not _was_dropped(held):
                problem = OUT_OF_SEQUENCE, f"modification {held.modification} has come before"
                events[held.id] = held
                answers.append(offered.model_copy(update={"problem": problem}))
            else:
                events[offered.id] = _revised(held, offered, now)
                answers.append(events[offered.id])
        # These stay for a while, since an overlapped event's intervals begin where they end.
        others = [_withdrawn(held, now) for held in self.events.values() if held.id not in events]
        others.sort(key=lambda event: event.withdrawn_at or 0, reverse=True)
        events |= {e.id: e for e in others[:KEPT_EVENTS] if now - (e.withdrawn_at or 0) < DAY}
        before = self.events

        def report(transaction: Transaction) -> None:
            for event in events.values():
                _report_change(transaction, before.get(event.id), event)

        await self._replace(events, report)
        return answers

    async def record_opt(self, event_id: str, opted_out: bool) -> None:
        """Store the choice that the VTN has been told of."""
        event = self.events[event_id]
        if event.opted_out == opted_out:
            return

        def report(transaction: Transaction) -> None:
            choice = "out of" if opted_out else "in to"
            text = f"The VTN is told that this site opts {choice} the event {event_id[:80]}."
            transaction.emit("openadr.opt", text, id=event_id, opted_out=opted_out)

        updated = event.model_copy(update={"opted_out": opted_out})
        await self._replace(self.events | {event_id: updated}, report)

    async def _replace(
        self, events: dict[str, VtnEvent], report: Callable[[Transaction], None]
    ) -> None:
        """Store these events in place of all others. `report` emits what has changed."""
        before = self.events
        if events == before:
            return
        changed = [event for event in events.values() if event != before.get(event.id)]
        levels, prices = await asyncio.to_thread(_timelines, events)

        def job(transaction: Transaction) -> None:
            gone = [(name,) for name in before.keys() - events.keys()]
            transaction.executemany("DELETE FROM openadr_events WHERE id = ?", gone)
            transaction.executemany(
                "INSERT OR REPLACE INTO openadr_events VALUES (?, ?)",
                [(event.id, event.model_dump_json()) for event in changed],
            )
            now = transaction.now
            if any(
                _future_prices(each, now) != _future_prices(before.get(each.id), now)
                for each in changed
            ):
                transaction.put(PRICES_CHANGED, True)
            transaction.after_commit(partial(self._set, events, levels, prices))
            report(transaction)

        await self._node.store.transaction(job)

    def _set(self, events: dict[str, VtnEvent], levels: list[Span], prices: list[Span]) -> None:
        self.events = events
        self.levels = levels
        self.prices = prices


def _timelines(events: dict[str, VtnEvent]) -> tuple[list[Span], list[Span]]:
    """Return the levels and the prices that hold at each time."""
    held = events.values()
    levels = timeline(held, (span for event in held for span in event.level_spans()))
    prices = timeline(held, (span for event in held for span in event.price_spans()))
    return levels, prices


def _report_change(transaction: Transaction, held: VtnEvent | None, event: VtnEvent) -> None:
    """Emit an event if the VTN's event is new, modified, refused or cancelled."""
    level = logging.INFO
    if event.withdrawn_at is not None:
        if not held or held.withdrawn_at is not None or event.withdrawn_at >= event.end:
            return
        change = "is cancelled"
    elif held and (held.modification, held.withdrawn_at) == (event.modification, None):
        return
    elif event.problem:
        change = f"is refused: {event.problem[1]}"
        level = logging.WARNING
    else:
        change = f"starts at {iso(from_zigbee(event.start))}"
        if held:
            change = f"is modified, and {change}"
        if event.is_test:
            change += ". It is a test, so nothing is done"
    text = f"The VTN's event {event.id[:80]} {change}."
    transaction.emit("openadr.event", text, level, id=event.id, modification=event.modification)


def _was_dropped(event: VtnEvent) -> bool:
    """Return whether the VTN stopped listing an event, in which case it may number it afresh."""
    return event.withdrawn_at is not None and event.status not in _OVER


def _withdrawn(event: VtnEvent, now: int) -> VtnEvent:
    return event.model_copy(update={"withdrawn_at": now}) if event.withdrawn_at is None else event


def _revised(held: VtnEvent | None, offered: VtnEvent, now: int) -> VtnEvent:
    if offered.status in _OVER:
        # It ends as we have it, whatever else the message says.
        taken_over = {"modification", "status", "needs_response"}
        base = held or offered.model_copy(update={"levels": (), "prices": ()})
        return _withdrawn(base.model_copy(update=offered.model_dump(include=taken_over)), now)
    if held and held.modification == offered.modification and not _was_dropped(held):
        return held
    if held and held.tolerance == offered.tolerance:
        return offered.model_copy(update={"delay": held.delay})
    return offered.model_copy(update={"delay": random.randint(0, offered.tolerance)})


def _future_prices(event: VtnEvent | None, now: int) -> list[tuple[int, Span]]:
    return [(event.priority, s) for s in event.price_spans() if s.end > now] if event else []
