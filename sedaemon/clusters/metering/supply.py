"""Stores the state of the contactor or valve, and decides each change of it (SE 1.2a D.3.4.6).

Besides an order, a reading can cut or arm it: by tampering, an empty battery, demand or flow.

The supply is as it was last ordered, unless a hold, such as that of exhausted credit, keeps it off.
A supply that a hold has cut is armed afterwards, because nobody may be there when it comes back.

If the contactor is in a joined meter, a hold has cut nothing until that meter has been told. Until
then it leaves `ordered` alone, and can end without a trace. `supply_forwarder.py` tells it.
"""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from decimal import Decimal
from functools import partial
from typing import Any, Literal

from pydantic import BaseModel, Field

from sedaemon.clusters.dated import FOREVER
from sedaemon.clusters.metering.meter import Meter
from sedaemon.clusters.metering.scale import Scale
from sedaemon.config.metering import SupplySettings
from sedaemon.signals import Signal
from sedaemon.store import StoredValue, Transaction
from sedaemon.zcl import metering as wire
from sedaemon.zcl.foundation import Status
from sedaemon.zcl.metering import AlarmCode, MeterStatus, RequiredSupplyStatus, SupplyStatus
from sedaemon.zcl.types import CANCEL, NOW

OFF = SupplyStatus.OFF
ARMED = SupplyStatus.ARMED
ON = SupplyStatus.ON
# How often a joined meter that is on, but should be held off, is told again.
INSIST_SECONDS = 300
# An older demand, as from a feeder's backlog, cuts nothing.
PRESENT_SECONDS = 300
# What was done by a clock that was no further out is not decided again.
CLOCK_SLACK_SECONDS = 60
_REACTIONS = {
    "supply_tamper_state": RequiredSupplyStatus.UNCHANGED,
    "supply_depletion_state": RequiredSupplyStatus.UNCHANGED,
    "supply_uncontrolled_flow_state": RequiredSupplyStatus.UNCHANGED,
    "load_limit_supply_state": RequiredSupplyStatus.OFF,
}


def cut_notice(commodity: str, cause: str) -> str:
    """Return the sentence that warns the operator of a cut."""
    return f"This cuts the {commodity} supply at once ({cause})."


class SupplyChange(BaseModel):
    """One Change Supply, from a device or from the operator."""

    provider_id: int
    event_id: int
    at: int
    status: SupplyStatus
    # Who wants to hear that it is done: address, endpoint and sequence number.
    asker: tuple[str, int, int] | None = None

    def response(self, status: SupplyStatus) -> wire.SupplyStatusResponse:
        return wire.SupplyStatusResponse(self.provider_id, self.event_id, self.at, status)


class FlowLimit(BaseModel):
    """The threshold of uncontrolled flow, with fields that are named as the attributes are."""

    uncontrolled_flow_threshold: int = 0
    uncontrolled_flow_threshold_unit_of_measure: int | None = None
    uncontrolled_flow_multiplier: int = 1
    uncontrolled_flow_divisor: int = 1
    flow_stabilisation_period: int = 0
    flow_measurement_period: int = 0


class SupplyState(BaseModel):
    """The stored state of a contactor or valve."""

    ordered: SupplyStatus = ON
    # Reasons, such as "credit", that keep it off whatever is ordered.
    holds: list[str] = Field(default_factory=list)
    pending: SupplyChange | None = None
    # The last delayed change, and what was ordered before it, until another order comes.
    carried_out: tuple[SupplyChange, SupplyStatus] | None = None
    unacknowledged: SupplyChange | None = None
    # Counts the changes, and how many of them the joined meter has been told.
    changes: int = 0
    relayed: int = 0
    relayed_at: int = 0
    # The cut of a hold, until the joined meter is known to have made it. It is "unconfirmed" if it
    # may have arrived, and stays so after the hold has ended, until the meter has been asked.
    cut: Literal["unsent", "unconfirmed"] | None = None
    rearm_at: int | None = None
    reactions: dict[str, RequiredSupplyStatus] = Field(default_factory=lambda: dict(_REACTIONS))
    load_limit_counter: int = 0
    counter_reset_id: int | None = None
    flow: FlowLimit = Field(default_factory=FlowLimit)
    flowing_since: int | None = None

    @property
    def status(self) -> SupplyStatus:
        return OFF if self.holds else self.ordered

    @property
    def has_unrelayed_order(self) -> bool:
        return self.changes != self.relayed

    @property
    def needs_relaying(self) -> bool:
        """Whether a joined meter is still to be told or asked something."""
        return self.has_unrelayed_order or self.cut is not None

    def confirm_cut(self) -> None:
        self.cut = None
        self.ordered = min(self.ordered, ARMED)


# The state of a served meter's contactor or valve.
SUPPLY_STATE: StoredValue[SupplyState] = StoredValue(
    "metering/{commodity}/supply", SupplyState, default=SupplyState()
)


class Supply:
    """Applies commands, holds and limits to the supply of one served meter."""

    def __init__(
        self,
        commodity: str,
        settings: SupplySettings,
        alarm: Callable[[Transaction, AlarmCode], None],
    ) -> None:
        self._commodity = commodity
        self._state = SUPPLY_STATE.of(commodity=commodity)
        self._settings = settings
        # Sent when anything in the state has changed, or the joined meter can be told of it.
        self.changed: Signal[[]] = Signal()
        # Sent with the new status and its cause, such as the reason of a hold.
        self.status_changed: Signal[[SupplyStatus, str]] = Signal()
        self._alarm = alarm
        # Without a contactor the supply is always on, and nothing here changes that.
        self.switchable = settings.contactor
        self.rearm_seconds = int(settings.rearm_after.total_seconds())
        # Gas must not flow again while nobody is there, even after a cut that was a mistake.
        self.may_undo_a_cut = commodity != "gas"

    def state(self, transaction: Transaction) -> SupplyState:
        state = transaction.get(self._state) if self.switchable else SupplyState()
        if state.cut and not self._settings.source:
            # The meter is no longer configured, so there is nobody to wait for.
            state.confirm_cut()
        return state

    def status(self, transaction: Transaction) -> SupplyStatus:
        return self.state(transaction).status

    def hold(self, transaction: Transaction, reason: str) -> None:
        """Cut the supply until `release`, after which it is armed, unless it was ordered off."""
        with self._changing(transaction, reason, is_order=False) as state:
            if not self._settings.source:
                state.confirm_cut()
            elif not state.holds:
                state.cut = state.cut or "unsent"
            state.holds = sorted({*state.holds, reason})

    def release(self, transaction: Transaction, reason: str) -> None:
        """End a hold. If its cut never left for the joined meter, the supply is as it was."""
        is_confirmed = self.state(transaction).cut is None
        with self._changing(transaction, reason, is_order=is_confirmed) as state:
            state.holds = [each for each in state.holds if each != reason]
            if state.cut == "unsent" and not state.holds:
                state.cut = None

    def reconnect(self, transaction: Transaction, cause: str) -> None:
        """Connect a supply whose hold has ended, unless it has been ordered off."""
        with self._changing(transaction, cause) as state:
            if state.status is OFF:
                return
            state.ordered = ON
            if state.cut:
                # The joined meter is told whether or not the cut has reached it.
                state.cut = None
                state.changes += 1

    def resolve_cut(self, transaction: Transaction, reported: int | None) -> None:
        """Settle what has become of a cut, by the status that the joined meter has just given.

        A meter that gives none is taken to be cut if it may be, as arming it is then safe.
        """
        with self._changing(transaction, "the meter", is_order=False) as state:
            if state.cut is None:
                return
            if reported in (ARMED, ON):
                state.cut = "unsent" if state.holds else None
                if not state.has_unrelayed_order:
                    state.ordered = SupplyStatus(reported)
            elif reported == OFF or (state.cut == "unconfirmed" and not state.holds):
                state.confirm_cut()
                if not state.holds:
                    state.changes += 1

    def note_sending(self, transaction: Transaction) -> SupplyState:
        """Return the state whose status is about to be sent to the joined meter."""
        if self.state(transaction).cut == "unsent":
            self.update_state(transaction, cut="unconfirmed")
        return self.state(transaction)

    def note_sent(self, transaction: Transaction, sent: SupplyState) -> None:
        """Record that the joined meter has had the status of `sent`, which may be outdated."""
        with self._changing(transaction, "the meter", is_order=False) as state:
            state.relayed = sent.changes
            state.relayed_at = transaction.now
        if sent.holds:
            self.resolve_cut(transaction, OFF)

    def change(self, transaction: Transaction, change: SupplyChange, cause: str) -> Status:
        """Carry out, delay or cancel a change, whose `at` is as on the wire (D.3.3.3.1.12)."""
        if not self.switchable:
            return Status.UNSUP_CLUSTER_COMMAND
        with self._changing(transaction, cause) as state:
            if change.at == CANCEL:
                held = state.pending
                ids = change.provider_id, change.event_id
                if held is None or (held.provider_id, held.event_id) != ids:
                    return Status.NOT_FOUND
                state.pending = None
            elif change.status > ON or (change.at != NOW and change.at <= transaction.now):
                return Status.INVALID_VALUE
            elif change.status is ON and (change.at != NOW or state.holds):
                # Only cutting and arming may be delayed.
                return Status.NOT_AUTHORIZED
            elif change.at == NOW:
                self._execute(state, change)
            else:
                state.pending = change
        return Status.SUCCESS

    def change_locally(self, transaction: Transaction, status: SupplyStatus, cause: str) -> Status:
        """Connect or arm as the button on a meter does, which cannot undo a cut (D.3.3.3.1.13)."""
        if not self.switchable:
            return Status.UNSUP_CLUSTER_COMMAND
        if status not in (ARMED, ON):
            return Status.INVALID_VALUE
        with self._changing(transaction, cause) as state:
            if state.status is OFF:
                return Status.NOT_AUTHORIZED
            state.ordered = status
        return Status.SUCCESS

    def configure(self, transaction: Transaction, command: object, scale: Scale | None) -> Status:
        """Apply one of the commands that say when the supply is to change by itself."""
        with self._changing(transaction, "settings") as state:
            match command:
                case wire.SetSupplyStatus():
                    reactions = {name: getattr(command, name) for name in _REACTIONS}
                    if max(reactions.values()) > RequiredSupplyStatus.UNCHANGED:
                        return Status.INVALID_VALUE
                    state.reactions = reactions
                case wire.ResetLoadLimitCounter(issuer_event_id=event_id):
                    if event_id != state.counter_reset_id:
                        state.load_limit_counter = 0
                        state.counter_reset_id = event_id
                case wire.SetUncontrolledFlowThreshold():
                    is_comparable = scale and command.unit_of_measure == scale.unit
                    if not (command.multiplier and command.divisor and is_comparable):
                        return Status.INVALID_VALUE
                    state.flow = FlowLimit(
                        uncontrolled_flow_threshold=command.uncontrolled_flow_threshold,
                        uncontrolled_flow_threshold_unit_of_measure=command.unit_of_measure,
                        uncontrolled_flow_multiplier=command.multiplier,
                        uncontrolled_flow_divisor=command.divisor,
                        flow_stabilisation_period=command.stabilisation_period,
                        flow_measurement_period=command.measurement_period,
                    )
        return Status.SUCCESS

    def catch_up(self, transaction: Transaction) -> int:
        """Carry out a delayed change that is due by a verified clock, or say when it will be."""
        with self._changing(transaction, "timer") as state:
            if (
                transaction.is_time_verified
                and (change := state.pending)
                and change.at <= transaction.now
            ):
                before = state.ordered
                self._execute(state, change)
                state.pending = None
                state.carried_out = change, before
        return state.pending.at if state.pending else FOREVER

    def redate(self, meant: dict[int, int], transaction: Transaction) -> None:
        """Give delayed changes the times that were meant, which are by event id."""

        def redated(change: SupplyChange) -> SupplyChange:
            return change.model_copy(update={"at": meant.get(change.event_id, change.at)})

        with self._changing(transaction, "the clock was corrected") as state:
            if state.pending:
                state.pending = redated(state.pending)
            if state.carried_out:
                change, before = state.carried_out
                state.carried_out = redated(change), before

    def undo_early_change(self, transaction: Transaction) -> None:
        """Have the last delayed change wait again, if the clock shows that its time is to come."""
        with self._changing(transaction, "the clock was corrected") as state:
            if state.carried_out is None or not transaction.is_time_verified:
                return
            change, before = state.carried_out
            if (
                transaction.now >= change.at - CLOCK_SLACK_SECONDS
                or state.ordered is not change.status
            ):
                return
            may_connect = self.may_undo_a_cut and not state.holds
            state.ordered = before if may_connect else min(before, ARMED)
            state.pending = state.pending or change
            state.carried_out = None

    def rearm(self, transaction: Transaction, rearm_at: int | None) -> None:
        """End that cut of the demand limit, unless something has taken its place."""
        with self._changing(transaction, "timer") as state:
            if rearm_at is not None and state.rearm_at == rearm_at:
                state.ordered = ARMED
                state.rearm_at = None

    def enforce_limits(self, transaction: Transaction, before: Meter, meter: Meter) -> None:
        """Cut or arm the supply if a reading shows a fault, or too high a demand or flow.

        The faults are tampering and an empty battery. A joined meter's own status is adopted first.
        """
        if not self.switchable:
            return
        if self._settings.source:
            self._follow_meter(transaction, before, meter)
        raised = (meter.condition.get("status") or 0) & ~(before.condition.get("status") or 0)
        if raised & MeterStatus.TAMPER_DETECT:
            self._trip(transaction, "supply_tamper_state", "tampering")
        batteries = [each.condition.get("remaining_battery_life") for each in (before, meter)]
        if batteries[0] != batteries[1] == 0:
            self._trip(transaction, "supply_depletion_state", "empty battery")
        is_new = (meter.demand_at, meter.demand) != (before.demand_at, before.demand)
        is_present = transaction.now - (meter.demand_at or 0) <= PRESENT_SECONDS
        if is_new and is_present and (demand := meter.demand_now(transaction.now)) is not None:
            self._limit_demand(transaction, before.demand_now(transaction.now), demand)
            self._limit_flow(transaction, demand, meter.demand_at or transaction.now)

    def update_state(self, transaction: Transaction, **fields: Any) -> None:
        """Store fields of the state that do not change the supply's status."""
        transaction.put(self._state, self.state(transaction).model_copy(update=fields))

    def attributes(self, transaction: Transaction, scale: Scale | None) -> dict[str, Any]:
        if not self.switchable:
            return {}
        state = self.state(transaction)
        return {
            "proposed_change_supply_implementation_time": state.pending and state.pending.at,
            "proposed_change_supply_status": state.pending and state.pending.status,
            "demand_limit": scale and scale.to_wire(self._settings.demand_limit, 24),
            "demand_limit_arm_duration": self.rearm_seconds,
            "load_limit_counter": state.load_limit_counter,
            **state.reactions,
            **state.flow.model_dump(),
        }

    def _execute(self, state: SupplyState, change: SupplyChange) -> None:
        state.ordered = change.status
        state.rearm_at = None
        state.carried_out = None
        # A joined meter is told even if we think that it is so already.
        state.changes += 1
        if not state.holds:
            state.cut = None
        if change.asker:
            state.unacknowledged = change

    def _follow_meter(self, transaction: Transaction, before: Meter, meter: Meter) -> None:
        """Adopt or overrule the status of a joined meter, which has a button and its own rules."""
        state = self.state(transaction)
        said = meter.condition.get("supply_status")
        if state.needs_relaying:
            # It is still to be told, and a meter that sleeps can be reached just now.
            transaction.after_commit(self.changed.send)
            return
        if said is None or said > ON or said == state.status:
            return
        is_overdue = state.holds and abs(transaction.now - state.relayed_at) >= INSIST_SECONDS
        if said == before.condition.get("supply_status") and not is_overdue:
            return
        is_another = "supply_status" not in before.condition
        # Only an order undoes a cut, also when the meter has been swapped.
        with self._changing(transaction, "the meter", is_order=False) as state:
            if state.holds and state.ordered is not OFF:
                state.cut = "unconfirmed"
            elif state.holds or (is_another and said > state.status):
                state.changes += 1
            else:
                state.ordered = SupplyStatus(said)

    def _limit_demand(
        self, transaction: Transaction, before: Decimal | None, demand: Decimal
    ) -> None:
        limit = self._settings.demand_limit
        if limit is None or demand <= limit or self.status(transaction) is not ON:
            return
        state = self.state(transaction)
        cuts = state.reactions["load_limit_supply_state"] < RequiredSupplyStatus.ON
        if cuts or before is None or before <= limit:
            self.update_state(
                transaction, load_limit_counter=min(state.load_limit_counter + 1, 0xFE)
            )
            self._alarm(transaction, AlarmCode.LIMIT_THRESHOLD_EXCEEDED)
        if cuts:
            self._trip(transaction, "load_limit_supply_state", "demand limit")
            self._alarm(transaction, AlarmCode.DISCONNECT_DUE_TO_LOAD_LIMIT)
            if self.status(transaction) is OFF:
                self.update_state(transaction, rearm_at=transaction.now + self.rearm_seconds)

    def _limit_flow(self, transaction: Transaction, demand: Decimal, at: int) -> None:
        state = self.state(transaction)
        flow = state.flow
        threshold = flow.uncontrolled_flow_threshold * flow.uncontrolled_flow_multiplier
        since = None
        if 0 < threshold < demand * flow.uncontrolled_flow_divisor and state.status is ON:
            since = at if state.flowing_since is None else state.flowing_since
            if at - since >= flow.flow_stabilisation_period / 10 + flow.flow_measurement_period:
                self._trip(transaction, "supply_uncontrolled_flow_state", "uncontrolled flow")
                self._alarm(transaction, AlarmCode.EXCESS_FLOW)
                since = None
        self.update_state(transaction, flowing_since=since)

    def _trip(self, transaction: Transaction, reaction: str, cause: str) -> None:
        """Apply the configured reaction to a fault, which never restores a supply that is off."""
        with self._changing(transaction, cause) as state:
            if (required := state.reactions[reaction]) < RequiredSupplyStatus.ON:
                state.ordered = min(state.ordered, SupplyStatus(int(required)))
                state.carried_out = None
                if required is RequiredSupplyStatus.OFF:
                    state.rearm_at = None

    @contextmanager
    def _changing(
        self, transaction: Transaction, cause: str, *, is_order: bool = True
    ) -> Iterator[SupplyState]:
        """Yield the state to be changed. `is_order` has a joined meter told of a new status."""
        state = self.state(transaction)
        before = state.model_copy()
        yield state
        if not self.switchable or state == before:
            return
        if is_order and (state.status, state.ordered) != (before.status, before.ordered):
            state.changes += 1
        if state.status is not before.status:
            name = state.status.name.lower()
            transaction.emit(
                "supply.changed",
                f"The {self._commodity} supply is {name} ({cause}).",
                logging.INFO if state.status is ON else logging.WARNING,
                commodity=self._commodity,
                status=name,
                cause=cause,
            )
            transaction.after_commit(partial(self.status_changed.send, state.status, cause))
            if before.status is ON:
                transaction.consequences.append(cut_notice(self._commodity, cause))
                self._alarm(transaction, AlarmCode.SERVICE_DISCONNECT)
        transaction.put(self._state, state)
        transaction.after_commit(self.changed.send)
