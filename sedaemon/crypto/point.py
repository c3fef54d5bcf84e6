"""Curve points that are known to be valid, with the arithmetic of the selected back end."""

import functools
from dataclasses import dataclass, field

from sedaemon.crypto.backend import select_backend
from sedaemon.crypto.curves import AT_INFINITY, WRONG_ORDER, Group, InvalidPointError
from sedaemon.crypto.suites import Suite


@dataclass(frozen=True)
class Point:
    """A point of the curve's prime order. Octets from outside must come in through `parse`."""

    suite: Suite
    # Compressed. The point that ECMQV ends on is a secret.
    octets: bytes = field(repr=False)
    # If it is known.
    y: bytes = field(default=b"", repr=False, compare=False)

    @classmethod
    def parse(cls, suite: Suite, octets: bytes) -> "Point":
        """Full public key validation (SEC 1 3.2.2.1)."""
        if len(octets) != suite.point_size:
            raise InvalidPointError(f"has {len(octets)} bytes instead of {suite.point_size}")
        if octets[0] not in (2, 3):
            raise InvalidPointError("does not start with 02 or 03")
        point = cls(suite, bytes(octets))
        if point.x >> suite.curve.degree:
            raise InvalidPointError("has an x coordinate beyond the field")
        if point.x == 0:
            raise InvalidPointError(WRONG_ORDER)
        return point._result(point._group.validate(point.octets))

    @classmethod
    @functools.cache
    def generator(cls, suite: Suite) -> "Point":
        return cls.parse(suite, suite.curve.generator)

    @property
    def x(self) -> int:
        return int.from_bytes(self.octets[1:])

    def __add__(self, other: "Point") -> "Point":
        return self._result(self._group.add(self.octets + self.y, other.octets + other.y))

    def __rmul__(self, scalar: int) -> "Point":
        scalar %= self.suite.curve.order
        if scalar == 0:
            raise InvalidPointError(AT_INFINITY)
        return self._result(self._group.multiply(scalar, self.octets + self.y))

    def _result(self, octets: bytes) -> "Point":
        size = self.suite.point_size
        return Point(self.suite, octets[:size], octets[size:])

    @property
    def _group(self) -> Group:
        return select_backend().groups[self.suite]
