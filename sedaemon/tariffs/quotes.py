"""Turns prices as a file quotes them into a `PriceList`: one unit, in order, each with its end.

It adds the user's markup and tax, infers missing ends and notes gaps. It refuses prices that
overlap, and those that have no stated unit and are too high to be per kWh.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from decimal import Decimal
from itertools import pairwise
from statistics import median_low
from typing import NamedTuple

from sedaemon.clock import iso
from sedaemon.errors import InputError
from sedaemon.tariffs.amounts import EXACT, as_text, plain, quoted
from sedaemon.tariffs.options import ReadOptions
from sedaemon.tariffs.prices import NoPricesError, PriceList, PricePeriod
from sedaemon.tariffs.units import EXAMPLES, PriceUnit, parse_unit

MAX_PRICES = 200_000
# A usual price this high, with no unit given, is more likely in hundredths or per MWh.
_DOUBTFUL_PER_KWH = dict.fromkeys(("AUD", "CAD", "CHF", "EUR", "GBP", "NZD", "SGD", "USD"), 2)
_DOUBTFUL_PER_KWH |= dict.fromkeys(("CZK", "DKK", "NOK", "PLN", "SEK", "ZAR"), 20)
_MAX_LISTED = 12


class Quote(NamedTuple):
    """A price in the file's own unit. `place` is where the file has it, such as "line 7"."""

    start: datetime
    end: datetime | None
    price: Decimal
    place: str


@dataclass
class Quotes:
    """The prices that a reader found.

    A quote without an end lasts one `step`, if the format has one.
    """

    format: str
    unit: PriceUnit
    quotes: list[Quote]
    step: timedelta | None = None
    # The format itself says that a missing end means "until changed".
    open_ended: bool = False
    includes_tax: bool = False
    next_page: str | None = None
    notes: list[str] = field(default_factory=list)


@contextmanager
def at(place: str) -> Iterator[None]:
    """Put a file's name, or a place in it, before the message of any input error."""
    try:
        yield
    except InputError as error:
        joint = ", " if str(error).startswith("line ") else ": "
        raise type(error)(f"{place}{joint}{error}") from None


def check_count(count: int) -> None:
    if count > MAX_PRICES:
        raise InputError(f"there are more prices than the limit of {MAX_PRICES:,}.")


def listed(names: Iterable[str]) -> str:
    shown = [quoted(name) for name in names]
    return ", ".join(shown[:_MAX_LISTED]) + (", ..." if shown[_MAX_LISTED:] else "")


def choose(names: Collection[str], wanted: str | None, what: str, option: str) -> str:
    """The one of `names` that the user asked for, or the only one."""
    if wanted is None and len(names) == 1:
        return next(iter(names))
    for name in names:
        if wanted is not None and name.casefold() == wanted.strip().casefold():
            return name
    fault = f"more than one {what}" if wanted is None else f"no {what} {quoted(wanted)}"
    raise InputError(f"there is {fault}. Choose with {option} from: {listed(names)}.")


def settle_unit(stated: PriceUnit, options: ReadOptions) -> tuple[PriceUnit, str]:
    """The unit and currency that the file and the options give together."""
    unit = stated
    given = {
        f"--unit {options.unit}": options.unit and parse_unit(options.unit),
        f"--currency {options.currency}": options.currency
        and PriceUnit.of_currency(options.currency),
    }
    for option, part in given.items():
        if part:
            if (merged := unit.merged(part)) is None:
                raise InputError(
                    f"the prices are in {unit}, which contradicts {option}. "
                    "Leave that option out: it does not convert."
                )
            unit = merged
    if not unit.currency and options.default_currency:
        unit = unit.merged(PriceUnit.of_currency(options.default_currency)) or unit
    if not unit.currency:
        raise InputError(
            "the currency of the prices is not stated. Give it, as in --currency EUR, "
            f"or give the whole unit with --unit, such as {EXAMPLES}."
        )
    return unit, unit.currency


def price_list(found: Quotes, options: ReadOptions) -> PriceList:
    """Turn the quotes into prices. They are used up, so that not both fill the memory."""
    if not found.quotes:
        raise NoPricesError("there are no prices in it.")
    check_count(len(found.quotes))
    unit, currency = settle_unit(found.unit, options)
    notes = list(found.notes)
    exponent = unit.exponent
    if exponent is None:
        exponent = -3 if unit.energy == "MWh" else 0
        _check_plausible(found.quotes, exponent, currency)
        notes.append(f"No full unit is stated: read as {currency} per {unit.energy or 'kWh'}.")
    quotes = _in_order(found.quotes)
    found.quotes.clear()
    ends = _ends(quotes, found)
    if ends[-1] is not None:
        ends[-1] += timedelta(minutes=options.hold_minutes)
    prices = []
    while quotes:
        quote = quotes.pop()
        price = options.retail(quote.price.scaleb(exponent, EXACT))
        prices.append(PricePeriod(quote.start, ends.pop(), price))
    prices.reverse()
    notes += options.retail_notes(currency, "kWh")
    if found.includes_tax and options.tax:
        notes.append("The file's prices included VAT already.")
    if gaps := [(a.end, b.start) for a, b in pairwise(prices) if a.end and a.end < b.start]:
        more = f", nor in {len(gaps) - 1} later gaps" if gaps[1:] else ""
        notes.append(f"There is no price from {iso(gaps[0][0])} to {iso(gaps[0][1])}{more}.")
    return PriceList(currency, tuple(prices), found.format, tuple(dict.fromkeys(notes)))


def _check_plausible(quotes: list[Quote], exponent: int, currency: str) -> None:
    usual = median_low(quote.price.copy_abs() for quote in quotes)
    if currency in _DOUBTFUL_PER_KWH and usual.scaleb(exponent) >= _DOUBTFUL_PER_KWH[currency]:
        raise InputError(
            f"the unit of the prices is not stated, and {as_text(plain(usual))} is a lot for "
            f"{currency} per kWh. Give it with --unit, such as {EXAMPLES}."
        )


def _in_order(quotes: list[Quote]) -> list[Quote]:
    """Sorted, without the repeats that joining two downloads leaves."""
    kept: list[Quote] = []
    for quote in sorted(quotes, key=lambda quote: quote.start):
        if quote.end is not None and quote.end <= quote.start:
            raise InputError(
                f"{quote.place}: the end, {iso(quote.end)}, is not after the start, "
                f"{iso(quote.start)}."
            )
        if kept:
            last = kept[-1]
            if (last.start, last.end, last.price) == (quote.start, quote.end, quote.price):
                continue
            if last.start == quote.start or (last.end and last.end > quote.start):
                raise InputError(
                    f"{last.place} and {quote.place} both give a price for {iso(quote.start)}. "
                    "Remove or correct one."
                )
        kept.append(quote)
    return kept


def _ends(quotes: list[Quote], found: Quotes) -> list[datetime | None]:
    if all(quote.end for quote in quotes):
        return [quote.end for quote in quotes]
    spacings = [b.start - a.start for a, b in pairwise(quotes)]
    lengths: list[timedelta | None]
    if found.step:
        lengths = [*(min(spacing, found.step) for spacing in spacings), found.step]
    elif found.open_ended or not spacings or any(quote.end for quote in quotes):
        lengths = [*spacings, None]
    else:
        lengths = _lengths_from(spacings)
    return [
        quote.end or (quote.start + length if length else None)
        for quote, length in zip(quotes, lengths, strict=True)
    ]


def _lengths_from(spacings: list[timedelta]) -> list[timedelta | None]:
    """A price lasts until the next, but is not stretched over rows missing from a steady series."""
    step, count = Counter(spacings).most_common(1)[0]
    share = count / len(spacings)
    lengths = list(spacings)
    if share >= 0.75 and step <= timedelta(hours=1):
        for n, spacing in enumerate(spacings):
            # Equal neighbours are a stretch at another resolution, not missing rows.
            if spacing > step and spacings[max(n - 1, 0) : n + 2].count(spacing) == 1:
                lengths[n] = step
    steady = share > 0.5 or lengths[-2:] == [lengths[-1]] * 2
    return [*lengths, lengths[-1] if steady and lengths[-1] <= timedelta(days=1) else None]
