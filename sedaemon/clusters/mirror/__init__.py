"""Mirrors, which stand in on an ESI for meters that sleep (SE 1.2a D.3.4.4)."""

from sedaemon.clusters.mirror.bomd import SleepyMeteringServer
from sedaemon.clusters.mirror.mirror import Mirror
from sedaemon.clusters.mirror.pending_publications import EsiServers, kind_of
from sedaemon.clusters.mirror.pool import MirroringClient
from sedaemon.clusters.mirror.schemes import Kind

__all__ = [
    "EsiServers",
    "Kind",
    "Mirror",
    "MirroringClient",
    "SleepyMeteringServer",
    "kind_of",
]
