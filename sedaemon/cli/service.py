"""`sedaemon run` runs the daemon, and `reset` erases the stick's network and all stored state."""

import asyncio

import click

from sedaemon.cli.logging_setup import start_logging
from sedaemon.cli.options import config_path
from sedaemon.config import load_config
from sedaemon.daemon import serve
from sedaemon.errors import InputError
from sedaemon.network import reset as factory


@click.command()
@click.option(
    "--log-level",
    type=click.Choice(["debug", "info", "warning"], case_sensitive=False),
    default="info",
    help="No level logs a key.",
)
def run(log_level: str) -> None:
    """Run the daemon until SIGTERM or Ctrl-C."""
    config = load_config(config_path())
    start_logging(log_level)
    asyncio.run(serve(config))


@click.command()
@click.option("--yes", is_flag=True, help="Really do it.")
def reset(yes: bool) -> None:
    """Erase the stick's network and all stored state. Stop the daemon first."""
    config = load_config(config_path())
    if not yes:
        raise InputError(
            f"This erases the network on {config.radio.port} and everything in {config.state_dir}: "
            "keys, devices, prices, readings and balances. To do so, add --yes."
        )
    stick = asyncio.run(factory.reset(config))
    click.echo(f"The stick {stick} and the state are erased. The next run starts afresh.")
