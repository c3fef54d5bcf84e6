"""Keeps the orders of an ESI or a device, and carries each out at its time."""

import asyncio
from collections.abc import Callable
from functools import partial
from typing import TypeVar

from sedaemon.clock import ACCURACY_SECONDS, Correction, from_zigbee, iso
from sedaemon.clusters.dated import FOREVER, Entries, Entry, Schedule
from sedaemon.clusters.device_management import change_control, commands
from sedaemon.clusters.device_management.change_control import TenancyChange
from sedaemon.clusters.device_management.commands import ScheduledCommand, State, in_state, marked
from sedaemon.clusters.device_management.tenancy import (
    HiddenBefore,
    Supplier,
    TenancyCache,
    TenancyState,
    as_text,
)
from sedaemon.clusters.events import EventsServer
from sedaemon.clusters.issue_times import TypedTimes
from sedaemon.clusters.metering.server import MeteringServer
from sedaemon.clusters.price import PriceServer
from sedaemon.clusters.price.server_store import ServerPrices
from sedaemon.clusters.price.values import DIRECTIONS, directions_of
from sedaemon.clusters.timer import run_when_due
from sedaemon.eui64 import Eui64
from sedaemon.network.node import Node
from sedaemon.network.peer_events import PeerEvent as Presence
from sedaemon.store import Transaction
from sedaemon.tariffs.plan import Commodity
from sedaemon.zcl.device_management import ChangeControl, PasswordType
from sedaemon.zcl.snapshot import SnapshotCause
from sedaemon.zcl.types import NOW

T = TypeVar("T")

# How often a change that waits for the clock to be confirmed is tried again.
DOUBT_SECONDS = 600
_CLEARED_PASSWORDS = {
    ChangeControl.CLEAR_IHD_CONSUMER_DATA: PasswordType.CONSUMER_MENU,
    ChangeControl.CLEAR_IHD_SUPPLIER_DATA: PasswordType.SERVICE_MENU,
}


class ChangeScheduler:
    def __init__(self, node: Node, tenures: TenancyCache) -> None:
        self.node = node
        self.tenures = tenures
        self.orders = Schedule(node, "management", ScheduledCommand)
        # Called after each change to the orders.
        self.on_change: list[Callable[[], None]] = []
        # Of the changes that the operator has ordered.
        self.typed_times = TypedTimes(node.config.zone)
        self._timer = asyncio.Event()
        self._is_started = False

    def start(self) -> None:
        if not self._is_started:
            self._is_started = True
            self.node.peer_events.connect(self._notice)
            self.node.on_correction(self._corrected)
            self.node.tasks.keep_running(
                partial(run_when_due, self.node.clock, self._tick, self._timer)
            )

    async def change(self, job: Callable[[Transaction, Entries[ScheduledCommand]], T]) -> T:
        """What is due is done before `job` and after it: all of that, or none."""
        has_time = self.node.clock.is_set()

        def run(work: Transaction) -> T:
            entries = self.orders.within(work.db, work.now)
            if work.is_time_verified:
                self._catch_up(work)
            result = job(work, entries)
            if work.is_time_verified:
                self._catch_up(work)
            elif has_time:
                self._carry_out_immediate(work, entries)
            work.after_commit(self._timer.set)
            return result

        return await self.node.store.transaction(run)

    def file(
        self,
        work: Transaction,
        entries: Entries[ScheduledCommand],
        entry_id: int,
        order: ScheduledCommand,
    ) -> None:
        """It takes the place of an older one for the same thing that is still waiting."""
        start = order.time if order.time != NOW else work.now
        issued = order.command.issuer_event_id
        for old in commands.alike(entries, order):
            if old.value.state == "pending" and old.value.command.issuer_event_id < issued:
                entries.put(marked(old, "replaced"))
        entry = Entry(entry_id, start, FOREVER, order)
        entries.put(entry)
        commands.prune(entries)
        if start > work.now:
            self._tell(work, "scheduled", entry, f"is set for {iso(from_zigbee(start))}")
        self._revised(work, entries, order)

    def cancel(
        self, work: Transaction, entries: Entries[ScheduledCommand], entry: Entry[ScheduledCommand]
    ) -> None:
        entries.put(marked(entry, "cancelled"))
        self._tell(work, "cancelled", entry, "is cancelled")
        self._revised(work, entries, entry.value)

    async def in_state(self, *states: State) -> list[Entry[ScheduledCommand]]:
        """The newest first."""
        return [entry for entry in await self.orders.newest() if entry.value.state in states]

    def _notice(self, eui64: Eui64, change: Presence) -> None:
        if change is Presence.REMOVED:
            forget = partial(commands.forget_passwords, device=eui64)
            self.node.tasks.spawn(self.orders.transaction(forget))

    def _corrected(self, correction: Correction) -> None:
        if meant := self.typed_times.correct(correction):
            self.node.tasks.spawn(self.node.store.transaction(partial(self._redate, meant)))

    def _redate(self, meant: dict[int, int], work: Transaction) -> None:
        """Replace the waiting changes that a wrong clock has dated. Devices need a newer id."""
        entries = self.orders.within(work.db, work.now)
        for entry in in_state(entries, "pending"):
            time = meant.get(entry.id, entry.start)
            if abs(time - entry.start) > ACCURACY_SECONDS:
                number = entries.new_id()
                fields = {"issuer_event_id": number, entry.value.kind.time_field: time}
                self.file(work, entries, number, entry.value.with_fields(**fields))
                work.after_commit(partial(self.typed_times.hand_on, entry.id, number))
        work.after_commit(self._timer.set)

    async def _tick(self) -> int:
        return await self.node.store.transaction(self._catch_up)

    def _catch_up(self, work: Transaction) -> int:
        """Do what has fallen due, and say when more will."""
        entries = self.orders.within(work.db, work.now)
        for entry in in_state(entries, "pending"):
            if entry.start > work.now:
                return entry.start
            is_change = entry.value.what in ("tenancy", "supplier")
            if is_change and not change_control.trusts_clock(self.node, work):
                return work.now + DOUBT_SECONDS
            self._carry_out(work, entries, entry)
        return FOREVER

    def _carry_out_immediate(self, work: Transaction, entries: Entries[ScheduledCommand]) -> None:
        """Carry out the orders that need no date. A change closes accounts, so it does need one."""
        for entry in in_state(entries, "pending"):
            # The second may have turned since the order was given the present time.
            is_for_now = entry.value.time == NOW or 0 <= work.now - entry.start <= 1
            if is_for_now and entry.value.what not in ("tenancy", "supplier"):
                self._carry_out(work, entries, entry)

    def _carry_out(
        self, work: Transaction, entries: Entries[ScheduledCommand], entry: Entry[ScheduledCommand]
    ) -> None:
        order = entry.value
        command = entry.value.command
        earlier = [old for old in commands.alike(entries, order) if old.value.state == "done"]
        entries.put(*(marked(old, "ended") for old in earlier), marked(entry, "done"))
        if order.commodity:
            tenure = self.tenures.read(work, order.commodity, order.apartment)
            if order.what == "site_id":
                tenure.site_id = as_text(command.site_id)
            elif order.what == "customer_id":
                tenure.customer_id = as_text(command.customer_id_number)
            else:
                self._hand_over(work, entries, tenure, _change_of(entry, order.commodity))
            for direction in directions_of(command.tariff_type) if order.what == "supplier" else ():
                tenure.suppliers[direction] = Supplier(
                    id=command.proposed_provider_id,
                    name=as_text(command.proposed_provider_name),
                    contact=as_text(command.proposed_provider_contact_details),
                )
            self.tenures.write(work, tenure, order.commodity, order.apartment)
            for meter in self.node.all(MeteringServer):
                work.after_commit(meter.report_now)
        # An ESI's orders about passwords and events are for its devices, not for itself.
        if order.commodity or order.sender:
            for server in self.node.all(EventsServer) if order.what == "events" else ():
                server.journal.configure(work, command)
            self._tell(work, "done", entry, "has taken effect")
        self._revised(work, entries, order)

    def _hand_over(
        self,
        work: Transaction,
        entries: Entries[ScheduledCommand],
        tenure: TenancyState,
        change: TenancyChange,
    ) -> None:
        # Clearing the tariff ends its block period, but does not empty the block counters.
        blocks = self.tenures.with_periods(work, change.commodity, change.horizon).blocks
        change_control.carry_out(self.node, work, change)
        horizon = self.tenures.with_periods(work, change.commodity, change.horizon)
        tenure.horizon = tenure.horizon.joined(horizon).joined(HiddenBefore(blocks=blocks))
        passwords = [kind for bit, kind in _CLEARED_PASSWORDS.items() if bit in change.control]
        for old in in_state(entries, "done"):
            order = old.value
            if old.start >= change.time or order.apartment != change.apartment:
                continue
            is_customer = order.what == "customer_id" and order.commodity == change.commodity
            if is_customer and ChangeControl.CLEAR_IHD_CONSUMER_DATA in change.control:
                tenure.customer_id = ""
                entries.put(marked(old, "ended"))
            elif order.what == "password" and order.command.password_type in passwords:
                entries.put(marked(old, "ended"))

    def _revised(
        self, work: Transaction, entries: Entries[ScheduledCommand], order: ScheduledCommand
    ) -> None:
        for server in self.node.all(PriceServer) if order.what == "supplier" else ():
            if server.commodity == order.commodity:
                _name_providers(
                    ServerPrices(self.node, server.commodity, work.db, work.now), entries
                )
                work.after_commit(server.changed)
        for listener in self.on_change:
            work.after_commit(listener)

    def _tell(
        self, work: Transaction, kind: str, entry: Entry[ScheduledCommand], outcome: str
    ) -> None:
        order = entry.value
        command = entry.value.command
        whose = [order.commodity, order.apartment and f"apartment {order.apartment}"]
        whose = [self.node.directory.label(Eui64(order.device))] if order.device else whose
        named = ", ".join(filter(None, whose))
        work.emit(
            f"manage.{kind}",
            f"The {order.kind.words}{f' ({named})' * bool(named)} {outcome}.",
            id=command.issuer_event_id,
            what=order.what,
            commodity=order.commodity,
            apartment=order.apartment,
            type=int(command.password_type) if order.what == "password" else None,
        )


def control_of(order: ScheduledCommand) -> ChangeControl:
    command = order.command
    is_tenancy = order.what == "tenancy"
    return ChangeControl(
        command.proposed_tenancy_change_control if is_tenancy else command.provider_change_control
    )


def _change_of(entry: Entry[ScheduledCommand], commodity: Commodity) -> TenancyChange:
    order = entry.value
    return TenancyChange(
        time=max(entry.start, 0),
        control=control_of(order),
        cause=SnapshotCause[f"CHANGE_OF_{order.what.upper()}"],
        words=order.kind.words,
        commodity=commodity,
        directions=directions_of(order.command.tariff_type),
        apartment=order.apartment,
    )


def _name_providers(book: ServerPrices, entries: Entries[ScheduledCommand]) -> None:
    """So that a tariff that is loaded ahead of a change bears the new supplier (D.4.2.4.5.2)."""
    changes = [
        entry
        for entry in entries.ending_after(0)
        if (entry.value.what, entry.value.commodity) == ("supplier", book.commodity)
        and entry.value.state not in ("cancelled", "replaced")
    ]
    for direction in DIRECTIONS:
        book.set_providers(
            direction,
            [
                (entry.start, entry.value.command.proposed_provider_id)
                for entry in changes
                if direction in directions_of(entry.value.command.tariff_type)
            ],
        )
