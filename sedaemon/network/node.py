"""This device: its endpoints, and the parts that its clusters share."""

import contextlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from sedaemon.clock import Clock, Correction
from sedaemon.config import Config
from sedaemon.crypto.credentials import Credentials
from sedaemon.errors import SedaemonError
from sedaemon.eui64 import Eui64
from sedaemon.events import Events
from sedaemon.network.audit import Audit
from sedaemon.network.bindings import Bindings
from sedaemon.network.cluster import Cluster
from sedaemon.network.directory import Directory
from sedaemon.network.gate import Gate
from sedaemon.network.keyring import Keyring
from sedaemon.network.messenger import Messenger
from sedaemon.network.peer_events import PeerEvents
from sedaemon.network.polling import Polling
from sedaemon.network.reporting import Reporting
from sedaemon.radio.protocol import Capabilities, Descriptor, Membership, Packet, Radio
from sedaemon.signals import Signal
from sedaemon.store import Store
from sedaemon.tasks import Tasks
from sedaemon.zcl.command import TO_CLIENT, TO_SERVER, Direction

C = TypeVar("C", bound=Cluster)


@dataclass
class Endpoint:
    id: int
    device_id: int
    clusters: dict[tuple[int, Direction], Cluster] = field(default_factory=dict)
    # An inactive endpoint is known to the stick, but neither discoverable nor served.
    active: bool = True

    @property
    def descriptor(self) -> Descriptor:
        servers, clients = (
            tuple(sorted(cluster for cluster, receives in self.clusters if receives is direction))
            for direction in (TO_SERVER, TO_CLIENT)
        )
        return Descriptor(self.id, self.device_id, servers, clients)


class Node:
    def __init__(
        self,
        config: Config,
        credentials: Sequence[Credentials],
        clock: Clock,
        events: Events,
        store: Store,
        radio: Radio,
    ) -> None:
        self.config: Config = config
        self.credentials = credentials
        self.clock = clock
        self.events = events
        self.store = store
        self.radio = radio
        # Stopped with the daemon. They outlive any loss of the radio.
        self.tasks = Tasks()
        self._listening = contextlib.ExitStack()
        self.peer_events: PeerEvents = Signal()
        self.directory = Directory(store)
        self.gate = Gate(self.peer_events)
        self.bindings = Bindings(store, self.peer_events)
        self.polling = Polling(radio, config.network.poll_interval.total_seconds())
        self.messenger = Messenger(radio, self.directory, self.gate, self.polling)
        self.audit = Audit(self)
        self.keyring = Keyring(self)
        self.reporting = Reporting(self)
        self.endpoints: dict[int, Endpoint] = {}
        self.clusters: list[Cluster] = []
        # Sent with each ZCL frame that the gate has let in.
        self.frame_received: Signal[[Packet]] = Signal()
        # Sent each time that a device's endpoints and services have been discovered.
        self.device_discovered: Signal[[Eui64]] = Signal()
        # None until a radio has answered.
        self.stick: Capabilities | None = None
        # None while the radio is away or holds no network.
        self.membership: Membership | None = None

    def on_correction(self, listener: Callable[[Correction], object]) -> None:
        """Listen to the clock's corrections until this node stops, which a clock may outlast."""
        self._listening.callback(self.clock.on_correction(listener))

    def add_endpoint(
        self, number: int, device_id: int, clusters: Iterable[Cluster], *, active: bool = True
    ) -> Endpoint:
        endpoint = self.endpoints[number] = Endpoint(number, device_id, active=active)
        for cluster in clusters:
            self.place(cluster, number)
        return endpoint

    def place(self, cluster: Cluster, endpoint: int) -> None:
        """Only before the start: a stick takes no more endpoints once its network is up."""
        self.endpoints[endpoint].clusters[cluster.definition.id, cluster.receives] = cluster
        cluster.endpoints.append(endpoint)
        if cluster not in self.clusters:
            self.clusters.append(cluster)

    async def start(self) -> None:
        await self.directory.load()
        await self.bindings.load()
        for cluster in self.clusters:
            await cluster.start()
        await self.reporting.start()

    async def stop(self) -> None:
        self._listening.close()
        await self.tasks.stop()
        await self.directory.flush()

    def all(self, kind: type[C]) -> list[C]:
        return [cluster for cluster in self.clusters if isinstance(cluster, kind)]

    def has(self, *kinds: type[Cluster]) -> bool:
        return any(isinstance(cluster, kinds) for cluster in self.clusters)

    def one(self, kind: type[C], if_missing: str | None = None) -> C:
        """Raises an error for people if there is none: `if_missing`, or that our role lacks it."""
        if found := self.all(kind):
            return found[0]
        side = "server" if kind.receives is TO_SERVER else "client"
        raise SedaemonError(
            if_missing
            or f"This daemon has the role {self.config.role}, "
            f"which has no {kind.definition.name} {side}."
        )

    @property
    def trust_center(self) -> Eui64 | None:
        """The other device that is our Trust Center, if one is."""
        if self.membership is None or self.config.is_trust_center:
            return None
        return self.membership.trust_center

    def is_esi(self, eui64: Eui64) -> bool:
        return eui64 == self.trust_center or eui64 in self.config.network.esis
