"""The `energy_management` section of the configuration, for the Energy Management cluster."""

from datetime import timedelta
from typing import Annotated

from pydantic import AfterValidator, Field

from sedaemon.config.drlc import Criticality
from sedaemon.config.fields import Address, Duration, OneOrMore, Section, between
from sedaemon.zcl.drlc import CriticalityLevel

# SE 1.2a Tables 6-3 to 6-9
SERVER_ROLES = ("thermostat", "load_control", "appliance")
CLIENT_ROLES = ("esi", "display", "prepayment_terminal")


def _voluntary_or_emergency(level: int) -> int:
    if level > CriticalityLevel.EMERGENCY:
        raise ValueError("the highest is emergency, since nobody may opt out of those")
    return level


ConformanceLevel = Annotated[Criticality, AfterValidator(_voluntary_or_emergency)]
MinimumTime = Annotated[Duration, between("0s", "10m")]


class EnergyManagementSettings(Section):
    """The settings of the Energy Management cluster."""

    enabled: bool = Field(
        False, description="Let a load be managed, or let an ESI, display or terminal manage loads."
    )
    managers: Annotated[tuple[Address, ...], OneOrMore] = Field(
        (), description="Loads: devices, such as a display, that may manage it besides its ESIs."
    )
    conformance_level: ConformanceLevel = Field(
        1, description="Loads: opt out of events below this criticality, from green to emergency."
    )
    minimum_off_time: MinimumTime = Field(
        timedelta(0), description="Loads: the shortest time off in a duty cycle."
    )
    minimum_on_time: MinimumTime = Field(
        timedelta(0), description="Loads: the shortest time on in a duty cycle."
    )

    def check_against(self, role: str) -> None:
        if self.enabled and role not in (*SERVER_ROLES, *CLIENT_ROLES):
            raise ValueError(f"a {role} has no load and manages none, so remove energy_management")
