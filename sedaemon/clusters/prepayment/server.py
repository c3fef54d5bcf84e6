"""The Prepayment server keeps one commodity's account and answers its commands (SE 1.2a D.7.2).

It sits beside the Metering server, and publishes top-ups and snapshots to bound clients.

Other parts reach the account with a job, which is a function of an `AccountTransaction`:

- `transaction` applies what has fallen due, runs the job, and cuts or releases the supply.
- `within` does the same inside a transaction that the caller already has.
- `preview` applies what has fallen due, runs the job, and keeps nothing.

Consumption is charged in the transaction that stores its reading. A timer does whatever depends on
the time alone.
"""

import asyncio
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from functools import partial
from typing import Any, TypeVar

from sedaemon.clock import Correction
from sedaemon.clusters.calendar import CalendarServer
from sedaemon.clusters.dated import Entry
from sedaemon.clusters.issue_times import TypedTimes
from sedaemon.clusters.metering import CLOCK_SLACK_SECONDS, Consumption, MeteringServer, Revision
from sedaemon.clusters.periods import Period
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
from sedaemon.clusters.prepayment.account_transaction import (
    ACCOUNT_STATE,
    AccountTransaction,
    account_in,
)
from sedaemon.clusters.prepayment.corrections import follow_revision
from sedaemon.clusters.price import PriceClient, PricedAccount
from sedaemon.clusters.publisher import Due, Publisher
from sedaemon.clusters.timer import run_when_due
from sedaemon.errors import InputError
from sedaemon.network.cluster import Reply, Server, handles
from sedaemon.network.device import Origin, Peer
from sedaemon.store import Transaction
from sedaemon.zcl import prepayment as wire
from sedaemon.zcl.foundation import Status
from sedaemon.zcl.metering import SupplyStatus

T = TypeVar("T")

_LONGEST_CARRIER_ID = 20


class PrepaymentServer(Server):
    """Keeps the account of one commodity, and answers the commands about it."""

    definition = wire.CLUSTER
    publishes = True

    def __init__(self, meter: MeteringServer, tariffs: CalendarServer | PriceClient) -> None:
        """`tariffs` is the commodity's Calendar server on an ESI, or else the Price client."""
        super().__init__(meter.node)
        self.meter = meter
        self.commodity = meter.commodity
        self._tariffs = tariffs
        self._publisher = Publisher(self, self._due)
        # The times of the operator's pending changes, as they were typed.
        self.typed_times = TypedTimes(self.node.config.zone)
        self._timer = asyncio.Event()
        # Whether a cut is due, and is held up only until the meter is read.
        self._awaits_reading = False
        # When the supply was cut for lack of credit, by the event loop's timer, if in this run.
        self._cut_at: float | None = None
        meter.add_consumption_hook(self._consumed)
        meter.forwarder.add_review_hook(self._review)
        meter.add_revision_hook(self._revised)

    async def start(self) -> None:
        await self.transaction(_start)
        self.node.clock_corrected.connect(self._corrected)
        self._follow_tariffs()
        self.meter.supply.status_changed.connect(self._supply_changed)
        self.meter.meters.readings_changed.connect(self._readings_changed)
        self._publisher.start()
        tick = partial(self._run_as_stored, self._on_timer)
        self.node.tasks.keep_running(partial(run_when_due, self.node.clock, tick, self._timer))

    async def transaction(
        self, job: Callable[[AccountTransaction], T], *, confirms_clock: bool = False
    ) -> T:
        """Apply what is due, run `job`, and cut or release the supply: all of that or none.

        `confirms_clock` vouches for the time that the clock shows.
        """
        return await self.node.store.transaction(
            partial(self.within, job=job, confirms_clock=confirms_clock)
        )

    def within(
        self,
        transaction: Transaction,
        job: Callable[[AccountTransaction], T],
        *,
        confirms_clock: bool = False,
    ) -> T:
        """Do what the method `transaction` does, as part of the caller's transaction."""
        with self._account_in(transaction) as account:
            if confirms_clock:
                transaction.is_time_verified |= account.has_clock
                transaction.after_commit(self.node.clock.verify)
            scheduled_charges.advance(account, confirmed=confirms_clock)
            result = job(account)
            disconnection.update_supply(account)
            account.wakes_timer = True
            self._finish(account)
            return result

    async def preview(self, job: Callable[[AccountTransaction], T]) -> T:
        """Return what `job` finds in the account as it stands now, and change nothing.

        What has fallen due is included, even if the timer has not been able to store it yet.
        """

        def run(transaction: Transaction) -> T:
            with self._account_in(transaction) as account:
                scheduled_charges.advance(account)
                return job(account)

        return await self.node.store.preview(run)

    async def snapshots(self) -> list[Entry[records.Snapshot]]:
        """Return the stored snapshots, the oldest first."""
        return await self._run_as_stored(records.stored_snapshots)

    async def attributes(self) -> Mapping[str, Any]:
        return self.screened(await self._run_as_stored(attributes.attributes))

    def check_write(self, name: str, value: Any, origin: Origin) -> Status:
        is_too_long = isinstance(value, bytes) and len(value) > _LONGEST_CARRIER_ID
        return Status.INVALID_VALUE if value is None or is_too_long else Status.SUCCESS

    async def write(self, values: Mapping[str, Any], origin: Origin) -> None:
        await self.transaction(lambda account: attributes.write(account, values))

    @handles(wire.ConsumerTopUp)
    async def top_up(self, command: wire.ConsumerTopUp, origin: Origin) -> Reply:
        peer = origin.peer
        source = command.originating_device
        # A mirror passes an answer to the asker alone, so it is sent the announcement too.
        answered = None if self.meter.is_mirrored else peer
        name = self.node.directory.label(peer.eui64)
        is_mirror = self.meter.is_mirrored and self.node.is_esi(peer.eui64)
        sender = codes.TopUpSource(peer.eui64, name, source, answered, is_mirror)

        def redeem(account: AccountTransaction) -> Reply:
            outcome = codes.redeem_code(
                account, command.top_up_code.decode(errors="replace"), sender
            )
            if outcome.amount is None:
                return wire.ConsumerTopUpResponse(outcome.result, None, source, None)
            return records.accepted_response(account, outcome.amount, account.state.credit, source)

        return await self.transaction(redeem)

    @handles(wire.SelectAvailableEmergencyCredit)
    async def select_emergency(self, _command: wire.SelectAvailableEmergencyCredit) -> Reply:
        is_selected = await self.transaction(lambda account: account.state.select_emergency())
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
    async def control_command(self, command: commands.ControlCommand, origin: Origin) -> Reply:
        eui64 = origin.peer.eui64
        # One that is addressed to every endpoint would change every account.
        if origin.broadcast:
            return Status.NOT_AUTHORIZED
        by = self.node.directory.label(eui64)

        def apply(account: AccountTransaction) -> Reply:
            status = commands.apply_command(account, command, eui64, by)
            if status is not Status.SUCCESS:
                return status
            is_mode = isinstance(command, wire.ChangePaymentMode)
            return commands.mode_response(account) if is_mode else None

        return await self.transaction(apply)

    @handles(wire.GetPrepaySnapshot)
    async def snapshot(self, request: wire.GetPrepaySnapshot) -> Reply:
        return await self._run_as_stored(lambda account: records.find_snapshot(account, request))

    @handles(wire.GetTopUpLog)
    async def top_up_log(self, request: wire.GetTopUpLog, origin: Origin) -> Reply:
        room = self.room(origin.peer)
        return await self._run_as_stored(lambda account: records.top_up_log(account, request, room))

    @handles(wire.GetDebtRepaymentLog)
    async def debt_log(self, request: wire.GetDebtRepaymentLog, origin: Origin) -> Reply:
        room = self.room(origin.peer)
        return await self._run_as_stored(lambda account: records.debt_log(account, request, room))

    async def _run_as_stored(self, job: Callable[[AccountTransaction], T]) -> T:
        """Run `job` on the account as it is stored, with no step before or after it."""

        def run(transaction: Transaction) -> T:
            with self._account_in(transaction) as account:
                return job(account)

        return await self.node.store.transaction(run)

    def _account_in(self, transaction: Transaction) -> AbstractContextManager[AccountTransaction]:
        price_client = self._tariffs if isinstance(self._tariffs, PriceClient) else None
        return account_in(self.meter, price_client, transaction)

    def _follow_tariffs(self) -> None:
        """Have the account reviewed whenever its prices or friendly credit may have changed."""
        tariffs = self._tariffs
        if isinstance(tariffs, PriceClient):
            tariffs.prices_changed.connect(self._timer.set)
            unpriced = partial(self._run_as_stored, _unpriced_periods)
            tariffs.missed.accounts[self.commodity] = PricedAccount(unpriced, self._timer.set)
        else:
            tariffs.times_changed.connect(self._timer.set)
            tariffs.prices.prices_changed.connect(self._timer.set)
            tariffs.prices.rate_changed.connect(self._timer.set)
            tariffs.prices.reviewers.append(self._review_tariffs)

    def _consumed(self, transaction: Transaction, part: Consumption) -> None:
        """Charge one part of a reading.

        A later part of the same reading may be a credit, so the supply follows at the end.
        """
        with self._account_in(transaction) as account:
            scheduled_charges.advance(account)
            charges.charge_consumption(account, part)
            state = account.state
            is_warned = state.credit - state.rules.cut_off < account.display_state.display_warning
            account.wakes_timer |= state.status != account.display_state.status or is_warned
            if disconnection.wants_cut(account) != disconnection.is_cut(account):
                transaction.before_commit(self._review)
            self._finish(account)

    def _review(self, transaction: Transaction) -> None:
        """Do what has fallen due, and have the supply follow the account."""
        self.within(transaction, lambda _account: None)

    def _review_tariffs(self, transaction: Transaction) -> None:
        """Make the cut that was waiting for a change of prices or friendly credit."""
        with self._account_in(transaction) as account:
            may_cut = disconnection.wants_cut(account) or charges.has_unpriced(account)
        if may_cut:
            self.within(
                transaction,
                lambda account: account.trusts_clock and charges.charge_newly_priced(account),
            )

    def _revised(self, transaction: Transaction, revision: Revision) -> None:
        self.within(transaction, lambda account: follow_revision(account, revision))

    def _corrected(self, correction: Correction) -> None:
        if meant := self.typed_times.correct(correction):
            self.node.tasks.spawn(self._run_as_stored(partial(undo.redate, meant)))
        cut_age = None
        if self._cut_at is not None:
            cut_age = int(asyncio.get_running_loop().time() - self._cut_at)
        self.node.tasks.spawn(self._run_as_stored(partial(self._follow_clock, correction, cut_age)))

    def _follow_clock(
        self, correction: Correction, cut_age: int | None, account: AccountTransaction
    ) -> None:
        """Decide again what the clock decided before this correction."""
        codes.shift_keypad_locks(account, correction.seconds)
        if abs(correction.seconds) < CLOCK_SLACK_SECONDS:
            return
        was_wrong = not correction.was_trusted
        account.state.awaits_verification = False
        scheduled_charges.advance(account, was_wrong=was_wrong)
        # A trusted clock that steps forward may only have been suspended.
        if cut_age is not None and (was_wrong or correction.seconds < 0):
            disconnection.review_cut(account, cut_age, was_mistake=was_wrong)
        account.wakes_timer = True
        self._finish(account)

    def _finish(self, account: AccountTransaction) -> None:
        """Store the account, and wake whatever depends on it after the commit."""
        account.store_state()
        account.transaction.after_commit(self._values_changed)
        account.transaction.after_commit(
            partial(self._await_reading, "readings" in account.display_state.doubts)
        )
        if account.wakes_publisher:
            account.transaction.after_commit(self._publisher.changed)
            # A new tariff may move the decimal point of the amounts on a mirror.
            account.transaction.after_commit(self.meter.report_now)
        if account.wakes_timer:
            account.transaction.after_commit(self._timer.set)

    def _values_changed(self) -> None:
        self.node.reporting.changed(self)

    def _await_reading(self, is_awaited: bool) -> None:
        self._awaits_reading = is_awaited

    def _supply_changed(self, status: SupplyStatus, cause: str) -> None:
        if status is SupplyStatus.OFF and cause == disconnection.HOLD:
            self._cut_at = asyncio.get_running_loop().time()
        self._timer.set()

    def _readings_changed(self, _meter_name: str) -> None:
        if self._awaits_reading:
            self._timer.set()

    async def _due(self, peer: Peer) -> Due:
        return await self._run_as_stored(
            partial(records.due_publications, peer=peer, shows=self.shows)
        )

    def _on_timer(self, account: AccountTransaction) -> int:
        """Do the timer's work, and return when it is next due."""
        now = account.transaction.now
        settings = account.settings
        times = [now + scheduled_charges.TICK_SECONDS, scheduled_charges.advance(account)]
        if account.trusts_clock:
            charges.note_readings(account)
            if not charges.charge_newly_priced(account):
                times.append(now)
            folded = now - int(settings.keep_ledger.total_seconds())
            joined = now - int(settings.keep_entries.total_seconds())
            account.ledger.roll_up(joined, folded, account.config.zone)
            codes.prune(account, folded)
            undo.prune(account)
            charges.prune_costs(account)
            times.append(records.take_tariff_snapshots(account))
            times.append(disconnection.update_supply(account))
        else:
            disconnection.update_supply(account)
        account.wakes_timer = False
        self._finish(account)
        return min(times)


async def close_account(meter: MeteringServer) -> None:
    """Stop the charges and cuts of an account that is not configured any more, if there is one."""

    def close(transaction: Transaction) -> None:
        stored = ACCOUNT_STATE.of(commodity=meter.commodity)
        state = transaction.get(stored)
        if state.opened_at is not None:
            state.update_pauses(state.seen, charges=False)
            transaction.put(stored, state)
            meter.supply.release(transaction, disconnection.HOLD)

    await meter.node.store.transaction(close)


def _unpriced_periods(account: AccountTransaction) -> list[Period]:
    return [Period(each.start, each.end) for each in charges.unpriced_intervals(account)]


def _start(account: AccountTransaction) -> None:
    _check_kind(account)
    if not account.transaction.is_time_verified:
        codes.resume_keypad_locks(account)


def _check_kind(account: AccountTransaction) -> None:
    if account.state.in_money != (account.settings.kept_in == "money"):
        kind = "money" if account.state.in_money else "units"
        raise InputError(
            f"The {account.commodity} account has entries in {account.state.unit}, "
            f"so prepayment.kept_in must stay {kind}."
        )
