"""The MDU Pairing cluster, and what keeps apartments apart (SE 1.2a 5.6, D.13)."""

from sedaemon.clusters.mdu.client import MduClient
from sedaemon.clusters.mdu.isolation import VirtualHanFilter, around_mirror
from sedaemon.clusters.mdu.server import PAIRING_INFORMATION, MduServer

__all__ = ["PAIRING_INFORMATION", "MduClient", "MduServer", "VirtualHanFilter", "around_mirror"]
