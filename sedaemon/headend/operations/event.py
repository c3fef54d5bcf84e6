"""The operations that issue, list, cancel and opt out of load control events (SE 1.2a D.2)."""

from decimal import Decimal
from typing import Annotated, Any

from pydantic import Field

from sedaemon.clock import from_zigbee
from sedaemon.clusters.drlc import (
    DeviceEventStatus,
    DrlcClient,
    DrlcServer,
    Limits,
    LoadControlRequest,
    ReceivedEvent,
    StatusReport,
    Verdict,
    no_such_event,
    server_events,
)
from sedaemon.config.drlc import (
    ALL_CLASSES,
    Criticality,
    DeviceClasses,
    Group,
    WholeMinutes,
    class_names,
)
from sedaemon.config.fields import between
from sedaemon.eui64 import Eui64
from sedaemon.headend.context import OperationContext
from sedaemon.headend.operation import (
    EventId,
    Moment,
    Request,
    Scope,
    View,
    When,
    moment,
    operation,
)
from sedaemon.headend.operations.lookup import name_of
from sedaemon.zcl.drlc import CriticalityLevel, DeviceClass, EventStatus

Offset = Annotated[Decimal, Field(ge=0, le=Decimal("25.4"), decimal_places=1)]
SetPoint = Annotated[Decimal, Field(ge=Decimal("-273.15"), le=Decimal("327.67"), decimal_places=2)]

_ENDED_EARLY: dict[EventStatus, server_events.State] = {
    EventStatus.CANCELLED: "cancelled",
    EventStatus.SUPERSEDED: "superseded",
}


class LimitsView(View):
    """The temperatures, load adjustment and duty cycle of a load control event.

    They are in degrees Celsius and in percent. Null is "not used".
    """

    cooling_offset: float | None
    heating_offset: float | None
    cooling_set_point: float | None
    heating_set_point: float | None
    load_adjustment: int | None
    duty_cycle: int | None


class ReportView(LimitsView):
    """One status that a device has reported of an event, with the verdict on its signature."""

    status: str
    # By the device's clock.
    at: Moment
    signature: Verdict
    accepted: bool


class DeviceRecordView(View):
    """What an ESI knows of one device's part in an event."""

    eui64: str
    name: str | None
    # "unsent", "sent", or the status that it has reported.
    state: str
    sent_at: Moment | None
    reports: list[ReportView]


class ParticipationView(View):
    """This device's own part in an event that it has received."""

    status: str
    opted_out: bool
    effective_start: Moment
    effective_end: Moment
    esis: list[str]


class EventView(LimitsView):
    """A load control event that an ESI has issued, or that a device has received."""

    id: int
    state: server_events.State
    start: Moment
    end: Moment
    device_class: list[str]
    group: int
    criticality: str
    mandatory: bool
    randomize_start: bool
    randomize_end: bool
    # On an ESI.
    superseded_by: list[int] = Field(default_factory=list)
    devices: list[DeviceRecordView] = Field(default_factory=list)
    # On a device.
    participation: ParticipationView | None = None


class AddEvent(Request):
    """A request to issue a load control event."""

    duration: Annotated[WholeMinutes, between("1m", "24h")]
    start: When | None = None
    device_class: DeviceClasses = Field(
        ALL_CLASSES & ~int(DeviceClass.GENERATION_SYSTEM),
        description="Default: every class but generation_system.",
    )
    group: Group = Field(0, description="The enrollment group. Default: 0, which is all.")
    criticality: Criticality = Field(int(CriticalityLevel.LEVEL_1), description="Default: level_1.")
    cooling_offset: Offset | None = Field(None, description="°C above the normal set point.")
    heating_offset: Offset | None = Field(None, description="°C below the normal set point.")
    cooling_set_point: SetPoint | None = Field(None, description="°C.")
    heating_set_point: SetPoint | None = Field(None, description="°C.")
    load_adjustment: int | None = Field(
        None, ge=-100, le=100, description="Percent: -10 limits a load to 90% of its average."
    )
    duty_cycle: int | None = Field(
        None, ge=0, le=100, description="The percentage of the time that a load may be on."
    )
    randomize_start: bool = False
    randomize_end: bool = False


class ListEvents(Request):
    """A request for the newest load control events."""

    limit: int = Field(20, ge=1, le=1000)


class OneEvent(Request):
    """A request that names one load control event."""

    id: EventId


class CancelEvents(Request):
    """A request to cancel load control events, at once or with their random end."""

    randomize: bool = Field(False, description="Devices keep to the event's random end.")


class CancelEvent(CancelEvents, OneEvent):
    """A request to cancel one load control event."""


class Choice(Request):
    """A request that names the event that this device opts in to or out of."""

    id: EventId | None = Field(None, description="Default: the running event, or else the next.")


@operation("event.add", Scope.FULL)
async def add(context: OperationContext, request: AddEvent) -> EventView:
    """Ask devices to reduce their load. It supersedes the events that it overlaps."""
    server = context.node.one(DrlcServer)
    now = context.time(None)
    start = context.time(request.start)
    order = LoadControlRequest(
        device_class=request.device_class,
        group=request.group,
        criticality=request.criticality,
        limits=Limits.of_readable(dict(request)),
        randomize_start=request.randomize_start,
        randomize_end=request.randomize_end,
    )
    minutes = int(request.duration.total_seconds()) // 60
    # The second may have turned between the two readings of the clock.
    event = await server.add(order, None if 0 <= start - now <= 1 else start, minutes)
    return await _issued_view(context, event)


@operation("event.list", Scope.READ)
async def list_events(context: OperationContext, request: ListEvents) -> list[EventView]:
    """List the events that an ESI has issued, or that a device has received, newest first."""
    if not context.node.all(DrlcServer):
        return [_held_view(held) for held in context.node.one(DrlcClient).events()[: request.limit]]
    events = await context.node.one(DrlcServer).events.newest(request.limit)
    return [await _issued_view(context, event) for event in events]


@operation("event.show", Scope.READ)
async def show(context: OperationContext, request: OneEvent) -> EventView:
    """Show one event, with what each device has reported of it."""
    if not context.node.all(DrlcServer):
        for held in context.node.one(DrlcClient).events():
            if held.id == request.id:
                return _held_view(held)
    elif event := await context.node.one(DrlcServer).events.get(request.id):
        return await _issued_view(context, event)
    raise no_such_event(request.id)


@operation("event.cancel", Scope.FULL)
async def cancel(context: OperationContext, request: CancelEvent) -> EventView:
    """End an event now, or call it off before it starts."""
    server = context.node.one(DrlcServer)
    context.require_clock()
    return await _issued_view(context, await server.cancel(request.id, randomize=request.randomize))


@operation("event.cancel_all", Scope.FULL)
async def cancel_all(context: OperationContext, request: CancelEvents) -> list[EventView]:
    """Have devices drop all their events, also those from other ESIs."""
    server = context.node.one(DrlcServer)
    context.require_clock()
    cancelled = await server.cancel_all(randomize=request.randomize)
    return [await _issued_view(context, event) for event in cancelled]


@operation("event.opt_out", Scope.FULL)
async def opt_out(context: OperationContext, request: Choice) -> EventView:
    """On a device, do not take part in a voluntary event."""
    return _held_view(await context.node.one(DrlcClient).opt(request.id, take_part=False))


@operation("event.opt_in", Scope.FULL)
async def opt_in(context: OperationContext, request: Choice) -> EventView:
    """On a device, take part in an event after all."""
    return _held_view(await context.node.one(DrlcClient).opt(request.id, take_part=True))


async def live_events(context: OperationContext) -> list[EventView]:
    """Return the events that run or are to come, by start, and without the devices' reports."""
    if not context.node.all(DrlcServer):
        held = [
            _held_view(each) for each in context.node.one(DrlcClient).events() if not each.finished
        ]
        return sorted(held, key=lambda event: event.start)
    now = context.node.clock.zigbee_now()
    return [
        _view(
            event.id,
            event.start,
            event.end,
            event.value.order,
            state=server_events.state(event, now),
        )
        for event in await context.node.one(DrlcServer).events.ending_after(now)
        if server_events.is_live(event, now)
    ]


def _view(event_id: int, start: int, end: int, order: LoadControlRequest, **more: Any) -> EventView:
    return EventView(
        id=event_id,
        start=from_zigbee(start),
        end=from_zigbee(end),
        device_class=class_names(order.device_class),
        group=order.group,
        criticality=order.criticality_name,
        mandatory=order.is_mandatory,
        randomize_start=order.randomize_start,
        randomize_end=order.randomize_end,
        **order.limits.readable() | more,
    )


async def _issued_view(context: OperationContext, event: server_events.Event) -> EventView:
    server = context.node.one(DrlcServer)
    now = context.node.clock.zigbee_now()
    awaited = server.bound() if server_events.is_live(event, now) else []
    records = {peer.eui64: DeviceEventStatus() for peer in awaited} | await server.records(event.id)
    return _view(
        event.id,
        event.start,
        event.end,
        event.value.order,
        state=server_events.state(event, now),
        superseded_by=[replacement.id for replacement in event.value.replacements],
        devices=[_record_view(context, eui64, records[eui64]) for eui64 in sorted(records)],
    )


def _record_view(
    context: OperationContext, eui64: Eui64, record: DeviceEventStatus
) -> DeviceRecordView:
    status = record.status
    unreported = "unsent" if record.sent_at is None else "sent"
    return DeviceRecordView(
        eui64=eui64,
        name=name_of(context.node, eui64),
        state=unreported if status is None else status.name.lower(),
        sent_at=moment(record.sent_at),
        reports=[_report_view(report) for report in record.reports],
    )


def _report_view(report: StatusReport) -> ReportView:
    return ReportView.model_validate(
        {
            "status": report.command.event_status.name.lower(),
            "at": from_zigbee(report.command.event_status_time),
            "signature": report.signature,
            "accepted": report.accepted,
            **Limits.applied_in(report.command).readable(),
        }
    )


def _held_view(held: ReceivedEvent) -> EventView:
    pending = "running" if held.is_running else "scheduled"
    return _view(
        held.id,
        held.start,
        held.end,
        held.order,
        state=_ENDED_EARLY.get(held.status, "ended") if held.finished else pending,
        participation=ParticipationView(
            status=held.status.name.lower(),
            opted_out=held.opted_out,
            effective_start=from_zigbee(held.effective_start),
            effective_end=from_zigbee(held.effective_end),
            esis=sorted(held.senders),
        ),
    )
