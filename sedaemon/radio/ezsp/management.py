"""The EZSP commands of a Trust Center: joining, network keys, the channel and removals."""

import asyncio
import secrets
import struct
from collections.abc import Mapping

from sedaemon.eui64 import Eui64
from sedaemon.radio.ezsp import configure, keys
from sedaemon.radio.ezsp.configure import Policy
from sedaemon.radio.ezsp.link import Link
from sedaemon.radio.ezsp.sender import Sender
from sedaemon.radio.ezsp.status import describe
from sedaemon.radio.protocol import COORDINATOR, ZDO_PROFILE, Packet, Pan, RadioError

# The stack refuses the switch for 20 s, and the vendor's key update plugin waits this long.
SPREAD_SECONDS = 20.5
# Our own pause, which keeps the keys for many devices from filling the stick's buffers.
UNICAST_GAP_SECONDS = 0.5

# The broadcast addresses and ZDO requests of the Zigbee specification
_ALL_ROUTERS, _ALL_AWAKE = 0xFFFC, 0xFFFD
_MGMT_LEAVE, _MGMT_PERMIT_JOINING, _MGMT_NETWORK_UPDATE = 0x0034, 0x0036, 0x0038
_MOVE = 0xFE


class Management:
    """Manages the network through a stick that is its Trust Center."""

    def __init__(self, link: Link, sender: Sender) -> None:
        self._link = link
        self._sender = sender

    async def permit_joining(self, seconds: int) -> None:
        policy = configure.JOINS_AND_REJOINS if seconds else configure.REJOINS_ONLY
        await self._link.require("setPolicy", Policy.TRUST_CENTER, policy)
        await self._link.require("permitJoining", seconds)
        await self._send_zdo_request(_ALL_ROUTERS, _MGMT_PERMIT_JOINING, bytes([seconds, True]))

    async def allow_partner_keys(self, allowed: bool) -> None:
        decision = configure.ALLOW_PARTNER_KEYS if allowed else configure.DENY_PARTNER_KEYS
        await self._link.require("setPolicy", Policy.PARTNER_KEY_REQUESTS, decision)

    async def change_network_key(self, only_for: Mapping[Eui64, int] | None) -> None:
        # After an interruption the stack takes no other key until it has used that one. It may
        # have gone to somebody who must not have the new one, so it does not count.
        if unfinished := await keys.next_network_key(self._link):
            await self._switch_to(unfinished, only_for)
        await self._switch_to(secrets.token_bytes(16), only_for)

    async def change_channel(self, pan: Pan, channel: int) -> None:
        request = struct.pack("<IBB", 1 << channel, _MOVE, (pan.update_id + 1) % 256)
        # The stick hears its own broadcast, and moves with the rest.
        await self._send_zdo_request(_ALL_AWAKE, _MGMT_NETWORK_UPDATE, request)

    async def remove_device(self, eui64: Eui64, node: int, via: tuple[Eui64, int]) -> None:
        arguments = via[1], keys.address(via[0]), keys.address(eui64)
        status = (await self._link.call_with_retries("removeDevice", *arguments))["status"]
        if status != 0 and via[1] == COORDINATOR:
            # Firmware may not take that command for its own child.
            await self._send_zdo_request(node, _MGMT_LEAVE, eui64.to_wire() + b"\0")
        elif status != 0:
            raise RadioError(f"The stick refused to remove {eui64}: {describe(status)}.")

    async def _switch_to(self, key: bytes, only_for: Mapping[Eui64, int] | None) -> None:
        if only_for is None:
            await self._broadcast("broadcastNextNetworkKey", key)
        for peer, node in (only_for or {}).items():
            # One that cannot be reached must not hold up the rest. It rejoins for the key.
            await self._link.call_with_retries("unicastNwkKeyUpdate", node, keys.address(peer), key)
            await asyncio.sleep(UNICAST_GAP_SECONDS)
        await asyncio.sleep(SPREAD_SECONDS)
        await self._broadcast("broadcastNetworkKeySwitch")

    async def _broadcast(self, command: str, *arguments: bytes) -> None:
        async with self._sender.broadcasts.turn():
            await self._link.require(command, *arguments)

    async def _send_zdo_request(self, node: int, cluster: int, request: bytes) -> None:
        to_many = node >= _ALL_ROUTERS
        await self._sender.send(
            Packet(node, None, ZDO_PROFILE, cluster, 0, 0, b"\0" + request, broadcast=to_many)
        )
