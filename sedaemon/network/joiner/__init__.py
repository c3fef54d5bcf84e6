"""A device on somebody else's network."""

from sedaemon.network.joiner.joiner import Joiner

__all__ = ["Joiner"]
