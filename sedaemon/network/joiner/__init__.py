"""How a device joins a network that it does not coordinate, and stays on it (SE 1.2a 5.5.5)."""

from sedaemon.network.joiner.joiner import Joiner

__all__ = ["Joiner"]
