"""One attempt to find a network and join it (SE 1.2a 5.5.5.1).

Each network is stored as ours before the stick tries it, so that a crash cannot leave it foreign.
"""

from sedaemon.eui64 import Eui64
from sedaemon.network.node import Node
from sedaemon.network.record import NETWORK_RECORD, NetworkRecord
from sedaemon.radio.protocol import ALL_CHANNELS, PREFERRED_CHANNELS, JoinError, Membership, Pan


async def join_any(node: Node, stick: Eui64, key: bytes) -> Membership:
    """Join the first open network that lets us in, or raise JoinError with the reason."""
    chosen = node.config.network.channels
    others = [channel for channel in ALL_CHANNELS if channel not in PREFERRED_CHANNELS]
    refusals: dict[int, JoinError] = {}
    channel_sets = [chosen] if chosen else [PREFERRED_CHANNELS, others]
    for channels in channel_sets:
        for pan in await _open_networks(node, tuple(channels)):
            await node.store.put(NETWORK_RECORD, NetworkRecord(stick, pan.extended_pan_id))
            try:
                return await node.radio.join(pan, key)
            except JoinError as error:
                refusals[pan.channel] = error
    if not refusals:
        raise JoinError("No network is open for joining.")
    # Ours may be any of them: a neighbour's can be open too.
    reasons = [f"The network on channel {n} did not let us in: {e}." for n, e in refusals.items()]
    advice = "Check the address and install code that its Trust Center was given."
    raise JoinError(" ".join([*reasons, advice]))


async def _open_networks(node: Node, channels: tuple[int, ...]) -> list[Pan]:
    """Return the networks that permit joining, the strongest first."""
    wanted = node.config.network.extended_pan_id
    beacons = sorted(await node.radio.scan_networks(channels), key=lambda b: -b.link_quality)
    return list(
        dict.fromkeys(
            beacon.pan
            for beacon in beacons
            if beacon.permits_joining and wanted in (None, beacon.pan.extended_pan_id)
        )
    )
