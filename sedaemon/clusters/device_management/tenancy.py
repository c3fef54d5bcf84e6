"""What the orders so far have made of one home's supply of one commodity."""

from functools import partial

from pydantic import BaseModel, Field

from sedaemon.clusters.dated import FOREVER
from sedaemon.clusters.device_management import apartments
from sedaemon.clusters.device_management.apartments import Roster
from sedaemon.clusters.metering.active_tariff import prices_of, terms_at
from sedaemon.clusters.metering.meter import WAYS
from sedaemon.clusters.metering.periods import DAY
from sedaemon.clusters.price.server_store import ServerPrices
from sedaemon.clusters.price.values import Direction
from sedaemon.network.node import Node
from sedaemon.store import Transaction
from sedaemon.tariffs.plan import Commodity

# How long a block or billing period is taken to be if its dates are unknown.
LONGEST_PERIOD = 366 * DAY

_PREFIX = "tenure/"
_MOVED = "mdu.moved"


class Supplier(BaseModel):
    """Text is in Latin-1, which keeps any octets."""

    id: int
    name: str = ""
    contact: str = ""


class HiddenBefore(BaseModel):
    """Devices are shown nothing from before these times. 0 hides nothing."""

    # Consumption, its cost and snapshots. A meter's ESI is still shown them.
    history: int = 0
    # The load profile, which even that ESI is not shown.
    erased: int = 0
    # Top-ups, repayments, bills and payments.
    transactions: int = 0
    # Block counters and the bill to date add up a whole period, so these are the ends of the
    # periods that were running at the change. An earlier time means that none is known.
    blocks: int = 0
    bills: int = 0

    def joined(self, other: "HiddenBefore") -> "HiddenBefore":
        return HiddenBefore(**{name: max(time, getattr(other, name)) for name, time in self})

    def for_a_mirror(self) -> "HiddenBefore":
        """Return it for a meter that may count in periods which we know nothing of."""
        changes = {"blocks": self.history, "bills": max(self.history, self.transactions)}
        unknown = {name: time for name, time in changes.items() if getattr(self, name) < time}
        return self.model_copy(update={n: time + LONGEST_PERIOD for n, time in unknown.items()})


class Moved(BaseModel):
    """What was hidden for each device in the apartments that it has left, by commodity."""

    of: dict[str, dict[str, HiddenBefore]] = Field(default_factory=dict)


class TenancyState(BaseModel):
    horizon: HiddenBefore = Field(default_factory=HiddenBefore)
    suppliers: dict[Direction, Supplier] = Field(default_factory=dict)
    # None was never set. In Latin-1.
    site_id: str | None = None
    customer_id: str | None = None


def as_text(octets: bytes) -> str:
    return octets.decode("latin-1")


def as_octets(text: str) -> bytes:
    return text.encode("latin-1")


class TenancyCache:
    """In memory too, for every reply is checked against them. It follows the store."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._held: dict[str, TenancyState] = {}
        self._roster = Roster()
        self._moved = Moved()
        self._is_loaded = False

    async def load(self) -> None:
        self._held, self._roster, self._moved = await self._node.store.transaction(self._load)
        self._is_loaded = True

    def of(self, commodity: str, apartment: str | None = None) -> TenancyState:
        return self._held.get(_name(commodity, apartment)) or TenancyState()

    def horizon(self, commodity: str | None, meter: str | None = None) -> HiddenBefore:
        """Return what is hidden of our own data, or of a joined meter's.

        For a commodity that this daemon does not serve, it is the latest of any.
        """
        if not self._is_loaded:
            return HiddenBefore(**dict.fromkeys(HiddenBefore.model_fields, FOREVER))
        homes = ["", *(self._roster.apartments_of(meter) if meter else ())]
        known = [item for home in homes for item in _horizons(self._held, home)]
        known += self._moved.of.get(meter or "", {}).items()
        is_served = commodity in self._node.config.commodities
        horizon = HiddenBefore()
        for name, each in known:
            if name == commodity or not is_served:
                horizon = horizon.joined(each)
        return horizon

    def with_periods(
        self, work: Transaction, commodity: Commodity, horizon: HiddenBefore
    ) -> HiddenBefore:
        """Add the ends of the block and billing periods that began before the change."""
        prices = prices_of(self._node, commodity, work.db, work.now)
        blocks = [0]
        bills = [0]
        counted = horizon.history
        billed = max(horizon.history, horizon.transactions)
        for way in WAYS if billed else ():
            # A tariff that starts at the change may carry on the period of the one before.
            for time in (counted - 1, counted) if counted else ():
                period = terms_at(prices, way, time).period
                if period and period.start < counted:
                    blocks.append(period.end)
            if isinstance(prices, ServerPrices) and (billing := prices.billing_period(billed, way)):
                bills.append(billing.end if billing.start < billed else billed)
        return horizon.joined(HiddenBefore(blocks=max(blocks), bills=max(bills)))

    def read(
        self, work: Transaction, commodity: Commodity, apartment: str | None = None
    ) -> TenancyState:
        return work.load(_name(commodity, apartment), TenancyState)

    def write(
        self,
        work: Transaction,
        tenure: TenancyState,
        commodity: Commodity,
        apartment: str | None = None,
    ) -> None:
        name = _name(commodity, apartment)
        work.save(name, tenure)
        work.after_commit(partial(self._follow, name, tenure))

    def _load(self, work: Transaction) -> tuple[dict[str, TenancyState], Roster, Moved]:
        configured = self._node.config.mdu.apartments
        before = apartments.previous_roster(work, configured)
        earlier = self._read_all(work)
        roster = apartments.follow_renames(work, before, configured)
        held = self._read_all(work)
        moved = work.load(_MOVED, Moved)
        # A meter takes its history along to another apartment, so what is hidden goes with it.
        for home, devices in before.every.items():
            for commodity, horizon in _horizons(earlier, home):
                for device in devices:
                    keys = [_name(commodity, name) for name in roster.apartments_of(device)]
                    if not any(key in held and held[key].horizon == horizon for key in keys):
                        own = moved.of.setdefault(device, {})
                        own[commodity] = horizon.joined(own.get(commodity, HiddenBefore()))
        if moved.of:
            work.save(_MOVED, moved)
        return held, roster, moved

    def _read_all(self, work: Transaction) -> dict[str, TenancyState]:
        rows = work.db.execute("SELECT * FROM named_values WHERE name GLOB ?", (f"{_PREFIX}*",))
        held = {name: TenancyState.model_validate_json(text) for name, text in rows}
        for commodity in self._node.config.commodities:
            for name, tenure in held.items():
                # Release 0.1.0 stored no periods.
                is_older = "blocks" not in tenure.horizon.model_fields_set
                if is_older and name.startswith(_name(commodity, None)):
                    tenure.horizon = self.with_periods(work, commodity, tenure.horizon)
                    work.save(name, tenure)
        return held

    def _follow(self, name: str, tenure: TenancyState) -> None:
        self._held[name] = tenure
        for cluster in self._node.clusters:
            self._node.reporting.changed(cluster)


def _horizons(held: dict[str, TenancyState], apartment: str) -> list[tuple[str, HiddenBefore]]:
    """Return each commodity's horizon in an apartment, or in the whole home for an empty name."""
    keys = {name: name.split("/", 2) for name in held}
    return [(key[1], held[name].horizon) for name, key in keys.items() if key[2] == apartment]


def _name(commodity: str, apartment: str | None) -> str:
    return f"{_PREFIX}{commodity}/{apartment or ''}"
