"""Takes back what a wrong clock has decided about the load control events of a client.

There are two sources of a better answer. A corrected clock shows which losses were not due yet. And
the copies that are fetched after a correction show what the ESI has put right on its side.

Like the state machine that it extends, it does no I/O and reads no clock.
"""

from collections.abc import Callable, Iterable

from sedaemon.clock import ACCURACY_SECONDS
from sedaemon.clusters.drlc.received_event import ReceivedEvent
from sedaemon.clusters.drlc.state_machine import EventStateMachine
from sedaemon.network.device import Peer
from sedaemon.zcl import drlc as wire
from sedaemon.zcl.drlc import EventStatus
from sedaemon.zcl.types import NOW

# A copy has whole minutes, and comes from a clock that may differ a little from ours.
_COPY_MARGIN_SECONDS = 60 + ACCURACY_SECONDS


class CorrectingMachine(EventStateMachine):
    """The state machine of events, extended to decide again once the time is known better."""

    def __init__(self, events: Iterable[ReceivedEvent], draw: Callable[[], float]) -> None:
        super().__init__(events, draw)
        # The events for "now" that a step of the clock has moved.
        self._moved: set[int] = set()
        # Those that were found dated in the future, so that their true end is unknown.
        self._undated: set[int] = set()
        # The events that a wrong clock may have dated or withdrawn. Their next copy is believed.
        self._doubted: set[int] = set()

    def correct(self, before: int, now: int, elapsed: float, *, has_time_passed: bool) -> None:
        """Follow a step of the clock. Call `advance` next.

        `has_time_passed` says that the time which a step forward skips may really have passed.
        """
        self._add_elapsed(elapsed)
        self._corrected_at = self._uptime
        if abs(now - before) > ACCURACY_SECONDS:
            # No copy is believed until our clock has agreed with the ESI's again.
            self._doubted.clear()
        self.now = now
        # We follow an ESI's step forward only after what it has withdrawn by that step.
        ahead = max(0, now - before)
        for event in self.events.values():
            event.withdrawals = tuple((lost, at + ahead) for lost, at in event.withdrawals)
        self._moved &= self._timed
        self._undated &= self._timed
        if has_time_passed:
            # One that an earlier step has moved must follow, since this step may undo that one.
            self._timed &= self._moved
        for event in self.pending():
            if event.id in self._timed or (event.cancelled and not has_time_passed):
                self._move(event, now - event.time(before))
        self.reconsider(now)

    def reconsider(self, now: int) -> None:
        """Take back what was decided by a clock that `now` shows to be wrong. Then `advance`."""
        self.now = now
        for event in list(self.events.values()):
            event.chosen_at = min(event.chosen_at, now + ACCURACY_SECONDS)
            if not (event.id in self._timed or event.cancelled):
                self._reconsider_event(event)
        self._undo_early_supersessions()
        known = len(self._early_supersessions)
        for event in self.pending():
            self._resolve_overlaps(event)
        for each in self._early_supersessions[known:]:
            older = self.events[each.older]
            older.doubtful_losses = (*older.doubtful_losses, (each.classes, each.newer))

    def has_undated(self) -> bool:
        return bool(self._undated)

    def end_undated(self, sender: Peer) -> None:
        """End the events that we could not date, and of which their ESI has sent no copy."""
        for event in self.pending():
            is_unconfirmed = event.id in self._undated and event.id in self._doubted
            if is_unconfirmed and list(event.senders) == [sender.eui64]:
                status = event.completion() if event.is_running else EventStatus.REJECTED_EXPIRED
                self._finish(event, status)
        self._start_and_end_events()

    def doubt_events(self) -> None:
        """Let the next copy of each event put right what its ESI's wrong clock has done."""
        self._doubted = set(self.events)

    def _apply_copy(self, event: ReceivedEvent, copy: wire.LoadControlEvent) -> None:
        if event.id in self._doubted:
            self._doubted.remove(event.id)
            self._undo_withdrawals(event, copy)
            if event.immediate and not event.cancelled:
                self._adopt_period(event, copy)
        super()._apply_copy(event, copy)

    def _undo_withdrawals(self, event: ReceivedEvent, copy: wire.LoadControlEvent) -> None:
        """Restore an event that an ESI with a fast clock took for superseded, and offers again."""
        regained = 0
        for classes, at in event.withdrawals:
            if at > self.now + ACCURACY_SECONDS:
                regained |= classes & copy.device_class
        if regained:
            event.withdrawals = ()
            event.cancelled = False
            event.effective_end = event.end + event.end_delay
            event.undo_losses(self.now + ACCURACY_SECONDS)
            self._restore_classes(event, regained)
            self._resolve_overlaps(event)

    def _adopt_period(self, event: ReceivedEvent, copy: wire.LoadControlEvent) -> None:
        """Have an event for "now" last as long as its ESI says that it still does."""
        start = self.now if copy.start_time == NOW else copy.start_time
        end = start + 60 * copy.duration_in_minutes
        is_nearly_over = event.finished and end <= self.now + _COPY_MARGIN_SECONDS
        if start > self.now or is_nearly_over:
            return
        if abs(end - event.end) > _COPY_MARGIN_SECONDS:
            self._timed.discard(event.id)
            event.shift(end - event.end)
            event.start = min(event.start, self.now)
            if event.is_running:
                event.reached = self.now
        regained = event.undo_losses(self.now + ACCURACY_SECONDS)
        if event.finished and event.status not in (EventStatus.SUPERSEDED, EventStatus.REJECTED):
            regained |= event.classes
        self._restore_classes(event, regained & copy.device_class)
        self._resolve_overlaps(event)

    def _move(self, event: ReceivedEvent, seconds: int) -> None:
        event.shift(seconds)
        self._timed.add(event.id)
        if abs(seconds) > ACCURACY_SECONDS:
            self._moved.add(event.id)

    def _reconsider_event(self, event: ReceivedEvent) -> None:
        soon = self.now + ACCURACY_SECONDS
        if event.immediate and event.start > soon:
            # An event for "now" cannot be still to come, so one of the two clocks was wrong.
            if not event.finished:
                self._undated.add(event.id)
                self._move(event, self.now - event.time(event.start))
            return
        self._restore_classes(event, event.undo_losses(soon))
        if event.is_running and event.start > soon:
            self._reopen(event)
        elif event.is_running and event.time(self.now) > soon:
            event.reached = self.now
            event.held_over = False
        elif event.is_waiting:
            latest_start = max(event.start, self.now) + event.start_delay
            event.effective_start = min(event.effective_start, latest_start)

    def _restore_classes(self, event: ReceivedEvent, classes: int) -> None:
        """Return classes to an event, but for those that a newer one has taken since (rule 5)."""
        for other in self.events.values():
            has_begun = other.reached is not None or other.losses
            has_come_and_gone = other.finished and has_begun and other.start <= self.now
            if has_come_and_gone and other.id > event.id and other.overlaps(event):
                classes &= ~other.classes_taken()
        if classes and event.finished:
            event.classes = classes
            self._reopen(event)
        else:
            event.classes |= classes

    def _reopen(self, event: ReceivedEvent) -> None:
        event.reopen(self.now)
        self._report(event, EventStatus.RECEIVED)

    def _undo_early_supersessions(self) -> None:
        """Let an event that had started after all go on until its replacement starts (rule 5b)."""
        for each in list(self._early_supersessions):
            older = self.events.get(each.older)
            newer = self.events.get(each.newer)
            if not (older and newer and newer.is_waiting) or older.cancelled:
                continue
            decided_at = self.now - (self._uptime - each.uptime)
            if older.start + ACCURACY_SECONDS < decided_at and self.now < newer.start:
                self._early_supersessions.remove(each)
                self._restore_classes(older, each.classes)
        for event in self.events.values():
            if event.start + ACCURACY_SECONDS < self.now and not event.cancelled:
                losses = event.doubtful_losses
                event.doubtful_losses = ()
                for classes, newer_id in losses:
                    newer = self.events.get(newer_id)
                    if newer and newer.is_waiting and self.now < newer.start:
                        self._restore_classes(event, classes)
