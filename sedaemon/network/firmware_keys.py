"""Gives install code keys to a stick that negotiates link keys by itself, and never shows one.

Its key table cannot be read, and a registration overwrites a negotiated key. So the store has a
note of what the stick was given, and nothing is given twice. When it reports a negotiated key, the
device is stored as authorized and its gate is opened.
"""

import hashlib
from functools import partial

from sedaemon.eui64 import Eui64
from sedaemon.network.device import Device, State
from sedaemon.network.node_core import NodeCore
from sedaemon.network.peer_events import PeerEvent
from sedaemon.store import StoredValue, Transaction

# By address, a digest of the key that the stick was given. None says that it may have any or none.
KEYS_GIVEN: StoredValue[dict[str, str | None]] = StoredValue(
    "keys_given", dict[str, str | None], default={}
)


class FirmwareHeldKeys:
    """Gives such a stick the install code keys, and records the keys that it reports."""

    def __init__(self, node: NodeCore) -> None:
        self._node = node
        self._given: dict[str, str | None] = {}

    async def load(self) -> None:
        self._given = await self._node.store.get(KEYS_GIVEN)

    def holders(self) -> list[Eui64]:
        return [Eui64(eui64) for eui64 in self._given]

    async def mark_unknown(self, eui64: Eui64) -> None:
        """Forget which key the stick has for a device, so that `install` registers it again."""
        await self._note(eui64, None)

    async def install(self, eui64: Eui64) -> None:
        node = self._node
        async with node.gate.lock(eui64):
            device = node.directory.get(eui64)
            if device is None or not device.hidden_key:
                node.gate.close(eui64)
            if device is None:
                await node.radio.erase_link_key(eui64)
                await self._note(eui64, None, keep=False)
            elif device.hidden_key:
                node.gate.open(eui64)
            elif device.preconfigured_key and not self._is_given(device):
                await self.mark_unknown(eui64)
                await node.radio.set_link_key(eui64, device.preconfigured_key)
                await self._note(eui64, digest(device.preconfigured_key))

    def established(self, eui64: Eui64, *, inferred: bool) -> bool:
        """Authorize a device for which the stick reports a key. Return whether that is news.

        The gate opens at once, because the stick has acknowledged the frames that follow.
        """
        node = self._node
        device = self._node.directory.get(eui64)
        # Until the stick has the present install code, this is about an earlier one.
        if device is None or not self._is_given(device) or (inferred and device.hidden_key):
            return False
        how = "It has sent an encrypted frame" if inferred else "CBKE suite 1"
        self.authorize(device, how)
        node.peer_events.send(eui64, PeerEvent.RETURNED)
        return True

    def authorize(self, device: Device, how: str) -> None:
        node = self._node
        eui64 = device.eui64
        now = self._node.clock.zigbee_now()
        node.directory.observe(
            eui64,
            state=State.AUTHORIZED,
            hidden_key=True,
            joined_at=device.joined_at or now,
            authorized_at=now,
            problem=None,
        )
        node.tasks.spawn(self._save(eui64))
        node.gate.open(eui64)
        node.audit.record(
            "device.authorized", f"Key established with {device} ({how}).", eui64, suite=1
        )

    async def _save(self, eui64: Eui64) -> None:
        directory = self._node.directory
        # A write that was under way may have put back the earlier state.
        await directory.flush()
        if (device := directory.get(eui64)) and device.hidden_key:
            await directory.update(eui64, state=State.AUTHORIZED)

    def _is_given(self, device: Device) -> bool:
        key = device.preconfigured_key
        return key is not None and self._given.get(device.eui64) == digest(key)

    async def _note(self, eui64: Eui64, given: str | None, *, keep: bool = True) -> None:
        def note(transaction: Transaction) -> None:
            keys = transaction.get(KEYS_GIVEN)
            if keep:
                keys[eui64] = given
            elif eui64 in keys:
                del keys[eui64]
            else:
                return
            transaction.put(KEYS_GIVEN, keys)
            transaction.after_commit(partial(self._remember, keys))

        await self._node.store.transaction(note)

    def _remember(self, keys: dict[str, str | None]) -> None:
        self._given = keys


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()
