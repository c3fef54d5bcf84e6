"""The Commissioning client, which reads and sets devices' start-up parameters, and restarts them.

It neither asks for a key nor sends one.
"""

from collections.abc import Mapping
from typing import Any

from sedaemon.clusters import requests
from sedaemon.errors import SedaemonError
from sedaemon.network.cluster import Client
from sedaemon.network.device import Peer
from sedaemon.zcl import commissioning as wire
from sedaemon.zcl.command import Command
from sedaemon.zcl.commissioning import ResetOptions, RestartOptions
from sedaemon.zcl.foundation import Status

_ATTRIBUTES_READ = (
    "short_address",
    "extended_pan_id",
    "pan_id",
    "channel_mask",
    "startup_control",
    "trust_center_address",
)
_REFUSAL_REASONS = {
    Status.NOT_AUTHORIZED: "we are not one of its commissioners, or it takes no such order",
    Status.INCONSISTENT_STARTUP_STATE: "its start-up parameters do not fit together",
    Status.INSUFFICIENT_SPACE: "it has no room for another set",
    Status.INVALID_FIELD: "it has no such set or option",
}


class CommissioningClient(Client):
    """Commissions other devices. Each method raises SedaemonError if the device refuses."""

    definition = wire.CLUSTER

    def server_named(self, device: str) -> Peer:
        """Return the server on the device whose name or address a person gave."""
        return requests.server_named(self, device)

    async def read_parameters(self, server: Peer) -> dict[str, Any]:
        """Return a device's start-up parameters, by the names of their attributes."""
        if not (values := await self.read(server, _ATTRIBUTES_READ)):
            raise self._refused(server, "it shows us no start-up parameter")
        return values

    async def write_parameters(self, server: Peer, values: Mapping[str, Any]) -> None:
        """Write all of these start-up parameters, or none."""
        await requests.write_all(self, server, values)

    async def restart(self, server: Peer, delay_seconds: int, *, keep_parameters: bool) -> None:
        """Have a device restart, either as it is or by its start-up parameters."""
        options = RestartOptions.KEEP_CURRENT_PARAMETERS if keep_parameters else RestartOptions(0)
        await self._require_success(server, wire.RestartDevice(options, delay_seconds, 0))

    async def save_parameters(self, server: Peer, index: int) -> None:
        """Have a device save its current start-up parameters under an index."""
        await self._require_success(server, wire.SaveStartupParameters(0, index))

    async def restore_parameters(self, server: Peer, index: int) -> None:
        """Have a device make a saved set its current one."""
        await self._require_success(server, wire.RestoreStartupParameters(0, index))

    async def reset_parameters(self, server: Peer, index: int | None, *, all_saved: bool) -> None:
        """Have a device erase the set under `index`, or else reset its current one.

        With `all_saved`, it resets the saved sets as well as the current one.
        """
        options = ResetOptions.RESET_CURRENT if index is None else ResetOptions.ERASE_INDEX
        if all_saved:
            options |= ResetOptions.RESET_ALL
        command = wire.ResetStartupParameters(options, index or 0)
        await self._require_success(server, command)

    async def _require_success(self, server: Peer, command: Command) -> None:
        answer = await self.request(server, command)
        status = answer if isinstance(answer, Status) else getattr(answer, "status", Status.FAILURE)
        if status is not Status.SUCCESS:
            raise self._refused(server, _REFUSAL_REASONS.get(status, status.name))

    def _refused(self, server: Peer, reason: str) -> SedaemonError:
        return SedaemonError(f"{self.node.directory.label(server.eui64)} refused: {reason}.")
