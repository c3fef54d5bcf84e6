"""Puts one value of a frame into words: its number as on the wire, then what that means."""

import enum
import functools
from typing import Any

from sedaemon.clock import from_zigbee, iso
from sedaemon.zcl.codec import Codec, Hexadecimal, Integer, Named, Nibbles, Seconds, String, Truth


def in_words(codec: Codec, value: Any) -> str:
    """Put into words a value that is neither None, a struct nor a list."""
    if isinstance(codec, Truth):
        return "yes" if value else "no"
    if isinstance(codec, Integer):
        return explained(_number(codec, int(value)), _meaning(codec, int(value)))
    if isinstance(value, bytes):
        return _octets(value, may_be_text=isinstance(codec, String))
    return f'"{value}"' if isinstance(codec, String) else str(value)


def explained(shown: str, meaning: str | None) -> str:
    return f"{shown} ({meaning})" if meaning else shown


def _number(codec: Integer, number: int) -> str:
    if isinstance(codec, Hexadecimal | Named) and number >= 0:
        return f"0x{number:0{2 * codec.size}X}"
    return str(number)


def _meaning(codec: Integer, number: int) -> str | None:
    if isinstance(codec, Named):
        return _name(codec.names, number)
    if isinstance(codec, Nibbles):
        halves = ((codec.high, number >> 4), (codec.low, number & 0x0F))
        return ", ".join(
            f"{kind} {half}" if isinstance(kind, str) else _name(kind, half)
            for kind, half in halves
            if kind is not None
        )
    special = dict(codec.meanings).get(number)
    return special or (iso(from_zigbee(number)) if isinstance(codec, Seconds) else None)


def _name(names: type[enum.IntEnum | enum.IntFlag], number: int) -> str:
    listed = {int(member): name.lower() for name, member in names.__members__.items()}
    if not issubclass(names, enum.IntFlag):
        return listed.get(number, "unlisted")
    codes = [number & mask for mask in _masks(names) if number & mask in listed]
    other = number - sum(codes)
    words = [listed[code] for code in codes]
    if other:
        words.append(f"other bits 0x{other:X}")
    return ", ".join(words)


@functools.cache
def _masks(flags: type[enum.IntFlag]) -> list[int]:
    """A bitmap's fields. Members that share a bit are the codes of one field."""
    masks: list[int] = []
    for member in map(int, flags.__members__.values()):
        shared = sum(mask for mask in masks if mask & member)
        masks = [mask for mask in masks if not mask & member] + [shared | member]
    return sorted(masks)


def _octets(octets: bytes, *, may_be_text: bool) -> str:
    text = octets.decode(errors="replace")
    if may_be_text and text.isprintable() and text.encode() == octets:
        return f'"{text}"'
    return octets.hex(" ") or "empty"
