"""The OTA Upgrade client (SE 1.2a D.8), which fetches images and checks their signatures.

It installs nothing. At the time that the server names, it writes the image to a folder, from which
another program installs it.
"""

import asyncio
import contextlib
import logging
from collections.abc import Mapping
from datetime import datetime
from functools import partial
from typing import Any

from sedaemon.clusters.ota import signature
from sedaemon.clusters.ota.client_state import Download, OtaClientState
from sedaemon.clusters.ota.image import MAX_SIZE, SHORTEST_HEADER, ImageId, read_header
from sedaemon.clusters.ota.installer_files import deliver, withdraw
from sedaemon.config.ota import OtaClientSettings
from sedaemon.crypto.credentials import TEST_CA_PUBLIC_KEYS, parse_ca_public_key
from sedaemon.crypto.point import Point
from sedaemon.errors import InputError, SedaemonError
from sedaemon.network.cluster import ZCL_HEADER_SIZE, Client, handles
from sedaemon.network.device import UNKNOWN_ADDRESS, Origin, Peer
from sedaemon.network.node import Node
from sedaemon.radio.protocol import RadioError
from sedaemon.tasks import Backoff, jittered, wait_for_event
from sedaemon.zcl import ota as wire
from sedaemon.zcl.foundation import Status
from sedaemon.zcl.ota import QueryControl, RequestControl, UpgradeStatus
from sedaemon.zcl.types import ABSENT, known

HOUR = 3600
# D.8.2: a query at least once a day, and a block at least every ten minutes.
QUERY_SECONDS = 22 * HOUR
QUERY_SPREAD = HOUR
FIRST_RETRY_SECONDS = 10
LONGEST_RETRY_SECONDS = 540
_ENDS_DOWNLOAD = (Status.ABORT, Status.NO_IMAGE_AVAILABLE)


class OtaClient(Client):
    """Asks its server for a newer image every day, and hands a valid one to the installer."""

    definition = wire.CLUSTER

    def __init__(self, node: Node, settings: OtaClientSettings) -> None:
        super().__init__(node)
        self.settings = settings
        self.state = OtaClientState(node.store, self._id(settings.version))
        self.server: Peer | None = None
        # The download whose signature has passed. After a restart it is checked again.
        self._checked: Download | None = None
        self._countdown: asyncio.Task[None] | None = None
        self._block_period_ms = 0
        self._authorities: list[Point] = []
        self._wake = asyncio.Event()
        # Held to change the state.
        self._lock = asyncio.Lock()

    async def start(self) -> None:
        self._authorities = await asyncio.to_thread(self._read_authorities)
        if any(key.octets in TEST_CA_PUBLIC_KEYS for key in self._authorities):
            text = "Images are checked against a public test CA, so anybody can sign one."
            self.node.events.emit("ota.trouble", text, logging.WARNING)
        await self.state.restore()
        self.node.tasks.keep_running(self._run)

    async def found(self, server: Peer) -> None:
        if self.server not in self.servers() or server.eui64 == self.node.trust_center:
            self.server = server
        self._wake.set()

    @property
    def status(self) -> UpgradeStatus:
        download = self.state.versions.download
        if download is None:
            return UpgradeStatus.NORMAL
        if len(self.state.octets) < download.size:
            return UpgradeStatus.DOWNLOAD_IN_PROGRESS
        if self._checked is not download:
            return UpgradeStatus.DOWNLOAD_COMPLETE
        counting = self._countdown is not None and not self._countdown.done()
        return UpgradeStatus.COUNT_DOWN if counting else UpgradeStatus.WAITING_TO_UPGRADE

    async def attributes(self) -> Mapping[str, Any]:
        versions = self.state.versions
        return {
            "upgrade_server_id": self.server.eui64 if self.server else UNKNOWN_ADDRESS,
            "file_offset": len(self.state.octets) if versions.download else None,
            "current_file_version": versions.installed,
            "downloaded_file_version": (
                versions.download.version if versions.download else versions.handed_over
            ),
            "image_upgrade_status": self.status,
            "manufacturer_id": self.settings.manufacturer,
            "image_type_id": self.settings.image_type,
            "minimum_block_request_delay": self._block_period_ms,
        }

    def check_now(self) -> None:
        if self.server is None:
            raise SedaemonError("No OTA server has been found. One is looked for every day.")
        self._wake.set()

    async def confirm_installed(self) -> None:
        async with self._lock:
            if (version := self.state.versions.handed_over) is None:
                raise InputError("No image has been handed over. See `sedaemon ota state`.")
            await self.state.update(installed=version, handed_over=None)
        self._wake.set()

    async def discard(self) -> None:
        """Forget the download, and an image that was not installed. The next query starts anew."""
        async with self._lock:
            if self.state.versions.handed_over is not None:
                await asyncio.to_thread(withdraw, self.state.versions.file)
                await self.state.update(handed_over=None, file=None)
            await self.state.reset_download(None, problem=None)

    @handles(wire.ImageNotify)
    def image_notify(self, _notice: wire.ImageNotify, origin: Origin) -> None:
        """Query at once, as a unicast demands. No broadcast passes the gate."""
        self.server = origin.peer
        self._wake.set()

    @handles(wire.UpgradeEndResponse)
    def upgrade_end_response(self, response: wire.UpgradeEndResponse) -> Status | None:
        """Start or stop the countdown to handing over the checked image."""
        download = self._checked
        if download is None or download is not self.state.versions.download:
            return Status.NO_IMAGE_AVAILABLE
        if not ImageId.named_in(response).covers(self._id(download.version)):
            return Status.NO_IMAGE_AVAILABLE
        self._stop_countdown()
        if response.upgrade_time != wire.ON_ORDER:
            delay = max(0, response.upgrade_time - response.current_time)
            self._countdown = self.node.tasks.spawn(self._count_down(download, delay))
        return None

    def _id(self, version: int) -> ImageId:
        return ImageId(self.settings.manufacturer, self.settings.image_type, version)

    def _read_authorities(self) -> list[Point]:
        keys = [signature.read_authority(path) for path in self.settings.authorities]
        keys = keys or [
            parse_ca_public_key(c.suite, c.ca_public_key) for c in self.node.credentials
        ]
        if not keys:
            raise InputError("Without credentials, ota.client needs authorities to check images.")
        return keys

    async def _run(self) -> None:
        delays = Backoff(FIRST_RETRY_SECONDS, LONGEST_RETRY_SECONDS)
        seconds: float | None = 0
        while True:
            await wait_for_event(self._wake, seconds)
            if self.server is None or not self.accepts(self.server.eui64):
                self.server = None
                seconds = None
                continue
            fetched = len(self.state.octets)
            try:
                await self._poll_server(self.server)
            except SedaemonError as error:
                if len(self.state.octets) != fetched:
                    delays.reset()
                seconds = delays.next() if self.state.versions.download else HOUR
                await self._set_problem(str(error))
            else:
                delays.reset()
                is_waiting = self.state.versions.download is not None
                seconds = HOUR if is_waiting else jittered(QUERY_SECONDS, QUERY_SPREAD)

    async def _poll_server(self, server: Peer) -> None:
        """Query the server, then fetch, check and report whatever image it offers."""
        # To report again would be to have the countdown begin again.
        if self.status is UpgradeStatus.COUNT_DOWN:
            return
        download = await self._query(server)
        if download is None or not await self._fetch(server, download):
            return
        if self._checked is not download:
            try:
                now = self.node.clock.now() if self.node.clock.is_set() else None
                await asyncio.to_thread(self._check, bytes(self.state.octets), download, now)
            except InputError as error:
                await self._drop_download(download, f"is refused: it {error}", "ota.refused")
                # The refusal stands even if the server does not hear it.
                with contextlib.suppress(RadioError):
                    await self._send_upgrade_end(server, download, Status.INVALID_IMAGE)
                return
            self._stop_countdown()
            self._checked = download
        # An UpgradeEndResponse goes to its handler.
        if await self._send_upgrade_end(server, download, Status.SUCCESS) in _ENDS_DOWNLOAD:
            await self._drop_download(download, "was withdrawn by the server")

    async def _query(self, server: Peer) -> Download | None:
        """Send Query Next Image Request, and return the download to go on with, if any."""
        hardware = self.settings.hardware_version
        running = self.state.versions.installed
        control = QueryControl(0) if hardware is None else QueryControl.HARDWARE_VERSION
        query = wire.QueryNextImageRequest(
            control, *self._id(running), ABSENT if hardware is None else hardware
        )
        offer = await self.request(server, query)
        if not isinstance(offer, wire.QueryNextImageResponse):
            raise SedaemonError(f"The server answered the query with {offer.name}.")
        if offer.status is not Status.SUCCESS:
            await self._set_problem(None)
            # Some servers offer nothing to a device that has its image. They can still abort.
            if self.status in (UpgradeStatus.DOWNLOAD_COMPLETE, UpgradeStatus.WAITING_TO_UPGRADE):
                return self.state.versions.download
            await self._drop_download(self.state.versions.download, "is no longer offered")
            return None
        offered = ImageId.named_in(offer)
        size = known(offer.image_size) or 0
        async with self._lock:
            versions = self.state.versions
            if versions.handed_over is not None and offered == self._id(versions.handed_over):
                await self.state.update(problem=None)
                return None
            # A signature stays valid for ever, so an old image could bring back an old flaw.
            if offered[:2] != self._id(0)[:2] or offered.version <= versions.installed:
                raise SedaemonError(f"The server offers image {offered}, which is no upgrade.")
            if not SHORTEST_HEADER <= size <= MAX_SIZE:
                raise SedaemonError(f"The server offers an image of {size:,} bytes.")
            if versions.download != Download(version=offered.version, size=size):
                text = f"Fetching image {offered}."
                emit = partial(self.node.events.emit, "ota.fetching", text, version=offered.version)
                await self.state.reset_download(
                    Download(version=offered.version, size=size), on_commit=emit
                )
            await self.state.update(problem=None)
            return self.state.versions.download

    async def _fetch(self, server: Peer, download: Download) -> bool:
        """Fetch the missing blocks. Return whether the image is whole, and still wanted."""
        state = self.state
        image = self._id(download.version)
        # What we can send the server, our radio can also take: it may have a limit of its own.
        room = min(self.room(server), self.node.config.network.max_transfer - ZCL_HEADER_SIZE)
        size = min(room - wire.BLOCK_OVERHEAD, wire.LARGEST_BLOCK)
        while state.versions.download is download and len(state.octets) < download.size:
            offset = len(state.octets)
            request = wire.ImageBlockRequest(RequestControl(0), *image, offset, size)
            block = await self.request(server, request)
            status = block.status if isinstance(block, wire.ImageBlockResponse) else block
            if status in _ENDS_DOWNLOAD:
                await self._drop_download(download, "was withdrawn by the server")
            elif not isinstance(block, wire.ImageBlockResponse):
                raise SedaemonError(f"The server answered a block request with {block.name}.")
            elif status is Status.WAIT_FOR_DATA:
                self._block_period_ms = known(block.minimum_block_period) or 0
                wait = (known(block.request_time) or 0) - (known(block.current_time) or 0)
                await asyncio.sleep(min(max(wait, 1), QUERY_SECONDS))
            else:
                await self._add_block(block, download, offset)
                await asyncio.sleep(self._block_period_ms / 1000)
        return state.versions.download is download

    async def _add_block(
        self, block: wire.ImageBlockResponse, download: Download, offset: int
    ) -> None:
        data = known(block.image_data) or b""
        asked = self._id(download.version), offset
        if (ImageId.named_in(block), block.file_offset) != asked or not (
            0 < len(data) <= download.size - offset
        ):
            raise SedaemonError("The server did not send the block that was asked for.")
        async with self._lock:
            if self.state.versions.download is download:
                await self.state.append(data)

    def _check(self, image: bytes, download: Download, now: datetime | None) -> None:
        """Check a fetched image by its signed header, since nothing vouches for the offer."""
        node = self.node
        header = read_header(image)
        if (header.id, header.size) != (self._id(download.version), len(image)):
            raise InputError(f"is really image {header.id}, of {header.size:,} bytes")
        if not header.is_for(node.stick.eui64 if node.stick else None):
            raise InputError(f"is for {header.destination}")
        if not header.fits(self.settings.hardware_version):
            raise InputError("is for other hardware")
        signature.verify(image, header, self._authorities, self.settings.signers, now)

    async def _send_upgrade_end(self, server: Peer, download: Download, status: Status) -> object:
        report = wire.UpgradeEndRequest(status, *self._id(download.version))
        return await self.request(server, report)

    def _stop_countdown(self) -> None:
        if self._countdown is not None:
            self._countdown.cancel()

    async def _count_down(self, download: Download, seconds: int) -> None:
        await asyncio.sleep(seconds)
        # A task of its own, which a later response cannot stop halfway.
        self.node.tasks.spawn(self._hand_over(download))

    async def _hand_over(self, download: Download) -> None:
        folder = self.settings.deliver_to or self.node.config.state_dir / "firmware"
        try:
            async with self._lock:
                if self.state.versions.download is not download:
                    return
                image = bytes(self.state.octets)
                earlier = self.state.versions.file
                path = await asyncio.to_thread(deliver, image, folder, earlier)
                text = (
                    f"Image {self._id(download.version)} is checked, and ready to install: {path}"
                )
                emit = partial(
                    self.node.events.emit,
                    "ota.ready",
                    text,
                    version=download.version,
                    file=str(path),
                )
                await self.state.reset_download(
                    None, on_commit=emit, handed_over=download.version, file=path
                )
        except SedaemonError as error:
            await self._set_problem(str(error))

    async def _drop_download(
        self, download: Download | None, why: str, kind: str = "ota.dropped"
    ) -> None:
        async with self._lock:
            if download is not None and download is self.state.versions.download:
                text = f"Image {self._id(download.version)} {why}."
                emit = partial(
                    self.node.events.emit, kind, text, logging.WARNING, version=download.version
                )
                await self.state.reset_download(None, on_commit=emit, problem=text)

    async def _set_problem(self, problem: str | None) -> None:
        async with self._lock:
            if problem is not None and problem != self.state.versions.problem:
                self.node.events.emit("ota.trouble", problem, logging.WARNING)
            await self.state.update(problem=problem)
