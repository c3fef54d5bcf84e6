"""The devices and keys that a restored Trust Center starts with. Nothing here does I/O."""

import dataclasses
from collections.abc import Iterable, Mapping

from sedaemon.crypto.mmo import mmo_hash
from sedaemon.eui64 import Eui64
from sedaemon.network.backup.document import Backup
from sedaemon.network.device import Device, State

WAITING = "It has yet to find this Trust Center and establish a new key."


def for_new_network(backup: Backup, stored: Iterable[Device], now: int) -> list[Device]:
    """Return the devices for a new stick, with their hashes as install codes (5.4.2.2.3.5)."""
    known = {device.eui64: device for device in stored}
    devices = []
    for entry in backup.devices:
        device = known.get(entry.eui64) or Device(entry.eui64, State.REGISTERED, now)
        device = dataclasses.replace(device, name=entry.name, node=None, parent=None, problem=None)
        if entry.hashed_key is not None:
            devices.append(_waiting(device, entry.hashed_key))
        elif device.preconfigured_key is not None and device.negotiated_key is None:
            devices.append(dataclasses.replace(device, state=State.REGISTERED))
    return devices


def for_running_network(
    backup: Backup, stored: Iterable[Device], held: Mapping[Eui64, bytes], now: int
) -> list[Device]:
    """Return the devices for a stick that has outlived the state, and so knows them best.

    A key of its own is authorized only if the backup vouches for it.
    """
    known = {d.eui64: d for d in stored}
    entries = {e.eui64: e for e in backup.devices}
    devices = []
    for eui64, key in held.items():
        device = known.get(eui64) or Device(eui64, State.STALE, now)
        entry = entries.get(eui64)
        device = dataclasses.replace(device, name=entry.name if entry else None)
        hashed = entry.hashed_key if entry else None
        if device.link_key == key:
            devices.append(device)
        elif hashed == key:
            devices.append(_waiting(device, key))
        else:
            vouched = entry and not entry.stale and hashed == mmo_hash(key)
            state = State.AUTHORIZED if vouched else State.STALE
            devices.append(
                dataclasses.replace(device, state=state, negotiated_key=key, authorized_at=now)
            )
    return devices


def _waiting(device: Device, hashed_key: bytes) -> Device:
    return dataclasses.replace(
        device,
        state=State.STALE,
        preconfigured_key=hashed_key,
        negotiated_key=None,
        authorized_at=None,
        problem=WAITING,
    )
