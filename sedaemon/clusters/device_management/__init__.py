"""The Device Management cluster (SE 1.2a D.10)."""

from sedaemon.clusters.device_management.client import DeviceManagementClient
from sedaemon.clusters.device_management.scheduler import ChangeScheduler
from sedaemon.clusters.device_management.server import DeviceManagementServer
from sedaemon.clusters.device_management.tenancy import TenancyCache

__all__ = ["ChangeScheduler", "DeviceManagementClient", "DeviceManagementServer", "TenancyCache"]
