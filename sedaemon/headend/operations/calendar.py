"""The operations that list calendars, and set or cancel those that do not follow from a tariff.

Those are the calendars of friendly credit and of the auxiliary load switches.
"""

from typing import Annotated, Literal

from pydantic import Field

from sedaemon.clock import from_zigbee
from sedaemon.clusters.calendar import (
    CalendarClient,
    CalendarServer,
    CalendarTables,
    DatedProfile,
    ReceivedCalendars,
    ServerCalendars,
    SwitchingSchedule,
    timetable_of,
)
from sedaemon.clusters.dated import Entry
from sedaemon.config.fields import AnyCase
from sedaemon.errors import InputError
from sedaemon.headend.context import OperationContext
from sedaemon.headend.operation import Moment, Scope, View, When, moment, operation
from sedaemon.headend.operations.price import ForCommodity, held_commodity, is_esi, price_server
from sedaemon.tariffs.plan import Commodity
from sedaemon.zcl.calendar import CalendarTimeReference, CalendarType


class OfType(ForCommodity):
    """A request about a commodity's calendars of friendly credit, or of the auxiliary switches."""

    type: Annotated[Literal["friendly_credit", "auxiliary_load_switch"], AnyCase]


class SetCalendar(OfType, SwitchingSchedule):
    """A request to set the periods and holidays of a calendar, from its start on."""

    start: When | None = None


class CalendarView(View):
    """A calendar with its days, weeks, seasons and special days, and its present value."""

    id: int
    type: str
    name: str
    start: Moment
    end: Moment | None
    time_reference: str
    # On a device, false until all its parts have been fetched.
    complete: bool
    # The tier, friendly credit as 1 or 0, or the switches as bits.
    now: int | None
    days: list[dict[str, int]] = Field(description="From each time of day, the value.")
    weeks: list[list[int]] = Field(description="Day numbers, counted from 1, Monday first.")
    seasons: dict[str, int] = Field(description="From each date, the week's number.")
    special_days: dict[str, int] = Field(description="On each date, the day's number.")


@operation("calendar.set", Scope.FULL)
async def set_calendar(context: OperationContext, request: SetCalendar) -> CalendarView:
    """Set when credit is friendly, or when each auxiliary switch is on, in local time."""
    server = _server(context, request.commodity)
    kind = CalendarType[request.type.upper()]
    start = context.time(request.start)
    await server.set_times(
        kind, SwitchingSchedule(periods=request.periods, holidays=request.holidays), start
    )
    found = await server.transaction(lambda store: store.calendars((kind,)))
    entry = next(entry for entry in found if entry.end > start)
    return _view(entry, server.value_of(entry, context.time(None)))


@operation("calendar.cancel", Scope.FULL)
async def cancel_calendar(context: OperationContext, request: OfType) -> None:
    """Cancel the current and the coming calendars of friendly credit, or of the switches."""
    context.require_clock()
    if not await _server(context, request.commodity).cancel_times(
        CalendarType[request.type.upper()]
    ):
        raise InputError("There is no such calendar. See `sedaemon price calendar list`.")


@operation("calendar.list", Scope.READ)
async def list_calendars(context: OperationContext, request: ForCommodity) -> list[CalendarView]:
    """List the current and the coming calendars that an ESI serves, or that a device holds."""
    now = context.time(None)
    if is_esi(context):
        server = _server(context, request.commodity)
        found = await server.preview(ServerCalendars.calendars)
        return [_view(entry, server.value_of(entry, now)) for entry in found]
    client = context.node.one(CalendarClient)
    commodity = held_commodity(context, request.commodity)
    views = []
    for held in await client.transaction(commodity, ReceivedCalendars.unended):
        table = timetable_of(held.value, max(now, held.start))
        value = await client.value(commodity, CalendarType(table.kind), now)
        present = value[0] if value and held.is_running(now) else None
        entry = Entry(held.id, held.start, held.end, table)
        views.append(_view(entry, present, complete=held.value.complete))
    return views


def _server(context: OperationContext, commodity: Commodity | None) -> CalendarServer:
    prices = price_server(context, commodity)
    return next(server for server in context.node.all(CalendarServer) if server.prices is prices)


def _view(entry: Entry[CalendarTables], now: int | None, *, complete: bool = True) -> CalendarView:
    table = entry.value
    return CalendarView(
        id=entry.id,
        type=CalendarType(table.kind).name.lower(),
        name=table.name,
        start=from_zigbee(entry.start),
        end=moment(entry.end),
        time_reference=CalendarTimeReference(table.reference).name.lower(),
        complete=complete,
        now=now,
        days=[{f"{m // 60:02}:{m % 60:02}": value for m, value in day} for day in table.days],
        weeks=[list(week) for week in table.weeks],
        seasons={_date(season): season.ref for season in table.seasons},
        special_days={_date(day): day.ref for day in table.special_days},
    )


def _date(dated: DatedProfile) -> str:
    return "-".join("*" if part is None else f"{part:02}" for part in dated[:3])
