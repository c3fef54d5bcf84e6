"""`sedaemon backup` saves a network or the whole database, and `restore` moves it to a stick.

A backup comes from the running daemon, or else from the stored state. A restore needs the daemon
stopped, since it opens the stick and writes the state itself.
"""

import asyncio
import dataclasses
from pathlib import Path

import click

from sedaemon.cli.client import NotRunningError, call
from sedaemon.cli.options import config_path, json_option, wants_json
from sedaemon.cli.output import print_json, say
from sedaemon.config import Config, load_config
from sedaemon.errors import InputError
from sedaemon.network.backup import files
from sedaemon.network.backup.document import Backup
from sedaemon.network.backup.offline_state import OfflineState

_file_argument = click.argument("file", required=False, type=click.Path(path_type=Path))


@click.command()
@_file_argument
@click.option("--state", is_flag=True, help="Copy the whole database instead, live keys included.")
@json_option
def backup(file: Path | None, state: bool) -> None:
    """Save what a new stick needs, with hashed keys only. Without FILE, print it."""
    config = load_config(config_path())
    file = None if file == Path("-") else file
    if state:
        if file is None or wants_json():
            raise InputError("--state writes a database, so it takes a file's name and no --json.")
        files.write_state(config, file)
        say(f"Wrote {file}. It holds live keys, so keep it secret.")
        return
    network = _current(config)
    if file is not None:
        files.write(file, network)
    if wants_json():
        print_json(network.model_dump(mode="json"))
    elif file is None:
        click.echo(network.to_text(), nl=False)
    else:
        say(f"Wrote {file}, with {_devices(len(network.devices))}.")


@click.command()
@_file_argument
@click.option("--erase", is_flag=True, help="Erase another network that the stick holds.")
@json_option
def restore(file: Path | None, erase: bool) -> None:
    """Move the network to the stick that is plugged in. Stop the daemon first.

    FILE is from `sedaemon backup`, with or without --state. Without it, the stored state is used.
    The configuration must name credentials that were issued to this stick.
    """
    from sedaemon.network.backup.restore import restore as restore_onto_stick

    config = load_config(config_path())
    outcome = asyncio.run(restore_onto_stick(config, file, erase=erase))
    if wants_json():
        print_json(dataclasses.asdict(outcome))
        return
    what = _devices(outcome.devices) if config.is_trust_center else "the state"
    click.echo(f"Restored {what} for the stick {outcome.stick}. Start the daemon.")
    if outcome.resumes:
        click.echo("The stick still holds the network, which goes on as it was.")
    elif config.is_trust_center:
        click.echo(
            "Keep the old stick unplugged. Devices return by themselves, most within two hours; "
            "`sedaemon device list` shows them as stale until then."
        )
    for note in outcome.notes:
        say(note)


def _current(config: Config) -> Backup:
    if not config.is_trust_center:
        raise InputError("Only a Trust Center has a network to back up. For a device, add --state.")
    try:
        return Backup.model_validate(call("backup"))
    except NotRunningError:
        return asyncio.run(OfflineState.peek(config.state_dir)).backup()


def _devices(count: int) -> str:
    return "1 device" if count == 1 else f"{count} devices"
