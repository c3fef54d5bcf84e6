"""The OTA client. It installs nothing: it hands over an image whose signature it has checked."""

import asyncio
import contextlib
import logging
from collections.abc import Mapping
from datetime import datetime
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
QUERY_SECONDS, QUERY_SPREAD = 22 * HOUR, HOUR
FIRST_RETRY_SECONDS, LONGEST_RETRY_SECONDS = 10, 540
_ENDS_DOWNLOAD = (Status.ABORT, Status.NO_IMAGE_AVAILABLE)


class OtaClient(Client):
    definition = wire.CLUSTER

    def __init__(self, node: Node, settings: OtaClientSettings) -> None:
        super().__init__(node)
        self.settings = settings
        self.holding = OtaClientState(node.store, self._id(settings.version))
        self.server: Peer | None = None
        # The download whose signature has passed. After a restart it is checked again.
        self._checked: Download | None = None
        self._countdown: asyncio.Task[None] | None = None
        self._block_period_ms = 0
        self._authorities: list[Point] = []
        self._wake = asyncio.Event()
        # Held to change the holding.
        self._turn = asyncio.Lock()

    async def start(self) -> None:
        self._authorities = await asyncio.to_thread(self._read_authorities)
        if any(key.octets in TEST_CA_PUBLIC_KEYS for key in self._authorities):
            text = "Images are checked against a public test CA, so anybody can sign one."
            self.node.events.emit("ota.trouble", text, logging.WARNING)
        await self.holding.load()
        self.node.tasks.keep_running(self._run)

    async def found(self, server: Peer) -> None:
        if self.server not in self.servers() or server.eui64 == self.node.trust_center:
            self.server = server
        self._wake.set()

    @property
    def status(self) -> UpgradeStatus:
        download = self.holding.record.download
        if download is None:
            return UpgradeStatus.NORMAL
        if len(self.holding.octets) < download.size:
            return UpgradeStatus.DOWNLOAD_IN_PROGRESS
        if self._checked is not download:
            return UpgradeStatus.DOWNLOAD_COMPLETE
        counting = self._countdown is not None and not self._countdown.done()
        return UpgradeStatus.COUNT_DOWN if counting else UpgradeStatus.WAITING_TO_UPGRADE

    async def attributes(self) -> Mapping[str, Any]:
        record = self.holding.record
        return {
            "upgrade_server_id": self.server.eui64 if self.server else UNKNOWN_ADDRESS,
            "file_offset": len(self.holding.octets) if record.download else None,
            "current_file_version": record.installed,
            "downloaded_file_version": (
                record.download.version if record.download else record.handed_over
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
        async with self._turn:
            if (version := self.holding.record.handed_over) is None:
                raise InputError("No image has been handed over. See `sedaemon ota state`.")
            await self.holding.update(installed=version, handed_over=None)
        self._wake.set()

    async def discard(self) -> None:
        """Forget the download, and an image that was not installed. The next query starts anew."""
        async with self._turn:
            if self.holding.record.handed_over is not None:
                await asyncio.to_thread(withdraw, self.holding.record.file)
                await self.holding.update(handed_over=None, file=None)
            await self.holding.begin(None, problem=None)

    @handles(wire.ImageNotify)
    def notified(self, _notice: wire.ImageNotify, origin: Origin) -> None:
        """A unicast is always answered with a query, and no broadcast passes the gate."""
        self.server = origin.peer
        self._wake.set()

    @handles(wire.UpgradeEndResponse)
    def ordered(self, order: wire.UpgradeEndResponse) -> Status | None:
        download = self._checked
        if download is None or download is not self.holding.record.download:
            return Status.NO_IMAGE_AVAILABLE
        if not ImageId.named_in(order).covers(self._id(download.version)):
            return Status.NO_IMAGE_AVAILABLE
        self._stop_countdown()
        if order.upgrade_time != wire.ON_ORDER:
            delay = max(0, order.upgrade_time - order.current_time)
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
            fetched = len(self.holding.octets)
            try:
                await self._ask(self.server)
            except SedaemonError as error:
                if len(self.holding.octets) != fetched:
                    delays.reset()
                seconds = delays.next() if self.holding.record.download else HOUR
                await self._note(str(error))
            else:
                delays.reset()
                is_waiting = self.holding.record.download is not None
                seconds = HOUR if is_waiting else jittered(QUERY_SECONDS, QUERY_SPREAD)

    async def _ask(self, server: Peer) -> None:
        # To report again would be to have the countdown begin again.
        if self.status is UpgradeStatus.COUNT_DOWN:
            return
        download = await self._query(server)
        if download is None or not await self._fetch(server, download):
            return
        if self._checked is not download:
            try:
                now = self.node.clock.now() if self.node.clock.is_set() else None
                await asyncio.to_thread(self._check, bytes(self.holding.octets), download, now)
            except InputError as error:
                await self._give_up(download, f"is refused: it {error}", "ota.refused")
                # The verdict stands even if the server does not hear it.
                with contextlib.suppress(RadioError):
                    await self._report(server, download, Status.INVALID_IMAGE)
                return
            self._stop_countdown()
            self._checked = download
        # An UpgradeEndResponse goes to its handler.
        if await self._report(server, download, Status.SUCCESS) in _ENDS_DOWNLOAD:
            await self._give_up(download, "was withdrawn by the server")

    async def _query(self, server: Peer) -> Download | None:
        hardware = self.settings.hardware_version
        running = self.holding.record.installed
        control = QueryControl(0) if hardware is None else QueryControl.HARDWARE_VERSION
        query = wire.QueryNextImageRequest(
            control, *self._id(running), ABSENT if hardware is None else hardware
        )
        offer = await self.request(server, query)
        if not isinstance(offer, wire.QueryNextImageResponse):
            raise SedaemonError(f"The server answered the query with {offer.name}.")
        if offer.status is not Status.SUCCESS:
            await self._note(None)
            # Some servers offer nothing to a device that has its image. They can still abort.
            if self.status in (UpgradeStatus.DOWNLOAD_COMPLETE, UpgradeStatus.WAITING_TO_UPGRADE):
                return self.holding.record.download
            await self._give_up(self.holding.record.download, "is no longer offered")
            return None
        offered = ImageId.named_in(offer)
        size = known(offer.image_size) or 0
        async with self._turn:
            record = self.holding.record
            if record.handed_over is not None and offered == self._id(record.handed_over):
                await self.holding.update(problem=None)
                return None
            # A signature stays valid for ever, so an old image could bring back an old flaw.
            if offered[:2] != self._id(0)[:2] or offered.version <= record.installed:
                raise SedaemonError(f"The server offers image {offered}, which is no upgrade.")
            if not SHORTEST_HEADER <= size <= MAX_SIZE:
                raise SedaemonError(f"The server offers an image of {size:,} bytes.")
            if record.download != Download(version=offered.version, size=size):
                await self.holding.begin(Download(version=offered.version, size=size))
                self.node.events.emit(
                    "ota.fetching", f"Fetching image {offered}.", version=offered.version
                )
            await self.holding.update(problem=None)
            return self.holding.record.download

    async def _fetch(self, server: Peer, download: Download) -> bool:
        """Whether the image is whole, and still wanted."""
        holding = self.holding
        image = self._id(download.version)
        # What we can send the server, our radio can also take: it may have a limit of its own.
        room = min(self.room(server), self.node.config.network.max_transfer - ZCL_HEADER_SIZE)
        size = min(room - wire.BLOCK_OVERHEAD, wire.LARGEST_BLOCK)
        while holding.record.download is download and len(holding.octets) < download.size:
            offset = len(holding.octets)
            request = wire.ImageBlockRequest(RequestControl(0), *image, offset, size)
            block = await self.request(server, request)
            status = block.status if isinstance(block, wire.ImageBlockResponse) else block
            if status in _ENDS_DOWNLOAD:
                await self._give_up(download, "was withdrawn by the server")
            elif not isinstance(block, wire.ImageBlockResponse):
                raise SedaemonError(f"The server answered a block request with {block.name}.")
            elif status is Status.WAIT_FOR_DATA:
                self._block_period_ms = known(block.minimum_block_period) or 0
                wait = (known(block.request_time) or 0) - (known(block.current_time) or 0)
                await asyncio.sleep(min(max(wait, 1), QUERY_SECONDS))
            else:
                await self._take(block, download, offset)
                await asyncio.sleep(self._block_period_ms / 1000)
        return holding.record.download is download

    async def _take(self, block: wire.ImageBlockResponse, download: Download, offset: int) -> None:
        data = known(block.image_data) or b""
        asked = self._id(download.version), offset
        if (ImageId.named_in(block), block.file_offset) != asked or not (
            0 < len(data) <= download.size - offset
        ):
            raise SedaemonError("The server did not send the block that was asked for.")
        async with self._turn:
            if self.holding.record.download is download:
                await self.holding.append(data)

    def _check(self, image: bytes, download: Download, now: datetime | None) -> None:
        """The offer was only the server's word. What counts is the header, which is signed."""
        node = self.node
        header = read_header(image)
        if (header.id, header.size) != (self._id(download.version), len(image)):
            raise InputError(f"is really image {header.id}, of {header.size:,} bytes")
        if not header.is_for(node.stick.eui64 if node.stick else None):
            raise InputError(f"is for {header.destination}")
        if not header.fits(self.settings.hardware_version):
            raise InputError("is for other hardware")
        signature.verify(image, header, self._authorities, self.settings.signers, now)

    async def _report(self, server: Peer, download: Download, status: Status) -> object:
        report = wire.UpgradeEndRequest(status, *self._id(download.version))
        return await self.request(server, report)

    def _stop_countdown(self) -> None:
        if self._countdown is not None:
            self._countdown.cancel()

    async def _count_down(self, download: Download, seconds: int) -> None:
        await asyncio.sleep(seconds)
        # A task of its own, which a later order cannot stop halfway.
        self.node.tasks.spawn(self._hand_over(download))

    async def _hand_over(self, download: Download) -> None:
        folder = self.settings.deliver_to or self.node.config.state_dir / "firmware"
        try:
            async with self._turn:
                if self.holding.record.download is not download:
                    return
                image = bytes(self.holding.octets)
                earlier = self.holding.record.file
                path = await asyncio.to_thread(deliver, image, folder, earlier)
                await self.holding.begin(None, handed_over=download.version, file=path)
        except SedaemonError as error:
            await self._note(str(error))
            return
        text = f"Image {self._id(download.version)} is checked, and ready to install: {path}"
        self.node.events.emit("ota.ready", text, version=download.version, file=str(path))

    async def _give_up(
        self, download: Download | None, why: str, kind: str = "ota.dropped"
    ) -> None:
        async with self._turn:
            if download is not None and download is self.holding.record.download:
                text = f"Image {self._id(download.version)} {why}."
                await self.holding.begin(None, problem=text)
                self.node.events.emit(kind, text, logging.WARNING, version=download.version)

    async def _note(self, problem: str | None) -> None:
        async with self._turn:
            if problem is not None and problem != self.holding.record.problem:
                self.node.events.emit("ota.trouble", problem, logging.WARNING)
            await self.holding.update(problem=problem)
