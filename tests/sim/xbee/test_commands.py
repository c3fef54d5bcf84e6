"""AT commands, the three copies of a setting, and resets."""

import pytest

from sedaemon.crypto.authority import Authority
from sedaemon.crypto.suites import Suite
from sedaemon.errors import InputError
from sedaemon.eui64 import Eui64
from tests.sim.xbee.conftest import both_ways
from tests.sim.xbee.host import BAD, OK, UNKNOWN


@pytest.mark.parametrize(
    ("role", "series", "eo"),
    [("coordinator", 0x31, 2), ("router", 0x33, 0), ("end-device", 0x39, 0)],
)
async def test_factory_state(lab, role, series, eo):
    host = await lab.plug(role, "0013A20040401234")
    expected = {"AP": 1, "AO": 1, "EO": eo, "VC": 0, "SC": 0x3FFF, "ID": 0, "II": 0xFFFF, "ZS": 2}
    expected |= {"SH": 0x0013A200, "SL": 0x40401234, "MY": 0xFFFE, "CH": 0, "NP": 128, "BD": 3}
    assert {name: await host.get(name) for name in expected} == expected
    assert (await host.get("VR") >> 8, await host.get("HV") >> 8) == (series, 0x19)
    for name in ("NI", "KT", "IN", "CE", "EE", "??"):
        assert await host.at(name) == await host.at(name, 1) == (UNKNOWN, b"")
    assert await host.at("KY") == await host.at("ZV") == await host.at("ZT") == (OK, b"")
    assert await host.at("NK") == (OK if role == "coordinator" else UNKNOWN, b"")


async def test_bad_values_change_nothing(lab):
    host = await lab.plug("coordinator")
    refused = {"AP": 0, "AO": 0, "EO": 8, "NJ": 0xFF, "SC": 0, "II": 0x10000, "CH": 11, "CB": 3}
    for name, value in (refused | {"KY": b"\1" * 17, "ZT": b"\1" * 47, "NR": 2}).items():
        assert await host.at(name, value) == (BAD, b""), name
    assert [await host.get(name) for name in ("AP", "EO", "NJ")] == [1, 2, 0xFE]


@pytest.mark.parametrize("trigger", ["AC", "VR"])
async def test_a_queued_change_waits_for_ac_or_any_immediate_command(lab, trigger):
    host = await lab.plug("coordinator")
    await host.next(0x8A, 0x06)
    await host.at("ID", 0x1234, queued=True)
    assert await host.get("ID") == 0x1234
    assert await host.statuses(10) == []
    await host.at(trigger, queued=trigger == "AC")
    assert await host.statuses(10) == [0x03, 0x06]
    assert await host.get("OP") == 0x1234


async def test_only_saved_settings_outlast_a_reset(lab):
    host = await lab.plug("router")
    await host.set(NJ=5, **host.certificate())
    await host.at("WR")
    await host.set(AO=3, NJ=6)
    await host.restart()
    assert (await host.get("NJ"), await host.get("AO")) == (5, 1)
    await host.at("RE")
    await host.commission()
    assert (await host.get("NJ"), await host.get("VC")) == (0xFE, 1)


@pytest.mark.parametrize("seconds", [0.1, 2])
async def test_the_module_serves_on_between_fr_and_its_reset(lab, seconds):
    host = await lab.plug("router", reset_seconds=seconds)
    await host.at("FR")
    assert await host.statuses(seconds - 0.05) == []
    assert await host.get("AP") == 1
    assert await host.statuses(1.5) == [0x01]


@both_ways("verifies")
async def test_vc_and_the_certificate_of_another_module(lab, verifies):
    host, other = [await lab.plug("router", verifies_certificate=verifies) for _ in range(2)]
    await host.commission(**other.certificate())
    assert await host.get("VC") == (not verifies)
    await host.commission(**host.certificate())
    assert await host.get("VC") == 1


async def test_commands_that_the_firmware_may_know(lab):
    host = await lab.plug("coordinator", knows_ce=True, knows_ee=True, knows_bd=False, np=255)
    assert [await host.get(name) for name in ("CE", "EE", "NP")] == [1, 1, 255]
    assert [(await host.at(name, 0))[0] for name in ("CE", "EE", "BD")] == [BAD, BAD, UNKNOWN]


async def test_in_takes_an_install_code_where_it_is_known(lab):
    # SE 1.2a 5.4.8.1.2
    code = bytes.fromhex("83FED3407A939723A5C639B26916D505C3B5")
    centre, router = await lab.centre(), await lab.plug("router", knows_in=True)
    await centre.register(router.ieee, bytes.fromhex("66B6900981E1EE3CA4206B6B861C02BB"))
    assert await router.at("IN", code[:-1] + b"\0") == (BAD, b"")
    assert await router.at("IN", code) == (OK, b"")
    assert 0x02 in await router.statuses(20)


async def test_other_firmware_can_be_told_from_smart_energy(lab):
    host = await lab.plug("coordinator", smart_energy=False)
    await host.next(0x8A, 0x06)
    assert (await host.get("VR") >> 8, await host.get("ZS"), await host.get("AO")) == (0x21, 0, 0)
    assert await host.at("NI") == (OK, b" ")
    assert [(await host.at(name))[0] for name in ("VC", "ZU", "ZT", "ZV")] == [UNKNOWN] * 4
    with pytest.raises(TimeoutError):
        await host.register(b"12345678", b"\1")
    digimesh = await lab.plug("router", smart_energy=False, versions=(0x4247, 0x300B))
    assert (await digimesh.get("HV"), await digimesh.get("VR")) == (0x4247, 0x300B)


async def test_a_factory_certificate_is_of_suite_1(lab):
    address = Eui64("0013A20040401234")
    issued = [Authority.create(Suite.TWO).issue(address)]
    with pytest.raises(InputError, match="must be of suite 1"):
        lab.sim.add_stick("module", "xbee-router", address, credentials=issued)
