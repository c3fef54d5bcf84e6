"""Defines the two steps of key establishment that need private keys, and does them on the host.

They make an ephemeral key, and then work out the link key and both MACs. A stick that does them
itself is used through the same interface.
"""

from dataclasses import dataclass, field
from typing import Protocol

from sedaemon.crypto.certificate import Certificate
from sedaemon.crypto.mmo import mmo_hmac
from sedaemon.crypto.point import Point
from sedaemon.crypto.schemes import KeyPair, derive_keys, mqv_secret

MAC_SIZE = 16


@dataclass(frozen=True, repr=False)
class AgreedKey:
    """A link key that must not be used until the peer has sent its MAC."""

    link_key: bytes
    initiator_mac: bytes
    responder_mac: bytes


class KeyAgreement(Protocol):
    """The arithmetic of one exchange."""

    def make_ephemeral_key(self) -> bytes:
        """Make a new ephemeral key pair and return its public key, compressed."""

    def agree(
        self, peer_certificate: Certificate, peer_ephemeral: Point, *, initiator: bool
    ) -> AgreedKey:
        """Use up the ephemeral key. InputError if the peer's values yield no key."""


class Identity(Protocol):
    """A certificate, and whoever holds its private key."""

    @property
    def certificate(self) -> Certificate: ...

    def key_agreement(self) -> KeyAgreement: ...


@dataclass
class HostKeyAgreement:
    """Does the private key steps of key establishment on the host."""

    certificate: Certificate
    static_key: KeyPair
    ca_public_key: Point
    _ephemeral_key: KeyPair | None = field(default=None, init=False)

    def make_ephemeral_key(self) -> bytes:
        self._ephemeral_key = KeyPair.generate(self.certificate.suite)
        return self._ephemeral_key.public.octets

    def agree(
        self, peer_certificate: Certificate, peer_ephemeral: Point, *, initiator: bool
    ) -> AgreedKey:
        ephemeral = self._ephemeral_key
        self._ephemeral_key = None
        if ephemeral is None:
            raise RuntimeError("Each key agreement needs a new ephemeral key.")
        peer_static = peer_certificate.public_key(self.ca_public_key)
        secret = mqv_secret(self.static_key, ephemeral, peer_static, peer_ephemeral)
        mac_key, link_key = derive_keys(secret)
        ours = self.certificate.subject.to_bytes(), ephemeral.public.octets
        theirs = peer_certificate.subject.to_bytes(), peer_ephemeral.octets
        # SE 1.2a Table C-14: U is the initiator and V the responder.
        (id_u, qe_u), (id_v, qe_v) = (ours, theirs) if initiator else (theirs, ours)
        return AgreedKey(
            link_key,
            initiator_mac=mmo_hmac(mac_key, b"\x02" + id_u + id_v + qe_u + qe_v),
            responder_mac=mmo_hmac(mac_key, b"\x03" + id_v + id_u + qe_v + qe_u),
        )
