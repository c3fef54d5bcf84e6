"""The XBee hardware, and the firmware loads for it. Each load fixes the module's role."""

from dataclasses import dataclass

from sedaemon.sim.quirks import Quirks
from sedaemon.sim.stack.flash import Role

_DEFAULT_HARDWARE = 0x1944
# High bytes of HV (xbee_ansic_library, device.h, and digi-xbee, models/hw.py).
_SERIES_2_PRO = (0x1A, 0x1E)
_S2C = (0x21, 0x22, 0x2D, 0x2E, 0x30)


@dataclass(frozen=True)
class Versions:
    """HV and VR, and what follows from them."""

    hardware: int
    firmware: int

    @property
    def is_s2c(self) -> bool:
        return self.hardware >> 8 in _S2C

    @property
    def channel_mask(self) -> int:
        """The channels that it has, in the form of SC. A Series 2 PRO lacks 25 and 26."""
        return 0x3FFF if self.hardware >> 8 in _SERIES_2_PRO else 0xFFFF

    @property
    def sends_to_short_addresses(self) -> bool:
        """Whether frame 11 may leave the long address unknown (xbee_ansic_library, zdo.h)."""
        return self.is_s2c and self.firmware >= 0x5123


@dataclass(frozen=True)
class Load:
    """A firmware load, with its role and its version numbers."""

    role: Role
    smart_energy_version: int
    # Of the plain Zigbee load for the same role.
    zigbee_version: int

    def versions(self, quirks: Quirks) -> Versions:
        version = self.smart_energy_version if quirks.xbee_smart_energy else self.zigbee_version
        return Versions(*quirks.xbee_versions or (_DEFAULT_HARDWARE, version))


LOADS = {
    "xbee-coordinator": Load(Role.COORDINATOR, 0x3128, 0x21A7),
    "xbee-router": Load(Role.ROUTER, 0x3328, 0x23A7),
    "xbee-end-device": Load(Role.SLEEPY, 0x3928, 0x29A7),
}
