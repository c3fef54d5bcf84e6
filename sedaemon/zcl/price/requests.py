"""What Price clients send (SE 1.2a D.4.2.3). None is "any", and a count of 0 is "all"."""

from sedaemon.zcl.command import TO_SERVER, Command, Struct
from sedaemon.zcl.price.values import CommandOptions, CPPAuth, PriceControl, TariffType
from sedaemon.zcl.types import ABSENT, Absent, StartTime, UtcTime, uint8, uint32


class DatedRequest(Struct):
    """Asks for the instance that is active at a time, and for those after it."""

    earliest_start_time: UtcTime
    min_issuer_event_id: uint32 | None
    number_of_commands: uint8


class GetCurrentPrice(Command, id=0x00, direction=TO_SERVER, clause="D.4.2.3.2", mandatory=True):
    """The client asks for the price that applies now (SE 1.2a D.4.2.3.2)."""

    command_options: CommandOptions = CommandOptions(0)


class GetScheduledPrices(Command, id=0x01, direction=TO_SERVER, clause="D.4.2.3.3"):
    """The client asks for the scheduled prices (SE 1.2a D.4.2.3.3)."""

    start_time: StartTime
    number_of_events: uint8


class PriceAcknowledgement(
    Command, id=0x02, direction=TO_SERVER, clause="D.4.2.3.4", mandatory=True
):
    """The client acknowledges a Publish Price command (SE 1.2a D.4.2.3.4)."""

    provider_id: uint32
    issuer_event_id: uint32
    price_ack_time: UtcTime
    # Holds the Block Period Control when a block period is acknowledged.
    control: PriceControl


class GetBlockPeriods(Command, id=0x03, direction=TO_SERVER, clause="D.4.2.3.5"):
    """The client asks for the scheduled block periods (SE 1.2a D.4.2.3.5)."""

    start_time: StartTime
    number_of_events: uint8
    # Unlike in the other requests, no type means Delivered.
    tariff_type: TariffType | Absent = ABSENT


class GetConversionFactor(DatedRequest, Command, id=0x04, direction=TO_SERVER, clause="D.4.2.3.6"):
    """The client asks for the scheduled conversion factors (SE 1.2a D.4.2.3.6)."""


class GetCalorificValue(DatedRequest, Command, id=0x05, direction=TO_SERVER, clause="D.4.2.3.7"):
    """The client asks for the scheduled calorific values (SE 1.2a D.4.2.3.7)."""


class GetTariffInformation(DatedRequest, Command, id=0x06, direction=TO_SERVER, clause="D.4.2.3.8"):
    """The client asks for the scheduled tariffs (SE 1.2a D.4.2.3.8)."""

    tariff_type: TariffType


class GetPriceMatrix(Command, id=0x07, direction=TO_SERVER, clause="D.4.2.3.9"):
    """The client asks for a tariff's price matrix (SE 1.2a D.4.2.3.9)."""

    issuer_tariff_id: uint32


class GetBlockThresholds(Command, id=0x08, direction=TO_SERVER, clause="D.4.2.3.10"):
    """The client asks for a tariff's block thresholds (SE 1.2a D.4.2.3.10)."""

    issuer_tariff_id: uint32


class GetCO2Value(DatedRequest, Command, id=0x09, direction=TO_SERVER, clause="D.4.2.3.11"):
    """The client asks for the scheduled CO2 conversion factors (SE 1.2a D.4.2.3.11)."""

    tariff_type: TariffType | Absent | None = ABSENT


class GetTierLabels(Command, id=0x0A, direction=TO_SERVER, clause="D.4.2.3.12"):
    """The client asks for the labels of a tariff's tiers (SE 1.2a D.4.2.3.12)."""

    issuer_tariff_id: uint32


class GetBillingPeriod(DatedRequest, Command, id=0x0B, direction=TO_SERVER, clause="D.4.2.3.13"):
    """The client asks for the scheduled billing periods (SE 1.2a D.4.2.3.13)."""

    tariff_type: TariffType | Absent | None = ABSENT


class GetConsolidatedBill(DatedRequest, Command, id=0x0C, direction=TO_SERVER, clause="D.4.2.3.14"):
    """The client asks for consolidated bills (SE 1.2a D.4.2.3.14)."""

    tariff_type: TariffType | Absent | None = ABSENT


class CPPEventResponse(Command, id=0x0D, direction=TO_SERVER, clause="D.4.2.3.15"):
    """The client accepts or rejects a critical peak pricing event (SE 1.2a D.4.2.3.15)."""

    issuer_event_id: uint32
    cpp_auth: CPPAuth


class GetCreditPayment(Command, id=0x0E, direction=TO_SERVER, clause="D.4.2.3.16"):
    """The client asks for the details of credit payments (SE 1.2a D.4.2.3.16)."""

    latest_end_time: UtcTime
    number_of_records: uint8


class GetCurrencyConversion(Command, id=0x0F, direction=TO_SERVER, clause="D.4.2.3.17"):
    """The client asks for any change of currency (SE 1.2a D.4.2.3.17)."""


class GetTariffCancellation(Command, id=0x10, direction=TO_SERVER, clause="D.4.2.3.18"):
    """The client asks for the last Cancel Tariff command (SE 1.2a D.4.2.3.18)."""
