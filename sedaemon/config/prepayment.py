"""The `prepayment` section. Limits and debts are not here: they change while the daemon runs."""

from datetime import timedelta
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from sedaemon.config.fields import AnyCase, Duration, OneOrMore, Section, between
from sedaemon.tariffs.plan import Commodity

_Commodities = Annotated[tuple[Annotated[Commodity, AnyCase], ...], OneOrMore]


class PrepaymentSettings(Section):
    """The settings of the Prepayment cluster."""

    accounts: _Commodities = Field((), description="ESI and meter: the commodities paid ahead.")
    kept_in: Annotated[Literal["money", "units"], AnyCase] = Field(
        "money", description="What an account counts. It cannot change after the first entry."
    )
    pay_export: bool = Field(False, description="Credit exports at the `received` price.")
    reconnect: _Commodities = Field(
        (), description="Supplies that come back on with credit. The others are only armed."
    )
    grace: Annotated[Duration, between("0s", "4h")] = Field(
        timedelta(hours=1), description="How long a cut waits after friendly credit or an outage."
    )
    friendly_warning: Annotated[Duration, between("0s", "4h")] = Field(
        timedelta(minutes=10), description="How long before friendly credit ends to raise an alarm."
    )
    stale_after: Annotated[Duration, between("1m", "90d")] = Field(
        timedelta(days=1), description="No supply is cut on a reading older than this."
    )
    longest_outage: Annotated[Duration, between("1d", "400d")] = Field(
        timedelta(days=45), description="After a longer gap, the clock has to be confirmed."
    )
    keep_entries: Annotated[Duration, between("1d", "36500d")] = Field(
        timedelta(days=35), description="How long each reading keeps its own ledger entry."
    )
    keep_ledger: Annotated[Duration, between("400d", "36500d")] = Field(
        timedelta(days=3650), description="Older entries become one balance, brought forward."
    )

    def check_against(
        self, role: str, commodities: tuple[Commodity, ...], currency: str | None
    ) -> None:
        if self.accounts and role not in ("esi", "meter"):
            raise ValueError("only an ESI or a meter keeps prepayment.accounts")
        for commodity in self.accounts:
            if commodity not in commodities:
                raise ValueError(f"prepayment.accounts has {commodity}, so add it to commodities")
        if self.accounts and self.kept_in == "money" and currency is None:
            raise ValueError("an account is kept in money, so it needs currency, such as EUR")

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        for commodity in self.reconnect:
            if commodity not in self.accounts:
                raise ValueError(f"reconnect has {commodity}, so add it to accounts")
        if self.keep_entries > self.keep_ledger:
            raise ValueError("keep_entries must not be longer than keep_ledger")
        return self
