"""The `sedaemon meter` commands, which show meters and history, and feed or withdraw readings.

They also connect, arm or cut a supply, take snapshots, start fast polling, and list or free
mirrors.
"""

from collections.abc import Callable
from typing import Any

import click

from sedaemon.cli.client import call, local_time
from sedaemon.cli.fields import field_option
from sedaemon.cli.options import json_option, wants_json, yes_option
from sedaemon.cli.output import joined, print_fields, print_json, printable, show, table

_COLUMNS = ["start", "end", "delivered", "received", "unit"]

which_meter = click.argument("meter", metavar="[METER]", required=False)
which_commodity = click.argument("commodity", metavar="[COMMODITY]", required=False)


@click.group()
def meter() -> None:
    """List meters, show their history, feed and withdraw readings.

    METER is a commodity, a device's name or address, or an id from the list. It can be left out
    if there is only one.
    """


@meter.command("list")
@json_option
def list_meters() -> None:
    """List the meters and their latest readings."""
    printer = table(
        ("METER", "id"),
        "name",
        "commodity",
        ("DELIVERED", _amount("delivered")),
        ("RECEIVED", _amount("received")),
        ("DEMAND", _amount("demand", "demand_unit")),
        "read_at",
        ("NOTES", _notes),
    )
    show(call("meter.list"), printer)


@meter.command()
@which_commodity
@field_option("meter.feed", "--delivered", metavar="AMOUNT")
@click.option("--received", metavar="AMOUNT", help="The export register.")
@field_option("meter.feed", "--demand", metavar="RATE")
@click.option("--at", metavar="TIME", help="When it was read, such as -10m. Default: now.")
@field_option("meter.feed", "--unit")
@click.option("--serial", help="The meter's serial number. Another one means a new meter.")
@field_option("meter.feed", "--new-meter", is_flag=True)
@field_option("meter.feed", "--force", is_flag=True)
@click.option("--faults", metavar="NAMES", help="Such as tamper_detect,low_battery, or none.")
@field_option("meter.feed", "--battery", type=int, metavar="PERCENT")
@yes_option
@json_option
def feed(faults: str | None, **reading: Any) -> None:
    """Give this daemon's own meter a reading."""
    names = None if faults is None else faults.lower().replace(",", " ").split()
    fed = call("meter.feed", faults=[] if names == ["none"] else names, **reading)
    parts = [f"{fed[way]} {fed['unit']} {way}" for way in ("delivered", "received") if fed[way]]
    if fed["demand"]:
        parts.append(f"a demand of {fed['demand']} {fed['demand_unit']}")
    lines = [_held_text(fed, held) for held in fed["held"]]
    if parts or not lines:
        lines.insert(0, f"The {fed['commodity']} meter has {', '.join(parts) or 'no reading yet'}.")
    show(fed, "\n".join(lines))


@meter.command()
@which_meter
@field_option("meter.withdraw", "--delivered", metavar="AMOUNT")
@click.option("--received", metavar="AMOUNT", help="What the wrong export reading showed.")
@click.option("--at", metavar="TIME", help="Its time, if several readings showed that.")
@yes_option
@json_option
def withdraw(**reading: Any) -> None:
    """Take a wrong reading out of the history, and refund what it was charged."""
    done = call("meter.withdraw", **reading)
    if not done["withdrawn"]:
        show(done, "That reading has been withdrawn before. Nothing has changed.")
        return
    change = f"{done['change']} {done['meter']['unit']}"
    show(done, f"The reading is withdrawn, which changes the counted total by {change}.")


@meter.command()
@which_meter
@field_option("meter.history", "--by")
@click.option("--from", "start", metavar="TIME", help="Such as -7d or 2030-01-31.")
@click.option("--to", "end", metavar="TIME", help="Default: now.")
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV.")
@json_option
def history(as_csv: bool, **query: Any) -> None:
    """Show consumption by period, or with `--by reading` the registers themselves."""
    if as_csv and wants_json():
        raise click.UsageError("Choose --csv or --json, not both.")
    rows = call("meter.history", **query)
    columns = _COLUMNS[1:] if str(query["by"]).lower() == "reading" else _COLUMNS
    if as_csv:
        # Times, unsigned numbers and our own names of units: none needs quoting.
        lines = [columns, *([row[name] or "" for name in columns] for row in rows)]
        click.echo("\n".join(map(",".join, lines)))
    else:
        show(rows, table(*columns))


@meter.command()
@click.argument("status", type=click.Choice(["show", "on", "armed", "off", "cancel"], False))
@which_meter
@click.option("--at", metavar="TIME", help="Cut or arm it later, such as 17:00.")
@yes_option
@json_option
def supply(status: str, **order: Any) -> None:
    """Connect, arm or cut a supply, or cancel a delayed change."""
    state = call("meter.supply", status=None if status == "show" else status, **order)
    if wants_json():
        print_json(state)
    elif state["status"] is None:
        click.echo("The order waits for the meter to wake." if state["queued"] else "Done.")
    else:
        pending = state["pending"] and f"{state['pending']} at {local_time(state['pending_at'])}"
        note = " (the meter is still to be told)" if state["queued"] else ""
        held = ", ".join(state["held_by"]) or None
        print_fields({"Supply": state["status"] + note, "Held off by": held, "Pending": pending})


@meter.command()
@which_commodity
@click.option("--take", is_flag=True, help="Take one now, and show only that.")
@json_option
def snapshots(commodity: str | None, take: bool) -> None:
    """List the snapshots of this daemon's own meter."""
    found = call("meter.snapshot" if take else "meter.snapshots", commodity=commodity)
    head = "id", ("TIME", "at"), ("CAUSE", "causes"), "direction"
    register = "REGISTER", _amount("summation")
    tiers = "TIERS", lambda snapshot: " ".join(map(printable, snapshot["tiers"])) or None
    show([found] if take else found, table(*head, register, tiers))


@meter.command("fast-poll")
@which_meter
@click.option("--for", "duration", metavar="DURATION", help="Default and longest: 15m.")
@json_option
def fast_poll(**request: Any) -> None:
    """Read another device's meter every few seconds for a while."""
    granted = call("meter.fast_poll", **request)
    show(granted, f"It is read every {granted['seconds']} s until {local_time(granted['until'])}.")


@meter.command()
@click.option("--remove", type=int, metavar="ENDPOINT", help="Free this mirror first.")
@json_option
def mirrors(remove: int | None) -> None:
    """List the mirrors in use, and the commands that wait on them."""
    if remove is not None:
        call("meter.remove_mirror", endpoint=remove)
    kind = "KIND", lambda mirror: "two-way" if mirror["two_way"] else "one-way"
    printer = table("endpoint", ("DEVICE", "eui64"), "name", kind, "reported_at", "waiting")
    show(call("meter.mirrors"), printer)


def _amount(name: str, unit: str = "unit") -> Callable[[dict[str, Any]], str | None]:
    return lambda row: row[name] and f"{row[name]} {row[unit] or ''}".strip()


def _held_text(meter: dict[str, Any], held: dict[str, Any]) -> str:
    return (
        f"{held['amount']} {meter['unit']} {held['direction']} is held and not counted, since it "
        f"does not follow from {held['counted']}. If it is right, go on feeding or add --force. "
        "If it is wrong, feed the right reading. "
        f"If {held['counted']} was wrong, run `sedaemon meter withdraw {meter['id']} "
        f"--{held['direction']} {held['counted']}`."
    )


def _notes(meter: dict[str, Any]) -> str | None:
    return joined(
        None if meter["available"] else "unavailable",
        *(f"{held['amount']} {held['direction']} is held" for held in meter["held"]),
        "mirrored" if meter["source"] == "mirror" else None,
        meter["supply"] and f"supply {meter['supply']}",
        *(fault.replace("_", " ") for fault in meter["faults"]),
    )
