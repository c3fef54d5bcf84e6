"""Sends and receives XBee API frames through zigpy-xbee.

It adds what that library lacks for Smart Energy firmware. Importing this module silences the logs
of zigpy and zigpy-xbee, which would show keys.
"""

import asyncio
import logging
import secrets
import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import zigpy.types
from zigpy_xbee import api, uart  # type: ignore[import-untyped, unused-ignore]

from sedaemon.eui64 import Eui64
from sedaemon.radio.trace import Trace, TraceEntry
from sedaemon.radio.xbee import traced

log = logging.getLogger(__name__)

# The library logs whole frames and the arguments of AT commands, keys included.
for _library in map(logging.getLogger, ("zigpy", "zigpy_xbee")):
    _library.setLevel(logging.CRITICAL + 1)
    _library.propagate = False
    _library.addHandler(logging.NullHandler())

# SE manual, pages 89 and 95
UNKNOWN_NODE = 0xFFFE
UNKNOWN_EUI64 = Eui64("ff" * 8)
# A payload has at most 255 bytes (NP, S2C guide), so a length beyond this is damage.
MAX_FRAME = 400

_DELIMITER, _ESCAPE, _FLIP = 0x7E, 0x7D, 0x20


class Kind(IntEnum):
    """Frame types, from xbee_ansic_library's device.h."""

    AT_RESPONSE = 0x88
    MODEM_STATUS = 0x8A
    TRANSMIT_STATUS = 0x8B
    RECEIVED = 0x91
    ROUTE_RECORD = 0xA1
    AUTHENTICATED = 0xA2
    REGISTER_STATUS = 0xA4


@dataclass(frozen=True)
class Response:
    """Statuses are numbers, because the library's enums hide those that they do not know."""

    kind: Kind
    frame_id: int
    status: int
    command: bytes = b""
    value: bytes = field(default=b"", repr=False)


@dataclass(frozen=True)
class ModemStatus:
    """The module's report of a change in its own state."""

    status: int


@dataclass(frozen=True)
class Received:
    """A message that the module has received from the air."""

    eui64: Eui64
    node: int
    source_endpoint: int
    destination_endpoint: int
    cluster: int
    profile: int
    options: int
    payload: bytes = field(repr=False)


@dataclass(frozen=True)
class RouteRecord:
    """The relays by which a device's frames reach the module."""

    eui64: Eui64
    node: int
    relays: tuple[int, ...]


@dataclass(frozen=True)
class Authenticated:
    """The module's report that a device has been authenticated."""

    eui64: Eui64
    node: int
    status: int


Indication = ModemStatus | Received | RouteRecord | Authenticated


def parse(data: bytes) -> Response | Indication | None:
    """Decode an API frame. Return None if it is cut short, or of a type that we have no use for."""
    body = data[1:]
    try:
        match kind := Kind(data[0]):
            case Kind.AT_RESPONSE:
                frame_id, command, status = struct.unpack_from("B2sB", body)
                # The high bits of the status are flags.
                return Response(kind, frame_id, status & 0x0F, command, body[4:])
            case Kind.TRANSMIT_STATUS:
                return Response(kind, *struct.unpack_from("B3xBx", body))
            case Kind.REGISTER_STATUS:
                return Response(kind, *struct.unpack_from("BB", body))
            case Kind.MODEM_STATUS:
                return ModemStatus(*struct.unpack_from("B", body))
            case Kind.AUTHENTICATED:
                eui64, node, status = struct.unpack_from(">8sHB", body)
                return Authenticated(Eui64.from_bytes(eui64), node, status)
            case Kind.ROUTE_RECORD:
                eui64, node, _, relays = _fields("route_record_indicator", body)
                return RouteRecord(Eui64(str(eui64)), int(node), tuple(map(int, relays)))
            case Kind.RECEIVED:
                eui64, node, source, destination, cluster, profile, options = struct.unpack_from(
                    ">8sHBBHHB", body
                )
                sender = Eui64.from_bytes(eui64)
                return Received(
                    sender, node, source, destination, cluster, profile, options, body[17:]
                )
    except (ValueError, struct.error):
        log.debug("Ignoring a frame of type 0x%02X, which is unknown or malformed.", data[0])
    return None


def address(eui64: Eui64) -> Any:
    """Convert an address to the type that zigpy-xbee takes."""
    return zigpy.types.EUI64(eui64.to_wire())


def _fields(name: str, body: bytes) -> Any:
    return zigpy.types.deserialize(body, api.COMMAND_RESPONSES[name][1])[0]


class Deframer:
    """Splits the serial stream into API frames.

    With AP=2 a delimiter always starts a frame, so damage costs no more than one.
    """

    def __init__(self) -> None:
        self._body: bytearray | None = None
        self._flip = 0

    def feed(self, octets: bytes) -> Iterator[bytes]:
        for octet in octets:
            if octet == _DELIMITER:
                self._body = bytearray()
                self._flip = 0
            elif octet == _ESCAPE:
                self._flip = _FLIP
            elif (body := self._body) is not None:
                body.append(octet ^ self._flip)
                self._flip = 0
                length = int.from_bytes(body[:2])
                if len(body) == 2 and not 0 < length <= MAX_FRAME:
                    self._body = None
                elif len(body) == length + 3:
                    self._body = None
                    if sum(body[2:]) % 256 == 0xFF:
                        yield bytes(body[2:-1])


class Gateway(uart.Gateway):  # type: ignore[misc]
    """The library's own parser lets one damaged length swallow a hundred frames."""

    def __init__(self, owner: "Api") -> None:
        super().__init__(owner)
        self._deframer = Deframer()

    def data_received(self, data: bytes) -> None:
        for frame in self._deframer.feed(data):
            self.frame_received(frame)


class Api(api.XBee):  # type: ignore[misc]
    """The library builds and numbers the frames. Its receiving side stops at frame 0xA2."""

    def __init__(
        self, on_indication: Callable[[Indication], None], on_lost: Callable[[], None], trace: Trace
    ) -> None:
        super().__init__({})
        self.gateway = self._uart = Gateway(self)
        self._on_indication = on_indication
        self._on_lost = on_lost
        self._trace = trace
        self._entries: dict[int, TraceEntry] = {}
        self._expected: dict[int, tuple[int, bytes]] = {}
        self._seq: int = 1

    def request(self, name: str, *arguments: Any) -> "asyncio.Future[Response]":
        """Sends at once. Whoever gives up on the response cancels it."""
        while self._seq in self._awaiting and not self._awaiting[self._seq][0].done():
            self._seq = self._seq % 255 + 1
        frame_id = self._seq
        kind = api.COMMAND_REQUESTS[name][2]
        response: asyncio.Future[Response] = self._command(name, *arguments)
        self._expected[frame_id] = kind, arguments[0] if kind == Kind.AT_RESPONSE else b""
        self._entries[frame_id] = self._trace.command(*traced.request(name, arguments))
        return response

    def send_without_response(self, name: str, *arguments: Any) -> None:
        self._trace.command(*traced.request(name, arguments)).failed("no answer asked for")
        self._command(name, *arguments, mask_frame_id=True)

    def use_low_id(self) -> None:
        """Give the next request the lowest free frame id, which needs no escaping."""
        self._seq = 1

    def scatter_ids(self) -> None:
        """The module outlives its host, and may still report on the last one's frames."""
        self._seq = 1 + secrets.randbelow(255)

    def frame_received(self, data: bytes) -> None:
        frame = parse(data)
        if isinstance(frame, Response):
            (response,) = self._awaiting.get(frame.frame_id, (None,))
            fits = self._expected.get(frame.frame_id) == (frame.kind, frame.command)
            # An answer that comes too late for its caller is still traced.
            if fits:
                self._entries[frame.frame_id].answered(traced.numbers(frame))
            if response is not None and fits and not response.done():
                response.set_result(frame)
        elif frame is not None:
            self._trace.event(type(frame).__name__, traced.numbers(frame))
            self._on_indication(frame)

    def connection_lost(self, exc: Exception | None) -> None:
        self._on_lost()
