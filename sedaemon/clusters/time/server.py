"""The Time server, which serves the host's clock and lets no device set it.

Devices ask only once a day (SE 1.2a 5.12.1.1). So those that may hold another time, after an outage
or a correction of our clock, are each sent one report of the Time attribute.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any

from sedaemon.clock import ACCURACY_SECONDS, Correction
from sedaemon.clock_keeper import last_verified_time
from sedaemon.clusters.time.zone import Zone
from sedaemon.eui64 import Eui64
from sedaemon.network.cluster import Server
from sedaemon.network.device import Device, Peer
from sedaemon.network.node import Node
from sedaemon.network.peer_workers import NextRun, PeerWorkers
from sedaemon.radio.protocol import DeliveryError, Packet
from sedaemon.zcl import time
from sedaemon.zcl.foundation import AttributeRecord, ReportAttributes
from sedaemon.zcl.time import TimeStatus

# SE 1.2a 5.12.1.1 has clients ask again once a day.
VALID_SECONDS = 86_400


class TimeServer(Server):
    """Serves the time and the zone, and reports the time to devices that may have it wrong."""

    definition = time.CLUSTER
    _zone = Zone()
    _zone_holds = range(0)

    def __init__(self, node: Node) -> None:
        super().__init__(node)
        # Each device that may hold another time has one.
        self._workers = PeerWorkers(node.tasks, node.clock, node.peer_events, self._report_time)

    async def start(self) -> None:
        self.node.clock_corrected.connect(self._corrected)
        self.node.frame_received.connect(self._note_request)
        stopped_at = await self.node.store.transaction(last_verified_time)
        # Nothing tells an outage from a correction that was made while we were not running.
        if abs(self.node.clock.zigbee_now() - stopped_at) > ACCURACY_SECONDS:
            self._schedule_all_reports()

    async def attributes(self) -> Mapping[str, Any]:
        now = self.node.clock.zigbee_now()
        # A master is never also "synchronized", and keeps its bits while it has no time (5.7.2.4).
        status = {"time_status": TimeStatus.MASTER | TimeStatus.MASTER_ZONE_DST}
        has_time = self.node.clock.is_verified()
        zone = self._zone_at(now) if has_time else Zone()
        values = dataclasses.asdict(zone) | {
            "time": now,
            "standard_time": now + zone.time_zone,
            "local_time": now + zone.offset(now),
            "valid_until_time": now + VALID_SECONDS,
        }
        return (values if has_time else dict.fromkeys(values)) | status

    def _zone_at(self, now: int) -> Zone:
        if now not in self._zone_holds:
            self._zone = Zone.of(self.node.config.zone, now)
            changes = [at for at in (self._zone.dst_start, self._zone.dst_end) if at > now]
            self._zone_holds = range(now, min([*changes, now + VALID_SECONDS]))
        return self._zone

    def _corrected(self, correction: Correction) -> None:
        if abs(correction.seconds) > ACCURACY_SECONDS:
            self._schedule_all_reports()

    def _note_request(self, packet: Packet) -> None:
        """Have the time reported later to a device that asks before the clock is verified."""
        if packet.cluster != time.CLUSTER.id or packet.eui64 is None:
            return
        if not self.node.clock.is_verified() and self.node.directory.get(packet.eui64):
            self._schedule_report(packet.eui64)

    def _schedule_all_reports(self) -> None:
        for device in self.node.directory:
            self._schedule_report(device.eui64)

    def _schedule_report(self, eui64: Eui64) -> None:
        self._workers.start(eui64, eui64)

    async def _report_time(self, eui64: Eui64) -> NextRun:
        """Report the time to a device.

        Raises RadioError until the device's radio has acknowledged a time that still holds.
        """
        clock = self.node.clock
        await clock.wait_verified()
        device = self.node.directory.get(eui64)
        if device is not None and not device.descriptors:
            raise DeliveryError(f"The services of {device} are not known yet.")
        if device is not None and (client := _time_client(device)):
            attribute = self.own_attributes["time"]
            now = clock.zigbee_now()
            record = AttributeRecord(attribute.id, attribute.data_type, now)
            await self.send(client, ReportAttributes((record,)))
            if abs(clock.zigbee_now() - now) > ACCURACY_SECONDS:
                raise DeliveryError(f"The time had changed before it reached {device}.")
        self._workers.stop(eui64)
        return None


def _time_client(device: Device) -> Peer | None:
    for descriptor in device.descriptors:
        if time.CLUSTER.id in descriptor.clients:
            return Peer(device.eui64, descriptor.endpoint)
    return None
