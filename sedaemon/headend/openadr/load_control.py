"""Keeps the load control events equal to the levels that the VTN asks for."""

import contextlib
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from sedaemon.clock import from_zigbee, iso
from sedaemon.clusters.dated import FOREVER
from sedaemon.clusters.drlc import DrlcServer
from sedaemon.clusters.price.values import DAY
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
    """What one load control event can hold: one level, for whole minutes, up to a day."""

    event: str
    level: int
    start: int
    end: int


def stretches(levels: list[Span], now: int) -> Iterator[LevelInterval]:
    """Those that are not over. Their edges do not depend on `now`, so none is issued twice."""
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


class Shedding:
    def __init__(self, site: OperationContext, settings: OpenAdrSettings) -> None:
        self._site = site
        self._settings = settings
        self._store = site.node.store

    async def follow(self, levels: list[Span]) -> None:
        """Raises if an event could not be added. The rest is done all the same."""
        now = self._site.node.clock.zigbee_now()
        wanted = list(islice(stretches(levels, now), MOST_ISSUED))
        issued = await self._issued()
        try:
            # First, so that a running event is superseded, and its load does not blink on.
            for stretch in wanted:
                if stretch not in issued:
                    await self._add(stretch)
        finally:
            for stretch in issued.keys() - wanted:
                if stretch.end > now:
                    # It may be superseded by now.
                    with contextlib.suppress(InputError):
                        await perform(self._site, "event.cancel", {"id": issued[stretch]})
                await self._forget(stretch)

    async def opted_out(self) -> dict[str, bool]:
        """Of each event that sheds load, judged by its present or next stretch."""
        choices: dict[str, bool] = {}
        for stretch, event_id in (await self._issued()).items():
            if stretch.event not in choices:
                choices[stretch.event] = await self._is_declined(event_id)
        return choices

    async def _is_declined(self, event_id: int) -> bool:
        event = await perform(self._site, "event.show", {"id": event_id})
        states = [each["state"] for each in event["devices"] if self._switches(each["eui64"])]
        outs = [state in _OUT for state in states if state in _OUT + _IN]
        is_out = any(outs) and (all(outs) or self._settings.opt_out_when == "any")
        return event["state"] == "cancelled" or is_out

    def _switches(self, eui64: str) -> bool:
        """A display reports events too."""
        device = self._site.node.directory.get(Eui64(eui64))
        return device is not None and [DEVICE_TYPES.get(i) for i in device.types] != ["display"]

    async def _add(self, stretch: LevelInterval) -> None:
        arguments = self._settings.level(stretch.level).model_dump(exclude_none=True) | {
            "start": iso(from_zigbee(stretch.start)),
            "duration": f"{stretch.end - stretch.start}s",
        }
        await self._store.execute("INSERT INTO openadr_levels VALUES (?, ?, ?, ?, NULL)", *stretch)
        added = await perform(self._site, "event.add", arguments)
        await self._note(stretch, added["id"])

    async def _issued(self) -> dict[LevelInterval, int]:
        """By start."""
        rows = await self._store.rows("SELECT * FROM openadr_levels ORDER BY starts")
        known = {row["issued"] for row in rows}
        issued = {}
        for row in rows:
            stretch = LevelInterval(row["event"], row["level"], row["starts"], row["ends"])
            if event_id := row["issued"] or await self._recover(stretch, known):
                issued[stretch] = event_id
        return issued

    async def _recover(self, stretch: LevelInterval, known: set[int]) -> int | None:
        """Adding it failed, or was cut off. If it was added after all, it must be cancellable."""
        events = self._site.node.one(DrlcServer).events
        found = [
            event.id
            for event in await events.overlapping(stretch.start, stretch.end)
            # A start in the next second is taken for now.
            if abs(event.start - stretch.start) <= 1 and abs(event.end - stretch.end) <= 1
            if event.id not in known and event.value.withdrawn_at(event.end) is None
        ]
        await (self._note(stretch, max(found)) if found else self._forget(stretch))
        return max(found, default=None)

    async def _note(self, stretch: LevelInterval, event_id: int) -> None:
        await self._store.execute(
            f"UPDATE openadr_levels SET issued = ? WHERE {_ONE}", event_id, *stretch
        )

    async def _forget(self, stretch: LevelInterval) -> None:
        await self._store.execute(f"DELETE FROM openadr_levels WHERE {_ONE}", *stretch)
