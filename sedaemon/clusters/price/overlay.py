"""Stores another source's dated prices in place of the site's own, for as long as they apply.

The site's own prices return where that source withdraws its prices. The caller keeps the covered
ones between calls, and the past never changes.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import replace

from sedaemon.clusters.dated import FOREVER, Entry
from sedaemon.clusters.overlap import UNISSUED, withdraw
from sedaemon.clusters.price.dated_prices import DatedPrice
from sedaemon.clusters.price.server_store import ServerPrices

_Row = Entry[DatedPrice]
# Delivered prices, each with its start and end.
TimedPrices = list[tuple[int, int, DatedPrice]]


def overlay_prices(
    store: ServerPrices, label: str, prices: TimedPrices, covered: TimedPrices
) -> TimedPrices:
    """Put `prices` in the place of those that bear `label`, and return what lies under them.

    `prices` ascend and bear that label too. `covered` is what the last call returned.
    """
    entries = store.prices("delivered")
    now = store.now
    wanted = [_from(row, now) for row in _rows(prices) if row.end > now]
    held = {_from(entry, now): entry for entry in entries.ending_after(now)}
    overlaid = [row for row in held if row.value.label == label]
    own = [row for row in held if row.value.label != label]
    # Where an overlaid price has been replaced meanwhile, so has what it covered.
    own += _within(_rows(covered), _periods(overlaid))
    final = sorted([*wanted, *_within(own, _gaps(wanted))], key=lambda row: row.start)
    for row in held.keys() - final:
        withdraw(entries, held[row], restores=False)
    if new := [row for row in final if row not in held]:
        store.put_prices(new, "delivered")
    return [(row.start, row.end, row.value) for row in _within(own, _periods(wanted))]


def _rows(prices: TimedPrices) -> list[_Row]:
    return [Entry(UNISSUED, start, end, price) for start, end, price in prices]


def _from(entry: _Row, now: int) -> _Row:
    """Return what is still to come of a price. The past has been billed, and never changes."""
    return replace(entry, id=UNISSUED, start=max(entry.start, now))


def _gaps(rows: list[_Row]) -> list[tuple[int, int]]:
    starts = [0, *(row.end for row in rows)]
    ends = [*(row.start for row in rows), FOREVER]
    return [(start, end) for start, end in zip(starts, ends, strict=True) if start < end]


def _within(rows: Iterable[_Row], periods: list[tuple[int, int]]) -> Iterator[_Row]:
    """Yield the parts of `rows` inside periods that ascend without overlaps."""
    ends = [end for _, end in periods]
    for row in rows:
        for start, end in periods[bisect_right(ends, row.start) : bisect_left(ends, row.end) + 1]:
            if start < row.end:
                yield replace(row, start=max(row.start, start), end=min(row.end, end))


def _periods(rows: list[_Row]) -> list[tuple[int, int]]:
    return [(row.start, row.end) for row in rows]
