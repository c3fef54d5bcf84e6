"""The OTA Upgrade cluster (SE 1.2a D.8), and the format of its signed image files."""

from sedaemon.clusters.ota.client import OtaClient
from sedaemon.clusters.ota.image import FIRMWARE_TAG, Element, Header, ImageId, read_limited, unwrap
from sedaemon.clusters.ota.image_folder import Image
from sedaemon.clusters.ota.progress import Progress, UpgradeState
from sedaemon.clusters.ota.server import OtaServer
from sedaemon.clusters.ota.signature import read_authority, read_signature, sign, verify

__all__ = [
    "FIRMWARE_TAG",
    "Element",
    "Header",
    "Image",
    "ImageId",
    "OtaClient",
    "OtaServer",
    "Progress",
    "UpgradeState",
    "read_authority",
    "read_limited",
    "read_signature",
    "sign",
    "unwrap",
    "verify",
]
