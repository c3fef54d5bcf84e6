"""The operations of the Commissioning cluster, for our own and others' start-up parameters.

Our own can be shown or forgotten. Another device's are read, set, saved, restored and reset over
the air, and that device can be restarted.
"""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field

from sedaemon.clusters.commissioning import (
    CommissioningClient,
    CommissioningServer,
    channels_in,
    mask_of,
)
from sedaemon.config.fields import Address, AnyCase, Duration, OneOrMore, between
from sedaemon.config.network import Channel
from sedaemon.errors import InputError
from sedaemon.headend.context import OperationContext
from sedaemon.headend.operation import Request, Scope, View, operation
from sedaemon.headend.operations.lookup import OneDevice
from sedaemon.zcl.commissioning import StartupControl

Startup = Literal["stay", "form", "rejoin", "join"]
_CONTROLS: dict[Startup, StartupControl] = {
    "stay": StartupControl.ALREADY_JOINED,
    "form": StartupControl.FORM_NETWORK,
    "rejoin": StartupControl.REJOIN,
    "join": StartupControl.JOIN_FROM_SCRATCH,
}
_Index = Annotated[int, Field(ge=0, le=255)]


class StartupView(View):
    """The start-up parameters of a device."""

    extended_pan_id: str | None
    channels: list[int] | None
    startup: Startup | None
    pan_id: int | None
    short_address: int | None
    trust_center: str | None


class OwnStartupView(StartupView):
    """This device's start-up parameters, its saved sets, and the network that it joins."""

    saved: list[int]
    # Where a search for a network looks. Null is anywhere.
    joins_network: str | None
    joins_on: list[int] | None


class SetStartup(OneDevice):
    """A request to change some of a device's start-up parameters."""

    extended_pan_id: Address | None = Field(None, description="All zeros is any network.")
    channels: Annotated[tuple[Channel, ...], OneOrMore] = ()
    startup: Annotated[Startup, AnyCase] | None = None


class RestartDevice(OneDevice):
    """A request to restart a device, at once or after a delay."""

    delay: Annotated[Duration, between("0s", "255s")] | None = None
    keep: bool = Field(False, description="Restart as it is, not by the start-up parameters.")


class NameSet(OneDevice):
    """A request that names one of a device's saved sets of start-up parameters."""

    index: _Index


class ResetStartup(OneDevice):
    """A request to reset a device's start-up parameters, or to erase a saved set."""

    index: _Index | None = Field(None, description="Erase this saved set, and no other.")
    saved: bool = Field(False, description="Reset the saved sets as well as the current one.")


@operation("commissioning.show", Scope.READ)
async def show(context: OperationContext, _request: Request) -> OwnStartupView:
    """Show this device's start-up parameters."""
    server = _server(context)
    network = context.node.config.network
    return OwnStartupView(
        **dict(_view(await server.attributes())),
        saved=sorted(server.sets.saved),
        joins_network=network.extended_pan_id,
        joins_on=list(network.channels) or None,
    )


@operation("commissioning.forget", Scope.FULL)
async def forget(context: OperationContext, request: Request) -> OwnStartupView:
    """Drop all that commissioners have set on this device."""
    await _server(context).forget()
    return await show(context, request)


@operation("commissioning.read", Scope.FULL)
async def read(context: OperationContext, request: OneDevice) -> StartupView:
    """Read a device's start-up parameters."""
    client = _client(context)
    return _view(await client.read_parameters(client.server_named(request.device)))


@operation("commissioning.set", Scope.FULL)
async def set_startup(context: OperationContext, request: SetStartup) -> StartupView:
    """Set a device's start-up parameters. They take effect when it is restarted."""
    client = _client(context)
    given = {
        "extended_pan_id": request.extended_pan_id,
        "channel_mask": mask_of(request.channels) or None,
        "startup_control": _CONTROLS[request.startup] if request.startup else None,
    }
    if not (values := {name: value for name, value in given.items() if value is not None}):
        raise InputError("Give an extended PAN id, channels or a way to start up.")
    await client.write_parameters(client.server_named(request.device), values)
    return await read(context, request)


@operation("commissioning.restart", Scope.FULL)
async def restart(context: OperationContext, request: RestartDevice) -> None:
    """Have a device start up again."""
    client = _client(context)
    delay = int(request.delay.total_seconds()) if request.delay else 0
    await client.restart(client.server_named(request.device), delay, keep_parameters=request.keep)


@operation("commissioning.save", Scope.FULL)
async def save(context: OperationContext, request: NameSet) -> None:
    """Have a device save its start-up parameters under an index."""
    client = _client(context)
    await client.save_parameters(client.server_named(request.device), request.index)


@operation("commissioning.restore", Scope.FULL)
async def restore(context: OperationContext, request: NameSet) -> None:
    """Have a device make a saved set its current one."""
    client = _client(context)
    await client.restore_parameters(client.server_named(request.device), request.index)


@operation("commissioning.reset", Scope.FULL)
async def reset(context: OperationContext, request: ResetStartup) -> None:
    """Have a device put its start-up parameters back to its defaults."""
    client = _client(context)
    if request.index is not None and request.saved:
        raise InputError("Erase either one saved set or all of them.")
    server = client.server_named(request.device)
    await client.reset_parameters(server, request.index, all_saved=request.saved)


def _server(context: OperationContext) -> CommissioningServer:
    return context.node.one(
        CommissioningServer, "The Commissioning server is off. Set commissioning.server."
    )


def _client(context: OperationContext) -> CommissioningClient:
    return context.node.one(
        CommissioningClient, "The Commissioning client is off. Set commissioning.client."
    )


def _view(values: Mapping[str, Any]) -> StartupView:
    mask = values.get("channel_mask")
    control = values.get("startup_control")
    return StartupView(
        extended_pan_id=values.get("extended_pan_id"),
        channels=None if mask is None else list(channels_in(mask)),
        startup=next((name for name, value in _CONTROLS.items() if value == control), None),
        pan_id=values.get("pan_id"),
        short_address=values.get("short_address"),
        trust_center=values.get("trust_center_address"),
    )
