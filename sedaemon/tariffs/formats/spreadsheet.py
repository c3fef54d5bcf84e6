"""Prices in separated text: a plain spreadsheet, or Octopus Agile's CSV."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from itertools import chain, islice
from zoneinfo import ZoneInfo

from sedaemon.errors import InputError
from sedaemon.tariffs.amounts import quoted
from sedaemon.tariffs.formats.layout import PRICE, Layout, find_layout, split_range, words
from sedaemon.tariffs.formats.numbers import Figure, amounts, figure
from sedaemon.tariffs.formats.stamps import Stamp, date_order, required_stamp, stamp, time_of_day
from sedaemon.tariffs.formats.table import MAX_TITLE_ROWS, Row, find_separator, place_of, read_rows
from sedaemon.tariffs.formats.wall_clock import end_instant, next_time, start_instants
from sedaemon.tariffs.mapped import Mapped
from sedaemon.tariffs.options import DateOrder, ReadOptions
from sedaemon.tariffs.quotes import MAX_PRICES, Quote, Quotes, at, check_count, choose
from sedaemon.tariffs.units import EXAMPLES, PriceUnit, find_unit, parse_unit
from sedaemon.tariffs.zones import zone_name

_SUMMARY = re.compile(r"\b(?:total|sum|summe|average|avg|mean|min|max)(?:s|imum)?\b", re.IGNORECASE)
_PER_ENERGY = re.compile(r"([^\s\d/(\[_]{1,12}) ?(?:/| per ) ?[km]wh", re.IGNORECASE)
_ENERGY = re.compile(r"\b(?:[gt]?wh|therms?|m3)\b")

# A row's place, its start, and its end as a date or only a time of day.
_Span = tuple[str, Stamp, Stamp | timedelta | None]


def read(text: str, options: ReadOptions) -> Quotes:
    """Read a table. Only its rows and the results are held: the steps between are made anew."""
    separator = find_separator(text)
    _check_length(text, separator, options)
    layout = find_layout(list(read_rows(text, separator)), options)
    rows = _rows_of_prices(layout, options)
    starts, ends = _periods(rows, layout, options)
    figures = Mapped(lambda row: (row.place, _figure(row, layout)), rows)
    unit = _unit(layout, rows, figures, options)
    # Nobody pays thousands of pence, and a file separated by commas has decimal points.
    small = unit.hundredths or (options.unit and parse_unit(options.unit).hundredths)
    likely = ("point", "comma") if small else ("point",) * (separator == ",")
    prices = amounts(figures, options.decimal_mark, likely)
    lines = [row.line for row in rows]
    # The rows' text has been read, and makes room for the quotes.
    rows.clear()
    layout.body.clear()
    quotes = list(map(Quote, starts, ends, prices, map(place_of, lines)))
    taxed = layout.step is not None or "inc vat" in words(layout.header.cell(layout.price))
    return Quotes(layout.format, unit, quotes, layout.step, includes_tax=taxed)


def _check_length(text: str, separator: str, options: ReadOptions) -> None:
    """Refuse too many rows for one area by counting them, before any is kept or understood."""
    if text.count("\n") < MAX_PRICES:
        return
    rows = read_rows(text, separator)
    layout = find_layout(list(islice(rows, 2 * MAX_TITLE_ROWS)), options)
    counts = Counter(row.cell(layout.area).upper() for row in chain(layout.body, rows))
    check_count(max(counts.values()))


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
) -> tuple[list[datetime], list[datetime | None]]:
    """Return the rows' starts and their ends, in UTC."""
    spans = Mapped(lambda row: _placed_span(row, layout), rows)
    order = date_order(_stamps(spans), options.date_order)
    zone = _zone(layout, rows, options)
    last_day = timedelta(days=1 if _includes_last_days(spans, order) else 0)
    walls = [start.moment(order) for _, start, _ in spans]
    starts = start_instants(walls, Mapped(lambda row: row.place, rows), zone)
    ends: list[datetime | None] = []
    for index, (place, _, end) in enumerate(spans):
        if end is None:
            ends.append(None)
            continue
        begins = starts[index]
        with at(place):
            if isinstance(end, Stamp):
                written = end.moment(order)
            else:
                written = next_time(walls[index], end, zone)
            until = _rounded_up(end_instant(written + last_day, begins, zone), begins)
        # Where the next row starts then, as most do, one object serves as both.
        following = starts[min(index + 1, len(starts) - 1)]
        ends.append(following if following == until else until)
    return starts, ends


def _stamps(spans: Sequence[_Span]) -> Iterator[tuple[str, Stamp]]:
    for place, start, end in spans:
        yield place, start
        if isinstance(end, Stamp):
            yield place, end


def _includes_last_days(spans: Sequence[_Span], order: DateOrder) -> bool:
    """Return whether "1 Jan to 31 Mar" includes that day: it does unless a row starts on it."""
    if any(each.clock is not None for _, each in _stamps(spans)):
        return False
    first_days = {start.days[order] for _, start, _ in spans}
    return not any(
        isinstance(end, Stamp) and end.days != start.days and end.days[order] in first_days
        for _, start, end in spans
    )


def _placed_span(row: Row, layout: Layout) -> _Span:
    with at(row.place):
        return row.place, *_span(row, layout)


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
        end_clock = end_text
        end_text = ""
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
    layout: Layout, rows: list[Row], figures: Sequence[tuple[str, Figure]], options: ReadOptions
) -> PriceUnit:
    """Return the unit that the heading, the cells and any unit columns give. They must agree."""
    in_columns = ((row.place, row.cell(n)) for row in rows for n in layout.units)
    in_prices = ((place, each.unit) for place, each in figures)
    first_places: dict[str, str] = {}
    for place, text in chain(in_columns, in_prices):
        first_places.setdefault(text, place)
    with at(layout.header.place):
        unit = _named_unit(layout.header.cell(layout.price), options)
    for text, place in first_places.items():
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
