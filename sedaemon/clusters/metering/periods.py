"""Days, weeks and months by the local clock, in seconds since 2000."""

from datetime import date, timedelta
from typing import Literal
from zoneinfo import ZoneInfo

from sedaemon.clock import from_zigbee, to_zigbee
from sedaemon.tariffs.phrases import add_months
from sedaemon.tariffs.zones import start_of_day

Span = Literal["day", "week", "month"]


def shifted(day: date, span: Span, count: int) -> date:
    """Return the date so many days, weeks or months later."""
    if span == "month":
        return add_months(day, count)
    return day + timedelta(days=count * (7 if span == "week" else 1))


def start_of(span: Span, time: int, zone: ZoneInfo, later: int = 0) -> int:
    """Return the start of the period that holds `time`, or of one so many `later`.

    A week starts on Monday.
    """
    day = from_zigbee(time).astimezone(zone).date()
    first = day - timedelta(days={"day": 0, "week": day.weekday(), "month": day.day - 1}[span])
    return to_zigbee(start_of_day(shifted(first, span, later), zone))


def period_edges(span: Span, start: int, end: int, zone: ZoneInfo) -> list[int]:
    """Return the edges of the periods that cover the time from `start` to `end`, at least one."""
    edges = [start_of(span, start, zone)]
    while edges[-1] < end or len(edges) < 2:
        edges.append(start_of(span, start, zone, len(edges)))
    return edges
