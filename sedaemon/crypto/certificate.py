"""Parses, builds and checks ECQV implicit certificates (SE 1.2a C.4.2.2.4 and C.4.2.3.3).

It also reconstructs the subject's public key from a certificate and the CA's public key.
"""

import struct
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from functools import cached_property
from typing import Self

from sedaemon.crypto.curves import InvalidPointError
from sedaemon.crypto.mmo import mmo_hash
from sedaemon.crypto.point import Point
from sedaemon.crypto.suites import Suite
from sedaemon.errors import InputError
from sedaemon.eui64 import Eui64

ISSUER_SIZE = 8
SERIAL_SIZE = 8
KEY_AGREEMENT = 0x08
DIGITAL_SIGNATURE = 0x80

# Point, subject, issuer, profile attributes.
_SUITE_1 = struct.Struct(">22s8s8s10s")
_SMART_ENERGY_PROFILE = bytes.fromhex("0109")
# Type, serial, curve, hash, issuer, valid from, valid for, subject, key usage, point.
_SUITE_2 = struct.Struct(">B8sBB8s5sI8sB37s")
_NO_EXTENSIONS, _SECT283K1, _AES_MMO = 0x00, 0x0D, 0x08
_FOREVER = 0xFFFFFFFF
# The test CA has another issuer for each suite (SE 1.2a C.5 and C.6).
_TEST_ISSUERS = {b"TESTSECA", bytes.fromhex("1112131415161718")}
_LOCALLY_ADMINISTERED = 0x02
_OUI_SIZE = 3
_UNIX_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


@dataclass(frozen=True)
class Certificate:
    """A certificate's fields. It has no signature: a forgery shows only as a wrong MAC."""

    raw: bytes = field(repr=False)
    suite: Suite
    subject: Eui64
    issuer: bytes
    reconstruction_data: bytes = field(repr=False)
    # Suite 1 only.
    profile_attributes: bytes | None = None
    # Suite 2 only. `valid_until` is None too for a certificate that never expires.
    serial: bytes | None = None
    valid_from: datetime | None = None
    valid_until: datetime | None = None
    key_usage: int | None = None

    @classmethod
    def parse(cls, octets: bytes) -> Self:
        """The length tells the suite. Only `validate` judges the contents."""
        raw = bytes(octets)
        if len(raw) == _SUITE_1.size:
            point, subject, issuer, attributes = _SUITE_1.unpack(raw)
            return cls(raw, Suite.ONE, Eui64.from_bytes(subject), issuer, point, attributes)
        if len(raw) != _SUITE_2.size:
            raise InputError(
                f"The certificate has {len(raw)} bytes, but suite 1 needs {_SUITE_1.size} "
                f"and suite 2 needs {_SUITE_2.size}."
            )
        _, serial, _, _, issuer, start, lifetime, subject, usage, point = _SUITE_2.unpack(raw)
        seconds = int.from_bytes(start, signed=True)
        return cls(
            raw,
            Suite.TWO,
            Eui64.from_bytes(subject),
            issuer,
            point,
            serial=serial,
            valid_from=_from_unix(seconds),
            valid_until=None if lifetime == _FOREVER else _from_unix(seconds + lifetime),
            key_usage=usage,
        )

    @classmethod
    def for_suite_1(cls, point: Point, subject: Eui64, issuer: bytes) -> Self:
        return cls.parse(
            _SUITE_1.pack(point.octets, subject.to_bytes(), issuer, _SMART_ENERGY_PROFILE)
        )

    @classmethod
    def for_suite_2(
        cls,
        point: Point,
        subject: Eui64,
        issuer: bytes,
        serial: bytes,
        validity: tuple[datetime, datetime] | None,
    ) -> Self:
        start = 0
        lifetime = _FOREVER
        if validity:
            start, end = (int(moment.timestamp()) for moment in validity)
            lifetime = end - start
            if not 0 < lifetime < _FOREVER:
                raise InputError("A certificate must last between one second and 136 years.")
        header = (_NO_EXTENSIONS, serial, _SECT283K1, _AES_MMO, issuer)
        period = (start.to_bytes(5, signed=True), lifetime)
        usage = KEY_AGREEMENT | DIGITAL_SIGNATURE
        return cls.parse(_SUITE_2.pack(*header, *period, subject.to_bytes(), usage, point.octets))

    @property
    def hash(self) -> int:
        """ECQV's e, which covers every field."""
        return int.from_bytes(mmo_hash(self.raw))

    @property
    def may_sign(self) -> bool:
        return self.key_usage is None or bool(self.key_usage & DIGITAL_SIGNATURE)

    def has_expired(self, now: datetime) -> bool:
        return self.valid_until is not None and now > self.valid_until

    def shares_ca_with(self, other: "Certificate") -> bool:
        """Return whether one CA has issued both, to judge by their issuers.

        An issuer is an IEEE address of the CA, which may use another for each suite.
        """
        issuers = {self.issuer, other.issuer}
        if len(issuers) == 1 or issuers == _TEST_ISSUERS:
            return True
        are_assigned = not any(issuer_name(i) or i[0] & _LOCALLY_ADMINISTERED for i in issuers)
        return are_assigned and self.issuer[:_OUI_SIZE] == other.issuer[:_OUI_SIZE]

    @property
    def issuer_text(self) -> str:
        return issuer_name(self.issuer) or self.issuer.hex(":")

    def validate(self) -> Point:
        """The reconstruction point, if the certificate is fit for key agreement (C.3.1.2.3.1.2)."""
        if self.key_usage is not None:
            kind, _, curve, hash_id, *_ = _SUITE_2.unpack(self.raw)
            for name, found, wanted in (
                ("type", kind, _NO_EXTENSIONS),
                ("curve", curve, _SECT283K1),
                ("hash", hash_id, _AES_MMO),
            ):
                if found != wanted:
                    raise InputError(f"The certificate's {name} is {found} instead of {wanted}.")
            if not self.key_usage & KEY_AGREEMENT:
                raise InputError("The certificate's key usage does not allow key agreement.")
        try:
            return self._point
        except InvalidPointError as error:
            raise InputError(f"The certificate's point {error}.") from None

    def public_key(self, ca_public_key: Point) -> Point:
        """The subject's key, if that CA issued this certificate; otherwise nobody's (SEC 4 3.5)."""
        return self.hash * self.validate() + ca_public_key

    @cached_property
    def _point(self) -> Point:
        return Point.parse(self.suite, self.reconstruction_data)


def issuer_name(issuer: bytes) -> str | None:
    """The text that an issuer spells, if it does, as TESTSECA does."""
    name = issuer.decode("latin-1").rstrip(" ")
    return name if name and name.isascii() and name.isprintable() else None


def _from_unix(seconds: int) -> datetime:
    """Forty bits reach beyond the years 1 to 9999, which datetime cannot."""
    try:
        return _UNIX_EPOCH + timedelta(seconds=seconds)
    except OverflowError:
        return datetime.max.replace(tzinfo=UTC) if seconds > 0 else datetime.min.replace(tzinfo=UTC)
