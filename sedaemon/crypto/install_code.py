"""Reads and generates install codes, and derives their link keys (SE 1.2a 5.4.8.1).

A code may be a label's digits or the text of its QR code. A link key that is given instead is read
here too, and refused if it is the well-known one, all zeros or all ones. A code is a secret, even a
mistyped one, so no message here quotes its input.
"""

import re
import secrets
from dataclasses import dataclass, field
from typing import Self

from sedaemon.crypto import hextext
from sedaemon.crypto.mmo import mmo_hash
from sedaemon.errors import InputError
from sedaemon.eui64 import Eui64

TEXT_LIMIT = 512
LINK_KEY_SIZE = 16
WELL_KNOWN_KEY = b"ZigBeeAlliance09"

_CRC_SIZE = 2
_SIZES = tuple(size + _CRC_SIZE for size in (6, 8, 12, 16))

# What a label or a delivery note prints before the digits.
_CAPTION = re.compile(r"^install(?:ation)?[ _-]?code", re.IGNORECASE)

_QR_FORMS = tuple(
    re.compile(form, re.IGNORECASE | re.DOTALL)
    for form in (
        # The Zigbee label: fields start at $, and other parties' sections at %.
        r"(?:\bZ|\$A):(?P<address>[^$%]*)(?:\$[^$%]*)*?\$I:(?P<code>[^$%]*)",
        r"^(?=.*?\$I:(?P<code>[^$%]*)).*\$A:(?P<address>[^$%]*)",
        r"^HUE:Z:(?P<code>\S*)\s+M:(?P<address>\S*)",
        r"(?P<address>[0-9A-F]{16})DLK(?P<code>.*)",
        r"^\|?(?P<address>[^|]*)\|(?P<code>[^|]*)\|?$",
    )
)


@dataclass(frozen=True)
class InstallCode:
    """A device's install code, with its address if the label gives that too."""

    # With the CRC, which is hashed too.
    octets: bytes = field(repr=False)
    eui64: Eui64 | None = None

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read the digits on a label, or the text of its QR code."""
        text = _clean(text, "install code")
        for form in _QR_FORMS:
            if match := form.search(text):
                eui64 = _address(match["address"])
                return cls(_checked_code(match["code"], eui64), eui64)
        if re.match(r"Z[:$]|G[:$]|HUE:", text, re.IGNORECASE):
            raise InputError(
                "This QR text lacks its address or its install code. In a shell, put it in "
                "single quotes, or the shell removes $A and $I."
            )
        return cls(_checked_code(_CAPTION.sub("", text), None))

    @classmethod
    def generate(cls) -> Self:
        """A random code of the longest kind."""
        code = secrets.token_bytes(max(_SIZES) - _CRC_SIZE)
        return cls(code + _crc(code))

    @property
    def link_key(self) -> bytes:
        return mmo_hash(self.octets)

    @property
    def text(self) -> str:
        """The code as it is printed on a label."""
        return self.octets.hex(" ", 2).upper()


def parse_link_key(text: str) -> bytes:
    """A preconfigured link key, for a device whose maker gives that instead of a code."""
    text = _clean(text, "link key")
    key = WELL_KNOWN_KEY
    if text.lower() != WELL_KNOWN_KEY.decode().lower():
        digits = _digits(text, "link key")
        if len(digits) != 2 * LINK_KEY_SIZE:
            is_code = len(digits) in (2 * size for size in _SIZES)
            raise InputError(
                f"A link key has {2 * LINK_KEY_SIZE} hex digits, but this has {len(digits)}."
                + (" If it is an install code, give it as one." if is_code else "")
            )
        key = bytes.fromhex(digits)
    if key == WELL_KNOWN_KEY:
        raise InputError(
            "This is the well-known Zigbee link key, which would show the network key to anyone "
            "listening. Use the device's own install code or link key."
        )
    if key in (b"\x00" * LINK_KEY_SIZE, b"\xff" * LINK_KEY_SIZE):
        raise InputError(
            "A link key of all zeros or all ones is no secret, and radios take it for an empty "
            "entry. Use the device's own install code or link key."
        )
    return key


def _clean(text: str, what: str) -> str:
    if len(text) > TEXT_LIMIT:
        raise InputError(f"The {what} is longer than the limit of {TEXT_LIMIT} characters.")
    return hextext.normalize(text).strip().strip("\"'")


def _digits(text: str, what: str) -> str:
    digits = hextext.undecorated(text)
    if not digits:
        raise InputError(f"The {what} is empty. Give the hex digits from the device's label.")
    if position := hextext.first_non_hex(digits):
        meant = {"O": "0", "I": "1", "L": "1", "S": "5"}.get(digits[position - 1].upper())
        raise InputError(
            f"Digit {position} of the {what} is not a hex digit (0 to 9, A to F)."
            + (f" The label may show a {meant} there." if meant else "")
        )
    return digits


def _address(text: str) -> Eui64:
    # Checked here, since Eui64 would quote the text, and a code may stand in its place.
    digits = _digits(text, "QR text's address")
    if len(digits) != 16:
        raise InputError(
            f"The QR text's address has {len(digits) / 2:g} bytes, but eight (16 hex digits) "
            "are needed. Give the full address and the install code separately."
        )
    return Eui64(digits)


def _checked_code(text: str, eui64: Eui64 | None) -> bytes:
    digits = _digits(text, "install code")
    if len(digits) == 2 * LINK_KEY_SIZE:
        raise InputError(
            "These 16 bytes are either an install code without its checksum (CRC) or a finished "
            "link key, and nothing tells which. Give the code with its last four digits or, if "
            f"it is a key, use `sedaemon device add {eui64 or 'EUI64'} --link-key KEY`."
        )
    if len(digits) not in (2 * size for size in _SIZES):
        raise InputError(
            f"The install code has {len(digits)} hex digits, but needs 16, 20, 28 or 36, "
            "of which the last four are its checksum (CRC)."
        )
    octets = bytes.fromhex(digits)
    code = octets[:-_CRC_SIZE]
    crc = octets[-_CRC_SIZE:]
    if crc == _crc(code):
        return octets
    if crc[::-1] == _crc(code):
        raise InputError(
            "The install code's checksum (CRC) has its two bytes reversed. The low byte comes "
            "first: swap the last two pairs of digits."
        )
    raise InputError(
        "The install code's checksum (CRC) is wrong, so a digit is misread or misprinted. "
        "Compare it with the label; if they agree, ask the device's maker."
    )


def _crc(code: bytes) -> bytes:
    """CRC-16/X-25, low octet first (SE 1.2a 5.4.8.1.1.1)."""
    crc = 0xFFFF
    for octet in code:
        crc ^= octet
        for _ in range(8):
            crc = crc >> 1 ^ (0x8408 if crc & 1 else 0)
    return (crc ^ 0xFFFF).to_bytes(_CRC_SIZE, "little")
