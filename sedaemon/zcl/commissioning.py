"""The ZCL's Commissioning cluster, which holds the startup attribute set (SE 1.2a 5.3)."""

from collections.abc import Iterator

from sedaemon.zcl.cluster import Attribute, AttributeTable, ClusterDefinition, commands_in
from sedaemon.zcl.command import TO_CLIENT, TO_SERVER, Command, Struct, answers
from sedaemon.zcl.datatypes import DataType
from sedaemon.zcl.foundation import Status
from sedaemon.zcl.types import (
    Bitmap8,
    Enum8,
    hex8,
    uint8,
)


class StartupControl(Enum8):
    """The way in which a device gets onto a network when it starts."""

    ALREADY_JOINED = 0x00
    FORM_NETWORK = 0x01
    REJOIN = 0x02
    JOIN_FROM_SCRATCH = 0x03


class RestartOptions(Bitmap8):
    """The options of Restart Device: which parameters to use, and how soon to restart."""

    KEEP_CURRENT_PARAMETERS = 1 << 0
    IMMEDIATE = 1 << 3


class ResetOptions(Bitmap8):
    """The sets of startup parameters that Reset Startup Parameters affects."""

    RESET_CURRENT = 1 << 0
    RESET_ALL = 1 << 1
    ERASE_INDEX = 1 << 2


class _StoredSet(Struct):
    options: hex8
    index: uint8


class _Outcome(Struct):
    status: Status


class RestartDevice(Command, id=0x00, direction=TO_SERVER, mandatory=True):
    """The client has the server restart after a delay."""

    options: RestartOptions
    # In seconds.
    delay: uint8
    # In steps of 80 ms.
    jitter: uint8


class SaveStartupParameters(_StoredSet, Command, id=0x01, direction=TO_SERVER):
    """The client has the server save its startup parameters under an index."""


class RestoreStartupParameters(_StoredSet, Command, id=0x02, direction=TO_SERVER):
    """The client has the server restore a saved set of startup parameters."""


class ResetStartupParameters(Command, id=0x03, direction=TO_SERVER, mandatory=True):
    """The client has the server reset startup parameters to their defaults."""

    options: ResetOptions
    index: uint8


@answers(RestartDevice)
class RestartDeviceResponse(_Outcome, Command, id=0x00, direction=TO_CLIENT, mandatory=True):
    """The server says whether it will restart."""


@answers(SaveStartupParameters)
class SaveStartupParametersResponse(
    _Outcome, Command, id=0x01, direction=TO_CLIENT, mandatory=True
):
    """The server says whether it has saved its startup parameters."""


@answers(RestoreStartupParameters)
class RestoreStartupParametersResponse(
    _Outcome, Command, id=0x02, direction=TO_CLIENT, mandatory=True
):
    """The server says whether it has restored the startup parameters."""


@answers(ResetStartupParameters)
class ResetStartupParametersResponse(
    _Outcome, Command, id=0x03, direction=TO_CLIENT, mandatory=True
):
    """The server says whether it has reset the startup parameters."""


def _attributes() -> Iterator[Attribute]:
    for attribute_id, name, data_type in (
        (0x0000, "short_address", DataType.UINT16),
        (0x0001, "extended_pan_id", DataType.EUI64),
        (0x0002, "pan_id", DataType.UINT16),
        (0x0003, "channel_mask", DataType.BITMAP32),
        (0x0004, "protocol_version", DataType.UINT8),
        (0x0005, "stack_profile", DataType.UINT8),
        (0x0010, "trust_center_address", DataType.EUI64),
        (0x0011, "trust_center_master_key", DataType.KEY128),
        (0x0012, "network_key", DataType.KEY128),
        (0x0013, "use_insecure_join", DataType.BOOLEAN),
        (0x0014, "preconfigured_link_key", DataType.KEY128),
        (0x0015, "network_key_seq_num", DataType.UINT8),
        (0x0016, "network_key_type", DataType.ENUM8),
        (0x0017, "network_manager_address", DataType.UINT16),
        (0x0020, "scan_attempts", DataType.UINT8),
        (0x0021, "time_between_scans", DataType.UINT16),
        (0x0022, "rejoin_interval", DataType.UINT16),
        (0x0023, "max_rejoin_interval", DataType.UINT16),
        (0x0030, "indirect_poll_rate", DataType.UINT16),
        (0x0040, "concentrator_flag", DataType.BOOLEAN),
        (0x0041, "concentrator_radius", DataType.UINT8),
        (0x0042, "concentrator_discovery_time", DataType.UINT8),
    ):
        yield Attribute(
            attribute_id, name, data_type, writable=True, secret=data_type == DataType.KEY128
        )
    yield Attribute(0x0006, "startup_control", DataType.ENUM8, StartupControl, writable=True)
    yield Attribute(0x0031, "parent_retry_threshold", DataType.UINT8)


CLUSTER = ClusterDefinition(
    0x0015, "Commissioning", commands_in(__name__), AttributeTable(_attributes)
)
