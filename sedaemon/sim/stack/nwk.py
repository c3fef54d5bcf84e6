"""The network layer: hop-by-hop security, broadcasts, relaying for children, NWK commands."""

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING

from sedaemon.sim.air import Outcome, Report
from sedaemon.sim.octets import Reader, u16
from sedaemon.sim.stack.broadcast_table import BroadcastTable
from sedaemon.sim.stack.ccm import Envelope, KeyId
from sedaemon.sim.stack.flash import Role
from sedaemon.sim.stack.frames import (
    ALL_AWAKE,
    ALL_ROUTERS,
    EVERYONE,
    FIRST_BROADCAST,
    INDIRECT_EXPIRY,
    LEAVE_AND_REJOIN,
    LEAVE_REQUEST,
    MacKind,
    NwkCommand,
    NwkFrame,
)

if TYPE_CHECKING:
    from sedaemon.sim.stack.node import Node

# nwkBroadcastDeliveryTime
BROADCAST_SECONDS = 9
# What a secured frame with the shortest NWK header has room for.
MAX_PAYLOAD = 90

_MANY_TO_ONE = 0x08
_WHOLE_LIST, _BEST_COSTS, _MAX_LINKS = 0x60, 0x11, 26


class Nwk:
    """The network layer of one node."""

    def __init__(self, node: "Node") -> None:
        self._node = node
        self._sequence = node.random.randrange(256)
        self.broadcast_table = BroadcastTable(node)
        # Called with a concentrator's two addresses when its request is heard.
        self.on_many_to_one: Callable[[bytes, int], None] = lambda _long, _address: None

    def send(self, frame: NwkFrame, report: Report | None = None) -> None:
        node = self._node
        self._sequence = frame.sequence = (self._sequence + 1) % 256
        frame.source = node.network.address
        frame.radius = frame.radius or node.settings.radius
        frame.from_end_device = node.is_up and not node.is_router
        if frame.destination >= FIRST_BROADCAST:
            self.broadcast_table.enter(frame)
        self._route(frame, report)

    def send_to_neighbour(
        self,
        address: int,
        command: bytes,
        report: Report | None = None,
        *,
        long: bytes | None = None,
        secured: bool = True,
    ) -> None:
        frame = NwkFrame(address, command, is_command=True, secured=secured, radius=1)
        frame.source_long = self._node.long
        frame.destination_long = long
        self.send(frame, report)

    def send_status(
        self, address: int, code: int, about: int, report: Report | None = None
    ) -> None:
        command = bytes([NwkCommand.NETWORK_STATUS, code]) + u16(about)
        self.send(NwkFrame(address, command, is_command=True, source_long=self._node.long), report)

    def send_link_status(self) -> None:
        links = sorted(other.network.address for other in self._node.addresses.routers())
        entries = [u16(address) + bytes([_BEST_COSTS]) for address in links[:_MAX_LINKS]]
        header = bytes([NwkCommand.LINK_STATUS, _WHOLE_LIST | len(entries)])
        self.send_to_neighbour(ALL_ROUTERS, header + b"".join(entries))

    def send_many_to_one_request(self, radius: int) -> None:
        command = bytes([NwkCommand.ROUTE_REQUEST, _MANY_TO_ONE, self._sequence])
        frame = NwkFrame(ALL_ROUTERS, command + u16(ALL_ROUTERS) + b"\0", is_command=True)
        frame.source_long = self._node.long
        frame.radius = radius
        self.send(frame)

    def transmit(self, frame: NwkFrame, hop: int, report: Report | None) -> None:
        """Secure a frame only now, so that frame counters rise in the order of the air."""
        node = self._node
        key = self._node.membership.network_key
        if not frame.secured:
            node.mac.send(MacKind.DATA, hop, frame.header() + frame.payload, report)
        elif key is not None:
            envelope = Envelope(
                KeyId.NETWORK, node.keys.nwk_counter.take(), node.long, key.sequence
            )
            octets = envelope.seal(key.key, node.long, frame.header(), frame.payload)
            node.mac.send(MacKind.DATA, hop, octets, report)

    def receive(self, octets: bytes, hop: int, quality: int) -> None:
        node = self._node
        frame = NwkFrame.decode(octets)
        if not frame.secured:
            self._receive_unsecured(frame)
            return
        if not self._unseal(frame, octets[: len(octets) - len(frame.payload)], hop):
            return
        if frame.destination >= FIRST_BROADCAST:
            if not (node.is_up and self.broadcast_table.enter(frame)):
                return
            if node.is_router and frame.radius > 1:
                self._relay_broadcast(frame, hop)
            if not self.is_addressed_by(frame.destination):
                return
        elif frame.destination != node.network.address:
            if node.is_up and node.is_router and frame.radius > 1:
                self._relay(frame)
            return
        if frame.is_command:
            self._command(frame)
        elif node.is_up:
            node.aps.receive(frame, hop, quality)

    def is_addressed_by(self, broadcast: int) -> bool:
        node = self._node
        if broadcast == ALL_AWAKE:
            return node.network.role is not Role.SLEEPY
        return broadcast == EVERYONE or (broadcast == ALL_ROUTERS and node.is_router)

    def _route(self, frame: NwkFrame, report: Report | None) -> None:
        node = self._node
        if not (node.is_router and node.is_up):
            self.transmit(frame, node.network.parent, report)
        elif frame.destination >= FIRST_BROADCAST:
            self.transmit(frame, EVERYONE, report)
            node.parent.hold_broadcast(frame)
        elif not node.parent.deliver(frame, report):
            direct = frame.radius == 1
            hop = frame.destination if direct else node.addresses.next_hop(frame.destination)
            self.transmit(frame, hop, report)

    def _relay(self, frame: NwkFrame) -> None:
        def report(outcome: Outcome) -> None:
            if outcome is Outcome.UNANSWERED and self._node.parent.is_sleepy(frame.destination):
                self.send_status(frame.source, INDIRECT_EXPIRY, frame.destination)

        self._route(_relayed(frame), None if frame.is_command else report)

    def _relay_broadcast(self, frame: NwkFrame, hop: int) -> None:
        """Pass a broadcast on.

        All routers have heard it already, unless it came from our own child.
        """
        if frame.from_end_device and hop == frame.source:
            self._route(_relayed(frame), None)
        else:
            self._node.parent.hold_broadcast(_relayed(frame))

    def _unseal(self, frame: NwkFrame, header: bytes, hop: int) -> bool:
        node = self._node
        keys = self._node.keys
        envelope = Envelope.decode(frame.payload)
        sender = envelope.sender
        key = keys.network_key(envelope.key_sequence)
        if sender is None or envelope.key_id != KeyId.NETWORK:
            return False
        if key is None:
            if keys.is_newer(envelope.key_sequence):
                node.joiner.missed_key_update(hop)
            return False
        plaintext = envelope.open(key.key, sender, header)
        if plaintext is None or not keys.incoming_nwk(key).admit(sender, envelope.counter):
            return False
        frame.payload = plaintext
        # A frame under the next key stands for a Switch Key that we missed (Zigbee 4.3.1.2).
        if key == keys.next_network_key and not node.is_trust_center:
            keys.switch_network_key()
        if not (node.is_router and node.is_up) or self._is(frame, NwkCommand.REJOIN_REQUEST):
            return True
        own_child = node.parent.heard(sender, hop, key.sequence)
        if not (frame.from_end_device and frame.source == hop):
            node.addresses.hear_neighbour(sender, hop)
        elif not own_child:
            node.parent.disown(hop)
            return False
        return True

    def _receive_unsecured(self, frame: NwkFrame) -> None:
        """Handle a frame that has no network security.

        Only joining goes without the network key.
        """
        node = self._node
        if frame.destination != node.network.address:
            return
        if self._is(frame, NwkCommand.REJOIN_REQUEST) or self._is(
            frame, NwkCommand.REJOIN_RESPONSE
        ):
            self._command(frame)
        elif not frame.is_command:
            node.joiner.receive_key(frame.payload)

    def _command(self, frame: NwkFrame) -> None:
        node = self._node
        reader = Reader(frame.payload)
        long = frame.source_long
        command = reader.uint()
        if command == NwkCommand.REJOIN_RESPONSE and long and frame.destination_long == node.long:
            address = reader.uint(2)
            refused = bool(reader.uint())
            node.joiner.answered(long, address, refused=refused, secured=frame.secured)
        elif not node.is_up:
            return
        elif command == NwkCommand.REJOIN_REQUEST and long and node.is_router:
            node.parent.rejoin(long, frame.source, reader.uint(), secured=frame.secured)
        elif command == NwkCommand.LEAVE and long:
            self._leave(frame, long, reader.uint())
        elif command == NwkCommand.ROUTE_REQUEST and long and reader.uint() & _MANY_TO_ONE:
            self.on_many_to_one(long, frame.source)
        elif command == NwkCommand.NETWORK_STATUS:
            code = reader.uint()
            about = reader.uint(2)
            if code == INDIRECT_EXPIRY and (sleeper := node.addresses.long_of(about)):
                node.addresses.learn(sleeper, about, capability=0)
            node.application.network_status(code, about)

    def _leave(self, frame: NwkFrame, long: bytes, options: int) -> None:
        node = self._node
        rejoin = bool(options & LEAVE_AND_REJOIN)
        if not options & LEAVE_REQUEST:
            if node.is_router and not rejoin:
                node.parent.left(long, frame.source)
        elif node.is_router:
            if not (node.is_trust_center or node.settings.refuses_leave_requests):
                node.leave(rejoin=rejoin)
        elif frame.source == node.network.parent:
            if rejoin:
                node.joiner.rejoin([], secured=True)
            else:
                node.leave()

    @staticmethod
    def _is(frame: NwkFrame, command: NwkCommand) -> bool:
        return frame.is_command and frame.payload[:1] == bytes([command])


def _relayed(frame: NwkFrame) -> NwkFrame:
    return dataclasses.replace(frame, radius=frame.radius - 1, from_end_device=False)
