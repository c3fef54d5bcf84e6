"""Events, Device Management, Energy Management and MDU Pairing (SE 1.2a Tables 6-1 to 6-9)."""

from functools import partial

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
from sedaemon.clusters.mdu import MduClient, MduServer, isolation
from sedaemon.clusters.messaging import MessagingClient, MessagingServer
from sedaemon.clusters.metering import AlarmsServer, MeteringClient, MeteringServer
from sedaemon.clusters.mirror import Mirror, MirroringClient, SleepyMeteringServer
from sedaemon.clusters.prepayment import PrepaymentServer
from sedaemon.clusters.price import PriceClient, PriceServer
from sedaemon.config import energy_management, events
from sedaemon.network.cluster import Server
from sedaemon.network.node import Node


def add_to(node: Node) -> None:
    """Place those that are switched on."""
    config = node.config
    first = min(node.endpoints)
    tenancies = TenancyCache(node)
    if config.events.enabled:
        _add_events(node, first)
    if config.energy_management.enabled:
        if config.role in energy_management.SERVER_ROLES:
            node.place(EnergyManagementServer(node.one(DrlcClient)), first)
        else:
            node.place(EnergyManagementClient(node), first)
    if config.device_management.enabled:
        _add_device_management(
            node, first, ChangeScheduler(node, tenancies, _affected_clusters(node))
        )
    if config.mdu.apartments:
        _add_building(node, first)
    elif config.mdu.enabled:
        node.place(MduClient(node), first)
    # What has been hidden stays hidden, even if Device Management is switched off later.
    _add_history_filters(node, tenancies)


def _add_events(node: Node, first: int) -> None:
    alarms = next(iter(node.all(AlarmsServer)), None)
    if alarms is None and node.config.role not in ("range_extender", "remote_comms"):
        alarms = AlarmsServer(node, "device")
        node.place(EventsServer(node, alarms), first)
        node.place(alarms, first)
    else:
        node.place(EventsServer(node, alarms), first)
    if node.config.role in events.CLIENT_ROLES:
        client = EventsClient(node)
        node.place(client, first)
        node.place(AlarmsClient(node), first)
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


def _add_device_management(node: Node, first: int, scheduler: ChangeScheduler) -> None:
    if node.config.role != "esi":
        node.place(DeviceManagementClient(scheduler), first)
    for meter in node.all(SleepyMeteringServer):
        scheduler.carried_out.connect(meter.forget_reports)
    for prices in node.all(PriceServer):
        server = DeviceManagementServer(scheduler, prices.commodity)
        node.place(server, prices.endpoints[0])
        for mirror in _mirrors(node):
            mirror.add_sender(server.waiting_for)


def _add_building(node: Node, first: int) -> None:
    node.place(MduServer(node), first)
    for mirror in _mirrors(node):
        for server in _servers_of(mirror):
            server.middleware.append(isolation.around_mirror(mirror))
    # Our own meters are the building's, and our logs tell of every apartment.
    for kind in (MeteringServer, AlarmsServer, EventsServer):
        for server in node.all(kind):
            server.middleware.append(isolation.VirtualHanFilter(lambda _: False))
    # Bills and payments from before there were apartments.
    for server in node.all(PriceServer):
        server.middleware.append(
            TenancyHistoryFilter(server, partial(HiddenBefore, transactions=FOREVER))
        )


def _add_history_filters(node: Node, tenancies: TenancyCache) -> None:
    node.tasks.keep_running(tenancies.load)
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
