"""The Demand Response and Load Control cluster (SE 1.2a D.2).

Offsets are in tenths of a degree Celsius and set points in hundredths. None is "not used".
"""

from collections.abc import Iterator
from typing import Annotated, Final

from sedaemon.zcl.cluster import Attribute, AttributeTable, ClusterDefinition, commands_in, series
from sedaemon.zcl.command import TO_CLIENT, TO_SERVER, Command, Struct, answers
from sedaemon.zcl.datatypes import DataType
from sedaemon.zcl.types import (
    NOW,
    Bitmap8,
    Bitmap16,
    Enum8,
    Marker,
    RemainingOctets,
    StartTime,
    UtcTime,
    int8,
    int16,
    uint8,
    uint16,
    uint32,
)

ALL_GROUPS: Final = 0
MAX_DURATION_IN_MINUTES: Final = 1440
UNUSED_SIGNATURE: Final = b"\xff" * 42


class DeviceClass(Bitmap16):
    """The kinds of load that an event applies to."""

    HVAC = 1 << 0
    STRIP_HEATER = 1 << 1
    WATER_HEATER = 1 << 2
    POOL_PUMP = 1 << 3
    SMART_APPLIANCE = 1 << 4
    IRRIGATION_PUMP = 1 << 5
    MANAGED_COMMERCIAL_LOAD = 1 << 6
    SIMPLE_LOAD = 1 << 7
    EXTERIOR_LIGHTING = 1 << 8
    INTERIOR_LIGHTING = 1 << 9
    ELECTRIC_VEHICLE = 1 << 10
    GENERATION_SYSTEM = 1 << 11


class CriticalityLevel(Enum8):
    """The urgency of a load control event."""

    GREEN = 0x01
    LEVEL_1 = 0x02
    LEVEL_2 = 0x03
    LEVEL_3 = 0x04
    LEVEL_4 = 0x05
    LEVEL_5 = 0x06
    EMERGENCY = 0x07
    PLANNED_OUTAGE = 0x08
    SERVICE_DISCONNECT = 0x09
    UTILITY_DEFINED_1 = 0x0A
    UTILITY_DEFINED_2 = 0x0B
    UTILITY_DEFINED_3 = 0x0C
    UTILITY_DEFINED_4 = 0x0D
    UTILITY_DEFINED_5 = 0x0E
    UTILITY_DEFINED_6 = 0x0F


class EventControl(Bitmap8):
    """Whether the start and the end of an event are randomized."""

    RANDOMIZE_START = 1 << 0
    RANDOMIZE_END = 1 << 1


class CancelControl(Bitmap8):
    """Whether a cancelled event ends after its randomization, and not at once."""

    RANDOMIZE_END = 1 << 0


class EventStatus(Enum8):
    """The step in an event's life that a client reports."""

    RECEIVED = 0x01
    STARTED = 0x02
    COMPLETED = 0x03
    OPTED_OUT = 0x04
    OPTED_IN = 0x05
    CANCELLED = 0x06
    SUPERSEDED = 0x07
    PARTIALLY_COMPLETED_OPTED_OUT = 0x08
    PARTIALLY_COMPLETED_OPTED_IN = 0x09
    COMPLETED_NO_PARTICIPATION = 0x0A
    # These two are only used by the Energy Management cluster (D.12.2.5.1).
    INVALID_OPT_OUT = 0xF6
    EVENT_NOT_FOUND = 0xF7
    REJECTED_INVALID_CANCEL = 0xF8
    REJECTED_INVALID_EFFECTIVE_TIME = 0xF9
    REJECTED_EXPIRED = 0xFB
    REJECTED_UNDEFINED_EVENT = 0xFD
    REJECTED = 0xFE


class SignatureType(Enum8):
    """The kind of signature on a report of an event's status."""

    NO_SIGNATURE = 0x00
    ECDSA = 0x01


class GetScheduledEvents(Command, id=0x01, direction=TO_SERVER, clause="D.2.3.3.2", mandatory=True):
    """The client asks for the scheduled load control events (SE 1.2a D.2.3.3.2)."""

    start_time: StartTime
    number_of_events: uint8


@answers(GetScheduledEvents)
class LoadControlEvent(Command, id=0x00, direction=TO_CLIENT, clause="D.2.2.3.1", mandatory=True):
    """The server schedules a change of load for some classes of device (SE 1.2a D.2.2.3.1)."""

    issuer_event_id: uint32
    device_class: DeviceClass
    utility_enrollment_group: uint8
    start_time: StartTime
    duration_in_minutes: uint16
    criticality_level: CriticalityLevel
    cooling_temperature_offset: uint8 | None = None
    heating_temperature_offset: uint8 | None = None
    cooling_temperature_set_point: int16 | None = None
    heating_temperature_set_point: int16 | None = None
    average_load_adjustment_percentage: int8 | None = None
    duty_cycle: uint8 | None = None
    event_control: EventControl = EventControl(0)


class CancelLoadControlEvent(
    Command, id=0x01, direction=TO_CLIENT, clause="D.2.2.3.2", mandatory=True
):
    """The server cancels one load control event (SE 1.2a D.2.2.3.2)."""

    issuer_event_id: uint32
    device_class: DeviceClass
    utility_enrollment_group: uint8
    cancel_control: CancelControl
    # Deprecated, but an SE 1.0 server may name a time to come.
    effective_time: StartTime = NOW


class CancelAllLoadControlEvents(
    Command, id=0x02, direction=TO_CLIENT, clause="D.2.2.3.3", mandatory=True
):
    """The server cancels every load control event (SE 1.2a D.2.2.3.3)."""

    cancel_control: CancelControl


class AppliedEvent(Struct):
    """The first fields of an event's status report, here and in Energy Management."""

    issuer_event_id: uint32
    event_status: EventStatus
    event_status_time: UtcTime
    criticality_level_applied: CriticalityLevel
    # Unsigned in Figure D-5, unlike the requested set points, but with the same marker.
    cooling_temperature_set_point_applied: Annotated[uint16 | None, Marker(0x8000)] = None
    heating_temperature_set_point_applied: Annotated[uint16 | None, Marker(0x8000)] = None
    average_load_adjustment_percentage_applied: int8 | None = None
    duty_cycle_applied: uint8 | None = None
    event_control: EventControl = EventControl(0)


class ReportEventStatus(
    AppliedEvent, Command, id=0x00, direction=TO_SERVER, clause="D.2.3.3.1", mandatory=True
):
    """The client reports what it has done about an event (SE 1.2a D.2.3.3.1)."""

    signature_type: SignatureType = SignatureType.NO_SIGNATURE
    # Any length: the figure has 42 octets, the text 48, and suite 2 needs 72.
    signature: RemainingOctets = UNUSED_SIGNATURE

    @property
    def signed_octets(self) -> bytes:
        """Return the octets that the signature covers, which are every field before it."""
        return self.to_bytes().removesuffix(self.signature)


def _client_attributes() -> Iterator[Attribute]:
    names = ["utility_enrollment_group", "start_randomize_minutes", "stop_randomize_minutes"]
    yield from series(0x0000, DataType.UINT8, names, writable=True)
    # Typed as an integer, but used as a bitmap (D.2.3.2.4).
    yield Attribute(0x0003, "device_class_value", DataType.UINT16, DeviceClass, writable=True)


CLUSTER = ClusterDefinition(
    0x0701,
    "Demand Response and Load Control",
    commands_in(__name__),
    client_attributes=AttributeTable(_client_attributes),
)
