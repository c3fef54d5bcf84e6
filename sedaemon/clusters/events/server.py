"""The Events servers, which serve event logs and publish new events (SE 1.2a D.11.2).

One has this device's own logs: it runs the recorder, and configures and clears them. The other
belongs to a mirror, and serves what the ESI has collected from the sleeping meter.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

from sedaemon.clusters import paging
from sedaemon.clusters.events.configuration import EventSelection, covers
from sedaemon.clusters.events.log_store import (
    LOGS,
    OWN,
    EventLogEntry,
    EventLogQuery,
    EventLogStore,
    with_event_log,
)
from sedaemon.clusters.events.recorder import EventRecorder
from sedaemon.clusters.metering import AlarmsServer
from sedaemon.clusters.mirror import Mirror
from sedaemon.clusters.publisher import Due, Publication, Publisher
from sedaemon.errors import InputError
from sedaemon.eui64 import Eui64
from sedaemon.network.cluster import Reply, Server, handles
from sedaemon.network.device import Origin, Peer
from sedaemon.network.node import Node
from sedaemon.zcl import events as wire
from sedaemon.zcl.device_management import EventConfiguration
from sedaemon.zcl.events import ClearedEventLogs, EventActionControl, LogId
from sedaemon.zcl.types import NOW

# How long an event is offered to a bound client that is away, and how many are.
PUBLISH_SECONDS = 3600
MAX_PUBLISHED = 32
MAX_PARTS = 255
# What comes before the events in a command, and before the data in an event.
_LOG_HEAD = 5
_EVENT_HEAD = 8


def cleared_bits(logs: Iterable[LogId]) -> ClearedEventLogs:
    """Return the Cleared Events Logs field for these logs (Table D-191)."""
    cleared = set(logs)
    return ClearedEventLogs(sum(1 << log for log in cleared) | (cleared == set(LOGS)))


class LogServer(Server):
    """Answers Get Event Log from the logs of one source, and publishes its new events."""

    definition = wire.CLUSTER

    def __init__(self, node: Node) -> None:
        super().__init__(node)
        self.publisher = Publisher(self, self._due)

    @property
    def source(self) -> str | None:
        """The device whose logs it serves, if there is one."""
        return OWN

    async def start(self) -> None:
        self.publisher.start()

    @handles(wire.GetEventLog)
    async def event_log(self, request: wire.GetEventLog, origin: Origin) -> Reply:
        if (source := self.source) is None:
            return []
        search = EventLogQuery(
            source, request.log_id, request.event_id, request.start_time, request.end_time
        )
        limit = request.number_of_events or MAX_PARTS * wire.MAX_EVENTS_IN_A_COMMAND
        found, total = await with_event_log(
            self.node, lambda log_store: log_store.find(search, limit, request.event_offset)
        )
        room = self.room(origin.peer) - _LOG_HEAD
        # Data is cut rather than split, since events should not cross a frame (D.11.2.4.2.2.1).
        size = room - _EVENT_HEAD if request.detail is wire.EventDetail.FULL else 0
        events = [wire.LoggedEvent(LogId(e.log), e.event, e.at, e.data[:size]) for e in found]
        parts = paging.split(events, room, wire.MAX_EVENTS_IN_A_COMMAND)[:MAX_PARTS]
        return [
            wire.PublishEventLog(total, index, len(parts), len(part) << 4, part)
            for index, part in enumerate(parts)
        ]

    async def _due(self, peer: Peer) -> Due:
        if (source := self.source) is None:
            return Due()
        control = EventActionControl.REPORT_TO_HAN
        if self.node.is_esi(peer.eui64):
            control |= EventActionControl.REPORT_TO_WAN
        since = self.node.clock.zigbee_now() - PUBLISH_SECONDS
        entries = await with_event_log(
            self.node,
            lambda log_store: log_store.to_publish(source, int(control), since, MAX_PUBLISHED),
        )
        return Due([self._publication(entry, peer) for entry in entries])

    def _publication(self, entry: EventLogEntry, peer: Peer) -> Publication:
        command = wire.PublishEvent(
            log_id=LogId(entry.log),
            event_id=entry.event,
            event_time=entry.at,
            event_control=EventActionControl(entry.control),
            event_data=entry.data[: self.room(peer) - _LOG_HEAD - _EVENT_HEAD],
        )
        return Publication(str(entry.id), partial(replace, command))


class EventsServer(LogServer):
    """Serves, configures and clears this daemon's own logs."""

    def __init__(self, node: Node, alarms: AlarmsServer | None) -> None:
        super().__init__(node)
        self.recorder = EventRecorder(node, alarms)
        self.recorder.written.connect(self.publisher.changed)

    async def start(self) -> None:
        await self.recorder.start()
        await super().start()

    async def find(self, query: EventLogQuery, limit: int, offset: int) -> list[EventLogEntry]:
        """Return a page of our own and the collected entries, the newest first."""
        found, _ = await with_event_log(
            self.node, lambda log_store: log_store.find(query, limit, offset)
        )
        return found

    async def delete_copy(self, source: str, logs: list[LogId]) -> None:
        """Delete what has been collected of these logs of a device."""
        await with_event_log(self.node, lambda log_store: log_store.clear(source, logs))

    def configuration_of(self, wanted: int) -> dict[int, int]:
        """Return the configuration of an event, of a group or of all, by event id."""
        held = self.recorder.configuration
        return {event_id: bits for event_id, bits in held.items() if covers(wanted, event_id)}

    async def configure(self, selection: EventSelection, bits: EventConfiguration) -> None:
        """Change the configuration of our own events at once."""
        for wanted in selection.events:
            if not self.configuration_of(wanted):
                raise InputError(f"This daemon has no event 0x{wanted:04X}.")
        command = selection.command(0, NOW, bits)
        await self.node.store.transaction(partial(self.recorder.configure, command=command))

    async def clear(self, logs: list[LogId], by: str) -> None:
        """Clear these logs of ours. `by` says who asked, for the event that records it."""
        names = [log.name.lower() for log in logs]
        text = f"{by} cleared these logs: {', '.join(names)}."

        def store(log_store: EventLogStore) -> None:
            log_store.clear(OWN, logs)
            log_store.transaction.emit("log.cleared", text, logs=names, by=by)

        await with_event_log(self.node, store)

    @handles(wire.ClearEventLogRequest)
    async def clear_request(self, request: wire.ClearEventLogRequest, origin: Origin) -> Reply:
        """Clear the logs that devices may clear, and name only those in the answer (D.11.2.4.3)."""
        node = self.node
        eui64 = origin.peer.eui64
        asked = request.log_id.without_reserved_bits
        allowed = node.config.events.clearable
        logs = [log for log in LOGS if asked in (log, LogId.ALL) and log.name.lower() in allowed]
        if logs:
            await self.clear(logs, node.directory.label(eui64))
        return wire.ClearEventLogResponse(cleared_bits(logs))


class MirroredEventsServer(LogServer):
    """Serves what the ESI has collected from a sleeping meter (D.11.2.1)."""

    def __init__(self, mirror: Mirror) -> None:
        super().__init__(mirror.node)
        self.mirror = mirror

    @property
    def source(self) -> str | None:
        return self.mirror.owner.eui64 if self.mirror.owner else None

    def log_changed(self, eui64: Eui64) -> None:
        """Publish a device's new event, if that device is the mirrored meter."""
        if eui64 == self.source:
            self.publisher.changed()

    @handles(wire.ClearEventLogRequest)
    def clear_request(self, _request: wire.ClearEventLogRequest) -> Reply:
        """Clear nothing, since the copy is the operator's."""
        return wire.ClearEventLogResponse(ClearedEventLogs(0))
