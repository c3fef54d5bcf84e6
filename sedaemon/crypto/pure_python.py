"""Curve arithmetic for systems whose libcrypto has no binary curves. Variable-time."""

from sedaemon.crypto.binary_field import BinaryField
from sedaemon.crypto.curves import AT_INFINITY, NOT_ON_CURVE, WRONG_ORDER, Curve, InvalidPointError


class PurePythonGroup:
    """Validates, adds and multiplies the points of one curve in Python."""

    def __init__(self, curve: Curve) -> None:
        self._curve = curve
        self._field = BinaryField(curve)

    def validate(self, point: bytes) -> bytes:
        x, y = self._decode(point)
        if not self._field.has_prime_order(x, y, self._field.solve_quadratic):
            raise InvalidPointError(WRONG_ORDER)
        return self._encode(x, y)

    def multiply(self, scalar: int, point: bytes) -> bytes:
        """The Lopez-Dahab ladder: x1/z1 and x2/z2 are the x of kP and of (k + 1)P."""
        multiply = self._field.multiply
        square = self._field.square
        divide = self._field.divide
        x, y = self._decode(point)
        x1 = 1
        z1 = 0
        x2 = x
        z2 = 1
        for bit in f"{scalar:b}":
            if bit == "1":
                x1, z1, x2, z2 = x2, z2, x1, z1
            left = multiply(x1, z2)
            right = multiply(x2, z1)
            z2 = square(left ^ right)
            x2 = multiply(x, z2) ^ multiply(left, right)
            x1, z1 = square(square(x1 ^ z1)), square(multiply(x1, z1))
            if bit == "1":
                x1, z1, x2, z2 = x2, z2, x1, z1
        if z2 == 0:
            return self._encode(x, x ^ y)[: len(point)]
        x1 = divide(x1, z1)
        x2 = divide(x2, z2)
        y1 = divide(multiply(x1 ^ x, multiply(x1 ^ x, x2 ^ x) ^ square(x) ^ y), x) ^ y
        return self._encode(x1, y1)[: len(point)]

    def add(self, first: bytes, second: bytes) -> bytes:
        field = self._field
        (x1, y1) = self._decode(first)
        (x2, y2) = self._decode(second)
        if x1 != x2:
            slope = field.divide(y1 ^ y2, x1 ^ x2)
        elif y1 == y2:
            slope = x1 ^ field.divide(y1, x1)
        else:
            raise InvalidPointError(AT_INFINITY)
        x = field.square(slope) ^ slope ^ x1 ^ x2 ^ self._curve.a
        return self._encode(x, field.multiply(slope, x1 ^ x) ^ x ^ y1)[: len(first)]

    def _decode(self, point: bytes) -> tuple[int, int]:
        field = self._field
        end = 1 + self._curve.field_size
        x = int.from_bytes(point[1:end])
        if point[end:]:
            return x, int.from_bytes(point[end:])
        ratio = field.solve_quadratic(x ^ self._curve.a ^ field.divide(1, field.square(x)))
        if ratio is None:
            raise InvalidPointError(NOT_ON_CURVE)
        return x, field.multiply(x, ratio & ~1 | point[0] & 1)

    def _encode(self, x: int, y: int) -> bytes:
        # The sign is the low bit of y/x, not of y (SEC 1 2.3.3).
        size = self._curve.field_size
        return bytes([2 | self._field.divide(y, x) & 1]) + x.to_bytes(size) + y.to_bytes(size)
