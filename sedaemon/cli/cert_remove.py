"""The command `sedaemon cert remove`, which erases the certificate that was written to an XBee."""

import asyncio

import click

from sedaemon.cli.options import config_path


@click.command()
@click.option("--yes", is_flag=True, help="Even if this daemon is not known to have written it.")
def remove(yes: bool) -> None:
    """Erase the certificate that was written to an XBee. Stop the daemon first.

    The network and its keys stay. A Digi gateway's own certificate returns.
    """
    # The other `cert` commands need neither a radio nor a store, and start quickly without them.
    from sedaemon.config import load_config
    from sedaemon.network.certificate_removal import next_start, remove_certificate

    config = load_config(config_path())
    removal = asyncio.run(remove_certificate(config, any_certificate=yes))
    stick = removal.stick
    if not removal.held_certificate:
        click.echo(f"The stick {stick.eui64} holds no certificate.")
    elif stick.hides_certificate:
        click.echo(
            f"Erased what was written to the stick {stick.eui64}. It still reports a "
            "certificate, which should be its own from the factory."
        )
    else:
        click.echo(f"Erased the certificate of the stick {stick.eui64}. It has no other.")
    click.echo(next_start(config, stick))
