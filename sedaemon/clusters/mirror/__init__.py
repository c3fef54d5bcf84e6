"""Mirrors, which stand in on an ESI for meters that sleep (SE 1.2a D.3.4.4)."""

from sedaemon.clusters.mirror.bomd import SleepyMeteringServer
from sedaemon.clusters.mirror.pool import MirroringClient

__all__ = ["MirroringClient", "SleepyMeteringServer"]
