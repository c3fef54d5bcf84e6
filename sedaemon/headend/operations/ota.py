"""The operations that follow and control firmware upgrades over the air (the OTA cluster).

A server lists its images and the devices' progress, notifies devices, and times or withholds an
upgrade. A client shows its download, asks for an image, and confirms or discards it.
"""

import asyncio
from typing import Literal

from pydantic import Field

from sedaemon.clock import from_zigbee
from sedaemon.clusters.ota import Image, OtaClient, OtaServer, Progress, UpgradeState
from sedaemon.errors import InputError
from sedaemon.eui64 import Eui64
from sedaemon.headend.context import OperationContext
from sedaemon.headend.operation import Moment, Request, Scope, Text, View, When, moment, operation
from sedaemon.headend.operations.lookup import OneDevice, name_of
from sedaemon.network.device import Peer
from sedaemon.radio.protocol import RadioError
from sedaemon.zcl.ota import UpgradeStatus

ClientState = Literal["idle", "downloading", "checking", "waiting", "counting_down", "ready"]
_CLIENT_STATES: dict[UpgradeStatus, ClientState] = {
    UpgradeStatus.DOWNLOAD_IN_PROGRESS: "downloading",
    UpgradeStatus.DOWNLOAD_COMPLETE: "checking",
    UpgradeStatus.WAITING_TO_UPGRADE: "waiting",
    UpgradeStatus.COUNT_DOWN: "counting_down",
}


class ImageView(View):
    """A file in the folder of images, with its header's fields or why it is not offered."""

    file: str
    # Why it is not offered. The other fields are then null.
    problem: str | None = None
    manufacturer: int | None = None
    image_type: int | None = None
    version: int | None = None
    size: int | None = None
    label: str | None = None
    destination: str | None = None
    # As the image claims. Devices check it.
    signer: str | None = None
    suite: int | None = None


class UpgradeView(View):
    """The version that a device runs, and how far it is with its next image."""

    eui64: str
    name: str | None
    manufacturer: int
    image_type: int
    state: UpgradeState
    running: int | None
    version: int | None
    size: int | None
    offset: int
    upgrade_at: Moment | None
    updated: Moment


class NoticeView(View):
    """A device that was to be notified of an image, and the problem if that failed."""

    eui64: str
    name: str | None
    problem: str | None


class FirmwareView(View):
    """This client's version, and the image that it is fetching or has handed over."""

    state: ClientState
    installed: int
    server: str | None
    version: int | None
    size: int | None
    offset: int | None
    file: str | None
    problem: str | None


class Notify(Request):
    """A request to have one device, or all that are awake, ask for an image."""

    device: Text | None = Field(None, max_length=200, description="Default: all that are awake.")


class OrderUpgrade(OneDevice):
    """A request that tells a device when to install its image."""

    at: When | None = None


@operation("ota.images", Scope.READ)
async def images(context: OperationContext, _request: Request) -> list[ImageView]:
    """List the files in the folder of images, and why any is not offered."""
    server = _server(context)
    await server.refresh()
    views = [_image_view(image) for image in server.folder.images]
    for path, problem in server.folder.problems.items():
        views.append(ImageView(file=_encodable(path.name), problem=f"It {problem}."))
    return views


@operation("ota.status", Scope.READ)
async def status(context: OperationContext, _request: Request) -> list[UpgradeView]:
    """Show what each device runs, and how far it is with its next image."""
    progress = _server(context).progress
    return [
        _view(context, d.eui64, each)
        for d in context.node.directory
        for each in progress.of(d.eui64)
    ]


@operation("ota.notify", Scope.FULL)
async def notify(context: OperationContext, request: Notify) -> list[NoticeView]:
    """Have devices ask for an image now."""
    server = _server(context)
    directory = context.node.directory
    if request.device is None:
        peers = server.awake_clients()
    else:
        device = directory.find(request.device)
        peers = [peer for peer in server.clients() if peer.eui64 == device.eui64]
        if not peers:
            raise InputError(f"No OTA client has been found on {device}.")

    async def notify_one(peer: Peer) -> NoticeView:
        problem = None
        try:
            await server.notify(peer)
        except RadioError as error:
            problem = str(error)
        return NoticeView(eui64=peer.eui64, name=name_of(context.node, peer.eui64), problem=problem)

    return await asyncio.gather(*map(notify_one, peers))


@operation("ota.upgrade", Scope.FULL)
async def upgrade(context: OperationContext, request: OrderUpgrade) -> list[UpgradeView]:
    """Tell a device when to install the image that it has, or is fetching."""
    server = _server(context)
    eui64 = context.node.directory.find(request.device).eui64
    scheduled = await server.schedule_upgrade(eui64, context.time(request.at))
    return [_view(context, eui64, each) for each in scheduled]


@operation("ota.cancel", Scope.FULL)
async def cancel(context: OperationContext, request: OneDevice) -> list[UpgradeView]:
    """Withhold an image from a device, until it is notified or there is a newer one."""
    server = _server(context)
    eui64 = context.node.directory.find(request.device).eui64
    return [_view(context, eui64, each) for each in await server.cancel(eui64)]


@operation("ota.state", Scope.READ)
async def state(context: OperationContext, _request: Request) -> FirmwareView:
    """On a client, show its version, and the image that it is fetching or has handed over."""
    client = _client(context)
    versions = client.state.versions
    download = client.state.versions.download
    is_ready = versions.handed_over is not None
    return FirmwareView(
        state=_CLIENT_STATES.get(client.status, "ready" if is_ready else "idle"),
        installed=versions.installed,
        server=client.server.eui64 if client.server else None,
        version=download.version if download else versions.handed_over,
        size=download.size if download else None,
        offset=len(client.state.octets) if download else None,
        file=str(versions.file) if is_ready else None,
        problem=versions.problem,
    )


@operation("ota.check", Scope.FULL)
async def check(context: OperationContext, _request: Request) -> None:
    """On a client, ask the server for an image now."""
    _client(context).check_now()


@operation("ota.installed", Scope.FULL)
async def installed(context: OperationContext, request: Request) -> FirmwareView:
    """On a client, confirm that the image that was handed over is now running."""
    await _client(context).confirm_installed()
    return await state(context, request)


@operation("ota.discard", Scope.FULL)
async def discard(context: OperationContext, request: Request) -> FirmwareView:
    """On a client, drop the download, and an image that was not installed."""
    await _client(context).discard()
    return await state(context, request)


def _server(context: OperationContext) -> OtaServer:
    return context.node.one(OtaServer, "The OTA server is off. Set ota.images to a folder.")


def _client(context: OperationContext) -> OtaClient:
    return context.node.one(
        OtaClient, "The OTA client is off. Set ota.client in the configuration."
    )


def _encodable(name: str) -> str:
    """Return a file's name as valid text, since the name need not be UTF-8."""
    return name.encode(errors="replace").decode()


def _image_view(image: Image) -> ImageView:
    header = image.header
    signature = image.signature
    return ImageView(
        file=_encodable(image.path.name),
        manufacturer=header.id.manufacturer,
        image_type=header.id.image_type,
        version=header.id.version,
        size=header.size,
        label=header.label,
        destination=header.destination,
        signer=signature.signer if signature else None,
        suite=signature.certificate.suite if signature else None,
    )


def _view(context: OperationContext, eui64: Eui64, progress: Progress) -> UpgradeView:
    times = {"upgrade_at": moment(progress.upgrade_at), "updated": from_zigbee(progress.updated)}
    return UpgradeView.model_validate(
        dict(progress, eui64=eui64, name=name_of(context.node, eui64), **times)
    )
