"""The cryptographic suites and their sizes in octets (SE 1.2a Tables C-4 and C-14)."""

from collections.abc import Iterable
from enum import IntEnum

from sedaemon.crypto.curves import SECT163K1, SECT283K1, Curve


class Suite(IntEnum):
    """A cryptographic suite of key establishment, which fixes the curve and the sizes."""

    ONE = 1
    TWO = 2

    @property
    def bit(self) -> int:
        """The suite's mask in the KeyEstablishmentSuite bitmap."""
        return 1 << (self - 1)

    @property
    def curve(self) -> Curve:
        return SECT163K1 if self is Suite.ONE else SECT283K1

    @property
    def private_key_size(self) -> int:
        return self.curve.field_size

    @property
    def point_size(self) -> int:
        return 1 + self.curve.field_size

    @property
    def certificate_size(self) -> int:
        return 48 if self is Suite.ONE else 74

    @property
    def signature_size(self) -> int:
        return 2 * self.private_key_size


def suite_bitmap(suites: Iterable[Suite]) -> int:
    return sum({suite.bit for suite in suites})


def highest_common_suite(ours: Iterable[Suite], peer_bitmap: int) -> Suite | None:
    """SE 1.2a C.3.1.1.1."""
    return max((suite for suite in ours if suite.bit & peer_bitmap), default=None)
