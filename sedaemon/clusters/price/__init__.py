"""The Price cluster (SE 1.2a D.4)."""

from sedaemon.clusters.price.client import PriceClient
from sedaemon.clusters.price.server import PriceServer
from sedaemon.clusters.price.values import Direction, Period, Rate

__all__ = ["Direction", "Period", "PriceClient", "PriceServer", "Rate"]
