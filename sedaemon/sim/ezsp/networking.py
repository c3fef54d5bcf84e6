"""The EZSP commands that scan, form, join, leave and poll.

Others here permit joining, read the network's parameters and children, change the channel or the
power, and make the stick a concentrator.
"""

import asyncio
import dataclasses
import struct
from typing import TYPE_CHECKING

from sedaemon.sim.air import CHANNELS
from sedaemon.sim.ezsp.codec import NEW, OLD, Commands
from sedaemon.sim.ezsp.configuration import Config
from sedaemon.sim.octets import u16, u32
from sedaemon.sim.stack.flash import Child, Network, Role
from sedaemon.sim.stack.frames import EVERYONE, NOBODY, RECEIVER_ON, Beacon
from sedaemon.sim.stack.interface import State, Status, require
from sedaemon.sim.stack.zdo import Request

if TYPE_CHECKING:
    from sedaemon.sim.ezsp.ncp import Ncp

command = Commands()

# Extended PAN ID, PAN ID, power, channel, join method, manager, update ID, channel mask.
_PARAMETERS = struct.Struct("<8sHbBBHBI")
_STATES = {State.DOWN: 0, State.JOINING: 1, State.UP: 2, State.NO_PARENT: 3, State.LEAVING: 4}
_ENERGY_SCAN, _ACTIVE_SCAN, _LONGEST_SCAN = 0, 1, 14
_ASSOCIATE, _REJOIN, _REJOIN_WITH_KEY = 0, 1, 2
_PARENT_IN_FLASH, _REJOIN_ON_BOOT = 0x01, 0x02
_LEAVE_AND_REJOIN = 0x20
_UNCHANGED = 0
# Inactive, milliseconds, and binary quarter seconds and minutes.
_POLL_UNITS = (0, 0.001, 0.256, 65.536)
_MAX_POLL_INTERVAL = 32767
_NEVER = 0xFFFFFFFF


def signal_dbm(quality: int) -> int:
    return quality // 4 - 100


def child_role(child: Child) -> Role:
    return Role.END_DEVICE if child.capability & RECEIVER_ON else Role.SLEEPY


class Scanner:
    """Runs the scan that the host has asked for, one at a time."""

    def __init__(self, ncp: "Ncp") -> None:
        self._ncp = ncp
        self._task: asyncio.Task[None] | None = None

    def start(self, kind: int, channels: list[int], duration: int) -> None:
        node = self._ncp.node
        require(self._task is None and node.state is not State.JOINING, Status.SCANNING)
        self._task = node.timers.spawn(self._scan(kind, channels, duration))

    def stop(self) -> None:
        require(self._task, Status.INVALID_CALL)
        if self._task is not None:
            self._task.cancel()
        self._complete()

    async def _scan(self, kind: int, channels: list[int], duration: int) -> None:
        mac = self._ncp.node.mac
        for channel in channels:
            await mac.scan([channel], duration, self._found if kind == _ACTIVE_SCAN else None)
            if kind == _ENERGY_SCAN:
                self._ncp.callback(0x48, "u8 s8", channel, mac.energy(channel))
        self._complete()

    def _found(self, beacon: Beacon) -> None:
        network = beacon.channel, beacon.pan, beacon.extended_pan, beacon.permits_joining
        details = beacon.stack_profile, beacon.update_id, beacon.quality, signal_dbm(beacon.quality)
        self._ncp.callback(0x1B, "u8 u16 b8 u8 u8 u8 u8 s8", *network, *details)

    def _complete(self) -> None:
        self._task = None
        self._ncp.callback(0x1C, "u8 status", 0)


@command(0x1A, "u8 u32 u8", "sl_status")
def start_scan(ncp: "Ncp", kind: int, mask: int, duration: int) -> None:
    require(kind <= _ACTIVE_SCAN and duration <= _LONGEST_SCAN, Status.BAD_ARGUMENT)
    require(_channels(mask), Status.BAD_CHANNEL_MASK)
    ncp.scanner.start(kind, _channels(mask), duration)


@command(0x1D)
def stop_scan(ncp: "Ncp") -> None:
    ncp.scanner.stop()


@command(0x17, "rest")
def network_init(ncp: "Ncp", bitmask: bytes) -> None:
    """Some hosts leave the bitmask out, and real firmware lets them."""
    options = int.from_bytes(bitmask[:2], "little")
    ncp.node.resume(find_parent=options & (_PARENT_IN_FLASH | _REJOIN_ON_BOOT) != _PARENT_IN_FLASH)


@command(0x18, "", "u8")
def network_state(ncp: "Ncp") -> int:
    return _STATES[ncp.node.state]


@command(0x1E, "b20")
def form_network(ncp: "Ncp", parameters: bytes) -> None:
    # The firmware ignores the update ID that it is given.
    ncp.node.form(_network(ncp, Role.COORDINATOR, parameters)[0])


@command(0x1F, "u8 b20")
def join_network(ncp: "Ncp", role: int, parameters: bytes) -> None:
    network, method = _network(ncp, role, parameters)
    require(method <= _REJOIN_WITH_KEY, Status.BAD_ARGUMENT)
    secured = method == _REJOIN_WITH_KEY
    require(ncp.node.membership.network_key or not secured, Status.SECURITY_NOT_SET)
    ncp.node.joiner.join(network, rejoining=method != _ASSOCIATE, secured=secured)


@command(0x21, "u8 u32", "status", OLD)
@command(0x21, "u8 u32 u8 u8", "status", NEW)
def find_and_rejoin(ncp: "Ncp", secured: int, mask: int, _reason: int = 0, role: int = 0) -> None:
    require(_channels(mask) or not mask, Status.BAD_CHANNEL_MASK)
    require(role in (_UNCHANGED, Role.END_DEVICE, Role.SLEEPY), Status.INVALID_CALL)
    ncp.node.joiner.rejoin(
        _channels(mask), secured=bool(secured), role=Role(role) if role else None
    )


@command(0x20, "", "status", OLD)
@command(0x20, "u8", "status", NEW)
def leave_network(ncp: "Ncp", options: int = 0) -> None:
    ncp.node.leave(rejoin=bool(options & _LEAVE_AND_REJOIN))


@command(0x22, "u8")
def permit_joining(ncp: "Ncp", seconds: int) -> None:
    ncp.node.parent.permit_joining(seconds)


@command(0x27, "", "u16")
def get_node_id(ncp: "Ncp") -> int:
    return ncp.node.network.address


@command(0x28, "", "status u8 b20")
def get_network_parameters(ncp: "Ncp") -> tuple[int, bytes]:
    require(ncp.node.state is not State.DOWN, Status.NOT_JOINED)
    n = ncp.node.network
    management = _ASSOCIATE, n.manager, n.update_id, n.channel_mask
    return n.role, _PARAMETERS.pack(n.extended_pan, n.pan, n.power, n.channel, *management)


@command(0x29, "", "u8 b8 u16")
def get_parent_child_parameters(ncp: "Ncp") -> tuple[int, bytes, int]:
    node = ncp.node
    if node.is_router:
        return len(node.parent.children), NOBODY, EVERYONE
    return 0, node.network.parent_long, node.network.parent


@command(0x4A, "u8", "status b8 u8 u16 u8 u8 u8 u32")
def get_child_data(ncp: "Ncp", index: int) -> tuple[bytes | int, ...]:
    require(index < len(ncp.node.parent.children), Status.NOT_JOINED)
    child = ncp.node.parent.children[index]
    timeout = ncp.configuration.config[Config.END_DEVICE_POLL_TIMEOUT]
    return child.long, child_role(child), child.address, 0, 0, timeout


@command(0x42, "u16 u8 u8")
def poll_for_data(ncp: "Ncp", interval: int, units: int, failure_limit: int) -> None:
    require(units < len(_POLL_UNITS) and interval <= _MAX_POLL_INTERVAL, Status.BAD_ARGUMENT)
    ncp.node.poller.start(interval * _POLL_UNITS[units], failure_limit)


@command(0x9A, "u8")
def set_radio_channel(ncp: "Ncp", channel: int) -> None:
    require(channel in CHANNELS, Status.BAD_CHANNEL)
    ncp.node.retune(channel=channel)


@command(0xFF, "", "u8")
def get_radio_channel(ncp: "Ncp") -> int:
    return ncp.node.network.channel


@command(0x99, "s8")
def set_radio_power(ncp: "Ncp", power: int) -> None:
    ncp.node.retune(power=power)


@command(0x9C, "u16 u32 u8 u16")
def energy_scan_request(ncp: "Ncp", target: int, mask: int, duration: int, count: int) -> None:
    """Durations 0xFE and 0xFF change the channel and the network manager instead."""
    following = bytes([(ncp.node.network.update_id + 1) % 256])
    tail = {0xFE: following, 0xFF: following + u16(count)}.get(duration, u16(count)[:1])
    ncp.node.zdo.request(target, Request.NETWORK_UPDATE, u32(mask) + bytes([duration]) + tail)


@command(0x10, "u8 u16 u16 u16 u8 u8 u8")
def set_concentrator(ncp: "Ncp", on: int, *_tuning: int) -> None:
    ncp.node.settings.concentrator = bool(on)


@command(0x5A, "u8", "u32")
def set_source_route_discovery_mode(ncp: "Ncp", mode: int) -> int:
    node = ncp.node
    if not (mode and node.settings.concentrator and node.is_up and node.is_router):
        return _NEVER
    node.nwk.send_many_to_one_request(0)
    return 0


@command(0x41, "u16 u8")
def send_many_to_one_route_request(ncp: "Ncp", _kind: int, radius: int) -> None:
    require(ncp.node.is_up and ncp.node.is_router, Status.INVALID_CALL)
    ncp.node.settings.concentrator = True
    ncp.node.nwk.send_many_to_one_request(radius)


def _network(ncp: "Ncp", role: int, parameters: bytes) -> tuple[Network, int]:
    require(Role.COORDINATOR <= role <= Role.SLEEPY, Status.BAD_ARGUMENT)
    require(ncp.configuration.config[Config.SECURITY_LEVEL] == 5, Status.BAD_SECURITY_LEVEL)
    extended_pan, pan, power, channel, method, manager, _, mask = _PARAMETERS.unpack(parameters)
    network = Network(Role(role), channel, pan, extended_pan, manager=manager, power=power)
    profile = ncp.node.settings.stack_profile
    return dataclasses.replace(network, stack_profile=profile, channel_mask=mask), method


def _channels(mask: int) -> list[int]:
    return [channel for channel in CHANNELS if mask >> channel & 1]
