"""The commands that every cluster shares: reading, writing and reporting attributes."""

from typing import Annotated, Any

from sedaemon.zcl.command import TO_CLIENT, TO_SERVER, Command, Struct, answers
from sedaemon.zcl.datatypes import DataType as DataType
from sedaemon.zcl.datatypes import Value
from sedaemon.zcl.types import ABSENT, Absent, AttributeId, Enum8, When, hex8, uint8, uint16


class Status(Enum8):
    """The status codes of the ZCL."""

    SUCCESS = 0x00
    FAILURE = 0x01
    NOT_AUTHORIZED = 0x7E
    RESERVED_FIELD_NOT_ZERO = 0x7F
    MALFORMED_COMMAND = 0x80
    UNSUP_CLUSTER_COMMAND = 0x81
    UNSUP_GENERAL_COMMAND = 0x82
    UNSUP_MANUF_CLUSTER_COMMAND = 0x83
    UNSUP_MANUF_GENERAL_COMMAND = 0x84
    INVALID_FIELD = 0x85
    UNSUPPORTED_ATTRIBUTE = 0x86
    INVALID_VALUE = 0x87
    READ_ONLY = 0x88
    INSUFFICIENT_SPACE = 0x89
    DUPLICATE_EXISTS = 0x8A
    NOT_FOUND = 0x8B
    UNREPORTABLE_ATTRIBUTE = 0x8C
    INVALID_DATA_TYPE = 0x8D
    INVALID_SELECTOR = 0x8E
    WRITE_ONLY = 0x8F
    INCONSISTENT_STARTUP_STATE = 0x90
    DEFINED_OUT_OF_BAND = 0x91
    INCONSISTENT = 0x92
    ACTION_DENIED = 0x93
    TIMEOUT = 0x94
    ABORT = 0x95
    INVALID_IMAGE = 0x96
    WAIT_FOR_DATA = 0x97
    NO_IMAGE_AVAILABLE = 0x98
    REQUIRE_MORE_IMAGE = 0x99
    NOTIFICATION_PENDING = 0x9A
    HARDWARE_FAILURE = 0xC0
    SOFTWARE_FAILURE = 0xC1
    CALIBRATION_ERROR = 0xC2
    UNSUPPORTED_CLUSTER = 0xC3
    LIMIT_REACHED = 0xC4


class ReportingDirection(Enum8):
    """Whether the device that is configured sends the reports or receives them."""

    SEND = 0x00
    RECEIVE = 0x01


def _succeeded(record: Any) -> bool:
    # A record that has no status is a request, and is complete.
    return bool(getattr(record, "status", Status.SUCCESS) == Status.SUCCESS)


_ON_SUCCESS = When(_succeeded)
_FOR_SENDER = When(lambda f: _succeeded(f) and f.direction == ReportingDirection.SEND)
_FOR_RECEIVER = When(lambda f: _succeeded(f) and f.direction == ReportingDirection.RECEIVE)
_IF_ANALOG = When(lambda f: f.data_type is not ABSENT and DataType(f.data_type).analog)


class AttributeRecord(Struct):
    """A value that is written or reported."""

    attribute_id: AttributeId
    data_type: DataType
    value: Value


class ReadRecord(Struct):
    """The result of reading one attribute: a status and, on success, the value."""

    attribute_id: AttributeId
    status: Status
    data_type: Annotated[DataType | Absent, _ON_SUCCESS] = ABSENT
    value: Annotated[Value, _ON_SUCCESS] = ABSENT


class WriteStatusRecord(Struct):
    """One for each failure, or a lone SUCCESS with no attribute."""

    status: Status
    attribute_id: AttributeId | Absent = ABSENT


class ReportingRecord(Struct):
    """Intervals are in seconds."""

    direction: ReportingDirection
    attribute_id: AttributeId
    data_type: Annotated[DataType | Absent, _FOR_SENDER] = ABSENT
    minimum_interval: Annotated[uint16 | Absent, _FOR_SENDER] = ABSENT
    maximum_interval: Annotated[uint16 | Absent, _FOR_SENDER] = ABSENT
    reportable_change: Annotated[Value, _IF_ANALOG] = ABSENT
    timeout_period: Annotated[uint16 | Absent, _FOR_RECEIVER] = ABSENT


class ReportingStatusRecord(Struct):
    """One for each failure, or a lone SUCCESS with no attribute."""

    status: Status
    direction: ReportingDirection | Absent = ABSENT
    attribute_id: AttributeId | Absent = ABSENT


class ReportingQuery(Struct):
    """An attribute and a direction whose reporting configuration is asked for."""

    direction: ReportingDirection
    attribute_id: AttributeId


class _Outcome(Struct):
    status: Status


class ReportingAnswer(ReportingRecord, _Outcome):
    """A status, then a reporting record, which ends at its attribute unless that is SUCCESS."""


class DiscoveredAttribute(Struct):
    """The id and the type of an attribute that a device has."""

    attribute_id: AttributeId
    data_type: DataType


class ReadAttributes(Command, id=0x00, direction=TO_SERVER):
    """Asks for the values of attributes."""

    attribute_ids: tuple[AttributeId, ...]


@answers(ReadAttributes)
class ReadAttributesResponse(Command, id=0x01, direction=TO_CLIENT):
    """Answers Read Attributes with a record for each attribute."""

    records: tuple[ReadRecord, ...]


class WriteAttributes(Command, id=0x02, direction=TO_SERVER):
    """Writes attributes, each of which succeeds or fails by itself."""

    records: tuple[AttributeRecord, ...]


class WriteAttributesUndivided(Command, id=0x03, direction=TO_SERVER):
    """Writes either all of the attributes or none."""

    records: tuple[AttributeRecord, ...]


@answers(WriteAttributes, WriteAttributesUndivided)
class WriteAttributesResponse(Command, id=0x04, direction=TO_CLIENT):
    """Answers a write with success, or with the attributes that failed."""

    records: tuple[WriteStatusRecord, ...]


class WriteAttributesNoResponse(Command, id=0x05, direction=TO_SERVER):
    """Writes attributes and asks for no answer."""

    records: tuple[AttributeRecord, ...]


class ConfigureReporting(Command, id=0x06, direction=TO_SERVER):
    """Sets when attributes are reported."""

    records: tuple[ReportingRecord, ...]


@answers(ConfigureReporting)
class ConfigureReportingResponse(Command, id=0x07, direction=TO_CLIENT):
    """Answers Configure Reporting with success, or with the attributes that failed."""

    records: tuple[ReportingStatusRecord, ...]


class ReadReportingConfiguration(Command, id=0x08, direction=TO_SERVER):
    """Asks how the reporting of attributes is configured."""

    records: tuple[ReportingQuery, ...]


@answers(ReadReportingConfiguration)
class ReadReportingConfigurationResponse(Command, id=0x09, direction=TO_CLIENT):
    """Answers Read Reporting Configuration with a record for each attribute."""

    records: tuple[ReportingAnswer, ...]


class ReportAttributes(Command, id=0x0A, direction=TO_CLIENT):
    """Reports the values of attributes unasked."""

    records: tuple[AttributeRecord, ...]


class DefaultResponse(Command, id=0x0B, direction=TO_CLIENT):
    """Gives the status of a command that gets no other response."""

    command_id: hex8
    status: Status


class DiscoverAttributes(Command, id=0x0C, direction=TO_SERVER):
    """Asks which attributes a cluster has, from a given id on."""

    start_attribute_id: AttributeId
    maximum_attribute_ids: uint8


@answers(DiscoverAttributes)
class DiscoverAttributesResponse(Command, id=0x0D, direction=TO_CLIENT):
    """Lists attributes with their types, and says whether the list is complete."""

    discovery_complete: bool
    attributes: tuple[DiscoveredAttribute, ...]
