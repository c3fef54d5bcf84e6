"""Stores the dated commands of Device Management, and carries each out at its time.

An ESI and a device both use it (SE 1.2a D.10.2.4). Carrying a command out stores the new supplier
or id, configures events, or applies a change's control bits (`change_control.py`). When the clock
is corrected, the operator's pending changes are dated again.
"""

import asyncio
from collections.abc import Callable
from functools import partial
from typing import TypeVar

from sedaemon.clock import ACCURACY_SECONDS, Correction, from_zigbee, iso
from sedaemon.clusters.dated import FOREVER, Entries, Entry, Schedule
from sedaemon.clusters.device_management import change_control, commands
from sedaemon.clusters.device_management.affected_clusters import AffectedClusters
from sedaemon.clusters.device_management.change_control import TenancyChange
from sedaemon.clusters.device_management.commands import ScheduledCommand, State, in_state, marked
from sedaemon.clusters.device_management.tenancy import (
    HiddenBefore,
    Supplier,
    TenancyState,
    as_text,
)
from sedaemon.clusters.device_management.tenancy_cache import TenancyCache
from sedaemon.clusters.issue_times import TypedTimes
from sedaemon.clusters.price import DIRECTIONS, ServerPrices, directions_of
from sedaemon.clusters.timer import run_when_due
from sedaemon.eui64 import Eui64
from sedaemon.network.node import Node
from sedaemon.network.peer_events import PeerEvent
from sedaemon.signals import Signal
from sedaemon.store import Transaction
from sedaemon.tariffs.plan import Commodity
from sedaemon.zcl.device_management import ChangeControl, PasswordType
from sedaemon.zcl.snapshot import SnapshotCause
from sedaemon.zcl.types import NOW

T = TypeVar("T")

# How often a change that waits for the clock to be confirmed is tried again.
RETRY_SECONDS = 600
_CLEARED_PASSWORDS = {
    ChangeControl.CLEAR_IHD_CONSUMER_DATA: PasswordType.CONSUMER_MENU,
    ChangeControl.CLEAR_IHD_SUPPLIER_DATA: PasswordType.SERVICE_MENU,
}


class ChangeScheduler:
    """Holds the commands that an ESI has issued or a device has received, and runs their timer."""

    def __init__(self, node: Node, tenancies: TenancyCache, clusters: AffectedClusters) -> None:
        self.node = node
        self.tenancies = tenancies
        self.clusters = clusters
        self.schedule = Schedule(node, "management", ScheduledCommand)
        # Sent after a command has been added, cancelled or carried out.
        self.changed: Signal[[]] = Signal()
        # Sent after a command has taken effect.
        self.carried_out: Signal[[]] = Signal()
        # The times of the changes that the operator has issued, as they were typed.
        self.typed_times = TypedTimes(node.config.zone)
        self._timer = asyncio.Event()
        self._is_started = False

    def start(self) -> None:
        if not self._is_started:
            self._is_started = True
            self.node.peer_events.connect(self._peer_changed)
            self.node.clock_corrected.connect(self._corrected)
            self.node.tasks.keep_running(
                partial(run_when_due, self.node.clock, self._run_due, self._timer)
            )

    async def change(self, job: Callable[[Transaction, Entries[ScheduledCommand]], T]) -> T:
        """Run `job`, and carry out what is due before and after it, all in one transaction."""
        has_time = self.node.clock.is_set()

        def run(transaction: Transaction) -> T:
            entries = self.schedule.within(transaction)
            if transaction.is_time_verified:
                self._catch_up(transaction)
            result = job(transaction, entries)
            if transaction.is_time_verified:
                self._catch_up(transaction)
            elif has_time:
                self._carry_out_immediate(transaction, entries)
            transaction.after_commit(self._timer.set)
            return result

        return await self.node.store.transaction(run)

    def add(
        self,
        transaction: Transaction,
        entries: Entries[ScheduledCommand],
        entry_id: int,
        scheduled: ScheduledCommand,
    ) -> None:
        """Store a command, in place of an older one for the same thing that is still waiting."""
        start = scheduled.time if scheduled.time != NOW else transaction.now
        issued = scheduled.command.issuer_event_id
        for old in commands.alike(entries, scheduled):
            if old.value.state == "pending" and old.value.command.issuer_event_id < issued:
                entries.put(marked(old, "replaced"))
        entry = Entry(entry_id, start, FOREVER, scheduled)
        entries.put(entry)
        commands.prune(entries)
        if start > transaction.now:
            self._emit(transaction, "scheduled", entry, f"is set for {iso(from_zigbee(start))}")
        self._note_change(transaction, entries, scheduled)

    def cancel(
        self,
        transaction: Transaction,
        entries: Entries[ScheduledCommand],
        entry: Entry[ScheduledCommand],
    ) -> None:
        entries.put(marked(entry, "cancelled"))
        self._emit(transaction, "cancelled", entry, "is cancelled")
        self._note_change(transaction, entries, entry.value)

    async def in_state(self, *states: State) -> list[Entry[ScheduledCommand]]:
        """Return the commands in these states, the newest first."""
        return [entry for entry in await self.schedule.newest() if entry.value.state in states]

    def _peer_changed(self, eui64: Eui64, event: PeerEvent) -> None:
        if event is PeerEvent.REMOVED:
            forget = partial(commands.forget_passwords, device=eui64)
            self.node.tasks.spawn(self.schedule.transaction(forget))

    def _corrected(self, correction: Correction) -> None:
        if meant := self.typed_times.correct(correction):
            self.node.tasks.spawn(self.node.store.transaction(partial(self._redate, meant)))

    def _redate(self, meant: dict[int, int], transaction: Transaction) -> None:
        """Replace the waiting changes that a wrong clock has dated. Devices need a newer id."""
        entries = self.schedule.within(transaction)
        for entry in in_state(entries, "pending"):
            time = meant.get(entry.id, entry.start)
            if abs(time - entry.start) > ACCURACY_SECONDS:
                number = entries.new_id()
                fields = {"issuer_event_id": number, entry.value.kind.time_field: time}
                self.add(transaction, entries, number, entry.value.with_fields(**fields))
                transaction.after_commit(partial(self.typed_times.transfer, entry.id, number))
        transaction.after_commit(self._timer.set)

    async def _run_due(self) -> int:
        return await self.node.store.transaction(self._catch_up)

    def _catch_up(self, transaction: Transaction) -> int:
        """Carry out what has fallen due, and return when more will."""
        entries = self.schedule.within(transaction)
        for entry in in_state(entries, "pending"):
            if entry.start > transaction.now:
                return entry.start
            is_change = entry.value.what in ("tenancy", "supplier")
            if is_change and not change_control.trusts_clock(self.clusters, transaction):
                return transaction.now + RETRY_SECONDS
            self._carry_out(transaction, entries, entry)
        return FOREVER

    def _carry_out_immediate(
        self, transaction: Transaction, entries: Entries[ScheduledCommand]
    ) -> None:
        """Carry out the commands that need no date. A change closes accounts, so it needs one."""
        for entry in in_state(entries, "pending"):
            # The second may have turned since the command was given the present time.
            is_for_now = entry.value.time == NOW or 0 <= transaction.now - entry.start <= 1
            if is_for_now and entry.value.what not in ("tenancy", "supplier"):
                self._carry_out(transaction, entries, entry)

    def _carry_out(
        self,
        transaction: Transaction,
        entries: Entries[ScheduledCommand],
        entry: Entry[ScheduledCommand],
    ) -> None:
        scheduled = entry.value
        command = entry.value.command
        earlier = [old for old in commands.alike(entries, scheduled) if old.value.state == "done"]
        entries.put(*(marked(old, "ended") for old in earlier), marked(entry, "done"))
        if scheduled.commodity:
            tenancy = self.tenancies.read(transaction, scheduled.commodity, scheduled.apartment)
            if scheduled.what == "site_id":
                tenancy.site_id = as_text(command.site_id)
            elif scheduled.what == "customer_id":
                tenancy.customer_id = as_text(command.customer_id_number)
            else:
                self._apply_change(
                    transaction, entries, tenancy, _change_of(entry, scheduled.commodity)
                )
            if scheduled.what == "supplier":
                for direction in directions_of(command.tariff_type):
                    tenancy.suppliers[direction] = Supplier(
                        id=command.proposed_provider_id,
                        name=as_text(command.proposed_provider_name),
                        contact=as_text(command.proposed_provider_contact_details),
                    )
            self.tenancies.write(transaction, tenancy, scheduled.commodity, scheduled.apartment)
            for meter in self.clusters.metering_servers:
                transaction.after_commit(meter.report_now)
        # An ESI's commands about passwords and events are for its devices, not for itself.
        if scheduled.commodity or scheduled.sender:
            if scheduled.what == "events":
                for server in self.clusters.events_servers:
                    server.recorder.configure(transaction, command)
            self._emit(transaction, "done", entry, "has taken effect")
            transaction.after_commit(self.carried_out.send)
        self._note_change(transaction, entries, scheduled)

    def _apply_change(
        self,
        transaction: Transaction,
        entries: Entries[ScheduledCommand],
        tenancy: TenancyState,
        change: TenancyChange,
    ) -> None:
        # Clearing the tariff ends its block period, but does not empty the block counters.
        blocks = self.tenancies.with_periods(
            transaction, change.commodity, change.hidden_before
        ).blocks
        change_control.carry_out(self.node, self.clusters, transaction, change)
        hidden = self.tenancies.with_periods(transaction, change.commodity, change.hidden_before)
        tenancy.horizon = tenancy.horizon.joined(hidden).joined(HiddenBefore(blocks=blocks))
        passwords = [kind for bit, kind in _CLEARED_PASSWORDS.items() if bit in change.control]
        for old in in_state(entries, "done"):
            scheduled = old.value
            if old.start >= change.time or scheduled.apartment != change.apartment:
                continue
            is_customer = (
                scheduled.what == "customer_id" and scheduled.commodity == change.commodity
            )
            if is_customer and ChangeControl.CLEAR_IHD_CONSUMER_DATA in change.control:
                tenancy.customer_id = ""
                entries.put(marked(old, "ended"))
            elif scheduled.what == "password" and scheduled.command.password_type in passwords:
                entries.put(marked(old, "ended"))

    def _note_change(
        self,
        transaction: Transaction,
        entries: Entries[ScheduledCommand],
        scheduled: ScheduledCommand,
    ) -> None:
        if scheduled.what == "supplier":
            for server in self.clusters.price_servers:
                if server.commodity == scheduled.commodity:
                    _name_providers(
                        ServerPrices(self.node, server.commodity, transaction, transaction.now),
                        entries,
                    )
                    transaction.after_commit(server.changed)
        transaction.after_commit(self.changed.send)

    def _emit(
        self, transaction: Transaction, kind: str, entry: Entry[ScheduledCommand], outcome: str
    ) -> None:
        scheduled = entry.value
        command = entry.value.command
        whose = [scheduled.commodity, scheduled.apartment and f"apartment {scheduled.apartment}"]
        if scheduled.device:
            whose = [self.node.directory.label(Eui64(scheduled.device))]
        subject = scheduled.kind.words
        if named := ", ".join(filter(None, whose)):
            subject += f" ({named})"
        transaction.emit(
            f"manage.{kind}",
            f"The {subject} {outcome}.",
            id=command.issuer_event_id,
            what=scheduled.what,
            commodity=scheduled.commodity,
            apartment=scheduled.apartment,
            type=int(command.password_type) if scheduled.what == "password" else None,
        )


def control_of(scheduled: ScheduledCommand) -> ChangeControl:
    """Return the control bits of a change of tenancy or of supplier."""
    command = scheduled.command
    is_tenancy = scheduled.what == "tenancy"
    return ChangeControl(
        command.proposed_tenancy_change_control if is_tenancy else command.provider_change_control
    )


def _change_of(entry: Entry[ScheduledCommand], commodity: Commodity) -> TenancyChange:
    scheduled = entry.value
    return TenancyChange(
        time=max(entry.start, 0),
        control=control_of(scheduled),
        cause=SnapshotCause[f"CHANGE_OF_{scheduled.what.upper()}"],
        words=scheduled.kind.words,
        commodity=commodity,
        directions=directions_of(scheduled.command.tariff_type),
        apartment=scheduled.apartment,
    )


def _name_providers(prices: ServerPrices, entries: Entries[ScheduledCommand]) -> None:
    """Give the prices each supplier's id from the time of its change (D.4.2.4.5.2).

    A tariff that is loaded ahead of a change then bears the new supplier.
    """
    changes = [
        entry
        for entry in entries.ending_after(0)
        if (entry.value.what, entry.value.commodity) == ("supplier", prices.commodity)
        and entry.value.state not in ("cancelled", "replaced")
    ]
    for direction in DIRECTIONS:
        prices.set_providers(
            direction,
            [
                (entry.start, entry.value.command.proposed_provider_id)
                for entry in changes
                if direction in directions_of(entry.value.command.tariff_type)
            ],
        )
