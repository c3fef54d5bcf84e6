"""Prints a command's result as tables and sentences for people, or as JSON for programs."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import click

from sedaemon.cli.client import local_time
from sedaemon.cli.options import wants_json

Printer = Callable[[Any], None]
# A field of the rows; or a heading, with a field or with what makes the cell from a row.
Column = str | tuple[str, str | Callable[[Any], object]]

# A field whose name ends in one of these words holds a time.
_TIMES = {"at", "start", "end", "until", "before", "seen", "opened", "updated"}


def show(result: Any, for_people: Printer | str) -> None:
    """Print a result: as it is with --json, or else by a printer or as a sentence."""
    if wants_json():
        print_json(result)
    elif isinstance(for_people, str):
        say(for_people)
    else:
        for_people(result)


def table(*columns: Column) -> Printer:
    """Return a printer for a list of rows, or a single one."""
    named = [
        (each.removesuffix("_at").replace("_", " ").upper(), each)
        if isinstance(each, str)
        else each
        for each in columns
    ]

    def cells(row: Any) -> list[object]:
        return [cell(by, row[by]) if isinstance(by, str) else by(row) for _, by in named]

    def printer(rows: Any) -> None:
        listed = rows if isinstance(rows, list) else [rows]
        print_table([heading for heading, _ in named], map(cells, listed))

    return printer


def cell(name: str, value: Any) -> object:
    """Return the value of a field as it is shown to people."""
    if isinstance(value, list):
        return ", ".join(map(str, value)) or None
    return local_time(value) if name.rpartition("_")[2] in _TIMES else yes_or_no(value)


def yes_or_no(value: object) -> object:
    """Return a truth value as a word. Anything else stays as it is."""
    return ("yes" if value else "no") if isinstance(value, bool) else value


def label(name: str) -> str:
    return name.replace("_", " ").capitalize()


def whose(row: Mapping[str, Any], ours: str = "here") -> str:
    """Return the name or address of a row's device, or `ours` if it has none."""
    return str(row["name"] or row["eui64"] or ours)


def in_hex(number: int | None, digits: int) -> str | None:
    return None if number is None else f"0x{number:0{digits}X}"


def joined(*words: str | None, between: str = ", ") -> str | None:
    return between.join(filter(None, words)) or None


def printable(value: object) -> str:
    """Escape a text, so that it cannot drive the terminal. Unknown shows as a dash."""
    if value is None:
        return "-"
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(value))


def say(text: str, *, err: bool = False) -> None:
    click.echo(printable(text), err=err)


def print_json(value: object) -> None:
    click.echo(json.dumps(value, indent=2))


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print aligned columns, never cut short, and quickly even for a year of half hours."""
    cells = [list(headings), *([printable(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
    click.secho(lines[0], bold=True)
    if lines[1:]:
        click.echo("\n".join(lines[1:]))


def print_fields(fields: Mapping[str, object]) -> None:
    width = max(map(len, fields), default=0)
    for name, value in fields.items():
        click.echo(f"{name:<{width}}  {printable(value)}")
