"""The statuses that the driver acts on. EZSP 14 renumbered them all.

bellows' own translation loses some, such as a Trust Center swap-out.
"""

from enum import Enum


class Status(Enum):
    """Each value is (EZSP 13, EZSP 14 and later)."""

    OK = (0x00, 0x00)
    NETWORK_UP = (0x90, 0x15)
    NETWORK_DOWN = (0x91, 0x16)
    NOT_JOINED = (0x93, 0x17)
    NO_BUFFERS = (0x18, 0x19)
    NO_ACK = (0x40, 0x40)
    MESSAGE_LIMIT = (0x72, 0xC03)
    NETWORK_BUSY = (0xA1, 0x34)
    NODE_ID_CHANGED = (0x99, 0xC07)
    PAN_ID_CHANGED = (0x9A, 0xC16)
    CHANNEL_CHANGED = (0x9B, 0xC17)
    NETWORK_OPENED = (0x9C, 0xC18)
    NETWORK_CLOSED = (0x9D, 0xC19)
    NO_NETWORK_KEY = (0xAD, 0xC1B)
    IN_PROGRESS = (0xBA, 0x05)
    KEY_NOT_AUTHORIZED = (0xBB, 0xC0E)
    SWAPPED_NEW_ADDRESS = (0xBC, 0xC10)
    SWAPPED_SAME_ADDRESS = (0xBF, 0xC11)


_BY_CODE = [{status.value[generation]: status for status in Status} for generation in (0, 1)]


def status_of(code: int, version: int) -> Status | None:
    return _BY_CODE[version >= 14].get(int(code))


def describe(code: int) -> str:
    """A status as bellows names it, with its number."""
    return f"{getattr(code, 'name', 'status')} (0x{int(code):02X})"
