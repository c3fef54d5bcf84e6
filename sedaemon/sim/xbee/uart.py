"""The module's way out to its host: a finite buffer, the line's speed, and faults on request."""

import random
from dataclasses import dataclass

from sedaemon.sim.port import Port, line_seconds
from sedaemon.sim.timers import Alarm, Timers

# A USB adapter hands on what it has, with no regard to frames.
_PIECE = 32
_SPLIT_SECONDS = 0.001
# So that a piece is off the line before the next is put on it.
_GAP_SECONDS = 1e-5


@dataclass
class Faults:
    """Bad luck that a host must survive. Change it at any time."""

    # The chance that a frame to the host has one wrong byte.
    corruption: float = 0
    # Bytes reach the host in pieces of up to this many.
    split: int = 0
    # The chance that a received message does not name its sender's long address.
    unknown_senders: float = 0
    # Each transmit status waits for up to this many seconds, so they change order.
    status_delay: float = 0
    # These AT commands are answered with ERROR, and not carried out.
    refused_commands: tuple[str, ...] = ()


class Uart:
    """Writes the module's output to the serial port at the speed of the line."""

    def __init__(
        self, port: Port, timers: Timers, capacity: int, faults: Faults, chance: random.Random
    ) -> None:
        self._port = port
        self._capacity = capacity
        self._faults = faults
        self._chance = chance
        self._buffer = bytearray()
        self._busy = Alarm(timers, self._drain)
        self._next_baud: int | None = None

    def write(self, frame: bytes) -> None:
        """A frame that does not fit is dropped whole."""
        if self._buffer and len(self._buffer) + len(frame) > self._capacity:
            return
        octets = bytearray(frame)
        if self._faults.corruption and self._chance.random() < self._faults.corruption:
            octets[self._chance.randrange(len(octets))] ^= self._chance.randrange(1, 256)
        self._buffer += octets
        if not self._busy.is_set:
            self._drain()

    def change_baud(self, baud: int) -> None:
        """Change the line's speed. What is waiting still goes out at the old speed."""
        self._next_baud = baud
        if not self._busy.is_set:
            self._drain()

    def _drain(self) -> None:
        baud = self._port.baud
        split = self._faults.split
        if self._buffer:
            size = self._chance.randint(1, split) if split else _PIECE if baud else None
            piece = bytes(self._buffer[:size])
            del self._buffer[:size]
            self._port.write(piece)
            if baud:
                self._busy.set(line_seconds(len(piece), baud) + _GAP_SECONDS)
            elif split:
                self._busy.set(_SPLIT_SECONDS)
        elif baud and self._next_baud:
            self._port.change_baud(self._next_baud)
