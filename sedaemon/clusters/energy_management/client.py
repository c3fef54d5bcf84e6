"""The Energy Management client, which reads and changes a load's part in events (SE 1.2a D.12.3).

It can opt the load into or out of a load control event, turn its duty cycling on or off, and write
its settings.
"""

from collections.abc import Mapping
from typing import Any

from sedaemon.clusters import requests
from sedaemon.config.drlc import ALL_CLASSES
from sedaemon.errors import SedaemonError
from sedaemon.network.cluster import Client
from sedaemon.network.device import Peer
from sedaemon.zcl import energy_management as wire
from sedaemon.zcl.drlc import ALL_GROUPS, DeviceClass
from sedaemon.zcl.foundation import Status


class EnergyManagementClient(Client):
    """Reads a load's state, and changes its part in a load control event."""

    definition = wire.CLUSTER

    async def state(self, load: Peer) -> dict[str, Any]:
        """Return the load's attributes, or none if it will not say. Raises RadioError."""
        return await self.read(load, [attribute.name for attribute in self.peer_attributes])

    async def set_attributes(self, load: Peer, values: Mapping[str, int]) -> None:
        await requests.write_all(self, load, values)

    async def manage(
        self, load: Peer, event_id: int | None, actions: wire.EventActions
    ) -> wire.ReportEventStatus:
        """Send Manage Event, and return the load's report. Raises RadioError.

        An id of None stands for the running event. Without actions, the command only asks.
        """
        command = wire.ManageEvent(event_id, DeviceClass(ALL_CLASSES), ALL_GROUPS, actions)
        answer = await self.request(load, command)
        if isinstance(answer, wire.ReportEventStatus):
            return answer
        device = self.node.directory.label(load.eui64)
        if answer is Status.NOT_AUTHORIZED:
            raise SedaemonError(
                f"{device} is not ours to manage. Add us to its energy_management.managers."
            )
        raise SedaemonError(f"{device} did not take the request: {answer.name}.")
