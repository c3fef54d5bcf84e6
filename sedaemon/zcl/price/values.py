"""The Price cluster's enumerations and bitmaps."""

from sedaemon.zcl.types import Bitmap8, Bitmap32, Enum8


class CommandOptions(Bitmap8):
    """Whether the sender of Get Current Price keeps its receiver on when idle."""

    REQUESTOR_RX_ON_WHEN_IDLE = 1 << 0


class PriceControl(Bitmap8):
    """The options of Publish Price, such as whether it must be acknowledged."""

    ACKNOWLEDGEMENT_REQUIRED = 1 << 0
    TOTAL_TIERS_EXCEEDS_15 = 1 << 1


class BlockPeriodControl(Bitmap8):
    """Whether a block period must be acknowledged, and whether it repeats."""

    ACKNOWLEDGEMENT_REQUIRED = 1 << 0
    REPEATING_BLOCK = 1 << 1


class AlternateCostUnit(Enum8):
    """The unit of a cost that is not money."""

    KG_CO2_PER_UNIT = 0x01


class DurationTimebase(Enum8):
    """The low half of a duration type."""

    MINUTES = 0x00
    DAYS = 0x01
    WEEKS = 0x02
    MONTHS = 0x03


class DurationControl(Enum8):
    """The high half of a duration type."""

    START_OF_TIMEBASE = 0x00
    END_OF_TIMEBASE = 0x01
    NOT_SPECIFIED = 0x02


class TariffType(Enum8):
    """The low half of an octet."""

    DELIVERED = 0x00
    RECEIVED = 0x01
    DELIVERED_AND_RECEIVED = 0x02

    @property
    def without_reserved_bits(self) -> "TariffType":
        return TariffType(self & 0x0F)


class ChargingScheme(Enum8):
    """Whether a tariff charges by time of use, by blocks, or by both."""

    TOU = 0x00
    BLOCK = 0x01
    BLOCK_TOU_COMMON_THRESHOLDS = 0x02
    BLOCK_TOU_THRESHOLDS_PER_TIER = 0x03


class TariffResolutionPeriod(Enum8):
    """The period over which a block tariff's thresholds are resolved."""

    NOT_DEFINED = 0x00
    BLOCK_PERIOD = 0x01
    ONE_DAY = 0x02


class TierBlockMode(Enum8):
    """Table D-82: which consumption is compared with which thresholds."""

    TOTAL_WITH_COMMON_THRESHOLDS = 0x00
    EACH_TIER_WITH_COMMON_THRESHOLDS = 0x01
    EACH_TIER_WITH_OWN_THRESHOLDS = 0x02


class CalorificValueUnit(Enum8):
    """The unit of a calorific value."""

    MJ_PER_CUBIC_METER = 0x01
    MJ_PER_KG = 0x02


class CO2Unit(Enum8):
    """The unit of a CO2 conversion factor."""

    KG_PER_KWH = 0x01
    KG_PER_GALLON_OF_GASOLINE = 0x02
    KG_PER_THERM_OF_NATURAL_GAS = 0x03


class PriceMatrixControl(Bitmap8):
    """Whether a price matrix has tiers only, without blocks."""

    TOU_ONLY = 1 << 0


class BlockThresholdControl(Bitmap8):
    """Whether block thresholds apply to all tiers alike."""

    ALL_TIERS = 1 << 0


class CPPPriceTier(Enum8):
    """The price tier of a critical peak pricing event."""

    CPP1 = 0x00
    CPP2 = 0x01


class CPPAuth(Enum8):
    """Whether a critical peak pricing event is pending, accepted, rejected or forced."""

    PENDING = 0x00
    ACCEPTED = 0x01
    REJECTED = 0x02
    FORCED = 0x03


class CreditPaymentStatus(Enum8):
    """Whether a credit payment is pending, paid or overdue."""

    PENDING = 0x00
    PAID = 0x01
    OVERDUE = 0x02
    TWO_PAYMENTS_OVERDUE = 0x03
    THREE_PAYMENTS_OVERDUE = 0x04


class PaymentDiscountPeriod(Enum8):
    """The period to which a payment discount applies."""

    CURRENT_BILLING_PERIOD = 0x00
    CURRENT_CONSOLIDATED_BILL = 0x01
    ONE_MONTH = 0x02
    ONE_QUARTER = 0x03
    ONE_YEAR = 0x04


class CurrencyChangeControl(Bitmap32):
    """The stored data that a change of currency clears or converts."""

    CLEAR_BILLING_INFORMATION = 1 << 0
    CONVERT_BILLING_INFORMATION = 1 << 1
    CLEAR_OLD_CONSUMPTION_DATA = 1 << 2
    CONVERT_OLD_CONSUMPTION_DATA = 1 << 3
