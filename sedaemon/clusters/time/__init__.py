"""The Time cluster (SE 1.2a 5.12.1.1, 5.7.2)."""

from sedaemon.clusters.time.client import RECEIVED_ZONE, TimeClient
from sedaemon.clusters.time.server import TimeServer
from sedaemon.clusters.time.zone import Zone

__all__ = ["RECEIVED_ZONE", "TimeClient", "TimeServer", "Zone"]
