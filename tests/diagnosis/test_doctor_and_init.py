"""`doctor` and `init` on virtual sticks."""

import json

import pytest
from click.testing import CliRunner

from sedaemon.cli.main import sedaemon as cli
from sedaemon.config import Config, load_config
from sedaemon.diagnosis.doctor import examine
from sedaemon.eui64 import Eui64
from tests.support import steps
from tests.support.home import authority
from tests.support.steps import join, prepare
from tests.support.virtual_time import alongside


async def problems(member, stick=None, **settings):
    config = Config.model_validate(member.settings | settings)
    radio = config.radio.model_copy(update={"port": (stick or member.stick).port})
    findings = (await examine(radio, config, member.home.clock)).findings
    return {each.check: (each.verdict, each.text) for each in findings if each.verdict != "ok"}


def flash_of(home):
    """Without the frame counters, which a network that comes up for a moment advances."""
    paths = home.sim.directory.glob("*.flash")
    return {path: json.loads(path.read_text()) | {"counter_limits": None} for path in paths}


async def test_the_doctor_names_each_problem_and_keeps_the_network(home):
    device = await join(home)
    esi, spare = home.esi, prepare(home, "esi", keys=1)
    await steps.power_off(device)
    await esi.stop()
    before = flash_of(home)

    assert await problems(esi) == {}
    found = await problems(esi, spare.stick)
    assert {check: verdict for check, (verdict, _) in found.items()} == {
        "key table": "note",
        "certificate": "fail",
        "network": "fail",
    }
    assert f"cert issue {spare.eui64}" in found["certificate"][1]
    assert "sedaemon restore" in found["network"][1]
    unknown = await problems(esi, state_dir=home.directory / "new")
    assert "no stored state knows" in unknown["network"][1]
    assert "plugged in" in (await problems(device))["port"][1]
    assert flash_of(home) == before
    assert not (home.directory / "new").exists()


async def test_the_doctor_finds_the_baud_rate_and_a_sticks_own_certificates(home):
    fast = home.sim.add_stick("fast", "ezsp19", baud=460_800)
    assert "460800 baud. Set radio.baud" in (await problems(prepare(home), fast))["port"][1]
    assert await problems(steps.prepare_with_factory_certificate(home)) == {}
    blank = prepare(home, firmware="ezsp13-cbke")
    assert "is permanent" in (await problems(blank))["certificate"][1]


async def test_the_doctor_finds_an_xbee_at_its_rate_and_refuses_other_firmware(home):
    esi, module = prepare(home, "esi"), home.sim.add_stick("slow", "xbee-coordinator", baud=19_200)
    found = await problems(esi, module)
    assert "19200 baud. Set radio.baud to that, and radio.type to xbee" in found["port"][1]
    assert "factory keys" in found["network"][1]
    assert "no suite 2" in found["limits"][1]
    router = prepare(home, "esi", firmware="xbee-router")
    assert "fixes its part" in (await problems(router))["firmware"][1]
    plain = prepare(home, "esi", firmware="xbee", quirks={"xbee_smart_energy": False})
    assert "plain Zigbee firmware" in (await problems(plain))["port"][1]


@pytest.mark.slow
async def test_init_detects_an_xbee_and_spares_its_certificate(home):
    async def init(name, stick, *options):
        path = home.directory / name / "sedaemon.yaml"
        path.parent.mkdir()
        arguments = ["init", "--config", str(path), "--port", stick.port, *options]
        result = await alongside(CliRunner().invoke, cli, arguments)
        assert result.exit_code == 0, result.output
        return load_config(path), result.output

    config, said = await init("a", home.sim.add_stick("a", "xbee-coordinator", baud=115_200))
    assert (config.radio.type, config.radio.baud, len(config.credentials)) == ("xbee", 115_200, 1)
    assert "sedaemon reset" in said
    own = authority(1).issue(Eui64("0013a20040000001"))
    child = home.sim.add_stick("b", "xbee-end-device", "0013a20040000001", credentials=[own])
    config, said = await init("b", child, "--role", "display")
    assert (config.network.node_type, config.credentials) == ("end_device", ())
    assert "holds a certificate, which is used" in said
