"""The operations that show a multi-dwelling unit's apartments and their devices (SE 1.2a D.13).

The Trust Center lists every apartment. A device lists those that share its home, and can ask the
Trust Center for them again.
"""

from sedaemon.clusters.mdu import MduClient
from sedaemon.errors import SedaemonError
from sedaemon.eui64 import Eui64
from sedaemon.headend.context import OperationContext
from sedaemon.headend.operation import Request, Scope, View, operation
from sedaemon.headend.operations.lookup import switched_on


class Resident(View):
    """A device of the building, and its apartment.

    `apartment` is null for a device in none. `state` is null for one that is not registered.
    """

    apartment: str | None
    eui64: str
    name: str | None
    state: str | None


class VirtualHome(View):
    """The devices that share this device's home.

    `in_building` is null until the Trust Center has answered.
    """

    in_building: bool | None
    version: int | None
    devices: list[str]


@operation("mdu.list", Scope.READ)
async def list_residents(context: OperationContext, _request: Request) -> list[Resident]:
    """On the Trust Center, list each apartment's devices, and then those that are in none."""
    directory = context.node.directory
    mdu = context.node.config.mdu
    if not mdu.apartments:
        raise SedaemonError(
            "This daemon has no mdu.apartments. A device shows its own with `sedaemon mdu home`."
        )

    def view(apartment: str | None, eui64: Eui64) -> Resident:
        device = directory.get(eui64)
        name, state = (device.name, device.state.value) if device else (None, None)
        return Resident(apartment=apartment, eui64=eui64, name=name, state=state)

    housed = [view(name, eui64) for name, devices in mdu.apartments.items() for eui64 in devices]
    return housed + [view(None, d.eui64) for d in directory if mdu.apartment_of(d.eui64) is None]


@operation("mdu.home", Scope.READ)
async def home(context: OperationContext, _request: Request) -> VirtualHome:
    """On a device, list the devices that share its home, the Trust Center among them."""
    return _view(_client(context))


@operation("mdu.refresh", Scope.FULL)
async def refresh(context: OperationContext, _request: Request) -> VirtualHome:
    """On a device, ask the Trust Center for its home's devices now, instead of within a day."""
    client = _client(context)
    if not (servers := client.servers()):
        raise SedaemonError("This device has not found its Trust Center yet.")
    await client.found(servers[0])
    return _view(client)


def _client(context: OperationContext) -> MduClient:
    if context.node.config.is_trust_center:
        raise SedaemonError("A Trust Center is in no apartment. See `sedaemon mdu list`.")
    return switched_on(context, MduClient, "mdu")


def _view(client: MduClient) -> VirtualHome:
    if (pairing := client.pairing) is None:
        return VirtualHome(in_building=None, version=None, devices=[])
    return VirtualHome(
        in_building=pairing.devices is not None,
        version=pairing.version or None,
        devices=pairing.devices or [],
    )
