"""Reads and writes little-endian fields, for frames on the air and on the serial line.

It also computes the CRC of a MAC frame or of an install code.
"""

import binascii

_MIRRORED = bytes(int(f"{octet:08b}"[::-1], 2) for octet in range(256))


class MalformedError(ValueError):
    """A frame ends early or holds a reserved value. A radio drops it."""


class Reader:
    """Reads a frame's fields in order."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self._offset = 0

    def take(self, size: int) -> bytes:
        start = self._offset
        self._offset = self._offset + size
        if self._offset > len(self._data):
            raise MalformedError("The frame ends early.")
        return self._data[start : self._offset]

    def uint(self, size: int = 1) -> int:
        return int.from_bytes(self.take(size), "little")

    def words(self, count: int) -> tuple[int, ...]:
        return tuple(self.uint(2) for _ in range(count))

    def rest(self) -> bytes:
        return self.take(len(self._data) - self._offset)


def u16(*values: int) -> bytes:
    return b"".join(value.to_bytes(2, "little") for value in values)


def u32(value: int) -> bytes:
    return value.to_bytes(4, "little")


def crc_lsb_first(octets: bytes, inverted: bool = False) -> bytes:
    """The ITU-T CRC of a MAC frame or, inverted before and after, of an install code."""
    mask = 0xFFFF * inverted
    crc = binascii.crc_hqx(octets.translate(_MIRRORED), mask) ^ mask
    return crc.to_bytes(2).translate(_MIRRORED)
