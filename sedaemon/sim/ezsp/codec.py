"""EZSP parameter layouts, and the table of commands that declare them.

A layout is a string of field kinds:

    u8 u16 u32 s8    integers, little-endian
    b8 b16 ...       that many octets
    lv               a length octet and that many octets
    rest             all that is left
    status           one octet until EZSP 13, then four
    sl_status        four octets in every version
    tag              one octet until EZSP 13, then two
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from sedaemon.sim.ezsp.status import CODES, EZSP_ERROR, EzspError
from sedaemon.sim.octets import Reader
from sedaemon.sim.stack.interface import Status

Handler = TypeVar("Handler", bound=Callable[..., Any])
OLD, NEW = range(14), range(14, 256)
_INTEGER_SIZES = {"u8": 1, "s8": 1, "u16": 2, "u32": 4}


@dataclass(frozen=True)
class Command:
    """One EZSP command: its layouts, its handler and the versions that have it."""

    request: str
    response: str
    # Takes the NCP and the request's fields. Returns the response's fields except the status,
    # which is OK unless it raises.
    handler: Callable[..., Any]
    versions: range


class Commands(dict[int, list[Command]]):
    """A table of EZSP commands by frame id."""

    def __call__(
        self,
        frame_id: int,
        request: str = "",
        response: str = "status",
        versions: range = range(256),
    ) -> Callable[[Handler], Handler]:
        def register(handler: Handler) -> Handler:
            self.setdefault(frame_id, []).append(Command(request, response, handler, versions))
            return handler

        return register


def decode(layout: str, data: bytes, version: int) -> list[int | bytes]:
    """Surplus octets are ignored, as the firmware ignores them."""
    reader = Reader(data)
    values: list[int | bytes] = []
    for kind in layout.split():
        if kind == "rest":
            values.append(reader.rest())
        elif kind == "lv" or kind[0] == "b":
            values.append(reader.take(reader.uint() if kind == "lv" else int(kind[1:])))
        else:
            octets = reader.take(_integer_size(kind, version))
            values.append(int.from_bytes(octets, "little", signed=kind == "s8"))
    return values


def encode(layout: str, status: Status | EzspError, values: Sequence[Any], version: int) -> bytes:
    """Fields without a value are zero."""
    remaining = iter(values)
    octets = b""
    for kind in layout.split():
        if kind in ("status", "sl_status"):
            octets += _status(status, wide=kind == "sl_status" or version in NEW)
        elif kind in ("lv", "rest"):
            value = next(remaining, b"")
            octets += (bytes([len(value)]) if kind == "lv" else b"") + value
        elif kind[0] == "b":
            octets += next(remaining, bytes(int(kind[1:])))
        else:
            size = _integer_size(kind, version)
            octets += int(next(remaining, 0)).to_bytes(size, "little", signed=kind == "s8")
    return octets


def _integer_size(kind: str, version: int) -> int:
    return 1 + (version in NEW) if kind == "tag" else _INTEGER_SIZES[kind]


def _status(status: Status | EzspError, *, wide: bool) -> bytes:
    codes = (status, EZSP_ERROR) if isinstance(status, EzspError) else CODES[status]
    return codes[wide].to_bytes(4 if wide else 1, "little")
