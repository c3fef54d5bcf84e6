"""The VTN's events as we hold them, across restarts."""

import asyncio
import logging
import random

from sedaemon.clock import from_zigbee, iso
from sedaemon.clusters.price.values import DAY
from sedaemon.headend.openadr.event import OUT_OF_SEQUENCE, Event, Span, timeline
from sedaemon.network.node import Node
from sedaemon.store import Transaction, put_value

# Of those that the VTN no longer lists.
KEPT_EVENTS = 200
# Set with a change of prices, and cleared in the transaction that publishes them.
PRICES_CHANGED = "openadr.prices_changed"

_OVER = ("cancelled", "completed")


class VtnEventStore:
    def __init__(self, node: Node) -> None:
        self._node = node
        self.events: dict[str, Event] = {}
        self.levels: list[Span] = []
        self.prices: list[Span] = []

    async def load(self) -> None:
        rows = await self._node.store.rows("SELECT json FROM openadr_events")
        events = [Event.model_validate_json(row[0]) for row in rows]
        await self._adopt({event.id: event for event in events})

    async def take(self, listed: list[Event]) -> list[Event]:
        """All that the VTN has for us, so any other is withdrawn. Returns them to be answered."""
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
        # These stay for a while, since an overlapped event's stretches begin where they end.
        others = [_withdrawn(held, now) for held in self.events.values() if held.id not in events]
        others.sort(key=lambda event: event.withdrawn_at or 0, reverse=True)
        events |= {e.id: e for e in others[:KEPT_EVENTS] if now - (e.withdrawn_at or 0) < DAY}
        before = self.events
        await self._replace(events)
        for event in events.values():
            self._tell(before.get(event.id), event)
        return answers

    async def note_opt(self, event_id: str, opted_out: bool) -> None:
        event = self.events[event_id]
        if event.opted_out != opted_out:
            await self._replace(
                self.events | {event_id: event.model_copy(update={"opted_out": opted_out})}
            )
            choice = "out of" if opted_out else "in to"
            text = f"The VTN is told that this site opts {choice} the event {event_id[:80]}."
            self._node.events.emit("openadr.opt", text, id=event_id, opted_out=opted_out)

    async def _replace(self, events: dict[str, Event]) -> None:
        before = self.events
        if events == before:
            return
        changed = [event for event in events.values() if event != before.get(event.id)]
        now = self._node.clock.zigbee_now()
        has_new_prices = any(_coming(e, now) != _coming(before.get(e.id), now) for e in changed)

        def store(db: Transaction) -> None:
            gone = [(name,) for name in before.keys() - events.keys()]
            db.executemany("DELETE FROM openadr_events WHERE id = ?", gone)
            db.executemany(
                "INSERT OR REPLACE INTO openadr_events VALUES (?, ?)",
                [(event.id, event.model_dump_json()) for event in changed],
            )
            if has_new_prices:
                put_value(db, PRICES_CHANGED, True)

        await self._node.store.transaction(store)
        await self._adopt(events)

    async def _adopt(self, events: dict[str, Event]) -> None:
        def plan() -> tuple[list[Span], list[Span]]:
            held = events.values()
            levels = timeline(held, (span for event in held for span in event.level_spans()))
            return levels, timeline(held, (span for event in held for span in event.price_spans()))

        self.levels, self.prices = await asyncio.to_thread(plan)
        self.events = events

    def _tell(self, held: Event | None, event: Event) -> None:
        level = logging.INFO
        if event.withdrawn_at is not None:
            if not held or held.withdrawn_at is not None or event.withdrawn_at >= event.end:
                return
            news = "is cancelled"
        elif held and (held.modification, held.withdrawn_at) == (event.modification, None):
            return
        elif event.problem:
            news = f"is refused: {event.problem[1]}"
            level = logging.WARNING
        else:
            news = f"{'is modified, and ' * bool(held)}starts at {iso(from_zigbee(event.start))}"
            news += ". It is a test, so nothing is done" * event.is_test
        text = f"The VTN's event {event.id[:80]} {news}."
        self._node.events.emit(
            "openadr.event", text, level, id=event.id, modification=event.modification
        )


def _was_dropped(event: Event) -> bool:
    """A VTN that has lost its events may number them afresh."""
    return event.withdrawn_at is not None and event.status not in _OVER


def _withdrawn(event: Event, now: int) -> Event:
    return event.model_copy(update={"withdrawn_at": now}) if event.withdrawn_at is None else event


def _revised(held: Event | None, offered: Event, now: int) -> Event:
    if offered.status in _OVER:
        # It ends as we have it, whatever else the message says.
        news = {"modification", "status", "needs_response"}
        base = held or offered.model_copy(update={"levels": (), "prices": ()})
        return _withdrawn(base.model_copy(update=offered.model_dump(include=news)), now)
    if held and held.modification == offered.modification and not _was_dropped(held):
        return held
    if held and held.tolerance == offered.tolerance:
        return offered.model_copy(update={"delay": held.delay})
    return offered.model_copy(update={"delay": random.randint(0, offered.tolerance)})


def _coming(event: Event | None, now: int) -> list[tuple[int, Span]]:
    return [(event.priority, s) for s in event.price_spans() if s.end > now] if event else []
