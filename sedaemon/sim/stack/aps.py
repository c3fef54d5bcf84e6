"""The APS layer: end-to-end security, acknowledgements, retries and duplicates."""

import dataclasses
from collections import deque
from collections.abc import Callable
from typing import TYPE_CHECKING

from sedaemon.sim.air import Outcome
from sedaemon.sim.octets import Reader
from sedaemon.sim.stack.ccm import Envelope, KeyId
from sedaemon.sim.stack.flash import LinkKey
from sedaemon.sim.stack.frames import (
    COORDINATOR,
    FIRST_BROADCAST,
    ApsCommand,
    ApsFrame,
    ApsKind,
    NwkFrame,
)
from sedaemon.sim.stack.interface import Message, RefusedError, Status, require
from sedaemon.sim.stack.nwk import MAX_PAYLOAD
from sedaemon.sim.timers import Timer

if TYPE_CHECKING:
    from sedaemon.sim.stack.node import Node

ANY_ENDPOINT = 0xFF
ENCRYPTION_COST = 9

_TRANSMISSIONS = 3
_DUPLICATES_REMEMBERED, _DUPLICATE_SECONDS = 5, 30
# The standard has every unicast command but Tunnel ask for an acknowledgement. In a capture of real
# stacks Confirm Key asks, and Transport Key, Request Key and Verify Key do not.
_ACKNOWLEDGED_COMMANDS = (
    ApsCommand.UPDATE_DEVICE,
    ApsCommand.REMOVE_DEVICE,
    ApsCommand.CONFIRM_KEY,
)

Done = Callable[[Status], None]


@dataclasses.dataclass(eq=False)
class _Unicast:
    message: Message
    done: Done | None
    timer: Timer | None = None

    def is_answered_by(self, ack: Message) -> bool:
        sent = self.message.frame
        frame = ack.frame
        return (self.message.peer, sent.counter, sent.block, sent.secured, sent.wants_ack) == (
            (ack.peer, frame.counter, frame.block, frame.secured, True)
        )


def source_route_cost(relays: tuple[int, ...] | None) -> int:
    return 2 + 2 * len(relays) if relays else 0


class Aps:
    """The APS layer of one node."""

    def __init__(self, node: "Node") -> None:
        self._node = node
        self._counter = node.random.randrange(256)
        self._unicasts: list[_Unicast] = []
        # The peer and the counter of each command that waits for its acknowledgement.
        self._unacknowledged_commands: set[tuple[int, int]] = set()
        self._received: deque[tuple[tuple[int, int], float]] = deque(maxlen=_DUPLICATES_REMEMBERED)

    def send(self, message: Message, done: Done | None = None) -> int:
        """Accept a message, and return its APS counter. `done` tells how it ended."""
        node = self._node
        frame = message.frame
        self._check(message)
        if message.peer >= FIRST_BROADCAST:
            self._broadcast(message, done)
            return frame.counter
        require(len(self._unicasts) < node.settings.max_unicasts, Status.TOO_MANY_MESSAGES)
        # Later blocks carry the counter of the first, and the application must supply it.
        if not frame.block:
            frame.counter = self._next_counter()
        if message.peer == node.network.address:
            self._loop_back(message, done, Status.OK)
        else:
            self._unicasts.append(unicast := _Unicast(message, done))
            self._transmit(unicast)
        return frame.counter

    def room(self, message: Message) -> int:
        """The payload that fits behind this message's headers."""
        size = len(message.frame.header()) + ENCRYPTION_COST * message.frame.secured
        size += len(message.source_long or b"") + len(message.destination_long or b"")
        return MAX_PAYLOAD - size - source_route_cost(self._relays(message))

    def acknowledge(self, received: Message, payload: bytes = b"") -> None:
        frame = received.frame
        ack = dataclasses.replace(frame, kind=ApsKind.ACK, payload=payload, wants_ack=False)
        ack.source_endpoint = frame.destination_endpoint
        ack.destination_endpoint = frame.source_endpoint
        reply = Message(received.peer, ack, discover_route=True)
        self._check(reply)
        if reply.peer != self._node.network.address:
            self._node.nwk.send(self._packed(reply))

    def command(self, payload: bytes, key: LinkKey | None, key_id: KeyId = KeyId.LINK) -> bytes:
        """A whole command frame. A key that is not authorized will do for these."""
        return self._sealed_command(self._command_frame(payload, key), key, key_id)

    def send_command(
        self, address: int, payload: bytes, key: LinkKey | None, key_id: KeyId = KeyId.LINK
    ) -> None:
        """Send a command, and repeat it if it asks for an acknowledgement and gets none."""
        node = self._node
        frame = self._command_frame(payload, key)
        frame.broadcast = address >= FIRST_BROADCAST
        frame.wants_ack = payload[0] in _ACKNOWLEDGED_COMMANDS and not frame.broadcast
        identity = address, frame.counter

        def transmit(tries_left: int) -> None:
            self._route_command(address, self._sealed_command(frame, key, key_id))
            if frame.wants_ack:
                seconds = self._ack_seconds(node.addresses.needs_extended_timeout(address))
                self._unacknowledged_commands.add(identity)
                node.timers.later(seconds, lambda: repeat(tries_left - 1))

        def repeat(tries_left: int) -> None:
            if identity in self._unacknowledged_commands:
                self._unacknowledged_commands.remove(identity)
                if tries_left and node.is_up:
                    transmit(tries_left)

        transmit(_TRANSMISSIONS)

    def receive(self, carrier: NwkFrame, hop: int, quality: int) -> None:
        frame = ApsFrame.decode(carrier.payload)
        sender = self._unseal(frame, carrier) if frame.secured else None
        if frame.secured and sender is None:
            return
        # Nobody acknowledges a broadcast, even one that asks for it.
        if carrier.destination >= FIRST_BROADCAST:
            frame.wants_ack = False
        if frame.kind == ApsKind.COMMAND:
            self._receive_command(frame, carrier.source, sender)
            return
        if frame.answers_command:
            self._unacknowledged_commands.discard((carrier.source, frame.counter))
            return
        frame.broadcast = carrier.destination >= FIRST_BROADCAST and frame.group is None
        message = Message(carrier.source, frame, carrier.discover_route, quality=quality)
        message.source_long = carrier.source_long
        message.destination_long = carrier.destination_long
        if frame.kind == ApsKind.ACK:
            self._acknowledged(message)
        elif self._is_for_us(frame) and not self._is_duplicate(message):
            self._deliver(message, hop)

    def _command_frame(self, payload: bytes, key: LinkKey | None) -> ApsFrame:
        return ApsFrame(ApsKind.COMMAND, payload, self._next_counter(), secured=key is not None)

    def _sealed_command(self, frame: ApsFrame, key: LinkKey | None, key_id: KeyId) -> bytes:
        if key is None:
            return frame.header() + frame.payload
        node = self._node
        envelope = Envelope(key_id, node.keys.aps_counter.take(), node.long)
        return envelope.seal(key.key, node.long, frame.header(), frame.payload)

    def _route_command(self, address: int, octets: bytes) -> None:
        """Send an APS command to a short address.

        As in the capture, only commands to the Trust Center allow route discovery.
        """
        carrier = NwkFrame(address, octets, discover_route=address == COORDINATOR)
        relays = self._node.addresses.source_route(address) or ()
        if len(octets) + source_route_cost(relays) <= MAX_PAYLOAD:
            carrier.relays = relays
        self._node.nwk.send(carrier)

    def _receive_command(self, frame: ApsFrame, source: int, sender: bytes | None) -> None:
        node = self._node
        if frame.wants_ack:
            ack = ApsFrame(ApsKind.ACK, b"", frame.counter, answers_command=True)
            self._route_command(source, ack.header())
            if self._was_received(source, frame.counter):
                return
        if node.is_trust_center:
            node.trust_center.command(Reader(frame.payload), source, sender)
        elif source == COORDINATOR and sender in (None, node.membership.trust_center):
            node.key_client.command(Reader(frame.payload), encrypted=frame.secured)

    def _check(self, message: Message) -> None:
        node = self._node
        frame = message.frame
        require(node.is_up, Status.NETWORK_DOWN)
        require(len(frame.payload) <= self.room(message), Status.TOO_LONG)
        if frame.secured:
            self._data_key(message.peer)

    def _data_key(self, address: int) -> LinkKey:
        node = self._node
        long = node.addresses.long_of(address)
        if long is None or (key := node.keys.link_key(long)) is None:
            raise RefusedError(Status.CANNOT_ENCRYPT)
        require(node.keys.carries_data(key), Status.KEY_NOT_AUTHORIZED)
        return key

    def _packed(self, message: Message) -> NwkFrame:
        node = self._node
        frame = message.frame
        octets = frame.header() + frame.payload
        if frame.secured:
            key = self._data_key(message.peer).key
            envelope = Envelope(KeyId.LINK, node.keys.aps_counter.take(), None)
            octets = envelope.seal(key, node.long, frame.header(), frame.payload)
        return NwkFrame(
            message.peer,
            octets,
            discover_route=message.discover_route,
            radius=message.radius,
            source_long=message.source_long,
            destination_long=message.destination_long,
            relays=self._relays(message),
        )

    def _relays(self, message: Message) -> tuple[int, ...]:
        if message.relays is not None:
            return message.relays
        return self._node.addresses.source_route(message.peer) or ()

    def _transmit(self, unicast: _Unicast) -> None:
        """Make one try at a unicast.

        Each try is encrypted afresh, under whatever key there is by then.
        """
        node = self._node
        message = unicast.message
        try:
            require(message.transmissions < _TRANSMISSIONS, Status.DELIVERY_FAILED)
            self._check(message)
        except RefusedError:
            self._finish(unicast, Status.DELIVERY_FAILED)
            return
        message.transmissions += 1
        if not message.frame.wants_ack:
            node.nwk.send(self._packed(message), lambda outcome: self._hop_done(unicast, outcome))
            return
        node.nwk.send(self._packed(message))
        extended = message.extended_timeout or node.addresses.needs_extended_timeout(message.peer)
        seconds = self._ack_seconds(extended)
        unicast.timer = node.timers.later(seconds, lambda: self._transmit(unicast))

    def _ack_seconds(self, extended: bool) -> float:
        settings = self._node.settings
        return settings.ack_seconds + (settings.indirect_seconds if extended else 0)

    def _hop_done(self, unicast: _Unicast, outcome: Outcome) -> None:
        lost = outcome is Outcome.UNANSWERED
        self._finish(unicast, Status.DELIVERY_FAILED if lost else Status.OK)

    def _finish(self, unicast: _Unicast, status: Status) -> None:
        self._unicasts.remove(unicast)
        if unicast.timer is not None:
            unicast.timer.cancel()
        if unicast.done is not None:
            unicast.done(status)

    def _broadcast(self, message: Message, done: Done | None) -> None:
        node = self._node
        frame = message.frame
        node.nwk.broadcast_table.require_room()
        frame.counter = self._next_counter()
        frame.wants_ack = False
        frame.broadcast = frame.group is None
        message.discover_route = False
        node.nwk.send(self._packed(message))
        # Success means that a neighbour was heard to pass it on.
        status = Status.OK if any(node.addresses.routers()) else Status.DELIVERY_FAILED
        self._loop_back(message, done, status)

    def _loop_back(self, message: Message, done: Done | None, status: Status) -> None:
        node = self._node
        for_us = message.peer < FIRST_BROADCAST or node.nwk.is_addressed_by(message.peer)
        copy = dataclasses.replace(message, peer=node.network.address)

        def arrive() -> None:
            if node.is_up and for_us and self._is_for_us(copy.frame):
                self._deliver(copy, copy.peer)
            if done is not None:
                done(status)

        node.timers.later(node.air.backlog(), arrive)

    def _unseal(self, frame: ApsFrame, carrier: NwkFrame) -> bytes | None:
        """Decrypt in place and return the sender. Every failure is a silent drop."""
        node = self._node
        envelope = Envelope.decode(frame.payload)
        sender = envelope.sender or carrier.source_long or node.addresses.long_of(carrier.source)
        if sender is None or (key := node.keys.link_key(sender)) is None:
            return None
        fit_for_data = envelope.key_id == KeyId.LINK and node.keys.carries_data(key)
        if frame.has_endpoints and not fit_for_data:
            return None
        header = carrier.payload[: len(carrier.payload) - len(frame.payload)]
        plaintext = envelope.open(key.key, sender, header)
        if plaintext is None or not node.keys.incoming_aps.admit(sender, envelope.counter):
            return None
        frame.payload = plaintext
        return sender

    def _acknowledged(self, ack: Message) -> None:
        unicast = next((each for each in self._unicasts if each.is_answered_by(ack)), None)
        if unicast is not None:
            if ack.frame.payload:
                self._node.application.message_received(ack)
            self._finish(unicast, Status.OK)

    def _is_for_us(self, frame: ApsFrame) -> bool:
        node = self._node
        if frame.group is not None:
            return frame.group in node.settings.groups
        if frame.destination_endpoint in (0, ANY_ENDPOINT):
            return True
        endpoint = node.settings.endpoints.get(frame.destination_endpoint)
        return node.quirks.delivers_to_unknown_endpoints or bool(endpoint and endpoint.enabled)

    def _is_duplicate(self, message: Message) -> bool:
        """Whoever acknowledges must see the repeats, so the application may get them."""
        node = self._node
        frame = message.frame
        if not frame.wants_ack or frame.block is not None or not node.settings.rejects_duplicates:
            return False
        if self._application_acknowledges(frame) and not node.quirks.acknowledges_duplicates:
            return False
        if self._was_received(message.peer, frame.counter):
            self._acknowledge_if_possible(message)
            return True
        return False

    def _was_received(self, peer: int, counter: int) -> bool:
        """Look a frame up in the duplicate rejection table, and enter it if it is new."""
        now = self._node.timers.now()
        identity = (peer, counter)
        if any(identity == seen and now < until for seen, until in self._received):
            return True
        self._received.append((identity, now + _DUPLICATE_SECONDS))
        return False

    def _deliver(self, message: Message, hop: int) -> None:
        node = self._node
        frame = message.frame
        if frame.wants_ack and not self._application_acknowledges(frame):
            self._acknowledge_if_possible(message)
        is_zdo = frame.destination_endpoint == 0 and frame.group is None and frame.block is None
        if not is_zdo or node.zdo.receive(message, hop):
            node.application.message_received(message)

    def _application_acknowledges(self, frame: ApsFrame) -> bool:
        node = self._node
        if frame.block is not None:
            return True
        stack_answers = frame.destination_endpoint == 0 and node.zdo.answers(frame.cluster)
        return node.settings.application_acknowledges and not stack_answers

    def _acknowledge_if_possible(self, message: Message) -> None:
        try:
            self.acknowledge(message)
        except RefusedError:
            return

    def _next_counter(self) -> int:
        self._counter = (self._counter + 1) % 256
        return self._counter
