import contextlib
import sqlite3
import stat

import pytest

from sedaemon.store import Store, StoredValue, StoreError, migrate

VALUE = StoredValue("name", dict[str, int])


@contextlib.asynccontextmanager
async def opened(directory):
    store = await Store.open(directory)
    try:
        yield store
    finally:
        await store.close()


async def test_the_file_is_private_versioned_and_in_wal_mode(tmp_path):
    async with opened(tmp_path / "state") as store:
        await store.put(VALUE, {"a": 1})
        modes = {stat.S_IMODE(path.stat().st_mode) for path in store.path.parent.iterdir()}
        assert modes == {0o600}
        assert (await store.rows("PRAGMA journal_mode"))[0][0] == "wal"
        assert (await store.rows("PRAGMA user_version"))[0][0] >= 1
    async with opened(tmp_path / "state") as store:
        assert await store.get(VALUE) == {"a": 1}


async def test_a_second_daemon_is_refused(tmp_path):
    async with opened(tmp_path):
        with pytest.raises(StoreError, match="Another sedaemon"):
            await Store.open(tmp_path)


async def test_a_failed_transaction_changes_nothing(tmp_path):
    def half_done(db):
        db.put(VALUE, {"a": 1})
        raise KeyError

    async with opened(tmp_path) as store:
        with pytest.raises(KeyError):
            await store.transaction(half_done)
        assert await store.get(VALUE) is None


async def test_ids_grow_even_when_the_clock_steps_back(tmp_path):
    async with opened(tmp_path) as store:
        ids = await store.transaction(
            lambda db: [db.next_id(100, 3), db.next_id(50), db.next_id(500)]
        )
    assert ids == [100, 103, 500]


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("CREATE TABLE theirs (a)", "another program's"),
        (f"PRAGMA application_id = {migrate.APPLICATION_ID}; PRAGMA user_version = 999", "later"),
        (None, "damaged"),
    ],
)
async def test_a_foreign_newer_or_damaged_file_is_refused_and_kept(tmp_path, script, cause):
    path = tmp_path / "sedaemon.db"
    if script is None:
        path.write_bytes(b"not a database, but somebody's data" * 100)
    else:
        with contextlib.closing(sqlite3.connect(path)) as db:
            db.executescript(script)
    before = path.read_bytes()
    with pytest.raises(StoreError, match=cause):
        await Store.open(tmp_path)
    assert path.read_bytes() == before


def test_each_migration_is_applied_once_and_whole_or_not_at_all():
    first = "CREATE TABLE t (a); INSERT INTO t VALUES (1);"
    with contextlib.closing(sqlite3.connect(":memory:", isolation_level=None)) as db:
        migrate.migrate(db, [first])
        with pytest.raises(sqlite3.OperationalError):
            migrate.migrate(db, [first, "UPDATE t SET a = 9; nonsense;"])
        assert db.execute("SELECT a, user_version FROM t, pragma_user_version").fetchall() == [
            (1, 1)
        ]
        migrate.migrate(db, [first, "ALTER TABLE t ADD b DEFAULT 2;"])
        assert db.execute("SELECT * FROM t, pragma_user_version").fetchall() == [(1, 2, 2)]
