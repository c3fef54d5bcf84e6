"""The parts of this device that lie beneath its clusters, and the network that it is on.

Nothing here knows a cluster. `Node` adds the endpoints and their clusters, and the parts that
are built on these.
"""

from collections.abc import Sequence

from sedaemon.clock import Clock
from sedaemon.config import Config
from sedaemon.crypto.credentials import Credentials
from sedaemon.eui64 import Eui64
from sedaemon.events import Events
from sedaemon.network.audit import Audit
from sedaemon.network.bindings import Bindings
from sedaemon.network.directory import Directory
from sedaemon.network.gate import Gate
from sedaemon.network.messenger import Messenger
from sedaemon.network.peer_events import PeerEvents
from sedaemon.network.polling import Polling
from sedaemon.radio.protocol import Capabilities, Membership, Packet, Radio
from sedaemon.signals import Signal
from sedaemon.store import Store
from sedaemon.tasks import Tasks


class NodeCore:
    """The radio, the store, the known devices, and the means of sending to them."""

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
        self.peer_events: PeerEvents = Signal()
        self.directory = Directory(store)
        self.gate = Gate(self.peer_events)
        self.bindings = Bindings(store, self.peer_events)
        self.polling = Polling(radio, config.network.poll_interval.total_seconds())
        self.messenger = Messenger(radio, self.directory, self.gate, self.polling)
        self.audit = Audit(store, clock, events, self.tasks)
        # Sent with each ZCL frame that the gate has let in.
        self.frame_received: Signal[[Packet]] = Signal()
        # Sent each time that a device's endpoints and services have been discovered.
        self.device_discovered: Signal[[Eui64]] = Signal()
        # None until a radio has answered.
        self.stick: Capabilities | None = None
        # None while the radio is away or holds no network.
        self.membership: Membership | None = None

    @property
    def trust_center(self) -> Eui64 | None:
        """The other device that is our Trust Center, if one is."""
        if self.membership is None or self.config.is_trust_center:
            return None
        return self.membership.trust_center

    def is_esi(self, eui64: Eui64) -> bool:
        return eui64 == self.trust_center or eui64 in self.config.network.esis
