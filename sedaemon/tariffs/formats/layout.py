"""Finds which rows and columns of a table hold its times and prices."""

import re
from dataclasses import dataclass, field
from datetime import timedelta
from itertools import zip_longest

from sedaemon.errors import InputError
from sedaemon.tariffs.amounts import quoted
from sedaemon.tariffs.formats.numbers import figure
from sedaemon.tariffs.formats.stamps import stamp, time_of_day
from sedaemon.tariffs.formats.table import MAX_TITLE_ROWS, Row
from sedaemon.tariffs.options import ReadOptions
from sedaemon.tariffs.prices import NoPricesError
from sedaemon.tariffs.quotes import choose, listed
from sedaemon.tariffs.units import PENCE, PriceUnit, find_unit


def _any_word(words: str) -> re.Pattern[str]:
    return re.compile(rf"\b(?:{words.replace(' ', '|')})\b")


PRICE = re.compile(
    r"price|preis|prix|prijs|pris|precio|prezzo|preço|hinta|cena|tarif|\b(?:rates?|cost|value)\b"
)
_START = _any_word(r"start\w* begin\w* from von ab van vanaf fra från début debut inicio alku")
_END = _any_word(r"end end(?:s|e|ing|time|date) to until till til bis tot fin slut\w* loppu")
_TIME = _any_word(r"date\w* time\w* datum zeit\w* tid\w* day hour\w* period interval mtu utc")
_AREA = _any_word("area region bzn")
_ZONE = re.compile(r"^(?:time ?zone|tz)$")
_UNIT = re.compile(r"^(?:price )?(?:currency|units?)$")
_RANGE = re.compile(r" - | to | ?\u2013 ?")
_CLOCK_RANGE = re.compile(r" to | ?[-\u2013] ?")
_SAMPLE_ROWS = 20
_AGILE_COLUMNS = 5


@dataclass
class Layout:
    """Columns count from 0. A start or end is a date column, a time-of-day column, or both."""

    body: list[Row]
    price: int
    start: int
    start_clock: int | None = None
    end: int | None = None
    end_clock: int | None = None
    area: int | None = None
    zone: int | None = None
    units: list[int] = field(default_factory=list)
    titles: list[Row] = field(default_factory=list)
    header: Row = field(default_factory=lambda: Row(0, []))
    # What the format is known to have, whether the file says so or not.
    format: str = "csv"
    usual_unit: PriceUnit = field(default_factory=PriceUnit)
    usual_zone: str | None = None
    step: timedelta | None = None


def split_range(cell: str) -> tuple[str, str]:
    """The two halves of `16:00-16:30` or `2027-01-31 16:00 - 16:30`; or the cell and nothing."""
    parts = (_CLOCK_RANGE if ":" in cell[:3] else _RANGE).split(cell)
    return (parts[0], parts[1]) if len(parts) == 2 else (cell, "")


def words(heading: str) -> str:
    """`validFrom` and `VALID_FROM` both as `valid from`."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", heading[:200])
    return " ".join(re.findall(r"[^\W_]+", spaced.lower()))


def find_layout(rows: list[Row], options: ReadOptions) -> Layout:
    top = rows[: MAX_TITLE_ROWS + 2]
    first = next((n for n, row in enumerate(top) if _is_data(row)), len(top))
    # Agile's files have no header, so a narrow row above them is only a title.
    narrowest = _AGILE_COLUMNS if first < len(top) and _is_agile(rows[first]) else 2
    above = [n for n in range(first) if len(rows[n].cells) >= narrowest and _names_times(rows[n])]
    named = [n for n in above if any(_is_price(cell, options) for cell in rows[n].cells)]
    if named or above:
        index = (named or above)[-1]
    elif first == len(top):
        raise InputError(
            "this is not a tariff in a known format. A spreadsheet needs a row for each price, "
            "with a start such as 2027-01-31 16:30, under the headings `start` and `price`."
        )
    elif first and _is_header_of(rows[first - 1], rows[first]):
        index = first - 1
    else:
        # A faulty first row is still a row of the table, not a title.
        first = next(n for n, row in enumerate(top) if _is_like(row, rows[first]))
        return _columns(Row(0, []), rows[first:], rows[:first], options)
    header = rows[index]
    body = [row for row in rows[index + 1 :] if row.cells != rows[index].cells]
    if body and not re.search(r"\d", "".join(body[0].cells)):
        with_units = zip_longest(header.cells, body.pop(0).cells, fillvalue="")
        header = Row(header.line, [" ".join(pair).strip() for pair in with_units])
    if not body:
        raise NoPricesError("there are headings, but no prices below them.")
    return _columns(header, body, rows[:index], options)


def _is_dated(cell: str, counts: bool = False) -> bool:
    return stamp(split_range(cell)[0], counts) is not None


def _is_data(row: Row) -> bool:
    dates = [cell for cell in row.cells if _is_dated(cell)]
    numbers = [cell for cell in row.cells if cell not in dates and figure(cell)]
    counted = len(numbers) > 1 and any(_is_dated(cell, counts=True) for cell in numbers)
    return bool(dates and numbers) or counted


def _is_like(row: Row, data: Row) -> bool:
    dated = any(_is_dated(cell) and _is_dated(row.cell(n)) for n, cell in enumerate(data.cells))
    priced = len(row.cells) == len(data.cells) and figure(row.cells[-1]) and figure(data.cells[-1])
    return row is data or dated or bool(priced)


def _is_header_of(row: Row, data: Row) -> bool:
    return len(row.cells) >= len(data.cells) and not _has_values(row)


def _has_values(row: Row) -> bool:
    return any(_is_dated(cell) or figure(cell) for cell in row.cells)


def _names_time(heading: str) -> bool:
    return any(pattern.search(words(heading)) for pattern in (_START, _END, _TIME))


def _names_times(row: Row) -> bool:
    return not _has_values(row) and any(map(_names_time, row.cells))


def _is_price(heading: str, options: ReadOptions) -> bool:
    if PRICE.search(words(heading)) or heading.casefold() == (options.column or "?").casefold():
        return True
    try:
        return find_unit(heading[:200]).currencies is not None
    except InputError:
        return False


def _is_agile(row: Row) -> bool:
    """UTC, local time, a region's letter and name, and pence with VAT."""
    has_region = re.fullmatch("[A-Pa-p]", row.cell(2)) and not figure(row.cell(3))
    has_time = time_of_day(row.cell(1)) is not None
    return bool(has_region) and has_time and len(row.cells) >= _AGILE_COLUMNS


def _columns(header: Row, body: list[Row], titles: list[Row], options: ReadOptions) -> Layout:
    sample = body[:_SAMPLE_ROWS]
    agile = next((row for row in sample if _is_agile(row)), None)
    first = agile and stamp(agile.cell(0), counts=True)
    if first and (first.clock is not None or first.text.isdigit()):
        layout = Layout(body, price=4, start=0, area=2, format="octopus-csv")
        layout.usual_unit = PENCE
        layout.usual_zone = "UTC"
        layout.step = timedelta(minutes=30)
    else:
        layout = _Columns(header, sample, options).layout(body)
        if words(header.cell(layout.price)) in ("value inc vat", "value exc vat"):
            layout.format = "octopus-csv"
            layout.usual_unit = PENCE
    layout.header = header
    layout.titles = titles
    return layout


class _Columns:
    """Tells columns apart by what is in them, and where that is not enough by their headings."""

    def __init__(self, header: Row, sample: list[Row], options: ReadOptions) -> None:
        self._header = header
        self._options = options
        width = len(header.cells) or max(len(row.cells) for row in sample)
        self._names = [words(header.cell(n)) for n in range(width)]
        self._cells = [[row.cell(n) for row in sample] for n in range(width)]

    def layout(self, body: list[Row]) -> Layout:
        dates = [n for n in range(len(self._names)) if self._holds_dates(n)]
        clocks = [
            n
            for n, cells in enumerate(self._cells)
            if any(time_of_day(split_range(cell)[0]) is not None for cell in cells)
        ]
        start, end = self._start_and_end(dates)
        if start is None:
            named = self._named(_START) or self._named(_TIME)
            if not named:
                raise InputError("no column holds the starts. Give one the heading `start`.")
            start = named[0]
        layout = Layout(body, self._price({start, *dates, *clocks}), start, end=end)
        if not self._has(start, "clock"):
            layout.start_clock, layout.end_clock = self._start_and_end(clocks)
        elif end is None or not self._has(end, "clock"):
            layout.end_clock = next((n for n in self._named(_END) if n in clocks), None)
        layout.area = next((n for n in self._named(_AREA) if n != layout.price), None)
        layout.zone = next(iter(self._named(_ZONE)), None)
        layout.units = self._named(_UNIT)
        return layout

    def _named(self, pattern: re.Pattern[str]) -> list[int]:
        return [n for n, name in enumerate(self._names) if pattern.search(name)]

    def _holds_dates(self, column: int) -> bool:
        name = self._names[column]
        counts = _names_time(name) and not PRICE.search(name) if self._header.cells else not column
        return any(_is_dated(cell, counts) for cell in self._cells[column])

    def _has(self, column: int, part: str) -> bool:
        stamps = (stamp(split_range(cell)[0], counts=True) for cell in self._cells[column])
        return any(getattr(each, part) is not None for each in stamps if each)

    def _start_and_end(self, columns: list[int]) -> tuple[int | None, int | None]:
        if not self._header.cells and len(columns) <= 2:
            start = columns[0] if columns else None
            end = columns[1] if len(columns) == 2 else None
            return start, end
        ends = [n for n in self._named(_END) if n in columns and n not in self._named(_START)]
        return self._best([n for n in columns if n not in ends]), self._best(ends)

    def _best(self, columns: list[int]) -> int | None:
        def merit(n: int) -> tuple[bool, ...]:
            name = self._names[n]
            in_utc = "utc" in name.split() or self._has(n, "offset")
            return bool(_START.search(name)), bool(_TIME.search(name)), in_utc

        highest = max(map(merit, columns), default=None)
        best = [n for n in columns if merit(n) == highest]
        if len(best) > 1:
            raise InputError(
                f"the columns {listed(map(self._label, best))} all hold times. "
                "Give the right ones the headings `start` and `end`."
            )
        return best[0] if best else None

    def _label(self, column: int) -> str:
        heading = self._header.cell(column)
        return heading if heading and self._header.cells.count(heading) == 1 else str(column + 1)

    def _price(self, times: set[int]) -> int:
        others = [n for n in range(len(self._names)) if n not in times]
        numeric = [n for n in others if any(map(figure, self._cells[n]))]
        wanted = self._options.column
        if wanted is not None:
            if wanted.isdecimal() and len(wanted) < 4 and int(wanted) - 1 in others:
                return int(wanted) - 1
            candidates = others
        elif self._header.cells:
            named = [n for n in others if _is_price(self._header.cell(n), self._options)]
            named = [n for n in named if n in numeric] or named
            candidates = [n for n in named if self._names[n] == "value inc vat"] or named
        else:
            candidates = numeric
        if not candidates:
            choices = listed(map(self._label, others))
            advice = f"Choose with --column from: {choices}." if others else "Add one."
            seen = self._header.cells or [cells[0] for cells in self._cells]
            raise InputError(f"no column of {quoted(', '.join(seen))} is a price. {advice}")
        labels = {self._label(n): n for n in candidates}
        return labels[choose(labels, wanted, "price column", "--column")]
