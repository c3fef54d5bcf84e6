"""`sedaemon network` controls joining, the network key and the channel, and shows the audit log.

`sedaemon identity` is here too. It prints this device's address and install code. While the daemon
is stopped, it opens the stick to read the address.
"""

import click

from sedaemon.cli.client import NotRunningError, call, local_time
from sedaemon.cli.fields import field_option
from sedaemon.cli.options import config_path, json_option
from sedaemon.cli.output import print_fields, show, table


@click.group()
def network() -> None:
    """Open joining, change key or channel, read the audit log."""


@network.command("open")
@field_option("network.permit", "--for", "duration", metavar="DURATION")
def open_joining(duration: str | None) -> None:
    """Open joining again for the registered devices."""
    until = local_time(call("network.permit", duration=duration)["joining_until"])
    click.echo(f"Joining is open until {until}." if until else "Joining is closed.")


@network.command()
def close() -> None:
    """Close joining."""
    call("network.permit", duration="0s")
    click.echo("Joining is closed.")


@network.command("rotate-key")
def rotate_key() -> None:
    """Change the network key."""
    call("network.rotate_key")
    click.echo("The network key is being changed. `sedaemon network audit` shows when it is.")


@network.command()
@click.argument("channel", type=int)
def move(channel: int) -> None:
    """Move the network to another channel, 11 to 26."""
    call("network.move", channel=channel)
    click.echo(f"The network is on channel {channel}. Sleeping devices follow as they wake.")


@network.command()
def join() -> None:
    """On a device: try now to join or rejoin, instead of waiting for the next attempt."""
    call("network.join")
    click.echo("Trying now. `sedaemon status` shows the outcome.")


@network.command()
@click.option("--device", metavar="EUI64|NAME", help="Only this device's entries.")
@field_option("network.audit", "--limit", type=int)
@json_option
def audit(device: str | None, limit: int | None) -> None:
    """Show what has happened to the network and its devices."""
    entries = call("network.audit", device=device, limit=limit)
    show(entries, table(("TIME", "at"), ("WHAT", "text")))


@click.command()
@json_option
def identity() -> None:
    """Print the address and install code to give the owner of a Trust Center."""
    try:
        found = call("identity")
    except NotRunningError:
        found = _identity_while_stopped()
    names = {"eui64": "EUI64", "install_code": "Install code", "qr_text": "QR text"}
    show(found, lambda _: print_fields({names[key]: found[key] for key in names if found[key]}))


def _identity_while_stopped() -> dict[str, str | None]:
    # Imported here, so that the commands which only ask the daemon start quickly.
    import asyncio

    from sedaemon.config import load_config
    from sedaemon.network import own_certificates

    config = load_config(config_path())
    return own_certificates.label(
        config, asyncio.run(own_certificates.address_while_stopped(config))
    )
