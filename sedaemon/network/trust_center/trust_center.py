"""Runs the Trust Center, and tracks the devices that join, rejoin and leave.

It brings up the network and the stick's keys, and runs the join window, the key renewals and the
backup. It stores each device's state (SE 1.2a 5.4.1 to 5.4.3), has unregistered devices put off the
network, and moves the network to another channel on request.
"""

import asyncio

from sedaemon.errors import SedaemonError
from sedaemon.eui64 import Eui64
from sedaemon.network.backup.writer import BackupWriter
from sedaemon.network.device import Device, State
from sedaemon.network.node import Node
from sedaemon.network.peer_events import PeerEvent
from sedaemon.network.record import NetworkRecord
from sedaemon.network.trust_center import formation, key_probe
from sedaemon.network.trust_center.join_window import JoinWindow
from sedaemon.network.trust_center.link_keys import LinkKeys
from sedaemon.network.trust_center.network_key import NetworkKey
from sedaemon.network.trust_center.registry import Registry
from sedaemon.network.zdo import client as zdo_client
from sedaemon.radio.protocol import (
    Arrival,
    DeviceUpdate,
    KeyEstablished,
    KeyMissing,
    NetworkChanged,
    NodeType,
    RadioEvent,
    RadioLostError,
    UnsuitableRadioError,
)
from sedaemon.store import StoredValue
from sedaemon.tasks import Tasks, race, wait_for_event

# A device that could decrypt the network key speaks within this time.
FIRST_FRAME_SECONDS = 15
MOVE_SECONDS = 30
# How often the network has been moved to another channel.
CHANNEL_MOVES: StoredValue[int] = StoredValue("channel_moves", int, default=0)
_KEY_MISSING = "The stick has lost its key. Reset it, and run `sedaemon device add --replace`."


class TrustCenter:
    """The network role of a coordinator: it forms the network, and admits and tracks devices."""

    node_type = NodeType.COORDINATOR
    trouble = None

    def __init__(self, node: Node) -> None:
        self._node = node
        self.window = JoinWindow(node)
        self.network_key = NetworkKey(node)
        self.registry = Registry(node, self.window, self.network_key)
        self.link_keys = LinkKeys(node, self.registry)
        self.backup = BackupWriter(node)
        self._changed = asyncio.Event()
        self._moved = asyncio.Event()
        self._awaiting_first_frame: set[Eui64] = set()
        self._entering: set[Eui64] = set()
        node.peer_events.connect(self._peer_changed)

    async def attach(self, record: NetworkRecord | None) -> None:
        node = self._node
        if node.stick is None:
            raise RadioLostError("The stick is not connected.")
        if len(node.directory) > node.stick.key_slots:
            raise UnsuitableRadioError(
                f"There are {len(node.directory)} devices, but this firmware's key table holds "
                f"{node.stick.key_slots}. Use firmware with a larger table."
            )
        await self.window.load()
        node.membership = await formation.resume_or_form(node, node.stick.eui64, record)
        # Such a key is left by a removal while the stick was away, or just before a power cut.
        if strangers := await node.keyring.strangers():
            await self.network_key.request(after_removal=True)
        await node.keyring.reconcile(strangers)
        self.backup.start()

    async def run(self) -> None:
        async with Tasks() as tasks:
            if self._node.keyring.is_in_firmware:
                tasks.spawn(key_probe.catch_up(self._node))
            await race(
                self.window.run(),
                self.network_key.run(),
                self.link_keys.run(),
                self._track_network(),
            )

    async def change_channel(self, channel: int) -> None:
        """Move the network. Sleeping devices miss that, and rejoin to find us (SE 1.2a 5.8.3)."""
        node = self._node
        if node.membership is not None and node.membership.pan.channel == channel:
            return
        self._moved.clear()
        moves = await node.store.get(CHANNEL_MOVES)
        await node.radio.change_channel(channel, moves)
        await node.store.put(CHANNEL_MOVES, moves + 1)
        if not await wait_for_event(self._moved, MOVE_SECONDS):
            raise SedaemonError(f"The stick has not moved to channel {channel}.")

    def notice(self, event: RadioEvent) -> None:
        if isinstance(event, NetworkChanged):
            self._changed.set()
        elif isinstance(event, DeviceUpdate):
            if device := self._node.directory.get(event.eui64):
                self._updated(device, event)
            else:
                self._stranger(event)
        elif isinstance(event, KeyEstablished):
            self._established(event)
        elif isinstance(event, KeyMissing) and self._node.gate.is_open(event.eui64):
            node = self._node
            eui64 = event.eui64
            node.directory.observe(eui64, problem=_KEY_MISSING)
            node.audit.warn("device.stale", f"{node.directory.label(eui64)}: {_KEY_MISSING}", eui64)

    def announced(self, eui64: Eui64) -> None:
        if self._node.directory.get(eui64):
            self.window.repeat()
            self.link_keys.ensure_key(eui64)
            self._node.peer_events.send(eui64, PeerEvent.RETURNED)

    def used_unauthorized_key(self, eui64: Eui64) -> None:
        self.link_keys.ensure_key(eui64)

    async def _track_network(self) -> None:
        node = self._node
        while await wait_for_event(self._changed, None):
            before = node.membership
            node.membership = await node.radio.membership()
            if node.membership is None:
                raise RadioLostError("The stick's network went down.")
            await formation.save_record(node, node.membership)
            self.backup.refresh()
            if before and before.pan.channel != (channel := node.membership.pan.channel):
                node.audit.record("network.moved", f"The network moved to channel {channel}.")
                self._moved.set()
            elif before and before.pan.pan_id != (pan_id := node.membership.pan.pan_id):
                node.audit.record("network.moved", f"The PAN id is now 0x{pan_id:04X}.")

    def _established(self, event: KeyEstablished) -> None:
        node = self._node
        eui64 = event.eui64
        if node.directory.get(eui64) is None:
            # A device that we are removing may still speak.
            if eui64 not in self._entering and eui64 not in node.keyring.firmware_keys.holders():
                text = f"{eui64} has a key with the stick, but is not registered."
                node.audit.warn("device.refused", text, eui64)
                self._entering.add(eui64)
                task = node.tasks.spawn(self.registry.remove_stranger(eui64, event.node))
                task.add_done_callback(lambda _: self._entering.discard(eui64))
        elif (
            node.keyring.firmware_keys.established(eui64, inferred=event.inferred)
            and event.inferred
        ):
            # Its binds have been refused so far.
            node.tasks.spawn(zdo_client.announce(node, eui64))

    def _stranger(self, update: DeviceUpdate) -> None:
        node = self._node
        eui64 = update.eui64
        if update.arrival is Arrival.LEFT:
            return
        node.audit.warn("device.refused", f"{eui64} tried to join, but is not registered.", eui64)
        # It has the network key, so it must be told to go (5.4.2.2).
        if update.arrival is Arrival.SECURED_REJOIN and eui64 not in self._entering:
            self._entering.add(eui64)
            task = node.tasks.spawn(self.registry.remove_child(eui64, update.node, update.parent))
            task.add_done_callback(lambda _: self._entering.discard(eui64))

    def _updated(self, device: Device, update: DeviceUpdate) -> None:
        node = self._node
        eui64 = device.eui64
        if update.arrival is Arrival.LEFT:
            # The key stays, because anybody can fake this (5.4.3).
            if device.state in (State.JOINED, State.AUTHORIZED):
                node.tasks.spawn(node.directory.update(eui64, state=State.LEFT))
                node.audit.record("device.left", f"{device} has left.", eui64)
        elif not update.admitted:
            node.audit.warn(
                "device.refused", f"{device} tried to join, but joining is closed.", eui64
            )
        else:
            node.directory.observe(eui64, parent=update.parent)
            if update.arrival is Arrival.SECURED_REJOIN:
                node.audit.record("device.rejoined", f"{device} has rejoined.", eui64, secured=True)
            elif update.arrival is Arrival.UNSECURED_REJOIN:
                # Anybody can ask in its name, so repeats are not recorded.
                text = f"{device} rejoins without the network key."
                node.audit.warn("device.rejoined", text, eui64, secured=False)
            if (
                update.arrival is not Arrival.SECURED_REJOIN
                and eui64 not in self._awaiting_first_frame
            ):
                self._awaiting_first_frame.add(eui64)
                node.tasks.spawn(self._await_first_frame(eui64, update.arrival))

    async def _await_first_frame(self, eui64: Eui64, arrival: Arrival) -> None:
        await asyncio.sleep(FIRST_FRAME_SECONDS)
        device = self._node.directory.get(eui64)
        if eui64 not in self._awaiting_first_frame:
            return
        self._awaiting_first_frame.discard(eui64)
        if device is None or await self.link_keys.try_other_key(device):
            return
        if arrival is not Arrival.JOINED or await self._restore_given_key(device):
            return
        problem = (
            "It seems to have been reset. Register it again with `sedaemon device add --replace`."
            if device.negotiated_key
            else "It could not decrypt the network key. Check its install code."
        )
        self._node.directory.observe(eui64, problem=problem)
        self._node.audit.warn("device.join_failed", f"{device} tried to join. {problem}", eui64)

    async def _restore_given_key(self, device: Device) -> bool:
        """Put back an install code's key that an R23 stick has replaced at an earlier join."""
        node = self._node
        if device.negotiated_key or node.keyring.is_in_firmware:
            return False
        held = await node.radio.link_key(device.eui64)
        if held is None or held.key == device.link_key:
            return False
        await node.keyring.install(device.eui64)
        return True

    def _peer_changed(self, eui64: Eui64, change: PeerEvent) -> None:
        node = self._node
        device = self._node.directory.get(eui64)
        if change is PeerEvent.HEARD and device:
            self._awaiting_first_frame.discard(eui64)
            if device.state in (State.REGISTERED, State.LEFT) and eui64 not in self._entering:
                self._entering.add(eui64)
                node.tasks.spawn(self._entered(eui64))
            elif device.problem and node.gate.is_open(eui64):
                node.directory.observe(eui64, problem=None)
        elif change is PeerEvent.OPENED:
            self.network_key.member_arrived()
            # Joining stays open no longer than somebody may need it (5.4.1.2).
            if self.window.seconds_left:
                node.tasks.spawn(self.registry.close_if_complete())

    async def _entered(self, eui64: Eui64) -> None:
        """Mark a device as joined, since its first frame proves that it has the network key."""
        node = self._node
        try:
            device = node.directory.get(eui64)
            if device is None or device.state not in (State.REGISTERED, State.LEFT):
                return
            await node.directory.update(
                eui64,
                state=State.AUTHORIZED if device.has_negotiated else State.JOINED,
                joined_at=node.clock.zigbee_now(),
                problem=None,
            )
        finally:
            self._entering.discard(eui64)
        node.audit.record("device.joined", f"{device} has joined.", eui64)
        self.network_key.member_arrived()
        self.link_keys.ensure_key(eui64)
