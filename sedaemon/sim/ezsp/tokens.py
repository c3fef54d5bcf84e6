"""The EZSP commands that read and write tokens, the named values in a virtual stick's flash.

A manufacturing token, such as the install code, can be written once. Another token replaces the
stick's IEEE address. A factory reset spares both, and wipes the network and its keys.
"""

from typing import TYPE_CHECKING

from sedaemon.sim.ezsp.codec import Commands
from sedaemon.sim.octets import crc_lsb_first
from sedaemon.sim.stack.flash import Flash
from sedaemon.sim.stack.frames import ANYBODY
from sedaemon.sim.stack.interface import Status, require

if TYPE_CHECKING:
    from sedaemon.sim.ezsp.ncp import Ncp

command = Commands()

# Manufacturing tokens that a host may write, once, and their sizes.
_INSTALL_CODE = 0x0A
_WRITABLE_TOKENS = {0x00: 2, 0x01: 16, 0x02: 16, 0x03: 2, 0x07: 8, _INSTALL_CODE: 20}
_BLANK_TOKENS = {0x04: 2, 0x09: 92, 0x0C: 8, 0x0D: 2}
_INSTALL_CODE_SIZES = (6, 8, 12, 16)
_RESTORED_ADDRESS = 0xE12A


@command(0x0B, "u8", "lv")
def get_manufacturing_token(ncp: "Ncp", token: int) -> bytes:
    blank = b"\xff" * (_WRITABLE_TOKENS | _BLANK_TOKENS).get(token, 0)
    return ncp.node.flash.contents.tokens.get(f"manufacturing {token}", blank)


@command(0x0C, "u8 lv")
def set_manufacturing_token(ncp: "Ncp", token: int, data: bytes) -> None:
    require(_WRITABLE_TOKENS.get(token) == len(data), Status.BAD_ARGUMENT)
    require(set(get_manufacturing_token(ncp, token)) == {0xFF}, Status.FAILED)
    ncp.node.flash.contents.tokens[f"manufacturing {token}"] = data
    ncp.node.flash.save()


def install_code(ncp: "Ncp") -> bytes:
    """The code in the manufacturing token, with its CRC. The token is flags, code, CRC."""
    token = get_manufacturing_token(ncp, _INSTALL_CODE)
    code = token[2:][: _INSTALL_CODE_SIZES[token[0] >> 1 & 3]]
    require(
        not token[0] & 1 and crc_lsb_first(code, inverted=True) == token[18:],
        Status.BAD_SECURITY_DATA,
    )
    return code + token[18:]


@command(0x102, "u32 u32", "status u32 rest")
def get_token_data(ncp: "Ncp", token: int, _index: int) -> tuple[int, bytes]:
    """Flash is not laid out as the vendor's, so only the address can be had by its key."""
    require(token == _RESTORED_ADDRESS, Status.NOT_FOUND)
    return len(ANYBODY), restored_address(ncp.node.flash) or ANYBODY


@command(0x103, "u32 u32 u32 b8")
def set_token_data(ncp: "Ncp", token: int, _index: int, size: int, address: bytes) -> None:
    require(token == _RESTORED_ADDRESS and size == len(address), Status.NOT_FOUND)
    ncp.node.flash.contents.tokens["address"] = address
    ncp.node.flash.save()


def restored_address(flash: Flash) -> bytes | None:
    """The address that a host has put in place of the factory's, from the next reset on."""
    address = flash.contents.tokens.get("address", ANYBODY)
    return None if address == ANYBODY else address


@command(0x77, "u8 u8", "")
def token_factory_reset(ncp: "Ncp", keep_counters: int, _keep_boot_counter: int) -> None:
    node = ncp.node
    node.flash.erase(keep_counters=bool(keep_counters))
    node.keys.forget_network()
