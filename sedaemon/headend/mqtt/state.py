"""Reads the state that MQTT publishes, in separate parts. Each item becomes a retained topic.

A part, such as the meters or the prices, also says when it is to be read again. Only the prepayment
accounts that another device keeps are read over the air.
"""

from collections.abc import Awaitable, Callable, Collection
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

from sedaemon.clusters.drlc import DrlcClient, DrlcServer
from sedaemon.clusters.messaging import MessagingClient, MessagingServer
from sedaemon.clusters.metering import MeteringClient, MeteringServer
from sedaemon.clusters.prepayment import PrepaymentClient, PrepaymentServer
from sedaemon.clusters.price import DIRECTIONS, PriceClient, PriceServer
from sedaemon.headend.context import OperationContext
from sedaemon.headend.mqtt.topics import level
from sedaemon.headend.operations import meter as meter_operations
from sedaemon.headend.operations.event import live_events
from sedaemon.headend.registry import perform
from sedaemon.network.cluster import Cluster
from sedaemon.radio.protocol import RadioError
from sedaemon.store import Transaction
from sedaemon.tariffs.amounts import as_text, plain

# By the topic's levels after the site's id.
Items = dict[str, dict[str, Any]]


@dataclass(frozen=True)
class StatePart:
    """One part of the state, with how and when it is read."""

    name: str
    # It is given the keys of its earlier items.
    read: Callable[[OperationContext, Collection[str]], Awaitable[Items]]
    # It is read again at events whose kinds begin with one of these.
    kinds: tuple[str, ...]
    # A role needs one of these to have the part, unless there are none.
    clusters: tuple[type[Cluster], ...] = ()
    # The shortest and the longest time between two readings.
    seconds: tuple[float, float] = (1, 60)
    # When its items may change without an event, given them and the time.
    changes: Callable[[Items, datetime], list[datetime]] = lambda _items, _now: []

    def applies_to(self, context: OperationContext) -> bool:
        return not self.clusters or context.node.has(*self.clusters)


async def _status(context: OperationContext, _earlier: Collection[str]) -> Items:
    status = await perform(context, "status", {})
    del status["time"]
    return {"status": status}


def _while_down(items: Items, now: datetime) -> list[datetime]:
    return [] if items["status"]["up"] else [now + timedelta(seconds=2)]


async def _devices(context: OperationContext, _earlier: Collection[str]) -> Items:
    shown = "eui64", "name", "state", "problem", "types", "last_seen", "link_quality"
    return {
        f"device/{level(device['eui64'])}": {name: device[name] for name in shown}
        for device in await perform(context, "device.list", {})
    }


async def _meters(context: OperationContext, earlier: Collection[str]) -> Items:
    node = context.node

    def read_meters(transaction: Transaction) -> Items:
        listed = {meter.name for meter in meter_operations.listed(node, transaction)}
        items = {}
        for meter in meter_operations.meters_of(node).all(transaction):
            key = f"meter/{level(meter.name)}"
            peer = meter.peer
            # A meter that is known in two ways is listed by the one that works. Its topic stays.
            is_joined = "/" in meter.name and peer and node.directory.get(peer.eui64)
            if meter.name in listed or (is_joined and key in earlier):
                items[key] = meter_operations.view(node, transaction, meter).model_dump(mode="json")
                for direction in DIRECTIONS:
                    total = meter.sample(direction) and as_text(
                        plain(meter.registers[direction].total)
                    )
                    items[key][f"total_{direction}"] = total
        return items

    return await node.store.transaction(read_meters)


async def _prices(context: OperationContext, earlier: Collection[str]) -> Items:
    node = context.node
    items = {}
    commodities = [server.commodity for server in node.all(PriceServer)]
    for commodity in commodities or node.one(PriceClient).commodities:
        for direction in DIRECTIONS:
            key = f"price/{commodity}/{direction}"
            asked = {"commodity": commodity, "direction": direction}
            price = await perform(context, "price.current", asked)
            del price["acknowledged_by"]
            if direction == "delivered" or price["price"] is not None or key in earlier:
                items[key] = price
    return items


async def _accounts(context: OperationContext, earlier: Collection[str]) -> Items:
    shown = "commodity", "unit", "mode", "credit", "emergency_credit", "debt", "status", "supply"
    try:
        accounts = await perform(context, "prepay.status", {})
    except RadioError:
        return {key: dict.fromkeys(shown) for key in earlier}
    return {
        f"account/{level(account['commodity'] or 'unknown')}": {k: account[k] for k in shown}
        for account in accounts
    }


async def _load(context: OperationContext, _earlier: Collection[str]) -> Items:
    output = await perform(context, "event.output", {})
    return {"load": output} if output["classes"] else {}


async def _load_events(context: OperationContext, _earlier: Collection[str]) -> Items:
    shown = {"id", "state", "start", "end", "criticality", "mandatory"}
    live = [event.model_dump(mode="json", include=shown) for event in await live_events(context)]
    is_running = any(event["state"] == "running" for event in live)
    return {"load_events": {"running": is_running, "events": live}}


def _event_edges(items: Items, _now: datetime) -> list[datetime]:
    events = items["load_events"]["events"]
    return [datetime.fromisoformat(event[edge]) for event in events for edge in ("start", "end")]


async def _message(context: OperationContext, _earlier: Collection[str]) -> Items:
    messages = await perform(context, "message.list", {"limit": 5})
    shown: dict[str, Any] = next((each for each in messages if each["state"] == "shown"), {})
    item = {name: shown.get(name) for name in ("id", "text", "end", "importance", "confirm")}
    return {"message": item | {"text": None} if shown.get("protected") else item}


async def _groups(context: OperationContext, _earlier: Collection[str]) -> Items:
    config = context.node.config
    takes_commands = config.mqtt is not None and config.mqtt.commands
    return {f"group/{name}": {"role": config.role} for name in config.site.groups if takes_commands}


# It goes out even if no other state does, since `sedaemon fleet` counts the sites by it.
GROUPS = StatePart("groups", _groups, (), seconds=(1, 86_400))
PARTS = (
    StatePart(
        "status",
        _status,
        ("network.", "radio.", "device.", "time.", "openadr."),
        changes=_while_down,
    ),
    StatePart("load", _load, ("load.",), (DrlcClient,), (0, 60)),
    StatePart(
        "meters", _meters, ("meter.", "supply.", "device."), (MeteringServer, MeteringClient)
    ),
    StatePart("prices", _prices, ("price.", "tariff.", "calendar."), (PriceServer, PriceClient)),
    StatePart("devices", _devices, ("device.",), seconds=(1, 300)),
    StatePart(
        "load_events",
        _load_events,
        ("event.", "load."),
        (DrlcServer, DrlcClient),
        changes=_event_edges,
    ),
    StatePart("message", _message, ("message.",), (MessagingServer, MessagingClient)),
    StatePart("accounts", _accounts, ("prepay.", "supply."), (PrepaymentServer,)),
    # These are read over the air.
    StatePart("found_accounts", _accounts, ("prepay.", "device."), (PrepaymentClient,), (60, 900)),
)
