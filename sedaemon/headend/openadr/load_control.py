"""Issues and cancels Load Control events (SE 1.2a D.2) to follow the levels of OpenADR events.

It stores which event it has issued for each interval. From the devices' reports, or a cancellation
by the operator, it also works out whether the site has opted out.
"""

import contextlib
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from sedaemon.clock import from_zigbee, iso
from sedaemon.clusters.dated import FOREVER
from sedaemon.clusters.drlc import DrlcServer
from sedaemon.clusters.periods import DAY
from sedaemon.config.openadr import OpenAdrSettings
from sedaemon.errors import InputError
from sedaemon.eui64 import Eui64
from sedaemon.headend.context import OperationContext
from sedaemon.headend.openadr.event import Span
from sedaemon.headend.registry import perform
from sedaemon.roles import DEVICE_TYPES

# The nearest so many are issued, which leaves room for the operator's own.
MOST_ISSUED = 50
# An event without an end is issued a day at a time, this far ahead and only while the VTN answers.
RENEWAL_SECONDS = 3600

_OUT = ("opted_out", "partially_completed_opted_out", "completed_no_participation")
_IN = ("received", "started", "opted_in", "completed", "partially_completed_opted_in")
_ONE = "event = ? AND level = ? AND starts = ? AND ends = ?"


class LevelInterval(NamedTuple):
    """The span of one load control event: one level, for whole minutes, up to a day."""

    event: str
    level: int
    start: int
    end: int


def level_intervals(levels: list[Span], now: int) -> Iterator[LevelInterval]:
    """Yield the intervals that are not over.

    Their edges do not depend on `now`, so none is issued twice.
    """
    for span in levels:
        if not span.value:
            continue
        last_start = span.end if span.end < FOREVER else now + RENEWAL_SECONDS
        first = span.start + max(0, now - span.start) // DAY * DAY
        for start in range(first, last_start, DAY):
            # Rounded down, so that it never outlasts the VTN's event.
            end = start + min(span.end - start, DAY) // 60 * 60
            if end > max(start, now):
                yield LevelInterval(span.event, int(span.value), start, end)


class LevelFollower:
    """Keeps one load control event for each interval that the VTN asks for."""

    def __init__(self, context: OperationContext, settings: OpenAdrSettings) -> None:
        self._context = context
        self._settings = settings
        self._store = context.node.store

    async def follow(self, levels: list[Span]) -> None:
        """Add and cancel events to match the levels.

        It raises if an event could not be added. The rest is done all the same.
        """
        now = self._context.node.clock.zigbee_now()
        wanted = list(islice(level_intervals(levels, now), MOST_ISSUED))
        issued = await self._issued()
        try:
            # First, so that a running event is superseded, and its load does not blink on.
            for interval in wanted:
                if interval not in issued:
                    await self._add(interval)
        finally:
            for interval in issued.keys() - wanted:
                if interval.end > now:
                    # It may be superseded by now.
                    with contextlib.suppress(InputError):
                        await perform(self._context, "event.cancel", {"id": issued[interval]})
                await self._delete(interval)

    async def opted_out(self) -> dict[str, bool]:
        """Return whether each event that sheds load is declined in its present or next interval."""
        choices: dict[str, bool] = {}
        for interval, event_id in (await self._issued()).items():
            if interval.event not in choices:
                choices[interval.event] = await self._is_declined(event_id)
        return choices

    async def _is_declined(self, event_id: int) -> bool:
        event = await perform(self._context, "event.show", {"id": event_id})
        states = [each["state"] for each in event["devices"] if self._switches_load(each["eui64"])]
        outs = [state in _OUT for state in states if state in _OUT + _IN]
        is_out = any(outs) and (all(outs) or self._settings.opt_out_when == "any")
        return event["state"] == "cancelled" or is_out

    def _switches_load(self, eui64: str) -> bool:
        """Return whether a device is more than a display, which reports events too."""
        device = self._context.node.directory.get(Eui64(eui64))
        return device is not None and [DEVICE_TYPES.get(i) for i in device.types] != ["display"]

    async def _add(self, interval: LevelInterval) -> None:
        arguments = self._settings.level(interval.level).model_dump(exclude_none=True) | {
            "start": iso(from_zigbee(interval.start)),
            "duration": f"{interval.end - interval.start}s",
        }
        await self._store.execute("INSERT INTO openadr_levels VALUES (?, ?, ?, ?, NULL)", *interval)
        added = await perform(self._context, "event.add", arguments)
        await self._record_issued(interval, added["id"])

    async def _issued(self) -> dict[LevelInterval, int]:
        """Return the id of the load control event of each interval, in the order of their start."""
        rows = await self._store.rows("SELECT * FROM openadr_levels ORDER BY starts")
        known = {row["issued"] for row in rows}
        issued = {}
        for row in rows:
            interval = LevelInterval(row["event"], row["level"], row["starts"], row["ends"])
            if event_id := row["issued"] or await self._recover(interval, known):
                issued[interval] = event_id
        return issued

    async def _recover(self, interval: LevelInterval, known: set[int]) -> int | None:
        """Find the event of an interval whose adding failed or was cut off.

        If it was added after all, it must be cancellable.
        """
        events = self._context.node.one(DrlcServer).events
        found = [
            event.id
            for event in await events.overlapping(interval.start, interval.end)
            # A start in the next second is taken for now.
            if abs(event.start - interval.start) <= 1 and abs(event.end - interval.end) <= 1
            if event.id not in known and event.value.withdrawn_at(event.end) is None
        ]
        await (self._record_issued(interval, max(found)) if found else self._delete(interval))
        return max(found, default=None)

    async def _record_issued(self, interval: LevelInterval, event_id: int) -> None:
        await self._store.execute(
            f"UPDATE openadr_levels SET issued = ? WHERE {_ONE}", event_id, *interval
        )

    async def _delete(self, interval: LevelInterval) -> None:
        await self._store.execute(f"DELETE FROM openadr_levels WHERE {_ONE}", *interval)
