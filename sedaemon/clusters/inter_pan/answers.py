"""Gets the answers to inter-PAN requests for prices and messages from this daemon's own servers.

It puts them in a plain form that fits one frame and asks for no confirmation. `public.py` and
`terminal.py` send them.
"""

import dataclasses
import inspect
from collections.abc import Iterable, Sequence
from typing import Any

from sedaemon.clusters.messaging import OVERHEAD, cut
from sedaemon.eui64 import Eui64
from sedaemon.network.cluster import ZCL_HEADER_SIZE, ClusterSide, Server
from sedaemon.network.device import Origin, Peer
from sedaemon.tariffs.plan import Commodity
from sedaemon.zcl import messaging, price
from sedaemon.zcl.command import Command
from sedaemon.zcl.types import ABSENT

PRICE_REQUESTS = (price.GetCurrentPrice, price.GetScheduledPrices)
# Five is what every server must hold (SE 1.0 D.4.2.3.2).
MOST_PRICES = 5
_FIELDS_OF_SE_1_0 = 14


def reachable_servers(clusters: Iterable[ClusterSide], commodity: Commodity) -> dict[int, Server]:
    """Return the server that answers for each cluster id, since a frame names no endpoint."""
    servers: dict[int, Server] = {}
    for each in clusters:
        if isinstance(each, Server) and getattr(each, "commodity", commodity) == commodity:
            servers.setdefault(each.definition.id, each)
    return servers


async def ask(server: Server, command: Command, sender: Eui64) -> list[Any]:
    """Return the commands with which a server answers a request."""
    if isinstance(command, price.GetScheduledPrices):
        count = min(command.number_of_events or MOST_PRICES, MOST_PRICES)
        command = dataclasses.replace(command, number_of_events=count)
    handler = server.handler(type(command))
    origin = Origin(Peer(sender, 0, server.endpoints[0]), 0, encrypted=False)
    reply = handler and handler(command, origin)
    reply = await reply if inspect.isawaitable(reply) else reply
    if isinstance(reply, Command):
        return [reply]
    return list(reply) if isinstance(reply, Sequence) else []


def plain_price(command: price.PublishPrice) -> price.PublishPrice:
    """Return a price in SE 1.0's form, which asks for no acknowledgement."""
    later: dict[str, Any] = {f.name: ABSENT for f in command.wire_fields()[_FIELDS_OF_SE_1_0:]}
    return dataclasses.replace(command, **later)


def plain_message(command: messaging.DisplayMessage, room: int) -> messaging.DisplayMessage:
    """Return a message cut to one frame (SE 1.0 D.5.2.3.1.1.1), which nobody can confirm."""
    control = messaging.MessageControl
    return dataclasses.replace(
        command,
        message_control=control.of(command.message_control.importance)
        | control.NORMAL_AND_INTER_PAN,
        message=cut(command.message, room - ZCL_HEADER_SIZE - OVERHEAD),
        extended_message_control=ABSENT,
    )
