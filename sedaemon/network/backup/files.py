"""Writes backup files and copies of the whole database, and sets aside files that are in the way.

Each file is written whole or not at all, can be read by its owner alone, and never replaces a file
that is something else.
"""

import contextlib
import itertools
import os
import sqlite3
import tempfile
from collections.abc import Iterator
from pathlib import Path

from sedaemon.config import Config
from sedaemon.errors import InputError, SedaemonError
from sedaemon.network.backup.document import Backup
from sedaemon.store.database import FILE_NAME
from sedaemon.store.migrate import APPLICATION_ID

KEPT_NAME = "backup.yaml"
_SQLITE_MARK = b"SQLite format 3\0"
_APPLICATION_ID_AT = slice(68, 72)


def kept_path(config: Config) -> Path:
    """Return the file in which a running Trust Center keeps its backup current."""
    return config.network.backup_file or config.state_dir / KEPT_NAME


def is_database(path: Path) -> bool:
    return _header(path).startswith(_SQLITE_MARK)


def may_replace(path: Path, backup: Backup) -> bool:
    """Return whether the file is absent, empty, or a backup of this network or of no devices."""
    if _is_vacant(path):
        return True
    try:
        earlier = Backup.read(path) if path.is_file() else None
    except InputError:
        return False
    return earlier is not None and (
        earlier.extended_pan_id == backup.extended_pan_id or not earlier.devices
    )


def write(path: Path, backup: Backup) -> None:
    if not may_replace(path, backup):
        raise InputError(f"{path} exists and is no backup of this network. Name another file.")
    overwrite(path, backup.to_text())


def overwrite(path: Path, text: str) -> None:
    with _replacing(path) as draft:
        draft.write_text(text, "ascii")


def holds(path: Path, text: str) -> bool:
    return (
        path.is_file() and path.stat().st_size == len(text) and path.read_bytes() == text.encode()
    )


def write_state(config: Config, path: Path) -> None:
    """Copy the whole database as of one moment, whether or not a daemon is writing to it."""
    live = config.state_dir / FILE_NAME
    if not live.exists():
        raise SedaemonError(f"There is no state in {config.state_dir} yet.")
    is_ours = _header(path)[_APPLICATION_ID_AT] == APPLICATION_ID.to_bytes(4)
    if path.resolve() == live.resolve() or not (_is_vacant(path) or is_ours):
        raise InputError(f"{path} exists and is no earlier copy of the state. Name another file.")
    with _replacing(path) as draft:
        copy_database(live, draft)


def copy_database(source: Path, target: Path) -> None:
    existing = f"{source.absolute().as_uri()}?mode=rw"
    try:
        with (
            contextlib.closing(sqlite3.connect(existing, uri=True)) as old,
            contextlib.closing(sqlite3.connect(target)) as new,
        ):
            old.backup(new)
            # One file, which can be read where nothing can be written.
            new.execute("PRAGMA journal_mode = DELETE")
    except sqlite3.Error as error:
        raise SedaemonError(f"Cannot copy {source}: {error}.") from None


def set_aside(path: Path, *companions: str) -> Path:
    """Rename a file, and those with its name and these endings, to a name that is free."""
    names = (path.with_name(f"{path.name}.old{number}") for number in itertools.count(1))
    aside = next(name for name in names if not os.path.lexists(name))
    for ending in (*companions, ""):
        with contextlib.suppress(FileNotFoundError):
            os.rename(f"{path}{ending}", f"{aside}{ending}")
    return aside


def sync_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        # Not every file system can.
        with contextlib.suppress(OSError):
            os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextlib.contextmanager
def _replacing(path: Path) -> Iterator[Path]:
    path = path.resolve()
    try:
        with tempfile.NamedTemporaryFile(dir=path.parent, prefix=".backup", delete=False) as file:
            draft = Path(file.name)
            try:
                yield draft
                os.fsync(file.fileno())
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)
        sync_folder(path.parent)
    except OSError as error:
        raise SedaemonError(f"Cannot write {path}: {error.strerror}.") from None


def _is_vacant(path: Path) -> bool:
    return not path.exists() or (path.is_file() and path.stat().st_size == 0)


def _header(path: Path) -> bytes:
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        return file.read(100)
