"""The operations that control joining, the network key and the channel, and list the audit log.

`identity`, which returns this device's address and install code, is here too.
"""

import asyncio
from typing import Annotated

from pydantic import Field

from sedaemon.clock import from_zigbee
from sedaemon.config.fields import Duration, between
from sedaemon.config.network import Channel
from sedaemon.errors import SedaemonError
from sedaemon.headend.context import OperationContext
from sedaemon.headend.operation import Moment, Request, Scope, View, operation
from sedaemon.headend.operations.lookup import ForDevice, address_of
from sedaemon.network import own_certificates


class Permit(Request):
    """A request to open joining for a while, or to close it."""

    duration: Annotated[Duration, between("0s", "24h")] | None = Field(
        None, description="0s closes joining. Default: network.join_window."
    )


class JoiningView(View):
    """The time until which joining is open, if it is open."""

    joining_until: Moment | None


class Move(Request):
    """A request to move the network to another channel."""

    channel: Channel


class ReadAudit(ForDevice):
    """A request for the latest entries of the audit log, or for those about one device."""

    limit: int = Field(50, ge=1, le=10_000)


class AuditView(View):
    """One entry of the audit log."""

    at: Moment
    kind: str
    eui64: str | None
    text: str


class IdentityView(View):
    """This device's address and install code, which a Trust Center needs to let it in."""

    eui64: str
    install_code: str | None
    qr_text: str | None


@operation("network.permit", Scope.FULL)
async def permit(context: OperationContext, request: Permit) -> JoiningView:
    """Open joining again for the devices that are registered, or close it."""
    window = context.trust_center.window
    default = context.node.config.network.join_window
    duration = default if request.duration is None else request.duration
    await window.open(int(duration.total_seconds()))
    return JoiningView(joining_until=window.until)


@operation("network.rotate_key", Scope.FULL)
async def rotate_key(context: OperationContext, _request: Request) -> None:
    """Change the network key as soon as the network is up."""
    await context.trust_center.network_key.request()


@operation("network.move", Scope.FULL)
async def move(context: OperationContext, request: Move) -> None:
    """Move the network to another channel."""
    await context.trust_center.change_channel(request.channel)


@operation("network.join", Scope.FULL)
async def join(context: OperationContext, _request: Request) -> None:
    """Try now to join or rejoin, instead of waiting for the next attempt."""
    context.joiner.try_now()


@operation("network.audit", Scope.READ)
async def audit(context: OperationContext, request: ReadAudit) -> list[AuditView]:
    """List what has happened to the network and its devices, oldest first."""
    eui64 = None if request.device is None else address_of(context, request.device)
    views = (
        AuditView(at=from_zigbee(row["at"]), kind=row["kind"], eui64=row["eui64"], text=row["text"])
        for row in await context.node.audit.latest(request.limit, eui64)
    )
    return await asyncio.to_thread(list, views)


@operation("identity", Scope.LOCAL)
async def identity(context: OperationContext, _request: Request) -> IdentityView:
    """Show what the owner of a Trust Center needs to let this device in."""
    node = context.node
    addresses = (
        [node.stick.eui64] if node.stick else [c.subject for c in own_certificates.in_use(node)]
    )
    if not addresses:
        raise SedaemonError(f"The stick's address is not known yet. {context.supervisor.trouble}")
    return IdentityView.model_validate(own_certificates.label(node.config, addresses[0]))
