"""Which fields of API frames go into the trace. None of them can hold a secret."""

from collections.abc import Sequence
from typing import Any

from sedaemon.radio.trace import allowed

# The registers whose values may be shown. KY, NK, ZU, ZT and ZV are not among them.
_REGISTERS = frozenset(
    b"AI AO AP AR BD CB CE CH EE EO HV II MY NJ NP NR OI SC SM SN SO SP ST VC VR ZS".split()
)
_NAMES = frozenset({"status", "node", "cluster", "options"})
# The fields of frame 0x11 that come before its payload.
_TRANSMIT = ("eui64", "node", "source", "destination", "cluster", "profile", "radius", "options")


def request(name: str, arguments: Sequence[Any]) -> tuple[str, dict[str, int]]:
    """Return a request's name in the trace, and what may be traced of its fields."""
    if name in ("at", "queued_at"):
        register, value = arguments
        return f"{name} {register.decode()}", _value(register, value)
    if name == "tx_explicit":
        return name, allowed(zip(_TRANSMIT, arguments, strict=False), _NAMES)
    return name, {}


def numbers(frame: object) -> dict[str, int]:
    """Return what may be traced of a response or an indication."""
    fields = vars(frame)
    found = allowed(fields.items(), _NAMES)
    return found | _value(fields.get("command", b""), fields.get("value", b""))


def _value(register: bytes, value: bytes) -> dict[str, int]:
    return {"value": int.from_bytes(value)} if value and register in _REGISTERS else {}
