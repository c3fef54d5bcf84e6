"""A load control event as a client holds it (SE 1.2a D.2.3, E.1)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

from pydantic import BaseModel

from sedaemon.clusters.drlc.enrollment import Enrollment
from sedaemon.clusters.drlc.load_control_request import LoadControlRequest
from sedaemon.network.device import Peer
from sedaemon.zcl import drlc as wire
from sedaemon.zcl.drlc import EventStatus
from sedaemon.zcl.types import NOW

# An event for "now" has whole minutes and spends time on the way, so its end is this vague.
_VAGUE_GAPS = range(-10, 60)


class ReceivedEvent(BaseModel):
    """An event as this device holds it. Its JSON is stored."""

    id: int
    # What it asks for.
    order: LoadControlRequest
    # The scheduled period (E.1).
    start: int
    end: int
    immediate: bool
    # Those of our classes for which it is not superseded.
    classes: int
    # The ESIs that sent it, each with its endpoint.
    senders: dict[str, int]
    # The random shares, from 0 to 1, of the longest delays of its start and of its end.
    luck: tuple[float, float]
    start_delay: int = 0
    end_delay: int
    effective_start: int
    effective_end: int
    # The time as the event counts it once it has started: the clock's, unless that went back.
    reached: float | None = None
    # Whether it has gone on past its effective end, until a successor starts.
    held_over: bool = False
    cancelled: bool = False
    opted_out: bool = False
    # False has the load off throughout, in place of a duty cycle (D.12.2.4.1.2).
    cycles: bool = True
    chosen_at: int = 0
    took_part: bool = False
    sat_out: bool = False
    status: EventStatus = EventStatus.RECEIVED
    status_at: int
    finished: bool = False
    # The classes that it has lost by the date, each with the time at which that was due.
    losses: tuple[tuple[int, int], ...] = ()
    # The classes that an ESI has withdrawn, each with the time at which it did.
    withdrawals: tuple[tuple[int, int], ...] = ()
    # The classes that rule 5a took once a step back had put its start ahead again, each with the
    # id of the newer event. That step may have been wrong.
    doubtful_losses: tuple[tuple[int, int], ...] = ()
    # How often a corrected clock has had it begin again.
    reopenings: int = 0
    # Whether the load runs as normal in spite of it, because the clock is unset.
    suspended: bool = False
    # Whether there was no room for it, so that only the user's choice is remembered.
    dropped: bool = False

    @classmethod
    def of(cls, command: wire.LoadControlEvent, sender: Peer, ours: Enrollment, now: int) -> Self:
        """Return the event that a command stands for, without its random delays."""
        request = LoadControlRequest.of(command)
        start = now if command.start_time == NOW else command.start_time
        end = start + 60 * command.duration_in_minutes
        return cls(
            id=command.issuer_event_id,
            order=request,
            start=start,
            end=end,
            immediate=command.start_time == NOW,
            classes=request.device_class & ours.device_class_value,
            senders={sender.eui64: sender.endpoint},
            luck=(0, 0),
            end_delay=0,
            # Rule 4: a late event starts from now, and keeps its end.
            effective_start=max(start, now),
            effective_end=end,
            status_at=now,
        )

    def randomize(self, shares: tuple[float, float], ours: Enrollment) -> None:
        """Delay its start and its end, where it asks for that (D.2.4.2.1)."""
        self.luck = shares
        if self.order.randomize_start:
            # A longer delay could swallow a short event whole.
            half = max(0, self.end - self.effective_start) // 2
            self.start_delay = int(shares[0] * min(60 * ours.start_randomize_minutes, half))
            self.effective_start += self.start_delay
        if self.order.randomize_end:
            self.end_delay = int(shares[1] * 60 * ours.stop_randomize_minutes)
            self.effective_end += self.end_delay

    @property
    def is_waiting(self) -> bool:
        return self.reached is None and not self.finished

    @property
    def is_running(self) -> bool:
        return self.reached is not None and not self.finished

    def time(self, now: int) -> int:
        return now if self.reached is None else int(self.reached)

    def is_followed_by(self, other: "ReceivedEvent") -> bool:
        """Return whether the two are Successive Events (E.1)."""
        gap = other.start - self.end
        return gap in _VAGUE_GAPS if self.immediate else gap == 0

    def overlaps(self, other: "ReceivedEvent") -> bool:
        successive = self.is_followed_by(other) or other.is_followed_by(self)
        return self.start < other.end and other.start < self.end and not successive

    def note_participation(self) -> None:
        self.took_part |= not self.opted_out
        self.sat_out |= self.opted_out

    def completion(self) -> EventStatus:
        """Return the status with which it ends (Table D-9).

        The user's last choice decides between the two kinds of partial completion.
        """
        if self.suspended:
            return EventStatus.REJECTED_EXPIRED
        if not self.sat_out:
            return EventStatus.COMPLETED
        if not self.took_part:
            return EventStatus.COMPLETED_NO_PARTICIPATION
        if self.opted_out:
            return EventStatus.PARTIALLY_COMPLETED_OPTED_OUT
        return EventStatus.PARTIALLY_COMPLETED_OPTED_IN

    def classes_taken(self) -> int:
        """Return the classes that it has, together with those that it has lost by the date."""
        classes = self.classes
        for lost, _ in self.losses:
            classes |= lost
        return classes

    def shift(self, seconds: int) -> None:
        """Move all of its times, for an event that goes by elapsed time."""
        self.start += seconds
        self.end += seconds
        self.effective_start += seconds
        self.effective_end += seconds
        if self.reached is not None:
            self.reached += seconds

    def undo_losses(self, after: int) -> int:
        """Forget the losses that are due only after that time, and return their classes."""
        regained = 0
        for classes, due in self.losses:
            if due > after:
                regained |= classes
        self.losses = tuple(loss for loss in self.losses if loss[1] <= after)
        return regained

    def reopen(self, now: int) -> None:
        """Have it wait for its start again, or start at once if that has passed (E.2 rule 4)."""
        self.finished = False
        self.held_over = False
        self.reached = None
        self.reopenings += 1
        self.effective_start = max(self.start + self.start_delay, now)
        if self.start > now:
            self.took_part = False
            self.sat_out = False


@dataclass(frozen=True)
class StatusChange:
    """A new status of an event, and the ESIs to which it is to be reported."""

    id: int
    status: EventStatus
    at: int
    to: Mapping[str, int]
    # As it was then. None for one that we do not hold.
    event: ReceivedEvent | None = None
    # Only brings another ESI up to date.
    repeated: bool = False
