"""Brings the database's schema up to date, and refuses a later release's or another program's.

Each version is a folder of SQL files, applied whole or not at all. A released folder is never
edited: a change is a new folder.
"""

from collections.abc import Sequence
from importlib import resources
from sqlite3 import Connection

from sedaemon.errors import SedaemonError

# "SEDM"
APPLICATION_ID = 0x5345444D


class SchemaError(SedaemonError):
    """The file is not one that this release can use."""


def packaged_migrations() -> list[str]:
    """Return one script for each version, from version 1."""
    folders = sorted((resources.files(__package__) / "migrations").iterdir(), key=str)
    return [
        "\n".join(file.read_text("utf-8") for file in sorted(folder.iterdir(), key=str))
        for folder in folders
        if folder.name.isdigit()
    ]


def check(db: Connection, newest: int) -> int:
    """Return the file's schema version without changing it. Raises SchemaError."""
    version: int = db.execute("PRAGMA user_version").fetchone()[0]
    ours = db.execute("PRAGMA application_id").fetchone()[0] == APPLICATION_ID
    if not ours and db.execute("SELECT 1 FROM sqlite_master").fetchone():
        raise SchemaError("it is another program's database. Choose another state_dir")
    if version > newest:
        raise SchemaError(
            f"a later sedaemon wrote it (schema {version}; this one knows {newest}). "
            "Install that release again"
        )
    return version


def migrate(db: Connection, migrations: Sequence[str]) -> None:
    current = check(db, len(migrations))
    for version, script in enumerate(migrations[current:], current + 1):
        try:
            db.executescript(
                f"BEGIN IMMEDIATE; {script}\n; PRAGMA application_id = {APPLICATION_ID};"
                f"PRAGMA user_version = {version}; COMMIT;"
            )
        finally:
            db.rollback()
