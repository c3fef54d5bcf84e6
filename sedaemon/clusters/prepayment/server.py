"""The Prepayment server, beside the Metering server of its commodity (SE 1.2a D.7.2)."""

import asyncio
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, TypeVar

from sedaemon.clock import Correction
from sedaemon.clusters.calendar import CalendarServer
from sedaemon.clusters.issue_times import TypedTimes
from sedaemon.clusters.metering import Consumption, MeteringServer
from sedaemon.clusters.metering.meter import Revision
from sedaemon.clusters.metering.supply import CLOCK_SLACK_SECONDS
from sedaemon.clusters.prepayment import (
    attributes,
    charges,
    codes,
    commands,
    disconnection,
    records,
    scheduled_charges,
    undo,
)
from sedaemon.clusters.prepayment.account import Account
from sedaemon.clusters.prepayment.account_transaction import AccountTransaction, opened
from sedaemon.clusters.prepayment.corrections import follow_revision
from sedaemon.clusters.price import Period, PriceClient, missed
from sedaemon.clusters.publisher import Due, Publisher
from sedaemon.clusters.timer import run_when_due
from sedaemon.errors import InputError
from sedaemon.events import Event
from sedaemon.network.cluster import Reply, Server, handles
from sedaemon.network.device import Origin, Peer
from sedaemon.store import Transaction
from sedaemon.zcl import prepayment as wire
from sedaemon.zcl.foundation import Status

T = TypeVar("T")

_LONGEST_CARRIER_ID = 20
_WORTH_A_LOOK = (
    "supply.changed",
    "price.changed",
    "price.notice",
    "tariff.received",
    "calendar.received",
)


class PrepaymentServer(Server):
    definition = wire.CLUSTER
    publishes = True

    def __init__(self, meter: MeteringServer) -> None:
        super().__init__(meter.node)
        self.meter = meter
        self.commodity = meter.commodity
        self._publisher = Publisher(self, self._due)
        # Of the operator's delayed orders.
        self.typed_times = TypedTimes(self.node.config.zone)
        self._timer = asyncio.Event()
        # Whether a cut is due, and is held up only until the meter is read.
        self._awaits_reading = False
        # When the supply was cut for lack of credit, by the event loop's timer, if in this run.
        self._cut_at: float | None = None
        meter.on_consumption(self._consumed)
        meter.relay.reviewers.append(self._review)
        meter.on_revision(self._revised)

    async def start(self) -> None:
        await self.transaction(_start)
        self.node.on_correction(self._corrected)
        for calendar in self.node.all(CalendarServer):
            if calendar.prices.commodity == self.commodity:
                calendar.times_changed.connect(self._timer.set)
                calendar.prices.prices_changed.connect(self._timer.set)
                calendar.prices.reviewers.append(self._review_terms)
        for client in self.node.all(PriceClient):
            unpriced = partial(self.look, _unpriced_periods)
            client.missed.accounts[self.commodity] = missed.PricedAccount(unpriced, self._timer.set)
        self.node.events.listen(self._notice)
        self._publisher.start()
        tick = partial(self.look, self._catch_up)
        self.node.tasks.keep_running(partial(run_when_due, self.node.clock, tick, self._timer))

    async def transaction(
        self, job: Callable[[AccountTransaction], T], *, confirms_clock: bool = False
    ) -> T:
        """Time is caught up with before `job`, and the supply follows it: all of that or none."""
        result = await self.meter.transaction(
            lambda work: self.within(work, job, confirms_clock=confirms_clock)
        )
        if confirms_clock:
            self.node.clock.verify()
        return result

    def within(
        self,
        work: Transaction,
        job: Callable[[AccountTransaction], T],
        *,
        confirms_clock: bool = False,
    ) -> T:
        """The same, as part of another's transaction."""
        with opened(self.meter, work) as books:
            work.is_time_verified |= confirms_clock and books.has_clock
            scheduled_charges.advance(books, confirmed=confirms_clock)
            result = job(books)
            disconnection.supervise(books)
            books.needs_look = True
            self._close(books)
            return result

    async def look(self, job: Callable[[AccountTransaction], T]) -> T:
        """For a job that changes nothing."""

        def run(work: Transaction) -> T:
            with opened(self.meter, work) as books:
                return job(books)

        return await self.meter.transaction(run)

    async def preview(self, job: Callable[[AccountTransaction], T]) -> T:
        """Return what `job` finds in the account as it stands now, and change nothing.

        What has fallen due is included, even if the timer has not been able to store it yet.
        """

        def run(work: Transaction) -> T:
            with opened(self.meter, work) as books:
                scheduled_charges.advance(books)
                return job(books)

        return await self.node.store.preview(run)

    async def attributes(self) -> Mapping[str, Any]:
        return self.screened(await self.look(attributes.attributes))

    def check_write(self, name: str, value: Any, origin: Origin) -> Status:
        is_too_long = isinstance(value, bytes) and len(value) > _LONGEST_CARRIER_ID
        return Status.INVALID_VALUE if value is None or is_too_long else Status.SUCCESS

    async def write(self, values: Mapping[str, Any], origin: Origin) -> None:
        await self.transaction(lambda books: attributes.write(books, values))

    @handles(wire.ConsumerTopUp)
    async def top_up(self, command: wire.ConsumerTopUp, origin: Origin) -> Reply:
        peer = origin.peer
        source = command.originating_device
        # A mirror passes an answer to the asker alone, so it is sent the announcement too.
        answered = None if self.meter.is_mirrored else peer
        name = self.node.directory.label(peer.eui64)
        is_mirror = self.meter.is_mirrored and self.node.is_esi(peer.eui64)
        sender = codes.TopUpSource(peer.eui64, name, source, answered, is_mirror)

        def redeem(books: AccountTransaction) -> Reply:
            outcome = codes.redeem(books, command.top_up_code.decode(errors="replace"), sender)
            if outcome.amount is None:
                return wire.ConsumerTopUpResponse(outcome.result, None, source, None)
            return records.accepted(books, outcome.amount, books.account.credit, source)

        return await self.transaction(redeem)

    @handles(wire.SelectAvailableEmergencyCredit)
    async def select_emergency(self, _command: wire.SelectAvailableEmergencyCredit) -> Reply:
        is_selected = await self.transaction(lambda books: books.account.select_emergency())
        return None if is_selected else Status.FAILURE

    @handles(
        wire.ChangeDebt,
        wire.EmergencyCreditSetup,
        wire.CreditAdjustment,
        wire.ChangePaymentMode,
        wire.SetLowCreditWarningLevel,
        wire.SetMaximumCreditLimit,
        wire.SetOverallDebtCap,
    )
    async def order(self, command: commands.Ordering, origin: Origin) -> Reply:
        eui64 = origin.peer.eui64
        # One that is addressed to every endpoint would change every account.
        if origin.broadcast:
            return Status.NOT_AUTHORIZED
        by = self.node.directory.label(eui64)

        def obey(books: AccountTransaction) -> Reply:
            if (status := commands.obey(books, command, eui64, by)) is not Status.SUCCESS:
                return status
            is_mode = isinstance(command, wire.ChangePaymentMode)
            return commands.mode_response(books) if is_mode else None

        return await self.transaction(obey)

    @handles(wire.GetPrepaySnapshot)
    async def snapshot(self, request: wire.GetPrepaySnapshot) -> Reply:
        return await self.look(lambda books: records.find_snapshot(books, request))

    @handles(wire.GetTopUpLog)
    async def top_up_log(self, request: wire.GetTopUpLog, origin: Origin) -> Reply:
        room = self.room(origin.peer)
        return await self.look(lambda books: records.top_up_log(books, request, room))

    @handles(wire.GetDebtRepaymentLog)
    async def debt_log(self, request: wire.GetDebtRepaymentLog, origin: Origin) -> Reply:
        room = self.room(origin.peer)
        return await self.look(lambda books: records.debt_log(books, request, room))

    def _consumed(self, work: Transaction, part: Consumption) -> None:
        """A later part of the same reading may be a credit, so the supply follows at the end."""
        with opened(self.meter, work) as books:
            scheduled_charges.advance(books)
            charges.take(books, part)
            account = books.account
            is_warned = account.credit - account.rules.cut_off < books.panel.display_warning
            books.needs_look |= account.status != books.panel.status or is_warned
            if disconnection.wants_cut(books) != disconnection.is_cut(books):
                work.before_commit(self._review)
            self._close(books)

    def _review(self, work: Transaction) -> None:
        """Do what has fallen due, and have the supply follow the account."""
        self.within(work, lambda _books: None)

    def _review_terms(self, work: Transaction) -> None:
        """After an order for prices or friendly credit, make the cut that was waiting for it."""
        with opened(self.meter, work) as books:
            may_cut = disconnection.wants_cut(books) or charges.has_unpriced(books)
        if may_cut:
            self.within(work, lambda books: books.trusts_clock and charges.make_up(books))

    def _revised(self, work: Transaction, revision: Revision) -> None:
        self.within(work, lambda books: follow_revision(books, revision))

    def _corrected(self, correction: Correction) -> None:
        if meant := self.typed_times.correct(correction):
            self.node.tasks.spawn(self.look(partial(undo.redate, meant)))
        cut_age = None
        if self._cut_at is not None:
            cut_age = int(asyncio.get_running_loop().time() - self._cut_at)
        self.node.tasks.spawn(self.look(partial(self._follow_clock, correction, cut_age)))

    def _follow_clock(
        self, correction: Correction, cut_age: int | None, books: AccountTransaction
    ) -> None:
        """Decide again what the clock decided before this correction."""
        codes.move_guesses(books, correction.seconds)
        if abs(correction.seconds) < CLOCK_SLACK_SECONDS:
            return
        was_wrong = not correction.was_trusted
        books.account.awaits_verification = False
        scheduled_charges.advance(books, was_wrong=was_wrong)
        # A trusted clock that steps forward may only have been suspended.
        if cut_age is not None and (was_wrong or correction.seconds < 0):
            disconnection.review_cut(books, cut_age, was_mistake=was_wrong)
        books.needs_look = True
        self._close(books)

    def _close(self, books: AccountTransaction) -> None:
        books.save()
        books.work.after_commit(self._values_changed)
        books.work.after_commit(partial(self._await_reading, "readings" in books.panel.doubts))
        if books.has_news:
            books.work.after_commit(self._publisher.changed)
            # A new tariff may move the decimal point of the amounts on a mirror.
            books.work.after_commit(self.meter.report_now)
        if books.needs_look:
            books.work.after_commit(self._timer.set)

    def _values_changed(self) -> None:
        self.node.reporting.changed(self)

    def _await_reading(self, is_awaited: bool) -> None:
        self._awaits_reading = is_awaited

    def _notice(self, event: Event) -> None:
        cut = {"commodity": self.commodity, "status": "off", "cause": disconnection.HOLD}
        if event.kind == "supply.changed" and event.data == cut:
            self._cut_at = asyncio.get_running_loop().time()
        if event.kind in _WORTH_A_LOOK or (event.kind == "meter.reading" and self._awaits_reading):
            self._timer.set()
        elif event.kind == "prepay.status":
            self.meter.report_now()

    async def _due(self, peer: Peer) -> Due:
        return await self.look(partial(records.due, peer=peer, shows=self.shows))

    def _catch_up(self, books: AccountTransaction) -> int:
        """When to look again."""
        now = books.work.now
        settings = books.settings
        times = [now + scheduled_charges.TICK_SECONDS, scheduled_charges.advance(books)]
        if books.trusts_clock:
            charges.note_readings(books)
            if not charges.make_up(books):
                times.append(now)
            folded = now - int(settings.keep_ledger.total_seconds())
            joined = now - int(settings.keep_entries.total_seconds())
            books.ledger.roll_up(joined, folded, books.config.zone)
            codes.prune(books, folded)
            undo.prune(books)
            charges.prune_costs(books)
            times += records.follow_tariff(books), disconnection.supervise(books)
        else:
            disconnection.supervise(books)
        books.needs_look = False
        self._close(books)
        return min(times)


async def close_account(meter: MeteringServer) -> None:
    """For a meter without a server: an account that it once had stops charging and cutting."""

    def close(work: Transaction) -> None:
        name = f"prepayment/{meter.commodity}/account"
        if (account := work.load(name, Account)).opened_at is not None:
            account.follow_mode(account.seen, charges=False)
            work.save(name, account)
            meter.supply.release(work, disconnection.HOLD)

    await meter.transaction(close)


def _unpriced_periods(books: AccountTransaction) -> list[Period]:
    return [Period(each.start, each.end) for each in charges.waiting(books)]


def _start(books: AccountTransaction) -> None:
    _check_kind(books)
    if not books.work.is_time_verified:
        codes.resume_guesses(books)


def _check_kind(books: AccountTransaction) -> None:
    if books.account.in_money != (books.settings.kept_in == "money"):
        kind = "money" if books.account.in_money else "units"
        raise InputError(
            f"The {books.commodity} account has entries in {books.account.unit}, "
            f"so prepayment.kept_in must stay {kind}."
        )
