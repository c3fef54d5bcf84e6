"""Buffers commands on a mirror, and sends them when its meter asks (SE 1.2a D.3.4.4.3.1).

A change of supply for a meter that the ESI serves is not buffered. Its `ChangeSupplyForwarder`
works it out when the meter asks.
"""

import contextlib
from collections.abc import Iterable
from functools import partial

from sedaemon.clusters.issue_times import IssueTimes
from sedaemon.clusters.metering import (
    ChangeSupplyForwarder,
)
from sedaemon.clusters.mirror.command_buffer import CHANGE_SUPPLY, BufferedCommand, CommandBuffer
from sedaemon.clusters.mirror.pending_publications import EsiServers
from sedaemon.clusters.mirror.schemes import Flag, Kind
from sedaemon.clusters.mirror.stored_mirror import MirrorState, StoredMirror
from sedaemon.network.device import Origin
from sedaemon.radio.protocol import RadioError
from sedaemon.store import Transaction
from sedaemon.zcl import metering as wire
from sedaemon.zcl.command import TO_CLIENT, TO_SERVER, Command
from sedaemon.zcl.foundation import Status
from sedaemon.zcl.frame import Frame


class CommandDelivery:
    """Delivers what waits for the meter of one mirror."""

    def __init__(self, mirror: StoredMirror, servers: EsiServers) -> None:
        self._mirror = mirror
        self._node = mirror.node
        self._servers = servers
        # When each command was buffered, by its id.
        self.buffered_at = IssueTimes()
        self._forwarding = False
        self._wanted: set[Flag | None] = set()

    async def buffer_command(self, command: Command, origin: Origin | None) -> Status:
        """Keep a command until the meter wakes (D.3.4.4.3). `origin` is None for the ESI's own."""
        if not self._mirror.scheme.attributes:
            return Status.UNSUP_CLUSTER_COMMAND
        lifetime = self._node.config.metering.command_lifetime
        expires = self._node.clock.zigbee_now() + int(lifetime.total_seconds())

        def add(transaction: Transaction, state: MirrorState) -> Status:
            shares = state.shares.model_copy(deep=True)
            passed = shares.to_meter(transaction, command, origin, expires) if origin else command
            if isinstance(passed, Status):
                return passed
            buffer = CommandBuffer(transaction, self._mirror.endpoint)
            if not buffer.add(passed, origin, expires):
                return Status.INSUFFICIENT_SPACE
            transaction.after_commit(
                partial(self.buffered_at.note, buffer.waiting()[-1].id, transaction.now)
            )
            state.shares = shares
            return Status.NOTIFICATION_PENDING

        return await self._mirror.change(add)

    def forwarders(self) -> list[ChangeSupplyForwarder]:
        """Return the forwarders of the supplies whose contactor is in the meter's device."""
        owner = self._mirror.owner
        return [
            server.forwarder
            for server in self._servers.metering
            if owner and server.supply.switchable and server.settings.source == owner.eui64
        ]

    async def waiting_kinds(self) -> list[Kind]:
        """Return what the meter would be sent if it woke now."""
        held = [buffered.kind for buffered in await self._mirror.with_buffer(CommandBuffer.waiting)]
        return [CHANGE_SUPPLY, *held] if await self.due_forwarder() else held

    def forward(self, flags: Iterable[Flag | None]) -> None:
        """Send the meter what waits under these flags. None is for those without one."""
        asked = set(flags)
        if self._mirror.scheme.flags.get(CHANGE_SUPPLY) in asked and self.forwarders():
            self._node.tasks.spawn(self._deliver_supply_change())
        self._wanted |= asked
        if not self._forwarding:
            self._forwarding = True
            self._node.tasks.spawn(self._forward())

    async def due_forwarder(self) -> ChangeSupplyForwarder | None:
        """Return the forwarder that has a change of supply for the meter, if there is one."""
        for forwarder in self.forwarders():
            if (owner := self._mirror.owner) and await forwarder.has_change_for(owner):
                return forwarder
        return None

    async def _deliver_supply_change(self) -> None:
        client = self._node.endpoints[self._mirror.endpoint].clusters[wire.CLUSTER.id, TO_CLIENT]
        if forwarder := await self.due_forwarder():
            forwarder.deliver_through(client)

    async def _forward(self) -> None:
        try:
            with contextlib.suppress(RadioError):
                while (buffered := await self._next_wanted()) and (owner := self._mirror.owner):
                    sequence = self._node.messenger.next_sequence()
                    number = partial(
                        CommandBuffer.set_sequence, buffered=buffered, sequence=sequence
                    )
                    if not await self._mirror.with_buffer(number):
                        continue
                    cluster, command = buffered.kind
                    frame = Frame(True, TO_SERVER, False, None, sequence, command, buffered.payload)
                    await self._mirror.send(owner, cluster, frame)
                    await self._node.store.transaction(partial(self._mark_delivered, buffered))
        finally:
            self._forwarding = False
            self._wanted = set()

    def _mark_delivered(self, buffered: BufferedCommand, transaction: Transaction) -> None:
        CommandBuffer(transaction, self._mirror.endpoint).mark_delivered(buffered, transaction.now)
        transaction.after_commit(self._mirror.timer.set)

    async def _next_wanted(self) -> BufferedCommand | None:
        waiting = await self._mirror.with_buffer(CommandBuffer.waiting)
        flags = self._mirror.scheme.flags
        return next((each for each in waiting if flags.get(each.kind) in self._wanted), None)
