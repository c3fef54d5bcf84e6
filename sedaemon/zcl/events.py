"""The Events cluster (SE 1.2a D.11)."""

from collections.abc import Iterable
from typing import Annotated, Any, Final

from sedaemon.zcl.cluster import ClusterDefinition, commands_in
from sedaemon.zcl.codec import Nibbles, Repeated
from sedaemon.zcl.command import TO_CLIENT, TO_SERVER, Command, Nested, Struct, answers
from sedaemon.zcl.event_ids import EventId
from sedaemon.zcl.types import (
    Bitmap8,
    Enum8,
    OctetString,
    RemainingOctets,
    UtcTime,
    Variant,
    uint8,
    uint16,
)

ANY_EVENT: Final = 0x0000
MAX_EVENTS_IN_A_COMMAND: Final = 15
_CROSSES_FRAME_BOUNDARY = 0x01
_LOG_HEADER_OCTETS = 5


class LogId(Enum8):
    """The low half of an octet."""

    ALL = 0x00
    TAMPER = 0x01
    FAULT = 0x02
    GENERAL = 0x03
    SECURITY = 0x04
    NETWORK = 0x05

    @property
    def without_reserved_bits(self) -> "LogId":
        return LogId(self & 0x0F)


class EventDetail(Enum8):
    """The high half of a request's first octet: whether events come with their data."""

    MINIMAL = 0x00
    FULL = 0x01


class EventActionControl(Bitmap8):
    """The networks to which an event is reported."""

    REPORT_TO_HAN = 1 << 0
    REPORT_TO_WAN = 1 << 1


class ClearedEventLogs(Bitmap8):
    """The logs that have been cleared."""

    ALL = 1 << 0
    TAMPER = 1 << 1
    FAULT = 1 << 2
    GENERAL = 1 << 3
    SECURITY = 1 << 4
    NETWORK = 1 << 5


class GetEventLog(Command, id=0x00, direction=TO_SERVER, clause="D.11.2.3.1"):
    """The start is inclusive and the end exclusive. A count of 0 is "all"."""

    event_control_and_log_id: Annotated[int, Nibbles(high=EventDetail, low=LogId)]
    event_id: EventId
    start_time: UtcTime
    end_time: UtcTime
    number_of_events: uint8
    event_offset: uint16

    @property
    def log_id(self) -> LogId:
        return LogId(self.event_control_and_log_id & 0x0F)

    @property
    def detail(self) -> EventDetail:
        return EventDetail(self.event_control_and_log_id >> 4 & 1)


class ClearEventLogRequest(Command, id=0x01, direction=TO_SERVER, clause="D.11.2.3.2"):
    """The client asks the server to clear one event log or all (SE 1.2a D.11.2.3.2)."""

    log_id: LogId


class PublishEvent(Command, id=0x00, direction=TO_CLIENT, clause="D.11.2.4.1"):
    """The server reports an event that has just happened (SE 1.2a D.11.2.4.1)."""

    log_id: LogId
    event_id: EventId
    event_time: UtcTime
    event_control: EventActionControl
    event_data: OctetString


class LoggedEvent(Struct):
    """One entry of an event log."""

    log_id: LogId
    event_id: EventId
    event_time: UtcTime
    event_data: OctetString


def _log_payload(command: Any) -> object:
    count, control = divmod(command.number_of_events_and_log_payload_control, 0x10)
    if control & _CROSSES_FRAME_BOUNDARY:
        return RemainingOctets
    return Repeated(Nested(LoggedEvent), count=count)


@answers(GetEventLog)
class PublishEventLog(Command, id=0x01, direction=TO_CLIENT, clause="D.11.2.4.2"):
    """The server returns logged events, the most recent first (SE 1.2a D.11.2.4.2)."""

    total_number_of_matching_events: uint16
    command_index: uint8
    total_number_of_commands: uint8
    number_of_events_and_log_payload_control: Annotated[int, Nibbles(high="events", low="control")]
    # Octets if an event runs on from one command to the next: see `events_in`.
    events: Annotated[tuple[LoggedEvent, ...] | bytes, Variant(_log_payload)]


class EventLog(Struct):
    """The events that the parts of a published log hold together."""

    events: tuple[LoggedEvent, ...]


def events_in(parts: Iterable[PublishEventLog]) -> tuple[LoggedEvent, ...]:
    """The events of all the commands of one answer, split or not. Raises ParseError."""
    ordered = sorted(parts, key=lambda part: part.command_index)
    return EventLog.from_bytes(b"".join(p.to_bytes()[_LOG_HEADER_OCTETS:] for p in ordered)).events


@answers(ClearEventLogRequest)
class ClearEventLogResponse(Command, id=0x02, direction=TO_CLIENT, clause="D.11.2.4.3"):
    """The server says which logs it has cleared (SE 1.2a D.11.2.4.3)."""

    cleared_event_logs: ClearedEventLogs


CLUSTER = ClusterDefinition(0x0709, "Events", commands_in(__name__))
