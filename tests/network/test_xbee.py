"""A network's life on XBee modules, which join and establish keys by themselves."""

import asyncio
import dataclasses
import logging
import os

import pytest

from sedaemon.config import Config
from sedaemon.crypto.credentials import load_credentials
from sedaemon.crypto.install_code import InstallCode
from sedaemon.demo.scenario import Scenario
from sedaemon.errors import InputError, SedaemonError
from sedaemon.network.backup import files
from sedaemon.network.backup.offline_state import OfflineState
from sedaemon.network.backup.restore import restore
from sedaemon.network.joiner import Joiner
from sedaemon.network.messenger import NoReplyError
from sedaemon.network.record import ForeignStickError
from sedaemon.network.reset import reset
from sedaemon.radio.factory import opened
from sedaemon.radio.protocol import SMART_ENERGY_PROFILE, Packet
from sedaemon.sim import Quirks
from sedaemon.zcl.messaging import DisplayMessage, GetLastMessage
from sedaemon.zcl.price import PublishPrice
from tests.support import steps
from tests.support.home import eventually, on_xbee  # noqa: F401
from tests.support.steps import HOUR, MINUTE, join, listed, prepare, served, start_esi


def config_of(member):
    return Config.model_validate(member.settings)


async def state_of(member):
    return (await listed(member.home.esi, member))["state"]


async def join_while_the_esi_is_down(home, **settings):
    device = prepare(home, **settings)
    await home.register(device)
    # Until its broadcasts, which are a second apart, are out.
    await asyncio.sleep(5)
    await home.esi.stop()
    await device.start()
    await eventually(lambda: device.emitted("device.authorized"))
    await asyncio.sleep(MINUTE)
    await home.esi.start()
    return device


@pytest.mark.parametrize(("esi", "display"), [("ezsp13", "xbee"), ("xbee", "ezsp19")])
async def test_a_display_on_the_other_radio_gets_prices_and_no_key_is_logged(
    home, esi, display, caplog
):
    caplog.set_level(logging.DEBUG)
    await home.start_esi(firmware=esi)
    member = await home.join("display", firmware=display)
    await home.esi.call("price.set", price="0.245")
    [price] = await eventually(lambda: member.received(PublishPrice))
    assert price.price / 10 ** (price.price_trailing_digit_and_price_tier >> 4) == 0.245
    await eventually(lambda: home.esi.emitted("device.discovered"))
    entry = await listed(home.esi, member)
    assert (entry["state"], entry["suite"], entry["types"]) == ("authorized", 1, ["display"])
    secrets = [InstallCode.parse(member.install_code).link_key]
    secrets += [load_credentials(m.settings["credentials"][0]).private_key for m in home.members]
    for secret in secrets:
        assert secret.hex() not in caplog.text.lower()
        assert repr(secret)[2:-1] not in caplog.text


async def test_the_factory_network_is_refused_and_ours_admits_no_stranger(home):
    esi = prepare(home, "esi")
    esi.needs_reset = False
    with pytest.raises(ForeignStickError, match=r"factory keys.*sedaemon reset"):
        await esi.start()
    await reset(config_of(esi))
    await start_esi(home, esi)
    # As it comes from the factory, it tries any open network with the factory's key.
    stranger, late = prepare(home), prepare(home)
    await esi.call("network.permit")
    await asyncio.sleep(1)
    stranger.stick.reboot()
    await asyncio.sleep(20)
    async with opened(config_of(stranger).radio) as (radio, _):
        assert not await radio.holds_network()

    # Joining is closed after a power cut, although the module saved its settings while it was open.
    await home.register(late)
    await steps.change_network_key(esi)
    await steps.power_off(esi)
    esi.stick.plug()
    await late.start()
    await eventually(lambda: late.emitted("network.trouble"))
    assert "No network is open" in (await late.call("status"))["trouble"]
    await esi.start()
    await late.call("network.join")
    await served(late, within=30)


async def test_keys_outlast_restarts_faults_a_new_network_key_and_a_move(home):
    await start_esi(home, channels=[15], quirks={"xbee_authenticated_has_address": False})
    router = await join(home, channels=[15], quirks={"xbee_passes_cbke_frames": True})
    child = await join(
        home, node_type="sleepy", near=router, firmware="ezsp13", poll_interval="60s"
    )
    esi = home.esi
    esi.stick.faults.unknown_senders = 0.5
    await steps.change_network_key(esi)
    await esi.call("network.move", channel=20)
    for member in (esi, router):
        for fault in (member.stick.reboot, member.stick.crash, member.stick.hang):
            fault()
            await asyncio.sleep(3 * MINUTE)
            await served(router)
        await steps.power_off(member)
        await steps.power_on(member)
    await served(router)
    await served(child, within=HOUR)
    assert (await router.call("status"))["network"]["channel"] == 20
    assert len(esi.emitted("device.authorized")) == 2
    assert len(esi.emitted("radio.credentials")) == len(esi.emitted("network.formed")) == 1


async def test_a_key_established_while_the_daemon_was_down_is_found_and_not_overwritten(home):
    await start_esi(home)
    display = await join_while_the_esi_is_down(home, role="display")
    await home.esi.call("price.set", price="0.1")
    await eventually(lambda: display.received(PublishPrice), within=30)
    await home.register(display)
    await home.esi.restart()
    await served(display, within=10)
    assert "encrypted frame" in home.esi.emitted("device.authorized")[0].text


async def test_without_that_trust_only_the_modules_report_authorizes(home):
    esi = prepare(home, "esi", quirks={"xbee_drops_data_under_given_key": False})
    esi.settings["radio"]["trust_encrypted_frames"] = False
    await start_esi(home, esi)
    # It skips key establishment, and so has nothing but its install code.
    device = prepare(home, firmware="ezsp13")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Joiner, "_run_as_member", lambda _: asyncio.Event().wait())
        await home.register(device)
        await device.start()
        await eventually(lambda: device.emitted("network.joined"))
        get_price = Packet(0, esi.eui64, SMART_ENERGY_PROFILE, 0x0700, 1, 1, b"\1\1\0\0", True)
        await device.node.radio.send(get_price)
        await asyncio.sleep(2 * MINUTE)
    assert (esi.frames, await state_of(device)) == ([], "joined")
    assert "--replace" in (await listed(esi, device))["problem"]


async def test_a_removed_device_is_put_off_and_a_reset_one_returns_with_replace(home):
    await start_esi(home, keys=2)
    removed, kept = await join(home, node_type="end_device"), await join(home)
    esi, third = home.esi, prepare(home)
    with pytest.raises(SedaemonError, match="likely full"):
        await home.register(third)
    assert await listed(esi, third) is None

    await esi.call("device.remove", device=removed.name)
    await eventually(lambda: removed.emitted("network.left") and esi.emitted("network.key_changed"))
    await esi.call("network.permit")
    await removed.call("network.join")
    await asyncio.sleep(MINUTE)
    assert "did not let us in" in (await removed.call("status"))["trouble"]
    await home.register(removed)
    await served(removed, within=5 * MINUTE)

    await kept.stop()
    await reset(config_of(kept))
    await esi.call("device.add", eui64=kept.eui64, install_code=kept.install_code, replace=True)
    await kept.start()
    await served(kept)

    # A removal while the module is away reaches it when it is back.
    esi.stick.unplug()
    await asyncio.sleep(1)
    await esi.call("device.remove", device=kept.name)
    esi.stick.plug()
    await eventually(lambda: esi.daemon.site.supervisor.trouble is None)
    await home.register(third)
    assert not await steps.talks(kept, esi)


async def test_a_device_says_why_it_has_no_key_or_no_answer(home):
    await start_esi(home)
    device = prepare(home)
    good = device.settings["credentials"]
    await home.register(device)
    await device.start(credentials=home.credentials(device.eui64, [1], ca="OTHER"))
    await asyncio.sleep(3 * MINUTE)
    assert "one CA" in (await device.call("status"))["trouble"]
    assert await state_of(device) == "joined"
    await device.restart(credentials=good)
    await served(device)

    home.esi.stick.in_range = False
    await eventually(lambda: device.emitted("network.lost"), HOUR, step=MINUTE)
    assert "cannot be told to rejoin" in (await device.call("status"))["trouble"]
    home.esi.stick.in_range = True
    await eventually(lambda: device.emitted("network.recovered"), 6 * MINUTE, step=10)


async def test_a_module_that_loses_its_keys_at_a_reset_is_named(home):
    await start_esi(home, quirks={"xbee_key_table_persists": False})
    device = await join(home)
    home.esi.stick.reboot()
    await asyncio.sleep(10)
    assert not await steps.talks(home.esi, device)
    assert "has lost its key" in (await listed(home.esi, device))["problem"]


async def test_a_series_2_finds_out_who_a_nameless_sender_is(home):
    await join(home)
    display, esi = await join(home, role="display"), home.esi
    await esi.call("message.send", text="Hello")
    await eventually(lambda: display.received(DisplayMessage))
    esi.node.directory.observe(display.eui64, node=0x1234)
    esi.stick.faults.unknown_senders = 1
    with pytest.raises(NoReplyError):
        await display.request(GetLastMessage())
    assert (await display.request(GetLastMessage())).message == "Hello"


async def test_a_device_joins_a_series_2_that_never_names_a_sender(home):
    esi = await start_esi(home)
    esi.stick.faults.unknown_senders = 1
    await served(await join(home, firmware="ezsp13"))


async def test_a_burst_of_registrations_never_reopens_the_module(home):
    esi = await start_esi(home)
    for number in range(1, 11):
        await esi.call("device.add", eui64=f"{number:016x}", link_key=f"{number:032x}")
        await asyncio.sleep(1)
    await steps.change_network_key(esi)
    assert not esi.emitted("radio.lost")


async def test_channels_that_a_pro_lacks_are_refused(home):
    with pytest.raises(InputError, match=r"only channels 11 to 24.*network\.channels"):
        await start_esi(home, channels=[25, 26], quirks={"xbee_versions": (0x1A44, 0x3128)})


async def test_what_the_module_cannot_do_is_said(home):
    device, esi = await join(home), home.esi
    with pytest.raises(SedaemonError, match="neither mark a key stale"):
        await esi.call("device.rekey", device=device.name)
    with pytest.raises(SedaemonError, match="cannot be backed up"):
        await esi.call("backup")
    for number in range(9):
        await esi.call("device.add", eui64=f"{number + 1:016x}", link_key=f"{number + 1:032x}")
    with pytest.raises(SedaemonError, match="holds 10 devices"):
        await home.register(prepare(home))
    await device.stop()
    for network, message in [
        ({"suite": 2}, "suite 2"),
        ({"partners": [esi.eui64]}, "partner keys"),
        ({"node_type": "sleepy"}, "fixes its part"),
    ]:
        both = home.credentials(device.eui64)
        with pytest.raises(InputError, match=message):
            await device.start(role="appliance", network=network, credentials=both)

    await esi.stop()
    with pytest.raises(InputError, match="link_key_lifetime"):
        await esi.start(network={"link_key_lifetime": "30d"})
    with pytest.raises(SedaemonError, match="cannot be backed up"):
        (await OfflineState.peek(config_of(esi).state_dir)).backup()

    # The whole state moves to a new host, but not to a new module.
    saved, spare = home.directory / "state.db", prepare(home, "esi")
    files.write_state(config_of(esi), saved)
    with pytest.raises(SedaemonError, match="does not hold that network"):
        await restore(config_of(spare), saved)
    esi.settings |= {"state_dir": home.directory / "new host", "network": {}}
    assert (await restore(config_of(esi), saved)).resumes
    await esi.start()
    await device.start(network={})
    await served(device)


async def test_a_device_with_a_key_that_the_state_does_not_know_is_put_off(home):
    await start_esi(home)
    esi, saved = home.esi, home.directory / "state.db"
    await esi.stop()
    files.write_state(config_of(esi), saved)
    await esi.start()
    device = await join(home, role="display")
    await esi.stop()
    await restore(config_of(esi), saved)
    await esi.start()
    await eventually(lambda: device.emitted("network.left") and esi.emitted("network.key_changed"))
    assert "is not registered" in esi.emitted("device.refused")[0].text


async def test_a_peer_that_takes_more_is_sent_no_more_than_the_module_can_send(home):
    await start_esi(home)
    device = await join(home, firmware="ezsp13", max_transfer=512)
    await eventually(lambda: home.esi.emitted("device.discovered"))
    assert home.esi.node.directory.get(device.eui64).max_transfer == 128


async def test_it_serves_if_every_open_point_is_the_other_way(home):
    # Those that cost a feature have tests of their own.
    costly = {"xbee_smart_energy", "xbee_key_table_persists"}
    quirks = {
        name: not value
        for name, value in dataclasses.asdict(Quirks()).items()
        if name.startswith("xbee_") and isinstance(value, bool) and name not in costly
    }
    quirks |= {"xbee_np": 255, "xbee_unauthorized_status": 0x21, "xbee_reset_seconds": 0.1}
    esi = await start_esi(home, quirks=quirks)
    router = await join(home, quirks=quirks)
    child = await join(home, quirks=quirks, node_type="end_device", near=router)
    await steps.power_off(child)
    await steps.change_network_key(esi)
    await steps.power_on(child)
    for member in (esi, router):
        member.stick.reboot()
    for member in (router, child):
        await served(member, within=10 * MINUTE)
    assert len(esi.emitted("device.authorized")) == 2


async def test_a_module_on_the_network_is_reached_by_a_socket(home):
    esi = prepare(home, "esi")
    line, loop = os.open(esi.stick.port, os.O_RDWR | os.O_NOCTTY), asyncio.get_running_loop()

    class Bridge(asyncio.Protocol):
        def connection_made(self, transport):
            loop.add_reader(line, lambda: transport.write(os.read(line, 1024)))

        def data_received(self, data):
            os.write(line, data)

    async with await loop.create_server(Bridge, "127.0.0.1", 0) as server:
        esi.settings["radio"]["port"] = f"socket://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        await start_esi(home, esi)
        assert (await esi.call("status"))["up"]
        await esi.stop()
    loop.remove_reader(line)
    os.close(line)


async def test_the_demo_runs_on_modules_and_is_resumed_only_on_them(home, capsys):
    folder, told = home.directory / "demo", []

    def has_told():
        told.append(capsys.readouterr().out)
        return story.done() or "display      Message: " in told[-1]

    folder.mkdir()
    story = asyncio.create_task(Scenario(folder, None, 0, "xbee").run())
    await eventually(has_told)
    assert not story.done(), story.exception()
    story.cancel()
    await asyncio.wait([story])
    assert "XBee SE coordinator" in "".join(told)
    with pytest.raises(InputError, match="--radio xbee"):
        await Scenario(folder, None, 0).run()
