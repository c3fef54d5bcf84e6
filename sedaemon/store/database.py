"""The SQLite database of a daemon, and the lock on its folder.

It has one connection on one thread, so that transactions never interleave or stall the event loop.
Opening it checks the file for damage and brings its schema up to date.
"""

import asyncio
import contextvars
import fcntl
import os
import sqlite3
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Self, TypeVar

from sedaemon.clock import Clock
from sedaemon.errors import InputError, SedaemonError
from sedaemon.events import Events
from sedaemon.store import access, migrate
from sedaemon.store.consequences import current_consequences
from sedaemon.store.transaction import Transaction
from sedaemon.store.values import StoredValue
from sedaemon.tasks import log_failure

FILE_NAME = "sedaemon.db"
T = TypeVar("T")


class StoreError(SedaemonError):
    """The state could not be read or written. A failed write has changed nothing."""


class ReadOnlyError(SedaemonError):
    """Something that may only read has tried to write. Nothing was changed."""


def check_folder(directory: Path) -> None:
    """Raise InputError if a file is in the way of the folder. This makes nothing."""
    for path in (directory, *directory.parents):
        if os.path.exists(path) and not os.path.isdir(path):
            raise InputError(f"state_dir must be a folder, but {path} is a file. Choose another.")


def lock_directory(directory: Path) -> int:
    """Return a descriptor that keeps other daemons out until it is closed or the process dies."""
    check_folder(directory)
    try:
        directory.mkdir(mode=0o700, parents=True, exist_ok=True)
        descriptor = os.open(directory, os.O_RDONLY | os.O_DIRECTORY)
    except OSError as error:
        raise StoreError(
            f"Cannot use {directory} for state: {error.strerror}. Change state_dir, or its owner."
        ) from None
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        raise StoreError(
            f"Another sedaemon is running on {directory}. Stop it, or use another state_dir."
        ) from None
    return descriptor


def check_unused(directory: Path) -> None:
    """Raise StoreError if a daemon is running on the folder."""
    os.close(lock_directory(directory))


class Store:
    """The database of one daemon, which it holds locked."""

    _db: sqlite3.Connection

    def __init__(self, directory: Path, clock: Clock, events: Events) -> None:
        self._clock = clock
        self._events = events
        self.path = directory / FILE_NAME
        self._lock = lock_directory(directory)
        self._thread = ThreadPoolExecutor(1, "store")

    @classmethod
    async def open(
        cls,
        directory: Path,
        clock: Clock | None = None,
        events: Events | None = None,
        *,
        afresh: bool = False,
    ) -> Self:
        """Open the database in a folder. `afresh` erases what is there unread, even if damaged."""
        clock = clock or Clock()
        store = cls(directory, clock, events or Events(clock))
        try:
            if afresh:
                await store._on_thread(store._erase)
            store._db = await store._on_thread(store._connect)
        except BaseException:
            store._release()
            raise
        return store

    async def close(self) -> None:
        try:
            await self._on_thread(self._db.close)
        finally:
            self._release()

    async def transaction(self, job: Callable[[Transaction], T]) -> T:
        """Run `job` on the store's thread. Returns once all of it is on the disk."""
        loop = asyncio.get_running_loop()
        context = contextvars.copy_context()
        writes = access.current_writes()
        consequences = current_consequences()
        transaction = self._new_transaction()

        def atomically() -> T:
            changes = self._db.total_changes
            self._db.execute("BEGIN")
            try:
                result = _do(job, transaction)
                consequences.check(transaction.consequences)
                self._db.commit()
            finally:
                self._db.rollback()
            writes.committed |= self._db.total_changes != changes
            consequences.caused += transaction.consequences
            # From this thread, so that cancelling the caller cannot part them from the commit.
            if transaction.actions:
                loop.call_soon_threadsafe(_follow_commit, transaction, context=context)
            return result

        return await self._as_permitted(atomically)

    async def preview(self, job: Callable[[Transaction], T]) -> T:
        """Return what `job` would return. Its changes are undone, and nothing follows it.

        It is never committed, so it works for a task that may only read, and on a full disk.
        """
        transaction = self._new_transaction()

        def without_effect() -> T:
            self._db.execute("BEGIN")
            try:
                return _do(job, transaction)
            finally:
                self._db.rollback()

        return await self._on_thread(without_effect)

    async def execute(self, sql: str, *parameters: object) -> int:
        """Run one statement in a transaction of its own, and return how many rows it changed."""
        return await self.transaction(
            lambda transaction: transaction.execute(sql, parameters).rowcount
        )

    async def rows(self, sql: str, *parameters: object) -> list[sqlite3.Row]:
        return await self._as_permitted(lambda: self._db.execute(sql, parameters).fetchall())

    async def get(self, value: StoredValue[T]) -> T:
        """Return one stored value, or its default."""
        transaction = self._new_transaction()
        return await self._on_thread(lambda: transaction.get(value))

    async def put(self, value: StoredValue[T], content: T | None) -> None:
        """Store one value in a transaction of its own. None removes it."""
        await self.transaction(lambda transaction: transaction.put(value, content))

    def _new_transaction(self) -> Transaction:
        clock = self._clock
        return Transaction(self._db, self._events, clock.zigbee_now(), clock.is_verified())

    async def _as_permitted(self, work: Callable[[], T]) -> T:
        """Run `work` on the thread. For a task that may only read, SQLite refuses its writes."""

        def reading() -> T:
            self._db.execute("PRAGMA query_only = ON")
            try:
                return work()
            except sqlite3.OperationalError as error:
                if error.sqlite_errorcode != sqlite3.SQLITE_READONLY:
                    raise
                raise ReadOnlyError(
                    "This operation may only read, but it tried to change the stored state."
                ) from error
            finally:
                self._db.execute("PRAGMA query_only = OFF")

        return await self._on_thread(reading if access.is_read_only() else work)

    async def _on_thread(self, work: Callable[[], T]) -> T:
        try:
            return await asyncio.get_running_loop().run_in_executor(self._thread, work)
        except (migrate.SchemaError, sqlite3.OperationalError) as error:
            raise StoreError(f"Cannot use {self.path}: {error}.") from None
        except sqlite3.DatabaseError as error:
            if type(error) is not sqlite3.DatabaseError:
                raise
            raise StoreError(
                f"{self.path} is damaged: {error}. Move it away, then run `sedaemon restore` "
                "to keep the devices, or `sedaemon restore FILE` with a backup of the whole state."
            ) from None

    def _connect(self) -> sqlite3.Connection:
        try:
            # SQLite gives its journal files the mode of this one.
            os.close(os.open(self.path, os.O_RDWR | os.O_CREAT, 0o600))
            self.path.chmod(0o600)
        except OSError as error:
            raise StoreError(f"Cannot use {self.path}: {error.strerror}.") from None
        db = sqlite3.connect(self.path, isolation_level=None)
        try:
            db.row_factory = sqlite3.Row
            migrations = migrate.packaged_migrations()
            migrate.check(db, len(migrations))
            _check_pages(db)
            # FULL, because a key or a payment must outlast a power cut once it is confirmed.
            db.executescript(
                "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;"
                "PRAGMA foreign_keys = ON; PRAGMA secure_delete = ON;"
            )
            migrate.migrate(db, migrations)
        except BaseException:
            db.close()
            raise
        return db

    def _erase(self) -> None:
        for suffix in ("-wal", "-shm", ""):
            Path(f"{self.path}{suffix}").unlink(missing_ok=True)

    def _release(self) -> None:
        self._thread.shutdown()
        os.close(self._lock)


def _do(job: Callable[[Transaction], T], transaction: Transaction) -> T:
    result = job(transaction)
    for step in transaction.last_steps:
        step(transaction)
    return result


def _follow_commit(transaction: Transaction) -> None:
    for action in transaction.actions:
        try:
            action()
        except Exception as error:
            log_failure(error)


def _check_pages(db: sqlite3.Connection) -> None:
    for (verdict,) in db.execute("PRAGMA quick_check"):
        # SQLite 3.40 sees NULLs that are not there in some WITHOUT ROWID tables.
        if verdict != "ok" and not verdict.startswith("NULL value in"):
            raise sqlite3.DatabaseError(" ".join(verdict.split())[:200])
