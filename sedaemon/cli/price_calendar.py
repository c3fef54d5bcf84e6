"""`sedaemon price calendar` lists calendars, and sets or cancels those that no tariff gives.

Those are the calendars of friendly credit and of the auxiliary load switches.
"""

import re
from typing import Any

import click

from sedaemon.cli.client import call, local_time
from sedaemon.cli.options import json_option, start_option, yes_option
from sedaemon.cli.output import show, table
from sedaemon.cli.price_options import commodity_option

_TYPES = {"friendly-credit": "friendly_credit", "switches": "auxiliary_load_switch"}
_type_argument = click.argument("kind", type=click.Choice(list(_TYPES)))
_PERIOD = re.compile(r"\s*(?:(\d+)\s*=)?(.*?)((?:\d|noon|midnight).*)?", re.IGNORECASE | re.DOTALL)


@click.group()
def calendar() -> None:
    """List calendars, and set those of friendly credit and switches."""


@calendar.command("list")
@commodity_option
@json_option
def list_calendars(**options: Any) -> None:
    """List the current and the coming calendars. --json has their tables."""
    kind = "TYPE", lambda found: found["type"].replace("_", " ")
    show(call("calendar.list", **options), table("id", kind, "start", "name", ("NOW", _now)))


@calendar.command("set")
@_type_argument
@click.argument("periods", metavar="PERIOD...", nargs=-1, required=True)
@click.option("--holidays", metavar="DAYS", help='Such as "Dec 25, Good Friday".')
@start_option
@commodity_option
@yes_option
@json_option
def set_calendar(kind: str, periods: tuple[str, ...], **options: Any) -> None:
    """Set when credit is friendly, or when the auxiliary switches are on.

    A PERIOD is days, times or both, as in "Mon-Fri 18:00-09:00" or "weekends, holidays".
    For a switch other than the first, begin it with the number: "2=00:30-07:30".
    """
    done = call("calendar.set", type=_TYPES[kind], periods=list(map(_period, periods)), **options)
    show(done, f"Calendar {done['id']} applies from {local_time(done['start'])}.")


@calendar.command()
@_type_argument
@commodity_option
@yes_option
def cancel(kind: str, **options: Any) -> None:
    """Cancel the calendar of friendly credit or of the switches."""
    call("calendar.cancel", type=_TYPES[kind], **options)
    click.echo("The calendar is cancelled.")


def _period(text: str) -> dict[str, str]:
    match = _PERIOD.fullmatch(text)
    assert match is not None
    given = zip(("switch", "days", "times"), match.groups(""), strict=True)
    period = {name: value.strip(" ,") for name, value in given if value.strip(" ,")}
    if not period.keys() & {"days", "times"}:
        raise click.BadParameter("a period needs days or times.", param_hint="PERIOD")
    return period


def _now(calendar: dict[str, Any]) -> str | None:
    value = calendar["now"]
    if value is None:
        return None if calendar["complete"] else "still being fetched"
    if calendar["type"] == "friendly_credit":
        return "on" if value else "off"
    if calendar["type"] == "auxiliary_load_switch":
        return ", ".join(f"{bit + 1} on" for bit in range(8) if value >> bit & 1) or "all off"
    return f"tier {value}"
