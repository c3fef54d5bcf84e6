"""The `sedaemon ota` commands, which follow and control firmware upgrades over the air.

On a server they list the images, notify devices, and time or withhold an upgrade. On a client they
ask for an image, and confirm or discard it. `ota_files` has the subcommands that need no daemon.
"""

from typing import Any

import click

from sedaemon.cli import ota_files
from sedaemon.cli.client import call
from sedaemon.cli.options import any_device, json_option
from sedaemon.cli.output import in_hex, print_fields, show, table, whose
from sedaemon.errors import SedaemonError


@click.group(commands=[ota_files.pack, ota_files.inspect])
def ota() -> None:
    """Offer firmware images, and follow their progress."""


@ota.command()
@json_option
def images() -> None:
    """List the folder of images."""
    printer = table(
        "file",
        ("KIND", _kind),
        ("VERSION", lambda image: in_hex(image["version"], 8)),
        "size",
        "signer",
        ("NOTE", lambda image: image["problem"] or image["label"]),
    )
    show(call("ota.images"), printer)


@ota.command()
@json_option
def status() -> None:
    """Show what each device runs, and how far it is with its next image."""
    show(call("ota.status"), _print_upgrades)


@ota.command()
@any_device
@json_option
def notify(device: str | None) -> None:
    """Have a device, or all that are awake, ask for an image now."""
    notices = call("ota.notify", device=device)
    show(notices, table(("DEVICE", whose), ("OUTCOME", lambda each: each["problem"] or "told")))
    if any(notice["problem"] for notice in notices):
        raise SedaemonError("Not every device was reached. Each asks by itself within a day.")


@ota.command()
@click.argument("device")
@click.option("--at", metavar="TIME", help="Such as 03:00 or +1h. Default: now.")
@json_option
def upgrade(device: str, at: str | None) -> None:
    """Tell a device when to install its image."""
    show(call("ota.upgrade", device=device, at=at), _print_upgrades)


@ota.command()
@click.argument("device")
@json_option
def cancel(device: str) -> None:
    """Withhold an image from a device, until it is notified."""
    show(call("ota.cancel", device=device), _print_upgrades)


@ota.command()
@json_option
def state() -> None:
    """On a client: show its version and its download."""
    show(call("ota.state"), _print_state)


@ota.command()
def check() -> None:
    """On a client: ask for an image now."""
    call("ota.check")
    click.echo("Asking the server. See `sedaemon ota state`.")


@ota.command()
@json_option
def installed() -> None:
    """On a client: say that the image which was handed over is running."""
    show(call("ota.installed"), _print_state)


@ota.command()
@json_option
def discard() -> None:
    """On a client: drop the download, and an image that was not installed."""
    show(call("ota.discard"), _print_state)


def _kind(view: dict[str, Any]) -> str | None:
    if view["manufacturer"] is None:
        return None
    return f"{view['manufacturer']:04X}-{view['image_type']:04X}"


def _share(view: dict[str, Any]) -> str | None:
    return f"{100 * view['offset'] // view['size']}%" if view["size"] else None


_print_upgrades = table(
    ("DEVICE", whose),
    ("KIND", _kind),
    ("RUNS", lambda each: in_hex(each["running"], 8)),
    ("NEXT", lambda each: in_hex(each["version"], 8)),
    "state",
    ("FETCHED", _share),
    ("UPGRADE AT", "upgrade_at"),
    "updated",
)


def _print_state(view: dict[str, Any]) -> None:
    print_fields(
        {
            "State": view["state"],
            "Installed": in_hex(view["installed"], 8),
            "Server": view["server"],
            "Next": in_hex(view["version"], 8),
            "Fetched": _share(view),
            "File": view["file"],
            "Problem": view["problem"],
        }
    )
