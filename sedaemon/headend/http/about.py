"""The route `about`, which tells an HTTP client its scope and what this daemon offers."""

from sedaemon.clusters.drlc import DrlcClient, DrlcServer
from sedaemon.clusters.messaging import MessagingClient, MessagingServer
from sedaemon.clusters.metering import MeteringClient, MeteringServer
from sedaemon.clusters.prepayment import PrepaymentClient, PrepaymentServer
from sedaemon.clusters.price import PriceClient, PriceServer
from sedaemon.headend.context import OperationContext
from sedaemon.headend.operation import View
from sedaemon.headend.operations.price import priced_commodities
from sedaemon.headend.tokens import Grant
from sedaemon.network.cluster import Cluster

_SIDES: dict[str, tuple[type[Cluster], type[Cluster]]] = {
    "event": (DrlcServer, DrlcClient),
    "message": (MessagingServer, MessagingClient),
    "meter": (MeteringServer, MeteringClient),
    "prepay": (PrepaymentServer, PrepaymentClient),
    "price": (PriceServer, PriceClient),
}


class About(View):
    """What the API offers, and what the caller may do.

    `serves` and `follows` are the groups of operations that have a server or a client here.
    """

    scope: Grant
    trust_center: bool
    timezone: str
    currency: str | None
    priced: list[str]
    serves: list[str]
    follows: list[str]
    notice: str | None


def about(context: OperationContext, grant: Grant) -> About:
    node = context.node
    config = context.node.config
    return About(
        scope=grant,
        trust_center=config.is_trust_center,
        timezone=config.timezone,
        currency=config.currency,
        priced=priced_commodities(context),
        serves=[group for group, (server, _) in _SIDES.items() if node.all(server)],
        follows=[group for group, (_, client) in _SIDES.items() if node.all(client)],
        notice=config.http.notice if config.http else None,
    )
