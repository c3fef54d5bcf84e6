import asyncio
import contextlib
import logging
import re
import sqlite3

import pytest

from sedaemon.crypto.install_code import InstallCode
from sedaemon.errors import InputError, SedaemonError
from sedaemon.eui64 import Eui64
from sedaemon.network.key_establishment import KeyEstablishmentServer
from sedaemon.network.reset import reset
from sedaemon.zcl.foundation import Status
from sedaemon.zcl.key_establishment import ConfirmKeyDataResponse, TerminateKeyEstablishment
from sedaemon.zcl.messaging import DisplayMessage, GetLastMessage
from tests.support.home import eventually


@pytest.mark.parametrize("firmware", ["ezsp13", "ezsp14", "ezsp19"])
@pytest.mark.parametrize("suite", [1, 2])
async def test_display_joins_establishes_a_key_and_is_served(home, firmware, suite):
    home.firmware = firmware
    display = await home.join("display", suites=[suite])
    await home.esi.call("message.send", text="Hello")
    await eventually(lambda: display.received(DisplayMessage))

    [device] = await home.esi.call("device.list")
    assert (device["eui64"], device["state"], device["suite"]) == (
        display.eui64,
        "authorized",
        suite,
    )
    assert display.received(DisplayMessage)[0].message == "Hello"


async def test_the_network_is_formed_once_on_a_preferred_channel(home):
    esi = await home.start_esi()
    formed = (await esi.call("status"))["network"]
    await esi.restart()
    assert (await esi.call("status"))["network"] == formed
    assert formed["channel"] in (11, 14, 15, 19, 20, 24, 25)
    assert len(esi.emitted("network.formed")) == 1


async def test_the_key_is_on_disk_and_in_the_stick_before_it_is_confirmed(home):
    esi, seen = await home.start_esi(), []
    server = esi.cluster(KeyEstablishmentServer)
    reply = server.reply

    async def spy(origin, command):
        if isinstance(command, ConfirmKeyDataResponse):
            with contextlib.closing(sqlite3.connect(esi.node.store.path)) as db:
                seen.append(db.execute("SELECT negotiated_key FROM devices").fetchone()[0])
            seen.extend((await esi.node.radio.link_keys()).values())
        await reply(origin, command)

    server.reply = spy
    display = await home.join("display")
    assert seen == [await display.node.radio.trust_center_key()] * 2
    assert seen[0] != InstallCode.parse(display.install_code).link_key


async def test_a_key_that_cannot_be_stored_is_not_confirmed(home):
    esi = await home.start_esi()
    display = home.prepare("display")
    await home.register(display)
    await esi.node.store.execute(
        "CREATE TRIGGER full BEFORE UPDATE ON devices WHEN NEW.negotiated_key IS NOT NULL "
        "BEGIN SELECT json('broken'); END"
    )
    await display.start()
    await eventually(lambda: display.received(TerminateKeyEstablishment))
    assert display.received(ConfirmKeyDataResponse) == []
    await esi.node.store.execute("DROP TRIGGER full")
    await eventually(lambda: display.emitted("device.authorized"))


@pytest.mark.slow
async def test_devices_that_join_at_once_all_get_their_keys(home):
    await home.start_esi()
    displays = await asyncio.gather(*(home.join("display") for _ in range(5)))
    keys = {await display.node.radio.trust_center_key() for display in displays}
    assert len(keys) == 5
    assert keys == set((await home.esi.node.radio.link_keys()).values())


async def test_a_thirteenth_device_is_refused_and_nobody_is_evicted(home):
    esi, code = await home.start_esi(), InstallCode.generate().text
    for number in range(12):
        await esi.call("device.add", eui64=f"{0xA0 + number:016x}", install_code=code)
    before = await esi.node.radio.link_keys()
    with pytest.raises(SedaemonError, match="holds 12 devices"):
        await esi.call("device.add", eui64="00000000000000ff", install_code=code)
    assert len(before) == len(await esi.call("device.list")) == 12
    assert await esi.node.radio.link_keys() == before


async def test_the_stick_is_reconciled_to_the_database(home):
    display = await home.join("display")
    radio = home.esi.node.radio
    keys = await radio.link_keys()
    await radio.erase_link_key(display.eui64)
    await radio.set_link_key(Eui64("00000000000000aa"), bytes(range(16)))
    await home.esi.restart()
    assert await home.esi.node.radio.link_keys() == keys


async def test_a_window_is_rebroadcast_within_254_seconds_and_then_closes(home):
    esi, permits = await home.start_esi(), []
    permit = esi.node.radio.permit_joining
    await asyncio.sleep(5)
    esi.node.radio.permit_joining = lambda seconds: permits.append(seconds) or permit(seconds)
    await esi.call("network.permit", duration="10m")
    await asyncio.sleep(1000)
    assert permits == [254, 254, 120, 0]


async def test_registering_again_does_not_undo_a_negotiated_key(home):
    display = await home.join("display")
    await home.register(display)
    with pytest.raises(InputError, match="--replace"):
        await home.esi.call(
            "device.add", eui64=display.eui64, install_code=InstallCode.generate().text
        )
    assert await display.request(GetLastMessage()) is Status.NOT_FOUND


async def test_a_network_that_we_did_not_make_is_left_alone_until_reset(home):
    esi = await home.start_esi()
    own_state, network = esi.settings["state_dir"], (await esi.call("status"))["network"]
    with pytest.raises(SedaemonError, match="reset --yes"):
        await esi.restart(state_dir=home.directory / "other")
    await esi.start(state_dir=own_state)
    assert (await esi.call("status"))["network"] == network
    config = esi.daemon.config
    with pytest.raises(SedaemonError, match="Another sedaemon"):
        await reset(config)
    await esi.stop()
    await reset(config)
    await esi.start()
    assert (await esi.call("status"))["network"]["extended_pan_id"] != network["extended_pan_id"]


async def test_no_secret_is_logged_even_at_debug_level(home, caplog):
    caplog.set_level(logging.DEBUG)
    display = await home.join("display")
    code = InstallCode.parse(display.install_code)
    private = [credentials.private_key for credentials in display.node.credentials]
    log = re.sub(r"[\s:,]|0x", "", caplog.text.lower())
    assert "keyestablished" in log
    for secret in (
        code.octets,
        code.link_key,
        await display.node.radio.trust_center_key(),
        *private,
    ):
        assert secret.hex() not in log
        assert repr(secret)[2:-1] not in caplog.text
