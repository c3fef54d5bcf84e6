"""Identifies an XBee module from its hardware and firmware versions."""

from dataclasses import dataclass

from sedaemon.radio.protocol import ALL_CHANNELS, NodeType, UnsuitableRadioError
from sedaemon.radio.xbee.settings import Settings

# High bytes of HV, from digi-xbee's models/hw.py. 2D and 2E are the through-hole S2C.
SERIES_2 = (0x19, 0x1A, 0x1E)
S2C = (0x21, 0x22, 0x2D, 0x2E, 0x30)
XBEE_3 = (0x41, 0x42, 0x43, 0x52, 0x57)
# A Series 2 PRO lacks channels 25 and 26 (SE manual, page 108). An S2C PRO has them (S2C guide).
_SERIES_2_PRO = (0x1A, 0x1E)
_SERIES_2_PRO_CHANNELS = tuple(range(11, 25))

# The hardware on which a first digit of VR has that meaning, from digi-xbee's models/protocol.py.
# On other hardware the same digit stands for other firmware, such as DigiMesh.
_SMART_ENERGY = {3: SERIES_2, 5: S2C, 6: S2C}
_PLAIN_ZIGBEE = {2: SERIES_2, 4: S2C}

_COORDINATOR = (NodeType.COORDINATOR,)
_ROUTER = (NodeType.ROUTER,)
_END_DEVICE = (NodeType.END_DEVICE, NodeType.SLEEPY)
# By the second digit of VR (xbee_ansic_library, device.h). 4 is the wall router.
_LOADS = {1: _COORDINATOR, 3: _ROUTER, 4: _ROUTER, 9: _END_DEVICE}

# xbee_ansic_library, zdo.h: never on Series 2, and on an S2C from this version on.
_FIRST_TO_SEND_TO_SHORT_ADDRESSES = 0x5123


@dataclass(frozen=True)
class Firmware:
    """A module's firmware, with the node types and channels that it supports."""

    name: str
    node_types: tuple[NodeType, ...]
    channels: tuple[int, ...]
    # Whether it can send to a device whose long address it is not given.
    sends_to_short_addresses: bool


async def identify(settings: Settings, port: str) -> Firmware:
    """Ask the module what it is. Raises if it does not have Smart Energy firmware."""
    hardware = await settings.read("HV")
    version = await settings.read("VR")
    model = hardware >> 8
    node_types = await _node_types(settings, model, version)
    if node_types is None:
        raise UnsuitableRadioError(
            f"The XBee on {port} (hardware {hardware:04X}, firmware {version:04X}) "
            f"{_reason(model, version)} Use a Series 2 module with firmware 31xx, 33xx or 39xx, "
            "an S2C with 5xxx or 6xxx, or an EZSP stick."
        )
    role = node_types[0].name.lower().replace("_", " ")
    return Firmware(
        f"XBee SE {role}, firmware {version:04X}",
        node_types,
        _SERIES_2_PRO_CHANNELS if model in _SERIES_2_PRO else ALL_CHANNELS,
        sends_to_short_addresses=version >= _FIRST_TO_SEND_TO_SHORT_ADDRESSES,
    )


def is_smart_energy(model: int, version: int) -> bool:
    return model in _SMART_ENERGY.get(version >> 12, ())


async def _node_types(settings: Settings, model: int, version: int) -> tuple[NodeType, ...] | None:
    if not is_smart_energy(model, version):
        return None
    # The firmware of an S2C can take any role, and its settings say which.
    if model in S2C and (coordinates := await settings.find("CE")) is not None:
        if coordinates:
            return _COORDINATOR
        return _END_DEVICE if await settings.find("SM") else _ROUTER
    return _LOADS.get(version >> 8 & 0xF)


def _reason(model: int, version: int) -> str:
    if model in XBEE_3:
        return "is an XBee 3, for which there is no Smart Energy firmware."
    if model in _PLAIN_ZIGBEE.get(version >> 12, ()):
        return (
            "has plain Zigbee firmware, which neither does Smart Energy key establishment nor "
            "takes a key that the host has negotiated."
        )
    return "does not have Smart Energy firmware."
