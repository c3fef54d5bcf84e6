"""Encrypts single AES-128 blocks, each under a new key, which is all that the MMO hash needs.

The `cryptography` package brings a second OpenSSL, 7 MB of memory, so the system's libcrypto is
used if it is there.
"""

import ctypes
import functools
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext

from sedaemon.crypto import libcrypto


def block_cipher() -> AbstractContextManager[Callable[[bytes, bytes], bytes]]:
    """A function of a key and a block."""
    library = _library()
    return libcrypto.aes_128(library) if library else nullcontext(_with_cryptography)


def _with_cryptography(key: bytes, block: bytes) -> bytes:
    from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

    return Cipher(algorithms.AES(key), modes.ECB()).encryptor().update(block)


@functools.cache
def _library() -> ctypes.CDLL | None:
    try:
        library = libcrypto.load_library()
        with libcrypto.aes_128(library):
            return library
    except libcrypto.LibcryptoError:
        return None
