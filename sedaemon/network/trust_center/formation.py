"""Forms the Trust Center's network at the first start, and resumes it at each later one.

It chooses the channel, the ids and the network key, and stores the network's record. It refuses to
form anew a network on which devices have negotiated keys.
"""

import dataclasses
import secrets

from sedaemon.eui64 import Eui64
from sedaemon.network.node import Node
from sedaemon.network.record import (
    FACTORY_NETWORK,
    NETWORK_RECORD,
    RESET_ADVICE,
    ForeignStickError,
    NetworkRecord,
    is_ours,
)
from sedaemon.radio.protocol import PREFERRED_CHANNELS, Membership, NodeType, Pan

# A neighbouring network counts as this much noise, in dB.
_NEIGHBOUR_PENALTY = 6
_HIGHEST_PAN_ID = 0xFFF7


async def resume_or_form(node: Node, stick: Eui64, record: NetworkRecord | None) -> Membership:
    membership = await node.radio.resume()
    if node.keyring.is_in_firmware and record is None:
        raise ForeignStickError(FACTORY_NETWORK)
    # Until ours is formed, a stick that manages its network holds whichever network it likes.
    is_stand_in = node.keyring.is_in_firmware and not (record and record.confirmed)
    if membership and (is_stand_in or not is_ours(record, membership, NodeType.COORDINATOR)):
        await node.radio.leave()
        membership = None
    formed = membership is None
    if membership is None:
        membership = await _form(node, record or NetworkRecord(stick))
    pan = membership.pan
    await save_record(node, membership)
    node.audit.record(
        "network.formed" if formed else "network.resumed",
        f"{'Formed' if formed else 'Resumed'} the network on channel {pan.channel}, "
        f"PAN 0x{pan.pan_id:04X}.",
    )
    return membership


async def save_record(node: Node, membership: Membership) -> None:
    """Store the network's record. The stack changes the PAN id by itself after a conflict."""
    pan = membership.pan
    current = NetworkRecord(
        membership.trust_center, pan.extended_pan_id, True, pan.pan_id, node.keyring.is_in_firmware
    )
    if current != await node.store.get(NETWORK_RECORD):
        await node.store.put(NETWORK_RECORD, current)


async def _form(node: Node, record: NetworkRecord) -> Membership:
    # Formed anew, its frame counters would start again, and every device would ignore it.
    if record.confirmed and any(device.has_negotiated for device in node.directory):
        raise ForeignStickError(
            "The stick has lost the network that its devices are on. "
            f"Bring them back with `sedaemon restore`. {RESET_ADVICE}"
        )
    channels = node.config.network.channels or PREFERRED_CHANNELS
    if node.stick and (managed_network := node.stick.managed_network):
        return await managed_network.form(
            channels, await _plan(node, record), secrets.token_bytes(16)
        )
    noise = await node.radio.scan_energy(channels)
    neighbours = {beacon.pan for beacon in await node.radio.scan_networks(channels)}
    channel = min(
        channels,
        key=lambda c: (
            noise.get(c, 0) + _NEIGHBOUR_PENALTY * sum(n.channel == c for n in neighbours)
        ),
    )
    taken = {record.pan_id, 0x0000, *(pan.pan_id for pan in neighbours)}
    while (pan_id := secrets.randbelow(_HIGHEST_PAN_ID + 1)) in taken:
        pass
    pan = Pan(channel, pan_id, await _plan(node, record))
    return await node.radio.form(pan, secrets.token_bytes(16))


async def _plan(node: Node, record: NetworkRecord) -> Eui64:
    extended_pan_id = record.extended_pan_id or Eui64(secrets.token_hex(8))
    planned = dataclasses.replace(record, extended_pan_id=extended_pan_id, confirmed=False)
    await node.store.put(NETWORK_RECORD, planned)
    return extended_pan_id
