"""One virtual stick's running Zigbee stack, which forms, resumes and leaves a network.

It holds the layers, which reach each other through it, and saves the network to flash. A reset
makes a new node, and forgets all that is not in flash.
"""

import dataclasses
import random
from typing import Any

from sedaemon.sim.air import CHANNELS, Air, Antenna
from sedaemon.sim.quirks import Quirks
from sedaemon.sim.stack.addresses import Addresses
from sedaemon.sim.stack.aps import Aps
from sedaemon.sim.stack.flash import Flash, Membership, Network, Role
from sedaemon.sim.stack.frames import (
    ALL_AWAKE,
    ANY_PAN,
    ANYBODY,
    COORDINATOR,
    LEAVE_AND_REJOIN,
    NOBODY,
    NwkCommand,
)
from sedaemon.sim.stack.interface import Application, Settings, State, Status, require
from sedaemon.sim.stack.joiner import Joiner
from sedaemon.sim.stack.key_client import KeyClient
from sedaemon.sim.stack.keys import Keys
from sedaemon.sim.stack.mac import Mac
from sedaemon.sim.stack.nwk import Nwk
from sedaemon.sim.stack.parent import Parent
from sedaemon.sim.stack.poller import Poller
from sedaemon.sim.stack.trust_center import TrustCenter
from sedaemon.sim.stack.zdo import Zdo
from sedaemon.sim.timers import Timers

_CAPABILITIES = {
    Role.COORDINATOR: 0x8F,
    Role.ROUTER: 0x8E,
    Role.END_DEVICE: 0x8C,
    Role.SLEEPY: 0x80,
}
_LEAVING_SECONDS = 0.05


@dataclasses.dataclass(frozen=True)
class Hardware:
    """The parts of a stick that outlast a reset, such as its address, antenna and flash."""

    long: bytes
    air: Air
    antenna: Antenna
    flash: Flash
    quirks: Quirks
    random: random.Random

    def takes(self, seconds: float) -> float:
        """Return how long something lasts this time that lasts `seconds` on a real stick."""
        slowness = self.quirks.slowness
        return seconds if slowness == 1 else seconds * self.random.uniform(1, slowness)


class Node:
    """A running Zigbee stack, which holds its layers and its state on the network."""

    def __init__(self, hardware: Hardware, settings: Settings, application: Application) -> None:
        self.long = hardware.long
        self.air = hardware.air
        self.antenna = hardware.antenna
        self.flash = hardware.flash
        self.quirks = hardware.quirks
        self.random = hardware.random
        self.settings = settings
        self.application = application
        self.takes = hardware.takes
        self.flash.reload()
        self.timers = Timers()
        self.state = State.DOWN
        self.up_since = 0.0
        # Where the radio is now. Flash gets it only once a join has succeeded.
        self.network = Network()
        self.keys: Keys = Keys(self)
        self.addresses: Addresses = Addresses(self)
        self.mac: Mac = Mac(self)
        self.nwk: Nwk = Nwk(self)
        self.aps: Aps = Aps(self)
        self.zdo: Zdo = Zdo(self)
        self.joiner: Joiner = Joiner(self)
        self.poller: Poller = Poller(self)
        self.parent: Parent = Parent(self)
        self.key_client: KeyClient = KeyClient(self)
        self.trust_center: TrustCenter = TrustCenter(self)
        self.antenna.node = self

    @property
    def membership(self) -> Membership:
        return self.flash.contents.membership

    @property
    def is_running(self) -> bool:
        return self.antenna.node is self

    @property
    def is_up(self) -> bool:
        return self.state is State.UP

    @property
    def is_router(self) -> bool:
        return self.network.role in (Role.COORDINATOR, Role.ROUTER)

    @property
    def is_trust_center(self) -> bool:
        return self.network.role is Role.COORDINATOR

    @property
    def capability(self) -> int:
        return _CAPABILITIES[self.network.role]

    def halt(self) -> None:
        self.air.stir()
        self.timers.stop()
        if self.is_running:
            self.antenna.node = None

    def form(self, network: Network) -> None:
        require(self.state is State.DOWN, Status.INVALID_CALL)
        require(not self.mac.scanning, Status.SCANNING)
        require(self.keys.are_prepared, Status.SECURITY_NOT_SET)
        require(self.membership.network_key, Status.BAD_SECURITY_DATA)
        require(network.channel in CHANNELS, Status.BAD_CHANNEL)
        require(network.pan != ANY_PAN and network.extended_pan != ANYBODY, Status.BAD_ARGUMENT)
        if network.extended_pan == NOBODY:
            network = dataclasses.replace(network, extended_pan=self.random.randbytes(8))
        self.network = dataclasses.replace(network, role=Role.COORDINATOR, address=COORDINATOR)
        self.membership.trust_center = self.long
        self.parent.forget_children()
        self.come_up()

    def resume(self, *, find_parent: bool) -> None:
        """Bring back the network in flash."""
        require(self.state is State.DOWN, Status.INVALID_CALL)
        stored = self.membership.network or self.network
        require(self.membership.network, Status.NOT_JOINED)
        require(self.fits_profile(stored.stack_profile), Status.NOT_JOINED)
        self.network = stored
        if find_parent and not self.is_router:
            self.state = State.NO_PARENT
            self.joiner.rejoin([], secured=True)
        else:
            self.come_up()

    def fits_profile(self, stack_profile: int) -> bool:
        return stack_profile == self.settings.stack_profile or not self.quirks.strict_stack_profile

    def come_up(self, status: Status = Status.NETWORK_UP) -> None:
        self.state = State.UP
        self.up_since = self.timers.now()
        self.membership.network = self.network
        self.flash.save()
        self.application.stack_status(status)
        self.air.stir()
        self.poller.resume()
        if self.is_router:
            self.parent.resume()
            self.nwk.send_link_status()

    def go_down(self, state: State) -> None:
        self.air.stir()
        self.parent.suspend()
        self.state = state
        self.application.stack_status(Status.NETWORK_DOWN)

    def retune(self, **changes: Any) -> None:
        self.air.stir()
        self.network = dataclasses.replace(self.network, **changes)
        if self.is_up:
            self.membership.network = self.network
            self.flash.save()

    def leave(self, *, rejoin: bool = False) -> None:
        require(self.state in (State.UP, State.NO_PARENT), Status.INVALID_CALL)
        if self.is_up:
            notice = bytes([NwkCommand.LEAVE, LEAVE_AND_REJOIN if rejoin else 0])
            self.nwk.send_to_neighbour(ALL_AWAKE, notice)
        if rejoin:
            self.joiner.rejoin([], secured=True)
        else:
            self.state = State.LEAVING
            self.timers.later(_LEAVING_SECONDS, self.forget_network)

    def forget_network(self, status: Status = Status.NETWORK_DOWN) -> None:
        """The key table and the outgoing counters stay."""
        self.air.stir()
        self.parent.suspend()
        self.state = State.DOWN
        self.network = Network()
        kept = self.membership.network_key if self.settings.keeps_network_key_on_leaving else None
        self.flash.contents.membership = Membership(network_key=kept)
        self.keys.forget_network()
        self.parent.forget_children()
        self.application.stack_status(status)
