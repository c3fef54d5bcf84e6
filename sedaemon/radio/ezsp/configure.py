"""Configures an EZSP stick after every reset, and reads what it is and can do.

A refused setting that Smart Energy cannot do without stops the daemon and is named. For any other,
the driver logs what it does instead. The numbers are those of ezsp-enum.h in Gecko SDK 4.4.1.
"""

import contextlib
from enum import IntEnum

from sedaemon.eui64 import Eui64
from sedaemon.radio.ezsp import cbke
from sedaemon.radio.ezsp.link import CommandRefusedError, Fields, Link
from sedaemon.radio.protocol import (
    SMART_ENERGY_PROFILE,
    ZDO_PROFILE,
    Capabilities,
    NodeType,
    RadioError,
    Setup,
    UnsuitableRadioError,
)


class Config(IntEnum):
    """The ids of the EZSP configuration values that the driver uses."""

    ADDRESS_TABLE_SIZE = 0x05
    STACK_PROFILE = 0x0C
    SECURITY_LEVEL = 0x0D
    MAX_HOPS = 0x10
    INDIRECT_TRANSMISSION_TIMEOUT = 0x12
    TRUST_CENTER_ADDRESS_CACHE_SIZE = 0x19
    FRAGMENT_WINDOW_SIZE = 0x1C
    FRAGMENT_DELAY_MS = 0x1D
    KEY_TABLE_SIZE = 0x1E
    APPLICATION_ZDO_FLAGS = 0x2A


class Value(IntEnum):
    """The ids of the EZSP values that the driver reads or sets."""

    MAX_INCOMING_TRANSFER = 0x05
    MAX_OUTGOING_TRANSFER = 0x06
    STACK_TOKEN_WRITING = 0x07
    EXTENDED_SECURITY = 0x0A
    VERSION_INFO = 0x11


class Policy(IntEnum):
    """The ids of the EZSP policies that the driver sets."""

    TRUST_CENTER = 0x00
    BINDING_MODIFICATION = 0x01
    UNICAST_REPLIES = 0x02
    TRUST_CENTER_KEY_REQUESTS = 0x05
    PARTNER_KEY_REQUESTS = 0x06
    WELL_KNOWN_KEY_REJOINS = 0x09


REJOINS_ONLY, JOINS_AND_REJOINS = 0x02, 0x03
DENY_PARTNER_KEYS, ALLOW_PARTNER_KEYS = 0x60, 0x61

_NEEDED_CONFIG = {Config.STACK_PROFILE: 2, Config.SECURITY_LEVEL: 5}
# These are the values that the vendor's own host sets (af-host.c).
_PREFERRED_CONFIG = {
    Config.MAX_HOPS: 30,
    Config.INDIRECT_TRANSMISSION_TIMEOUT: 7680,
    Config.TRUST_CENTER_ADDRESS_CACHE_SIZE: 2,
    # SE 1.2a 5.3.8
    Config.FRAGMENT_WINDOW_SIZE: 1,
    Config.FRAGMENT_DELAY_MS: 50,
}
_TRUST_CENTER_POLICIES = {
    Policy.TRUST_CENTER: REJOINS_ONLY,
    # Link keys come from key establishment alone (SE 1.2a 5.8.4).
    Policy.TRUST_CENTER_KEY_REQUESTS: 0x50,
    Policy.PARTNER_KEY_REQUESTS: DENY_PARTNER_KEYS,
}
_NO_WELL_KNOWN_KEY_REJOINS = 0x00
# The host sees all of ZDO and answers for endpoints and bindings. bellows only looks on.
_HOST_ANSWERS_ZDO, _HOST_SEES_ZDO = 0x0F, 0x03
_ALLOW_BINDS = 0x11
_BIND_REQUESTS = (0x0021, 0x0022)
# The stick would acknowledge frames under an install-code key, against SE 1.2a 5.4.7.2.
_HOST_ACKNOWLEDGES, _STICK_ACKNOWLEDGES = 0x21, 0x20
_OWN_VALUE = "the firmware's own value stays"
_STICK_ANSWERS = "it answers for endpoints and bindings itself"
_STICK_REPLIES = "it also acknowledges the frames that the daemon drops"
_MAKER_TOKEN, _BOARD_TOKEN = 0x01, 0x02
_R23_UNTRIED = (
    "EmberZNet 9 is untried: it follows Zigbee R23, which handles keys differently from what "
    "Smart Energy expects. Prefer a 7.4 or 8.x build."
)


async def configure(link: Link, setup: Setup) -> Capabilities:
    """Configure a stick that has just been reset, and return what it can do."""
    for config, value in _NEEDED_CONFIG.items():
        await _require(link, config.name, "setConfigurationValue", config, value)
    for config, value in _PREFERRED_CONFIG.items():
        await link.prefer(config.name, _OWN_VALUE, "setConfigurationValue", config, value)
    await _share_zdo(link)
    table = Config.KEY_TABLE_SIZE
    key_slots = int((await _require(link, table.name, "getConfigurationValue", table))["value"])
    address_slots = await _size_address_table(link, key_slots + 1)
    for size in (Value.MAX_INCOMING_TRANSFER, Value.MAX_OUTGOING_TRANSFER):
        octets = setup.max_transfer.to_bytes(2, "little")
        await link.prefer(size.name, _OWN_VALUE, "setValue", size, octets)
    replies = Policy.UNICAST_REPLIES
    await link.prefer(replies.name, _STICK_REPLIES, "setPolicy", replies, _HOST_ACKNOWLEDGES)
    if setup.node_type is NodeType.COORDINATOR:
        for policy, decision in _TRUST_CENTER_POLICIES.items():
            await _require(link, f"the {policy.name} policy", "setPolicy", policy, decision)
        # No device of ours has the well-known key, so this policy is only a second guard.
        policy = Policy.WELL_KNOWN_KEY_REJOINS
        await link.prefer(policy.name, _OWN_VALUE, "setPolicy", policy, _NO_WELL_KNOWN_KEY_REJOINS)
    for endpoint in setup.endpoints:
        await _require(
            link,
            f"endpoint {endpoint.endpoint}",
            "addEndpoint",
            endpoint.endpoint,
            SMART_ENERGY_PROFILE,
            endpoint.device_id,
            0,
            len(endpoint.servers),
            len(endpoint.clients),
            endpoint.servers,
            endpoint.clients,
        )
    has_cbke = await cbke.is_present(link)
    # Without the library, the answers to its commands are too short to parse.
    suites = await cbke.suites(link) if has_cbke else ()
    return Capabilities(
        eui64=Eui64(str((await link.call("getEui64"))["eui64"])),
        firmware=await _firmware(link),
        key_slots=key_slots,
        has_cbke=has_cbke,
        cbke_suites=suites,
        certificates=await cbke.certificates(link, suites),
        address_slots=address_slots,
        board=await _board(link),
        untried=_R23_UNTRIED if link.is_r23 else None,
        fallbacks=tuple(link.fallbacks.values()),
    )


async def read_config(link: Link, config: Config) -> int:
    return int((await link.require("getConfigurationValue", config))["value"])


def host_acknowledges(link: Link) -> bool:
    return Policy.UNICAST_REPLIES.name not in link.fallbacks


async def let_stick_acknowledge(link: Link) -> None:
    """Fall back to what bellows does. The security gate still drops what it does not admit."""
    await link.require("setPolicy", Policy.UNICAST_REPLIES, _STICK_ACKNOWLEDGES)
    link.fall_back(Policy.UNICAST_REPLIES.name, _STICK_REPLIES)


def is_answered_by_stick(link: Link, profile: int, cluster: int) -> bool:
    """Whether this is a bind request, on a stick that answers those itself."""
    is_bind = profile == ZDO_PROFILE and cluster in _BIND_REQUESTS
    return is_bind and Config.APPLICATION_ZDO_FLAGS.name in link.fallbacks


async def _share_zdo(link: Link) -> None:
    """Ask the stick to leave ZDO requests to the host, or else to pass on copies.

    If the stick answers bind requests, the host still judges and stores them from its copies.
    """
    flags = Config.APPLICATION_ZDO_FLAGS
    command = "setConfigurationValue"
    if not await link.prefer(flags.name, _STICK_ANSWERS, command, flags, _HOST_ANSWERS_ZDO):
        await _require(link, flags.name, command, flags, _HOST_SEES_ZDO)
        policy = Policy.BINDING_MODIFICATION
        await _require(link, f"the {policy.name} policy", "setPolicy", policy, _ALLOW_BINDS)


async def _size_address_table(link: Link, wanted: int) -> int | None:
    """Ask for room for so many addresses. Return the room that there is, if the stick tells."""
    table = Config.ADDRESS_TABLE_SIZE
    try:
        if await read_config(link, table) < wanted:
            # Newer firmware has fixed tables; the address book then takes turns in what there is.
            await link.call("setConfigurationValue", table, wanted)
        return await read_config(link, table)
    except CommandRefusedError:
        link.fall_back(table.name, "only its neighbours and children can send it encrypted data")
        return None


async def _require(link: Link, setting: str, command: str, *arguments: object) -> Fields:
    try:
        return await link.require(command, *arguments)
    except CommandRefusedError as error:
        raise UnsuitableRadioError(
            f"{error} Smart Energy needs {setting}, so this firmware cannot be used."
        ) from None


async def _board(link: Link) -> str | None:
    """Return the maker's and the board's names, which many sticks leave blank."""
    names = []
    with contextlib.suppress(RadioError):
        for token in (_MAKER_TOKEN, _BOARD_TOKEN):
            octets = bytes((await link.call("getMfgToken", token))["tokenData"])
            names.append("".join(chr(octet) for octet in octets if 0x20 <= octet < 0x7F))
    return " ".join(names).strip() or None


async def _firmware(link: Link) -> str:
    with contextlib.suppress(RadioError):
        info = bytes((await link.require("getValue", Value.VERSION_INFO))["value"])
        return f"EmberZNet {'.'.join(map(str, info[2:5]))}, EZSP {link.version}"
    return f"EZSP {link.version}"
