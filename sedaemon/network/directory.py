"""The devices that we know, in memory and in the store."""

import asyncio
import dataclasses
import json
from collections.abc import Iterator
from sqlite3 import Row
from typing import Any

from sedaemon.errors import InputError
from sedaemon.eui64 import Eui64
from sedaemon.network.device import Device, State
from sedaemon.radio.protocol import Descriptor
from sedaemon.signals import Signal
from sedaemon.store import Store, Transaction

_COLUMNS = [field.name for field in dataclasses.fields(Device)]
# Not REPLACE, which would delete the row and with it the device's bindings.
_SAVE = (
    f"INSERT INTO devices ({', '.join(_COLUMNS)}) VALUES ({', '.join('?' * len(_COLUMNS))}) "
    f"ON CONFLICT DO UPDATE SET {', '.join(f'{name} = excluded.{name}' for name in _COLUMNS[1:])}"
)


class Directory:
    """The table of devices. A change is stored before it is seen, unless made by `observe`."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._devices: dict[Eui64, Device] = {}
        self._unsaved: set[Eui64] = set()
        self._lock = asyncio.Lock()
        self._longest: int | None = None
        # Sent with a device as it was and as it is, when it has been added, updated or removed.
        self.changed: Signal[[Device | None, Device | None]] = Signal()

    async def load(self) -> None:
        rows = await self._store.rows("SELECT * FROM devices ORDER BY registered_at, eui64")
        self._devices = {device.eui64: device for device in map(_from_row, rows)}

    def __iter__(self) -> Iterator[Device]:
        return iter(tuple(self._devices.values()))

    def __len__(self) -> int:
        return len(self._devices)

    def get(self, eui64: Eui64 | None) -> Device | None:
        return self._devices.get(eui64) if eui64 else None

    def at(self, node: int) -> Device | None:
        return next((device for device in self._devices.values() if device.node == node), None)

    def find(self, text: str) -> Device:
        """Return the device with the name or address that a person gave, or raise InputError."""
        for device in self:
            if device.name and device.name.casefold() == text.strip().casefold():
                return device
        try:
            return self._devices[Eui64(text)]
        except (KeyError, InputError):
            raise InputError(
                f"No device has the address or name {text[:70]!r}. See `sedaemon device list`."
            ) from None

    def check_name(self, eui64: Eui64, name: str | None) -> None:
        for other in self:
            if name and other.eui64 != eui64 and (other.name or "").casefold() == name.casefold():
                raise InputError(f"{other} has that name already. Choose another.")

    def label(self, eui64: Eui64) -> str:
        return str(self.get(eui64) or eui64)

    def limit_transfer(self, longest: int | None) -> None:
        """Cap the transfer size of devices at the most that our stick can send."""
        self._longest = longest

    async def add(self, device: Device) -> None:
        await asyncio.shield(self._add(device))

    async def update(self, eui64: Eui64, **changes: Any) -> Device | None:
        """Store changes to a device and return it, or None if there is no such device."""
        if self._longest and changes.get("max_transfer", 0) > self._longest:
            changes["max_transfer"] = self._longest
        # Shielded, so that even if the caller is cancelled, memory follows the disk before the lock
        # lets the next change read it.
        return await asyncio.shield(self._update(eui64, changes))

    async def rename(self, device: Device, name: str) -> Device:
        """Give a device a name that no other has, and return it as it then is."""
        self.check_name(device.eui64, name)
        return await self.update(device.eui64, name=name) or device

    async def remove(self, eui64: Eui64) -> None:
        await asyncio.shield(self._remove(eui64))

    def observe(self, eui64: Eui64, **changes: Any) -> None:
        """Note what comes with every frame. It is written by `flush`, to spare the disk."""
        if device := self._devices.get(eui64):
            self._devices[eui64] = dataclasses.replace(device, **changes)
            self._unsaved.add(eui64)

    async def flush(self) -> None:
        async with self._lock:
            unsaved = self._unsaved
            self._unsaved = set()
            if devices := [device for device in self if device.eui64 in unsaved]:
                try:
                    await self._store.transaction(lambda transaction: _save(transaction, *devices))
                except BaseException:
                    self._unsaved |= unsaved
                    raise

    async def _add(self, device: Device) -> None:
        async with self._lock:
            await self._store.transaction(lambda transaction: _save(transaction, device))
            before = self._devices.get(device.eui64)
            self._devices[device.eui64] = device
            self.changed.send(before, device)

    async def _update(self, eui64: Eui64, changes: dict[str, Any]) -> Device | None:
        async with self._lock:
            if (device := self._devices.get(eui64)) is None:
                return None
            if (changed := dataclasses.replace(device, **changes)) != device:
                await self._store.transaction(lambda transaction: _save(transaction, changed))
            self._devices[eui64] = dataclasses.replace(self._devices[eui64], **changes)
            self.changed.send(device, self._devices[eui64])
            return self._devices[eui64]

    async def _remove(self, eui64: Eui64) -> None:
        async with self._lock:
            await self._store.execute("DELETE FROM devices WHERE eui64 = ?", eui64)
            self.changed.send(self._devices.pop(eui64, None), None)


def _save(transaction: Transaction, *devices: Device) -> None:
    for device in devices:
        values = dataclasses.asdict(device)
        values["descriptors"] = json.dumps(values["descriptors"])
        transaction.execute(_SAVE, [values[name] for name in _COLUMNS])


def _from_row(row: Row) -> Device:
    descriptors = tuple(
        Descriptor(d["endpoint"], d["device_id"], tuple(d["servers"]), tuple(d["clients"]))
        for d in json.loads(row["descriptors"])
    )
    typed: dict[str, Any] = {
        "eui64": Eui64(row["eui64"]),
        "state": State(row["state"]),
        "sleepy": bool(row["sleepy"]),
        "router": bool(row["router"]),
        "hidden_key": bool(row["hidden_key"]),
        "binds": bool(row["binds"]),
        "descriptors": descriptors,
    }
    return Device(**dict(row) | typed)
