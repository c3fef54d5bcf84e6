"""Builds the text of a bug report, which holds no key, code, token, password or meter reading.

Its sections are versions, configuration, findings, status, devices, the stick and its commands, and
the audit log, which can be read from a copy of the database when no daemon runs.
"""

import contextlib
import platform
import re
import sqlite3
import tempfile
from collections.abc import Iterable, Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

import yaml

from sedaemon import __version__
from sedaemon.clock import Clock, from_zigbee, iso
from sedaemon.config import load_config
from sedaemon.crypto.backend import select_backend
from sedaemon.diagnosis.finding import Finding
from sedaemon.diagnosis.redaction import ConfigFile, Redactor
from sedaemon.errors import InputError, SedaemonError
from sedaemon.headend.operations.radio import StickView
from sedaemon.network.backup.files import copy_database
from sedaemon.radio.models import usb_device
from sedaemon.radio.protocol import Capabilities
from sedaemon.radio.trace import trace_of
from sedaemon.store.database import FILE_NAME

HEADING = "# sedaemon report"
AUDIT_ENTRIES = 300
_LIBRARIES = ("bellows", "zigpy", "zigpy-xbee", "serialx", "pyserial", "pydantic")
_STATUS_FIELDS = ("version", "role", "up", "trouble", "time", "network", "devices")
_DEVICE_FIELDS = (
    "eui64",
    "state",
    "problem",
    "types",
    "node",
    "sleepy",
    "suite",
    "authorized_at",
    "last_seen",
    "link_quality",
    "bindings",
)


class BugReport:
    """Collects sections in the order in which they are added."""

    def __init__(self, command: str, config_path: Path | None = None) -> None:
        self._sections: list[tuple[str, list[str]]] = []
        self._redactor = Redactor()
        # The configuration, if there is one and it is YAML.
        self.config_file: ConfigFile | None = None
        self.add("Versions", {"command": command, "written": iso(Clock().now()), **_versions()})
        if config_path is not None:
            self._add_configuration(config_path)

    def text(self) -> str:
        parts = [f"{HEADING}\n\nIt holds no key, code, token, password or meter reading."]
        parts += [f"## {title}\n\n" + "\n".join(lines) for title, lines in self._sections]
        return "\n\n".join(parts) + "\n"

    def add(self, title: str, value: Any) -> None:
        """Add a sentence, or JSON's types as YAML. The caller has left out what is secret."""
        scrubbed = self._scrubbed(value)
        if not isinstance(scrubbed, str):
            scrubbed = yaml.safe_dump(scrubbed, sort_keys=False, allow_unicode=True, width=1000)
        self._sections.append((title, scrubbed.splitlines()))

    def add_findings(self, findings: Iterable[Finding]) -> None:
        self._add_lines("Findings", (finding.line for finding in findings))

    async def add_stick(self, port: str, stick: Capabilities | None) -> None:
        """Add a stick that this process has opened, or tried to, and the commands sent to it."""
        view = None if stick is None else StickView.of(stick).model_dump()
        self.add_trace(
            {"port": port, "stick": view, "commands": trace_of(port).lines(Clock().now())}
        )

    def add_trace(self, trace: Mapping[str, Any]) -> None:
        """Add the answer of the operation `radio.trace`."""
        usb = usb_device(trace["port"])
        described = {"port": trace["port"], "usb": usb and str(usb)}
        self.add("Stick", described | (trace["stick"] or {"answered": False}))
        self._sections.append(("Radio commands", list(trace["commands"]) or ["None."]))

    def add_status(self, status: Mapping[str, Any]) -> None:
        shown = {name: status[name] for name in _STATUS_FIELDS}
        # A server's refusal may quote what it was sent, and a note may give a reading.
        shown["connected"] = {name: each["connected"] for name, each in status["upstream"].items()}
        shown["notes"] = [self._redactor.without_numbers(note) for note in status["notes"]]
        self.add("Status", shown)

    def add_devices(self, devices: Iterable[Mapping[str, Any]]) -> None:
        self.add("Devices", [{name: each[name] for name in _DEVICE_FIELDS} for each in devices])

    def add_audit(self, entries: Iterable[Mapping[str, Any]]) -> None:
        lines = [
            f"{each['at']} {each['kind']} {self._redactor.audit_text(each['kind'], each['text'])}"
            for each in entries
        ]
        self._sections.append(("Audit log", lines or ["None."]))

    def add_stored_audit(self) -> None:
        """Add the audit log from the configuration's database, which is not changed."""
        state_dir = self.config_file and self.config_file.values.get("state_dir")
        if not state_dir:
            return
        try:
            self.add_audit(_read_audit(state_dir / FILE_NAME))
        except (SedaemonError, OSError, sqlite3.Error) as error:
            self.add("Audit log", f"It cannot be read. {error}")

    def _add_configuration(self, path: Path) -> None:
        shown: dict[str, Any] = {"file": str(path)}
        with contextlib.suppress(InputError):
            self.config_file = ConfigFile(path)
            self._redactor = Redactor(self.config_file.written)
        try:
            load_config(path)
        except InputError as error:
            shown["problem"] = _configuration_problem(error)
        if self.config_file is not None:
            shown["settings"] = self.config_file.shown()
        self.add("Configuration", shown)

    def _add_lines(self, title: str, lines: Iterable[str]) -> None:
        self._sections.append((title, list(map(self._redactor.scrub, lines)) or ["None."]))

    def _scrubbed(self, value: Any) -> Any:
        if isinstance(value, Mapping):
            return {self._scrubbed(key): self._scrubbed(each) for key, each in value.items()}
        if isinstance(value, list):
            return [self._scrubbed(each) for each in value]
        return self._redactor.scrub(str(value)) if isinstance(value, str) else value


def _configuration_problem(error: InputError) -> str:
    """Say where a configuration is wrong, without the error's words, which may quote a secret."""
    numbers = re.findall(r", line (\d+): ", str(error))
    what = f"It has a mistake on line {', '.join(numbers)}" if numbers else "It cannot be read"
    return f"{what}. `sedaemon check-config` says why."


def _versions() -> dict[str, str]:
    versions = {"sedaemon": __version__, "python": platform.python_version()}
    versions["system"] = platform.platform()
    versions["curve arithmetic"] = select_backend().name
    for library in _LIBRARIES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[library] = metadata.version(library)
    return versions


def _read_audit(database: Path) -> list[dict[str, Any]]:
    if not database.exists():
        return []
    with tempfile.TemporaryDirectory(prefix="sedaemon-") as folder:
        copy = Path(folder, FILE_NAME)
        copy_database(database, copy)
        with contextlib.closing(sqlite3.connect(copy)) as db:
            query = "SELECT at, kind, text FROM audit ORDER BY id DESC LIMIT ?"
            rows = db.execute(query, (AUDIT_ENTRIES,)).fetchall()
    return [
        {"at": iso(from_zigbee(at)), "kind": kind, "text": text} for at, kind, text in rows[::-1]
    ]
