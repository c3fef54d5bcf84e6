"""The Prepayment cluster's enumerations and bitmaps."""

from sedaemon.zcl.types import Bitmap8, Bitmap16, Enum8


class PaymentControlConfiguration(Bitmap16):
    """The payment functions that are enabled in a meter."""

    DISCONNECTION_ENABLED = 1 << 0
    PREPAYMENT_ENABLED = 1 << 1
    CREDIT_MANAGEMENT_ENABLED = 1 << 2
    CREDIT_DISPLAY_ENABLED = 1 << 4
    # Set when the account is kept in units, not money.
    ACCOUNT_BASE = 1 << 6
    CONTACTOR_FITTED = 1 << 7
    STANDING_CHARGE_CONFIGURATION = 1 << 8
    EMERGENCY_STANDING_CHARGE_CONFIGURATION = 1 << 9
    DEBT_CONFIGURATION = 1 << 10
    EMERGENCY_DEBT_CONFIGURATION = 1 << 11


class CreditStatus(Bitmap8):
    """The state of a meter's credit and emergency credit."""

    CREDIT_OK = 1 << 0
    LOW_CREDIT = 1 << 1
    EMERGENCY_CREDIT_ENABLED = 1 << 2
    EMERGENCY_CREDIT_AVAILABLE = 1 << 3
    EMERGENCY_CREDIT_SELECTED = 1 << 4
    EMERGENCY_CREDIT_IN_USE = 1 << 5
    CREDIT_EXHAUSTED = 1 << 6


class OriginatingDevice(Enum8):
    """The kind of device that a request came from."""

    ENERGY_SERVICE_INTERFACE = 0x00
    METER = 0x01
    IN_HOME_DISPLAY = 0x02


class DebtRecoveryMethod(Enum8):
    """The way in which a debt is collected."""

    TIME_BASED = 0x00
    PERCENTAGE_BASED = 0x01
    CATCH_UP_BASED = 0x02


class DebtRecoveryFrequency(Enum8):
    """The period at which a time-based debt is collected."""

    PER_HOUR = 0x00
    PER_DAY = 0x01
    PER_WEEK = 0x02
    PER_MONTH = 0x03
    PER_QUARTER = 0x04


class DebtType(Enum8):
    """One of the three debts, or all of them."""

    DEBT_1 = 0x00
    DEBT_2 = 0x01
    DEBT_3 = 0x02
    ALL_DEBTS = 0xFF


class DebtAmountType(Enum8):
    """The debt that Change Debt affects, and whether its amount is absolute or added."""

    TYPE_1_ABSOLUTE = 0x00
    TYPE_1_INCREMENTAL = 0x01
    TYPE_2_ABSOLUTE = 0x02
    TYPE_2_INCREMENTAL = 0x03
    TYPE_3_ABSOLUTE = 0x04
    TYPE_3_INCREMENTAL = 0x05

    @property
    def debt_type(self) -> DebtType:
        return DebtType(self >> 1)

    @property
    def incremental(self) -> bool:
        return bool(self & 1)


class CreditAdjustmentType(Enum8):
    """Whether an adjustment is added to the credit or replaces it."""

    INCREMENTAL = 0x00
    ABSOLUTE = 0x01


class FriendlyCredit(Bitmap8):
    """Whether friendly credit is enabled."""

    ENABLED = 1 << 0


class TopUpResult(Enum8):
    """Whether a top-up was accepted, or why it was rejected."""

    ACCEPTED = 0x00
    REJECTED_INVALID_TOP_UP = 0x01
    REJECTED_DUPLICATE_TOP_UP = 0x02
    REJECTED_ERROR = 0x03
    REJECTED_MAX_CREDIT_REACHED = 0x04
    REJECTED_KEYPAD_LOCK = 0x05
    REJECTED_TOP_UP_VALUE_TOO_LARGE = 0x06
    ACCEPTED_SUPPLY_ENABLED = 0x10
    ACCEPTED_SUPPLY_DISABLED = 0x11
    ACCEPTED_SUPPLY_ARMED = 0x12


class PrepaySnapshotPayloadType(Enum8):
    """The kind of payload that a prepayment snapshot holds."""

    DEBT_CREDIT_STATUS = 0x00
    NOT_USED = 0xFF


class CurrencyScalingFactor(Enum8):
    """The power of ten by which amounts of currency are scaled."""

    MILLIONTH = 0x00
    HUNDRED_THOUSANDTH = 0x01
    TEN_THOUSANDTH = 0x02
    THOUSANDTH = 0x03
    HUNDREDTH = 0x04
    TENTH = 0x05
    ONE = 0x06
    TEN = 0x07
    HUNDRED = 0x08
    THOUSAND = 0x09
    TEN_THOUSAND = 0x0A
    HUNDRED_THOUSAND = 0x0B
    MILLION = 0x0C

    @property
    def power_of_ten(self) -> int:
        return self - CurrencyScalingFactor.ONE


class PrepaymentAlarmStatus(Bitmap16):
    """The prepayment alarms that are active."""

    LOW_CREDIT_WARNING = 1 << 0
    TOP_UP_CODE_ERROR = 1 << 1
    TOP_UP_CODE_ALREADY_USED = 1 << 2
    TOP_UP_CODE_INVALID = 1 << 3
    FRIENDLY_CREDIT_IN_USE = 1 << 4
    FRIENDLY_CREDIT_PERIOD_END_WARNING = 1 << 5
    EMERGENCY_CREDIT_AVAILABLE = 1 << 6
    UNAUTHORIZED_ENERGY_USE = 1 << 7
    DISCONNECTED_DUE_TO_CREDIT = 1 << 8
    DISCONNECTED_DUE_TO_TAMPER = 1 << 9
    DISCONNECTED_DUE_TO_HEAD_END = 1 << 10
    PHYSICAL_ATTACK = 1 << 11
    ELECTRONIC_ATTACK = 1 << 12
    MANUFACTURER_ALARM_A = 1 << 13
    MANUFACTURER_ALARM_B = 1 << 14


class AlarmCode(Enum8):
    """Tables D-140 to D-142."""

    LOW_CREDIT = 0x00
    NO_CREDIT = 0x01
    CREDIT_EXHAUSTED = 0x02
    EMERGENCY_CREDIT_ENABLED = 0x03
    EMERGENCY_CREDIT_EXHAUSTED = 0x04
    IHD_LOW_CREDIT_WARNING = 0x05
    EVENT_LOG_CLEARED = 0x06
    SUPPLY_ON = 0x10
    SUPPLY_ARM = 0x11
    SUPPLY_OFF = 0x12
    DISCONNECTION_FAILURE = 0x13
    DISCONNECTED_DUE_TO_TAMPER = 0x14
    DISCONNECTED_DUE_TO_CUT_OFF_VALUE = 0x15
    REMOTE_DISCONNECTED = 0x16
    PHYSICAL_ATTACK = 0x20
    ELECTRONIC_ATTACK = 0x21
    DISCOUNT_APPLIED = 0x22
    CREDIT_ADJUSTMENT = 0x23
    CREDIT_ADJUSTMENT_FAIL = 0x24
    DEBT_ADJUSTMENT = 0x25
    DEBT_ADJUSTMENT_FAIL = 0x26
    MODE_CHANGE = 0x27
    TOP_UP_CODE_ERROR = 0x28
    TOP_UP_ALREADY_USED = 0x29
    TOP_UP_CODE_INVALID = 0x2A
    FRIENDLY_CREDIT_IN_USE = 0x2B
    FRIENDLY_CREDIT_PERIOD_END_WARNING = 0x2C
    FRIENDLY_CREDIT_PERIOD_END = 0x2D
    ERROR_REGISTER_CLEARED = 0x30
    ALARM_REGISTER_CLEARED = 0x31
    PREPAY_CLUSTER_NOT_FOUND = 0x32
    MODE_CREDIT_TO_PREPAY = 0x41
    MODE_PREPAY_TO_CREDIT = 0x42
    MODE_DEFAULT = 0x43
