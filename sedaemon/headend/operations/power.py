"""The operations of the Power Configuration cluster, for mains and battery values.

They list the known values, feed in our own measurements, and read another device's over the air.
"""

from decimal import Decimal
from typing import Annotated, Any

from pydantic import Field

from sedaemon.clusters.power import (
    MEASURED,
    PERCENT,
    VOLT,
    PowerClient,
    PowerReading,
    PowerServer,
    from_steps,
    hertz_of,
)
from sedaemon.config.power import BatteryVolts, MainsVolts
from sedaemon.errors import InputError, SedaemonError
from sedaemon.eui64 import Eui64
from sedaemon.headend.context import OperationContext
from sedaemon.headend.operation import Moment, Request, Scope, View, moment, operation
from sedaemon.headend.operations.lookup import OneDevice, name_of


class PowerView(View):
    """The mains and battery values of one device, with their limits and alarms."""

    # Null for this device.
    eui64: str | None
    name: str | None
    at: Moment | None
    mains_voltage: Decimal | None
    mains_frequency: Decimal | None
    battery_voltage: Decimal | None
    battery_percent: Decimal | None
    mains_min_voltage: Decimal | None
    mains_max_voltage: Decimal | None
    battery_min_voltage: Decimal | None
    alarms: list[str]


class SetPower(Request):
    """A request that feeds this device's measured mains and battery values."""

    mains_voltage: MainsVolts | None = None
    mains_frequency: Annotated[Decimal, Field(ge=2, le=506)] | None = None
    battery_voltage: BatteryVolts | None = None
    battery_percent: Annotated[Decimal, Field(ge=0, le=100)] | None = None
    clear: bool = Field(False, description="The values that are not given become unknown.")


@operation("power.list", Scope.READ)
async def list_power(context: OperationContext, _request: Request) -> list[PowerView]:
    """List our own power values, and the last ones read from each device."""
    servers = context.node.all(PowerServer)
    clients = context.node.all(PowerClient)
    if not servers and not clients:
        raise SedaemonError("Power Configuration is off. Set power.enabled or power.collect.")
    views = [await _own_view(server) for server in servers]
    for client in clients:
        views += [_device_view(context, *each) for each in (await client.readings()).items()]
    return views


@operation("power.set", Scope.FULL)
async def set_power(context: OperationContext, request: SetPower) -> PowerView:
    """Feed this device's measured values."""
    server = context.node.one(
        PowerServer, "The Power Configuration server is off. Set power.enabled."
    )
    given = dict(request, battery_percentage_remaining=request.battery_percent)
    measured = {name: given[name] for name in MEASURED if given[name] is not None or request.clear}
    if not measured:
        raise InputError("Give at least one value.")
    await server.feed(measured)
    return await _own_view(server)


@operation("power.read", Scope.FULL)
async def read(context: OperationContext, request: OneDevice) -> PowerView:
    """Read a device's values now."""
    client = context.node.one(
        PowerClient, "Reading other devices' power is off. Set power.collect."
    )
    device = context.node.directory.find(request.device)
    context.require_clock()
    for server in client.servers():
        if server.eui64 == device.eui64:
            return _device_view(context, device.eui64, await client.fetch(server))
    raise InputError(f"No Power Configuration server has been found on {device}.")


async def _own_view(server: PowerServer) -> PowerView:
    reading = PowerReading(server.state.measured_at, dict(await server.attributes()))
    return _view(reading, eui64=None, name=None, alarms=server.state.alarms)


def _device_view(context: OperationContext, eui64: Eui64, reading: PowerReading) -> PowerView:
    alarms = ["battery_too_low"] if reading.battery_is_low else []
    return _view(reading, eui64=eui64, name=name_of(context.node, eui64), alarms=alarms)


def _view(reading: PowerReading, **facts: Any) -> PowerView:
    value = reading.values.get
    return PowerView(
        at=moment(reading.at),
        mains_voltage=from_steps(value("mains_voltage"), VOLT),
        mains_frequency=hertz_of(value("mains_frequency")),
        battery_voltage=from_steps(value("battery_voltage"), VOLT),
        battery_percent=from_steps(value("battery_percentage_remaining"), PERCENT),
        mains_min_voltage=from_steps(value("mains_voltage_min_threshold"), VOLT),
        mains_max_voltage=from_steps(value("mains_voltage_max_threshold"), VOLT),
        battery_min_voltage=from_steps(value("battery_voltage_min_threshold"), VOLT),
        **facts,
    )
