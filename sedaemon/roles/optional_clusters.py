"""Places the clusters that the configuration switches on (SE 1.2a Tables 6-1 to 6-9).

They are Tunneling, OTA Upgrade, Power Configuration, Commissioning, Events, Energy Management,
Device Management and MDU Pairing. Most concern the whole device, so an ESI has them once, on the
endpoint of its first commodity. The filters that hide a former tenant's history, and one
apartment's data from another, are attached to the servers here too.
"""

from collections.abc import Iterator
from functools import partial

from sedaemon.clusters.commissioning import CommissioningClient, CommissioningServer
from sedaemon.clusters.dated import FOREVER
from sedaemon.clusters.device_management import (
    AffectedClusters,
    ChangeScheduler,
    DeviceManagementClient,
    DeviceManagementServer,
    HiddenBefore,
    SiteIdAttributes,
    TenancyCache,
    TenancyHistoryFilter,
)
from sedaemon.clusters.drlc import DrlcClient
from sedaemon.clusters.energy_management import EnergyManagementClient, EnergyManagementServer
from sedaemon.clusters.events import AlarmsClient, EventsClient, EventsServer, MirroredEventsServer
from sedaemon.clusters.mdu import MduClient, MduServer, VirtualHanFilter, around_mirror
from sedaemon.clusters.messaging import MessagingClient, MessagingServer
from sedaemon.clusters.metering import AlarmsServer, MeteringClient, MeteringServer
from sedaemon.clusters.mirror import Mirror, MirroringClient, SleepyMeteringServer
from sedaemon.clusters.ota import OtaClient, OtaServer
from sedaemon.clusters.power import PowerClient, PowerServer
from sedaemon.clusters.prepayment import PrepaymentServer
from sedaemon.clusters.price import PriceClient, PriceServer
from sedaemon.clusters.tunneling import TunnelingClient, TunnelingServer
from sedaemon.config import energy_management, events
from sedaemon.network.cluster import Cluster, Server
from sedaemon.network.node import Node


def add_to(node: Node) -> None:
    """Place the optional clusters that are switched on. The endpoints must exist already."""
    config = node.config
    first_endpoint = min(node.endpoints)
    tenancies = TenancyCache(node)
    alarms = _alarms_server(node)
    for cluster in _upkeep_clusters(node, alarms):
        node.place(cluster, first_endpoint)
    if config.events.enabled:
        _add_events(node, first_endpoint, alarms)
    if config.energy_management.enabled:
        if config.role in energy_management.SERVER_ROLES:
            node.place(EnergyManagementServer(node.one(DrlcClient)), first_endpoint)
        else:
            node.place(EnergyManagementClient(node), first_endpoint)
    if config.device_management.enabled:
        _add_device_management(
            node, first_endpoint, ChangeScheduler(node, tenancies, _affected_clusters(node))
        )
    if config.mdu.apartments:
        _add_mdu_server(node, first_endpoint)
    elif config.mdu.enabled:
        node.place(MduClient(node), first_endpoint)
    # What has been hidden stays hidden, even if Device Management is switched off later.
    _add_history_filters(node, tenancies)


def _alarms_server(node: Node) -> AlarmsServer | None:
    """Return the first meter's Alarms server, or a new one for a device that logs events."""
    if placed := node.all(AlarmsServer):
        return placed[0]
    if node.config.events.enabled and node.config.role not in ("range_extender", "remote_comms"):
        return AlarmsServer(node, "device")
    return None


def _upkeep_clusters(node: Node, alarms: AlarmsServer | None) -> Iterator[Cluster]:
    """Yield the sides of Tunneling, OTA, Power Configuration and Commissioning that are on."""
    config = node.config
    # A Remote Communications Device must have a side of Tunneling (SE 1.2a 6.3.10.1).
    must_tunnel = config.role == "remote_comms"
    if config.tunneling.services or must_tunnel:
        yield TunnelingServer(node)
    if config.tunneling.routes or must_tunnel:
        yield TunnelingClient(node)
    if config.ota.images is not None:
        yield OtaServer(node, config.ota.images)
    if config.ota.client is not None:
        yield OtaClient(node, config.ota.client)
    if config.power.enabled:
        yield PowerServer(node, alarms)
    if config.power.collect:
        yield PowerClient(node)
    if config.commissioning.server:
        yield CommissioningServer(node)
    if config.commissioning.client:
        yield CommissioningClient(node)


def _add_events(node: Node, first_endpoint: int, alarms: AlarmsServer | None) -> None:
    node.place(EventsServer(node, alarms), first_endpoint)
    if alarms is not None and alarms not in node.clusters:
        node.place(alarms, first_endpoint)
    if node.config.role in events.CLIENT_ROLES:
        client = EventsClient(node)
        node.place(client, first_endpoint)
        node.place(AlarmsClient(node), first_endpoint)
        # D.11.2.1
        for mirror in _mirrors(node):
            node.place(client, mirror.endpoint)
            server = MirroredEventsServer(mirror)
            client.event_received.connect(server.log_changed)
            node.place(server, mirror.endpoint)


def _affected_clusters(node: Node) -> AffectedClusters:
    return AffectedClusters(
        metering_servers=node.all(MeteringServer),
        metering_clients=node.all(MeteringClient),
        prepayment_servers=node.all(PrepaymentServer),
        price_servers=node.all(PriceServer),
        price_clients=node.all(PriceClient),
        messaging_servers=node.all(MessagingServer),
        messaging_clients=node.all(MessagingClient),
        events_servers=node.all(EventsServer),
    )


def _add_device_management(node: Node, first_endpoint: int, scheduler: ChangeScheduler) -> None:
    if node.config.role != "esi":
        node.place(DeviceManagementClient(scheduler), first_endpoint)
    for meter in node.all(SleepyMeteringServer):
        scheduler.carried_out.connect(meter.forget_reports)
    for prices in node.all(PriceServer):
        server = DeviceManagementServer(scheduler, prices.commodity)
        node.place(server, prices.endpoints[0])
        for mirror in _mirrors(node):
            mirror.add_sender(server.waiting_for)


def _add_mdu_server(node: Node, first_endpoint: int) -> None:
    node.place(MduServer(node), first_endpoint)
    for mirror in _mirrors(node):
        for server in _servers_of(mirror):
            server.middleware.append(around_mirror(mirror))
    # Our own meters are the building's, and our logs tell of every apartment.
    for kind in (MeteringServer, AlarmsServer, EventsServer):
        for server in node.all(kind):
            server.middleware.append(VirtualHanFilter(lambda _: False))
    # Bills and payments from before there were apartments.
    for server in node.all(PriceServer):
        server.middleware.append(
            TenancyHistoryFilter(server, partial(HiddenBefore, transactions=FOREVER))
        )


def _add_history_filters(node: Node, tenancies: TenancyCache) -> None:
    node.starting.connect(partial(node.tasks.keep_running, tenancies.load))
    for meter in node.all(MeteringServer):
        meter.middleware.append(SiteIdAttributes(partial(tenancies.of, meter.commodity)))
    for server in node.clusters:
        if isinstance(server, MeteringServer | PrepaymentServer | PriceServer):
            server.middleware.append(
                TenancyHistoryFilter(server, partial(tenancies.hidden_before, server.commodity))
            )
        elif isinstance(server, EventsServer | AlarmsServer):
            server.middleware.append(
                TenancyHistoryFilter(server, partial(tenancies.hidden_before, None))
            )
    for mirror in _mirrors(node):
        hidden_before = partial(_hidden_in_mirror, tenancies, mirror)
        for server in _servers_of(mirror):
            reported_at = partial(mirror.reported_at, server.definition)
            server.middleware.append(TenancyHistoryFilter(server, hidden_before, reported_at))


def _hidden_in_mirror(tenancies: TenancyCache, mirror: Mirror) -> HiddenBefore:
    meter = mirror.owner.eui64 if mirror.owner else None
    return tenancies.hidden_before(mirror.commodity, meter).for_a_mirror()


def _mirrors(node: Node) -> list[Mirror]:
    return [mirror for pool in node.all(MirroringClient) for mirror in pool.mirrors]


def _servers_of(mirror: Mirror) -> list[Server]:
    return [each for each in mirror.node.all(Server) if mirror.endpoint in each.endpoints]
