"""The Power Configuration cluster (SE 1.2a Table 6-1), for a device's mains and battery."""

from sedaemon.clusters.power.client import PowerClient, PowerReading
from sedaemon.clusters.power.server import PowerServer
from sedaemon.clusters.power.units import MEASURED, PERCENT, VOLT, from_steps, hertz_of

__all__ = [
    "MEASURED",
    "PERCENT",
    "VOLT",
    "PowerClient",
    "PowerReading",
    "PowerServer",
    "from_steps",
    "hertz_of",
]
