"""Registers and removes the Trust Center's devices (SE 1.2a 5.4.1, 5.4.2.2.2, 5.5.5.5).

Registering stores the device, gives the stick its key and opens joining. Removing erases both and,
if the device had joined, tells it to leave and asks for a new network key.
"""

import asyncio
import contextlib
import hmac

from sedaemon.errors import InputError, SedaemonError
from sedaemon.eui64 import Eui64
from sedaemon.network.device import UNKNOWN_ADDRESS, Device, State
from sedaemon.network.node import Node
from sedaemon.network.peer_events import PeerEvent
from sedaemon.network.trust_center.join_window import JoinWindow
from sedaemon.network.trust_center.network_key import NetworkKey
from sedaemon.radio.protocol import COORDINATOR, KeyRefusedError, RadioError, RadioLostError

# For the Remove Device command to leave the stick under the key that is then erased.
REMOVAL_SECONDS = 1


class Registry:
    """Adds devices to the Trust Center's directory and key table, and removes them."""

    def __init__(self, node: Node, window: JoinWindow, network_key: NetworkKey) -> None:
        self._node = node
        self._window = window
        self._network_key = network_key
        self._lock = asyncio.Lock()

    async def register(
        self, eui64: Eui64, key: bytes, name: str | None = None, *, replace: bool = False
    ) -> Device:
        """Register a device and open joining. For an authorized one, change only the name."""
        node = self._node
        async with self._lock:
            known = node.directory.get(eui64)
            self._check_room(eui64, known)
            node.directory.check_name(eui64, name)
            name = name or (known.name if known else None)
            if known and known.state in (State.AUTHORIZED, State.STALE) and not replace:
                if not hmac.compare_digest(known.preconfigured_key or b"", key):
                    raise InputError(
                        f"{known} is already authorized. If it was reset and must join again, "
                        "add --replace."
                    )
                if name != known.name:
                    known = await node.directory.update(eui64, name=name) or known
                    node.audit.record("device.renamed", f"{eui64} is now {name}.", eui64)
                return known
            device = Device(
                eui64,
                State.REGISTERED,
                node.clock.zigbee_now(),
                name,
                preconfigured_key=key,
                node=known.node if known else None,
            )
            await node.keyring.previous_keys.drop(eui64)
            if replace and node.keyring.is_in_firmware:
                await node.keyring.firmware_keys.mark_unknown(eui64)
            await node.directory.add(device)
            await self._install_key(eui64, is_new=known is None)
            node.audit.record("device.registered", f"Registered {device}.", eui64)
            seconds = int(node.config.network.join_window.total_seconds())
            await self._window.open(max(seconds, self._window.seconds_left))
            return device

    def address_table_warning(self) -> str | None:
        """Return a warning if there are more devices than the stick's address table holds."""
        slots = self._node.stick.address_slots if self._node.stick else None
        devices = len(self._node.directory)
        if slots is None or devices <= slots:
            return None
        return (
            f"There are {devices} devices, but the stick's address table has room for {slots}. "
            "Data from those that are out of its own range can be lost. Use firmware with a "
            "larger table."
        )

    async def close_if_complete(self) -> None:
        async with self._lock:
            waiting = (State.REGISTERED, State.JOINED, State.LEFT)
            if self._window.seconds_left and all(
                d.state not in waiting for d in self._node.directory
            ):
                await self._window.open(0)

    async def remove(self, device: Device, reason: str = "") -> None:
        node = self._node
        async with self._lock:
            await node.directory.remove(device.eui64)
            node.gate.close(device.eui64)
            node.peer_events.send(device.eui64, PeerEvent.REMOVED)
            node.audit.record("device.removed", f"Removed {device}. {reason}".strip(), device.eui64)
            await node.keyring.previous_keys.drop(device.eui64)
            if device.node is not None or device.joined_at is not None:
                await self._network_key.request(after_removal=True)
            if node.membership is not None:
                with contextlib.suppress(RadioLostError):
                    await self._send_remove_device(device)
                    await node.keyring.install(device.eui64)

    async def remove_child(self, eui64: Eui64, address: int, parent: int) -> None:
        """Have a parent drop a child, which need not be known."""
        node = self._node
        holder = node.stick if parent == COORDINATOR else node.directory.at(parent)
        # It may be unreachable. The next network key shuts it out all the same.
        with contextlib.suppress(RadioError):
            if holder is not None:
                await node.radio.remove_device(eui64, address, (holder.eui64, parent))

    async def remove_stranger(self, eui64: Eui64, address: int | None) -> None:
        """Remove an unregistered device with which the stick's firmware has established a key."""
        node = self._node
        async with self._lock:
            if node.directory.get(eui64) is None:
                await node.keyring.firmware_keys.mark_unknown(eui64)
                await self._network_key.request(after_removal=True)
                await self._send_remove_device(Device(eui64, State.JOINED, 0, node=address))
                await node.keyring.install(eui64)

    async def _install_key(self, eui64: Eui64, *, is_new: bool) -> None:
        node = self._node
        try:
            # If the stick goes away now, it is given the key when it comes back.
            with contextlib.suppress(RadioLostError):
                await node.keyring.install(eui64)
        except KeyRefusedError:
            if is_new:
                await node.directory.remove(eui64)
                await node.keyring.install(eui64)
            raise

    async def _send_remove_device(self, device: Device) -> None:
        if device.node is None:
            return
        # A stick that manages its network does not say who a device's parent is.
        if device.router or self._node.keyring.is_in_firmware:
            with contextlib.suppress(RadioError):
                itself = device.eui64, device.node
                await self._node.radio.remove_device(*itself, via=itself)
        elif device.parent is not None:
            await self.remove_child(device.eui64, device.node, device.parent)
        await asyncio.sleep(REMOVAL_SECONDS)

    def _check_room(self, eui64: Eui64, known: Device | None) -> None:
        node = self._node
        stick = self._node.stick
        if stick is None or node.membership is None:
            raise SedaemonError("The network is not up. `sedaemon status` says why.")
        if eui64 == stick.eui64:
            raise InputError(f"{eui64} is this stick's own address. Give the device's.")
        if eui64 in (UNKNOWN_ADDRESS, Eui64("00" * 8)):
            raise InputError(f"No device has the address {eui64}.")
        if known is None and len(node.directory) >= stick.key_slots:
            raise SedaemonError(
                f"The stick's key table is full: it holds {stick.key_slots} devices. Remove one "
                "with `sedaemon device remove`, or use firmware with a larger table."
            )
