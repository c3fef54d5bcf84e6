"""The Metering cluster's commands for mirrors (SE 1.2a D.3.4.4).

With them a sleeping meter gets a mirror, and learns what waits for it there.
"""

from typing import Annotated

from sedaemon.zcl.command import TO_CLIENT, TO_SERVER, Command, Struct, answers
from sedaemon.zcl.foundation import ReportAttributes
from sedaemon.zcl.types import (
    Bitmap32,
    CountedBy,
    Enum8,
    hex8,
    hex16,
    hex32,
    uint8,
    uint16,
    uint24,
    uint32,
)

_NOTIFICATION_ATTRIBUTES = 8


class NotificationScheme(Enum8):
    """0x81 to 0xFE are for manufacturers."""

    NONE = 0x00
    A = 0x01
    B = 0x02


# The Notification Flag Order of the predefined schemes (D.3.4.4.3.4 and D.3.4.4.3.5).
PREDEFINED_FLAG_ORDERS = {NotificationScheme.A: 0x0FFFFFFF, NotificationScheme.B: 0x01234FFF}


def flag_attribute_ids(flag_order: int) -> tuple[int, ...]:
    """The client attributes that a Mirror Report Attribute Response carries, in order."""
    nibbles = (flag_order >> shift & 0x0F for shift in range(28, -1, -4))
    return tuple(nibble for nibble in nibbles if nibble < _NOTIFICATION_ATTRIBUTES)


class FunctionalNotificationFlags(Bitmap32):
    """Table D-59. Bits 6 to 8 and 9 to 11 each hold one code: mask them with the YEARS value."""

    NEW_OTA_FIRMWARE = 1 << 0
    CBKE_UPDATE_REQUEST = 1 << 1
    TIME_SYNC = 1 << 2
    STAY_AWAKE_REQUEST_HAN = 1 << 4
    STAY_AWAKE_REQUEST_WAN = 1 << 5
    PUSH_METERING_DAYS = 0b001 << 6
    PUSH_METERING_WEEKS = 0b010 << 6
    PUSH_METERING_MONTHS = 0b110 << 6
    PUSH_METERING_YEARS = 0b111 << 6
    PUSH_PREPAYMENT_DAYS = 0b001 << 9
    PUSH_PREPAYMENT_WEEKS = 0b010 << 9
    PUSH_PREPAYMENT_MONTHS = 0b110 << 9
    PUSH_PREPAYMENT_YEARS = 0b111 << 9
    PUSH_STATIC_BASIC = 1 << 12
    PUSH_STATIC_METERING = 1 << 13
    PUSH_STATIC_PREPAYMENT = 1 << 14
    NETWORK_KEY_ACTIVE = 1 << 15
    DISPLAY_MESSAGE = 1 << 16
    CANCEL_ALL_MESSAGES = 1 << 17
    CHANGE_SUPPLY = 1 << 18
    LOCAL_CHANGE_SUPPLY = 1 << 19
    SET_UNCONTROLLED_FLOW_THRESHOLD = 1 << 20
    TUNNEL_MESSAGE_PENDING = 1 << 21
    GET_SNAPSHOT = 1 << 22
    GET_SAMPLED_DATA = 1 << 23


class PriceNotificationFlags(Bitmap32):
    """Notification Flags 2 in scheme B."""

    PUBLISH_PRICE = 1 << 0
    PUBLISH_BLOCK_PERIOD = 1 << 1
    PUBLISH_TARIFF_INFORMATION = 1 << 2
    PUBLISH_CONVERSION_FACTOR = 1 << 3
    PUBLISH_CALORIFIC_VALUE = 1 << 4
    PUBLISH_CO2_VALUE = 1 << 5
    PUBLISH_BILLING_PERIOD = 1 << 6
    PUBLISH_CONSOLIDATED_BILL = 1 << 7
    PUBLISH_PRICE_MATRIX = 1 << 8
    PUBLISH_BLOCK_THRESHOLDS = 1 << 9
    PUBLISH_CURRENCY_CONVERSION = 1 << 10
    PUBLISH_CREDIT_PAYMENT = 1 << 12
    PUBLISH_CPP_EVENT = 1 << 13
    PUBLISH_TIER_LABELS = 1 << 14
    CANCEL_TARIFF = 1 << 15


class CalendarNotificationFlags(Bitmap32):
    """Notification Flags 3 in scheme B."""

    PUBLISH_CALENDAR = 1 << 0
    PUBLISH_SPECIAL_DAYS = 1 << 1
    PUBLISH_SEASONS = 1 << 2
    PUBLISH_WEEK_PROFILE = 1 << 3
    PUBLISH_DAY_PROFILE = 1 << 4
    CANCEL_CALENDAR = 1 << 5


class PrepaymentNotificationFlags(Bitmap32):
    """Notification Flags 4 in scheme B."""

    SELECT_AVAILABLE_EMERGENCY_CREDIT = 1 << 0
    CHANGE_DEBT = 1 << 1
    EMERGENCY_CREDIT_SETUP = 1 << 2
    CONSUMER_TOP_UP = 1 << 3
    CREDIT_ADJUSTMENT = 1 << 4
    CHANGE_PAYMENT_MODE = 1 << 5
    GET_PREPAY_SNAPSHOT = 1 << 6
    GET_TOP_UP_LOG = 1 << 7
    SET_LOW_CREDIT_WARNING_LEVEL = 1 << 8
    GET_DEBT_REPAYMENT_LOG = 1 << 9
    SET_MAXIMUM_CREDIT_LIMIT = 1 << 10
    SET_OVERALL_DEBT_CAP = 1 << 11


class DeviceManagementNotificationFlags(Bitmap32):
    """Notification Flags 5 in scheme B."""

    PUBLISH_CHANGE_OF_TENANCY = 1 << 0
    PUBLISH_CHANGE_OF_SUPPLIER = 1 << 1
    NEW_PASSWORD_1 = 1 << 2
    NEW_PASSWORD_2 = 1 << 3
    NEW_PASSWORD_3 = 1 << 4
    NEW_PASSWORD_4 = 1 << 5
    UPDATE_SITE_ID = 1 << 6
    RESET_BATTERY_COUNTER = 1 << 7
    UPDATE_CIN = 1 << 8


class RequestMirror(Command, id=0x01, direction=TO_CLIENT, clause="D.3.2.3.1.2"):
    """The server asks an ESI to mirror its data (SE 1.2a D.3.2.3.1.2)."""


@answers(RequestMirror)
class RequestMirrorResponse(Command, id=0x01, direction=TO_SERVER, clause="D.3.3.3.1.2"):
    """The client tells a meter which endpoint mirrors it (SE 1.2a D.3.3.3.1.2)."""

    # None if there is no room.
    endpoint_id: uint16 | None


class RemoveMirror(Command, id=0x02, direction=TO_CLIENT, clause="D.3.2.3.1.3"):
    """The server asks an ESI to remove its mirror (SE 1.2a D.3.2.3.1.3)."""


@answers(RemoveMirror)
class MirrorRemoved(Command, id=0x02, direction=TO_SERVER, clause="D.3.3.3.1.3"):
    """The client tells a meter that its mirror has been removed (SE 1.2a D.3.3.3.1.3)."""

    removed_endpoint_id: uint16


class ConfigureMirror(Command, id=0x08, direction=TO_CLIENT, clause="D.3.2.3.1.9"):
    """The server sets its mirror's reporting interval and notifications (SE 1.2a D.3.2.3.1.9)."""

    issuer_event_id: uint32
    # In seconds.
    reporting_interval: uint24
    mirror_notification_reporting: bool
    notification_scheme: NotificationScheme


class ConfigureNotificationScheme(Command, id=0x09, direction=TO_CLIENT, clause="D.3.2.3.1.10"):
    """The server sets the order of the flags in a notification scheme (SE 1.2a D.3.2.3.1.10)."""

    issuer_event_id: uint32
    notification_scheme: NotificationScheme
    notification_flag_order: hex32


class BitFieldAllocation(Struct):
    """The commands of one cluster that bits of a notification flag stand for."""

    cluster_id: hex16
    manufacturer_code: hex16
    number_of_commands: uint8
    command_ids: Annotated[tuple[hex8, ...], CountedBy(lambda f: f.number_of_commands)]


class ConfigureNotificationFlags(Command, id=0x0A, direction=TO_CLIENT, clause="D.3.2.3.1.11"):
    """The server says which commands a notification flag stands for (SE 1.2a D.3.2.3.1.11)."""

    issuer_event_id: uint32
    notification_scheme: NotificationScheme
    notification_flag_attribute_id: hex16
    bit_field_allocations: tuple[BitFieldAllocation, ...]


class GetNotifiedMessage(Command, id=0x0B, direction=TO_CLIENT, clause="D.3.2.3.1.12"):
    """The server asks its mirror for the commands that wait there (SE 1.2a D.3.2.3.1.12)."""

    notification_scheme: NotificationScheme
    notification_flag_attribute_id: hex16
    notification_flags: hex32


@answers(ReportAttributes)
class MirrorReportAttributeResponse(Command, id=0x09, direction=TO_SERVER, clause="D.3.3.3.1.10"):
    """The client answers a meter's report with the notification flags (SE 1.2a D.3.3.3.1.10)."""

    notification_scheme: NotificationScheme
    notification_flags: tuple[hex32, ...]
