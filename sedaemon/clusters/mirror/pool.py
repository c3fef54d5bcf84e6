"""The ESI's Metering client also grants, removes and runs its mirrors (SE 1.2a D.3.4.4).

It limits the mirrors of each device and apartment, and lets only a meter that the configuration
names offer a prepayment account. It runs the mirrors' timer, and watches their meters' frames to
learn which publications they have fetched.
"""

import asyncio
import contextlib
import logging
from functools import partial

from sedaemon.clock import Correction
from sedaemon.clusters.dated import FOREVER
from sedaemon.clusters.metering import MeteringClient, MeterRegistry
from sedaemon.clusters.mirror.clients import (
    MirrorBasicClient,
    MirrorMeteringClient,
    MirrorPrepaymentClient,
)
from sedaemon.clusters.mirror.command_buffer import BufferedCommand, CommandBuffer
from sedaemon.clusters.mirror.mirror import Mirror
from sedaemon.clusters.mirror.pending_publications import EsiServers
from sedaemon.clusters.mirror.servers import (
    MirrorBasicServer,
    MirrorMeteringServer,
    MirrorPrepaymentServer,
)
from sedaemon.clusters.mirror.stored_mirror import MirrorState
from sedaemon.clusters.timer import run_when_due
from sedaemon.eui64 import Eui64
from sedaemon.network.bindings import Binding
from sedaemon.network.cluster import Cluster, Reply, handles
from sedaemon.network.device import Origin, Peer
from sedaemon.network.node import Node
from sedaemon.network.peer_events import PeerEvent
from sedaemon.radio.protocol import DeliveryError, Packet, RadioError
from sedaemon.store import Transaction
from sedaemon.zcl import catalogue, prepayment
from sedaemon.zcl import metering as wire
from sedaemon.zcl.codec import ParseError
from sedaemon.zcl.command import TO_CLIENT, TO_SERVER, Command
from sedaemon.zcl.foundation import Status
from sedaemon.zcl.frame import Frame

FIRST_ENDPOINT = 16
# Time for the network to come up, so that those whose commands have expired can be told.
START_SECONDS = 30
# A device may hold several meters, and an apartment has at most one for each commodity.
MAX_PER_DEVICE = 2
MAX_PER_NAMED_METER = 4
MAX_PER_APARTMENT = 4


class MirroringClient(MeteringClient):
    """A Metering client that owns the ESI's mirrors, and decides which meter gets one."""

    def __init__(self, node: Node, meters: MeterRegistry, servers: EsiServers) -> None:
        super().__init__(node, meters)
        self._timer = asyncio.Event()
        self._lock = asyncio.Lock()
        self._warned: set[tuple[str, Eui64]] = set()
        numbers = range(FIRST_ENDPOINT, FIRST_ENDPOINT + node.config.metering.mirrors)
        self.mirrors = [Mirror(node, meters, servers, number, self._timer) for number in numbers]
        self._prepayment = {mirror: MirrorPrepaymentServer(mirror) for mirror in self.mirrors}
        for mirror in self.mirrors:
            mirror.values_changed.connect(partial(self._values_changed, mirror))

    def clusters_of(self, mirror: Mirror) -> list[Cluster]:
        """Return Table 6-4's servers for a mirror, and the clients that take reports (6.1.1)."""
        servers = MirrorBasicServer(mirror), MirrorMeteringServer(mirror), self._prepayment[mirror]
        kinds = MirrorBasicClient, MirrorMeteringClient, MirrorPrepaymentClient
        return [
            *servers,
            *(kind(server, self.remove) for kind, server in zip(kinds, servers, strict=True)),
        ]

    async def start(self) -> None:
        def load(transaction: Transaction) -> None:
            last = FIRST_ENDPOINT + len(self.mirrors)
            transaction.execute("DELETE FROM mirrors WHERE endpoint >= ?", (last,))
            for mirror in self.mirrors:
                mirror.load(transaction)
                transaction.after_commit(partial(self._update_endpoint, mirror))

        await self.node.store.transaction(load)
        await super().start()
        self.node.frame_received.connect(self._note_request)
        self.node.messenger.frame_sent.connect(self._note_lost_frame)
        self.node.peer_events.connect(self._forget_removed)
        self.node.clock_corrected.connect(self._corrected)
        self.node.tasks.keep_running(self._run_timer)

    def has_room(self) -> bool:
        return any(mirror.state is None for mirror in self.mirrors)

    def mirror_of(self, meter: Peer) -> Mirror | None:
        return next((mirror for mirror in self.mirrors if mirror.owner == meter), None)

    def is_mirrored(self, meter: Peer) -> bool:
        return self.mirror_of(meter) is not None

    def wakes_for_commands(self, meter: Peer) -> bool:
        mirror = self.mirror_of(meter)
        return mirror is not None and bool(mirror.scheme.attributes)

    async def send_or_buffer(self, meter: Peer, command: Command) -> Command | Status:
        if self.wakes_for_commands(meter) and (mirror := self.mirror_of(meter)):
            return await mirror.delivery.buffer_command(command, None)
        return await super().send_or_buffer(meter, command)

    async def cancel_supply_changes(self, meter: Peer) -> bool:
        def remove(buffer: CommandBuffer) -> bool:
            commands = buffer.own_supply_changes()
            buffer.remove(commands)
            return bool(commands)

        mirror = self.mirror_of(meter)
        return mirror is not None and await mirror.with_buffer(remove)

    @handles(wire.RequestMirror)
    async def grant(self, command: wire.RequestMirror, origin: Origin) -> Reply:
        """Grant a mirror. A meter that asks again, as after its restart, gets the one it has."""
        eui64 = origin.peer.eui64
        async with self._lock:
            if mirror := self.mirror_of(origin.peer):
                await mirror.change(lambda _, state: setattr(state, "event_id", 0))
            elif obstacle := self._obstacle(eui64):
                text = f"{self.node.directory.label(eui64)} is refused a mirror. {obstacle}"
                self._warn_once("mirror.denied", eui64, text)
            else:
                mirror = next(each for each in self.mirrors if each.state is None)
                await self._assign(mirror, origin.peer)
        return wire.RequestMirrorResponse(mirror.endpoint if mirror else None)

    @handles(wire.RemoveMirror)
    def misdirected(self, command: wire.RemoveMirror) -> Reply:
        """Refuse Remove Mirror, which has to go to the mirror's own endpoint (D.3.2.3.1.3)."""
        return Status.NOT_AUTHORIZED

    async def remove(self, mirror: Mirror, *, notify_meter: bool = False) -> None:
        def delete(owner: Peer, transaction: Transaction) -> None:
            commands = CommandBuffer(transaction, mirror.endpoint).all()
            transaction.execute("DELETE FROM mirrors WHERE endpoint = ?", (mirror.endpoint,))
            transaction.after_commit(partial(removed, owner, commands))

        def removed(owner: Peer, commands: list[BufferedCommand]) -> None:
            mirror.replies.time_out(commands)
            for forwarder in mirror.delivery.forwarders():
                forwarder.wake.set()
            self._free(mirror)
            if notify_meter:
                self.node.tasks.spawn(self._send_removed(owner, mirror))

        async with self._lock:
            if mirror.owner is not None:
                await self.node.store.transaction(partial(delete, mirror.owner))

    def _obstacle(self, eui64: Eui64) -> str | None:
        """Return why that device cannot have another mirror, and what the operator can do."""
        config = self.node.config
        named = config.metering.named_meters
        owners = [mirror.owner.eui64 for mirror in self.mirrors if mirror.owner]
        free = len(self.mirrors) - len(owners)
        if not free:
            return "None is free. Raise metering.mirrors, or see `sedaemon meter mirrors`."
        if eui64 in named:
            is_at_limit = owners.count(eui64) >= MAX_PER_NAMED_METER
            return "It has one for each commodity already." if is_at_limit else None
        advice = f"If it is a meter of yours, add {eui64} to metering.trusted_meters."
        awake = {device.eui64 for device in self.node.directory if device.router}
        spare = free - len(named - set(owners) - awake)
        if spare <= 0:
            return f"The rest are kept for the meters that the configuration names. {advice}"
        home = config.mdu.apartment_of(eui64)
        in_its_home = sum(config.mdu.apartment_of(owner) == home for owner in owners)
        if home is not None and in_its_home >= MAX_PER_APARTMENT:
            return f"Apartment {home} has its share. {advice}"
        # The last one is left for a device that has none.
        if owners.count(eui64) >= (MAX_PER_DEVICE if spare > 1 else 1):
            return f"It has its share. {advice}"
        return None

    def _warn_once(self, kind: str, eui64: Eui64, text: str) -> None:
        if (kind, eui64) not in self._warned:
            self._warned.add((kind, eui64))
            self.node.events.emit(kind, text, logging.WARNING, eui64=eui64)

    async def _assign(self, mirror: Mirror, meter: Peer) -> None:
        node = self.node
        # What the home had set up for the last meter here must not carry over.
        for cluster in {
            *node.endpoints[mirror.endpoint].clusters.values(),
            self._prepayment[mirror],
        }:
            await node.reporting.forget(cluster)
            for peer in cluster.bound():
                binding = Binding(cluster.definition.id, mirror.endpoint, peer.eui64, peer.endpoint)
                await node.bindings.remove(binding)
        state = MirrorState(eui64=meter.eui64, meter_endpoint=meter.endpoint)

        def insert(transaction: Transaction) -> None:
            row = mirror.endpoint, meter.eui64, state.model_dump_json()
            transaction.execute("INSERT INTO mirrors VALUES (?, ?, ?)", row)
            transaction.after_commit(granted)

        def granted() -> None:
            mirror.reset(state)
            self._update_endpoint(mirror)
            self._emit("mirror.granted", mirror, f"{node.directory.label(meter.eui64)} has mirror")

        await node.store.transaction(insert)

    def _free(self, mirror: Mirror) -> None:
        self._emit("mirror.removed", mirror, "Removed mirror")
        mirror.reset(None)
        self._update_endpoint(mirror)

    def _emit(self, kind: str, mirror: Mirror, text: str) -> None:
        eui64 = mirror.owner and mirror.owner.eui64
        self.node.events.emit(
            kind, f"{text} {mirror.endpoint}.", eui64=eui64, mirror=mirror.endpoint
        )

    def _update_endpoint(self, mirror: Mirror) -> None:
        """Make a mirror in use discoverable, with the account that a named meter has reported.

        Any device can ask for a mirror and report an account, and would then be sent the codes.
        """
        endpoint = self.node.endpoints[mirror.endpoint]
        side = (prepayment.CLUSTER.id, TO_SERVER)
        endpoint.active = mirror.state is not None
        endpoint.clusters.pop(side, None)
        if mirror.owner is None or prepayment.CLUSTER.id not in mirror.values:
            return
        if mirror.is_trusted:
            endpoint.clusters[side] = self._prepayment[mirror]
            return
        eui64 = mirror.owner.eui64
        text = (
            f"{self.node.directory.label(eui64)} reports a prepayment account, which its mirror "
            f"does not offer. If it is a meter of yours, add {eui64} to metering.trusted_meters."
        )
        self._warn_once("mirror.account_refused", eui64, text)

    def _values_changed(self, mirror: Mirror, _cluster: int) -> None:
        self._update_endpoint(mirror)

    def _note_request(self, packet: Packet) -> None:
        for mirror in self._mirrors_for(packet):
            with contextlib.suppress(ParseError):
                frame = Frame.from_bytes(packet.payload)
                kind = catalogue.command_type(packet.cluster, frame)
                if kind and frame.cluster_specific and frame.direction is TO_SERVER:
                    mirror.notifications.asked(kind.from_bytes(frame.payload), frame.sequence)

    def _note_lost_frame(self, packet: Packet, failure: DeliveryError | None) -> None:
        if failure is None:
            return
        for mirror in self._mirrors_for(packet):
            frame = Frame.from_bytes(packet.payload)
            if frame.cluster_specific and frame.direction is TO_CLIENT:
                mirror.notifications.missed((packet.cluster, frame.command_id), frame.sequence)

    def _mirrors_for(self, packet: Packet) -> list[Mirror]:
        theirs = [each for each in self.mirrors if each.state and each.state.eui64 == packet.eui64]
        return theirs if packet.encrypted else []

    def _forget_removed(self, eui64: Eui64, change: PeerEvent) -> None:
        # The store drops them with the device.
        if change is PeerEvent.REMOVED:
            for mirror in self.mirrors:
                if mirror.owner and mirror.owner.eui64 == eui64:
                    self._free(mirror)

    def _corrected(self, correction: Correction) -> None:
        for mirror in self.mirrors:
            if mirror.state is not None:
                self.node.tasks.spawn(mirror.follow_clock(correction))

    async def _send_removed(self, owner: Peer, mirror: Mirror) -> None:
        with contextlib.suppress(RadioError):
            await self.send(owner, wire.MirrorRemoved(mirror.endpoint))

    async def _run_timer(self) -> None:
        await asyncio.sleep(START_SECONDS)
        timer = asyncio.get_running_loop().time
        started = timer()

        def catch_up(transaction: Transaction) -> int:
            since = transaction.now - int(timer() - started)
            return min(
                (mirror.catch_up(transaction, since) for mirror in self.mirrors), default=FOREVER
            )

        await run_when_due(
            self.node.clock, partial(self.node.store.transaction, catch_up), self._timer
        )
