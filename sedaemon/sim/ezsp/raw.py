"""The EZSP commands that send raw MAC frames, and the MAC filters for inter-PAN frames."""

from typing import TYPE_CHECKING

from sedaemon.sim.air import MAX_FRAME, Outcome
from sedaemon.sim.ezsp.codec import OLD, Commands
from sedaemon.sim.octets import crc_lsb_first
from sedaemon.sim.stack.frames import ANY_PAN, EVERYONE, MacFrame
from sedaemon.sim.stack.interface import Status, require

if TYPE_CHECKING:
    from sedaemon.sim.ezsp.ncp import Ncp

command = Commands()


@command(0x96, "lv", "status", OLD)
@command(0x51, "lv u8 u8")
def send_raw_message(ncp: "Ncp", frame: bytes, *_priority_and_clear_channel: int) -> None:
    node = ncp.node
    octets = frame + crc_lsb_first(frame)
    require(len(octets) <= MAX_FRAME, Status.TOO_LONG)

    def report(outcome: Outcome) -> None:
        status = Status.NO_ACK if outcome is Outcome.UNANSWERED else Status.OK
        ncp.callback(0x98, "status" if ncp.version in OLD else "lv status", frame, status=status)

    node.air.transmit(node, node.network.channel, octets, report)


def filter_for(frame: MacFrame, own_pan: int) -> int:
    """The one filter value that matches a frame: a choice for each of its four address fields."""
    destination_pan = 0x02 if frame.pan == ANY_PAN else 0x01
    source_pan = frame.pan if frame.source_pan is None else frame.source_pan
    if isinstance(frame.destination, bytes):
        destination = 0x20
    else:
        destination = 0x00 if frame.destination == EVERYONE else 0x10
    if frame.source is None:
        return destination_pan | destination | 0x100
    source = 0x80 if isinstance(frame.source, int) else 0x00
    return destination_pan | (0x08 if source_pan == own_pan else 0x04) | destination | source
