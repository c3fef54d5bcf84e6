"""The Calendar client, which fetches and stores the ESIs' calendars (SE 1.2a D.9.3).

A task asks for each calendar's tables until they are complete. The Price client beside it knows
each server's commodity, and takes the tier in force from here when no price is published.
"""

import asyncio
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from sedaemon.clusters.amounts import label_text
from sedaemon.clusters.calendar.client_store import (
    ReceivedCalendars,
    is_complete,
    offset_of,
    timetable_of,
)
from sedaemon.clusters.dated import Entry
from sedaemon.clusters.periods import Period
from sedaemon.clusters.price import (
    DIRECTIONS,
    Direction,
    MultipartTable,
    PriceClient,
    add_parts,
    ask_optional,
    fetch_tables,
    keep_fetching,
)
from sedaemon.clusters.time import TimeClient, Zone
from sedaemon.network.cluster import EsiClient, Reply, handles
from sedaemon.network.device import Origin, Peer
from sedaemon.network.node import Node
from sedaemon.tariffs.plan import Commodity
from sedaemon.zcl import calendar as wire
from sedaemon.zcl.calendar import CalendarType
from sedaemon.zcl.command import Command
from sedaemon.zcl.foundation import Status
from sedaemon.zcl.types import NOW

R = TypeVar("R")


class CalendarClient(EsiClient):
    """Receives calendars from the ESIs, and fetches their tables."""

    definition = wire.CLUSTER
    per_commodity = True

    def __init__(self, node: Node, prices: PriceClient, time: TimeClient) -> None:
        super().__init__(node)
        self.prices = prices
        self._time = time
        self._missing = asyncio.Event()
        prices.use_calendars(ReceivedCalendars, self._tier)

    async def start(self) -> None:
        self.node.tasks.keep_running(partial(keep_fetching, self._missing, self._fetch))

    async def value(
        self, commodity: Commodity, kind: CalendarType, time: int
    ) -> tuple[int, Period] | None:
        """Return the tier, friendly credit as 1 or 0, or the switches' bits, and its period.

        The value may last beyond that period.
        """
        entry = await self.transaction(commodity, lambda held: held.of_type(kind).at(time))
        if entry is None or not entry.value.complete:
            return None
        table = timetable_of(entry.value, time)
        value, period = table.at(time, offset_of(table, self._time.zone or Zone()))
        return None if value is None else (value, Period(time, min(period.end, entry.end)))

    async def transaction(self, commodity: Commodity, job: Callable[[ReceivedCalendars], R]) -> R:
        """Run `job` on a commodity's calendars, in a transaction of its own."""
        return await ReceivedCalendars.run(self.node, commodity, job)

    async def found(self, server: Peer) -> None:
        if (commodity := await self.prices.commodity_of(server)) is None:
            return
        requests: list[Command] = [
            wire.GetCalendar(self.node.clock.zigbee_now(), None, 0, None, None)
        ]
        if await self.transaction(commodity, ReceivedCalendars.unended):
            requests.insert(0, wire.GetCalendarCancellation())
            requests.append(wire.GetSpecialDays(NOW, 0, None, None, wire.ALL_CALENDARS))
        await ask_optional(self, server, requests)
        self._missing.set()

    @handles(wire.PublishCalendar)
    async def calendar(self, command: wire.PublishCalendar, origin: Origin) -> Reply:
        if command.calendar_type not in list(CalendarType):
            return Status.INVALID_FIELD
        sender = origin.peer.eui64, origin.peer.endpoint

        def job(held: ReceivedCalendars) -> Reply:
            if not held.add_calendar(command, sender):
                return Status.INSUFFICIENT_SPACE
            held.transaction.after_commit(self._missing.set)
            return None

        return await self._receive(origin, job)

    @handles(
        wire.PublishDayProfile,
        wire.PublishWeekProfile,
        wire.PublishSeasons,
        wire.PublishSpecialDays,
    )
    async def part(self, command: Any, origin: Origin) -> Reply:
        is_held = await self._receive(origin, lambda held: held.add_part(command))
        return None if is_held else Status.NOT_FOUND

    @handles(wire.CancelCalendar)
    async def cancelled(self, command: wire.CancelCalendar, origin: Origin) -> None:
        await self._receive(origin, lambda held: held.cancel_calendar(command))

    async def _receive(self, origin: Origin, job: Callable[[ReceivedCalendars], R]) -> R | None:
        """Run `job` on the store of the sender's commodity. Return None if it has none of ours."""

        def run(held: ReceivedCalendars) -> R:
            held.transaction.after_commit(self.prices.changed)
            return job(held)

        commodity = await self.prices.commodity_of(origin.peer)
        return await self.transaction(commodity, run) if commodity else None

    async def _tier(self, commodity: Commodity, direction: Direction) -> tuple[int, Period] | None:
        now = self.node.clock.zigbee_now()
        own = CalendarType(DIRECTIONS.index(direction))
        return await self.value(commodity, own, now) or await self.value(
            commodity, CalendarType.DELIVERED_AND_RECEIVED, now
        )

    async def _fetch(self) -> bool:
        lacking = [
            (commodity, entry)
            for commodity in self.prices.commodities
            for entry in await self.transaction(commodity, ReceivedCalendars.unended)
            if not entry.value.complete
        ]
        return all([await self._fetch_calendar(*each) for each in lacking])

    async def _fetch_calendar(self, commodity: Commodity, entry: Entry[MultipartTable]) -> bool:
        info = entry.value.command
        fetched = []
        kind = info.calendar_type
        ids = (info.provider_id, entry.id)
        for request, count in (
            (wire.GetDayProfiles(*ids, 1, 0), info.number_of_day_profiles),
            (wire.GetWeekProfiles(*ids, 1, 0), info.number_of_week_profiles),
            (wire.GetSeasons(*ids), min(info.number_of_seasons, 1)),
            (wire.GetSpecialDays(NOW, 0, kind, *ids), 1),
        ):
            if count:
                fetched += await fetch_tables(self, entry.value.server, request, count)

        def job(held: ReceivedCalendars) -> bool:
            stored = add_parts(held.of_type(kind), entry.id, fetched, is_complete)
            if stored and stored.value.complete:
                text = f"Calendar: {label_text(info.calendar_name)}"
                held.transaction.emit(
                    "calendar.received", text, id=entry.id, type=kind.name.lower()
                )
                held.transaction.after_commit(self.prices.prices_changed.send)
                held.transaction.after_commit(self.prices.changed)
            return stored is None or stored.value.complete

        return await self.transaction(commodity, job)
