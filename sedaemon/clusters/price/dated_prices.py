"""Prices with a start and an end of their own, and how a series of them joins those stored."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from typing import Literal

from pydantic import BaseModel

from sedaemon.clock import to_zigbee
from sedaemon.clusters.dated import FOREVER, Entries, Entry
from sedaemon.clusters.overlap import UNISSUED
from sedaemon.tariffs.mapped import Mapped
from sedaemon.tariffs.prices import PriceList, PricePeriod

# A long series is compared and stored in batches of this many, to bound the memory that it takes.
_BATCH_ROWS = 500


class DatedPrice(BaseModel, frozen=True):
    """A price that an operator, a file or a feed has given for a span of time."""

    price: Decimal
    currency: str
    unit: str = "kWh"
    label: str = ""
    origin: Literal["set", "file"] = "file"
    immediate: bool = False
    until_changed: bool = False
    # See doubts.py.
    doubt: int | None = None


def price_rows(found: PriceList) -> Sequence[Entry[DatedPrice]]:
    """Return a file's prices as entries, which are made as they are read."""

    def row(period: PricePeriod) -> Entry[DatedPrice]:
        end = to_zigbee(period.end) if period.end else FOREVER
        price = DatedPrice(
            price=period.price, currency=found.currency, until_changed=not period.end
        )
        return Entry(UNISSUED, to_zigbee(period.start), end, price)

    return Mapped(row, found.prices)


def new_rows(
    entries: Entries[DatedPrice], rows: Sequence[Entry[DatedPrice]], defers: bool
) -> Iterator[list[Entry[DatedPrice]]]:
    """Yield, a batch at a time, the rows that would change what is stored."""
    for first in range(0, len(rows), _BATCH_ROWS):
        batch = rows[first : first + _BATCH_ROWS]
        held = entries.overlapping(batch[0].start, batch[-1].end)
        if defers:
            kept = [e for e in held if e.value.origin == "set" and not e.value.until_changed]
            batch = [piece for row in batch for piece in _around(row, kept)]
        same = set(map(_identity, held))
        if new := [row for row in batch if _identity(row) not in same]:
            yield new


def with_doubt(row: Entry[DatedPrice], doubts: Mapping[Decimal, int | None]) -> Entry[DatedPrice]:
    """Return the row with the doubt about its price, unless it has one of its own."""
    is_doubted = row.value.price in doubts and row.value.doubt is None
    return _marked(row, doubts[row.value.price]) if is_doubted else row


def split_at_row_ends(
    entries: Entries[DatedPrice], rows: Sequence[Entry[DatedPrice]], now: int
) -> None:
    """Split the prices that rows in the past end within, so that only their own time changes."""
    starts = {row.start for row in rows}
    for end in (row.end for row in rows if row.end <= now and row.end not in starts):
        if (old := entries.at(end)) and old.start < end:
            ended = old.value.model_copy(update={"until_changed": False})
            entries.put(replace(old, start=end), Entry(entries.new_id(), old.start, end, ended))


def _around(
    row: Entry[DatedPrice], kept: Sequence[Entry[DatedPrice]]
) -> Iterator[Entry[DatedPrice]]:
    """Yield what the entries `kept`, which ascend, leave of a row."""
    for other in kept:
        if row.start < other.end and other.start < row.end:
            if row.start < other.start:
                yield replace(row, end=other.start)
            row = replace(row, start=other.end)
    if row.start < row.end:
        yield row


def _identity(row: Entry[DatedPrice]) -> tuple[int, int, DatedPrice]:
    """Return what makes two rows the same price, whatever was doubted about them."""
    return row.start, row.end, (row if row.value.doubt is None else _marked(row, None)).value


def _marked(row: Entry[DatedPrice], doubt: int | None) -> Entry[DatedPrice]:
    return replace(row, value=row.value.model_copy(update={"doubt": doubt}))
