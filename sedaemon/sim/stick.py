"""What all virtual sticks share: a port, an antenna, and the faults that a test can cause."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path

from sedaemon.eui64 import Eui64
from sedaemon.sim.port import Port
from sedaemon.sim.stack.node import Hardware

MAX_RELAYS = 11
# The default latency timer of an FTDI converter, the slowest of the common ones.
_USB_SECONDS = 0.016


@dataclass(frozen=True)
class StickParts:
    """The port's path and speed, and the hardware, from which a stick is built."""

    link: Path
    baud: int | None
    hardware: Hardware


class Stick(ABC):
    """A virtual stick of any make, which can be unplugged, moved or made to fail."""

    def __init__(self, parts: StickParts) -> None:
        self.name = parts.link.name
        self.port = str(parts.link)
        self.eui64 = Eui64.from_wire(parts.hardware.long)
        self._baud = parts.baud
        self._hardware = parts.hardware
        self._port: Port | None = None

    @property
    def in_range(self) -> bool:
        return self._hardware.antenna.in_range

    @in_range.setter
    def in_range(self, in_range: bool) -> None:
        self._hardware.air.stir()
        self._hardware.antenna.in_range = in_range

    @property
    def relays(self) -> int:
        """Relays in a concentrator's source route to this stick. They only take room in frames."""
        return self._hardware.antenna.relays

    @relays.setter
    def relays(self, count: int) -> None:
        if not 0 <= count <= MAX_RELAYS:
            raise ValueError(f"A source route has 0 to {MAX_RELAYS} relays, not {count}.")
        self._hardware.antenna.relays = count

    def place_near(self, other: "Stick | None") -> None:
        """Hear that stick better than the rest, and so choose it as parent."""
        self._hardware.antenna.nearest = other._hardware.antenna if other else None

    @property
    def is_plugged(self) -> bool:
        return self._port is not None

    def plug(self) -> None:
        if self._port is None:
            latency = self._usb_seconds if self._hardware.quirks.slowness > 1 else None
            self._port = Port(Path(self.port), self._baud, self._receive, latency)
            self._power_on()

    def unplug(self) -> None:
        """The port vanishes, and with the power goes all but the flash."""
        if self._port is not None:
            self._port.close()
            self._port = None
            self._power_off()

    @abstractmethod
    def crash(self) -> None:
        """Stop with whatever error the firmware can still report."""

    @abstractmethod
    def reboot(self) -> None:
        """Restart unasked."""

    @abstractmethod
    def hang(self, *, hard: bool = False) -> None:
        """Fall silent until the host resets the stick; if `hard`, until it restarts otherwise."""

    @abstractmethod
    def _power_on(self) -> None: ...

    @abstractmethod
    def _power_off(self) -> None: ...

    @abstractmethod
    def _receive(self, data: bytes) -> None: ...

    def _usb_seconds(self) -> float:
        return self._hardware.takes(_USB_SECONDS)

    def _write(self, data: bytes) -> None:
        if self._port is not None:
            self._port.write(data)
