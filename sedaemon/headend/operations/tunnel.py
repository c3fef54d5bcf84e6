"""The operations that list, open and close tunnels, and show the routes and a device's protocols.

None takes a TCP address, since only the configuration names one.
"""

from sqlite3 import Row
from typing import Literal

from pydantic import Field

from sedaemon.clock import from_zigbee
from sedaemon.clusters.tunneling import (
    KEPT_TUNNELS,
    Tunnel,
    TunnelingClient,
    TunnelingServer,
    latest_tunnels,
    tunnel_record,
)
from sedaemon.config.tunneling import protocol_name
from sedaemon.errors import InputError
from sedaemon.headend.context import OperationContext
from sedaemon.headend.operation import Moment, Request, Scope, Text, View, moment, operation
from sedaemon.headend.operations.lookup import name_of
from sedaemon.suggestions import suggest


class TunnelView(View):
    """An open or past tunnel, with its peer and how much it has carried."""

    id: int
    side: Literal["server", "client"]
    eui64: str
    name: str | None
    protocol: str
    address: str
    flow_control: bool
    opened: Moment
    closed: Moment | None
    reason: str | None
    # In bytes. Unknown for a tunnel that was open when the daemon stopped.
    sent: int | None
    received: int | None


class RouteView(View):
    """A configured route, which joins a TCP address to a device through a tunnel."""

    name: str
    device: str | None
    protocol: str
    listen: str | None
    connect: str | None


class ProtocolView(View):
    """A protocol that a device offers to tunnel."""

    protocol: str
    manufacturer: int | None


class ListTunnels(Request):
    """A request for the open tunnels and the newest past ones."""

    limit: int = Field(20, ge=1, le=KEPT_TUNNELS)


class OpenTunnel(Request):
    """A request to open a tunnel for a configured route."""

    route: Text = Field(max_length=200, description="The name of one of tunneling.routes.")


class CloseTunnel(Request):
    """A request to close an open tunnel."""

    id: int


class AskProtocols(Request):
    """A request to ask a device which protocols it tunnels."""

    device: Text | None = Field(None, max_length=200, description="Default: the Trust Center.")


@operation("tunnel.list", Scope.READ)
async def list_tunnels(context: OperationContext, request: ListTunnels) -> list[TunnelView]:
    """List the open tunnels, and then the past ones from the newest."""
    return [_view(context, row) for row in await latest_tunnels(context.node, request.limit)]


@operation("tunnel.routes", Scope.READ)
async def routes(context: OperationContext, _request: Request) -> list[RouteView]:
    """List the configured routes to other devices."""
    return [
        RouteView(
            name=route.name,
            device=route.device or context.node.trust_center,
            protocol=protocol_name(route.protocol),
            listen=None if route.listen is None else str(_client(context).listening[route.name]),
            connect=None if route.connect is None else str(route.connect),
        )
        for route in context.node.config.tunneling.routes
    ]


@operation("tunnel.protocols", Scope.FULL)
async def protocols(context: OperationContext, request: AskProtocols) -> list[ProtocolView]:
    """Ask a device which protocols it tunnels for us."""
    client = _client(context)
    return [
        ProtocolView(protocol=protocol_name(each.protocol_id), manufacturer=each.manufacturer_code)
        for each in await client.protocols(client.server(request.device))
    ]


@operation("tunnel.open", Scope.FULL)
async def open_tunnel(context: OperationContext, request: OpenTunnel) -> TunnelView:
    """Request a tunnel for a route, and connect it to the route's address."""
    client = _client(context)
    known = context.node.config.tunneling.routes
    for route in known:
        if route.name.strip().casefold() == request.route.strip().casefold():
            return await _stored(context, await client.open_route(route))
    advice = suggest(request.route, [route.name for route in known])
    raise InputError(f"tunneling.routes has none named {request.route[:40]!r}.{advice}")


@operation("tunnel.close", Scope.FULL)
async def close_tunnel(context: OperationContext, request: CloseTunnel) -> TunnelView:
    """Close a tunnel and its TCP connection."""
    if (tunnel := _running(context, request.id)) is None:
        raise InputError(f"No tunnel {request.id} is open. See `sedaemon tunnel list`.")
    await tunnel.close()
    return await _stored(context, tunnel)


def _client(context: OperationContext) -> TunnelingClient:
    return context.node.one(
        TunnelingClient, "The Tunneling client is off. Add a route to tunneling.routes."
    )


def _running(context: OperationContext, number: int) -> Tunnel | None:
    ends = (*context.node.all(TunnelingServer), *context.node.all(TunnelingClient))
    return next((t for end in ends for t in end.tunnels if t.number == number), None)


async def _stored(context: OperationContext, tunnel: Tunnel) -> TunnelView:
    return _view(context, await tunnel_record(context.node, tunnel.number))


def _view(context: OperationContext, row: Row) -> TunnelView:
    running = _running(context, row["id"])
    return TunnelView(
        id=row["id"],
        side=row["side"],
        eui64=row["eui64"],
        name=name_of(context.node, row["eui64"]),
        protocol=protocol_name(row["protocol"]),
        address=row["address"],
        flow_control=row["flow_control"],
        opened=from_zigbee(row["opened"]),
        closed=moment(row["closed"]),
        reason=row["reason"],
        sent=running.sent if running else row["sent"],
        received=running.received if running else row["received"],
    )
