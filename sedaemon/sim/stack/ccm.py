"""AES-CCM* at security level 5, and the auxiliary header (Zigbee 4.5.1 to 4.5.3)."""

import functools
from dataclasses import dataclass
from enum import IntEnum
from typing import Self

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESCCM

from sedaemon.crypto.mmo import mmo_hmac
from sedaemon.sim.octets import Reader, u32

_MIC_SIZE = 4
# It counts in the nonce and the MIC, but is sent as zero.
_LEVEL = 5
_EXTENDED_NONCE = 0x20


class KeyId(IntEnum):
    """The kind of key that an auxiliary header names."""

    LINK = 0
    NETWORK = 1
    KEY_TRANSPORT = 2
    KEY_LOAD = 3


@dataclass(slots=True)
class Envelope:
    """A secured payload with the fields of its auxiliary header."""

    key_id: int
    counter: int
    # Absent from APS data, whose receiver must know it.
    sender: bytes | None
    key_sequence: int = 0
    ciphertext: bytes = b""

    @classmethod
    def decode(cls, octets: bytes) -> Self:
        reader = Reader(octets)
        control = reader.uint()
        counter = reader.uint(4)
        sender = reader.take(8) if control & _EXTENDED_NONCE else None
        key_id = control >> 3 & 3
        sequence = reader.uint() if key_id == KeyId.NETWORK else 0
        return cls(key_id, counter, sender, sequence, reader.rest())

    def seal(self, key: bytes, sender: bytes, header: bytes, plaintext: bytes) -> bytes:
        """The whole secured frame."""
        auxiliary = self._auxiliary(_LEVEL)
        ciphertext = _cipher(key, self.key_id).encrypt(
            self._nonce(sender, auxiliary), plaintext, header + auxiliary
        )
        return header + self._auxiliary(0) + ciphertext

    def open(self, key: bytes, sender: bytes, header: bytes) -> bytes | None:
        auxiliary = self._auxiliary(_LEVEL)
        try:
            return _cipher(key, self.key_id).decrypt(
                self._nonce(sender, auxiliary), self.ciphertext, header + auxiliary
            )
        except InvalidTag:
            return None

    def _auxiliary(self, level: int) -> bytes:
        control = level | self.key_id << 3 | (_EXTENDED_NONCE if self.sender else 0)
        sequence = bytes([self.key_sequence]) if self.key_id == KeyId.NETWORK else b""
        return bytes([control]) + u32(self.counter) + (self.sender or b"") + sequence

    def _nonce(self, sender: bytes, auxiliary: bytes) -> bytes:
        return sender + u32(self.counter) + auxiliary[:1]


def verification_hash(key: bytes) -> bytes:
    """Return what Verify Key carries to prove that its sender holds this link key."""
    return mmo_hmac(key, b"\x03")


@functools.lru_cache(maxsize=1024)
def _cipher(key: bytes, key_id: int) -> AESCCM:
    if key_id in (KeyId.KEY_TRANSPORT, KeyId.KEY_LOAD):
        key = mmo_hmac(key, b"\x00" if key_id == KeyId.KEY_TRANSPORT else b"\x02")
    return AESCCM(key, _MIC_SIZE)
