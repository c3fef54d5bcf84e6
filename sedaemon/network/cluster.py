"""The base classes of every cluster's server and client, and what their handlers need."""

from typing import ClassVar

from sedaemon.eui64 import Eui64
from sedaemon.network import access_table
from sedaemon.network.cluster_side import (
    ALREADY_ANSWERED,
    ZCL_HEADER_SIZE,
    ClusterMiddleware,
    ClusterSide,
    Reply,
    checked_value,
    handles,
)
from sedaemon.network.device import Peer
from sedaemon.network.node import Node
from sedaemon.zcl.command import TO_CLIENT, TO_SERVER

__all__ = [
    "ALREADY_ANSWERED",
    "ZCL_HEADER_SIZE",
    "Client",
    "Cluster",
    "ClusterMiddleware",
    "ClusterSide",
    "EsiClient",
    "Reply",
    "Server",
    "checked_value",
    "handles",
]


class Cluster(ClusterSide):
    """The server or the client of a cluster, on a node whose other parts it may use."""

    node: Node

    def __init__(self, node: Node) -> None:
        super().__init__(node)


class Server(Cluster):
    """The server side of a cluster, which holds the data and answers clients."""

    receives = TO_SERVER
    access_entries = access_table.SERVERS
    # Whether a client that never binds is bound all the same (SE 1.2a 5.4.5.1).
    publishes: ClassVar[bool] = False


class Client(Cluster):
    """The client side of a cluster, which uses the servers that discovery finds."""

    receives = TO_CLIENT
    access_entries = access_table.CLIENTS
    # Whether to ask each server for its unsolicited commands (SE 1.2a 5.5.5.2).
    binds: ClassVar[bool] = False
    # Whether a device's endpoints differ in what they serve. If not, its first one is used.
    per_commodity: ClassVar[bool] = False
    # Whether `found` waits until the clock is set.
    needs_time: ClassVar[bool] = False
    # Whether `found` comes before that of the other clients.
    leads: ClassVar[bool] = False

    def allows_discovery(self, eui64: Eui64) -> bool:
        return True

    def servers(self) -> list[Peer]:
        """Return the servers that discovery has found and that we accept, reachable or not."""
        peers = []
        for device in self.node.directory:
            serving = [d for d in device.descriptors if self.definition.id in d.servers]
            if serving and self.admits(device.eui64):
                used = serving if self.per_commodity else serving[:1]
                peers += [Peer(device.eui64, descriptor.endpoint) for descriptor in used]
        return peers

    async def found(self, server: Peer) -> None:
        """Fetch what we may have missed. Called after each start, rejoin and rediscovery.

        A RadioError has the whole discovery tried again later.
        """


class EsiClient(Client):
    """A client of the ESIs, which binds to them and fetches once it has the time."""

    binds = True
    needs_time = True
