"""What the orders so far have made of one home's supply of one commodity."""

from functools import partial

from pydantic import BaseModel, Field

from sedaemon.clusters.price.values import Direction
from sedaemon.clusters.work import Work, transact
from sedaemon.network.node import Node
from sedaemon.tariffs.plan import Commodity

_PREFIX = "tenure/"


class Supplier(BaseModel):
    """Text is in Latin-1, which keeps any octets."""

    id: int
    name: str = ""
    contact: str = ""


class Horizon(BaseModel):
    """Devices are shown nothing from before these times. 0 hides nothing."""

    # Consumption, its cost and snapshots. A meter's ESI is still shown them.
    history: int = 0
    # The load profile, which even that ESI is not shown.
    erased: int = 0
    # Top-ups, repayments, bills and payments.
    transactions: int = 0

    def joined(self, other: "Horizon") -> "Horizon":
        return Horizon(**{name: max(time, getattr(other, name)) for name, time in self})


class Tenure(BaseModel):
    horizon: Horizon = Field(default_factory=Horizon)
    suppliers: dict[Direction, Supplier] = Field(default_factory=dict)
    # None was never set. In Latin-1.
    site_id: str | None = None
    customer_id: str | None = None


def as_text(octets: bytes) -> str:
    return octets.decode("latin-1")


def as_octets(text: str) -> bytes:
    return text.encode("latin-1")


class Tenures:
    """In memory too, for every reply is checked against them. It follows the store."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._held: dict[str, Tenure] = {}

    async def load(self) -> None:
        def read(work: Work) -> dict[str, Tenure]:
            rows = work.db.execute("SELECT * FROM named_values WHERE name GLOB ?", (f"{_PREFIX}*",))
            return {name: Tenure.model_validate_json(text) for name, text in rows}

        self._held = await transact(self._node, read)

    def of(self, commodity: str, apartment: str | None = None) -> Tenure:
        return self._held.get(_name(commodity, apartment)) or Tenure()

    def horizon(self, commodity: str | None, apartment: str | None = None) -> Horizon:
        """For a commodity that this daemon does not serve, the latest of any."""
        served, horizon = self._node.config.commodities, Horizon()
        for name in [each for each in served if each == commodity] or served:
            for home in {None, apartment}:
                if tenure := self._held.get(_name(name, home)):
                    horizon = horizon.joined(tenure.horizon)
        return horizon

    def read(self, work: Work, commodity: Commodity, apartment: str | None = None) -> Tenure:
        return work.load(_name(commodity, apartment), Tenure)

    def write(
        self, work: Work, tenure: Tenure, commodity: Commodity, apartment: str | None = None
    ) -> None:
        name = _name(commodity, apartment)
        work.save(name, tenure)
        work.after(partial(self._follow, name, tenure))

    def _follow(self, name: str, tenure: Tenure) -> None:
        self._held[name] = tenure
        for cluster in self._node.clusters:
            self._node.reporting.changed(cluster)


def _name(commodity: str, apartment: str | None) -> str:
    return f"{_PREFIX}{commodity}/{apartment or ''}"
