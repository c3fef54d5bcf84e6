"""Works out what the running load control events mean for the load (SE 1.2a D.2.2.3.1.1.1).

That is whether it is shed, its limits and its duty cycle. The Report Event Status that states what
is applied is built here too. It does no I/O.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from sedaemon.clock import from_zigbee, iso
from sedaemon.clusters.drlc.conformance import EnergyManagementAttributes
from sedaemon.clusters.drlc.load_control_request import NO_LIMITS, Limits, LoadControlRequest
from sedaemon.clusters.drlc.received_event import ReceivedEvent, StatusChange
from sedaemon.clusters.drlc.state_machine import EventStateMachine
from sedaemon.config.drlc import class_names
from sedaemon.zcl import drlc as wire

TOTAL_SHED = -100
# Of several values, the one that uses the least energy.
_STRICTEST = {
    "cooling_offset": max,
    "heating_offset": max,
    "cooling_set_point": max,
    "heating_set_point": min,
    "load_adjustment": min,
    "duty_cycle": min,
}


@dataclass(frozen=True)
class Output:
    """The state in which a load should be now: shed or running, and within which limits."""

    shed: bool = False
    limits: Limits = NO_LIMITS
    # The event behind it, and when the load is back to normal unless more is heard.
    event: int | None = None
    until: int | None = None
    # By name. The fields above are then the strictest of these.
    classes: Mapping[str, "Output"] = field(default_factory=dict)

    def to_json(self) -> dict[str, Any]:
        return self._fields() | {"classes": {n: each._fields() for n, each in self.classes.items()}}

    def __str__(self) -> str:
        state = "shed" if self.shed else "run"
        if self.event is None:
            return f"{state} as normal"
        limits = [
            f"{name.replace('_', ' ')} {value:g}"
            for name, value in self.limits.readable().items()
            if value is not None
        ]
        return f"{', '.join([state, *limits])} (event {self.event})"

    def _fields(self) -> dict[str, Any]:
        return {
            "state": "shed" if self.shed else "run",
            "event": self.event,
            "until": None if self.until is None else iso(from_zigbee(self.until)),
            **self.limits.readable(),
        }


@dataclass(frozen=True)
class Load:
    """The load that this device controls, and the ways in which it can be limited."""

    classes: int
    # A display does not.
    switches: bool
    has_thermostat: bool
    energy_management: EnergyManagementAttributes

    def at_rest(self) -> Output:
        names = class_names(self.classes) if self.switches else []
        return Output(classes=dict.fromkeys(names, Output()))

    def output(self, machine: EventStateMachine) -> Output:
        classes = dict(self.at_rest().classes)
        demands = []
        for event in self._obeyed(machine):
            until = machine.now + machine.last_moment(event) - event.time(machine.now)
            shed = self._sheds(event, machine.now)
            demands.append(Output(shed, self._applied(event), event.id, until))
            classes |= dict.fromkeys(class_names(event.classes & self.classes), demands[-1])
        if not demands:
            return Output(classes=classes)
        values = [each.limits.model_dump(exclude_none=True) for each in demands]
        strictest = {
            name: choose([each[name] for each in values if name in each], default=None)
            for name, choose in _STRICTEST.items()
        }
        leading = max(demands, key=lambda each: (each.shed, each.event))
        until = max(each.until or 0 for each in demands)
        return Output(leading.shed, Limits(**strictest), leading.event, until, classes)

    def seconds_to_switch(self, machine: EventStateMachine) -> int | None:
        """Return the time until a duty cycle next turns the load on or off."""
        cycling = (e for e in self._obeyed(machine) if 0 < (self._applied(e).duty_cycle or 0) < 100)
        return min((self._cycle(event, machine.now)[1] for event in cycling), default=None)

    def report(self, change: StatusChange) -> wire.ReportEventStatus:
        """Return the report of a status, which names only what is really applied (D.2.4)."""
        event = change.event
        request = event.order if event else LoadControlRequest(device_class=0)
        is_applied = event is not None and not event.opted_out
        if change.status in (wire.EventStatus.REJECTED, wire.EventStatus.REJECTED_EXPIRED):
            is_applied = False
        limits = self._applied(event) if event and is_applied and self.switches else NO_LIMITS
        cooling, heating = (
            None if set_point is None else set_point & 0xFFFF
            for set_point in (limits.cooling_set_point, limits.heating_set_point)
        )
        return wire.ReportEventStatus(
            issuer_event_id=change.id,
            event_status=change.status,
            # Never 0, even by a clock that is not set.
            event_status_time=min(max(1, change.at), 0xFFFFFFFE),
            criticality_level_applied=wire.CriticalityLevel(request.criticality),
            cooling_temperature_set_point_applied=cooling,
            heating_temperature_set_point_applied=heating,
            average_load_adjustment_percentage_applied=limits.load_adjustment,
            duty_cycle_applied=limits.duty_cycle,
            event_control=request.control,
        )

    def _obeyed(self, machine: EventStateMachine) -> list[ReceivedEvent]:
        running = machine.running() if self.switches else []
        return [event for event in running if event.classes & self.classes and not event.opted_out]

    def _applied(self, event: ReceivedEvent) -> Limits:
        limits = event.order.limits
        may_cycle = event.cycles and self.energy_management.minimum_cycle_period
        if 0 < (limits.duty_cycle or 0) < 100 and not may_cycle:
            limits = limits.model_copy(update={"duty_cycle": 0})
        if self.has_thermostat:
            return limits
        return Limits(load_adjustment=limits.load_adjustment, duty_cycle=limits.duty_cycle)

    def _sheds(self, event: ReceivedEvent, now: int) -> bool:
        request = event.order
        limits = self._applied(event)
        if limits.load_adjustment == TOTAL_SHED:
            return True
        if limits.duty_cycle is not None:
            return self._cycle(event, now)[0]
        # Temperatures alone mean nothing to a pump, but an emergency does.
        return limits == NO_LIMITS and (request.limits == NO_LIMITS or request.is_mandatory)

    def _cycle(self, event: ReceivedEvent, now: int) -> tuple[bool, int]:
        """Return whether the load is off, and for how many seconds it stays so. Off comes first."""
        off, on = self.energy_management.cycle(
            self._applied(event).duty_cycle or 0, event.end - event.start
        )
        period = off + on
        position = (event.time(now) - event.effective_start) % period
        return (True, off - position) if position < off else (False, period - position)
