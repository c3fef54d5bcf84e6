"""Commands that work a meter's contactor or valve (SE 1.2a D.3.4.6)."""

from sedaemon.zcl.command import TO_CLIENT, TO_SERVER, Command, answers
from sedaemon.zcl.commodity import UnitOfMeasure
from sedaemon.zcl.metering.values import RequiredSupplyStatus, SupplyControl, SupplyStatus
from sedaemon.zcl.types import StartOrCancel, StartTime, UtcTime, uint8, uint16, uint32


class ResetLoadLimitCounter(Command, id=0x0A, direction=TO_SERVER, clause="D.3.3.3.1.11"):
    """The client resets the meter's load limit counter (SE 1.2a D.3.3.3.1.11)."""

    provider_id: uint32
    issuer_event_id: uint32


class ChangeSupply(Command, id=0x0B, direction=TO_SERVER, clause="D.3.3.3.1.12"):
    """The client has the meter change its supply status at a given time (SE 1.2a D.3.3.3.1.12)."""

    provider_id: uint32
    issuer_event_id: uint32
    request_date_time: UtcTime
    implementation_date_time: StartOrCancel
    proposed_supply_status: SupplyStatus
    supply_control_bits: SupplyControl


@answers(ChangeSupply)
class SupplyStatusResponse(Command, id=0x0C, direction=TO_CLIENT, clause="D.3.2.3.1.13"):
    """The server reports the supply status after a change (SE 1.2a D.3.2.3.1.13)."""

    provider_id: uint32
    issuer_event_id: uint32
    implementation_date_time: StartTime
    supply_status: SupplyStatus


class LocalChangeSupply(Command, id=0x0C, direction=TO_SERVER, clause="D.3.3.3.1.13"):
    """The client changes the supply status on a user's action (SE 1.2a D.3.3.3.1.13)."""

    proposed_supply_status: SupplyStatus


class SetSupplyStatus(Command, id=0x0D, direction=TO_SERVER, clause="D.3.3.3.1.14"):
    """The client sets the supply status that follows certain events (SE 1.2a D.3.3.3.1.14)."""

    issuer_event_id: uint32
    supply_tamper_state: RequiredSupplyStatus
    supply_depletion_state: RequiredSupplyStatus
    supply_uncontrolled_flow_state: RequiredSupplyStatus
    load_limit_supply_state: RequiredSupplyStatus


class SetUncontrolledFlowThreshold(Command, id=0x0E, direction=TO_SERVER, clause="D.3.3.3.1.15"):
    """The stabilisation period is in tenths of a second, the measurement period in seconds."""

    provider_id: uint32
    issuer_event_id: uint32
    uncontrolled_flow_threshold: uint16
    unit_of_measure: UnitOfMeasure
    multiplier: uint16
    divisor: uint16
    stabilisation_period: uint8
    measurement_period: uint16
