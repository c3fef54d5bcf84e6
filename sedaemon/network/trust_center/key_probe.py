"""Finds out which devices got a key from the stick's firmware while the daemon was not listening.

Each unauthorized device is sent an encrypted read, if the stick is trusted to drop data under an
install code's key. An encrypted answer then authorizes the device.
"""

import asyncio
import contextlib

from sedaemon.crypto.cbke import Failed
from sedaemon.eui64 import Eui64
from sedaemon.network.key_establishment import NOT_SMART_ENERGY, KeyEstablishmentClient
from sedaemon.network.node import Node
from sedaemon.network.zdo import client as zdo_client
from sedaemon.network.zdo.messages import NwkAddressRequest
from sedaemon.radio.protocol import DeliveryError

ADDRESS_SECONDS = 3

_UNFINISHED = "It has not finished key establishment, which this stick cannot start."
_UNPROVEN = (
    "The stick has not reported its key establishment. If the daemon was down for that, "
    "reset the device and run `sedaemon device add --replace`."
)


async def catch_up(node: Node) -> None:
    """Probe every device that is not authorized. This follows each start of the stick."""
    await zdo_client.announce(node)
    for device in node.directory:
        if not node.gate.is_open(device.eui64) and node.stick and node.stick.infers_keys:
            with contextlib.suppress(DeliveryError):
                await zdo_client.broadcast(node, NwkAddressRequest(device.eui64))
            await asyncio.sleep(ADDRESS_SECONDS)
            if (found := node.directory.get(device.eui64)) and found.node is not None:
                await ask(node, device.eui64)


async def ask(node: Node, eui64: Eui64) -> Failed:
    """Probe a device, which an encrypted answer authorizes. Return why it may still have no key."""
    client = node.one(KeyEstablishmentClient)
    infers_keys = node.stick and node.stick.infers_keys
    try:
        if not await client.endpoints_of(eui64):
            return NOT_SMART_ENERGY
    except DeliveryError as error:
        return Failed(None, str(error))
    if infers_keys and not node.gate.is_open(eui64):
        with node.gate.asking_for_proof(eui64):
            await client.check_key(eui64)
    problem = _UNFINISHED if infers_keys else _UNPROVEN
    if not node.gate.is_open(eui64):
        node.directory.observe(eui64, problem=problem)
    return Failed(None, problem)
