"""The `sedaemon commissioning` commands, which read and set devices' start-up parameters.

They also restart a device, and have it save, restore or reset its parameters.
"""

from typing import Any

import click

from sedaemon.cli.client import call
from sedaemon.cli.fields import field_option
from sedaemon.cli.options import any_device, json_option
from sedaemon.cli.output import cell, in_hex, label, print_fields, show

_HEADINGS = {
    "extended_pan_id": "Extended PAN id",
    "pan_id": "PAN id",
    "trust_center": "Trust Center",
}


@click.group()
def commissioning() -> None:
    """Read and set a device's start-up parameters."""


@commissioning.command("show")
@any_device
@json_option
def show_startup(device: str | None) -> None:
    """Show a device's start-up parameters, or else our own."""
    if device is None:
        show(call("commissioning.show"), _print)
    else:
        show(call("commissioning.read", device=device), _print)


@commissioning.command("set")
@click.argument("device")
@field_option("commissioning.set", "--network", "extended_pan_id", metavar="EXTENDED-PAN-ID")
@click.option("--channels", metavar="LIST", default="", help="Such as 11,15,20.")
@field_option(
    "commissioning.set",
    "--startup",
    help="What a restart does. `join` leaves the network and joins from scratch.",
)
@json_option
def set_startup(channels: str, **options: Any) -> None:
    """Set a device's start-up parameters. They take effect when it is restarted."""
    listed = channels.replace(",", " ").split()
    show(call("commissioning.set", channels=listed, **options), _print)


@commissioning.command()
@click.argument("device")
@click.option("--delay", metavar="DURATION", help="Up to 255s.")
@field_option("commissioning.restart", "--keep", is_flag=True)
def restart(**options: Any) -> None:
    """Have a device start up again."""
    call("commissioning.restart", **options)
    click.echo("The device will restart.")


@commissioning.command()
@click.argument("device")
@click.argument("index", type=int)
def save(device: str, index: int) -> None:
    """Have a device save its start-up parameters under an index."""
    call("commissioning.save", device=device, index=index)
    click.echo(f"Saved as set {index}.")


@commissioning.command()
@click.argument("device")
@click.argument("index", type=int)
def restore(device: str, index: int) -> None:
    """Have a device make a saved set its current one."""
    call("commissioning.restore", device=device, index=index)
    click.echo(f"Set {index} is the current one.")


@commissioning.command()
@click.argument("device")
@field_option("commissioning.reset", "--saved", is_flag=True)
@field_option("commissioning.reset", "--index", type=int)
def reset(**options: Any) -> None:
    """Have a device put its start-up parameters back to its defaults."""
    call("commissioning.reset", **options)
    click.echo("Done.")


@commissioning.command()
@json_option
def forget() -> None:
    """Drop all that commissioners have set on this device."""
    show(call("commissioning.forget"), _print)


def _print(view: dict[str, Any]) -> None:
    print_fields(
        {
            _HEADINGS.get(name, label(name)): in_hex(v, 4) if isinstance(v, int) else cell(name, v)
            for name, v in view.items()
        }
    )
