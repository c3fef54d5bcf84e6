"""The Price server, which stores, serves and publishes one commodity's prices (SE 1.2a D.4.2).

Orders go through `change`, which reviews the prepayment accounts in the same transaction and warns
of implausible prices. Those given by a wrong clock are carried out again once it is corrected. The
server also runs the price feeds, emits each change of the price in force, stores devices' answers
and acknowledgements, and deletes old prices. Times are seconds since 2000.
"""

import asyncio
import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from sedaemon.clock import Correction
from sedaemon.clusters.dated import Entry, select_for_get
from sedaemon.clusters.periods import DAY
from sedaemon.clusters.price import attributes, due_publications, tariff, timeline
from sedaemon.clusters.price.current_price_cache import CurrentPriceCache, Running
from sedaemon.clusters.price.digits import widen_digits
from sedaemon.clusters.price.doubts import Doubt
from sedaemon.clusters.price.feeds import PriceFeed
from sedaemon.clusters.price.notices import KindName, PriceNotice
from sedaemon.clusters.price.price_change import PriceChangeEmitter, steady_until
from sedaemon.clusters.price.publish_price import (
    REACH_SECONDS,
    issue_prices,
    issued_prices,
    publish_price,
)
from sedaemon.clusters.price.recent_orders import RecentOrders, is_doubtful
from sedaemon.clusters.price.server_store import ServerPrices
from sedaemon.clusters.price.values import (
    ACCOUNT_REACH_SECONDS,
    DIRECTIONS,
    Direction,
    Rate,
    directions_of,
)
from sedaemon.clusters.publisher import NOTABLE_STEP_SECONDS, Due, Publisher
from sedaemon.clusters.timer import run_when_due
from sedaemon.config.price import FeedSettings
from sedaemon.network.cluster import Reply, Server, handles
from sedaemon.network.device import Origin, Peer
from sedaemon.network.node import Node
from sedaemon.signals import Signal
from sedaemon.store import Transaction
from sedaemon.tariffs.plan import Commodity
from sedaemon.zcl import price as wire
from sedaemon.zcl.command import Command
from sedaemon.zcl.foundation import Status
from sedaemon.zcl.types import NOW, known

R = TypeVar("R")

# "All" scheduled prices are as many as a client could have asked for by number.
MOST_SCHEDULED = 255
PRUNE_DELAY_SECONDS = 3600
_NOTED_DOUBTS = 3
_NOTICE_GETS: dict[type, KindName] = {
    wire.GetConversionFactor: "conversion_factor",
    wire.GetCalorificValue: "calorific_value",
    wire.GetCO2Value: "co2",
    wire.GetBillingPeriod: "billing_period",
    wire.GetConsolidatedBill: "bill",
}
_TARIFF_PARTS: dict[type, Callable[..., Reply]] = {
    wire.GetPriceMatrix: tariff.matrix,
    wire.GetBlockThresholds: tariff.thresholds,
    wire.GetTierLabels: tariff.labels,
}


class PriceServer(Server):
    """Answers the Get commands about one commodity's prices, and publishes them."""

    definition = wire.CLUSTER
    publishes = True

    def __init__(self, node: Node, commodity: Commodity) -> None:
        super().__init__(node)
        self.commodity = commodity
        self.feeds: list[PriceFeed] = []
        # Sent after each commit that may have changed a price, tariff or notice.
        self.prices_changed: Signal[[]] = Signal()
        # Sent when another delivered price comes into force, also by the passing of time.
        self.rate_changed: Signal[[]] = Signal()
        # Each brings an account up to date inside an order's transaction, so that a cut which the
        # order leads to is its own consequence.
        self.reviewers: list[Callable[[Transaction], object]] = []
        self.publisher = Publisher(self, self._due)
        self._events = PriceChangeEmitter(node.events, commodity)
        self._wake = asyncio.Event()
        self._current = CurrentPriceCache()
        self._recent_orders = RecentOrders()

    async def start(self) -> None:
        config = self.node.config
        for settings in config.price.feeds:
            if (settings.commodity or config.commodities[0]) == self.commodity:
                self._start_feed(settings)
        self.publisher.start()
        # What is due to a device depends on the endpoints that it has shown.
        self.node.device_discovered.connect(lambda _eui64: self.publisher.changed())
        self.node.clock_corrected.connect(self._notice_correction)
        self.node.tasks.keep_running(
            partial(run_when_due, self.node.clock, self._catch_up, self._wake)
        )
        self.node.tasks.keep_running(self._keep_pruning)

    async def rate(self, time: int, direction: Direction = "delivered") -> Rate | None:
        """Return the true rate in force at a time. None is unknown."""
        return await self.transaction(lambda store: timeline.rate_at(store, direction, time))

    async def rates(self, start: int, end: int, direction: Direction = "delivered") -> list[Rate]:
        """Return the rates that overlap a span, oldest first, with gaps where none is known."""
        days = start, end - 1
        return await self.transaction(
            lambda store: timeline.rates_between(store, direction, start, end, days)
        )

    async def currency(self, time: int) -> str:
        """Return the currency at a time: the configuration's, until a currency change."""
        return await self.transaction(lambda store: store.currency(time))

    async def transaction(self, job: Callable[[ServerPrices], R]) -> R:
        """Run `job` on the stored prices, and tell nobody. An order goes through `change`."""
        return await ServerPrices.run(
            self.node, self.commodity, partial(self._current.watching, job)
        )

    async def change(
        self,
        job: Callable[[ServerPrices], R],
        emit: Callable[[Transaction, R], object] | None = None,
    ) -> R:
        """Store an order, and have the devices told of it.

        If the clock turns out to be wrong, `job` is undone and run again (see recent_orders.py).
        So it takes the time from its store, and leaves its events to `emit`, which runs only once.
        """
        records = is_doubtful(self.node.clock)

        def run(store: ServerPrices) -> R:
            transaction = store.transaction
            transaction.before_commit(self.review_accounts)
            result = self._recent_orders.carry_out(job, store, records=records)
            widen_digits(store)
            transaction.after_commit(self._notify)
            self._emit_doubts(transaction, store.raised)
            if emit:
                emit(transaction, result)
            return result

        try:
            return await self.transaction(run)
        except Exception:
            # The record belongs to the store's thread, and a preview runs there on a full disk too.
            await self.node.store.preview(lambda _transaction: self._recent_orders.discard(job))
            raise

    def review_accounts(self, transaction: Transaction) -> None:
        """Bring the accounts up to date with the prices of this transaction."""
        for reviewer in self.reviewers:
            reviewer(transaction)

    async def confirm_doubts(self, ids: Sequence[int]) -> None:
        """Record that the implausible prices of these doubts are meant."""

        def emit(transaction: Transaction, _result: None) -> None:
            for doubt_id in ids:
                text = f"Doubt {doubt_id} is confirmed: the {self.commodity} price is meant."
                transaction.emit("price.confirmed", text, commodity=self.commodity, id=doubt_id)

        await self.change(lambda store: store.doubts.confirm(ids), emit)

    async def current_notices(self) -> list[tuple[Direction, Entry[PriceNotice]]]:
        """Return the notices that devices are told, without storing anything."""
        is_dated = self.node.clock.is_set()

        def job(store: ServerPrices) -> list[tuple[Direction, Entry[PriceNotice]]]:
            if is_dated:
                _issue_block_periods(store)
            return store.current_notices()

        return await ServerPrices.preview(self.node, self.commodity, job)

    async def notes(self) -> list[str]:
        """Return what `status` says of the doubts that have cost something, or still can."""
        pressing = await self.transaction(
            lambda store: [each for each in store.doubts.open() if each.is_pressing(store.now)]
        )
        notes = [self._doubt_text(each.id, each.doubt) for each in pressing[:_NOTED_DOUBTS]]
        if more := len(pressing) - len(notes):
            notes.append(f"`sedaemon price doubts` lists {more:,} more about {self.commodity}.")
        return notes

    async def attributes(self) -> Mapping[str, Any]:
        return self.screened(await self.transaction(attributes.attributes))

    @handles(wire.GetCurrentPrice)
    async def current_price(
        self, _request: wire.GetCurrentPrice, origin: Origin | None = None
    ) -> Reply:
        audience = self._audience(origin)

        def answer(now: int, running: Running) -> Reply:
            acknowledge = self.node.config.price.acknowledge
            return [publish_price(each, now, acknowledge) for each in audience.prices(running)]

        now = self.node.clock.zigbee_now()
        if running := self._current.kept(now):
            return answer(now, running)
        return await self._answer(lambda store: answer(store.now, self._current.read(store)))

    @handles(wire.GetScheduledPrices)
    async def scheduled_prices(
        self, request: wire.GetScheduledPrices, origin: Origin | None = None
    ) -> Reply:
        audience = self._audience(origin)

        def answer(store: ServerPrices) -> Reply:
            since = _ending_since(request.start_time, store.now)
            reach = ACCOUNT_REACH_SECONDS if audience.keeps_account else REACH_SECONDS
            found = issue_prices(store, since, request.number_of_events or MOST_SCHEDULED, reach)
            # Whoever asks about the past needs to know when the running price began.
            real_start = since < store.now - 1
            return [
                publish_price(each, store.now, store.settings.acknowledge, real_start=real_start)
                for each in audience.prices(found)
            ]

        return await self._answer(answer)

    @handles(wire.PriceAcknowledgement)
    async def acknowledged(self, command: wire.PriceAcknowledgement, origin: Origin) -> Reply:
        eui64 = origin.peer.eui64
        event_id = command.issuer_event_id
        text = f"{self.node.directory.label(eui64)} acknowledged price {event_id}."

        def record(store: ServerPrices) -> None:
            entry = issued_prices(store).get(event_id)
            if entry is None or eui64 in entry.value.acknowledged_by:
                return
            devices = {"acknowledged_by": (*entry.value.acknowledged_by, eui64)}
            issued_prices(store).put(replace(entry, value=entry.value.model_copy(update=devices)))
            store.transaction.emit(
                "price.acknowledged", text, logging.DEBUG, id=event_id, eui64=eui64
            )

        await self.transaction(record)
        return None

    @handles(wire.GetBlockPeriods)
    async def block_periods(self, request: wire.GetBlockPeriods) -> Reply:
        def answer(store: ServerPrices) -> Reply:
            since = _ending_since(request.start_time, store.now)
            directions = directions_of(known(request.tariff_type) or wire.TariffType.DELIVERED)
            found = (
                e
                for d in directions
                for e in due_publications.block_periods(store, d)
                if e.end > since
            )
            return due_publications.commands(
                store, select_for_get(found, None, request.number_of_events)
            )

        return await self._answer(answer)

    @handles(*_NOTICE_GETS)
    async def notices(self, request: wire.DatedRequest) -> Reply:
        def answer(store: ServerPrices) -> Reply:
            kind = _NOTICE_GETS[type(request)]
            since = request.earliest_start_time
            # Bills are in the past, so for them 0 is the beginning of time rather than "now".
            since = store.now if since == NOW and kind != "bill" else since
            directions = directions_of(getattr(request, "tariff_type", None))
            found = (e for d in directions for e in store.notices(kind, d).ending_after(since))
            found = (entry for entry in found if not entry.value.cancelled)
            least_id = request.min_issuer_event_id
            count = request.number_of_commands
            return due_publications.commands(store, select_for_get(found, least_id, count))

        return await self._answer(answer)

    @handles(wire.GetTariffInformation)
    async def tariffs(self, request: wire.GetTariffInformation, origin: Origin) -> Reply:
        audience = self._audience(origin)

        def answer(store: ServerPrices) -> Reply:
            since = request.earliest_start_time or store.now
            count = request.number_of_commands
            directions = directions_of(request.tariff_type)
            found = (e for d in directions for e in store.tariffs(d).ending_after(since))
            told = audience.tariffs(store, (e for e in found if not e.value.cancelled))
            return [
                tariff.information(entry)
                for entry in select_for_get(told, request.min_issuer_event_id, count)
            ]

        return await self._answer(answer)

    @handles(*_TARIFF_PARTS)
    async def tariff_part(self, request: Any, origin: Origin) -> Reply:
        room = self.room(origin.peer)

        def answer(store: ServerPrices) -> Reply:
            entry = store.find_tariff(request.issuer_tariff_id)
            is_held = entry and not entry.value.cancelled
            return _TARIFF_PARTS[type(request)](entry, room) if is_held else []

        return await self._answer(answer)

    @handles(wire.GetTariffCancellation)
    async def tariff_cancellation(self, _request: wire.GetTariffCancellation) -> Reply:
        return await self.transaction(ServerPrices.last_cancellation)

    @handles(wire.GetCreditPayment)
    async def credit_payments(self, request: wire.GetCreditPayment) -> Reply:
        def answer(store: ServerPrices) -> Reply:
            latest = request.latest_end_time or store.now
            found = store.notices("payment").overlapping(0, latest + 1)
            return due_publications.commands(
                store, found[::-1][: request.number_of_records or None]
            )

        return await self._answer(answer)

    @handles(wire.GetCurrencyConversion)
    async def currency_conversion(self, _request: wire.GetCurrencyConversion) -> Reply:
        return await self._answer(
            lambda store: due_publications.commands(store, store.notices("currency").newest(1))
        )

    @handles(wire.CPPEventResponse)
    async def peak_answered(self, command: wire.CPPEventResponse, origin: Origin) -> Reply:
        if command.cpp_auth not in (wire.CPPAuth.ACCEPTED, wire.CPPAuth.REJECTED):
            return Status.INVALID_FIELD
        event_id = command.issuer_event_id
        eui64 = origin.peer.eui64
        answer = command.cpp_auth.name.lower()
        text = f"{self.node.directory.label(eui64)} {answer} critical peak {event_id}."

        def emit(transaction: Transaction, reply: Command | Status) -> None:
            if not isinstance(reply, Status):
                transaction.emit(
                    "price.peak_answered", text, id=event_id, eui64=eui64, answer=answer
                )

        return await self.change(lambda store: store.answer_peak(event_id, command.cpp_auth), emit)

    async def _answer(self, job: Callable[[ServerPrices], Reply]) -> Reply:
        """Answer by `job`, or with nothing while the time of day is unknown."""
        return await self.transaction(job) if self.node.clock.is_set() else []

    async def _due(self, peer: Peer) -> Due:
        audience = due_publications.Audience.of(self.node.directory.get(peer.eui64))
        return await self.transaction(lambda store: due_publications.due_prices(store, audience))

    def _audience(self, origin: Origin | None) -> due_publications.Audience:
        if origin is None:
            return due_publications.ANY_DISPLAY
        return due_publications.Audience.of(self.node.directory.get(origin.peer.eui64))

    def _notice_correction(self, correction: Correction) -> None:
        if correction.was_trusted or abs(correction.seconds) < NOTABLE_STEP_SECONDS:
            self._recent_orders.forget()
        else:
            redate = partial(self._redate_orders, correction.seconds)
            self.node.tasks.spawn(self.transaction(redate))

    def _redate_orders(self, seconds: int, store: ServerPrices) -> None:
        replay = self._recent_orders.replay(store, seconds)
        if not replay.orders:
            return
        store.transaction.after_commit(self._notify)
        text = f"The {self.commodity} price orders that a wrong clock dated are dated again."
        text += "".join(f" One is refused: {refusal}" for refusal in replay.refusals)
        level = logging.WARNING if replay.refusals else logging.INFO
        store.transaction.emit("price.redated", text, level, commodity=self.commodity)
        self._emit_doubts(store.transaction, replay.raised)

    def _doubt_text(self, doubt_id: int, doubt: Doubt) -> str:
        what = f"{self.commodity} {doubt.kind.replace('_', ' ')}"
        return f"The {what} is in doubt: {doubt.question} {doubt.advice(doubt_id)}"

    def _emit_doubts(self, transaction: Transaction, raised: Mapping[int, Doubt]) -> None:
        for doubt_id, doubt in raised.items():
            text = self._doubt_text(doubt_id, doubt)
            transaction.emit(
                "price.doubted", text, logging.WARNING, commodity=self.commodity, id=doubt_id
            )

    def changed(self) -> None:
        """Spread a change that the caller has stored in a transaction of its own."""
        # Undoing the recorded orders would undo that change too.
        self._recent_orders.forget()
        self._notify()

    def _notify(self) -> None:
        """Have the publisher, the timer and the listeners read the prices again."""
        self._current.forget()
        self.publisher.changed()
        self._wake.set()
        self.prices_changed.send()

    def _start_feed(self, settings: FeedSettings) -> None:
        self.feeds.append(PriceFeed(self.node, settings, self.change))
        self.node.tasks.keep_running(self.feeds[-1].run)

    async def _catch_up(self) -> int:
        await self.transaction(_issue_block_periods)
        await self.transaction(self._widen_digits)
        if not is_doubtful(self.node.clock):
            self._recent_orders.forget()
        rate, until = await self.transaction(
            lambda store: (timeline.rate_at(store, "delivered", store.now), steady_until(store))
        )
        if self._events.emit_if_changed(rate):
            self.rate_changed.send()
        self.node.reporting.changed(self)
        return until

    def _widen_digits(self, store: ServerPrices) -> None:
        # An account may have been opened since the prices were stored.
        if widen_digits(store):
            store.transaction.after_commit(self._notify)

    async def _keep_pruning(self) -> None:
        """Delete old prices once a day.

        It goes by the earlier of two readings, so a clock that is briefly ahead deletes nothing.
        """
        while True:
            await self.node.clock.wait_verified()
            before = self.node.clock.zigbee_now()
            await asyncio.sleep(PRUNE_DELAY_SECONDS)
            await self.transaction(partial(_prune, before))
            await asyncio.sleep(DAY - PRUNE_DELAY_SECONDS)


def _issue_block_periods(store: ServerPrices) -> None:
    """Give the block periods their ids, even if no device asks for them."""
    for direction in DIRECTIONS:
        due_publications.block_periods(store, direction)


def _ending_since(start_time: int, now: int) -> int:
    """Return the time after which a Get's answers end, given its Start Time.

    A stated time also selects what ends exactly then (D.4.2.3.3.1).
    """
    return now if start_time == NOW else start_time - 1


def _prune(time: int, store: ServerPrices) -> None:
    time = min(time, store.now)
    store.prune(time)
    issued_prices(store).prune(time - REACH_SECONDS)
