"""The Calendar server, which serves and publishes one commodity's calendars (SE 1.2a D.9.2).

Tier calendars follow from the tariffs of the Price server beside it, and a timer renews them. The
operator sets the times of friendly credit and of the auxiliary switches here, and the prepayment
accounts are reviewed in the same transaction.
"""

import asyncio
from collections.abc import Callable, Mapping
from datetime import UTC
from functools import partial
from typing import Any, TypeVar

from sedaemon.clusters.calendar import tables
from sedaemon.clusters.calendar.from_tariff import SwitchingSchedule
from sedaemon.clusters.calendar.server_store import SERVED, ServerCalendars, local_offset
from sedaemon.clusters.calendar.tables import CalendarTables
from sedaemon.clusters.dated import Entry, select_for_get
from sedaemon.clusters.periods import DAY, edges, next_change
from sedaemon.clusters.price import CURRENT_AND_NEXT, PriceServer, due_withdrawals
from sedaemon.clusters.publisher import Due, Publication, Publisher
from sedaemon.clusters.timer import run_when_due
from sedaemon.errors import InputError
from sedaemon.network.cluster import Reply, Server, handles
from sedaemon.network.device import Origin, Peer
from sedaemon.network.node import Node
from sedaemon.signals import Signal
from sedaemon.store import StoredValue
from sedaemon.zcl import calendar as wire
from sedaemon.zcl.calendar import CalendarType
from sedaemon.zcl.foundation import Status

R = TypeVar("R")

# Table D-157
SWITCH_LABELS = {f"aux_switch{n}_label": f"Auxiliary {n}".encode() for n in range(1, 9)}
LONGEST_LABEL = 22
# Of each commodity: the switch labels that have been written, in hexadecimal, by attribute name.
_LABELS: StoredValue[dict[str, str]] = StoredValue("labels", dict[str, str], default={})


class CalendarServer(Server):
    """Answers the Get commands about one commodity's calendars, and publishes them."""

    definition = wire.CLUSTER
    publishes = True

    def __init__(self, node: Node, prices: PriceServer) -> None:
        super().__init__(node)
        self.prices = prices
        # Sent after the friendly credit or the switching times have been changed.
        self.times_changed: Signal[[]] = Signal()
        self._publisher = Publisher(self, self._due)
        self._timer = asyncio.Event()
        prices.prices_changed.connect(self._publisher.changed)
        prices.prices_changed.connect(self._timer.set)

    async def start(self) -> None:
        self._publisher.start()
        self.node.tasks.keep_running(
            partial(run_when_due, self.node.clock, self._issue, self._timer)
        )

    async def set_times(self, kind: CalendarType, rules: SwitchingSchedule, start: int = 0) -> None:
        """Set the times of friendly credit or the auxiliary switches, from `start` or now."""
        if kind is CalendarType.FRIENDLY_CREDIT and any(p.switch != 1 for p in rules.periods):
            raise InputError("A period of friendly credit has no switch.")
        await self._change(lambda store: store.switch(kind, rules, start))

    async def cancel_times(self, kind: CalendarType) -> bool:
        """Cancel the current and coming times, and return False if there were none."""
        return await self._change(lambda store: store.stop_switching(kind))

    async def transaction(self, job: Callable[[ServerCalendars], R]) -> R:
        """Run `job` on the stored calendars, and tell nobody."""
        return await ServerCalendars.run(self.node, self.prices.commodity, job)

    async def preview(self, job: Callable[[ServerCalendars], R]) -> R:
        """Return what `job` would return, and keep none of its changes."""
        return await ServerCalendars.preview(self.node, self.prices.commodity, job)

    def value_of(self, entry: Entry[CalendarTables], time: int) -> int | None:
        """Return what one of our calendars says at a time, or None if it is not in force then."""
        if not entry.is_running(time):
            return None
        is_local = entry.value.reference == wire.CalendarTimeReference.LOCAL
        value, _ = entry.value.at(time, local_offset(self.node.config.zone if is_local else UTC))
        return value

    async def attributes(self) -> Mapping[str, Any]:
        written = await self.transaction(lambda store: store.get(_LABELS))
        return SWITCH_LABELS | {name: bytes.fromhex(label) for name, label in written.items()}

    def check_write(self, name: str, value: Any, origin: Origin) -> Status:
        is_valid = value is not None and len(value) <= LONGEST_LABEL
        return Status.SUCCESS if is_valid else Status.INVALID_VALUE

    async def write(self, values: Mapping[str, Any], origin: Origin) -> None:
        labels = {name: label.hex() for name, label in values.items()}
        await self.transaction(lambda store: store.put(_LABELS, store.get(_LABELS) | labels))

    @handles(wire.GetCalendar)
    async def calendars(self, request: wire.GetCalendar) -> Reply:
        found = await self._find(request.provider_id, request.calendar_type)
        unended = (entry for entry in found if entry.end > request.earliest_start_time)
        chosen = select_for_get(unended, request.min_issuer_event_id, request.number_of_calendars)
        return [tables.calendar(entry) for entry in chosen]

    @handles(wire.GetDayProfiles)
    async def day_profiles(self, request: wire.GetDayProfiles, origin: Origin) -> Reply:
        return [
            part
            for entry in await self._named(request)
            for day_id in _ids(request.start_day_id, request.number_of_days, len(entry.value.days))
            for part in tables.day_profile(entry, day_id, self.room(origin.peer))
        ]

    @handles(wire.GetWeekProfiles)
    async def week_profiles(self, request: wire.GetWeekProfiles) -> Reply:
        return [
            tables.week_profile(entry, week)
            for entry in await self._named(request)
            for week in _ids(request.start_week_id, request.number_of_weeks, len(entry.value.weeks))
        ]

    @handles(wire.GetSeasons)
    async def seasons(self, request: wire.GetSeasons, origin: Origin) -> Reply:
        room = self.room(origin.peer)
        return [part for e in await self._named(request) for part in tables.seasons(e, room)]

    @handles(wire.GetSpecialDays)
    async def special_days(self, request: wire.GetSpecialDays, origin: Origin) -> Reply:
        found = (
            entry
            for entry in await self._find(request.provider_id, request.calendar_type)
            if request.issuer_calendar_id in (wire.ALL_CALENDARS, entry.id)
            if entry.value.special_days and entry.end > request.start_time
        )
        return [
            part
            for entry in select_for_get(found, None, request.number_of_events)
            for part in tables.special_days(entry, self.room(origin.peer))
        ]

    @handles(wire.GetCalendarCancellation)
    async def cancellation(self, _request: wire.GetCalendarCancellation) -> Reply:
        # A calendar that has lost its tariff is cancelled when that is noticed.
        await self._find(None, None)
        return await self.transaction(ServerCalendars.last_cancellation)

    async def _find(
        self, provider: int | None, kind: CalendarType | None
    ) -> list[Entry[CalendarTables]]:
        if not self.node.clock.is_set():
            return []
        kinds = tuple(each for each in SERVED if kind in (None, each))
        if kind is CalendarType.DELIVERED_AND_RECEIVED:
            kinds = CalendarType.DELIVERED, CalendarType.RECEIVED
        found = await self.transaction(lambda store: store.calendars(kinds))
        return [entry for entry in found if provider in (None, entry.value.provider_id)]

    async def _named(self, request: Any) -> list[Entry[CalendarTables]]:
        found = await self._find(request.provider_id, None)
        return [entry for entry in found if entry.id == request.issuer_calendar_id]

    async def _change(self, job: Callable[[ServerCalendars], R]) -> R:
        def run(store: ServerCalendars) -> R:
            transaction = store.transaction
            transaction.before_commit(self.prices.review_accounts)
            transaction.after_commit(self._publisher.changed)
            transaction.after_commit(self._timer.set)
            transaction.after_commit(self.times_changed.send)
            return job(store)

        return await self.transaction(run)

    async def _issue(self) -> int:
        """Give the calendars their ids before anybody asks, and return when to look again."""

        def issue(store: ServerCalendars) -> int:
            return next_change(store.now, [store.now + DAY, *edges(store.calendars())])

        return await self.transaction(issue)

    async def _due(self, peer: Peer) -> Due:
        room = self.room(peer)

        def describe(store: ServerCalendars) -> Due:
            told = [e for kind in SERVED for e in store.calendars((kind,))[:CURRENT_AND_NEXT]]
            publications = due_withdrawals(store)
            # Only these two are sent unasked (D.9.1).
            for entry in told:
                commands = [tables.calendar(entry), *tables.special_days(entry, room)]
                publications += [
                    Publication.of(f"{entry.id}/{n}", c) for n, c in enumerate(commands)
                ]
            return Due(publications, next_change(store.now, [store.now + DAY, *edges(told)]))

        return await self.transaction(describe)


def _ids(first: int, count: int, held: int) -> range:
    return range(max(first, 1), held + 1)[: count or None]
