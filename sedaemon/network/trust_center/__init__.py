"""The Trust Center: the coordinator of a network that we formed, which manages its keys."""

from sedaemon.network.trust_center.trust_center import TrustCenter

__all__ = ["TrustCenter"]
