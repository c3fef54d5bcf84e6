"""The Time client: sets the daemon's clock, never the host's, by the best ESI (SE 1.2a 5.7.2)."""

import asyncio
import contextlib
import dataclasses
from datetime import timedelta
from typing import Any

from sedaemon.clock import EARLIEST_PLAUSIBLE, from_zigbee, iso, to_zigbee
from sedaemon.clusters.time.zone import Zone
from sedaemon.network.cluster import EsiClient
from sedaemon.network.device import Peer
from sedaemon.network.node import Node
from sedaemon.network.presence import Change
from sedaemon.radio.protocol import RadioError
from sedaemon.tasks import wait_for_event
from sedaemon.zcl import time
from sedaemon.zcl.time import TimeStatus

# 5.7.2.4: while the best source has no valid time.
RECHECK_SECONDS = 14 * 60
# The wire has whole seconds, so a smaller difference says nothing.
TOLERANCE = timedelta(seconds=2)
_ZONE_FIELDS = [field.name for field in dataclasses.fields(Zone)]


class TimeClient(EsiClient):
    definition = time.CLUSTER
    binds = False
    needs_time = False

    def __init__(self, node: Node) -> None:
        super().__init__(node)
        self.source: Peer | None = None
        # None if the source does not say; times of day are then UTC (D.9.2.3.1).
        self.zone: Zone | None = None
        self._unsatisfied = asyncio.Event()

    async def start(self) -> None:
        if stored := await self.node.store.get("time_zone"):
            self.zone = Zone(**stored)
        self.node.tasks.keep_running(self._recheck)

    async def found(self, server: Peer) -> None:
        await self._synchronize()

    async def _recheck(self) -> None:
        clock, loop = self.node.clock, asyncio.get_running_loop()
        while await wait_for_event(self._unsatisfied, None):
            origin = clock.now() - timedelta(seconds=loop.time())
            await asyncio.sleep(RECHECK_SECONDS)
            await self._synchronize()
            if abs(clock.now() - timedelta(seconds=loop.time()) - origin) > TOLERANCE:
                # What came meanwhile was dated by a wrong clock, so all is fetched again.
                for server in self.servers():
                    self.node.presence.tell(server.eui64, Change.RETURNED)

    async def _synchronize(self) -> None:
        servers, readings = self.servers(), []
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
            self._unsatisfied.set()
        if valid:
            await self._adopt(*valid[0])

    def _rank(self, server: Peer, values: dict[str, Any]) -> tuple[bool, bool, int]:
        """5.7.2.2, the best first."""
        is_master = TimeStatus.MASTER in _status(values)
        supersedes = is_master and TimeStatus.SUPERSEDING in _status(values)
        device = self.node.directory.get(server.eui64)
        return not supersedes, not is_master, (device and device.node) or 0

    async def _adopt(self, server: Peer, values: dict[str, Any], read_at: float) -> None:
        node = self.node
        elapsed = asyncio.get_running_loop().time() - read_at
        theirs = from_zigbee(values["time"]) + timedelta(seconds=elapsed + 0.5)
        if abs(theirs - node.clock.now()) > TOLERANCE:
            node.clock.set(theirs)
            node.events.emit("time.set", f"Took the time from {server.eui64}: {iso(theirs)}.")
        node.clock.verify()
        self.source = server
        zone = None
        if values.get("time_zone") is not None:
            zone = Zone(*(values.get(name) or 0 for name in _ZONE_FIELDS))
        if zone != self.zone:
            await node.store.put("time_zone", zone and dataclasses.asdict(zone))
            self.zone = zone


def _status(values: dict[str, Any]) -> TimeStatus:
    status = values.get("time_status")
    return TimeStatus(status if isinstance(status, int) else 0)


def _is_valid(values: dict[str, Any]) -> bool:
    seconds = values.get("time")
    return isinstance(seconds, int) and to_zigbee(EARLIEST_PLAUSIBLE) <= seconds < 1 << 32
