"""Judges whether an amount is more likely a slip, such as pence typed for pounds, than a price.

It does no I/O.

An amount is judged by its size, whatever its sign. The limit starts from what the commodity could
cost anywhere, in the currency's rough value. A site's usual price then moves it: down a little
where energy is cheap, and up where the operator has confirmed that it is dear.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from statistics import median_low

from sedaemon import currency as currencies
from sedaemon.tariffs.amounts import as_text
from sedaemon.tariffs.plan import UNITS_OF, Commodity, TariffPlan

# What a standing charge is counted in.
DAY = "day"

# In US dollars, for a kWh, or for a cubic metre of water. Each is about twice the dearest retail
# price that has lasted, and below a hundred times a cheap one.
_LIMITS: dict[Commodity, Decimal] = {
    "electricity": Decimal(2),
    "gas": Decimal(1),
    "heat": Decimal(1),
    "water": Decimal(30),
}
# Tariffs for large premises reach 15 dollars a day.
_STANDING_CHARGE_LIMIT = Decimal(20)
_CUBIC_METRES = {
    "m3": Decimal(1),
    "L": Decimal("0.001"),
    "ft3": Decimal("0.0283"),
    "ccf": Decimal("2.83"),
    "mcf": Decimal("28.3"),
    "US gal": Decimal("0.00379"),
    "imp gal": Decimal("0.00455"),
}
_KWH = {"kWh": Decimal(1), "MJ": Decimal("0.278"), "BTU": Decimal("0.000293")}
_KWH_IN_A_CUBIC_METRE_OF_GAS = 11

# How many times the usual price is a slip on a cheap site, and on one that is known to be dear.
_TIMES_A_CHEAP_PRICE = 20
_TIMES_A_DEAR_PRICE = 2
# A spike may reach so many times the limit, and among other prices so many times their median.
_SPIKE_TIMES_THE_LIMIT = 5
_SPIKE_TIMES_THE_MEDIAN = 40


@dataclass(frozen=True)
class PriceReference:
    """The limit against which amounts in one currency and unit are judged."""

    commodity: Commodity
    currency: str
    # A unit of the commodity, or DAY.
    unit: str
    # The sizes of the amounts that the site has accepted lately.
    history: Sequence[Decimal] = ()

    def limit(self) -> Decimal | None:
        """Return the largest plausible amount, or None if there is nothing to judge by."""
        anywhere = self._limit_anywhere()
        usual = _median_size(self.history)
        if not usual:
            return anywhere
        if anywhere is None:
            return _TIMES_A_CHEAP_PRICE * usual
        if usual > anywhere:
            return _TIMES_A_DEAR_PRICE * usual
        return min(anywhere, max(anywhere / 2, _TIMES_A_CHEAP_PRICE * usual))

    def implausible(self, amounts: Iterable[Decimal]) -> set[Decimal]:
        """Return those of the amounts that are too large to last."""
        return _above(amounts, self.limit())

    def implausible_peaks(self, amounts: Iterable[Decimal]) -> set[Decimal]:
        """Return those of the amounts that are too large even for a critical peak."""
        limit = self.limit()
        return _above(amounts, limit and _SPIKE_TIMES_THE_LIMIT * limit)

    def implausible_in_series(self, amounts: Sequence[Decimal]) -> set[Decimal]:
        """Return the implausible ones of a market's prices, where a few may be real spikes."""
        limit = self.limit()
        median = _median_size(amounts)
        if limit is not None and median <= limit:
            spike = min(_SPIKE_TIMES_THE_LIMIT * limit, _SPIKE_TIMES_THE_MEDIAN * median)
            limit = max(limit, spike)
        return _above(amounts, limit)

    def question(self, amount: Decimal) -> str:
        """Return the sentences that tell a person why an amount is doubted."""
        per = "a day" if self.unit == DAY else f"per {self.unit}"
        return (
            f"{as_text(amount)} {self.currency} {per} is a lot. "
            f"Amounts are in {self.currency}, not hundredths."
        )

    def _limit_anywhere(self) -> Decimal | None:
        per_dollar = currencies.roughly_per_dollar(self.currency)
        if per_dollar is None:
            return None
        if self.unit == DAY:
            return _STANDING_CHARGE_LIMIT * per_dollar
        if self.commodity == "water":
            size = _CUBIC_METRES[self.unit]
        elif self.unit in _CUBIC_METRES:
            size = _CUBIC_METRES[self.unit] * _KWH_IN_A_CUBIC_METRE_OF_GAS
        else:
            size = _KWH[self.unit]
        return _LIMITS[self.commodity] * size * per_dollar


def implausible_in_plan(
    plan: TariffPlan, prices: Sequence[Decimal] = (), standing_charges: Sequence[Decimal] = ()
) -> dict[Decimal, str]:
    """Return a tariff's implausible amounts, each with its question, given the site's history."""
    found = {}
    for unit, amounts, history in (
        (plan.unit, list(plan.price_matrix.values()), prices),
        (DAY, [plan.standing_charge or Decimal(0)], standing_charges),
    ):
        reference = PriceReference(plan.commodity, plan.currency, unit, history)
        if implausible := reference.implausible(amounts):
            amount = min(implausible, key=abs)
            found[amount] = reference.question(amount)
    return found


def questions_about_prices(
    amounts: Sequence[Decimal], currency: str | None, commodity: Commodity | None, unit: str | None
) -> list[str]:
    """Judge dated prices without a site, whose first commodity is taken to be electricity."""
    units = UNITS_OF[commodity or "electricity"]
    meant = next((each for each in units if each.casefold() == (unit or "").casefold()), units[0])
    reference = PriceReference(commodity or "electricity", currency or "XXX", meant)
    implausible = reference.implausible_in_series(amounts)
    return [reference.question(max(implausible, key=abs))] if implausible else []


def _median_size(amounts: Sequence[Decimal]) -> Decimal:
    sizes = [abs(amount) for amount in amounts if amount]
    return median_low(sizes) if sizes else Decimal(0)


def _above(amounts: Iterable[Decimal], limit: Decimal | None) -> set[Decimal]:
    return set() if limit is None else {amount for amount in amounts if abs(amount) > limit}
