"""A whole virtual XBee: its serial port, its firmware and the stack."""

import dataclasses

from sedaemon.crypto.credentials import Credentials
from sedaemon.sim.stick import Stick, StickParts
from sedaemon.sim.timers import Alarm, Timers
from sedaemon.sim.xbee.firmware import Load
from sedaemon.sim.xbee.frames import ModemStatus
from sedaemon.sim.xbee.framing import Deframer
from sedaemon.sim.xbee.module import Image, Module
from sedaemon.sim.xbee.registers import register_table
from sedaemon.sim.xbee.uart import Faults

# Digi gives no figure. Its library waits 5 s after FR, of which 2 s pass before the reset.
BOOT_SECONDS = 1
_WATCHDOG_SECONDS = 1


class XBeeStick(Stick):
    """A virtual Digi XBee module."""

    def __init__(
        self, parts: StickParts, load: Load, keys: int, credentials: Credentials | None
    ) -> None:
        super().__init__(parts)
        self.faults = Faults()
        # The firmware is older than swap-out, and leaves endpoints to its host.
        quirks = dataclasses.replace(
            parts.hardware.quirks, tries_hashed_key=False, delivers_to_unknown_endpoints=True
        )
        hardware = dataclasses.replace(parts.hardware, quirks=quirks)
        registers = register_table(load.role, quirks, parts.baud)
        self._image = Image(hardware, load, keys, registers, credentials, self.faults)
        self._timers = Timers()
        self._asked_reset = Alarm(self._timers, self._reset_as_asked)
        self._module: Module | None = None
        self._deframer: Deframer | None = None

    def crash(self) -> None:
        """Report a stack error, and stand still until the watchdog bites."""
        if self._module is not None:
            self._module.report(ModemStatus.STACK_ERROR)
        self._power_off()
        self._timers.later(_WATCHDOG_SECONDS, self.reboot)

    def reboot(self) -> None:
        self._reset(ModemStatus.WATCHDOG_RESET, says_joined=False)

    def hang(self, *, hard: bool = False) -> None:
        deframer = self._deframer
        self._power_off()
        self._deframer = None if hard else deframer

    def _power_on(self) -> None:
        self._reset(ModemStatus.HARDWARE_RESET, says_joined=True)

    def _power_off(self) -> None:
        self._timers.stop()
        if self._module is not None:
            self._module.node.halt()
        self._module = self._deframer = None

    def _receive(self, data: bytes) -> None:
        if self._module is not None and not self._module.sleep.hears(len(data)):
            return
        if not self._deframer:
            return
        for frame in self._deframer.feed(data):
            if self._module is not None:
                self._module.receive_from_host(frame)
            elif frame[0] in b"\x08\x09" and frame[2:4].upper() == b"FR":
                self._reset_soon()

    def _reset_soon(self) -> None:
        if not self._asked_reset.is_set:
            self._asked_reset.set(self._hardware.takes(self._hardware.quirks.xbee_reset_seconds))

    def _reset_as_asked(self) -> None:
        says_joined = self._hardware.quirks.xbee_joined_status_after_fr
        self._reset(ModemStatus.WATCHDOG_RESET, says_joined=says_joined)

    def _reset(self, cause: ModemStatus, *, says_joined: bool) -> None:
        self._power_off()
        seconds = self._hardware.takes(BOOT_SECONDS)
        self._timers.later(seconds, lambda: self._boot(cause, says_joined=says_joined))

    def _boot(self, cause: ModemStatus, *, says_joined: bool) -> None:
        if self._port is None:
            return
        self._power_off()
        self._module = module = Module(self._image, self._port, self._reset_soon)
        self._deframer = Deframer(lambda: module.is_escaped)
        module.start(cause, says_joined=says_joined)
