"""The Calendar client (SE 1.2a D.9.3). The Price client beside it knows each server's commodity."""

import asyncio
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from sedaemon.clusters.calendar.client_store import (
    ReceivedCalendars,
    is_complete,
    offset_of,
    timetable_of,
)
from sedaemon.clusters.dated import Entry
from sedaemon.clusters.price import PriceClient, multipart
from sedaemon.clusters.price.multipart import MultipartTable
from sedaemon.clusters.price.values import DIRECTIONS, Direction, Period, label_text
from sedaemon.clusters.time import TimeClient
from sedaemon.clusters.time.zone import Zone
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
    definition = wire.CLUSTER
    per_commodity = True

    def __init__(self, node: Node) -> None:
        super().__init__(node)
        self._missing = asyncio.Event()

    @property
    def prices(self) -> PriceClient:
        return self.node.one(PriceClient)

    async def start(self) -> None:
        self.prices.tiers = self._tier
        self.prices.shelves.append(ReceivedCalendars)
        self.node.tasks.keep_running(partial(multipart.keep_fetching, self._missing, self._fetch))

    async def value(
        self, commodity: Commodity, kind: CalendarType, time: int
    ) -> tuple[int, Period] | None:
        """The tier, friendly credit as 1 or 0, or the switches' bits, and how long at least."""
        entry = await self.transaction(commodity, lambda held: held.of_type(kind).at(time))
        if entry is None or not entry.value.complete:
            return None
        table = timetable_of(entry.value, time)
        value, period = table.at(time, offset_of(table, self.node.one(TimeClient).zone or Zone()))
        return None if value is None else (value, Period(time, min(period.end, entry.end)))

    async def transaction(self, commodity: Commodity, work: Callable[[ReceivedCalendars], R]) -> R:
        return await ReceivedCalendars.run(self.node, commodity, work)

    async def found(self, server: Peer) -> None:
        if (commodity := await self.prices.commodity_of(server)) is None:
            return
        requests: list[Command] = [
            wire.GetCalendar(self.node.clock.zigbee_now(), None, 0, None, None)
        ]
        if await self.transaction(commodity, ReceivedCalendars.unended):
            requests.insert(0, wire.GetCalendarCancellation())
            requests.append(wire.GetSpecialDays(NOW, 0, None, None, wire.ALL_CALENDARS))
        await multipart.ask_optional(self, server, requests)
        self._missing.set()

    @handles(wire.PublishCalendar)
    async def calendar(self, command: wire.PublishCalendar, origin: Origin) -> Reply:
        if command.calendar_type not in list(CalendarType):
            return Status.INVALID_FIELD
        sender = origin.peer.eui64, origin.peer.endpoint
        if await self._take(origin, lambda held: held.take(command, sender)) is False:
            return Status.INSUFFICIENT_SPACE
        self._missing.set()
        return None

    @handles(
        wire.PublishDayProfile,
        wire.PublishWeekProfile,
        wire.PublishSeasons,
        wire.PublishSpecialDays,
    )
    async def part(self, command: Any, origin: Origin) -> Reply:
        is_held = await self._take(origin, lambda held: held.take_part(command))
        return None if is_held else Status.NOT_FOUND

    @handles(wire.CancelCalendar)
    async def cancelled(self, command: wire.CancelCalendar, origin: Origin) -> None:
        await self._take(origin, lambda held: held.drop(command))

    async def _take(self, origin: Origin, work: Callable[[ReceivedCalendars], R]) -> R | None:
        commodity = await self.prices.commodity_of(origin.peer)
        result = await self.transaction(commodity, work) if commodity else None
        self.prices.changed()
        return result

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
                fetched += await multipart.fetch_tables(self, entry.value.server, request, count)
        stored = await self.transaction(
            commodity,
            lambda held: multipart.add_parts(held.of_type(kind), entry.id, fetched, is_complete),
        )
        if stored and stored.value.complete:
            name = label_text(info.calendar_name)
            self.node.events.emit(
                "calendar.received", f"Calendar: {name}", id=entry.id, type=kind.name.lower()
            )
            self.prices.prices_changed.send()
            self.prices.changed()
        return stored is None or stored.value.complete
