"""Lists the ESI's prices, calendars and messages for a sleeping meter (SE 1.2a D.3.4.4.3, way 2).

It also says which requests fetch each kind, for the mirror and for a meter alike. A critical peak
event has no request of its own, so it is sent from here.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from sedaemon.clusters.calendar import CalendarServer, ServerCalendars
from sedaemon.clusters.messaging import MessagingServer
from sedaemon.clusters.metering import MeteringServer, commodity_of
from sedaemon.clusters.mirror.schemes import Kind
from sedaemon.clusters.price import PriceServer, due_prices, due_withdrawals
from sedaemon.clusters.publisher import Publication
from sedaemon.eui64 import Eui64
from sedaemon.network.device import Peer
from sedaemon.network.node import Node
from sedaemon.zcl import calendar, messaging, price
from sedaemon.zcl.command import Command
from sedaemon.zcl.commodity import MeteringDeviceType
from sedaemon.zcl.types import NOW

_DELIVERED = price.TariffType.DELIVERED
_ANY_CANCELLATION = messaging.GetMessageCancellation(0)
_COUNTS = ("number_of_commands", "number_of_calendars", "number_of_events", "number_of_records")
# It has no request of its own, so Get Notified Message fetches it (D.3.2.3.1.12.3).
CRITICAL_PEAK = price.PublishCPPEvent
# What each flag has a meter ask. Any of the requests clears it.
FETCHED_BY: dict[type[Command], tuple[Command, ...]] = {
    price.PublishPrice: (price.GetCurrentPrice(), price.GetScheduledPrices(NOW, 48)),
    price.PublishBlockPeriod: (price.GetBlockPeriods(NOW, 2),),
    price.PublishTariffInformation: (price.GetTariffInformation(NOW, None, 2, _DELIVERED),),
    price.PublishConversionFactor: (price.GetConversionFactor(NOW, None, 2),),
    price.PublishCalorificValue: (price.GetCalorificValue(NOW, None, 2),),
    price.PublishCO2Value: (price.GetCO2Value(NOW, None, 2),),
    price.PublishBillingPeriod: (price.GetBillingPeriod(NOW, None, 2),),
    price.PublishConsolidatedBill: (price.GetConsolidatedBill(NOW, None, 0),),
    price.PublishCreditPayment: (price.GetCreditPayment(NOW, 5),),
    price.PublishCurrencyConversion: (price.GetCurrencyConversion(),),
    price.CancelTariff: (price.GetTariffCancellation(),),
    calendar.PublishCalendar: (calendar.GetCalendar(NOW, None, 0, None, None),),
    calendar.CancelCalendar: (calendar.GetCalendarCancellation(),),
    messaging.CancelAllMessages: (_ANY_CANCELLATION,),
    messaging.DisplayMessage: (messaging.GetLastMessage(),),
}


@dataclass
class EsiServers:
    """The ESI's own servers, which have something to say to the meters behind its mirrors."""

    messaging: MessagingServer
    # One of each for every commodity. A Calendar server has its Price server.
    metering: list[MeteringServer] = field(default_factory=list)
    calendars: list[CalendarServer] = field(default_factory=list)


class PendingPublications(NamedTuple):
    """The publications that the ESI has for one meter."""

    # Each under a key that changes when it does.
    kinds: dict[str, Kind]
    # Those that are on their way, because the meter has bound. It only has to stay awake.
    pushed: set[Kind]


def kind_of(command: Command | type[Command]) -> Kind:
    """Return the cluster id and the command id of a command."""
    return command.cluster_id or 0, command.id


def cleared_by(request: Command) -> tuple[set[Kind], int | None]:
    """Return the kinds of publication that a request fetches, and how many at most."""
    asked = kind_of(request)
    kinds = {
        kind_of(pending) for pending, gets in FETCHED_BY.items() if asked in map(kind_of, gets)
    }
    # A price is flagged again as it begins, so a meter need not fetch those that are to come.
    counts = () if kind_of(price.PublishPrice) in kinds else _COUNTS
    return kinds, next((getattr(request, n) or None for n in counts if hasattr(request, n)), None)


async def pending_publications(
    node: Node, servers: EsiServers, meter: Eui64, device_type: int | None
) -> PendingPublications:
    """Return all that a bound client would be sent, but for prices already pushed to it."""
    pending: dict[str, Kind] = {}
    pushed: set[Kind] = set()
    device = node.directory.get(meter)
    if device is None or device_type is None or not node.clock.is_set():
        return PendingPublications(pending, pushed)
    for server in _serving(servers, device_type):
        for entry in await server.transaction(ServerCalendars.calendars):
            pending[f"calendar/{entry.id}"] = kind_of(calendar.PublishCalendar)
        bound = next((peer for peer in server.prices.bound() if peer.eui64 == meter), None)
        prices = await _undelivered(server.prices, bound)
        for publication in (*prices, *await server.transaction(due_withdrawals)):
            if type(command := publication.build()) in (*FETCHED_BY, CRITICAL_PEAK):
                pending[publication.key] = kind_of(command)
        if bound:
            pushed |= {pending[each.key] for each in prices if each.key in pending}
    if message := await servers.messaging.current_for(meter):
        pending[f"message/{message.id}"] = kind_of(messaging.DisplayMessage)
    cancellations = await servers.messaging.cancellation(_ANY_CANCELLATION)
    if isinstance(cancellations, list):
        for command in cancellations:
            pending[f"clear/{command.to_bytes().hex()}"] = kind_of(command)
    # A flag for a cluster that the meter lacks would never clear.
    clients = {cluster for each in device.descriptors for cluster in each.clients}
    return PendingPublications(
        {key: kind for key, kind in pending.items() if kind[0] in clients}, pushed
    )


async def send_critical_peaks(
    node: Node, servers: EsiServers, meter: Eui64, device_type: int, keys: set[str]
) -> None:
    """Send them from the Price server, where the meter's answer has to go. Raises RadioError."""
    device = node.directory.get(meter)
    descriptors = device.descriptors if device else ()
    takers = [each for each in descriptors if price.CLUSTER.id in each.clients]
    for server in _serving(servers, device_type):
        for publication in (await server.prices.transaction(due_prices)).publications:
            if takers and publication.key in keys:
                await server.prices.send(Peer(meter, takers[0].endpoint), publication.build())


async def _undelivered(server: PriceServer, bound: Peer | None) -> Sequence[Publication]:
    if bound is None:
        return (await server.transaction(due_prices)).publications
    return await server.publisher.undelivered(bound)


def _serving(servers: EsiServers, device_type: int) -> list[CalendarServer]:
    commodity = commodity_of(MeteringDeviceType(device_type).unmirrored)
    return [each for each in servers.calendars if each.prices.commodity == commodity]
