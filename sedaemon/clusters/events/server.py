"""The Events server: of this device, or of a mirror for its meter (SE 1.2a D.11.2)."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

from sedaemon.clusters import paging
from sedaemon.clusters.events.log_store import LOGS, OWN, EventLogEntry, EventLogQuery, with_logbook
from sedaemon.clusters.events.recorder import EventRecorder
from sedaemon.clusters.mirror.mirror import Mirror
from sedaemon.clusters.publisher import Due, Publication, Publisher
from sedaemon.network.cluster import Reply, Server, handles
from sedaemon.network.device import Origin, Peer
from sedaemon.network.node import Node
from sedaemon.zcl import events as wire
from sedaemon.zcl.events import ClearedEventLogs, EventActionControl, LogId

# How long an event is offered to a bound client that is away, and how many are.
NEWS_SECONDS, MOST_NEWS = 3600, 32
MAX_PARTS = 255
# What comes before the events in a command, and before the data in an event.
_LOG_HEAD, _EVENT_HEAD = 5, 8


def cleared_bits(logs: Iterable[LogId]) -> ClearedEventLogs:
    """Table D-191."""
    cleared = set(logs)
    return ClearedEventLogs(sum(1 << log for log in cleared) | (cleared == set(LOGS)))


class LogServer(Server):
    definition = wire.CLUSTER

    def __init__(self, node: Node) -> None:
        super().__init__(node)
        self.publisher = Publisher(self, self._due)

    @property
    def source(self) -> str | None:
        """Whose logs it serves."""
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
        found, total = await with_logbook(
            self.node, lambda book: book.find(search, limit, request.event_offset)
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
        since = self.node.clock.zigbee_now() - NEWS_SECONDS
        news = await with_logbook(
            self.node, lambda book: book.news(source, int(control), since, MOST_NEWS)
        )
        return Due([self._publication(entry, peer) for entry in news])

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
    def __init__(self, node: Node) -> None:
        super().__init__(node)
        self.journal = EventRecorder(node, self.publisher.changed)

    async def start(self) -> None:
        await self.journal.start()
        await super().start()

    async def clear(self, logs: list[LogId], by: str) -> None:
        await with_logbook(self.node, lambda book: book.clear(OWN, logs))
        names = [log.name.lower() for log in logs]
        text = f"{by} cleared these logs: {', '.join(names)}."
        self.node.events.emit("log.cleared", text, logs=names, by=by)

    @handles(wire.ClearEventLogRequest)
    async def clear_request(self, request: wire.ClearEventLogRequest, origin: Origin) -> Reply:
        """D.11.2.4.3: the answer names only those that were cleared."""
        node = self.node
        eui64 = origin.peer.eui64
        asked = request.log_id.without_reserved_bits
        allowed = node.config.events.clearable
        logs = [log for log in LOGS if asked in (log, LogId.ALL) and log.name.lower() in allowed]
        if logs:
            await self.clear(logs, node.directory.label(eui64))
        return wire.ClearEventLogResponse(cleared_bits(logs))


class MirroredEventsServer(LogServer):
    """D.11.2.1: it serves what the ESI has collected from a sleeping meter."""

    def __init__(self, mirror: Mirror) -> None:
        super().__init__(mirror.node)
        self.mirror = mirror

    @property
    def source(self) -> str | None:
        return self.mirror.owner.eui64 if self.mirror.owner else None

    @handles(wire.ClearEventLogRequest)
    def clear_request(self, _request: wire.ClearEventLogRequest) -> Reply:
        """The copy is the operator's."""
        return wire.ClearEventLogResponse(ClearedEventLogs(0))
