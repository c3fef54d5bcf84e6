"""The types of fields. Values are plain ints, bytes and strings; annotations say how they travel.

`X | None` reads X's invalid marker as None. `X | Absent = ABSENT` is an optional trailing field.
`tuple[X, ...]` runs to the end of the frame unless it is `CountedBy` an earlier field.
"""

import enum
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, Final, Self, TypeVar

from sedaemon.eui64 import Eui64 as Eui64
from sedaemon.zcl.codec import ABSENT as ABSENT
from sedaemon.zcl.codec import Absent as Absent
from sedaemon.zcl.codec import (
    AttributeNumber,
    Hexadecimal,
    Integer,
    Nibbles,
    Octets,
    Seconds,
    String,
    Text,
)

NOW: Final = 0
CANCEL: Final = 0xFFFFFFFF
UNTIL_CHANGED: Final = 0xFFFF

uint8 = Annotated[int, Integer(1)]
uint16 = Annotated[int, Integer(2)]
uint24 = Annotated[int, Integer(3)]
uint32 = Annotated[int, Integer(4)]
uint48 = Annotated[int, Integer(6)]
int8 = Annotated[int, Integer(1, signed=True)]
int16 = Annotated[int, Integer(2, signed=True)]
int32 = Annotated[int, Integer(4, signed=True)]
hex8 = Annotated[int, Hexadecimal(1)]
hex16 = Annotated[int, Hexadecimal(2)]
hex32 = Annotated[int, Hexadecimal(4)]
AttributeId = Annotated[int, AttributeNumber(2)]

UtcTime = Annotated[int, Seconds(4)]
StartTime = Annotated[int, Seconds(4, meanings=((NOW, "now"),))]
StartOrCancel = Annotated[int, Seconds(4, meanings=((NOW, "now"), (CANCEL, "cancel")))]
MinutesOrUntilChanged = Annotated[int, Integer(2, meanings=((UNTIL_CHANGED, "until changed"),))]
TrailingDigit = Annotated[int, Nibbles(high="trailing digits")]

OctetString = Annotated[bytes, String()]
CharacterString = Annotated[str, Text()]
Label = Annotated[bytes, String(limit=12)]
RemainingOctets = Annotated[bytes, Octets()]

_T = TypeVar("_T")
_CACHED_COMBINATIONS = 256


def known(value: _T | Absent | None) -> _T | None:
    """Return the value, or None if it is absent or invalid, for callers to whom both are alike."""
    return None if isinstance(value, Absent) else value


@dataclass(frozen=True)
class Marker:
    """The number that stands for None, where it is not the type's own invalid value."""

    value: int


@dataclass(frozen=True)
class CountedBy:
    """A list's length, given the fields before it."""

    count: Callable[[Any], int]
    at_most: bool = False


@dataclass(frozen=True)
class When:
    """Whether a field is on the wire, given the fields before it. Otherwise it is ABSENT."""

    present: Callable[[Any], object]


@dataclass(frozen=True)
class Variant:
    """A field's type, given the fields before it."""

    choose: Callable[[Any], object]


class Enumeration(enum.IntEnum):
    """Keeps values that it does not list: later editions add them (SE 1.2a D.1.2)."""

    @classmethod
    def _missing_(cls, value: object) -> Self | None:
        if not isinstance(value, int):
            return None
        member = int.__new__(cls, value)
        member._name_ = f"UNLISTED_0x{value:02X}"
        member._value_ = value
        return member


class Bitmap(enum.IntFlag):
    """Keeps reserved bits."""

    @classmethod
    def _missing_(cls, value: object) -> Any:
        flags = super()._missing_(value)
        # IntFlag remembers every combination for ever, and peers choose the combinations.
        if len(cls._value2member_map_) > _CACHED_COMBINATIONS:
            cls._value2member_map_.pop(value, None)
        return flags


class Enum8(Enumeration):
    """An enumeration in one octet."""


class Enum16(Enumeration):
    """An enumeration in two octets."""


class Bitmap8(Bitmap):
    """A bitmap in one octet."""


class Bitmap16(Bitmap):
    """A bitmap in two octets."""


class Bitmap32(Bitmap):
    """A bitmap in four octets."""


class Bitmap48(Bitmap):
    """A bitmap in six octets."""


class Bitmap64(Bitmap):
    """A bitmap in eight octets."""


def size_of(names: type[Enumeration | Bitmap]) -> int:
    """Return how many octets an enumeration or bitmap takes."""
    sizes = {Enum8: 1, Enum16: 2, Bitmap8: 1, Bitmap16: 2, Bitmap32: 4, Bitmap48: 6, Bitmap64: 8}
    return next(size for base, size in sizes.items() if issubclass(names, base))
