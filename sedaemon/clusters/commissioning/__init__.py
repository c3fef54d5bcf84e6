"""The Commissioning cluster (SE 1.2a 5.3, Table 6-1), which sets the network that a device joins.

Neither side ever reads or writes a key.
"""

from sedaemon.clusters.commissioning.client import CommissioningClient
from sedaemon.clusters.commissioning.server import CommissioningServer
from sedaemon.clusters.commissioning.startup import channels_in, mask_of

__all__ = ["CommissioningClient", "CommissioningServer", "channels_in", "mask_of"]
