"""Turns what happens in this daemon into log entries, as each event is configured (Table D-177)."""

import asyncio
import logging
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from sedaemon.clusters.events import catalogue
from sedaemon.clusters.events.log_store import OWN, EventLogEntry, EventLogStore
from sedaemon.clusters.messaging.message import cut
from sedaemon.clusters.metering.alarms import AlarmsServer
from sedaemon.events import Event
from sedaemon.network.cluster import ClusterMiddleware, Reply
from sedaemon.network.device import Origin
from sedaemon.network.node import Node
from sedaemon.store import Transaction, get_value, put_value
from sedaemon.tasks import wait_for_event
from sedaemon.zcl import device_management as wire
from sedaemon.zcl.command import Command
from sedaemon.zcl.device_management import ConfigurationControl, EventConfiguration
from sedaemon.zcl.event_ids import ALL_EVENTS, group_of
from sedaemon.zcl.events import EventActionControl, LogId
from sedaemon.zcl.foundation import Status

# An event with this much data fits the default transfer size (SE 1.2a 5.3.8).
LONGEST_DATA = 112
MAX_WAITING = 1000
# A device must not be able to flush a log, so what it causes is entered once in this time.
REPEAT_SECONDS, _REMEMBERED = 600, 64
_CONFIGURED = "event_log.configuration"
_DEFINED_BITS = 0x7F


class PendingLogEntry(NamedTuple):
    name: str
    at: int
    text: str
    # Whether the head end, and the Alarms cluster, have heard of it in another way.
    is_told: bool = False
    is_alarm: bool = False


def covers(wanted: int, event_id: int) -> bool:
    """D.10.2.4.6.2: an event's own id, its group's, or that of all."""
    return wanted in (event_id, group_of(event_id), ALL_EVENTS)


class EventRecorder(ClusterMiddleware):
    def __init__(self, node: Node, written: Callable[[], None]) -> None:
        self._node = node
        self._written = written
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
        node.events.listen(self._notice)
        for cluster in node.clusters:
            cluster.middleware.append(self)
        node.tasks.keep_running(self._run)

    def configure(self, work: Transaction, command: wire.SetEventConfiguration) -> None:
        """D.10.2.4.5."""
        bits = int(command.event_configuration) & _DEFINED_BITS
        configuration = {
            event_id: bits if _selects(command, event_id, held) else held
            for event_id, held in _configuration(work).items()
        }
        changed = {n: held for n, held in configuration.items() if held != catalogue.DEFAULTS[n]}
        put_value(work.db, _CONFIGURED, changed)
        work.after_commit(partial(self.configuration.update, configuration))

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
                    self._enter(PendingLogEntry(name, self._node.clock.zigbee_now(), text))

    def _is_repeat(self, name: str, text: str) -> bool:
        now = asyncio.get_running_loop().time()
        self._recent = {key: at for key, at in self._recent.items() if now - at < REPEAT_SECONDS}
        if (name, text) in self._recent or len(self._recent) >= _REMEMBERED:
            return True
        self._recent[name, text] = now
        return False

    def _notice(self, event: Event) -> None:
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
            is_told = event.level >= logging.INFO
            is_alarm = event.kind == "alarm.raised"
            self._enter(
                PendingLogEntry(name, self._node.clock.zigbee_now(), event.text, is_told, is_alarm)
            )

    def _origin(self) -> float:
        return self._node.clock.now().timestamp() - asyncio.get_running_loop().time()

    def _enter(self, happening: PendingLogEntry) -> None:
        if self.configuration[catalogue.EVENT_IDS[happening.name]]:
            self._waiting.append(happening)
            self._wake.set()

    async def _run(self) -> None:
        """What the disk does not take waits for the next try."""
        while self._waiting or await wait_for_event(self._wake, None):
            if batch := list(self._waiting):
                await self._node.store.transaction(partial(self._write, batch))
                written = set(map(id, batch))
                while self._waiting and id(self._waiting[0]) in written:
                    self._waiting.popleft()
                self._written()

    def _write(self, batch: list[PendingLogEntry], work: Transaction) -> None:
        entries = []
        configuration = _configuration(work)
        for happening in batch:
            event_id = catalogue.EVENT_IDS[happening.name]
            bits = EventConfiguration(configuration[event_id])
            log = bits.logging if bits.logging <= LogId.NETWORK else 0
            control = EventActionControl.REPORT_TO_HAN * (bits.PUSH_TO_HAN in bits)
            control |= EventActionControl.REPORT_TO_WAN * (bits.PUSH_TO_WAN in bits)
            data = cut(happening.text, LONGEST_DATA).encode()
            if log or control:
                at = max(happening.at, 0)
                entries.append(EventLogEntry(OWN, 0, int(log), event_id, at, control, data))
            self._raise(work, happening, bits)
        EventLogStore(work.db, self._node.config.events.keep).add(entries)

    def _raise(
        self, work: Transaction, happening: PendingLogEntry, bits: EventConfiguration
    ) -> None:
        event_id = catalogue.EVENT_IDS[happening.name]
        text = happening.text
        if bits.RAISE_ZIGBEE_ALARM in bits and not happening.is_alarm:
            for alarms in self._node.all(AlarmsServer)[:1]:
                alarms.raise_alarm(work, *catalogue.alarm_of(event_id))
        if bits.RAISE_PHYSICAL_ALARM in bits:
            work.emit("log.alarm", f"Alarm: {text}", logging.WARNING, event=happening.name)
        if bits.PUSH_TO_WAN in bits and not happening.is_told:
            work.emit("log.event", text, eui64=None, event=happening.name)


def _configuration(work: Transaction) -> dict[int, int]:
    changed = get_value(work.db, _CONFIGURED) or {}
    return {**catalogue.DEFAULTS, **{int(event_id): bits for event_id, bits in changed.items()}}


def _selects(command: wire.SetEventConfiguration, event_id: int, held: int) -> bool:
    match command.configuration_control:
        case ConfigurationControl.BY_LIST:
            return any(covers(wanted, event_id) for wanted in command.event_ids or ())
        case ConfigurationControl.BY_EVENT_GROUP:
            return covers(command.event_group_id or 0, event_id)
        case ConfigurationControl.BY_LOG_TYPE:
            return EventConfiguration(held).logging == command.log_id
    return held == command.configuration_value_match
