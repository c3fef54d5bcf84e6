"""What a Price server sends (SE 1.2a D.4.2.4). None is "not used"."""

from typing import Annotated, Any, Final, Self

from sedaemon.zcl.codec import Integer, Nibbles, Nothing, String
from sedaemon.zcl.command import TO_CLIENT, Command, Struct, answers
from sedaemon.zcl.commodity import UnitOfMeasure
from sedaemon.zcl.price import requests
from sedaemon.zcl.price.values import (
    AlternateCostUnit,
    BlockPeriodControl,
    BlockThresholdControl,
    CalorificValueUnit,
    ChargingScheme,
    CO2Unit,
    CPPAuth,
    CPPPriceTier,
    CreditPaymentStatus,
    CurrencyChangeControl,
    DurationControl,
    DurationTimebase,
    PriceControl,
    PriceMatrixControl,
    TariffResolutionPeriod,
    TariffType,
    TierBlockMode,
)
from sedaemon.zcl.types import (
    ABSENT,
    Absent,
    CountedBy,
    Label,
    MinutesOrUntilChanged,
    StartOrCancel,
    StartTime,
    TrailingDigit,
    UtcTime,
    Variant,
    hex8,
    uint8,
    uint16,
    uint24,
    uint32,
    uint48,
)

BLOCK_PERIOD_UNTIL_CHANGED: Final = 0xFFFFFF
_SE_1_1_BLOCK_PERIOD_OCTETS = 17

_DurationType = Annotated[int, Nibbles(high=DurationControl, low=DurationTimebase)]
_TierAndCount = Annotated[int, Nibbles(high="tier", low="thresholds")]
_Thresholds = Annotated[
    tuple[uint48, ...], CountedBy(lambda f: f.tier_and_number_of_block_thresholds & 0x0F)
]


def _extended(nibble: int, extension: int | Absent) -> int:
    return nibble + (extension or 0) if nibble == 0x0F else nibble


@answers(requests.GetCurrentPrice, requests.GetScheduledPrices)
class PublishPrice(Command, id=0x00, direction=TO_CLIENT, clause="D.4.2.4.1", mandatory=True):
    """Older servers stop early, after 11, 14, 17 or 19 fields."""

    provider_id: uint32
    rate_label: Label
    issuer_event_id: uint32
    current_time: UtcTime
    unit_of_measure: UnitOfMeasure
    currency: uint16
    price_trailing_digit_and_price_tier: Annotated[int, Nibbles(high="trailing digits", low="tier")]
    number_of_price_tiers_and_register_tier: Annotated[int, Nibbles(high="tiers", low="register")]
    start_time: StartTime
    duration_in_minutes: MinutesOrUntilChanged
    price: uint32
    price_ratio: uint8 | Absent | None = ABSENT
    generation_price: uint32 | Absent | None = ABSENT
    generation_price_ratio: uint8 | Absent | None = ABSENT
    alternate_cost_delivered: uint32 | Absent | None = ABSENT
    alternate_cost_unit: AlternateCostUnit | Absent | None = ABSENT
    alternate_cost_trailing_digit: TrailingDigit | Absent | None = ABSENT
    number_of_block_thresholds: uint8 | Absent | None = ABSENT
    price_control: PriceControl | Absent = ABSENT
    number_of_generation_tiers: uint8 | Absent = ABSENT
    generation_tier: uint8 | Absent = ABSENT
    extended_number_of_price_tiers: uint8 | Absent = ABSENT
    extended_price_tier: uint8 | Absent = ABSENT
    extended_register_tier: uint8 | Absent = ABSENT

    @property
    def trailing_digits(self) -> int:
        return self.price_trailing_digit_and_price_tier >> 4

    @property
    def price_tier(self) -> int:
        """0 to 48: like the next two, it includes its extended field."""
        return _extended(self.price_trailing_digit_and_price_tier & 0x0F, self.extended_price_tier)

    @property
    def number_of_price_tiers(self) -> int:
        nibble = self.number_of_price_tiers_and_register_tier >> 4
        return _extended(nibble, self.extended_number_of_price_tiers)

    @property
    def register_tier(self) -> int:
        nibble = self.number_of_price_tiers_and_register_tier & 0x0F
        return _extended(nibble, self.extended_register_tier)


@answers(requests.GetBlockPeriods)
class PublishBlockPeriod(Command, id=0x01, direction=TO_CLIENT, clause="D.4.2.4.2"):
    """The server announces a period over which blocks are counted (SE 1.2a D.4.2.4.2)."""

    provider_id: uint32
    issuer_event_id: uint32
    block_period_start_time: StartOrCancel
    block_period_duration: Annotated[
        int, Integer(3, meanings=((BLOCK_PERIOD_UNTIL_CHANGED, "until changed"),))
    ]
    block_period_control: BlockPeriodControl
    block_period_duration_type: _DurationType
    tariff_type: TariffType
    tariff_resolution_period: TariffResolutionPeriod

    @classmethod
    def from_bytes(cls, payload: bytes) -> Self:
        # SE 1.1 ends with a count of tiers and thresholds, then the control. It knows only
        # minutes and delivered energy.
        if len(payload) == _SE_1_1_BLOCK_PERIOD_OCTETS:
            minutes = DurationControl.NOT_SPECIFIED << 4 | DurationTimebase.MINUTES
            implied = [minutes, TariffType.DELIVERED, TariffResolutionPeriod.NOT_DEFINED]
            payload = payload[:-2] + bytes([payload[-1], *implied])
        return super().from_bytes(payload)

    @property
    def duration_timebase(self) -> DurationTimebase:
        return DurationTimebase(self.block_period_duration_type & 0x0F)

    @property
    def duration_control(self) -> DurationControl:
        return DurationControl(self.block_period_duration_type >> 4)


@answers(requests.GetConversionFactor)
class PublishConversionFactor(Command, id=0x02, direction=TO_CLIENT, clause="D.4.2.4.3"):
    """The server announces a conversion factor for gas (SE 1.2a D.4.2.4.3)."""

    issuer_event_id: uint32
    start_time: StartTime
    conversion_factor: uint32
    conversion_factor_trailing_digit: TrailingDigit

    @property
    def trailing_digits(self) -> int:
        return self.conversion_factor_trailing_digit >> 4


@answers(requests.GetCalorificValue)
class PublishCalorificValue(Command, id=0x03, direction=TO_CLIENT, clause="D.4.2.4.4"):
    """The server announces a calorific value for gas (SE 1.2a D.4.2.4.4)."""

    issuer_event_id: uint32
    start_time: StartTime
    calorific_value: uint32
    calorific_value_unit: CalorificValueUnit
    calorific_value_trailing_digit: TrailingDigit

    @property
    def trailing_digits(self) -> int:
        return self.calorific_value_trailing_digit >> 4


@answers(requests.GetTariffInformation)
class PublishTariffInformation(Command, id=0x04, direction=TO_CLIENT, clause="D.4.2.4.5"):
    """The server announces a tariff, whose parts are sent separately (SE 1.2a D.4.2.4.5)."""

    provider_id: uint32
    issuer_event_id: uint32
    issuer_tariff_id: uint32
    start_time: StartTime
    tariff_type_and_charging_scheme: Annotated[int, Nibbles(high=ChargingScheme, low=TariffType)]
    tariff_label: Annotated[bytes, String(limit=24)]
    number_of_price_tiers_in_use: uint8
    number_of_block_thresholds_in_use: uint8
    unit_of_measure: UnitOfMeasure
    currency: uint16
    price_trailing_digit: TrailingDigit
    standing_charge: uint32 | None
    tier_block_mode: TierBlockMode | None
    block_threshold_multiplier: uint24
    block_threshold_divisor: uint24

    @property
    def tariff_type(self) -> TariffType:
        return TariffType(self.tariff_type_and_charging_scheme & 0x0F)

    @property
    def charging_scheme(self) -> ChargingScheme:
        return ChargingScheme(self.tariff_type_and_charging_scheme >> 4)

    @property
    def trailing_digits(self) -> int:
        return self.price_trailing_digit >> 4


class TariffPart(Struct):
    """The first fields of each command of a price matrix or of a tariff's thresholds."""

    provider_id: uint32
    issuer_event_id: uint32
    start_time: StartTime
    issuer_tariff_id: uint32
    command_index: uint8
    total_number_of_commands: uint8


class MatrixPrice(Struct):
    """One price of a price matrix.

    In a TOU_ONLY matrix the whole id is the tier. Otherwise it has the two halves below.
    """

    tier_block_id: hex8
    price: uint32

    @property
    def tier(self) -> int:
        return self.tier_block_id >> 4

    @property
    def block_index(self) -> int:
        """0 is the first block."""
        return self.tier_block_id & 0x0F


@answers(requests.GetPriceMatrix)
class PublishPriceMatrix(TariffPart, Command, id=0x05, direction=TO_CLIENT, clause="D.4.2.4.6"):
    """The server sends a tariff's prices by tier and block (SE 1.2a D.4.2.4.6)."""

    sub_payload_control: PriceMatrixControl
    prices: tuple[MatrixPrice, ...]


class ThresholdSet(Struct):
    """The block thresholds of one tier, or of all tiers."""

    tier_and_number_of_block_thresholds: _TierAndCount
    block_thresholds: _Thresholds

    @property
    def tier(self) -> int:
        return self.tier_and_number_of_block_thresholds >> 4


def _further_sets(command: Any) -> object:
    # One set serves all tiers, so whatever follows it is surplus.
    if command.sub_payload_control & BlockThresholdControl.ALL_TIERS:
        return Nothing(ABSENT)
    return tuple[ThresholdSet, ...]


@answers(requests.GetBlockThresholds)
class PublishBlockThresholds(TariffPart, Command, id=0x06, direction=TO_CLIENT, clause="D.4.2.4.7"):
    """The first set of thresholds stands in line; those of further tiers may follow it."""

    sub_payload_control: BlockThresholdControl
    tier_and_number_of_block_thresholds: _TierAndCount
    block_thresholds: _Thresholds
    further_sets: Annotated[tuple[ThresholdSet, ...] | Absent, Variant(_further_sets)] = ABSENT

    @property
    def threshold_sets(self) -> tuple[ThresholdSet, ...]:
        first = ThresholdSet(self.tier_and_number_of_block_thresholds, self.block_thresholds)
        return (first, *(self.further_sets or ()))


@answers(requests.GetCO2Value)
class PublishCO2Value(Command, id=0x07, direction=TO_CLIENT, clause="D.4.2.4.8"):
    """The server announces a CO2 conversion factor (SE 1.2a D.4.2.4.8)."""

    provider_id: uint32
    issuer_event_id: uint32
    start_time: StartOrCancel
    tariff_type: TariffType
    co2_value: uint32 | None
    co2_value_unit: CO2Unit | None
    co2_value_trailing_digit: TrailingDigit | None

    @property
    def trailing_digits(self) -> int | None:
        return None if self.co2_value_trailing_digit is None else self.co2_value_trailing_digit >> 4


class TierLabel(Struct):
    """The label of one tier."""

    tier_id: uint8
    tier_label: Label


@answers(requests.GetTierLabels)
class PublishTierLabels(Command, id=0x08, direction=TO_CLIENT, clause="D.4.2.4.9"):
    """The server sends the labels of a tariff's tiers (SE 1.2a D.4.2.4.9)."""

    provider_id: uint32
    issuer_event_id: uint32
    issuer_tariff_id: uint32
    command_index: uint8
    total_number_of_commands: uint8
    number_of_labels: uint8
    labels: Annotated[tuple[TierLabel, ...], CountedBy(lambda f: f.number_of_labels)]


class BillingPeriod(Struct):
    """The fields that Publish Billing Period and Publish Consolidated Bill share."""

    provider_id: uint32
    issuer_event_id: uint32
    billing_period_start_time: StartOrCancel
    billing_period_duration: uint24
    billing_period_duration_type: _DurationType
    tariff_type: TariffType

    @property
    def duration_timebase(self) -> DurationTimebase:
        return DurationTimebase(self.billing_period_duration_type & 0x0F)

    @property
    def duration_control(self) -> DurationControl:
        return DurationControl(self.billing_period_duration_type >> 4)


@answers(requests.GetBillingPeriod)
class PublishBillingPeriod(
    BillingPeriod, Command, id=0x09, direction=TO_CLIENT, clause="D.4.2.4.10"
):
    """The server announces a billing period (SE 1.2a D.4.2.4.10)."""


@answers(requests.GetConsolidatedBill)
class PublishConsolidatedBill(
    BillingPeriod, Command, id=0x0A, direction=TO_CLIENT, clause="D.4.2.4.11"
):
    """The server sends the bill of a past billing period (SE 1.2a D.4.2.4.11)."""

    consolidated_bill: uint32
    currency: uint16
    bill_trailing_digit: TrailingDigit

    @property
    def trailing_digits(self) -> int:
        return self.bill_trailing_digit >> 4


@answers(requests.CPPEventResponse)
class PublishCPPEvent(Command, id=0x0B, direction=TO_CLIENT, clause="D.4.2.4.12"):
    """The server announces a critical peak pricing event (SE 1.2a D.4.2.4.12)."""

    provider_id: uint32
    issuer_event_id: uint32
    start_time: StartOrCancel
    duration_in_minutes: uint16
    tariff_type: TariffType
    cpp_price_tier: CPPPriceTier
    cpp_auth: CPPAuth


@answers(requests.GetCreditPayment)
class PublishCreditPayment(Command, id=0x0C, direction=TO_CLIENT, clause="D.4.2.4.13"):
    """The server sends the details of a credit payment (SE 1.2a D.4.2.4.13)."""

    provider_id: uint32
    issuer_event_id: uint32
    credit_payment_due_date: UtcTime
    credit_payment_overdue_amount: uint32
    credit_payment_status: CreditPaymentStatus
    credit_payment: uint32
    credit_payment_date: UtcTime
    credit_payment_ref: Annotated[bytes, String(limit=20)]


@answers(requests.GetCurrencyConversion)
class PublishCurrencyConversion(Command, id=0x0D, direction=TO_CLIENT, clause="D.4.2.4.14"):
    """The server announces a change to a new currency (SE 1.2a D.4.2.4.14)."""

    provider_id: uint32
    issuer_event_id: uint32
    start_time: StartOrCancel
    old_currency: uint16
    new_currency: uint16
    conversion_factor: uint32
    conversion_factor_trailing_digit: TrailingDigit
    currency_change_control_flags: CurrencyChangeControl

    @property
    def trailing_digits(self) -> int:
        return self.conversion_factor_trailing_digit >> 4


@answers(requests.GetTariffCancellation)
class CancelTariff(Command, id=0x0E, direction=TO_CLIENT, clause="D.4.2.4.15"):
    """The server has clients discard a tariff (SE 1.2a D.4.2.4.15)."""

    provider_id: uint32
    issuer_tariff_id: uint32
    tariff_type: TariffType
