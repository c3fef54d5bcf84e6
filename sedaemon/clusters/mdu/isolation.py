"""Keeps the apartments of a multi-dwelling unit from using each other's clusters (SE 1.2a 5.6)."""

from collections.abc import Callable

from sedaemon.clusters.mirror import Mirror
from sedaemon.eui64 import Eui64
from sedaemon.network.cluster import ClusterMiddleware


class VirtualHanFilter(ClusterMiddleware):
    """Opens a cluster only to the devices that a test accepts."""

    def __init__(self, lets_in: Callable[[Eui64], bool]) -> None:
        self._lets_in = lets_in

    def admits(self, eui64: Eui64) -> bool:
        return self._lets_in(eui64)


def around_mirror(mirror: Mirror) -> VirtualHanFilter:
    """Return the filter that opens a mirror only to its meter's apartment.

    A meter that is in no apartment has its mirror to itself.
    """
    apartment_of = mirror.node.config.mdu.apartment_of

    def lets_in(eui64: Eui64) -> bool:
        if (owner := mirror.owner) is None:
            return False
        home = apartment_of(owner.eui64)
        return eui64 == owner.eui64 or (home is not None and home == apartment_of(eui64))

    return VirtualHanFilter(lets_in)
