"""A meter's stored readings, and the consumption between any two times that follows from them."""

from collections.abc import Iterable, Iterator
from decimal import Decimal
from fractions import Fraction
from itertools import pairwise
from sqlite3 import Connection, Row
from typing import NamedTuple
from zoneinfo import ZoneInfo

from sedaemon.clusters.metering.meter import Meter, Point, Way
from sedaemon.clusters.metering.periods import DAY, start_of
from sedaemon.clusters.metering.scale import Scale, exact
from sedaemon.config.metering import MeteringSettings

_SERIES = "FROM readings WHERE meter = ? AND received = ?"


class Usage(NamedTuple):
    start: int
    end: int
    amount: Decimal


def tolerance(length: int) -> int:
    """How far apart two readings may be for the edge of a period to be placed between them."""
    return min(length * 3 // 2, max(5400, length // 12))


def append(db: Connection, meter: Meter, scale: Scale, points: Iterable[Point]) -> None:
    common = scale.multiplier, scale.divisor, scale.unit
    db.executemany(
        "INSERT INTO readings VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
        (
            (meter.id, p.way == "received", p.at, p.raw, *common, str(p.total), p.fresh)
            for p in points
        ),
    )


class History:
    """One direction of one meter, inside a transaction."""

    def __init__(self, db: Connection, meter: Meter, way: Way) -> None:
        self._db = db
        self._key = meter.id, way == "received"
        self._since = meter.since
        self._step = meter.scale.step if meter.scale else Fraction(1)
        self.latest = self._before(1 << 40)

    def readings(self, start: int, end: int, limit: int) -> list[Row]:
        """Those of the register itself, in whatever unit it had then."""
        return self._db.execute(
            f"SELECT * {_SERIES} AND at BETWEEN ? AND ? AND raw NOT NULL "
            "ORDER BY at, rowid LIMIT ?",
            (*self._key, start, end, limit),
        ).fetchall()

    def total_at(self, time: int, length: int) -> Decimal | None:
        """For the edge of a period of this length. None if no readings are near enough."""
        if self.latest is None or time > self.latest["at"] or not (before := self._before(time)):
            return None
        total = Decimal(before["total"])
        if before["at"] == time or not (after := self.first_from(time)):
            return total
        rise, gap = Decimal(after["total"]) - total, after["at"] - before["at"]
        # A register that stood still did so all the way, however long.
        if gap > tolerance(length) and (rise or after["fresh"]):
            return None
        counts = Fraction(rise) / self._step * Fraction(time - before["at"], gap)
        return total + exact(int(counts) * self._step)

    def between(self, edges: Iterable[int], length: int) -> list[Decimal | None]:
        """The consumption from each edge to the next, in either order."""
        totals = pairwise(self.total_at(edge, length) for edge in edges)
        return [None if a is None or b is None else abs(b - a) for a, b in totals]

    def since(self, time: int, length: int) -> Decimal | None:
        """Up to the latest reading."""
        total = self.total_at(time, length)
        return None if total is None or not self.latest else Decimal(self.latest["total"]) - total

    def usage(self, edges: list[int], length: int) -> Iterator[Usage]:
        """Periods whose common edge is unknown are joined, so that none is guessed or lost."""
        first = self.first_from(self._since)
        if first is None or self.latest is None or not edges:
            return
        marks = [(first["at"], Decimal(first["total"]))] if edges[0] <= first["at"] else []
        outer = {edges[0]: self._before, edges[-1]: self.first_from}
        for edge in edges:
            if first["at"] < edge < self.latest["at"]:
                if (total := self.total_at(edge, length)) is not None:
                    marks.append((edge, total))
                elif edge in outer and (row := outer[edge](edge)):
                    marks.append((row["at"], Decimal(row["total"])))
        if edges[-1] >= self.latest["at"]:
            marks.append((self.latest["at"], Decimal(self.latest["total"])))
        for (start, opening), (end, closing) in pairwise(marks):
            if end > start or closing > opening:
                yield Usage(start, end, closing - opening)

    def first_from(self, time: int) -> Row | None:
        row: Row | None = self._db.execute(
            f"SELECT at, total, fresh {_SERIES} AND at >= ? ORDER BY at, rowid LIMIT 1",
            (*self._key, max(time, self._since)),
        ).fetchone()
        return row

    def _before(self, time: int) -> Row | None:
        row: Row | None = self._db.execute(
            f"SELECT at, total {_SERIES} AND at BETWEEN ? AND ? "
            "ORDER BY at DESC, rowid DESC LIMIT 1",
            (*self._key, self._since, time),
        ).fetchone()
        return row


def roll_up(
    db: Connection, meter: Meter, now: int, settings: MeteringSettings, zone: ZoneInfo
) -> None:
    """Of old readings, keep those beside the edge of an interval, and later beside midnight.

    Totals run on, so the consumption of what is kept stays exactly the same.
    """
    # As of the last time, so that a clock that is briefly ahead deletes nothing.
    time = min(now, meter.rolled_up_at)
    interval = int(settings.profile_interval.total_seconds())
    aged = "FROM readings WHERE meter = ?1 AND received = ?2 AND at >= ?3 AND at < ?4"
    db.create_function("local_day", 1, lambda at: start_of("day", at, zone), deterministic=True)
    for kept, period in (
        (settings.keep_readings, f"at / {interval}, local_day(at)"),
        (settings.keep_intervals, "local_day(at)"),
    ):
        age = int(kept.total_seconds())
        for received in (False, True):
            db.execute(
                f"DELETE {aged} AND NOT fresh AND rowid NOT IN (SELECT min(rowid) "
                f"{aged} GROUP BY {period} UNION SELECT max(rowid) {aged} GROUP BY {period})",
                (meter.id, received, meter.rolled_up_to - age - 2 * DAY, time - age),
            )
    oldest = time - int(settings.keep_days.total_seconds())
    # Of every meter, so that those which are gone are forgotten too.
    db.execute(
        "DELETE FROM readings "
        "WHERE meter IN (SELECT id FROM meters) AND received IN (0, 1) AND at < ?",
        (oldest,),
    )
    meter.rolled_up_at, meter.rolled_up_to = now, time
