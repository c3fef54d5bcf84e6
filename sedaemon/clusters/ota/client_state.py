"""What the client keeps: its versions, and the image that it is fetching."""

from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict

from sedaemon.clusters.ota.image import ImageId
from sedaemon.store import Store, Transaction, put_value

# The most that a crash makes us fetch again.
PIECE_SIZE = 4096
_NAME = "ota/client"


class Download(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True)

    version: int
    size: int


class ClientVersions(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True)

    # The configuration's word. When that changes, the rest no longer holds.
    configured: ImageId
    installed: int
    download: Download | None = None
    # Checked, written out, and not yet reported as installed.
    handed_over: int | None = None
    file: Path | None = None
    problem: str | None = None


class OtaClientState:
    def __init__(self, store: Store, configured: ImageId) -> None:
        self._store = store
        self.record = ClientVersions(configured=configured, installed=configured.version)
        self.octets = bytearray()
        self._stored = 0

    async def load(self) -> None:
        stored = await self._store.get(_NAME)
        record = ClientVersions.model_validate(stored) if stored else self.record
        if record.configured != self.record.configured:
            await self.begin(None, file=record.file)
            return
        self.record = record
        rows = await self._store.rows("SELECT octets FROM ota_pieces ORDER BY start")
        self.octets = bytearray().join(row[0] for row in rows)
        self._stored = len(self.octets)

    async def update(self, **changes: Any) -> None:
        record = self.record.model_copy(update=changes)
        if record != self.record:
            await self._store.put(_NAME, record.model_dump(mode="json"))
            self.record = record

    async def begin(self, download: Download | None, **changes: Any) -> None:
        """Drop what has been fetched."""
        record = self.record.model_copy(update={"download": download, **changes})

        def write(db: Transaction) -> None:
            db.execute("DELETE FROM ota_pieces")
            put_value(db, _NAME, record.model_dump(mode="json"))

        await self._store.transaction(write)
        self.record = record
        self.octets = bytearray()
        self._stored = 0

    async def append(self, data: bytes) -> None:
        self.octets += data
        is_whole = self.record.download and len(self.octets) >= self.record.download.size
        if is_whole or len(self.octets) - self._stored >= PIECE_SIZE:
            piece = bytes(self.octets[self._stored :])
            await self._store.execute("INSERT INTO ota_pieces VALUES (?, ?)", self._stored, piece)
            self._stored += len(piece)
