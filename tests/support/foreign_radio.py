"""An IEEE 802.15.4 radio on the virtual air, for a stack that is not ours."""

from types import SimpleNamespace

from sedaemon.sim.air import Antenna
from sedaemon.sim.stack.flash import Membership, Network, NetworkKey, Role
from sedaemon.sim.stack.frames import ANY_PAN, EVERYONE, MacCommand, MacKind


class ForeignRadio:
    """It filters by address, acknowledges, and says "pending" to every poll.

    To the air it is a `Node`. The virtual sticks read their neighbours from the other nodes instead
    of from link status, so it has a router's fields too, the network key among them.
    """

    is_running = is_up = is_router = True
    up_since = 0.0

    def __init__(self, air, network_key, on_frame, long=bytes(8), **network):
        """`on_frame` is called with the octets of each frame that passes the filter."""
        self.long = long
        self.network = Network(Role.ROUTER, **network)
        self.membership = Membership(network_key=NetworkKey(network_key, 0))
        self.mac = SimpleNamespace(accepts=self._accepts, hear=self._hear)
        self.poller = SimpleNamespace(wake=lambda: None)
        self.antenna = Antenna(self)
        self._air = air
        self._on_frame = on_frame
        air.antennas.append(self.antenna)

    def transmit(self, octets, report=None):
        self._air.transmit(self, self.network.channel, octets, report)

    def _accepts(self, channel, frame):
        network = self.network
        if channel != network.channel or frame.pan not in (network.pan, ANY_PAN):
            return False
        return frame.destination in (None, EVERYONE, network.address, self.long)

    def _hear(self, frame, _quality):
        self._on_frame(frame.encode())
        return frame.kind == MacKind.COMMAND and frame.payload[0] == MacCommand.DATA_REQUEST
