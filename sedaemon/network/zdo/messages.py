"""ZDO payloads, which follow a one-octet sequence number. A response's cluster has bit 15 set."""

from typing import Annotated

from sedaemon.zcl.command import Struct
from sedaemon.zcl.types import (
    ABSENT,
    Absent,
    CountedBy,
    Enum8,
    Eui64,
    When,
    hex8,
    hex16,
    uint8,
    uint16,
)

RESPONSE = 0x8000
FIRST_BROADCAST_ADDRESS = 0xFFF8
ALL_AWAKE = 0xFFFD
GROUP = 0x01
UNICAST = 0x03
FULL_FUNCTION = 0x02
RECEIVER_ON_WHEN_IDLE = 0x08


class ZdoStatus(Enum8):
    """The status in a ZDO response."""

    SUCCESS = 0x00
    INV_REQUESTTYPE = 0x80
    DEVICE_NOT_FOUND = 0x81
    INVALID_EP = 0x82
    NOT_ACTIVE = 0x83
    NOT_SUPPORTED = 0x84
    TIMEOUT = 0x85
    NO_MATCH = 0x86
    NO_ENTRY = 0x88
    TABLE_FULL = 0x8C
    NOT_AUTHORIZED = 0x8D


_ON_SUCCESS = When(lambda f: f.status == ZdoStatus.SUCCESS)


class ClusterLists(Struct):
    """The input and output cluster lists of a descriptor or a request."""

    server_count: uint8
    servers: Annotated[tuple[hex16, ...], CountedBy(lambda f: f.server_count)]
    client_count: uint8
    clients: Annotated[tuple[hex16, ...], CountedBy(lambda f: f.client_count)]

    @classmethod
    def of(cls, servers: tuple[int, ...] = (), clients: tuple[int, ...] = ()) -> "ClusterLists":
        return cls(len(servers), servers, len(clients), clients)


class StatusResponse(Struct):
    """A response that holds only a status, with which every other response begins."""

    status: ZdoStatus


class NwkAddressRequest(Struct):
    """NWK_addr_req, which asks for the short address of an IEEE address."""

    eui64: Eui64
    request_type: uint8 = 0
    start_index: uint8 = 0


class IeeeAddressRequest(Struct):
    """IEEE_addr_req, which asks for the IEEE address of a short address."""

    node: hex16
    request_type: uint8 = 0
    start_index: uint8 = 0


class AddressResponse(StatusResponse):
    """NWK_addr_rsp or IEEE_addr_rsp, which gives both addresses."""

    eui64: Eui64
    node: hex16


class NodeDescriptorRequest(Struct):
    """Node_Desc_req, which asks for a device's node descriptor."""

    node: hex16


class NodeDescriptor(Struct):
    """A device's type, capabilities and transfer sizes."""

    kind_and_band: hex16
    capabilities: hex8
    manufacturer: hex16
    max_buffer: uint8
    max_incoming_transfer: uint16


class NodeDescriptorResponse(StatusResponse):
    """Node_Desc_rsp, which gives a node descriptor."""

    node: hex16
    descriptor: Annotated[NodeDescriptor | Absent, _ON_SUCCESS] = ABSENT


class SimpleDescriptorRequest(Struct):
    """Simple_Desc_req, which asks for the descriptor of one endpoint."""

    node: hex16
    endpoint: uint8


class SimpleDescriptor(Struct):
    """An endpoint's profile, device type and clusters."""

    endpoint: uint8
    profile: hex16
    device_id: hex16
    version: uint8
    clusters: ClusterLists


class SimpleDescriptorResponse(StatusResponse):
    """Simple_Desc_rsp, which gives a simple descriptor."""

    node: hex16
    length: uint8 = 0
    descriptor: Annotated[SimpleDescriptor | Absent, _ON_SUCCESS] = ABSENT


class ActiveEndpointsRequest(Struct):
    """Active_EP_req, which asks for all of a device's endpoints."""

    node: hex16


class MatchDescriptorRequest(Struct):
    """Match_Desc_req, which asks for the endpoints that have some clusters."""

    node: hex16
    profile: hex16
    clusters: ClusterLists


class EndpointsResponse(StatusResponse):
    """Active_EP_rsp or Match_Desc_rsp, which lists endpoints."""

    node: hex16
    count: uint8 = 0
    endpoints: Annotated[tuple[uint8, ...], CountedBy(lambda f: f.count)] = ()


class DeviceAnnouncement(Struct):
    """Device_annce, by which a device says that it has joined or rejoined."""

    node: hex16
    eui64: Eui64
    capabilities: hex8


class EndDeviceBindRequest(Struct):
    """End_Device_Bind_req, which asks the coordinator to bind its sender to another."""

    binding_target: hex16
    source: Eui64
    source_endpoint: uint8
    profile: hex16
    clusters: ClusterLists


class BindRequest(Struct):
    """Asks `source` to send a cluster's commands to `destination`."""

    source: Eui64
    source_endpoint: uint8
    cluster: hex16
    mode: hex8
    group: Annotated[hex16 | Absent, When(lambda f: f.mode == GROUP)]
    destination: Annotated[Eui64 | Absent, When(lambda f: f.mode == UNICAST)]
    endpoint: Annotated[uint8 | Absent, When(lambda f: f.mode == UNICAST)]


class UnbindRequest(BindRequest):
    """Unbind_req, which undoes a bind."""


class BindingTableRequest(Struct):
    """Mgmt_Bind_req, which asks for a page of the binding table."""

    start_index: uint8


class BindingTableResponse(StatusResponse):
    """Mgmt_Bind_rsp, which gives a page of the binding table."""

    total: uint8
    start_index: uint8
    count: uint8
    entries: Annotated[tuple[BindRequest, ...], CountedBy(lambda f: f.count)]


# request: (cluster, response)
SERVICES: dict[type[Struct], tuple[int, type[StatusResponse] | None]] = {
    NwkAddressRequest: (0x0000, AddressResponse),
    IeeeAddressRequest: (0x0001, AddressResponse),
    NodeDescriptorRequest: (0x0002, NodeDescriptorResponse),
    SimpleDescriptorRequest: (0x0004, SimpleDescriptorResponse),
    ActiveEndpointsRequest: (0x0005, EndpointsResponse),
    MatchDescriptorRequest: (0x0006, EndpointsResponse),
    DeviceAnnouncement: (0x0013, None),
    EndDeviceBindRequest: (0x0020, StatusResponse),
    BindRequest: (0x0021, StatusResponse),
    UnbindRequest: (0x0022, StatusResponse),
    BindingTableRequest: (0x0033, BindingTableResponse),
}
_BY_CLUSTER: dict[int, type[Struct] | None] = {}
for _request, (_cluster, _response) in SERVICES.items():
    _BY_CLUSTER |= {_cluster: _request, _cluster | RESPONSE: _response}


def parse(cluster: int, payload: bytes) -> Struct | None:
    """Return the message, or None for a service that is not defined here. Raises ParseError."""
    kind = _BY_CLUSTER.get(cluster)
    if kind is None:
        return None
    # Some stacks end a refusal at its status.
    if cluster & RESPONSE and payload[:1] not in (b"", b"\x00"):
        return StatusResponse.from_bytes(payload)
    return kind.from_bytes(payload)
