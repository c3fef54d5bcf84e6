"""The `sedaemon power` commands, which read and set mains and battery values."""

import click

from sedaemon.cli.client import call
from sedaemon.cli.fields import field_option
from sedaemon.cli.options import json_option
from sedaemon.cli.output import show, table, whose

_print = table(
    ("DEVICE", lambda view: whose(view, "this one")),
    ("MAINS V", "mains_voltage"),
    ("HZ", "mains_frequency"),
    ("BATTERY V", "battery_voltage"),
    ("%", "battery_percent"),
    "at",
    "alarms",
)


@click.group()
def power() -> None:
    """Read and set mains and battery values."""


@power.command("list")
@json_option
def list_power() -> None:
    """Show our own values, and the last ones read from each device."""
    show(call("power.list"), _print)


@power.command("set")
@click.option("--mains-voltage", metavar="VOLTS")
@click.option("--mains-frequency", metavar="HERTZ")
@click.option("--battery-voltage", metavar="VOLTS")
@click.option("--battery-percent", metavar="PERCENT")
@field_option("power.set", "--clear", is_flag=True)
@json_option
def set_power(clear: bool, **values: str | None) -> None:
    """Feed this device's measured values."""
    show(call("power.set", clear=clear, **values), _print)


@power.command()
@click.argument("device")
@json_option
def read(device: str) -> None:
    """Read a device's values now."""
    show(call("power.read", device=device), _print)
