"""`selftest` on virtual sticks: what it passes, what it settles, and how it fails."""

import asyncio
import copy

import pytest

from sedaemon.config.radio import RadioSettings
from sedaemon.crypto.credentials import load_credentials
from sedaemon.diagnosis.two_sticks import TwoSticks
from sedaemon.errors import InputError, SedaemonError
from sedaemon.radio.factory import find, opened
from sedaemon.sim import Quirks
from sedaemon.sim.stack.frames import ApsCommand
from sedaemon.sim.stack.key_client import KeyClient
from tests.support import steps
from tests.support.selftest import SWITCHES, plug, run_selftest
from tests.support.steps import prepare

SETTLED_ALONE = {
    *("host_keys_authorized", "host_keys_encrypt", "leaving_clears_network_key"),
    *("takes_host_acknowledgements", "passes_endpoint_and_bind_requests"),
}
SETTLED = SETTLED_ALONE | {
    *("trust_center_key_applies_at_once", "tries_hashed_key", "hashed_key_stays_authorized"),
    *("rejoins_on_unknown_network_key", "router_resumes_after_failed_rejoin"),
    *("key_switch_resets_counter", "removes_own_child", "delivers_to_unknown_endpoints"),
    *("passes_end_device_bind", "sends_host_acknowledgements"),
}
EZSP_SWITCHES = [name for name in SWITCHES if not name.startswith("xbee_")]
# The firmware on which a switch has an effect, if that is not EZSP 13.
FIRMWARE_FOR = {"negotiates_with_r23_peers": "ezsp19", "one_byte_invalid_command": "ezsp14"}


def flash_of(home):
    return {path: path.read_bytes() for path in home.sim.directory.glob("*.flash")}


@pytest.mark.slow
@pytest.mark.parametrize("firmware", ["ezsp13", "ezsp14"])
async def test_two_sticks_pass_and_settle_each_fact(home, firmware):
    sticks = plug(home, firmware, firmware)
    outcome = await run_selftest(home, *sticks)
    assert {finding.verdict for finding in outcome.findings.values()} == {"ok"}
    assert {"CBKE", "fragments", "rejoin", "key update", "swap-out"} <= outcome.findings.keys()
    assert outcome.facts == {name: getattr(Quirks(), name) for name in SETTLED}
    for stick in sticks:
        async with opened(RadioSettings(port=stick.port)) as (radio, _):
            assert (await radio.resume(), await radio.link_keys()) == (None, {})


@pytest.mark.parametrize("firmware", ["ezsp13", "ezsp19"])
async def test_one_stick_shows_that_it_encrypts_under_a_key_from_the_host(home, firmware):
    outcome = await run_selftest(home, *plug(home, firmware))
    assert {finding.verdict for finding in outcome.findings.values()} == {"ok"}
    assert {"encrypts", "form", "key slots", "key switch", "erase"} <= outcome.findings.keys()
    assert outcome.facts == {name: getattr(Quirks(), name) for name in SETTLED_ALONE}


@pytest.mark.parametrize("quirk", ["host_keys_authorized", "host_keys_encrypt"])
async def test_one_stick_names_firmware_that_cannot_serve_and_goes_on(home, quirk):
    outcome = await run_selftest(home, *plug(home, "ezsp14", **{quirk: False}))
    assert "Use other firmware" in outcome.failures["encrypts"]
    assert quirk in " ".join(outcome.failures.values())
    assert outcome.findings["key switch"].verdict == outcome.findings["erase"].verdict == "ok"


@pytest.mark.parametrize("load", ["xbee-coordinator", "xbee-router", "xbee-end-device"])
async def test_one_xbee_does_what_its_firmware_allows(home, load):
    outcome = await run_selftest(home, *plug(home, load), erase=True)
    assert outcome.failures == {}
    assert outcome.findings["encrypts"].text.startswith("Not tried")
    assert ("key table" in outcome.findings) is (load == "xbee-coordinator")


async def test_one_stick_with_the_library_is_never_given_a_certificate(home):
    [stick] = plug(home, "ezsp13-cbke")
    assert (await run_selftest(home, stick)).failures == {}
    _, found = await find(RadioSettings(port=stick.port), any_baud=True)
    assert found.certificates == ()


@pytest.mark.slow
async def test_the_steps_after_a_failed_one_are_still_tried(home, monkeypatch):
    async def lose_the_device(rehearsal):
        await rehearsal._device.node.radio.leave()
        raise SedaemonError("It went wrong.")

    monkeypatch.setattr(TwoSticks, "_fragment", lose_the_device)
    outcome = await run_selftest(home, *plug(home, "ezsp13", "ezsp13"))
    assert list(outcome.failures) == ["fragments"]
    assert outcome.findings["key update"].verdict == outcome.findings["swap-out"].verdict == "ok"


@pytest.mark.slow
async def test_what_needs_encryption_is_noted_as_not_tried_and_the_rest_is_tried(home):
    sticks = plug(home, "ezsp13", "ezsp13", host_keys_encrypt=False)
    outcome = await run_selftest(home, *sticks)
    assert outcome.findings["swap-out"].text.startswith("Not tried")
    assert outcome.findings["messages"].verdict == outcome.findings["plain rejoin"].verdict == "ok"
    assert outcome.facts["tries_hashed_key"]


@pytest.mark.slow
async def test_a_keep_alive_that_failed_earlier_is_not_taken_for_a_missed_key(home, monkeypatch):
    sticks = plug(home, "ezsp13", "ezsp13")
    change_key = TwoSticks._change_key

    async def lose_a_keep_alive_first(rehearsal):
        monkeypatch.setattr(TwoSticks, "_change_key", change_key)
        sticks[0].in_range = False
        await rehearsal._device.daemon.call("network.join")
        await rehearsal._device.emits("network.lost")
        sticks[0].in_range = True
        await change_key(rehearsal)

    monkeypatch.setattr(TwoSticks, "_change_key", lose_a_keep_alive_first)
    assert (await run_selftest(home, *sticks)).failures == {}


@pytest.mark.slow
async def test_a_device_that_misses_the_new_key_fails_the_key_update(home, monkeypatch):
    command = KeyClient.command

    def ignore_transport_key(client, reader, **options):
        if copy.deepcopy(reader).uint() != ApsCommand.TRANSPORT_KEY:
            command(client, reader, **options)

    monkeypatch.setattr(KeyClient, "command", ignore_transport_key)
    outcome = await run_selftest(home, *plug(home, "ezsp13", "ezsp13"))
    assert "missed the new network key" in outcome.failures["key update"]


@pytest.mark.slow
async def test_a_factory_certificate_is_used_and_nothing_is_erased_unasked(home):
    hub, device = steps.prepare_with_factory_certificate(home, "esi"), prepare(home)
    await hub.start()
    await hub.stop()
    with pytest.raises(InputError, match="--erase"):
        await run_selftest(home, hub, device)
    with pytest.raises(InputError, match="--credentials"):
        await run_selftest(home, hub, device, erase=True)
    await hub.start()
    assert hub.emitted("network.resumed")
    await hub.stop()
    given = [load_credentials(path) for path in device.settings["credentials"]]
    outcome = await run_selftest(home, hub, device, credentials=given, erase=True)
    assert {finding.verdict for finding in outcome.findings.values()} == {"ok"}
    assert outcome.facts["cbke_firmware_authorizes_imports"] is False


@pytest.mark.parametrize(
    ("first", "second", "drops", "verdict"),
    [
        ("xbee-coordinator", "xbee-end-device", True, "note"),
        ("xbee-coordinator", "ezsp13", True, "ok"),
        ("xbee-coordinator", "ezsp19", False, "fail"),
        ("ezsp13", "xbee-router", True, None),
    ],
)
async def test_either_port_may_be_an_xbee(home, first, second, drops, verdict):
    sticks = plug(home, first, second, xbee_drops_data_under_given_key=drops)
    findings = (await run_selftest(home, *sticks, erase=True)).findings
    trust = findings.pop("install key", None)
    assert (trust and trust.verdict) == verdict
    assert {finding.verdict for finding in findings.values()} == {"ok"}
    assert {"CBKE", "fragments", "key update"} <= findings.keys()
    for stick in sticks:
        _, found = await find(RadioSettings(port=stick.port), any_baud=True)
        assert not found.hides_certificate


async def test_an_xbee_pro_is_tested_on_a_channel_that_it_has(home):
    [coordinator] = plug(home, "xbee-coordinator", xbee_versions=(0x1A46, 0x3128))
    router = home.sim.add_stick("b", "xbee-router")
    await asyncio.sleep(10)
    before = flash_of(home)
    with pytest.raises(InputError, match="up to 24"):
        await run_selftest(home, coordinator, router, erase=True, channel=25)
    assert flash_of(home) == before
    assert (await run_selftest(home, coordinator, router, erase=True)).failures == {}


@pytest.mark.slow
@pytest.mark.parametrize("quirk", EZSP_SWITCHES)
async def test_with_an_ezsp_quirk_flipped_it_passes_or_names_the_quirk(home, quirk):
    firmware, flipped = FIRMWARE_FOR.get(quirk, "ezsp13"), not getattr(Quirks(), quirk)
    outcome = await run_selftest(home, *plug(home, firmware, firmware, **{quirk: flipped}))
    if quirk in ("host_keys_authorized", "host_keys_encrypt"):
        assert quirk in " ".join(outcome.failures.values())
    else:
        assert outcome.failures == {}
    assert outcome.facts.get(quirk, flipped) is flipped
    assert quirk in outcome.facts or quirk not in SETTLED


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("firmware", ["ezsp13", "ezsp14", "ezsp19"])
async def test_it_passes_on_sticks_up_to_three_times_as_slow(home, firmware, seed):
    sticks = plug(home, firmware, firmware, seed=seed, slowness=3)
    assert (await run_selftest(home, *sticks)).failures == {}
