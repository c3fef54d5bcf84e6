"""The Tunneling cluster (SE 1.2a D.6). A manufacturer code of None is "not used"."""

from collections.abc import Iterator
from typing import Annotated, Final

from sedaemon.zcl.cluster import Attribute, AttributeTable, ClusterDefinition, commands_in
from sedaemon.zcl.codec import Octets
from sedaemon.zcl.command import TO_CLIENT, TO_SERVER, Command, Struct, answers
from sedaemon.zcl.datatypes import DataType
from sedaemon.zcl.types import (
    ABSENT,
    Absent,
    CountedBy,
    Enum8,
    hex16,
    uint8,
    uint16,
)

# What a peer that does not state its transfer size can take (Table D-122).
DEFAULT_TRANSFER_SIZE: Final = 1500
FIRST_MANUFACTURER_PROTOCOL: Final = 200


class ProtocolId(Enum8):
    """The metering protocol that a tunnel carries."""

    DLMS_COSEM = 0x00
    IEC_61107 = 0x01
    ANSI_C12 = 0x02
    M_BUS = 0x03
    SML = 0x04
    CLIMATE_TALK = 0x05
    GB_HRG = 0x06


class TunnelStatus(Enum8):
    """Whether a tunnel was opened, or why it was not."""

    SUCCESS = 0x00
    BUSY = 0x01
    NO_MORE_TUNNEL_IDS = 0x02
    PROTOCOL_NOT_SUPPORTED = 0x03
    FLOW_CONTROL_NOT_SUPPORTED = 0x04


class TransferDataStatus(Enum8):
    """The reason for which tunnelled data was refused."""

    NO_SUCH_TUNNEL = 0x00
    WRONG_DEVICE = 0x01
    DATA_OVERFLOW = 0x02


class RequestTunnel(Command, id=0x00, direction=TO_SERVER, clause="D.6.2.4.1", mandatory=True):
    """The client asks to open a tunnel for one protocol (SE 1.2a D.6.2.4.1)."""

    protocol_id: ProtocolId
    manufacturer_code: hex16 | None
    flow_control_support: bool
    # Absent before SE 1.1a, here and in the response.
    maximum_incoming_transfer_size: uint16 | Absent = ABSENT


class CloseTunnel(Command, id=0x01, direction=TO_SERVER, clause="D.6.2.4.2", mandatory=True):
    """The client closes a tunnel (SE 1.2a D.6.2.4.2)."""

    tunnel_id: uint16


class TransferData(Command, id=0x02, direction=TO_SERVER, clause="D.6.2.4.3", mandatory=True):
    """The client sends data through a tunnel (SE 1.2a D.6.2.4.3)."""

    tunnel_id: uint16
    # A tunnelled protocol may carry passwords.
    data: Annotated[bytes, Octets(secret=True)]


class TransferDataError(Command, id=0x03, direction=TO_SERVER, clause="D.6.2.4.4", mandatory=True):
    """The client refuses data that came through a tunnel (SE 1.2a D.6.2.4.4)."""

    tunnel_id: uint16
    transfer_data_status: TransferDataStatus


class AckTransferData(Command, id=0x04, direction=TO_SERVER, clause="D.6.2.4.5"):
    """The client acknowledges data, and says how much more it can take (SE 1.2a D.6.2.4.5)."""

    tunnel_id: uint16
    number_of_bytes_left: uint16


class ReadyData(Command, id=0x05, direction=TO_SERVER, clause="D.6.2.4.6"):
    """The client says that it can take data again (SE 1.2a D.6.2.4.6)."""

    tunnel_id: uint16
    number_of_octets_left: uint16


class GetSupportedTunnelProtocols(Command, id=0x06, direction=TO_SERVER, clause="D.6.2.4.7"):
    """The client asks which protocols the server can tunnel (SE 1.2a D.6.2.4.7)."""

    protocol_offset: uint8


@answers(RequestTunnel)
class RequestTunnelResponse(
    Command, id=0x00, direction=TO_CLIENT, clause="D.6.2.5.1", mandatory=True
):
    """The server gives the id of a new tunnel, or refuses it (SE 1.2a D.6.2.5.1)."""

    # None if the request is refused.
    tunnel_id: uint16 | None
    tunnel_status: TunnelStatus
    maximum_incoming_transfer_size: uint16 | Absent = ABSENT


class TransferDataToClient(
    TransferData, id=0x01, direction=TO_CLIENT, clause="D.6.2.5.2", mandatory=True
):
    """The server sends data through a tunnel (SE 1.2a D.6.2.5.2)."""


@answers(TransferData)
class TransferDataErrorToClient(  # noqa: N818
    TransferDataError, id=0x02, direction=TO_CLIENT, clause="D.6.2.5.3", mandatory=True
):
    """The server refuses data that came through a tunnel (SE 1.2a D.6.2.5.3)."""


@answers(TransferData)
class AckTransferDataToClient(AckTransferData, id=0x03, direction=TO_CLIENT, clause="D.6.2.5.4"):
    """The server acknowledges data, and says how much more it can take (SE 1.2a D.6.2.5.4)."""


class ReadyDataToClient(ReadyData, id=0x04, direction=TO_CLIENT, clause="D.6.2.5.5"):
    """The server says that it can take data again (SE 1.2a D.6.2.5.5)."""


class TunnelProtocol(Struct):
    """One protocol that a server can tunnel."""

    manufacturer_code: hex16 | None
    protocol_id: ProtocolId


@answers(GetSupportedTunnelProtocols)
class SupportedTunnelProtocolsResponse(Command, id=0x05, direction=TO_CLIENT, clause="D.6.2.5.6"):
    """The server lists the protocols that it can tunnel (SE 1.2a D.6.2.5.6)."""

    protocol_list_complete: bool
    protocol_count: uint8
    protocols: Annotated[tuple[TunnelProtocol, ...], CountedBy(lambda f: f.protocol_count)]


class TunnelClosureNotification(Command, id=0x06, direction=TO_CLIENT, clause="D.6.2.5.7"):
    """The server says that it has closed a tunnel that timed out (SE 1.2a D.6.2.5.7)."""

    tunnel_id: uint16


def _attributes() -> Iterator[Attribute]:
    yield Attribute(0x0000, "close_tunnel_timeout", DataType.UINT16)


CLUSTER = ClusterDefinition(0x0704, "Tunneling", commands_in(__name__), AttributeTable(_attributes))
