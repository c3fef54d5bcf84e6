"""Writes the directory's link keys to the stick, and opens the gate for those that are authorized.

It erases the keys of unknown devices, and marks a device stale if the stick will not use its key.
On a Trust Center it also tells the stick whether to hand out partner keys (SE 1.2a 5.4.7.4).
"""

import hmac

from sedaemon.eui64 import Eui64
from sedaemon.network.device import Device, State
from sedaemon.network.firmware_keys import FirmwareHeldKeys
from sedaemon.network.node_core import NodeCore
from sedaemon.network.previous_link_keys import PreviousLinkKeys
from sedaemon.radio.protocol import KeyRefusedError


class Keyring:
    """Gives the stick each device's key, and opens the gate while that is an authorized one."""

    def __init__(self, node: NodeCore) -> None:
        self._node = node
        self._reconciled = False
        self.previous_keys = PreviousLinkKeys(node.store, node.directory, node.tasks)
        self.firmware_keys = FirmwareHeldKeys(node)

    @property
    def is_in_firmware(self) -> bool:
        """Whether the stick keeps its negotiated keys to itself."""
        return bool(self._node.stick and self._node.stick.managed_network)

    async def load(self) -> None:
        await self.previous_keys.load()
        await self.firmware_keys.load()

    async def install(self, eui64: Eui64) -> None:
        """Give the stick the directory's key for a device, unless it has that one."""
        node = self._node
        if self.is_in_firmware:
            await self.firmware_keys.install(eui64)
            return
        node.gate.close(eui64)
        async with node.gate.lock(eui64):
            node.gate.close(eui64)
            device = node.directory.get(eui64)
            if device is None or (key := device.link_key) is None:
                await node.radio.erase_link_key(eui64)
                await self._set_partner_policy()
                return
            if not carries_data(device):
                await self._set_partner_policy()
            usable = await self._install_key(eui64, key)
            if device.node is not None:
                await node.radio.remember(eui64, device.node, sleepy=device.sleepy)
            # The directory may have moved on while the stick worked; then another call follows.
            device = node.directory.get(eui64)
            if device is None or not carries_data(device) or device.link_key != key:
                return
            if usable:
                self.previous_keys.in_force(eui64)
                node.gate.open(eui64)
            else:
                await node.directory.update(eui64, state=State.STALE)
                text = f"The stick did not negotiate the key of {device}, so it must be renewed."
                node.audit.record("device.stale", text, eui64)
            await self._set_partner_policy()

    def pausing_partner_keys(self) -> list[Device]:
        """Return the unauthorized devices, for whose sake no partner keys are given out.

        A stick would give any pair a key, but only authorized pairs may have one (5.4.7.4).
        """
        if self.is_in_firmware:
            return []
        return [
            device for device in self._node.directory if not self._node.gate.is_open(device.eui64)
        ]

    async def strangers(self) -> list[Eui64]:
        """Return the addresses for which the stick has a key and the directory has no device."""
        node = self._node
        holders = (
            self.firmware_keys.holders() if self.is_in_firmware else await node.radio.link_keys()
        )
        return [eui64 for eui64 in holders if not node.directory.get(eui64)]

    async def reconcile(self, strangers: list[Eui64]) -> None:
        """Erase the strangers' keys and install every device's, once a Trust Center is up."""
        node = self._node
        self._reconciled = False
        # Strangers go first, to make room.
        for eui64 in (*strangers, *(device.eui64 for device in node.directory)):
            try:
                await self.install(eui64)
            except KeyRefusedError as error:
                node.directory.observe(eui64, problem=str(error))
        self._reconciled = True
        await self._set_partner_policy()

    async def _install_key(self, eui64: Eui64, key: bytes) -> bool:
        """Give the stick a key. Return False if it will not use it for data.

        That can happen with a stick that has its own CBKE library.
        """
        node = self._node
        radio = self._node.radio
        if eui64 == node.trust_center:
            # If the stick will not use this one, the keep-alive fails and has it renewed.
            if not hmac.compare_digest(await radio.trust_center_key(), key):
                await radio.set_trust_center_key(key)
            return True
        held = await radio.link_key(eui64)
        has_cbke = bool(node.stick and node.stick.has_cbke)
        if held and hmac.compare_digest(held.key, key) and (held.authorized or has_cbke):
            return held.authorized
        await radio.set_link_key(eui64, key)
        return not has_cbke or bool((held := await radio.link_key(eui64)) and held.authorized)

    async def _set_partner_policy(self) -> None:
        node = self._node
        if self._reconciled and node.stick and node.stick.has_partner_keys:
            # A stick would give a key to any two devices, whatever their apartments.
            walled = node.config.mdu.apartments and not node.config.mdu.partner_keys
            await node.radio.allow_partner_keys(not (walled or self.pausing_partner_keys()))


def carries_data(device: Device) -> bool:
    # Anybody can fake a leave, so it does not close the gate (SE 1.2a 5.4.3).
    return device.negotiated_key is not None and device.state is not State.STALE
