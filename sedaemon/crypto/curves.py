"""The two Koblitz curves of SEC 2, and what a back end must do on them."""

from dataclasses import dataclass
from typing import Protocol

from sedaemon.errors import InputError


class InvalidPointError(InputError):
    """Octets or a result that are no usable point. The message completes "the point ..."."""


NOT_ON_CURVE = "is not on the curve"
WRONG_ORDER = "is outside the curve's prime-order subgroup"
AT_INFINITY = "is the point at infinity"


@dataclass(frozen=True)
class Curve:
    """y^2 + xy = x^3 + ax^2 + 1 over GF(2^degree)."""

    name: str
    degree: int
    # The field's polynomial is x^degree plus x to each of these powers.
    low_terms: tuple[int, ...]
    a: int
    generator: bytes
    order: int
    cofactor: int

    @property
    def field_size(self) -> int:
        return (self.degree + 7) // 8


SECT163K1 = Curve(
    name="sect163k1",
    degree=163,
    low_terms=(7, 6, 3, 0),
    a=1,
    generator=bytes.fromhex("0302fe13c0537bbc11acaa07d793de4e6d5e5c94eee8"),
    order=0x04000000000000000000020108A2E0CC0D99F8A5EF,
    cofactor=2,
)
SECT283K1 = Curve(
    name="sect283k1",
    degree=283,
    low_terms=(12, 7, 5, 0),
    a=0,
    generator=bytes.fromhex(
        "020503213f78ca44883f1a3b8162f188e553cd265f23c1567a16876913b0c2ac2458492836"
    ),
    order=0x01FFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFE9AE2ED07577265DFF7F94451E061E163C61,
    cofactor=4,
)


class Group(Protocol):
    """One curve's arithmetic on compressed points (SEC 1 2.3.3), safe to share between threads.

    Callers pass well-formed points with 0 < x < 2^degree, and scalars with 0 < scalar < order.
    A point may be followed by its y, which spares solving for it, and then so is the result.
    """

    def validate(self, point: bytes) -> bytes:
        """The point with its y. InvalidPointError unless it is on the curve and of its order."""

    def multiply(self, scalar: int, point: bytes) -> bytes:
        """The multiple of a validated point."""

    def add(self, first: bytes, second: bytes) -> bytes:
        """The sum of validated points; InvalidPointError if it is at infinity."""
