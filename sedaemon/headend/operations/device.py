"""The operations that register, list, rename and remove devices, and renew their keys."""

from typing import Annotated, Self

from pydantic import Field, StringConstraints, model_validator

from sedaemon.clock import from_zigbee
from sedaemon.config.fields import Address
from sedaemon.crypto.certificate import Certificate
from sedaemon.crypto.install_code import InstallCode, parse_link_key
from sedaemon.errors import InputError
from sedaemon.eui64 import Eui64
from sedaemon.headend.context import OperationContext
from sedaemon.headend.operation import Moment, Request, Scope, Text, View, moment, operation
from sedaemon.headend.operations.lookup import OneDevice
from sedaemon.network.device import Device, State
from sedaemon.roles import DEVICE_TYPES
from sedaemon.zcl.catalogue import CLUSTERS

Name = Annotated[Text, StringConstraints(strip_whitespace=True, min_length=1, max_length=64)]


class DeviceView(View):
    """A device that this daemon knows, with its state and when it was last seen."""

    eui64: str
    name: str | None
    state: State
    problem: str | None
    types: list[str]
    node: str | None
    sleepy: bool
    suite: int | None
    registered_at: Moment
    authorized_at: Moment | None
    last_seen: Moment | None
    link_quality: int | None
    bindings: list[str]


class AddedDeviceView(DeviceView):
    """A device that has just been registered, with any warning about the address table."""

    # Why the device may not be served well, although it is registered.
    warning: str | None


class AddDevice(Request):
    """A request to register a device by its install code or its link key."""

    eui64: Address | None = None
    install_code: str | None = Field(None, repr=False, description="As printed, or the QR text.")
    link_key: str | None = Field(None, repr=False, description="Instead of an install code.")
    name: Name | None = None
    replace: bool = Field(False, description="Drop its negotiated key, after it was reset.")

    @model_validator(mode="after")
    def _one_secret(self) -> Self:
        if (self.install_code is None) == (self.link_key is None):
            raise ValueError("Give either the device's install code or its link key")
        return self


class RenameDevice(OneDevice):
    """A request to give a device a name."""

    name: Name


@operation("device.add", Scope.FULL)
async def add(context: OperationContext, request: AddDevice) -> AddedDeviceView:
    """Register a device and open joining."""
    registry = context.trust_center.registry
    eui64, key = _identity(request)
    device = await registry.register(eui64, key, request.name, replace=request.replace)
    return AddedDeviceView(**dict(_view(context, device)), warning=registry.address_table_warning())


@operation("device.list", Scope.READ)
async def list_devices(context: OperationContext, _request: Request) -> list[DeviceView]:
    """List the devices. On a joined device these are its Trust Center and its partners."""
    return [_view(context, device) for device in context.node.directory]


@operation("device.remove", Scope.FULL)
async def remove(context: OperationContext, request: OneDevice) -> DeviceView:
    """Put a device off the network, forget its key, and change the network key."""
    registry = context.trust_center.registry
    device = context.node.directory.find(request.device)
    view = _view(context, device)
    await registry.remove(device)
    return view


@operation("device.rename", Scope.FULL)
async def rename(context: OperationContext, request: RenameDevice) -> DeviceView:
    """Give a device a name, which other operations take in place of its address."""
    directory = context.node.directory
    device = directory.find(request.device)
    renamed = await directory.rename(device, request.name)
    context.node.audit.record("device.renamed", f"{device} is now {request.name}.", device.eui64)
    return _view(context, renamed)


@operation("device.rekey", Scope.FULL)
async def rekey(context: OperationContext, request: OneDevice) -> DeviceView:
    """Mark a device's link key stale and negotiate another."""
    link_keys = context.trust_center.link_keys
    device = context.node.directory.find(request.device)
    await link_keys.renew(device)
    return _view(context, context.node.directory.get(device.eui64) or device)


def _identity(request: AddDevice) -> tuple[Eui64, bytes]:
    code = None if request.install_code is None else InstallCode.parse(request.install_code)
    key = code.link_key if code else parse_link_key(request.link_key or "")
    addresses = {address for address in (request.eui64, code and code.eui64) if address}
    if not addresses:
        raise InputError("The device's address is missing. Give it before the install code.")
    if len(addresses) > 1:
        raise InputError(f"The QR text is for {code and code.eui64}, not for {request.eui64}.")
    return addresses.pop(), key


def _suite(context: OperationContext, device: Device) -> int | None:
    if device.hidden_key and context.node.stick:
        return int(context.node.stick.cbke_suites[0])
    return int(Certificate.parse(device.certificate).suite) if device.certificate else None


def _view(context: OperationContext, device: Device) -> DeviceView:
    bound = sorted({binding.cluster for binding in context.node.bindings.of(device.eui64)})
    return DeviceView(
        eui64=device.eui64,
        name=device.name,
        state=device.state,
        problem=device.problem,
        types=[DEVICE_TYPES.get(each, f"0x{each:04X}") for each in device.types],
        node=None if device.node is None else f"0x{device.node:04X}",
        sleepy=device.sleepy,
        suite=_suite(context, device),
        registered_at=from_zigbee(device.registered_at),
        authorized_at=moment(device.authorized_at),
        last_seen=moment(device.last_seen),
        link_quality=device.link_quality,
        bindings=[CLUSTERS[each].name if each in CLUSTERS else f"0x{each:04X}" for each in bound],
    )
