"""The Device Management cluster (SE 1.2a D.10)."""

from collections.abc import Iterator
from typing import Annotated, Final

from sedaemon.zcl.cluster import Attribute, AttributeTable, ClusterDefinition, commands_in, series
from sedaemon.zcl.codec import Integer, String
from sedaemon.zcl.command import TO_CLIENT, TO_SERVER, Command, Struct, answers
from sedaemon.zcl.datatypes import DataType
from sedaemon.zcl.event_ids import EVENT_NAMES, EventId
from sedaemon.zcl.metering.values import RequiredSupplyStatus
from sedaemon.zcl.price.values import TariffType
from sedaemon.zcl.types import (
    ABSENT,
    Absent,
    Bitmap8,
    Bitmap32,
    CountedBy,
    Enum8,
    StartOrCancel,
    StartTime,
    When,
    uint8,
    uint32,
)

PASSWORD_UNTIL_CHANGED: Final = 0


class ChangeControl(Bitmap32):
    """Table D-164. Bits 11 and 12 hold one code, and with neither set the supply goes off."""

    PRE_SNAPSHOTS = 1 << 0
    POST_SNAPSHOTS = 1 << 1
    RESET_CREDIT_REGISTER = 1 << 2
    RESET_DEBIT_REGISTER = 1 << 3
    RESET_BILLING_PERIOD = 1 << 4
    CLEAR_TARIFF_PLAN = 1 << 5
    CLEAR_STANDING_CHARGE = 1 << 6
    BLOCK_HISTORICAL_LOAD_PROFILE = 1 << 7
    CLEAR_HISTORICAL_LOAD_PROFILE = 1 << 8
    CLEAR_IHD_CONSUMER_DATA = 1 << 9
    CLEAR_IHD_SUPPLIER_DATA = 1 << 10
    SUPPLY_ARMED = 1 << 11
    SUPPLY_ON = 2 << 11
    SUPPLY_UNCHANGED = 3 << 11
    CLEAR_TRANSACTION_LOG = 1 << 13
    CLEAR_PREPAYMENT_DATA = 1 << 14

    @property
    def contactor_state(self) -> RequiredSupplyStatus:
        return RequiredSupplyStatus(self.value >> 11 & 0b11)


class WanStatus(Enum8):
    """Whether the connection to the wide area network is available."""

    NOT_AVAILABLE = 0x00
    AVAILABLE = 0x01


class PasswordType(Enum8):
    """The use that a password is for."""

    SERVICE_MENU = 0x01
    CONSUMER_MENU = 0x02
    PASSWORD_3 = 0x03
    PASSWORD_4 = 0x04


class EventLogging(Enum8):
    """The log that an event goes into. From 1 on, these are the Events cluster's log ids."""

    DO_NOT_LOG = 0x00
    TAMPER = 0x01
    FAULT = 0x02
    GENERAL = 0x03
    SECURITY = 0x04
    NETWORK = 0x05


class EventConfiguration(Bitmap8):
    """Table D-177. Bits 0 to 2 hold one code: read it through the property."""

    LOG_AS_TAMPER = 0x01
    LOG_AS_FAULT = 0x02
    LOG_AS_GENERAL = 0x03
    LOG_AS_SECURITY = 0x04
    LOG_AS_NETWORK = 0x05
    PUSH_TO_WAN = 1 << 3
    PUSH_TO_HAN = 1 << 4
    RAISE_ZIGBEE_ALARM = 1 << 5
    RAISE_PHYSICAL_ALARM = 1 << 6

    @property
    def logging(self) -> EventLogging:
        return EventLogging(self.value & 0b111)


class ConfigurationControl(Enum8):
    """The way in which Set Event Configuration selects its events."""

    BY_LIST = 0x00
    BY_EVENT_GROUP = 0x01
    BY_LOG_TYPE = 0x02
    BY_CONFIGURATION_MATCH = 0x03


class GetChangeOfTenancy(Command, id=0x00, direction=TO_SERVER, clause="D.10.2.3.1"):
    """The client asks for any change of tenancy (SE 1.2a D.10.2.3.1)."""


class GetChangeOfSupplier(Command, id=0x01, direction=TO_SERVER, clause="D.10.2.3.2"):
    """The client asks for any change of supplier (SE 1.2a D.10.2.3.2)."""


class RequestNewPassword(Command, id=0x02, direction=TO_SERVER, clause="D.10.2.3.3"):
    """The client asks for the current password of one type (SE 1.2a D.10.2.3.3)."""

    password_type: PasswordType


class GetSiteID(Command, id=0x03, direction=TO_SERVER, clause="D.10.2.3.4"):
    """The client asks for any pending change of the site id (SE 1.2a D.10.2.3.4)."""


class ConfiguredEvent(Struct):
    """One event's id and configuration, in Report Event Configuration."""

    event_id: EventId
    event_configuration: EventConfiguration


class GetEventConfiguration(Command, id=0x05, direction=TO_CLIENT, clause="D.10.2.4.6"):
    """The server asks how a client's events are configured (SE 1.2a D.10.2.4.6)."""

    event_id: EventId


@answers(GetEventConfiguration)
class ReportEventConfiguration(Command, id=0x04, direction=TO_SERVER, clause="D.10.2.3.5"):
    """The client reports how its events are configured (SE 1.2a D.10.2.3.5)."""

    command_index: uint8
    total_number_of_commands: uint8
    events: tuple[ConfiguredEvent, ...]


class GetCIN(Command, id=0x05, direction=TO_SERVER, clause="D.10.2.3.6"):
    """The client asks for any pending change of the customer id number (SE 1.2a D.10.2.3.6)."""


@answers(GetChangeOfTenancy)
class PublishChangeOfTenancy(Command, id=0x00, direction=TO_CLIENT, clause="D.10.2.4.1"):
    """The server announces a change of a meter's tenancy (SE 1.2a D.10.2.4.1)."""

    provider_id: uint32
    issuer_event_id: uint32
    tariff_type: TariffType
    implementation_date_time: StartOrCancel
    proposed_tenancy_change_control: ChangeControl


@answers(GetChangeOfSupplier)
class PublishChangeOfSupplier(Command, id=0x01, direction=TO_CLIENT, clause="D.10.2.4.2"):
    """The server announces a change of the property's supplier (SE 1.2a D.10.2.4.2)."""

    current_provider_id: uint32
    issuer_event_id: uint32
    tariff_type: TariffType
    proposed_provider_id: uint32
    provider_change_implementation_time: StartOrCancel
    provider_change_control: ChangeControl
    # Figure D-159 has room for 15 octets, but the attribute that it fills holds 16.
    proposed_provider_name: Annotated[bytes, String(limit=16)]
    proposed_provider_contact_details: Annotated[bytes, String(limit=19)]


@answers(RequestNewPassword)
class RequestNewPasswordResponse(Command, id=0x02, direction=TO_CLIENT, clause="D.10.2.4.3"):
    """The server sends a password, whether or not it was asked for (SE 1.2a D.10.2.4.3)."""

    issuer_event_id: uint32
    implementation_date_time: StartTime
    duration_in_minutes: Annotated[
        int, Integer(2, meanings=((PASSWORD_UNTIL_CHANGED, "until changed"),))
    ]
    password_type: PasswordType
    password: Annotated[bytes, String(limit=10, secret=True)]


@answers(GetSiteID)
class UpdateSiteID(Command, id=0x03, direction=TO_CLIENT, clause="D.10.2.4.4"):
    """The server sets a meter's site id (SE 1.2a D.10.2.4.4)."""

    issuer_event_id: uint32
    site_id_time: StartOrCancel
    provider_id: uint32
    site_id: Annotated[bytes, String(limit=32)]


def _applied(control: ConfigurationControl) -> When:
    return When(lambda f: f.configuration_control == control)


_BY_LIST = _applied(ConfigurationControl.BY_LIST)


class SetEventConfiguration(Command, id=0x04, direction=TO_CLIENT, clause="D.10.2.4.5"):
    """The control says which of the fields after it are there."""

    issuer_event_id: uint32
    start_date_time: StartTime
    event_configuration: EventConfiguration
    configuration_control: ConfigurationControl
    number_of_events: Annotated[uint8 | Absent, _BY_LIST] = ABSENT
    event_ids: Annotated[
        tuple[EventId, ...] | Absent, _BY_LIST, CountedBy(lambda f: f.number_of_events)
    ] = ABSENT
    event_group_id: Annotated[EventId | Absent, _applied(ConfigurationControl.BY_EVENT_GROUP)] = (
        ABSENT
    )
    log_id: Annotated[EventLogging | Absent, _applied(ConfigurationControl.BY_LOG_TYPE)] = ABSENT
    configuration_value_match: Annotated[
        EventConfiguration | Absent, _applied(ConfigurationControl.BY_CONFIGURATION_MATCH)
    ] = ABSENT


@answers(GetCIN)
class UpdateCIN(Command, id=0x06, direction=TO_CLIENT, clause="D.10.2.4.7"):
    """The server sets a meter's customer id number (SE 1.2a D.10.2.4.7)."""

    issuer_event_id: uint32
    cin_implementation_time: StartOrCancel
    provider_id: uint32
    customer_id_number: Annotated[bytes, String(limit=24)]


def _server_attributes() -> Iterator[Attribute]:
    for first, provider in ((0x0100, "provider"), (0x0120, "received_provider")):
        yield Attribute(first, f"{provider}_id", DataType.UINT32)
        yield Attribute(first + 1, f"{provider}_name", DataType.OCTET_STRING)
        yield Attribute(first + 2, f"{provider}_contact_details", DataType.OCTET_STRING)
    for first, provider in ((0x0110, "proposed_provider"), (0x0130, "received_proposed_provider")):
        yield Attribute(first, f"{provider}_id", DataType.UINT32)
        yield Attribute(first + 1, f"{provider}_name", DataType.OCTET_STRING)
        yield Attribute(first + 2, f"{provider}_change_date_time", DataType.UTC_TIME)
        yield Attribute(first + 3, f"{provider}_change_control", DataType.BITMAP32, ChangeControl)
        yield Attribute(first + 4, f"{provider}_contact_details", DataType.OCTET_STRING)
    yield Attribute(0x0200, "change_of_tenancy_update_date_time", DataType.UTC_TIME)
    yield Attribute(0x0201, "proposed_tenancy_change_control", DataType.BITMAP32, ChangeControl)
    yield Attribute(0x0300, "wan_status", DataType.ENUM8, WanStatus)
    yield from series(0x0400, DataType.UINT32, ["low_medium_threshold", "medium_high_threshold"])


def _client_attributes() -> Iterator[Attribute]:
    yield Attribute(0x0000, "provider_id", DataType.UINT32)
    yield Attribute(0x0010, "received_provider_id", DataType.UINT32)
    for event_id, name in EVENT_NAMES.items():
        yield Attribute(event_id, name, DataType.BITMAP8, EventConfiguration)


CLUSTER = ClusterDefinition(
    0x0708,
    "Device Management",
    commands_in(__name__),
    AttributeTable(_server_attributes),
    AttributeTable(_client_attributes),
)
