"""`sedaemon cert remove`."""

import json

import pytest
from click.testing import CliRunner

from sedaemon.cli.main import sedaemon as cli
from sedaemon.crypto.credentials import load_credentials
from sedaemon.errors import InputError
from tests.support.home import on_xbee  # noqa: F401
from tests.support.steps import join, prepare, served, start_esi
from tests.support.virtual_time import alongside


async def remove(member, *options, **settings):
    path = member.home.directory / "remove.yaml"
    path.write_text(json.dumps(member.settings | settings, default=str))
    return await alongside(CliRunner().invoke, cli, ["cert", "remove", "--config", path, *options])


def prepare_gateway(home):
    """An ESI whose module has a certificate of the home's CA, and is configured with another."""
    esi = prepare(home, "esi")
    own = [load_credentials(path) for path in esi.settings["credentials"]]
    esi.stick = home.sim.add_stick("gateway", "xbee-coordinator", esi.eui64, credentials=own)
    esi.settings["radio"]["port"] = esi.stick.port
    esi.settings["credentials"] = home.credentials(esi.eui64, [1], ca="OTHER")
    return esi


async def test_the_network_stays_and_configured_credentials_are_written_again(home):
    device, esi = await join(home), home.esi
    await esi.stop()
    said = (await remove(esi)).output
    assert "It has no other" in said
    assert "writes the configured credentials" in said
    await esi.start()
    await served(device)
    assert len(esi.emitted("radio.credentials")) == 2


async def test_without_any_certificate_the_next_run_is_said_not_to_start(home):
    esi = await start_esi(home)
    await esi.stop()
    assert "will not start" in (await remove(esi, credentials=[])).output
    with pytest.raises(InputError, match="holds no suite 1 certificate"):
        await esi.start(credentials=[])


async def test_a_gateways_own_certificate_serves_again(home):
    esi = await start_esi(home, prepare_gateway(home))
    await esi.stop()
    assert "uses the stick's own" in (await remove(esi, credentials=[])).output
    await esi.start(credentials=[])
    await served(await join(home))


@pytest.mark.parametrize("refused", [(), ("ZV",)])
async def test_no_note_passes_off_a_gateways_own_certificate_as_ours(home, refused):
    esi = await start_esi(home, prepare_gateway(home))
    await esi.stop()
    esi.stick.faults.refused_commands = refused
    assert (await remove(esi)).exit_code == len(refused)
    esi.stick.faults.refused_commands = ()
    await esi.start()
    assert len(esi.emitted("radio.credentials")) == 2


async def test_a_certificate_that_we_did_not_write_needs_yes(home):
    esi, elsewhere = await start_esi(home), home.directory / "elsewhere"
    await esi.stop()
    refusal = await remove(esi, state_dir=elsewhere)
    assert (refusal.exit_code, "add --yes" in refusal.output) == (2, True)
    assert "Erased the certificate" in (await remove(esi, "--yes", state_dir=elsewhere)).output
    assert "holds no certificate" in (await remove(esi, state_dir=elsewhere)).output
    assert not elsewhere.exists()


async def test_it_is_refused_while_the_daemon_runs(home):
    esi = await start_esi(home)
    assert (await remove(esi)).exit_code != 0
    await served(await join(home))


async def test_it_is_refused_on_an_ezsp_stick(home):
    assert "Only an XBee's" in (await remove(prepare(home, "esi", firmware="ezsp13"))).output
