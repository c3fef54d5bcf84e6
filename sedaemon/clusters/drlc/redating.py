"""Dates again the load control events that an ESI issued by a clock that was then corrected.

An event for "now" is meant to last its minutes from the moment of its order. So when the clock
turns out to have been wrong, the event is moved by the same step, and what it supersedes is worked
out again. An event with a date keeps that date.
"""

import dataclasses
from collections.abc import Mapping

from sedaemon.clock import ACCURACY_SECONDS
from sedaemon.clusters.dated import Entries
from sedaemon.clusters.drlc import server_events
from sedaemon.clusters.drlc.server_events import Event, IssuedEvent


def redate(entries: Entries[IssuedEvent], issue_times: Mapping[int, int]) -> None:
    """Issue those events again, in their order, at their true times."""
    now = entries.now
    for event in entries.ending_after(min([now, *issue_times.values()])):
        kept = tuple(each for each in event.value.replacements if each.id not in issue_times)
        if kept != event.value.replacements:
            entries.put(server_events.revised(event, replacements=kept))
    for event_id, time in sorted(issue_times.items()):
        if reissued := entries.get(event_id):
            _issue_again(entries, reissued, time)
    for event in entries.ending_after(now):
        if event.value.cancellation and event.start > now:
            _cancel_before_its_start(entries, event.id)


def undatable(entries: Entries[IssuedEvent]) -> list[Event]:
    """Return the events for "now" that a fast clock dated before a restart, and that lie ahead."""
    return [
        event
        for event in entries.ending_after(entries.now)
        if event.value.immediate and event.value.provisional and not event.value.cancellation
        if event.start > entries.now + ACCURACY_SECONDS
    ]


def _issue_again(entries: Entries[IssuedEvent], event: Event, time: int) -> None:
    if event.value.immediate:
        event = dataclasses.replace(event, start=time, end=time + event.end - event.start)
    older = [each for each in entries.ending_after(time) if each.id < event.id]
    entries.put(*server_events.superseded_by(event, older, time), event)


def _cancel_before_its_start(entries: Entries[IssuedEvent], event_id: int) -> None:
    """Reinstate the events under a cancelled one, which a fast clock may have taken for started."""
    # It is read afresh, because cancelling another may have revised it.
    event = entries.get(event_id)
    if event is None or event.value.cancellation is None:
        return
    others = entries.overlapping(event.start, event.end)
    entries.put(
        *server_events.reinstated(others, event.id, event.value.order.device_class, entries.now)
    )
    if event.value.cancellation.at > entries.now:
        cancellation = event.value.cancellation.model_copy(update={"at": entries.now})
        entries.put(server_events.revised(event, cancellation=cancellation))
