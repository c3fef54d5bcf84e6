"""The OTA Upgrade server's record of what each device runs, and of how far it is with an image."""

from collections.abc import Callable
from typing import Literal

from pydantic import BaseModel, ConfigDict

from sedaemon.clusters.ota.image import ImageId
from sedaemon.eui64 import Eui64
from sedaemon.network.node import Node
from sedaemon.network.peer_events import PeerEvent
from sedaemon.store import Transaction

# A device with several processors has an image type for each.
KINDS_PER_DEVICE = 8

UpgradeState = Literal[
    "current", "offered", "downloading", "waiting", "upgrading", "refused", "failed", "cancelled"
]


class Progress(BaseModel):
    """One device's progress with the images of one manufacturer and image type."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    manufacturer: int
    image_type: int
    endpoint: int
    state: UpgradeState = "current"
    updated: int = 0
    # What it said in its last query.
    running: int | None = None
    hardware: int | None = None
    # The image that it is getting.
    version: int | None = None
    size: int | None = None
    offset: int = 0
    # When it has been told to upgrade.
    upgrade_at: int | None = None

    @property
    def kind(self) -> tuple[int, int]:
        return self.manufacturer, self.image_type

    @property
    def image(self) -> ImageId | None:
        return None if self.version is None else ImageId(*self.kind, self.version)


class UpgradeProgressStore:
    """The progress of every device, in memory and in the store."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self.devices: dict[Eui64, dict[tuple[int, int], Progress]] = {}

    async def restore(self) -> None:
        for row in await self._node.store.rows("SELECT eui64, json FROM ota_devices"):
            self.set_in_memory(Eui64(row["eui64"]), Progress.model_validate_json(row["json"]))
        self._node.peer_events.connect(self._forget_removed)

    def of(self, eui64: Eui64) -> list[Progress]:
        return list(self.devices.get(eui64, {}).values())

    def get(self, eui64: Eui64, kind: tuple[int, int]) -> Progress | None:
        return self.devices.get(eui64, {}).get(kind)

    def set_in_memory(self, eui64: Eui64, progress: Progress) -> None:
        """Change a device's progress in memory only, to spare the disk a write for every block."""
        self.devices.setdefault(eui64, {})[progress.kind] = progress

    async def store(
        self, eui64: Eui64, progress: Progress, on_commit: Callable[[], object]
    ) -> Progress:
        """Store a device's progress, and return it with the time of this change."""
        progress = progress.model_copy(update={"updated": self._node.clock.zigbee_now()})
        kind = progress.kind
        kinds = self.devices.setdefault(eui64, {})
        others = sorted(kinds.keys() - {kind}, key=lambda k: kinds[k].updated, reverse=True)
        surplus = others[KINDS_PER_DEVICE - 1 :]

        def apply() -> None:
            for each in surplus:
                kinds.pop(each, None)
            kinds[kind] = progress

        def write(transaction: Transaction) -> None:
            transaction.executemany(
                "DELETE FROM ota_devices WHERE (eui64, manufacturer, image_type) = (?, ?, ?)",
                [(eui64, *each) for each in surplus],
            )
            # The device may have been removed meanwhile.
            transaction.execute(
                "INSERT OR REPLACE INTO ota_devices "
                "SELECT eui64, ?2, ?3, ?4 FROM devices WHERE eui64 = ?1",
                (eui64, *kind, progress.model_dump_json()),
            )
            transaction.after_commit(apply)
            transaction.after_commit(on_commit)

        await self._node.store.transaction(write)
        return progress

    def _forget_removed(self, eui64: Eui64, change: PeerEvent) -> None:
        if change is PeerEvent.REMOVED:
            self.devices.pop(eui64, None)
