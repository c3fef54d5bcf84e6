"""`sedaemon report` writes a bug report without secrets.

It asks the running daemon. If none is running, it reads the stored audit log and examines the stick
itself, which restarts the stick but leaves its network as it is. The option `--report` of `doctor`
and `selftest` is declared here.
"""

import asyncio
import contextlib
import os
from collections.abc import Iterable, Mapping
from pathlib import Path

import click

from sedaemon.cli.client import call_in
from sedaemon.cli.options import config_path
from sedaemon.cli.output import say
from sedaemon.clock import Clock
from sedaemon.config import Config, load_config
from sedaemon.config.radio import RadioSettings
from sedaemon.diagnosis.doctor import examine
from sedaemon.diagnosis.finding import Finding
from sedaemon.diagnosis.report import AUDIT_ENTRIES, HEADING, BugReport
from sedaemon.errors import InputError, SedaemonError
from sedaemon.radio.protocol import Capabilities
from sedaemon.store import StoreError, check_unused

_ASK_THE_DOCTOR = "Run `sedaemon doctor --port PORT --report FILE` to examine it."


def _check_target(
    _context: click.Context, _parameter: click.Parameter, file: Path | None
) -> Path | None:
    """Refuse a file that cannot take the report, before the work that it is to record."""
    if file is None:
        return None
    if os.path.lexists(file) and not _is_report(file):
        raise InputError(f"{file} exists and is no earlier report. Name another file.")
    if not file.parent.is_dir() or not os.access(file if file.exists() else file.parent, os.W_OK):
        raise InputError(f"Cannot write {file}. Name a file in a folder that you may write to.")
    return file


def _is_report(file: Path) -> bool:
    if not file.is_file():
        return False
    with file.open("rb") as earlier:
        return earlier.read(len(HEADING)) in (HEADING.encode(), b"")


report_option = click.option(
    "--report",
    "report_file",
    type=click.Path(path_type=Path),
    metavar="FILE",
    callback=_check_target,
    help="Also save a bug report, with the radio commands and without secrets.",
)


@click.command()
@click.argument(
    "file", type=click.Path(path_type=Path), default="sedaemon-report.txt", callback=_check_target
)
def report(file: Path) -> None:
    """Write a bug report to FILE, or sedaemon-report.txt. It holds no secret or meter reading.

    If no daemon is running, the stick is examined as `sedaemon doctor` would.
    """
    collected = BugReport("report", config_path())
    settings = collected.config_file.values if collected.config_file else {}
    if collected.config_file is None:
        say(
            f"{config_path()} cannot be read, so the report has only the versions. Use sudo, or "
            "name the configuration with --config. `sedaemon check-config` gives the cause.",
            err=True,
        )
    if "state_dir" not in settings:
        collected.add("Stick", _ASK_THE_DOCTOR)
    elif not _add_running_daemon(collected, settings["state_dir"]):
        collected.add_stored_audit()
        _add_examination(collected, settings.get("radio"), settings["state_dir"])
    _write(file, collected)


def save_report(
    file: Path,
    sticks: Mapping[str, Capabilities | None],
    findings: Iterable[Finding],
    facts: Mapping[str, object] | None = None,
) -> None:
    """Save the report of a command that has opened sticks itself.

    `sticks` has an entry for each port, which is None if nothing has answered there.
    """
    path = config_path()
    command = click.get_current_context().info_name or "sedaemon"
    collected = BugReport(command, path if os.path.lexists(path) else None)
    collected.add_findings(findings)
    if facts:
        collected.add("Facts", dict(facts))
    collected.add_stored_audit()
    for port, stick in sticks.items():
        asyncio.run(collected.add_stick(port, stick))
    _write(file, collected)


def _add_running_daemon(collected: BugReport, state_dir: Path) -> bool:
    """Return False if no daemon answers."""
    try:
        collected.add_status(call_in(state_dir, "status", {}))
    except SedaemonError as error:
        collected.add("Status", str(error))
        return False
    for title, add, operation, arguments in (
        ("Devices", collected.add_devices, "device.list", {}),
        ("Audit log", collected.add_audit, "network.audit", {"limit": AUDIT_ENTRIES}),
        ("Stick", collected.add_trace, "radio.trace", {}),
    ):
        try:
            add(call_in(state_dir, operation, arguments))
        except SedaemonError as error:
            collected.add(title, str(error))
    return True


def _add_examination(collected: BugReport, radio: RadioSettings | None, state_dir: Path) -> None:
    if radio is None:
        collected.add("Stick", _ASK_THE_DOCTOR)
        return
    # Opening a stick resets it, so it must be certain that no daemon has it.
    try:
        if not _is_absent(state_dir):
            check_unused(state_dir)
    except (StoreError, InputError) as error:
        collected.add("Stick", f"It was left alone. {error}")
        return
    config: Config | None = None
    with contextlib.suppress(InputError):
        config = load_config(config_path())
    result = asyncio.run(examine(radio, config, Clock()))
    collected.add_findings(result.findings)
    asyncio.run(collected.add_stick(radio.port, result.stick))


def _is_absent(folder: Path) -> bool:
    """Return False too for a folder that we may not look for."""
    try:
        folder.stat()
    except OSError as error:
        return isinstance(error, FileNotFoundError)
    return False


def _write(file: Path, collected: BugReport) -> None:
    file.write_text(collected.text(), "utf-8")
    say(f"Wrote {file}. It has addresses and the names of devices, but no secrets.", err=True)
