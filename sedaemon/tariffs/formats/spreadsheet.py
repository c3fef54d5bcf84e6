"""Prices in separated text: a plain spreadsheet, or Octopus Agile's CSV."""

import re
from collections import deque
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from sedaemon.errors import InputError
from sedaemon.tariffs.amounts import quoted
from sedaemon.tariffs.formats.layout import PRICE, Layout, find_layout, split_range, words
from sedaemon.tariffs.formats.numbers import Figure, amounts, figure
from sedaemon.tariffs.formats.stamps import Stamp, date_order, required_stamp, stamp, time_of_day
from sedaemon.tariffs.formats.table import Row, read_rows
from sedaemon.tariffs.formats.wall_clock import end_instant, next_time, start_instants
from sedaemon.tariffs.options import ReadOptions
from sedaemon.tariffs.quotes import Quote, Quotes, at, check_count, choose
from sedaemon.tariffs.units import EXAMPLES, PriceUnit, find_unit, parse_unit
from sedaemon.tariffs.zones import zone_name

_SUMMARY = re.compile(r"\b(?:total|sum|summe|average|avg|mean|min|max)(?:s|imum)?\b", re.IGNORECASE)
_PER_ENERGY = re.compile(r"([^\s\d/(\[_]{1,12}) ?(?:/| per ) ?[km]wh", re.IGNORECASE)
_ENERGY = re.compile(r"\b(?:[gt]?wh|therms?|m3)\b")


def read(text: str, options: ReadOptions) -> Quotes:
    all_rows, separator = read_rows(text)
    layout = find_layout(all_rows, options)
    rows = _rows_of_prices(layout, options)
    check_count(len(rows))
    periods = _periods(rows, layout, options)
    figures = [(row.place, _figure(row, layout)) for row in rows]
    unit = _unit(layout, rows, figures, options)
    # Nobody pays thousands of pence, and a file separated by commas has decimal points.
    small = unit.hundredths or (options.unit and parse_unit(options.unit).hundredths)
    likely = ("point", "comma") if small else ("point",) * (separator == ",")
    prices = amounts(figures, options.decimal_mark, likely)
    quotes = [
        Quote(start, end, price, row.place)
        for (start, end), price, row in zip(periods, prices, rows, strict=True)
    ]
    taxed = layout.step is not None or "inc vat" in words(layout.header.cell(layout.price))
    return Quotes(layout.format, unit, quotes, layout.step, includes_tax=taxed)


def _rows_of_prices(layout: Layout, options: ReadOptions) -> list[Row]:
    rows = [row for row in layout.body if not re.match(r"#(?![A-Z#])", row.cells[0])]
    while len(rows) > 1 and _is_footer(rows[-1], layout):
        rows.pop()
    areas = sorted({row.cell(layout.area).upper() for row in rows} - {""})
    if areas:
        area = choose(areas, options.area, "area", "--area")
        rows = [row for row in rows if row.cell(layout.area).upper() in (area, "")]
    return rows


def _is_footer(row: Row, layout: Layout) -> bool:
    start = split_range(row.cell(layout.start))[0]
    if start[:1].isdigit() or stamp(start):
        return False
    return not figure(row.cell(layout.price)) or any(map(_SUMMARY.search, row.cells))


def _figure(row: Row, layout: Layout) -> Figure:
    cell = row.cell(layout.price)
    found = figure(cell)
    if found is None:
        fault = f"the price {quoted(cell)} is not a number" if cell else "there is no price"
        raise InputError(f"{row.place}: {fault}. Correct the row or remove it.")
    following = row.cell(layout.price + 1)
    spills = len(row.cells) > max(len(layout.header.cells), layout.price + 1)
    if spills and found.digits.isdigit() and following[:1].isdigit():
        raise InputError(
            f"{row.place}: the comma in {quoted(f'{cell},{following}')} also separates columns. "
            "Use a decimal point, quotation marks, or semicolons between columns."
        )
    return found


def _periods(
    rows: list[Row], layout: Layout, options: ReadOptions
) -> list[tuple[datetime, datetime | None]]:
    spans: deque[tuple[str, Stamp, Stamp | timedelta | None]] = deque()
    for row in rows:
        with at(row.place):
            spans.append((row.place, *_span(row, layout)))
    stamps = [(place, each) for place, *pair in spans for each in pair if isinstance(each, Stamp)]
    order = date_order(stamps, options.date_order)
    zone = _zone(layout, rows, options)
    walls = [(place, start.moment(order)) for place, start, _ in spans]
    starts = start_instants(walls, zone)
    # "1 Jan to 31 Mar" includes its last day, unless the next row starts on that day.
    whole_days = all(each.clock is None for _, each in stamps) and not (
        {start.days[order] for _, start, _ in spans}
        & {end.days[order] for _, s, end in spans if isinstance(end, Stamp) and end.days != s.days}
    )
    periods: list[tuple[datetime, datetime | None]] = []
    # Row by row: freeing years of stamps at once would stop a daemon's other threads.
    del stamps
    for (place, wall), start in zip(walls, starts, strict=True):
        if (end := spans.popleft()[2]) is None:
            periods.append((start, None))
            continue
        with at(place):
            until = end.moment(order) if isinstance(end, Stamp) else next_time(wall, end, zone)
            until += timedelta(days=whole_days)
            periods.append((start, _rounded_up(end_instant(until, start, zone), start)))
    return periods


def _span(row: Row, layout: Layout) -> tuple[Stamp, Stamp | timedelta | None]:
    """A row's start, and its end as a date or only a time of day."""
    start_text, end_text = split_range(row.cell(layout.start))
    start_clock, end_clock = split_range(row.cell(layout.start_clock))
    start = required_stamp(start_text)
    if layout.start_clock is not None:
        start = start._replace(clock=_required_time(start_clock))
    end_text = row.cell(layout.end) or end_text
    end_clock = row.cell(layout.end_clock) or end_clock
    if time_of_day(end_text) is not None:
        end_text, end_clock = "", end_text
    clock = _required_time(end_clock) if end_clock else None
    if not end_text:
        return start, clock
    end = required_stamp(end_text)
    return start, end if clock is None else end._replace(clock=clock)


def _required_time(text: str) -> timedelta:
    clock = time_of_day(text)
    if clock is None:
        raise InputError(f"{quoted(text)} is not a time of day such as 16:30.")
    return clock


def _rounded_up(end: datetime, start: datetime) -> datetime:
    """16:00 to 16:29, or to 16:29:59, is a whole half hour."""
    if start.minute % 5 == 0 and end.minute % 5 == 4 and end - start >= timedelta(minutes=4):
        return end.replace(second=0) + timedelta(minutes=1)
    return end


def _zone(layout: Layout, rows: list[Row], options: ReadOptions) -> ZoneInfo | None:
    """The zone of times that have no offset."""
    heading = f"{layout.header.cell(layout.start)} {layout.header.cell(layout.start_clock)}"
    named = {row.cell(layout.zone) for row in rows} - {""}
    if len(named) > 1:
        raise InputError("the rows are in several time zones. Write each time with its offset.")
    name = options.timezone or layout.usual_zone or options.default_timezone
    if named:
        name = zone_name(named.pop())
    elif "cet cest" in words(heading):
        name = "Europe/Brussels"
    elif "utc" in words(heading).split() and not re.search(r"[-+] ?\d", heading):
        name = "UTC"
    return ZoneInfo(name) if name else None


def _unit(
    layout: Layout, rows: list[Row], figures: list[tuple[str, Figure]], options: ReadOptions
) -> PriceUnit:
    """All that the heading, the cells and any unit columns say, which must agree."""
    texts = {each.unit: place for place, each in reversed(figures)}
    texts |= {row.cell(n): row.place for row in reversed(rows) for n in layout.units}
    with at(layout.header.place):
        unit = _named_unit(layout.header.cell(layout.price), options)
    for text, place in reversed(texts.items()):
        with at(place):
            stated = _cell_unit(text, options)
            if (merged := unit.merged(stated)) is None:
                raise InputError(f"{quoted(text)} contradicts the unit in the lines above.")
            unit = merged
    if unit.exponent is None and not options.unit:
        # A title is the last resort: it may as well speak of something else.
        titles = " ".join(cell[:200] for row in layout.titles for cell in row.cells)
        for match in _PER_ENERGY.finditer(titles):
            return unit.merged(find_unit(match[0])) or unit
    return unit.merged(layout.usual_unit) or unit


def _cell_unit(text: str, options: ReadOptions) -> PriceUnit:
    if re.fullmatch("[A-Z]{3}", text) and text not in ("KWH", "MWH", "GBX"):
        # A column of "GBP" beside "Price (p/kWh)" only says whose pence they are.
        return PriceUnit.of_currency(text)
    try:
        return parse_unit(text) if text else PriceUnit()
    except InputError:
        return _unknown_unit(text, options)


def _named_unit(heading: str, options: ReadOptions) -> PriceUnit:
    heading = re.sub(r"(?i)\b([km]) (wh)\b", r"\1\2", heading[:200])
    try:
        unit = find_unit(heading)
    except InputError:
        return _unknown_unit(heading, options)
    per = _PER_ENERGY.search(heading)
    strange_money = per and unit.currencies is None and not PRICE.search(words(per[1]))
    if strange_money or _ENERGY.search(heading.lower()):
        return _unknown_unit(heading, options)
    return unit


def _unknown_unit(text: str, options: ReadOptions) -> PriceUnit:
    if options.unit:
        return PriceUnit()
    raise InputError(f"unknown unit in {quoted(text)}. Give it with --unit, such as {EXAMPLES}.")
