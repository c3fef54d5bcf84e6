"""The operations of Energy Management, which show and change a load's part in an event.

They also set its conformance level and cycle times. They run on the load itself, or on an ESI or a
display, which asks the load over the air (SE 1.2a D.12).
"""

import asyncio
from collections.abc import Mapping
from datetime import timedelta
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from sedaemon.clusters.drlc import DrlcClient, Limits
from sedaemon.clusters.energy_management import EnergyManagementClient, EnergyManagementServer
from sedaemon.config.energy_management import ConformanceLevel, MinimumTime
from sedaemon.config.fields import Duration, between
from sedaemon.errors import InputError
from sedaemon.headend.context import OperationContext
from sedaemon.headend.operation import EventId, Moment, Scope, View, moment, operation
from sedaemon.headend.operations.event import LimitsView
from sedaemon.headend.operations.lookup import (
    ForDevice,
    name_of,
    server_on,
    switched_on,
)
from sedaemon.network.device import Peer
from sedaemon.radio.protocol import RadioError
from sedaemon.zcl.drlc import CriticalityLevel, EventStatus
from sedaemon.zcl.energy_management import CurrentEventStatus, EventActions, LoadControlState

_SECTION = "energy_management"


class LoadView(View):
    """What a load is doing, and how it is set up.

    Null is what the device does not tell. `eui64` is null for this device.
    """

    eui64: str | None
    name: str | None
    problem: str | None = None
    shed: bool | None = None
    event: int | None = None
    takes_part: bool | None = None
    reducing: bool | None = None
    conformance_level: str | None = None
    minimum_off_seconds: int | None = None
    minimum_on_seconds: int | None = None
    cycle_seconds: int | None = None


class ManagedEvent(LimitsView):
    """A load's own account of an event.

    The limits are those that the device applies.
    """

    id: int
    status: str
    at: Moment | None
    criticality: str
    running: bool
    takes_part: bool


class ForEvent(ForDevice):
    """A request about one load control event on one load."""

    id: EventId | None = Field(None, description="Default: the running event.")


class Cycling(ForEvent):
    """A request to enable or disable a load's duty cycling during an event."""

    enabled: bool = Field(description="False has the load off for the whole event.")


class Tune(ForDevice):
    """A request to set a load's conformance level or the minimum times of its duty cycle."""

    conformance_level: ConformanceLevel | None = None
    minimum_off_time: MinimumTime | None = None
    minimum_on_time: MinimumTime | None = None
    minimum_cycle_period: Annotated[Duration, between("0s", "5h")] | None = Field(
        None, description="With 0s, an event with a duty cycle has the load off throughout."
    )

    def attributes(self) -> dict[str, int]:
        return {
            name: int(value.total_seconds()) if isinstance(value, timedelta) else value
            for name, value in self
            if value is not None and name != "device"
        }

    @model_validator(mode="after")
    def _something_to_set(self) -> Self:
        if not self.attributes():
            raise ValueError("Give a conformance level or a time to set")
        return self


@operation("energy.list", Scope.READ)
async def list_loads(context: OperationContext, request: ForDevice) -> list[LoadView]:
    """Ask each load, or one, what it is doing."""
    if own := _own(context, request):
        return [_view(await own.attributes(), None, None)]
    client = switched_on(context, EnergyManagementClient, _SECTION)
    loads = [server_on(client, request.device, _SECTION)] if request.device else client.servers()
    return await asyncio.gather(*(_ask(client, load) for load in loads))


@operation("energy.event", Scope.READ)
async def show_event(context: OperationContext, request: ForEvent) -> ManagedEvent:
    """Show a load's own account of an event."""
    return await _manage(context, request, EventActions(0))


@operation("energy.opt_out", Scope.FULL)
async def opt_out(context: OperationContext, request: ForEvent) -> ManagedEvent:
    """Have a load sit out an event that is not mandatory."""
    return await _manage(context, request, EventActions.OPT_OUT)


@operation("energy.opt_in", Scope.FULL)
async def opt_in(context: OperationContext, request: ForEvent) -> ManagedEvent:
    """Have a load take part in an event."""
    return await _manage(context, request, EventActions.OPT_IN)


@operation("energy.cycling", Scope.FULL)
async def cycling(context: OperationContext, request: Cycling) -> ManagedEvent:
    """Have a load follow an event's duty cycle, or stay off instead."""
    on = EventActions.ENABLE_DUTY_CYCLING
    off = EventActions.DISABLE_DUTY_CYCLING
    return await _manage(context, request, on if request.enabled else off)


@operation("energy.set", Scope.FULL)
async def set_attributes(context: OperationContext, request: Tune) -> LoadView:
    """Set which events a load obeys unasked, and how it cycles."""
    if own := _own(context, request):
        await context.node.one(DrlcClient).set_energy_management(request.attributes())
        return _view(await own.attributes(), None, None)
    client = switched_on(context, EnergyManagementClient, _SECTION)
    load = server_on(client, request.device, _SECTION)
    await client.set_attributes(load, request.attributes())
    return await _ask(client, load)


def _own(context: OperationContext, request: ForDevice) -> EnergyManagementServer | None:
    servers = context.node.all(EnergyManagementServer)
    if servers and request.device:
        raise InputError("A load manages only itself. Leave out the device.")
    return servers[0] if servers else None


async def _manage(
    context: OperationContext, request: ForEvent, actions: EventActions
) -> ManagedEvent:
    if own := _own(context, request):
        report = await own.carry_out(request.id, actions)
    else:
        client = switched_on(context, EnergyManagementClient, _SECTION)
        load = server_on(client, request.device, _SECTION)
        report = await client.manage(load, request.id, actions)
    if report.event_status is EventStatus.EVENT_NOT_FOUND:
        which = "running event" if request.id is None else f"event {request.id} running or to come"
        raise InputError(f"The load has no {which}.")
    if report.event_status is EventStatus.INVALID_OPT_OUT:
        raise InputError(f"Event {report.issuer_event_id} is mandatory, so the load stays in it.")
    bits = CurrentEventStatus(int(report.event_control))
    return ManagedEvent(
        id=report.issuer_event_id,
        status=report.event_status.name.lower(),
        at=moment(report.event_status_time or None),
        criticality=report.criticality_level_applied.name.lower(),
        running=CurrentEventStatus.EVENT_ACTIVE in bits,
        takes_part=CurrentEventStatus.DEVICE_PARTICIPATING in bits,
        **Limits.applied_in(report).readable(),
    )


async def _ask(client: EnergyManagementClient, load: Peer) -> LoadView:
    name = name_of(client.node, load.eui64)
    try:
        values = await client.state(load)
    except RadioError as error:
        return LoadView(eui64=load.eui64, name=name, problem=str(error))
    if not values:
        problem = "It will not say. Add us to its energy_management.managers."
        return LoadView(eui64=load.eui64, name=name, problem=problem)
    return _view(values, load.eui64, name)


def _view(values: Mapping[str, Any], eui64: str | None, name: str | None) -> LoadView:
    event = values.get("current_event_id")
    state = values.get("load_control_state")
    bits = values.get("current_event_status") or 0
    level = values.get("conformance_level")
    return LoadView(
        eui64=eui64,
        name=name,
        shed=None if state is None else bool(state & LoadControlState.RELAY_OPEN),
        event=event,
        takes_part=None if event is None else bool(bits & CurrentEventStatus.DEVICE_PARTICIPATING),
        reducing=None if event is None else bool(bits & CurrentEventStatus.REDUCING_LOAD),
        conformance_level=CriticalityLevel(level).name.lower() if level else None,
        minimum_off_seconds=values.get("minimum_off_time"),
        minimum_on_seconds=values.get("minimum_on_time"),
        cycle_seconds=values.get("minimum_cycle_period"),
    )
