"""The ZDO requests that we send to other devices: for addresses, descriptors and bindings.

Our own Device_annce is sent from here too.
"""

import contextlib

from sedaemon.eui64 import Eui64
from sedaemon.network.device import Peer
from sedaemon.network.node import Node
from sedaemon.network.zdo import messages as zdo
from sedaemon.radio.protocol import (
    SMART_ENERGY_PROFILE,
    DeliveryError,
    Descriptor,
    NodeType,
    RadioLostError,
)
from sedaemon.zcl.command import Struct
from sedaemon.zcl.types import ABSENT

MAX_ENDPOINTS = 32
_ALLOCATE_ADDRESS = 0x80
_MAINS_POWERED = 0x04


async def ask(node: Node, peer: Peer, request: Struct) -> zdo.StatusResponse:
    """Return the response to a request, a plain StatusResponse if refused. Raises RadioError."""
    messenger = node.messenger
    cluster = zdo.SERVICES[type(request)][0]
    sequence = messenger.next_sequence()
    with messenger.awaiting((messenger.node_of(peer), cluster | zdo.RESPONSE, sequence)) as replies:
        await messenger.send(peer, cluster, bytes([sequence]) + request.to_bytes(), encrypted=False)
        response: zdo.StatusResponse = await messenger.next_reply(
            replies, peer, type(request).__name__
        )
        return response


async def broadcast(node: Node, request: Struct) -> None:
    await node.messenger.broadcast_zdo(zdo.ALL_AWAKE, *_framed(node, request))


async def announce(node: Node, to: Eui64 | None = None) -> None:
    """Announce this device, so that peers discover its services again.

    While its host is away, a stick that manages its network describes no endpoint but its own.
    """
    if (membership := node.membership) is None or node.stick is None:
        return
    flags = _ALLOCATE_ADDRESS
    if membership.node_type in (NodeType.COORDINATOR, NodeType.ROUTER):
        flags |= zdo.FULL_FUNCTION | _MAINS_POWERED | zdo.RECEIVER_ON_WHEN_IDLE
    message = zdo.DeviceAnnouncement(membership.node, node.stick.eui64, flags)
    with contextlib.suppress(DeliveryError):
        if to is None:
            await broadcast(node, message)
        else:
            await node.messenger.send(Peer(to, 0), *_framed(node, message), encrypted=False)


def _framed(node: Node, message: Struct) -> tuple[int, bytes]:
    """Return a message's cluster and payload."""
    payload = bytes([node.messenger.next_sequence()]) + message.to_bytes()
    return zdo.SERVICES[type(message)][0], payload


class RemoteZdo:
    """The ZDO of one other device, with a method for each thing that we ask it."""

    def __init__(self, node: Node, eui64: Eui64) -> None:
        self._node = node
        self._peer = Peer(eui64, 0)

    async def node_descriptor(self) -> zdo.NodeDescriptor | None:
        response = await self._ask(zdo.NodeDescriptorRequest(self._address))
        if isinstance(response, zdo.NodeDescriptorResponse):
            return response.descriptor or None
        return None

    async def descriptors(self) -> tuple[Descriptor, ...]:
        """Return the descriptors of its Smart Energy endpoints only (SE 1.2a 5.13.2)."""
        found = []
        for endpoint in await self._endpoints(zdo.ActiveEndpointsRequest(self._address)):
            response = await self._ask(zdo.SimpleDescriptorRequest(self._address, endpoint))
            simple = isinstance(response, zdo.SimpleDescriptorResponse) and response.descriptor
            if simple and simple.profile == SMART_ENERGY_PROFILE:
                lists = simple.clusters
                found.append(Descriptor(endpoint, simple.device_id, lists.servers, lists.clients))
        return tuple(found)

    async def endpoints_serving(self, cluster: int) -> list[int]:
        wanted = zdo.ClusterLists.of(servers=(cluster,))
        return await self._endpoints(
            zdo.MatchDescriptorRequest(self._address, SMART_ENERGY_PROFILE, wanted)
        )

    async def bind(self, endpoint: int, cluster: int, our_endpoint: int) -> zdo.ZdoStatus:
        """Ask it to send us a cluster's commands."""
        if self._node.stick is None:
            raise RadioLostError("The stick is not connected.")
        us = self._node.stick.eui64
        request = zdo.BindRequest(
            self._peer.eui64, endpoint, cluster, zdo.UNICAST, ABSENT, us, our_endpoint
        )
        return (await self._ask(request)).status

    @property
    def _address(self) -> int:
        return self._node.messenger.node_of(self._peer)

    async def _ask(self, request: Struct) -> zdo.StatusResponse:
        return await ask(self._node, self._peer, request)

    async def _endpoints(self, request: Struct) -> list[int]:
        response = await self._ask(request)
        listed = response.endpoints if isinstance(response, zdo.EndpointsResponse) else ()
        return sorted({endpoint for endpoint in listed if 0 < endpoint < 0xFF})[:MAX_ENDPOINTS]
