"""Collects an operation's drastic effects, such as cutting a supply, so they can be confirmed.

The code that does the thing names it, inside its transaction. So every operation that leads there
is covered, and a caller who wants to be asked first has that transaction undone.
"""

import contextlib
from collections.abc import Iterator, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field

from sedaemon.errors import SedaemonError
from sedaemon.store.access import Writes, watching_writes


class NotConfirmedError(SedaemonError):
    """The operation was not carried out, because its caller wants to confirm the text first."""


@dataclass
class Consequences:
    """The drastic things that one operation does, in sentences for a person."""

    asks_first: bool = False
    writes: Writes = field(default_factory=Writes)
    caused: list[str] = field(default_factory=list)

    def check(self, sentences: Sequence[str]) -> None:
        """Raise if these need confirming. An operation that is partly stored has to go on."""
        if sentences and self.asks_first and not self.writes.committed:
            raise NotConfirmedError(" ".join(sentences))


_current: ContextVar[Consequences | None] = ContextVar("consequences", default=None)


@contextlib.contextmanager
def watching_consequences(*, asks_first: bool) -> Iterator[Consequences]:
    """Collect the consequences of the operation that is performed inside this block."""
    with watching_writes() as writes:
        consequences = Consequences(asks_first, writes)
        token = _current.set(consequences)
        try:
            yield consequences
        finally:
            _current.reset(token)


def current_consequences() -> Consequences:
    """Return those of the running operation, which nobody may be watching."""
    return _current.get() or Consequences()
