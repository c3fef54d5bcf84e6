"""The Basic server (SE 1.2a Table 6-1), which tells other devices what this one is.

Nothing here can be written, because the cluster needs no link key.
"""

from collections.abc import Callable, Mapping
from typing import Any

from sedaemon import __version__
from sedaemon.network.cluster import Server
from sedaemon.network.node import Node
from sedaemon.zcl import basic
from sedaemon.zcl.basic import PhysicalEnvironment, PowerSource


class BasicServer(Server):
    """Serves this device's name, version and power source, and whether it offers a mirror."""

    definition = basic.CLUSTER

    def __init__(self, node: Node, has_room_for_mirror: Callable[[], bool] = lambda: False) -> None:
        super().__init__(node)
        # SE 1.2a D.3.4.4.2
        self._has_room_for_mirror = has_room_for_mirror

    async def attributes(self) -> Mapping[str, Any]:
        config = self.node.config
        sleeps = config.network.node_type == "sleepy"
        offers_mirror = self._has_room_for_mirror()
        return {
            "zcl_version": 1,
            "manufacturer_name": "sedaemon",
            "model_identifier": config.role,
            "sw_build_id": __version__[:16],
            "power_source": PowerSource.BATTERY if sleeps else PowerSource.MAINS_SINGLE_PHASE,
            "physical_environment": (
                PhysicalEnvironment.MIRROR if offers_mirror else PhysicalEnvironment.UNSPECIFIED
            ),
        }
