"""The Metering cluster (SE 1.2a D.3)."""

from sedaemon.clusters.metering.client import MeteringClient
from sedaemon.clusters.metering.meters import Meters
from sedaemon.clusters.metering.server import MeteringServer
from sedaemon.clusters.metering.tariff import Consumption

__all__ = [
    "Consumption",
    "MeteringClient",
    "MeteringServer",
    "Meters",
]
