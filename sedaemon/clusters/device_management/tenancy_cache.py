"""Reads and writes the stored tenancies, and works out how much history they hide.

That includes the block and billing periods that began before a change, which the tariffs give.
A copy is kept in memory, since each reply to a device is checked against it. Until that has loaded,
everything that a change of tenancy could hide is hidden. Loading also writes: it follows renamed
apartments, and keeps hidden what was hidden for a device that has moved.
"""

from functools import partial

from pydantic import BaseModel, Field

from sedaemon.clusters.dated import FOREVER
from sedaemon.clusters.device_management import apartments
from sedaemon.clusters.device_management.apartments import Roster
from sedaemon.clusters.device_management.tenancy import (
    TENANCY,
    HiddenBefore,
    TenancyState,
    stored_tenancies,
)
from sedaemon.clusters.metering import prices_of, tariff_at
from sedaemon.clusters.price import DIRECTIONS, ServerPrices
from sedaemon.network.node import Node
from sedaemon.store import StoredValue, Transaction
from sedaemon.tariffs.plan import Commodity

# Each state, by its commodity and its apartment.
_Tenancies = dict[tuple[str, str], TenancyState]


class Moved(BaseModel):
    """The times hidden for each device in the apartments that it has left, by commodity."""

    of: dict[str, dict[str, HiddenBefore]] = Field(default_factory=dict)


# What stays hidden for the devices that have moved to another apartment.
_MOVED: StoredValue[Moved] = StoredValue("mdu.moved", Moved, default=Moved())


class TenancyCache:
    """Reads and writes the stored tenancies, and follows each commit in memory."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._held: _Tenancies = {}
        self._roster = Roster()
        self._moved = Moved()
        self._is_loaded = False

    async def load(self) -> None:
        await self._node.store.transaction(self._load)

    def of(self, commodity: str, apartment: str | None = None) -> TenancyState:
        return self._held.get((commodity, apartment or "")) or TenancyState()

    def hidden_before(self, commodity: str | None, meter: str | None = None) -> HiddenBefore:
        """Return what is hidden of our own data, or of a joined meter's.

        For a commodity that this daemon does not serve, it is the latest of any.
        """
        if not self._is_loaded:
            return HiddenBefore(**dict.fromkeys(HiddenBefore.model_fields, FOREVER))
        homes = ["", *(self._roster.apartments_of(meter) if meter else ())]
        known = [item for home in homes for item in _hidden_in(self._held, home)]
        known += self._moved.of.get(meter or "", {}).items()
        is_served = commodity in self._node.config.commodities
        hidden = HiddenBefore()
        for name, each in known:
            if name == commodity or not is_served:
                hidden = hidden.joined(each)
        return hidden

    def with_periods(
        self, transaction: Transaction, commodity: Commodity, hidden: HiddenBefore
    ) -> HiddenBefore:
        """Add the ends of the block and billing periods that began before the change."""
        prices = prices_of(self._node, commodity, transaction, transaction.now)
        blocks = [0]
        bills = [0]
        counted = hidden.history
        billed = max(hidden.history, hidden.transactions)
        if not billed:
            return hidden
        # A tariff that starts at the change may carry on the period of the one before.
        times = (counted - 1, counted) if counted else ()
        for direction in DIRECTIONS:
            for time in times:
                period = tariff_at(prices, direction, time).period
                if period and period.start < counted:
                    blocks.append(period.end)
            if isinstance(prices, ServerPrices) and (
                billing := prices.billing_period(billed, direction)
            ):
                bills.append(billing.end if billing.start < billed else billed)
        return hidden.joined(HiddenBefore(blocks=max(blocks), bills=max(bills)))

    def read(
        self, transaction: Transaction, commodity: Commodity, apartment: str | None = None
    ) -> TenancyState:
        return transaction.get(TENANCY.of(commodity=commodity, apartment=apartment or ""))

    def write(
        self,
        transaction: Transaction,
        tenancy: TenancyState,
        commodity: Commodity,
        apartment: str | None = None,
    ) -> None:
        transaction.put(TENANCY.of(commodity=commodity, apartment=apartment or ""), tenancy)
        transaction.after_commit(partial(self._update, (commodity, apartment or ""), tenancy))

    def _load(self, transaction: Transaction) -> None:
        configured = self._node.config.mdu.apartments
        before = apartments.previous_roster(transaction, configured)
        earlier = self._read_all(transaction)
        roster = apartments.follow_renames(transaction, before, configured)
        held = self._read_all(transaction)
        moved = transaction.get(_MOVED)
        # A meter takes its history along to another apartment, so what is hidden goes with it.
        for home, devices in before.every.items():
            for commodity, hidden in _hidden_in(earlier, home):
                for device in devices:
                    keys = [(commodity, name) for name in roster.apartments_of(device)]
                    if not any(key in held and held[key].horizon == hidden for key in keys):
                        own = moved.of.setdefault(device, {})
                        own[commodity] = hidden.joined(own.get(commodity, HiddenBefore()))
        if moved.of:
            transaction.put(_MOVED, moved)
        transaction.after_commit(partial(self._fill, held, roster, moved))

    def _fill(self, held: _Tenancies, roster: Roster, moved: Moved) -> None:
        self._held = held
        self._roster = roster
        self._moved = moved
        self._is_loaded = True

    def _read_all(self, transaction: Transaction) -> _Tenancies:
        """Return every stored state, after adding the periods that release 0.1.0 did not store."""
        held = stored_tenancies(transaction)
        for served in self._node.config.commodities:
            for (commodity, apartment), tenancy in held.items():
                if commodity == served and "blocks" not in tenancy.horizon.model_fields_set:
                    tenancy.horizon = self.with_periods(transaction, served, tenancy.horizon)
                    transaction.put(TENANCY.of(commodity=commodity, apartment=apartment), tenancy)
        return held

    def _update(self, key: tuple[str, str], tenancy: TenancyState) -> None:
        self._held[key] = tenancy
        for cluster in self._node.clusters:
            self._node.reporting.changed(cluster)


def _hidden_in(held: _Tenancies, apartment: str) -> list[tuple[str, HiddenBefore]]:
    """Return what is hidden of each commodity in an apartment. The whole home has no name."""
    return [
        (commodity, tenancy.horizon)
        for (commodity, name), tenancy in held.items()
        if name == apartment
    ]
