"""The ZCL's Basic cluster, which says what a device is and who made it."""

from collections.abc import Iterator

from sedaemon.zcl.cluster import Attribute, AttributeTable, ClusterDefinition, commands_in, series
from sedaemon.zcl.command import TO_SERVER, Command
from sedaemon.zcl.datatypes import DataType
from sedaemon.zcl.types import Bitmap8, Enum8


class PowerSource(Enum8):
    """The top bit is added where there is also a backup battery."""

    UNKNOWN = 0x00
    MAINS_SINGLE_PHASE = 0x01
    MAINS_THREE_PHASE = 0x02
    BATTERY = 0x03
    DC_SOURCE = 0x04
    EMERGENCY_MAINS_CONSTANTLY_POWERED = 0x05
    EMERGENCY_MAINS_AND_TRANSFER_SWITCH = 0x06


class PhysicalEnvironment(Enum8):
    """The kind of place that a device is in, or the mark of a mirror."""

    UNSPECIFIED = 0x00
    # The device has room to mirror a meter (SE 1.2a D.3.4.4.2).
    MIRROR = 0x01


class AlarmMask(Bitmap8):
    """The general alarms that a device may raise."""

    GENERAL_HARDWARE_FAULT = 1 << 0
    GENERAL_SOFTWARE_FAULT = 1 << 1


class DisableLocalConfig(Bitmap8):
    """The functions that are disabled on the device's own controls."""

    RESET = 1 << 0
    DEVICE_CONFIGURATION = 1 << 1


class ResetToFactoryDefaults(Command, id=0x00, direction=TO_SERVER):
    """The client has the server reset its attributes to their factory defaults."""


def _attributes() -> Iterator[Attribute]:
    yield from series(
        0x0000,
        DataType.UINT8,
        ["zcl_version", "application_version", "stack_version", "hw_version"],
    )
    yield from series(
        0x0004, DataType.CHARACTER_STRING, ["manufacturer_name", "model_identifier", "date_code"]
    )
    yield Attribute(0x0007, "power_source", DataType.ENUM8, PowerSource)
    yield Attribute(0x0010, "location_description", DataType.CHARACTER_STRING, writable=True)
    yield Attribute(
        0x0011, "physical_environment", DataType.ENUM8, PhysicalEnvironment, writable=True
    )
    yield Attribute(0x0012, "device_enabled", DataType.BOOLEAN, writable=True)
    yield Attribute(0x0013, "alarm_mask", DataType.BITMAP8, AlarmMask, writable=True)
    yield Attribute(
        0x0014, "disable_local_config", DataType.BITMAP8, DisableLocalConfig, writable=True
    )
    yield Attribute(0x4000, "sw_build_id", DataType.CHARACTER_STRING)


CLUSTER = ClusterDefinition(0x0000, "Basic", commands_in(__name__), AttributeTable(_attributes))
