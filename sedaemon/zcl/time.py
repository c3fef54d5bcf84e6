"""The ZCL's Time cluster. Every value but the status is in seconds."""

from collections.abc import Iterator

from sedaemon.zcl.cluster import Attribute, AttributeTable, ClusterDefinition
from sedaemon.zcl.datatypes import DataType
from sedaemon.zcl.types import Bitmap8


class TimeStatus(Bitmap8):
    """The bits that say how far a device's time and time zone can be relied on."""

    MASTER = 1 << 0
    SYNCHRONIZED = 1 << 1
    MASTER_ZONE_DST = 1 << 2
    SUPERSEDING = 1 << 3


def _attributes() -> Iterator[Attribute]:
    yield Attribute(0x0000, "time", DataType.UTC_TIME, writable=True)
    yield Attribute(0x0001, "time_status", DataType.BITMAP8, TimeStatus, writable=True)
    yield Attribute(0x0002, "time_zone", DataType.INT32, writable=True)
    yield Attribute(0x0003, "dst_start", DataType.UINT32, writable=True)
    yield Attribute(0x0004, "dst_end", DataType.UINT32, writable=True)
    yield Attribute(0x0005, "dst_shift", DataType.INT32, writable=True)
    yield Attribute(0x0006, "standard_time", DataType.UINT32)
    yield Attribute(0x0007, "local_time", DataType.UINT32)
    yield Attribute(0x0008, "last_set_time", DataType.UTC_TIME)
    yield Attribute(0x0009, "valid_until_time", DataType.UTC_TIME, writable=True)


CLUSTER = ClusterDefinition(0x000A, "Time", (), AttributeTable(_attributes))
