"""The Trust Center: admission by policy, network key updates, removal, and keys on request."""

import dataclasses
import math
from typing import TYPE_CHECKING

from sedaemon.sim.octets import Reader
from sedaemon.sim.stack.ccm import KeyId, verification_hash
from sedaemon.sim.stack.flash import LinkKey, NetworkKey
from sedaemon.sim.stack.frames import COORDINATOR, EVERYONE, NOBODY, ApsCommand, KeyType
from sedaemon.sim.stack.interface import (
    Arrival,
    Decision,
    KeyEvent,
    RefusedError,
    Status,
    TrustCenterKeyRequests,
    require,
)
from sedaemon.sim.stack.keys import RESERVED_KEYS

if TYPE_CHECKING:
    from sedaemon.sim.stack.node import Node

_WELL_KNOWN_KEY = b"ZigBeeAlliance09"
_CONFIRMED, _SECURITY_FAILURE = 0x00, 0xAD


class TrustCenter:
    """The Trust Center's part of a coordinator's stack."""

    def __init__(self, node: "Node") -> None:
        self._node = node
        self._switch_allowed_at = -math.inf

    def command(self, reader: Reader, source: int, sender: bytes | None) -> None:
        """`sender` is whose link key the command came under. Only Verify Key needs none."""
        command = reader.uint()
        if command == ApsCommand.VERIFY_KEY:
            self._verify_key(reader, source)
        elif sender is None:
            return
        elif command == ApsCommand.UPDATE_DEVICE:
            long = reader.take(8)
            address = reader.uint(2)
            arrival = reader.uint()
            if arrival <= max(Arrival):
                self.device_updated(long, address, source, Arrival(arrival))
        elif command == ApsCommand.REQUEST_KEY:
            if (kind := reader.uint()) == KeyType.PARTNER_REQUEST:
                event = self._broker(source, sender, reader.take(8))
            elif kind == KeyType.TRUST_CENTER:
                event = self._send_own_key(source, sender)
            else:
                return
            self._node.application.key_event(sender, event)

    def device_updated(self, long: bytes, address: int, parent: int, arrival: Arrival) -> None:
        """The application is told afterwards: the policy has decided."""
        node = self._node
        decision = self._decide(long, arrival)
        if arrival is not Arrival.LEFT:
            node.addresses.cache(long, address)
        if arrival is Arrival.JOINED:
            node.keys.incoming_aps.pop(long, None)
            if decision is Decision.ENCRYPT_KEY:
                self._negotiate_link_key(long)
        if decision is Decision.DENY:
            self._turn_away(long, parent)
        elif decision is Decision.KEY_IN_THE_CLEAR:
            self._send_network_key(long, parent, None)
        # The policy lets in a device that has no key. It then waits for the network key in vain.
        elif decision is Decision.ENCRYPT_KEY and (key := node.keys.link_key(long)):
            self._send_network_key(long, parent, key)
        node.application.device_updated(long, address, parent, arrival, decision)

    def remove_device(self, address: int, long: bytes, target: bytes) -> None:
        """Ask a router to leave, or a parent to send its child away."""
        node = self._require_role()
        if long == node.long and node.quirks.removes_own_child:
            node.parent.remove(target)
        else:
            node.aps.send_command(
                address, bytes([ApsCommand.REMOVE_DEVICE]) + target, self._key_of(long)
            )

    def broadcast_next_key(self, key: bytes) -> None:
        node = self._require_role()
        node.nwk.broadcast_table.require_room()
        node.aps.send_command(EVERYONE, self._transport(self._next_key(key), NOBODY), None)
        self._switch_allowed_at = node.timers.now() + node.takes(node.settings.broadcast_seconds)

    def unicast_next_key(self, address: int, long: bytes, key: bytes) -> None:
        node = self._require_role()
        link_key = self._key_of(long)
        command = self._transport(self._next_key(key), long)
        node.aps.send_command(address, command, link_key, KeyId.KEY_TRANSPORT)

    def switch_key(self) -> None:
        node = self._require_role()
        if (key := node.keys.next_network_key) is None:
            raise RefusedError(Status.KEY_INVALID)
        require(node.timers.now() >= self._switch_allowed_at, Status.TOO_SOON_FOR_SWITCH)
        node.nwk.broadcast_table.require_room()
        node.aps.send_command(EVERYONE, bytes([ApsCommand.SWITCH_KEY, key.sequence]), None)
        node.keys.switch_network_key()
        node.nwk.send_link_status()

    def _decide(self, long: bytes, arrival: Arrival) -> Decision:
        keys = self._node.keys
        policy = self._node.settings
        if arrival is Arrival.JOINED:
            vouched = keys.transient_key(long) or not policy.joins_need_transient_key
            if not (policy.allows_joins and vouched):
                return Decision.DENY
            clear = policy.sends_key_in_the_clear
            return Decision.KEY_IN_THE_CLEAR if clear else Decision.ENCRYPT_KEY
        if arrival is not Arrival.UNSECURED_REJOIN or policy.ignores_unsecured_rejoins:
            return Decision.NO_ACTION
        well_known = (key := keys.link_key(long)) is not None and key.key == _WELL_KNOWN_KEY
        safe = policy.allows_well_known_key_rejoins or not well_known
        return Decision.ENCRYPT_KEY if policy.allows_unsecured_rejoins and safe else Decision.DENY

    def _negotiate_link_key(self, long: bytes) -> None:
        """Replace the key that two R23 stacks share, and give each a token, as their joining does.

        Only the outcome is computed: the frames of the negotiation are not sent.
        """
        node = self._node
        key = self._node.keys.link_key(long)
        joiner = next((other for other in node.air.nodes() if other.long == long), None)
        if joiner is None or key is None or joiner.membership.link_key != key.key:
            return
        negotiates = joiner.settings.is_r23 and joiner.quirks.negotiates_with_r23_peers
        if not (negotiates and node.settings.is_r23 and node.keys.slot_of(long) is not None):
            return
        negotiated = dataclasses.replace(key, key=node.random.randbytes(16))
        node.keys.store(negotiated)
        joiner.membership.link_key = negotiated.key
        token = node.random.randbytes(16)
        node.keys.store_token(long, token)
        joiner.keys.store_token(node.long, token)

    def _turn_away(self, long: bytes, parent: int) -> None:
        node = self._node
        if parent == COORDINATOR:
            node.parent.remove(long)
        elif key := node.keys.link_key(node.addresses.long_of(parent) or NOBODY):
            node.aps.send_command(parent, bytes([ApsCommand.REMOVE_DEVICE]) + long, key)

    def _send_network_key(self, long: bytes, parent: int, key: LinkKey | None) -> None:
        node = self._node
        command = self._transport(self._current_key(), long)
        frame = node.aps.command(command, key, KeyId.KEY_TRANSPORT)
        if parent == COORDINATOR:
            node.parent.pass_key(long, frame)
        else:
            node.aps.send_command(parent, bytes([ApsCommand.TUNNEL]) + long + frame, None)

    def _broker(self, source: int, requester: bytes, partner: bytes) -> KeyEvent:
        node = self._node
        keys = [key for key in map(node.keys.link_key, (requester, partner)) if key]
        if not node.settings.allows_partner_keys or not all(key.authorized for key in keys):
            return KeyEvent.REQUEST_REJECTED
        address = node.addresses.address_of(partner)
        if len(keys) < 2 or address is None or not node.quirks.brokers_partner_keys:
            return KeyEvent.PARTNER_KEY_NOT_SENT
        command = bytes([ApsCommand.TRANSPORT_KEY, KeyType.PARTNER]) + node.random.randbytes(16)
        node.aps.send_command(address, command + requester + b"\0", keys[1], KeyId.KEY_LOAD)
        node.aps.send_command(source, command + partner + b"\1", keys[0], KeyId.KEY_LOAD)
        return KeyEvent.PARTNER_KEY_SENT

    def _send_own_key(self, source: int, requester: bytes) -> KeyEvent:
        node = self._node
        policy = self._node.settings.trust_center_key_requests
        if policy is TrustCenterKeyRequests.DENY:
            return KeyEvent.REQUEST_REJECTED
        old = new = self._key_of(requester)
        if policy is TrustCenterKeyRequests.SEND_NEW:
            new = dataclasses.replace(old, key=node.random.randbytes(16))
            try:
                node.keys.store(new)
            except RefusedError:
                return KeyEvent.TABLE_FULL
        command = bytes([ApsCommand.TRANSPORT_KEY, KeyType.TRUST_CENTER]) + new.key
        node.aps.send_command(source, command + requester + node.long, old, KeyId.KEY_LOAD)
        return KeyEvent.TRUST_CENTER_KEY_SENT

    def _verify_key(self, reader: Reader, source: int) -> None:
        kind = reader.uint()
        long = reader.take(8)
        key = self._node.keys.link_key(long)
        if key is None or kind != KeyType.TRUST_CENTER:
            return
        matches = reader.take(16) == verification_hash(key.key)
        status = _CONFIRMED if matches else _SECURITY_FAILURE
        command = bytes([ApsCommand.CONFIRM_KEY, status, kind]) + long
        self._node.aps.send_command(source, command, key if matches else None)

    def _next_key(self, key: bytes) -> NetworkKey:
        """Zeros stand for any key. Once one has been sent out, it must be the next."""
        node = self._node
        if (following := node.keys.next_network_key) is None:
            require(key != RESERVED_KEYS[1], Status.KEY_INVALID)
            chosen = key if any(key) else node.random.randbytes(16)
            following = NetworkKey(chosen, (self._current_key().sequence + 1) % 256)
            node.keys.set_next_network_key(following)
        require(key == following.key or not any(key), Status.INVALID_CALL)
        return following

    def _current_key(self) -> NetworkKey:
        if (key := self._node.membership.network_key) is None:
            raise RefusedError(Status.KEY_INVALID)
        return key

    def _transport(self, key: NetworkKey, addressee: bytes) -> bytes:
        header = bytes([ApsCommand.TRANSPORT_KEY, KeyType.NETWORK])
        return header + key.key + bytes([key.sequence]) + addressee + self._node.long

    def _key_of(self, long: bytes) -> LinkKey:
        if (key := self._node.keys.link_key(long)) is None:
            raise RefusedError(Status.CANNOT_ENCRYPT)
        return key

    def _require_role(self) -> "Node":
        require(self._node.is_up and self._node.is_trust_center, Status.INVALID_CALL)
        return self._node
