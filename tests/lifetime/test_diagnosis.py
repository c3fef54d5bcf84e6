"""`doctor` and `selftest` on virtual sticks."""

import dataclasses
import re

import pytest
from click.testing import CliRunner

from sedaemon.cli.main import sedaemon as cli
from sedaemon.config import Config, load_config
from sedaemon.config.radio import RadioSettings
from sedaemon.crypto.credentials import load_credentials
from sedaemon.diagnosis import selftest
from sedaemon.diagnosis.doctor import examine
from sedaemon.diagnosis.finding import Finding
from sedaemon.errors import InputError
from sedaemon.eui64 import Eui64
from sedaemon.radio.factory import find
from sedaemon.sim import Quirks
from tests.lifetime import steps
from tests.lifetime.steps import join, prepare
from tests.support.home import authority
from tests.support.virtual_time import alongside

SETTLED = {
    *("host_keys_authorized", "host_keys_encrypt", "trust_center_key_applies_at_once"),
    *("tries_hashed_key", "rejoins_on_unknown_network_key", "router_resumes_after_failed_rejoin"),
    *("key_switch_resets_counter", "removes_own_child", "delivers_to_unknown_endpoints"),
    "passes_end_device_bind",
}
OPPOSITES = {name: not getattr(Quirks(), name) for name in SETTLED if "host_keys" not in name}


async def problems(member, stick=None, **settings):
    config = Config.model_validate(member.settings | settings)
    radio = config.radio.model_copy(update={"port": (stick or member.stick).port})
    findings = (await examine(radio, config, member.home.clock)).findings
    return {each.check: (each.verdict, each.text) for each in findings if each.verdict != "ok"}


async def run_selftest(home, *members, credentials=(), erase=False):
    sticks = [RadioSettings(port=member.stick.port) for member in members]
    plan = await selftest.prepare(sticks, credentials, erase=erase, any_baud=True)
    results = [result async for result in selftest.run(plan, 25, home.clock)]
    assert not re.search("[0-9a-f]{16}", str(results), re.IGNORECASE)
    findings = {each.check: each for each in results if isinstance(each, Finding)}
    return findings, {each.name: each.value for each in results if not isinstance(each, Finding)}


def flash_of(home):
    return {path: path.read_bytes() for path in home.sim.directory.glob("*.flash")}


async def test_the_doctor_names_each_problem_and_changes_nothing(home):
    device = await join(home)
    esi, spare = home.esi, prepare(home, "esi", keys=1)
    await steps.power_off(device)
    await esi.stop()
    frames, before = [], flash_of(home)
    home.sim.air.taps.append(lambda *frame: frames.append(frame))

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
    assert (frames, flash_of(home)) == ([], before)
    assert not (home.directory / "new").exists()


async def test_the_doctor_finds_the_baud_rate_and_a_sticks_own_certificates(home):
    fast = home.sim.add_stick("fast", "ezsp19", baud=460_800)
    assert "460800 baud. Set radio.baud" in (await problems(prepare(home), fast))["port"][1]
    assert await problems(steps.prepare_with_factory_certificate(home)) == {}
    blank = prepare(home, firmware="ezsp13-cbke")
    assert "is permanent" in (await problems(blank))["certificate"][1]


@pytest.mark.parametrize(("firmware", "quirks"), [("ezsp13", {}), ("ezsp19", OPPOSITES)])
@pytest.mark.slow
async def test_the_selftest_passes_and_settles_each_fact(home, firmware, quirks):
    sticks = [prepare(home, firmware=firmware, quirks=quirks) for _ in range(2)]
    findings, facts = await run_selftest(home, *sticks)
    assert {finding.verdict for finding in findings.values()} == {"ok"}
    assert {"CBKE", "fragments", "rejoin", "key update", "swap-out"} <= findings.keys()
    truth = dataclasses.asdict(Quirks(**quirks))
    assert facts == {name: truth[name] for name in SETTLED}
    assert await problems(sticks[0]) == await problems(sticks[1]) == {}


@pytest.mark.parametrize("quirk", ["host_keys_authorized", "host_keys_encrypt"])
async def test_the_selftest_names_firmware_that_cannot_serve(home, quirk):
    sticks = [prepare(home, quirks={quirk: False}) for _ in range(2)]
    findings, facts = await run_selftest(home, *sticks)
    [failure] = [finding for finding in findings.values() if finding.verdict == "fail"]
    assert "Use other firmware" in failure.text
    assert facts[quirk] is False


async def test_the_selftest_uses_a_factory_certificate_and_erases_only_when_told(home):
    hub, device = steps.prepare_with_factory_certificate(home, "esi"), prepare(home)
    await hub.start()
    await hub.stop()
    before = flash_of(home)
    with pytest.raises(InputError, match="--erase"):
        await run_selftest(home, hub, device)
    with pytest.raises(InputError, match="--credentials"):
        await run_selftest(home, hub, device, erase=True)
    assert flash_of(home) == before
    given = [load_credentials(path) for path in device.settings["credentials"]]
    findings, facts = await run_selftest(home, hub, device, credentials=given, erase=True)
    assert {finding.verdict for finding in findings.values()} == {"ok"}
    assert facts["cbke_firmware_authorizes_imports"] is False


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


@pytest.mark.parametrize(
    ("first", "second", "drops", "verdict"),
    [
        ("xbee-coordinator", "xbee-end-device", True, "note"),
        ("xbee-coordinator", "ezsp13", True, "ok"),
        ("xbee-coordinator", "ezsp19", False, "fail"),
        ("ezsp13", "xbee-router", True, None),
    ],
)
async def test_the_selftest_takes_xbee_ports(home, first, second, drops, verdict):
    quirks = {"xbee_drops_data_under_given_key": drops}
    sticks = [prepare(home, firmware=firmware, quirks=quirks) for firmware in (first, second)]
    findings, _ = await run_selftest(home, *sticks, erase=True)
    trust = findings.pop("install key", None)
    assert (trust and trust.verdict) == verdict
    assert {finding.verdict for finding in findings.values()} == {"ok"}
    assert {"CBKE", "fragments", "key update"} <= findings.keys()
    for member in sticks:
        _, stick = await find(RadioSettings(port=member.stick.port), any_baud=True)
        assert not stick.hides_certificate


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
