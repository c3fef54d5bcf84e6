"""Lays the VTN's prices over the site's own dated ones, which return where it withdraws them."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import replace

from sedaemon.clusters.dated import FOREVER, Entry
from sedaemon.clusters.price.overlap import UNISSUED, withdraw
from sedaemon.clusters.price.server_store import DatedPrice, ServerPrices
from sedaemon.clusters.price.values import NO_CURRENCY
from sedaemon.headend.context import OperationContext
from sedaemon.headend.openadr.event import Span
from sedaemon.headend.openadr.event_store import PRICES_CHANGED, VtnEventStore
from sedaemon.headend.operations.price import price_server
from sedaemon.store import get_value, put_value

# Displays show it, and it marks the prices that are ours to withdraw.
LABEL = "OpenADR"

# What lies under the VTN's prices: a list of start, end and price.
_COVERED = "openadr.covered_prices"

_Row = Entry[DatedPrice]


async def follow_prices(site: OperationContext, agenda: VtnEventStore) -> None:
    """Only after a change, so that a price which the operator sets afterwards stays."""
    node = site.node
    if "electricity" in node.config.commodities and await node.store.get(PRICES_CHANGED):
        await price_server(site, "electricity").change(lambda book: _lay_over(book, agenda))


def _lay_over(book: ServerPrices, agenda: VtnEventStore) -> None:
    entries = book.prices("delivered")
    now = book.now
    wanted = [_from(_row(span, agenda), now) for span in agenda.prices if span.end > now]
    covered = [
        Entry(UNISSUED, start, end, DatedPrice.model_validate(price))
        for start, end, price in get_value(book.db, _COVERED) or ()
    ]
    held = {_from(entry, now): entry for entry in entries.ending_after(now)}
    ours = [row for row in held if row.value.label == LABEL]
    # Where ours has been replaced meanwhile, so has what it covered.
    own = [row for row in held if row.value.label != LABEL] + list(_within(covered, _periods(ours)))
    final = sorted([*wanted, *_within(own, _gaps(wanted))], key=lambda row: row.start)
    for row in held.keys() - final:
        withdraw(entries, held[row], restores=False)
    if new := [row for row in final if row not in held]:
        book.put_prices(new, "delivered")
    under = [
        (r.start, r.end, r.value.model_dump(mode="json")) for r in _within(own, _periods(wanted))
    ]
    put_value(book.db, _COVERED, under or None)
    book.db.put(PRICES_CHANGED, None)


def _row(span: Span, agenda: VtnEventStore) -> _Row:
    currency = agenda.events[span.event].currency or NO_CURRENCY
    price = DatedPrice(price=span.value, currency=currency, label=LABEL, origin="set")
    return Entry(UNISSUED, span.start, span.end, price)


def _from(entry: _Row, now: int) -> _Row:
    """What is still to come of it. The past is never changed, as it has been billed."""
    return replace(entry, id=UNISSUED, start=max(entry.start, now))


def _gaps(rows: list[_Row]) -> list[tuple[int, int]]:
    starts = [0, *(row.end for row in rows)]
    ends = [*(row.start for row in rows), FOREVER]
    return [(start, end) for start, end in zip(starts, ends, strict=True) if start < end]


def _within(rows: Iterable[_Row], periods: list[tuple[int, int]]) -> Iterator[_Row]:
    """The parts of `rows` inside periods that ascend without overlaps."""
    ends = [end for _, end in periods]
    for row in rows:
        for start, end in periods[bisect_right(ends, row.start) : bisect_left(ends, row.end) + 1]:
            if start < row.end:
                yield replace(row, start=max(row.start, start), end=min(row.end, end))


def _periods(rows: list[_Row]) -> list[tuple[int, int]]:
    return [(row.start, row.end) for row in rows]
