"""The stored state of one commodity in one home: its suppliers, its ids and what is hidden.

It is the outcome of the Device Management commands so far. What is hidden is a former tenant's
data, given as the times before which devices are shown nothing.
"""

from pydantic import BaseModel, Field

from sedaemon.clusters.periods import DAY
from sedaemon.clusters.price import Direction
from sedaemon.store import StoredValue, Transaction

# How long a block or billing period is taken to be if its dates are unknown.
LONGEST_PERIOD = 366 * DAY


class Supplier(BaseModel):
    """A supplier's id, name and contact details. Text is in Latin-1, which keeps any octets."""

    id: int
    name: str = ""
    contact: str = ""


class HiddenBefore(BaseModel):
    """The times before which devices are shown nothing of each kind of data. 0 hides nothing."""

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


class TenancyState(BaseModel):
    """The suppliers and ids in force, and what is hidden of former tenants."""

    # What devices are not shown. The name is part of the stored format.
    horizon: HiddenBefore = Field(default_factory=HiddenBefore)
    suppliers: dict[Direction, Supplier] = Field(default_factory=dict)
    # None was never set. In Latin-1.
    site_id: str | None = None
    customer_id: str | None = None


# The state of each commodity in each apartment. The whole home has an empty name.
TENANCY: StoredValue[TenancyState] = StoredValue(
    "tenure/{commodity}/{apartment}", TenancyState, default=TenancyState()
)


def stored_tenancies(transaction: Transaction) -> dict[tuple[str, str], TenancyState]:
    """Return every stored state, by its commodity and its apartment."""
    found = {}
    for key, tenancy in transaction.get_all(TENANCY).items():
        commodity, _, apartment = key.partition("/")
        found[commodity, apartment] = tenancy
    return found


def as_text(octets: bytes) -> str:
    return octets.decode("latin-1")


def as_octets(text: str) -> bytes:
    return text.encode("latin-1")
