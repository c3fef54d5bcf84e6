"""Finds the device, cluster, commodity or time that an operation's request names.

The base classes of the requests that name a device are here too.
"""

from collections.abc import Iterable
from typing import Annotated, TypeVar

from pydantic import Field

from sedaemon.errors import InputError, SedaemonError
from sedaemon.eui64 import Eui64
from sedaemon.headend.context import OperationContext
from sedaemon.headend.operation import Request, Text
from sedaemon.network.cluster import Client, Cluster
from sedaemon.network.device import Peer
from sedaemon.network.node import Node
from sedaemon.zcl.types import NOW

C = TypeVar("C", bound=Cluster)

DeviceName = Annotated[Text, Field(max_length=200, description="Its address or its name.")]
ApartmentName = Annotated[Text, Field(max_length=80, description="As in mdu.apartments.")]


class OneDevice(Request):
    """A request that names one device, by its address or its name."""

    device: DeviceName


class ForDevice(Request):
    """A request that may name a device, by its address or its name."""

    device: DeviceName | None = None


def name_of(node: Node, eui64: str | None) -> str | None:
    device = node.directory.get(Eui64(eui64)) if eui64 else None
    return device.name if device else None


def address_of(context: OperationContext, device: str) -> Eui64:
    """Return a device's address, even that of a removed one, whose log entries outlast it."""
    try:
        return Eui64(device)
    except InputError:
        return context.node.directory.find(device).eui64


def check_one_commodity(commodities: Iterable[str]) -> None:
    if len(names := list(dict.fromkeys(commodities))) > 1:
        raise InputError(f"Say which commodity: {' or '.join(names)}.")


def wire_time(context: OperationContext, text: str | None) -> int:
    """Return a typed time, or NOW for the present, even if the second turns while it is read."""
    before = context.time(None)
    time = context.time(text)
    return NOW if before <= time <= context.time(None) else time


def switched_on(context: OperationContext, kind: type[C], section: str) -> C:
    if not getattr(context.node.config, section).enabled:
        raise SedaemonError(
            f"{kind.definition.name} is off. Set {section}.enabled: true, and restart."
        )
    return context.node.one(kind)


def server_on(client: Client, device: str | None, section: str) -> Peer:
    """Return the server on a named device. Without a name, return the only one that is known."""
    directory = client.node.directory
    servers = client.servers()
    hint = f"A sedaemon device needs {section}.enabled: true."
    if device is not None:
        found = directory.find(device)
        if theirs := [server for server in servers if server.eui64 == found.eui64]:
            return theirs[0]
        raise SedaemonError(f"{found} is not known to serve {client.definition.name}. {hint}")
    names = list(dict.fromkeys(directory.label(server.eui64) for server in servers))
    if len(names) > 1:
        raise InputError(f"Say which device: {', '.join(names)}.")
    if not servers:
        raise SedaemonError(f"No device is known to serve {client.definition.name}. {hint}")
    return servers[0]
