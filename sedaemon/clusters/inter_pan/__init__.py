"""Inter-PAN: answers for devices that are not on our network (SE 1.0 and SE 1.2a, Annex B)."""

from sedaemon.clusters.inter_pan.public import PublicService
from sedaemon.clusters.inter_pan.service import InterPan, check_inter_pan

__all__ = ["InterPan", "PublicService", "check_inter_pan"]
