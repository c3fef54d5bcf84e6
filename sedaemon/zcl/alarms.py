"""The ZCL's Alarms cluster. A code means what the cluster that is named with it says."""

from collections.abc import Iterator
from typing import Annotated

from sedaemon.zcl.cluster import Attribute, AttributeTable, ClusterDefinition, commands_in
from sedaemon.zcl.command import TO_CLIENT, TO_SERVER, Command, answers
from sedaemon.zcl.datatypes import DataType
from sedaemon.zcl.foundation import Status
from sedaemon.zcl.types import (
    ABSENT,
    Absent,
    UtcTime,
    When,
    hex8,
    hex16,
)

_ON_SUCCESS = When(lambda f: f.status == Status.SUCCESS)


class ResetAlarm(Command, id=0x00, direction=TO_SERVER, mandatory=True):
    """The client resets one alarm."""

    alarm_code: hex8
    cluster_identifier: hex16


class ResetAllAlarms(Command, id=0x01, direction=TO_SERVER, mandatory=True):
    """The client resets every alarm."""


class GetAlarm(Command, id=0x02, direction=TO_SERVER):
    """The client asks for the earliest entry of the alarm log."""


class ResetAlarmLog(Command, id=0x03, direction=TO_SERVER):
    """The client empties the alarm log."""


class Alarm(Command, id=0x00, direction=TO_CLIENT, mandatory=True):
    """The server reports that an alarm has been raised."""

    alarm_code: hex8
    cluster_identifier: hex16


@answers(GetAlarm)
class GetAlarmResponse(Command, id=0x01, direction=TO_CLIENT):
    """The server returns an entry of the alarm log, if there is one."""

    status: Status
    alarm_code: Annotated[hex8 | Absent, _ON_SUCCESS] = ABSENT
    cluster_identifier: Annotated[hex16 | Absent, _ON_SUCCESS] = ABSENT
    time_stamp: Annotated[UtcTime | Absent | None, _ON_SUCCESS] = ABSENT


def _attributes() -> Iterator[Attribute]:
    yield Attribute(0x0000, "alarm_count", DataType.UINT16)


CLUSTER = ClusterDefinition(0x0009, "Alarms", commands_in(__name__), AttributeTable(_attributes))
