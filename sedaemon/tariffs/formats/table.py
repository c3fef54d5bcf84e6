"""Splits CSV and similar text into rows of tidy cells, whatever the separator."""

import csv
import re
import unicodedata
from collections.abc import Iterator
from itertools import islice

from sedaemon.errors import InputError
from sedaemon.tariffs.formats.stamps import stamp
from sedaemon.tariffs.quotes import MAX_PRICES

MAX_COLUMNS = 256
MAX_CELLS = 3_000_000
MAX_TITLE_ROWS = 50
MAX_LINES = 2 * MAX_PRICES + MAX_TITLE_ROWS
# On a tie the earlier wins: a comma may be a decimal mark.
_SEPARATORS = "\t;|,"
_LINE = re.compile(r".*\n|.+")
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)


class Row:
    """A row's cells, and the number of its first line."""

    # One string takes a third of the memory of a list of them. A tidy cell holds no tab.
    __slots__ = ("_joined", "line")

    def __init__(self, line: int, cells: list[str]) -> None:
        self.line = line
        self._joined = "\t".join(cells)

    @property
    def place(self) -> str:
        return place_of(self.line)

    @property
    def cells(self) -> list[str]:
        return self._joined.split("\t") if self._joined else []

    def cell(self, column: int | None) -> str:
        cells = self.cells
        return cells[column] if column is not None and column < len(cells) else ""


def place_of(line: int) -> str:
    """Return a line's name in messages. Line 0 is the header of a table that has none."""
    return f"line {line}" if line else ""


def find_separator(text: str) -> str:
    """Return what separates the cells. A text with too many lines or cells is refused."""
    if text.count("\n") > MAX_LINES:
        raise InputError(f"there are more lines than the limit of {MAX_LINES:,}.")
    declared = _DECLARED.match(text)
    if declared and declared[1] in _SEPARATORS + " ":
        separator = declared[1]
    else:
        separator = max(_SEPARATORS, key=lambda each: _fit(text[:50_000], each))
    if text.count(separator) > MAX_CELLS:
        raise InputError(f"there are more cells than the limit of {MAX_CELLS:,}.")
    return separator


def _fit(text: str, separator: str) -> tuple[int, int]:
    """Count the first rows that this separator splits a date from, and those that it splits."""
    dated = split = 0
    try:
        for row in islice(read_rows(text, separator), 2 * MAX_TITLE_ROWS):
            if len(row.cells) > 1:
                split += 1
                dated += any(map(stamp, row.cells))
    except InputError:
        # If this is the right separator, the full reading reports the fault.
        split += 1
    return dated, split


def read_rows(text: str, separator: str) -> Iterator[Row]:
    """Yield the rows that are not blank."""
    lines = (line[0] for line in _LINE.finditer(text.replace("\0", "").replace("\ufeff", "")))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if len(cells) > MAX_COLUMNS:
                raise InputError(f"line {line}: more columns than the limit of {MAX_COLUMNS}.")
            if reader.line_num > line and any(_holds_rows(cell, separator) for cell in cells):
                raise InputError(f"line {line}: a quotation mark is not closed.")
            tidy = [" ".join(unicodedata.normalize("NFKC", cell).split()) for cell in cells]
            while tidy and not tidy[-1]:
                tidy.pop()
            if tidy:
                yield Row(line, tidy)
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"line {line}: a cell is longer than {csv.field_size_limit():,} characters. "
            "Is a quotation mark not closed?"
        ) from None


def _holds_rows(cell: str, separator: str) -> bool:
    """A stray quotation mark in a remark would swallow the prices below it."""
    lines = [line.split(separator) for line in cell.split("\n")[1:4]]
    return any(len(parts) > 1 and any(map(stamp, parts[:MAX_COLUMNS])) for parts in lines)
