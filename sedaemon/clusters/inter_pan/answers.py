"""The only commands that inter-PAN reaches, answered by the servers that the network uses."""

import dataclasses
import inspect
from collections.abc import Sequence
from typing import Any

from sedaemon.clusters.messaging import OVERHEAD, cut
from sedaemon.eui64 import Eui64
from sedaemon.network.cluster import ZCL_HEADER_SIZE, Server
from sedaemon.network.device import Origin, Peer
from sedaemon.network.node import Node
from sedaemon.zcl import messaging, price
from sedaemon.zcl.command import Command
from sedaemon.zcl.types import ABSENT

PRICE_REQUESTS = (price.GetCurrentPrice, price.GetScheduledPrices)
# Five is what every server must hold (SE 1.0 D.4.2.3.2).
MOST_PRICES = 5
_FIELDS_OF_SE_1_0 = 14


def server_of(node: Node, cluster: int) -> Server | None:
    """A frame names no endpoint, so it is for that of the first commodity in the configuration."""
    servers = [server for server in node.all(Server) if server.definition.id == cluster]
    first = node.config.commodities[0]
    return next((each for each in servers if getattr(each, "commodity", first) == first), None)


async def ask(server: Server, command: Command, sender: Eui64) -> list[Any]:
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
    """In SE 1.0's form, which asks for no acknowledgement."""
    later: dict[str, Any] = {f.name: ABSENT for f in command.wire_fields()[_FIELDS_OF_SE_1_0:]}
    return dataclasses.replace(command, **later)


def plain_message(command: messaging.DisplayMessage, room: int) -> messaging.DisplayMessage:
    """Cut to one frame (SE 1.0 D.5.2.3.1.1.1). Nobody can confirm it this way."""
    control = messaging.MessageControl
    return dataclasses.replace(
        command,
        message_control=control.of(command.message_control.importance)
        | control.NORMAL_AND_INTER_PAN,
        message=cut(command.message, room - ZCL_HEADER_SIZE - OVERHEAD),
        extended_message_control=ABSENT,
    )
