"""`sedaemon selftest`."""

import asyncio
import contextlib
import dataclasses
import logging
from pathlib import Path
from typing import Any

import click

from sedaemon import __version__
from sedaemon.cli.options import json_option, wants_json
from sedaemon.cli.output import print_fields, print_json, yes_or_no
from sedaemon.cli.sticks import insist_on, print_finding, serial_options, settings_for
from sedaemon.clock import Clock
from sedaemon.crypto.credentials import load_credentials
from sedaemon.diagnosis import selftest as test
from sedaemon.diagnosis.finding import Finding
from sedaemon.errors import InputError, SedaemonError
from sedaemon.tasks import until_signalled


@click.command()
@click.option(
    "--port", "two_ports", multiple=True, help="Twice: the Trust Center, then the device."
)
@serial_options
@click.option("--channel", type=click.IntRange(11, 26), default=25, help="Default: 25.")
@click.option(
    "--credentials",
    type=click.Path(path_type=Path),
    multiple=True,
    help="Needed only beside a stick that has its own certificate.",
)
@click.option("--erase", is_flag=True, help="Erase any network that the sticks hold.")
@json_option
def selftest(
    two_ports: tuple[str, ...],
    channel: int,
    credentials: tuple[Path, ...],
    erase: bool,
    **serial: Any,
) -> None:
    """Try joining, keys and recovery between two sticks. The report holds no secrets."""
    if len(two_ports) != 2:
        raise InputError("Give --port twice, once for each stick.")
    sticks = [settings_for(port, **serial) for port in two_ports]
    given = [load_credentials(path) for path in credentials]
    # The daemons' warnings about what is done to them on purpose would only alarm.
    logging.getLogger("sedaemon").setLevel(logging.ERROR)
    plan = asyncio.run(test.prepare(sticks, given, erase=erase, any_baud=serial["baud"] is None))
    report = _Report(plan, wants_json())
    asyncio.run(until_signalled(report.gather(channel)))
    report.finish()


class _Report:
    def __init__(self, plan: test.Plan, as_json: bool) -> None:
        self._plan, self._as_json = plan, as_json
        self._findings: list[Finding] = []
        self._facts: dict[str, bool] = {}
        self._complete = False
        self._sticks = {
            name: {
                "firmware": side.stick.firmware,
                "key_slots": side.stick.key_slots,
                "cbke": "stick" if side.stick.has_cbke else "host",
            }
            for name, side in (("A", plan.hub), ("B", plan.device))
        }

    async def gather(self, channel: int) -> None:
        if not self._as_json:
            click.echo(f"sedaemon {__version__}. This takes about two minutes.")
            for name, stick in self._sticks.items():
                text = "{firmware}, {key_slots} keys, CBKE on the {cbke}.".format(**stick)
                click.echo(f"Stick {name}: {text}")
        async with contextlib.aclosing(test.run(self._plan, channel, Clock())) as results:
            async for result in results:
                if isinstance(result, test.Fact):
                    self._facts[result.name] = result.value
                    continue
                self._findings.append(result)
                if not self._as_json:
                    print_finding(result)
        self._complete = True

    def finish(self) -> None:
        if not self._complete:
            raise SedaemonError(
                "Interrupted. If a stick still holds the test network, use --erase."
            )
        if self._as_json:
            findings = [dataclasses.asdict(each) for each in self._findings]
            head = {"version": __version__, "sticks": self._sticks}
            print_json(head | {"findings": findings, "facts": self._facts})
        elif self._facts:
            click.echo("\nWhat these sticks do:")
            print_fields({name: yes_or_no(value) for name, value in self._facts.items()})
        insist_on(self._findings)
