"""An ESI's load control events: which supersedes which, and how each is sent (SE 1.2a Annex E).

It does no I/O.
"""

import dataclasses
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Literal

from pydantic import BaseModel

from sedaemon.clusters.dated import Entry
from sedaemon.clusters.drlc.load_control_request import (
    LONGEST_RANDOMIZATION_MINUTES,
    LoadControlRequest,
)
from sedaemon.zcl import drlc as wire
from sedaemon.zcl.types import NOW

State = Literal["scheduled", "running", "ended", "cancelled", "superseded"]

LONGEST_TAIL_SECONDS = 60 * LONGEST_RANDOMIZATION_MINUTES
# For so long after its start, an event for "now" still goes out with its whole duration.
FRESH_SECONDS = 5


class Replacement(BaseModel, frozen=True):
    """The note that a newer event takes these device classes over at that time."""

    id: int
    classes: int
    at: int


class Cancellation(BaseModel, frozen=True):
    """The note that an event, or every event, was cancelled at that time."""

    at: int
    # Whether a device that is shedding keeps to the event's random end.
    randomize: bool

    @property
    def control(self) -> wire.CancelControl:
        return wire.CancelControl.RANDOMIZE_END if self.randomize else wire.CancelControl(0)


class IssuedEvent(BaseModel, frozen=True):
    """An event as an ESI stores it, with the notes of what has become of it."""

    # What it asks for.
    order: LoadControlRequest
    # Sent with a start of "now", which a device without a clock understands too (D.2.2.1).
    immediate: bool = False
    # Whether it was dated by a clock that no source had vouched for.
    provisional: bool = False
    replacements: tuple[Replacement, ...] = ()
    cancellation: Cancellation | None = None

    def classes_at(self, time: int) -> int:
        """Return the device classes for which it is not superseded at that time (E.2 rule 8)."""
        classes = self.order.device_class
        for replacement in self.replacements:
            if replacement.at <= time:
                classes &= ~replacement.classes
        return classes

    def withdrawn_at(self, now: int) -> int | None:
        """Return when it was cancelled or lost its last class, if it has."""
        if self.cancellation:
            return self.cancellation.at
        times = sorted(each.at for each in self.replacements if each.at <= now)
        return next((time for time in times if not self.classes_at(time)), None)


Event = Entry[IssuedEvent]


def revised(event: Event, **changes: object) -> Event:
    return dataclasses.replace(event, value=event.value.model_copy(update=changes))


def state(event: Event, now: int) -> State:
    if event.value.cancellation:
        return "cancelled"
    if not event.value.classes_at(now):
        return "superseded"
    if now < event.start:
        return "scheduled"
    return "running" if now < event.end else "ended"


def is_live(event: Event, now: int) -> bool:
    return state(event, now) in ("scheduled", "running")


def last_effect(event: Event) -> int:
    """Return when the slowest device has returned to normal."""
    return event.end + LONGEST_TAIL_SECONDS if event.value.order.randomize_end else event.end


def superseded_by(new: Event, unended: Sequence[Event], now: int) -> list[Event]:
    """Return the events that `new` changes. A running one goes on until it starts (E.2 rule 5)."""
    request = new.value.order
    events = {event.id: event for event in unended}
    for old in list(events):
        event = events[old]
        classes = event.value.classes_at(now) & request.device_class
        # An event for one group leaves an event for all in force, for the other groups.
        covers = request.group in (wire.ALL_GROUPS, event.value.order.group)
        if classes and covers and _overlap(event, new) and is_live(event, now):
            at = max(now, new.start) if event.start <= now else now
            replacement = Replacement(id=new.id, classes=classes, at=at)
            events[old] = revised(event, replacements=(*event.value.replacements, replacement))
            if event.start > now:
                events |= {e.id: e for e in reinstated(events.values(), old, classes, now)}
    return [events[event.id] for event in unended if events[event.id] is not event]


def reinstated(events: Iterable[Event], dropped: int, classes: int, now: int) -> list[Event]:
    """Return the running events that go on, since `dropped` will not start for these classes."""
    changed = []
    for event in events:
        replacements = event.value.replacements
        if any(each.id == dropped and each.at > now for each in replacements):
            narrowed = (
                r.model_copy(update={"classes": r.classes & ~classes}) if r.id == dropped else r
                for r in replacements
            )
            changed.append(revised(event, replacements=tuple(r for r in narrowed if r.classes)))
    return changed


def past_supersessions(events: Sequence[Event], now: int) -> dict[int, dict[int, int]]:
    """Return the classes that newer events have taken from each, by the group that they were for.

    It counts only newer events that are no longer sent whole, which a device may have missed.
    """
    taken = {}
    not_sent_whole: list[Event] = []
    for event in sorted(events, key=lambda event: -event.id):
        by_group = _taken_by(event, not_sent_whole, now)
        is_narrowed = event.value.classes_at(now) != event.value.order.device_class
        if by_group or is_narrowed or not is_live(event, now):
            not_sent_whole.append(event)
        if by_group:
            taken[event.id] = by_group
    return taken


def _taken_by(event: Event, newer: Iterable[Event], now: int) -> dict[int, int]:
    taken: dict[int, int] = defaultdict(int)
    recorded = {each.id: each for each in event.value.replacements}
    for other in newer:
        if not _overlap(event, other):
            continue
        withdrawn_at = other.value.withdrawn_at(now)
        if replacement := recorded.get(other.id):
            if replacement.at <= now:
                taken[wire.ALL_GROUPS] |= replacement.classes
        elif other.start <= now and (withdrawn_at is None or withdrawn_at > other.start):
            taken[other.value.order.group] |= other.value.classes_at(other.start)
    return dict(taken)


def in_sending_order(events: Iterable[Event]) -> list[tuple[int, Event]]:
    """Return the events in the order of sending, each with the time by which it is needed.

    That is its start, or the start of a newer one over it. A device may take the last to arrive for
    the newest, so the older one has to go first.
    """
    needed: list[tuple[int, Event]] = []
    for event in sorted(events, key=lambda event: -event.id):
        times = [time for time, newer in needed if _overlap(event, newer)]
        needed.append((min([event.start, *times]), event))
    return sorted(needed, key=lambda pair: (pair[0], pair[1].id))


def event_command(
    event: Event, now: int, classes: int, *, knows_remainder: bool = True
) -> wire.LoadControlEvent:
    """Return the Load Control Event command for these classes.

    Without `knows_remainder`, an event for "now" goes out with the date that it began at.
    """
    start = event.start
    seconds = event.end - event.start
    # What remains is rounded down, so that a late copy does not outlast the event.
    left = seconds if now - event.start <= FRESH_SECONDS else event.end - now
    if event.value.immediate and knows_remainder and event.is_running(now) and left >= 60:
        start = NOW
        seconds = left
    return event.value.order.command(event.id, classes, start, seconds // 60)


def cancel_command(event: Event) -> wire.CancelLoadControlEvent:
    """Return the cancellation, with the class and group of the event as issued (D.2.2.3.2.1.1)."""
    request = event.value.order
    cancellation = event.value.cancellation
    control = cancellation.control if cancellation else wire.CancelControl.RANDOMIZE_END
    return wire.CancelLoadControlEvent(
        event.id, wire.DeviceClass(request.device_class), request.group, control
    )


def _overlap(one: Event, other: Event) -> bool:
    shared = one.value.order.device_class & other.value.order.device_class
    return one.start < other.end and other.start < one.end and bool(shared)
