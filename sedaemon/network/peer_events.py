"""The signal that tells other parts when a peer is heard, authorized, rejoins or is removed."""

from enum import Enum, auto

from sedaemon.eui64 import Eui64
from sedaemon.signals import Signal


class PeerEvent(Enum):
    """Something that has happened to a peer."""

    # A frame has come from it.
    HEARD = auto()
    # The security gate has opened for it, also after each start of the radio.
    OPENED = auto()
    # It rejoined or has a new key, so it may have lost what it was told.
    RETURNED = auto()
    BINDINGS = auto()
    REMOVED = auto()


# It is sent for every frame, so its listeners must be quick.
PeerEvents = Signal[[Eui64, PeerEvent]]
