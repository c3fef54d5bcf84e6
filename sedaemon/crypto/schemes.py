"""Key pairs, ECMQV and ECDSA as SE 1.2a instantiates them (C.4.2.4.3, D.2.3.3.1)."""

import secrets
from dataclasses import dataclass, field
from typing import Self

from sedaemon.crypto.curves import InvalidPointError
from sedaemon.crypto.mmo import mmo_hash
from sedaemon.crypto.point import Point
from sedaemon.crypto.suites import Suite


@dataclass(frozen=True)
class KeyPair:
    """A private key and its public point."""

    private: int = field(repr=False)
    public: Point

    @classmethod
    def from_private(cls, suite: Suite, private: int) -> Self:
        return cls(private % suite.curve.order, private * Point.generator(suite))

    @classmethod
    def generate(cls, suite: Suite) -> Self:
        return cls.from_private(suite, _random_scalar(suite))

    @classmethod
    def matching(cls, private_key: bytes, public: Point) -> Self | None:
        """The pair, if this is the private key of that public key."""
        private = int.from_bytes(private_key) % public.suite.curve.order
        if private and private * Point.generator(public.suite) == public:
            return cls(private, public)
        return None

    @property
    def private_octets(self) -> bytes:
        return self.private.to_bytes(self.public.suite.private_key_size)


def mqv_secret(
    static: KeyPair, ephemeral: KeyPair, peer_static: Point, peer_ephemeral: Point
) -> bytes:
    """Z, with its leading zeros (SEC 1 3.4)."""
    curve = static.public.suite.curve
    implicit_signature = ephemeral.private + _associate(ephemeral.public) * static.private
    peer = peer_ephemeral + _associate(peer_ephemeral) * peer_static
    return (curve.cofactor * implicit_signature * peer).octets[1:]


def derive_keys(secret: bytes) -> tuple[bytes, bytes]:
    """The MAC key and the link key (SEC 1 3.6.1, without SharedInfo)."""
    return mmo_hash(secret + (1).to_bytes(4)), mmo_hash(secret + (2).to_bytes(4))


def ecdsa_sign(key: KeyPair, message: bytes) -> bytes:
    """r and s, each big-endian and as long as a private key."""
    suite = key.public.suite
    order = suite.curve.order
    size = suite.private_key_size
    digest = int.from_bytes(mmo_hash(message))
    while True:
        nonce = KeyPair.generate(suite)
        r = nonce.public.x % order
        # Python inverts in variable time, so it is not shown the nonce itself.
        blind = _random_scalar(suite)
        inverse = pow(nonce.private * blind % order, -1, order)
        s = inverse * (blind * digest + blind * r % order * key.private) % order
        if r and s:
            return r.to_bytes(size) + s.to_bytes(size)


def ecdsa_verify(public: Point, message: bytes, signature: bytes) -> bool:
    suite = public.suite
    order = suite.curve.order
    size = suite.private_key_size
    r = int.from_bytes(signature[:size])
    s = int.from_bytes(signature[size:])
    if len(signature) != suite.signature_size or not (0 < r < order and 0 < s < order):
        return False
    digest = int.from_bytes(mmo_hash(message))
    inverse = pow(s, -1, order)
    try:
        nonce_point = digest * inverse * Point.generator(suite) + r * inverse * public
    except InvalidPointError:
        return False
    return nonce_point.x % order == r


def _random_scalar(suite: Suite) -> int:
    return 1 + secrets.randbelow(suite.curve.order - 1)


def _associate(point: Point) -> int:
    """The low half of x, with the next bit set. A floating-point log2 would keep a bit too few."""
    half = (point.suite.curve.order.bit_length() + 1) // 2
    return point.x % (1 << half) + (1 << half)
