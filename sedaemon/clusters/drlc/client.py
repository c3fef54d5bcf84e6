"""The Demand Response and Load Control client, which obeys events (SE 1.2a D.2.3).

The decisions are those of the pure machine in `state_machine.py`, and this module does its I/O.
Every input, whether a command, the user's choice or the timer, takes the same steps. The machine is
given the time, and then the input. The output of the load is worked out and emitted. Last, the
changed events and their reports are stored together, and `outbox.py` sends the reports.

So memory is ahead of the store here, unlike elsewhere: a load must return to normal even if the
disk has failed.
"""

import asyncio
import contextlib
import dataclasses
import random
from collections.abc import AsyncIterator, Iterator, Mapping
from functools import partial
from typing import Any

from sedaemon.clock import ACCURACY_SECONDS, Correction, from_zigbee, iso, to_zigbee
from sedaemon.clusters.dated import Entries, Entry, Schedule
from sedaemon.clusters.drlc import outbox
from sedaemon.clusters.drlc.conformance import EnergyManagementAttributes
from sedaemon.clusters.drlc.corrections import CorrectingMachine
from sedaemon.clusters.drlc.enrollment import Enrollment, with_all_ones
from sedaemon.clusters.drlc.load_control_request import LONGEST_RANDOMIZATION_MINUTES
from sedaemon.clusters.drlc.output import Load
from sedaemon.clusters.drlc.overrides import ConfigOverrides, Override
from sedaemon.clusters.drlc.received_event import ReceivedEvent, StatusChange
from sedaemon.clusters.drlc.state_machine import MAX_PENDING, UnknownEventError
from sedaemon.clusters.time import TimeClient
from sedaemon.config.drlc import class_names
from sedaemon.errors import SedaemonError
from sedaemon.eui64 import Eui64
from sedaemon.network.cluster import EsiClient, handles
from sedaemon.network.device import Origin, Peer
from sedaemon.network.node import Node
from sedaemon.radio.protocol import RadioError
from sedaemon.signals import Signal
from sedaemon.store import StoredValue, StoreError, Transaction
from sedaemon.tasks import log_failure, wait_for_event
from sedaemon.zcl import drlc as wire
from sedaemon.zcl.foundation import Status
from sedaemon.zcl.types import NOW

# How often a running event's progress is stored, for a restart with a clock that is behind.
CHECKPOINT_SECONDS = 300
REFETCH_SECONDS = 60
# Nothing marks the last answer to Get Scheduled Events, so it is given this long to come.
LAST_COPY_SECONDS = 60

# The attributes of this cluster that an ESI has written.
_ENROLLMENT: StoredValue[dict[str, Override]] = StoredValue(
    "events.attributes", dict[str, Override], default={}
)
# The attributes of the Energy Management cluster that have been written.
_ENERGY_MANAGEMENT: StoredValue[dict[str, Override]] = StoredValue(
    "events.tuning", dict[str, Override], default={}
)


class DrlcClient(EsiClient):
    """Receives load control events, keeps the load's output, and reports to each ESI."""

    definition = wire.CLUSTER

    def __init__(self, node: Node, time: TimeClient) -> None:
        super().__init__(node)
        self._time = time
        role = node.config.role
        self.enrollment = Enrollment.configured(node.config)
        self._enrollment_overrides = ConfigOverrides(_ENROLLMENT, self.enrollment)
        self._load = Load(
            classes=self.enrollment.device_class_value,
            switches=role != "display",
            has_thermostat=role == "thermostat",
            energy_management=EnergyManagementAttributes.configured(node.config),
        )
        self._energy_management_overrides = ConfigOverrides(
            _ENERGY_MANAGEMENT, self.energy_management
        )
        self.output = self._load.at_rest()
        self._machine = CorrectingMachine((), random.random)
        self._advanced_at = 0.0
        self._schedule = Schedule(node, "events.received", ReceivedEvent)
        self._saved: dict[int, ReceivedEvent] = {}
        self._unsaved: list[StatusChange] = []
        self._saving = asyncio.Lock()
        self._outbox = outbox.ReportOutbox(self)
        # Sent whenever an event's status or the output has changed.
        self.changed: Signal[[]] = Signal()
        self._wake = asyncio.Event()
        self._needs_refetch = asyncio.Event()
        # Discovery takes the ESI's time before it comes to us.
        self._has_found_esi = False
        # Whether the clock has been started or stepped since it last agreed with an ESI.
        self._may_be_misdated = True

    async def start(self) -> None:
        self._saved = {entry.id: entry.value for entry in await self._schedule.newest()}
        self._machine.events = {n: held.model_copy(deep=True) for n, held in self._saved.items()}
        self.enrollment = await self.node.store.transaction(self._enrollment_overrides.load)
        if self._load.switches and self.node.config.energy_management.enabled:
            attributes = await self.node.store.transaction(self._energy_management_overrides.load)
            self._load = dataclasses.replace(self._load, energy_management=attributes)
            self._machine.conformance_level = self.energy_management.conformance_level
        self._advanced_at = asyncio.get_running_loop().time()
        self._advance()
        # Emitted even if all is normal: whoever switches the load may have missed an event's end.
        self._emit_changes(always=True)
        self.node.clock_corrected.connect(self._corrected)
        await self._outbox.start()
        self.node.tasks.keep_running(self._run_timer)
        self.node.tasks.keep_running(self._refetch)

    @property
    def energy_management(self) -> EnergyManagementAttributes:
        return self._load.energy_management

    async def set_energy_management(self, values: Mapping[str, int]) -> None:
        """Write attributes of the Energy Management cluster, and apply them to the events."""

        def apply(attributes: EnergyManagementAttributes) -> None:
            with self._changing_in_memory() as machine:
                self._load = dataclasses.replace(self._load, energy_management=attributes)
                machine.conform(attributes.conformance_level)

        def store(transaction: Transaction) -> None:
            transaction.after_commit(
                partial(apply, self._energy_management_overrides.write(transaction, values))
            )

        await self.node.store.transaction(store)
        await self._save()

    async def set_cycling(self, event_id: int, *, cycles: bool) -> None:
        async with self._changing() as machine:
            machine.set_cycling(event_id, cycles=cycles)

    def report(self, change: StatusChange) -> wire.ReportEventStatus:
        return self._load.report(change)

    def events(self) -> list[ReceivedEvent]:
        """Return the events that we hold or remember, the newest first, for reading only."""
        held = (event for event in self._machine.events.values() if not event.dropped)
        return sorted(held, key=lambda event: -event.id)

    def running(self) -> ReceivedEvent | None:
        """Return the newest event in progress, even if it is opted out of.

        Each device class may have a running event of its own.
        """
        return next((event for event in self.events() if event.is_running), None)

    async def opt(self, event_id: int | None, *, take_part: bool) -> ReceivedEvent:
        """Opt into or out of an event. None stands for the running one, or else the next.

        Raises UnknownEventError or MandatoryEventError.
        """
        if not self._load.switches:
            raise SedaemonError("A display switches no load. Opt in or out on the device itself.")
        async with self._changing() as machine:
            if event_id is None:
                event = self.running() or next(iter(machine.pending()), None)
                if event is None:
                    raise UnknownEventError("No event is running or to come.")
                event_id = event.id
            return machine.choose(event_id, take_part=take_part)

    async def found(self, server: Peer) -> None:
        self._has_found_esi = True
        has_time = self._time.is_synchronized
        if self._may_be_misdated and has_time:
            self._may_be_misdated = False
            async with self._changing() as machine:
                machine.reconsider(machine.now)
                machine.doubt_events()
                self._advance()
        if await self._fetch(server) and has_time and self._machine.has_undated():
            self.node.tasks.spawn(self._end_undated(server))

    async def attributes(self) -> Mapping[str, Any]:
        return dataclasses.asdict(self.enrollment)

    def check_write(self, name: str, value: Any, origin: Origin) -> Status:
        is_minutes = value is not None and value <= LONGEST_RANDOMIZATION_MINUTES
        is_valid = is_minutes or name == "utility_enrollment_group"
        return Status.SUCCESS if is_valid else Status.INVALID_VALUE

    async def write(self, values: Mapping[str, Any], origin: Origin) -> None:
        def apply(enrollment: Enrollment) -> None:
            if enrollment.utility_enrollment_group != self.enrollment.utility_enrollment_group:
                self._needs_refetch.set()
            self.enrollment = enrollment

        def store(transaction: Transaction) -> None:
            enrollment = self._enrollment_overrides.write(transaction, with_all_ones(values))
            transaction.after_commit(partial(apply, enrollment))

        await self.node.store.transaction(store)

    @handles(wire.LoadControlEvent)
    async def received(self, command: wire.LoadControlEvent, origin: Origin) -> None:
        if not self._knows_the_time():
            # D.2.3.1 lets us drop it.
            self._needs_refetch.set()
            return
        enrollment = self.enrollment
        if not self._load.switches:
            enrollment = dataclasses.replace(
                enrollment, start_randomize_minutes=0, stop_randomize_minutes=0
            )
        async with self._changing() as machine:
            if not machine.receive(command, origin.peer, enrollment):
                self._needs_refetch.set()

    @handles(wire.CancelLoadControlEvent)
    async def cancelled(self, command: wire.CancelLoadControlEvent, origin: Origin) -> None:
        async with self._changing() as machine:
            machine.cancel(command, origin.peer, self.enrollment)

    @handles(wire.CancelAllLoadControlEvents)
    async def all_cancelled(self, command: wire.CancelAllLoadControlEvents, origin: Origin) -> None:
        async with self._changing() as machine:
            machine.cancel_all(command.cancel_control, origin.peer)

    def _corrected(self, correction: Correction) -> None:
        self._may_be_misdated |= abs(correction.seconds) > ACCURACY_SECONDS
        self._machine.correct(
            to_zigbee(correction.before),
            to_zigbee(correction.after),
            self._elapsed_since_advance(),
            has_time_passed=correction.was_trusted and correction.seconds > 0,
        )
        self._advance()
        self._emit_changes()
        self._wake.set()

    def _knows_the_time(self) -> bool:
        return self._has_found_esi and self.node.clock.is_set()

    async def _end_undated(self, server: Peer) -> None:
        await asyncio.sleep(LAST_COPY_SECONDS)
        async with self._changing() as machine:
            machine.end_undated(server)

    async def _fetch(self, server: Peer) -> bool:
        """Return whether the ESI tells what it has. The events go to `received`."""
        answer = await self.request(server, wire.GetScheduledEvents(NOW, 0))
        if answer is Status.FAILURE:
            self._needs_refetch.set()
        return answer is Status.NOT_FOUND or isinstance(answer, wire.LoadControlEvent)

    async def _refetch(self) -> None:
        """Fetch the events that we had to drop, once we can take them (D.2.3.1)."""
        while await wait_for_event(self._needs_refetch, None):
            await asyncio.sleep(REFETCH_SECONDS)
            if not self._knows_the_time() or len(self._machine.pending()) >= MAX_PENDING:
                self._needs_refetch.set()
                continue
            for server in self.servers():
                # An ESI that is away is asked again by discovery.
                with contextlib.suppress(RadioError):
                    await self._fetch(server)

    async def _run_timer(self) -> None:
        machine = self._machine
        while True:
            self._advance()
            self._emit_changes()
            waits = [machine.seconds_to_next(), self._load.seconds_to_switch(machine)]
            if machine.running():
                waits.append(CHECKPOINT_SECONDS)
            now = machine.now
            advanced_at = self._advanced_at
            if not await self._save():
                waits.append(CHECKPOINT_SECONDS)
            wait = min((each for each in waits if each is not None), default=None)
            # By the timer too, for the clock may have been set while we were saving.
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout_at(None if wait is None else advanced_at + wait):
                    moment = None if wait is None else from_zigbee(now + wait)
                    await self.node.clock.wait_until(moment, self._wake)

    @contextlib.asynccontextmanager
    async def _changing(self) -> AsyncIterator[CorrectingMachine]:
        """Yield the machine for an input, then act on the outcome and store it."""
        with self._changing_in_memory() as machine:
            yield machine
        await self._save()

    @contextlib.contextmanager
    def _changing_in_memory(self) -> Iterator[CorrectingMachine]:
        """Yield the machine for an input, then act on the outcome. The timer stores it."""
        self._advance()
        try:
            yield self._machine
        finally:
            self._wake.set()
            self._emit_changes()

    def _advance(self) -> None:
        clock = self.node.clock
        # The machine must hear of a step before it sees the new time.
        clock.notice_host_step()
        self._machine.advance(clock.zigbee_now(), self._elapsed_since_advance(), clock.state)

    def _elapsed_since_advance(self) -> float:
        """Return the seconds since the machine was last given the time."""
        before = self._advanced_at
        self._advanced_at = asyncio.get_running_loop().time()
        return self._advanced_at - before

    def _emit_changes(self, *, always: bool = False) -> None:
        """Work out the output and emit what has changed.

        This comes before anything is stored, so a load returns to normal even if the disk has
        failed.
        """
        changes = self._machine.pop_status_changes()
        before = self.output
        self._unsaved = [*self._unsaved, *changes][-outbox.KEPT_REPORTS :]
        # Without the time of day, we cannot know that a stored event is not over.
        is_timed = self.node.clock.is_set()
        self.output = self._load.output(self._machine) if is_timed else self._load.at_rest()
        for change in changes:
            if change.event and not change.repeated:
                self._emit_status(change.event)
        if self._load.switches and (always or self.output != before):
            self.node.events.emit("load.output", f"Load: {self.output}.", **self.output.to_json())
        if changes or self.output != before:
            self.changed.send()

    def _emit_status(self, event: ReceivedEvent) -> None:
        emit = self.node.events.emit
        request = event.order
        status = event.status.name.lower()
        if event.status is not wire.EventStatus.RECEIVED or event.reopenings:
            text = f"Load control event {event.id}: {status}."
            emit("event.changed", text, id=event.id, status=status)
            return
        start = iso(from_zigbee(event.start))
        minutes = (event.end - event.start) // 60
        emit(
            "event.received",
            f"Load control event {event.id}: {minutes} minutes from {start}, "
            f"criticality {request.criticality_name}.",
            id=event.id,
            start=start,
            end=iso(from_zigbee(event.end)),
            criticality=request.criticality_name,
            device_class=class_names(request.device_class),
            **request.limits.readable(),
        )

    async def _save(self) -> bool:
        """Store the changed events with their reports, and return whether that worked.

        What fails is tried again with the next change.
        """
        async with self._saving:
            events = self._machine.events
            changed = [
                e.model_copy(deep=True) for e in events.values() if e != self._saved.get(e.id)
            ]
            gone = self._saved.keys() - events.keys()
            changes = self._unsaved
            self._unsaved = []
            reports = [
                (Peer(Eui64(eui64), endpoint), self._load.report(change))
                for change in changes
                for eui64, endpoint in change.to.items()
            ]

            def note_saved() -> None:
                self._saved = {n: e for n, e in self._saved.items() if n not in gone}
                self._saved |= {event.id: event for event in changed}

            def store(entries: Entries[ReceivedEvent]) -> None:
                entries.put(*(Entry(e.id, e.start, e.end, e) for e in changed))
                entries.remove(gone)
                entries.transaction.after_commit(note_saved)
                self._outbox.put(entries.transaction, reports)

            try:
                if changed or gone or reports:
                    await self._schedule.transaction(store)
            except StoreError as error:
                self._unsaved[:0] = changes
                log_failure(error)
                return False
            return True
