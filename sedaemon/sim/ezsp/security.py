"""The EZSP commands for the security state, the key store and the Trust Center."""

import dataclasses
import struct
from typing import TYPE_CHECKING, Self

from sedaemon.crypto.mmo import mmo_hash
from sedaemon.sim.ezsp.codec import NEW, OLD, Commands
from sedaemon.sim.ezsp.tokens import install_code
from sedaemon.sim.stack.flash import LinkKey, Membership, NetworkKey
from sedaemon.sim.stack.frames import NOBODY
from sedaemon.sim.stack.interface import RefusedError, State, Status, require

if TYPE_CHECKING:
    from sedaemon.sim.ezsp.ncp import Ncp

command = Commands()

# The initial and the current security bitmask.
_DISTRIBUTED, _GLOBAL_KEY, _HAS_LINK_KEY, _HAVE_TRUST_CENTER, _HASHED = 2, 4, 0x10, 0x40, 0x80
_HAVE_LINK_KEY, _HAVE_NETWORK_KEY, _REQUEST_LINK_KEY = 0x0100, 0x0200, 0x0400
_REQUIRE_ENCRYPTED_KEY, _KEEP_COUNTERS, _KEY_FROM_INSTALL_CODE = 0x0800, 0x1000, 0x2000
# Key types, and the flags of a context.
_NETWORK, _TRUST_CENTER, _TRANSIENT, _TABLE = 1, 2, 3, 4
_BY_INDEX, _BY_ADDRESS, _UNCONFIRMED = 0x01, 0x02, 0x04
_ANY_SLOT = _NO_SLOT = 0xFF
# A key's bitmask: it has both counters and a partner; it is authorized.
_LINK_KEY_FIELDS, _AUTHORIZED = 0x000E, 0x0010
_AUTHENTICATION_TOKEN = 0x0200
_CONTEXT = struct.Struct("<BBH8sBBI")


@dataclasses.dataclass(frozen=True)
class _Context:
    """The fields by which the security manager names a key."""

    kind: int
    index: int = 0
    derivation: int = 0
    partner: bytes = NOBODY
    network_index: int = 0
    flags: int = 0
    algorithm: int = 0

    @classmethod
    def decode(cls, octets: bytes) -> Self:
        return cls(*_CONTEXT.unpack(octets))

    def encode(self) -> bytes:
        return _CONTEXT.pack(*dataclasses.astuple(self))


@command(0x68, "u16 b16 b16 u8 b8")
def set_initial_security_state(
    ncp: "Ncp", mask: int, link_key: bytes, network_key: bytes, sequence: int, trust_center: bytes
) -> None:
    node = ncp.node
    require(not mask & _DISTRIBUTED, Status.BAD_SECURITY_DATA)
    membership = Membership(
        network_key=NetworkKey(network_key, sequence) if mask & _HAVE_NETWORK_KEY else None,
        trust_center=trust_center if mask & _HAVE_TRUST_CENTER else NOBODY,
        link_key=link_key if mask & _HAVE_LINK_KEY else None,
        uses_global_key=bool(mask & _GLOBAL_KEY),
        hashes_global_key=bool(mask & _HASHED),
    )
    if mask & _KEY_FROM_INSTALL_CODE:
        membership.link_key = mmo_hash(install_code(ncp))
    keep_counters = bool(mask & _KEEP_COUNTERS) or ncp.configuration.keeps_counters
    node.keys.prepare(membership, keep_counters=keep_counters)
    node.joiner.requires_encrypted_key = bool(mask & _REQUIRE_ENCRYPTED_KEY)
    node.joiner.requests_link_key = bool(mask & _REQUEST_LINK_KEY)


@command(0x69, "", "status u16 b8")
def get_current_security_state(ncp: "Ncp") -> tuple[int, bytes]:
    membership = ncp.node.membership
    require(ncp.node.state is not State.DOWN, Status.NOT_JOINED)
    mask = _GLOBAL_KEY * membership.uses_global_key | _HASHED * membership.hashes_global_key
    return mask | _HAS_LINK_KEY * bool(membership.link_key), membership.trust_center


@command(0x116, "", "sl_status u8 u8 u8 u8 u32")
def get_network_key_info(ncp: "Ncp") -> tuple[int, ...]:
    keys = ncp.node.membership.network_key, ncp.node.membership.other_network_key
    sequences = (key.sequence if key else 0 for key in keys)
    return *map(bool, keys), *sequences, ncp.node.keys.nwk_counter.value


@command(0x114, "b18", "b16 sl_status", OLD)
@command(0x114, "b18", "sl_status b16 b18", NEW)
def export_key(ncp: "Ncp", octets: bytes) -> tuple[bytes, bytes]:
    context = _Context.decode(octets)
    membership = ncp.node.membership
    if context.kind != _NETWORK:
        key, context = _find(ncp, context)
        return key.key, context.encode()
    network_key = membership.other_network_key if context.index == 1 else membership.network_key
    return network_key.key if network_key else bytes(16), octets


@command(0x115, "b18 b16", "sl_status", OLD)
@command(0x115, "b18 b16", "sl_status b18", NEW)
def import_key(ncp: "Ncp", octets: bytes, key: bytes) -> bytes:
    context = _Context.decode(octets)
    node = ncp.node
    if context.kind == _TRUST_CENTER:
        node.keys.overwrite_trust_center_key(key)
    elif context.kind == _TRANSIENT:
        node.keys.add_transient_key(context.partner, key)
    elif context.kind == _TABLE:
        slot = import_link_key(ncp, context.index, context.partner, key)
        return dataclasses.replace(context, index=slot).encode()
    else:
        require(context.kind == _NETWORK, Status.BAD_ARGUMENT)
        name = "other_network_key" if context.index == 1 else "network_key"
        old = getattr(node.membership, name)
        setattr(node.membership, name, NetworkKey(key, old.sequence if old else 0))
        node.flash.save()
    return octets


@command(0x10E, "u8 b8 b16", "sl_status")
def import_link_key(ncp: "Ncp", index: int, partner: bytes, key: bytes) -> int:
    entry = LinkKey(partner, key, ncp.node.settings.authorizes_given_keys)
    try:
        return ncp.node.keys.store(entry, None if index == _ANY_SLOT else index)
    except RefusedError as refusal:
        require(refusal.status is Status.TABLE_FULL, Status.FAILED)
        raise


@command(0x10D, "b8", "b16 u8 b12 sl_status", OLD)
@command(0x10D, "b8", "sl_status b18 b16 b12", NEW)
def export_link_key_by_address(ncp: "Ncp", partner: bytes) -> tuple[bytes | int, ...]:
    key, context = _find(ncp, _Context(_TABLE, partner=partner, flags=_BY_ADDRESS))
    if ncp.version in OLD:
        return key.key, context.index, _metadata(ncp, key)
    return context.encode(), key.key, _metadata(ncp, key)


@command(0x10F, "u8", "b8 b16 b12 sl_status", OLD)
@command(0x10F, "u8", "sl_status b18 b16 b12", NEW)
def export_link_key_by_index(ncp: "Ncp", index: int) -> tuple[bytes, ...]:
    key, context = _find(ncp, _Context(_TABLE, index, flags=_BY_INDEX))
    return key.partner if ncp.version in OLD else context.encode(), key.key, _metadata(ncp, key)


@command(0x10C, "b18", "b8 b12 sl_status", OLD)
@command(0x10C, "b18", "sl_status b12 b18", NEW)
def get_aps_key_info(ncp: "Ncp", octets: bytes) -> tuple[bytes, bytes]:
    key, context = _find(ncp, _Context.decode(octets))
    if ncp.version in OLD:
        return key.partner, _metadata(ncp, key)
    return _metadata(ncp, key), context.encode()


@command(0x111, "b8 b16", "sl_status")
def import_transient_key(ncp: "Ncp", partner: bytes, key: bytes) -> None:
    ncp.node.keys.add_transient_key(partner, key)


@command(0x113, "b8", "b18 b16 b12 sl_status", OLD)
@command(0x113, "b8", "sl_status b18 b16 b12", NEW)
def export_transient_key_by_address(ncp: "Ncp", partner: bytes) -> tuple[bytes, ...]:
    key, context = _find(ncp, _Context(_TRANSIENT, partner=partner))
    return context.encode(), key.key, _metadata(ncp, key)


@command(0x6B, "", "")
def clear_transient_keys(ncp: "Ncp") -> None:
    ncp.node.keys.clear_transient_keys()


@command(0x75, "b8 u8", "u8")
def find_key_table_entry(ncp: "Ncp", partner: bytes, _is_link_key: int) -> int:
    keys = ncp.node.keys
    slot = keys.free_slot() if partner == NOBODY else keys.slot_of(partner)
    return _NO_SLOT if slot is None else slot


@command(0x76, "u8")
def erase_key_table_entry(ncp: "Ncp", index: int) -> None:
    require(index < ncp.node.settings.key_slots, Status.BAD_KEY_ADDRESS)
    ncp.node.keys.erase(index)


@command(0xB1)
def clear_key_table(ncp: "Ncp") -> None:
    ncp.node.keys.erase(*ncp.node.keys.table)


@command(0x14, "b8")
def request_link_key(ncp: "Ncp", partner: bytes) -> None:
    ncp.node.key_client.request(partner)


@command(0x73, "b16")
def broadcast_next_network_key(ncp: "Ncp", key: bytes) -> None:
    ncp.node.trust_center.broadcast_next_key(key)


@command(0xA9, "u16 b8 b16")
def unicast_network_key_update(ncp: "Ncp", address: int, long: bytes, key: bytes) -> None:
    ncp.node.trust_center.unicast_next_key(address, long, key)


@command(0x74)
def broadcast_network_key_switch(ncp: "Ncp") -> None:
    ncp.node.trust_center.switch_key()


@command(0xA8, "u16 b8 b8")
def remove_device(ncp: "Ncp", address: int, long: bytes, target: bytes) -> None:
    ncp.node.trust_center.remove_device(address, long, target)


def _find(ncp: "Ncp", context: _Context) -> tuple[LinkKey, _Context]:
    """A link key, and its context filled in."""
    node = ncp.node
    membership = ncp.node.membership
    partner = context.partner
    key = None
    index = context.index
    flags = context.flags | _BY_ADDRESS
    if context.kind == _TRUST_CENTER:
        asked_for_other = context.flags & _BY_ADDRESS and partner != membership.trust_center
        if node.is_trust_center or not asked_for_other:
            octets = membership.link_key or bytes(16)
            key = LinkKey(membership.trust_center, octets, membership.link_key_authorized)
    elif context.kind == _TRANSIENT:
        unconfirmed = bool(context.flags & _UNCONFIRMED)
        if transient := node.keys.transient_key(partner, unconfirmed=unconfirmed):
            key = LinkKey(partner, transient, node.settings.authorizes_given_keys)
    elif context.kind == _TABLE:
        if not context.flags & _BY_INDEX:
            index = find_key_table_entry(ncp, partner, True)
        key = node.keys.table.get(index)
        flags = flags | _BY_INDEX
    if key is None:
        raise RefusedError(Status.NOT_FOUND)
    return key, dataclasses.replace(context, index=index, partner=key.partner, flags=flags)


def _metadata(ncp: "Ncp", key: LinkKey) -> bytes:
    keys = ncp.node.keys
    counters = keys.aps_counter.value, keys.incoming_aps.get(key.partner, 0)
    bitmask = _LINK_KEY_FIELDS | _AUTHORIZED * key.authorized | _AUTHENTICATION_TOKEN * key.is_token
    return struct.pack("<HIIH", bitmask, *counters, 0)
