"""The endpoints of each role. Their numbers are in peers' bindings, so they never change."""

from typing import Any

from sedaemon.clusters.basic import BasicServer
from sedaemon.clusters.calendar import CalendarClient, CalendarServer
from sedaemon.clusters.drlc import DrlcClient, DrlcServer
from sedaemon.clusters.identify import IdentifyServer
from sedaemon.clusters.messaging import MessagingClient, MessagingServer
from sedaemon.clusters.metering import MeteringClient, MeteringServer, MeterRegistry
from sedaemon.clusters.mirror import EsiServers, MirroringClient, SleepyMeteringServer
from sedaemon.clusters.prepayment import (
    PrepaymentClient,
    PrepaymentServer,
    TerminalServer,
    close_account,
)
from sedaemon.clusters.price import PriceClient, PriceServer
from sedaemon.clusters.time import TimeClient, TimeServer
from sedaemon.network.cluster import Client, Cluster
from sedaemon.network.key_establishment import KeyEstablishmentClient, KeyEstablishmentServer
from sedaemon.network.node import Node
from sedaemon.roles import extensions, premises, transfer
from sedaemon.tariffs.plan import Commodity

# Table 5-14
DEVICE_TYPES = {
    0x0008: "range_extender",
    0x0500: "esi",
    0x0501: "meter",
    0x0502: "display",
    0x0503: "thermostat",
    0x0504: "load_control",
    0x0505: "appliance",
    0x0506: "prepayment_terminal",
    0x0507: "physical_device",
    0x0508: "remote_comms",
}
DEVICE_ENDPOINT = 1
COMMODITY_ENDPOINTS: dict[Commodity, int] = {"electricity": 1, "gas": 2, "water": 3, "heat": 4}
PHYSICAL_ENDPOINT = 240

_DEVICE_IDS = {name: device_id for device_id, name in DEVICE_TYPES.items()}
# Tables 6-4 to 6-9. Time comes first, so that the clock is right when the others ask.
_JOINING_ROLES: dict[str, tuple[type[Client], ...]] = {
    "display": (TimeClient, PriceClient, CalendarClient, DrlcClient, MessagingClient),
    "meter": (TimeClient, PriceClient, CalendarClient, MessagingClient),
    "thermostat": (TimeClient, DrlcClient, PriceClient, CalendarClient, MessagingClient),
    "load_control": (TimeClient, DrlcClient, PriceClient, CalendarClient),
    "appliance": (TimeClient, PriceClient, CalendarClient, DrlcClient, MessagingClient),
    "prepayment_terminal": (TimeClient, PriceClient, CalendarClient, MessagingClient),
    "range_extender": (),
    "remote_comms": (),
}


def add_endpoints(node: Node) -> None:
    role = node.config.role
    key_client = KeyEstablishmentClient(node)
    key_server = KeyEstablishmentServer(node, key_client)
    # Table 6-1
    common: list[Cluster] = [BasicServer(node), IdentifyServer(node), key_server, key_client]
    if role == "esi":
        _add_esi(node, common)
    else:
        clients = _clients(node)
        own = [*clients, *_metering(node, clients)]
        node.add_endpoint(DEVICE_ENDPOINT, _DEVICE_IDS[role], [*common, *own])
    for optional in (transfer, premises, extensions):
        optional.add_to(node)


def _clients(node: Node) -> list[Client]:
    """Return the clients of a joining role, but for those of Metering and Prepayment."""
    made: dict[type[Client], Any] = {}
    for kind in _JOINING_ROLES[node.config.role]:
        if kind is CalendarClient:
            made[kind] = CalendarClient(node, made[PriceClient], made[TimeClient])
        elif kind is DrlcClient:
            made[kind] = DrlcClient(node, made[TimeClient])
        else:
            made[kind] = kind(node)
    return list(made.values())


def _metering(node: Node, clients: list[Client]) -> list[Cluster]:
    """Return the Metering and Prepayment clusters of a joining role."""
    config = node.config
    if config.role not in ("meter", "thermostat", "display", "prepayment_terminal"):
        return []
    [prices] = (client for client in clients if isinstance(client, PriceClient))
    if config.role == "meter":
        registry = MeterRegistry(node)
        commodity = config.commodities[0]
        if config.network.node_type == "sleepy":
            return _beside(SleepyMeteringServer(node, registry, commodity, prices, clients), prices)
        return _beside(MeteringServer(node, registry, commodity, prices), prices)
    if config.role == "thermostat":
        return [PrepaymentClient(node, prices, None)]
    meters = MeteringClient(node, MeterRegistry(node))
    accounts = PrepaymentClient(node, prices, meters)
    return [meters, accounts, *([] if config.role == "display" else [TerminalServer(accounts)])]


def _beside(meter: MeteringServer, tariffs: CalendarServer | PriceClient) -> list[Cluster]:
    """A Metering server, and the servers that go with it."""
    if meter.commodity in meter.node.config.prepayment.accounts:
        return [meter, meter.alarms, PrepaymentServer(meter, tariffs)]
    meter.node.tasks.spawn(close_account(meter))
    return [meter, meter.alarms]


def _add_esi(node: Node, common: list[Cluster]) -> None:
    """Table 6-3: one logical ESI for each commodity (5.5.5.2)."""
    servers = EsiServers(MessagingServer(node))
    pool = MirroringClient(node, MeterRegistry(node), servers)
    shared = [*common, TimeServer(node), DrlcServer(node), servers.messaging, pool]
    for commodity in sorted(node.config.commodities, key=COMMODITY_ENDPOINTS.__getitem__):
        prices = PriceServer(node, commodity)
        meter = MeteringServer(node, pool.meters, commodity, prices, pool)
        calendars = CalendarServer(node, prices)
        servers.metering.append(meter)
        servers.calendars.append(calendars)
        own = [prices, calendars, *_beside(meter, calendars)]
        node.add_endpoint(COMMODITY_ENDPOINTS[commodity], _DEVICE_IDS["esi"], [*shared, *own])
    if len(node.endpoints) > 1:
        node.add_endpoint(PHYSICAL_ENDPOINT, _DEVICE_IDS["physical_device"], common)
    for mirror in pool.mirrors:
        clusters = pool.clusters_of(mirror)
        node.add_endpoint(mirror.endpoint, _DEVICE_IDS["meter"], clusters, active=False)
    node.one(BasicServer).has_room_for_mirror = pool.has_room
