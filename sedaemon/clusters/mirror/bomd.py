"""This is the Metering server of a daemon that is itself a sleeping meter (SE 1.2a D.3.4.4.3).

The standard calls that a battery operated metering device, or BOMD. Its task obtains a mirror on
its ESI and binds to it. At every interval, and at once on a fault or a change of supply, it wakes,
reports what has changed, fetches what the notification flags announce, and sleeps again.
"""

import asyncio
import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from sedaemon.clusters import paging
from sedaemon.clusters.metering import SUMMATIONS, MeteringServer, MeterRegistry
from sedaemon.clusters.mirror.pending_publications import CRITICAL_PEAK, FETCHED_BY, kind_of
from sedaemon.clusters.mirror.schemes import FUNCTIONAL, predefined_flags
from sedaemon.clusters.price import PriceClient
from sedaemon.clusters.time import TimeClient
from sedaemon.network.attributes import supported
from sedaemon.network.bindings import Binding
from sedaemon.network.cluster import Client, ClusterSide, handles
from sedaemon.network.device import Origin, Peer
from sedaemon.network.messenger import NoReplyError
from sedaemon.network.node import Node
from sedaemon.radio.protocol import DeliveryError, RadioError
from sedaemon.tariffs.plan import Commodity
from sedaemon.tasks import Backoff, run_repeatedly, wait_for_event
from sedaemon.zcl import basic, prepayment, price
from sedaemon.zcl import metering as wire
from sedaemon.zcl.cluster import ATTRIBUTE_REPORTING_STATUS, ReportingStatus
from sedaemon.zcl.command import TO_SERVER, Command
from sedaemon.zcl.foundation import AttributeRecord, ReportAttributes, Status
from sedaemon.zcl.metering import FunctionalNotificationFlags as Functional
from sedaemon.zcl.types import ABSENT

ESI_DEVICE_ID = 0x0500
SCHEME = wire.NotificationScheme.B
FIRST_RETRY_SECONDS = 30
# How often it looks again for commands before it sleeps, and how long it listens each time.
MAX_ROUNDS = 20
LISTEN_SECONDS = 3
_LAST_ENDPOINT = 240
# Fits one encrypted frame.
_REPORT_OCTETS = 64
# The Formatting and the Historical Consumption attribute sets, but for the demand.
_STATIC = range(0x0300, 0x0400)
_PAST = range(0x0401, 0x0500)
_ALWAYS = ("reading_snapshot_time", *SUMMATIONS.values(), "instantaneous_demand")
_BUFFERED = (wire.CLUSTER.id, prepayment.CLUSTER.id)
_STAY_AWAKE = Functional.STAY_AWAKE_REQUEST_HAN | Functional.STAY_AWAKE_REQUEST_WAN
_PUSH = (
    Functional.PUSH_METERING_YEARS
    | Functional.PUSH_PREPAYMENT_YEARS
    | Functional.PUSH_STATIC_BASIC
    | Functional.PUSH_STATIC_METERING
    | Functional.PUSH_STATIC_PREPAYMENT
)
_COMPLETE = AttributeRecord(
    ATTRIBUTE_REPORTING_STATUS.id, ATTRIBUTE_REPORTING_STATUS.data_type, ReportingStatus.COMPLETE
)


class SleepyMeteringServer(MeteringServer):
    """A Metering server that devices reach through its mirror."""

    is_mirrored = True

    def __init__(
        self,
        node: Node,
        meters: MeterRegistry,
        commodity: Commodity,
        prices: PriceClient,
        clients: Sequence[Client],
    ) -> None:
        """`clients` are the meter's own, which fetch what the notification flags announce."""
        super().__init__(node, meters, commodity, prices)
        self._clients = clients
        self.mirror: Peer | None = None
        self._seconds = int(node.config.metering.report_interval.total_seconds())
        # What the mirror has confirmed, by cluster and attribute.
        self._mirrored: dict[tuple[int, int], Any] = {}
        self._wake = asyncio.Event()

    async def start(self) -> None:
        await super().start()
        self.node.device_discovered.connect(lambda _eui64: self.report_now())
        self.supply.status_changed.connect(lambda _status, _cause: self.report_now())
        self.meters.faults_changed.connect(lambda _name: self.report_now())
        self.node.tasks.keep_running(self._run)

    def report_now(self) -> None:
        self._wake.set()

    def forget_reports(self) -> None:
        """Have the next report repeat every attribute.

        After a change of tenancy, a mirror hides what has not been reported since.
        """
        self._mirrored = {}

    @handles(wire.MirrorRemoved)
    def removed(self, command: wire.MirrorRemoved, origin: Origin) -> None:
        if self.mirror == Peer(origin.peer.eui64, command.removed_endpoint_id):
            self.mirror = None

    async def _run(self) -> None:
        await wait_for_event(self._wake, self._seconds)
        pauses = Backoff(FIRST_RETRY_SECONDS, self._seconds)
        await run_repeatedly(self._step, self._wake, pauses, RadioError)

    async def _step(self) -> float:
        try:
            with self.node.polling.awake():
                await self._report_and_fetch(self.mirror or await self._obtain())
        except NoReplyError:
            # The ESI is there, but the mirror is not, or is no longer ours.
            self.mirror = None
            raise
        return self._seconds

    async def _obtain(self) -> Peer:
        node = self.node
        for device in node.directory:
            hosts = [
                each.endpoint
                for each in device.descriptors
                if each.device_id == ESI_DEVICE_ID and self.definition.id in each.clients
            ]
            if not (hosts and node.is_esi(device.eui64)):
                continue
            answer = await self.request(Peer(device.eui64, hosts[0]), wire.RequestMirror())
            granted = answer.endpoint_id if isinstance(answer, wire.RequestMirrorResponse) else None
            if granted and granted <= _LAST_ENDPOINT:
                return await self._configure(Peer(device.eui64, granted))
            text = f"{device} has no mirror for this meter."
            node.events.emit("mirror.refused", text, logging.WARNING, eui64=device.eui64)
        raise DeliveryError("No ESI has granted a mirror.")

    async def _configure(self, mirror: Peer) -> Peer:
        """Configure and bind a new mirror. A one-way mirror refuses, and serves all the same."""
        node = self.node
        event_id = await self.transaction(lambda transaction: transaction.next_id(transaction.now))
        await self.request(mirror, wire.ConfigureMirror(event_id, self._seconds, True, SCHEME))
        # D.3.4.4.3.2: what we publish goes to the mirror.
        for old in node.bindings.of(mirror.eui64):
            if old.cluster in _BUFFERED:
                await node.bindings.remove(old)
        for cluster in _BUFFERED:
            await node.bindings.add(
                Binding(cluster, self.endpoints[0], mirror.eui64, mirror.endpoint)
            )
        self.mirror = mirror
        self._mirrored = {}
        text = f"{node.directory.label(mirror.eui64)} mirrors this meter on {mirror.endpoint}."
        node.events.emit("mirror.obtained", text, eui64=mirror.eui64, mirror=mirror.endpoint)
        return mirror

    async def _report_and_fetch(self, mirror: Peer) -> None:
        for round_number in range(MAX_ROUNDS):
            self._wake.clear()
            flags = dict(enumerate(await self._report(mirror)))
            if round_number == 0 and flags.get(FUNCTIONAL, 0) & Functional.TIME_SYNC:
                await self._set_clock()
            if not await self._fetch_commands(mirror, flags):
                break
            await asyncio.sleep(LISTEN_SECONDS)
        # Last, because what the ESI has sent while we stayed awake is no longer flagged.
        await self._fetch_publications(flags)
        self.node.events.emit("mirror.reported", "Reported to the mirror.", logging.DEBUG)

    async def _set_clock(self) -> None:
        for client in self._clients:
            if isinstance(client, TimeClient) and (servers := client.servers()):
                await client.found(servers[0])

    async def _report(self, mirror: Peer) -> Sequence[int]:
        """Send what has changed, and return the notification flags."""
        ours = self.node.endpoints[self.endpoints[0]].clusters
        for cluster in (basic.CLUSTER, prepayment.CLUSTER):
            if server := ours.get((cluster.id, TO_SERVER)):
                await self._push(server, mirror, await self._changes(server))
        records = await self._changes(self, _ALWAYS)
        always = {self.own_attributes[name].id for name in _ALWAYS}
        # The scale and the serial number go before the reading that depends on them.
        records.sort(key=lambda record: record.attribute_id not in _STATIC)
        await self._push(self, mirror, [r for r in records if r.attribute_id not in always])
        last = (*(record for record in records if record.attribute_id in always), _COMPLETE)
        answer = await self._send_report(self, mirror, last)
        if isinstance(answer, wire.MirrorReportAttributeResponse):
            return answer.notification_flags
        return ()

    async def _changes(
        self, server: ClusterSide, always: Sequence[str] = ()
    ) -> list[AttributeRecord]:
        records = []
        for number, (attribute, value) in (await supported(server)).items():
            # Past periods that were never measured are not worth the battery.
            unsaid = None if server is self and number in _PAST else ABSENT
            held = self._mirrored.get((server.definition.id, number), unsaid)
            record = AttributeRecord(number, attribute.data_type, value)
            if (held != value or attribute.name in always) and _fits(record):
                records.append(record)
        return records

    async def _push(
        self, server: ClusterSide, mirror: Peer, records: list[AttributeRecord]
    ) -> None:
        for batch in paging.split(records, _REPORT_OCTETS):
            await self._send_report(server, mirror, batch)

    async def _send_report(
        self, server: ClusterSide, mirror: Peer, records: tuple[AttributeRecord, ...]
    ) -> Command | Status:
        answer = await server.request(mirror, ReportAttributes(records))
        if answer is Status.NOT_AUTHORIZED:
            raise NoReplyError("The mirror is another meter's.")
        if answer is Status.FAILURE:
            raise DeliveryError("The mirror could not store a report.")
        self._mirrored |= {(server.definition.id, r.attribute_id): r.value for r in records}
        return answer

    async def _fetch_publications(self, flags: dict[int, int]) -> None:
        """Request the flagged publications. The replies go to our clients' own handlers."""
        for pending, requests in FETCHED_BY.items():
            attribute, mask = predefined_flags()[kind_of(pending)]
            if not flags.get(attribute, 0) & mask:
                continue
            for client in (c for c in self._clients if c.definition.id == pending.cluster_id):
                for server in client.servers():
                    for request in requests:
                        await self._fetch(client, server, request)

    async def _fetch(self, client: Client, server: Peer, request: Command) -> None:
        if not isinstance(request, price.GetScheduledPrices):
            await client.request(server, request)
            return
        # Enough quarters of an hour to outlast the sleep. Each reply takes a poll, and the
        # answer to the next request would be late behind them, so they are waited for.
        count = min(4 + self._seconds // 900, request.number_of_events)
        fewer = replace(request, number_of_events=count)
        await client.request_all(server, fewer, lambda prices: len(prices) >= count)

    async def _fetch_commands(self, mirror: Peer, flags: dict[int, int]) -> bool:
        """Ask for the flagged commands. Return whether to stay awake, and then report again."""
        wanted: dict[int, int] = {}
        for kind, (attribute, mask) in predefined_flags().items():
            is_held = kind[0] in _BUFFERED or kind == kind_of(CRITICAL_PEAK)
            if is_held and flags.get(attribute, 0) & mask:
                wanted[attribute] = wanted.get(attribute, 0) | mask
        for attribute, mask in wanted.items():
            await self.request(mirror, wire.GetNotifiedMessage(SCHEME, attribute, mask))
        if flags.get(FUNCTIONAL, 0) & _PUSH:
            self._mirrored = {}
        return bool(wanted or flags.get(FUNCTIONAL, 0) & (_STAY_AWAKE | _PUSH))


def _fits(record: AttributeRecord) -> bool:
    try:
        return len(record.to_bytes()) <= _REPORT_OCTETS
    except ValueError:
        return False
