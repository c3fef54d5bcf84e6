"""The other clusters of this daemon that Device Management commands act on (SE 1.2a D.10.2.4)."""

from collections.abc import Sequence
from dataclasses import dataclass

from sedaemon.clusters.events import EventsServer
from sedaemon.clusters.messaging import MessagingClient, MessagingServer
from sedaemon.clusters.metering import MeteringClient, MeteringServer
from sedaemon.clusters.prepayment import PrepaymentServer
from sedaemon.clusters.price import PriceClient, PriceServer


@dataclass(frozen=True)
class AffectedClusters:
    """The clusters of each kind that the daemon's role has, which may be none."""

    metering_servers: Sequence[MeteringServer]
    metering_clients: Sequence[MeteringClient]
    prepayment_servers: Sequence[PrepaymentServer]
    price_servers: Sequence[PriceServer]
    price_clients: Sequence[PriceClient]
    messaging_servers: Sequence[MessagingServer]
    messaging_clients: Sequence[MessagingClient]
    events_servers: Sequence[EventsServer]
