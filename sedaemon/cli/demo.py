"""The command `sedaemon demo`, which runs a household of daemons on virtual sticks."""

import asyncio
import contextlib
import logging
import tempfile
from pathlib import Path

import click

from sedaemon.demo.scenario import Scenario
from sedaemon.tasks import race, until_signalled


@click.command()
@click.option(
    "--radio", type=click.Choice(["ezsp", "xbee"]), default="ezsp", help="The kind of stick."
)
@click.option("--for", "seconds", type=click.FloatRange(0), help="Seconds. Default: until Ctrl-C.")
@click.option(
    "--state-dir",
    type=click.Path(file_okay=False, path_type=Path),
    help="Keep the household here, to resume it. Default: a temporary folder.",
)
@click.option(
    "--pcap", type=click.Path(dir_okay=False, path_type=Path), help="Record the air for Wireshark."
)
def demo(radio: str, seconds: float | None, state_dir: Path | None, pcap: Path | None) -> None:
    """Run a household of real daemons on virtual sticks."""
    # Events are narrated, so only faults are logged.
    logging.basicConfig(level=logging.ERROR)
    with contextlib.ExitStack() as stack:
        if state_dir is None:
            state_dir = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="sedaemon-")))
        state_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
        asyncio.run(until_signalled(_run(state_dir.absolute(), pcap, seconds, radio)))


async def _run(directory: Path, pcap: Path | None, seconds: float | None, radio: str) -> None:
    scenario = Scenario(directory, pcap, radio=radio).run()
    await (scenario if seconds is None else race(scenario, asyncio.sleep(seconds)))
