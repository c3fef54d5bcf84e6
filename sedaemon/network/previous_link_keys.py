"""Stores a peer's previous link key until the peer is heard to use the new one.

If the last message of key establishment is lost, only the responder has the new key. Should the
device then need the network key, it could never decrypt it, and so never ask for another exchange.
The Trust Center can therefore have the two keys swapped in the directory, to try the other.
"""

from sedaemon.eui64 import Eui64
from sedaemon.network.device import Device, State
from sedaemon.network.directory import Directory
from sedaemon.radio.protocol import Packet
from sedaemon.store import Store, StoredValue, Transaction
from sedaemon.tasks import Tasks

# A peer's previous negotiated key in hex, or "" if it had none, and the state that goes with it.
PREVIOUS_KEY: StoredValue[tuple[str, State]] = StoredValue("earlier_key {eui64}", tuple[str, State])


class PreviousLinkKeys:
    """Holds the link key that each peer had before its last key establishment."""

    def __init__(self, store: Store, directory: Directory, tasks: Tasks) -> None:
        self._store = store
        self._directory = directory
        self._tasks = tasks
        # A negotiated key or None, and the state that goes with it.
        self._held: dict[Eui64, tuple[bytes | None, State]] = {}
        # Those whose new key is the one in the stick.
        self._unconfirmed: set[Eui64] = set()

    def __contains__(self, eui64: Eui64) -> bool:
        return eui64 in self._held

    async def load(self) -> None:
        stored = await self._store.transaction(
            lambda transaction: transaction.get_all(PREVIOUS_KEY)
        )
        for eui64, (key, state) in stored.items():
            self._held[Eui64(eui64)] = bytes.fromhex(key) or None, State(state)

    async def keep(self, device: Device) -> None:
        """Keep a device's key before it is replaced.

        Of several in a row the first is kept, because the device is likeliest to have that.
        """
        self._unconfirmed.discard(device.eui64)
        if device.eui64 not in self._held:
            await self._save(device)

    def in_force(self, eui64: Eui64) -> None:
        """Note that the stick has the new key, so that an encrypted frame proves the peer has."""
        if eui64 in self._held:
            self._unconfirmed.add(eui64)

    def of(self, device: Device) -> bytes | None:
        if device.eui64 not in self._held:
            return None
        return self._held[device.eui64][0] or device.preconfigured_key

    def frame_admitted(self, packet: Packet) -> None:
        if packet.encrypted and packet.eui64 and packet.eui64 in self._unconfirmed:
            self._unconfirmed.discard(packet.eui64)
            self._tasks.spawn(self.drop(packet.eui64))

    async def drop(self, eui64: Eui64) -> None:
        self._unconfirmed.discard(eui64)
        if self._held.pop(eui64, None):
            await self._store.put(PREVIOUS_KEY.of(eui64=eui64), None)

    async def exchange(self, device: Device) -> None:
        """Put the other key in the directory, as one that carries no data."""
        key, state = self._held[device.eui64]
        self._unconfirmed.discard(device.eui64)
        await self._directory.update(device.eui64, negotiated_key=key, state=state)
        await self._save(device)

    async def _save(self, device: Device) -> None:
        key = device.negotiated_key
        state = State.STALE if key or device.state is State.STALE else State.JOINED

        def save(transaction: Transaction) -> None:
            transaction.put(PREVIOUS_KEY.of(eui64=device.eui64), ((key or b"").hex(), state))
            transaction.after_commit(lambda: self._held.update({device.eui64: (key, state)}))

        await self._store.transaction(save)


def drop_all(transaction: Transaction) -> None:
    """Erase the previous key of every peer from the store."""
    for eui64 in transaction.get_all(PREVIOUS_KEY):
        transaction.put(PREVIOUS_KEY.of(eui64=eui64), None)
