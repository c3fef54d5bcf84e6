"""The Demand Response and Load Control server: it issues events and stores reports (SE 1.2a D.2.2).

An event is never edited. A newer event that overlaps it, or a cancellation, is noted on it, and its
state at any time follows from those notes (`server_events.py`).

Nothing is queued for a device. Whenever the publisher asks, `_due` works out what that device needs
now: a recent Cancel All and nothing else, or else a cancellation of each withdrawn event that it
may hold, and then the live events of the next day. What it may hold is known from what it was sent
and has reported (`event_status.py`).

While the clock is unverified it may be ahead, so an event counts as over only if it was over at the
last verified time. Once the clock is corrected, `redating.py` moves the events for "now".
"""

import contextlib
import logging
from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

from sedaemon.clock import Correction, from_zigbee, iso
from sedaemon.clock_keeper import last_verified_time
from sedaemon.clusters.dated import FOREVER, Entries, Entry, Schedule
from sedaemon.clusters.drlc import enrollment, event_status, redating, server_events, signatures
from sedaemon.clusters.drlc.event_status import DeviceEventStatus, StatusReport
from sedaemon.clusters.drlc.load_control_request import LoadControlRequest
from sedaemon.clusters.drlc.missed import Missed, MissedSupersessions
from sedaemon.clusters.drlc.server_events import Cancellation, Event, IssuedEvent
from sedaemon.clusters.issue_times import IssueTimes
from sedaemon.clusters.publisher import Due, Publication, Publisher
from sedaemon.errors import InputError
from sedaemon.eui64 import Eui64
from sedaemon.network.cluster import ALREADY_ANSWERED, Reply, Server, handles
from sedaemon.network.device import Device, Origin, Peer
from sedaemon.network.node import Node
from sedaemon.radio.protocol import RadioError
from sedaemon.store import StoredValue, StoreError, Transaction
from sedaemon.tasks import log_failure
from sedaemon.zcl import drlc as wire
from sedaemon.zcl.foundation import Status
from sedaemon.zcl.types import NOW

MAX_LIVE_EVENTS = 200
# Pushed are the events of the next day, and at least as many as any client stores (D.2.3.1).
WINDOW_SECONDS = 86_400
WINDOW_EVENTS = 3
# A late Cancel All would hit events that came since, so a device that has missed it for so
# long gets each cancellation by name.
CANCEL_ALL_SECONDS = 300

# The last Cancel All Load Control Events, until an event is added or cancelled by name.
_CANCEL_ALL: StoredValue[Cancellation | None] = StoredValue("events.cancel_all", Cancellation)
# The verdicts on a signature that each value of drlc.signatures refuses.
_REFUSED = {"record": (), "check": ("invalid",), "require": ("invalid", "unsigned", "unchecked")}


class DrlcServer(Server):
    """Stores an ESI's events, delivers them to each device, and records the reports."""

    definition = wire.CLUSTER
    publishes = True

    def __init__(self, node: Node) -> None:
        super().__init__(node)
        self._publisher = Publisher(self, self._due)
        self.events = Schedule(node, "events", IssuedEvent)
        self._issue_times = IssueTimes()
        self._missed = MissedSupersessions(self)

    async def start(self) -> None:
        self._publisher.start()
        self.node.clock_corrected.connect(self._corrected)
        self.node.tasks.keep_running(partial(self._redate, {}))

    async def add(self, request: LoadControlRequest, start: int | None, minutes: int) -> Event:
        """Issue an event, which supersedes what it overlaps. A start of None is now."""
        kept_seconds = int(self.node.config.drlc.keep_events.total_seconds())
        is_provisional = not self.node.clock.is_trusted()

        def store(entries: Entries[IssuedEvent]) -> Event:
            now = entries.now
            begin = now if start is None else start
            if begin + 60 * minutes <= _earliest_now(entries.transaction):
                raise InputError("That event would be over already.")
            value = IssuedEvent(order=request, immediate=start is None, provisional=is_provisional)
            event = Entry(entries.new_id(), begin, begin + 60 * minutes, value)
            entries.put(*server_events.superseded_by(event, entries.ending_after(now), now), event)
            live = sum(server_events.is_live(each, now) for each in entries.ending_after(now))
            if live > MAX_LIVE_EVENTS:
                raise InputError(
                    f"There are {MAX_LIVE_EVENTS} events to come, which is the limit. "
                    "Cancel one, or wait until one has ended."
                )
            entries.transaction.put(_CANCEL_ALL, None)
            if entries.transaction.is_time_verified:
                event_status.prune(entries.transaction, self.events.name, now - kept_seconds)
                entries.prune(now - kept_seconds)
            entries.transaction.after_commit(partial(self._issue_times.note, event.id, now))
            entries.transaction.after_commit(self._publisher.changed)
            begins = iso(from_zigbee(event.start))
            ends = iso(from_zigbee(event.end))
            text = f"Load control event {event.id} is out: {minutes} minutes from {begins}."
            entries.transaction.emit("event.added", text, id=event.id, start=begins, end=ends)
            return event

        return await self.events.transaction(store)

    async def cancel(self, event_id: int, *, randomize: bool = False) -> Event:

        def store(entries: Entries[IssuedEvent]) -> Event:
            event = entries.get(event_id)
            if event is None:
                raise no_such_event(event_id)
            is_in_force = _may_be_in_force(event, _earliest_now(entries.transaction))
            if event.value.cancellation is None and not is_in_force:
                state = server_events.state(event, entries.now)
                raise InputError(f"Event {event_id} is {state}, so there is nothing to cancel.")
            cancelled = _cancel_in(entries, event, randomize)
            if cancelled is not event:
                # Nothing else is sent while a Cancel All is due.
                entries.transaction.put(_CANCEL_ALL, None)
            self._publish_cancellations(entries.transaction, [cancelled])
            return cancelled

        return await self.events.transaction(store)

    async def cancel_all(self, *, randomize: bool = False) -> list[Event]:
        """Have devices drop all their events, also those of other ESIs (D.2.2.3.3)."""

        def store(entries: Entries[IssuedEvent]) -> list[Event]:
            cancellation = Cancellation(at=entries.now, randomize=randomize)
            entries.transaction.put(_CANCEL_ALL, cancellation)
            earliest = _earliest_now(entries.transaction)
            in_force = [e.id for e in _recent(entries, earliest) if _may_be_in_force(e, earliest)]
            # Each is read afresh, because cancelling one may revise another.
            events = filter(None, map(entries.get, sorted(in_force, reverse=True)))
            cancelled = [_cancel_in(entries, event, randomize) for event in events]
            self._publish_cancellations(entries.transaction, cancelled)
            return cancelled

        return await self.events.transaction(store)

    async def read_enrollment(self, device: Device) -> dict[str, Any]:
        """Ask a device for its attributes. Those that it lacks are left out."""
        return await enrollment.read_from(self, device)

    async def write_enrollment(self, device: Device, values: Mapping[str, int]) -> None:
        await enrollment.write_to(self, device, values)

    async def records(self, event_id: int) -> dict[Eui64, DeviceEventStatus]:
        return await self.node.store.transaction(
            lambda transaction: event_status.records(transaction, event_id)
        )

    @handles(wire.GetScheduledEvents)
    async def scheduled_events(self, request: wire.GetScheduledEvents, origin: Origin) -> Reply:
        clock = self.node.clock
        if not clock.is_set():
            return Status.FAILURE
        now = clock.zigbee_now()
        # Selected by end time, which may equal the time asked for (D.2.3.3.2.1).
        after = now if request.start_time == NOW else request.start_time - 1
        missed = await self._missed_by(origin.peer)
        events = [
            event
            for event in await self.events.ending_after(after)
            if event.value.withdrawn_at(now) is None
            and event.value.order.device_class & ~missed[event.id].classes
        ][: request.number_of_events or MAX_LIVE_EVENTS]
        ids = [event.id for event in events]
        sent = await self.node.store.transaction(
            lambda transaction: event_status.known_to(transaction, origin.peer.eui64, ids)
        )
        with contextlib.suppress(RadioError):
            for _, event in server_events.in_sending_order(events):
                await self.reply(origin, self._command(event, missed[event.id], event.id in sent))
                await self._note_sent(event, origin.peer)
        return ALREADY_ANSWERED if events else Status.NOT_FOUND

    @handles(wire.ReportEventStatus)
    async def reported(self, command: wire.ReportEventStatus, origin: Origin) -> Reply:
        node = self.node
        eui64 = origin.peer.eui64
        event = await self.events.get(command.issuer_event_id)
        if event is None:
            return Status.NOT_FOUND
        verdict = await signatures.verdict(node, eui64, command)
        report = StatusReport(
            command, verdict, verdict not in _REFUSED[node.config.drlc.signatures]
        )

        def follow_up() -> None:
            self._emit_report(eui64, report)
            is_withdrawn = event.value.withdrawn_at(node.clock.zigbee_now()) is not None
            if is_withdrawn or self._missed.concern(eui64):
                self._publisher.changed()

        def store(transaction: Transaction) -> None:
            if event_status.note_report(transaction, eui64, report):
                transaction.after_commit(follow_up)

        await node.store.transaction(store)
        return None if report.accepted else Status.NOT_AUTHORIZED

    def _corrected(self, correction: Correction) -> None:
        issue_times = self._issue_times.correct(correction)
        self.node.tasks.spawn(self._redate(issue_times))

    async def _redate(self, issue_times: dict[int, int]) -> None:
        """Put right what a wrong clock has dated, once there is a better one."""
        await self.node.clock.wait_verified()
        is_trusted = self.node.clock.is_trusted()

        def store(entries: Entries[IssuedEvent]) -> None:
            redating.redate(entries, issue_times)
            cancel_all = entries.transaction.get(_CANCEL_ALL)
            if cancel_all and cancel_all.at > entries.now:
                entries.transaction.put(_CANCEL_ALL, None)
            # They would otherwise run a second time, when their wrong date comes.
            undatable = redating.undatable(entries) if is_trusted else []
            cancelled = [_cancel_in(entries, event, randomize=False) for event in undatable]
            self._publish_cancellations(entries.transaction, cancelled)

        await self.events.transaction(store)

    def _publish_cancellations(self, transaction: Transaction, events: list[Event]) -> None:
        transaction.after_commit(self._publisher.changed)
        for event in events:
            text = f"Load control event {event.id} is cancelled."
            transaction.emit("event.cancelled", text, id=event.id)

    def _emit_report(self, eui64: Eui64, report: StatusReport) -> None:
        event_id = report.command.issuer_event_id
        status = report.command.event_status.name.lower()
        text = f"{self.node.directory.label(eui64)} reports event {event_id}: {status}."
        kind = "event.reported"
        level = logging.INFO
        if not report.accepted:
            kind = "event.report_refused"
            level = logging.WARNING
            text += f" The report is {report.signature}, so it does not count (drlc.signatures)."
        self.node.events.emit(
            kind, text, level, id=event_id, eui64=eui64, status=status, signature=report.signature
        )

    async def _note_sent(self, event: Event, peer: Peer) -> None:
        now = self.node.clock.zigbee_now()
        try:
            await self.node.store.transaction(
                lambda transaction: event_status.note_sent(transaction, event.id, peer.eui64, now)
            )
        except StoreError as error:
            # The events that follow matter more than the record.
            log_failure(error)

    async def _missed_by(self, peer: Peer) -> defaultdict[int, Missed]:
        """Return what a device has missed of each event.

        Nothing is missed by an unverified clock, which cannot tell what has come and gone.
        """
        if not self.node.clock.is_verified():
            return defaultdict(Missed)
        now = self.node.clock.zigbee_now()
        # What overlaps a live event has ended no earlier than this.
        events = await self.events.ending_after(now - 60 * wire.MAX_DURATION_IN_MINUTES)
        return defaultdict(Missed, await self._missed.of(peer, events, now))

    async def _due(self, peer: Peer) -> Due:
        device = self.node.directory.get(peer.eui64)
        known_since = device.registered_at if device else 0
        asked_at = self.node.clock.zigbee_now()
        missed = await self._missed_by(peer)

        def describe(entries: Entries[IssuedEvent]) -> Due:
            now = entries.now
            earliest = _earliest_now(entries.transaction)
            events = _recent(entries, min(earliest, asked_at))
            live = server_events.in_sending_order(
                e for e in events if server_events.is_live(e, now) and not missed[e.id].is_total
            )
            changes = [needed - WINDOW_SECONDS for needed, _ in live]
            for event in events:
                changes += [event.end, server_events.last_effect(event)]
                changes += [replacement.at for replacement in event.value.replacements]
            cancel_all = entries.transaction.get(_CANCEL_ALL)
            if (
                cancel_all
                and known_since <= cancel_all.at <= now < cancel_all.at + CANCEL_ALL_SECONDS
            ):
                command = wire.CancelAllLoadControlEvents(cancel_all.control)
                publication = Publication(
                    f"all/{cancel_all.at}/{cancel_all.randomize}", lambda: command
                )
                return Due([publication], cancel_all.at + CANCEL_ALL_SECONDS)
            sent = event_status.known_to(
                entries.transaction, peer.eui64, (event.id for event in events)
            )
            withdrawals = _withdrawals(events, earliest)
            # The device holds these for classes that it has lost, if it missed their replacement.
            outdated = [e for e in events if missed[e.id].by_device and e.id in sent]
            outdated = [e for e in outdated if e.id not in {each.id for each, _ in withdrawals}]
            withdrawals += [(e, now) for e in outdated if missed[e.id].is_total]
            publications = list(_cancel_publications(entries, withdrawals, peer.eui64, known_since))
            publications += [
                self._event_publication(event, peer, missed[event.id], was_sent=True)
                for event in outdated
                if not (missed[event.id].is_total or server_events.is_live(event, now))
            ]
            publications += [
                self._event_publication(event, peer, missed[event.id], event.id in sent)
                for index, (needed, event) in enumerate(live)
                if index < WINDOW_EVENTS or needed <= now + WINDOW_SECONDS
            ]
            return Due(publications, min((t for t in changes if t > asked_at), default=FOREVER))

        return await self.events.transaction(describe)

    def _event_publication(
        self, event: Event, peer: Peer, missed: Missed, was_sent: bool
    ) -> Publication:
        key = f"event/{event.id}/{missed.by_device}" if missed.by_device else f"event/{event.id}"
        build = partial(self._command, event, missed, was_sent)
        return Publication(key, build, partial(self._note_sent, event, peer))

    def _command(self, event: Event, missed: Missed, was_sent: bool) -> wire.LoadControlEvent:
        clock = self.node.clock
        now = clock.zigbee_now()
        # A device that holds the event goes on with it until a live replacement starts there.
        classes = event.value.order.device_class if was_sent else event.value.classes_at(now)
        classes &= ~missed.classes
        knows_remainder = clock.is_verified() or event.id in self._issue_times
        return server_events.event_command(event, now, classes, knows_remainder=knows_remainder)


def no_such_event(event_id: int) -> InputError:
    return InputError(f"There is no event {event_id}. See `sedaemon event list`.")


def _earliest_now(transaction: Transaction) -> int:
    """Return the earliest that the time may really be. An unverified clock may be ahead."""
    if transaction.is_time_verified:
        return transaction.now
    return min(transaction.now, last_verified_time(transaction))


def _recent(entries: Entries[IssuedEvent], now: int) -> list[Event]:
    """Return the events to come, and those that a device may still be acting on."""
    events = entries.ending_after(now - server_events.LONGEST_TAIL_SECONDS)
    return [event for event in events if server_events.last_effect(event) > now]


def _may_be_in_force(event: Event, now: int) -> bool:
    return event.value.withdrawn_at(now) is None and server_events.last_effect(event) > now


def _cancel_in(entries: Entries[IssuedEvent], event: Event, randomize: bool) -> Event:
    now = entries.now
    earlier = event.value.cancellation
    if earlier and (randomize or not earlier.randomize):
        return event
    cancelled = server_events.revised(event, cancellation=Cancellation(at=now, randomize=randomize))
    others = entries.overlapping(event.start, event.end)
    entries.put(
        *server_events.reinstated(others, event.id, event.value.order.device_class, now), cancelled
    )
    return cancelled


def _withdrawals(events: list[Event], now: int) -> list[tuple[Event, int]]:
    """Return the events that only a cancellation can end, each with when it was withdrawn."""
    live = {event.id for event in events if server_events.is_live(event, now)}
    withdrawals = []
    for event in events:
        value = event.value
        if (withdrawn_at := value.withdrawn_at(now)) is None:
            continue
        # A superseded event is ended by its replacement, for as long as that is sent.
        last = {each.id for each in value.replacements if each.at == withdrawn_at}
        if value.cancellation or not last & live:
            withdrawals.append((event, withdrawn_at))
    return withdrawals


def _cancel_publications(
    entries: Entries[IssuedEvent],
    withdrawals: list[tuple[Event, int]],
    eui64: Eui64,
    known_since: int,
) -> Iterator[Publication]:
    """Yield a cancellation of each withdrawn event that the device may hold.

    It may hold one that it has not acknowledged, since the acknowledgement may have been lost.
    """
    for event, withdrawn_at in withdrawals:
        record = event_status.records(entries.transaction, event.id, eui64).get(
            eui64, DeviceEventStatus()
        )
        # Its record counts for more than the times, because the clock may have stepped back.
        came_later = withdrawn_at < known_since and record == DeviceEventStatus()
        if not (came_later or record.is_closed):
            command = server_events.cancel_command(event)
            # If the cancellation overtook the event, the device denies it and needs another.
            denials = record.statuses.count(wire.EventStatus.REJECTED_UNDEFINED_EVENT)
            key = f"cancel/{event.id}/{int(command.cancel_control)}/{denials}"
            yield Publication(key, partial(server_events.cancel_command, event))
