"""The Alarms server sends one commodity's Metering and Prepayment alarms to bound clients.

It stores the newest in a short log. Get Alarm deletes an entry if a controller asks, and otherwise
only hides it from the device that has fetched it.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from pydantic import BaseModel

from sedaemon.clusters.dated import FOREVER, Entries, Entry, Schedule
from sedaemon.clusters.publisher import Due, Publication, Publisher
from sedaemon.network.access_table import CONTROLLERS
from sedaemon.network.cluster import Server, handles
from sedaemon.network.device import Origin, Peer
from sedaemon.network.node import Node
from sedaemon.store import Transaction
from sedaemon.zcl import alarms as wire
from sedaemon.zcl.foundation import Status

LOG_SIZE = 32
# How long a client that is away may take to be told.
OFFERED_SECONDS = 3600


class LoggedAlarm(BaseModel):
    """One entry of the alarm log."""

    cluster: int
    code: int
    # The devices that have fetched it, but may not take it out of the log.
    fetched_by: tuple[str, ...] = ()


class AlarmsServer(Server):
    """Serves the alarms of one commodity's Metering and Prepayment servers."""

    definition = wire.CLUSTER

    def __init__(self, node: Node, commodity: str) -> None:
        super().__init__(node)
        self.log = Schedule(node, f"alarms/{commodity}", LoggedAlarm)
        self._publisher = Publisher(self, self._due)

    async def start(self) -> None:
        self._publisher.start()

    def raise_alarm(self, transaction: Transaction, cluster: int, code: int) -> None:
        """Log and publish an alarm. The cluster that it belongs to has checked its own mask."""
        log = self.log.within(transaction, transaction.now)
        log.add(
            transaction.now,
            transaction.now + OFFERED_SECONDS,
            LoggedAlarm(cluster=cluster, code=code),
        )
        log.remove(entry.id for entry in log.newest()[LOG_SIZE:])
        transaction.after_commit(self._publisher.changed)

    async def attributes(self) -> Mapping[str, Any]:
        return {"alarm_count": sum(self.shows(entry.start) for entry in await self.log.newest())}

    @handles(wire.ResetAlarm, wire.ResetAllAlarms)
    def reset(self, command: wire.ResetAlarm | wire.ResetAllAlarms) -> None:
        """Do nothing, since no alarm is latched: each is raised anew when its condition returns."""

    @handles(wire.GetAlarm)
    async def oldest(self, command: wire.GetAlarm, origin: Origin) -> wire.GetAlarmResponse:
        """Answer Get Alarm, which deletes what it returns. An ordinary device only hides it."""
        sender = origin.peer.eui64
        may_erase = CONTROLLERS.sent(self, origin)

        def fetch_oldest(log: Entries[LoggedAlarm]) -> wire.GetAlarmResponse:
            for entry in reversed(log.newest()):
                if not self.shows(entry.start, sender):
                    continue
                if may_erase:
                    log.remove([entry.id])
                elif sender in entry.value.fetched_by:
                    continue
                else:
                    fetched = {"fetched_by": (*entry.value.fetched_by, sender)}
                    log.put(replace(entry, value=entry.value.model_copy(update=fetched)))
                # An unset clock may say 1970, which the wire cannot.
                alarm = entry.value
                time = max(entry.start, 0)
                return wire.GetAlarmResponse(Status.SUCCESS, alarm.code, alarm.cluster, time)
            return wire.GetAlarmResponse(Status.NOT_FOUND)

        return await self.log.transaction(fetch_oldest)

    @handles(wire.ResetAlarmLog)
    async def clear(self, command: wire.ResetAlarmLog) -> None:
        await self.log.transaction(lambda log: log.prune(FOREVER))

    async def _due(self, peer: Peer) -> Due:
        recent = await self.log.ending_after(self.node.clock.zigbee_now())
        return Due([_publication(entry) for entry in recent if self.shows(entry.start, peer.eui64)])


def _publication(entry: Entry[LoggedAlarm]) -> Publication:
    return Publication(str(entry.id), partial(wire.Alarm, entry.value.code, entry.value.cluster))
