"""Runs the chosen rows, each in a folder and an event loop of its own, and prints a table."""

import asyncio
import logging
import os
import platform
import tempfile
from pathlib import Path

import click

from scripts.benchmarks import answers, cbke, fan_out, footprint, history, year
from scripts.benchmarks.figures import HEADING
from scripts.benchmarks.sizes import FULL, TINY
from tests.support.virtual_time import VirtualTimeLoop

ROWS = {
    "time": answers.time_read,
    "price": answers.current_price,
    "fan-out": fan_out.load_event,
    "cbke": cbke.responder,
    "memory": footprint.memory,
    "import": footprint.importing,
    "start": footprint.start_up,
    "history": history.queries,
    "stall": history.stalls,
    "weeks": year.few_weeks,
    "year": year.fifteen_months,
}
ONLY_BY_NAME = ("weeks", "year")


@click.command()
@click.argument("rows", nargs=-1, type=click.Choice(list(ROWS)))
@click.option("--tiny", is_flag=True, help="Only show that the rows work.")
def bench(rows: tuple[str, ...], tiny: bool) -> None:
    """Measure ROWS, or all but `weeks` and `year`. State is kept under TMPDIR."""
    # The daemons must not wait for this machine's time service.
    os.environ["SEDAEMON_TIME_SERVICE"] = "none"
    logging.basicConfig(level=logging.ERROR)
    click.echo(f"{_processor()}, {os.cpu_count()} cores, Python {platform.python_version()}.\n")
    click.echo(HEADING)
    for name in rows or [name for name in ROWS if name not in ONLY_BY_NAME]:
        with (
            tempfile.TemporaryDirectory(prefix="bench-") as directory,
            asyncio.Runner(loop_factory=VirtualTimeLoop) as runner,
        ):
            for figure in runner.run(ROWS[name](Path(directory), TINY if tiny else FULL)):
                click.echo(figure.line(name))


def _processor() -> str:
    for line in Path("/proc/cpuinfo").read_text().splitlines():
        if line.startswith("model name"):
            return line.partition(": ")[2]
    return platform.machine()


if __name__ == "__main__":
    bench(prog_name="scripts/bench")
