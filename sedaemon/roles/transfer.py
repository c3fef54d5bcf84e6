"""Tunneling, OTA, Power Configuration and Commissioning."""

from collections.abc import Iterator

from sedaemon.clusters.commissioning import CommissioningClient, CommissioningServer
from sedaemon.clusters.ota import OtaClient, OtaServer
from sedaemon.clusters.power import PowerClient, PowerServer
from sedaemon.clusters.tunneling import TunnelingClient, TunnelingServer
from sedaemon.network.cluster import Cluster
from sedaemon.network.node import Node


def add_to(node: Node) -> None:
    """Place those that are switched on."""
    # They concern the whole device, so an ESI has them once, with its first commodity.
    for cluster in _switched_on(node):
        node.place(cluster, min(node.endpoints))


def _switched_on(node: Node) -> Iterator[Cluster]:
    config = node.config
    # A Remote Communications Device must have a side of Tunneling (SE 1.2a 6.3.10.1).
    tunnels = config.tunneling
    always = config.role == "remote_comms"
    if tunnels.services or tunnels.routes or always:
        if tunnels.services or always:
            yield TunnelingServer(node)
        if tunnels.routes or always:
            yield TunnelingClient(node)
    if config.ota.images is not None or config.ota.client is not None:
        if config.ota.images is not None:
            yield OtaServer(node, config.ota.images)
        if config.ota.client is not None:
            yield OtaClient(node, config.ota.client)
    if config.power.enabled or config.power.collect:
        if config.power.enabled:
            yield PowerServer(node)
        if config.power.collect:
            yield PowerClient(node)
    if config.commissioning.server or config.commissioning.client:
        if config.commissioning.server:
            yield CommissioningServer(node)
        if config.commissioning.client:
            yield CommissioningClient(node)
