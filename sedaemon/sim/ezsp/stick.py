"""A whole virtual EZSP stick: its serial port, ASH, the co-processor and the stack."""

from collections.abc import Sequence

from sedaemon.crypto.credentials import Credentials
from sedaemon.sim.ezsp import ash
from sedaemon.sim.ezsp.firmware import Firmware
from sedaemon.sim.ezsp.ncp import Ncp
from sedaemon.sim.stick import Stick, StickParts
from sedaemon.sim.timers import Alarm, Timers

# The logs of real sticks show a reset taking between these.
_BOOT_SECONDS = 1, 2


class EzspStick(Stick):
    """A virtual Silicon Labs stick."""

    def __init__(
        self, parts: StickParts, firmware: Firmware, credentials: Sequence[Credentials]
    ) -> None:
        super().__init__(parts)
        self._image = firmware, credentials
        self._timers = Timers()
        self._booting = Alarm(self._timers, self._boot)
        self._reset_code = ash.RESET_POWER_ON
        self._deframer = ash.Deframer()
        self._ncp: Ncp | None = None
        self._ash: ash.Ash | None = None
        self._deaf = False

    def crash(self) -> None:
        """Send an ASH ERROR and stop until the host resets the stick."""
        connection = self._ash
        self._power_off()
        if connection is not None:
            connection.fail(ash.ERROR_ACK_TIMEOUTS)
        self._ash = connection

    def reboot(self) -> None:
        self._reset(ash.RESET_WATCHDOG)

    def hang(self, *, hard: bool = False) -> None:
        self._power_off()
        self._deaf = hard

    def _power_on(self) -> None:
        self._reset_code = ash.RESET_POWER_ON
        self._deframer = ash.Deframer()
        self._boot()

    def _power_off(self) -> None:
        self._timers.stop()
        if self._ncp is not None:
            self._ncp.node.halt()
        self._ncp = self._ash = None
        self._deaf = False

    def _receive(self, data: bytes) -> None:
        if self._deaf or self._booting.is_set:
            return
        for body in self._deframer.feed(data):
            if ash.is_reset(body):
                self._reset(ash.RESET_SOFTWARE)
            elif self._ash is not None:
                self._ash.receive(body)

    def _reset(self, code: int) -> None:
        self._power_off()
        if self.is_plugged:
            self._reset_code = code
            hardware = self._hardware
            self._booting.set(hardware.takes(hardware.random.uniform(*_BOOT_SECONDS)))

    def _boot(self) -> None:
        self._ncp = Ncp(self._hardware, *self._image, self._send_callbacks)
        self._ash = ash.Ash(self._write, self._timers, self._ncp)
        self._ash.start(self._reset_code)

    def _send_callbacks(self) -> None:
        if self._ash is not None:
            self._ash.flush()
