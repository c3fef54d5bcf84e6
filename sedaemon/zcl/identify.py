"""The ZCL's Identify cluster. Times are in seconds."""

from collections.abc import Iterator

from sedaemon.zcl.cluster import Attribute, AttributeTable, ClusterDefinition, commands_in
from sedaemon.zcl.command import TO_CLIENT, TO_SERVER, Command, answers
from sedaemon.zcl.datatypes import DataType
from sedaemon.zcl.types import uint16


class Identify(Command, id=0x00, direction=TO_SERVER, mandatory=True):
    """The client has the server identify itself for a time, or stop."""

    identify_time: uint16


class IdentifyQuery(Command, id=0x01, direction=TO_SERVER, mandatory=True):
    """The client asks whether the server is identifying itself."""


@answers(IdentifyQuery)
class IdentifyQueryResponse(Command, id=0x00, direction=TO_CLIENT, mandatory=True):
    """The server says how much longer it will identify itself."""

    timeout: uint16


def _attributes() -> Iterator[Attribute]:
    yield Attribute(0x0000, "identify_time", DataType.UINT16, writable=True)


CLUSTER = ClusterDefinition(0x0003, "Identify", commands_in(__name__), AttributeTable(_attributes))
