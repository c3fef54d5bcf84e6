"""The operations that connect, arm or cut a supply, either our own or a joined meter's.

Others here take and list our own meter's snapshots, start fast polling of another device's meter,
and list or free mirrors.
"""

from typing import Annotated, Literal

from pydantic import Field

from sedaemon.clock import from_zigbee
from sedaemon.clusters.dated import Entry
from sedaemon.clusters.device_management import DeviceManagementClient
from sedaemon.clusters.metering import (
    MeteringClient,
    MeteringServer,
    Snapshot,
    cancel_delayed_change,
    change_remote_supply,
    change_served_supply,
    require_contactor,
    supplied_commodity,
    unit_name,
)
from sedaemon.clusters.mirror import MirroringClient
from sedaemon.config.fields import AnyCase, Duration, between
from sedaemon.errors import InputError, SedaemonError
from sedaemon.headend.context import OperationContext
from sedaemon.headend.operation import Moment, Request, Scope, View, When, moment, operation
from sedaemon.headend.operations.lookup import name_of, wire_time
from sedaemon.headend.operations.meter import Quantity, Which, find, server_of
from sedaemon.network.device import Peer
from sedaemon.network.node import Node
from sedaemon.store import Transaction
from sedaemon.tariffs.plan import Commodity
from sedaemon.zcl import catalogue
from sedaemon.zcl import metering as wire
from sedaemon.zcl.command import TO_SERVER
from sedaemon.zcl.types import NOW

Position = Literal["on", "armed", "off"]


class SupplyView(View):
    """The status of a supply, what holds it off, and any change that waits."""

    # None for another device's meter, whose state `meter.list` has.
    status: str | None
    held_by: list[str] = Field(default_factory=list)
    pending: str | None = None
    pending_at: Moment | None = None
    # Whether the order waits for a meter that is asleep or away.
    queued: bool = False


class SnapshotView(View):
    """The registers of our own meter, as they were frozen at one time."""

    id: int
    at: Moment
    causes: list[str]
    direction: str
    unit: str | None
    summation: Quantity | None
    tiers: list[Quantity | None]
    blocks: list[list[Quantity | None]]


class MirrorView(View):
    """A mirror that is in use, its meter, and the commands that wait for that meter."""

    endpoint: int
    eui64: str
    name: str | None
    two_way: bool
    report_seconds: int | None
    reported_at: Moment | None
    waiting: list[str]


class FastPollView(View):
    """The period at which a meter has agreed to be polled, and until when."""

    seconds: int
    until: Moment


class ChangeSupply(Request):
    """A request to connect, arm or cut a supply, or to cancel a change that waits."""

    meter: Which | None = None
    status: Annotated[Position | Literal["cancel"], AnyCase] | None = Field(
        None, description="`cancel` drops a change that waits. Unless given, nothing changes."
    )
    at: When | None = Field(None, description="Cutting and arming may be delayed.")


class OfCommodity(Request):
    """A request that may name the commodity of one of our own meters."""

    commodity: Annotated[Commodity, AnyCase] | None = None


class FastPoll(Request):
    """A request to read another device's meter in fast poll mode for a while."""

    meter: Which | None = None
    duration: Annotated[Duration, between("1m", "15m")] | None = None


class RemoveMirror(Request):
    """A request to free the mirror on an endpoint."""

    endpoint: int = Field(ge=1, le=240)


@operation("meter.supply", Scope.FULL)
async def supply(context: OperationContext, request: ChangeSupply) -> SupplyView:
    """Connect, arm or cut a supply: our own, or that of a joined meter."""
    node = context.node
    wanted = (request.meter or "").strip().lower() or None
    # An order for now needs no date, so it is obeyed whatever the clock says.
    is_for_now = (request.at or "now").strip().lower() == "now"
    at = NOW if is_for_now else wire_time(context, request.at)
    if at != NOW and (at < context.time(None) or request.status not in ("off", "armed")):
        raise InputError("Only `off` and `armed` can be given a time, which must be in the future.")
    served: set[str] = {server.commodity for server in node.all(MeteringServer)}
    if served and wanted in (None, *served):
        name = wanted
    else:
        meter = await node.store.transaction(
            lambda transaction: find(node, transaction, request.meter)
        )
        if meter.name not in served and (peer := meter.peer):
            return await _change_remote(node, peer, meter.commodity, request.status, at)
        name = meter.name
    server = server_of(node, name)
    return await server.transaction(
        lambda transaction: _change_served(server, transaction, request, at)
    )


@operation("meter.snapshot", Scope.FULL)
async def snapshot(context: OperationContext, request: OfCommodity) -> SnapshotView:
    """Freeze our own meter's registers now."""
    snapshots = server_of(context.node, request.commodity).snapshots
    context.require_clock()

    def take(transaction: Transaction) -> SnapshotView:
        snapshots.take(transaction, wire.SnapshotCause.GENERAL)
        return _snapshot_view(snapshots.stored.within(transaction, transaction.now).newest(1)[0])

    return await context.node.store.transaction(take)


@operation("meter.snapshots", Scope.READ)
async def list_snapshots(context: OperationContext, request: OfCommodity) -> list[SnapshotView]:
    """List the snapshots of our own meter, oldest first."""
    stored = server_of(context.node, request.commodity).snapshots.stored
    return [_snapshot_view(entry) for entry in await stored.ending_after(0)]


@operation("meter.fast_poll", Scope.FULL)
async def fast_poll(context: OperationContext, request: FastPoll) -> FastPollView:
    """Read another device's meter as often as it allows, for up to 15 minutes."""
    node = context.node
    client = context.node.one(MeteringClient)
    meter = await node.store.transaction(lambda transaction: find(node, transaction, request.meter))
    if (peer := meter.peer) is None or meter.mirrored or client.is_mirrored(peer):
        raise InputError("Only a meter that is read directly can be polled.")
    minutes = int(request.duration.total_seconds()) // 60 if request.duration else 15
    seconds, until = await client.fast_poll(peer, 2, minutes)
    return FastPollView(seconds=seconds, until=from_zigbee(until))


@operation("meter.mirrors", Scope.READ)
async def list_mirrors(context: OperationContext, _request: Request) -> list[MirrorView]:
    """List the mirrors in use, and what waits on each for its meter."""
    views = []
    for mirror in _pool(context.node).mirrors:
        kinds = await mirror.delivery.waiting_kinds()
        commands = [catalogue.CLUSTERS[c].command(TO_SERVER, number) for c, number in kinds]
        if (state := mirror.state) and (owner := mirror.owner):
            views.append(
                MirrorView(
                    endpoint=mirror.endpoint,
                    eui64=state.eui64,
                    name=name_of(context.node, owner.eui64),
                    two_way=bool(mirror.scheme.attributes),
                    report_seconds=state.report_seconds or None,
                    reported_at=moment(state.reported_at),
                    waiting=[command.name for command in commands if command],
                )
            )
    return views


@operation("meter.remove_mirror", Scope.FULL)
async def remove_mirror(context: OperationContext, request: RemoveMirror) -> None:
    """Free a mirror. Its meter's history stays, and the meter may ask for another."""
    pool = _pool(context.node)
    for mirror in pool.mirrors:
        if mirror.endpoint == request.endpoint and mirror.state:
            return await pool.remove(mirror, notify_meter=True)
    raise InputError(f"No mirror is on endpoint {request.endpoint}. See `sedaemon meter mirrors`.")


def _pool(node: Node) -> MirroringClient:
    if node.config.role != "esi":
        raise SedaemonError(f"Only an ESI has mirrors, and this is a {node.config.role}.")
    return node.one(MirroringClient)


def _change_served(
    server: MeteringServer, transaction: Transaction, request: ChangeSupply, at: int
) -> SupplyView:
    require_contactor(server)
    if request.status == "cancel":
        cancel_delayed_change(transaction, server)
    elif request.status:
        status = wire.SupplyStatus[request.status.upper()]
        announced = _announced_supplier(server.node, server.commodity)
        change_served_supply(transaction, server, status, at, request.at, announced)
    state = server.supply.state(transaction)
    return SupplyView(
        status=state.status.name.lower(),
        held_by=state.holds,
        pending=state.pending.status.name.lower() if state.pending else None,
        pending_at=moment(state.pending.at) if state.pending else None,
        queued=bool(server.settings.source) and state.needs_relaying,
    )


async def _change_remote(
    node: Node, meter: Peer, commodity: str | None, wanted: str | None, at: int
) -> SupplyView:
    if wanted == "cancel":
        return await _cancel_buffered(node, meter)
    if wanted is None or at != NOW:
        raise InputError(
            "Another device's meter takes only `on`, `armed` or `off`, at once. "
            "Its state is in `sedaemon meter list`."
        )
    status = wire.SupplyStatus[wanted.upper()]
    announced = _announced_supplier(node, supplied_commodity(node, commodity))
    client = node.one(MeteringClient)
    is_queued = await change_remote_supply(client, meter, commodity, status, announced)
    return SupplyView(status=None, queued=is_queued)


async def _cancel_buffered(node: Node, meter: Peer) -> SupplyView:
    for client in node.all(MeteringClient):
        if await client.cancel_supply_changes(meter):
            return SupplyView(status=None)
    raise InputError("No order waits for that meter. Its state is in `sedaemon meter list`.")


def _announced_supplier(node: Node, commodity: Commodity) -> int | None:
    """Return the id of the supplier that a joined device has been told of, if any."""
    for client in node.all(DeviceManagementClient):
        if supplier := client.scheduler.tenancies.of(commodity).suppliers.get("delivered"):
            return supplier.id
    return None


def _snapshot_view(entry: Entry[Snapshot]) -> SnapshotView:
    registers = entry.value.registers
    cause = wire.SnapshotCause(entry.value.cause)
    scale = registers.scale

    def amount(count: int | None) -> Quantity | None:
        return None if count is None or scale is None else scale.amount(count)

    return SnapshotView(
        id=entry.id,
        at=from_zigbee(entry.start),
        causes=[(bit.name or "").lower() for bit in cause],
        direction=entry.value.direction,
        unit=unit_name(scale.unit) if scale else None,
        summation=amount(registers.summation),
        tiers=[amount(count) for count in registers.tiers],
        blocks=[[amount(count) for count in row] for row in registers.blocks],
    )
