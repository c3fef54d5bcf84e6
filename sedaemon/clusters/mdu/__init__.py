"""The MDU Pairing cluster, and what keeps apartments apart (SE 1.2a 5.6, D.13)."""

from sedaemon.clusters.mdu import isolation
from sedaemon.clusters.mdu.client import MduClient
from sedaemon.clusters.mdu.server import PAIRING_INFORMATION, MduServer

__all__ = ["PAIRING_INFORMATION", "MduClient", "MduServer", "isolation"]
