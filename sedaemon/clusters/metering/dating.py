"""Gives stored readings other times when the clock that dated them proves wrong.

Readings are kept in order of time, so while the clock is behind the last one, new ones get its
time. Nothing is moved by an unverified clock. A verified one moves readings in three cases:

- Those that it dated while it was unverified, only assumed to be right, or behind get their true
  times at its next step. Their ages are known from the event loop's timer.
- Those that lie in the future are moved back if the clock has returned from a leap, or has stayed
  behind them for a day.
- If the clock then steps past their former times, it was the one that was wrong, and they get
  those times again.
"""

import asyncio
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from sqlite3 import Row

from pydantic import BaseModel, Field

from sedaemon.clock import Clock
from sedaemon.clusters.dated import FOREVER
from sedaemon.clusters.metering.history import History, intervals_of
from sedaemon.clusters.metering.meter import Meter, Reading, Revision
from sedaemon.clusters.metering.register import Sample
from sedaemon.clusters.periods import DAY
from sedaemon.clusters.price import Direction
from sedaemon.store import StoredValue, Transaction

# A clock that is no further behind the last reading is simply waited for.
SLACK_SECONDS = 3600
# A smaller step of the clock is not worth moving a reading for.
_STEP_SECONDS = 60
# A clock that has not been corrected so long after it dated a reading was right.
_DOUBT_SECONDS = 2 * DAY

# A reading's direction, stored time and raw value.
_Key = tuple[Direction, int, int | None]


class FormerTimes(BaseModel):
    """The times that readings had before they were last moved back, by rowid."""

    times: dict[int, int] = Field(default_factory=dict)


# What the last move back took from a meter's readings, by the meter's id.
FORMER_TIMES: StoredValue[FormerTimes] = StoredValue(
    "metering/former_times/{meter}", FormerTimes, default=FormerTimes()
)


class ReadingTimes:
    """Keeps the times of all meters' readings right. Its memory changes only after a commit."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._elapsed = asyncio.get_running_loop().time
        self._started = self._elapsed()
        # By meter id: when, by the loop's timer, each reading with a doubtful date was taken.
        self._doubtful: dict[int, dict[_Key, float]] = {}
        # By meter id: how far the clock was ahead of the loop's timer at the last review.
        self._offsets: dict[int, float] = {}

    def review(self, transaction: Transaction, meter: Meter) -> list[Revision]:
        """Move the readings that the clock shows to be wrongly dated. It changes `meter`."""
        if not transaction.is_time_verified:
            return []
        offset = transaction.now - self._elapsed()
        former = self._offsets.get(meter.id)
        transaction.after_commit(partial(self._offsets.update, {meter.id: offset}))
        revisions = []
        if former is None or abs(offset - former) >= _STEP_SECONDS:
            revisions += self._correct(transaction, meter, offset)
        return revisions + _move_back(transaction, meter)

    def note(self, transaction: Transaction, before: Meter, meter: Meter, reading: Reading) -> None:
        """Remember what a later review needs to know about a reading that has been taken."""
        last_at = before.read_at
        if last_at and meter.read_at and meter.read_at - last_at > SLACK_SECONDS:
            meter.leap = last_at, meter.read_at
        is_behind = transaction.now < (last_at or 0) - _STEP_SECONDS
        is_assumed = self._clock.is_assumed() and self._elapsed() - self._started < _DOUBT_SECONDS
        is_doubtful = is_behind or is_assumed or not transaction.is_time_verified
        if reading.has_own_time or not (is_doubtful or meter.id in self._doubtful):
            return
        taken = self._elapsed() - (transaction.now - reading.at)
        keys: list[_Key] = []
        for direction, register in meter.registers.items():
            sample = register.doubted or register.last
            old = before.registers.get(direction)
            if old is None or sample not in (old.doubted, old.last):
                keys.append((direction, sample.at, sample.raw))
        if keys:
            transaction.after_commit(partial(self._remember, meter.id, dict.fromkeys(keys, taken)))

    def _remember(self, meter_id: int, taken: Mapping[_Key, float]) -> None:
        known = self._doubtful.setdefault(meter_id, {})
        known.update(taken)
        if self._elapsed() - next(iter(known.values())) > _DOUBT_SECONDS:
            del self._doubtful[meter_id]

    def _correct(self, transaction: Transaction, meter: Meter, offset: float) -> list[Revision]:
        """Give readings their former or their true times, after a start or a step of the clock."""
        former = _former_times_passed(transaction, meter)
        # A clock that is only assumed to be right knows no more than when it dated them.
        doubtful = {} if self._clock.is_assumed() else dict(self._doubtful.get(meter.id, {}))
        true = {key: min(round(taken + offset), transaction.now) for key, taken in doubtful.items()}
        is_wrong = any(abs(time - key[1]) >= _STEP_SECONDS for key, time in true.items())
        if not (former or (is_wrong and _only_doubtful_lie_ahead(transaction, meter, true))):
            return []
        transaction.after_commit(partial(self._doubtful.pop, meter.id, None))

        def corrected(key: _Key, rowid: int | None) -> int:
            return former.get(rowid or 0) or true.get(key, key[1])

        first = 0 if former else min(key[1] for key in true)
        return _retime(transaction, meter, first, corrected)


def _only_doubtful_lie_ahead(
    transaction: Transaction, meter: Meter, true: Mapping[_Key, int]
) -> bool:
    """Return whether every reading that lies in the future has a doubtful date."""
    return all(
        (direction, row["at"], row["raw"]) in true
        for direction in meter.registers
        for row in History(transaction, meter, direction).readings(
            transaction.now + 1, FOREVER, len(true) + 1
        )
    )


def _move_back(transaction: Transaction, meter: Meter) -> list[Revision]:
    """Bring readings back from the future, unless it may be the clock that is wrong."""
    now = transaction.now
    last_at = meter.read_at or 0
    if last_at <= now + SLACK_SECONDS:
        meter.behind_since = None
        return []
    meter.behind_since = min(meter.behind_since or now, now)
    leapt_from, leapt_to = meter.leap
    # The time that readings went on for after the leap has really passed. A clock that shows
    # less than that has not come back from it: it has started at some old time.
    if leapt_from + (last_at - leapt_to) - SLACK_SECONDS <= now < leapt_to:
        first = leapt_to
        shift = now - last_at
    elif now - meter.behind_since >= DAY:
        first = now
        shift = 0
    else:
        return []
    query = "SELECT rowid, at FROM readings WHERE meter = ? AND received IN (0, 1) AND at > ?"
    former = {row["rowid"]: row["at"] for row in transaction.execute(query, (meter.id, now))}
    transaction.put(FORMER_TIMES.of(meter=meter.id), FormerTimes(times=former))

    def moved(key: _Key, _rowid: int | None) -> int:
        return min(key[1] + shift if key[1] >= first else key[1], now)

    revisions = _retime(transaction, meter, now, moved)
    meter.since = min(meter.since, now)
    meter.leap = 0, 0
    meter.behind_since = None
    return revisions


def _former_times_passed(transaction: Transaction, meter: Meter) -> dict[int, int]:
    """Return the times that the last move back took away, if the clock has stepped past them."""
    former = transaction.get(FORMER_TIMES.of(meter=meter.id)).times
    latest = max(former.values(), default=FOREVER)
    last_at = meter.read_at or 0
    if transaction.now < latest:
        return {}
    transaction.put(FORMER_TIMES.of(meter=meter.id), FormerTimes())
    if last_at >= latest - SLACK_SECONDS:
        return {}
    meter.leap = last_at, latest
    return former


def _retime(
    transaction: Transaction, meter: Meter, first: int, wanted: Callable[[_Key, int | None], int]
) -> list[Revision]:
    """Give the readings from a time on the times that are wanted, as far as their order allows."""
    revisions = []
    for direction, register in list(meter.registers.items()):
        rows = History(transaction, meter, direction).rows_around(first, FOREVER)
        moved: list[Row] = []
        time = 0
        for row in rows:
            time = max(time, wanted((direction, row["at"], row["raw"]), row["rowid"]))
            transaction.execute("UPDATE readings SET at = ? WHERE rowid = ?", (time, row["rowid"]))
            moved += transaction.execute("SELECT * FROM readings WHERE rowid = ?", (row["rowid"],))
        last = register.last._replace(at=time) if rows else register.last
        held: Sample | None = register.doubted
        if held:
            held = held._replace(at=max(last.at, wanted((direction, held.at, held.raw), None)))
        previous = register.previous
        if previous:
            times = {
                (old["at"], old["raw"]): new["at"] for old, new in zip(rows, moved, strict=True)
            }
            at = times.get(previous.sample[:2], previous.sample.at)
            previous = previous._replace(sample=previous.sample._replace(at=at))
        meter.registers[direction] = replace(register, last=last, doubted=held, previous=previous)
        old = intervals_of(rows, direction)
        new = intervals_of(moved, direction)
        changed = [pair for pair in zip(old, new, strict=True) if pair[0] != pair[1]]
        removed = [pair[0] for pair in changed]
        added = [pair[1] for pair in changed]
        revisions.append(
            Revision(direction, removed, added, "the clock was corrected", is_move=True)
        )
    return revisions
