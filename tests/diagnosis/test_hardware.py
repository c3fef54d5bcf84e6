"""What `doctor`, `init` and `device add` say of a stick's make, firmware and tables."""

import json

import pytest

from sedaemon.config import load_config
from sedaemon.crypto.install_code import InstallCode
from tests.support.commands import run

ZBT_1 = "usb-Nabu_Casa_SkyConnect_v1_0123abcd-if00-port0"
ZBT_2 = "usb-Nabu_Casa_ZBT-2_0123ABCD-if00"


async def doctor(path, *options):
    """Return the JSON, with the findings by check and verdict."""
    result = json.loads(await run(path, "doctor", "--json", *options))
    findings = {(each["check"], each["verdict"]): each["text"] for each in result["findings"]}
    return result | {"findings": findings}


@pytest.mark.parametrize(
    ("name", "baud", "flow_control"), [(ZBT_1, 115_200, "hardware"), (ZBT_2, 460_800, "software")]
)
async def test_init_writes_the_settings_of_a_common_stick(home, path, name, baud, flow_control):
    said = await run(path, "init", "--port", home.sim.add_stick(name, "ezsp13", baud=baud).port)
    radio = load_config(path).radio
    assert (radio.baud, radio.flow_control) == (baud, flow_control)
    assert "Home Assistant Connect" in said


@pytest.mark.slow
async def test_a_stick_is_recognized_by_the_board_name_that_it_answers(home, path):
    stick = home.sim.add_stick("ttyUSB0", "ezsp13")
    tokens = stick._hardware.flash.contents.tokens
    tokens["manufacturing 1"] = b"Nabu Casa".ljust(16, b"\xff")
    tokens["manufacturing 2"] = b"SkyConnect v1.0".ljust(16, b"\xff")
    stick._hardware.flash.save()
    result = await doctor(path, "--port", stick.port)
    assert result["flow_control"] == "hardware"
    assert "ZBT-1" in result["findings"]["model", "ok"]


async def test_the_doctor_advises_against_rts_and_cts_on_a_zbt_2(home, path):
    port = home.sim.add_stick(ZBT_2, "ezsp13").port
    await run(path, "init", "--port", port, "--flow-control", "hardware")
    assert "flow_control to software" in (await doctor(path))["findings"]["model", "note"]


async def test_init_and_doctor_warn_of_one_key_and_call_9_x_untried(home, path):
    port = home.sim.add_stick(ZBT_2, "ezsp19", keys=1).port
    for command in ("doctor", "init"):
        said = await run(path, command, "--port", port)
        assert "one-key build" in said
        assert "EmberZNet 9 is untried" in said
        assert "address table  It has room for 32." in said


async def test_the_doctor_notes_an_address_table_smaller_than_the_key_table(home, path):
    port = home.sim.add_stick(ZBT_2, "ezsp13", keys=64, addresses=32).port
    result = await doctor(path, "--port", port)
    assert result["address_slots"] == 32
    assert ("address table", "note") in result["findings"]
    assert ("firmware", "note") not in result["findings"]


async def test_device_add_warns_once_the_address_table_is_exceeded(home, path):
    esi = home.prepare("esi", suites=(1,))
    small = home.sim.add_stick("small", "ezsp13", "00124b00000000aa", addresses=2)
    await esi.start(radio={"port": small.port}, credentials=home.credentials(small.eui64, (1,)))
    path.write_text(f"state_dir: {esi.settings['state_dir']}\n")
    code = InstallCode.generate().text
    for number in (1, 2):
        added = await esi.call("device.add", eui64=f"{number:016x}", install_code=code)
        assert added["warning"] is None
    said = await run(path, "device", "add", f"{3:016x}", code)
    assert "Registered" in said
    assert "3 devices, but the stick's address table has room for 2" in said


@pytest.mark.slow
async def test_a_stick_that_is_silent_at_a_given_rate_is_to_be_tried_without_it(home, path):
    port = home.sim.add_stick("zbdongle-e", "ezsp13", baud=230_400).port
    said = await run(path, "doctor", "--port", port, "--baud", 115_200, status=1)
    assert "Leave out --baud" in said
