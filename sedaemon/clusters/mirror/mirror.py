"""A mirror stands in for one sleeping meter on an endpoint of the ESI (SE 1.2a D.3.4.4).

It stores the meter's reports and records their readings, drops commands that have waited too long,
and marks a silent meter unavailable. Its parts do the rest: `delivery` buffers commands for the
meter, `notifications` says that they wait, and `replies` passes the answers back.
"""

import asyncio
from collections.abc import Awaitable, Callable, Iterable
from functools import partial

from sedaemon.clock import Correction
from sedaemon.clusters.dated import FOREVER
from sedaemon.clusters.metering import (
    FORMATTING,
    IDENTITY,
    MeterRegistry,
)
from sedaemon.clusters.mirror.backfill import REGISTERS, Backfill
from sedaemon.clusters.mirror.command_buffer import CommandBuffer
from sedaemon.clusters.mirror.delivery import CommandDelivery
from sedaemon.clusters.mirror.notifications import Notifications
from sedaemon.clusters.mirror.pending_publications import (
    EsiServers,
)
from sedaemon.clusters.mirror.replies import ReplyRelay
from sedaemon.clusters.mirror.schemes import Flag, Kind
from sedaemon.clusters.mirror.stored_mirror import MirrorState, StoredMirror
from sedaemon.eui64 import Eui64
from sedaemon.network.cluster import Client
from sedaemon.network.device import Peer
from sedaemon.network.node import Node
from sedaemon.signals import Signal
from sedaemon.store import Transaction
from sedaemon.zcl import metering as wire
from sedaemon.zcl.foundation import AttributeRecord

# A meter is taken for lost after so many missed reports. One that states no interval has a day.
MISSED_REPORTS = 3
UNSTATED_SECONDS = 86_400
_STATIC = ("metering_device_type", *FORMATTING, *IDENTITY)


class Mirror(StoredMirror):
    """A stored mirror together with the parts that act on it."""

    def __init__(
        self,
        node: Node,
        meters: MeterRegistry,
        servers: EsiServers,
        endpoint: int,
        timer: asyncio.Event,
    ) -> None:
        super().__init__(node, endpoint, timer)
        self.meters = meters
        self._backfill = Backfill(meters)
        self.delivery = CommandDelivery(self, servers)
        self.notifications = Notifications(self, servers, self.delivery, self._backfill)
        self.replies = ReplyRelay(self)
        # Sent with the id of a cluster whose attributes the meter has reported.
        self.values_changed: Signal[[int]] = Signal()

    def add_sender(self, sender: Callable[["Mirror"], Awaitable[list[Kind]]]) -> None:
        """Keep the meter awake while a server of the ESI says that it has commands to push."""
        self.notifications.senders.append(partial(sender, self))

    def meter_listens(self, flags: Iterable[Flag | None]) -> None:
        """Send the meter what waits under these flags. None stands for commands without one."""
        self.delivery.forward(flags)
        self._backfill.awake.set()

    async def store(self, client: Client, records: list[AttributeRecord]) -> None:
        """Store a report's values, and record the reading among them, in one transaction."""
        cluster = client.definition.id
        table = client.peer_attributes
        held = self.values.get(cluster, {})
        reading = {name: held[name] for name in _STATIC if name in held}
        reading |= {each.name: r.value for r in records if (each := table.get(r.attribute_id))}
        is_reading = cluster == wire.CLUSTER.id and self.node.clock.is_set()
        if is_reading and self.scheme.attributes and self.state and (owner := self.owner):
            reading = await self._backfill.divert(client, owner, reading, self.state.report_seconds)
        # In the order of their ids, a meter's first registers come before their scale.
        is_described = "metering_device_type" in held and "unit_of_measure" in held
        earlier = {name: held[name] for name in REGISTERS if name in held and not is_described}

        def job(transaction: Transaction, state: MirrorState) -> None:
            transaction.executemany(
                "INSERT INTO mirror_values VALUES (?1, ?2, ?3, ?4) "
                "ON CONFLICT (mirror, cluster, attribute) DO UPDATE SET record = ?4 "
                "WHERE record != ?4",
                [(self.endpoint, cluster, r.attribute_id, r.to_bytes()) for r in records],
            )
            transaction.after_commit(partial(self._remember, cluster, records))
            transaction.after_commit(partial(self.values_changed.send, cluster))
            times = state.reported.setdefault(cluster, {})
            times |= {record.attribute_id: max(transaction.now, 0) for record in records}
            if is_reading:
                state.reported_at = transaction.now
                peer = Peer(Eui64(state.eui64), state.meter_endpoint)
                meter = self.meters.record_remote(transaction, peer, reading)
                if earlier and meter.scale and meter.commodity and not meter.registers:
                    self.meters.record_remote(transaction, peer, earlier | reading)

        await self.change(job)

    async def follow_clock(self, correction: Correction) -> None:
        """Date again the commands and reports that a wrong clock has dated."""
        lifetime = int(self.node.config.metering.command_lifetime.total_seconds())
        held_at = self.delivery.buffered_at.correct(correction)

        def job(transaction: Transaction, state: MirrorState) -> None:
            buffer = CommandBuffer(transaction, self.endpoint)
            for buffered in buffer.waiting():
                if buffered.id in held_at and buffered.expires != FOREVER:
                    buffer.set_expiry(buffered, held_at[buffered.id] + lifetime)
            # A value with a future date would pass for the next tenant's.
            for times in state.reported.values():
                for attribute, time in times.items():
                    if time > transaction.now:
                        times[attribute] = max(0, min(time + correction.seconds, transaction.now))

        await self.change(job)

    def catch_up(self, transaction: Transaction, listening_since: int) -> int:
        """Drop what has waited too long, note a silent meter, and say when to look again."""
        if (state := self._stored(transaction)) is None:
            return FOREVER
        buffer = CommandBuffer(transaction, self.endpoint)
        expired = [buffered for buffered in buffer.all() if buffered.expires <= transaction.now]
        buffer.remove(expired)
        transaction.after_commit(partial(self.replies.time_out, expired))
        silence_seconds = MISSED_REPORTS * (state.report_seconds or UNSTATED_SECONDS)
        lost_at = max(state.reported_at or 0, listening_since) + silence_seconds
        if lost_at <= transaction.now:
            owner = Peer(Eui64(state.eui64), state.meter_endpoint)
            self.meters.mark_unavailable(transaction, self.meters.at(transaction, owner))
            lost_at = FOREVER
        return min([lost_at, *(buffered.expires for buffered in buffer.all())])
