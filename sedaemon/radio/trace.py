"""The last few hundred commands on a port, with their answers and times, for bug reports.

A trace holds the names of commands and whole numbers, and nothing else. Each driver lists the
fields that may go in, so a key, a code or a message cannot, whatever command is added later.

Like a logger, a trace belongs to the process and is found by name. It therefore outlasts the
connections to its port, and shows what led up to a reset.
"""

import asyncio
import functools
from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from enum import Enum
from typing import Any

# The start of the latest connection is kept apart, because a busy hour would push it out.
START_ENTRIES = 150
RECENT_ENTRIES = 400
MAX_PORTS = 256

Numbers = Mapping[str, int]


@dataclass(slots=True)
class TraceEntry:
    """One command with its answer, or something that the stick said unasked."""

    name: str
    # The times are the event loop's.
    began: float
    # None if the stick spoke unasked.
    arguments: Numbers | None
    answer: Numbers | None = None
    failure: str | None = None
    ended: float | None = None

    def answered(self, answer: Numbers) -> None:
        self.answer = answer
        self.ended = asyncio.get_running_loop().time()

    def failed(self, failure: str) -> None:
        """Note why no answer came. The text must not quote a library, which may quote a frame."""
        self.failure = failure
        self.ended = asyncio.get_running_loop().time()

    def describe(self) -> str:
        if self.arguments is None:
            return f"< {self.name} {_show(self.answer or {})}".rstrip()
        command = f"> {self.name} {_show(self.arguments)}".rstrip()
        if self.ended is None:
            return f"{command} -> no answer"
        outcome = self.failure or _show(self.answer or {}) or "done"
        return f"{command} -> {outcome} ({(self.ended - self.began) * 1000:.0f} ms)"


class Trace:
    """The record of the latest commands and events on one port."""

    def __init__(self) -> None:
        self._start: list[TraceEntry] = []
        self._recent: deque[TraceEntry] = deque(maxlen=RECENT_ENTRIES)

    def connecting(self, kind: str, baud: int, flow_control: str) -> TraceEntry:
        """Note that the port is being opened."""
        self._start = []
        rtscts = int(flow_control == "hardware")
        return self.command(f"connect to {kind}", {"baud": baud, "rtscts": rtscts})

    def command(self, name: str, arguments: Numbers) -> TraceEntry:
        """Note that a command is being sent. The caller adds its outcome to the entry."""
        return self._add(TraceEntry(name, asyncio.get_running_loop().time(), arguments))

    def event(self, name: str, numbers: Numbers | None = None) -> None:
        """Note a callback, an indication or the end of the connection."""
        self._add(TraceEntry(name, asyncio.get_running_loop().time(), None, numbers))

    def lines(self, now: datetime) -> list[str]:
        """Return the entries as text, oldest first, each with its time of day."""
        loop_time = asyncio.get_running_loop().time()

        def line(entry: TraceEntry) -> str:
            moment = now - timedelta(seconds=loop_time - entry.began)
            return f"{moment.isoformat(timespec='milliseconds')} {entry.describe()}"

        recent = set(map(id, self._recent))
        earlier = [line(entry) for entry in self._start if id(entry) not in recent]
        has_gap = bool(earlier) and id(self._start[-1]) not in recent
        gap = ["..."] if has_gap else []
        return [*earlier, *gap, *map(line, self._recent)]

    def _add(self, entry: TraceEntry) -> TraceEntry:
        self._recent.append(entry)
        if len(self._start) < START_ENTRIES:
            self._start.append(entry)
        return entry


@functools.lru_cache(maxsize=MAX_PORTS)
def trace_of(port: str) -> Trace:
    """Return this process's trace of a port."""
    return Trace()


def allowed(fields: Iterable[tuple[str, Any]], names: frozenset[str]) -> dict[str, int]:
    """Return the fields that are whole numbers and have one of these names."""
    return {name: value for name, value in fields if name in names and isinstance(value, int)}


def _show(numbers: Numbers) -> str:
    return " ".join(f"{name}={_show_number(name, value)}" for name, value in numbers.items())


def _show_number(name: str, value: int) -> str:
    if name == "baud" or (value < 10 and not isinstance(value, Enum)):
        return str(int(value))
    label = f"({value.name})" if isinstance(value, Enum) and value.name else ""
    return f"0x{int(value):02X}{label}"
