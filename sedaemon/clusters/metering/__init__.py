"""The Metering cluster (SE 1.2a D.3)."""

from sedaemon.clusters.metering.client import MeteringClient
from sedaemon.clusters.metering.registry import MeterRegistry
from sedaemon.clusters.metering.server import MeteringServer
from sedaemon.clusters.metering.tou_registers import Consumption

__all__ = [
    "Consumption",
    "MeterRegistry",
    "MeteringClient",
    "MeteringServer",
]
