"""A router's duties to others: beacons, admission, its children, and frames held for sleepers."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from sedaemon.sim.air import Outcome, Report
from sedaemon.sim.octets import u16
from sedaemon.sim.stack.flash import Child
from sedaemon.sim.stack.frames import (
    BAD_KEY_SEQUENCE,
    COORDINATOR,
    EVERYONE,
    IS_ROUTER,
    LEAVE_AND_REJOIN,
    LEAVE_REQUEST,
    RECEIVER_ON,
    ApsCommand,
    Beacon,
    MacCommand,
    MacKind,
    NwkCommand,
    NwkFrame,
)
from sedaemon.sim.stack.interface import Arrival, Status, require
from sedaemon.sim.stack.joiner import KEY_WAIT_SECONDS
from sedaemon.sim.timers import Alarm, Timer

if TYPE_CHECKING:
    from sedaemon.sim.stack.node import Node

FOREVER = 0xFF
_ACCEPTED, _AT_CAPACITY = 0x00, 0x01


@dataclass(eq=False)
class _Held:
    addressee: int | bytes
    send: Callable[[], None]
    report: Report | None
    expiry: Timer | None = None


class Parent:
    """Admits a router's children, and holds frames for those that sleep."""

    def __init__(self, node: "Node") -> None:
        self._node = node
        self.permits_joining = False
        self._closing = Alarm(node.timers, lambda: self.permit_joining(0))
        self._ageing = Alarm(node.timers, self._age_children)
        # Admitted, but not yet heard under the network key; each with the time we give up.
        self._joiners: dict[bytes, tuple[Child, float]] = {}
        self._held: list[_Held] = []
        self._last_heard: dict[bytes, float] = {}
        self._key_sequences: dict[bytes, int] = {}

    @property
    def children(self) -> list[Child]:
        return self._node.flash.contents.children

    def resume(self) -> None:
        self._last_heard.clear()
        self._age_children()

    def suspend(self) -> None:
        self.permits_joining = False
        self._closing.clear()
        self._ageing.clear()
        self._joiners.clear()
        for held in tuple(self._held):
            self._expire(held)

    def forget_children(self) -> None:
        self.children.clear()
        self._node.flash.save()

    def permit_joining(self, seconds: int) -> None:
        node = self._node
        require(node.is_up and node.is_router, Status.INVALID_CALL)
        self._closing.clear()
        if 0 < seconds < FOREVER:
            self._closing.set(seconds)
        if seconds or self.permits_joining:
            node.application.stack_status(Status.OPENED if seconds else Status.CLOSED)
        self.permits_joining = bool(seconds)

    def send_beacon(self) -> None:
        node = self._node
        network = self._node.network
        beacon = Beacon(
            network.channel,
            network.pan,
            network.address,
            network.extended_pan,
            self.permits_joining,
            network.stack_profile,
            network.update_id,
            network.depth,
            room_for_children=len(self.children) < node.settings.max_children,
        )
        node.mac.send(MacKind.BEACON, None, beacon.encode(), source_pan=network.pan)

    # Admission

    def associate(self, long: bytes, capability: int) -> None:
        if not self.permits_joining:
            return
        node = self._node
        joiner = Child(long, node.addresses.unused_address(), capability)
        status = _ACCEPTED if self._has_room(joiner) else _AT_CAPACITY
        response = bytes([MacCommand.ASSOCIATION_RESPONSE]) + u16(joiner.address) + bytes([status])

        def report(outcome: Outcome) -> None:
            if status == _ACCEPTED and outcome is not Outcome.UNANSWERED:
                self._admit(joiner)
                self._update_device(long, joiner.address, Arrival.JOINED)

        self._hold(
            long, lambda: node.mac.send(MacKind.COMMAND, long, response, report, long_source=True)
        )

    def rejoin(self, long: bytes, address: int, capability: int, *, secured: bool) -> None:
        joiner = Child(long, address, capability)
        status = _ACCEPTED if self._has_room(joiner) else _AT_CAPACITY
        # A device that rejoins has lost track of whatever waited for it.
        for held in [held for held in self._held if held.addressee == address]:
            self._expire(held)
        self._admit(joiner)
        response = bytes([NwkCommand.REJOIN_RESPONSE]) + u16(address) + bytes([status])
        self._node.nwk.send_to_neighbour(address, response, long=long, secured=secured)
        if status != _ACCEPTED:
            del self._joiners[long]
        else:
            arrival = Arrival.SECURED_REJOIN if secured else Arrival.UNSECURED_REJOIN
            self._update_device(long, address, arrival)

    def pass_key(self, long: bytes, aps_frame: bytes) -> None:
        """The last hop of a Transport Key goes without NWK security."""
        for joiner in self._waiting():
            if joiner.long == long:
                self._node.nwk.send(NwkFrame(joiner.address, aps_frame, secured=False))

    def remove(self, long: bytes) -> None:
        """Turn a joiner away, or ask a child to leave."""
        if self._joiners.pop(long, None) is None and (child := self._child(long)):
            request = bytes([NwkCommand.LEAVE, LEAVE_REQUEST])

            def report(outcome: Outcome) -> None:
                if outcome is Outcome.UNANSWERED:
                    self.drop(long)

            self._node.nwk.send_to_neighbour(child.address, request, report, long=long)

    def left(self, long: bytes, address: int) -> None:
        node = self._node
        was_child = self._child(long) is not None
        self.drop(long)
        node.keys.forget_neighbour(long)
        node.addresses.forget_neighbour(long)
        if node.is_trust_center:
            node.trust_center.device_updated(long, address, EVERYONE, Arrival.LEFT)
        elif was_child:
            self._update_device(long, address, Arrival.LEFT)

    # Children

    def heard(self, long: bytes, address: int, key_sequence: int) -> bool:
        """A frame under the network key authenticates a joiner. Returns whether it is a child."""
        joiner = next((each for each in self._waiting() if each.long == long), None)
        if joiner is not None and joiner.address == address:
            del self._joiners[long]
            self._adopt(joiner)
        child = self._child(long)
        if child is None or child.address != address:
            return False
        self.keep_alive(long)
        self._key_sequences[long] = key_sequence
        return True

    def keep_alive(self, long: bytes) -> None:
        self._last_heard[long] = self._node.timers.now()

    def disown(self, address: int) -> None:
        """An end device that takes us for its parent is told to rejoin. It is awake now."""
        request = bytes([NwkCommand.LEAVE, LEAVE_REQUEST | LEAVE_AND_REJOIN])
        self._node.nwk.send_to_neighbour(address, request)

    def drop(self, long: bytes) -> None:
        if (child := self._child(long)) is not None:
            index = self.children.index(child)
            del self.children[index]
            self._node.flash.save()
            self._node.air.stir(child.address)
            self._node.application.child_changed(index, child, present=False)

    def is_sleepy(self, address: int) -> bool:
        child = self._at(address)
        return child is not None and not child.capability & RECEIVER_ON

    # Delivery

    def deliver(self, frame: NwkFrame, report: Report | None) -> bool:
        """Send or hold a frame if it is for a child or a joiner."""
        if (child := self._at(frame.destination)) is None:
            return False
        send = functools.partial(self._node.nwk.transmit, frame, child.address, report)
        if child.capability & RECEIVER_ON:
            send()
        else:
            self._hold(child.address, send, report)
        return True

    def hold_broadcast(self, frame: NwkFrame) -> None:
        if frame.destination != EVERYONE:
            return
        for child in self.children:
            if not child.capability & RECEIVER_ON and child.address != frame.source:
                send = functools.partial(self._node.nwk.transmit, frame, child.address, None)
                self._hold(child.address, send)

    def holds_frame_for(self, addressee: int | bytes | None) -> bool:
        return any(held.addressee == addressee for held in self._held)

    def polled(self, source: int | bytes) -> bool:
        """Returns whether a frame follows."""
        if isinstance(source, int) and (child := self._at(source)) is not None:
            self.keep_alive(child.long)
            if child.long not in self._joiners:
                self._hint_at_new_key(child)
        held = next((each for each in self._held if each.addressee == source), None)
        if held is not None:
            self._release(held)
            held.send()
        elif isinstance(source, int) and self._at(source) is None:
            self.disown(source)
            return True
        return held is not None

    def _hint_at_new_key(self, child: Child) -> None:
        """A frame under the new key makes a child that missed the switch follow or rejoin."""
        key = self._node.membership.network_key

        def report(outcome: Outcome) -> None:
            if outcome is Outcome.UNANSWERED:
                self._key_sequences.pop(child.long, None)

        if key is not None and self._key_sequences.get(child.long) != key.sequence:
            self._key_sequences[child.long] = key.sequence
            if self._node.membership.other_network_key is not None:
                self._node.nwk.send_status(child.address, BAD_KEY_SEQUENCE, child.address, report)

    def _hold(
        self, addressee: int | bytes, send: Callable[[], None], report: Report | None = None
    ) -> None:
        node = self._node
        held = _Held(addressee, send, report)
        held.expiry = node.timers.later(node.settings.indirect_seconds, lambda: self._expire(held))
        self._held.append(held)
        if isinstance(addressee, int):
            node.air.stir(addressee)

    def _release(self, held: _Held) -> None:
        self._held.remove(held)
        if held.expiry is not None:
            held.expiry.cancel()

    def _expire(self, held: _Held) -> None:
        if held in self._held:
            self._release(held)
            if held.report is not None:
                held.report(Outcome.UNANSWERED)

    def _admit(self, joiner: Child) -> None:
        node = self._node
        patience = 2 * KEY_WAIT_SECONDS + 4 * node.air.delay
        self._joiners[joiner.long] = joiner, node.timers.now() + patience

    def _adopt(self, joiner: Child) -> None:
        """Routers become neighbours, not children."""
        node = self._node
        if joiner in self.children:
            return
        self.drop(joiner.long)
        if not joiner.capability & IS_ROUTER:
            node.addresses.forget_neighbour(joiner.long)
            self.children.append(joiner)
            node.flash.save()
            node.application.child_changed(len(self.children) - 1, joiner, present=True)
            if not self._ageing.is_set:
                self._ageing.set(node.settings.child_seconds)

    def _age_children(self) -> None:
        node = self._node
        now = self._node.timers.now()
        ends = []
        for child in tuple(self.children):
            node.air.stir(child.address)
            end = self._last_heard.setdefault(child.long, now) + node.settings.child_seconds
            if end <= now + 1:
                self.drop(child.long)
            else:
                ends.append(end)
        if ends:
            self._ageing.set(min(ends) - now)

    def _update_device(self, long: bytes, address: int, arrival: Arrival) -> None:
        node = self._node
        if arrival in (Arrival.JOINED, Arrival.UNSECURED_REJOIN):
            node.keys.forget_neighbour(long)
        if node.is_trust_center:
            node.trust_center.device_updated(long, address, COORDINATOR, arrival)
        else:
            command = bytes([ApsCommand.UPDATE_DEVICE]) + long + u16(address) + bytes([arrival])
            key = node.keys.link_key(node.membership.trust_center)
            node.aps.send_command(COORDINATOR, command, key)

    def _has_room(self, joiner: Child) -> bool:
        others = [child for child in self.children if child.long != joiner.long]
        return bool(joiner.capability & IS_ROUTER) or len(others) < self._node.settings.max_children

    def _waiting(self) -> list[Child]:
        now = self._node.timers.now()
        self._joiners = {long: entry for long, entry in self._joiners.items() if now < entry[1]}
        return [joiner for joiner, _ in self._joiners.values()]

    def _child(self, long: bytes) -> Child | None:
        return next((child for child in self.children if child.long == long), None)

    def _at(self, address: int) -> Child | None:
        known = (*self._waiting(), *self.children)
        return next((child for child in known if child.address == address), None)
