"""A load control client's group, device classes and randomization times (SE 1.2a D.2.3.2).

These attributes decide which events are for the client. The requests with which an ESI reads and
writes them on a device are here too.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import timedelta
from typing import Any, Self

from sedaemon.clusters import requests
from sedaemon.config import Config
from sedaemon.errors import SedaemonError
from sedaemon.network.cluster import Cluster
from sedaemon.network.device import Device, Peer
from sedaemon.zcl import drlc as wire
from sedaemon.zcl.drlc import DeviceClass

# All ones is an attribute's "invalid" elsewhere, and so arrives as None. Here it is a value.
_ALL_ONES = {"utility_enrollment_group": 0xFF, "device_class_value": 0xFFFF}
_ROLE_CLASSES = {
    "thermostat": DeviceClass.HVAC,
    "load_control": DeviceClass.WATER_HEATER | DeviceClass.SIMPLE_LOAD,
    "appliance": DeviceClass.SMART_APPLIANCE,
}
# D.2.3.2.4: a display takes even classes that are not yet defined.
_DISPLAY_CLASSES = 0xFFFF
_MINUTE = timedelta(minutes=1)


@dataclass(frozen=True)
class Enrollment:
    """Says which events are for a client, and by how much it randomizes them."""

    utility_enrollment_group: int
    start_randomize_minutes: int
    stop_randomize_minutes: int
    device_class_value: int

    @classmethod
    def configured(cls, config: Config) -> Self:
        settings = config.drlc
        return cls(
            settings.enrollment_group,
            settings.start_randomization // _MINUTE,
            settings.end_randomization // _MINUTE,
            settings.device_class or int(_ROLE_CLASSES.get(config.role, _DISPLAY_CLASSES)),
        )

    def is_addressed(self, device_class: int, group: int) -> bool:
        ours = self.utility_enrollment_group
        in_group = group == ours or wire.ALL_GROUPS in (group, ours)
        return in_group and bool(device_class & self.device_class_value)


def with_all_ones(values: Mapping[str, Any]) -> dict[str, Any]:
    return {name: _ALL_ONES.get(name) if v is None else v for name, v in values.items()}


async def read_from(server: Cluster, device: Device) -> dict[str, Any]:
    """Return a device's attributes. Those that it lacks are left out."""
    names = [attribute.name for attribute in server.peer_attributes]
    return with_all_ones(await server.read(_client_of(server, device), names))


async def write_to(server: Cluster, device: Device, values: Mapping[str, int]) -> None:
    await requests.write_all(server, _client_of(server, device), values)


def _client_of(server: Cluster, device: Device) -> Peer:
    peers = [peer for peer in server.bound() if peer.eui64 == device.eui64]
    peers += [
        Peer(device.eui64, each.endpoint)
        for each in device.descriptors
        if wire.CLUSTER.id in each.clients
    ]
    if peers:
        return peers[0]
    raise SedaemonError(
        f"{device} is not known to take load control events. If it has only just joined, try again."
    )
