"""The EZSP commands that only read: routes, neighbours, the radio and the bootloader."""

from typing import TYPE_CHECKING

from sedaemon.sim.ezsp.codec import Commands
from sedaemon.sim.ezsp.configuration import Config
from sedaemon.sim.stack.interface import RefusedError, State, Status, require

if TYPE_CHECKING:
    from sedaemon.sim.ezsp.ncp import Ncp

command = Commands()

_BEST_QUALITY, _BEST_COST = 255, 1
# An age below this marks a neighbour that has been heard too briefly to be trusted.
_SETTLED_AGE = 3
_NO_DESTINATION = 0xFFFF
_ROUTE_ACTIVE, _ROUTE_UNUSED = 0, 3
_NO_CLOSER_ENTRY = 0xFF
_PAGE_2400_MHZ = 0
# A made-up version, platform, chip and radio. Hosts only log them.
_BOOTLOADER = 0x2400, 4, 24, 15


@command(0x7A, "", "u8")
def neighbor_count(ncp: "Ncp") -> int:
    return len(_neighbours(ncp))


@command(0x79, "u8", "status u16 u8 u8 u8 u8 b8")
def get_neighbor(ncp: "Ncp", index: int) -> tuple[int | bytes, ...]:
    neighbours = _neighbours(ncp)
    require(index < len(neighbours), Status.FAILED)
    long, address = neighbours[index]
    return address, _BEST_QUALITY, _BEST_COST, _BEST_COST, _SETTLED_AGE, long


@command(0x7B, "u8", "status u16 u16 u8 u8 u8 u8")
def get_route_table_entry(ncp: "Ncp", index: int) -> tuple[int, ...]:
    """Neighbours and children need no route, so only other routers' children have an entry."""
    node = ncp.node
    size = ncp.configuration.config[Config.ROUTE_TABLE_SIZE]
    require(index < size and (node.is_router or node.state is State.DOWN), Status.FAILED)
    routes = [
        (child.address, router.network.address)
        for router in node.addresses.routers()
        for child in router.parent.children
    ]
    if index >= len(routes):
        return _NO_DESTINATION, 0, _ROUTE_UNUSED
    return *routes[index], _ROUTE_ACTIVE


@command(0xC3, "", "u8")
def get_source_route_table_total_size(ncp: "Ncp") -> int:
    return ncp.configuration.config[Config.SOURCE_ROUTE_TABLE_SIZE]


@command(0xC2, "", "u8")
def get_source_route_table_filled_size(ncp: "Ncp") -> int:
    return len(_source_routes(ncp))


@command(0xC1, "u8", "status u16 u8")
def get_source_route_table_entry(ncp: "Ncp", index: int) -> tuple[int, int]:
    routes = _source_routes(ncp)
    require(index < len(routes), Status.FAILED)
    return routes[index]


@command(0xFC, "", "u8")
def get_phy_interface_count(_ncp: "Ncp") -> int:
    return 1


@command(0xFD, "u8", "status s8 u8 u8")
def get_radio_parameters(ncp: "Ncp", interface: int) -> tuple[int, int, int]:
    require(interface == 0, Status.BAD_ARGUMENT)
    network = ncp.node.network
    return network.power, _PAGE_2400_MHZ, network.channel


@command(0x91, "", "u16 u8 u8 u8")
def get_bootloader_version(_ncp: "Ncp") -> tuple[int, ...]:
    return _BOOTLOADER


@command(0x13, "", "status u16 u16")
def get_xncp_info(_ncp: "Ncp") -> None:
    """The virtual firmware has no vendor's extensions."""
    raise RefusedError(Status.INVALID_CALL)


def _neighbours(ncp: "Ncp") -> list[tuple[bytes, int]]:
    routers = [(router.long, router.network.address) for router in ncp.node.addresses.routers()]
    return routers[: ncp.configuration.config[Config.NEIGHBOR_TABLE_SIZE]]


def _source_routes(ncp: "Ncp") -> list[tuple[int, int]]:
    """Return each destination, with the index of the entry for the relay before it."""
    routes: list[tuple[int, int]] = []
    if ncp.node.settings.concentrator:
        for router in ncp.node.addresses.routers():
            index = len(routes)
            routes.append((router.network.address, _NO_CLOSER_ENTRY))
            routes.extend((child.address, index) for child in router.parent.children)
    return routes[: ncp.configuration.config[Config.SOURCE_ROUTE_TABLE_SIZE]]
