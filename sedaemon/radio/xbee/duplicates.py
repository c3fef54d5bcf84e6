"""Recognizes the retries of a message, which the module passes on (SE manual, page 18).

A sender retries when our acknowledgement is lost. Frame 0x91 lacks the APS counter that would tell
a retry from a new message. So a retry is taken to be the same ZCL frame, sequence number included,
from the same sender, within the time that retries take.

A sender may also mean to send the same frame again. That is let through:
- if it only reads, since serving it twice does no harm;
- if so many others have come in between that its sequence numbers may have gone round;
- if the sender has announced itself in between, as it does when it has restarted.

The loss of our answer is no such case, because whatever loses it loses the acknowledgement too.
"""

import asyncio
import contextlib
from collections import deque
from typing import NamedTuple

from sedaemon.radio.protocol import ZDO_PROFILE, Packet
from sedaemon.zcl import foundation
from sedaemon.zcl.codec import ParseError
from sedaemon.zcl.frame import Frame

# An XBee gives up after 4.8 s (SE manual, page 58). TI's Z-Stack retries three times, 3 s apart
# (APSC_MAX_FRAME_RETRIES and APSC_ACK_WAIT_DURATION_POLLED).
RETRY_SECONDS = 10
# To an end device an XBee's three tries are 10.6 s apart (the same page, with our SP).
END_DEVICE_RETRY_SECONDS = 23
# For each sender. This is fewer than the 90 sequence numbers that a sedaemon may be left with.
MAX_REMEMBERED = 64

_READS = (
    foundation.ReadAttributes.id,
    foundation.ReadReportingConfiguration.id,
    foundation.DiscoverAttributes.id,
)


class _Delivered(NamedTuple):
    at: float
    packet: Packet


class Duplicates:
    """Remembers recent messages, to recognize their retries."""

    def __init__(self, *, is_end_device: bool) -> None:
        self._seconds = END_DEVICE_RETRY_SECONDS if is_end_device else RETRY_SECONDS
        # By the sender's short address, oldest first.
        self._delivered: dict[int, deque[_Delivered]] = {}

    def is_new(self, packet: Packet) -> bool:
        """Return whether to deliver an acknowledged unicast, and if so remember it."""
        frame = _zcl_frame(packet)
        if frame is None or (not frame.cluster_specific and frame.command_id in _READS):
            return True
        now = asyncio.get_running_loop().time()
        since = now - self._seconds
        self._delivered = {
            node: entries for node, entries in self._delivered.items() if entries[-1].at > since
        }
        entries = self._delivered.setdefault(packet.node, deque(maxlen=MAX_REMEMBERED))
        if any(each.at > since and each.packet == packet for each in entries):
            return False
        entries.append(_Delivered(now, packet))
        return True

    def sender_restarted(self, node: int) -> None:
        self._delivered.pop(node, None)


def _zcl_frame(packet: Packet) -> Frame | None:
    if packet.profile != ZDO_PROFILE:
        with contextlib.suppress(ParseError):
            return Frame.from_bytes(packet.payload)
    return None
