"""Finding the kind of stick on a port, with its rate and flow control."""

import asyncio
import os
from types import SimpleNamespace

import pytest
from serial.tools import list_ports

from sedaemon.config.radio import RadioSettings
from sedaemon.radio.factory import find
from sedaemon.radio.models import model_on
from sedaemon.radio.protocol import RadioLostError

# Links as udev makes them for real sticks, but for the serial numbers.
SKYCONNECT = "usb-Nabu_Casa_SkyConnect_v1.0_0123abcd-if00-port0"
ZBT_1 = "usb-Nabu_Casa_Home_Assistant_Connect_ZBT-1_0123abcd-if00-port0"
ZBT_2 = "usb-Nabu_Casa_ZBT-2_0123ABCD-if00"
DONGLE_E = "usb-ITEAD_SONOFF_Zigbee_3.0_USB_Dongle_Plus_V2_20240101000000-if00"
SLZB_07 = "usb-SMLIGHT_SMLIGHT_SLZB-07_0123abcd-if00-port0"


def plug_in(home, link_name, baud, firmware="ezsp13"):
    link = home.directory / link_name
    link.symlink_to(home.sim.add_stick("stick", firmware, baud=baud).port)
    return str(link)


@pytest.mark.parametrize(
    ("link", "baud", "flow_control"),
    [
        (SKYCONNECT, 115_200, "hardware"),
        (ZBT_1, 115_200, "hardware"),
        (ZBT_2, 460_800, "software"),
        (DONGLE_E, 115_200, "software"),
        (SLZB_07, 115_200, "hardware"),
    ],
)
async def test_a_common_stick_gets_its_settings_at_the_first_try(home, link, baud, flow_control):
    began = asyncio.get_running_loop().time()
    found, _ = await find(RadioSettings(port=plug_in(home, link, baud)), any_baud=True)
    assert (found.type, found.baud, found.flow_control) == ("ezsp", baud, flow_control)
    # A try that fails takes 7.5 s.
    assert asyncio.get_running_loop().time() - began < 5


@pytest.mark.parametrize("link", [DONGLE_E, "ttyUSB0"])
async def test_a_build_at_230400_baud_is_found(home, link):
    found, _ = await find(RadioSettings(port=plug_in(home, link, 230_400)), any_baud=True)
    assert (found.type, found.baud) == ("ezsp", 230_400)


async def test_a_flow_control_that_is_named_comes_before_the_usual_one(home):
    settings = RadioSettings(port=plug_in(home, SKYCONNECT, 115_200), flow_control="software")
    found, _ = await find(settings, any_baud=True)
    assert found.flow_control == "software"


async def test_a_common_stick_that_is_silent_is_named_in_the_error(home):
    with pytest.raises(RadioLostError, match=r"The Home Assistant Connect ZBT-2 .* not Thread"):
        await find(RadioSettings(port=plug_in(home, ZBT_2, 921_600)), any_baud=True)


@pytest.mark.parametrize(
    ("vid", "pid", "maker", "product", "name"),
    [
        (0x303A, 0x831A, "Nabu Casa", "ZBT-2", "Home Assistant Connect ZBT-2"),
        (0x1A86, 0x55D4, "ITEAD", "SONOFF Zigbee 3.0 USB Dongle Plus V2", "Sonoff ZBDongle-E"),
        (0x10C4, 0xEA60, "SMLIGHT", "SMLIGHT SLZB-07Mg24", "SMLIGHT SLZB-07"),
        # These have the same bridge, and no Silicon Labs radio.
        (0x10C4, 0xEA60, "SMLIGHT", "SMLIGHT SLZB-07p7", None),
        (0x10C4, 0xEA60, "ITead", "Sonoff Zigbee 3.0 USB Dongle Plus", None),
        (0x10C4, 0xEA60, None, None, None),
        (0x0403, 0x6015, "FTDI", "SkyConnect", None),
    ],
)
async def test_a_stick_is_recognized_by_its_usb_id_and_name_together(
    home, monkeypatch, vid, pid, maker, product, name
):
    port = plug_in(home, "zigbee", 115_200)
    device = await asyncio.to_thread(os.path.realpath, port)
    listed = SimpleNamespace(device=device, vid=vid, pid=pid, manufacturer=maker, product=product)
    monkeypatch.setattr(list_ports, "comports", lambda: [listed])
    assert getattr(model_on(port), "name", None) == name
