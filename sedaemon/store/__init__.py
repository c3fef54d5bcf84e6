"""The SQLite file that holds all state."""

from sedaemon.store.access import Writes, is_read_only, read_only, watching_writes
from sedaemon.store.database import ReadOnlyError, Store, StoreError, check_folder, check_unused
from sedaemon.store.transaction import Transaction
from sedaemon.store.values import StoredValue

__all__ = [
    "ReadOnlyError",
    "Store",
    "StoreError",
    "StoredValue",
    "Transaction",
    "Writes",
    "check_folder",
    "check_unused",
    "is_read_only",
    "read_only",
    "watching_writes",
]
