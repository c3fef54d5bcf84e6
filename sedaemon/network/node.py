"""This device: its endpoints, and the parts that its clusters share."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from sedaemon.clock import Clock, Correction
from sedaemon.config import Config
from sedaemon.crypto.credentials import Credentials
from sedaemon.errors import SedaemonError
from sedaemon.events import Events
from sedaemon.network.cluster_side import ClusterSide
from sedaemon.network.keyring import Keyring
from sedaemon.network.node_core import NodeCore
from sedaemon.network.reporting import Reporting
from sedaemon.radio.protocol import Descriptor, Radio
from sedaemon.signals import Signal
from sedaemon.store import Store
from sedaemon.zcl.command import TO_CLIENT, TO_SERVER, Direction

C = TypeVar("C", bound=ClusterSide)


@dataclass
class Endpoint:
    """One of our endpoints, with its device type and the clusters on it."""

    id: int
    device_id: int
    clusters: dict[tuple[int, Direction], ClusterSide] = field(default_factory=dict)
    # An inactive endpoint is known to the stick, but neither discoverable nor served.
    active: bool = True

    @property
    def descriptor(self) -> Descriptor:
        servers, clients = (
            tuple(sorted(cluster for cluster, receives in self.clusters if receives is direction))
            for direction in (TO_SERVER, TO_CLIENT)
        )
        return Descriptor(self.id, self.device_id, servers, clients)


class Node(NodeCore):
    """This device as a whole: the core, the link keys, and the endpoints with their clusters."""

    def __init__(
        self,
        config: Config,
        credentials: Sequence[Credentials],
        clock: Clock,
        events: Events,
        store: Store,
        radio: Radio,
    ) -> None:
        super().__init__(config, credentials, clock, events, store, radio)
        self.keyring = Keyring(self)
        self.reporting = Reporting(store, clock, self.tasks, self.gate, self.peer_events)
        self.endpoints: dict[int, Endpoint] = {}
        self.clusters: list[ClusterSide] = []
        # Sent before the clusters start. Until then, nothing may run or write to the store.
        self.starting: Signal[[]] = Signal()
        # Passes on the clock's corrections until this node stops, which a clock may outlast.
        self.clock_corrected: Signal[[Correction]] = Signal()
        clock.corrected.connect(self.clock_corrected.send)

    def add_endpoint(
        self, number: int, device_id: int, clusters: Iterable[ClusterSide], *, active: bool = True
    ) -> Endpoint:
        endpoint = self.endpoints[number] = Endpoint(number, device_id, active=active)
        for cluster in clusters:
            self.place(cluster, number)
        return endpoint

    def place(self, cluster: ClusterSide, endpoint: int) -> None:
        """Put a cluster on an endpoint, before the start: a stick takes no more once it is up."""
        self.endpoints[endpoint].clusters[cluster.definition.id, cluster.receives] = cluster
        cluster.endpoints.append(endpoint)
        if cluster not in self.clusters:
            self.clusters.append(cluster)

    async def start(self) -> None:
        self.starting.send()
        await self.directory.load()
        await self.bindings.load()
        for cluster in self.clusters:
            await cluster.start()
        await self.reporting.start(self.cluster_at)

    async def stop(self) -> None:
        self.clock.corrected.disconnect(self.clock_corrected.send)
        await self.tasks.stop()
        await self.directory.flush()

    def cluster_at(self, endpoint: int, cluster: int, receives: Direction) -> ClusterSide | None:
        """Return the side of a cluster that is on one of our endpoints, if it is there."""
        found = self.endpoints.get(endpoint)
        return found.clusters.get((cluster, receives)) if found else None

    def all(self, kind: type[C]) -> list[C]:
        return [cluster for cluster in self.clusters if isinstance(cluster, kind)]

    def has(self, *kinds: type[ClusterSide]) -> bool:
        return any(isinstance(cluster, kinds) for cluster in self.clusters)

    def one(self, kind: type[C], if_missing: str | None = None) -> C:
        """Return the cluster of that kind, or raise `if_missing` or that our role lacks it."""
        if found := self.all(kind):
            return found[0]
        side = "server" if kind.receives is TO_SERVER else "client"
        raise SedaemonError(
            if_missing
            or f"This daemon has the role {self.config.role}, "
            f"which has no {kind.definition.name} {side}."
        )
