"""A virtual stick's serial port is a pty, reached through a symbolic link that keeps its name.

Given a baud rate, it delays bytes as a real line would, and passes none while the host is set to
another rate.
"""

import asyncio
import contextlib
import os
import select
import termios
import tty
from collections import deque
from collections.abc import Callable
from pathlib import Path

_BITS_PER_OCTET = 10
_READ_SIZE = 4096
# A line holds this many chunks that wait their turn; more are lost, as in an overrun.
_MAX_WAITING = 256

# Returns the seconds for which the next bytes wait in a USB serial converter.
Latency = Callable[[], float]


def is_standard_baud(baud: int) -> bool:
    return baud > 0 and hasattr(termios, f"B{baud}")


def line_seconds(octets: int, baud: int) -> float:
    return octets * _BITS_PER_OCTET / baud


class _Line:
    """One direction of the wire, at its speed if it has one."""

    def __init__(
        self, baud: int | None, deliver: Callable[[bytes], None], latency: Latency | None
    ) -> None:
        self.baud = baud
        self._latency = latency
        self._deliver = deliver
        self._loop = asyncio.get_running_loop()
        self._waiting: deque[tuple[float, bytes]] = deque()
        self._timer: asyncio.TimerHandle | None = None

    def carry(self, data: bytes) -> None:
        if self.baud is None and self._latency is None:
            self._deliver(data)
        elif len(self._waiting) < _MAX_WAITING:
            start = self._loop.time() + (self._latency() if self._latency else 0)
            if self._waiting:
                start = max(start, self._waiting[-1][0])
            seconds = line_seconds(len(data), self.baud) if self.baud else 0
            self._waiting.append((start + seconds, data))
            if len(self._waiting) == 1:
                self._schedule()

    def clear(self) -> None:
        self._waiting.clear()
        if self._timer is not None:
            self._timer.cancel()

    def _schedule(self) -> None:
        self._timer = self._loop.call_at(self._waiting[0][0], self._arrive)

    def _arrive(self) -> None:
        _, data = self._waiting.popleft()
        if self._waiting:
            self._schedule()
        self._deliver(data)


class Port:
    """Like a USB port, it keeps nothing for a host that does not have it open.

    With no host we hold the far end ourselves, or the pty would always be readable. We let go
    at a host's first byte, so that we learn when it closes the port, and for a moment before each
    write, to learn whether a silent host has opened it.
    """

    def __init__(
        self,
        link: Path,
        baud: int | None,
        receive: Callable[[bytes], None],
        latency: Latency | None = None,
    ) -> None:
        self._link = link
        self._baud = baud
        self._loop = asyncio.get_running_loop()
        self._incoming = _Line(baud, receive, latency)
        self._outgoing = _Line(baud, self._write_now, latency)
        self._open()

    def write(self, data: bytes) -> None:
        self._outgoing.carry(data)

    @property
    def baud(self) -> int | None:
        return self._baud

    def change_baud(self, baud: int) -> None:
        self._baud = self._incoming.baud = self._outgoing.baud = baud

    def close(self) -> None:
        self._incoming.clear()
        self._outgoing.clear()
        self._loop.remove_reader(self._near)
        self._let_go()
        os.close(self._near)
        self._link.unlink(missing_ok=True)

    def _open(self) -> None:
        self._near, far = os.openpty()
        self._held: int | None = far
        self._device = os.ttyname(far)
        tty.setraw(far)
        os.set_blocking(self._near, False)
        self._link.unlink(missing_ok=True)
        self._link.symlink_to(self._device)
        self._loop.add_reader(self._near, self._read)

    def _read(self) -> None:
        try:
            data = os.read(self._near, _READ_SIZE)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if not data:
            self._host_closed()
            return
        self._let_go()
        if self._speeds_agree():
            self._incoming.carry(data)

    def _write_now(self, data: bytes) -> None:
        if self._has_host() and self._speeds_agree():
            # What a host does not read in time is lost, as on a real line.
            with contextlib.suppress(OSError):
                os.write(self._near, data)

    def _has_host(self) -> bool:
        if self._held is not None:
            self._let_go()
            hang_up = select.poll()
            hang_up.register(self._near, select.POLLHUP)
            if hang_up.poll(0):
                self._host_closed()
        return self._held is None

    def _speeds_agree(self) -> bool:
        if self._baud is None:
            return True
        return bool(termios.tcgetattr(self._near)[5] == getattr(termios, f"B{self._baud}"))

    def _let_go(self) -> None:
        if self._held is not None:
            os.close(self._held)
            self._held = None

    def _host_closed(self) -> None:
        try:
            self._held = os.open(self._device, os.O_RDWR | os.O_NOCTTY)
        except OSError:
            # A pty stays exclusive after the host that made it so has gone.
            self.close()
            self._open()
        else:
            termios.tcflush(self._held, termios.TCIFLUSH)
