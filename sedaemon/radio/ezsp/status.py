"""The statuses that the driver acts on. EZSP 14 renumbered them all.

bellows' own translation loses some, such as a Trust Center swap-out. The numbers are those of
error-def.h in Gecko SDK 4.4.1 and sl_status.h in Simplicity SDK 2024.6.0.
"""

from enum import Enum

import bellows.types as t


class Status(Enum):
    """A status of the stick, whose value is the pair of an EmberStatus and an sl_status_t."""

    OK = (0x00, 0x00)
    NETWORK_UP = (0x90, 0x15)
    NETWORK_DOWN = (0x91, 0x16)
    NOT_JOINED = (0x93, 0x17)
    NO_BUFFERS = (0x18, 0x19)
    NO_ACK = (0x40, 0x40)
    MESSAGE_LIMIT = (0x72, 0xC03)
    NETWORK_BUSY = (0xA1, 0x04)
    TRANSMITTER_BUSY = (0x8C, 0x34)
    TRANSMIT_QUEUE_FULL = (0x39, 0x53)
    TOO_SOON_FOR_SWITCH_KEY = (0xB8, 0xC0C)
    TABLE_FULL = (0xB4, 0x1C)
    FLASH_WRITE_INHIBITED = (0x46, 0x3B)
    NODE_ID_CHANGED = (0x99, 0xC07)
    PAN_ID_CHANGED = (0x9A, 0xC16)
    CHANNEL_CHANGED = (0x9B, 0xC17)
    NETWORK_OPENED = (0x9C, 0xC18)
    NETWORK_CLOSED = (0x9D, 0xC19)
    NO_NETWORK_KEY = (0xAD, 0xC1B)
    IN_PROGRESS = (0xBA, 0x05)
    ENCRYPTION_ERROR = (0xA6, 0xC0A)
    KEY_NOT_AUTHORIZED = (0xBB, 0xC0E)
    SWAPPED_NEW_ADDRESS = (0xBC, 0xC10)
    SWAPPED_SAME_ADDRESS = (0xBF, 0xC11)


# The stick would take the same command a little later.
BUSY = frozenset(
    {
        Status.NO_BUFFERS,
        Status.MESSAGE_LIMIT,
        Status.NETWORK_BUSY,
        Status.TRANSMITTER_BUSY,
        Status.TRANSMIT_QUEUE_FULL,
        Status.TOO_SOON_FOR_SWITCH_KEY,
    }
)

_BY_CODE = [{status.value[generation]: status for status in Status} for generation in (0, 1)]


def status_of(code: int) -> Status | None:
    """Name a status by its type, since EZSP 13 already uses the later numbers for keys."""
    return _BY_CODE[isinstance(code, t.sl_Status)].get(int(code))


def describe(code: int) -> str:
    """A status as bellows names it, with its number."""
    return f"{getattr(code, 'name', 'status')} (0x{int(code):02X})"
