"""The coordinator of a network that we formed, and the keeper of its keys."""

from sedaemon.network.trust_center.trust_center import TrustCenter

__all__ = ["TrustCenter"]
