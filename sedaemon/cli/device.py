"""`sedaemon device`: the commands that register, list, rename, rekey and remove devices."""

import re
from typing import Any

import click

from sedaemon.cli.client import call, local_time
from sedaemon.cli.fields import field_option
from sedaemon.cli.options import json_option, wants_json
from sedaemon.cli.output import print_json, say, show, table, whose

_device_argument = click.argument("which", metavar="EUI64|NAME")
_QR_TEXT = re.compile(r"[$|]|^(Z|G|HUE):|DLK", re.IGNORECASE)


@click.group()
def device() -> None:
    """Register, list and remove devices."""


@device.command()
@click.argument("words", metavar="EUI64 CODE | QR-TEXT", nargs=-1, required=True)
@click.option("--name", help="A name, which other commands take in place of the address.")
@field_option("device.add", "--link-key", metavar="KEY")
@field_option("device.add", "--replace", is_flag=True)
@json_option
def add(words: tuple[str, ...], **options: Any) -> None:
    """Register a device and open joining. Put QR text in single quotes."""
    eui64, code = _split(words)
    added = call("device.add", eui64=eui64, install_code=code or None, **options)
    if wants_json():
        print_json(added)
    elif added["state"] == "registered":
        network = call("status")["network"] or {}
        until = local_time(network.get("joining_until"))
        click.echo(f"Registered {added['eui64']}. Joining is open until {until}.")
    else:
        click.echo(f"{added['eui64']} is already authorized. If it was reset, add --replace.")
    # A daemon that has not been restarted since an upgrade does not say.
    if warning := added.get("warning"):
        say(warning, err=True)


@device.command("list")
@json_option
def list_devices() -> None:
    """List the devices, and why any is not authorized."""
    show(call("device.list"), _print_devices)


@device.command()
@_device_argument
def remove(which: str) -> None:
    """Put a device off the network, forget its key, and change the network key."""
    click.echo(f"Removed {call('device.remove', device=which)['eui64']}.")


@device.command()
@_device_argument
@click.argument("name")
def rename(which: str, name: str) -> None:
    """Give a device a name."""
    renamed = call("device.rename", device=which, name=name)
    say(f"{renamed['eui64']} is now {renamed['name']}.")


@device.command()
@_device_argument
def rekey(which: str) -> None:
    """Stop using a device's link key, and negotiate another."""
    click.echo(f"The key of {call('device.rekey', device=which)['eui64']} is being renewed.")


def _print_devices(devices: list[dict[str, Any]]) -> None:
    columns = "eui64", "name", "state", ("TYPE", "types"), "last_seen", ("LQI", "link_quality")
    table(*columns)(devices)
    for each in devices:
        if each["problem"]:
            say(f"{whose(each)}: {each['problem']}")


def _split(words: tuple[str, ...]) -> tuple[str | None, str]:
    """Return the address and the code, either of which may be typed in groups without quotes."""
    if _QR_TEXT.search(words[0]):
        return None, " ".join(words)
    digits = 0
    for count, word in enumerate(words, 1):
        digits += len(re.sub(r"^0[xX]|[\s:.-]", "", word))
        if digits == 16:
            return " ".join(words[:count]), " ".join(words[count:])
    return (words[0], " ".join(words[1:])) if words[1:] or digits < 16 else (None, words[0])
