"""Performs an operation in the running daemon through its socket, and puts times in local form.

On a terminal, it asks before an order that would cut a supply at once. It imports little, because
people and monitors call it often.
"""

import functools
import json
import socket
from datetime import datetime
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import click
import yaml

from sedaemon.cli.options import config_path, is_confirmed, is_terminal, wants_json
from sedaemon.errors import InputError, SedaemonError
from sedaemon.paths import DEFAULT_STATE_DIR, read_config_text, socket_address

ANSWER_SECONDS = 120


def call(operation: str, /, **arguments: Any) -> Any:
    """Return the operation's result. An argument that is None is left out.

    If it cuts a supply at once, that is said. A person at a terminal is asked first.
    """
    state_dir, _ = _locate(config_path())
    request = {"operation": operation, "arguments": arguments}
    answer = _exchange(state_dir, request | {"ask_first": is_terminal() and not is_confirmed()})
    if answer.get("needs_confirmation"):
        if not click.confirm(f"{answer['error']} Go on?", err=True):
            raise SedaemonError("Nothing was changed.")
        return _result(_exchange(state_dir, request))
    for sentence in answer.get("consequences", ()):
        click.echo(sentence, err=wants_json())
    return _result(answer)


def call_in(state_dir: Path, operation: str, arguments: dict[str, Any]) -> Any:
    """Perform an operation in the daemon that runs on this folder."""
    return _result(_exchange(state_dir, {"operation": operation, "arguments": arguments}))


def _exchange(state_dir: Path, request: dict[str, Any]) -> dict[str, Any]:
    line = json.dumps(request).encode() + b"\n"
    try:
        with socket.socket(socket.AF_UNIX) as connection, socket_address(state_dir) as address:
            connection.settimeout(ANSWER_SECONDS)
            connection.connect(address)
            connection.sendall(line)
            with connection.makefile("rb") as lines:
                answer: dict[str, Any] = json.loads(lines.readline())
    except (FileNotFoundError, NotADirectoryError, ConnectionRefusedError):
        raise NotRunningError(
            f"No daemon is running on {state_dir}. Start it with `sedaemon run`, "
            "or `systemctl start sedaemon`. If it keeps ending, its log says why."
        ) from None
    except PermissionError:
        raise SedaemonError(
            f"No permission to reach the daemon in {state_dir}. Use sudo, or be its user."
        ) from None
    except (OSError, ValueError):
        raise SedaemonError(
            "The daemon did not answer, so it is unknown whether it has done this. See its log."
        ) from None
    return answer


def _result(answer: dict[str, Any]) -> Any:
    if "error" in answer:
        raise (InputError if answer["status"] == 2 else SedaemonError)(answer["error"])
    return answer["result"]


class NotRunningError(SedaemonError):
    """Nothing listens on the socket."""


def local_time(moment: str | None) -> str | None:
    """Format a time from the daemon for people: in the configuration's zone, to the minute."""
    if moment is None:
        return None
    return f"{in_local_zone(moment):%Y-%m-%d %H:%M %Z}"


def in_local_zone(moment: str) -> datetime:
    _, zone = _locate(config_path())
    return datetime.fromisoformat(moment).astimezone(zone)


@functools.cache
def _locate(path: Path) -> tuple[Path, ZoneInfo]:
    """Read `state_dir` and `timezone` without the models, unless the file is at all unusual."""
    text = read_config_text(path)
    try:
        if "&" not in text and text.count("[") + text.count("{") < 100:
            keys = yaml.load(text, yaml.BaseLoader)
            state_dir = keys["state_dir"] if "state_dir" in text else DEFAULT_STATE_DIR
            directory = path.absolute().parent / state_dir
            if state_dir and directory.is_dir():
                return directory, ZoneInfo(keys.get("timezone") or "UTC")
    except (
        yaml.YAMLError,
        RecursionError,
        LookupError,
        TypeError,
        ValueError,
        AttributeError,
        OSError,
    ):
        pass
    from sedaemon.config import load_config

    config = load_config(path)
    return config.state_dir, config.zone
