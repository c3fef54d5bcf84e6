"""The stick's end of ASH version 2: framing, acknowledgements and retransmission."""

import binascii
import re
from collections import deque
from collections.abc import Callable
from typing import Protocol

from sedaemon.sim.timers import Alarm, Timers

RESET_POWER_ON, RESET_WATCHDOG, RESET_SOFTWARE = 0x02, 0x03, 0x0B
ERROR_ACK_TIMEOUTS = 0x51

_FLAG, _ESCAPE, _XON, _XOFF, _SUBSTITUTE, _CANCEL = 0x7E, 0x7D, 0x11, 0x13, 0x18, 0x1A
_RESERVED = re.compile(b"([%b])" % bytes([_FLAG, _ESCAPE, _XON, _XOFF, _SUBSTITUTE, _CANCEL]))
_ACK, _NAK, _RST, _RSTACK, _ERROR = 0x80, 0xA0, 0xC0, 0xC1, 0xC2
_RETRANSMITTED = _NOT_READY = 0x08
_VERSION = 2
_MIN_DATA, _MAX_DATA = 3, 220
_WINDOW = 5
_FIRST_ACK_SECONDS, _LONGEST_ACK_SECONDS, _ACK_TIMEOUTS = 1.6, 3.2, 4
_NOT_READY_SECONDS = 1.0


def _pseudo_random() -> bytes:
    octets = [0x42]
    while len(octets) < _MAX_DATA:
        octets.append(octets[-1] >> 1 ^ (0xB8 if octets[-1] & 1 else 0))
    return bytes(octets)


_WHITENING = _pseudo_random()


def whiten(data: bytes) -> bytes:
    return (int.from_bytes(data) ^ int.from_bytes(_WHITENING[: len(data)])).to_bytes(len(data))


def frame(control: int, data: bytes = b"") -> bytes:
    body = bytes([control]) + data
    body += binascii.crc_hqx(body, 0xFFFF).to_bytes(2)
    return _RESERVED.sub(lambda found: bytes([_ESCAPE, found[0][0] ^ 0x20]), body) + bytes([_FLAG])


class Deframer:
    """Splits the serial stream into ASH frames."""

    def __init__(self) -> None:
        self._body = bytearray()
        self._escaped = self._damaged = False

    def feed(self, data: bytes) -> list[bytes]:
        """The control octet and data of each frame that ends here; empty for a damaged one."""
        frames = []
        # Runs of ordinary octets, which may be empty, alternate with single reserved ones.
        for index, run in enumerate(_RESERVED.split(data)):
            if not run:
                continue
            octet = run[0]
            if index % 2 == 0:
                self._damaged |= len(self._body) + len(run) > _MAX_DATA + 3
                if not self._damaged:
                    self._body.append(octet ^ 0x20 * self._escaped)
                    self._body += run[1:]
                self._escaped = False
            elif octet in (_FLAG, _CANCEL):
                if octet == _FLAG and (self._body or self._damaged):
                    sound = not self._damaged and binascii.crc_hqx(self._body, 0xFFFF) == 0
                    frames.append(bytes(self._body[:-2]) if sound else b"")
                self._body.clear()
                self._escaped = self._damaged = False
            else:
                self._escaped |= octet == _ESCAPE
                self._damaged |= octet == _SUBSTITUTE
        return frames


def is_reset(body: bytes) -> bool:
    return body == bytes([_RST])


class Upper(Protocol):
    """The layer above ASH, which answers commands and supplies callbacks."""

    def respond(self, command: bytes) -> bytes: ...

    def next_callback(self) -> bytes | None: ...


class Ash:
    """One connection, from an RSTACK to the next reset. Responses overtake queued callbacks."""

    def __init__(self, write: Callable[[bytes], None], timers: Timers, upper: Upper) -> None:
        self._write = write
        self._upper = upper
        self._responses: deque[bytes] = deque()
        self._unacknowledged: deque[tuple[int, bytes]] = deque()
        self._next_out = self._next_in = self._timeouts = 0
        self._owes_ack = self._rejecting = self._busy = False
        self._error: int | None = None
        self._ack_wait = Alarm(timers, self._ack_timed_out)
        self._host_not_ready = Alarm(timers, self.flush)

    def start(self, reset_code: int) -> None:
        self._write(bytes([_CANCEL]) + frame(_RSTACK, bytes([_VERSION, reset_code])))

    def fail(self, code: int) -> None:
        """Answer every frame with this error, from now until a reset."""
        self._error = code
        self._ack_wait.clear()
        self._write(frame(_ERROR, bytes([_VERSION, code])))

    def receive(self, body: bytes) -> None:
        if self._error is not None:
            self.fail(self._error)
            return
        is_data = bool(body) and body[0] < _ACK and _MIN_DATA < len(body) <= _MAX_DATA + 1
        is_ack = len(body) == 1 and _ACK <= body[0] < _RST
        if not ((is_data or is_ack) and self._receive_acknowledgement(body[0] & 7)):
            self._reject()
        elif is_data:
            self._data(body[0], body[1:])
        else:
            self._host_not_ready.clear()
            if body[0] & _NOT_READY:
                self._host_not_ready.set(_NOT_READY_SECONDS)
            if body[0] >= _NAK:
                self._retransmit()
        self.flush()

    def flush(self) -> None:
        if self._busy or self._error is not None:
            return
        while len(self._unacknowledged) < _WINDOW and (data := self._next_data()) is not None:
            self._unacknowledged.append((self._next_out, data))
            self._send_data(self._next_out, data, 0)
            self._next_out = (self._next_out + 1) % 8
            if not self._ack_wait.is_set:
                self._ack_wait.set(_FIRST_ACK_SECONDS)
        if self._owes_ack:
            self._owes_ack = False
            self._write(frame(_ACK | self._next_in))

    def _next_data(self) -> bytes | None:
        if self._responses:
            return self._responses.popleft()
        return None if self._host_not_ready.is_set else self._upper.next_callback()

    def _data(self, control: int, data: bytes) -> None:
        if control >> 4 == self._next_in and len(self._responses) < _WINDOW:
            self._next_in = (self._next_in + 1) % 8
            self._owes_ack = True
            self._rejecting = False
            # Callbacks that the command causes must follow its response.
            self._busy = True
            try:
                self._responses.append(self._upper.respond(whiten(data)))
            finally:
                self._busy = False
        elif control & _RETRANSMITTED:
            self._owes_ack = True
        else:
            self._reject()

    def _receive_acknowledgement(self, expected: int) -> bool:
        outstanding = (self._next_out - expected) % 8
        if outstanding > len(self._unacknowledged):
            return False
        if outstanding < len(self._unacknowledged):
            self._timeouts = 0
            self._ack_wait.clear()
            while len(self._unacknowledged) > outstanding:
                self._unacknowledged.popleft()
            if outstanding:
                self._ack_wait.set(_FIRST_ACK_SECONDS)
        return True

    def _reject(self) -> None:
        """One NAK for each run of bad frames."""
        if not self._rejecting:
            self._rejecting = True
            self._write(frame(_NAK | self._next_in))

    def _retransmit(self) -> None:
        for number, data in self._unacknowledged:
            self._send_data(number, data, _RETRANSMITTED)

    def _ack_timed_out(self) -> None:
        self._timeouts += 1
        if self._timeouts >= _ACK_TIMEOUTS:
            self.fail(ERROR_ACK_TIMEOUTS)
        else:
            self._retransmit()
            self._ack_wait.set(_LONGEST_ACK_SECONDS)

    def _send_data(self, number: int, data: bytes, flags: int) -> None:
        self._owes_ack = False
        self._write(frame(number << 4 | flags | self._next_in, whiten(data)))
