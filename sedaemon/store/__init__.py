"""The SQLite file that holds all state."""

from sedaemon.store.access import Writes, is_read_only, read_only, watching_writes
from sedaemon.store.database import ReadOnlyError, Store, StoreError, check_folder, check_unused
from sedaemon.store.values import get_value, next_id, put_value

__all__ = [
    "ReadOnlyError",
    "Store",
    "StoreError",
    "Writes",
    "check_folder",
    "check_unused",
    "get_value",
    "is_read_only",
    "next_id",
    "put_value",
    "read_only",
    "watching_writes",
]
