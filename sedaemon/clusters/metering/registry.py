"""Every meter that this daemon knows, and the one way in for their readings.

A reading may be fed by the operator, polled from a meter or reported to a mirror. Each ends in
`MeterRegistry.record`, which does all of this in the caller's transaction:

- The meter's server does what has fallen due, so that it sees the registers as they were.
- Earlier readings get other times if the clock has proved wrong (`dating.py`).
- The reading is checked (`meter.py`), and a rise that it proves wrong is withdrawn.
- The history and the meter are stored.
- The server counts the new consumption into its tiers and blocks, and the account is charged.

So a reading is stored and billed exactly once, or not at all. A meter that this daemon serves is
named after its commodity, and any other after its address and endpoint.
"""

import asyncio
import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from functools import partial
from typing import Any, Protocol

from sedaemon.clusters.dated import FOREVER
from sedaemon.clusters.metering import history, withdrawal
from sedaemon.clusters.metering.dating import ReadingTimes
from sedaemon.clusters.metering.history import History
from sedaemon.clusters.metering.meter import (
    SUMMATIONS,
    Meter,
    Reading,
    ReadingResult,
    Revision,
    apply_reading,
)
from sedaemon.clusters.metering.register import ProfileInterval
from sedaemon.clusters.metering.scale import DEVICE_TYPES, commodity_of
from sedaemon.clusters.periods import DAY
from sedaemon.clusters.price import Direction
from sedaemon.clusters.timer import run_when_due
from sedaemon.eui64 import Eui64
from sedaemon.network.device import Peer
from sedaemon.network.node import Node
from sedaemon.signals import Signal
from sedaemon.store import Transaction
from sedaemon.zcl.commodity import MeteringDeviceType


class ReadingObserver(Protocol):
    """The server of a meter, called inside the transaction that stores a reading."""

    def catch_up(self, transaction: Transaction) -> object:
        """Do what has fallen due, before a reading is applied."""

    def recorded(
        self, transaction: Transaction, before: Meter, meter: Meter, result: ReadingResult
    ) -> None:
        """Count a reading that has been stored, and react to it."""

    def revised(self, transaction: Transaction, meter: Meter, revision: Revision) -> None:
        """Follow a change to consumption that has been counted."""


class MeterRegistry:
    """Stores meters and their readings, and passes those of a served meter to its server."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._settings = node.config.metering
        # By commodity, which is also the name of its meter.
        self.served: dict[str, ReadingObserver] = {}
        # Sent with the name of a meter whose readings have changed.
        self.readings_changed: Signal[[str]] = Signal()
        # Sent with the name of a meter that reports other faults than before.
        self.faults_changed: Signal[[str]] = Signal()
        self._reading_times = ReadingTimes(node.clock)
        self._is_started = False

    def start(self) -> None:
        """Review the readings' times whenever the clock is verified or stepped. Once is enough."""
        if not self._is_started:
            self._is_started = True
            review = partial(self._node.store.transaction, self._review_times)
            self._node.tasks.keep_running(
                partial(run_when_due, self._node.clock, review, asyncio.Event())
            )

    def all(self, transaction: Transaction) -> list[Meter]:
        rows = transaction.execute("SELECT json FROM meters ORDER BY id")
        return [Meter.model_validate_json(row[0]) for row in rows]

    def get(self, transaction: Transaction, name: str) -> Meter:
        """Return the meter of that name, which is empty if it has never been read."""
        row = transaction.execute("SELECT json FROM meters WHERE name = ?", (name,)).fetchone()
        return Meter.model_validate_json(row[0]) if row else Meter(id=0, name=name)

    def at(self, transaction: Transaction, peer: Peer, device_type: int | None = None) -> Meter:
        """Return the meter on an endpoint, or the served one whose configured source it is."""
        theirs = self.get(transaction, f"{peer.eui64}/{peer.endpoint}")
        kind = theirs.device_type
        if device_type is not None:
            kind = MeteringDeviceType(device_type).unmirrored
        for commodity in self._node.config.commodities:
            settings = self._settings.of(commodity)
            if settings.source != peer.eui64 or settings.endpoint not in (None, peer.endpoint):
                continue
            served = self.get(transaction, commodity)
            is_known = served.eui64 == peer.eui64
            if is_known and served.endpoint == peer.endpoint and device_type is None:
                return served
            if settings.endpoint:
                if commodity_of(kind) == commodity:
                    return served
            # Not its generation or phase meters, nor a second one of the same kind.
            elif kind == DEVICE_TYPES[commodity] and (
                not is_known or served.endpoint == peer.endpoint
            ):
                return served
        return theirs

    def listed(self, transaction: Transaction) -> list[Meter]:
        """Return each meter that has given a value once: as served, or else as its mirror."""
        node = self._node
        # A former source is read on under its own name.
        current = {
            (commodity, self._settings.of(commodity).source)
            for commodity in node.config.commodities
            if commodity in self.served
        }

        def preference(meter: Meter) -> tuple[bool, bool, bool]:
            return (meter.name, meter.eui64) not in current, not meter.available, not meter.mirrored

        shown: dict[object, Meter] = {}
        for meter in sorted(self.all(transaction), key=preference):
            peer = meter.peer
            is_joined = "/" in meter.name and peer and node.directory.get(peer.eui64)
            is_present = meter.name in self.served or is_joined
            if is_present and (meter.registers or meter.demand_at):
                module = meter.identity.get("module_serial_number")
                is_hosted = peer and module and node.is_esi(peer.eui64)
                key = (module, meter.device_type) if is_hosted else peer or meter.name
                shown.setdefault(key, meter)
        return sorted(shown.values(), key=lambda meter: meter.id)

    def label(self, meter: Meter) -> str:
        kind = f"The {meter.commodity} meter" if meter.commodity else "The meter"
        return (
            f"{kind} of {self._node.directory.label(Eui64(meter.eui64))}" if meter.eui64 else kind
        )

    def preview(
        self, transaction: Transaction, peer: Peer, values: Mapping[str, Any]
    ) -> tuple[Meter, ReadingResult]:
        """Return what `record_remote` would make of these attributes, and store nothing."""
        meter = self.at(transaction, peer, values.get("metering_device_type"))
        reading = self._reading(meter, peer, transaction.now, values)
        return meter, apply_reading(meter, _with_usual_use(transaction, meter, reading))

    def record_remote(
        self,
        transaction: Transaction,
        peer: Peer,
        values: Mapping[str, Any],
        profiles: Mapping[Direction, Sequence[ProfileInterval]] | None = None,
        at: int | None = None,
    ) -> Meter:
        """Record attributes of another device's meter."""
        meter = self.at(transaction, peer, values.get("metering_device_type"))
        reading = replace(
            self._reading(meter, peer, at or transaction.now, values), profiles=profiles or {}
        )
        meter.eui64 = peer.eui64
        meter.endpoint = peer.endpoint
        self.record(transaction, meter, reading)
        return meter

    def record(self, transaction: Transaction, meter: Meter, reading: Reading) -> ReadingResult:
        """Apply, store and bill a reading. It changes `meter`."""
        if served := self.served.get(meter.name):
            served.catch_up(transaction)
        if not meter.id:
            self._save(transaction, meter)
        self._revised(transaction, meter, self._reading_times.review(transaction, meter))
        before = meter.frozen()
        result = apply_reading(meter, _with_usual_use(transaction, meter, reading))
        self._reading_times.note(transaction, before, meter, reading)
        revisions = [
            withdrawal.take_back(transaction, before, direction, result, self.label(meter))
            for direction in result.taken_back
        ]
        if meter.scale:
            history.append(transaction, meter, meter.scale, result.points)
        if transaction.is_time_verified and abs(reading.at - meter.rolled_up_at) >= DAY:
            history.roll_up(transaction, meter, reading.at, self._settings, self._node.config.zone)
        self._save(transaction, meter)
        for event in result.events:
            text = f"{self.label(meter)} {event.text}"
            transaction.emit(event.kind, text, event.level, meter=meter.name)
        if meter.faults != before.faults:
            transaction.after_commit(partial(self.faults_changed.send, meter.name))
        self._revised(transaction, meter, revisions)
        if served:
            # What replaces a rise that was taken back has been counted with its revision.
            new = [each for each in result.intervals if each.direction not in result.taken_back]
            served.recorded(transaction, before, meter, replace(result, intervals=new))
        if meter.registers and meter != before:
            text = f"{self.label(meter)} has been read."
            transaction.emit("meter.reading", text, logging.DEBUG, meter=meter.name)
        if result.taken_back or (meter.registers and meter != before):
            transaction.after_commit(partial(self.readings_changed.send, meter.name))
        return result

    def withdraw(
        self,
        transaction: Transaction,
        meter: Meter,
        direction: Direction,
        amount: Decimal,
        at: int | None,
    ) -> Revision | None:
        """Undo the reading that showed an amount. Return None if that has been done before."""
        if served := self.served.get(meter.name):
            served.catch_up(transaction)
        register = meter.registers.get(direction)
        held = register.doubted if register and not register.retired else None
        revision = withdrawal.withdraw(transaction, meter, direction, amount, at, self.label(meter))
        if revision is None:
            return None
        transaction.after_commit(partial(self.readings_changed.send, meter.name))
        self._revised(transaction, meter, [revision])
        # It may have been held only because of the wrong one. A device says it again by itself.
        if held and held.amount != amount and meter.eui64 is None:
            again = Reading(
                held.at, {SUMMATIONS[direction]: held.raw}, is_fed=True, has_own_time=True
            )
            self.record(transaction, meter, again)
        return revision

    def _review_times(self, transaction: Transaction) -> int:
        for meter in self.all(transaction):
            self._revised(transaction, meter, self._reading_times.review(transaction, meter))
        return FOREVER

    def _revised(
        self, transaction: Transaction, meter: Meter, revisions: Sequence[Revision]
    ) -> None:
        if revisions:
            self._save(transaction, meter)
        if served := self.served.get(meter.name):
            for revision in revisions:
                served.revised(transaction, meter, revision)

    def mark_unavailable(self, transaction: Transaction, meter: Meter) -> None:
        """Mark a meter's values as unknown until it is heard again."""
        if not (meter.id and meter.available):
            return
        before = meter.model_copy()
        meter.available = False
        self._save(transaction, meter)
        if served := self.served.get(meter.name):
            served.recorded(transaction, before, meter, ReadingResult())
        if meter.registers:
            text = f"{self.label(meter)} cannot be read at present."
            transaction.emit("meter.unavailable", text, logging.WARNING, meter=meter.name)

    def forget_before(self, transaction: Transaction, commodity: str, time: int) -> None:
        """Delete a display's copy of a former tenant's readings. A served meter keeps its own."""
        for meter in self.all(transaction):
            if meter.name not in self.served and meter.commodity in (None, commodity):
                transaction.execute(
                    "DELETE FROM readings WHERE meter = ? AND at < ?", (meter.id, time)
                )
                meter.since = max(meter.since, time)
                self._save(transaction, meter)

    def _reading(self, meter: Meter, peer: Peer, at: int, values: Mapping[str, Any]) -> Reading:
        correction = self._settings.correction(peer.eui64, peer.endpoint)
        factors = {"multiplier", "divisor"}
        return Reading(
            at,
            values,
            pinned=correction.model_dump(include=factors, exclude_none=True) if correction else {},
            max_demand=correction.max_demand if correction else None,
            new_meter=(meter.eui64, meter.endpoint) != (peer.eui64, peer.endpoint),
        )

    def _save(self, transaction: Transaction, meter: Meter) -> None:
        if not meter.id:
            added = transaction.execute(
                "INSERT INTO meters (name, json) VALUES (?, '')", (meter.name,)
            )
            meter.id = added.lastrowid or 0
        transaction.execute(
            "UPDATE meters SET json = ?1 WHERE id = ?2 AND json != ?1",
            (meter.model_dump_json(), meter.id),
        )


def _with_usual_use(transaction: Transaction, meter: Meter, reading: Reading) -> Reading:
    directions = [
        direction for direction in meter.registers if SUMMATIONS[direction] in reading.values
    ]
    return replace(
        reading,
        usual={
            direction: History(transaction, meter, direction).usual_use()
            for direction in directions
        },
    )
