"""How one part of the daemon tells others of a change.

The part that changes owns a `Signal`, and those that care connect to it. Events are something else:
they tell people and the head-end what has happened, and beyond logging them, no part acts on them.
"""

from collections.abc import Callable
from typing import Generic, ParamSpec

from sedaemon.tasks import log_failure

Arguments = ParamSpec("Arguments")


class Signal(Generic[Arguments]):
    """Calls its listeners at once, on the event loop, in the order in which they connected."""

    def __init__(self) -> None:
        self._listeners: tuple[Callable[Arguments, object], ...] = ()

    def connect(self, listener: Callable[Arguments, object]) -> None:
        """Add a listener, which must not block."""
        self._listeners += (listener,)

    def disconnect(self, listener: Callable[Arguments, object]) -> None:
        self._listeners = tuple(each for each in self._listeners if each != listener)

    def send(self, *arguments: Arguments.args, **keywords: Arguments.kwargs) -> None:
        """Call every listener. The failure of one is logged, and spares the others."""
        for listener in self._listeners:
            try:
                listener(*arguments, **keywords)
            except Exception as error:
                log_failure(error)
