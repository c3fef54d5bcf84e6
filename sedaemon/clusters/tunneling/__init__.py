"""The Tunneling cluster (SE 1.2a D.6), in which each tunnel carries one TCP connection."""

from sedaemon.clusters.tunneling.client import TunnelingClient
from sedaemon.clusters.tunneling.history import KEPT_TUNNELS, latest_tunnels, tunnel_record
from sedaemon.clusters.tunneling.server import TunnelingServer
from sedaemon.clusters.tunneling.tunnel import Tunnel

__all__ = [
    "KEPT_TUNNELS",
    "Tunnel",
    "TunnelingClient",
    "TunnelingServer",
    "latest_tunnels",
    "tunnel_record",
]
