"""The network keys, link keys and frame counters of the virtual stack."""

from typing import TYPE_CHECKING

from sedaemon.crypto.mmo import mmo_hmac
from sedaemon.sim.stack.flash import Flash, LinkKey, Membership, NetworkKey
from sedaemon.sim.stack.frames import ANYBODY, NOBODY
from sedaemon.sim.stack.interface import RefusedError, State, Status, require

if TYPE_CHECKING:
    from sedaemon.sim.stack.node import Node

RESERVED_KEYS = (bytes(16), b"\xff" * 16)
_COUNTER_STEP = 4096
_LAST_COUNTER = 0xFFFFFFFF


class OutgoingCounter:
    """Flash is written once in 4,096 frames, so a reset rounds the counter up."""

    def __init__(self, flash: Flash, name: str) -> None:
        self._flash = flash
        self._name = name
        self.value = flash.contents.counter_limits.get(name, 0)

    def take(self) -> int:
        """Return the next value of the counter.

        It may not wrap: at the end it stays at a value that receivers refuse.
        """
        value = self.value
        self.value = min(value + 1, _LAST_COUNTER)
        if self.value > self._flash.contents.counter_limits.get(self._name, 0):
            self._reserve()
        return value

    def set(self, value: int) -> None:
        self.value = value
        self._reserve()

    def _reserve(self) -> None:
        limit = min(self.value + -self.value % _COUNTER_STEP, _LAST_COUNTER)
        self._flash.contents.counter_limits[self._name] = limit
        self._flash.save()


class IncomingCounters(dict[bytes, int]):
    """The lowest counter that each sender may still use. A reset forgets them."""

    def admit(self, sender: bytes, counter: int) -> bool:
        fresh = self.get(sender, 0) <= counter < _LAST_COUNTER
        if fresh:
            self[sender] = counter + 1
        return fresh


class Keys:
    """The network keys and link keys of one node."""

    def __init__(self, node: "Node") -> None:
        self._node = node
        self._flash = node.flash
        self.nwk_counter = OutgoingCounter(node.flash, "nwk")
        self.aps_counter = OutgoingCounter(node.flash, "aps")
        self.incoming_aps = IncomingCounters()
        self._incoming_nwk: dict[bytes, IncomingCounters] = {}
        # Each key with its expiry, by its partner and whether it is unconfirmed.
        self._transient: dict[tuple[bytes, bool], tuple[bytes, float]] = {}
        # The Trust Center link key that stays in use until a reset, if a new one has to wait.
        self._outgoing_link_key: bytes | None = None
        self.are_prepared = False

    def prepare(self, membership: Membership, *, keep_counters: bool) -> None:
        """Set the keys with which to form or join."""
        require(self._node.state is State.DOWN, Status.INVALID_CALL)
        given = (membership.link_key, membership.network_key and membership.network_key.key)
        require(not any(key in RESERVED_KEYS for key in given), Status.KEY_INVALID)
        self.forget_network()
        membership.link_key_authorized = self._node.settings.authorizes_given_keys
        self._flash.contents.membership = membership
        if not keep_counters:
            self.nwk_counter.set(0)
            self.aps_counter.set(0)
        self._flash.save()
        self.are_prepared = True

    def forget_network(self) -> None:
        self.incoming_aps.clear()
        self._incoming_nwk.clear()
        self._outgoing_link_key = None
        self.are_prepared = False

    # Network keys

    def network_key(self, sequence: int) -> NetworkKey | None:
        membership = self._node.membership
        held = (membership.network_key, membership.other_network_key)
        return next((key for key in held if key and key.sequence == sequence), None)

    def is_newer(self, sequence: int) -> bool:
        current = self._node.membership.network_key
        return current is not None and 0 < (sequence - current.sequence) % 256 < 128

    @property
    def next_network_key(self) -> NetworkKey | None:
        other = self._node.membership.other_network_key
        return other if other and self.is_newer(other.sequence) else None

    def set_next_network_key(self, key: NetworkKey) -> None:
        self._node.membership.other_network_key = key
        self._flash.save()

    def switch_network_key(self) -> None:
        node = self._node
        membership = self._node.membership
        if (new := self.next_network_key) is None:
            return
        membership.network_key, membership.other_network_key = new, membership.network_key
        if node.quirks.key_switch_resets_counter or self.nwk_counter.value >> 31:
            self.nwk_counter.set(0)
        self._flash.save()
        node.air.stir()
        node.application.network_key_switched(new.sequence)

    def incoming_nwk(self, key: NetworkKey) -> IncomingCounters:
        return self._incoming_nwk.setdefault(key.key, IncomingCounters())

    def forget_neighbour(self, long: bytes) -> None:
        for counters in self._incoming_nwk.values():
            counters.pop(long, None)

    # Link keys

    def link_key(self, partner: bytes) -> LinkKey | None:
        node = self._node
        membership = self._node.membership
        if partner == membership.trust_center and not node.is_trust_center:
            key = self._outgoing_link_key or membership.link_key
            return LinkKey(partner, key, membership.link_key_authorized) if key else None
        if (slot := self.slot_of(partner)) is not None:
            return self.table[slot]
        if not node.is_trust_center:
            return None
        key = self.transient_key(partner) or self.transient_key(ANYBODY)
        if key is None and membership.uses_global_key and membership.link_key:
            root = membership.link_key
            key = mmo_hmac(root, partner) if membership.hashes_global_key else root
        return LinkKey(partner, key, node.settings.authorizes_given_keys) if key else None

    def carries_data(self, key: LinkKey) -> bool:
        settings = self._node.settings
        return settings.any_key_carries_data or (
            key.authorized and settings.encrypts_with_given_keys
        )

    @property
    def table(self) -> dict[int, LinkKey]:
        return self._flash.contents.link_keys

    def slot_of(self, partner: bytes) -> int | None:
        own = (slot for slot, key in self.table.items() if key.partner == partner)
        return next((slot for slot in own if not self.table[slot].is_token), None)

    def free_slot(self) -> int | None:
        slots = range(self._node.settings.key_slots)
        return next((slot for slot in slots if slot not in self.table), None)

    def store(self, key: LinkKey, slot: int | None = None) -> int:
        """Store a key in the given slot, else in the partner's own, else in a free one."""
        node = self._node
        present = self.slot_of(key.partner)
        if slot is None and (slot := self.free_slot() if present is None else present) is None:
            raise RefusedError(Status.TABLE_FULL)
        require(slot < node.settings.key_slots, Status.BAD_INDEX)
        barred = (NOBODY, ANYBODY, node.long, node.membership.trust_center)
        require(key.partner not in barred and present in (None, slot), Status.BAD_KEY_ADDRESS)
        self.table[slot] = key
        self.incoming_aps.pop(key.partner, None)
        self._flash.save()
        return slot

    def store_token(self, partner: bytes, token: bytes) -> None:
        """Keep an R23 authentication token in a slot of its own, if one is free."""
        earlier = (s for s, key in self.table.items() if key.partner == partner and key.is_token)
        if (slot := next(earlier, self.free_slot())) is not None:
            self.table[slot] = LinkKey(partner, token, authorized=True, is_token=True)
            self._flash.save()

    def erase(self, *slots: int) -> None:
        for slot in slots:
            self.table.pop(slot, None)
        self._flash.save()

    def overwrite_trust_center_key(self, key: bytes) -> None:
        """The key alone: its flags and counters stay as they are."""
        node = self._node
        if not node.quirks.trust_center_key_applies_at_once:
            self._outgoing_link_key = self._outgoing_link_key or node.membership.link_key
        node.membership.link_key = key
        self._flash.save()

    def adopt_trust_center_key(self, key: bytes, *, authorized: bool) -> None:
        membership = self._node.membership
        membership.link_key = key
        membership.link_key_authorized = authorized
        self._outgoing_link_key = None
        self.incoming_aps.pop(membership.trust_center, None)
        self._flash.save()

    def add_transient_key(self, partner: bytes, key: bytes, *, unconfirmed: bool = False) -> None:
        expiry = self._node.timers.now() + self._node.settings.transient_key_seconds
        self._transient[partner, unconfirmed] = key, expiry

    def transient_key(self, partner: bytes, *, unconfirmed: bool = False) -> bytes | None:
        key, expiry = self._transient.get((partner, unconfirmed), (None, 0))
        return key if self._node.timers.now() < expiry else None

    def clear_transient_keys(self) -> None:
        self._transient.clear()
