"""Runs the task that reads another device's Metering server and records its readings.

It binds and asks for reports, and polls a meter that gives none. After a gap it fetches the load
profile. A meter that does not answer is marked unavailable, and one that reports to a mirror of
ours is left to sleep.
"""

import asyncio
import contextlib
import logging
import math
from collections.abc import Callable, Mapping
from typing import Any

from sedaemon.clusters import requests
from sedaemon.clusters.metering.gaps import fetch_profiles, gaps_in
from sedaemon.clusters.metering.meter import CONDITION, IDENTITY, SUMMATIONS, Meter, ReadingResult
from sedaemon.clusters.metering.registry import MeterRegistry
from sedaemon.clusters.metering.scale import FORMATTING
from sedaemon.network.cluster import Client
from sedaemon.network.device import Peer
from sedaemon.network.messenger import NoReplyError
from sedaemon.radio.protocol import RadioError
from sedaemon.store import Transaction
from sedaemon.tasks import Backoff, wait_for_event

log = logging.getLogger(__name__)

# A meter that reports is still read this often, to know that it is there.
WATCH_SECONDS = 15 * 60
# D.3.4.2
FASTEST_SECONDS = 2
START_SECONDS = 60
# A sleeping meter is given this long to ask for a mirror before it is polled.
MIRROR_GRACE_SECONDS = 120
# To spare the disk, a meter that stands still is stored only this often.
STILL_SECONDS = 300

_STAMP = "reading_snapshot_time"
_MEASURED = (*SUMMATIONS.values(), "instantaneous_demand")
_LIVE = (*_MEASURED, _STAMP, *CONDITION, *IDENTITY)
_REPORTED = (*_LIVE, *FORMATTING[:3])
_ALL = ("metering_device_type", *FORMATTING, "default_update_period", *_LIVE)


class RemoteMeterReader:
    """The task that reads one meter and records its readings."""

    def __init__(
        self, client: Client, meters: MeterRegistry, peer: Peer, is_mirrored: Callable[[Peer], bool]
    ) -> None:
        self._meters = meters
        self._is_mirrored = is_mirrored
        self._client = client
        self._node = client.node
        self._peer = peer
        self._wake = asyncio.Event()
        self._clock = asyncio.get_running_loop().time
        self._usual_seconds = self._node.config.metering.poll_interval.total_seconds()
        # The latest of each attribute that it supports, and those that are not yet recorded.
        self._known: dict[str, Any] = {}
        self._reported: dict[str, Any] = {}
        self._needs_survey = True
        self._surveyed_at = self._heard_at = self._stored_at = -math.inf
        # The time and the values of the last reading, if it was not worth storing.
        self._still: tuple[int, dict[str, Any]] | None = None
        self._reports = False
        self._stopped = False
        self._fast_seconds = 0.0
        self._fast_until = -math.inf

    def refresh(self) -> None:
        self._needs_survey = True
        self._wake.set()

    def stop(self) -> None:
        self._stopped = True
        self._wake.set()

    def reported(self, values: Mapping[str, Any]) -> None:
        # Registers only rise, so a later report makes up for one that a crash loses here.
        self._reported |= {name: value for name, value in values.items() if name in _ALL}
        self._wake.set()

    def poll_fast(self, period: float, seconds: float) -> None:
        self._fast_seconds = max(period, FASTEST_SECONDS)
        self._fast_until = self._clock() + seconds
        self._wake.set()

    async def run(self) -> None:
        node = self._node
        peer = self._peer
        # After a start, discovery says when the network is up.
        await wait_for_event(self._wake, START_SECONDS)
        if self._sleeps:
            await asyncio.sleep(MIRROR_GRACE_SECONDS)
        delays = Backoff(self._usual_seconds, WATCH_SECONDS)
        while not self._stopped:
            seconds: float | None = WATCH_SECONDS
            if node.clock.is_set() and not self._is_mirrored(peer):
                try:
                    await self._step()
                    delays.reset()
                    seconds = self._until_poll()
                except RadioError as error:
                    log.debug("A meter will be read again. %s", error)
                    self._needs_survey = True
                    self._still = None
                    seconds = delays.next()
                    await node.store.transaction(self._mark_unavailable)
            await asyncio.sleep(FASTEST_SECONDS)
            await wait_for_event(self._wake, seconds and max(seconds - FASTEST_SECONDS, 0))
        await node.store.transaction(self._mark_unavailable)

    @property
    def _sleeps(self) -> bool:
        device = self._node.directory.get(self._peer.eui64)
        return device is not None and device.sleepy

    def _mark_unavailable(self, transaction: Transaction) -> None:
        self._meters.mark_unavailable(transaction, self._meters.at(transaction, self._peer))

    def _until_poll(self) -> float | None:
        if self._clock() < self._fast_until:
            period = self._fast_seconds
        elif self._reports and all(self._known.get(name) is None for name in _MEASURED):
            return None
        elif self._reports or self._sleeps:
            period = WATCH_SECONDS
        else:
            period = max(self._usual_seconds, self._known.get("default_update_period") or 0)
        return max(self._heard_at + period - self._clock(), 0)

    async def _step(self) -> None:
        self._wake.clear()
        values = self._reported
        self._reported = {}
        listens = not self._sleeps
        if not self._needs_survey:
            if _STAMP in values:
                # A new time without a new register says that the register has stood still.
                values = {n: self._known[n] for n in _MEASURED if n in self._known} | values
            elif not values and (wait := self._until_poll()) is not None and wait < 0.1:
                values = await self._poll()
            if not values or await self._stands_still(values):
                return
            meter, result = await self._preview(values)
            self._needs_survey |= self._is_surprising(meter, result)
        if self._needs_survey:
            try:
                values = await self._survey()
                listens = True
            except RadioError:
                # A sleeping meter may report and never listen.
                if not values:
                    raise
            meter, result = await self._preview(values)
        at = self._node.clock.zigbee_now()
        self._heard_at = self._clock()
        self._known |= values
        self._still = None
        # Before the reading is stored, so that each part is billed at the price of its time.
        profiles = {}
        if meter.scale and listens and not meter.mirrored:
            gaps = gaps_in(result, self._node.config.metering)
            profiles = await fetch_profiles(self._client, self._peer, gaps, meter.scale)
        await self._node.store.transaction(
            lambda transaction: self._meters.record_remote(
                transaction, self._peer, values, profiles, at
            )
        )
        self._stored_at = self._clock()

    async def _stands_still(self, values: dict[str, Any]) -> bool:
        """Return whether a reading shows no change, and so need not be stored yet.

        Once the meter moves, the last still reading is stored after all, to date what is used.
        """
        now = self._node.clock.zigbee_now()
        is_same = all(self._known.get(name) == values[name] for name in values.keys() - {_STAMP})
        if is_same and not self._known.get("instantaneous_demand"):
            self._still = now, values
            self._heard_at = self._clock()
            return self._heard_at - self._stored_at < STILL_SECONDS
        if self._still and self._still[0] <= now:
            at, earlier = self._still
            await self._node.store.transaction(
                lambda transaction: self._meters.record_remote(
                    transaction, self._peer, earlier, at=at
                )
            )
        return False

    async def _preview(self, values: Mapping[str, Any]) -> tuple[Meter, ReadingResult]:
        return await self._node.store.transaction(
            lambda transaction: self._meters.preview(transaction, self._peer, values)
        )

    def _is_surprising(self, meter: Meter, result: ReadingResult) -> bool:
        """Return whether to ask what meter this is before believing its reading."""
        # A mirror may get its meter's multiplier and divisor later. A meter has them or not.
        if meter.scale is None or (meter.scale.hinted and meter.mirrored):
            wait = self._usual_seconds if meter.scale else FASTEST_SECONDS
            return self._reports and self._clock() - self._surveyed_at >= wait
        return result.suggests_other_meter

    async def _poll(self) -> dict[str, Any]:
        values = await self._read(tuple(name for name in _LIVE if name in self._known))
        register = SUMMATIONS["delivered"]
        if self._reports and self._clock() >= self._fast_until:
            # It has forgotten to report, as after its own reset.
            self._needs_survey |= values.get(register) != self._known.get(register)
        return values

    async def _read(self, names: tuple[str, ...]) -> dict[str, Any]:
        if values := await self._client.read(self._peer, names):
            return values
        raise NoReplyError(f"{self._node.directory.label(self._peer.eui64)} gave no readings.")

    async def _survey(self) -> dict[str, Any]:
        """Read all attributes, including the scale and identity, and ask for reports."""
        values = await self._read(_ALL)
        self._known = dict(values)
        self._needs_survey = False
        self._surveyed_at = self._clock()
        self._reports = False
        with contextlib.suppress(RadioError):
            self._reports = await self._ask_for_reports()
        return values

    async def _ask_for_reports(self) -> bool:
        client = self._client
        peer = self._peer
        if not await requests.bind(client, peer):
            return False
        names = [name for name in _REPORTED if name in self._known]
        refused = await requests.ask_for_reports(client, peer, names, int(self._usual_seconds), 0)
        return refused.isdisjoint(_MEASURED)
