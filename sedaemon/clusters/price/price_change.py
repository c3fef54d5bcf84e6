"""Works out when the price in force changes, and emits the event that says so."""

from sedaemon.clock import from_zigbee, iso
from sedaemon.clusters.amounts import NO_CURRENCY
from sedaemon.clusters.dated import FOREVER
from sedaemon.clusters.periods import DAY, edges, next_change
from sedaemon.clusters.price import timeline
from sedaemon.clusters.price.notices import KINDS
from sedaemon.clusters.price.server_store import ServerPrices
from sedaemon.clusters.price.values import DIRECTIONS, Rate
from sedaemon.events import Events
from sedaemon.tariffs.amounts import as_text
from sedaemon.tariffs.plan import Commodity


def steady_until(store: ServerPrices) -> int:
    """Return the next time at which a rate, a period or an attribute may change by itself."""
    now = store.now
    times = [store.now + DAY]
    for direction in DIRECTIONS:
        if rate := timeline.running_or_next(store, direction, now):
            times += rate.start, rate.end
        times += edges(store.tariffs(direction).ending_after(now, 1))
        times += store.billing_period(now, direction) or ()
        times += store.block_period(now, direction) or ()
        for kind in KINDS:
            times += edges(store.notices(kind, direction).ending_after(now, 1))
    return next_change(now, times)


class PriceChangeEmitter:
    """Emits "price.changed" when the delivered price in force is another, or becomes unknown."""

    def __init__(self, events: Events, commodity: Commodity) -> None:
        self._events = events
        self._commodity = commodity
        self._emitted: object = None

    def emit_if_changed(self, rate: Rate | None) -> bool:
        """Emit the event unless the last one stated this rate, and return whether it did."""
        mark = rate and (rate.price, rate.currency, rate.unit, rate.tier)
        if mark == self._emitted:
            return False
        self._emitted = mark
        words = "unknown"
        if rate:
            words = f"{as_text(rate.price)} {rate.currency}/{rate.unit}"
            words += f" ({rate.label})" if rate.label else ""
        self._events.emit(
            "price.changed",
            f"The {self._commodity} price is {words}.",
            commodity=self._commodity,
            price=rate and as_text(rate.price),
            currency=rate.currency if rate and rate.currency != NO_CURRENCY else None,
            unit=rate and rate.unit,
            tier=(rate and rate.tier) or None,
            label=(rate and rate.label) or None,
            start=rate and iso(from_zigbee(rate.start)),
            end=iso(from_zigbee(rate.end)) if rate and rate.end < FOREVER else None,
        )
        return True
