"""The command `sedaemon doctor`, which says what a stick can do and what is wrong with it."""

import asyncio
import dataclasses
import os
from pathlib import Path
from typing import Any

import click

from sedaemon.cli.options import DEFAULT_CONFIG, config_path, json_option, wants_json
from sedaemon.cli.output import print_json
from sedaemon.cli.report import report_option, save_report
from sedaemon.cli.sticks import print_finding, raise_if_failed, serial_options, settings_for
from sedaemon.clock import Clock
from sedaemon.config import Config, load_config
from sedaemon.diagnosis.doctor import examine
from sedaemon.diagnosis.finding import Finding, Verdict
from sedaemon.errors import InputError, SedaemonError
from sedaemon.store import StoreError, check_unused


@click.command()
@click.option("--port", help="Default: that of the configuration.")
@serial_options
@report_option
@json_option
def doctor(port: str | None, report_file: Path | None, **serial: Any) -> None:
    """Say what a stick can do, and what to do about each problem. Changes nothing.

    With a configuration, its credentials and its stored state are checked against the stick.
    """
    config, findings = _configuration(needed=port is None)
    settings = config.radio.model_dump() if config else {}
    settings |= {
        name: value for name, value in {"port": port, **serial}.items() if value is not None
    }
    radio = settings_for(**settings)
    if config and config.state_dir.is_dir() and os.access(config.state_dir, os.R_OK):
        try:
            check_unused(config.state_dir)
        except StoreError:
            # A port on the network has no lock, and opening a stick resets it.
            if os.path.realpath(radio.port) == os.path.realpath(config.radio.port):
                raise SedaemonError(
                    "The daemon is using this stick. See `sedaemon status`, or stop it first."
                ) from None
            config = None
    result = asyncio.run(examine(radio, config, Clock(), any_baud=serial["baud"] is None))
    findings += result.findings
    if report_file is not None:
        # The report has its own section on the configuration, which quotes nothing of it.
        save_report(report_file, {radio.port: result.stick}, result.findings)
    if wants_json():
        names: tuple[str, ...] = (
            "eui64",
            "firmware",
            "key_slots",
            "has_cbke",
            "address_slots",
            "board",
        )
        stick = {name: getattr(result.stick, name, None) for name in names}
        names = ("type", "baud", "flow_control")
        stick |= {name: getattr(result.settings, name, None) for name in names}
        print_json(stick | {"findings": [dataclasses.asdict(each) for each in findings]})
    else:
        for finding in findings:
            print_finding(finding)
    raise_if_failed(findings)


def _configuration(*, needed: bool) -> tuple[Config | None, list[Finding]]:
    path = config_path()
    if not os.path.lexists(path) and needed:
        raise InputError(f"There is no {path}, so name the stick with --port.")
    if not os.path.lexists(path):
        note = Finding("configuration", Verdict.NOTE, f"There is no {path}.")
        return None, [] if str(path) == DEFAULT_CONFIG else [note]
    try:
        return load_config(path), []
    except InputError as error:
        if needed:
            raise
        return None, [Finding("configuration", Verdict.FAIL, " ".join(str(error).splitlines()))]
