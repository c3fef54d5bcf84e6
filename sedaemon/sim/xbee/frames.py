"""Parses the API frames that a host sends to a virtual XBee, and builds those that go back.

A frame here starts at its type octet; `framing` adds the envelope. Fields are big-endian, but
`long`, an IEEE address, is held in the order that it has on the air.
"""

import struct
from dataclasses import dataclass, field
from enum import IntEnum

from sedaemon.sim.octets import MalformedError, Reader
from sedaemon.sim.stack.frames import ApsFrame, ApsKind

UNKNOWN_ADDRESS = 0xFFFE
BROADCAST_LONG = b"\xff\xff" + bytes(6)

# Transmit options.
NO_RETRIES, ENCRYPTED, EXTENDED_TIMEOUT = 0x01, 0x20, 0x40
# Receive options, with ENCRYPTED.
ACKNOWLEDGED, BROADCAST, FROM_END_DEVICE = 0x01, 0x02, 0x40
# What a transmission needed, with EXTENDED_TIMEOUT.
ADDRESS_DISCOVERY, ROUTE_DISCOVERY = 0x01, 0x02

_AT, _AT_QUEUED, _TRANSMIT, _SOURCE_ROUTE, _REGISTER = 0x08, 0x09, 0x11, 0x21, 0x24
_ENDPOINTS = struct.Struct(">BBHH")


class AtStatus(IntEnum):
    """The status of an AT command."""

    OK = 0
    ERROR = 1
    UNKNOWN_COMMAND = 2
    BAD_PARAMETER = 3


class ModemStatus(IntEnum):
    """A change in the module's state that it reports to the host."""

    HARDWARE_RESET = 0x00
    WATCHDOG_RESET = 0x01
    JOINED = 0x02
    LEFT = 0x03
    COORDINATOR_STARTED = 0x06
    NETWORK_KEY_UPDATED = 0x07
    KEY_ESTABLISHED = 0x10
    CHANGED_WHILE_JOINING = 0x11
    PARTNER_TABLE_FULL = 0x16
    PARTNER_KEY_UPDATED = 0x1C
    STACK_ERROR = 0x80


class Delivery(IntEnum):
    """The delivery status of a transmission."""

    SUCCESS = 0x00
    NO_MAC_ACK = 0x01
    NO_NETWORK_ACK = 0x21
    NOT_JOINED = 0x22
    SELF_ADDRESSED = 0x23
    ADDRESS_NOT_FOUND = 0x24
    BROADCAST_NOT_RELAYED = 0x26
    ENCRYPTED_BROADCAST = 0x2D
    NO_RESOURCES = 0x32
    TOO_LARGE = 0x74
    NOT_COLLECTED = 0x75
    KEY_NOT_AUTHORIZED = 0xBB


@dataclass(frozen=True)
class AtCommand:
    """The host's AT command, to be applied at once or queued."""

    id: int
    name: bytes
    value: bytes = field(repr=False)
    queued: bool


@dataclass(frozen=True)
class Transmit:
    """The host's request to send a message."""

    id: int
    long: bytes
    address: int
    frame: ApsFrame
    radius: int = 0
    options: int = 0


@dataclass(frozen=True)
class SourceRoute:
    """The host's request to use these relays for a device."""

    id: int
    long: bytes
    address: int
    relays: tuple[int, ...]


@dataclass(frozen=True)
class Register:
    """The host's request to register a device's link key, or to remove it."""

    id: int
    long: bytes
    options: int
    key: bytes = field(repr=False)


Request = AtCommand | Transmit | SourceRoute | Register


def parse(data: bytes) -> Request:
    """Raises MalformedError, also for the types that Smart Energy firmware lacks."""
    reader = Reader(data)
    kind, frame_id = reader.take(2)
    if kind in (_AT, _AT_QUEUED):
        return AtCommand(frame_id, reader.take(2), reader.rest(), queued=kind == _AT_QUEUED)
    long = reader.take(8)[::-1]
    address = int.from_bytes(reader.take(2))
    if kind == _TRANSMIT:
        frame = ApsFrame(ApsKind.DATA, b"")
        frame.source_endpoint, frame.destination_endpoint, frame.cluster, frame.profile = (
            _ENDPOINTS.unpack(reader.take(_ENDPOINTS.size))
        )
        radius, options = reader.take(2)
        frame.payload = reader.rest()
        return Transmit(frame_id, long, address, frame, radius, options)
    if kind == _SOURCE_ROUTE:
        _, count = reader.take(2)
        relays = struct.unpack(f">{count}H", reader.take(2 * count))
        return SourceRoute(frame_id, long, address, relays)
    if kind == _REGISTER:
        return Register(frame_id, long, reader.uint(), reader.rest())
    raise MalformedError("The firmware has no such frame.")


def at_response(frame_id: int, name: bytes, status: AtStatus, value: bytes) -> bytes:
    return bytes([0x88, frame_id]) + name + bytes([status]) + value


def modem_status(status: ModemStatus) -> bytes:
    return bytes([0x8A, status])


def transmit_status(
    frame_id: int, address: int, retries: int, delivery: int, discovery: int
) -> bytes:
    return struct.pack(">BBHBBB", 0x8B, frame_id, address, retries, delivery, discovery)


def received(long: bytes, address: int, frame: ApsFrame, options: int) -> bytes:
    endpoints = _ENDPOINTS.pack(
        frame.source_endpoint, frame.destination_endpoint, frame.cluster, frame.profile
    )
    return b"\x91" + _device(long, address) + endpoints + bytes([options]) + frame.payload


def route_record(long: bytes, address: int, relays: tuple[int, ...]) -> bytes:
    route = struct.pack(f">BB{len(relays)}H", ACKNOWLEDGED, len(relays), *relays)
    return b"\xa1" + _device(long, address) + route


def authenticated(long: bytes, address: int) -> bytes:
    return b"\xa2" + _device(long, address) + b"\0"


def many_to_one(long: bytes, address: int) -> bytes:
    return b"\xa3" + _device(long, address) + b"\0"


def register_status(frame_id: int, status: int) -> bytes:
    return bytes([0xA4, frame_id, status])


def join_notice(
    long: bytes, address: int, parent: int, arrival: int, *, parent_first: bool
) -> bytes:
    if parent_first:
        return struct.pack(">BHH8sB", 0xA5, parent, address, long[::-1], arrival)
    return b"\xa5" + _device(long, address) + struct.pack(">HB", parent, arrival)


def _device(long: bytes, address: int) -> bytes:
    return long[::-1] + address.to_bytes(2)
