"""Carries out the control bits of a change of tenancy or supplier (SE 1.2a Table D-164).

The bits can take snapshots, end the tariff, reset the prepayment account, switch the supply, cancel
messages and delete a display's data. Each step works from the time of the change, so one that is
carried out late, after an outage, leaves alone what the new tenant has done since.
"""

import logging
from dataclasses import dataclass
from functools import partial

from sedaemon.clusters.device_management.affected_clusters import AffectedClusters
from sedaemon.clusters.device_management.tenancy import HiddenBefore
from sedaemon.clusters.events import EventLogStore
from sedaemon.clusters.metering import ARMED, ON, MeteringServer, SupplyChange, prices_of
from sedaemon.clusters.periods import DAY
from sedaemon.clusters.prepayment import AccountTransaction, reset_account
from sedaemon.clusters.price import (
    DIRECTIONS,
    Direction,
    PriceClient,
    ReceivedPrices,
    end_standing_charge,
    end_tariff,
    forget_records,
    restart_billing_period,
)
from sedaemon.network.node import Node
from sedaemon.network.peer_events import PeerEvent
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
    """A change of tenancy or of supplier, for one commodity, as it is to be carried out."""

    time: int
    control: Control
    cause: SnapshotCause
    words: str
    commodity: Commodity
    directions: tuple[Direction, ...]
    apartment: str | None

    @property
    def hidden_before(self) -> HiddenBefore:
        return HiddenBefore(
            history=self.time if self.control & _HISTORY else 0,
            erased=self.time if Control.CLEAR_HISTORICAL_LOAD_PROFILE in self.control else 0,
            transactions=self.time if self.control & _TRANSACTIONS else 0,
        )


def trusts_clock(clusters: AffectedClusters, transaction: Transaction) -> bool:
    """Return whether every account trusts the clock. One that leapt ahead must not close any."""
    return all(
        account.within(transaction, lambda each: each.trusts_clock)
        for account in clusters.prepayment_servers
    )


def carry_out(
    node: Node, clusters: AffectedClusters, transaction: Transaction, change: TenancyChange
) -> None:
    """Apply the control bits to messages, meters, prices and accounts, or to a display's copies."""
    if Control.CLEAR_IHD_CONSUMER_DATA in change.control:
        _clear_messages(clusters, transaction, change)
    if Control.CLEAR_HISTORICAL_LOAD_PROFILE in change.control:
        text = f"Devices are no longer shown the {change.commodity} history."
        transaction.emit("manage.history_cleared", text, commodity=change.commodity)
    # The ESI of a building has neither an apartment's meter nor prices of its own for it.
    if change.apartment is not None:
        return
    meters = [each for each in clusters.metering_servers if each.commodity == change.commodity]
    accounts = [each for each in clusters.prepayment_servers if each.commodity == change.commodity]
    for meter in meters:
        meter.catch_up(transaction)
        if Control.PRE_SNAPSHOTS in change.control:
            is_unread_since = (meter.meter(transaction).read_at or 0) <= change.time
            _take_snapshots(
                meter, transaction, change, change.time if is_unread_since else transaction.now
            )
    _change_prices(node, clusters, transaction, change)
    for account in accounts:
        account.within(transaction, partial(_reset_account, change))
    for meter in meters:
        _switch_supply(meter, transaction, change)
        if Control.POST_SNAPSHOTS in change.control:
            _take_snapshots(meter, transaction, change, _afterwards(transaction, change))
    if not clusters.metering_servers:
        _clear_display(node, clusters, transaction, change)


def _afterwards(transaction: Transaction, change: TenancyChange) -> int:
    return max(transaction.now, change.time + 1)


def _take_snapshots(
    meter: MeteringServer, transaction: Transaction, change: TenancyChange, at: int
) -> None:
    for direction in tuple(meter.meter(transaction).registers) or DIRECTIONS[:1]:
        meter.snapshots.take(transaction, change.cause, direction, at=at)


def _reset_account(change: TenancyChange, account: AccountTransaction) -> None:
    reset_account(account, change.control, change.time, change.cause, f"the {change.words}")


def _switch_supply(meter: MeteringServer, transaction: Transaction, change: TenancyChange) -> None:
    required = change.control.contactor_state
    supply = meter.supply
    if required is RequiredSupplyStatus.UNCHANGED or not supply.switchable:
        return
    if transaction.now - change.time > LATEST_SWITCH_SECONDS:
        text = f"The {change.words} is over a day late, so the supply is left as it is."
        transaction.emit("manage.late", text, logging.WARNING, commodity=change.commodity)
        return
    status = SupplyStatus(int(required))
    state = supply.state(transaction)
    if status is ON and (state.holds or not meter.node.config.device_management.reconnect):
        status = max(state.ordered, ARMED)
    supply.change(
        transaction, SupplyChange(provider_id=0, event_id=0, at=NOW, status=status), change.words
    )


def _change_prices(
    node: Node, clusters: AffectedClusters, transaction: Transaction, change: TenancyChange
) -> None:
    control = change.control
    if not control & TARIFF:
        return
    stored_prices = prices_of(node, change.commodity, transaction, change.time)
    for direction in change.directions:
        if Control.RESET_BILLING_PERIOD in control:
            restart_billing_period(stored_prices, direction)
        if Control.CLEAR_TARIFF_PLAN in control:
            end_tariff(stored_prices, direction)
        elif Control.CLEAR_STANDING_CHARGE in control:
            end_standing_charge(stored_prices, direction)
    for server in clusters.price_servers:
        transaction.after_commit(server.changed)
    for client in clusters.price_clients:
        transaction.after_commit(client.changed)


def _clear_messages(
    clusters: AffectedClusters, transaction: Transaction, change: TenancyChange
) -> None:
    for server in clusters.messaging_servers:
        # An apartment may have left the configuration since the change was issued.
        if message_store := server.message_stores.get(change.apartment):
            # Nothing is deleted here, since the ESI's list is the operator's record.
            message_store.cancel_earlier(transaction, change.time)
    for client in clusters.messaging_clients:
        client.message_store.cancel_earlier(transaction, change.time)
        client.message_store.forget_earlier(transaction, change.time)


def _clear_display(
    node: Node, clusters: AffectedClusters, transaction: Transaction, change: TenancyChange
) -> None:
    """Delete the former tenant's data, of which a device without a meter holds only copies."""
    hidden = change.hidden_before
    commodity = change.commodity
    if hidden.history:
        for client in clusters.metering_clients:
            client.meters.forget_before(transaction, commodity, change.time)
    if hidden.transactions:
        forget_records(ReceivedPrices(node, commodity, transaction, change.time))
    if hidden.history or hidden.transactions:
        EventLogStore(transaction, node.config.events.keep).forget_consumer(change.time)
    if Control.CLEAR_IHD_SUPPLIER_DATA in change.control:
        [prices] = clusters.price_clients
        prices.discard_all(transaction, commodity)
        transaction.after_commit(partial(_fetch_again, prices))


def _fetch_again(prices: PriceClient) -> None:
    for eui64 in {server.eui64 for server in prices.servers()}:
        prices.node.peer_events.send(eui64, PeerEvent.RETURNED)
