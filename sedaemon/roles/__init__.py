"""Builds the endpoints and clusters of each device type of SE 1.2a chapter 6.

This only makes the clusters and hands them to each other. Nothing runs until the node starts.
"""

from sedaemon.roles.endpoints import DEVICE_TYPES, add_endpoints

__all__ = ["DEVICE_TYPES", "add_endpoints"]
