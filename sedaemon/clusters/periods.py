"""Spans of time, in seconds since 2000, and the next moment at which one begins or ends."""

from collections.abc import Iterable
from datetime import date, tzinfo
from typing import Any, NamedTuple

from sedaemon.clock import from_zigbee
from sedaemon.clusters.dated import FOREVER, Entry

DAY = 86_400


class Period(NamedTuple):
    """A span of time."""

    start: int
    # Exclusive.
    end: int


def local_day(time: int, zone: tzinfo) -> date:
    return from_zigbee(time).astimezone(zone).date()


def edges(entries: Iterable[Entry[Any]]) -> list[int]:
    """Return the starts and ends of the entries."""
    return [time for entry in entries for time in (entry.start, entry.end)]


def next_change(now: int, times: Iterable[int]) -> int:
    """Return the first of the times that is after `now`, or FOREVER."""
    return min((time for time in times if time > now), default=FOREVER)
