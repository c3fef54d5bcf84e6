"""Asks before an implausible price is sent, and lists or confirms those stored unconfirmed.

Only a person on a terminal is asked. A script's price is stored with a doubt, which `price doubts`
lists and `price confirm` closes. Until then, that price cannot lead to a cut.
"""

from collections.abc import Iterable
from typing import Any

import click

from sedaemon.cli.client import call
from sedaemon.cli.fields import field_option
from sedaemon.cli.options import is_terminal, json_option, yes_option
from sedaemon.cli.output import say, show, table
from sedaemon.errors import InputError


def call_asking(operation: str, /, **arguments: Any) -> Any:
    """Give an order that holds prices. On a terminal, ask before an implausible one is sent."""
    if arguments["confirm"] or not is_terminal():
        return call(operation, **arguments)
    done = call(operation, **arguments, ask_first=True)
    if not done["doubts"]:
        return done
    ask(done["doubts"])
    return call(operation, **arguments | {"confirm": True})


def ask(questions: Iterable[str]) -> None:
    """Return only if the person says that the amounts are meant."""
    for question in questions:
        say(question, err=True)
    if not click.confirm("Publish it all the same?", err=True):
        raise InputError("Nothing was published.")


@click.command()
@json_option
def doubts() -> None:
    """List the implausible prices that are neither confirmed nor put right."""
    # To the second, so that they can be given to `price correct` and `prepay recharge`.
    printer = table(
        "id",
        "commodity",
        "kind",
        ("FROM", lambda row: row["start"]),
        ("TO", lambda row: row["end"]),
        ("CHARGED SINCE", lambda row: row["charged_start"]),
        ("WHY", "question"),
    )
    found = call("price.doubts")
    show(found, printer if found else "No price is in doubt.")


@click.command()
@click.argument("id", type=int, required=False)
@field_option("price.confirm", "--all", is_flag=True)
@yes_option
@json_option
def confirm(**options: Any) -> None:
    """Confirm that an implausible price is meant. It may then lead to a cut at once."""
    done = call("price.confirm", **options)
    ids = ", ".join(str(each["id"]) for each in done)
    show(done, f"Confirmed: {ids}." if done else "No price is in doubt.")


COMMANDS = (doubts, confirm)
