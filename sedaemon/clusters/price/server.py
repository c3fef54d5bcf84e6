"""The Price server of one commodity (SE 1.2a D.4.2). Times are seconds since 2000."""

import asyncio
import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from sedaemon.clock import Correction
from sedaemon.clusters.dated import Entry
from sedaemon.clusters.price import attributes, due_publications, tariff, timeline
from sedaemon.clusters.price.current_price_cache import CurrentPriceCache, Running
from sedaemon.clusters.price.digits import widen_digits
from sedaemon.clusters.price.doubts import Doubt
from sedaemon.clusters.price.feeds import PriceFeed
from sedaemon.clusters.price.notices import KindName
from sedaemon.clusters.price.price_change import PriceChangeEmitter, steady_until
from sedaemon.clusters.price.publish_price import (
    REACH_SECONDS,
    announce,
    announcements,
    publish_price,
)
from sedaemon.clusters.price.recent_orders import RecentOrders, is_doubtful
from sedaemon.clusters.price.server_store import DatedPrice, ImportResult, ServerPrices
from sedaemon.clusters.price.values import (
    ACCOUNT_REACH_SECONDS,
    DAY,
    DIRECTIONS,
    Direction,
    Rate,
    directions_of,
)
from sedaemon.clusters.publisher import NOTABLE_STEP_SECONDS, Due, Publisher
from sedaemon.clusters.timer import run_when_due
from sedaemon.config.price import FeedSettings
from sedaemon.events import Event
from sedaemon.network.cluster import Reply, Server, handles
from sedaemon.network.device import Origin, Peer
from sedaemon.network.node import Node
from sedaemon.signals import Signal
from sedaemon.store import Transaction
from sedaemon.store.consequences import NotConfirmedError
from sedaemon.tariffs.plan import Commodity
from sedaemon.zcl import price as wire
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
        self._journal = RecentOrders()

    async def start(self) -> None:
        config = self.node.config
        for settings in config.price.feeds:
            if (settings.commodity or config.commodities[0]) == self.commodity:
                self._follow(settings)
        self.publisher.start()
        self.node.events.listen(self._notice)
        self.node.on_correction(self._notice_correction)
        self.node.tasks.keep_running(
            partial(run_when_due, self.node.clock, self._catch_up, self._wake)
        )
        self.node.tasks.keep_running(self._keep_pruning)

    async def rate(self, time: int, direction: Direction = "delivered") -> Rate | None:
        """The true rate in force. None is unknown."""
        return await self.transaction(lambda book: timeline.rate_at(book, direction, time))

    async def rates(self, start: int, end: int, direction: Direction = "delivered") -> list[Rate]:
        """Those that overlap a time span, oldest first, with gaps where the price is unknown."""
        days = start, end - 1
        return await self.transaction(
            lambda book: timeline.rates_between(book, direction, start, end, days)
        )

    async def currency(self, time: int) -> str:
        """The configuration's, until a currency change."""
        return await self.transaction(lambda book: book.currency(time))

    async def transaction(self, work: Callable[[ServerPrices], R]) -> R:
        return await ServerPrices.run(
            self.node, self.commodity, partial(self._current.watching, work)
        )

    async def change(self, work: Callable[[ServerPrices], R]) -> R:
        """Store a change, then tell the devices.

        If the clock turns out to be wrong, `work` is undone and run again (see journal.py). So it
        should take the time from its book.
        """
        records = is_doubtful(self.node.clock)

        def store(book: ServerPrices) -> tuple[R, dict[int, Doubt]]:
            result = self._journal.carry_out(work, book, records=records)
            widen_digits(book)
            return result, book.raised

        def job(transaction: Transaction) -> tuple[R, dict[int, Doubt]]:
            transaction.before_commit(self.review_accounts)
            book = ServerPrices(self.node, self.commodity, transaction.db, transaction.now)
            return self._current.watching(store, book)

        try:
            result, raised = await self.node.store.transaction(job)
        except NotConfirmedError:
            await self.transaction(lambda _book: self._journal.discard(work))
            raise
        self._spread()
        for doubt_id, doubt in raised.items():
            self._tell_doubt(doubt_id, doubt)
        return result

    def review_accounts(self, work: Transaction) -> None:
        for reviewer in self.reviewers:
            reviewer(work)

    async def notes(self) -> list[str]:
        """Return what `status` says of the doubts that have cost something, or still can."""
        pressing = await self.transaction(
            lambda book: [each for each in book.doubts.open() if each.is_pressing(book.now)]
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
        return await self._answer(lambda book: answer(book.now, self._current.read(book)))

    @handles(wire.GetScheduledPrices)
    async def scheduled_prices(
        self, request: wire.GetScheduledPrices, origin: Origin | None = None
    ) -> Reply:
        audience = self._audience(origin)

        def answer(book: ServerPrices) -> Reply:
            since = _ending_since(request.start_time, book.now)
            reach = ACCOUNT_REACH_SECONDS if audience.keeps_account else REACH_SECONDS
            found = announce(book, since, request.number_of_events or MOST_SCHEDULED, reach)
            # Whoever asks about the past needs to know when the running price began.
            real_start = since < book.now - 1
            return [
                publish_price(each, book.now, book.settings.acknowledge, real_start=real_start)
                for each in audience.prices(found)
            ]

        return await self._answer(answer)

    @handles(wire.PriceAcknowledgement)
    async def acknowledged(self, command: wire.PriceAcknowledgement, origin: Origin) -> Reply:
        eui64 = origin.peer.eui64
        event_id = command.issuer_event_id

        def record(book: ServerPrices) -> bool:
            entry = announcements(book).get(event_id)
            if entry is None or eui64 in entry.value.acknowledged_by:
                return False
            devices = {"acknowledged_by": (*entry.value.acknowledged_by, eui64)}
            announcements(book).put(replace(entry, value=entry.value.model_copy(update=devices)))
            return True

        if await self.transaction(record):
            text = f"{self.node.directory.label(eui64)} acknowledged price {event_id}."
            self.node.events.emit(
                "price.acknowledged", text, logging.DEBUG, id=event_id, eui64=eui64
            )
        return None

    @handles(wire.GetBlockPeriods)
    async def block_periods(self, request: wire.GetBlockPeriods) -> Reply:
        def answer(book: ServerPrices) -> Reply:
            since = _ending_since(request.start_time, book.now)
            directions = directions_of(known(request.tariff_type) or wire.TariffType.DELIVERED)
            found = (
                e
                for d in directions
                for e in due_publications.block_periods(book, d)
                if e.end > since
            )
            return due_publications.commands(
                book, due_publications.selected(found, None, request.number_of_events)
            )

        return await self._answer(answer)

    @handles(*_NOTICE_GETS)
    async def notices(self, request: wire.DatedRequest) -> Reply:
        def answer(book: ServerPrices) -> Reply:
            kind = _NOTICE_GETS[type(request)]
            since = request.earliest_start_time
            # Bills are in the past, so for them 0 is the beginning of time rather than "now".
            since = book.now if since == NOW and kind != "bill" else since
            directions = directions_of(getattr(request, "tariff_type", None))
            found = (e for d in directions for e in book.notices(kind, d).ending_after(since))
            found = (entry for entry in found if not entry.value.cancelled)
            least_id = request.min_issuer_event_id
            count = request.number_of_commands
            return due_publications.commands(
                book, due_publications.selected(found, least_id, count)
            )

        return await self._answer(answer)

    @handles(wire.GetTariffInformation)
    async def tariffs(self, request: wire.GetTariffInformation, origin: Origin) -> Reply:
        audience = self._audience(origin)

        def answer(book: ServerPrices) -> Reply:
            since = request.earliest_start_time or book.now
            count = request.number_of_commands
            directions = directions_of(request.tariff_type)
            found = (e for d in directions for e in book.tariffs(d).ending_after(since))
            told = audience.tariffs(book, (e for e in found if not e.value.cancelled))
            return [
                tariff.information(entry)
                for entry in due_publications.selected(told, request.min_issuer_event_id, count)
            ]

        return await self._answer(answer)

    @handles(*_TARIFF_PARTS)
    async def tariff_part(self, request: Any, origin: Origin) -> Reply:
        room = self.room(origin.peer)

        def answer(book: ServerPrices) -> Reply:
            entry = book.find_tariff(request.issuer_tariff_id)
            is_held = entry and not entry.value.cancelled
            return _TARIFF_PARTS[type(request)](entry, room) if is_held else []

        return await self._answer(answer)

    @handles(wire.GetTariffCancellation)
    async def tariff_cancellation(self, _request: wire.GetTariffCancellation) -> Reply:
        return await self.transaction(ServerPrices.last_cancellation)

    @handles(wire.GetCreditPayment)
    async def credit_payments(self, request: wire.GetCreditPayment) -> Reply:
        def answer(book: ServerPrices) -> Reply:
            latest = request.latest_end_time or book.now
            found = book.notices("payment").overlapping(0, latest + 1)
            return due_publications.commands(book, found[::-1][: request.number_of_records or None])

        return await self._answer(answer)

    @handles(wire.GetCurrencyConversion)
    async def currency_conversion(self, _request: wire.GetCurrencyConversion) -> Reply:
        return await self._answer(
            lambda book: due_publications.commands(book, book.notices("currency").newest(1))
        )

    @handles(wire.CPPEventResponse)
    async def peak_answered(self, command: wire.CPPEventResponse, origin: Origin) -> Reply:
        if command.cpp_auth not in (wire.CPPAuth.ACCEPTED, wire.CPPAuth.REJECTED):
            return Status.INVALID_FIELD
        event_id = command.issuer_event_id
        eui64 = origin.peer.eui64
        reply = await self.change(lambda book: book.answer_peak(event_id, command.cpp_auth))
        if not isinstance(reply, Status):
            answer = command.cpp_auth.name.lower()
            text = f"{self.node.directory.label(eui64)} {answer} critical peak {event_id}."
            self.node.events.emit(
                "price.peak_answered", text, id=event_id, eui64=eui64, answer=answer
            )
        return reply

    async def _answer(self, work: Callable[[ServerPrices], Reply]) -> Reply:
        """Without the time of day, nothing is known to be in force."""
        return await self.transaction(work) if self.node.clock.is_set() else []

    async def _due(self, peer: Peer) -> Due:
        audience = due_publications.Audience.of(self.node.directory.get(peer.eui64))
        return await self.transaction(lambda book: due_publications.due_prices(book, audience))

    def _audience(self, origin: Origin | None) -> due_publications.Audience:
        if origin is None:
            return due_publications.ANY_DISPLAY
        return due_publications.Audience.of(self.node.directory.get(origin.peer.eui64))

    def _notice(self, event: Event) -> None:
        """What is due to a device depends on the endpoints that it has shown."""
        if event.kind == "device.discovered":
            self.publisher.changed()

    def _notice_correction(self, correction: Correction) -> None:
        if correction.was_trusted or abs(correction.seconds) < NOTABLE_STEP_SECONDS:
            self._journal.forget()
        else:
            self.node.tasks.spawn(self._redate_orders(correction.seconds))

    async def _redate_orders(self, seconds: int) -> None:
        replay = await self.transaction(lambda book: self._journal.replay(book, seconds))
        if not replay.orders:
            return
        self._spread()
        text = f"The {self.commodity} price orders that a wrong clock dated are dated again."
        text += "".join(f" One is refused: {refusal}" for refusal in replay.refusals)
        level = logging.WARNING if replay.refusals else logging.INFO
        self.node.events.emit("price.redated", text, level, commodity=self.commodity)
        for doubt_id, doubt in replay.raised.items():
            self._tell_doubt(doubt_id, doubt)

    def _doubt_text(self, doubt_id: int, doubt: Doubt) -> str:
        what = f"{self.commodity} {doubt.kind.replace('_', ' ')}"
        return f"The {what} is in doubt: {doubt.question} {doubt.advice(doubt_id)}"

    def _tell_doubt(self, doubt_id: int, doubt: Doubt) -> None:
        text = self._doubt_text(doubt_id, doubt)
        self.node.events.emit(
            "price.doubted", text, logging.WARNING, commodity=self.commodity, id=doubt_id
        )

    def changed(self) -> None:
        """For whoever has stored a change in a transaction of their own."""
        # Undoing the recorded orders would undo that change too.
        self._journal.forget()
        self._spread()

    def _spread(self) -> None:
        """Have devices, the timer and listeners look at the prices again."""
        self._current.forget()
        self.publisher.changed()
        self._wake.set()
        self.prices_changed.send()

    def _follow(self, settings: FeedSettings) -> None:
        async def store(rows: Sequence[Entry[DatedPrice]]) -> ImportResult:
            return await self.change(lambda b: b.put_prices(rows, settings.direction, defers=True))

        self.feeds.append(PriceFeed(self.node, settings, store))
        self.node.tasks.keep_running(self.feeds[-1].run)

    async def _catch_up(self) -> int:
        await self.transaction(_issue_block_periods)
        # An account may have been opened since the prices were stored.
        if await self.transaction(widen_digits):
            self._spread()
        if not is_doubtful(self.node.clock):
            self._journal.forget()
        rate, until = await self.transaction(
            lambda book: (timeline.rate_at(book, "delivered", book.now), steady_until(book))
        )
        if self._events.emit_if_changed(rate):
            self.rate_changed.send()
        self.node.reporting.changed(self)
        return until

    async def _keep_pruning(self) -> None:
        """By the earlier of two readings, so that a clock that is briefly ahead deletes nothing."""
        while True:
            await self.node.clock.wait_verified()
            before = self.node.clock.zigbee_now()
            await asyncio.sleep(PRUNE_DELAY_SECONDS)
            await self.transaction(partial(_prune, before))
            await asyncio.sleep(DAY - PRUNE_DELAY_SECONDS)


def _issue_block_periods(book: ServerPrices) -> None:
    """Give them their ids even if no device asks, since an operation that lists them cannot."""
    for direction in DIRECTIONS:
        due_publications.block_periods(book, direction)


def _ending_since(start_time: int, now: int) -> int:
    """A stated time also selects what ends exactly then (D.4.2.3.3.1)."""
    return now if start_time == NOW else start_time - 1


def _prune(time: int, book: ServerPrices) -> None:
    time = min(time, book.now)
    book.prune(time)
    announcements(book).prune(time - REACH_SECONDS)
