"""Stores prices, tariffs and calendars by the rules for overlaps (SE 1.2a D.4.2.4.1, D.9.2.3.1).

The newer id wins, and what it overlaps is removed or cut short. It also withdraws entries, and
gives a new id to each that has changed.
"""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

from pydantic import BaseModel

from sedaemon.clusters.dated import FOREVER, Entries, Entry

T = TypeVar("T", bound=BaseModel)

# The id of an entry that has not been stored.
UNISSUED = 0


def place(entries: Entries[T], new: Sequence[Entry[T]], *, whole: bool = False) -> list[Entry[T]]:
    """Store entries that ascend without overlaps, and return those that they removed.

    What they overlap goes, even if only partly. But one that has begun, or lasts until changed,
    stays until the new one starts, unless entries are only valid `whole`. An entry without
    length only clears its place.
    """
    if not new:
        return []
    ends = [_reach(entry) for entry in new]
    ids = {entry.id for entry in new}
    removed = []
    shortened = []
    for old in entries.overlapping(new[0].start, ends[-1]):
        rival = new[bisect_right(ends, old.start)]
        if old.id in ids or rival.start >= old.end:
            continue
        if old.start < rival.start and _can_be_cut_short(old, entries.now) and not whole:
            shortened.append(replace(old, end=rival.start))
        else:
            removed.append(old)
    entries.remove(entry.id for entry in removed)
    entries.put(*shortened, *(entry for entry in new if entry.start < entry.end))
    return removed


def admit(entries: Entries[T], entry: Entry[T], *, whole: bool = False) -> list[Entry[T]] | None:
    """Place an entry that may be older than those held. Return None if a newer one bars it."""
    now = entries.now
    # What is over is no rival to what is not.
    since = max(entry.start, now) if entry.end > now else entry.start
    newer = [held for held in entries.overlapping(since, _reach(entry)) if held.id > entry.id]
    if newer:
        if newer[0].start <= since or whole or not _can_be_cut_short(entry, now):
            return None
        entry = replace(entry, end=newer[0].start)
    return place(entries, [entry], whole=whole)


def withdraw(entries: Entries[T], entry: Entry[T], *, restores: bool) -> None:
    """Remove an entry, but keep its past. If it has not begun, what it cut can be restored."""
    entries.remove([entry.id])
    if entry.start < entries.now < entry.end:
        entries.put(replace(entry, end=entries.now))
    elif restores and entry.start > entries.now and (before := entries.at(entry.start - 1)):
        entries.put(replace(before, end=entry.end))


def reissue(
    entries: Entries[T], wanted: Sequence[Entry[T]]
) -> tuple[list[Entry[T]], list[Entry[T]]]:
    """Make a schedule of things that last until changed hold exactly what is `wanted`.

    Returns those with their ids, and the former entries that devices must be told to drop.
    """
    held = entries.newest()
    issued: list[Entry[T]] = []
    for entry in wanted:
        same = (
            old.id
            for old in held
            if (old.start, old.value) == (entry.start, entry.value)
            # A device has dropped it if it was cut short, or if an earlier one is newer.
            and old.end >= entry.end
            and not (issued and issued[-1].id > old.id)
        )
        issued.append(replace(entry, id=next(same, None) or entries.new_id()))
    gone = [old for old in held if all(old.id != entry.id for entry in issued)]
    entries.remove(old.id for old in gone)
    entries.put(*(entry for entry in issued if entry not in held))
    is_succeeded = any(entry.is_running(entries.now) for entry in issued)
    return issued, [old for old in gone if old.start > entries.now or not is_succeeded]


def _can_be_cut_short(entry: Entry[T], now: int) -> bool:
    return entry.start <= now or entry.end >= FOREVER


def _reach(entry: Entry[T]) -> int:
    return max(entry.end, entry.start + 1)
