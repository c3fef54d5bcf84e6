"""The `sedaemon log` commands, which list, collect, clear and configure event logs and alarms.

These are the logs of the Events and Alarms clusters, ours and devices', not the process's own log.
"""

from typing import Any

import click

from sedaemon.cli.client import call
from sedaemon.cli.fields import field_argument, field_option
from sedaemon.cli.options import any_device, json_option
from sedaemon.cli.output import in_hex, show, table, whose

_WHEN_AND_WHOSE = ("TIME", "at"), ("DEVICE", whose)
_device_option = click.option("--device", metavar="EUI64|NAME", help="Default: this daemon.")


@click.group()
def log() -> None:
    """Read, collect and clear event logs and alarms."""


@log.command("list")
@any_device
@field_option("log.list", "--own", is_flag=True)
@field_option("log.list", "--log")
@field_option("log.list", "--event", metavar="NAME")
@click.option("--from", "start", metavar="TIME")
@click.option("--to", "end", metavar="TIME")
@field_option("log.list", "--limit", type=int)
@click.option("--offset", type=int, help="Skip so many of the newest.")
@json_option
def list_log(**options: Any) -> None:
    """List our own and the collected entries, the newest first."""
    data = "DATA", lambda entry: entry["text"] or entry["data"] or None
    show(call("log.list", **options), table(*_WHEN_AND_WHOSE, "log", "event", data))


@log.command()
@any_device
@json_option
def collect(device: str | None) -> None:
    """Fetch a device's logs now."""
    collected = call("log.collect", device=device)
    show(collected, f"New entries: {collected['count']}.")


@log.command()
@field_argument("log.clear", "log")
@_device_option
@field_option("log.clear", "--copy", "copy_only", is_flag=True)
@json_option
def clear(**options: Any) -> None:
    """Clear one of our logs, or ask a device to clear its own."""
    cleared = call("log.clear", **options)
    show(cleared, f"Cleared: {', '.join(cleared['logs'])}.")


@log.command()
@click.argument("events", metavar="[EVENT|GROUP]", required=False)
@_device_option
@field_option("log.configuration", "--all", is_flag=True)
@json_option
def configuration(**options: Any) -> None:
    """Show what is done with each event."""
    number = "ID", lambda event: in_hex(event["event_id"], 4)
    also = "ALSO", lambda event: ", ".join(event["also"])
    show(call("log.configuration", **options), table(number, "event", "log", also))


@log.command()
@click.argument("events", metavar="[EVENT...|GROUP]", nargs=-1)
@field_option("log.configure", "--from-log")
@field_option("log.configure", "--log", required=True, help="Where they are to go.")
@field_option(
    "log.configure",
    "--also",
    multiple=True,
    help="Push to the ESI or to displays, or raise an alarm. It can be repeated.",
)
@_device_option
@click.option("--start", metavar="TIME", help="For a device. Default: now.")
def configure(**options: Any) -> None:
    """Say where events are logged and pushed."""
    call("log.configure", **options)
    click.echo("The device will be told." if options["device"] else "The configuration is changed.")


@log.command()
@any_device
@json_option
def alarms(device: str | None) -> None:
    """List our own alarms and those of devices, the newest first."""
    cluster = "CLUSTER", lambda alarm: in_hex(alarm["cluster"], 4)
    code = "CODE", lambda alarm: in_hex(alarm["code"], 2)
    show(call("log.alarms", device=device), table(*_WHEN_AND_WHOSE, cluster, code, "alarm"))


@log.command("collect-alarms")
@any_device
@json_option
def collect_alarms(device: str | None) -> None:
    """Move a device's table of alarms here."""
    collected = call("log.collect_alarms", device=device)
    show(collected, f"Alarms: {collected['count']}.")


@log.command("reset-alarms")
@_device_option
def reset_alarms(device: str | None) -> None:
    """Empty the list of alarms here, or reset a device's."""
    call("log.reset_alarms", device=device)
    click.echo("The alarms are reset.")
