"""Calls the system's libcrypto through ctypes, for AES and for arithmetic on the binary curves.

The `cryptography` package has dropped those curves.
"""

import ctypes
import weakref
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from ctypes import c_char_p, c_int, c_size_t, c_void_p

from sedaemon.crypto.binary_field import BinaryField
from sedaemon.crypto.curves import AT_INFINITY, NOT_ON_CURVE, WRONG_ORDER, Curve, InvalidPointError
from sedaemon.errors import SedaemonError

# Versioned names only: macOS aborts a process that loads its unversioned libcrypto.
LIBRARY_NAMES = ("libcrypto.so.3", "libcrypto.so.4", "libcrypto.so.1.1", "libcrypto.3.dylib")

# X9.62's first octets. A hybrid point is a compressed one, marked so and followed by its y.
_COMPRESSED, _UNCOMPRESSED, _HYBRID = 2, 4, 6
_BN_FLG_CONSTTIME = 4
_AES_BLOCK = 16

# name: (result, arguments)
_PROTOTYPES: dict[str, tuple[type | None, list[type]]] = {
    "OpenSSL_version": (c_char_p, [c_int]),
    "ERR_clear_error": (None, []),
    "OBJ_sn2nid": (c_int, [c_char_p]),
    "BN_bin2bn": (c_void_p, [c_char_p, c_int, c_void_p]),
    "BN_bn2binpad": (c_int, [c_void_p, c_char_p, c_int]),
    "BN_CTX_new": (c_void_p, []),
    "BN_CTX_free": (None, [c_void_p]),
    "BN_set_flags": (None, [c_void_p, c_int]),
    "BN_clear_free": (None, [c_void_p]),
    "EC_GROUP_new_by_curve_name": (c_void_p, [c_int]),
    "EC_GROUP_free": (None, [c_void_p]),
    "EC_POINT_new": (c_void_p, [c_void_p]),
    "EC_POINT_clear_free": (None, [c_void_p]),
    "EC_POINT_is_at_infinity": (c_int, [c_void_p, c_void_p]),
    "EC_POINT_oct2point": (c_int, [c_void_p, c_void_p, c_char_p, c_size_t, c_void_p]),
    "EC_POINT_point2oct": (c_size_t, [c_void_p, c_void_p, c_int, c_char_p, c_size_t, c_void_p]),
    "EC_POINT_add": (c_int, [c_void_p] * 5),
    "EC_POINT_mul": (c_int, [c_void_p] * 6),
    "EVP_aes_128_ecb": (c_void_p, []),
    "EVP_CIPHER_CTX_new": (c_void_p, []),
    "EVP_CIPHER_CTX_free": (None, [c_void_p]),
    "EVP_EncryptInit_ex": (c_int, [c_void_p, c_void_p, c_void_p, c_char_p, c_char_p]),
    "EVP_EncryptUpdate": (c_int, [c_void_p, c_char_p, c_void_p, c_char_p, c_int]),
}


class LibcryptoError(SedaemonError):
    """The library is missing, lacks a curve, or failed."""


def load_library() -> ctypes.CDLL:
    for name in LIBRARY_NAMES:
        try:
            library = ctypes.CDLL(name)
            for function_name, (result, arguments) in _PROTOTYPES.items():
                function = getattr(library, function_name)
                function.restype = result
                function.argtypes = arguments
        except (OSError, AttributeError):
            continue
        return library
    raise LibcryptoError("no libcrypto with elliptic curves was found")


def version(library: ctypes.CDLL) -> str:
    return str(library.OpenSSL_version(0).decode())


@contextmanager
def aes_128(library: ctypes.CDLL) -> Iterator[Callable[[bytes, bytes], bytes]]:
    """A function that encrypts a block under a key."""
    context = _succeeded(library.EVP_CIPHER_CTX_new())
    # The library asks for room for a block more than it is given.
    output = (ctypes.c_char * (2 * _AES_BLOCK))()
    written = ctypes.byref(c_int())

    def encrypt(key: bytes, block: bytes) -> bytes:
        if not len(key) == len(block) == _AES_BLOCK:
            raise ValueError(f"A key and a block are {_AES_BLOCK} octets each.")
        _succeeded(library.EVP_EncryptInit_ex(context, None, None, key, None))
        _succeeded(library.EVP_EncryptUpdate(context, output, written, block, _AES_BLOCK))
        return output.raw[:_AES_BLOCK]

    try:
        _succeeded(library.EVP_EncryptInit_ex(context, library.EVP_aes_128_ecb(), None, None, None))
        yield encrypt
    finally:
        library.EVP_CIPHER_CTX_free(context)


class LibcryptoGroup:
    """Threads share only the EC_GROUP, which is never written; each call owns its temporaries."""

    def __init__(self, library: ctypes.CDLL, curve: Curve) -> None:
        self._library = library
        self._curve = curve
        self._field = BinaryField(curve)
        self._group = library.EC_GROUP_new_by_curve_name(library.OBJ_sn2nid(curve.name.encode()))
        if not self._group:
            library.ERR_clear_error()
            raise LibcryptoError(f"{version(library)} was built without {curve.name}")
        # Not at exit, when a worker thread may still be using it.
        weakref.finalize(self, library.EC_GROUP_free, self._group).atexit = False
        # Only a library with binary curves has it.
        library.BN_GF2m_mod_solve_quad.argtypes = [c_void_p] * 4

    def validate(self, point: bytes) -> bytes:
        # Decoding checks the curve's equation, but accepts points of small or mixed order.
        with self._temporaries() as owner:
            point = self._encode(self._decode(owner, point))
            end = 1 + self._curve.field_size
        x = int.from_bytes(point[1:end])
        y = int.from_bytes(point[end:])
        if not self._field.has_prime_order(x, y, self._solve_quadratic):
            raise InvalidPointError(WRONG_ORDER)
        return point

    def multiply(self, scalar: int, point: bytes) -> bytes:
        with self._temporaries() as owner:
            return self._encode(self._product(owner, scalar, point))[: len(point)]

    def add(self, first: bytes, second: bytes) -> bytes:
        with self._temporaries() as owner:
            total = self._new_point(owner)
            terms = self._decode(owner, first), self._decode(owner, second)
            _succeeded(self._library.EC_POINT_add(self._group, total, *terms, None))
            return self._encode(total)[: len(first)]

    @contextmanager
    def _temporaries(self) -> Iterator[ExitStack]:
        with ExitStack() as owner:
            # The ssl module reads the same per-thread error queue.
            owner.callback(self._library.ERR_clear_error)
            yield owner

    def _product(self, owner: ExitStack, scalar: int, point: bytes) -> int:
        library = self._library
        factor = self._number(owner, scalar)
        library.BN_set_flags(factor, _BN_FLG_CONSTTIME)
        product = self._new_point(owner)
        base = self._decode(owner, point)
        # With a single term OpenSSL takes its blinded ladder; with two it would not.
        _succeeded(library.EC_POINT_mul(self._group, product, None, base, factor, None))
        return product

    def _solve_quadratic(self, c: int) -> int | None:
        library = self._library
        octets = ctypes.create_string_buffer(self._curve.field_size)
        with self._temporaries() as owner:
            root, *given = (self._number(owner, each) for each in (0, c, self._field.modulus))
            scratch = _owned(owner, library.BN_CTX_new(), library.BN_CTX_free)
            if not library.BN_GF2m_mod_solve_quad(root, *given, scratch):
                return None
            library.BN_bn2binpad(root, octets, len(octets))
        return int.from_bytes(octets.raw)

    def _number(self, owner: ExitStack, value: int) -> int:
        library = self._library
        size = self._curve.field_size
        number = library.BN_bin2bn(value.to_bytes(size), size, None)
        return _owned(owner, number, library.BN_clear_free)

    def _new_point(self, owner: ExitStack) -> int:
        library = self._library
        return _owned(owner, library.EC_POINT_new(self._group), library.EC_POINT_clear_free)

    def _decode(self, owner: ExitStack, octets: bytes) -> int:
        point = self._new_point(owner)
        if len(octets) > 1 + self._curve.field_size:
            octets = bytes([_UNCOMPRESSED]) + octets[1:]
        if not self._library.EC_POINT_oct2point(self._group, point, octets, len(octets), None):
            raise InvalidPointError(NOT_ON_CURVE)
        return point

    def _encode(self, point: int) -> bytes:
        library = self._library
        if library.EC_POINT_is_at_infinity(self._group, point):
            raise InvalidPointError(AT_INFINITY)
        octets = ctypes.create_string_buffer(1 + 2 * self._curve.field_size)
        _succeeded(
            library.EC_POINT_point2oct(self._group, point, _HYBRID, octets, len(octets), None)
        )
        return bytes([_COMPRESSED | octets.raw[0] & 1]) + octets.raw[1:]


def _succeeded(result: int | None) -> int:
    if not result:
        raise LibcryptoError("libcrypto failed; memory may be short")
    return result


def _owned(owner: ExitStack, pointer: int | None, free: Callable[[int], None]) -> int:
    allocated = _succeeded(pointer)
    owner.callback(free, allocated)
    return allocated
