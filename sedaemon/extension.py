"""The API for custom clusters in other packages.

The names in `__all__`, with the members that docs/extensions.md lists, are kept compatible.
Everything else in sedaemon may change in any release.

Through it an extension also offers operations, saves its state, emits events and reads prices.
"""

from collections.abc import Awaitable, Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from typing import Any, ClassVar, TypeVar

from sedaemon.clock import from_zigbee
from sedaemon.clusters import requests
from sedaemon.clusters.drlc import DrlcClient
from sedaemon.clusters.price import PriceClient, PriceServer, Rate
from sedaemon.config.fields import Section as Model
from sedaemon.errors import InputError, SedaemonError
from sedaemon.eui64 import Eui64
from sedaemon.network import cluster as sides
from sedaemon.network.access import Access, CustomAccess, Who
from sedaemon.network.cluster import handles
from sedaemon.network.device import Origin, Peer
from sedaemon.network.node import Node
from sedaemon.store import StoredValue
from sedaemon.zcl.cluster import Attribute, AttributeTable, ClusterDefinition
from sedaemon.zcl.command import TO_CLIENT, TO_SERVER, Command
from sedaemon.zcl.foundation import DataType, Status
from sedaemon.zcl.types import (
    CharacterString,
    OctetString,
    int8,
    int16,
    int32,
    uint8,
    uint16,
    uint32,
)

__all__ = [
    "TO_CLIENT",
    "TO_SERVER",
    "Attribute",
    "CharacterString",
    "Client",
    "Command",
    "DataType",
    "Eui64",
    "Extension",
    "InputError",
    "Model",
    "OctetString",
    "Origin",
    "Price",
    "SedaemonError",
    "Server",
    "Status",
    "define_cluster",
    "handles",
    "int8",
    "int16",
    "int32",
    "operation",
    "uint8",
    "uint16",
    "uint32",
]

_CUSTOM_IDS = range(0xFC00, 0x10000)
_PRICES_AHEAD_SECONDS = 2 * 86_400

_Method = TypeVar("_Method", bound=Callable[[Any, Any], Awaitable[Any]])


def _saved_state(name: str) -> StoredValue[Any]:
    """Declare the value that holds what an extension has last saved."""
    return StoredValue(f"extension.{name}", Any)


def define_cluster(
    id: int, name: str, attributes: Iterable[Attribute] = (), commands: Iterable[type[Command]] = ()
) -> ClusterDefinition:
    """Return the definition of a custom cluster. `attributes` are the server's."""
    if id not in _CUSTOM_IDS:
        raise ValueError(f"A custom cluster's id is from 0xFC00 to 0xFFFF, not 0x{id:04X}.")
    listed = tuple(attributes)
    own = tuple(commands)
    for command in own:
        # `X` is answered by `XResponse` if there is one, and otherwise by any of the commands.
        named = tuple(each for each in own if each.name == f"{command.name}Response")
        command.responses = named or own
    return ClusterDefinition(id, name, own, AttributeTable(lambda: listed))


def operation(name: str, *, read_only: bool = False) -> Callable[[_Method], _Method]:
    """Offer an async method of an Extension as an operation.

    The method must be annotated with the Model that it takes, and with what it returns.
    """

    def mark(method: _Method) -> _Method:
        vars(method)["declared_operation"] = name, read_only
        return method

    return mark


@dataclass(frozen=True)
class Price:
    """The price of one unit, in the currency's major unit. `end` is exclusive."""

    start: datetime
    end: datetime
    price: Decimal
    currency: str
    unit: str


class Extension:
    """The base of the class that an entry point names.

    The daemon makes one instance if the configuration lists the extension.
    """

    Settings: ClassVar[type[Model]] = Model

    def __init__(self, node: Node, name: str, settings: Any) -> None:
        self._node = node
        self._name = name
        self.settings = settings

    def clusters(self) -> Sequence["Server | Client"]:
        """Return the clusters, of which there must be at least one. It is called once, first."""
        return ()

    async def start(self) -> None:
        """Prepare, before the network is up. An error stops the daemon."""

    async def run(self) -> None:
        """Work in the background. It is called again if it raises, and cancelled at the end."""

    def now(self) -> datetime:
        """Return the time in the configured zone. On a joined device it is the network's time."""
        return self._node.clock.now().astimezone(self._node.config.zone)

    def emit(self, kind: str, text: str, /, **data: Any) -> None:
        """Emit an event to the log, the stream and MQTT. `data` must be of JSON's types."""
        self._node.events.emit(kind, text, **data)

    async def load(self) -> Any:
        """Return what was last saved, or None."""
        return await self._node.store.get(_saved_state(self._name))

    async def save(self, state: Any) -> None:
        """Store one value of JSON's types. It is on the disk when this returns."""
        await self._node.store.put(_saved_state(self._name), state)

    def is_esi(self, origin: Origin) -> bool:
        """Return whether a frame comes from an ESI that this device takes orders from."""
        return self._node.is_esi(origin.peer.eui64)

    def is_shed(self) -> bool:
        """Return whether a load control event has this device's load switched off now."""
        return any(client.output.shed for client in self._node.all(DrlcClient))

    async def prices(self) -> list[Price]:
        """Return electricity's prices, from the running one for up to two days, with any gaps."""
        now = self._node.clock.zigbee_now()
        limit = now + _PRICES_AHEAD_SECONDS
        return [
            Price(
                start=from_zigbee(rate.start),
                end=from_zigbee(min(rate.end, limit)),
                price=rate.price,
                currency=rate.currency,
                unit=rate.unit,
            )
            for rate in sorted(await self._rates(now, limit), key=lambda rate: rate.start)
            if rate.start < limit
        ]

    async def _rates(self, start: int, end: int) -> list[Rate]:
        for server in self._node.all(PriceServer):
            if server.commodity == "electricity":
                return await server.rates(start, end)
        for client in self._node.all(PriceClient):
            return await client.transaction(
                "electricity", lambda held: held.rates("delivered", start)
            )
        return []


class _Side(sides.Cluster):
    def __init__(self, extension: Extension) -> None:
        super().__init__(extension._node)
        self.extension = extension

    @property
    def access(self) -> Access:
        """Let any device use the cluster, whatever its id. Its handlers decide whom they obey."""
        return CustomAccess(Who.ANY_DEVICE)


class Server(_Side, sides.Server):
    """The base of a custom cluster's server side."""

    def changed(self) -> None:
        """Say that an attribute may have changed, so that devices that asked get a report."""
        self.node.reporting.changed(self)


class Client(_Side, sides.Client):
    """The base of a custom cluster's client side."""

    def find(self, device: str) -> Peer:
        """Return the server on the device whose name or address a person gave."""
        return requests.server_named(self, device)

    async def write_to(self, peer: Peer, values: Mapping[str, Any]) -> None:
        """Write all of the attributes or none. Raise SedaemonError with the server's reason."""
        await requests.write_all(self, peer, values)
