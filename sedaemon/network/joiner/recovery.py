"""Makes one round of attempts to get back to the Trust Center (SE 1.2a 5.5.5.4, 5.4.2.2.3.5).

It scans, rejoins, tries the hashed and the previous link key in the stick, and establishes a new
key if need be. A rejoin is undone unless the Trust Center proves itself. The directory's entries
for the Trust Center, and for its successor in a swap-out, are also made and removed here.
"""

import asyncio
from collections.abc import Iterable

from sedaemon.crypto.cbke import Failed
from sedaemon.crypto.mmo import mmo_hash
from sedaemon.network.device import Device, State
from sedaemon.network.joiner import schedules
from sedaemon.network.key_establishment import KeyEstablishmentClient
from sedaemon.network.node import Node
from sedaemon.network.peer_events import PeerEvent
from sedaemon.radio.protocol import (
    ALL_CHANNELS,
    COORDINATOR,
    DeliveryError,
    JoinError,
    Membership,
    NodeType,
    Pan,
)

# Three rounds come before a quarter hour's pause, and ten exchanges may (5.5.5.1).
EXCHANGES_PER_ROUND = 3


class LeftError(Exception):
    """The stick is on no network any more. The text is the reason, if we know one."""


class Recovery:
    """Rejoins, and follows a swap-out, until the Trust Center answers under an authorized key.

    The directory holds our Trust Center and, during a swap-out, its successor. Only these have a
    preconfigured key; partners have none.
    """

    def __init__(self, node: Node) -> None:
        self._node = node
        self._exchanges_left = 0

    @property
    def trust_center(self) -> Device:
        """The Trust Center that the stick names, which may not have proved itself."""
        if device := self._node.directory.get(self._node.trust_center):
            return device
        raise LeftError

    @property
    def trusted(self) -> Device | None:
        """The last Trust Center with which we have established a key."""
        known = [d for d in self._node.directory if d.preconfigured_key and d.negotiated_key]
        return known[-1] if known else None

    async def refresh(self) -> Membership:
        """Read the stick's membership, resuming a stack that a failed rejoin has left down."""
        radio = self._node.radio
        membership = await radio.membership() or await radio.resume()
        if membership is None:
            raise LeftError
        await self.adopt(membership)
        return membership

    async def adopt(self, membership: Membership) -> None:
        """Take the stick's word for who the Trust Center is. A new one is not yet authorized."""
        node = self._node
        eui64 = membership.trust_center
        known = node.directory.get(eui64)
        # A former partner's key says nothing for it as a Trust Center.
        if known is None or known.preconfigured_key is None:
            node.gate.close(eui64)
            await node.directory.remove(eui64)
            # The directory keeps this order across a restart, whatever the clock has done.
            now = max([node.clock.zigbee_now(), *(d.registered_at + 1 for d in node.directory)])
            key = await node.radio.trust_center_key()
            await node.directory.add(
                Device(eui64, State.JOINED, now, preconfigured_key=key, joined_at=now)
            )
        for device in node.directory:
            if device.eui64 == eui64 and device.node != COORDINATOR:
                await node.directory.update(eui64, node=COORDINATOR)
            elif device.eui64 != eui64 and device.node == COORDINATOR:
                node.gate.close(device.eui64)
                await node.directory.update(device.eui64, node=None)
        node.membership = membership

    async def restore_key(self) -> None:
        """Give the stick the key that we trust, and drop successors that have not proved theirs."""
        node = self._node
        present = self.trust_center
        trusted = self.trusted or present
        if present.eui64 == trusted.eui64:
            for device in node.directory:
                if device.preconfigured_key and not device.negotiated_key and device != present:
                    await self.forget(device)
            if not node.gate.is_open(present.eui64):
                await node.keyring.install(present.eui64)
        elif trusted.link_key and await node.radio.trust_center_key() != trusted.link_key:
            await self._set_key(trusted.link_key)

    async def forget_replaced(self) -> None:
        """Forget the Trust Centers before the present one, once that is authorized."""
        node = self._node
        for device in node.directory:
            if device.preconfigured_key and device.eui64 != node.trust_center:
                await self.forget(device)
                if device.negotiated_key:
                    text = f"The Trust Center {device} has been replaced by {node.trust_center}."
                    node.audit.record("network.swapped", text, node.trust_center)

    async def forget(self, device: Device) -> None:
        self._node.gate.close(device.eui64)
        await self._node.directory.remove(device.eui64)
        await self._node.keyring.previous_keys.drop(device.eui64)
        self._node.peer_events.send(device.eui64, PeerEvent.REMOVED)

    async def answers(self) -> bool:
        """Send a keep-alive, and return whether the Trust Center answers it."""
        return await self._client.check_key(self.trust_center.eui64)

    async def is_reachable(self) -> bool:
        """Return whether it answers in the clear, so that at most our link keys differ."""
        try:
            await self._client.endpoints_of(self.trust_center.eui64)
        except DeliveryError:
            return False
        return True

    async def attempt(self) -> bool:
        """Make one round of attempts, and return whether the Trust Center then answers.

        If we have ever had an authorized key, only an answer under one counts.
        """
        node = self._node
        home = await self.refresh()
        self._exchanges_left = EXCHANGES_PER_ROUND
        with node.polling.awake():
            # It may have been away only for a while.
            if home.attached and await self._is_back():
                return True
            await self.restore_key()
            is_child = home.node_type is not NodeType.ROUTER
            if is_child and await self._rejoin(home.pan.channel, True) and await self._is_back():
                return True
            return await self._search(home.pan)

    @property
    def _client(self) -> KeyEstablishmentClient:
        return self._node.one(KeyEstablishmentClient)

    async def _search(self, home: Pan) -> bool:
        """Scan for our network and try each channel that has it. Return whether we are back.

        A router that hears nothing of its network stays on it, and goes on routing.
        """
        node = self._node
        trusted = self.trusted
        beacons = await node.radio.scan_networks(ALL_CHANNELS)
        ours = [b.pan for b in beacons if b.pan.extended_pan_id == home.extended_pan_id]
        # A replacement has another PAN id, and is preferred (5.4.2.2.3.1).
        replaced = {pan.channel for pan in ours if pan.pan_id != home.pan_id}
        channels = sorted(
            {pan.channel for pan in ours}, key=lambda c: (c not in replaced, c != home.channel)
        )
        for channel in channels:
            if await self._try(channel, (True, False)):
                return True
        if not (trusted and trusted.negotiated_key and node.stick and node.stick.exports_link_keys):
            return False
        # Not all firmware tries the hashed key by itself.
        other_keys = [(mmo_hash(trusted.negotiated_key), channel) for channel in replaced]
        if earlier := node.keyring.previous_keys.of(trusted):
            other_keys += [(earlier, channel) for channel in channels]
            other_keys += [(mmo_hash(earlier), channel) for channel in replaced]
        for key, channel in other_keys:
            await self._set_key(key)
            if await self._try(channel, (False,)):
                return True
        return False

    async def _try(self, channel: int, ways: Iterable[bool]) -> bool:
        """Rejoin, secured or not, and go back unless a Trust Center proves itself."""
        radio = self._node.radio
        back = False
        await radio.begin_trial()
        for secured in ways:
            if back := await self._rejoin(channel, secured) and await self._is_back():
                break
        await radio.end_trial(keep=back)
        await self.refresh()
        if not back:
            await self.restore_key()
        return back

    async def _rejoin(self, channel: int, secured: bool) -> bool:
        try:
            await self.adopt(await self._node.radio.rejoin([channel], secured=secured))
        except JoinError:
            return False
        return True

    async def _set_key(self, key: bytes) -> None:
        self._node.gate.close(self.trust_center.eui64)
        await self._node.radio.set_trust_center_key(key)

    async def _is_back(self) -> bool:
        node = self._node
        present = self.trust_center
        if self.trusted is None:
            return await self.is_reachable()
        # A stick that has followed a swap-out holds the hash of its key, which is unauthorized.
        if await node.radio.trust_center_key() != present.negotiated_key:
            node.gate.close(present.eui64)
            return await self.is_reachable() and await self._establish(present)
        if not node.gate.is_open(present.eui64):
            await node.keyring.install(present.eui64)
        if await self.answers():
            return True
        # It may have come back only after that keep-alive, and then needs no new key.
        return await self.is_reachable() and (
            await self.answers() or await self._establish(present)
        )

    async def _establish(self, peer: Device) -> bool:
        while self._exchanges_left:
            self._exchanges_left -= 1
            outcome = await self._client.establish(peer.eui64)
            if not isinstance(outcome, Failed):
                return True
            if outcome.worth_retrying:
                await asyncio.sleep(schedules.after_refusal(outcome.wait_time))
            # The Trust Center may have started an exchange of its own meanwhile.
            if self.trust_center.negotiated_key != peer.negotiated_key and await self.answers():
                return True
            if not outcome.worth_retrying:
                break
        return False
