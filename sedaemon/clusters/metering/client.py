"""The Metering client finds meters and mirrors, and keeps each one read (SE 1.2a D.3.3).

It runs a task of `remote_reader.py` for each, and sends them commands such as a request for fast
polling. Nothing announces a new mirror, so a joined device asks its ESIs again from time to time.
"""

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
FIRST_SEARCH_SECONDS = 60
LONGEST_SEARCH_SECONDS = 3 * 3600


def named_values(table: AttributeTable, records: Iterable[AttributeRecord]) -> dict[str, Any]:
    """Return the checked values of the records that the table knows, by attribute name."""
    known = ((table.get(record.attribute_id), record) for record in records)
    return {each.name: checked_value(each, record) for each, record in known if each}


class MeteringClient(Client):
    """Runs a `RemoteMeterReader` for each Metering server that it has found."""

    definition = wire.CLUSTER
    per_commodity = True

    def __init__(self, node: Node, meters: MeterRegistry) -> None:
        super().__init__(node)
        self.meters = meters
        self._readers: dict[Peer, RemoteMeterReader] = {}
        self._search_again = asyncio.Event()

    async def start(self) -> None:
        self.meters.start()
        self.node.peer_events.connect(self._on_peer_event)
        if not self.node.config.is_trust_center:
            self.node.tasks.keep_running(self._search)
        for server in self.servers():
            self._reader_of(server)

    def is_mirrored(self, meter: Peer) -> bool:
        """Return whether a meter reports to a mirror of ours, and so is left to sleep."""
        return False

    async def found(self, server: Peer) -> None:
        self._drop_vanished()
        self._reader_of(server).refresh()
        self._search_again.set()

    async def send_or_buffer(self, meter: Peer, command: Command) -> Command | Status:
        """Return the meter's answer, or NOTIFICATION_PENDING from a mirror. Raises RadioError."""
        return await self.request(meter, command)

    async def cancel_supply_changes(self, meter: Peer) -> bool:
        """Drop our changes of supply that wait for a sleeping meter. Return whether any did."""
        return False

    def wakes_for_commands(self, meter: Peer) -> bool:
        """Return whether a meter sleeps behind a two-way mirror of ours, and fetches commands."""
        return False

    async def fast_poll(self, meter: Peer, period: int, minutes: int) -> tuple[int, int]:
        """Ask for fast polling, and return the granted period and when it ends (D.3.4.2)."""
        answer = await self.request(meter, wire.RequestFastPollMode(period, minutes))
        if not isinstance(answer, wire.RequestFastPollModeResponse) or meter not in self._readers:
            raise SedaemonError("That meter has no fast polling.")
        now = self.node.clock.zigbee_now()
        end = min(answer.fast_poll_mode_end_time, now + 60 * minutes)
        self._readers[meter].poll_fast(answer.applied_update_period, end - now)
        return answer.applied_update_period, end

    @handles(ReportAttributes)
    def report(self, command: ReportAttributes, origin: Origin) -> None:
        if origin.peer in self._readers:
            values = named_values(self.peer_attributes, command.records)
            self._readers[origin.peer].reported(values)

    @handles(wire.PublishSnapshot, wire.SupplyStatusResponse)
    def ignore_unsolicited(self, command: Command) -> None:
        """Accept what a bound client is sent unasked. The readings say all that we keep."""

    def _reader_of(self, server: Peer) -> RemoteMeterReader:
        if server not in self._readers:
            self._readers[server] = RemoteMeterReader(self, self.meters, server, self.is_mirrored)
            self.node.tasks.keep_running(self._readers[server].run)
        return self._readers[server]

    def _drop_vanished(self) -> None:
        for peer in self._readers.keys() - set(self.servers()):
            self._readers.pop(peer).stop()

    def _on_peer_event(self, eui64: Eui64, change: PeerEvent) -> None:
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
                for server in set(self.servers()) - self._readers.keys():
                    self._reader_of(server).refresh()
