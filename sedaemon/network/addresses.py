"""Tracks each device's short address, which changes at a rejoin or a conflict.

A new address is given to the stick and stored. An unknown sender is asked for its IEEE address. If
the stick cannot send to it, a broadcast for each known device looks for the one that fits.
"""

import asyncio
import contextlib

from sedaemon.eui64 import Eui64
from sedaemon.network.device import UNKNOWN_ADDRESS, Peer
from sedaemon.network.node import Node
from sedaemon.network.zdo import client
from sedaemon.network.zdo import messages as zdo
from sedaemon.radio.protocol import COORDINATOR, Packet, RadioError

ASK_AGAIN_SECONDS = 30
MAX_ASKING = 8
# For the answer to a broadcast, before the next device is asked.
SEARCH_SECONDS = 2


class Addresses:
    """Learns short addresses from incoming frames, and identifies senders that are not known."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._asking: set[int] = set()
        self._unsaved: set[Eui64] = set()
        self._is_searching = False

    def learn(self, eui64: Eui64, address: int, sleepy: bool | None = None) -> None:
        """Record a device's short address, and have the stick and the store told of it."""
        node = self._node
        device = self._node.directory.get(eui64)
        if device is None or address >= zdo.FIRST_BROADCAST_ADDRESS:
            return
        # Anybody can announce anything, but the Trust Center is always 0 (SE 1.2a 5.2.3).
        if (address == COORDINATOR) != (eui64 == node.trust_center):
            return
        sleepy = device.sleepy if sleepy is None else sleepy
        if (device.node, device.sleepy) == (address, sleepy):
            return
        if (holder := node.directory.at(address)) and holder.eui64 != eui64:
            node.directory.observe(holder.eui64, node=None)
        if device.node not in (None, address):
            node.audit.warn("device.address", f"{device} has a new short address.", eui64)
        node.directory.observe(eui64, node=address, sleepy=sleepy)
        if not self._unsaved:
            node.tasks.spawn(self._save())
        self._unsaved.add(eui64)

    def heard_stranger(self, packet: Packet) -> None:
        """Find out who sent a packet, if neither we nor the stick know."""
        stick = self._node.stick
        if stick is None or stick.sends_to_short_addresses:
            if not packet.broadcast:
                self.request_ieee_address(packet.node)
        elif (packet.needs_answer or not packet.broadcast) and not self._is_searching:
            self._is_searching = True
            self._node.tasks.spawn(self._search_for(packet.node))

    def request_ieee_address(self, address: int) -> None:
        """Ask a short address for its IEEE address. The answer comes to `learn`."""
        if address not in self._asking and len(self._asking) < MAX_ASKING:
            self._asking.add(address)
            self._node.tasks.spawn(self._request_ieee_address(address))

    async def _request_ieee_address(self, address: int) -> None:
        try:
            with contextlib.suppress(RadioError):
                stranger = Peer(UNKNOWN_ADDRESS, 0, node=address)
                await client.ask(self._node, stranger, zdo.IeeeAddressRequest(address))
            await asyncio.sleep(ASK_AGAIN_SECONDS)
        finally:
            self._asking.discard(address)

    async def _search_for(self, address: int) -> None:
        """Ask each device for its address until one fits, if the stick cannot ask the sender."""
        directory = self._node.directory
        try:
            # It is most likely one whose address we lack.
            for device in sorted(directory, key=lambda each: each.node is not None):
                with contextlib.suppress(RadioError):
                    await client.broadcast(self._node, zdo.NwkAddressRequest(device.eui64))
                await asyncio.sleep(SEARCH_SECONDS)
                if directory.at(address):
                    return
            await asyncio.sleep(ASK_AGAIN_SECONDS)
        finally:
            self._is_searching = False

    async def _save(self) -> None:
        """Give the addresses that have changed to the stick, and store them."""
        node = self._node
        unsaved = self._unsaved
        self._unsaved = set()
        for device in filter(None, map(node.directory.get, unsaved)):
            if device.node is not None:
                with contextlib.suppress(RadioError):
                    await node.radio.remember(device.eui64, device.node, sleepy=device.sleepy)
        await node.directory.flush()
