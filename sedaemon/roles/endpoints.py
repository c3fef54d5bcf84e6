"""Builds each role's endpoints, with the clusters that it always has (SE 1.2a 6.3).

The endpoints' numbers are in peers' bindings, so they never change.
"""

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
from sedaemon.roles import extensions, optional_clusters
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
_CLIENTS_BY_ROLE: dict[str, tuple[type[Client], ...]] = {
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
    """Give a node the endpoints and clusters of its role. Nothing runs until it starts."""
    role = node.config.role
    key_client = KeyEstablishmentClient(node)
    key_server = KeyEstablishmentServer(node, key_client)
    # Table 6-1
    common: list[Cluster] = [IdentifyServer(node), key_server, key_client]
    if role == "esi":
        _add_esi(node, common)
    else:
        clients = _role_clients(node)
        own = [*clients, *_metering_clusters(node, clients)]
        node.add_endpoint(DEVICE_ENDPOINT, _DEVICE_IDS[role], [BasicServer(node), *common, *own])
    optional_clusters.add_to(node)
    extensions.add_to(node)


def _role_clients(node: Node) -> list[Client]:
    """Return the clients of a joining role, but for those of Metering and Prepayment."""
    made: dict[type[Client], Any] = {}
    for kind in _CLIENTS_BY_ROLE[node.config.role]:
        if kind is CalendarClient:
            made[kind] = CalendarClient(node, made[PriceClient], made[TimeClient])
        elif kind is DrlcClient:
            made[kind] = DrlcClient(node, made[TimeClient])
        else:
            made[kind] = kind(node)
    return list(made.values())


def _metering_clusters(node: Node, clients: list[Client]) -> list[Cluster]:
    """Return the Metering and Prepayment clusters of a joining role."""
    config = node.config
    if config.role not in ("meter", "thermostat", "display", "prepayment_terminal"):
        return []
    [prices] = (client for client in clients if isinstance(client, PriceClient))
    if config.role == "meter":
        registry = MeterRegistry(node)
        commodity = config.commodities[0]
        if config.network.node_type == "sleepy":
            sleepy = SleepyMeteringServer(node, registry, commodity, prices, clients)
            return _meter_servers(sleepy, prices)
        return _meter_servers(MeteringServer(node, registry, commodity, prices), prices)
    if config.role == "thermostat":
        return [PrepaymentClient(node, prices, None)]
    meters = MeteringClient(node, MeterRegistry(node))
    accounts = PrepaymentClient(node, prices, meters)
    if config.role == "display":
        return [meters, accounts]
    return [meters, accounts, TerminalServer(accounts)]


def _meter_servers(meter: MeteringServer, tariffs: CalendarServer | PriceClient) -> list[Cluster]:
    """Return a Metering server, its Alarms server and, if it has an account, its Prepayment one."""
    node = meter.node
    if meter.commodity in node.config.prepayment.accounts:
        return [meter, meter.alarms, PrepaymentServer(meter, tariffs)]
    # An account that has been taken out of the configuration must not keep the supply off.
    node.starting.connect(lambda: node.tasks.spawn(close_account(meter)))
    return [meter, meter.alarms]


def _add_esi(node: Node, common: list[Cluster]) -> None:
    """Add one logical ESI for each commodity (Table 6-3, 5.5.5.2), and the mirrors' endpoints."""
    servers = EsiServers(MessagingServer(node))
    mirroring = MirroringClient(node, MeterRegistry(node), servers)
    common = [BasicServer(node, mirroring.has_room), *common]
    shared = [*common, TimeServer(node), DrlcServer(node), servers.messaging, mirroring]
    for commodity in sorted(node.config.commodities, key=COMMODITY_ENDPOINTS.__getitem__):
        prices = PriceServer(node, commodity)
        meter = MeteringServer(node, mirroring.meters, commodity, prices, mirroring)
        calendars = CalendarServer(node, prices)
        servers.metering.append(meter)
        servers.calendars.append(calendars)
        own = [prices, calendars, *_meter_servers(meter, calendars)]
        node.add_endpoint(COMMODITY_ENDPOINTS[commodity], _DEVICE_IDS["esi"], [*shared, *own])
    if len(node.endpoints) > 1:
        node.add_endpoint(PHYSICAL_ENDPOINT, _DEVICE_IDS["physical_device"], common)
    for mirror in mirroring.mirrors:
        clusters = mirroring.clusters_of(mirror)
        node.add_endpoint(mirror.endpoint, _DEVICE_IDS["meter"], clusters, active=False)
