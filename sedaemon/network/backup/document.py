"""The backup file: Table 5-10 as YAML. It holds no key that a network uses."""

from collections import Counter
from collections.abc import Iterable
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any, Self

import yaml
from pydantic import (
    AwareDatetime,
    Field,
    PlainSerializer,
    PlainValidator,
    field_validator,
    model_validator,
)

from sedaemon import yamlfile
from sedaemon.clock import iso
from sedaemon.config.fields import AS_TEXT, Address, Integer, Section
from sedaemon.crypto.authority import parse_issuer
from sedaemon.crypto.certificate import Certificate
from sedaemon.crypto.install_code import parse_link_key
from sedaemon.crypto.mmo import mmo_hash
from sedaemon.errors import SedaemonError
from sedaemon.network.device import UNKNOWN_ADDRESS, Device, State
from sedaemon.network.record import NO_BACKUP, NetworkRecord
from sedaemon.textfile import read_text

FORMAT = 1
MAX_BYTES = 256 * 1024
MAX_DEVICES = 255
_HEADING = "# A sedaemon network, for `sedaemon restore`. The keys are hashed; keep it private.\n"
_RESERVED = (UNKNOWN_ADDRESS, UNKNOWN_ADDRESS.replace("f", "0"))


def _key(value: Any) -> bytes:
    return value if isinstance(value, bytes) else parse_link_key(str(value))


def _issuer(value: Any) -> bytes:
    return value if isinstance(value, bytes) else parse_issuer(str(value))


_HEX = PlainSerializer(lambda octets: octets.hex(), str)
_Key = Annotated[bytes, PlainValidator(_key), _HEX, AS_TEXT]
_PAN_ID = PlainSerializer(lambda pan_id: f"0x{pan_id:04X}", str)


class BackupEntry(Section):
    """One device in a backup, with the hash of its link key."""

    eui64: Address
    name: str | None = Field(None, max_length=64)
    # None for a device that has not finished key establishment.
    hashed_key: _Key | None = Field(None, repr=False)
    # Its key is being renewed.
    stale: bool | None = None


class Backup(Section):
    """What a replacement Trust Center needs to take over a network (SE 1.2a Table 5-10)."""

    format: int = FORMAT
    written: Annotated[AwareDatetime, PlainSerializer(iso, str)] | None = None
    trust_center: Address | None = None
    extended_pan_id: Address
    pan_id: Annotated[Integer, Field(ge=0, le=0xFFFF), _PAN_ID] = 0
    # The CAs of the devices' certificates.
    issuers: tuple[Annotated[bytes, PlainValidator(_issuer), _HEX, AS_TEXT], ...] = ()
    devices: tuple[BackupEntry, ...] = Field((), max_length=MAX_DEVICES)
    # Last in the file, so that one that was cut short is noticed.
    device_count: int | None = None

    @classmethod
    def of(cls, record: NetworkRecord | None, devices: Iterable[Device], now: datetime) -> Self:
        if record is None or not record.is_trust_centers or record.extended_pan_id is None:
            raise SedaemonError("There is no network to back up yet. `sedaemon run` forms one.")
        if record.hides_keys:
            raise SedaemonError(NO_BACKUP)
        devices = list(devices)
        issuers = {Certificate.parse(d.certificate).issuer for d in devices if d.certificate}
        return cls(
            written=now.replace(microsecond=0),
            trust_center=record.stick,
            extended_pan_id=record.extended_pan_id,
            pan_id=record.pan_id or 0,
            issuers=tuple(sorted(issuers)),
            devices=tuple(map(_entry, devices)),
            device_count=len(devices),
        )

    @classmethod
    def read(cls, path: Path) -> Self:
        return yamlfile.load(read_text(path, MAX_BYTES), cls, str(path))

    def to_text(self) -> str:
        # In ASCII, which no editor's code page can damage.
        fields = self.model_dump(mode="json", exclude_none=True)
        return _HEADING + yaml.safe_dump(fields, sort_keys=False, width=1000)

    def says_the_same(self, other: Self) -> bool:
        return self.model_copy(update={"written": other.written}) == other

    @field_validator("format")
    @classmethod
    def _known_format(cls, number: int) -> int:
        if number != FORMAT:
            raise ValueError(f"this release reads {FORMAT}, not {number}. Use a later sedaemon")
        return number

    @model_validator(mode="after")
    def _check_whole(self) -> Self:
        if self.device_count is None:
            raise ValueError(
                "the last line, device_count, is missing, as if the file was cut short"
            )
        if self.device_count != len(self.devices):
            raise ValueError(
                f"device_count is {self.device_count}, but {len(self.devices)} are listed. "
                "If you have added or deleted one, correct the count"
            )
        for address in (self.extended_pan_id, *(entry.eui64 for entry in self.devices)):
            if address in _RESERVED:
                raise ValueError(f"no network or device has the address {address}")
        names = [entry.name.casefold() for entry in self.devices if entry.name]
        for what, count in Counter([*(entry.eui64 for entry in self.devices), *names]).items():
            if count > 1:
                raise ValueError(f"{what!r} is listed twice")
        return self


def _entry(device: Device) -> BackupEntry:
    """Return a device's entry, with its key hashed as 5.4.2.2.3.6 says.

    A device that has not returned since a swap-out still has the same hash.
    """
    stale = device.state is State.STALE
    hashed = device.preconfigured_key if stale else None
    if device.negotiated_key is not None:
        hashed = mmo_hash(device.negotiated_key)
    return BackupEntry(eui64=device.eui64, name=device.name, hashed_key=hashed, stale=stale or None)
