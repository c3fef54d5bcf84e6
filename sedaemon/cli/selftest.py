"""The command `sedaemon selftest`, which tries one stick alone, or a network between two.

The test forms a network of its own and erases it afterwards. With `--erase` it first erases any
other. The steps are in `diagnosis/selftest.py`; this module prints their findings as they come.
"""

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
from sedaemon.cli.report import report_option, save_report
from sedaemon.cli.sticks import print_finding, raise_if_failed, serial_options, settings_for
from sedaemon.clock import Clock
from sedaemon.crypto.credentials import load_credentials
from sedaemon.diagnosis import selftest as test
from sedaemon.diagnosis.finding import Finding, Verdict
from sedaemon.errors import InputError, SedaemonError
from sedaemon.radio.experiment_results import Fact
from sedaemon.radio.protocol import Capabilities
from sedaemon.tasks import until_signalled


@click.command()
@click.option(
    "--port",
    "ports",
    multiple=True,
    help="Once for one stick. Twice for two: the Trust Center, then the device.",
)
@serial_options
@click.option(
    "--channel", type=click.IntRange(11, 26), help="Default: 25, or 20 for a stick that lacks it."
)
@click.option(
    "--credentials",
    type=click.Path(path_type=Path),
    multiple=True,
    help="Needed only beside a stick that has its own certificate.",
)
@click.option("--erase", is_flag=True, help="Erase any network that the sticks hold.")
@report_option
@json_option
def selftest(
    ports: tuple[str, ...],
    channel: int | None,
    credentials: tuple[Path, ...],
    erase: bool,
    report_file: Path | None,
    **serial: Any,
) -> None:
    """Try one stick alone, or joining, keys and recovery between two. It shows no secrets."""
    if len(ports) not in (1, 2):
        raise InputError("Give --port once for each stick, for one stick or two.")
    sticks = [settings_for(port, **serial) for port in ports]
    given = [load_credentials(path) for path in credentials]
    # The daemons' warnings about what is done to them on purpose would only alarm.
    logging.getLogger("sedaemon").setLevel(logging.ERROR)
    results = _Results(wants_json())
    found: dict[str, Capabilities | None] = {each.port: None for each in sticks}
    try:
        any_baud = serial["baud"] is None
        plan = asyncio.run(
            test.prepare(sticks, given, erase=erase, any_baud=any_baud, channel=channel)
        )
        found |= {side.settings.port: side.stick for side in plan.sides}
        asyncio.run(until_signalled(results.gather(plan)))
    except SedaemonError as error:
        results.findings.append(Finding("selftest", Verdict.FAIL, str(error)))
        raise
    finally:
        if report_file is not None:
            save_report(report_file, found, results.findings, results.facts)
    results.finish()


class _Results:
    """What the self-test finds, printed as it comes."""

    def __init__(self, as_json: bool) -> None:
        self._as_json = as_json
        self.findings: list[Finding] = []
        self.facts: dict[str, bool] = {}
        self._complete = False
        self._sticks: dict[str, dict[str, object]] = {}

    async def gather(self, plan: test.Plan) -> None:
        for name, side in zip(test.NAMES, plan.sides, strict=False):
            self._sticks[name] = {
                "firmware": side.stick.firmware,
                "key_slots": side.stick.key_slots,
                "cbke": "stick" if side.stick.has_cbke else "host",
            }
        if not self._as_json:
            minutes = "seven" if len(plan.sides) > 1 else "two"
            click.echo(f"sedaemon {__version__}. This takes about {minutes} minutes.")
            for name, stick in self._sticks.items():
                text = "{firmware}, {key_slots} keys, CBKE on the {cbke}.".format(**stick)
                click.echo(f"Stick {name}: {text}")
        async with contextlib.aclosing(test.run(plan, Clock())) as results:
            async for result in results:
                if isinstance(result, Fact):
                    # A fact that is settled for each stick holds only if it holds for both.
                    self.facts[result.name] = self.facts.get(result.name, True) and result.value
                    continue
                self.findings.append(result)
                if not self._as_json:
                    print_finding(result)
        self._complete = True

    def finish(self) -> None:
        if not self._complete:
            raise SedaemonError(
                "Interrupted. If a stick still holds the test network, use --erase."
            )
        if self._as_json:
            findings = [dataclasses.asdict(each) for each in self.findings]
            head = {"version": __version__, "sticks": self._sticks}
            print_json(head | {"findings": findings, "facts": self.facts})
        elif self.facts:
            click.echo("\nWhat the sticks do:")
            print_fields({name: yes_or_no(value) for name, value in self.facts.items()})
        raise_if_failed(self.findings)
