"""The OTA Upgrade server (SE 1.2a D.8), which offers the images in a folder.

It stores each device's progress, and tells the device when to install its image. A task scans the
folder, and notifies devices of a new image. A block request says all that is needed to answer it,
so a download outlasts a restart.
"""

import asyncio
import contextlib
import logging
from pathlib import Path
from typing import Any

from sedaemon.clusters.ota.image import ImageId
from sedaemon.clusters.ota.image_folder import Image, ImageFolder
from sedaemon.clusters.ota.progress import Progress, UpgradeProgressStore, UpgradeState
from sedaemon.errors import InputError
from sedaemon.eui64 import Eui64
from sedaemon.network.cluster import Reply, Server, handles
from sedaemon.network.device import Origin, Peer
from sedaemon.network.node import Node
from sedaemon.radio.protocol import RadioError
from sedaemon.zcl import ota as wire
from sedaemon.zcl.command import Command
from sedaemon.zcl.foundation import Status
from sedaemon.zcl.types import known

log = logging.getLogger(__name__)

SCAN_SECONDS = 300
# Progress is stored and reported at each tenth of an image.
STEPS = 10
_EVERY_DEVICE = 100
_UNDER_WAY = ("offered", "downloading", "waiting")
_STATE_AFTER: dict[Status, UpgradeState] = {
    Status.INVALID_IMAGE: "refused",
    Status.REQUIRE_MORE_IMAGE: "waiting",
}
_STATE_TEXTS: dict[UpgradeState, str] = {
    "current": "has no image to fetch",
    "offered": "is offered image {image}",
    "downloading": "is fetching image {image}",
    "waiting": "has image {image}, and waits",
    "upgrading": "is told when to install image {image}",
    "refused": "has refused image {image} as invalid",
    "failed": "has given up on image {image}",
    "cancelled": "is not to get image {image}",
}


class OtaServer(Server):
    """Serves images to devices, and tells each device when to install its image."""

    definition = wire.CLUSTER

    def __init__(self, node: Node, folder: Path) -> None:
        super().__init__(node)
        self.folder = ImageFolder(folder)
        self.progress = UpgradeProgressStore(node)
        # Files that devices have been told of.
        self._notified: set[tuple[Eui64, Image]] = set()
        # Held to read and change a device's progress.
        self._lock = asyncio.Lock()

    async def start(self) -> None:
        await self.progress.restore()
        await self.refresh()
        self.node.tasks.keep_running(self._scan_regularly)

    async def refresh(self) -> None:
        before = self.folder.problems
        await self.folder.refresh()
        for path, problem in self.folder.problems.items() - before.items():
            text = f"{path} {problem}."
            self.node.events.emit("ota.unusable", text, logging.WARNING, file=path.name)

    def clients(self) -> list[Peer]:
        found = {}
        for device in self.node.directory:
            endpoints = [d.endpoint for d in device.descriptors if self.definition.id in d.clients]
            endpoints += [progress.endpoint for progress in self.progress.of(device.eui64)]
            if endpoints:
                found[device.eui64] = Peer(device.eui64, endpoints[-1])
        return list(found.values())

    def awake_clients(self) -> list[Peer]:
        """Return the clients that can be notified at any time."""
        awake = {device.eui64 for device in self.node.directory if not device.sleepy}
        return [peer for peer in self.clients() if peer.eui64 in awake]

    async def notify(self, peer: Peer) -> None:
        """Have a device query now (D.8.2). This lifts a cancellation."""
        async with self._lock:
            for progress in self.progress.of(peer.eui64):
                if progress.state == "cancelled":
                    await self._store_progress(peer.eui64, progress, state="offered", offset=0)
        await self.send(peer, wire.ImageNotify(wire.NotifyPayload.JITTER, _EVERY_DEVICE))

    async def cancel(self, eui64: Eui64) -> list[Progress]:
        """Withhold a device's image. The device hears of that at its next request."""
        cancelled = []
        for progress in self._under_way(eui64):
            if progress.state == "upgrading":
                await self._send_upgrade_time(eui64, progress, None)
            cancelled.append(await self._amend(eui64, progress, state="cancelled", upgrade_at=None))
        return cancelled

    async def schedule_upgrade(self, eui64: Eui64, at: int) -> list[Progress]:
        """Tell a device when to install its image.

        A device that misses this, or is still downloading, is told when it asks.
        """
        scheduled = []
        for progress in self._under_way(eui64):
            if progress.state == "upgrading":
                await self._send_upgrade_time(eui64, progress, at)
            latest = await self._amend(eui64, progress, upgrade_at=at)
            if latest.state == "waiting":
                with contextlib.suppress(RadioError):
                    await self._send_upgrade_time(eui64, latest, at)
                    latest = await self._amend(eui64, latest, state="upgrading")
            scheduled.append(latest)
        return scheduled

    @handles(wire.QueryNextImageRequest)
    async def query_next_image(
        self, request: wire.QueryNextImageRequest, origin: Origin
    ) -> Command:
        running = ImageId.named_in(request)
        eui64 = origin.peer.eui64
        hardware = known(request.hardware_version)
        await self.refresh()
        image = self.folder.next_for(running, eui64, hardware)
        async with self._lock:
            progress = self._progress_with(origin, running, image)
            if progress.state == "current" and image is not None:
                progress = progress.model_copy(update={"state": "offered"})
            await self._store_progress(eui64, progress, running=running.version, hardware=hardware)
        if image is None or progress.state == "cancelled":
            return wire.QueryNextImageResponse(Status.NO_IMAGE_AVAILABLE)
        self._notified.add((eui64, image))
        return wire.QueryNextImageResponse(Status.SUCCESS, *image.header.id, image.header.size)

    @handles(wire.QuerySpecificFileRequest)
    async def query_specific_file(
        self, request: wire.QuerySpecificFileRequest, origin: Origin
    ) -> Command:
        eui64 = origin.peer.eui64
        if request.ieee_address != eui64:
            return wire.QuerySpecificFileResponse(Status.NOT_AUTHORIZED)
        await self.refresh()
        own = [
            image.header
            for image in self.folder.images
            if image.header.destination == eui64
            and ImageId.named_in(request).covers(image.header.id)
        ]
        if (header := max(own, key=lambda header: header.id.version, default=None)) is None:
            return wire.QuerySpecificFileResponse(Status.NO_IMAGE_AVAILABLE)
        return wire.QuerySpecificFileResponse(Status.SUCCESS, *header.id, header.size)

    @handles(wire.ImageBlockRequest)
    async def image_block(self, request: wire.ImageBlockRequest, origin: Origin) -> Reply:
        wanted = ImageId.named_in(request)
        offset = request.file_offset
        if (image := self._image(origin, wanted)) is None:
            return Status.NO_IMAGE_AVAILABLE
        room = min(self.room(origin.peer) - wire.BLOCK_OVERHEAD, wire.LARGEST_BLOCK)
        if offset >= image.header.size or not request.maximum_data_size:
            return Status.MALFORMED_COMMAND
        data = await self.folder.read(image, offset, min(request.maximum_data_size, room))
        if not data:
            await self.refresh()
        async with self._lock:
            progress = self._progress_with(origin, wanted, image)
            if not data or progress.state == "cancelled":
                return wire.ImageBlockResponse(Status.ABORT)
            await self._advance(origin.peer.eui64, progress, offset + len(data), image)
        return wire.ImageBlockResponse(Status.SUCCESS, *wanted, offset, data)

    @handles(wire.UpgradeEndRequest)
    async def upgrade_end(self, request: wire.UpgradeEndRequest, origin: Origin) -> Reply:
        named = ImageId.named_in(request)
        eui64 = origin.peer.eui64
        await self.refresh()
        image = self._image(origin, named)
        async with self._lock:
            progress = self._progress_with(origin, named, image)
            if image is None or progress.state == "cancelled":
                return Status.ABORT if request.status is Status.SUCCESS else Status.SUCCESS
            if request.status is not Status.SUCCESS:
                state = _STATE_AFTER.get(request.status, "failed")
                await self._store_progress(eui64, progress, state=state)
                return Status.SUCCESS
            at = progress.upgrade_at
            if at is None and self.node.config.ota.upgrade == "at_once":
                at = self.node.clock.zigbee_now()
            elif not self.node.clock.is_verified():
                # The delay cannot be worked out. A device that is told to wait asks again.
                at = None
            state = "waiting" if at is None else "upgrading"
            await self._store_progress(eui64, progress, state=state, offset=image.header.size)
        return self._upgrade_end_response(named, at)

    def _upgrade_end_response(self, image: ImageId, at: int | None) -> Command:
        # With a current time of 0 the other is a delay, so the device needs no clock.
        delay = wire.ON_ORDER if at is None else max(0, at - self.node.clock.zigbee_now())
        return wire.UpgradeEndResponse(*image, 0, delay)

    async def _send_upgrade_time(self, eui64: Eui64, progress: Progress, at: int | None) -> None:
        """Send an Upgrade End Response unasked, or raise RadioError.

        A device that is counting down asks no more, so it must be reached.
        """
        if progress.image is not None:
            await self.send(
                Peer(eui64, progress.endpoint), self._upgrade_end_response(progress.image, at)
            )

    def _image(self, origin: Origin, wanted: ImageId) -> Image | None:
        progress = self.progress.get(origin.peer.eui64, wanted[:2])
        return self.folder.find(wanted, origin.peer.eui64, progress.hardware if progress else None)

    def _progress_with(self, origin: Origin, kind: ImageId, image: Image | None) -> Progress:
        """Return the device's progress with this image. That with any other is dropped."""
        old = self.progress.get(origin.peer.eui64, kind[:2])
        if old is not None and image is not None and old.image == image.header.id:
            return old.model_copy(update={"size": image.header.size})
        return Progress(
            manufacturer=kind.manufacturer,
            image_type=kind.image_type,
            endpoint=origin.peer.endpoint,
            running=old.running if old else None,
            hardware=old.hardware if old else None,
            version=image.header.id.version if image else None,
            size=image.header.size if image else None,
        )

    def _under_way(self, eui64: Eui64) -> list[Progress]:
        now = self.node.clock.zigbee_now()
        found = [
            each
            for each in self.progress.of(eui64)
            if each.state in _UNDER_WAY or (each.upgrade_at or now) > now
        ]
        if not found:
            raise InputError(
                f"{self.node.directory.label(eui64)} is neither fetching an image nor waiting "
                "with one. See `sedaemon ota status`."
            )
        return found

    async def _advance(self, eui64: Eui64, progress: Progress, offset: int, image: Image) -> None:
        size = image.header.size
        step = STEPS * offset // size
        last_step = STEPS * progress.offset // size
        if progress.state == "downloading" and step == last_step:
            changes = {"offset": offset, "updated": self.node.clock.zigbee_now()}
            self.progress.set_in_memory(eui64, progress.model_copy(update=changes))
            return
        await self._store_progress(eui64, progress, state="downloading", offset=offset)
        percent = 100 * offset // size
        text = f"{self.node.directory.label(eui64)} has {percent}% of image {image.header.id}."
        self.node.events.emit("ota.progress", text, logging.DEBUG, eui64=eui64, percent=percent)

    async def _amend(self, eui64: Eui64, seen: Progress, **changes: Any) -> Progress:
        """Change a device's latest progress, unless it has turned to another image since `seen`."""
        async with self._lock:
            latest = self.progress.get(eui64, seen.kind) or seen
            if latest.image != seen.image:
                return latest
            return await self._store_progress(eui64, latest, **changes)

    async def _store_progress(self, eui64: Eui64, progress: Progress, **changes: Any) -> Progress:
        old = self.progress.get(eui64, progress.kind)
        new = progress.model_copy(update=changes)

        def emit_change() -> None:
            if new.state != (old.state if old else "current"):
                description = _STATE_TEXTS[new.state].format(image=new.image)
                level = logging.WARNING if new.state in ("refused", "failed") else logging.INFO
                text = f"{self.node.directory.label(eui64)} {description}."
                self.node.events.emit(
                    f"ota.{new.state}", text, level, eui64=eui64, version=new.version
                )

        return await self.progress.store(eui64, new, emit_change)

    async def _scan_regularly(self) -> None:
        while True:
            await asyncio.sleep(SCAN_SECONDS)
            await self.refresh()
            present = set(self.folder.images)
            self._notified = {pair for pair in self._notified if pair[1] in present}
            for device in self.node.directory:
                # A sleeping device asks by itself, every day (D.8.2).
                if not device.sleepy and self.node.gate.is_open(device.eui64):
                    for progress in self.progress.of(device.eui64):
                        await self._notify_of_new_image(device.eui64, progress)

    async def _notify_of_new_image(self, eui64: Eui64, progress: Progress) -> None:
        if progress.running is None:
            return
        running = ImageId(*progress.kind, progress.running)
        image = self.folder.next_for(running, eui64, progress.hardware)
        if image is None or (eui64, image) in self._notified:
            return
        self._notified.add((eui64, image))
        # A file that was refused is worth another try once it has been replaced.
        if image.header.id == progress.image and progress.state not in ("refused", "failed"):
            return
        notice = wire.ImageNotify(wire.NotifyPayload.FILE_VERSION, _EVERY_DEVICE, *image.header.id)
        try:
            await self.send(Peer(eui64, progress.endpoint), notice)
        except RadioError as error:
            log.debug("%s will find its image by asking. %s", eui64, error)
