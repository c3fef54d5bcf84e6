"""A private certificate authority, for devices that one provisions oneself (SEC 4 3.4)."""

import secrets
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Self

from sedaemon.crypto import hextext
from sedaemon.crypto.certificate import ISSUER_SIZE, SERIAL_SIZE, Certificate
from sedaemon.crypto.credentials import Credentials, parse_ca_public_key
from sedaemon.crypto.keyfile import KeyFile, Label, format_values
from sedaemon.crypto.schemes import KeyPair
from sedaemon.crypto.suites import Suite
from sedaemon.errors import InputError
from sedaemon.eui64 import Eui64

_RESERVED_ADDRESSES = (Eui64("00" * 8), Eui64("ff" * 8))
_RANDOM_ISSUER_PREFIX = b"\x02"


@dataclass(frozen=True)
class Authority:
    """A certificate authority for one suite, which issues implicit certificates."""

    issuer: bytes
    _key_pair: KeyPair

    @classmethod
    def create(cls, suite: Suite, issuer: bytes | str | None = None) -> Self:
        """Make a new authority.

        Without an issuer it gets a random one, so that other CAs' devices know it as foreign.
        """
        if issuer is None:
            issuer = random_issuer()
        elif isinstance(issuer, str):
            issuer = parse_issuer(issuer)
        elif len(issuer) != ISSUER_SIZE:
            raise InputError(f"An issuer has {ISSUER_SIZE} bytes, not {len(issuer)}.")
        return cls(issuer, KeyPair.generate(Suite(suite)))

    @classmethod
    def from_text(cls, text: str) -> Self:
        return cls.from_key_file(KeyFile(text))

    @classmethod
    def from_key_file(cls, file: KeyFile) -> Self:
        if Label.CERTIFICATE in file and Label.CA_PRIVATE_KEY not in file:
            raise InputError(
                "This is a device's file, not a CA's. Make a CA with `sedaemon cert new-ca`."
            )
        public_key = file[Label.CA_PUBLIC_KEY]
        suite = next(suite for suite in Suite if suite.point_size == len(public_key))
        point = parse_ca_public_key(suite, public_key)
        key_pair = KeyPair.matching(file[Label.CA_PRIVATE_KEY], point)
        if key_pair is None:
            raise InputError(
                "The CA's private key does not fit its public key. Restore the file from a backup."
            )
        return cls(file[Label.CA_ISSUER], key_pair)

    @property
    def suite(self) -> Suite:
        return self._key_pair.public.suite

    @property
    def public_key(self) -> bytes:
        return self._key_pair.public.octets

    def issue(
        self, eui64: Eui64, *, validity: tuple[datetime, datetime] | None = None
    ) -> Credentials:
        """Make a device's key and certificate. Only suite 2 can carry a first and last moment."""
        if eui64 in _RESERVED_ADDRESSES:
            raise InputError(f"No device has the address {eui64}. Give the stick's own.")
        nonce = KeyPair.generate(self.suite)
        if self.suite is Suite.TWO:
            serial = secrets.token_bytes(SERIAL_SIZE)
            certificate = Certificate.for_suite_2(
                nonce.public, eui64, self.issuer, serial, validity
            )
        elif validity is None:
            certificate = Certificate.for_suite_1(nonce.public, eui64, self.issuer)
        else:
            raise InputError("A suite 1 certificate cannot expire. Use suite 2 alone for that.")
        private = (certificate.hash * nonce.private + self._key_pair.private) % (
            self.suite.curve.order
        )
        private_key = private.to_bytes(self.suite.private_key_size)
        return Credentials(self.public_key, certificate, private_key)

    def to_text(self) -> str:
        return format_values(
            f"A private CA for suite {self.suite}. Whoever reads this file can pose as any device.",
            {
                Label.CA_ISSUER: self.issuer,
                Label.CA_PUBLIC_KEY: self.public_key,
                Label.CA_PRIVATE_KEY: self._key_pair.private_octets,
            },
        )


def load_authority(path: Path) -> Authority:
    with KeyFile.open(path) as file:
        return Authority.from_key_file(file)


def random_issuer() -> bytes:
    """A locally administered EUI64, which no maker's can equal."""
    return _RANDOM_ISSUER_PREFIX + secrets.token_bytes(ISSUER_SIZE - 1)


def is_random_issuer(issuer: bytes) -> bool:
    """Return whether `random_issuer` may have made this issuer."""
    return issuer.startswith(_RANDOM_ISSUER_PREFIX)


def parse_issuer(text: str) -> bytes:
    """Sixteen hex digits, or a short name that is padded with spaces."""
    digits = hextext.undecorated(text)
    if len(digits) == 2 * ISSUER_SIZE and not hextext.first_non_hex(digits):
        return bytes.fromhex(digits)
    if text.strip() and len(text) <= ISSUER_SIZE and text.isascii() and text.isprintable():
        return text.encode().ljust(ISSUER_SIZE)
    raise InputError(
        f"An issuer is {2 * ISSUER_SIZE} hex digits, "
        f"or a name of up to {ISSUER_SIZE} ASCII characters."
    )
