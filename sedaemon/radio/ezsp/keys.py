"""Reads, writes and erases the keys in an EZSP stick.

A link key that the daemon installs is read back. On Zigbee R23 firmware, authentication tokens are
erased from the key table, and a partner key is moved into it from the transient keys.
"""

import hmac
from typing import Any

import bellows.types as t

from sedaemon.eui64 import Eui64
from sedaemon.radio.ezsp.configure import Config, read_config
from sedaemon.radio.ezsp.link import CommandRefusedError, Fields, Link
from sedaemon.radio.ezsp.status import Status, describe
from sedaemon.radio.protocol import (
    Capabilities,
    HeldKey,
    KeyRefusedError,
    UnsuitableRadioError,
)

# The vendor's aps-keys-full.c and ember-types.h
_ANY_SLOT = _NO_SLOT = 0xFF
_AUTHORIZED, _AUTHENTICATION_TOKEN = 0x0010, 0x0200
# The types, flags and index by which a context names a key (zigbee-security-manager-types.h).
_NETWORK_KEY, _TRUST_CENTER_LINK_KEY, _TRANSIENT_KEY = 1, 2, 3
_BY_ADDRESS, _UNCONFIRMED = 0x02, 0x04
_ALTERNATE = 1

HOST_KEYS_REFUSED = (
    "This firmware takes keys from the host as not authorized, so it does not encrypt data with "
    "them, and it has no CBKE library of its own. Use other firmware."
)
TRUST_CENTER_KEY_REFUSED = (
    "This firmware does not keep a Trust Center link key from the host. Use other firmware."
)


def address(eui64: Eui64) -> Any:
    return t.EUI64(eui64.to_wire())


async def read_table(link: Link, slots: int) -> dict[Eui64, bytes]:
    table = {}
    for slot in range(slots):
        entry = await link.call("exportLinkKeyByIndex", slot)
        if entry["status"] == 0 and not _is_token(entry):
            peer = entry["eui64"] if "eui64" in entry else entry["context"].eui64
            table[Eui64(str(peer))] = bytes(entry["plaintext_key"])
    return table


async def read(link: Link, peer: Eui64) -> HeldKey | None:
    entry = await link.call("exportLinkKeyByEui", address(peer))
    if entry["status"] != 0:
        return None
    return HeldKey(bytes(entry["plaintext_key"]), bool(entry["key_data"].bitmask & _AUTHORIZED))


async def write(link: Link, stick: Capabilities, peer: Eui64, key: bytes) -> None:
    await import_key(link, peer, key)
    held = await read(link, peer)
    if held is None or not hmac.compare_digest(held.key, key):
        raise UnsuitableRadioError(f"The stick took the key for {peer} but reads back another.")
    if not stick.has_cbke and not held.authorized:
        raise UnsuitableRadioError(HOST_KEYS_REFUSED)


async def keep_transient(link: Link, partner: Eui64) -> None:
    """Move a partner key into the key table, if the stick has put it among its transient keys.

    An R23 stack does so until the partners have verified the key, which Smart Energy never does.
    exportTransientKeyByEui passes over such an unconfirmed key (zigbee-security-manager.c).
    """
    if link.is_r23:
        context = _context(_TRANSIENT_KEY).replace(
            eui64=address(partner), flags=_BY_ADDRESS | _UNCONFIRMED
        )
        entry = await link.call("exportKey", context)
        if entry["status"] == 0:
            await import_key(link, partner, bytes(entry["key"]))


async def erase(link: Link, peer: Eui64) -> None:
    await _erase_tokens(link)
    slot = (await link.call("findKeyTableEntry", address(peer), True))["index"]
    if slot != _NO_SLOT:
        await link.require("eraseKeyTableEntry", slot)


async def read_trust_center_key(link: Link) -> bytes:
    return bytes((await link.require("exportKey", _context(_TRUST_CENTER_LINK_KEY)))["key"])


async def is_trust_center_key_authorized(link: Link) -> bool:
    info = await link.call("getApsKeyInfo", _context(_TRUST_CENTER_LINK_KEY))
    return bool(info["status"] != 0 or info["key_data"].bitmask & _AUTHORIZED)


async def write_trust_center_key(link: Link, key: bytes) -> None:
    await _erase_tokens(link)
    try:
        # importLinkKey refuses the Trust Center's address.
        await link.require("importKey", _context(_TRUST_CENTER_LINK_KEY), key)
    except CommandRefusedError as error:
        raise UnsuitableRadioError(f"{error} {TRUST_CENTER_KEY_REFUSED}") from None


async def network_key_info(link: Link) -> Any:
    return (await link.require("getNetworkKeyInfo"))["network_key_info"]


async def next_network_key(link: Link) -> bytes | None:
    """One that was sent out, and not switched to."""
    info = await network_key_info(link)
    ahead = (info.alt_network_key_sequence_number - info.network_key_sequence_number) % 256
    if not info.alternate_network_key_set or ahead != 1:
        return None
    return bytes((await link.require("exportKey", _context(_NETWORK_KEY, _ALTERNATE)))["key"])


async def import_key(link: Link, peer: Eui64, key: bytes) -> None:
    """Put a key in the key table, without reading it back."""
    await _erase_tokens(link)
    reply = await link.call_with_retries("importLinkKey", _ANY_SLOT, address(peer), key)
    if link.status(reply) is Status.TABLE_FULL:
        raise KeyRefusedError(f"The stick's key table is full, so it has no key for {peer}.")
    if reply["status"] != 0:
        raise KeyRefusedError(f"The stick refused the key for {peer}: {describe(reply['status'])}.")


async def _erase_tokens(link: Link) -> None:
    """Erase the authentication tokens that two R23 stacks leave in their key tables.

    They take the devices' slots, and would let their holders replace a key without CBKE.
    """
    if link.is_r23:
        for slot in range(await read_config(link, Config.KEY_TABLE_SIZE)):
            entry = await link.call("exportLinkKeyByIndex", slot)
            if entry["status"] == 0 and _is_token(entry):
                await link.require("eraseKeyTableEntry", slot)


def _is_token(entry: Fields) -> bool:
    return bool(int(entry["key_data"].bitmask) & _AUTHENTICATION_TOKEN)


def _context(kind: int, index: int = 0) -> Any:
    return t.SecurityManagerContextV13(
        core_key_type=kind,
        key_index=index,
        derived_type=0,
        eui64=t.EUI64(bytes(8)),
        multi_network_index=0,
        flags=0,
        psa_key_alg_permission=0,
    )
