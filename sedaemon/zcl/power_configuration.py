"""The ZCL's Power Configuration cluster: the mains and one battery. Voltages are in 100 mV."""

from collections.abc import Iterator

from sedaemon.zcl.cluster import Attribute, AttributeTable, ClusterDefinition, series
from sedaemon.zcl.datatypes import DataType
from sedaemon.zcl.types import (
    Bitmap8,
    Enum8,
)


class MainsAlarmMask(Bitmap8):
    """The alarms of the mains supply that are enabled."""

    VOLTAGE_TOO_LOW = 1 << 0
    VOLTAGE_TOO_HIGH = 1 << 1
    POWER_SUPPLY_LOST = 1 << 2


class BatteryAlarmMask(Bitmap8):
    """The alarms of the battery that are enabled."""

    VOLTAGE_TOO_LOW = 1 << 0


class BatterySize(Enum8):
    """The size of a device's battery."""

    NO_BATTERY = 0x00
    BUILT_IN = 0x01
    OTHER = 0x02
    AA = 0x03
    AAA = 0x04
    C = 0x05
    D = 0x06
    CR2 = 0x07
    CR123A = 0x08


def _attributes() -> Iterator[Attribute]:
    yield Attribute(0x0000, "mains_voltage", DataType.UINT16)
    yield Attribute(0x0001, "mains_frequency", DataType.UINT8)
    yield Attribute(0x0010, "mains_alarm_mask", DataType.BITMAP8, MainsAlarmMask, writable=True)
    limits = (f"mains_voltage_{n}" for n in ("min_threshold", "max_threshold", "dwell_trip_point"))
    yield from series(0x0011, DataType.UINT16, limits, writable=True)
    yield Attribute(0x0020, "battery_voltage", DataType.UINT8)
    yield Attribute(0x0021, "battery_percentage_remaining", DataType.UINT8)
    yield Attribute(0x0030, "battery_manufacturer", DataType.CHARACTER_STRING, writable=True)
    yield Attribute(0x0031, "battery_size", DataType.ENUM8, BatterySize, writable=True)
    yield Attribute(0x0032, "battery_a_hr_rating", DataType.UINT16, writable=True)
    yield Attribute(0x0033, "battery_quantity", DataType.UINT8, writable=True)
    yield Attribute(0x0034, "battery_rated_voltage", DataType.UINT8, writable=True)
    yield Attribute(0x0035, "battery_alarm_mask", DataType.BITMAP8, BatteryAlarmMask, writable=True)
    yield Attribute(0x0036, "battery_voltage_min_threshold", DataType.UINT8, writable=True)


CLUSTER = ClusterDefinition(0x0001, "Power Configuration", (), AttributeTable(_attributes))
