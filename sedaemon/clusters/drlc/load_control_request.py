"""What a Load Control Event asks for, as server and client both store it (SE 1.2a D.2.2.3.1)."""

from typing import Any, Self

from pydantic import BaseModel

from sedaemon.zcl import drlc as wire
from sedaemon.zcl.drlc import CriticalityLevel, DeviceClass, EventControl

LONGEST_RANDOMIZATION_MINUTES = 60
ABSOLUTE_ZERO = -27315


class Limits(BaseModel, frozen=True):
    """The limits that an event puts on a load, in the wire's units.

    Offsets are in 0.1 °C, set points in 0.01 °C, and the rest in percent.
    """

    cooling_offset: int | None = None
    heating_offset: int | None = None
    cooling_set_point: int | None = None
    heating_set_point: int | None = None
    load_adjustment: int | None = None
    duty_cycle: int | None = None

    def readable(self) -> dict[str, Any]:
        """Return the limits by name, with temperatures in degrees Celsius."""
        return {
            name: value / _PER_DEGREE[name] if value is not None and name in _PER_DEGREE else value
            for name, value in self
        }

    @classmethod
    def of_readable(cls, values: dict[str, object]) -> Self:
        return cls.model_validate(
            {
                name: round(float(str(values[name])) * _PER_DEGREE.get(name, 1))
                for name in cls.model_fields
                if values.get(name) is not None
            }
        )

    @classmethod
    def applied_in(cls, report: wire.AppliedEvent) -> Self:
        return cls(
            cooling_set_point=_signed(report.cooling_temperature_set_point_applied),
            heating_set_point=_signed(report.heating_temperature_set_point_applied),
            load_adjustment=report.average_load_adjustment_percentage_applied,
            duty_cycle=report.duty_cycle_applied,
        )


NO_LIMITS = Limits()
_PER_DEGREE = {
    "cooling_offset": 10,
    "heating_offset": 10,
    "cooling_set_point": 100,
    "heating_set_point": 100,
}


class LoadControlRequest(BaseModel, frozen=True):
    """The fields of a Load Control Event, but for its id and its period."""

    device_class: int
    group: int = wire.ALL_GROUPS
    criticality: int = CriticalityLevel.LEVEL_1
    limits: Limits = NO_LIMITS
    randomize_start: bool = False
    randomize_end: bool = False

    @classmethod
    def of(cls, command: wire.LoadControlEvent) -> Self:
        return cls(
            device_class=int(command.device_class),
            group=command.utility_enrollment_group,
            criticality=int(command.criticality_level),
            limits=Limits(
                cooling_offset=command.cooling_temperature_offset,
                heating_offset=command.heating_temperature_offset,
                cooling_set_point=command.cooling_temperature_set_point,
                heating_set_point=command.heating_temperature_set_point,
                load_adjustment=command.average_load_adjustment_percentage,
                duty_cycle=command.duty_cycle,
            ),
            randomize_start=EventControl.RANDOMIZE_START in command.event_control,
            randomize_end=EventControl.RANDOMIZE_END in command.event_control,
        )

    def command(
        self, event_id: int, classes: int, start: int, minutes: int
    ) -> wire.LoadControlEvent:
        return wire.LoadControlEvent(
            issuer_event_id=event_id,
            device_class=DeviceClass(classes),
            utility_enrollment_group=self.group,
            start_time=start,
            duration_in_minutes=minutes,
            criticality_level=CriticalityLevel(self.criticality),
            cooling_temperature_offset=self.limits.cooling_offset,
            heating_temperature_offset=self.limits.heating_offset,
            cooling_temperature_set_point=self.limits.cooling_set_point,
            heating_temperature_set_point=self.limits.heating_set_point,
            average_load_adjustment_percentage=self.limits.load_adjustment,
            duty_cycle=self.limits.duty_cycle,
            event_control=self.control,
        )

    @property
    def control(self) -> EventControl:
        control = EventControl(0)
        if self.randomize_start:
            control |= EventControl.RANDOMIZE_START
        if self.randomize_end:
            control |= EventControl.RANDOMIZE_END
        return control

    @property
    def criticality_name(self) -> str:
        return CriticalityLevel(self.criticality).name.lower()

    @property
    def is_mandatory(self) -> bool:
        """Whether its criticality forbids opting out (Table D-3)."""
        return CriticalityLevel.EMERGENCY <= self.criticality <= CriticalityLevel.SERVICE_DISCONNECT

    @property
    def has_reserved_values(self) -> bool:
        limits = self.limits
        return (
            not min(CriticalityLevel) <= self.criticality <= max(CriticalityLevel)
            or (limits.duty_cycle or 0) > 100
            or abs(limits.load_adjustment or 0) > 100
            or min(limits.cooling_set_point or 0, limits.heating_set_point or 0) < ABSOLUTE_ZERO
        )


def _signed(set_point: int | None) -> int | None:
    """Return an applied set point with its sign.

    Figure D-5 makes the field unsigned, so a value below zero travels as two's complement.
    """
    return set_point - 0x10000 if set_point is not None and set_point > 0x7FFF else set_point
