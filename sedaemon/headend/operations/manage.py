"""The operations that order changes of tenancy and supplier, ids and passwords (SE 1.2a D.10).

They also list those orders, and cancel one that has not taken effect.
"""

from typing import Annotated, Literal

from pydantic import Field

from sedaemon.clock import from_zigbee
from sedaemon.clusters.amounts import label_text
from sedaemon.clusters.dated import Entry
from sedaemon.clusters.device_management import (
    ChangeScheduler,
    CommandName,
    DeviceManagementClient,
    DeviceManagementServer,
    ScheduledCommand,
    State,
    control_of,
    issuing,
)
from sedaemon.clusters.price import Direction
from sedaemon.config import device_management as kinds
from sedaemon.config.drlc import WholeMinutes
from sedaemon.config.fields import AnyCase, Integer, OneOrMore, between
from sedaemon.errors import InputError, SedaemonError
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
from sedaemon.tariffs.plan import Commodity
from sedaemon.zcl import device_management as wire
from sedaemon.zcl.device_management import ChangeControl, PasswordType
from sedaemon.zcl.types import NOW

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
    """A Device Management order that an ESI has given, or that a device has received.

    A password is never shown.
    """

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
    """A request that may name one apartment of the building."""

    apartment: ApartmentName | None = None


class ForSupply(ForHome):
    """An order about a home's supply of a commodity, with the time at which it takes effect."""

    commodity: Annotated[Commodity, AnyCase] | None = None
    at: When | None = None


class Handover(ForSupply):
    """An order for a change of tenancy or supplier, with what the meter does at that time."""

    at: When
    actions: Annotated[tuple[Annotated[Action, AnyCase], ...], OneOrMore] = ()
    supply: Annotated[SupplyAfter, AnyCase] = "unchanged"

    @property
    def control(self) -> ChangeControl:
        bits = sum({_ACTIONS[action] for action in self.actions})
        return ChangeControl(bits | _SUPPLY.index(self.supply) << 11)


class ChangeSupplier(Handover):
    """An order that hands a supply over to another supplier."""

    provider_id: Integer = Field(ge=1, le=0xFFFFFFFE)
    name: kinds.ProviderName
    contact: kinds.ProviderContact | None = None
    direction: Annotated[Direction | Literal["both"], AnyCase] = "both"


class SetSiteId(ForSupply):
    """An order that sets a meter's Site ID."""

    site_id: kinds.SiteId


class SetCustomerId(ForSupply):
    """An order that sets a meter's Customer ID Number."""

    customer_id: kinds.CustomerId


class SetPassword(OneDevice):
    """An order that sets one of a device's passwords."""

    type: Annotated[PasswordName, AnyCase]
    password: kinds.Password
    at: When | None = None
    duration: Annotated[WholeMinutes, between("1m", "45d")] | None = Field(
        None, description="Unless given, it is valid until it is changed."
    )


class ListOrders(Request):
    """A request for the newest Device Management orders."""

    limit: int = Field(50, ge=1, le=5000)


class CancelOrder(Request):
    """A request to cancel an order that has not taken effect."""

    id: EventId


@operation("manage.tenancy", Scope.FULL)
async def change_tenancy(context: OperationContext, request: Handover) -> list[OrderView]:
    """Order a change of tenancy, at least 24 hours ahead. Default: for every commodity."""
    issued = await issuing.change_tenancy(
        _servers(context, request.commodity),
        context.time(request.at),
        request.control,
        apartment=_apartment(context, request),
        typed_time=request.at,
    )
    return [await _view(context, entry) for entry in issued]


@operation("manage.supplier", Scope.FULL)
async def change_supplier(context: OperationContext, request: ChangeSupplier) -> OrderView:
    """Order a change of supplier. A week's notice is recommended."""
    entry = await issuing.change_supplier(
        _server(context, request.commodity),
        _time(context, request.at) or context.time(None),
        request.control,
        direction=request.direction,
        provider_id=request.provider_id,
        name=request.name,
        contact=request.contact or "",
        apartment=request.apartment,
        typed_time=request.at,
    )
    return await _view(context, entry)


@operation("manage.site_id", Scope.FULL)
async def set_site_id(context: OperationContext, request: SetSiteId) -> OrderView:
    """Set the meter's Site ID, such as a meter point number."""
    server = _server(context, request.commodity)
    at = _time(context, request.at)
    entry = await issuing.update_site_id(server, at, request.site_id, _apartment(context, request))
    return await _view(context, entry)


@operation("manage.customer_id", Scope.FULL)
async def set_customer_id(context: OperationContext, request: SetCustomerId) -> OrderView:
    """Set the meter's Customer ID Number."""
    server = _server(context, request.commodity)
    at = _time(context, request.at)
    entry = await issuing.update_customer_id(
        server, at, request.customer_id, _apartment(context, request)
    )
    return await _view(context, entry)


@operation("manage.password", Scope.FULL)
async def set_password(context: OperationContext, request: SetPassword) -> OrderView:
    """Set one of a device's passwords. Only that device is sent it."""
    entry = await issuing.set_password(
        switched_on(context, DeviceManagementServer, SECTION).scheduler,
        client_on(context, request.device).eui64,
        PasswordType(PASSWORDS.index(request.type) + 1),
        request.password,
        at=_time(context, request.at) or context.time(None),
        minutes=int(request.duration.total_seconds()) // 60 if request.duration else 0,
    )
    return await _view(context, entry)


@operation("manage.list", Scope.READ)
async def list_orders(context: OperationContext, request: ListOrders) -> list[OrderView]:
    """List the orders that an ESI has given, or that a device has received, newest first."""
    return [
        await _view(context, each)
        for each in await scheduler_of(context).schedule.newest(request.limit)
    ]


@operation("manage.cancel", Scope.FULL)
async def cancel(context: OperationContext, request: CancelOrder) -> OrderView:
    """Cancel a change or a new id that has not taken effect."""
    scheduler = switched_on(context, DeviceManagementServer, SECTION).scheduler
    return await _view(context, await issuing.cancel(scheduler, request.id))


def client_on(context: OperationContext, name: str) -> Peer:
    switched_on(context, DeviceManagementServer, SECTION)
    device = context.node.directory.find(name)
    for descriptor in device.descriptors:
        if wire.CLUSTER.id in descriptor.clients:
            return Peer(device.eui64, descriptor.endpoint)
    raise SedaemonError(
        f"{device} is not known to take Device Management. "
        "A sedaemon device needs device_management.enabled: true."
    )


def scheduler_of(context: OperationContext) -> ChangeScheduler:
    if context.node.config.role == "esi":
        return switched_on(context, DeviceManagementServer, SECTION).scheduler
    return switched_on(context, DeviceManagementClient, SECTION).scheduler


def _servers(
    context: OperationContext, commodity: Commodity | None
) -> list[DeviceManagementServer]:
    switched_on(context, DeviceManagementServer, SECTION)
    servers = context.node.all(DeviceManagementServer)
    if chosen := [server for server in servers if commodity in (None, server.commodity)]:
        return chosen
    raise InputError(f"This ESI does not serve {commodity}. Add it to commodities.")


def _server(context: OperationContext, commodity: Commodity | None) -> DeviceManagementServer:
    servers = _servers(context, commodity)
    check_one_commodity(server.commodity for server in servers)
    return servers[0]


def _apartment(context: OperationContext, request: ForHome) -> str | None:
    mdu = context.node.config.mdu
    if request.apartment is None and mdu.apartments:
        raise InputError("Say which apartment. See `sedaemon mdu list`.")
    return None if request.apartment is None else mdu.find(request.apartment)


def _time(context: OperationContext, text: str | None) -> int:
    """Return a typed time as it goes on the wire, refusing one that is past."""
    before = context.time(None)
    time = wire_time(context, text)
    if time != NOW and time < before:
        raise InputError("That time is past. An order cannot be backdated.")
    return time


def _value(scheduled: ScheduledCommand) -> str | None:
    command = scheduled.command
    if scheduled.what == "password":
        return PASSWORDS[int(command.password_type) - 1]
    fields = ("proposed_provider_name", "site_id", "customer_id_number")
    return next(
        (label_text(getattr(command, name)) for name in fields if hasattr(command, name)), None
    )


async def _view(context: OperationContext, entry: Entry[ScheduledCommand]) -> OrderView:
    scheduled = entry.value
    receivers = set[str]()
    control = control_of(scheduled) if scheduled.what in ("tenancy", "supplier") else None
    for server in context.node.all(DeviceManagementServer):
        receivers.update(await server.receivers(entry))
    return OrderView(
        id=scheduled.command.issuer_event_id,
        what=scheduled.what,
        state=scheduled.state,
        at=from_zigbee(entry.start),
        commodity=scheduled.commodity,
        apartment=scheduled.apartment,
        device=scheduled.device,
        value=_value(scheduled),
        actions=[name for name, bit in _ACTIONS.items() if bit & (control or 0)],
        supply=None if control is None else _SUPPLY[control.contactor_state],
        delivered_to=sorted(receivers),
    )
