"""The `sedaemon energy` commands, which show and change a load's part in a load control event.

They use the Energy Management cluster, and also set a load's conformance level and cycle times.
"""

from typing import Any

import click

from sedaemon.cli.client import call
from sedaemon.cli.fields import field_option
from sedaemon.cli.options import any_device, json_option
from sedaemon.cli.output import say, show, table, whose

_event_option = field_option("energy.event", "--event", "id", type=int)
_LIMITS = ("cooling_set_point", "heating_set_point", "load_adjustment", "duty_cycle")


@click.group()
def energy() -> None:
    """See a device's load event, and opt out of it. With one load, DEVICE can be left out."""


@energy.command("list")
@any_device
@json_option
def list_loads(device: str | None) -> None:
    """Ask each load what it is doing."""
    show(call("energy.list", device=device), _print_loads)


@energy.command()
@any_device
@_event_option
@json_option
def event(**options: Any) -> None:
    """Show a load's own account of an event."""
    show(call("energy.event", **options), _print_event)


@energy.command("opt-out")
@any_device
@_event_option
@json_option
def opt_out(**options: Any) -> None:
    """Have a load sit out an event that is not mandatory."""
    show(call("energy.opt_out", **options), _print_event)


@energy.command("opt-in")
@any_device
@_event_option
@json_option
def opt_in(**options: Any) -> None:
    """Have a load take part in an event."""
    show(call("energy.opt_in", **options), _print_event)


@energy.command()
@click.argument("state", type=click.Choice(["on", "off"], case_sensitive=False))
@any_device
@_event_option
@json_option
def cycling(state: str, **options: Any) -> None:
    """Follow an event's duty cycle, or keep the load off for the whole event."""
    show(call("energy.cycling", enabled=state == "on", **options), _print_event)


@energy.command("set")
@any_device
@click.option(
    "--conformance",
    "conformance_level",
    metavar="LEVEL",
    help="Opt out of events below it: green, level_1 to level_5, or emergency.",
)
@click.option("--minimum-off", "minimum_off_time", metavar="DURATION", help="Up to 10m.")
@click.option("--minimum-on", "minimum_on_time", metavar="DURATION", help="Up to 10m.")
@click.option("--cycle", "minimum_cycle_period", metavar="DURATION", help="Up to 5h.")
@json_option
def tune(**options: Any) -> None:
    """Set which events a load obeys unasked, and how it cycles."""
    show(call("energy.set", **options), lambda load: _print_loads([load]))


def _print_loads(loads: list[dict[str, Any]]) -> None:
    table(
        ("DEVICE", lambda load: whose(load, "this device")),
        ("LOAD", lambda load: {True: "shed", False: "run"}.get(load["shed"])),
        "event",
        "takes_part",
        ("CONFORMANCE", "conformance_level"),
        ("CYCLE", lambda load: _seconds(load["cycle_seconds"])),
        ("MIN OFF", lambda load: _seconds(load["minimum_off_seconds"])),
        ("MIN ON", lambda load: _seconds(load["minimum_on_seconds"])),
    )(loads)
    for load in loads:
        if load["problem"]:
            say(f"{load['eui64']}: {load['problem']}", err=True)


def _seconds(count: int | None) -> str | None:
    return None if count is None else f"{count}s"


def _print_event(managed: dict[str, Any]) -> None:
    applied = "".join(
        f", {name.replace('_', ' ')} {managed[name]:g}"
        for name in _LIMITS
        if managed[name] is not None
    )
    click.echo(
        f"Event {managed['id']} ({managed['criticality']}) is "
        f"{'running' if managed['running'] else 'to come'}. "
        f"The load {'takes part' if managed['takes_part'] else 'sits it out'}{applied}."
    )
