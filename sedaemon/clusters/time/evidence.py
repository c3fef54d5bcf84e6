"""Finds signs in an ESI's frames that its clock differs from ours, for the Time client."""

from sedaemon.clock import ACCURACY_SECONDS
from sedaemon.radio.protocol import Packet
from sedaemon.zcl import catalogue, drlc, price, time
from sedaemon.zcl.codec import ParseError
from sedaemon.zcl.command import Command
from sedaemon.zcl.foundation import ReportAttributes
from sedaemon.zcl.frame import Frame
from sedaemon.zcl.types import NOW

_DATED_COMMANDS: dict[int, type[Command]] = {
    time.CLUSTER.id: ReportAttributes,
    price.CLUSTER.id: price.PublishPrice,
    drlc.CLUSTER.id: drlc.LoadControlEvent,
}


def dated_command(packet: Packet) -> Command | None:
    """Return the packet's command if it is of a kind that tells of its sender's clock."""
    if (kind := _DATED_COMMANDS.get(packet.cluster)) is None:
        return None
    try:
        frame = Frame.from_bytes(packet.payload)
        if catalogue.command_type(packet.cluster, frame) is not kind:
            return None
        return kind.from_bytes(frame.payload)
    except ParseError:
        return None


def disagrees(command: Command | None, now: int) -> bool:
    """Return whether the command suggests that its sender's clock does not say `now`."""
    match command:
        case ReportAttributes():
            time_id = time.CLUSTER.server_attributes["time"].id
            return any(_differs(r.value, now) for r in command.records if r.attribute_id == time_id)
        case price.PublishPrice():
            return _differs(command.current_time, now)
        case drlc.LoadControlEvent():
            # Its id is often the time of its issue (D.2.2.3.1.1.1), and none is sent once over.
            is_issued_later = command.issuer_event_id > now + ACCURACY_SECONDS
            end = command.start_time + 60 * command.duration_in_minutes
            is_over = command.start_time != NOW and end < now - ACCURACY_SECONDS
            return is_issued_later or is_over
    return False


def _differs(theirs: object, ours: int) -> bool:
    return isinstance(theirs, int) and abs(theirs - ours) > ACCURACY_SECONDS
