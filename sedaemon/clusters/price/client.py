"""The Price client, which fetches and stores prices, tariffs and notices from ESIs (SE 1.2a D.4.3).

Notices are such as bills and critical peaks. Each commodity is stored separately. When a new server
replaces the former ones, what they sent is discarded. Its tasks poll every hour, fetch a tariff's
missing parts and emit each change of the price in force, which is a published one or else follows
from the calendar. It also sends acknowledgements, and the user's answer to a critical peak.
"""

import asyncio
import contextlib
import math
from collections.abc import Awaitable, Callable, Mapping
from functools import partial
from typing import Any, TypeVar

from sedaemon.clusters.amounts import label_text
from sedaemon.clusters.dated import FOREVER, Entry
from sedaemon.clusters.periods import Period, edges, next_change
from sedaemon.clusters.price import client_store, multipart, notices, values
from sedaemon.clusters.price.block_check import BlockPeriodCheck
from sedaemon.clusters.price.client_store import ReceivedPrices
from sedaemon.clusters.price.commodity_store import CommodityStore, pack
from sedaemon.clusters.price.missed import MissedPrices
from sedaemon.clusters.price.multipart import MultipartTable
from sedaemon.clusters.price.notices import KINDS, PriceNotice
from sedaemon.clusters.price.price_change import PriceChangeEmitter
from sedaemon.clusters.price.values import COMMODITY_TYPES, DIRECTIONS, Direction, Rate
from sedaemon.clusters.timer import run_when_due
from sedaemon.errors import InputError, SedaemonError
from sedaemon.eui64 import Eui64
from sedaemon.network.cluster import EsiClient, Reply, handles
from sedaemon.network.device import Origin, Peer
from sedaemon.network.messenger import NoReplyError
from sedaemon.network.node import Node
from sedaemon.network.peer_events import PeerEvent
from sedaemon.radio.protocol import RadioError
from sedaemon.signals import Signal
from sedaemon.store import StoredValue, Transaction, is_read_only
from sedaemon.tariffs.plan import Commodity
from sedaemon.tasks import wait_for_event
from sedaemon.zcl import price as wire
from sedaemon.zcl.command import Command
from sedaemon.zcl.foundation import Status
from sedaemon.zcl.types import ABSENT, NOW

R = TypeVar("R")
# The tier that a calendar has in force now, and for how long.
TierSource = Callable[[Commodity, Direction], Awaitable[tuple[int, Period] | None]]

FETCHED_PRICES = 48
# Not every server pushes its prices, and D.4.4.3.2 has clients check about once an hour.
POLL_SECONDS = 3600
# Table D-115
RANDOMIZATION = {"price_increase_randomize_minutes": 5, "price_decrease_randomize_minutes": 15}
LONGEST_RANDOMIZATION = 60
# The commodity that each server prices, by "EUI64/endpoint". None is one that we do not know.
_SERVERS: StoredValue[dict[str, Commodity | None]] = StoredValue(
    "received.price.servers", dict[str, Commodity | None], default={}
)
# The attributes that have been written over the air, by name.
_WRITTEN: StoredValue[dict[str, int]] = StoredValue(
    "received.price.attributes", dict[str, int], default={}
)


class PriceClient(EsiClient):
    """Receives and fetches prices, tariffs and notices from the ESIs."""

    definition = wire.CLUSTER
    per_commodity = True

    def __init__(self, node: Node) -> None:
        super().__init__(node)
        self._tiers: TierSource | None = None
        # The stores of all that a server has sent.
        self._store_types: list[type[CommodityStore]] = [ReceivedPrices]
        # Sent when the price in force changes, and when a notice, tariff or calendar has arrived.
        self.prices_changed: Signal[[]] = Signal()
        self.missed = MissedPrices(self)
        # When each server last sent a price, by the event loop's time.
        self._price_heard_at: dict[Peer, float] = {}
        self._block_periods = BlockPeriodCheck(self)
        self._commodities: dict[str, Commodity | None] = {}
        self._was_published: dict[Commodity, bool] = {}
        self._events = {name: PriceChangeEmitter(node.events, name) for name in COMMODITY_TYPES}
        self._wake = asyncio.Event()
        self._missing = asyncio.Event()
        self._ran_out = asyncio.Event()

    @property
    def commodities(self) -> list[Commodity]:
        """The commodities that a server has been found for."""
        return [name for name in COMMODITY_TYPES if name in self._commodities.values()]

    async def start(self) -> None:
        self._commodities = await self.node.store.get(_SERVERS)
        self.node.peer_events.connect(self._notice_removal)
        self.node.tasks.keep_running(
            partial(run_when_due, self.node.clock, self._catch_up, self._wake)
        )
        self.node.tasks.keep_running(self._poll)
        self.node.tasks.keep_running(self._block_periods.run)
        self.node.tasks.spawn(self.missed.limit_the_wait())
        self.node.tasks.keep_running(partial(multipart.keep_fetching, self._missing, self._fetch))

    async def rate(
        self, commodity: Commodity = "electricity", direction: Direction = "delivered"
    ) -> Rate | None:
        """Return the rate as published, or else by calendar and matrix. None is unknown."""
        now = self.node.clock.zigbee_now()
        found = await self.transaction(commodity, lambda held: held.rates(direction, now, 1))
        if found and found[0].start <= now:
            return found[0]
        return await self.rate_by_calendar(commodity, direction)

    async def rate_by_calendar(self, commodity: Commodity, direction: Direction) -> Rate | None:
        if self._tiers is None or (tier := await self._tiers(commodity, direction)) is None:
            return None
        return await self.transaction(commodity, lambda held: held.rate_of_tier(*tier, direction))

    async def transaction(self, commodity: Commodity, job: Callable[[ReceivedPrices], R]) -> R:
        """Run `job` on what is held for a commodity, in a transaction of its own."""
        return await ReceivedPrices.run(self.node, commodity, job)

    def use_calendars(self, store_type: type[CommodityStore], tiers: TierSource) -> None:
        """Take tiers from calendars, and discard those whenever the prices are discarded."""
        self._store_types.append(store_type)
        self._tiers = tiers

    def discard_all(self, transaction: Transaction, commodity: Commodity) -> None:
        """Delete all that servers have sent about a commodity, calendars included."""
        for store_type in self._store_types:
            store_type(self.node, commodity, transaction).discard_all()
        transaction.after_commit(self.changed)

    async def fetch_period(self, commodity: Commodity, period: Period) -> None:
        """Ask the ESI again for the prices and tariffs of a past period."""
        servers = [each for each in self.servers() if await self.commodity_of(each) == commodity]
        if not servers:
            raise SedaemonError(f"This device has found no ESI that prices {commodity}.")
        await self.missed.fetch_period(servers[0], commodity, period)

    def changed(self) -> None:
        """Have the price in force worked out again."""
        self._wake.set()

    async def commodity_of(self, server: Peer) -> Commodity | None:
        """Return what a server prices, or None if we do not know that commodity.

        A server that does not say prices electricity.
        """
        key = _key(server)
        if key not in self._commodities:
            code = (await self.read(server, ["commodity_type"])).get("commodity_type") or 0
            device_type = wire.MeteringDeviceType(code).unmirrored
            named = (name for name, each in COMMODITY_TYPES.items() if each == device_type)
            commodity = next(named, None)
            if not is_read_only():
                await self._register_server(key, commodity)
            return commodity
        return self._commodities[key]

    async def found(self, server: Peer) -> None:
        if (commodity := await self.commodity_of(server)) is None:
            return
        await self.missed.fetch(server, commodity, was_away=True)
        scheduled = None
        with contextlib.suppress(NoReplyError):
            scheduled = await self.request(server, wire.GetScheduledPrices(NOW, FETCHED_PRICES))
        if not isinstance(scheduled, Command):
            await self.request(server, self._get_current_price())
        await self.missed.note_contact(commodity)
        await multipart.ask_optional(
            self, server, await self.transaction(commodity, self._other_requests)
        )
        self._missing.set()

    async def answer_peak(self, event_id: int | None, accept: bool) -> Command:
        """Accept or reject a critical peak: without an id, the first that is waiting."""
        for commodity in self.commodities:
            for entry in await self.transaction(commodity, _peaks):
                is_waiting = entry.value.command.cpp_auth is wire.CPPAuth.PENDING
                if entry.value.sender and (entry.id == event_id or (not event_id and is_waiting)):
                    answer = wire.CPPAuth.ACCEPTED if accept else wire.CPPAuth.REJECTED
                    response = wire.CPPEventResponse(entry.id, answer)
                    reply = await self.request(multipart.peer_of(entry.value.sender), response)
                    if isinstance(reply, Status) and reply is not Status.SUCCESS:
                        raise SedaemonError(f"The ESI refused the answer: {reply.name}.")
                    return response
        raise InputError("There is no such critical peak to answer. See `sedaemon price notices`.")

    async def attributes(self) -> Mapping[str, Any]:
        own = {"commodity_type": COMMODITY_TYPES[self.node.config.commodities[0]]}
        return {**RANDOMIZATION, **await self.node.store.get(_WRITTEN), **own}

    def check_write(self, name: str, value: Any, origin: Origin) -> Status:
        is_valid = value is not None and value <= LONGEST_RANDOMIZATION
        return Status.SUCCESS if is_valid else Status.INVALID_VALUE

    async def write(self, values: Mapping[str, Any], origin: Origin) -> None:
        def job(transaction: Transaction) -> None:
            transaction.put(_WRITTEN, {**transaction.get(_WRITTEN), **values})

        await self.node.store.transaction(job)

    @handles(wire.PublishPrice)
    async def price(self, command: wire.PublishPrice, origin: Origin) -> Reply:
        if await self._receive(origin, lambda held: held.add_price(command)) is False:
            return Status.INSUFFICIENT_SPACE
        self._price_heard_at[origin.peer] = asyncio.get_running_loop().time()
        has_begun = command.start_time <= self.node.clock.zigbee_now()
        if command.number_of_block_thresholds not in (ABSENT, None, 0) and has_begun:
            self._block_periods.ask(origin.peer)
        await self._acknowledge(command, command.price_control or 0, origin)
        return None

    @handles(wire.PublishTariffInformation)
    async def tariff(self, command: wire.PublishTariffInformation, origin: Origin) -> Reply:
        sender = origin.peer.eui64, origin.peer.endpoint

        def job(held: ReceivedPrices) -> Reply:
            if not held.add_tariff(command, sender):
                return Status.INSUFFICIENT_SPACE
            held.transaction.after_commit(self._missing.set)
            return None

        return await self._receive(origin, job)

    @handles(wire.PublishPriceMatrix, wire.PublishBlockThresholds, wire.PublishTierLabels)
    async def tariff_part(self, command: Any, origin: Origin) -> None:
        await self._receive(
            origin, lambda held: _add_parts(held, command.issuer_tariff_id, [command])
        )

    @handles(wire.CancelTariff)
    async def tariff_cancelled(self, command: wire.CancelTariff, origin: Origin) -> None:
        await self._receive(origin, lambda held: held.cancel_tariff(command))

    @handles(*(kind.command for kind in KINDS.values()))
    async def notice(self, command: Any, origin: Origin) -> None:
        if notices.is_cancellation(command):
            await self._receive(origin, lambda held: held.remove_notice(command))
            return
        digits = None
        if isinstance(command, wire.PublishCreditPayment):
            with contextlib.suppress(RadioError):
                read = await self.read(origin.peer, ["price_trailing_digit"])
                digits = None if (n := read.get("price_trailing_digit")) is None else n >> 4
        sender = origin.peer.eui64, origin.peer.endpoint
        notice = PriceNotice(packed=pack(command), digits=digits, sender=sender)

        def job(held: ReceivedPrices) -> None:
            if _add_notice(held, notice):
                notices.emit_received(held.transaction, command)
                held.transaction.after_commit(self.prices_changed.send)

        await self._receive(origin, job)
        await self._acknowledge(command, getattr(command, "block_period_control", 0), origin)

    def _notice_removal(self, eui64: Eui64, change: PeerEvent) -> None:
        """Treat a removed server as a former one, since it may come back reset."""
        if change is PeerEvent.REMOVED:
            self._commodities = {
                key.replace(eui64, "former"): name for key, name in self._commodities.items()
            }
            self.node.tasks.spawn(self.node.store.put(_SERVERS, dict(self._commodities)))

    async def _register_server(self, key: str, commodity: Commodity | None) -> None:
        """Store a server's commodity, and discard what its predecessors have sent.

        What a server that is gone has told us would outrank a successor with smaller ids.
        """
        others = {each for each, name in self._commodities.items() if name == commodity} - {key}
        gone = others - set(map(_key, self.servers()))
        known = {each: name for each, name in self._commodities.items() if each not in gone}
        self._commodities = known | {key: commodity}
        known = dict(self._commodities)

        def job(transaction: Transaction) -> None:
            transaction.put(_SERVERS, known)
            if commodity and gone and gone == others:
                self.discard_all(transaction, commodity)
            transaction.after_commit(self.changed)

        await self.node.store.transaction(job)

    async def _receive(self, origin: Origin, job: Callable[[ReceivedPrices], R]) -> R | None:
        """Run `job` on the store of the sender's commodity. Return None if it has none of ours."""

        def run(held: ReceivedPrices) -> R:
            held.transaction.after_commit(self.changed)
            return job(held)

        commodity = await self.commodity_of(origin.peer)
        return await self.transaction(commodity, run) if commodity else None

    async def _acknowledge(self, command: Any, control: int, origin: Origin) -> None:
        if control & wire.PriceControl.ACKNOWLEDGEMENT_REQUIRED:
            ids = (command.provider_id, command.issuer_event_id)
            now = self.node.clock.zigbee_now()
            with contextlib.suppress(RadioError):
                await self.send(
                    origin.peer,
                    wire.PriceAcknowledgement(*ids, now, wire.PriceControl(int(control))),
                )

    def _get_current_price(self) -> wire.GetCurrentPrice:
        return wire.GetCurrentPrice(
            wire.CommandOptions(self.node.config.network.node_type != "sleepy")
        )

    def _other_requests(self, held: ReceivedPrices) -> list[Command]:
        now = held.now
        requests = list[Command]()
        if any(held.tariffs(direction).ending_after(now, 1) for direction in DIRECTIONS):
            requests.append(wire.GetTariffCancellation())
        for direction in DIRECTIONS:
            requests.append(wire.GetTariffInformation(now, None, 2, values.tariff_type(direction)))
        # Only a display has a use for the rest.
        if self.node.config.role == "display":
            requests += [
                wire.GetBillingPeriod(now, None, 0, None),
                wire.GetConsolidatedBill(0, None, 0, None),
                wire.GetCreditPayment(now, 0),
                wire.GetCO2Value(now, None, 0, None),
                wire.GetCurrencyConversion(),
            ]
            if held.commodity == "gas":
                requests += [
                    wire.GetCalorificValue(now, None, 2),
                    wire.GetConversionFactor(now, None, 2),
                ]
        return requests

    async def _fetch(self) -> bool:
        lacking = [
            (commodity, entry.value)
            for commodity in self.commodities
            for entry in await self.transaction(commodity, _incomplete_tariffs)
        ]
        return all([await self.fetch_tariff(*each) for each in lacking])

    async def fetch_tariff(self, commodity: Commodity, tariff: MultipartTable) -> bool:
        """Ask for a tariff's other parts, and return whether it is complete."""
        info = tariff.command
        server = tariff.server
        tariff_id = info.issuer_tariff_id
        fetched = await multipart.fetch_tables(self, server, wire.GetPriceMatrix(tariff_id))
        optional: list[Command] = [wire.GetTierLabels(tariff_id)]
        if info.number_of_block_thresholds_in_use:
            fetched += await multipart.fetch_tables(
                self, server, wire.GetBlockThresholds(tariff_id)
            )
            optional.append(wire.GetBlockPeriods(NOW, 2, info.tariff_type))
        await multipart.ask_optional(self, server, optional)

        def job(held: ReceivedPrices) -> bool:
            if not _add_parts(held, tariff_id, fetched, is_last=True):
                return False
            name = label_text(info.tariff_label)
            held.transaction.emit("tariff.received", f"Tariff: {name}", id=tariff_id, name=name)
            held.transaction.after_commit(self.prices_changed.send)
            held.transaction.after_commit(self.changed)
            return True

        return await self.transaction(commodity, job)

    async def _catch_up(self) -> int:
        until = FOREVER
        for commodity in self.commodities:
            now = self.node.clock.zigbee_now()
            rate = await self.rate(commodity)
            if self._events[commodity].emit_if_changed(rate):
                self.prices_changed.send()
            is_published = rate is not None and rate.source == "price"
            if self._was_published.get(commodity) and not is_published:
                self._ran_out.set()
            self._was_published[commodity] = is_published
            times = [*await self.transaction(commodity, _next_edges), rate.end if rate else FOREVER]
            until = min(until, next_change(now, times))
        return until

    async def _poll(self) -> None:
        while True:
            has_run_out = await wait_for_event(self._ran_out, POLL_SECONDS)
            for server in self.servers():
                if self.node.gate.is_open(server.eui64):
                    with contextlib.suppress(RadioError):
                        await self._poll_server(server, has_run_out)

    async def _poll_server(self, server: Peer, has_run_out: bool) -> None:
        if (commodity := await self.commodity_of(server)) is None:
            return
        silence = asyncio.get_running_loop().time() - self._price_heard_at.get(server, -math.inf)
        await self.missed.fetch(server, commodity, was_away=False)
        # A sleeping device spares its battery for as long as prices come by themselves.
        is_pushed = self.node.config.network.node_type == "sleepy" and silence < POLL_SECONDS - 60
        if has_run_out or not (is_pushed and await self.rate(commodity)):
            await self.request(server, self._get_current_price())
        await self.missed.note_contact(commodity)


def _key(server: Peer) -> str:
    return f"{server.eui64}/{server.endpoint}"


def _add_notice(held: ReceivedPrices, notice: PriceNotice) -> bool:
    """Store a notice, and return whether that changed anything."""
    before = held.all_notices()
    held.add_notice(notice)
    is_news = held.all_notices() != before
    held.prune_notices(held.kept_since)
    return is_news


def _add_parts(
    held: ReceivedPrices, tariff_id: int, commands: list[Any], is_last: bool = False
) -> bool:
    """Store parts of a tariff, and return whether it is complete."""
    check = client_store.is_complete if is_last else None
    found = held.tariffs_with_id(tariff_id)
    added = [multipart.add_parts(entries, entry.id, commands, check) for entries, entry in found]
    return any(entry and entry.value.complete for entry in added)


def _incomplete_tariffs(held: ReceivedPrices) -> list[Entry[MultipartTable]]:
    found = (e for direction in DIRECTIONS for e in held.tariffs(direction).ending_after(held.now))
    return list({entry.id: entry for entry in found if not entry.value.complete}.values())


def _peaks(held: ReceivedPrices) -> list[Entry[PriceNotice]]:
    return [e for d in DIRECTIONS for e in held.notices("critical_peak", d).ending_after(held.now)]


def _next_edges(held: ReceivedPrices) -> list[int]:
    prices = held.prices()
    tariffs = held.tariffs("delivered")
    return edges(prices.ending_after(held.now, 1)) + edges(tariffs.ending_after(held.now, 1))
