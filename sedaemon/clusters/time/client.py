"""The Time client, which sets the daemon's clock by the best ESI (SE 1.2a 5.7.2).

It never sets the host's clock. It reads the time at discovery, and again when an ESI's frames
disagree with it, and stores the ESI's time zone. If reading again moves the clock, everything is
fetched from the ESIs anew.
"""

import asyncio
import contextlib
import dataclasses
import math
from datetime import timedelta
from typing import Any

from sedaemon.clock import EARLIEST_PLAUSIBLE, from_zigbee, iso, to_zigbee
from sedaemon.clusters.time import evidence
from sedaemon.clusters.time.zone import Zone
from sedaemon.network.cluster import EsiClient
from sedaemon.network.device import Peer
from sedaemon.network.node import Node
from sedaemon.network.peer_events import PeerEvent
from sedaemon.radio.protocol import Packet, RadioError
from sedaemon.store import StoredValue, Transaction
from sedaemon.tasks import wait_for_event
from sedaemon.zcl import time
from sedaemon.zcl.foundation import ReportAttributes
from sedaemon.zcl.time import TimeStatus

# 5.7.2.4: while the best source has no valid time.
RECHECK_SECONDS = 14 * 60
# The least time between two reads. A publication gets the longer one, because its times may mean
# something else to its sender, and 5.12.1.1 asks for little traffic.
REPORT_GAP_SECONDS = 10
PUBLICATION_GAP_SECONDS = 600
# The wire has whole seconds, so a smaller difference says nothing.
TOLERANCE = timedelta(seconds=2)
# The time zone that the source gave last.
RECEIVED_ZONE: StoredValue[Zone | None] = StoredValue("time_zone", Zone)
_ZONE_FIELDS = [field.name for field in dataclasses.fields(Zone)]


class TimeClient(EsiClient):
    """Reads the time and the zone at discovery, and again when an ESI's frames disagree."""

    definition = time.CLUSTER
    binds = False
    needs_time = False

    def __init__(self, node: Node) -> None:
        super().__init__(node)
        self.source: Peer | None = None
        # Whether an ESI gave a valid time when we last asked.
        self.is_synchronized = False
        # None if the source does not say; times of day are then UTC (D.9.2.3.1).
        self.zone: Zone | None = None
        # These two are by the event loop's time.
        self._last_read_at = -math.inf
        self._next_read_at = math.inf
        self._rescheduled = asyncio.Event()

    async def start(self) -> None:
        self.zone = await self.node.store.get(RECEIVED_ZONE)
        self.node.frame_received.connect(self._compare_time)
        self.node.tasks.keep_running(self._recheck)

    async def found(self, server: Peer) -> None:
        await self._synchronize()

    def _compare_time(self, packet: Packet) -> None:
        """Have the time read again if a frame from an ESI disagrees with our clock."""
        if packet.eui64 is None or not self.node.is_esi(packet.eui64):
            return
        command = evidence.dated_command(packet)
        is_report = isinstance(command, ReportAttributes)
        is_awaited = is_report and not self.is_synchronized
        if is_awaited or evidence.disagrees(command, self.node.clock.zigbee_now()):
            since_last_read = asyncio.get_running_loop().time() - self._last_read_at
            gap = REPORT_GAP_SECONDS if is_report else PUBLICATION_GAP_SECONDS
            self._read_in(gap - since_last_read)

    def _read_in(self, seconds: float) -> None:
        """Have the time read after that long, unless it is to be read sooner."""
        moment = asyncio.get_running_loop().time() + max(0, seconds)
        self._next_read_at = min(self._next_read_at, moment)
        self._rescheduled.set()

    async def _recheck(self) -> None:
        loop = asyncio.get_running_loop()
        while True:
            left = self._next_read_at - loop.time()
            if await wait_for_event(self._rescheduled, None if left == math.inf else left):
                continue
            self._next_read_at = math.inf
            was_synchronized = self.is_synchronized
            moved = await self._synchronize()
            if moved or (self.is_synchronized and not was_synchronized):
                # What came meanwhile may be dated by a wrong clock, so all is fetched again.
                for server in self.servers():
                    self.node.peer_events.send(server.eui64, PeerEvent.RETURNED)

    async def _synchronize(self) -> bool:
        """Take the time of the best ESI that has one. Return whether that moved our clock."""
        servers = self.servers()
        readings = []
        self._last_read_at = asyncio.get_running_loop().time()
        for server in servers:
            with contextlib.suppress(RadioError):
                values = await self.read(server, ["time", "time_status", *_ZONE_FIELDS])
                readings.append((server, values, asyncio.get_running_loop().time()))
        usable = [
            r for r in readings if _status(r[1]) & (TimeStatus.MASTER | TimeStatus.SYNCHRONIZED)
        ]
        usable.sort(key=lambda reading: self._rank(*reading[:2]))
        valid = [reading for reading in usable if _is_valid(reading[1])]
        if not valid or valid[0] is not usable[0] or len(readings) < len(servers):
            self._read_in(RECHECK_SECONDS)
        self.is_synchronized = bool(valid)
        return bool(valid) and await self._adopt(*valid[0])

    def _rank(self, server: Peer, values: dict[str, Any]) -> tuple[bool, bool, int]:
        """Return a key that sorts the best source of time first (5.7.2.2)."""
        is_master = TimeStatus.MASTER in _status(values)
        supersedes = is_master and TimeStatus.SUPERSEDING in _status(values)
        device = self.node.directory.get(server.eui64)
        return not supersedes, not is_master, (device and device.node) or 0

    async def _adopt(self, server: Peer, values: dict[str, Any], read_at: float) -> bool:
        node = self.node
        elapsed = asyncio.get_running_loop().time() - read_at
        theirs = from_zigbee(values["time"]) + timedelta(seconds=elapsed + 0.5)
        differs = abs(theirs - node.clock.now()) > TOLERANCE
        # It is set even if it agrees, so that a step of the host's clock does not move it.
        node.clock.correct(theirs if differs else node.clock.now())
        if differs:
            node.events.emit("time.set", f"Took the time from {server.eui64}: {iso(theirs)}.")
        self.source = server
        zone = None
        if values.get("time_zone") is not None:
            zone = Zone(*(values.get(name) or 0 for name in _ZONE_FIELDS))
        if zone != self.zone:
            await self._change_zone(zone)
        return differs

    async def _change_zone(self, zone: Zone | None) -> None:
        def apply() -> None:
            self.zone = zone

        def store(transaction: Transaction) -> None:
            transaction.put(RECEIVED_ZONE, zone)
            transaction.after_commit(apply)

        await self.node.store.transaction(store)


def _status(values: dict[str, Any]) -> TimeStatus:
    status = values.get("time_status")
    return TimeStatus(status if isinstance(status, int) else 0)


def _is_valid(values: dict[str, Any]) -> bool:
    seconds = values.get("time")
    return isinstance(seconds, int) and to_zigbee(EARLIEST_PLAUSIBLE) <= seconds < 1 << 32
