"""Gives a prepaid commodity's tariff the trailing digits that its other prices need.

Devices read credit with the price's digits (SE 1.2a D.7.2.2.1.2), so every price of a prepaid
commodity is published with the tariff's. If those were too few, the customer would be shown one
price and charged another. More digits also rescale the credit on the air. So a tariff gets them
only when a price needs them, in one step, and keeps them to its end.
"""

from collections.abc import Iterator
from dataclasses import replace
from decimal import Decimal

from sedaemon import currency as currencies
from sedaemon.clusters.amounts import minor_digits
from sedaemon.clusters.price.server_store import PREPAID_DIGITS, ServerPrices
from sedaemon.clusters.price.values import DIRECTIONS
from sedaemon.tariffs.amounts import decimal_places


def widen_digits(store: ServerPrices) -> bool:
    """Reissue the current and coming tariffs that need more digits. Return whether any did."""
    if not store.is_prepaid:
        return False
    entries = store.tariffs("delivered")
    has_widened = False
    for entry in entries.ending_after(store.now):
        held = entry.value
        wider = held.model_copy(update={"least_digits": _enough_digits(held.plan.currency)})
        others = _other_prices(store, max(entry.start, store.now), entry.end)
        if wider.digits > held.digits and decimal_places(others) > held.digits:
            held = wider
            has_widened = True
        # Devices drop whatever a newer tariff overlaps, so those after it are reissued too.
        if has_widened:
            reissued = held.model_copy(update={"reissued_as": entries.new_id()})
            entries.put(replace(entry, value=reissued))
    return has_widened


def _enough_digits(currency: str) -> int:
    """Return the digits that show a price to a hundredth of a penny, or the like of that."""
    # Hundredths of a coin that is worth next to nothing would leave no room for credit.
    if (currencies.roughly_per_dollar(currency) or 1) >= 100:
        return PREPAID_DIGITS
    return minor_digits(currency) + PREPAID_DIGITS


def _other_prices(store: ServerPrices, start: int, end: int) -> Iterator[Decimal]:
    """Return all that is published in a span besides the delivered tariff's own rates."""
    for direction in DIRECTIONS:
        for price in store.prices(direction).overlapping(start, end):
            yield price.value.price
        for peak in store.notices("critical_peak", direction).overlapping(start, end):
            yield peak.value.price or Decimal(0)
    for export in store.tariffs("received").overlapping(start, end):
        yield from export.value.plan.price_matrix.values()
