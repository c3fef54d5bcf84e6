"""The EZSP commands that send messages, and EZSP's form of an APS frame."""

import contextlib
import struct
from typing import TYPE_CHECKING

from sedaemon.sim.ezsp.codec import NEW, OLD, Commands
from sedaemon.sim.ezsp.configuration import Policy
from sedaemon.sim.ezsp.tables import bound_device
from sedaemon.sim.stack.frames import (
    ALL_AWAKE,
    ALL_ROUTERS,
    EVERYONE,
    FIRST_BROADCAST,
    ApsFrame,
    ApsKind,
)
from sedaemon.sim.stack.interface import Message, RefusedError, Status, require
from sedaemon.sim.stack.zdo import MAX_APS_PAYLOAD, Request

if TYPE_CHECKING:
    from sedaemon.sim.ezsp.ncp import Ncp

command = Commands()

# Profile, cluster, source and destination endpoints, options, group, sequence.
_APS_FRAME = struct.Struct("<HHBBHHB")
_ENCRYPTION, _RETRY, _ROUTE_DISCOVERY = 0x0020, 0x0040, 0x0100
_SOURCE_EUI64, _DESTINATION_EUI64 = 0x0400, 0x0800
_ZDO_RESPONSE_REQUIRED, _FRAGMENT = 0x4000, 0x8000
_DIRECT, _VIA_ADDRESS_TABLE, _VIA_BINDING, _MULTICAST, _BROADCAST = 0, 1, 2, 3, 6
_WITH_CONTENTS = 0x41
_STACK_TAG = 0xFF


def encode_aps_frame(message: Message) -> bytes:
    frame = message.frame
    options = _ENCRYPTION * frame.secured | _RETRY * frame.wants_ack
    options |= _ROUTE_DISCOVERY * message.discover_route
    options |= _SOURCE_EUI64 * bool(message.source_long)
    options |= _DESTINATION_EUI64 * bool(message.destination_long)
    options |= _ZDO_RESPONSE_REQUIRED * message.needs_answer | _FRAGMENT * (frame.block is not None)
    group = frame.group or 0 if frame.block is None else frame.block_count << 8 | frame.block
    endpoints = frame.source_endpoint, frame.destination_endpoint
    return _APS_FRAME.pack(frame.profile, frame.cluster, *endpoints, options, group, frame.counter)


@command(0x34, "u8 u16 b11 tag lv", "status u8")
def send_unicast(ncp: "Ncp", kind: int, target: int, aps: bytes, tag: int, payload: bytes) -> int:
    message = _message(ncp, _resolve(ncp, kind, target), aps, payload)
    require(message.peer < FIRST_BROADCAST, Status.INVALID_CALL)
    return _send(ncp, message, kind, target, aps, tag)


@command(0x36, "u16 b11 u8 tag lv", "status u8", OLD)
def send_broadcast(ncp: "Ncp", to: int, aps: bytes, radius: int, tag: int, payload: bytes) -> int:
    require(to in (EVERYONE, ALL_AWAKE, ALL_ROUTERS), Status.BAD_ARGUMENT)
    message = _message(ncp, to, aps, payload)
    message.radius = radius
    return _send(ncp, message, _BROADCAST, to, aps, tag)


@command(0x36, "u16 u16 u8 b11 u8 tag lv", "status u8", NEW)
def send_broadcast_with_alias(
    ncp: "Ncp", _alias: int, to: int, _sequence: int, aps: bytes, radius: int, tag: int, data: bytes
) -> int:
    return send_broadcast(ncp, to, aps, radius, tag, data)


@command(0x38, "b11 u8 u8 tag lv", "status u8", OLD)
@command(0x38, "b11 u8 b5 tag lv", "status u8", NEW)
def send_multicast(ncp: "Ncp", aps: bytes, hops: int, _reach: object, tag: int, data: bytes) -> int:
    message = _message(ncp, ALL_AWAKE, aps, data)
    message.radius = hops
    message.frame.group = _APS_FRAME.unpack(aps)[5]
    return _send(ncp, message, _MULTICAST, ALL_AWAKE, aps, tag)


@command(0x39, "u16 b11 lv")
def send_reply(ncp: "Ncp", sender: int, aps: bytes, payload: bytes) -> None:
    """The frame is given as it was received; the stack turns it round."""
    received = _message(ncp, sender, aps, b"")
    is_fragment = received.frame.block is not None
    node = ncp.node
    is_wanted = node.settings.application_acknowledges and node.quirks.sends_host_acknowledgements
    require(is_fragment or is_wanted, Status.INVALID_CALL)
    require(sender < FIRST_BROADCAST, Status.INVALID_CALL)
    node.aps.acknowledge(received, payload)


@command(0x33, "", "u8")
def maximum_payload_length(_ncp: "Ncp") -> int:
    return MAX_APS_PAYLOAD


def _message(ncp: "Ncp", peer: int, aps: bytes, payload: bytes) -> Message:
    node = ncp.node
    profile, cluster, source, destination, options, group, sequence = _APS_FRAME.unpack(aps)
    frame = ApsFrame(ApsKind.DATA, payload, sequence, cluster=cluster, profile=profile)
    frame.source_endpoint = source
    frame.destination_endpoint = destination
    frame.secured = bool(options & _ENCRYPTION)
    frame.wants_ack = bool(options & _RETRY)
    if options & _FRAGMENT:
        frame.block_count, frame.block = divmod(group, 256)
    message = Message(peer, frame, discover_route=bool(options & _ROUTE_DISCOVERY))
    if options & _SOURCE_EUI64:
        message.source_long = node.long
    if options & _DESTINATION_EUI64:
        message.destination_long = node.addresses.long_of(peer)
    return message


def _resolve(ncp: "Ncp", kind: int, target: int) -> int:
    """The short address. One that is not known yet is asked for, and this message fails."""
    node = ncp.node
    if kind == _DIRECT:
        return target
    if kind == _VIA_ADDRESS_TABLE:
        require(target in node.addresses.table, Status.BAD_INDEX)
        long = node.addresses.table[target].long
        address = node.addresses.table[target].address
    else:
        require(kind == _VIA_BINDING, Status.INVALID_CALL)
        long = bound_device(ncp, target)
        address = ncp.binding_addresses.get(target)
    if address is None and (address := node.addresses.address_of(long)) is None:
        with contextlib.suppress(RefusedError):
            node.zdo.request(ALL_AWAKE, Request.NWK_ADDRESS, long + bytes(2))
        raise RefusedError(Status.DELIVERY_FAILED)
    return address


def _send(ncp: "Ncp", message: Message, kind: int, target: int, aps: bytes, tag: int) -> int:
    def done(status: Status) -> None:
        numbered = aps[:-1] + bytes([message.frame.counter])
        _report(ncp, message, status, (kind, target, numbered, tag))

    return ncp.node.aps.send(message, done)


def report_own_broadcast(ncp: "Ncp", message: Message, status: Status) -> None:
    """Tell the host of a broadcast that the stack sent by itself, under the stack's own tag."""
    frame = message.frame
    aps = _APS_FRAME.pack(frame.profile, frame.cluster, 0, 0, 0, 0, frame.counter)
    _report(ncp, message, status, (_BROADCAST, message.peer, aps, _STACK_TAG))


def _report(
    ncp: "Ncp", message: Message, status: Status, about: tuple[int, int, bytes, int]
) -> None:
    """Send messageSentHandler. `about` is the kind, the destination, the APS frame and the tag."""
    policy = ncp.configuration.policies[Policy.MESSAGE_CONTENTS_IN_CALLBACK]
    contents = message.frame.payload if policy == _WITH_CONTENTS else b""
    layout = "u8 u16 b11 tag status lv" if ncp.version in OLD else "status u8 u16 b11 tag lv"
    ncp.callback(0x3F, layout, *about, contents, status=status)
