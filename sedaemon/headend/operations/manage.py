"""Ordering changes of tenancy and supplier, site and customer ids, and passwords."""

from collections.abc import Callable
from functools import partial
from typing import Annotated, Literal

from pydantic import Field

from sedaemon.clock import from_zigbee
from sedaemon.clusters.dated import Entries, Entry
from sedaemon.clusters.device_management import (
    ChangeScheduler,
    DeviceManagementClient,
    DeviceManagementServer,
    change_control,
    commands,
)
from sedaemon.clusters.device_management.commands import CommandName, ScheduledCommand, State
from sedaemon.clusters.device_management.scheduler import control_of
from sedaemon.clusters.metering.periods import DAY
from sedaemon.clusters.price.values import Direction, label_text
from sedaemon.config import device_management as kinds
from sedaemon.config.drlc import WholeMinutes
from sedaemon.config.fields import AnyCase, Integer, OneOrMore, between
from sedaemon.errors import InputError, SedaemonError
from sedaemon.eui64 import Eui64
from sedaemon.headend.context import OperationContext
from sedaemon.headend.operation import (
    EventId,
    Moment,
    Request,
    Scope,
    View,
    When,
    operation,
)
from sedaemon.headend.operations.lookup import (
    ApartmentName,
    OneDevice,
    check_one_commodity,
    switched_on,
    wire_time,
)
from sedaemon.network.device import Peer
from sedaemon.store import Transaction
from sedaemon.tariffs.plan import Commodity
from sedaemon.zcl import device_management as wire
from sedaemon.zcl.command import Command
from sedaemon.zcl.device_management import ChangeControl, PasswordType
from sedaemon.zcl.price import TariffType
from sedaemon.zcl.types import NOW

MAX_PENDING = 2000
SECTION = "device_management"

Action = Literal[
    "snapshot_before",
    "snapshot_after",
    "reset_credit",
    "reset_debts",
    "reset_billing_period",
    "clear_tariff",
    "clear_standing_charge",
    "block_history",
    "clear_history",
    "clear_consumer_data",
    "clear_supplier_data",
    "clear_transactions",
    "clear_prepayment",
]
# SE 1.2a Table D-164
_ACTIONS: dict[Action, ChangeControl] = {
    "snapshot_before": ChangeControl.PRE_SNAPSHOTS,
    "snapshot_after": ChangeControl.POST_SNAPSHOTS,
    "reset_credit": ChangeControl.RESET_CREDIT_REGISTER,
    "reset_debts": ChangeControl.RESET_DEBIT_REGISTER,
    "reset_billing_period": ChangeControl.RESET_BILLING_PERIOD,
    "clear_tariff": ChangeControl.CLEAR_TARIFF_PLAN,
    "clear_standing_charge": ChangeControl.CLEAR_STANDING_CHARGE,
    "block_history": ChangeControl.BLOCK_HISTORICAL_LOAD_PROFILE,
    "clear_history": ChangeControl.CLEAR_HISTORICAL_LOAD_PROFILE,
    "clear_consumer_data": ChangeControl.CLEAR_IHD_CONSUMER_DATA,
    "clear_supplier_data": ChangeControl.CLEAR_IHD_SUPPLIER_DATA,
    "clear_transactions": ChangeControl.CLEAR_TRANSACTION_LOG,
    "clear_prepayment": ChangeControl.CLEAR_PREPAYMENT_DATA,
}
SupplyAfter = Literal["off", "armed", "on", "unchanged"]
_SUPPLY: tuple[SupplyAfter, ...] = ("off", "armed", "on", "unchanged")
PasswordName = Literal["service", "consumer", "third", "fourth"]
PASSWORDS: tuple[PasswordName, ...] = ("service", "consumer", "third", "fourth")


class OrderView(View):
    """A password is never shown."""

    id: int
    what: CommandName
    state: State
    at: Moment
    commodity: str | None
    apartment: str | None
    device: str | None
    # The new supplier's name, the new id, or which password.
    value: str | None
    actions: list[Action]
    supply: SupplyAfter | None
    # On an ESI: the devices that have acknowledged it, for as long as it is pushed.
    delivered_to: list[str]


class ForHome(Request):
    apartment: ApartmentName | None = None


class ForSupply(ForHome):
    commodity: Annotated[Commodity, AnyCase] | None = None
    at: When | None = None


class Handover(ForSupply):
    at: When
    actions: Annotated[tuple[Annotated[Action, AnyCase], ...], OneOrMore] = ()
    supply: Annotated[SupplyAfter, AnyCase] = "unchanged"

    @property
    def control(self) -> ChangeControl:
        bits = sum({_ACTIONS[action] for action in self.actions})
        return ChangeControl(bits | _SUPPLY.index(self.supply) << 11)


class ChangeSupplier(Handover):
    provider_id: Integer = Field(ge=1, le=0xFFFFFFFE)
    name: kinds.ProviderName
    contact: kinds.ProviderContact | None = None
    direction: Annotated[Direction | Literal["both"], AnyCase] = "both"


class SetSiteId(ForSupply):
    site_id: kinds.SiteId


class SetCustomerId(ForSupply):
    customer_id: kinds.CustomerId


class SetPassword(OneDevice):
    type: Annotated[PasswordName, AnyCase]
    password: kinds.Password
    at: When | None = None
    duration: Annotated[WholeMinutes, between("1m", "45d")] | None = Field(
        None, description="Unless given, it is valid until it is changed."
    )


class ListOrders(Request):
    limit: int = Field(50, ge=1, le=5000)


class CancelOrder(Request):
    id: EventId


@operation("manage.tenancy", Scope.FULL)
async def change_tenancy(site: OperationContext, request: Handover) -> list[OrderView]:
    """Order a change of tenancy, at least 24 hours ahead. Default: for every commodity."""
    servers = _servers(site, request.commodity)
    now = site.time(None)
    at = site.time(request.at)
    apartment = _apartment(site, request)
    if at < now + DAY:
        raise InputError("A change of tenancy needs 24 hours' notice (SE 1.2a D.10.2.4.1.2).")
    if apartment and request.control & change_control.TARIFF:
        raise InputError(
            "A building shares its tariff and billing period, so one apartment cannot clear them."
        )

    def build(server: DeviceManagementServer, event_id: int) -> Command:
        both = TariffType.DELIVERED_AND_RECEIVED
        return wire.PublishChangeOfTenancy(
            server.supplier().id, event_id, both, at, request.control
        )

    return [
        await give(
            site,
            partial(build, server),
            commodity=server.commodity,
            apartment=apartment,
            typed_time=request.at,
        )
        for server in servers
    ]


@operation("manage.supplier", Scope.FULL)
async def change_supplier(site: OperationContext, request: ChangeSupplier) -> OrderView:
    """Order a change of supplier. A week's notice is recommended."""
    server = _server(site, request.commodity)
    at = _time(site, request.at) or site.time(None)
    if request.apartment is not None:
        raise InputError("A building shares its prices, so it has one supplier for all apartments.")
    is_both = request.direction == "both"
    current = server.supplier("received" if request.direction == "received" else "delivered")
    tariff_type = TariffType["DELIVERED_AND_RECEIVED" if is_both else request.direction.upper()]

    def build(event_id: int) -> Command:
        return wire.PublishChangeOfSupplier(
            current_provider_id=current.id,
            issuer_event_id=event_id,
            tariff_type=tariff_type,
            proposed_provider_id=request.provider_id,
            provider_change_implementation_time=at,
            provider_change_control=request.control,
            proposed_provider_name=request.name.encode(),
            proposed_provider_contact_details=(request.contact or "").encode(),
        )

    return await give(site, build, commodity=server.commodity, typed_time=request.at)


@operation("manage.site_id", Scope.FULL)
async def set_site_id(site: OperationContext, request: SetSiteId) -> OrderView:
    """Set the meter's Site ID, such as a meter point number."""
    server = _server(site, request.commodity)
    at = _time(site, request.at)
    return await give(
        site,
        lambda number: wire.UpdateSiteID(
            number, at, server.supplier().id, request.site_id.encode()
        ),
        commodity=server.commodity,
        apartment=_apartment(site, request),
    )


@operation("manage.customer_id", Scope.FULL)
async def set_customer_id(site: OperationContext, request: SetCustomerId) -> OrderView:
    """Set the meter's Customer ID Number."""
    server = _server(site, request.commodity)
    at = _time(site, request.at)
    octets = request.customer_id.encode()
    return await give(
        site,
        lambda number: wire.UpdateCIN(number, at, server.supplier().id, octets),
        commodity=server.commodity,
        apartment=_apartment(site, request),
    )


@operation("manage.password", Scope.FULL)
async def set_password(site: OperationContext, request: SetPassword) -> OrderView:
    """Set one of a device's passwords. Only that device is sent it."""
    device = client_on(site, request.device).eui64
    at = _time(site, request.at) or site.time(None)
    minutes = int(request.duration.total_seconds()) // 60 if request.duration else 0
    kind = PasswordType(PASSWORDS.index(request.type) + 1)
    password = request.password.encode()
    return await give(
        site,
        lambda number: wire.RequestNewPasswordResponse(number, at, minutes, kind, password),
        device=device,
    )


@operation("manage.list", Scope.READ)
async def list_orders(site: OperationContext, request: ListOrders) -> list[OrderView]:
    """Given by an ESI, or received by a device; the newest first."""
    return [await _view(site, each) for each in await office_of(site).orders.newest(request.limit)]


@operation("manage.cancel", Scope.FULL)
async def cancel(site: OperationContext, request: CancelOrder) -> OrderView:
    """Cancel a change or a new id that has not taken effect."""
    office = switched_on(site, DeviceManagementServer, SECTION).office

    def job(work: Transaction, entries: Entries[ScheduledCommand]) -> Entry[ScheduledCommand]:
        entry = entries.get(request.id)
        if entry is None or entry.value.state != "pending":
            raise InputError(f"No order {request.id} is pending. See `sedaemon manage list`.")
        if entry.value.kind.provider_field is None:
            raise InputError("Devices take no cancellation of that. Give another order instead.")
        office.cancel(work, entries, entry)
        return commands.marked(entry, "cancelled")

    return await _view(site, await office.change(job))


async def give(
    site: OperationContext,
    build: Callable[[int], Command],
    *,
    commodity: Commodity | None = None,
    apartment: str | None = None,
    device: Eui64 | None = None,
    typed_time: str | None = None,
) -> OrderView:
    """`build` makes the command from its Issuer Event ID.

    With `typed_time`, the order is dated again if the clock is corrected.
    """
    office = switched_on(site, DeviceManagementServer, SECTION).office
    site.require_clock()
    if device is not None:
        apartment = site.node.config.mdu.apartment_of(device)

    def job(work: Transaction, entries: Entries[ScheduledCommand]) -> int:
        if len(commands.in_state(entries, "pending")) >= MAX_PENDING:
            raise InputError(f"{MAX_PENDING} orders are waiting already. Cancel one first.")
        number = entries.new_id()
        order = ScheduledCommand.of(
            build(number), commodity=commodity, apartment=apartment, device=device
        )
        office.file(work, entries, number, order)
        if typed_time is not None:
            work.after_commit(partial(office.typed_times.note, number, typed_time, work.now))
        return number

    entry = await office.orders.get(await office.change(job))
    assert entry is not None
    return await _view(site, entry)


def client_on(site: OperationContext, name: str) -> Peer:
    switched_on(site, DeviceManagementServer, SECTION)
    device = site.node.directory.find(name)
    for descriptor in device.descriptors:
        if wire.CLUSTER.id in descriptor.clients:
            return Peer(device.eui64, descriptor.endpoint)
    raise SedaemonError(
        f"{device} is not known to take Device Management. "
        "A sedaemon device needs device_management.enabled: true."
    )


def office_of(site: OperationContext) -> ChangeScheduler:
    if site.node.config.role == "esi":
        return switched_on(site, DeviceManagementServer, SECTION).office
    return switched_on(site, DeviceManagementClient, SECTION).office


def _servers(site: OperationContext, commodity: Commodity | None) -> list[DeviceManagementServer]:
    switched_on(site, DeviceManagementServer, SECTION)
    servers = site.node.all(DeviceManagementServer)
    if chosen := [server for server in servers if commodity in (None, server.commodity)]:
        return chosen
    raise InputError(f"This ESI does not serve {commodity}. Add it to commodities.")


def _server(site: OperationContext, commodity: Commodity | None) -> DeviceManagementServer:
    servers = _servers(site, commodity)
    check_one_commodity(server.commodity for server in servers)
    return servers[0]


def _apartment(site: OperationContext, request: ForHome) -> str | None:
    mdu = site.node.config.mdu
    if request.apartment is None and mdu.apartments:
        raise InputError("Say which apartment. See `sedaemon mdu list`.")
    return None if request.apartment is None else mdu.find(request.apartment)


def _time(site: OperationContext, text: str | None) -> int:
    """As on the wire."""
    before = site.time(None)
    time = wire_time(site, text)
    if time != NOW and time < before:
        raise InputError("That time is past. An order cannot be backdated.")
    return time


def _value(order: ScheduledCommand) -> str | None:
    command = order.command
    if order.what == "password":
        return PASSWORDS[int(command.password_type) - 1]
    fields = ("proposed_provider_name", "site_id", "customer_id_number")
    return next(
        (label_text(getattr(command, name)) for name in fields if hasattr(command, name)), None
    )


async def _view(site: OperationContext, entry: Entry[ScheduledCommand]) -> OrderView:
    order = entry.value
    receivers = set[str]()
    control = control_of(order) if order.what in ("tenancy", "supplier") else None
    for server in site.node.all(DeviceManagementServer):
        receivers.update(await server.receivers(entry))
    return OrderView(
        id=order.command.issuer_event_id,
        what=order.what,
        state=order.state,
        at=from_zigbee(entry.start),
        commodity=order.commodity,
        apartment=order.apartment,
        device=order.device,
        value=_value(order),
        actions=[name for name, bit in _ACTIONS.items() if bit & (control or 0)],
        supply=None if control is None else _SUPPLY[control.contactor_state],
        delivered_to=sorted(receivers),
    )
