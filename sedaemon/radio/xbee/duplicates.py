"""Recognizes the retries of a message, which the module passes on (SE manual, page 18).

A sender retries when our acknowledgement is lost. Frame 0x91 lacks the APS counter that would tell
a retry from a new message. So a retry is taken to be the same ZCL frame, sequence number included,
from the same sender, within the time that retries take.

A sender may also mean to send the same frame again. That is let through:
- if it only reads, since serving it twice does no harm;
- if our answer to it was not delivered;
- if the sender has announced itself in between, as it does when it has restarted.
"""

import asyncio
import contextlib
from collections import deque
from typing import NamedTuple

from sedaemon.radio.protocol import ZDO_PROFILE, Packet
from sedaemon.zcl import foundation
from sedaemon.zcl.codec import ParseError
from sedaemon.zcl.frame import Frame

# A sender gives up after 4.8 s (SE manual, page 58).
RETRY_SECONDS = 5
# To an end device the three tries are 10.6 s apart (the same page, with our SP).
END_DEVICE_RETRY_SECONDS = 23
MAX_REMEMBERED = 256

_READS = (
    foundation.ReadAttributes.id,
    foundation.ReadReportingConfiguration.id,
    foundation.DiscoverAttributes.id,
)


class _Delivered(NamedTuple):
    at: float
    packet: Packet
    sequence: int


class Duplicates:
    def __init__(self, *, is_end_device: bool) -> None:
        self._seconds = END_DEVICE_RETRY_SECONDS if is_end_device else RETRY_SECONDS
        self._delivered: deque[_Delivered] = deque(maxlen=MAX_REMEMBERED)

    def is_new(self, packet: Packet) -> bool:
        """Return whether to deliver an acknowledged unicast, and if so remember it."""
        frame = _zcl_frame(packet)
        if frame is None or (not frame.cluster_specific and frame.command_id in _READS):
            return True
        now = asyncio.get_running_loop().time()
        while self._delivered and self._delivered[0].at <= now - self._seconds:
            self._delivered.popleft()
        if any(each.packet == packet for each in self._delivered):
            return False
        self._delivered.append(_Delivered(now, packet, frame.sequence))
        return True

    def sender_restarted(self, node: int) -> None:
        self._forget([each for each in self._delivered if each.packet.node == node])

    def not_delivered(self, answer: Packet) -> None:
        """Let the request through again to which this frame of ours may have been the answer."""
        frame = _zcl_frame(answer)
        if frame is None:
            return
        # A Default Response only says that the command was carried out, as it must not be twice.
        if not frame.cluster_specific and frame.command_id == foundation.DefaultResponse.id:
            return
        transaction = answer.node, answer.cluster, frame.sequence
        self._forget(
            [
                each
                for each in self._delivered
                if (each.packet.node, each.packet.cluster, each.sequence) == transaction
            ]
        )

    def _forget(self, entries: list[_Delivered]) -> None:
        for entry in entries:
            self._delivered.remove(entry)


def _zcl_frame(packet: Packet) -> Frame | None:
    if packet.profile != ZDO_PROFILE:
        with contextlib.suppress(ParseError):
            return Frame.from_bytes(packet.payload)
    return None
