"""Status codes. EZSP 14 made them four octets wide and renumbered them all."""

from enum import IntEnum

from sedaemon.sim.stack.interface import Status

# Every EzspError, from EZSP 14.
EZSP_ERROR = 0x0C1E


class EzspError(IntEnum):
    """A refusal by the EZSP layer itself, not by the stack."""

    VERSION_NOT_SET = 0x30
    INVALID_FRAME_ID = 0x31
    WRONG_DIRECTION = 0x32
    OUT_OF_MEMORY = 0x35
    INVALID_VALUE = 0x36
    INVALID_ID = 0x37
    INVALID_CALL = 0x38
    COMMAND_TOO_LONG = 0x40
    UNSUPPORTED_CONTROL = 0x49


class EzspRefusedError(Exception):
    """A command was refused by the EZSP layer, with an EZSP error."""

    def __init__(self, status: EzspError) -> None:
        super().__init__(status.name)
        self.status = status


def require_ezsp(condition: object, otherwise: EzspError) -> None:
    if not condition:
        raise EzspRefusedError(otherwise)


# (EmberStatus, sl_status_t)
CODES = {
    Status.OK: (0x00, 0x00),
    Status.FAILED: (0x01, 0x01),
    Status.BAD_ARGUMENT: (0x02, 0x21),
    Status.NOT_FOUND: (0x03, 0x2D),
    Status.INVALID_CALL: (0x70, 0x02),
    Status.BAD_INDEX: (0xB1, 0x27),
    Status.TABLE_FULL: (0xB4, 0x1C),
    Status.IN_PROGRESS: (0xBA, 0x05),
    Status.NO_LIBRARY: (0xB5, 0x0E),
    Status.SCANNING: (0x3D, 0x4D),
    Status.BAD_CHANNEL: (0x8A, 0x55),
    Status.BAD_CHANNEL_MASK: (0x35, 0x4F),
    Status.WRITE_INHIBITED: (0x46, 0x3B),
    Status.NO_DATA: (0x31, 0x3F),
    Status.NO_ACK: (0x40, 0x40),
    Status.BUSY: (0xA1, 0x04),
    Status.DELIVERY_FAILED: (0x66, 0xC02),
    Status.TOO_MANY_MESSAGES: (0x72, 0xC03),
    Status.TOO_LONG: (0x74, 0x38),
    Status.CANNOT_ENCRYPT: (0xA6, 0xC0A),
    Status.KEY_NOT_AUTHORIZED: (0xBB, 0xC0E),
    Status.KEY_INVALID: (0xB2, 0x29),
    Status.BAD_KEY_ADDRESS: (0xB3, 0x21),
    Status.SECURITY_NOT_SET: (0xA8, 0xC0B),
    Status.BAD_SECURITY_LEVEL: (0x95, 0xC08),
    Status.BAD_SECURITY_DATA: (0xB7, 0x23),
    Status.TOO_SOON_FOR_SWITCH: (0xB8, 0xC0C),
    Status.NETWORK_UP: (0x90, 0x15),
    Status.NETWORK_DOWN: (0x91, 0x16),
    Status.NOT_JOINED: (0x93, 0x17),
    Status.JOIN_FAILED: (0x94, 0x17),
    Status.MOVE_FAILED: (0x96, 0xC06),
    Status.NO_BEACONS: (0xAB, 0x18),
    Status.KEY_IN_THE_CLEAR: (0xAC, 0xC1A),
    Status.NO_NETWORK_KEY: (0xAD, 0xC1B),
    Status.NO_LINK_KEY: (0xAE, 0xC1C),
    Status.LINK_KEY_REQUIRED: (0xAF, 0xC1D),
    Status.SWAPPED_NEW_ADDRESS: (0xBC, 0xC10),
    Status.SWAPPED_SAME_ADDRESS: (0xBF, 0xC11),
    Status.CHANNEL_CHANGED: (0x9B, 0xC17),
    Status.OPENED: (0x9C, 0xC18),
    Status.CLOSED: (0x9D, 0xC19),
}
