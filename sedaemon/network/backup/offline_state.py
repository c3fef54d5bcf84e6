"""Opens the store of a daemon that is not running, and reads its network and devices.

Opening it locks the folder and brings the schema up to date, so `peek` reads a copy instead.
`restore`, `reset` and `cert remove` also write to the store that is opened here.
"""

import contextlib
import os
import tempfile
from collections.abc import AsyncIterator
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from sedaemon.clock import Clock, from_zigbee
from sedaemon.errors import InputError
from sedaemon.network.backup.document import Backup
from sedaemon.network.backup.files import copy_database
from sedaemon.network.device import Device
from sedaemon.network.directory import Directory
from sedaemon.network.record import NETWORK_RECORD, NetworkRecord
from sedaemon.store import Store, StoreError
from sedaemon.store.database import FILE_NAME


@dataclass(frozen=True)
class OfflineState:
    """The network record and the devices that a state folder holds."""

    record: NetworkRecord | None = None
    devices: tuple[Device, ...] = ()
    # When a device last came, went or got a key, in seconds since 2000.
    changed_at: int = 0

    @classmethod
    async def read(cls, state_dir: Path) -> Self:
        """Read a state folder, without making a database where there is none."""
        if not (state_dir / FILE_NAME).exists():
            return cls()
        async with opened_store(state_dir) as store:
            directory = Directory(store)
            await directory.load()
            [(removed_at,)] = await store.rows(
                "SELECT max(at) FROM audit WHERE kind = 'device.removed'"
            )
            times = [
                removed_at,
                *(t for d in directory for t in (d.registered_at, d.authorized_at)),
            ]
            changed_at = max(filter(None, times), default=0)
            return cls(await store.get(NETWORK_RECORD), tuple(directory), changed_at)

    @classmethod
    async def peek(cls, state_dir: Path) -> Self:
        """Read a copy of the state, so that not even its schema is brought up to date."""
        if not (state_dir / FILE_NAME).exists():
            return cls()
        with tempfile.TemporaryDirectory(prefix="sedaemon-") as folder:
            return await cls.copy(state_dir / FILE_NAME, Path(folder))

    @classmethod
    async def copy(cls, database: Path, folder: Path) -> Self:
        copy_database(database, folder / FILE_NAME)
        try:
            return await cls.read(folder)
        except StoreError as error:
            raise InputError(str(error).replace(str(folder / FILE_NAME), str(database))) from None

    @property
    def has_network(self) -> bool:
        return bool(self.record and self.record.is_trust_centers)

    def is_of(self, backup: Backup) -> bool:
        return bool(self.record and self.record.extended_pan_id == backup.extended_pan_id)

    def backup(self) -> Backup:
        return Backup.of(self.record, self.devices, Clock().now())

    def as_of_last_change(self) -> Backup:
        return Backup.of(self.record, self.devices, from_zigbee(self.changed_at))


@contextlib.asynccontextmanager
async def opened_store(state_dir: Path, *, afresh: bool = False) -> AsyncIterator[Store]:
    store = await Store.open(state_dir, afresh=afresh)
    try:
        yield store
    finally:
        await store.close()
        give_to_folder_owner(store.path)


def give_to_folder_owner(path: Path) -> None:
    """Give a file that root has made to the owner of its folder, which is the service."""
    if os.geteuid() == 0:
        owner = path.parent.stat()
        os.chown(path, owner.st_uid, owner.st_gid)
