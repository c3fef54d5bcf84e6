"""Writes new files that hold secrets."""

import os
import stat
from collections.abc import Collection, Mapping
from contextlib import ExitStack
from pathlib import Path

import click

from sedaemon.cli.output import printable
from sedaemon.errors import InputError


def write_new_files(
    files: Mapping[Path, str], advice: str, owner_only: Collection[Path] = ()
) -> None:
    """Write all of the files or none, and never over another.

    Only the owner may read them, and the group of a set-group-id folder, which is how the service's
    user reads what root writes to /etc/sedaemon.
    """
    with ExitStack() as undo:
        for path, text in files.items():
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            shared = path.parent.stat().st_mode & stat.S_ISGID and path not in owner_only
            try:
                descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
            except FileExistsError:
                raise InputError(f"{path} exists, and is never overwritten. {advice}") from None
            undo.callback(path.unlink)
            with open(descriptor, "w", encoding="utf-8") as file:
                os.fchmod(descriptor, 0o640 if shared else 0o600)
                file.write(text)
                file.flush()
                os.fsync(descriptor)
        undo.pop_all()
    for path in files:
        click.echo(f"Wrote {printable(path)}")
