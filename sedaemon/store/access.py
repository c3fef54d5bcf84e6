"""Makes the store read-only for the running task, and notes whether that task has written to it.

Both follow the task into whatever it awaits, so no function on the way can forget to pass them on.
"""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import dataclass


@dataclass
class Writes:
    """Whether a transaction has committed a change."""

    committed: bool = False


_is_read_only: ContextVar[bool] = ContextVar("is_read_only", default=False)
_writes: ContextVar[Writes | None] = ContextVar("writes", default=None)


@contextlib.contextmanager
def read_only() -> Iterator[None]:
    """Have the store refuse every write that is made inside this block."""
    token = _is_read_only.set(True)
    try:
        yield
    finally:
        _is_read_only.reset(token)


def is_read_only() -> bool:
    return _is_read_only.get()


@contextlib.contextmanager
def watching_writes() -> Iterator[Writes]:
    """Note whether anything inside this block changes the store."""
    writes = Writes()
    token = _writes.set(writes)
    try:
        yield writes
    finally:
        _writes.reset(token)


def current_writes() -> Writes:
    """Return the record that a commit is to be noted in, which nobody may be watching."""
    return _writes.get() or Writes()
