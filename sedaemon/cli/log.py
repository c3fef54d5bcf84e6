"""`sedaemon log`."""

from typing import Any

import click

from sedaemon.cli.client import call
from sedaemon.cli.options import any_device, json_option
from sedaemon.cli.output import in_hex, show, table, whose

_LOGS = ["tamper", "fault", "general", "security", "network"]
_WHEN_AND_WHOSE = ("TIME", "at"), ("DEVICE", whose)
_device_option = click.option("--device", metavar="EUI64|NAME", help="Default: this daemon.")


def _logs(*others: str) -> click.Choice[str]:
    return click.Choice([*_LOGS, *others], case_sensitive=False)


@click.group()
def log() -> None:
    """Read, collect and clear event logs and alarms."""


@log.command("list")
@any_device
@click.option("--own", is_flag=True, help="Only this daemon's own logs.")
@click.option("--log", type=_logs())
@click.option("--event", metavar="NAME", help="Such as tamper_detect, or 0x0202.")
@click.option("--from", "start", metavar="TIME")
@click.option("--to", "end", metavar="TIME")
@click.option("--limit", type=int, help="Default: 50.")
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
@click.argument("log", type=_logs("all"))
@_device_option
@click.option("--copy", "copy_only", is_flag=True, help="Delete only our copy of the device's log.")
@json_option
def clear(**options: Any) -> None:
    """Clear one of our logs, or ask a device to clear its own."""
    cleared = call("log.clear", **options)
    show(cleared, f"Cleared: {', '.join(cleared['logs'])}.")


@log.command()
@click.argument("events", metavar="[EVENT|GROUP]", required=False)
@_device_option
@click.option("--all", is_flag=True, help="Also those that are not logged or pushed.")
@json_option
def configuration(**options: Any) -> None:
    """Show what is done with each event."""
    number = "ID", lambda event: in_hex(event["event_id"], 4)
    also = "ALSO", lambda event: ", ".join(event["also"])
    show(call("log.configuration", **options), table(number, "event", "log", also))


@log.command()
@click.argument("events", metavar="[EVENT...|GROUP]", nargs=-1)
@click.option("--from-log", type=_logs(), help="Instead: every event that goes to this log.")
@click.option("--log", type=_logs("none"), required=True, help="Where they are to go.")
@click.option(
    "--also",
    multiple=True,
    type=click.Choice(["wan", "han", "alarm", "physical_alarm"], case_sensitive=False),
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
