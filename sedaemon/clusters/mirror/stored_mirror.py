"""Loads and stores a mirror's state: which meter owns it, and how it is configured.

The state also says what the ESI's own servers have for that meter, and what of it has been fetched.
It keeps a copy of that and of the reported values in memory. The mirror's other parts go through
it to change the state, to reach the buffered commands and to send frames from its endpoint.
"""

import asyncio
from collections.abc import Callable, Container
from functools import partial
from typing import Any, TypeVar

from pydantic import BaseModel, Field

from sedaemon.clusters.metering import (
    commodity_of,
)
from sedaemon.clusters.mirror import schemes
from sedaemon.clusters.mirror.command_buffer import CommandBuffer
from sedaemon.clusters.mirror.schemes import FlagScheme, Kind, OwnScheme
from sedaemon.clusters.mirror.shares import Shares
from sedaemon.errors import SedaemonError
from sedaemon.eui64 import Eui64
from sedaemon.network.device import Peer
from sedaemon.network.node import Node
from sedaemon.store import Transaction
from sedaemon.zcl import catalogue, prepayment
from sedaemon.zcl import metering as wire
from sedaemon.zcl.cluster import ClusterDefinition
from sedaemon.zcl.foundation import AttributeRecord
from sedaemon.zcl.frame import Frame

T = TypeVar("T")


class MirrorState(BaseModel):
    """The state of a mirror in use, which is stored as JSON."""

    eui64: str
    meter_endpoint: int
    reported_at: int | None = None
    # When each attribute was last reported, by cluster and attribute id.
    reported: dict[int, dict[int, int]] = Field(default_factory=dict)
    # For the values that release 0.1.0 stored without a time: its last report.
    undated_at: int | None = None
    # From Configure Mirror.
    event_id: int = 0
    report_seconds: int = 0
    notifies: bool = False
    scheme: int = 0
    own_scheme: OwnScheme | None = None
    # What the ESI's own servers have for the meter, and the keys of those that it has fetched.
    news: dict[str, Kind] = Field(default_factory=dict)
    fetched: list[str] = Field(default_factory=list)
    shares: Shares = Field(default_factory=Shares)

    def offer(self, pending: dict[str, Kind]) -> list[Kind]:
        """Note what the ESI has for the meter, and return the kinds still to be fetched."""
        self.news = pending
        self.fetched = [key for key in self.fetched if key in pending]
        return [kind for key, kind in pending.items() if key not in self.fetched]

    def unfetched(self, kinds: Container[Kind]) -> list[str]:
        return [key for key, kind in self.news.items() if kind in kinds and key not in self.fetched]


class StoredMirror:
    """One mirror's endpoint, with its state and values in memory as they were last committed."""

    def __init__(self, node: Node, endpoint: int, timer: asyncio.Event) -> None:
        self.node = node
        self.endpoint = endpoint
        # Wakes the pool's timer, which drops what has waited too long.
        self.timer = timer
        # None while it is free. Like `values`, it follows the store.
        self.state: MirrorState | None = None
        # The reported attributes, by cluster id and name.
        self.values: dict[int, dict[str, Any]] = {}

    @property
    def owner(self) -> Peer | None:
        state = self.state
        return Peer(Eui64(state.eui64), state.meter_endpoint, via=self.endpoint) if state else None

    @property
    def is_trusted(self) -> bool:
        """Whether the configuration names its meter, so that it may offer an account."""
        owner = self.owner
        return owner is not None and owner.eui64 in self.node.config.metering.named_meters

    @property
    def commodity(self) -> str | None:
        stated = self.values.get(wire.CLUSTER.id, {}).get("metering_device_type")
        return None if stated is None else commodity_of(wire.MeteringDeviceType(stated).unmirrored)

    @property
    def scheme(self) -> FlagScheme:
        state = self.state
        return (state and schemes.scheme(state.scheme, state.own_scheme)) or FlagScheme(0, (), {})

    def reported_at(self, cluster: ClusterDefinition, name: str) -> int:
        """Return when the meter last stated an attribute, or 0 if that is unknown."""
        if self.state is None:
            return 0
        times = self.state.reported.get(cluster.id, {})
        return times.get(cluster.server_attributes[name].id, self.state.undated_at or 0)

    def load(self, transaction: Transaction) -> None:
        """Read the state and the values from the store, as the daemon starts."""
        state = self._stored(transaction)
        transaction.after_commit(partial(self.reset, state))
        rows = transaction.execute("SELECT * FROM mirror_values WHERE mirror = ?", (self.endpoint,))
        for row in rows:
            records = [AttributeRecord.from_bytes(row["record"])]
            transaction.after_commit(partial(self._remember, row["cluster"], records))
        if state is None or state.eui64 not in self.node.config.metering.named_meters:
            # A top-up may have been taken while the meter was still named.
            CommandBuffer(transaction, self.endpoint).discard(prepayment.CLUSTER.id)

    def reset(self, state: MirrorState | None) -> None:
        """Start without values, for the meter that has this state or for none."""
        self.state = state
        self.values = {}

    async def change(self, job: Callable[[Transaction, MirrorState], T]) -> T:
        """Run a job in a transaction, and store what it changes in the state that it is given."""

        def run(transaction: Transaction) -> T:
            if (state := self._stored(transaction)) is None:
                raise SedaemonError(f"Mirror {self.endpoint} has just been removed.")
            result = job(transaction, state)
            transaction.execute(
                "UPDATE mirrors SET json = ?1 WHERE endpoint = ?2 AND json != ?1",
                (state.model_dump_json(), self.endpoint),
            )
            transaction.after_commit(partial(self._set_state, state))
            return result

        return await self.node.store.transaction(run)

    async def with_buffer(self, job: Callable[[CommandBuffer], T]) -> T:
        """Run a job on the mirror's buffered commands, in a transaction."""
        return await self.node.store.transaction(
            lambda transaction: job(CommandBuffer(transaction, self.endpoint))
        )

    async def send(self, peer: Peer, cluster: int, frame: Frame) -> None:
        """Send a frame from the mirror's endpoint."""
        via_us = Peer(peer.eui64, peer.endpoint, via=self.endpoint)
        await self.node.messenger.send(via_us, cluster, frame.to_bytes(), encrypted=True)

    def _stored(self, transaction: Transaction) -> MirrorState | None:
        query = "SELECT json FROM mirrors WHERE endpoint = ?"
        row = transaction.execute(query, (self.endpoint,)).fetchone()
        if row is None:
            return None
        state = MirrorState.model_validate_json(row[0])
        if "undated_at" not in state.model_fields_set:
            state.undated_at = state.reported_at
        return state

    def _set_state(self, state: MirrorState) -> None:
        if self.state is not None:
            self.state = state
            self.timer.set()

    def _remember(self, cluster: int, records: list[AttributeRecord]) -> None:
        table = catalogue.CLUSTERS[cluster].server_attributes
        named = {each.name: r.value for r in records if (each := table.get(r.attribute_id))}
        self.values.setdefault(cluster, {}).update(named)
