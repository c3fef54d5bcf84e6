"""The Device Management commands that an ESI's operator issues, and their rules (SE 1.2a D.10.2.4).

Each function stores a command in the scheduler, and returns it as it then stands. A time is as on
the wire. A `typed_time` is that time as the operator gave it, by which the command is dated again
if the clock is corrected.
"""

from collections.abc import Callable
from functools import partial
from typing import Literal

from sedaemon.clusters.dated import Entries, Entry
from sedaemon.clusters.device_management import change_control, commands
from sedaemon.clusters.device_management.commands import ScheduledCommand
from sedaemon.clusters.device_management.scheduler import ChangeScheduler
from sedaemon.clusters.device_management.server import DeviceManagementServer
from sedaemon.clusters.events import EventSelection
from sedaemon.clusters.periods import DAY
from sedaemon.clusters.price import Direction
from sedaemon.errors import InputError
from sedaemon.eui64 import Eui64
from sedaemon.store import Transaction
from sedaemon.tariffs.plan import Commodity
from sedaemon.zcl import device_management as wire
from sedaemon.zcl.command import Command
from sedaemon.zcl.price import TariffType

MAX_PENDING = 2000


async def change_tenancy(
    servers: list[DeviceManagementServer],
    at: int,
    control: wire.ChangeControl,
    *,
    apartment: str | None,
    typed_time: str,
) -> list[Entry[ScheduledCommand]]:
    """Issue a Publish Change of Tenancy for the commodity of each server."""
    if at < servers[0].node.clock.zigbee_now() + DAY:
        raise InputError("A change of tenancy needs 24 hours' notice (SE 1.2a D.10.2.4.1.2).")
    if apartment and control & change_control.TARIFF:
        raise InputError(
            "A building shares its tariff and billing period, so one apartment cannot clear them."
        )

    def build(server: DeviceManagementServer, event_id: int) -> Command:
        both = TariffType.DELIVERED_AND_RECEIVED
        return wire.PublishChangeOfTenancy(server.supplier().id, event_id, both, at, control)

    return [
        await _issue(
            server.scheduler,
            partial(build, server),
            commodity=server.commodity,
            apartment=apartment,
            typed_time=typed_time,
        )
        for server in servers
    ]


async def change_supplier(
    server: DeviceManagementServer,
    at: int,
    control: wire.ChangeControl,
    *,
    direction: Direction | Literal["both"],
    provider_id: int,
    name: str,
    contact: str,
    apartment: str | None,
    typed_time: str | None,
) -> Entry[ScheduledCommand]:
    """Issue a Publish Change of Supplier."""
    if apartment is not None:
        raise InputError("A building shares its prices, so it has one supplier for all apartments.")
    current = server.supplier("received" if direction == "received" else "delivered")
    tariff_type = TariffType["DELIVERED_AND_RECEIVED" if direction == "both" else direction.upper()]

    def build(event_id: int) -> Command:
        return wire.PublishChangeOfSupplier(
            current_provider_id=current.id,
            issuer_event_id=event_id,
            tariff_type=tariff_type,
            proposed_provider_id=provider_id,
            provider_change_implementation_time=at,
            provider_change_control=control,
            proposed_provider_name=name.encode(),
            proposed_provider_contact_details=contact.encode(),
        )

    return await _issue(server.scheduler, build, commodity=server.commodity, typed_time=typed_time)


async def update_site_id(
    server: DeviceManagementServer, at: int, site_id: str, apartment: str | None
) -> Entry[ScheduledCommand]:
    def build(event_id: int) -> Command:
        return wire.UpdateSiteID(event_id, at, server.supplier().id, site_id.encode())

    return await _issue(server.scheduler, build, commodity=server.commodity, apartment=apartment)


async def update_customer_id(
    server: DeviceManagementServer, at: int, customer_id: str, apartment: str | None
) -> Entry[ScheduledCommand]:
    def build(event_id: int) -> Command:
        return wire.UpdateCIN(event_id, at, server.supplier().id, customer_id.encode())

    return await _issue(server.scheduler, build, commodity=server.commodity, apartment=apartment)


async def set_password(
    scheduler: ChangeScheduler,
    device: Eui64,
    kind: wire.PasswordType,
    password: str,
    *,
    at: int,
    minutes: int,
) -> Entry[ScheduledCommand]:
    """Issue a new password to one device. With 0 minutes, it is valid until it is changed."""

    def build(event_id: int) -> Command:
        return wire.RequestNewPasswordResponse(event_id, at, minutes, kind, password.encode())

    return await _issue(scheduler, build, device=device)


async def configure_events(
    scheduler: ChangeScheduler,
    device: Eui64,
    selection: EventSelection,
    bits: wire.EventConfiguration,
    at: int,
) -> Entry[ScheduledCommand]:
    """Issue a Set Event Configuration to one device."""
    return await _issue(scheduler, partial(selection.command, start=at, bits=bits), device=device)


async def cancel(scheduler: ChangeScheduler, entry_id: int) -> Entry[ScheduledCommand]:
    """Cancel a pending command, if it is of a kind that can be cancelled on the wire."""

    def job(
        transaction: Transaction, entries: Entries[ScheduledCommand]
    ) -> Entry[ScheduledCommand]:
        entry = entries.get(entry_id)
        if entry is None or entry.value.state != "pending":
            raise InputError(f"No order {entry_id} is pending. See `sedaemon manage list`.")
        if entry.value.kind.provider_field is None:
            raise InputError("Devices take no cancellation of that. Give another order instead.")
        scheduler.cancel(transaction, entries, entry)
        return commands.marked(entry, "cancelled")

    return await scheduler.change(job)


async def _issue(
    scheduler: ChangeScheduler,
    build: Callable[[int], Command],
    *,
    commodity: Commodity | None = None,
    apartment: str | None = None,
    device: Eui64 | None = None,
    typed_time: str | None = None,
) -> Entry[ScheduledCommand]:
    """Store the command that `build` makes from a new Issuer Event ID."""
    if device is not None:
        apartment = scheduler.node.config.mdu.apartment_of(device)

    def job(transaction: Transaction, entries: Entries[ScheduledCommand]) -> int:
        if len(commands.in_state(entries, "pending")) >= MAX_PENDING:
            raise InputError(f"{MAX_PENDING} orders are waiting already. Cancel one first.")
        event_id = entries.new_id()
        scheduled = ScheduledCommand.of(
            build(event_id), commodity=commodity, apartment=apartment, device=device
        )
        scheduler.add(transaction, entries, event_id, scheduled)
        if typed_time is not None:
            transaction.after_commit(
                partial(scheduler.typed_times.note, event_id, typed_time, transaction.now)
            )
        return event_id

    # It is read again, since it may have been carried out at once.
    entry = await scheduler.schedule.get(await scheduler.change(job))
    assert entry is not None
    return entry
