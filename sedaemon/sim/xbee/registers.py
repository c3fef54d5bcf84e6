"""Defines a virtual XBee's AT settings, with their defaults and the values that they accept.

Each is held three times over: as the host has written it, as in force, and as saved to flash.
"""

from collections.abc import Callable, Container
from dataclasses import dataclass

from sedaemon.sim.port import is_standard_baud
from sedaemon.sim.quirks import Quirks
from sedaemon.sim.stack.flash import Flash, Role

# By the value of BD. Any other speed is written as itself.
BAUD_RATES = (1200, 2400, 4800, 9600, 19200, 38400, 57600, 115200)
CERTIFICATE_PARTS = ("ZU", "ZT", "ZV")
# Bits of EO, AO and DO.
KEY_ESTABLISHMENT, ZDO_PASS_THROUGH, JOIN_NOTICES = 0x08, 0x02, 0x02

_FACTORY_BAUD = 9600
_ALL_ONES = 2**128 - 1
_PREFIX = "AT"


@dataclass(frozen=True)
class Register:
    """The definition of one setting: its size, its default and the values that it accepts."""

    size: int
    default: int
    accepts: Callable[[int], bool] = lambda _value: True
    readable: bool = True


def _among(values: Container[int]) -> Callable[[int], bool]:
    return values.__contains__


def register_table(role: Role, quirks: Quirks, baud: int | None) -> dict[str, Register]:
    is_coordinator = role is Role.COORDINATOR
    baud = baud or _FACTORY_BAUD
    table = {
        "AO": Register(1, 1, _among((1, 3))),
        "AP": Register(1, 1, _among((1, 2))),
        "BD": Register(
            4,
            BAUD_RATES.index(baud) if baud in BAUD_RATES else baud,
            lambda value: value < len(BAUD_RATES) or is_standard_baud(value),
        ),
        "BH": Register(1, 0, _among(range(0x1F))),
        "DO": Register(1, 0),
        "EE": Register(1, 1, _among((1,))),
        "EO": Register(1, 2 if is_coordinator else 0, _among(() if is_coordinator else (0, 8))),
        "ID": Register(8, 0, _among(range(2**64 - 1))),
        "II": Register(2, 0xFFFF),
        "KY": Register(16, 1, _among(range(1, _ALL_ONES)), readable=False),
        "NH": Register(1, 0x1E),
        "PL": Register(1, 4, _among(range(5))),
        "PM": Register(1, 1, _among((0, 1))),
        "SC": Register(2, 0x3FFF, bool),
        "SD": Register(1, 3, _among(range(8))),
        "SN": Register(2, 1, bool),
        "SP": Register(2, 0x2EE, _among(range(0x20, 0xAF1))),
    }
    if is_coordinator:
        table["NK"] = Register(16, 1, _among(range(_ALL_ONES)), readable=False)
    if role is Role.SLEEPY:
        table["SM"] = Register(1, 4, _among((1, 4, 5)))
        table["SO"] = Register(1, 0)
        table["ST"] = Register(2, 5000, _among(range(1, 0xFFFF)))
    else:
        table["AR"] = Register(1, 0xFF)
        table["NJ"] = Register(1, 0xFE, _among(range(0xFF)))
    if not quirks.xbee_smart_energy:
        return table | {"AO": Register(1, 0, _among((0, 1, 3))), "EE": Register(1, 0)}
    for name, size in zip(CERTIFICATE_PARTS, (22, 48, 21), strict=True):
        shown = quirks.xbee_shows_certificate and name != "ZV"
        table[name] = Register(size, 0, readable=shown)
    return table


class Registers:
    """The values of a module's settings."""

    def __init__(self, flash: Flash, table: dict[str, Register]) -> None:
        self._flash = flash
        self.table = table
        self.written = {name: self._saved(name, each) for name, each in table.items()}
        self._applied = dict(self.written)

    def __getitem__(self, name: str) -> int:
        """The value in force."""
        return self._applied[name]

    def get(self, name: str, otherwise: int = 0) -> int:
        return self._applied.get(name, otherwise)

    def octets(self, name: str) -> bytes:
        return self[name].to_bytes(self.table[name].size)

    @property
    def baud(self) -> int:
        return BAUD_RATES[self["BD"]] if self["BD"] < len(BAUD_RATES) else self["BD"]

    def apply(self) -> set[str]:
        """Returns the names whose values have changed."""
        changed = {name for name, value in self.written.items() if value != self[name]}
        self._applied = dict(self.written)
        return changed

    def save(self) -> None:
        for name, value in self.written.items():
            self._flash.contents.tokens[_PREFIX + name] = value.to_bytes(self.table[name].size)
        self._flash.save()

    def restore_defaults(self) -> None:
        for name, register in self.table.items():
            if name not in CERTIFICATE_PARTS:
                self.written[name] = register.default

    def _saved(self, name: str, register: Register) -> int:
        """Return a setting's saved value, or else its default.

        What another load has left may not suit this one.
        """
        octets = self._flash.contents.tokens.get(_PREFIX + name, b"")
        value = int.from_bytes(octets)
        return (
            value if len(octets) == register.size and register.accepts(value) else register.default
        )
