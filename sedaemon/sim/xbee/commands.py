"""The AT commands of a virtual XBee: settings, readings and actions."""

import contextlib
from collections.abc import Callable
from typing import TYPE_CHECKING

from sedaemon.crypto.mmo import mmo_hash
from sedaemon.sim.octets import crc_lsb_first
from sedaemon.sim.stack.flash import Network, Role
from sedaemon.sim.stack.interface import RefusedError
from sedaemon.sim.xbee import frames
from sedaemon.sim.xbee.frames import AtCommand, AtStatus
from sedaemon.sim.xbee.registers import CERTIFICATE_PARTS

if TYPE_CHECKING:
    from sedaemon.sim.xbee.module import Module

_RETRY, _OPEN, _LEAVE = b"\x01", b"\x02", b"\x04"
_INSTALL_CODE_SIZES = (8, 10, 14, 18)
_WINDOW_WITHOUT_NJ = 60


class _AtError(Exception):
    def __init__(self, status: AtStatus) -> None:
        self.status = status


def _require(condition: object, otherwise: AtStatus = AtStatus.BAD_PARAMETER) -> None:
    if not condition:
        raise _AtError(otherwise)


class Commands:
    """Runs the host's AT commands and answers them."""

    def __init__(self, module: "Module") -> None:
        self._module = module
        self._quirks = quirks = module.node.quirks
        # Each takes the parameter. What it returns is done once the response is on its way.
        self._actions: dict[str, Callable[[bytes], Callable[[], object] | None]] = {
            "AC": lambda _: module.apply_changes,
            "CB": self._press_button,
            "FR": lambda _: module.reset_soon,
            "IN": self._set_install_code,
            "NR": self._reset_network,
            "RE": lambda _: module.registers.restore_defaults,
            "WR": lambda _: module.registers.save(),
        }
        knows_ce = quirks.xbee_knows_ce or module.versions.is_s2c
        known = {"VC": True, "IN": quirks.xbee_knows_in, "CE": knows_ce}
        if quirks.xbee_smart_energy:
            known |= {"NI": False, "BD": quirks.xbee_knows_bd, "EE": quirks.xbee_knows_ee}
        else:
            known |= {"VC": False, "IN": False}
        self._unknown = {name for name, is_known in known.items() if not is_known}

    def run(self, command: AtCommand) -> None:
        module = self._module
        status = AtStatus.OK
        value = b""
        sequel = None
        name = command.name.upper().decode("latin-1")
        try:
            _require(name not in self._unknown, AtStatus.UNKNOWN_COMMAND)
            _require(name not in module.faults.refused_commands, AtStatus.ERROR)
            if name in self._actions:
                sequel = self._actions[name](command.value)
            elif name in module.registers.table:
                value = self._setting(name, command.value)
            else:
                value = self._reading(name, command.value)
        except _AtError as error:
            status = error.status
        if command.id:
            module.send_to_host(frames.at_response(command.id, command.name, status, value))
        if sequel is not None:
            with contextlib.suppress(RefusedError):
                sequel()
        if not command.queued:
            module.apply_changes()

    def _setting(self, name: str, parameter: bytes) -> bytes:
        registers = self._module.registers
        register = registers.table[name]
        value = int.from_bytes(parameter)
        if not parameter:
            return registers.written[name].to_bytes(register.size) if register.readable else b""
        _require(value < 256**register.size and register.accepts(value))
        _require(name not in CERTIFICATE_PARTS or len(parameter) == register.size)
        registers.written[name] = value
        return b""

    def _reading(self, name: str, parameter: bytes) -> bytes:
        module = self._module
        node = self._module.node
        network = node.network if node.is_up else Network(channel=0)
        parent = frames.UNKNOWN_ADDRESS if node.is_router or not node.is_up else network.parent
        readings = {
            "AI": bytes([module.association.indication]),
            "CE": bytes([module.load.role is Role.COORDINATOR]),
            "CH": bytes([network.channel]),
            "HV": module.versions.hardware.to_bytes(2),
            "MP": parent.to_bytes(2),
            "MY": network.address.to_bytes(2),
            "NC": bytes([max(0, node.settings.max_children - len(node.parent.children))]),
            "NI": b" ",
            "NP": self._quirks.xbee_np.to_bytes(2),
            "OI": network.pan.to_bytes(2),
            "OP": network.extended_pan[::-1],
            "SH": node.long[::-1][:4],
            "SL": node.long[::-1][4:],
            "VC": bytes([module.key_establishment.has_certificate]),
            "VR": module.versions.firmware.to_bytes(2),
            "ZS": bytes([node.settings.stack_profile]),
        }
        _require(name in readings, AtStatus.UNKNOWN_COMMAND)
        _require(not parameter)
        return readings[name]

    def _press_button(self, presses: bytes) -> Callable[[], object]:
        module = self._module
        presses = presses.lstrip(b"\0")
        if presses == _RETRY:
            return module.association.retry
        if presses == _OPEN:
            _require(module.node.is_up, AtStatus.ERROR)
            return lambda: module.association.open_network(
                module.registers.get("NJ") or _WINDOW_WITHOUT_NJ
            )
        _require(presses == _LEAVE)
        if self._quirks.xbee_cb4_restores_defaults:
            module.registers.restore_defaults()
        return module.association.leave

    def _reset_network(self, scope: bytes) -> Callable[[], object]:
        association = self._module.association
        everybody = int.from_bytes(scope)
        _require(everybody <= 1)
        _require(not everybody or self._quirks.xbee_nr1_resets_others)
        return association.reset_network if everybody else association.leave

    def _set_install_code(self, code: bytes) -> None:
        _require(len(code) in _INSTALL_CODE_SIZES)
        _require(crc_lsb_first(code[:-2], inverted=True) == code[-2:])
        self._module.registers.written["KY"] = int.from_bytes(mmo_hash(code))
