"""The command `sedaemon watch`, which prints the daemon's events and decoded frames."""

import contextlib
import json
import time
from collections.abc import Iterator
from typing import Any

import click

from sedaemon.cli.client import call, in_local_zone
from sedaemon.cli.options import json_option, wants_json
from sedaemon.cli.output import printable
from sedaemon.errors import InputError, SedaemonError
from sedaemon.eui64 import Eui64
from sedaemon.zcl.catalogue import parse_cluster_id

WAIT_SECONDS = 20
RETRY_SECONDS = 1
_SUMMARY_WIDTH = 110

_Entry = dict[str, Any]


@click.command()
@click.option("--only", type=click.Choice(["events", "frames"], False), help="Default: both.")
@click.option("--device", metavar="DEVICE", help="Only this one's, by name or address.")
@click.option("--cluster", metavar="CLUSTER", help="Only its frames, such as price or 0x0702.")
@click.option(
    "--last", type=click.IntRange(0, 1000), default=20, help="Begin with so many. Default: 20."
)
@click.option("--follow/--no-follow", default=True, help="Wait for more, until Ctrl-C.")
@click.option("-v", "--verbose", is_flag=True, help="Show every field, one on a line.")
@json_option
def watch(
    only: str | None,
    device: str | None,
    cluster: str | None,
    last: int,
    follow: bool,
    verbose: bool,
) -> None:
    """Follow events and decoded frames. With --json, each is one line of JSON.

    Top-up codes, passwords and keys are hidden.
    """
    if cluster is not None and only == "events":
        raise click.UsageError("--cluster picks frames, so leave out --only events.")
    eui64 = None if device is None else _address(device)
    cluster_id = None if cluster is None else parse_cluster_id(cluster)

    def is_wanted(entry: _Entry) -> bool:
        about = entry["eui64"] if entry["type"] == "frame" else entry["data"].get("eui64")
        return eui64 in (None, about) and cluster_id in (None, entry.get("cluster"))

    def show(entries: list[_Entry]) -> None:
        for entry in entries:
            click.echo(json.dumps(entry) if wants_json() else _lines(entry, verbose))

    with contextlib.suppress(KeyboardInterrupt):
        batch = call("watch", only=only, last=1000 if last else 0)
        show(list(filter(is_wanted, batch["entries"]))[-last:])
        if follow:
            for entries in _following(batch["next"], only):
                show(list(filter(is_wanted, entries)))


def _following(position: str, only: str | None) -> Iterator[list[_Entry]]:
    """Yield each batch of new entries, and carry on across a restart of the daemon."""
    is_lost = False
    while True:
        try:
            batch = call("watch", after=position, only=only, wait=WAIT_SECONDS)
        except InputError:
            raise
        except SedaemonError:
            if not is_lost:
                click.echo("The daemon does not answer. Waiting for it.", err=True)
            is_lost = True
            time.sleep(RETRY_SECONDS)
            continue
        if batch["missed"]:
            click.echo("Some entries may have been missed.", err=True)
        position = batch["next"]
        is_lost = False
        yield batch["entries"]


def _address(text: str) -> str:
    """Return the address of a device that is given by its name or its address.

    An address need not be registered: a stranger's attempts to join are events too.
    """
    for device in call("device.list"):
        if (device["name"] or "").casefold() == text.strip().casefold():
            return str(device["eui64"])
    try:
        return Eui64(text)
    except InputError:
        raise InputError(
            f"{text[:64]!r} is no device's name, nor an address. See `sedaemon device list`."
        ) from None


def _lines(entry: _Entry, verbose: bool) -> str:
    at = click.style(f"{in_local_zone(entry['at']):%H:%M:%S}", dim=True)
    if entry["type"] == "event":
        colour = {"warning": "yellow", "error": "red"}.get(entry["level"])
        text = click.style(printable(entry["text"]), fg=colour, bold=entry["level"] != "debug")
        return f"{at} *  {text}"
    arrow, colour = ("<-", "green") if entry["direction"] == "in" else ("->", "cyan")
    peer = printable(entry["name"] or entry["eui64"] or "unknown")
    cluster = entry["cluster_name"] or f"0x{entry['cluster']:04X}"
    head = f"{at} {click.style(f'{arrow} {peer}', fg=colour)}  {cluster} {entry['command'] or ''}"
    if entry["problem"]:
        return f"{head.rstrip()}  {click.style(printable(entry['problem']), fg='red')}"
    if verbose:
        width = max((len(label) for label, _ in entry["rows"]), default=0)
        rows = (f"{'':12}{label:<{width}}  {printable(text)}" for label, text in entry["rows"])
        return "\n".join([head, *map(str.rstrip, rows)])
    return f"{head}  {click.style(_summary(entry['rows']), dim=True)}".rstrip()


def _summary(rows: list[list[str]]) -> str:
    """Return the fields that are in use, as far as they fit. An attribute reads name=value."""
    parts: list[str] = []
    for label, text in rows:
        name = label.strip()
        if name.startswith("attribute_id"):
            parts.append(text.partition("(")[2].removesuffix(")") or text)
        elif name == "value" and parts:
            parts[-1] += f"={text}"
        elif text and name != "data_type" and not text.endswith(("(none)", "(success)")):
            parts.append(f"{name}={text}")
    text = printable(", ".join(parts))
    return text if len(text) <= _SUMMARY_WIDTH else text[: _SUMMARY_WIDTH - 3] + "..."
