"""Creates virtual sticks on one shared radio medium, and can capture their frames to a file.

Each stick's serial port and flash file are in one folder, which is locked against a second
simulator.
"""

import dataclasses
import fcntl
import hashlib
import os
import random
import re
from collections.abc import Sequence
from pathlib import Path

from sedaemon.crypto.credentials import Credentials
from sedaemon.crypto.suites import Suite
from sedaemon.errors import InputError
from sedaemon.eui64 import Eui64
from sedaemon.sim.air import Air, Antenna
from sedaemon.sim.ezsp import firmware as ezsp
from sedaemon.sim.ezsp.stick import EzspStick
from sedaemon.sim.pcap import Capture
from sedaemon.sim.port import is_standard_baud
from sedaemon.sim.quirks import Quirks
from sedaemon.sim.stack.flash import Flash
from sedaemon.sim.stack.frames import ANYBODY, NOBODY
from sedaemon.sim.stack.node import Hardware
from sedaemon.sim.stick import Stick, StickParts
from sedaemon.sim.xbee.firmware import LOADS
from sedaemon.sim.xbee.stick import XBeeStick

FIRMWARES = (*ezsp.FIRMWARES, *LOADS)
EZSP_KEYS, XBEE_KEYS, MAX_KEYS = 12, 10, 127
# The smallest and the largest address table in the public builds are 32 and 128.
EZSP_ADDRESSES, MAX_ADDRESSES = 32, 250
MAX_STICKS = 200

_NAME = re.compile(r"\w[\w-]{0,63}")
# Locally administered, so that it is no real device's address.
_ADDRESS_PREFIX = bytes.fromhex("025345")
_LIKELIER = Quirks()


class Simulator:
    """Make it inside a running event loop."""

    def __init__(
        self, directory: Path | str, pcap: Path | str | None = None, seed: int = 0
    ) -> None:
        self.directory = Path(directory).absolute()
        self.air = Air(seed)
        self.sticks: dict[str, Stick] = {}
        self._seed = seed
        self._capture: Capture | None = None
        self.directory.mkdir(parents=True, exist_ok=True)
        self._lock: int | None = _lock(self.directory)
        if pcap is not None:
            try:
                self._capture = Capture(Path(pcap))
            except OSError:
                self.close()
                raise
            self.air.taps.append(self._capture.write)

    def add_stick(
        self,
        name: str,
        firmware: str,
        eui64: str | None = None,
        keys: int | None = None,
        baud: int | None = None,
        quirks: Quirks = _LIKELIER,
        credentials: Sequence[Credentials] = (),
        addresses: int = EZSP_ADDRESSES,
    ) -> Stick:
        """Plug in a stick. The same name and address get the same flash again."""
        address = default_address(name) if eui64 is None else Eui64(eui64)
        check_names([*self.sticks, name])
        check_stick(self.directory, name, firmware, address, keys, baud, credentials)
        if not 0 <= addresses <= MAX_ADDRESSES:
            raise InputError(f"An address table has 0 to {MAX_ADDRESSES} entries, not {addresses}.")
        flash = Flash(self.directory / f"{name}.{address.to_bytes().hex()}.flash")
        chance = random.Random(f"{self._seed} {name} {flash.contents.counter_limits}")
        hardware = Hardware(address.to_wire(), self.air, Antenna(), flash, quirks, chance)
        parts = StickParts(self.directory / name, baud, hardware)
        stick: Stick
        if firmware in LOADS:
            slots = XBEE_KEYS if keys is None else keys
            stick = XBeeStick(parts, LOADS[firmware], slots, next(iter(credentials), None))
        else:
            slots = EZSP_KEYS if keys is None else keys
            build = dataclasses.replace(
                ezsp.FIRMWARES[firmware], key_slots=slots, address_slots=addresses
            )
            stick = EzspStick(parts, build, credentials)
        stick.plug()
        self.air.antennas.append(hardware.antenna)
        self.sticks[name] = stick
        return stick

    def close(self) -> None:
        for stick in self.sticks.values():
            stick.unplug()
        self.air.close()
        if self._capture is not None:
            self._capture.close()
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None


def check_names(names: Sequence[str]) -> None:
    if len(names) > MAX_STICKS:
        raise InputError(f"One air holds at most {MAX_STICKS} sticks.")
    for index, name in enumerate(names):
        if not _NAME.fullmatch(name):
            raise InputError(
                f"{name[:70]!r} cannot name a stick: use up to 64 letters, digits, - and _."
            )
        if name in names[:index]:
            raise InputError(f"Two sticks are named {name}. Give each its own name.")


def check_stick(
    directory: Path,
    name: str,
    firmware: str,
    address: Eui64,
    keys: int | None,
    baud: int | None,
    credentials: Sequence[Credentials],
) -> None:
    link = directory / name
    if link.exists() and not link.is_symlink():
        raise InputError(f"{link} is in the way of the port. Move it, or rename the stick.")
    if address.to_wire() in (NOBODY, ANYBODY):
        raise InputError(f"The address {address} is reserved. Choose another.")
    if firmware not in FIRMWARES:
        raise InputError(
            f"There is no firmware {firmware[:40]!r}. Choose from {', '.join(FIRMWARES)}."
        )
    if firmware in LOADS:
        if [each.suite for each in credentials] not in ([], [Suite.ONE]):
            raise InputError(f"{firmware} holds one certificate, which must be of suite 1.")
    elif credentials and not ezsp.FIRMWARES[firmware].has_cbke:
        raise InputError(f"{firmware} has no CBKE library, so it cannot hold a certificate.")
    if keys is not None and not 0 <= keys <= MAX_KEYS:
        raise InputError(f"A key table has 0 to {MAX_KEYS} entries, not {keys}.")
    if baud is not None and not is_standard_baud(baud):
        raise InputError(f"{baud} is not a standard baud rate, such as 115200.")


def default_address(name: str) -> Eui64:
    return Eui64.from_bytes(_ADDRESS_PREFIX + hashlib.sha256(name.encode()).digest()[:5])


def _lock(directory: Path) -> int:
    descriptor = os.open(directory, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        raise InputError(
            f"Another simulator is using {directory}. Stop it, or choose another folder."
        ) from None
    return descriptor
