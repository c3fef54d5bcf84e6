"""The Commissioning client. It neither asks for a key nor sends one."""

from collections.abc import Mapping
from typing import Any

from sedaemon.clusters import requests
from sedaemon.errors import SedaemonError
from sedaemon.network.cluster import Client
from sedaemon.network.device import Peer
from sedaemon.zcl import commissioning as wire
from sedaemon.zcl.command import Command
from sedaemon.zcl.foundation import Status

_SHOWN = (
    "short_address",
    "extended_pan_id",
    "pan_id",
    "channel_mask",
    "startup_control",
    "trust_center_address",
)
_MEANINGS = {
    Status.NOT_AUTHORIZED: "we are not one of its commissioners, or it takes no such order",
    Status.INCONSISTENT_STARTUP_STATE: "its start-up parameters do not fit together",
    Status.INSUFFICIENT_SPACE: "it has no room for another set",
    Status.INVALID_FIELD: "it has no such set or option",
}


class CommissioningClient(Client):
    definition = wire.CLUSTER

    def server(self, device: str) -> Peer:
        return requests.server_named(self, device)

    async def parameters(self, server: Peer) -> dict[str, Any]:
        if not (values := await self.read(server, _SHOWN)):
            raise self._refused(server, "it shows us no start-up parameter")
        return values

    async def set(self, server: Peer, values: Mapping[str, Any]) -> None:
        await requests.write_all(self, server, values)

    async def order(self, server: Peer, command: Command) -> None:
        answer = await self.request(server, command)
        status = answer if isinstance(answer, Status) else getattr(answer, "status", Status.FAILURE)
        if status is not Status.SUCCESS:
            raise self._refused(server, _MEANINGS.get(status, status.name))

    def _refused(self, server: Peer, reason: str) -> SedaemonError:
        return SedaemonError(f"{self.node.directory.label(server.eui64)} refused: {reason}.")
