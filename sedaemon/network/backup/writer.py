"""Rewrites the Trust Center's backup file in the background when its devices or network change.

SE 1.2a 5.4.2.2.3.2 asks for that after each new key. A failed write is tried again, and a file that
is not of this network is renamed, never overwritten.
"""

import asyncio

from sedaemon.errors import SedaemonError
from sedaemon.network.backup import files
from sedaemon.network.backup.document import Backup
from sedaemon.network.device import Device
from sedaemon.network.node import Node
from sedaemon.network.record import NETWORK_RECORD, NO_BACKUP
from sedaemon.tasks import wait_for_event

RETRY_SECONDS = 300


class BackupWriter:
    """Writes the Trust Center's backup file again whenever its devices or network change."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self.path = files.kept_path(node.config)
        # Why the file is out of date, if it is.
        self.trouble: str | None = None
        self._written: Backup | None = None
        self._text = ""
        self._due = asyncio.Event()
        self._running = False
        node.directory.changed.connect(self._device_changed)

    async def current(self) -> Backup:
        node = self._node
        if node.stick is not None and not node.stick.exports_link_keys:
            raise SedaemonError(NO_BACKUP)
        return Backup.of(await node.store.get(NETWORK_RECORD), node.directory, node.clock.now())

    def start(self) -> None:
        """Bring the file up to date and keep it so. Called whenever the network has come up."""
        node = self._node
        self.refresh()
        if not self._running and node.stick and node.stick.exports_link_keys:
            self._running = True
            node.tasks.keep_running(self._run)

    def refresh(self) -> None:
        """Have the file written again, if what it should hold has changed."""
        self._due.set()

    def _device_changed(self, before: Device | None, after: Device | None) -> None:
        if _backed_up_fields(before) != _backed_up_fields(after):
            self.refresh()

    async def _run(self) -> None:
        while True:
            self._due.clear()
            try:
                await self._update()
            except (SedaemonError, OSError) as error:
                cause = f"{error.strerror}." if isinstance(error, OSError) else error
                trouble = f"The backup {self.path} is out of date. {cause}"
                if trouble != self.trouble:
                    self._node.audit.warn("backup.failed", trouble)
                self.trouble = trouble
            else:
                self.trouble = None
            await wait_for_event(self._due, RETRY_SECONDS if self.trouble else None)

    async def _update(self) -> None:
        backup = await self.current()
        if self._written and self._written.says_the_same(backup):
            return
        text = await asyncio.to_thread(backup.to_text)
        # Parsing the file takes far longer than writing it, so our own last one is not parsed.
        is_same_network = self._written and self._written.extended_pan_id == backup.extended_pan_id
        if is_same_network and await asyncio.to_thread(files.holds, self.path, self._text):
            await asyncio.to_thread(files.overwrite, self.path, text)
        else:
            await self._write_over_unknown(backup)
        self._written = backup
        self._text = text

    async def _write_over_unknown(self, backup: Backup) -> None:
        # A new installation must not destroy the backup that it is about to be restored from.
        if not await asyncio.to_thread(self._may_write, backup):
            aside = await asyncio.to_thread(files.set_aside, self.path)
            text = f"{self.path} was not of this network, and is now {aside.name}."
            self._node.audit.warn("backup.set_aside", text)
        await asyncio.to_thread(files.write, self.path, backup)

    def _may_write(self, backup: Backup) -> bool:
        """Return False for a plain file to set aside. For anything else, the write says why not."""
        return not self.path.is_file() or files.may_replace(self.path, backup)


def _backed_up_fields(device: Device | None) -> tuple[object, ...]:
    """Return the fields of a device from which its part of a backup is made."""
    if device is None:
        return ()
    return device.name, device.state, device.link_key, device.certificate
