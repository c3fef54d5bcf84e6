"""Events, which tell the log, the demo and the head-end what has happened. None holds a key."""

import contextlib
import logging
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from sedaemon.clock import Clock
from sedaemon.tasks import log_failure

log = logging.getLogger("sedaemon")


@dataclass(frozen=True)
class Event:
    """Something that has happened, as a kind and data for programs and a text for people."""

    kind: str  # such as "device.authorized"
    text: str
    at: datetime
    data: Mapping[str, Any]
    level: int


class Events:
    """Logs each event that is emitted, and passes it to the listeners."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._listeners: list[Callable[[Event], None]] = []

    def emit(self, kind: str, text: str, /, level: int = logging.INFO, **data: Any) -> None:
        # Devices' and users' text must not forge a log line or drive a terminal.
        text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
        log.log(level, "%s", text)
        event = Event(kind, text, self._clock.now(), data, level)
        for listener in tuple(self._listeners):
            try:
                listener(event)
            except Exception as error:
                log_failure(error)

    def listen(self, listener: Callable[[Event], None]) -> None:
        """Add a listener, which is called at once with every event and so must not block."""
        self._listeners.append(listener)

    @contextlib.contextmanager
    def listening(self, listener: Callable[[Event], None]) -> Iterator[None]:
        self.listen(listener)
        try:
            yield
        finally:
            self._listeners.remove(listener)
