"""The EZSP commands for configuration values, policies, endpoints and small utilities.

It holds what the host has set until the next reset, and applies it to the virtual stack. Some
values act at once: they set the frame counters, or suspend writing the network's state to flash.
"""

from enum import IntEnum
from typing import TYPE_CHECKING

from sedaemon.sim.ezsp.codec import NEW, OLD, Commands
from sedaemon.sim.ezsp.firmware import Firmware
from sedaemon.sim.ezsp.status import EzspError, EzspRefusedError, require_ezsp
from sedaemon.sim.octets import Reader, u16, u32
from sedaemon.sim.stack.frames import FIRST_BROADCAST
from sedaemon.sim.stack.interface import (
    Endpoint,
    RefusedError,
    State,
    Status,
    TrustCenterKeyRequests,
    ZdoShare,
)
from sedaemon.sim.stack.node import Node

if TYPE_CHECKING:
    from sedaemon.sim.ezsp.ncp import Ncp

command = Commands()


class Config(IntEnum):
    """The ids of EZSP's configuration values."""

    PACKET_BUFFER_COUNT = 0x01
    NEIGHBOR_TABLE_SIZE = 0x02
    APS_UNICAST_MESSAGE_COUNT = 0x03
    BINDING_TABLE_SIZE = 0x04
    ADDRESS_TABLE_SIZE = 0x05
    MULTICAST_TABLE_SIZE = 0x06
    ROUTE_TABLE_SIZE = 0x07
    DISCOVERY_TABLE_SIZE = 0x08
    STACK_PROFILE = 0x0C
    SECURITY_LEVEL = 0x0D
    MAX_HOPS = 0x10
    MAX_END_DEVICE_CHILDREN = 0x11
    INDIRECT_TRANSMISSION_TIMEOUT = 0x12
    END_DEVICE_POLL_TIMEOUT = 0x13
    TX_POWER_MODE = 0x17
    DISABLE_RELAY = 0x18
    TRUST_CENTER_ADDRESS_CACHE_SIZE = 0x19
    SOURCE_ROUTE_TABLE_SIZE = 0x1A
    FRAGMENT_WINDOW_SIZE = 0x1C
    FRAGMENT_DELAY_MS = 0x1D
    KEY_TABLE_SIZE = 0x1E
    APS_ACK_TIMEOUT = 0x1F
    PAN_ID_CONFLICT_REPORT_THRESHOLD = 0x22
    REQUEST_KEY_TIMEOUT = 0x24
    APPLICATION_ZDO_FLAGS = 0x2A
    BROADCAST_TABLE_SIZE = 0x2B
    MAC_FILTER_TABLE_SIZE = 0x2C
    SUPPORTED_NETWORKS = 0x2D
    TRANSIENT_KEY_TIMEOUT_S = 0x36
    WELL_KNOWN_KEY_REJOIN_TIMEOUT_S = 0x38


class Policy(IntEnum):
    """The ids of EZSP's policies."""

    TRUST_CENTER = 0x00
    BINDING_MODIFICATION = 0x01
    UNICAST_REPLIES = 0x02
    POLL_HANDLER = 0x03
    MESSAGE_CONTENTS_IN_CALLBACK = 0x04
    TRUST_CENTER_KEY_REQUESTS = 0x05
    PARTNER_KEY_REQUESTS = 0x06
    WELL_KNOWN_KEY_REJOINS = 0x09


class Value(IntEnum):
    """The ids of EZSP's values."""

    FREE_BUFFERS = 0x03
    MAX_INCOMING_TRANSFER = 0x05
    MAX_OUTGOING_TRANSFER = 0x06
    STACK_TOKEN_WRITING = 0x07
    IS_PERFORMING_REJOIN = 0x08
    MAC_FILTER_LIST = 0x09
    EXTENDED_SECURITY = 0x0A
    ENDPOINT_FLAGS = 0x0F
    VERSION_INFO = 0x11
    CCA_THRESHOLD = 0x15
    CERTIFICATE_283K1 = 0x1A
    PUBLIC_KEY_283K1 = 0x1B
    PRIVATE_KEY_283K1 = 0x1C
    NWK_FRAME_COUNTER = 0x23
    APS_FRAME_COUNTER = 0x24
    FORCE_TX_AFTER_FAILED_CCA = 0x3A
    TRANSIENT_KEY_TIMEOUT_S = 0x3B
    KEEP_ALIVE_SUPPORT_MODE = 0x3F
    TRANSIENT_DEVICE_TIMEOUT = 0x43


# Tables are compiled in: they can shrink but not grow.
_TABLE_SIZES: dict[int, int] = {
    Config.NEIGHBOR_TABLE_SIZE: 26,
    Config.APS_UNICAST_MESSAGE_COUNT: 20,
    Config.BINDING_TABLE_SIZE: 32,
    Config.MULTICAST_TABLE_SIZE: 16,
    Config.ROUTE_TABLE_SIZE: 16,
    Config.DISCOVERY_TABLE_SIZE: 8,
    Config.MAX_END_DEVICE_CHILDREN: 32,
    Config.SOURCE_ROUTE_TABLE_SIZE: 200,
    Config.BROADCAST_TABLE_SIZE: 15,
    Config.MAC_FILTER_TABLE_SIZE: 2,
    Config.SUPPORTED_NETWORKS: 1,
}
# The value at boot, and the highest that is taken.
_ADJUSTABLE: dict[int, tuple[int, int]] = {
    Config.STACK_PROFILE: (0, 2),
    Config.SECURITY_LEVEL: (5, 5),
    Config.MAX_HOPS: (30, 255),
    Config.INDIRECT_TRANSMISSION_TIMEOUT: (3000, 30_000),
    Config.END_DEVICE_POLL_TIMEOUT: (8, 14),
    Config.TX_POWER_MODE: (0, 0xFFFF),
    Config.DISABLE_RELAY: (0, 1),
    Config.TRUST_CENTER_ADDRESS_CACHE_SIZE: (0, 16),
    Config.FRAGMENT_WINDOW_SIZE: (1, 8),
    Config.FRAGMENT_DELAY_MS: (0, 255),
    Config.APS_ACK_TIMEOUT: (1600, 0xFFFF),
    Config.PAN_ID_CONFLICT_REPORT_THRESHOLD: (2, 63),
    Config.REQUEST_KEY_TIMEOUT: (0, 10),
    Config.APPLICATION_ZDO_FLAGS: (0, 0x0F),
    Config.TRANSIENT_KEY_TIMEOUT_S: (300, 0xFFFF),
    Config.WELL_KNOWN_KEY_REJOIN_TIMEOUT_S: (300, 0xFFFF),
}
# The decision at boot, and those that are taken.
_POLICIES: dict[int, tuple[int, range]] = {
    Policy.TRUST_CENTER: (0x03, range(0x20)),
    Policy.BINDING_MODIFICATION: (0x10, range(0x10, 0x13)),
    Policy.UNICAST_REPLIES: (0x20, range(0x20, 0x22)),
    Policy.POLL_HANDLER: (0x30, range(0x30, 0x31)),
    Policy.MESSAGE_CONTENTS_IN_CALLBACK: (0x40, range(0x40, 0x42)),
    Policy.TRUST_CENTER_KEY_REQUESTS: (0x50, range(0x50, 0x53)),
    Policy.PARTNER_KEY_REQUESTS: (0x60, range(0x60, 0x62)),
    Policy.WELL_KNOWN_KEY_REJOINS: (0x00, range(2)),
}
# Values that are only stored, as they are at boot. A new one must be as long.
_VALUES: dict[int, bytes] = {
    Value.MAX_INCOMING_TRANSFER: u16(82),
    Value.MAX_OUTGOING_TRANSFER: u16(82),
    Value.EXTENDED_SECURITY: u16(0),
    Value.CCA_THRESHOLD: bytes([-75 % 256]),
    Value.FORCE_TX_AFTER_FAILED_CCA: b"\0",
    Value.KEEP_ALIVE_SUPPORT_MODE: b"\3",
    Value.TRANSIENT_DEVICE_TIMEOUT: u16(10_000),
}
_SUITE_2_VALUES: dict[int, int] = {
    Value.CERTIFICATE_283K1: 74,
    Value.PUBLIC_KEY_283K1: 37,
    Value.PRIVATE_KEY_283K1: 36,
}
_KEEP_COUNTERS, _REFUSE_LEAVE_REQUESTS = 0x0020, 0x0100
_BROADCASTS_KEPT_FOR_OTHERS = 6
# EMBER_BROADCAST_TABLE_TIMEOUT_QS
_BROADCAST_SECONDS = 20
_HOST_ACKNOWLEDGES = 0x21
_FREE_BUFFERS = 250
_GENERAL_AVAILABILITY = 0xAA
_SILICON_LABS = 0x1049
_ENDPOINT_FLAGS, _SOURCE_ROUTE_OVERHEAD = 0x00, 0x02
_MAX_ENDPOINTS = 32
_COUNTER_TYPES = 41

_LIBRARY_PRESENT, _LIBRARY_STUB, _LIBRARY_ERROR = 0x80, 0x00, 0xFF
_LAST_LIBRARY = 0x14
# Zigbee PRO and the security core add a bit for router support.
_STOCK_LIBRARIES = {0x00: 0x81, 0x01: 0x80, 0x03: 0x81, 0x04: 0x80, 0x0B: 0x80, 0x10: 0x80}
_CBKE_LIBRARIES = (0x06, 0x08, 0x0D, 0x0E, 0x0F)


class Configuration:
    """The settings that the host has made, all of which are lost at a reset."""

    def __init__(self, node: Node, firmware: Firmware) -> None:
        self._node = node
        self.table_limits = _TABLE_SIZES | {
            Config.KEY_TABLE_SIZE: firmware.key_slots,
            Config.ADDRESS_TABLE_SIZE: firmware.address_slots,
        }
        self.config = self.table_limits | {name: boot for name, (boot, _) in _ADJUSTABLE.items()}
        self.policies = {policy: boot for policy, (boot, _) in _POLICIES.items()}
        self.values = dict(_VALUES)
        self.mac_filters: tuple[int, ...] = ()
        settings = node.settings
        quirks = node.quirks
        settings.manufacturer = _SILICON_LABS
        settings.broadcast_seconds = _BROADCAST_SECONDS
        settings.is_r23 = firmware.is_r23
        settings.keeps_network_key_on_leaving = not quirks.leaving_clears_network_key
        if firmware.has_cbke:
            settings.authorizes_given_keys = quirks.cbke_firmware_authorizes_imports
        else:
            settings.authorizes_given_keys = quirks.host_keys_authorized
            settings.encrypts_with_given_keys = quirks.host_keys_encrypt
        self.apply()

    @property
    def keeps_counters(self) -> bool:
        return bool(self._number(Value.EXTENDED_SECURITY) & _KEEP_COUNTERS)

    def apply(self) -> None:
        settings = self._node.settings
        config = self.config
        policies = self.policies
        settings.stack_profile = config[Config.STACK_PROFILE]
        settings.radius = config[Config.MAX_HOPS]
        settings.key_slots = config[Config.KEY_TABLE_SIZE]
        settings.binding_slots = config[Config.BINDING_TABLE_SIZE]
        settings.address_cache_slots = config[Config.TRUST_CENTER_ADDRESS_CACHE_SIZE]
        settings.max_children = config[Config.MAX_END_DEVICE_CHILDREN]
        settings.max_unicasts = config[Config.APS_UNICAST_MESSAGE_COUNT]
        settings.neighbour_slots = config[Config.NEIGHBOR_TABLE_SIZE]
        settings.broadcast_slots = config[Config.BROADCAST_TABLE_SIZE]
        settings.max_broadcasts = settings.broadcast_slots - _BROADCASTS_KEPT_FOR_OTHERS
        settings.ack_seconds = config[Config.APS_ACK_TIMEOUT] / 1000
        settings.indirect_seconds = config[Config.INDIRECT_TRANSMISSION_TIMEOUT] / 1000
        exponent = config[Config.END_DEVICE_POLL_TIMEOUT]
        settings.child_seconds = 60 << exponent if exponent else 10
        settings.transient_key_seconds = config[Config.TRANSIENT_KEY_TIMEOUT_S]
        settings.key_request_seconds = 60 * (config[Config.REQUEST_KEY_TIMEOUT] or 2)
        settings.zdo_share = ZdoShare(config[Config.APPLICATION_ZDO_FLAGS])

        settings.max_incoming_transfer = self._number(Value.MAX_INCOMING_TRANSFER)
        settings.max_outgoing_transfer = self._number(Value.MAX_OUTGOING_TRANSFER)
        extended_security = self._number(Value.EXTENDED_SECURITY)
        settings.refuses_leave_requests = bool(extended_security & _REFUSE_LEAVE_REQUESTS)

        (
            settings.allows_joins,
            settings.allows_unsecured_rejoins,
            settings.sends_key_in_the_clear,
            settings.ignores_unsecured_rejoins,
            settings.joins_need_transient_key,
        ) = (bool(policies[Policy.TRUST_CENTER] >> bit & 1) for bit in range(5))
        settings.accepts_bind_requests = policies[Policy.BINDING_MODIFICATION] != 0x10
        settings.application_acknowledges = policies[Policy.UNICAST_REPLIES] == _HOST_ACKNOWLEDGES
        settings.allows_partner_keys = policies[Policy.PARTNER_KEY_REQUESTS] == 0x61
        settings.allows_well_known_key_rejoins = bool(policies[Policy.WELL_KNOWN_KEY_REJOINS])
        key_requests = policies[Policy.TRUST_CENTER_KEY_REQUESTS] - 0x50
        settings.trust_center_key_requests = list(TrustCenterKeyRequests)[key_requests]

    def _number(self, value: Value) -> int:
        return int.from_bytes(self.values[value], "little")


@command(0x52, "u8", "status u16")
def get_configuration_value(ncp: "Ncp", name: int) -> int:
    if name == Config.PACKET_BUFFER_COUNT:
        return 0xFF
    require_ezsp(name in ncp.configuration.config, EzspError.INVALID_ID)
    _require_known(ncp, Config, name)
    return ncp.configuration.config[name]


@command(0x53, "u8 u16")
def set_configuration_value(ncp: "Ncp", name: int, value: int) -> None:
    configuration = ncp.configuration
    require_ezsp(name in configuration.config, EzspError.INVALID_ID)
    _require_known(ncp, Config, name)
    if (
        name == Config.APPLICATION_ZDO_FLAGS
        and not ncp.node.quirks.passes_endpoint_and_bind_requests
    ):
        require_ezsp(
            not value & (ZdoShare.ENDPOINTS | ZdoShare.BINDINGS).value, EzspError.INVALID_VALUE
        )
    require_ezsp(ncp.node.state is State.DOWN, EzspError.INVALID_CALL)
    if name in _ADJUSTABLE:
        require_ezsp(value <= _ADJUSTABLE[name][1], EzspError.INVALID_VALUE)
    else:
        require_ezsp(value <= configuration.table_limits[name], EzspError.OUT_OF_MEMORY)
    configuration.config[name] = value
    configuration.apply()


@command(0x56, "u8", "status u8")
def get_policy(ncp: "Ncp", policy: int) -> int:
    require_ezsp(policy in _POLICIES, EzspError.INVALID_ID)
    _require_known(ncp, Policy, policy)
    return ncp.configuration.policies[policy]


@command(0x55, "u8 u8")
def set_policy(ncp: "Ncp", policy: int, decision: int) -> None:
    require_ezsp(policy in _POLICIES, EzspError.INVALID_ID)
    _require_known(ncp, Policy, policy)
    require_ezsp(decision in _POLICIES[policy][1], EzspError.INVALID_VALUE)
    if decision == _HOST_ACKNOWLEDGES:
        require_ezsp(ncp.node.quirks.takes_host_acknowledgements, EzspError.INVALID_VALUE)
    ncp.configuration.policies[policy] = decision
    ncp.configuration.apply()


@command(0xAA, "u8", "status lv")
def get_value(ncp: "Ncp", name: int) -> bytes:
    _require_known(ncp, Value, name)
    node = ncp.node
    rejoining = node.state is State.JOINING and node.membership.network is not None
    values: dict[int, bytes] = {
        Value.FREE_BUFFERS: bytes([_FREE_BUFFERS]),
        Value.STACK_TOKEN_WRITING: bytes([not node.flash.suspended]),
        Value.IS_PERFORMING_REJOIN: bytes([rejoining]),
        Value.VERSION_INFO: u16(0) + bytes([*ncp.firmware.release, 0, _GENERAL_AVAILABILITY]),
        Value.NWK_FRAME_COUNTER: u32(node.keys.nwk_counter.value),
        Value.APS_FRAME_COUNTER: u32(node.keys.aps_counter.value),
        Value.TRANSIENT_KEY_TIMEOUT_S: u16(int(node.settings.transient_key_seconds)),
    }
    if (value := values.get(name) or ncp.configuration.values.get(name)) is None:
        raise EzspRefusedError(EzspError.INVALID_ID)
    return value


@command(0xAB, "u8 lv")
def set_value(ncp: "Ncp", name: int, value: bytes) -> None:
    _require_known(ncp, Value, name)
    node = ncp.node
    configuration = ncp.configuration
    number = int.from_bytes(value, "little")
    if name in _VALUES:
        require_ezsp(len(value) == len(_VALUES[name]), EzspError.INVALID_VALUE)
        configuration.values[name] = value
    elif name in _SUITE_2_VALUES and ncp.firmware.has_cbke:
        require_ezsp(len(value) == _SUITE_2_VALUES[name], EzspError.INVALID_VALUE)
        ncp.cbke.suite_2_parts[name] = value
    elif name == Value.STACK_TOKEN_WRITING and number:
        require_ezsp(node.flash.suspended, EzspError.INVALID_CALL)
        node.flash.resume()
    elif name == Value.STACK_TOKEN_WRITING:
        node.flash.suspend()
    elif name == Value.MAC_FILTER_LIST:
        room = configuration.config[Config.MAC_FILTER_TABLE_SIZE]
        require_ezsp(len(value) <= 2 * room and not len(value) % 2, EzspError.INVALID_VALUE)
        configuration.mac_filters = Reader(value).words(len(value) // 2)
    elif name == Value.ENDPOINT_FLAGS:
        require_ezsp(
            len(value) == 3 and value[0] in node.settings.endpoints, EzspError.INVALID_VALUE
        )
        node.settings.endpoints[value[0]].enabled = bool(value[1] & 1)
    elif name in (Value.NWK_FRAME_COUNTER, Value.APS_FRAME_COUNTER):
        require_ezsp(len(value) == 4, EzspError.INVALID_VALUE)
        require_ezsp(node.state is State.DOWN, EzspError.INVALID_CALL)
        keys = node.keys
        (keys.nwk_counter if name == Value.NWK_FRAME_COUNTER else keys.aps_counter).set(number)
    elif name == Value.TRANSIENT_KEY_TIMEOUT_S:
        require_ezsp(len(value) == 2, EzspError.INVALID_VALUE)
        configuration.config[Config.TRANSIENT_KEY_TIMEOUT_S] = number
    else:
        raise EzspRefusedError(EzspError.INVALID_ID)
    configuration.apply()


def source_route_overhead(node: Node, address: int) -> int:
    """Return the payload that the firmware says a source route takes, or 0xFF if it has none.

    A concentrator says 2 for a neighbour, though it sends to a neighbour without a source route.
    """
    if not node.settings.concentrator or address >= FIRST_BROADCAST:
        return 0
    relays = node.addresses.relays_to(address)
    return 0xFF if relays is None else 2 + 2 * len(relays)


@command(0x03, "u8 u32", "status lv")
def get_extended_value(ncp: "Ncp", name: int, subject: int) -> bytes:
    node = ncp.node
    if name == _SOURCE_ROUTE_OVERHEAD:
        return bytes([source_route_overhead(node, subject)])
    require_ezsp(name == _ENDPOINT_FLAGS, EzspError.INVALID_ID)
    require_ezsp(subject in node.settings.endpoints, EzspError.INVALID_VALUE)
    return u16(node.settings.endpoints[subject].enabled)


@command(0x02, "u8 u16 u16 u8 u8 u8 rest")
def add_endpoint(
    ncp: "Ncp",
    number: int,
    profile: int,
    device: int,
    version: int,
    ins: int,
    outs: int,
    ids: bytes,
) -> None:
    endpoints = ncp.node.settings.endpoints
    reader = Reader(ids)
    require_ezsp(ncp.node.state is State.DOWN, EzspError.INVALID_CALL)
    require_ezsp(0 < number < 0xFF and number not in endpoints, EzspError.INVALID_VALUE)
    require_ezsp(len(endpoints) < _MAX_ENDPOINTS, EzspError.OUT_OF_MEMORY)
    endpoints[number] = Endpoint(profile, device, version, reader.words(ins), reader.words(outs))


@command(0x15, "u16", "", OLD)
@command(0x15, "u16", "status", NEW)
def set_manufacturer_code(ncp: "Ncp", code: int) -> None:
    ncp.node.settings.manufacturer = code


@command(0x01, "u8", "u8")
def get_library_status(ncp: "Ncp", library: int) -> int:
    if library in _CBKE_LIBRARIES and ncp.firmware.has_cbke:
        return _LIBRARY_PRESENT
    return (
        _LIBRARY_ERROR if library > _LAST_LIBRARY else _STOCK_LIBRARIES.get(library, _LIBRARY_STUB)
    )


@command(0x47, "lv", "status lv")
def custom_frame(_ncp: "Ncp", _payload: bytes) -> None:
    raise RefusedError(Status.NO_LIBRARY)


@command(0x05, "", "")
def nop(_ncp: "Ncp") -> None:
    """The answer is all that is asked for."""


@command(0x81, "lv", "lv")
def echo(_ncp: "Ncp", data: bytes) -> bytes:
    return data


@command(0x26, "", "b8")
def get_eui64(ncp: "Ncp") -> bytes:
    return ncp.node.long


@command(0x49, "", "status u16")
def get_random_number(ncp: "Ncp") -> int:
    return ncp.node.random.getrandbits(16)


@command(0x65, "", "rest")
@command(0xF1, "", "rest")
def read_counters(_ncp: "Ncp") -> bytes:
    """Hosts read these as a heartbeat. The virtual stack keeps no statistics."""
    return bytes(2 * _COUNTER_TYPES)


def _require_known(ncp: "Ncp", kind: type[IntEnum], number: int) -> None:
    """Refuse a setting that this stick's firmware is told not to know."""
    unknown = ncp.node.quirks.unknown_settings
    require_ezsp(
        not any(each == number and each.name in unknown for each in kind), EzspError.INVALID_ID
    )
