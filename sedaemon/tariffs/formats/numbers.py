"""Parses prices as spreadsheets write them: `0,25`, `1,234.5`, `(3.1)`, `24.5p`, `€ 0.31`.

One decimal mark is worked out for a whole column, which is refused if that stays ambiguous.
"""

import re
from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

from sedaemon.errors import InputError
from sedaemon.tariffs.amounts import parse_amount, quoted
from sedaemon.tariffs.quotes import at
from sedaemon.tariffs.units import parse_unit

_MAX_LENGTH = 60
_CELL = re.compile(r"(\D*?)([.,]?\d(?:[\d.,' ]*\d)?[.,]?(?:[eE][-+]?\d+)?)(\D*)")
_SIGNS = str.maketrans("\u2212\u2013\u2019", "--'")
_MARKS = {"point": ".", "comma": ","}
_SPELLINGS = {
    name: re.compile(
        rf"(\d*|[1-9]\d{{0,2}}(?:[{thousands}' ]\d{{3}})+)(?:[{mark}](\d*))?([eE][-+]?\d+)?"
    )
    for name, mark, thousands in (("point", ".", ","), ("comma", ",", "."))
}


class Figure(NamedTuple):
    """A number whose decimal mark is not known yet, and the unit typed beside it."""

    sign: str
    digits: str
    unit: str


def figure(cell: str) -> Figure | None:
    match = _CELL.fullmatch(cell.translate(_SIGNS)) if len(cell) <= _MAX_LENGTH else None
    if not match:
        return None
    around = f"{match[1]} {match[3]}".strip()
    bracketed = cell.startswith("(") and cell.endswith(")")
    unit = (around[1:-1] if bracketed else around).replace("-", " ").replace("+", " ").strip()
    if around.count("-") + around.count("+") + bracketed > 1 or (unit and not _is_unit(unit)):
        return None
    return Figure("-" if bracketed or "-" in around else "", match[2], unit)


def _is_unit(text: str) -> bool:
    try:
        parse_unit(text)
    except InputError:
        return False
    return re.search(r"[%<>~=?*]", text) is None


def amounts(
    figures: Sequence[tuple[str, Figure]], mark: str | None, likely: Sequence[str]
) -> list[Decimal]:
    """A column of (place, figure), all read with one decimal mark.

    Where 1.234 or 1,234 fits both readings, its mark is a decimal mark only if that is `likely`.
    """
    marks = [mark] if mark else list(_MARKS)
    for place, each in figures:
        fitting = [name for name in marks if _SPELLINGS[name].fullmatch(each.digits)]
        if not fitting:
            reason = f" with a decimal {marks[0]}" if len(marks) == 1 else ""
            reason += ", as the lines above have" if reason and not mark else ""
            raise InputError(f"{place}: {quoted(each.digits)} is not a number{reason}.")
        marks = fitting
    mark = marks[0] if len(marks) == 1 else _likely_mark(figures, likely)
    values = []
    for place, each in figures:
        kept = re.sub(rf"[^\deE+{_MARKS[mark]}-]", "", each.digits)
        with at(place):
            values.append(parse_amount(each.sign + kept.replace(",", ".")))
    return values


def _likely_mark(figures: Sequence[tuple[str, Figure]], likely: Sequence[str]) -> str:
    seen = {
        name: (place, each.digits)
        for place, each in reversed(figures)
        for name, character in _MARKS.items()
        if character in each.digits
    }
    name = next(iter(seen), "point")
    if len(seen) > 1 or (seen and name not in likely):
        place, digits = seen[name]
        raise InputError(
            f"{place}: {quoted(digits)} is ambiguous: its {name} may mark decimals or thousands. "
            "Say which is the decimal mark with --decimal-mark point or --decimal-mark comma."
        )
    return name
