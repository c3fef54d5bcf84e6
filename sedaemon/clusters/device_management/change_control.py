"""Carries out the control bits of a change of tenancy or supplier (SE 1.2a Table D-164).

Each step works from the time of the change, so one that is carried out late, after an outage,
leaves alone what the new tenant has done since.
"""

import logging
from dataclasses import dataclass
from functools import partial

from sedaemon.clusters.device_management.tenancy import HiddenBefore
from sedaemon.clusters.events.log_store import EventLogStore
from sedaemon.clusters.messaging import MessagingClient, MessagingServer
from sedaemon.clusters.metering import MeteringClient, MeteringServer
from sedaemon.clusters.metering.active_tariff import prices_of
from sedaemon.clusters.metering.meter import WAYS
from sedaemon.clusters.metering.periods import DAY
from sedaemon.clusters.metering.supply import ARMED, ON, SupplyChange
from sedaemon.clusters.prepayment import AccountTransaction, PrepaymentServer, reset_account
from sedaemon.clusters.price import PriceClient, PriceServer, change_of_tenancy
from sedaemon.clusters.price.client_store import ReceivedPrices
from sedaemon.clusters.price.values import Direction
from sedaemon.network.node import Node
from sedaemon.network.peer_events import PeerEvent as Presence
from sedaemon.store import Transaction
from sedaemon.tariffs.plan import Commodity
from sedaemon.zcl.device_management import ChangeControl as Control
from sedaemon.zcl.metering import RequiredSupplyStatus, SupplyStatus
from sedaemon.zcl.snapshot import SnapshotCause
from sedaemon.zcl.types import NOW

# Later than this, a change no longer switches the supply: somebody lives there by now.
LATEST_SWITCH_SECONDS = DAY
TARIFF = Control.RESET_BILLING_PERIOD | Control.CLEAR_TARIFF_PLAN | Control.CLEAR_STANDING_CHARGE
# What a display is told to drop, it must not be able to fetch again.
_HISTORY = (
    Control.BLOCK_HISTORICAL_LOAD_PROFILE
    | Control.CLEAR_HISTORICAL_LOAD_PROFILE
    | Control.CLEAR_IHD_CONSUMER_DATA
)
_TRANSACTIONS = (
    Control.CLEAR_TRANSACTION_LOG | Control.CLEAR_PREPAYMENT_DATA | Control.CLEAR_IHD_CONSUMER_DATA
)


@dataclass(frozen=True)
class TenancyChange:
    time: int
    control: Control
    cause: SnapshotCause
    words: str
    commodity: Commodity
    directions: tuple[Direction, ...]
    apartment: str | None

    @property
    def horizon(self) -> HiddenBefore:
        return HiddenBefore(
            history=self.time * bool(self.control & _HISTORY),
            erased=self.time * (Control.CLEAR_HISTORICAL_LOAD_PROFILE in self.control),
            transactions=self.time * bool(self.control & _TRANSACTIONS),
        )


def trusts_clock(node: Node, work: Transaction) -> bool:
    """A clock that has leapt far ahead must not close an account."""
    return all(
        account.within(work, lambda each: each.trusts_clock)
        for account in node.all(PrepaymentServer)
    )


def carry_out(node: Node, work: Transaction, change: TenancyChange) -> None:
    if Control.CLEAR_IHD_CONSUMER_DATA in change.control:
        _clear_messages(node, work, change)
    if Control.CLEAR_HISTORICAL_LOAD_PROFILE in change.control:
        text = f"Devices are no longer shown the {change.commodity} history."
        work.emit("manage.history_cleared", text, commodity=change.commodity)
    # The ESI of a building has neither an apartment's meter nor prices of its own for it.
    if change.apartment is not None:
        return
    meters = [each for each in node.all(MeteringServer) if each.commodity == change.commodity]
    accounts = [each for each in node.all(PrepaymentServer) if each.commodity == change.commodity]
    for meter in meters:
        meter.catch_up(work)
        if Control.PRE_SNAPSHOTS in change.control:
            is_unread_since = (meter.meter(work).read_at or 0) <= change.time
            _snapshots(meter, work, change, change.time if is_unread_since else work.now)
    _change_prices(node, work, change)
    for account in accounts:
        account.within(work, partial(_hand_over, change))
    for meter in meters:
        _switch(meter, work, change)
        if Control.POST_SNAPSHOTS in change.control:
            _snapshots(meter, work, change, _afterwards(work, change))
    if not node.all(MeteringServer):
        _clear_display(node, work, change)


def _afterwards(work: Transaction, change: TenancyChange) -> int:
    return max(work.now, change.time + 1)


def _snapshots(meter: MeteringServer, work: Transaction, change: TenancyChange, at: int) -> None:
    for way in tuple(meter.meter(work).registers) or WAYS[:1]:
        meter.snapshots.take(work, change.cause, way, at=at)


def _hand_over(change: TenancyChange, account: AccountTransaction) -> None:
    reset_account(account, change.control, change.time, change.cause, f"the {change.words}")


def _switch(meter: MeteringServer, work: Transaction, change: TenancyChange) -> None:
    required = change.control.contactor_state
    supply = meter.supply
    if required is RequiredSupplyStatus.UNCHANGED or not supply.switchable:
        return
    if work.now - change.time > LATEST_SWITCH_SECONDS:
        text = f"The {change.words} is over a day late, so the supply is left as it is."
        work.emit("manage.late", text, logging.WARNING, commodity=change.commodity)
        return
    status = SupplyStatus(int(required))
    state = supply.state(work)
    if status is ON and (state.holds or not meter.node.config.device_management.reconnect):
        status = max(state.ordered, ARMED)
    supply.change(
        work, SupplyChange(provider_id=0, event_id=0, at=NOW, status=status), change.words
    )


def _change_prices(node: Node, work: Transaction, change: TenancyChange) -> None:
    control = change.control
    if not control & TARIFF:
        return
    shelf = prices_of(node, change.commodity, work.db, change.time)
    for direction in change.directions:
        if Control.RESET_BILLING_PERIOD in control:
            change_of_tenancy.restart_billing_period(shelf, direction)
        if Control.CLEAR_TARIFF_PLAN in control:
            change_of_tenancy.end_tariff(shelf, direction)
        elif Control.CLEAR_STANDING_CHARGE in control:
            change_of_tenancy.end_standing_charge(shelf, direction)
    for server in node.all(PriceServer):
        work.after_commit(server.changed)
    for client in node.all(PriceClient):
        work.after_commit(client.changed)


def _clear_messages(node: Node, work: Transaction, change: TenancyChange) -> None:
    # An apartment may have left the configuration since the order was given.
    found = (server.boards.get(change.apartment) for server in node.all(MessagingServer))
    boards = [board for board in found if board]
    for board in (*boards, *(client.board for client in node.all(MessagingClient))):
        entries = board.messages.within(work.db, work.now)
        if cancelled := board.cancel_earlier_in(entries, change.time):
            work.emit("message.cancelled", f"Message {cancelled.id} is cancelled.", id=cancelled.id)
            work.after_commit(board.changed)
        # The ESI's list is the operator's record.
        if board not in boards:
            entries.remove(entry.id for entry in entries.newest() if entry.start < change.time)


def _clear_display(node: Node, work: Transaction, change: TenancyChange) -> None:
    """A device without a meter holds only copies, so here things are really deleted."""
    horizon = change.horizon
    commodity = change.commodity
    if horizon.history:
        for client in node.all(MeteringClient):
            client.meters.forget_before(work, commodity, change.time)
    if horizon.transactions:
        change_of_tenancy.forget_records(ReceivedPrices(node, commodity, work.db, change.time))
    if horizon.history or horizon.transactions:
        EventLogStore(work.db, node.config.events.keep).forget_consumer(change.time)
    if Control.CLEAR_IHD_SUPPLIER_DATA in change.control:
        prices = node.one(PriceClient)
        for shelf in prices.shelves:
            shelf(node, commodity, work.db, work.now).discard_all()
        work.after_commit(prices.changed)
        work.after_commit(partial(_fetch_again, prices))


def _fetch_again(prices: PriceClient) -> None:
    for eui64 in {server.eui64 for server in prices.servers()}:
        prices.node.peer_events.send(eui64, Presence.RETURNED)
