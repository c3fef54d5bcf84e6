"""A store whose disk fills up, without a file system of its own."""

import contextlib
import sqlite3


class _FillingConnection:
    """Fails as SQLite does in WAL mode: at the commit of a transaction that changed something."""

    def __init__(self, db, commits_left):
        self._db = db
        self._commits_left = commits_left
        self._changes_at_begin = 0

    def __getattr__(self, name):
        return getattr(self._db, name)

    def execute(self, sql, *parameters):
        if sql == "BEGIN":
            self._changes_at_begin = self._db.total_changes
        return self._db.execute(sql, *parameters)

    def commit(self):
        if self._db.total_changes != self._changes_at_begin:
            if self._commits_left == 0:
                raise sqlite3.OperationalError("database or disk is full")
            self._commits_left -= 1
        self._db.commit()


@contextlib.contextmanager
def full_disk(member, *, after_commits=0):
    """Inside it, the member's store has room for so many more changes, and then for none."""
    store = member.node.store
    db = store._db
    store._db = _FillingConnection(db, after_commits)
    try:
        yield
    finally:
        store._db = db
