"""Renumbers and limits the sampling sessions and snapshot schedules that a mirror passes on.

A meter sees all that its mirror passes on as coming from the ESI. One device's ids would then
outrank, cancel or overwrite another's. So the mirror gives the meter ids of its own, and holds each
device to the limits that it would have with a meter that is awake.
"""

from dataclasses import replace

from pydantic import BaseModel, Field

from sedaemon.clusters.dated import FOREVER
from sedaemon.clusters.metering import MAX_SCHEDULES_PER_DEVICE, MAX_SESSIONS_PER_DEVICE
from sedaemon.network.device import Origin
from sedaemon.store import Transaction
from sedaemon.zcl import metering as wire
from sedaemon.zcl.command import Command
from sedaemon.zcl.foundation import Status
from sedaemon.zcl.types import CANCEL

# D.3.3.3.1.5
_SCHEDULE_IDS = range(1, 255)


class ForwardedSampling(BaseModel):
    """A Start Sampling that was passed on."""

    sender: str
    sequence: int
    senders_id: int
    meters_id: int
    end: int
    # Unless the meter accepts it, it stops counting when its command expires.
    counts_until: int


class Schedule(BaseModel):
    """A snapshot schedule that was passed on."""

    sender: str
    senders_id: int
    end: int


class Shares(BaseModel):
    """The sessions and schedules that a mirror has passed on, with both sides' ids."""

    newest_events: dict[str, int] = Field(default_factory=dict)
    sessions: list[ForwardedSampling] = Field(default_factory=list)
    # By the id that the meter knows.
    schedules: dict[int, Schedule] = Field(default_factory=dict)

    def to_meter(
        self, transaction: Transaction, command: Command, origin: Origin, expires: int
    ) -> Command | Status:
        """Return a device's command as the meter is to get it, or the status that refuses it."""
        if isinstance(command, wire.StartSampling):
            return self._sampling(transaction, command, origin, expires)
        if isinstance(command, wire.ScheduleSnapshot):
            return self._scheduling(transaction, command, origin.peer.eui64)
        return command

    def from_meter(self, reply: Command, request_id: int, origin: Origin) -> Command:
        """Note the meter's reply to a device's command, and return it with that device's ids."""
        if request_id == wire.StartSampling.id:
            self._note_answer(reply, origin)
        if not isinstance(reply, wire.ScheduleSnapshotResponse):
            return reply
        confirmations = [
            replace(each, snapshot_schedule_id=schedule.senders_id)
            for each in reply.confirmations
            if (schedule := self.schedules.get(each.snapshot_schedule_id))
        ]
        return replace(reply, confirmations=tuple(confirmations)) if confirmations else reply

    def _sampling(
        self, transaction: Transaction, command: wire.StartSampling, origin: Origin, expires: int
    ) -> Command | Status:
        sender = origin.peer.eui64
        event_id = command.issuer_event_id
        self.sessions = [each for each in self.sessions if each.counts_until > transaction.now]
        own = [each for each in self.sessions if each.sender == sender]
        session = next((each for each in own if each.senders_id == event_id), None)
        if command.start_sampling_time == CANCEL:
            if session is None:
                return Status.NOT_FOUND
            self.sessions.remove(session)
        elif session is None:
            if event_id <= self.newest_events.get(sender, -1):
                return Status.DUPLICATE_EXISTS
            if len(own) >= MAX_SESSIONS_PER_DEVICE:
                return Status.INSUFFICIENT_SPACE
            start = command.start_sampling_time or transaction.now
            session = ForwardedSampling(
                sender=sender,
                sequence=origin.sequence,
                senders_id=event_id,
                meters_id=transaction.next_id(transaction.now),
                end=start + command.sample_request_interval * command.max_number_of_samples,
                counts_until=expires,
            )
            self.sessions.append(session)
        return replace(command, issuer_event_id=session.meters_id)

    def _note_answer(self, reply: Command, origin: Origin) -> None:
        sender = origin.peer.eui64
        is_accepted = isinstance(reply, wire.StartSamplingResponse) and reply.sample_id is not None
        for session in reversed(self.sessions):
            if (session.sender, session.sequence) == (sender, origin.sequence):
                if is_accepted:
                    session.counts_until = session.end
                    self.newest_events[sender] = session.senders_id
                elif session.counts_until != session.end:
                    self.sessions.remove(session)
                return

    def _scheduling(
        self, transaction: Transaction, command: wire.ScheduleSnapshot, sender: str
    ) -> Command | Status:
        renumbered = []
        for asked in command.schedules:
            number = self._schedule_id(sender, asked.snapshot_schedule_id, transaction.now)
            if number is None:
                return Status.INSUFFICIENT_SPACE
            # A frequency of 0 is once.
            end = FOREVER if asked.frequency else max(asked.snapshot_start_time, transaction.now)
            self.schedules[number] = Schedule(
                sender=sender, senders_id=asked.snapshot_schedule_id, end=end
            )
            renumbered.append(replace(asked, snapshot_schedule_id=number))
        return replace(command, schedules=tuple(renumbered))

    def _schedule_id(self, sender: str, senders_id: int, now: int) -> int | None:
        """Return the meter's id for a device's schedule, or None if the device has no room."""
        own = {number: each for number, each in self.schedules.items() if each.sender == sender}
        for number, schedule in own.items():
            if schedule.senders_id == senders_id:
                return number
        if len(own) >= MAX_SCHEDULES_PER_DEVICE:
            return next((number for number, each in own.items() if each.end < now), None)
        candidates = (senders_id, *_SCHEDULE_IDS)
        return next((number for number in candidates if number not in self.schedules), None)
