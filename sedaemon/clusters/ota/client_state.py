"""The stored state of the OTA Upgrade client: its versions, and the image that it is fetching."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict

from sedaemon.clusters.ota.image import ImageId
from sedaemon.store import Store, StoredValue, Transaction

# The most that a crash makes us fetch again.
PIECE_SIZE = 4096


class Download(BaseModel):
    """The version and size of the image that is being fetched."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    version: int
    size: int


class ClientVersions(BaseModel):
    """The versions that the client runs, fetches and has handed to the installer."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    # The image that the configuration names. When that changes, the rest no longer holds.
    configured: ImageId
    installed: int
    download: Download | None = None
    # Checked, written out, and not yet reported as installed.
    handed_over: int | None = None
    file: Path | None = None
    problem: str | None = None


# The client's versions. Nothing is stored until one of them changes.
_VERSIONS: StoredValue[ClientVersions | None] = StoredValue("ota/client", ClientVersions)


class OtaClientState:
    """The client's versions and the octets fetched so far, in memory and in the store."""

    def __init__(self, store: Store, configured: ImageId) -> None:
        self._store = store
        self.versions = ClientVersions(configured=configured, installed=configured.version)
        self.octets = bytearray()
        self._stored_size = 0

    async def restore(self) -> None:
        """Read the stored state, unless the configuration names another image than it did."""
        versions = await self._store.get(_VERSIONS) or self.versions
        if versions.configured != self.versions.configured:
            await self.reset_download(None, file=versions.file)
            return
        self.versions = versions
        rows = await self._store.rows("SELECT octets FROM ota_pieces ORDER BY start")
        self.octets = bytearray().join(row[0] for row in rows)
        self._stored_size = len(self.octets)

    async def update(self, **changes: Any) -> None:
        """Change some fields of the versions."""
        versions = self.versions.model_copy(update=changes)

        def apply() -> None:
            self.versions = versions

        def write(transaction: Transaction) -> None:
            transaction.put(_VERSIONS, versions)
            transaction.after_commit(apply)

        if versions != self.versions:
            await self._store.transaction(write)

    async def reset_download(
        self,
        download: Download | None,
        *,
        on_commit: Callable[[], object] | None = None,
        **changes: Any,
    ) -> None:
        """Drop what has been fetched, and begin another download or none."""
        versions = self.versions.model_copy(update={"download": download, **changes})

        def apply() -> None:
            self.versions = versions
            self.octets = bytearray()
            self._stored_size = 0

        def write(transaction: Transaction) -> None:
            transaction.execute("DELETE FROM ota_pieces")
            transaction.put(_VERSIONS, versions)
            transaction.after_commit(apply)
            if on_commit:
                transaction.after_commit(on_commit)

        await self._store.transaction(write)

    async def append(self, data: bytes) -> None:
        """Add a block. Blocks are stored together, as a piece, to spare the disk."""
        self.octets += data
        is_whole = self.versions.download and len(self.octets) >= self.versions.download.size
        if not is_whole and len(self.octets) - self._stored_size < PIECE_SIZE:
            return
        start = self._stored_size
        piece = bytes(self.octets[start:])

        def apply() -> None:
            self._stored_size = start + len(piece)

        def write(transaction: Transaction) -> None:
            transaction.execute("INSERT INTO ota_pieces VALUES (?, ?)", (start, piece))
            transaction.after_commit(apply)

        await self._store.transaction(write)
