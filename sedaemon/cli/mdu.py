"""The `sedaemon mdu` commands, which show a multi-dwelling unit's apartments and their devices."""

import click

from sedaemon.cli.client import call
from sedaemon.cli.options import json_option, wants_json
from sedaemon.cli.output import print_json, show, table


@click.group()
def mdu() -> None:
    """Show the apartments and their devices."""


@mdu.command("list")
@json_option
def list_residents() -> None:
    """On the Trust Center: each apartment's devices, and those that are in none."""
    state = "STATE", lambda resident: resident["state"] or "unregistered"
    show(call("mdu.list"), table("apartment", "eui64", "name", state))


@mdu.command()
@click.option("--refresh", is_flag=True, help="Ask the Trust Center first.")
@json_option
def home(refresh: bool) -> None:
    """On a device: the devices that share its home."""
    known = call("mdu.refresh" if refresh else "mdu.home")
    if wants_json():
        print_json(known)
    elif known["in_building"]:
        click.echo("\n".join(known["devices"]))
    elif known["in_building"] is None:
        click.echo("The Trust Center has not placed this device in an apartment yet.")
    else:
        click.echo("This network is one home.")
