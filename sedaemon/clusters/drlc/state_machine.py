"""The life of load control events on a client, from arrival to end (SE 1.2a D.2.4.2, Annex E).

The machine does no I/O and reads no clock. It is given the time and the inputs, and it lists the
changes of status that are to be reported.

An event waits, runs and is finished, in that order. It is rejected on arrival if it is invalid or
over. It starts at its effective start, which has the random delay in it. It ends at its effective
end, or later if a successive event has yet to start (rule 6). A newer event that overlaps it takes
its device classes: at once if it is waiting, or else when the newer one starts (rule 5). It is
finished only when it has lost every class (rule 8). An event that is opted out of runs like any
other, but does not limit the load.

The clock may be wrong, so the machine keeps to three rules:

- While the clock is not verified, the date starts and ends nothing. A running event goes on by
  elapsed time, and an event for "now" starts.
- What the date takes from an event is noted with the time at which it was due. `corrections.py`
  gives it back if a better clock shows that this time is still to come.
- An event for "now" has no date of its own. It lasts its minutes, whatever the clock does.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from sedaemon.clock import ClockState
from sedaemon.clusters.drlc.enrollment import Enrollment
from sedaemon.clusters.drlc.received_event import ReceivedEvent, StatusChange
from sedaemon.errors import InputError
from sedaemon.network.device import Peer
from sedaemon.zcl import drlc as wire
from sedaemon.zcl.drlc import EventStatus

MAX_PENDING = 64
# Finished events are remembered, so that a late copy is known for what it is.
KEPT_FINISHED = 200
KEPT_SECONDS = 7 * 86_400
# A clock may be wrong for this long after a start or a correction, and make us forget nothing.
STEADY_SECONDS = 86_400


class UnknownEventError(InputError):
    """Raised for an event that is neither running nor still to come."""


class MandatoryEventError(InputError):
    """Raised for opting out of an event that nobody may opt out of (Table D-3)."""


@dataclass(frozen=True)
class _EarlySupersession:
    """The note that an event lost classes at once, as it had not started by our clock (rule 5a)."""

    older: int
    newer: int
    classes: int
    uptime: float


class EventStateMachine:
    """Holds a client's events, and decides when each starts and ends.

    Call `advance` with the time, then any of the inputs, then `pop_status_changes`.
    """

    def __init__(self, events: Iterable[ReceivedEvent], draw: Callable[[], float]) -> None:
        self.events = {event.id: event for event in events}
        self.now = 0
        # Events of a lower criticality are opted out of (D.12.2.2.4).
        self.conformance_level = 0
        self._draw = draw
        self._status_changes: list[StatusChange] = []
        self._clock = ClockState.VERIFIED
        self._uptime = 0.0
        self._corrected_at = 0.0
        # The events for "now" that have come since our start, and so go by elapsed time.
        self._timed: set[int] = set()
        self._early_supersessions: list[_EarlySupersession] = []

    def pending(self) -> list[ReceivedEvent]:
        """Return the unfinished events, by effective start."""
        unfinished = (event for event in self.events.values() if not event.finished)
        return sorted(unfinished, key=lambda event: (event.effective_start, event.id))

    def running(self) -> list[ReceivedEvent]:
        return [event for event in self.pending() if event.is_running]

    def pop_status_changes(self) -> list[StatusChange]:
        changes = self._status_changes
        self._status_changes = []
        return changes

    def advance(self, now: int, elapsed: float, clock: ClockState = ClockState.VERIFIED) -> None:
        """Start and end what is due by `now`.

        `elapsed` is measured by a timer, so that setting the clock back prolongs nothing.
        """
        self._add_elapsed(elapsed)
        self.now = now
        self._clock = clock
        for event in self.running():
            if clock is ClockState.VERIFIED:
                event.reached = max(now, event.reached or 0)
            event.suspended |= clock is ClockState.UNSET
        self._start_and_end_events()
        for event in self.running():
            event.suspended = clock is ClockState.UNSET

    def seconds_to_next(self) -> int | None:
        """Return the time until an event next starts or ends."""
        waits = [e.effective_start - self.now for e in self.pending() if self._may_start(e)]
        waits += [self._next_release(e) - e.time(self.now) for e in self.running()]
        return min(waits, default=None)

    def last_moment(self, event: ReceivedEvent) -> int:
        """Return when a running event releases its last load, as things stand."""
        return max([event.effective_end, *(e.effective_start for e in self._successors(event))])

    def receive(self, command: wire.LoadControlEvent, sender: Peer, ours: Enrollment) -> bool:
        """Accept or reject a Load Control Event.

        Return False if there was no room, so that an event has to be fetched again (D.2.3.1).
        """
        known = self.events.get(command.issuer_event_id)
        if known and not known.dropped:
            if sender.eui64 in known.senders:
                self._apply_copy(known, command)
            self._add_sender(known, sender)
            return True
        if not ours.is_addressed(command.device_class, command.utility_enrollment_group):
            return True
        new = self._new_event(command, sender, ours)
        self.events[new.id] = new
        if new.immediate:
            self._timed.add(new.id)
        is_too_long = command.duration_in_minutes > wire.MAX_DURATION_IN_MINUTES
        if is_too_long or new.start == new.end or new.order.has_reserved_values:
            self._finish(new, EventStatus.REJECTED)
        elif new.end <= self.now and self._clock is ClockState.VERIFIED:
            self._lose_by_date(new, new.classes, EventStatus.REJECTED_EXPIRED, new.end)
        else:
            self._report(new, EventStatus.RECEIVED)
            new.opted_out = new.order.criticality < self.conformance_level
            self._resolve_overlaps(new)
        if known:
            new.opted_out = known.opted_out
            new.chosen_at = known.chosen_at
        had_room = self._make_room(new)
        self._start_and_end_events()
        return had_room

    def cancel(self, command: wire.CancelLoadControlEvent, sender: Peer, ours: Enrollment) -> None:
        event = self.events.get(command.issuer_event_id)
        group = command.utility_enrollment_group
        # An event that we took can be cancelled even if our enrollment has changed since.
        as_issued = event and event.order.group == group and event.classes & command.device_class
        if not (as_issued or ours.is_addressed(command.device_class, group)):
            return
        if event and not event.cancelled:
            event.withdrawals = (*event.withdrawals, (event.classes_taken(), self.now))
        if event and event.status is EventStatus.CANCELLED:
            self._add_sender(event, sender)
        elif event is None or event.finished:
            self._refuse(command, sender, EventStatus.REJECTED_UNDEFINED_EVENT)
            if event:
                # A wrong clock may have ended it, and a corrected one must not bring it back.
                event.cancelled = True
        else:
            event.senders.setdefault(sender.eui64, sender.endpoint)
            # The Effective Time is deprecated: a cancellation acts at once (D.2.2.3.2.1.1).
            self._cancel(event, command.cancel_control)
            self._start_and_end_events()

    def cancel_all(self, control: wire.CancelControl, sender: Peer) -> None:
        for event in self.pending():
            event.senders.setdefault(sender.eui64, sender.endpoint)
            self._cancel(event, control)
        for event in self.events.values():
            event.cancelled = True
        self._start_and_end_events()

    def choose(self, event_id: int, *, take_part: bool) -> ReceivedEvent:
        """Opt into or out of an event for the user (D.2.4.2.4)."""
        event = self.events.get(event_id)
        if event is None or event.finished:
            raise UnknownEventError(
                f"No event {event_id} is running or to come. See `sedaemon event list`."
            )
        if event.order.is_mandatory and not take_part:
            raise MandatoryEventError(
                f"Event {event_id} is mandatory ({event.order.criticality_name}), "
                "so only the utility can excuse this device."
            )
        if event.opted_out == take_part:
            event.opted_out = not take_part
            if event.is_running:
                event.note_participation()
            self._report_choice(event, EventStatus.OPTED_IN if take_part else EventStatus.OPTED_OUT)
            self._start_and_end_events()
        return event

    def conform(self, level: int) -> None:
        """Set the conformance level, and opt into or out of the events that change sides of it."""
        before = self.conformance_level
        self.conformance_level = level
        for event in self.pending():
            criticality = event.order.criticality
            if (criticality < before) != (criticality < level) and not event.finished:
                self.choose(event.id, take_part=criticality >= level)

    def set_cycling(self, event_id: int, *, cycles: bool) -> None:
        """Turn an event's duty cycle on or off, if it has one."""
        event = self.events[event_id]
        if event.cycles != cycles and event.order.limits.duty_cycle is not None:
            event.cycles = cycles
            if event.is_running and not event.opted_out:
                event.chosen_at = max(event.chosen_at, event.status_at)
                self._report_choice(event, EventStatus.STARTED)

    def _report_choice(self, event: ReceivedEvent, status: EventStatus) -> None:
        # An ESI takes two reports with the same status and time for one.
        event.chosen_at = max(event.time(self.now), event.chosen_at + 1)
        self._report(event, status, event.chosen_at)

    def _new_event(
        self, command: wire.LoadControlEvent, sender: Peer, ours: Enrollment
    ) -> ReceivedEvent:
        event = ReceivedEvent.of(command, sender, ours, self.now)
        # Rule 6c: consecutive events are randomized alike.
        earlier_shares = (each.luck for each in self.pending() if each.is_followed_by(event))
        event.randomize(next(earlier_shares, (self._draw(), self._draw())), ours)
        return event

    def _add_sender(self, event: ReceivedEvent, sender: Peer) -> None:
        """Answer another ESI's copy once, and report all that follows to it too (5.7.2.5)."""
        if sender.eui64 not in event.senders:
            event.senders[sender.eui64] = sender.endpoint
            to = {str(sender.eui64): sender.endpoint}
            then = event.model_copy()
            received = {} if event.finished else {EventStatus.RECEIVED: event.time(self.now)}
            for status, at in (received | {event.status: event.status_at}).items():
                self._status_changes.append(
                    StatusChange(event.id, status, at, to, then, repeated=True)
                )

    def _apply_copy(self, event: ReceivedEvent, copy: wire.LoadControlEvent) -> None:
        """Learn from a copy what we have missed. The event itself is never edited (D.2.4.1.2)."""
        # An ESI leaves out the classes for which the event is superseded (E.2 rule 8).
        if left_out := event.classes_taken() & ~int(copy.device_class):
            event.withdrawals = (*event.withdrawals, (left_out, self.now))
            event.losses = tuple((lost & ~left_out, due) for lost, due in event.losses)
            if event.finished:
                event.classes &= ~left_out
            else:
                self._lose_classes(event, left_out, EventStatus.SUPERSEDED)
        self._start_and_end_events()

    def _add_elapsed(self, elapsed: float) -> None:
        self._uptime += elapsed
        for event in self.running():
            event.reached = (event.reached or 0) + elapsed

    def _resolve_overlaps(self, new: ReceivedEvent) -> None:
        """Supersede the older of two overlapping events (rule 5a).

        One that is under way goes on until its replacement starts.
        """
        for other in self._sharing_classes(new):
            if other.overlaps(new) and not new.finished:
                older, newer = sorted((other, new), key=lambda event: event.id)
                if newer.is_running:
                    self._lose_by_date(older, newer.classes, EventStatus.SUPERSEDED, newer.start)
                elif older.is_waiting and older.start > self.now and self._is_dated_alike(newer):
                    lost = older.classes & newer.classes
                    decision = _EarlySupersession(older.id, newer.id, lost, self._uptime)
                    self._early_supersessions.append(decision)
                    self._lose_classes(older, lost, EventStatus.SUPERSEDED)

    def _is_dated_alike(self, event: ReceivedEvent) -> bool:
        """Return whether its period can be compared with the dates that an ESI has given."""
        return not event.immediate or self._clock is ClockState.VERIFIED

    def _make_room(self, new: ReceivedEvent) -> bool:
        """Drop an event that starts late, so that a far one never keeps out a near one."""
        pending = self.pending()
        if len(pending) <= MAX_PENDING:
            return True
        waiting = [event for event in pending if event.is_waiting]
        later_half = waiting[len(waiting) // 2 :]
        voluntary = [event for event in later_half if not event.order.is_mandatory]
        last = (voluntary or later_half)[-1]
        if last is new:
            self._status_changes = [
                change for change in self._status_changes if change.id != new.id
            ]
        else:
            # The ESI was told that we hold it.
            self._report(last, EventStatus.REJECTED)
        last.dropped = True
        last.finished = True
        if not last.chosen_at:
            del self.events[last.id]
        return False

    def _may_start(self, event: ReceivedEvent) -> bool:
        has_time = self._clock is ClockState.VERIFIED or event.id in self._timed
        return event.is_waiting and has_time

    def _start_and_end_events(self) -> None:
        for event in self.pending():
            if self._may_start(event) and event.effective_start <= self.now:
                self._start(event)
        for event in self.running():
            if event.effective_end <= event.time(self.now):
                awaited = 0
                for successor in self._successors(event):
                    awaited |= successor.classes
                at = None if event.held_over else event.effective_end
                self._lose_by_date(event, ~awaited, event.completion(), event.effective_end, at)
                event.held_over = event.is_running
        self._forget_old()

    def _start(self, event: ReceivedEvent) -> None:
        for other in self._sharing_classes(event):
            if other.overlaps(event) and other.id < event.id:
                # Rule 5b
                self._lose_by_date(other, event.classes, EventStatus.SUPERSEDED, event.start)
            elif other.is_running:
                # Rule 6b: our start cuts its random end short, and it counts as complete.
                at = event.effective_start
                if not other.is_followed_by(event):
                    at = min(at, other.effective_end)
                self._lose_by_date(other, event.classes, other.completion(), at, at)
        if event.effective_end <= self.now:
            # All of it passed while we were not running, or the clock leapt over it.
            self._lose_by_date(event, event.classes, EventStatus.REJECTED_EXPIRED, event.end)
        else:
            event.reached = self.now
            event.note_participation()
            self._report(event, EventStatus.OPTED_OUT if event.opted_out else EventStatus.STARTED)

    def _sharing_classes(self, event: ReceivedEvent) -> list[ReceivedEvent]:
        return [e for e in self.pending() if e is not event and e.classes & event.classes]

    def _successors(self, event: ReceivedEvent) -> list[ReceivedEvent]:
        """Return the events whose random start it waits for, to leave no gap (rules 6a, 6d)."""
        return [
            other
            for other in self._sharing_classes(event)
            if other.is_waiting
            and not (event.cancelled or other.opted_out)
            and (event.is_followed_by(other) or event.overlaps(other))
            and other.effective_start > event.time(self.now)
        ]

    def _next_release(self, event: ReceivedEvent) -> int:
        if event.effective_end > event.time(self.now):
            return event.effective_end
        return min(successor.effective_start for successor in self._successors(event))

    def _lose_classes(
        self, event: ReceivedEvent, classes: int, status: EventStatus, at: int | None = None
    ) -> None:
        """Take classes from an event, and finish it if they were its last (rule 8)."""
        if event.classes & ~classes:
            event.classes &= ~classes
        else:
            self._finish(event, status, at)

    def _lose_by_date(
        self,
        event: ReceivedEvent,
        classes: int,
        status: EventStatus,
        due: int,
        at: int | None = None,
    ) -> None:
        """Take classes from an event, noting that this holds only if the time `due` has come."""
        if lost := event.classes & classes:
            event.losses = (*event.losses, (lost, due))
            self._lose_classes(event, lost, status, at)

    def _cancel(self, event: ReceivedEvent, control: wire.CancelControl) -> None:
        event.cancelled = True
        if event.is_waiting:
            self._finish(event, EventStatus.CANCELLED)
        else:
            delay = event.end_delay if wire.CancelControl.RANDOMIZE_END in control else 0
            event.effective_end = min(event.effective_end, event.time(self.now) + delay)

    def _refuse(
        self, command: wire.CancelLoadControlEvent, sender: Peer, status: EventStatus
    ) -> None:
        to = {str(sender.eui64): sender.endpoint}
        self._status_changes.append(StatusChange(command.issuer_event_id, status, self.now, to))

    def _finish(self, event: ReceivedEvent, status: EventStatus, at: int | None = None) -> None:
        event.finished = True
        # A cancellation overrides every other ending (D.2.3.3.1.1.1).
        self._report(event, EventStatus.CANCELLED if event.cancelled else status, at)

    def _report(self, event: ReceivedEvent, status: EventStatus, at: int | None = None) -> None:
        at = event.time(self.now) if at is None else at
        # An ESI takes a report for a duplicate if it had that status and time before a reopening.
        at += event.reopenings
        event.status = status
        event.status_at = at
        self._status_changes.append(
            StatusChange(event.id, status, at, dict(event.senders), event.model_copy())
        )

    def _forget_old(self) -> None:
        finished = [event for event in self.events.values() if event.finished]
        finished.sort(key=lambda event: (event.status_at, event.id), reverse=True)
        is_steady = self._uptime - self._corrected_at >= STEADY_SECONDS
        for index, event in enumerate(finished):
            is_old = max(event.end, event.status_at) + KEPT_SECONDS < self.now
            if index >= KEPT_FINISHED or (is_old and is_steady):
                del self.events[event.id]
        self._timed &= self.events.keys()
        self._early_supersessions = [
            each for each in self._early_supersessions if each.older in self.events
        ]
