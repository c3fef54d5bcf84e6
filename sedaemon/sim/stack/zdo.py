"""The virtual stack's Zigbee Device Object sends, answers and carries out ZDO requests.

A request can store a binding, permit joining, change the channel or make the node leave. Those that
the firmware has asked to answer itself are passed up to it.
"""

import contextlib
import functools
import struct
from collections.abc import Callable
from enum import IntEnum
from typing import TYPE_CHECKING

from sedaemon.sim.air import CHANNELS
from sedaemon.sim.octets import MalformedError, Reader, u16, u32
from sedaemon.sim.stack.flash import Role
from sedaemon.sim.stack.frames import (
    ALL_AWAKE,
    FIRST_BROADCAST,
    NOBODY,
    RECEIVER_ON,
    ApsFrame,
    ApsKind,
)
from sedaemon.sim.stack.interface import Endpoint, Message, RefusedError, Status, ZdoShare
from sedaemon.sim.stack.nwk import BROADCAST_SECONDS

if TYPE_CHECKING:
    from sedaemon.sim.stack.node import Node

MAX_APS_PAYLOAD = 82


class Request(IntEnum):
    """The cluster id of a ZDO request."""

    NWK_ADDRESS = 0x0000
    IEEE_ADDRESS = 0x0001
    NODE_DESCRIPTOR = 0x0002
    POWER_DESCRIPTOR = 0x0003
    SIMPLE_DESCRIPTOR = 0x0004
    ACTIVE_ENDPOINTS = 0x0005
    MATCH_DESCRIPTOR = 0x0006
    ANNOUNCE = 0x0013
    PARENT_ANNOUNCE = 0x001F
    END_DEVICE_BIND = 0x0020
    BIND = 0x0021
    UNBIND = 0x0022
    NEIGHBOUR_TABLE = 0x0031
    BINDING_TABLE = 0x0033
    LEAVE = 0x0034
    PERMIT_JOINING = 0x0036
    NETWORK_UPDATE = 0x0038


_RESPONSE = 0x8000
_SUCCESS, _INVALID_REQUEST, _NOT_FOUND, _INVALID_ENDPOINT = b"\x00", b"\x80", b"\x81", b"\x82"
_NOT_ACTIVE, _NOT_SUPPORTED, _NO_ENTRY = b"\x83", b"\x84", b"\x88"
_TABLE_FULL, _NOT_AUTHORIZED = b"\x8c", b"\x8d"
_CHANGE_CHANNEL, _CHANGE_MANAGER, _LONGEST_SCAN = 0xFE, 0xFF, 5
_ANY_PROFILE = 0xFFFF
# Revision 22, and on the coordinator: primary Trust Center and network manager.
_SERVER_MASK, _COORDINATOR_SERVERS = 22 << 9, 0x41
_BAND_2400_MHZ, _MAINS_POWERED = 0x40, 0xC110
_ENTRIES_PER_RESPONSE = 3
_SHARES: dict[int, ZdoShare] = {
    **dict.fromkeys(
        range(Request.SIMPLE_DESCRIPTOR, Request.MATCH_DESCRIPTOR + 1), ZdoShare.ENDPOINTS
    ),
    **dict.fromkeys((Request.BIND, Request.UNBIND, Request.BINDING_TABLE), ZdoShare.BINDINGS),
}


class Zdo:
    """Sends and answers the ZDO requests of one node."""

    def __init__(self, node: "Node") -> None:
        self._node = node
        self._sequence = 0x7F
        # Called when a broadcast of the stack's own is out.
        self.on_broadcast_sent: Callable[[Message, Status], None] = lambda _message, _status: None
        # Each returns its response, which starts with the status, or None for silence.
        self._handlers: dict[int, Callable[[Reader], bytes | None]] = {
            Request.NWK_ADDRESS: lambda r: self._addresses(r.take(8), r),
            Request.IEEE_ADDRESS: lambda r: self._addresses(r.uint(2), r),
            Request.NODE_DESCRIPTOR: lambda r: self._about_us(r, self._node_descriptor(), b""),
            Request.POWER_DESCRIPTOR: lambda r: self._about_us(r, u16(_MAINS_POWERED), b""),
            Request.SIMPLE_DESCRIPTOR: self._simple_descriptor,
            Request.ACTIVE_ENDPOINTS: lambda r: self._about_us(r, _counted(*self._active()), b"\0"),
            Request.MATCH_DESCRIPTOR: self._match,
            Request.PARENT_ANNOUNCE: lambda _: None,
            Request.BIND: lambda r: self._bind(r, add=True),
            Request.UNBIND: lambda r: self._bind(r, add=False),
            Request.NEIGHBOUR_TABLE: lambda r: _page(self._neighbours(), r.uint()),
            Request.BINDING_TABLE: lambda r: _page(self._bindings(), r.uint()),
            Request.LEAVE: self._leave,
            Request.PERMIT_JOINING: self._permit_joining,
            Request.NETWORK_UPDATE: self._network_update,
        }

    def request(self, address: int, cluster: int, payload: bytes) -> None:
        # The stack numbers its own requests from 128, and leaves the rest to the application.
        self._sequence = (self._sequence + 1) & 0xFF | 0x80
        frame = ApsFrame(ApsKind.DATA, bytes([self._sequence]) + payload, cluster=cluster)
        # Real stacks leave the long address out of the NWK header of an announcement.
        source_long = None if cluster == Request.ANNOUNCE else self._node.long
        message = Message(address, frame, source_long=source_long)
        done = functools.partial(self.on_broadcast_sent, message)
        self._node.aps.send(message, done if address >= FIRST_BROADCAST else None)

    def announce(self) -> None:
        node = self._node
        with contextlib.suppress(RefusedError):
            payload = u16(node.network.address) + node.long + bytes([node.capability])
            self.request(ALL_AWAKE, Request.ANNOUNCE, payload)

    def answers(self, cluster: int) -> bool:
        """Whether the stack sees to this request, if only to say that it is not supported."""
        node = self._node
        if cluster & _RESPONSE or cluster == Request.ANNOUNCE:
            return False
        if cluster in node.settings.zdo_kept:
            return True
        if cluster == Request.END_DEVICE_BIND and not node.quirks.passes_end_device_bind:
            return True
        share = _SHARES.get(cluster) if cluster in self._handlers else ZdoShare.UNSUPPORTED
        return share is None or share not in node.settings.zdo_share

    def receive(self, message: Message, hop: int) -> bool:
        """Returns whether the application gets the message."""
        node = self._node
        cluster = message.frame.cluster
        own = message.frame.broadcast and message.peer == node.network.address
        with contextlib.suppress(MalformedError, RefusedError):
            if self.answers(cluster):
                self._answer(message)
            elif cluster & _RESPONSE or cluster == Request.ANNOUNCE:
                self._learn(message, hop)
                return not own
        if self.answers(cluster):
            return cluster in self._handlers and ZdoShare.COPIES in node.settings.zdo_share
        message.needs_answer = not cluster & _RESPONSE and cluster != Request.ANNOUNCE
        return True

    def _answer(self, message: Message) -> None:
        frame = message.frame
        reader = Reader(message.frame.payload)
        sequence = reader.take(1)
        response = self._handlers.get(frame.cluster, lambda _: _NOT_SUPPORTED)(reader)
        if response is None:
            return
        if frame.broadcast:
            no_match = frame.cluster == Request.MATCH_DESCRIPTOR and not response[3]
            if frame.cluster > Request.MATCH_DESCRIPTOR or response[0] or no_match:
                return
        reply = ApsFrame(ApsKind.DATA, sequence + response, cluster=frame.cluster | _RESPONSE)
        reply.secured = frame.secured
        reply.wants_ack = True
        self._node.aps.send(Message(message.peer, reply, discover_route=True))

    def _learn(self, message: Message, hop: int) -> None:
        node = self._node
        cluster = message.frame.cluster
        reader = Reader(message.frame.payload[1:])
        if cluster == Request.ANNOUNCE:
            address = reader.uint(2)
            long = reader.take(8)
            capability = reader.uint()
            node.addresses.learn(long, address, capability)
            if hop != address:
                # It has another parent now.
                node.parent.drop(long)
        elif cluster ^ _RESPONSE <= Request.IEEE_ADDRESS and reader.take(1) == _SUCCESS:
            long = reader.take(8)
            address = reader.uint(2)
            node.addresses.learn(long, address, RECEIVER_ON if address == message.peer else 0)

    # Discovery

    def _addresses(self, wanted: int | bytes, reader: Reader) -> bytes:
        node = self._node
        extended = reader.uint()
        start = reader.uint()
        if wanted in (node.long, node.network.address):
            children = [child.address for child in node.parent.children][start:]
            listing = bytes([len(children)]) + (
                bytes([start]) + u16(*children) if children else b""
            )
            return _SUCCESS + node.long + u16(node.network.address) + (listing if extended else b"")
        for child in node.parent.children:
            if wanted in (child.long, child.address):
                return _SUCCESS + child.long + u16(child.address)
        if isinstance(wanted, int):
            return _NOT_FOUND + b"\xff" * 8 + u16(wanted)
        return _NOT_FOUND + wanted + b"\xff\xff"

    def _about_us(self, reader: Reader, answer: bytes, otherwise: bytes) -> bytes:
        address = reader.uint(2)
        ours = address == self._node.network.address
        return (_SUCCESS if ours else _NOT_FOUND) + u16(address) + (answer if ours else otherwise)

    def _node_descriptor(self) -> bytes:
        node = self._node
        settings = self._node.settings
        return struct.pack(
            "<BBBHBHHHx",
            _logical_type(node.network.role),
            _BAND_2400_MHZ,
            node.capability,
            settings.manufacturer,
            MAX_APS_PAYLOAD,
            settings.max_incoming_transfer,
            _SERVER_MASK | _COORDINATOR_SERVERS * node.is_trust_center,
            settings.max_outgoing_transfer,
        )

    def _active(self) -> dict[int, Endpoint]:
        return {n: each for n, each in self._node.settings.endpoints.items() if each.enabled}

    def _simple_descriptor(self, reader: Reader) -> bytes:
        address = reader.uint(2)
        number = reader.uint()
        if address != self._node.network.address:
            return _NOT_FOUND + u16(address) + b"\0"
        if (endpoint := self._active().get(number)) is None:
            return (_NOT_ACTIVE if 0 < number < 0xFF else _INVALID_ENDPOINT) + u16(address) + b"\0"
        descriptor = struct.pack(
            "<BHHB", number, endpoint.profile, endpoint.device, endpoint.version
        )
        for clusters in (endpoint.servers, endpoint.clients):
            descriptor += bytes([len(clusters)]) + u16(*clusters)
        return _SUCCESS + u16(address) + _counted(*descriptor)

    def _match(self, reader: Reader) -> bytes:
        _, profile = reader.words(2)
        servers = set(reader.words(reader.uint()))
        clients = set(reader.words(reader.uint()))
        matches = [
            number
            for number, each in self._active().items()
            if profile in (each.profile, _ANY_PROFILE)
            and (servers.intersection(each.servers) or clients.intersection(each.clients))
        ]
        return _SUCCESS + u16(self._node.network.address) + _counted(*matches)

    # Bindings

    def _bind(self, reader: Reader, *, add: bool) -> bytes:
        node = self._node
        table = self._node.flash.contents.bindings
        source = reader.take(8)
        entry = reader.rest()
        if source != node.long or len(entry) not in (6, 13):
            return _NOT_SUPPORTED
        if not node.settings.accepts_bind_requests:
            return _NOT_AUTHORIZED
        slots = [slot for slot, each in table.items() if each == entry]
        if not add:
            if not slots:
                return _NO_ENTRY
            del table[slots[0]]
        elif not slots:
            free = [slot for slot in range(node.settings.binding_slots) if slot not in table]
            if not free:
                return _TABLE_FULL
            table[free[0]] = entry
        node.flash.save()
        return _SUCCESS

    def _bindings(self) -> list[bytes]:
        node = self._node
        return [node.long + entry for _, entry in sorted(node.flash.contents.bindings.items())]

    # Management

    def _neighbours(self) -> list[bytes]:
        node = self._node
        # The bits are: device type, receiver on, and relationship (0 parent, 1 child, 2 sibling).
        rows = [
            (child.long, child.address, 0x12 | bool(child.capability & RECEIVER_ON) << 2)
            for child in node.parent.children
        ]
        for other in node.addresses.routers():
            bits = _logical_type(other.network.role) | 0x04
            if node.is_router or other.long == node.network.parent_long:
                rows.append((other.long, other.network.address, bits | 0x20 * node.is_router))
        return [
            node.network.extended_pan + long + u16(address) + bytes([bits, 0x02, 0x0F, 0xFF])
            for long, address, bits in rows
        ]

    def _leave(self, reader: Reader) -> bytes:
        node = self._node
        target = reader.take(8)
        rejoin = bool(reader.uint() & 0x80)
        if target not in (NOBODY, node.long):
            if not any(child.long == target for child in node.parent.children):
                return _NOT_FOUND
            node.parent.remove(target)
        elif node.is_trust_center or (node.is_router and node.settings.refuses_leave_requests):
            return _NOT_AUTHORIZED
        else:
            self._after_the_response(0.1, lambda: node.leave(rejoin=rejoin))
        return _SUCCESS

    def _permit_joining(self, reader: Reader) -> bytes:
        if not self._node.is_router:
            return _NOT_SUPPORTED
        self._node.parent.permit_joining(min(reader.uint(), 0xFE))
        return _SUCCESS

    def _network_update(self, reader: Reader) -> bytes | None:
        node = self._node
        mask = reader.uint(4)
        duration = reader.uint()
        channels = [channel for channel in CHANNELS if mask >> channel & 1]
        if duration == _CHANGE_CHANNEL and len(channels) == 1:
            update_id = reader.uint()
            self._after_the_response(BROADCAST_SECONDS, lambda: self._move(channels[0], update_id))
            return None
        if duration == _CHANGE_MANAGER:
            node.retune(channel_mask=mask, update_id=reader.uint(), manager=reader.uint(2))
            return None
        if duration > _LONGEST_SCAN:
            return _INVALID_REQUEST + u32(mask) + bytes(5)
        # An energy value spans about 40 dB upwards from the receiver's sensitivity.
        levels = (max(0, min(255, (node.mac.energy(each) + 100) * 6)) for each in channels)
        return _SUCCESS + u32(mask) + bytes(4) + _counted(*levels)

    def _move(self, channel: int, update_id: int) -> None:
        self._node.retune(channel=channel, update_id=update_id)
        self._node.application.stack_status(Status.CHANNEL_CHANGED)

    def _after_the_response(self, seconds: float, action: Callable[[], None]) -> None:
        node = self._node
        node.timers.later(
            seconds, lambda: action() if node.is_up and not node.mac.scanning else None
        )


def _counted(*octets: int) -> bytes:
    return bytes([len(octets), *octets])


def _page(entries: list[bytes], start: int) -> bytes:
    part = entries[start : start + _ENTRIES_PER_RESPONSE]
    return _SUCCESS + bytes([len(entries), start, len(part)]) + b"".join(part)


def _logical_type(role: Role) -> int:
    return min(role, Role.END_DEVICE) - 1
