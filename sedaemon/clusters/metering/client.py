"""The Metering client: finds meters and mirrors, and has each one followed (SE 1.2a D.3.3)."""

import asyncio
import contextlib
from collections.abc import Iterable
from typing import Any

from sedaemon.clusters.metering.registry import MeterRegistry
from sedaemon.clusters.metering.remote_reader import RemoteMeterReader
from sedaemon.errors import SedaemonError
from sedaemon.eui64 import Eui64
from sedaemon.network.cluster import Client, checked_value, handles
from sedaemon.network.device import Origin, Peer
from sedaemon.network.node import Node
from sedaemon.network.peer_events import PeerEvent
from sedaemon.network.zdo.client import RemoteZdo
from sedaemon.radio.protocol import RadioError
from sedaemon.tasks import Backoff, wait_for_event
from sedaemon.zcl import metering as wire
from sedaemon.zcl.cluster import AttributeTable
from sedaemon.zcl.command import Command
from sedaemon.zcl.foundation import AttributeRecord, ReportAttributes, Status

# Nothing announces a new mirror, and most come while a home is being set up.
FIRST_SEARCH_SECONDS, LONGEST_SEARCH_SECONDS = 60, 3 * 3600


def named_values(table: AttributeTable, records: Iterable[AttributeRecord]) -> dict[str, Any]:
    known = ((table.get(record.attribute_id), record) for record in records)
    return {each.name: checked_value(each, record) for each, record in known if each}


class MeteringClient(Client):
    definition = wire.CLUSTER
    per_commodity = True

    def __init__(self, node: Node, meters: MeterRegistry) -> None:
        super().__init__(node)
        self.meters = meters
        self._followers: dict[Peer, RemoteMeterReader] = {}
        self._search_again = asyncio.Event()

    async def start(self) -> None:
        self.meters.start()
        self.node.peer_events.connect(self._notice)
        if not self.node.config.is_trust_center:
            self.node.tasks.keep_running(self._search)
        for server in self.servers():
            self._follow(server)

    def is_mirrored(self, meter: Peer) -> bool:
        """Whether it reports to a mirror of ours, and so is left to sleep."""
        return False

    async def found(self, server: Peer) -> None:
        self._drop_vanished()
        self._follow(server).refresh()
        self._search_again.set()

    async def lost(self, peer: Peer) -> None:
        await self.node.store.transaction(
            lambda transaction: self.meters.lost(transaction, self.meters.at(transaction, peer))
        )

    async def order(self, meter: Peer, command: Command) -> Command | Status:
        """The meter's answer, or NOTIFICATION_PENDING from a mirror. Raises RadioError."""
        return await self.request(meter, command)

    def wakes_for_commands(self, meter: Peer) -> bool:
        """Whether it sleeps behind a two-way mirror of ours, where it asks for what waits."""
        return False

    async def fast_poll(self, meter: Peer, period: int, minutes: int) -> tuple[int, int]:
        """The period that the meter has granted, and until when (D.3.4.2)."""
        answer = await self.request(meter, wire.RequestFastPollMode(period, minutes))
        if not isinstance(answer, wire.RequestFastPollModeResponse) or meter not in self._followers:
            raise SedaemonError("That meter has no fast polling.")
        now = self.node.clock.zigbee_now()
        end = min(answer.fast_poll_mode_end_time, now + 60 * minutes)
        self._followers[meter].hurry(answer.applied_update_period, end - now)
        return answer.applied_update_period, end

    @handles(ReportAttributes)
    def report(self, command: ReportAttributes, origin: Origin) -> None:
        if origin.peer in self._followers:
            values = named_values(self.peer_attributes, command.records)
            self._followers[origin.peer].reported(values)

    @handles(wire.PublishSnapshot, wire.SupplyStatusResponse)
    def told(self, command: Command) -> None:
        """A bound client is sent these unasked. The readings say all that we keep."""

    def _follow(self, server: Peer) -> RemoteMeterReader:
        if server not in self._followers:
            self._followers[server] = RemoteMeterReader(self, server)
            self.node.tasks.keep_running(self._followers[server].run)
        return self._followers[server]

    def _drop_vanished(self) -> None:
        for peer in self._followers.keys() - set(self.servers()):
            self._followers.pop(peer).stop()

    def _notice(self, eui64: Eui64, change: PeerEvent) -> None:
        if change is PeerEvent.REMOVED:
            self._drop_vanished()

    async def _search(self) -> None:
        delays = Backoff(FIRST_SEARCH_SECONDS, LONGEST_SEARCH_SECONDS)
        while True:
            if await wait_for_event(self._search_again, delays.next()):
                delays.reset()
            else:
                with contextlib.suppress(RadioError):
                    await self.look_for_mirrors()

    async def look_for_mirrors(self) -> None:
        """Ask each ESI which meters it has now. Raises RadioError."""
        node = self.node
        for device in node.directory:
            if not (node.is_esi(device.eui64) and node.gate.is_open(device.eui64)):
                continue
            remote = RemoteZdo(node, device.eui64)
            known = [peer.endpoint for peer in self.servers() if peer.eui64 == device.eui64]
            if await remote.endpoints_serving(self.definition.id) != known:
                await node.directory.update(device.eui64, descriptors=await remote.descriptors())
                self._drop_vanished()
                for server in set(self.servers()) - self._followers.keys():
                    self._follow(server).refresh()
