"""The `sedaemon event` commands, which issue, show and cancel load control events.

They also read and set a device's enrollment. On a device, they opt in and out, and show what its
load should be doing.
"""

from collections import Counter
from collections.abc import Callable
from typing import Any

import click

from sedaemon.cli.client import call, local_time
from sedaemon.cli.fields import field_option
from sedaemon.cli.options import any_device, json_option, start_option
from sedaemon.cli.output import print_fields, print_table, show, table, whose
from sedaemon.errors import InputError

_Decorator = Callable[[Callable[..., None]], Callable[..., None]]
_UNITS = {
    "cooling_offset": " °C",
    "heating_offset": " °C",
    "cooling_set_point": " °C",
    "heating_set_point": " °C",
    "load_adjustment": "%",
    "duty_cycle": "%",
}
# More names than this would make a row of the list unreadable.
_LISTED_CLASSES = 3

_class_option = click.option(
    "--class",
    "device_class",
    metavar="CLASS",
    multiple=True,
    callback=lambda _context, _option, names: names or None,
    help="Such as hvac, water_heater or electric_vehicle. Repeat it, or use commas.",
)


def _limit_option(flag: str, description: str) -> _Decorator:
    """Takes the number with its unit too."""
    unit = _UNITS[flag.replace("-", "_")]
    return click.option(
        f"--{flag}",
        metavar="PERCENT" if unit == "%" else "°C",
        help=description,
        callback=lambda _context, _option, text: text and text.strip().rstrip(f" {unit}"),
    )


def _group_option(description: str) -> _Decorator:
    """Takes "all" for group 0, as the tables print it."""
    return click.option(
        "--group",
        metavar="N",
        help=description,
        callback=lambda _context, _option, text: 0 if str(text).lower() == "all" else text,
    )


@click.group()
def event() -> None:
    """Add, list and cancel load control events."""


@event.command()
@click.option("--for", "duration", metavar="DURATION", required=True, help="From 1m to 24h.")
@start_option
@_class_option
@_group_option("The enrollment group. Default: all.")
@click.option(
    "--criticality",
    metavar="LEVEL",
    help="green, level_1 (the default) to level_5, emergency, planned_outage, service_disconnect.",
)
@_limit_option("cooling-offset", "Cool to so much above the normal set point.")
@_limit_option("heating-offset", "Heat to so much below the normal set point.")
@_limit_option("cooling-set-point", "Cool no lower than this.")
@_limit_option("heating-set-point", "Heat no higher than this.")
@_limit_option("load-adjustment", "-10 is 90% of the average load.")
@_limit_option("duty-cycle", "How much of the time a load may be on.")
@click.option("--randomize-start", is_flag=True, help="Each device delays its start at random.")
@click.option("--randomize-end", is_flag=True, help="Each device delays its end at random.")
@json_option
def add(**options: Any) -> None:
    """Ask devices to reduce their load. Unless a limit is given, they shed all of it."""
    show(call("event.add", **options), _print_added)


@event.command("list")
@field_option("event.list", "--limit", type=int)
@json_option
def list_events(limit: int | None) -> None:
    """List the events issued or received, the newest first."""
    show(call("event.list", limit=limit), _print_list)


@event.command("show")
@click.argument("event_id", metavar="ID", type=int)
@json_option
def show_event(event_id: int) -> None:
    """Show an event, and what each device has reported."""
    show(call("event.show", id=event_id), _print_event)


@event.command()
@click.argument("event_id", metavar="[ID]", type=int, required=False)
@click.option("--all", "everything", is_flag=True, help="Every event, those of other ESIs too.")
@click.option("--randomize", is_flag=True, help="Devices keep to the event's random end.")
@json_option
def cancel(event_id: int | None, everything: bool, randomize: bool) -> None:
    """End an event now, or call it off before it starts."""
    if everything == (event_id is not None):
        raise InputError("Give either an event's ID or --all. See `sedaemon event list`.")
    if everything:
        cancelled = call("event.cancel_all", randomize=randomize)
        text = f"Devices are told to drop all their events. Cancelled here: {len(cancelled)}."
    else:
        cancelled = call("event.cancel", id=event_id, randomize=randomize)
        text = f"Event {event_id} is cancelled."
    show(cancelled, text)


@event.command()
@click.argument("device")
@_group_option("From 1 to 255, or all.")
@click.option("--start-randomization", metavar="DURATION", help="From 0m to 60m.")
@click.option("--end-randomization", metavar="DURATION", help="From 0m to 60m.")
@_class_option
@json_option
def enroll(**options: Any) -> None:
    """Set a device's enrollment group or randomization."""
    show(call("event.enroll", **options), _print_enrolled)


@event.command()
@any_device
@json_option
def enrollment(device: str | None) -> None:
    """Show which events a device takes. On a device, leave DEVICE out."""
    show(call("event.enrollment", device=device), _print_enrolled)


@event.command("opt-out")
@click.argument("event_id", metavar="[ID]", type=int, required=False)
@json_option
def opt_out(event_id: int | None) -> None:
    """On a device: sit out an event. Default: the running one, or else the next."""
    show(call("event.opt_out", id=event_id), _print_choice)


@event.command("opt-in")
@click.argument("event_id", metavar="[ID]", type=int, required=False)
@json_option
def opt_in(event_id: int | None) -> None:
    """On a device: take part in an event after all."""
    show(call("event.opt_in", id=event_id), _print_choice)


@event.command()
@json_option
def output() -> None:
    """On a device: show what its load should be doing now."""
    show(call("event.output"), _print_output)


def _print_added(added: dict[str, Any]) -> None:
    period = f"{local_time(added['start'])} to {local_time(added['end'])}"
    click.echo(f"Event {added['id']} is {added['state']}: {period}.")
    if not added["devices"]:
        click.echo("No device takes load control events yet. One that joins will get it.", err=True)


def _print_list(events: list[dict[str, Any]]) -> None:
    table(
        "id",
        "state",
        "start",
        "end",
        "criticality",
        ("CLASSES", lambda listed: _classes(listed["device_class"])),
        ("GROUP", lambda listed: listed["group"] or "all"),
        ("DEVICES", _progress),
    )(events)


def _print_event(shown: dict[str, Any]) -> None:
    randomized = [edge for edge in ("start", "end") if shown[f"randomize_{edge}"]]
    fields = {
        "Event": shown["id"],
        "State": shown["state"],
        "Start": local_time(shown["start"]),
        "End": local_time(shown["end"]),
        "Criticality": shown["criticality"] + (" (mandatory)" if shown["mandatory"] else ""),
        "Classes": ", ".join(shown["device_class"]),
        "Group": shown["group"] or "all",
        "Asks for": _limits(shown) or "the whole load to be shed",
        "Randomized": " and ".join(randomized) or "no",
    }
    if shown["superseded_by"]:
        fields["Superseded by"] = ", ".join(map(str, shown["superseded_by"]))
    if here := shown["participation"]:
        fields["This device"] = here["status"]
        fields["Starts here"] = local_time(here["effective_start"])
        fields["Ends here"] = local_time(here["effective_end"])
    print_fields(fields)
    if shown["devices"]:
        click.echo()
        rows = (row for device in shown["devices"] for row in _history(device))
        print_table(["DEVICE", "TIME", "STATUS", "SIGNATURE", "APPLIED"], rows)


def _history(device: dict[str, Any]) -> list[list[str | None]]:
    name = whose(device)
    sent_at = device["sent_at"]
    rows = [
        [
            name,
            local_time(report["at"]),
            report["status"],
            report["signature"] + ("" if report["accepted"] else " (refused)"),
            _limits(report),
        ]
        for report in device["reports"]
    ]
    if sent_at or not rows:
        rows.insert(0, [name, local_time(sent_at), "sent" if sent_at else "unsent", None, None])
    return rows


def _print_enrolled(enrolled: dict[str, Any]) -> None:
    classes = enrolled["device_class"]
    group = enrolled["group"]
    fields = {"Classes": classes and ", ".join(classes), "Group": "all" if group == 0 else group}
    for edge in ("start", "end"):
        minutes = enrolled[f"{edge}_randomization_minutes"]
        fields[f"{edge.title()} randomization"] = None if minutes is None else f"{minutes}m"
    print_fields(fields)


def _print_choice(chosen: dict[str, Any]) -> None:
    verb = "sits out" if chosen["participation"]["opted_out"] else "takes part in"
    click.echo(f"This device {verb} event {chosen['id']}.")


def _print_output(present: dict[str, Any]) -> None:
    if classes := [each | {"class": name} for name, each in present["classes"].items()]:
        table("class", "state", "event", "until", ("LIMITS", _limits))(classes)
    else:
        click.echo("This device switches no load.")


def _limits(values: dict[str, Any]) -> str | None:
    given = (name for name in _UNITS if values[name] is not None)
    return ", ".join(f"{n.replace('_', ' ')} {values[n]:g}{_UNITS[n]}" for n in given) or None


def _classes(names: list[str]) -> str:
    return ",".join(names) if len(names) <= _LISTED_CLASSES else f"{len(names)} classes"


def _progress(listed: dict[str, Any]) -> str | None:
    if listed["participation"]:
        return f"here: {listed['participation']['status']}"
    states = Counter(device["state"] for device in listed["devices"])
    return ", ".join(f"{count} {state}" for state, count in states.most_common()) or None
