"""A virtual EZSP stick's firmware, the network co-processor, from one reset to the next.

It starts the stack, agrees on the EZSP version, passes each of the host's commands to its handler,
and queues callbacks.
"""

import dataclasses
import functools
import struct
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

from sedaemon.crypto.credentials import Credentials
from sedaemon.sim.ezsp import (
    cbke,
    codec,
    configuration,
    information,
    messaging,
    networking,
    raw,
    security,
    tables,
    tokens,
)
from sedaemon.sim.ezsp.callbacks import Callbacks
from sedaemon.sim.ezsp.firmware import Firmware
from sedaemon.sim.ezsp.status import EzspError, EzspRefusedError, require_ezsp
from sedaemon.sim.octets import MalformedError, Reader, u32
from sedaemon.sim.stack.interface import RefusedError, Settings, Status
from sedaemon.sim.stack.node import Hardware, Node

MAX_FRAME = 202
# Callbacks wait in packet buffers, which run out.
MAX_WAITING_CALLBACKS = 128

_VERSION, _INVALID_COMMAND = 0x00, 0x58
_RESPONSE, _ASYNCHRONOUS_CALLBACK, _CALLBACK_PENDING, _OVERFLOW = 0x80, 0x10, 0x04, 0x01
_EXTENDED_FORMAT = 0x01
_MESH_STACK = 2
_TABLES = [
    each.command
    for each in (
        configuration,
        information,
        networking,
        messaging,
        raw,
        tables,
        tokens,
        security,
        cbke,
    )
]


class Ncp:
    """The network co-processor, which runs the host's EZSP commands and queues callbacks."""

    def __init__(
        self,
        hardware: Hardware,
        firmware: Firmware,
        credentials: Sequence[Credentials],
        callback_ready: Callable[[], None],
    ) -> None:
        self.firmware = firmware
        self.version = firmware.version
        address = tokens.restored_address(hardware.flash) or hardware.long
        self.node = Node(dataclasses.replace(hardware, long=address), Settings(), Callbacks(self))
        self.configuration = configuration.Configuration(self.node, firmware)
        self.node.zdo.on_broadcast_sent = functools.partial(messaging.report_own_broadcast, self)
        self.cbke = cbke.Engine(self, credentials)
        self.scanner = networking.Scanner(self)
        self.multicast_table: dict[int, bytes] = {}
        self.binding_addresses: dict[int, int] = {}
        self._callback_ready = callback_ready
        self._callbacks: deque[tuple[int, bytes]] = deque()
        self._version_agreed = self._overflowed = False
        self._last_sequence = 0

    def respond(self, frame: bytes) -> bytes:
        self._last_sequence = frame[0]
        pending = bool(self._callbacks) and self.node.quirks.flags_pending_callbacks
        # Only `version` may come in the old format, whose frame ID stands where the format does.
        extended = len(frame) >= 5 and frame[2] & 0x03 == _EXTENDED_FORMAT
        frame_id = int.from_bytes(frame[3:5], "little") if extended else frame[2]
        try:
            require_ezsp(len(frame) <= MAX_FRAME, EzspError.COMMAND_TOO_LONG)
            require_ezsp(not frame[1] & _RESPONSE, EzspError.WRONG_DIRECTION)
            if frame_id == _VERSION:
                parameters = self._version(Reader(frame[5 if extended else 3 :]).uint())
            else:
                require_ezsp(self._version_agreed, EzspError.VERSION_NOT_SET)
                require_ezsp(extended, EzspError.UNSUPPORTED_CONTROL)
                parameters = self._run(frame_id, frame[5:])
        except EzspRefusedError as refusal:
            frame_id = _INVALID_COMMAND
            parameters = self._invalid(refusal.status)
        except MalformedError:
            frame_id = _INVALID_COMMAND
            parameters = self._invalid(EzspError.INVALID_VALUE)
        if not extended:
            return bytes([frame[0], _RESPONSE, frame_id]) + parameters
        return self._frame(_CALLBACK_PENDING * pending, frame_id, parameters)

    def callback(
        self, frame_id: int, layout: str, *values: Any, status: Status = Status.OK
    ) -> None:
        if len(self._callbacks) >= MAX_WAITING_CALLBACKS:
            self._overflowed = True
            return
        self._callbacks.append((frame_id, codec.encode(layout, status, values, self.version)))
        self._callback_ready()

    def next_callback(self) -> bytes | None:
        if not self._callbacks:
            return None
        return self._frame(_ASYNCHRONOUS_CALLBACK, *self._callbacks.popleft())

    def _frame(self, flags: int, frame_id: int, parameters: bytes) -> bytes:
        """A callback, too, bears the number of the last command that was answered."""
        control = _RESPONSE | flags | _OVERFLOW * self._overflowed
        self._overflowed = False
        header = struct.pack("<BBBH", self._last_sequence, control, _EXTENDED_FORMAT, frame_id)
        return header + parameters

    def _version(self, desired: int) -> bytes:
        self._version_agreed |= desired == self.version
        major, minor, patch = self.firmware.release
        return struct.pack("<BBH", self.version, _MESH_STACK, major << 12 | minor << 8 | patch << 4)

    def _run(self, frame_id: int, parameters: bytes) -> bytes:
        commands = (each for table in _TABLES for each in table.get(frame_id, ()))
        command = next((each for each in commands if self.version in each.versions), None)
        if command is None:
            raise EzspRefusedError(EzspError.INVALID_FRAME_ID)
        if frame_id in cbke.command and not self.firmware.has_cbke:
            # The stubs send a status and none of the other fields.
            return codec.encode("status", Status.NO_LIBRARY, (), self.version)
        arguments = codec.decode(command.request, parameters, self.version)
        try:
            result = command.handler(self, *arguments)
        except (RefusedError, EzspRefusedError) as refusal:
            return codec.encode(command.response, refusal.status, (), self.version)
        values = () if result is None else result if isinstance(result, tuple) else (result,)
        return codec.encode(command.response, Status.OK, values, self.version)

    def _invalid(self, error: EzspError) -> bytes:
        short = self.version in codec.OLD or self.node.quirks.one_byte_invalid_command
        return bytes([error]) if short else u32(error)
