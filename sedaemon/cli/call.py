"""The command `sedaemon call`, which performs any operation by its name."""

import json
from typing import Any

import click

from sedaemon.cli import client
from sedaemon.cli.options import json_option
from sedaemon.cli.output import print_fields, print_table, printable, say, show
from sedaemon.errors import InputError


@click.command()
@click.argument("operation")
@click.argument("pairs", metavar="[KEY=VALUE]...", nargs=-1)
@json_option
def call(operation: str, pairs: tuple[str, ...]) -> None:
    """Perform any operation, such as an extension's.

    A value is text, which the operation reads as a number, a time or a truth where it needs one.
    Write KEY:=JSON for a list or an object. `sedaemon call extension.list` names the operations
    of extensions.
    """
    show(client.call(operation, **_arguments(pairs)), _print)


def _print(result: Any) -> None:
    if isinstance(result, dict):
        print_fields({printable(name): _cell(value) for name, value in result.items()})
    elif isinstance(result, list) and result and all(isinstance(row, dict) for row in result):
        names = list(dict.fromkeys(name for row in result for name in row))
        rows = ([_cell(row.get(name)) for name in names] for row in result)
        print_table([printable(name).upper() for name in names], rows)
    elif result is not None:
        say(_cell(result))


def _arguments(pairs: tuple[str, ...]) -> dict[str, Any]:
    arguments: dict[str, Any] = {}
    for pair in pairs:
        written, equals, value = pair.partition("=")
        key = written.removesuffix(":").strip()
        if not (key and equals):
            raise InputError(f"{pair[:60]!r} is not KEY=VALUE. Quote a value that has spaces.")
        if key in arguments:
            raise InputError(f"{key[:60]!r} is given twice. For a list, write KEY:='[1, 2]'.")
        try:
            # A fraction stays text, so that an amount keeps its digits.
            arguments[key] = json.loads(value, parse_float=str) if written.endswith(":") else value
        except (ValueError, RecursionError):
            raise InputError(f"What follows {written[:60]!r} and = is not JSON.") from None
    return arguments


def _cell(value: Any) -> Any:
    return json.dumps(value, ensure_ascii=False) if isinstance(value, dict | list | bool) else value
