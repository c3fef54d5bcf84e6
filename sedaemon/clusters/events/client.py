"""The Events client, which keeps a copy of each device's logs (SE 1.2a D.11.3).

It stores the events that devices publish, and a task fetches the logs of those that do not sleep.
It can also have a device clear its logs.
"""

import asyncio
import contextlib
import logging
from functools import partial

from sedaemon.clusters import paging, requests
from sedaemon.clusters.events.log_store import LOGS, EventLogEntry, EventLogStore, with_event_log
from sedaemon.errors import SedaemonError
from sedaemon.eui64 import Eui64
from sedaemon.network.cluster import Client, handles
from sedaemon.network.device import Origin, Peer
from sedaemon.network.messenger import NoReplyError
from sedaemon.network.node import Node
from sedaemon.radio.protocol import RadioError
from sedaemon.signals import Signal
from sedaemon.store import StoredValue
from sedaemon.zcl import events as wire
from sedaemon.zcl.codec import ParseError
from sedaemon.zcl.event_ids import EVENT_NAMES
from sedaemon.zcl.events import EventActionControl, LogId
from sedaemon.zcl.foundation import Status

PAGE = 30
# How soon a mirror that has appeared is bound to.
SCAN_SECONDS = 300
_ALL_IN_FULL = wire.EventDetail.FULL << 4 | LogId.ALL
_END_OF_TIME = 0xFFFFFFFF
# The time of the newest entry that has been collected from a server.
_REACHED: StoredValue[int] = StoredValue("event_log.reached/{eui64}/{endpoint}", int, default=0)


class LogCollectingClient(Client):
    """A client that collects from each endpoint of the devices that it believes."""

    per_commodity = True


class EventsClient(LogCollectingClient):
    """Collects the logs of other devices, and stores the events that they publish."""

    definition = wire.CLUSTER
    binds = True

    def __init__(self, node: Node) -> None:
        super().__init__(node)
        self._collected_at: dict[Peer, float] = {}
        # Sent with the address of a device once an event that it has published is stored.
        self.event_received: Signal[[Eui64]] = Signal()

    async def start(self) -> None:
        self.node.tasks.keep_running(self._keep_collecting)

    async def found(self, server: Peer) -> None:
        # Every command of the cluster is optional.
        with contextlib.suppress(NoReplyError):
            await self.collect(server)

    async def collect(self, server: Peer, *, everything: bool = False) -> int:
        """Fetch a device's entries, and return how many were new. Raises RadioError."""
        node = self.node
        reached_value = _REACHED.of(eui64=server.eui64, endpoint=server.endpoint)
        self._collected_at[server] = asyncio.get_running_loop().time()
        reached = await node.store.get(reached_value)
        found = await self._fetch(server, 0 if everything else reached)
        entries = [_entry(server, each) for each in found]
        if not entries:
            return 0
        device = node.directory.label(server.eui64)

        def store(logs: EventLogStore) -> int:
            transaction = logs.transaction
            newest = min(max(each.at for each in entries), transaction.now)
            transaction.put(reached_value, max(newest, 0))
            if count := logs.add_collected(entries):
                text = f"Collected {count} log entries from {device}."
                transaction.emit(
                    "log.collected", text, logging.DEBUG, eui64=server.eui64, count=count
                )
            return count

        return await with_event_log(node, store)

    async def clear(self, server: Peer, log: LogId) -> list[LogId]:
        """Collect a device's log and have it cleared. Return the logs that it has cleared."""
        await self.collect(server)
        answer = await self.request(server, wire.ClearEventLogRequest(log))
        if not isinstance(answer, wire.ClearEventLogResponse):
            device = self.node.directory.label(server.eui64)
            raise SedaemonError(f"{device} cleared nothing: {answer.name}.")
        return [each for each in LOGS if answer.cleared_event_logs & (1 << each | 1)]

    @handles(wire.PublishEvent)
    async def published(self, command: wire.PublishEvent, origin: Origin) -> None:
        node = self.node
        peer = origin.peer
        entry = _entry(peer, command, command.event_control & 0b11)
        name = EVENT_NAMES.get(entry.event, f"0x{entry.event:04X}")
        is_ours = node.config.role != "esi" or entry.control & EventActionControl.REPORT_TO_WAN
        level = logging.INFO if is_ours else logging.DEBUG
        text = f"{node.directory.label(peer.eui64)} reports {name.replace('_', ' ')}."

        def store(logs: EventLogStore) -> None:
            if logs.add_published(entry):
                logs.transaction.after_commit(partial(self.event_received.send, peer.eui64))
                logs.transaction.emit("log.event", text, level, eui64=peer.eui64, event=name)

        await with_event_log(node, store)

    async def _fetch(self, server: Peer, start: int) -> list[wire.LoggedEvent]:
        """Read entries page by page, the newest first, and no more than we would keep."""
        found: list[wire.LoggedEvent] = []
        offset = 0
        total = None
        most = len(LOGS) * self.node.config.events.keep
        while offset < min(most, total or most):
            request = wire.GetEventLog(
                _ALL_IN_FULL, wire.ANY_EVENT, start, _END_OF_TIME, PAGE, offset
            )
            answer = await paging.request_parts(self, server, request)
            if answer is Status.TIMEOUT:
                raise self._incomplete(server)
            if isinstance(answer, Status):
                break
            try:
                events = wire.events_in(answer)
            except ParseError:
                raise self._incomplete(server) from None
            matching = answer[0].total_number_of_matching_events
            # Those that were logged meanwhile have pushed some onto this page again.
            found += events[0 if total is None else max(matching - total, 0) :]
            offset = offset + len(events)
            total = matching
            if not events:
                break
        return found

    def _incomplete(self, server: Peer) -> NoReplyError:
        return NoReplyError(f"The log of {self.node.directory.label(server.eui64)} came in part.")

    async def _keep_collecting(self) -> None:
        node = self.node
        loop = asyncio.get_running_loop()
        seconds = node.config.events.collect_interval.total_seconds()
        while True:
            await asyncio.sleep(SCAN_SECONDS)
            servers = self.servers()
            self._collected_at = {p: at for p, at in self._collected_at.items() if p in servers}
            for server in servers:
                device = node.directory.get(server.eui64)
                last = self._collected_at.get(server)
                # A sleeping device publishes what matters.
                if device is None or device.sleepy or (last and loop.time() - last < seconds):
                    continue
                with contextlib.suppress(RadioError):
                    if last is None:
                        self._collected_at[server] = loop.time()
                        await requests.bind(self, server)
                    await self.collect(server)


def _entry(
    server: Peer, event: wire.LoggedEvent | wire.PublishEvent, control: int = 0
) -> EventLogEntry:
    log = event.log_id.without_reserved_bits
    return EventLogEntry(
        source=server.eui64,
        endpoint=server.endpoint,
        log=int(log if log <= LogId.NETWORK else LogId.GENERAL),
        event=event.event_id,
        at=event.event_time,
        control=int(control),
        data=event.event_data,
    )
