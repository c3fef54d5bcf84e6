"""Changing the network key: by age, on demand, and after a removal (SE 1.2a 5.4.4)."""

import asyncio

from sedaemon.clock import from_zigbee
from sedaemon.network.device import State
from sedaemon.network.node import Node
from sedaemon.radio.protocol import RadioError, RadioLostError
from sedaemon.store import StoredValue, StoreError, Transaction
from sedaemon.tasks import wait_for_event

RETRY_SECONDS = 60
# When the network key was last changed, in seconds since 2000, if the clock was verified then.
_CHANGED_AT: StoredValue[int | None] = StoredValue("network_key_at", int)
# How many requests for a new network key are waiting.
_WANTED: StoredValue[int] = StoredValue("network_key_wanted", int, default=0)
# Whether the next network key must be kept from a device that has been removed.
_EXCLUDING: StoredValue[bool] = StoredValue("network_key_excluding", bool, default=False)


class NetworkKey:
    """Changes the network key when a change is requested or the key has reached its lifetime."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._wake = asyncio.Event()

    def member_arrived(self) -> None:
        self._wake.set()

    async def changed_at(self) -> int | None:
        return await self._node.store.get(_CHANGED_AT)

    async def request(self, *, after_removal: bool = False) -> None:
        """Ask for a new key. The request is stored, so that it outlasts a restart."""

        def note(transaction: Transaction) -> None:
            transaction.put(_WANTED, transaction.get(_WANTED) + 1)
            # The removed device knows the present key, and could read a broadcast.
            if after_removal:
                transaction.put(_EXCLUDING, True)
            transaction.after_commit(self._wake.set)

        await self._node.store.transaction(note)

    async def run(self) -> None:
        node = self._node
        while True:
            try:
                due = await self._due()
                if due is not None and due <= node.clock.zigbee_now():
                    await self._update()
                else:
                    await node.clock.wait_until(from_zigbee(due) if due else None, self._wake)
            except RadioLostError:
                raise
            except (RadioError, StoreError) as error:
                node.audit.warn("network.key_failed", f"The network key was not changed. {error}")
                await asyncio.sleep(RETRY_SECONDS)

    async def _due(self) -> int | None:
        node = self._node
        now = self._node.clock.zigbee_now()
        if await node.store.get(_WANTED):
            return now
        if not node.clock.is_verified():
            return None
        changed_at = await self.changed_at()
        if changed_at is None or changed_at > now:
            changed_at = now
            await node.store.put(_CHANGED_AT, now)
        return changed_at + int(node.config.network.network_key_lifetime.total_seconds())

    async def _update(self) -> None:
        node = self._node
        wanted = await node.store.get(_WANTED)
        excluding = await node.store.get(_EXCLUDING)
        if not excluding or not (node.stick and node.stick.unicasts_network_key):
            await node.radio.change_network_key()
            how = "broadcast"
        elif await self._unicast_new_key():
            how = "sent to each device alone"
        else:
            # A stick takes a next key only by sending it, so this waits for somebody to join.
            await wait_for_event(self._wake, None)
            return
        changed_at = node.clock.zigbee_now() if node.clock.is_verified() else None

        def done(transaction: Transaction) -> None:
            transaction.put(_CHANGED_AT, changed_at)
            # Another request may have come meanwhile.
            if transaction.get(_WANTED) == wanted:
                transaction.put(_WANTED, None)
                transaction.put(_EXCLUDING, None)

        await node.store.transaction(done)
        node.audit.record("network.key_changed", f"Changed the network key, {how}.")

    async def _unicast_new_key(self) -> bool:
        """Send a new key to each device alone. Return False if there is none to send it to.

        This is done twice, because devices go on accepting the key before the present one.
        """
        node = self._node
        for _ in range(2):
            # Devices of other profiles too (5.13.1). One that misses it fetches it by rejoining.
            members = {
                device.eui64: device.node
                for device in node.directory
                if device.node is not None and device.state not in (State.REGISTERED, State.LEFT)
            }
            if not members:
                return False
            await node.radio.change_network_key(members)
        return True
