"""`sedaemon restore` brings a network back from a backup file or from a copy of the whole state.

A stick that still holds the network resumes it. Any other is erased, which takes `--erase` if it
holds a foreign network, and a Trust Center's store is prepared for a swap-out (SE 1.2a
5.4.2.2.3.5). A copy of the state replaces the database, which is set aside. All checks come before
any change.
"""

import contextlib
import os
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from sedaemon.clock import Clock, to_zigbee
from sedaemon.config import Config, read_credentials
from sedaemon.crypto.certificate import Certificate, issuer_name
from sedaemon.errors import InputError, SedaemonError
from sedaemon.eui64 import Eui64
from sedaemon.network import previous_link_keys, radio_compatibility
from sedaemon.network.audit import append_entry
from sedaemon.network.backup import files, plan
from sedaemon.network.backup.document import Backup
from sedaemon.network.backup.offline_state import OfflineState, give_to_folder_owner, opened_store
from sedaemon.network.device import Device
from sedaemon.network.directory import Directory
from sedaemon.network.record import NETWORK_RECORD, NO_BACKUP, ForeignStickError, NetworkRecord
from sedaemon.radio.factory import opened
from sedaemon.radio.protocol import Capabilities, Membership, NodeType, Radio
from sedaemon.store import StoreError, Transaction, check_unused
from sedaemon.store.database import FILE_NAME, lock_directory


@dataclass
class RestoreResult:
    """What a restore has done, and notes for the person who asked for it."""

    stick: Eui64
    # Whether the stick still holds the network, so that devices notice nothing.
    resumes: bool
    devices: int
    notes: list[str]


async def restore(
    config: Config, path: Path | None, *, erase: bool = False, clock: Clock | None = None
) -> RestoreResult:
    """Restore from either kind of backup, or without `path` from the state or the kept one."""
    check_unused(config.state_dir)
    is_copy = path is not None and files.is_database(path)
    try:
        present = await OfflineState.read(config.state_dir)
    except StoreError:
        if not is_copy:
            raise
        present = OfflineState()
    job = _Restoration(config, present, erase, (clock or Clock()).zigbee_now())
    if path is None or not is_copy:
        return await job.from_backup(path)
    with _staging(config.state_dir) as stage:
        copy = await OfflineState.copy(path, stage)
        if copy.record is None or copy.has_network != config.is_trust_center:
            kind = "a Trust Center" if config.is_trust_center else "a device that joins"
            raise InputError(f"{path} is not the state of {kind}, which this configuration is for.")
        outcome = await job.from_copy(copy, copy.record, stage)
        outcome.notes += _put_in_place(stage / FILE_NAME, config.state_dir / FILE_NAME)
        return outcome


class _Restoration:
    def __init__(self, config: Config, present: OfflineState, erase: bool, now: int) -> None:
        self._config = config
        self._present = present
        self._erase = erase
        self._now = now
        self._credentials = read_credentials(config)
        self._notes: list[str] = []

    async def from_backup(self, path: Path | None) -> RestoreResult:
        config = self._config
        present = self._present
        if not config.is_trust_center:
            raise InputError(
                "A device that joins is restored only from a file of `sedaemon backup --state`."
            )
        if path is None and present.has_network and present.devices:
            backup = present.as_of_last_change()
        elif path is None and not files.kept_path(config).exists():
            raise InputError(f"There is no network in {config.state_dir}. Name a backup file.")
        else:
            backup = self._newer(Backup.read(path or files.kept_path(config)))
        if present.devices and not present.is_of(backup):
            raise InputError(
                f"{config.state_dir} holds another network, with devices of its own. "
                "Use another state_dir, or erase this one with `sedaemon reset --yes`."
            )
        return await self._trust_center(backup, present.devices, config.state_dir)

    async def from_copy(
        self, copy: OfflineState, record: NetworkRecord, stage: Path
    ) -> RestoreResult:
        if self._config.is_trust_center and not record.hides_keys:
            return await self._trust_center(
                self._newer(copy.as_of_last_change()), copy.devices, stage
            )
        async with opened(self._config.radio) as (radio, stick):
            self._certificates(stick)
            held = await radio.resume()
            resumes = _holds(stick, held, record)
            if self._config.is_trust_center:
                if not resumes:
                    raise SedaemonError(f"The stick does not hold that network. {NO_BACKUP}")
                return RestoreResult(stick.eui64, resumes, len(copy.devices), self._notes)
            if not resumes:
                await self._clear(radio, stick, held)
                async with opened_store(stage) as store:
                    await store.put(NETWORK_RECORD, NetworkRecord(stick.eui64))
                self._notes.append("Have its Trust Center register it: see `sedaemon identity`.")
        return RestoreResult(stick.eui64, resumes, 0, self._notes)

    def _newer(self, backup: Backup) -> Backup:
        """Return the backup, or one of the present state if that is newer.

        An old backup would bring back removed devices, and has keys that others have dropped.
        """
        present = self._present
        written = to_zigbee(backup.written) if backup.written else None
        if not (present.has_network and present.is_of(backup)) or written is None:
            return backup
        if present.changed_at < written:
            return backup
        own = present.as_of_last_change()
        if own.devices != backup.devices:
            self._notes.append("The state's devices and keys are newer than the file's, and stay.")
        return own

    async def _trust_center(
        self, backup: Backup, stored: Sequence[Device], folder: Path
    ) -> RestoreResult:
        async with opened(self._config.radio) as (radio, stick):
            if not stick.exports_link_keys:
                raise SedaemonError(NO_BACKUP)
            _check_issuers(backup, self._certificates(stick))
            held = await radio.resume()
            is_ours = (
                held is not None
                and held.node_type is NodeType.COORDINATOR
                and held.pan.extended_pan_id == backup.extended_pan_id
            )
            # A stick that was replaced, and now comes back, has the network as it once was.
            resumes = is_ours and stick.eui64 == backup.trust_center
            if held is not None and resumes:
                devices = plan.for_running_network(
                    backup, stored, await radio.link_keys(), self._now
                )
                pan_id = held.pan.pan_id
            else:
                devices = plan.for_new_network(backup, stored, self._now)
                pan_id = backup.pan_id
                _check_room(stick, devices)
                await self._clear(radio, stick, held, is_ours)
        record = NetworkRecord(stick.eui64, backup.extended_pan_id, resumes, pan_id)
        await _save(folder, record, devices, self._now)
        restored = {device.eui64 for device in devices}
        if missing := [e.name or e.eui64 for e in backup.devices if e.eui64 not in restored]:
            why = "were removed since" if resumes else "had no key yet, and need `device add` again"
            self._notes.append(f"These {why}: {', '.join(missing)}.")
        return RestoreResult(stick.eui64, resumes, len(devices), self._notes)

    def _certificates(self, stick: Capabilities) -> list[Certificate]:
        return radio_compatibility.check_credentials(
            stick, self._credentials, self._config.network.suite
        )

    async def _clear(
        self, radio: Radio, stick: Capabilities, held: Membership | None, is_ours: bool = False
    ) -> None:
        # As when the service has started on the new stick, and formed a network for nobody.
        is_unused = _holds(stick, held, self._present.record) and not self._present.devices
        if held is not None and not (is_ours or is_unused or self._erase):
            raise ForeignStickError(
                f"The stick holds another network (extended PAN id {held.pan.extended_pan_id}, "
                f"channel {held.pan.channel}), and is left as it is. To erase it, add --erase."
            )
        await radio.leave()


def _holds(stick: Capabilities, held: Membership | None, record: NetworkRecord | None) -> bool:
    if held is None or record is None:
        return False
    return (record.stick, record.extended_pan_id) == (stick.eui64, held.pan.extended_pan_id)


def _check_issuers(backup: Backup, certificates: list[Certificate]) -> None:
    for issuer in set(backup.issuers) - {certificate.issuer for certificate in certificates}:
        raise InputError(
            f"Devices have certificates from the CA {issuer_name(issuer) or issuer.hex()}, and "
            f"would refuse this stick's. Get credentials for {certificates[0].subject} from it."
        )


def _check_room(stick: Capabilities, devices: list[Device]) -> None:
    if len(devices) > stick.key_slots:
        raise SedaemonError(
            f"There are {len(devices)} devices, but this firmware's key table holds "
            f"{stick.key_slots}. Use firmware with a larger table."
        )
    if any(device.eui64 == stick.eui64 for device in devices):
        raise InputError(f"The stick {stick.eui64} is one of the network's devices. Use another.")


async def _save(folder: Path, record: NetworkRecord, devices: list[Device], now: int) -> None:
    """Store the devices and then the record, until which `run` refuses and this can be repeated."""

    def finish(transaction: Transaction) -> None:
        previous_link_keys.drop_all(transaction)
        text = f"Restored the network with {len(devices)} devices onto the stick {record.stick}."
        append_entry(transaction, now, "network.restored", None, text)
        transaction.put(NETWORK_RECORD, record)

    async with opened_store(folder) as store:
        directory = Directory(store)
        await directory.load()
        for gone in {device.eui64 for device in directory} - {device.eui64 for device in devices}:
            await directory.remove(gone)
        for device in devices:
            await directory.add(device)
        await store.transaction(finish)


@contextlib.contextmanager
def _staging(state_dir: Path) -> Iterator[Path]:
    """Yield a temporary folder on the same file system, while no daemon can start."""
    lock = lock_directory(state_dir)
    try:
        with tempfile.TemporaryDirectory(dir=state_dir, prefix=".restore") as folder:
            yield Path(folder)
    finally:
        os.close(lock)


def _put_in_place(staged: Path, live: Path) -> list[str]:
    notes = []
    if live.exists():
        notes.append(f"The state as it was is now {files.set_aside(live, '-wal', '-shm')}.")
    staged.replace(live)
    give_to_folder_owner(live)
    files.sync_folder(live.parent)
    return notes
