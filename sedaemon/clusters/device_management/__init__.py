"""The Device Management cluster (SE 1.2a D.10)."""

from sedaemon.clusters.device_management import issuing
from sedaemon.clusters.device_management.affected_clusters import AffectedClusters
from sedaemon.clusters.device_management.client import DeviceManagementClient
from sedaemon.clusters.device_management.commands import CommandName, ScheduledCommand, State
from sedaemon.clusters.device_management.history_filter import (
    SiteIdAttributes,
    TenancyHistoryFilter,
)
from sedaemon.clusters.device_management.scheduler import ChangeScheduler, control_of
from sedaemon.clusters.device_management.server import DeviceManagementServer
from sedaemon.clusters.device_management.tenancy import HiddenBefore, Supplier, as_octets
from sedaemon.clusters.device_management.tenancy_cache import TenancyCache

__all__ = [
    "AffectedClusters",
    "ChangeScheduler",
    "CommandName",
    "DeviceManagementClient",
    "DeviceManagementServer",
    "HiddenBefore",
    "ScheduledCommand",
    "SiteIdAttributes",
    "State",
    "Supplier",
    "TenancyCache",
    "TenancyHistoryFilter",
    "as_octets",
    "control_of",
    "issuing",
]
