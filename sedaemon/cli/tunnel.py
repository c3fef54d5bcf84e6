"""The `sedaemon tunnel` commands, which open and close tunnels, and list routes and protocols."""

import click

from sedaemon.cli.client import call
from sedaemon.cli.fields import field_option
from sedaemon.cli.options import any_device, json_option
from sedaemon.cli.output import in_hex, show, table, whose


@click.group()
def tunnel() -> None:
    """List, open and close tunnels."""


@tunnel.command("list")
@field_option("tunnel.list", "--limit", type=int)
@json_option
def list_tunnels(limit: int | None) -> None:
    """List the open tunnels, and then the past ones."""
    state = "STATE", lambda each: each["reason"] or "open"
    columns = "id", ("DEVICE", whose), "protocol", "address", "opened", "sent", "received", state
    show(call("tunnel.list", limit=limit), table(*columns))


@tunnel.command()
@json_option
def routes() -> None:
    """List the configured ways to other devices."""
    show(call("tunnel.routes"), table("name", "device", "protocol", "listen", "connect"))


@tunnel.command()
@any_device
@json_option
def protocols(device: str | None) -> None:
    """Ask a device, or else the Trust Center, what it tunnels for us."""
    manufacturer = "MANUFACTURER", lambda each: in_hex(each["manufacturer"], 4)
    show(call("tunnel.protocols", device=device), table("protocol", manufacturer))


@tunnel.command("open")
@click.argument("route")
@json_option
def open_tunnel(route: str) -> None:
    """Open a tunnel for a route that has `connect`."""
    opened = call("tunnel.open", route=route)
    show(opened, f"Tunnel {opened['id']} is open, to {opened['address']}.")


@tunnel.command()
@click.argument("number", metavar="ID", type=int)
@json_option
def close(number: int) -> None:
    """Close a tunnel and its TCP connection."""
    show(call("tunnel.close", id=number), f"Tunnel {number} is closed.")
