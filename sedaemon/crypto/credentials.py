"""Loads a device's credentials for one suite, and signs and verifies messages with them.

They are the CA's public key, a certificate and its private key, and are checked to belong together.
Where the CA has sent reconstruction data, the private key is worked out from that.
"""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from sedaemon.crypto.agreement import HostKeyAgreement, KeyAgreement
from sedaemon.crypto.certificate import Certificate
from sedaemon.crypto.curves import InvalidPointError
from sedaemon.crypto.keyfile import KeyFile, Label, format_values
from sedaemon.crypto.point import Point
from sedaemon.crypto.schemes import KeyPair, ecdsa_sign, ecdsa_verify
from sedaemon.crypto.suites import Suite
from sedaemon.errors import InputError
from sedaemon.eui64 import Eui64

# SE 1.2a C.5.1.1 and C.6.1.1. These CAs certify any address for anyone who asks.
TEST_CA_PUBLIC_KEYS = (
    bytes.fromhex("0200fde8a7f3d1084224962a4e7c54e69ac3f04da6b8"),
    bytes.fromhex("0207a445022d9f39f49bdc38380026a27a9e0a1799313ab28c5c1a1c6b605154db1dff6752"),
)


@dataclass(frozen=True)
class Credentials:
    """Making one checks that the three parts belong together."""

    ca_public_key: bytes = field(repr=False)
    certificate: Certificate
    private_key: bytes = field(repr=False)
    _ca_point: Point = field(init=False, repr=False, compare=False)
    _key_pair: KeyPair = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        ca_point = parse_ca_public_key(self.suite, self.ca_public_key)
        key_pair = KeyPair.matching(self.private_key, self.certificate.public_key(ca_point))
        if key_pair is None:
            raise InputError(
                "The private key does not fit the certificate and the CA public key. "
                "Copy all three again, from the same delivery."
            )
        object.__setattr__(self, "_ca_point", ca_point)
        object.__setattr__(self, "_key_pair", key_pair)

    @classmethod
    def from_text(cls, text: str) -> Self:
        return cls.from_key_file(KeyFile(text))

    @classmethod
    def from_key_file(cls, file: KeyFile) -> Self:
        if Label.CA_PRIVATE_KEY in file and Label.CERTIFICATE not in file:
            raise InputError(
                "This is a CA's file, not a device's credentials. "
                "Make those with `sedaemon cert issue`."
            )
        ca_public_key = file[Label.CA_PUBLIC_KEY]
        certificate = Certificate.parse(file[Label.CERTIFICATE])
        if Label.RECONSTRUCTION_DATA in file:
            private_key = _reconstruct_private_key(file, certificate)
        else:
            private_key = file[Label.PRIVATE_KEY]
        credentials = cls(ca_public_key, certificate, private_key)
        if Label.PUBLIC_KEY in file and file[Label.PUBLIC_KEY] != credentials.public_key:
            raise InputError(
                f'"{Label.PUBLIC_KEY.title}" is not the key of this certificate. '
                "Copy it again, or leave it out."
            )
        return credentials

    @property
    def suite(self) -> Suite:
        return self.certificate.suite

    @property
    def public_key(self) -> bytes:
        return self._key_pair.public.octets

    def check_subject(self, eui64: Eui64) -> None:
        subject = self.certificate.subject
        if subject == eui64:
            return
        backwards = " (the same bytes in reverse)" if subject.to_wire() == eui64.to_bytes() else ""
        raise InputError(
            f"The suite {self.suite} certificate is for {subject}, but the stick is "
            f"{eui64}{backwards}. Get one for the stick's address; with a private CA, "
            f"run `sedaemon cert issue {eui64}`."
        )

    def to_text(self) -> str:
        return format_values(
            f"Suite {self.suite} credentials of {self.certificate.subject}. Keep this file secret.",
            {
                Label.CA_PUBLIC_KEY: self.ca_public_key,
                Label.CERTIFICATE: self.certificate.raw,
                Label.PRIVATE_KEY: self._key_pair.private_octets,
                Label.PUBLIC_KEY: self.public_key,
            },
        )

    def key_agreement(self) -> KeyAgreement:
        return HostKeyAgreement(self.certificate, self._key_pair, self._ca_point)

    def sign(self, message: bytes) -> bytes:
        """The signature of Report Event Status (SE 1.2a D.2.3.3.1)."""
        return ecdsa_sign(self._key_pair, message)

    def verify(self, peer_certificate: bytes, message: bytes, signature: bytes) -> bool:
        """Whether the holder of that certificate, from our CA, signed the message."""
        try:
            peer = Certificate.parse(peer_certificate)
            if peer.suite is not self.suite or not peer.may_sign:
                return False
            return ecdsa_verify(peer.public_key(self._ca_point), message, signature)
        except InputError:
            return False


def load_credentials(path: Path) -> Credentials:
    with KeyFile.open(path) as file:
        return Credentials.from_key_file(file)


def parse_ca_public_key(suite: Suite, octets: bytes) -> Point:
    try:
        return Point.parse(suite, octets)
    except InvalidPointError as error:
        raise InputError(f"The CA public key is not one of suite {suite}: it {error}.") from None


def _reconstruct_private_key(file: KeyFile, certificate: Certificate) -> bytes:
    """SEC 4 3.6. Where the CA made the whole key, the reconstruction data is the key itself."""
    suite = certificate.suite
    data = file[Label.RECONSTRUCTION_DATA]
    candidates = [data]
    if Label.PRIVATE_KEY in file:
        # The finished key, or else the secret behind the certificate request.
        secret = file[Label.PRIVATE_KEY]
        total = certificate.hash * int.from_bytes(secret) + int.from_bytes(data)
        candidates = [secret, (total % suite.curve.order).to_bytes(suite.private_key_size)]
    public_key = certificate.public_key(parse_ca_public_key(suite, file[Label.CA_PUBLIC_KEY]))
    for candidate in candidates:
        if KeyPair.matching(candidate, public_key):
            return candidate
    raise InputError(
        "The reconstruction data does not fit the certificate and the CA public key. Copy all "
        "three again. If you sent the CA a public key, give its private key as "
        f'"{Label.PRIVATE_KEY.title}:" too.'
    )
