"""The serial options and printed findings that `init`, `doctor` and `selftest` share."""

import os
from collections.abc import Callable
from typing import Any, TypeVar

import click

from sedaemon.cli.output import printable
from sedaemon.config.radio import RadioSettings
from sedaemon.diagnosis.finding import Finding, Verdict
from sedaemon.errors import SedaemonError
from sedaemon.validation import Mistake, validate

_Command = TypeVar("_Command", bound=Callable[..., Any])


def serial_options(command: _Command) -> _Command:
    baud = click.option("--baud", type=int, help="Default: whichever the stick answers at.")
    flow = click.option(
        "--flow-control",
        metavar="software|hardware",
        help="Default: that of a stick that is recognized, or else software.",
    )
    return baud(flow(command))


def settings_for(port: str, **options: object) -> RadioSettings:
    port = port if "://" in port or not port else os.path.abspath(port)
    return validate(RadioSettings, {"port": port, **options}, Mistake.as_option)


def print_finding(finding: Finding) -> None:
    click.echo(printable(finding.line))


def raise_if_failed(findings: list[Finding]) -> None:
    if failed := dict.fromkeys(each.check for each in findings if each.verdict is Verdict.FAIL):
        raise SedaemonError(f"Failed: {', '.join(failed)}.")
