"""Stores a meter's readings, and works out from them the consumption between any two times.

Between two readings the total is interpolated, if they are near enough. Old readings are thinned
to the edges of profile intervals, then to those of days, and in the end are deleted.
"""

from collections.abc import Iterable, Iterator
from decimal import Decimal
from fractions import Fraction
from itertools import pairwise
from sqlite3 import Row
from typing import NamedTuple
from zoneinfo import ZoneInfo

from sedaemon.clusters.metering.meter import ConsumptionInterval, HistoryPoint, Meter
from sedaemon.clusters.metering.periods import start_of
from sedaemon.clusters.metering.plausibility import UsualUse
from sedaemon.clusters.metering.scale import Scale, exact, unit_name
from sedaemon.clusters.periods import DAY
from sedaemon.clusters.price import Direction
from sedaemon.config.metering import MeteringSettings
from sedaemon.store import Transaction

_SERIES = "FROM readings WHERE meter = ? AND received = ?"
# Usual use is the higher of these two averages, so that it follows a cold week at once.
_USUAL_SPANS = (365 * DAY, 7 * DAY)


class Usage(NamedTuple):
    """The consumption of one period, or of several that had to be joined."""

    start: int
    end: int
    amount: Decimal


def tolerance(length: int) -> int:
    """Return how far apart two readings may be for a period's edge to be placed between them."""
    return min(length * 3 // 2, max(5400, length // 12))


def append(
    transaction: Transaction, meter: Meter, scale: Scale, points: Iterable[HistoryPoint]
) -> None:
    """Store new points of a meter's history."""
    common = scale.multiplier, scale.divisor, scale.unit
    transaction.executemany(
        "INSERT INTO readings VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
        (
            (meter.id, p.direction == "received", p.at, p.raw, *common, str(p.total), p.fresh)
            for p in points
        ),
    )


def scale_of(row: Row) -> Scale:
    """Return the scale in which a stored reading was taken."""
    return Scale(row["unit"], row["multiplier"], row["divisor"], row["divisor"])


def intervals_of(rows: Iterable[Row], direction: Direction) -> list[ConsumptionInterval]:
    """Return the consumption between stored readings that follow one another."""
    return [
        ConsumptionInterval(old["at"], new["at"], rise, direction, unit_name(new["unit"]))
        for old, new in pairwise(rows)
        if (rise := Decimal(new["total"]) - Decimal(old["total"]))
    ]


class History:
    """Queries the readings of one direction of one meter, inside a transaction."""

    def __init__(self, transaction: Transaction, meter: Meter, direction: Direction) -> None:
        self._transaction = transaction
        self._key = meter.id, direction == "received"
        self._direction = direction
        self._since = meter.since
        self._step = meter.scale.step if meter.scale else Fraction(1)
        self.latest = self._before(1 << 40)

    def readings(self, start: int, end: int, limit: int) -> list[Row]:
        """Return the register's own readings in a span, in whatever unit it had then."""
        return self._transaction.execute(
            f"SELECT * {_SERIES} AND at BETWEEN ? AND ? AND raw NOT NULL "
            "ORDER BY at, rowid LIMIT ?",
            (*self._key, start, end, limit),
        ).fetchall()

    def rows_around(self, start: int, end: int) -> list[Row]:
        """Return the rows of a span with their rowids, and a whole reading on either side."""
        edge = f"SELECT at {_SERIES} AND raw NOT NULL AND"
        before = self._transaction.execute(
            f"{edge} at < ? ORDER BY at DESC LIMIT 1", (*self._key, start)
        ).fetchone()
        after = self._transaction.execute(
            f"{edge} at > ? ORDER BY at LIMIT 1", (*self._key, end)
        ).fetchone()
        first = max(before["at"] if before else start, self._since)
        return self._transaction.execute(
            f"SELECT rowid, * {_SERIES} AND at BETWEEN ? AND ? ORDER BY at, rowid",
            (*self._key, first, after["at"] if after else end),
        ).fetchall()

    def intervals(self, start: int, end: int) -> list[ConsumptionInterval]:
        """Return the consumption that touches a span, from reading to reading."""
        found = intervals_of(self.rows_around(start, end), self._direction)
        return [each for each in found if each.end >= start and each.start <= end]

    def share_before(self, interval: ConsumptionInterval, time: int) -> Fraction | None:
        """Return how much of an interval the readings put before a time in it. None is unknown."""
        # Several readings may have one time. The interval lies between the inner ones.
        opening = self._interpolated(interval.start, last=True)
        reached = self._interpolated(time, last=False)
        closing = self._interpolated(interval.end, last=False)
        if opening is None or reached is None or closing is None or closing <= opening:
            return None
        return (reached - opening) / (closing - opening)

    def usual_use(self) -> UsualUse:
        """Return the average use of the last year, or of the last week if that is higher."""
        if self.latest is None:
            return UsualUse()
        averages = []
        for span in _USUAL_SPANS:
            first = self._before(self.latest["at"] - span) or self.first_from(0) or self.latest
            amount = Decimal(self.latest["total"]) - Decimal(first["total"])
            averages.append(UsualUse.of(amount, self.latest["at"] - first["at"]))
        return UsualUse(max(each.per_hour for each in averages), averages[0].is_known)

    def total_at(self, time: int, length: int) -> Decimal | None:
        """Return the total at the edge of a period of this length, if readings are near enough."""
        if self.latest is None or time > self.latest["at"] or not (before := self._before(time)):
            return None
        total = Decimal(before["total"])
        if before["at"] == time or not (after := self.first_from(time)):
            return total
        rise = Decimal(after["total"]) - total
        gap = after["at"] - before["at"]
        # A register that stood still did so all the way, however long.
        if gap > tolerance(length) and (rise or after["fresh"]):
            return None
        counts = Fraction(rise) / self._step * Fraction(time - before["at"], gap)
        return total + exact(int(counts) * self._step)

    def between(self, edges: Iterable[int], length: int) -> list[Decimal | None]:
        """Return the consumption from each edge to the next, in either order."""
        totals = pairwise(self.total_at(edge, length) for edge in edges)
        return [None if a is None or b is None else abs(b - a) for a, b in totals]

    def since(self, time: int, length: int) -> Decimal | None:
        """Return the consumption from a time up to the latest reading."""
        total = self.total_at(time, length)
        return None if total is None or not self.latest else Decimal(self.latest["total"]) - total

    def usage(self, edges: list[int], length: int) -> Iterator[Usage]:
        """Yield the consumption of each period between the edges.

        Periods whose common edge is unknown are joined, so that none is guessed or lost.
        """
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
        row: Row | None = self._transaction.execute(
            f"SELECT at, total, fresh {_SERIES} AND at >= ? ORDER BY at, rowid LIMIT 1",
            (*self._key, max(time, self._since)),
        ).fetchone()
        return row

    def _interpolated(self, time: int, *, last: bool) -> Fraction | None:
        before = self._before(time)
        after = self.first_from(time)
        if before is None or after is None:
            nearest = before or after
            return Fraction(nearest["total"]) if nearest else None
        if before["at"] == time:
            return Fraction((before if last else after)["total"])
        rise = Fraction(after["total"]) - Fraction(before["total"])
        elapsed = Fraction(time - before["at"], after["at"] - before["at"])
        return Fraction(before["total"]) + rise * elapsed

    def _before(self, time: int) -> Row | None:
        row: Row | None = self._transaction.execute(
            f"SELECT at, total {_SERIES} AND at BETWEEN ? AND ? "
            "ORDER BY at DESC, rowid DESC LIMIT 1",
            (*self._key, self._since, time),
        ).fetchone()
        return row


def roll_up(
    transaction: Transaction, meter: Meter, now: int, settings: MeteringSettings, zone: ZoneInfo
) -> None:
    """Thin old readings to those beside the edge of an interval, and later beside midnight.

    Totals run on, so the consumption of what is kept stays exactly the same.
    """
    # As of the last time, so that a clock that is briefly ahead deletes nothing.
    time = min(now, meter.rolled_up_at)
    interval = int(settings.profile_interval.total_seconds())
    aged = "FROM readings WHERE meter = ?1 AND received = ?2 AND at >= ?3 AND at < ?4"
    transaction.define_function("local_day", lambda at: start_of("day", at, zone))
    for kept, period in (
        (settings.keep_readings, f"at / {interval}, local_day(at)"),
        (settings.keep_intervals, "local_day(at)"),
    ):
        age = int(kept.total_seconds())
        for received in (False, True):
            transaction.execute(
                f"DELETE {aged} AND NOT fresh AND rowid NOT IN (SELECT min(rowid) "
                f"{aged} GROUP BY {period} UNION SELECT max(rowid) {aged} GROUP BY {period})",
                (meter.id, received, meter.rolled_up_to - age - 2 * DAY, time - age),
            )
    oldest = time - int(settings.keep_days.total_seconds())
    # Of every meter, so that those which are gone are forgotten too.
    transaction.execute(
        "DELETE FROM readings "
        "WHERE meter IN (SELECT id FROM meters) AND received IN (0, 1) AND at < ?",
        (oldest,),
    )
    meter.rolled_up_at = now
    meter.rolled_up_to = time
