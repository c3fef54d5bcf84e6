"""Stores the VTN's electricity prices over the site's own dated prices.

The prices that they cover are kept, and apply again where the VTN withdraws its own.
"""

from sedaemon.clusters.amounts import NO_CURRENCY
from sedaemon.clusters.price import DatedPrice, ServerPrices, TimedPrices, overlay_prices
from sedaemon.headend.context import OperationContext
from sedaemon.headend.openadr.event import Span
from sedaemon.headend.openadr.event_store import PRICES_CHANGED, VtnEventStore
from sedaemon.headend.operations.price import price_server
from sedaemon.store import StoredValue

# Displays show it, and it marks the prices that are ours to withdraw.
LABEL = "OpenADR"

# The site's own prices that lie under the VTN's.
_COVERED: StoredValue[TimedPrices] = StoredValue("openadr.covered_prices", TimedPrices, default=[])


async def follow_prices(context: OperationContext, event_store: VtnEventStore) -> None:
    """Store the VTN's prices if they have changed. A price set since then stays."""
    node = context.node
    if "electricity" in node.config.commodities and await node.store.get(PRICES_CHANGED):
        await price_server(context, "electricity").change(
            lambda store: _lay_over(store, event_store)
        )


def _lay_over(store: ServerPrices, event_store: VtnEventStore) -> None:
    prices = [
        (span.start, span.end, _price(span, event_store))
        for span in event_store.prices
        if span.end > store.now
    ]
    covered = overlay_prices(store, LABEL, prices, store.transaction.get(_COVERED))
    store.transaction.put(_COVERED, covered or None)
    store.transaction.put(PRICES_CHANGED, None)


def _price(span: Span, event_store: VtnEventStore) -> DatedPrice:
    currency = event_store.events[span.event].currency or NO_CURRENCY
    return DatedPrice(price=span.value, currency=currency, label=LABEL, origin="set")
