"""Fetches a mirrored meter's load profile after an outage, and records the reading with it.

The registers that the meter has reported wait in memory meanwhile, so that the consumption of the
gap is stored, and billed, at the times when it was used.
"""

import asyncio
from typing import Any

from sedaemon.clusters.metering import (
    SUMMATIONS,
    ConsumptionInterval,
    MeterRegistry,
    Scale,
    fetch_profiles,
    gaps_in,
)
from sedaemon.network.cluster import Client
from sedaemon.network.device import Peer
from sedaemon.tasks import wait_for_event

REGISTERS = (*SUMMATIONS.values(), "reading_snapshot_time")
# From a report of its registers to the meter's look at its flags.
FLAGS_SECONDS = 30


class Backfill:
    """Holds one meter's registers in memory while their gap is filled.

    Registers only rise, so the next report makes up for what a crash loses here.
    """

    def __init__(self, meters: MeterRegistry) -> None:
        self._meters = meters
        self._held: dict[str, Any] = {}
        self._held_at = 0
        # Set when the meter has seen its flags, and so is awake (SE 1.2a D.3.3.2.1.1).
        self.awake = asyncio.Event()

    @property
    def is_running(self) -> bool:
        return bool(self._held)

    async def divert(
        self, client: Client, meter: Peer, values: dict[str, Any], report_seconds: int
    ) -> dict[str, Any]:
        """Hold a report's registers if they follow a gap, and return the other values."""
        node = client.node
        if not self._held:
            if values.keys().isdisjoint(SUMMATIONS.values()):
                return values
            known, result = await node.store.transaction(
                lambda transaction: self._meters.preview(transaction, meter, values)
            )
            gaps = gaps_in(result, node.config.metering, report_seconds)
            if not (gaps and known.scale):
                return values
            self.awake.clear()
            node.tasks.spawn(self._fill(client, meter, gaps, known.scale))
        if registers := {name: values[name] for name in REGISTERS if name in values}:
            self._held = self._held | registers
            self._held_at = node.clock.zigbee_now()
        return {name: value for name, value in values.items() if name not in REGISTERS}

    async def _fill(
        self, client: Client, meter: Peer, gaps: list[ConsumptionInterval], scale: Scale
    ) -> None:
        try:
            is_awake = await wait_for_event(self.awake, FLAGS_SECONDS)
            profiles = await fetch_profiles(client, meter, gaps if is_awake else (), scale)
        finally:
            held = self._held
            at = self._held_at
            self._held = {}
        await client.node.store.transaction(
            lambda transaction: self._meters.record_remote(transaction, meter, held, profiles, at)
        )
