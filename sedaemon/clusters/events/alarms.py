"""The Alarms client, which stores the alarms that other devices raise.

It asks each server to bind to it, except in a multi-dwelling unit. It can also fetch a device's
alarm table, which empties that table, and reset the device's alarms.
"""

import contextlib
import logging
from functools import partial

from pydantic import BaseModel

from sedaemon.clusters import requests
from sedaemon.clusters.dated import FOREVER, Entries, Schedule
from sedaemon.clusters.events.catalogue import name_of_alarm
from sedaemon.clusters.events.client import LogCollectingClient
from sedaemon.clusters.events.log_store import RECEIVED_ALARMS
from sedaemon.errors import SedaemonError
from sedaemon.network.cluster import handles
from sedaemon.network.device import Origin, Peer
from sedaemon.network.messenger import NoReplyError
from sedaemon.network.node import Node
from sedaemon.zcl import alarms as wire
from sedaemon.zcl.foundation import Status
from sedaemon.zcl.types import known

# For each device.
KEPT = 64


class ReceivedAlarm(BaseModel):
    """An alarm that another device has raised."""

    eui64: str
    cluster: int
    code: int
    # Whether it came from the device's table. If not, its time is that of its arrival.
    fetched: bool = False


class AlarmsClient(LogCollectingClient):
    """Stores the alarms that devices send, and fetches and resets their alarm tables."""

    definition = wire.CLUSTER

    def __init__(self, node: Node) -> None:
        super().__init__(node)
        self.received = Schedule(node, RECEIVED_ALARMS, ReceivedAlarm)

    async def found(self, server: Peer) -> None:
        # Alarms travel under the network key (Table 5-13), which every apartment has.
        if not self.node.config.mdu.is_on:
            with contextlib.suppress(NoReplyError):
                await requests.bind(self, server)

    async def collect(self, server: Peer) -> int:
        """Move the device's table into ours, and return how many it had. Raises RadioError."""
        for count in range(KEPT):
            answer = await self.request(server, wire.GetAlarm(), encrypted=True)
            if not isinstance(answer, wire.GetAlarmResponse) or answer.status is not Status.SUCCESS:
                return count
            alarm = ReceivedAlarm(
                eui64=server.eui64,
                cluster=answer.cluster_identifier or 0,
                code=answer.alarm_code or 0,
                fetched=True,
            )
            await self.received.transaction(partial(_add, alarm, known(answer.time_stamp)))
        return KEPT

    async def reset(self, server: Peer) -> None:
        """Reset the device's alarms, and its table if it has one. Raises RadioError."""
        device = self.node.directory.label(server.eui64)
        answer = await self.request(server, wire.ResetAllAlarms(), encrypted=True)
        if answer is not Status.SUCCESS:
            raise SedaemonError(f"{device} has not reset its alarms: {answer.name}.")
        answer = await self.request(server, wire.ResetAlarmLog(), encrypted=True)
        if answer is Status.NOT_AUTHORIZED:
            raise SedaemonError(
                f"{device} does not let this device empty its alarm log. "
                "Add this device's address to metering.controllers there."
            )

    @handles(wire.Alarm)
    async def raised(self, command: wire.Alarm, origin: Origin) -> None:
        eui64 = origin.peer.eui64
        cluster = command.cluster_identifier
        code = command.alarm_code
        name = name_of_alarm(cluster, code)
        what = name.replace("_", " ") if name else f"0x{code:02X} of cluster 0x{cluster:04X}"
        text = f"{self.node.directory.label(eui64)} raised an alarm: {what}."

        def store(entries: Entries[ReceivedAlarm]) -> None:
            _add(ReceivedAlarm(eui64=eui64, cluster=cluster, code=code), None, entries)
            entries.transaction.emit(
                "alarm.received",
                text,
                logging.WARNING,
                eui64=eui64,
                cluster=cluster,
                code=code,
                alarm=name,
            )

        await self.received.transaction(store)


def _add(alarm: ReceivedAlarm, at: int | None, entries: Entries[ReceivedAlarm]) -> None:
    """Store an alarm. One from a device's table replaces the oldest alike that it had sent."""
    if alarm.fetched:
        announced = alarm.model_copy(update={"fetched": False})
        entries.remove([e.id for e in entries.newest() if e.value == announced][-1:])
    entries.add(max(entries.now, 0) if at is None else at, FOREVER, alarm)
    entries.remove([e.id for e in entries.newest() if e.value.eui64 == alarm.eui64][KEPT:])
