"""Answers the ZDO requests that the stick leaves to us: for endpoints, descriptors and bindings.

It decides who may bind, and stores the bindings. A Trust Center leaves another apartment's servers
out of its answers.
"""

from sedaemon.eui64 import Eui64
from sedaemon.network.bindings import Binding
from sedaemon.network.device import UNKNOWN_ADDRESS, Peer
from sedaemon.network.node import Endpoint, Node
from sedaemon.network.zdo import messages as zdo
from sedaemon.network.zdo.end_device_bind import BindManager
from sedaemon.network.zdo.messages import ZdoStatus
from sedaemon.radio.protocol import SMART_ENERGY_PROFILE, Descriptor, Packet
from sedaemon.zcl import key_establishment
from sedaemon.zcl.command import TO_SERVER, Struct
from sedaemon.zcl.types import ABSENT

_ANY_PROFILE = 0xFFFF
# As many as fit in one frame on a source route.
_BINDINGS_AT_ONCE = 2


class ZdoServer:
    """Answers other devices' requests for our descriptors and bindings."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._bind_manager = BindManager(node)

    async def serve(self, packet: Packet, request: Struct | None) -> None:
        if self._node.membership is None:
            return
        us = self._node.membership.node
        asker = packet.eui64 or UNKNOWN_ADDRESS
        response: Struct | None
        match request:
            case zdo.MatchDescriptorRequest():
                response = self._match(request, us, asker, packet.broadcast)
            case _ if packet.broadcast:
                return
            case zdo.ActiveEndpointsRequest(node=asked) if asked == us:
                active = tuple(self._shown_to(asker))
                response = zdo.EndpointsResponse(ZdoStatus.SUCCESS, us, len(active), active)
            case zdo.ActiveEndpointsRequest(node=asked):
                response = zdo.EndpointsResponse(ZdoStatus.DEVICE_NOT_FOUND, asked)
            case zdo.SimpleDescriptorRequest():
                response = self._describe(request, us, asker)
            case zdo.BindRequest():
                response = zdo.StatusResponse(await self._bind(request, packet))
            case zdo.BindingTableRequest():
                response = self._binding_table(request, packet)
            case zdo.EndDeviceBindRequest() if self._node.config.is_trust_center:
                self._bind_manager.offer(
                    request, packet, lambda s: self._respond(packet, zdo.StatusResponse(s))
                )
                return
            case _:
                response = zdo.StatusResponse(ZdoStatus.NOT_SUPPORTED)
        if response is not None:
            await self._respond(packet, response)

    async def _respond(self, packet: Packet, response: Struct) -> None:
        await self._node.messenger.send(
            Peer(packet.eui64 or UNKNOWN_ADDRESS, 0, node=packet.node),
            packet.cluster | zdo.RESPONSE,
            packet.payload[:1] + response.to_bytes(),
            encrypted=packet.encrypted,
        )

    def _shown_to(self, asker: Eui64) -> dict[int, Descriptor]:
        """Return the active endpoints. A Trust Center leaves out another home's servers."""
        shown = {}
        for endpoint in self._node.endpoints.values():
            open_to_asker = {
                side: cluster
                for side, cluster in endpoint.clusters.items()
                if not (self._node.config.is_trust_center and cluster.is_hidden_from(asker))
            }
            has_server = any(receives is TO_SERVER for _, receives in open_to_asker)
            if endpoint.active and (has_server or open_to_asker == endpoint.clusters):
                visible = Endpoint(endpoint.id, endpoint.device_id, open_to_asker)
                shown[endpoint.id] = visible.descriptor
        return shown

    def _match(
        self, request: zdo.MatchDescriptorRequest, us: int, asker: Eui64, broadcast: bool
    ) -> zdo.EndpointsResponse | None:
        if request.node != us and request.node < zdo.FIRST_BROADCAST_ADDRESS:
            refusal = zdo.EndpointsResponse(ZdoStatus.DEVICE_NOT_FOUND, request.node)
            return None if broadcast else refusal
        servers = set(request.clusters.servers)
        clients = set(request.clusters.clients)
        matching = tuple(
            descriptor.endpoint
            for descriptor in self._shown_to(asker).values()
            if request.profile in (SMART_ENERGY_PROFILE, _ANY_PROFILE)
            and (servers & set(descriptor.servers) or clients & set(descriptor.clients))
        )
        if broadcast and not matching:
            return None
        return zdo.EndpointsResponse(ZdoStatus.SUCCESS, us, len(matching), matching)

    def _describe(
        self, request: zdo.SimpleDescriptorRequest, us: int, asker: Eui64
    ) -> zdo.SimpleDescriptorResponse:
        descriptor = self._shown_to(asker).get(request.endpoint)
        if request.node != us:
            return zdo.SimpleDescriptorResponse(ZdoStatus.DEVICE_NOT_FOUND, request.node)
        if request.endpoint in (0x00, 0xFF):
            return zdo.SimpleDescriptorResponse(ZdoStatus.INVALID_EP, us)
        if descriptor is None:
            return zdo.SimpleDescriptorResponse(ZdoStatus.NOT_ACTIVE, us)
        lists = zdo.ClusterLists.of(descriptor.servers, descriptor.clients)
        simple = zdo.SimpleDescriptor(
            descriptor.endpoint, SMART_ENERGY_PROFILE, descriptor.device_id, 0, lists
        )
        return zdo.SimpleDescriptorResponse(ZdoStatus.SUCCESS, us, len(simple.to_bytes()), simple)

    async def _bind(self, request: zdo.BindRequest, packet: Packet) -> ZdoStatus:
        node = self._node
        # An encrypted cluster cannot be sent to a group.
        if not request.destination or node.stick is None or request.source != node.stick.eui64:
            return ZdoStatus.NOT_SUPPORTED
        endpoint = node.endpoints.get(request.source_endpoint)
        if endpoint is None or not endpoint.active or not 0 < (request.endpoint or 0) < 0xFF:
            return ZdoStatus.INVALID_EP
        clusters = [c for (id_, _), c in endpoint.clusters.items() if id_ == request.cluster]
        if not clusters:
            return ZdoStatus.NOT_SUPPORTED
        # This one only announces a request for a partner key (SE 1.2a 5.4.7.4). It comes from a
        # stranger, whose address the stick knows only if it is a neighbour.
        if request.cluster == key_establishment.CLUSTER.id:
            return ZdoStatus.SUCCESS
        # The Trust Center may bind others, as End Device Bind has it do.
        if packet.eui64 is None or packet.eui64 not in (request.destination, node.trust_center):
            return ZdoStatus.NOT_AUTHORIZED
        if not node.gate.is_open(packet.eui64):
            return ZdoStatus.NOT_AUTHORIZED
        await node.directory.update(request.destination, binds=True)
        binding = Binding(request.cluster, endpoint.id, request.destination, request.endpoint or 0)
        if isinstance(request, zdo.UnbindRequest):
            return ZdoStatus.SUCCESS if await node.bindings.remove(binding) else ZdoStatus.NO_ENTRY
        if not node.gate.is_open(binding.eui64):
            return ZdoStatus.NOT_AUTHORIZED
        if not any(cluster.admits(binding.eui64) for cluster in clusters):
            return ZdoStatus.NOT_AUTHORIZED
        return ZdoStatus.SUCCESS if await node.bindings.add(binding) else ZdoStatus.TABLE_FULL

    def _binding_table(self, request: zdo.BindingTableRequest, packet: Packet) -> Struct:
        """A device is shown its own bindings, and nobody else's."""
        node = self._node
        if packet.eui64 is None or node.stick is None or not node.gate.is_open(packet.eui64):
            return zdo.StatusResponse(ZdoStatus.NOT_AUTHORIZED)
        table = node.bindings.of(packet.eui64)
        entries = tuple(
            zdo.BindRequest(
                node.stick.eui64, b.local_endpoint, b.cluster, zdo.UNICAST, ABSENT, *b[2:]
            )
            for b in table[request.start_index :][:_BINDINGS_AT_ONCE]
        )
        return zdo.BindingTableResponse(
            ZdoStatus.SUCCESS, len(table), request.start_index, len(entries), entries
        )
