"""A joined virtual node requests link keys here, and carries out its Trust Center's commands.

It stores the keys that arrive, switches the network key, passes a key on to a joining child, and
leaves or removes a child when told to.
"""

from typing import TYPE_CHECKING

from sedaemon.sim.octets import Reader
from sedaemon.sim.stack.ccm import verification_hash
from sedaemon.sim.stack.flash import LinkKey, NetworkKey
from sedaemon.sim.stack.frames import COORDINATOR, NOBODY, ApsCommand, KeyType
from sedaemon.sim.stack.interface import KeyEvent, RefusedError, Status, require
from sedaemon.sim.timers import Alarm

if TYPE_CHECKING:
    from sedaemon.sim.stack.node import Node


class KeyClient:
    """Requests keys from the Trust Center, and handles its commands."""

    def __init__(self, node: "Node") -> None:
        self._node = node
        self._partner = NOBODY
        self._quietly = False
        self._patience = Alarm(node.timers, lambda: self._report(self._partner, KeyEvent.TIMED_OUT))

    @property
    def is_waiting(self) -> bool:
        return self._patience.is_set

    def request(self, partner: bytes, *, quietly: bool = False) -> None:
        node = self._node
        trust_center = self._node.membership.trust_center
        require(node.is_up and not node.is_trust_center, Status.INVALID_CALL)
        require(key := node.keys.link_key(trust_center), Status.CANNOT_ENCRYPT)
        command = bytes([ApsCommand.REQUEST_KEY, KeyType.PARTNER_REQUEST]) + partner
        if partner == trust_center:
            command = bytes([ApsCommand.REQUEST_KEY, KeyType.TRUST_CENTER])
        node.aps.send_command(COORDINATOR, command, key)
        self._partner = partner
        self._quietly = quietly
        self._patience.set(node.settings.key_request_seconds)

    def command(self, reader: Reader, *, encrypted: bool) -> None:
        node = self._node
        command = reader.uint()
        if command == ApsCommand.TRANSPORT_KEY:
            self._transport_key(reader, encrypted)
        elif command == ApsCommand.SWITCH_KEY:
            following = node.keys.next_network_key
            if following is not None and following.sequence == reader.uint():
                node.keys.switch_network_key()
        elif command == ApsCommand.TUNNEL and node.is_router:
            node.parent.pass_key(reader.take(8), reader.rest())
        # An end device is removed through its parent.
        elif command == ApsCommand.REMOVE_DEVICE and encrypted and node.is_router:
            if (target := reader.take(8)) == node.long:
                node.leave()
            else:
                node.parent.remove(target)

    def _transport_key(self, reader: Reader, encrypted: bool) -> None:
        node = self._node
        kind = reader.uint()
        key = reader.take(16)
        if kind == KeyType.NETWORK:
            if node.keys.is_newer(sequence := reader.uint()):
                node.keys.set_next_network_key(NetworkKey(key, sequence))
        elif kind == KeyType.TRUST_CENTER and encrypted and self.is_waiting:
            node.keys.adopt_trust_center_key(key, authorized=node.settings.authorizes_given_keys)
            verify = bytes([ApsCommand.VERIFY_KEY, KeyType.TRUST_CENTER]) + node.long
            node.aps.send_command(COORDINATOR, verify + verification_hash(key), None)
            self._report(node.membership.trust_center, KeyEvent.TRUST_CENTER_KEY_RECEIVED)
        elif kind == KeyType.PARTNER and encrypted:
            self._receive_partner_key(reader.take(8), key)

    def _receive_partner_key(self, partner: bytes, key: bytes) -> None:
        """An R23 stack keeps it as a transient key, which secures no data until it is verified."""
        keys = self._node.keys
        try:
            if self._node.settings.is_r23:
                keys.add_transient_key(partner, key, unconfirmed=True)
            else:
                keys.store(LinkKey(partner, key, authorized=True))
        except RefusedError:
            self._report(partner, KeyEvent.TABLE_FULL)
        else:
            self._report(partner, KeyEvent.PARTNER_KEY_RECEIVED)

    def _report(self, partner: bytes, event: KeyEvent) -> None:
        ours = partner == self._partner
        if ours:
            self._patience.clear()
        if not (ours and self._quietly):
            self._node.application.key_event(partner, event)
