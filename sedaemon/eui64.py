"""The 64-bit address that identifies a Zigbee device."""

import re
from typing import Self

from sedaemon.errors import InputError


class Eui64(str):
    """An address in its one spelling, `00:11:22:33:44:55:66:77`, made from any usual one."""

    __slots__ = ()

    def __new__(cls, text: str) -> Self:
        digits = re.sub(r"[\s:.-]", "", text).lower().removeprefix("0x")
        if not re.fullmatch(r"[0-9a-f]+", digits):
            raise InputError(
                f"{text[:40]!r} is not an address: write 16 hex digits, "
                "such as 00:11:22:33:44:55:66:77."
            )
        if len(digits) != 16:
            raise InputError(
                f"The address {text[:40]!r} has {len(digits) / 2:g} bytes, "
                "but eight (16 hex digits) are needed."
            )
        return super().__new__(cls, bytes.fromhex(digits).hex(":"))

    @classmethod
    def from_bytes(cls, octets: bytes) -> Self:
        """Make an address from big-endian octets, as in certificates."""
        # Every frame comes this way, and eight octets need no checking.
        return str.__new__(cls, octets.hex(":")) if len(octets) == 8 else cls(octets.hex())

    @classmethod
    def from_wire(cls, octets: bytes) -> Self:
        """Make an address from little-endian octets, as in Zigbee frames."""
        return cls.from_bytes(octets[::-1])

    def to_bytes(self) -> bytes:
        return bytes.fromhex(self.replace(":", ""))

    def to_wire(self) -> bytes:
        return self.to_bytes()[::-1]
