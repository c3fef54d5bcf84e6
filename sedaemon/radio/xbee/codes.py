"""Digi's numbers for statuses and options.

Each is in digi-xbee's models/status.py or models/options.py, and a test compares them, unless a
comment names another source.
"""

from enum import IntEnum


class AtStatus(IntEnum):
    """The status of an AT command, in frame 0x88."""

    OK = 0x00
    ERROR = 0x01
    INVALID_COMMAND = 0x02
    INVALID_PARAMETER = 0x03


class Modem(IntEnum):
    """A modem status, in frame 0x8A."""

    HARDWARE_RESET = 0x00
    WATCHDOG_TIMER_RESET = 0x01
    JOINED_NETWORK = 0x02
    DISASSOCIATED = 0x03
    COORDINATOR_STARTED = 0x06
    NETWORK_SECURITY_KEY_UPDATED = 0x07
    # xbee_ansic_library, device.h
    KEY_ESTABLISHED = 0x10
    # This and all above it.
    ERROR_STACK = 0x80


class Delivery(IntEnum):
    """The delivery status of a transmission, in frame 0x8B."""

    SUCCESS = 0x00
    NO_ACK = 0x01
    CCA_FAILURE = 0x02
    # xbee_ansic_library, delivery_status.h, which calls it "stack not ready"
    PURGED = 0x03
    INVALID_DESTINATION = 0x15
    NO_BUFFERS = 0x18
    NETWORK_ACK_FAILURE = 0x21
    NOT_JOINED_NETWORK = 0x22
    SELF_ADDRESSED = 0x23
    ADDRESS_NOT_FOUND = 0x24
    ROUTE_NOT_FOUND = 0x25
    # The S2C guide gives this number to a lack of resources instead.
    INVALID_ENDPOINT = 0x2C
    RESOURCE_ERROR = 0x32
    PAYLOAD_TOO_LARGE = 0x74
    INDIRECT_MESSAGE_UNREQUESTED = 0x75
    KEY_NOT_AUTHORIZED = 0xBB


class Registration(IntEnum):
    """The status of registering a device's key, in frame 0xA4."""

    SUCCESS = 0x00
    INVALID_KEY = 0xB2
    INVALID_ADDRESS = 0xB3


class Joining(IntEnum):
    """The value of AI."""

    SUCCESSFULLY_JOINED = 0x00
    NO_PANS_FOUND = 0x21
    NO_PANS_WITH_ID_FOUND = 0x22
    NJ_EXPIRED = 0x23
    NO_JOINABLE_BEACONS_FOUND = 0x24
    JOIN_FAILED = 0x27
    DEVICE_DIDNT_RESPOND = 0xAB
    UNSECURED_KEY_RECEIVED = 0xAC
    KEY_NOT_RECEIVED = 0xAD
    INVALID_SECURITY_KEY = 0xAF
    SCANNING_NETWORK = 0xFF


class TransmitOption(IntEnum):
    """Bits in frame 0x11."""

    ENABLE_APS_ENCRYPTION = 0x20
    USE_EXTENDED_TIMEOUT = 0x40


class ReceiveOption(IntEnum):
    """Bits in frame 0x91."""

    PACKET_ACKNOWLEDGED = 0x01
    BROADCAST_PACKET = 0x02
    APS_ENCRYPTED = 0x20
