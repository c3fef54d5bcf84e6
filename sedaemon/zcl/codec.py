"""How one value is read from octets and written to them. Numbers are little-endian."""

import enum
import math
import struct
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Final, Literal

from sedaemon.errors import InputError
from sedaemon.eui64 import Eui64


class ParseError(InputError):
    """The octets are not the frame or command that they should be."""


class FieldError(Exception):
    """A value cannot be read or written. Gathers the path to its field on the way out."""

    path = ""

    def within(self, step: str) -> None:
        self.path = step + self.path


class Absent(enum.Enum):
    """The type of ABSENT: a field that is not in the frame, as opposed to one marked invalid."""

    ABSENT = enum.auto()

    def __bool__(self) -> Literal[False]:
        return False

    def __repr__(self) -> str:
        return "ABSENT"


ABSENT: Final = Absent.ABSENT


class Reader:
    """Reads a payload's octets in order."""

    def __init__(self, octets: bytes) -> None:
        self._octets = bytes(octets)
        self._position = 0
        self.depth = 0

    @property
    def left(self) -> int:
        return len(self._octets) - self._position

    def take(self, count: int) -> bytes:
        if count > self.left:
            raise FieldError(f"the frame ends after {self.left} of its {count} octets")
        self._position += count
        return self._octets[self._position - count : self._position]

    def take_number(self, size: int) -> int:
        return int.from_bytes(self.take(size), "little")

    def skip(self, expected: bytes) -> bool:
        """Step over `expected` if it comes next."""
        found = self._octets.startswith(expected, self._position)
        if found:
            self._position += len(expected)
        return found


class Codec(ABC):
    """The base of the classes that read and write one kind of value."""

    @abstractmethod
    def read(self, reader: Reader) -> Any: ...

    @abstractmethod
    def write(self, value: Any) -> bytes: ...

    def raw(self, value: Any) -> Any:
        """The value as it stands on the wire, in JSON's types."""
        return value

    def ends_early(self, value: Any) -> bool:
        """Whether the value leaves out trailing fields, so that nothing may follow it."""
        return False

    def invalid_marker(self) -> bytes:
        raise TypeError(f"{self} has no invalid value")


def require(value: object, *types: type) -> None:
    if not isinstance(value, types):
        found = repr(value) if value is None or value is ABSENT else type(value).__name__
        raise FieldError(f"{types[0].__name__} is needed, not {found}")


@dataclass(frozen=True)
class Integer(Codec):
    """The codec of a signed or unsigned integer of a fixed size."""

    size: int
    signed: bool = False
    # Numbers with a meaning of their own, for showing to people.
    meanings: tuple[tuple[int, str], ...] = ()

    def read(self, reader: Reader) -> int:
        return int.from_bytes(reader.take(self.size), "little", signed=self.signed)

    def write(self, value: int) -> bytes:
        require(value, int)
        try:
            return value.to_bytes(self.size, "little", signed=self.signed)
        except OverflowError:
            kind = "a signed" if self.signed else "an unsigned"
            raise FieldError(f"{value:d} does not fit {kind} {8 * self.size}-bit field") from None

    def raw(self, value: int) -> int:
        return int(value)

    def invalid_marker(self) -> bytes:
        return bytes(self.size - 1) + b"\x80" if self.signed else b"\xff" * self.size


class Hexadecimal(Integer):
    """An integer that people read in hex."""


class Seconds(Integer):
    """An integer that counts seconds since 2000."""


class AttributeNumber(Hexadecimal):
    """An integer that names an attribute of the frame's cluster."""


@dataclass(frozen=True, kw_only=True)
class Nibbles(Hexadecimal):
    """An octet of two halves. Each is a named number, an enumeration or reserved (None)."""

    size: int = 1
    high: str | type[enum.IntEnum] | None = None
    low: str | type[enum.IntEnum] | None = None


@dataclass(frozen=True, kw_only=True)
class Named(Integer):
    """An enumeration or a bitmap."""

    names: type[enum.IntEnum | enum.IntFlag]

    def read(self, reader: Reader) -> int:
        return self.names(super().read(reader))


@dataclass(frozen=True)
class Truth(Integer):
    """The codec of a Boolean in one octet."""

    size: int = 1

    def read(self, reader: Reader) -> bool:
        return bool(super().read(reader))


@dataclass(frozen=True)
class Real(Codec):
    """A floating-point number, whose invalid values (every NaN) read as None."""

    layout: Literal["<e", "<f", "<d"]

    def read(self, reader: Reader) -> float | None:
        number: float = struct.unpack(self.layout, reader.take(struct.calcsize(self.layout)))[0]
        return None if math.isnan(number) else number

    def write(self, value: float | None) -> bytes:
        number = math.nan if value is None else value
        require(number, float, int)
        try:
            return struct.pack(self.layout, number)
        except (OverflowError, struct.error):
            raise FieldError(f"{value} is too large for its floating-point type") from None

    def raw(self, value: float | None) -> float | str:
        # JSON has no numbers for these.
        if value is None:
            return "nan"
        return value if math.isfinite(value) else str(value)


@dataclass(frozen=True)
class Octets(Codec):
    """Octets with no length before them: a fixed number, or all that are left."""

    size: int | None = None
    secret: bool = False

    def read(self, reader: Reader) -> bytes:
        return reader.take(reader.left if self.size is None else self.size)

    def write(self, value: bytes) -> bytes:
        require(value, bytes, bytearray)
        if self.size not in (None, len(value)):
            raise FieldError(f"{self.size} octets are needed, not {len(value)}")
        return bytes(value)

    def raw(self, value: bytes) -> str:
        return value.hex()


@dataclass(frozen=True)
class String(Codec):
    """Octets after their length. The spec's `limit` binds what we write, not what we read."""

    limit: int | None = None
    length_size: int = 1
    holds_text: bool = True
    secret: bool = False

    def read(self, reader: Reader) -> Any:
        # An invalid string in a field that cannot be None is as good as an empty one.
        if reader.skip(self.invalid_marker()):
            return b""
        return reader.take(reader.take_number(self.length_size))

    def write(self, value: Any) -> bytes:
        require(value, bytes, bytearray)
        limit = self.limit or 256**self.length_size - 2
        if len(value) > limit:
            raise FieldError(f"{len(value)} octets are more than the {limit} that fit")
        return len(value).to_bytes(self.length_size, "little") + bytes(value)

    def raw(self, value: Any) -> str:
        return str(value.decode(errors="backslashreplace") if self.holds_text else value.hex())

    def invalid_marker(self) -> bytes:
        return b"\xff" * self.length_size


class Text(String):
    """A string of UTF-8. Damaged characters read as U+FFFD."""

    def read(self, reader: Reader) -> str:
        return str(super().read(reader), errors="replace")

    def write(self, value: str) -> bytes:
        require(value, str)
        try:
            return super().write(value.encode())
        except UnicodeEncodeError:
            raise FieldError("the text is not valid Unicode") from None

    def raw(self, value: str) -> str:
        return value


@dataclass(frozen=True)
class Address(Codec):
    """The codec of an IEEE address."""

    def read(self, reader: Reader) -> Eui64:
        return Eui64.from_wire(reader.take(8))

    def write(self, value: Eui64) -> bytes:
        require(value, Eui64)
        return value.to_wire()

    def invalid_marker(self) -> bytes:
        return b"\xff" * 8


@dataclass(frozen=True)
class Nothing(Codec):
    """The codec of no octets: a field that earlier fields rule out, or the ZCL's empty type."""

    value: Absent | None

    def read(self, reader: Reader) -> Absent | None:
        return self.value

    def write(self, value: object) -> bytes:
        if value is not self.value:
            raise FieldError(f"it must be {self.value!r}, given the fields before it")
        return b""


@dataclass(frozen=True)
class Nullable(Codec):
    """A value, or None for the marker."""

    inner: Codec
    marker: bytes

    def read(self, reader: Reader) -> Any:
        return None if reader.skip(self.marker) else self.inner.read(reader)

    def write(self, value: Any) -> bytes:
        return self.marker if value is None else self.inner.write(value)

    def raw(self, value: Any) -> Any:
        if value is not None:
            return self.inner.raw(value)
        signed = isinstance(self.inner, Integer) and self.inner.signed
        return int.from_bytes(self.marker, "little", signed=signed)


@dataclass(frozen=True)
class Repeated(Codec):
    """Entries: `count` of them, or as many as a number before them says, or to the end."""

    entry: Codec
    count: int | None = None
    count_size: int = 0
    # The frame may end before the count is reached.
    at_most: bool = False

    def read(self, reader: Reader) -> tuple[Any, ...]:
        count = reader.take_number(self.count_size) if self.count_size else self.count
        may_end = count is None or self.at_most
        if count is None:
            count = reader.left
        elif count > reader.left and not may_end:
            raise FieldError(f"{count} entries cannot fit the {reader.left} octets that are left")
        entries: list[Any] = []
        try:
            while len(entries) < count and (reader.left or not may_end):
                before = reader.left
                entry = self.entry.read(reader)
                # Otherwise a few octets could ask for millions of entries.
                if reader.left == before:
                    raise FieldError("an entry of a list cannot be empty")
                entries.append(entry)
        except FieldError as error:
            error.within(f"[{len(entries)}]")
            raise
        return tuple(entries)

    def write(self, value: tuple[Any, ...]) -> bytes:
        require(value, tuple, list)
        if self.count is not None and (
            len(value) > self.count if self.at_most else len(value) != self.count
        ):
            raise FieldError(f"it has {len(value)} entries, but its count says {self.count}")
        octets = Integer(self.count_size).write(len(value)) if self.count_size else b""
        for index, entry in enumerate(value):
            try:
                octets += self.entry.write(entry)
                if index < len(value) - 1 and self.entry.ends_early(entry):
                    raise FieldError("only the last entry may leave out fields")
            except FieldError as error:
                error.within(f"[{index}]")
                raise
        return octets

    def raw(self, value: tuple[Any, ...]) -> list[Any]:
        return [self.entry.raw(entry) for entry in value]
