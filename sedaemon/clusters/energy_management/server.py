"""The Energy Management server, which lets other devices manage this load (SE 1.2a D.12.2).

They can read its state, opt it into or out of an event, turn duty cycling on or off, and write its
settings. The load control client beside it carries that out and stores it.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any

from sedaemon.clusters.drlc import NO_LIMITS, DrlcClient, ReceivedEvent, StatusChange
from sedaemon.network.cluster import Reply, Server, handles
from sedaemon.network.device import Origin
from sedaemon.zcl import energy_management as wire
from sedaemon.zcl.drlc import ALL_GROUPS, AppliedEvent, EventControl, EventStatus
from sedaemon.zcl.energy_management import CurrentEventStatus, EventActions, LoadControlState
from sedaemon.zcl.foundation import Status

# Table D-192
RANGES = {
    "conformance_level": range(1, 8),
    "minimum_off_time": range(601),
    "minimum_on_time": range(601),
    "minimum_cycle_period": range(18_001),
}
NO_EVENT = 0xFFFFFFFF
_CHOICE = EventActions.OPT_OUT | EventActions.OPT_IN
_CYCLING = EventActions.DISABLE_DUTY_CYCLING | EventActions.ENABLE_DUTY_CYCLING


class EnergyManagementServer(Server):
    """Lets other devices see and change this load's part in load control events."""

    definition = wire.CLUSTER

    def __init__(self, load: DrlcClient) -> None:
        super().__init__(load.node)
        self._load = load
        load.changed.connect(lambda: self.node.reporting.changed(self))

    async def attributes(self) -> Mapping[str, Any]:
        event = self._load.running()
        state = LoadControlState(0)
        if self._load.output.shed:
            state |= LoadControlState.RELAY_OPEN
        if event is not None:
            state |= LoadControlState.EVENT_IN_PROGRESS
        return {
            "load_control_state": state,
            "current_event_id": event.id if event else None,
            "current_event_status": self._status_bits(event),
            **dataclasses.asdict(self._load.energy_management),
        }

    def check_write(self, name: str, value: Any, origin: Origin) -> Status:
        is_valid = value is not None and value in RANGES[name]
        return Status.SUCCESS if is_valid else Status.INVALID_VALUE

    async def write(self, values: Mapping[str, Any], origin: Origin) -> None:
        await self._load.set_energy_management(values)

    @handles(wire.ManageEvent)
    async def manage(self, command: wire.ManageEvent) -> Reply:
        ours = self._load.enrollment
        actions = command.actions_required
        in_group = command.utility_enrollment_group in (ALL_GROUPS, ours.utility_enrollment_group)
        if not (in_group and command.device_class & ours.device_class_value):
            return None
        if _CHOICE in actions or _CYCLING in actions:
            return Status.INVALID_FIELD
        return await self.carry_out(command.issuer_event_id, actions)

    async def carry_out(
        self, event_id: int | None, actions: EventActions
    ) -> wire.ReportEventStatus:
        """Apply the actions to an event, or for None to the running one (D.12.2.4.1.2)."""
        load = self._load
        now = self.node.clock.zigbee_now()
        named = (each for each in load.events() if each.id == event_id and not each.finished)
        event = load.running() if event_id is None else next(named, None)
        if event is None:
            missing = NO_EVENT if event_id is None else event_id
            return self._report(StatusChange(missing, EventStatus.EVENT_NOT_FOUND, now, {}))
        if EventActions.OPT_OUT in actions and event.order.is_mandatory:
            return self._report(StatusChange(event.id, EventStatus.INVALID_OPT_OUT, now, {}, event))
        if actions & _CYCLING:
            await load.set_cycling(event.id, cycles=EventActions.ENABLE_DUTY_CYCLING in actions)
        if actions & _CHOICE and not event.finished:
            await load.opt(event.id, take_part=EventActions.OPT_IN in actions)
            status = EventStatus.OPTED_OUT if event.opted_out else EventStatus.OPTED_IN
        elif event.is_running:
            status = EventStatus.OPTED_OUT if event.opted_out else EventStatus.STARTED
        else:
            status = EventStatus.RECEIVED
        return self._report(StatusChange(event.id, status, event.status_at, {}, event))

    def _report(self, change: StatusChange) -> wire.ReportEventStatus:
        applied = self._load.report(change)
        fields = {field.name: getattr(applied, field.name) for field in AppliedEvent.wire_fields()}
        fields["event_control"] = EventControl(int(self._status_bits(change.event)))
        if not self.node.clock.is_set():
            fields["event_status_time"] = 0
        return wire.ReportEventStatus(**fields)

    def _status_bits(self, event: ReceivedEvent | None) -> CurrentEventStatus:
        """Return Current Event Status (Table D-194).

        We cannot tell whether the load will be on afterwards, so that bit is always set.
        """
        bits = CurrentEventStatus.EXTENDED_BITS_PRESENT
        if event is None:
            return bits
        outputs = [each for each in self._load.output.classes.values() if each.event == event.id]
        # A duty cycle reduces nothing while the load is on.
        is_reducing = any(
            each.shed or each.limits.model_copy(update={"duty_cycle": None}) != NO_LIMITS
            for each in outputs
        )
        bits |= CurrentEventStatus(int(event.order.control))
        if event.is_running:
            bits |= CurrentEventStatus.EVENT_ACTIVE
        if not event.opted_out:
            bits |= CurrentEventStatus.DEVICE_PARTICIPATING
        if is_reducing:
            bits |= CurrentEventStatus.REDUCING_LOAD
        return bits | CurrentEventStatus.ON_AT_END_OF_EVENT
