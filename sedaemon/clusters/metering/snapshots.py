"""Takes, stores and publishes a served meter's snapshots (SE 1.2a D.3.4.5).

One is taken on request, at a change such as of tariff, or by a schedule that a device has set.
The schedules are stored here too.
"""

from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from typing import Any

from pydantic import BaseModel, Field

from sedaemon.clock import from_zigbee, to_zigbee
from sedaemon.clusters.dated import FOREVER, Entry, Schedule
from sedaemon.clusters.metering.periods import Span, shifted, start_of
from sedaemon.clusters.metering.scale import Scale
from sedaemon.clusters.periods import DAY
from sedaemon.clusters.price import DIRECTIONS, Direction
from sedaemon.clusters.publisher import Due, Publication
from sedaemon.network.node import Node
from sedaemon.store import StoredValue, Transaction
from sedaemon.zcl import metering as wire
from sedaemon.zcl.metering import SnapshotCause, SnapshotPayloadType
from sedaemon.zcl.metering import SnapshotScheduleConfirmation as Confirmation

# Of each kind, so that those that devices ask for never push out those that a bill rests on.
KEPT = 120
MAX_SCHEDULES_PER_DEVICE = 8
# A mirror speaks for several devices.
MAX_SCHEDULES_PER_MIRROR = 32
# How long a new one is offered to a bound client that is away.
OFFERED_SECONDS = 3600
_LATE_SECONDS = 3600
# Bits 0 to 17 of Table D-52.
CAUSES = (1 << 18) - 1
_ON_REQUEST = SnapshotCause.MANUALLY_TRIGGERED | SnapshotCause.SCHEDULED_SNAPSHOT
# The bits of a Snapshot Payload Type.
_RECEIVED = 1
_BLOCKS = 2
_NO_BILLING = 4
_SPANS: tuple[Span, ...] = ("day", "week", "month")


@dataclass(frozen=True)
class SnapshotRegisters:
    """One direction's registers, in raw counts."""

    scale: Scale | None
    summation: int | None
    tiers: tuple[int | None, ...] = ()
    # A row for each tier, if the tariff has blocks. Blocks alone have one row and no tiers.
    blocks: tuple[tuple[int | None, ...], ...] = ()


class Snapshot(BaseModel):
    """One stored snapshot."""

    cause: int
    payload_type: int
    registers: SnapshotRegisters

    @property
    def direction(self) -> Direction:
        return DIRECTIONS[self.payload_type & _RECEIVED]


class SnapshotPlan(BaseModel):
    """One schedule from Schedule Snapshot, and when it is next due."""

    start: int
    every: int
    span: Span
    wildcard: int
    payload_type: int
    cause: int
    due: int = 0
    # The last two times at which `due` was worked out.
    planned: tuple[int, int] = (0, 0)


class SnapshotPlans(BaseModel):
    """All snapshot schedules of one meter."""

    # By the device that set them, and then by schedule id.
    of: dict[str, dict[int, SnapshotPlan]] = Field(default_factory=dict)


# The snapshot schedules that devices have set on a served meter.
SNAPSHOT_PLANS: StoredValue[SnapshotPlans] = StoredValue(
    "metering/{commodity}/snapshot_schedules", SnapshotPlans, default=SnapshotPlans()
)


class Snapshots:
    """Takes, keeps, schedules and publishes the snapshots of one served meter."""

    def __init__(
        self,
        node: Node,
        commodity: str,
        freeze: Callable[[Transaction, Direction], SnapshotRegisters],
        taken: Callable[[], None],
    ) -> None:
        self._zone = node.config.zone
        self._commodity = commodity
        self._plans = SNAPSHOT_PLANS.of(commodity=commodity)
        self._freeze = freeze
        self._taken = taken
        self.stored = Schedule(node, f"snapshots/{commodity}", Snapshot)

    def take(
        self,
        transaction: Transaction,
        cause: int,
        direction: Direction = "delivered",
        *,
        at: int | None = None,
        payload_type: int | None = None,
    ) -> int:
        """Take a snapshot, and return its id.

        `at` is the time at which it fell due, if no reading has come since.
        """
        registers = self._freeze(transaction, direction)
        time = transaction.now if at is None else at
        if payload_type is None:
            payload_type = _NO_BILLING | DIRECTIONS.index(direction)
            if registers.blocks:
                payload_type |= _BLOCKS
        entries = self.stored.within(transaction, transaction.now)
        snapshot = Snapshot(cause=cause, payload_type=payload_type, registers=registers)
        entry = entries.add(time, transaction.now + OFFERED_SECONDS, snapshot)
        on_request = bool(cause & _ON_REQUEST)
        alike = [e.id for e in entries.newest() if bool(e.value.cause & _ON_REQUEST) == on_request]
        entries.remove(alike[KEPT:])
        text = f"Took snapshot {entry.id} of the {self._commodity} meter."
        transaction.emit(
            "meter.snapshot", text, commodity=self._commodity, id=entry.id, cause=int(cause)
        )
        transaction.after_commit(self._taken)
        return entry.id

    def drop_premature(self, transaction: Transaction, cause: int) -> None:
        """Remove the snapshots of a cause that a clock which leapt ahead has made.

        They lie in the future, and were taken late. One that was taken on time stays, since it
        may be the clock that is wrong now.
        """
        entries = self.stored.within(transaction, transaction.now)
        entries.remove(
            entry.id
            for entry in entries.newest()
            if entry.value.cause & cause
            and transaction.now < entry.start < entry.end - OFFERED_SECONDS - _LATE_SECONDS
        )

    async def find(self, request: wire.GetSnapshot, room: int) -> list[wire.PublishSnapshot]:
        """Return the snapshot at the offset from the oldest, in as many parts as it needs.

        The search is that of D.3.3.3.1.7.
        """
        cause = request.snapshot_cause
        found = [
            entry
            for entry in await self.stored.ending_after(0)
            if request.earliest_start_time <= entry.start < request.latest_end_time
            and (cause is None or entry.value.cause & cause)
        ]
        chosen = found[request.snapshot_offset :][:1]
        return [part for entry in chosen for part in _publish(entry, len(found)).split(room)]

    async def due(self, now: int, room: int) -> Due:
        return Due(
            [
                Publication(f"{entry.id}/{part.command_index}", partial(replace, part))
                for entry in await self.stored.ending_after(now)
                for part in _publish(entry, 1).split(room)
            ]
        )

    def schedule(
        self,
        transaction: Transaction,
        command: wire.ScheduleSnapshot,
        owner: str,
        *,
        is_mirror: bool,
    ) -> wire.ScheduleSnapshotResponse:
        """Set a device's schedules.

        A frequency of 0 is once. So a schedule is ended by sending it with that, in the past.
        """
        plans = transaction.get(self._plans)
        theirs = plans.of.setdefault(owner, {})
        share = MAX_SCHEDULES_PER_MIRROR if is_mirror else MAX_SCHEDULES_PER_DEVICE
        confirmations = []
        for asked in command.schedules:
            number = asked.snapshot_schedule_id
            verdict = _judge(asked)
            if verdict is Confirmation.ACCEPTED:
                plan = SnapshotPlan(
                    start=asked.snapshot_start_time or transaction.now,
                    every=asked.frequency,
                    span=_SPANS[asked.frequency_type],
                    wildcard=asked.wildcard,
                    payload_type=asked.snapshot_payload_type,
                    cause=asked.snapshot_cause | SnapshotCause.SCHEDULED_SNAPSHOT,
                )
                self._advance(plan, transaction.now - 1)
                if plan.due >= FOREVER:
                    theirs.pop(number, None)
                elif number in theirs or len(theirs) < share:
                    theirs[number] = plan
                else:
                    verdict = Confirmation.INSUFFICIENT_SPACE
            confirmations.append(wire.ScheduleConfirmation(number, verdict))
        transaction.put(self._plans, plans)
        return wire.ScheduleSnapshotResponse(command.issuer_event_id, tuple(confirmations))

    def forget(self, transaction: Transaction, owner: str) -> None:
        plans = transaction.get(self._plans)
        if plans.of.pop(owner, None) is not None:
            transaction.put(self._plans, plans)

    def catch_up(self, transaction: Transaction) -> int:
        """Take those that are due, and say when the next will be. Several missed make one."""
        plans = transaction.get(self._plans)
        if not plans.of:
            return FOREVER
        for owner, theirs in plans.of.items():
            for plan in theirs.values():
                if plan.due <= transaction.now:
                    direction = DIRECTIONS[plan.payload_type & _RECEIVED]
                    self.take(
                        transaction,
                        plan.cause,
                        direction,
                        at=plan.due,
                        payload_type=plan.payload_type,
                    )
                    self._advance(plan, transaction.now)
                elif plan.planned[0] <= transaction.now < plan.planned[1] - DAY:
                    # The clock was ahead, and has come back.
                    self._advance(plan, transaction.now)
            plans.of[owner] = {n: plan for n, plan in theirs.items() if plan.due < FOREVER}
        transaction.put(self._plans, plans)
        return min(
            (p.due for theirs in plans.of.values() for p in theirs.values()), default=FOREVER
        )

    def _advance(self, plan: SnapshotPlan, after: int) -> None:
        plan.due = self._next(plan, after)
        plan.planned = (plan.planned[1] or after, after)

    def _next(self, plan: SnapshotPlan, after: int) -> int:
        """Return a schedule's next time by the local clock (Table D-65)."""
        local = from_zigbee(plan.start).astimezone(self._zone)

        def occurrence(number: int) -> int:
            count = number * plan.every
            try:
                if plan.wildcard == wire.FrequencyWildcard.END_OF:
                    return start_of(plan.span, plan.start, self._zone, count + 1) - 1
                if plan.wildcard == wire.FrequencyWildcard.START_OF:
                    is_late = start_of(plan.span, plan.start, self._zone) < plan.start
                    return start_of(plan.span, plan.start, self._zone, count + is_late)
                day = shifted(local.date(), plan.span, count)
                return to_zigbee(datetime.combine(day, local.time(), self._zone))
            except (OverflowError, ValueError):
                return FOREVER

        time = occurrence(bisect_right(range(1 << 16), after, key=occurrence))
        return time if after < time < 1 << 32 else FOREVER


def _judge(asked: wire.SnapshotSchedule) -> Confirmation:
    if asked.snapshot_payload_type > SnapshotPayloadType.BLOCK_RECEIVED_NO_BILLING:
        return Confirmation.TYPE_NOT_SUPPORTED
    if int(asked.snapshot_cause) & ~CAUSES:
        return Confirmation.CAUSE_NOT_SUPPORTED
    is_reserved = asked.frequency_type >= len(_SPANS) or asked.wildcard > asked.wildcard.NOT_USED
    if is_reserved or not 1 <= asked.snapshot_schedule_id <= 254:
        return Confirmation.NOT_CURRENTLY_AVAILABLE
    return Confirmation.ACCEPTED


def _publish(entry: Entry[Snapshot], found: int) -> wire.PublishSnapshot:
    kind = SnapshotPayloadType(entry.value.payload_type)
    registers = entry.value.registers
    head = entry.id, entry.start, min(found, 0xFF), 0, 1, SnapshotCause(entry.value.cause)
    if registers.summation is None:
        return wire.PublishSnapshot(*head, SnapshotPayloadType.DATA_UNAVAILABLE, b"")
    # No bill is worked out here, so its fields are marked invalid.
    fields: list[Any] = [] if kind & _NO_BILLING else [None, None, None, None, 0]
    fields = [registers.summation, *fields, len(registers.tiers), registers.tiers]
    layout: Any = wire.TouSnapshotNoBilling if kind & _NO_BILLING else wire.TouSnapshot
    if kind & _BLOCKS:
        layout = wire.BlockSnapshotNoBilling if kind & _NO_BILLING else wire.BlockSnapshot
        rows = registers.blocks
        in_use = len(registers.tiers) << 4 | len(rows[0]) - 1 if rows else 0
        fields += [in_use, tuple(count for row in rows for count in row)]
    return wire.PublishSnapshot(*head, kind, layout(*fields))
