"""Converts a table's local times to instants, even in the hour that the clocks repeat."""

from collections import Counter
from collections.abc import Sequence
from datetime import UTC, datetime, time, timedelta, tzinfo

from sedaemon.tariffs.quotes import at
from sedaemon.tariffs.zones import check_year, to_utc


def start_instants(
    starts: Sequence[datetime], places: Sequence[str], zone: tzinfo | None
) -> list[datetime]:
    """A repeated local time is settled by row order, if the rows are in order and list it twice."""
    repeated = Counter(moment for moment in starts if _is_repeated(moment, zone))
    others = [moment for moment in starts if not moment.tzinfo and moment not in repeated]
    ascending = others == sorted(others)
    descending = others == sorted(others, reverse=True)
    seen: set[datetime] = set()
    instants = []
    for place, moment in zip(places, starts, strict=True):
        if repeated[moment] == 2 and ascending != descending:
            fold = int((moment in seen) == ascending)
            seen.add(moment)
            moment = moment.replace(tzinfo=zone, fold=fold)
        with at(place):
            instants.append(to_utc(moment, zone))
    return instants


def next_time(start: datetime, clock: timedelta, zone: tzinfo | None) -> datetime:
    """Return when the wall clock next shows `clock`.

    That is on the same day if the clocks go back to it.
    """
    end = datetime.combine(start.date(), time(), start.tzinfo) + clock
    comes_again = _is_repeated(start, zone) and _is_repeated(end, zone)
    return end if end > start or comes_again else end + timedelta(days=1)


def end_instant(end: datetime, start: datetime, zone: tzinfo | None) -> datetime:
    """Return the first instant after `start` that `end` may mean."""
    if end.tzinfo or zone is None:
        return to_utc(end)
    check_year(end)
    readings = [end.replace(tzinfo=zone, fold=fold).astimezone(UTC) for fold in (0, 1)]
    if readings[0] > readings[1]:
        # The clocks skip it: "00:30 to 01:00" ends as they do.
        return readings[0]
    wall = start.astimezone(zone).replace(tzinfo=None)
    if _is_repeated(wall, zone) and end - wall <= timedelta(hours=1):
        # The first "01:00 to 02:00" ends as the clocks go back, without ever showing 02:00.
        readings.append(start + (end - wall))
    return min((reading for reading in readings if reading > start), default=readings[0])


def _is_repeated(moment: datetime, zone: tzinfo | None) -> bool:
    if moment.tzinfo or zone is None:
        return False
    first = zone.utcoffset(moment.replace(fold=0))
    second = zone.utcoffset(moment.replace(fold=1))
    return first is not None and second is not None and first > second
