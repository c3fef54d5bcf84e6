"""IEEE 802.15.4, NWK and APS frames. A long address is its eight octets in wire order."""

import struct
from dataclasses import dataclass
from enum import IntEnum
from typing import Self

from sedaemon.sim.octets import MalformedError, Reader, crc_lsb_first, u16

COORDINATOR = 0x0000
EVERYONE, ALL_AWAKE, ALL_ROUTERS = 0xFFFF, 0xFFFD, 0xFFFC
FIRST_BROADCAST = 0xFFF8
ANY_PAN = 0xFFFF
NOBODY, ANYBODY = bytes(8), b"\xff" * 8

# The capability octet.
IS_ROUTER, RECEIVER_ON = 0x02, 0x08

_PROTOCOL_VERSION = 2


class MacKind(IntEnum):
    """The type of a MAC frame."""

    BEACON = 0
    DATA = 1
    ACK = 2
    COMMAND = 3


class MacCommand(IntEnum):
    """The id of a MAC command."""

    ASSOCIATION_REQUEST = 0x01
    ASSOCIATION_RESPONSE = 0x02
    DATA_REQUEST = 0x04
    BEACON_REQUEST = 0x07


class NwkCommand(IntEnum):
    """The id of an NWK command."""

    ROUTE_REQUEST = 0x01
    NETWORK_STATUS = 0x03
    LEAVE = 0x04
    REJOIN_REQUEST = 0x06
    REJOIN_RESPONSE = 0x07
    LINK_STATUS = 0x08


LEAVE_AND_REJOIN, LEAVE_REQUEST = 0x20, 0x40
INDIRECT_EXPIRY, BAD_KEY_SEQUENCE = 0x06, 0x12


class ApsKind(IntEnum):
    """The type of an APS frame."""

    DATA = 0
    COMMAND = 1
    ACK = 2


class ApsCommand(IntEnum):
    """The id of an APS command."""

    TRANSPORT_KEY = 0x05
    UPDATE_DEVICE = 0x06
    REMOVE_DEVICE = 0x07
    REQUEST_KEY = 0x08
    SWITCH_KEY = 0x09
    TUNNEL = 0x0E
    VERIFY_KEY = 0x0F
    CONFIRM_KEY = 0x10


class KeyType(IntEnum):
    """The type of key that an APS command carries or asks for."""

    NETWORK = 1
    PARTNER_REQUEST = 2
    PARTNER = 3
    TRUST_CENTER = 4


@dataclass(slots=True)
class MacFrame:
    """An IEEE 802.15.4 frame."""

    kind: int
    sequence: int
    payload: bytes = b""
    pan: int = ANY_PAN
    destination: int | bytes | None = None
    source: int | bytes | None = None
    # Only where it differs from `pan`.
    source_pan: int | None = None
    pending: bool = False

    @property
    def wants_ack(self) -> bool:
        return self.destination not in (None, EVERYONE)

    @property
    def is_inter_pan(self) -> bool:
        """Whether this is an inter-PAN frame, whose NWK header is a stub (SE 1.2a Annex B)."""
        return self.kind == MacKind.DATA and bool(self.payload) and self.payload[0] & 3 == 3

    def encode(self) -> bytes:
        addresses = b""
        if self.destination is not None:
            addresses += u16(self.pan) + _address(self.destination)
        if self.source_pan is not None:
            addresses += u16(self.source_pan)
        one_pan = self.source is not None and self.source_pan is None
        control = self.kind | self.pending << 4 | self.wants_ack << 5 | one_pan << 6
        control |= _mode(self.destination) << 10 | _mode(self.source) << 14
        frame = struct.pack("<HB", control, self.sequence) + addresses
        frame += _address(self.source) + self.payload
        return frame + crc_lsb_first(frame)

    @classmethod
    def decode(cls, octets: bytes) -> Self:
        if octets[-2:] != crc_lsb_first(octets[:-2]):
            raise MalformedError("The frame check sequence is wrong.")
        reader = Reader(octets[:-2])
        control = reader.uint(2)
        frame = cls(control & 7, reader.uint(), pending=bool(control & 0x10))
        if mode := control >> 10 & 3:
            frame.pan = reader.uint(2)
            frame.destination = reader.take(8) if mode == 3 else reader.uint(2)
        if mode := control >> 14:
            frame.source_pan = None if control & 0x40 else reader.uint(2)
            frame.source = reader.take(8) if mode == 3 else reader.uint(2)
        frame.payload = reader.rest()
        return frame


@dataclass(frozen=True)
class Beacon:
    """The contents of a Zigbee beacon, and where it was heard."""

    channel: int
    pan: int
    sender: int
    extended_pan: bytes
    permits_joining: bool
    stack_profile: int
    update_id: int
    depth: int
    room_for_children: bool
    quality: int = 0

    def encode(self) -> bytes:
        superframe = 0x0FFF | (self.sender == COORDINATOR) << 14 | self.permits_joining << 15
        capacity = 0x04 | self.depth << 3 | self.room_for_children << 7
        profile = self.stack_profile | _PROTOCOL_VERSION << 4
        header = struct.pack("<H3xBB", superframe, profile, capacity)
        return header + self.extended_pan + b"\xff\xff\xff" + bytes([self.update_id])

    @classmethod
    def decode(cls, frame: MacFrame, channel: int, quality: int) -> Self:
        if frame.source_pan is None or not isinstance(frame.source, int):
            raise MalformedError("Not a Zigbee beacon.")
        reader = Reader(frame.payload)
        superframe, profile, capacity = struct.unpack("<H3xBB", reader.take(7))
        return cls(
            channel,
            frame.source_pan,
            frame.source,
            extended_pan=reader.take(8),
            permits_joining=bool(superframe >> 15),
            stack_profile=profile & 0x0F,
            update_id=reader.take(4)[-1],
            depth=capacity >> 3 & 0x0F,
            room_for_children=bool(capacity >> 7),
            quality=quality,
        )


@dataclass(slots=True)
class NwkFrame:
    """A frame of the network layer."""

    destination: int
    payload: bytes
    is_command: bool = False
    secured: bool = True
    discover_route: bool = False
    from_end_device: bool = False
    source: int = 0
    radius: int = 0
    sequence: int = 0
    destination_long: bytes | None = None
    source_long: bytes | None = None
    relays: tuple[int, ...] = ()

    def header(self) -> bytes:
        control = self.is_command | _PROTOCOL_VERSION << 2 | self.discover_route << 6
        control |= self.secured << 9 | bool(self.relays) << 10 | self.from_end_device << 13
        control |= bool(self.destination_long) << 11 | bool(self.source_long) << 12
        header = struct.pack(
            "<HHHBB", control, self.destination, self.source, self.radius, self.sequence
        )
        header += (self.destination_long or b"") + (self.source_long or b"")
        return header + (bytes([len(self.relays), 0]) + u16(*self.relays) if self.relays else b"")

    @classmethod
    def decode(cls, octets: bytes) -> Self:
        reader = Reader(octets)
        control, destination, source, radius, sequence = struct.unpack("<HHHBB", reader.take(8))
        if control & 0x3E != _PROTOCOL_VERSION << 2:
            raise MalformedError("Not a Zigbee PRO frame.")
        flags = (bool(control >> bit & 1) for bit in (0, 9, 6, 13))
        frame = cls(destination, b"")
        frame.is_command, frame.secured, frame.discover_route, frame.from_end_device = flags
        frame.source = source
        frame.radius = radius
        frame.sequence = sequence
        frame.destination_long = reader.take(8) if control & 0x0800 else None
        frame.source_long = reader.take(8) if control & 0x1000 else None
        if control & 0x0400:
            frame.relays = reader.words(reader.take(2)[0])
        frame.payload = reader.rest()
        return frame


@dataclass(slots=True)
class ApsFrame:
    """A frame of the APS layer."""

    kind: int
    payload: bytes
    counter: int = 0
    secured: bool = False
    wants_ack: bool = False
    broadcast: bool = False
    group: int | None = None
    destination_endpoint: int = 0
    cluster: int = 0
    profile: int = 0
    source_endpoint: int = 0
    # Of a fragment. Only block 0 says how many there are.
    block: int | None = None
    block_count: int = 0
    # Of an acknowledgement: it answers a command, and is only the frame control and the counter.
    answers_command: bool = False

    @property
    def has_endpoints(self) -> bool:
        """Whether this is data or its acknowledgement, which also name a cluster and a profile."""
        return self.kind != ApsKind.COMMAND and not self.answers_command

    def header(self) -> bytes:
        delivery = 3 if self.group is not None else 2 * self.broadcast
        control = self.kind | delivery << 2 | self.secured << 5 | self.wants_ack << 6
        header = bytes([control | self.answers_command << 4 | (self.block is not None) << 7])
        if self.has_endpoints:
            header += bytes([self.destination_endpoint]) if self.group is None else u16(self.group)
            header += struct.pack("<HHB", self.cluster, self.profile, self.source_endpoint)
        header += bytes([self.counter])
        if self.block is None:
            return header
        if self.kind == ApsKind.ACK:
            return header + bytes([2 if self.block else 1, self.block, 0xFF])
        return header + bytes([2, self.block] if self.block else [1, self.block_count])

    @classmethod
    def decode(cls, octets: bytes) -> Self:
        reader = Reader(octets)
        control = reader.uint()
        frame = cls(control & 3, b"", secured=bool(control & 0x20), wants_ack=bool(control & 0x40))
        frame.answers_command = bool(control & 0x10)
        if frame.kind > ApsKind.ACK or (frame.answers_command and frame.kind != ApsKind.ACK):
            raise MalformedError("Neither data, a command nor an acknowledgement.")
        delivery = control >> 2 & 3
        frame.broadcast = delivery == 2
        if frame.has_endpoints:
            if delivery == 3:
                frame.group = reader.uint(2)
            else:
                frame.destination_endpoint = reader.uint()
            frame.cluster, frame.profile = reader.words(2)
            frame.source_endpoint = reader.uint()
        frame.counter = reader.uint()
        if control & 0x80 and (part := reader.uint() & 3):
            number = reader.uint()
            frame.block, frame.block_count = (0, number) if part == 1 else (number, 0)
            reader.take(frame.kind == ApsKind.ACK)
        frame.payload = reader.rest()
        return frame


def _mode(address: int | bytes | None) -> int:
    return 0 if address is None else 2 if isinstance(address, int) else 3


def _address(address: int | bytes | None) -> bytes:
    return u16(address) if isinstance(address, int) else address or b""
