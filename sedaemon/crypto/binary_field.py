"""Does arithmetic in a curve's binary field, and tests a point's order, in variable time."""

from collections.abc import Callable

from sedaemon.crypto.curves import Curve


class BinaryField:
    """GF(2^m) for odd m. An element is an integer whose bits are a polynomial's coefficients."""

    def __init__(self, curve: Curve) -> None:
        self._curve = curve
        self._degree = curve.degree
        self._low_terms = curve.low_terms
        self._mask = (1 << curve.degree) - 1
        self.modulus = sum(1 << power for power in (curve.degree, *curve.low_terms))

    def multiply(self, a: int, b: int) -> int:
        multiples = [0, a]
        for shift in (1, 2, 3):
            shifted = a << shift
            multiples += [multiple ^ shifted for multiple in multiples]
        product = 0
        for octet in b.to_bytes((b.bit_length() + 7) // 8):
            product = product << 8 ^ multiples[octet >> 4] << 4 ^ multiples[octet & 15]
        return self._reduce(product)

    def square(self, a: int) -> int:
        # Squaring puts a zero after every bit, and so does reading binary digits in base 4.
        return self._reduce(int(f"{a:b}", 4))

    def divide(self, a: int, b: int) -> int:
        """Return a / b by the extended Euclidean algorithm. `b` must not be zero."""
        other = self.modulus
        inverse = 1
        other_inverse = 0
        while b != 1:
            shift = b.bit_length() - other.bit_length()
            if shift < 0:
                b, other, inverse, other_inverse, shift = other, b, other_inverse, inverse, -shift
            b ^= other << shift
            inverse ^= other_inverse << shift
        return self.multiply(a, inverse)

    def solve_quadratic(self, c: int) -> int | None:
        """A root of z^2 + z = c, by the half-trace. The other root is z + 1."""
        root = c
        for _ in range(self._degree // 2):
            root = self.square(self.square(root)) ^ c
        return root if self.square(root) ^ root == c else None

    def trace(self, a: int) -> int:
        # By Newton's identities these alone have trace 1, as the low terms lie below degree / 2.
        powers = [0, *(self._degree - term for term in self._low_terms if term and term % 2 == 0)]
        return sum(a >> power & 1 for power in powers) % 2

    def has_prime_order(self, x: int, y: int, solve_quadratic: Callable[[int], int | None]) -> bool:
        """Return whether a point on the curve has the prime order.

        The cofactor is 2 or 4, so it has that order exactly when it can be halved once or twice,
        which the trace of its x tells. That is much cheaper than multiplying by the order.
        """
        a = self._curve.a
        if self.trace(x) != a:
            return False
        if self._curve.cofactor == 2:
            return True
        slope = solve_quadratic(x ^ a)
        # The square of the half's x, which has the same trace as that x.
        return slope is not None and self.trace(y ^ self.multiply(x, slope ^ 1)) == a

    def _reduce(self, value: int) -> int:
        while high := value >> self._degree:
            value &= self._mask
            for power in self._low_terms:
                value ^= high << power
        return value
