"""The operations that show the suppliers, ids and passwords that Device Management has set."""

from collections.abc import Callable

from sedaemon.clusters.amounts import label_text
from sedaemon.clusters.device_management import (
    DeviceManagementClient,
    DeviceManagementServer,
    Supplier,
    as_octets,
)
from sedaemon.clusters.price import Direction, PriceClient
from sedaemon.headend.context import OperationContext
from sedaemon.headend.operation import (
    Moment,
    Request,
    Scope,
    View,
    moment,
    operation,
)
from sedaemon.headend.operations.lookup import (
    switched_on,
)
from sedaemon.headend.operations.manage import (
    PASSWORDS,
    SECTION,
    ForHome,
    PasswordName,
    scheduler_of,
)
from sedaemon.zcl.device_management import PasswordType


class TenureView(View):
    """One commodity's supplier and ids, and the times before which its records are hidden."""

    commodity: str
    provider_id: int | None
    provider_name: str | None
    provider_contact: str | None
    received_provider_id: int | None
    site_id: str | None
    customer_id: str | None
    history_hidden_before: Moment | None
    transactions_hidden_before: Moment | None


class PasswordView(View):
    """One of this device's passwords, as it is valid now."""

    type: PasswordName
    password: str | None
    is_default: bool


@operation("manage.status", Scope.READ)
async def status(context: OperationContext, request: ForHome) -> list[TenureView]:
    """Show each commodity's supplier, its ids, and what devices are no longer shown."""
    node = context.node
    tenancies = scheduler_of(context).tenancies
    apartment = None if request.apartment is None else node.config.mdu.find(request.apartment)
    servers = {server.commodity: server for server in node.all(DeviceManagementServer)}
    commodities = list(node.config.commodities)
    if node.config.role not in ("esi", "meter"):
        commodities = node.one(PriceClient).commodities or commodities
    views = []
    for commodity in commodities:
        tenancy = tenancies.of(commodity, apartment)
        hidden = tenancy.horizon.joined(tenancies.of(commodity).horizon)
        supplier: Callable[[Direction], Supplier | None] = tenancy.suppliers.get
        if commodity in servers:
            supplier = servers[commodity].supplier
        delivered = supplier("delivered")
        received = supplier("received")
        views.append(
            TenureView(
                commodity=commodity,
                provider_id=delivered.id if delivered else None,
                provider_name=_stored(delivered.name if delivered else None),
                provider_contact=_stored(delivered.contact if delivered else None),
                received_provider_id=received.id if received else None,
                site_id=_stored(tenancy.site_id),
                customer_id=_stored(tenancy.customer_id),
                history_hidden_before=moment(hidden.history or None),
                transactions_hidden_before=moment(hidden.transactions or None),
            )
        )
    return views


@operation("manage.passwords", Scope.LOCAL)
async def passwords(context: OperationContext, _request: Request) -> list[PasswordView]:
    """On a device, show the passwords that are valid now, for the program with its menus."""
    held = await switched_on(context, DeviceManagementClient, SECTION).passwords()
    default = context.node.config.device_management.default_password
    return [
        PasswordView(
            type=name,
            password=label_text(held[kind]) if kind in held else default,
            is_default=kind not in held,
        )
        for kind, name in zip(PasswordType, PASSWORDS, strict=True)
    ]


def _stored(text: str | None) -> str | None:
    return label_text(as_octets(text)) if text else None
