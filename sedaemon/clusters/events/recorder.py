"""Writes this daemon's own event logs, as each event is configured (SE 1.2a Table D-177).

It listens to the daemon's events and to the commands that each cluster handles, and a task stores
the entries. It also raises the alarms that an event is configured for, and stores that
configuration.
"""

import asyncio
import logging
from collections import deque
from functools import partial
from typing import NamedTuple

from sedaemon.clusters.events import catalogue
from sedaemon.clusters.events.configuration import selects
from sedaemon.clusters.events.log_store import OWN, EventLogEntry, EventLogStore
from sedaemon.clusters.messaging import cut
from sedaemon.clusters.metering import AlarmsServer
from sedaemon.events import Event
from sedaemon.network.cluster import ClusterMiddleware, Reply
from sedaemon.network.device import Origin
from sedaemon.network.node import Node
from sedaemon.signals import Signal
from sedaemon.store import StoredValue, Transaction
from sedaemon.tasks import wait_for_event
from sedaemon.zcl import device_management as wire
from sedaemon.zcl.command import Command
from sedaemon.zcl.device_management import EventConfiguration
from sedaemon.zcl.events import EventActionControl, LogId
from sedaemon.zcl.foundation import Status

# An event with this much data fits the default transfer size (SE 1.2a 5.3.8).
LONGEST_DATA = 112
MAX_WAITING = 1000
# A device must not be able to flush a log, so what it causes is entered once in this time.
REPEAT_SECONDS = 600
_REMEMBERED = 64
# The configuration of the events for which it is not the default, by event id.
_CONFIGURED: StoredValue[dict[int, int]] = StoredValue(
    "event_log.configuration", dict[int, int], default={}
)
_DEFINED_BITS = 0x7F


class PendingLogEntry(NamedTuple):
    """An event that has happened, and waits to be written."""

    name: str
    at: int
    text: str
    # Whether the head end, and the Alarms cluster, have heard of it in another way.
    is_emitted: bool = False
    is_alarm: bool = False


class EventRecorder(ClusterMiddleware):
    """Turns the daemon's events and the commands that it handles into log entries and alarms."""

    def __init__(self, node: Node, alarms: AlarmsServer | None) -> None:
        self._node = node
        self._alarms = alarms
        # Sent after entries have been stored.
        self.written: Signal[[]] = Signal()
        # By event id. It follows the store.
        self.configuration = dict(catalogue.DEFAULTS)
        self._waiting: deque[PendingLogEntry] = deque(maxlen=MAX_WAITING)
        self._wake = asyncio.Event()
        self._recent: dict[tuple[str, str], float] = {}
        self._clock_origin = 0.0
        self._lacks_radio = False

    async def start(self) -> None:
        node = self._node
        self.configuration = await node.store.transaction(_configuration)
        self._clock_origin = self._origin()
        node.events.listen(self._record_event)
        for cluster in node.clusters:
            cluster.middleware.append(self)
        node.tasks.keep_running(self._run)

    def configure(self, transaction: Transaction, command: wire.SetEventConfiguration) -> None:
        """Apply a Set Event Configuration command (D.10.2.4.5)."""
        bits = int(command.event_configuration) & _DEFINED_BITS
        configuration = {
            event_id: bits if selects(command, event_id, held) else held
            for event_id, held in _configuration(transaction).items()
        }
        changed = {n: held for n, held in configuration.items() if held != catalogue.DEFAULTS[n]}
        transaction.put(_CONFIGURED, changed)
        transaction.after_commit(partial(self.configuration.update, configuration))

    def handled(self, command: Command, origin: Origin, reply: Reply) -> None:
        refusal = catalogue.refusal_in(reply)
        names = [catalogue.name_of_command(command, "received")]
        if refusal:
            names.append(catalogue.name_of_command(command, "rejected"))
        if reply is Status.NOT_AUTHORIZED:
            names.append("unauthorized_action_from_han")
        for name in filter(None, names):
            if self.configuration[catalogue.EVENT_IDS[name]]:
                text = f"{command.name} from {self._node.directory.label(origin.peer.eui64)}"
                text += f": {refusal}." if refusal else "."
                if not (refusal and self._is_repeat(name, text)):
                    self._enqueue(PendingLogEntry(name, self._node.clock.zigbee_now(), text))

    def _is_repeat(self, name: str, text: str) -> bool:
        now = asyncio.get_running_loop().time()
        self._recent = {key: at for key, at in self._recent.items() if now - at < REPEAT_SECONDS}
        if (name, text) in self._recent or len(self._recent) >= _REMEMBERED:
            return True
        self._recent[name, text] = now
        return False

    def _record_event(self, event: Event) -> None:
        names = catalogue.names_of(event)
        if event.kind == "time.set":
            before = self._clock_origin
            self._clock_origin = self._origin()
            names = [f"clock_adjusted_{'forward' if self._clock_origin > before else 'backward'}"]
        elif event.kind == "radio.lost":
            self._lacks_radio = True
        elif event.kind == "network.resumed" and self._lacks_radio:
            names = ["communication_ok_han"]
            self._lacks_radio = False
        for name in names:
            if name in catalogue.PROVOKED and self._is_repeat(name, event.data.get("eui64", "")):
                continue
            is_emitted = event.level >= logging.INFO
            is_alarm = event.kind == "alarm.raised"
            self._enqueue(
                PendingLogEntry(
                    name, self._node.clock.zigbee_now(), event.text, is_emitted, is_alarm
                )
            )

    def _origin(self) -> float:
        return self._node.clock.now().timestamp() - asyncio.get_running_loop().time()

    def _enqueue(self, pending: PendingLogEntry) -> None:
        if self.configuration[catalogue.EVENT_IDS[pending.name]]:
            self._waiting.append(pending)
            self._wake.set()

    async def _run(self) -> None:
        """Write the waiting entries. What the disk does not take waits for the next try."""
        while self._waiting or await wait_for_event(self._wake, None):
            if batch := list(self._waiting):
                await self._node.store.transaction(partial(self._write, batch))

    def _dequeue(self, batch: list[PendingLogEntry]) -> None:
        """Remove a stored batch from the queue, which may have dropped some of it meanwhile."""
        stored = set(map(id, batch))
        while self._waiting and id(self._waiting[0]) in stored:
            self._waiting.popleft()

    def _write(self, batch: list[PendingLogEntry], transaction: Transaction) -> None:
        entries = []
        configuration = _configuration(transaction)
        for pending in batch:
            event_id = catalogue.EVENT_IDS[pending.name]
            bits = EventConfiguration(configuration[event_id])
            log = bits.logging if bits.logging <= LogId.NETWORK else 0
            control = EventActionControl(0)
            if bits.PUSH_TO_HAN in bits:
                control |= EventActionControl.REPORT_TO_HAN
            if bits.PUSH_TO_WAN in bits:
                control |= EventActionControl.REPORT_TO_WAN
            data = cut(pending.text, LONGEST_DATA).encode()
            if log or control:
                at = max(pending.at, 0)
                entries.append(EventLogEntry(OWN, 0, int(log), event_id, at, int(control), data))
            self._raise_alarms(transaction, pending, bits)
        EventLogStore(transaction, self._node.config.events.keep).add(entries)
        transaction.after_commit(partial(self._dequeue, batch))
        transaction.after_commit(self.written.send)

    def _raise_alarms(
        self, transaction: Transaction, pending: PendingLogEntry, bits: EventConfiguration
    ) -> None:
        event_id = catalogue.EVENT_IDS[pending.name]
        text = pending.text
        if self._alarms and bits.RAISE_ZIGBEE_ALARM in bits and not pending.is_alarm:
            self._alarms.raise_alarm(transaction, *catalogue.alarm_of(event_id))
        if bits.RAISE_PHYSICAL_ALARM in bits:
            transaction.emit("log.alarm", f"Alarm: {text}", logging.WARNING, event=pending.name)
        if bits.PUSH_TO_WAN in bits and not pending.is_emitted:
            transaction.emit("log.event", text, eui64=None, event=pending.name)


def _configuration(transaction: Transaction) -> dict[int, int]:
    return {**catalogue.DEFAULTS, **transaction.get(_CONFIGURED)}
