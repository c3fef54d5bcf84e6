"""The common EZSP sticks, how to recognize them, and the serial settings of their usual firmware.

The USB ids and names are those by which Home Assistant and zigbee-herdsman find these sticks. The
settings are from the manifests of NabuCasa/silabs-firmware-builder and darkxst's fork of it.
"""

import os
import re
from dataclasses import dataclass
from typing import Literal

# The ids are those of the USB bridge, which many unrelated products share.
_CP210X = (0x10C4, 0xEA60)
_CH9102 = (0x1A86, 0x55D4)
_ZBT_2_IDS = ((0x303A, 0x4001), (0x303A, 0x831A))


@dataclass(frozen=True)
class Model:
    """A make of stick, with the marks that identify it and its usual serial settings."""

    name: str
    usb_ids: tuple[tuple[int, int], ...]
    # Matches the maker's and the product's names, in lower case with spaces between words.
    pattern: str
    baud: int
    flow_control: Literal["software", "hardware"]

    def is_named_in(self, text: str) -> bool:
        return re.search(self.pattern, re.sub(r"[\s_-]+", " ", text.lower())) is not None


MODELS = (
    Model(
        "Home Assistant Connect ZBT-1 (SkyConnect)",
        (_CP210X,),
        r"skyconnect|\bzbt 1\b",
        115_200,
        "hardware",
    ),
    # Its RTS and CTS run between its two chips, and are not the host's to use.
    Model("Home Assistant Connect ZBT-2", _ZBT_2_IDS, r"\bzbt 2\b", 460_800, "software"),
    # Without "V2" the same name is also that of the ZBDongle-P, which has a Texas Instruments chip.
    Model(
        "Sonoff ZBDongle-E",
        (_CH9102, _CP210X),
        r"sonoff.* plus v2\b|\bzbdongle e\b",
        115_200,
        "software",
    ),
    # The SLZB-07p7 has a Texas Instruments chip too.
    Model("SMLIGHT SLZB-07", (_CP210X,), r"\bslzb 07(mg24)?\b", 115_200, "hardware"),
)


@dataclass(frozen=True)
class UsbDevice:
    """The USB ids and the name of the device behind a serial port."""

    ids: tuple[int, int]
    # The maker's and the product's names.
    name: str

    def __str__(self) -> str:
        vendor, product = self.ids
        return f"{vendor:04x}:{product:04x} {self.name}".rstrip()


def usb_device(port: str) -> UsbDevice | None:
    """Return what the kernel knows of the USB device behind a port or a link to one."""
    from serial.tools import list_ports  # type: ignore[import-untyped, unused-ignore]

    for each in list_ports.comports():
        if each.vid is not None and os.path.realpath(each.device) == os.path.realpath(port):
            name = " ".join(filter(None, (each.manufacturer, each.product)))
            return UsbDevice((each.vid, each.pid), name)
    return None


def model_on(port: str) -> Model | None:
    """Recognize a stick without opening its port."""
    if not os.path.exists(port):
        return None
    if (usb := usb_device(port)) is None:
        # A container may not see the USB device, but a link in /dev/serial/by-id has its names.
        return model_named(os.path.basename(port))
    return next((m for m in MODELS if usb.ids in m.usb_ids and m.is_named_in(usb.name)), None)


def model_named(text: str | None) -> Model | None:
    """Recognize a stick by a name, such as that of the board in its manufacturing tokens."""
    return next((model for model in MODELS if model.is_named_in(text or "")), None)
