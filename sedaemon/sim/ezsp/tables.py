"""The EZSP commands for the address, binding and multicast tables."""

import struct
from typing import TYPE_CHECKING

from sedaemon.sim.ezsp.codec import NEW, OLD, Commands
from sedaemon.sim.ezsp.configuration import Config
from sedaemon.sim.octets import u16
from sedaemon.sim.stack.addresses import AddressEntry
from sedaemon.sim.stack.frames import FIRST_BROADCAST, NOBODY
from sedaemon.sim.stack.interface import RefusedError, Status, require

if TYPE_CHECKING:
    from sedaemon.sim.ezsp.ncp import Ncp

command = Commands()

_UNKNOWN, _UNUSED = 0xFFFD, 0xFFFF
# Type, our endpoint, cluster, its endpoint, its address or a group, network index.
_BINDING = struct.Struct("<BBHB8sx")
_NO_BINDING, _UNICAST_BINDING, _GROUP_BINDING = 0, 1, 3
_ZDO_GROUP, _ZDO_DEVICE = b"\x01", b"\x03"


@command(0x82, "u8 b8 u16 u8", "status b8 u16 u8")
def replace_address(
    ncp: "Ncp", index: int, long: bytes, address: int, extended_timeout: int
) -> tuple[bytes, int, bool]:
    _check_index(ncp, Config.ADDRESS_TABLE_SIZE, index)
    table = ncp.node.addresses.table
    old = get_address_long(ncp, index), get_address_short(ncp, index)
    was_extended = index in table and table.pop(index).extended_timeout
    if address != _UNUSED:
        known = address if address < FIRST_BROADCAST else None
        table[index] = AddressEntry(long, known, bool(extended_timeout))
    return *old, was_extended


@command(0x5C, "u8 b8", "status", OLD)
@command(0x5C, "u8 b8 u16", "status", NEW)
def set_address(ncp: "Ncp", index: int, long: bytes, address: int = _UNKNOWN) -> None:
    replace_address(ncp, index, long, address, False)


@command(0x5D, "u8 u16", "", OLD)
def set_address_short(ncp: "Ncp", index: int, address: int) -> None:
    if (entry := ncp.node.addresses.table.get(index)) is not None:
        replace_address(ncp, index, entry.long, address, entry.extended_timeout)


@command(0x5E, "u8", "b8", OLD)
def get_address_long(ncp: "Ncp", index: int) -> bytes:
    entry = ncp.node.addresses.table.get(index)
    return NOBODY if entry is None else entry.long


@command(0x5F, "u8", "u16", OLD)
def get_address_short(ncp: "Ncp", index: int) -> int:
    entry = ncp.node.addresses.table.get(index)
    return _UNUSED if entry is None else _UNKNOWN if entry.address is None else entry.address


@command(0x5E, "u8", "status u16 b8", NEW)
def get_address(ncp: "Ncp", index: int) -> tuple[int, bytes]:
    _check_index(ncp, Config.ADDRESS_TABLE_SIZE, index)
    return get_address_short(ncp, index), get_address_long(ncp, index)


@command(0x60, "b8", "u16", OLD)
@command(0x60, "b8", "status u16", NEW)
def lookup_node_id(ncp: "Ncp", long: bytes) -> int:
    address = ncp.node.addresses.address_of(long)
    require(address is not None or ncp.version in OLD, Status.FAILED)
    return _UNUSED if address is None else address


@command(0x61, "u16", "status b8")
def lookup_eui64(ncp: "Ncp", address: int) -> bytes:
    if (long := ncp.node.addresses.long_of(address)) is None:
        raise RefusedError(Status.FAILED)
    return long


@command(0x7E, "b8 u8", "", OLD)
@command(0x7E, "b8 u8", "status", NEW)
def set_extended_timeout(ncp: "Ncp", long: bytes, extended: int) -> None:
    """The setting lives in the address table, so without an entry there it is lost."""
    for entry in ncp.node.addresses.entries_of(long):
        entry.extended_timeout = bool(extended)


@command(0x7F, "b8", "u8", OLD)
@command(0x7F, "b8", "status", NEW)
def get_extended_timeout(ncp: "Ncp", long: bytes) -> bool:
    addresses = ncp.node.addresses
    address = addresses.address_of(long)
    require(address is not None and addresses.needs_extended_timeout(address), Status.FAILED)
    return True


@command(0x2A)
def clear_binding_table(ncp: "Ncp") -> None:
    ncp.node.flash.contents.bindings.clear()
    ncp.binding_addresses.clear()
    ncp.node.flash.save()


@command(0x2B, "u8 b14")
def set_binding(ncp: "Ncp", index: int, binding: bytes) -> None:
    _check_index(ncp, Config.BINDING_TABLE_SIZE, index)
    kind, local, cluster, remote, target = _BINDING.unpack(binding)
    table = ncp.node.flash.contents.bindings
    table.pop(index, None)
    ncp.binding_addresses.pop(index, None)
    if kind != _NO_BINDING:
        to_group = kind == _GROUP_BINDING
        destination = (
            _ZDO_GROUP + target[:2] if to_group else _ZDO_DEVICE + target + bytes([remote])
        )
        table[index] = bytes([local]) + u16(cluster) + destination
    ncp.node.flash.save()


@command(0x2C, "u8", "status b14")
def get_binding(ncp: "Ncp", index: int) -> bytes:
    _check_index(ncp, Config.BINDING_TABLE_SIZE, index)
    if (entry := ncp.node.flash.contents.bindings.get(index)) is None:
        return bytes(_BINDING.size)
    local, cluster = struct.unpack_from("<BH", entry)
    if entry[3:4] == _ZDO_GROUP:
        return _BINDING.pack(_GROUP_BINDING, local, cluster, 0, entry[4:])
    return _BINDING.pack(_UNICAST_BINDING, local, cluster, entry[-1], entry[4:12])


@command(0x2D, "u8")
def delete_binding(ncp: "Ncp", index: int) -> None:
    set_binding(ncp, index, bytes(_BINDING.size))


@command(0x2F, "u8", "u16")
def get_binding_node_id(ncp: "Ncp", index: int) -> int:
    present = index in ncp.node.flash.contents.bindings
    return ncp.binding_addresses.get(index, _UNKNOWN) if present else _UNUSED


@command(0x30, "u8 u16", "")
def set_binding_node_id(ncp: "Ncp", index: int, address: int) -> None:
    ncp.binding_addresses[index] = address


def bound_device(ncp: "Ncp", index: int) -> bytes:
    entry = ncp.node.flash.contents.bindings.get(index, b"")
    require(entry[3:4] == _ZDO_DEVICE, Status.BAD_INDEX)
    return entry[4:12]


@command(0x63, "u8", "status b4")
def get_multicast_entry(ncp: "Ncp", index: int) -> bytes:
    _check_index(ncp, Config.MULTICAST_TABLE_SIZE, index)
    return ncp.multicast_table.get(index, bytes(4))


@command(0x64, "u8 b3")
def set_multicast_entry(ncp: "Ncp", index: int, entry: bytes) -> None:
    """A group and an endpoint, which is zero in an unused entry."""
    _check_index(ncp, Config.MULTICAST_TABLE_SIZE, index)
    ncp.multicast_table[index] = entry + b"\0"
    used = (each for each in ncp.multicast_table.values() if each[2])
    ncp.node.settings.groups = {int.from_bytes(each[:2], "little") for each in used}


def _check_index(ncp: "Ncp", size: Config, index: int) -> None:
    require(index < ncp.configuration.config[size], Status.BAD_INDEX)
