"""The Energy Management cluster (SE 1.2a D.12). The load is the server, the ESI the client."""

from collections.abc import Iterator

from sedaemon.zcl.cluster import Attribute, AttributeTable, ClusterDefinition, commands_in, series
from sedaemon.zcl.command import TO_CLIENT, TO_SERVER, Command, answers
from sedaemon.zcl.datatypes import DataType
from sedaemon.zcl.drlc import AppliedEvent, DeviceClass
from sedaemon.zcl.types import (
    Bitmap8,
    uint8,
    uint32,
)


class LoadControlState(Bitmap8):
    """The present state of a load, and the reasons for it."""

    RELAY_OPEN = 1 << 0
    EVENT_IN_PROGRESS = 1 << 1
    POWER_STABILIZING = 1 << 2
    OTHER_LOAD_REDUCTION = 1 << 3
    CURRENT_FLOW = 1 << 4
    LOAD_CALL = 1 << 5


class CurrentEventStatus(Bitmap8):
    """Table D-194. It extends a report's Event Control."""

    RANDOMIZED_START_TIME = 1 << 0
    RANDOMIZED_DURATION = 1 << 1
    EXTENDED_BITS_PRESENT = 1 << 2
    EVENT_ACTIVE = 1 << 3
    DEVICE_PARTICIPATING = 1 << 4
    REDUCING_LOAD = 1 << 5
    ON_AT_END_OF_EVENT = 1 << 6


class EventActions(Bitmap8):
    """The actions that Manage Event can ask of a load."""

    OPT_OUT = 1 << 0
    OPT_IN = 1 << 1
    DISABLE_DUTY_CYCLING = 1 << 2
    ENABLE_DUTY_CYCLING = 1 << 3


class ManageEvent(Command, id=0x00, direction=TO_SERVER, clause="D.12.2.4.1", mandatory=True):
    """The client changes how a load takes part in an event (SE 1.2a D.12.2.4.1)."""

    # None is the running event.
    issuer_event_id: uint32 | None
    device_class: DeviceClass
    utility_enrollment_group: uint8
    actions_required: EventActions


@answers(ManageEvent)
class ReportEventStatus(
    AppliedEvent, Command, id=0x00, direction=TO_CLIENT, clause="D.12.2.5.1", mandatory=True
):
    """The server answers Manage Event with the event's status (SE 1.2a D.12.2.5.1)."""


def _attributes() -> Iterator[Attribute]:
    yield Attribute(0x0000, "load_control_state", DataType.BITMAP8, LoadControlState)
    yield Attribute(0x0001, "current_event_id", DataType.UINT32)
    yield Attribute(0x0002, "current_event_status", DataType.BITMAP8, CurrentEventStatus)
    yield Attribute(0x0003, "conformance_level", DataType.UINT8, writable=True)
    seconds = ["minimum_off_time", "minimum_on_time", "minimum_cycle_period"]
    yield from series(0x0004, DataType.UINT16, seconds, writable=True)


CLUSTER = ClusterDefinition(
    0x0706, "Energy Management", commands_in(__name__), AttributeTable(_attributes)
)
