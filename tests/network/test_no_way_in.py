"""Each way in that Smart Energy forbids, tried by a daemon that is made to misbehave."""

import asyncio
import dataclasses

import pytest

from sedaemon.crypto.credentials import load_credentials
from sedaemon.crypto.install_code import WELL_KNOWN_KEY, InstallCode
from sedaemon.errors import InputError
from sedaemon.network.device import Peer
from sedaemon.network.joiner import Joiner, search
from sedaemon.network.key_establishment import KeyEstablishmentClient
from sedaemon.network.zdo import client as zdo_client
from sedaemon.network.zdo import messages as zdo
from sedaemon.radio.protocol import DeliveryError, JoinError, Packet
from sedaemon.zcl import basic, time
from sedaemon.zcl.foundation import ReadAttributes, Status
from sedaemon.zcl.key_establishment import TerminateKeyEstablishment, TerminateStatus
from sedaemon.zcl.messaging import DisplayMessage, GetLastMessage, MessageControl
from sedaemon.zcl.price import GetCurrentPrice
from tests.support.home import eventually


async def state_of(home, member):
    [device] = [d for d in await home.esi.call("device.list") if d["eui64"] == member.eui64]
    return device["state"], device["problem"]


@pytest.fixture
async def unauthorized(home, monkeypatch):
    """On the network by its install code; neither side starts CBKE unasked."""

    async def idle(_self):
        await asyncio.Event().wait()

    monkeypatch.setattr(Joiner, "_run_as_member", idle)
    monkeypatch.setattr("sedaemon.network.trust_center.link_keys.GRACE_SECONDS", 10**6)
    await home.start_esi()
    display = home.prepare("display")
    await home.register(display)
    await display.start()
    await eventually(lambda: home.esi.emitted("device.joined"))
    return display


async def test_wrong_install_code(home):
    await home.start_esi()
    display = home.prepare("display")
    await home.register(display)
    await display.start(install_code=InstallCode.generate().text)
    await asyncio.sleep(120)
    state, problem = await state_of(home, display)
    assert (state, display.node.membership) == ("registered", None)
    assert "install code" in problem
    assert "install code" in (await display.call("status"))["trouble"]


async def test_every_network_that_refused_is_named(home):
    await home.start_esi(network={"channels": 11})
    neighbour = home.prepare("esi", "neighbour", network={"channels": 15})
    await neighbour.start()
    await neighbour.call("network.permit")
    display = home.prepare("display")
    await home.register(display)
    await asyncio.sleep(2)
    await display.start(install_code=InstallCode.generate().text)
    await asyncio.sleep(120)
    trouble = (await display.call("status"))["trouble"]
    assert "channel 11 did not" in trouble
    assert "channel 15 did not" in trouble


@pytest.mark.parametrize("registered", [True, False])
async def test_well_known_key(home, monkeypatch, registered):
    await home.start_esi()
    display = home.prepare("display")
    await (home.register(display) if registered else home.esi.call("network.permit"))
    # Its broadcast, which it hears too, comes a second after the one that closed joining.
    await asyncio.sleep(2)
    monkeypatch.setattr(Joiner, "run", lambda _self: asyncio.Event().wait())
    await display.start()
    with pytest.raises(JoinError, match="did not let us in"):
        await search.join_any(display.node, display.eui64, WELL_KNOWN_KEY)
    with pytest.raises(InputError, match="well-known"):
        await home.esi.call("device.add", eui64=display.eui64, link_key=WELL_KNOWN_KEY.hex())


async def test_right_code_while_joining_is_closed(home):
    await home.start_esi()
    display = home.prepare("display")
    await home.register(display)
    await home.esi.call("network.permit", duration="0s")
    await display.start()
    await asyncio.sleep(120)
    assert display.node.membership is None


@pytest.mark.parametrize("suite", [1, 2])
async def test_foreign_ca_is_refused_and_the_device_leaves(home, suite):
    await home.start_esi()
    display = home.prepare("display")
    await home.register(display)
    await display.start(credentials=home.credentials(display.eui64, [suite], ca="OTHER"))
    await eventually(lambda: display.emitted("network.left"))
    assert (
        display.received(TerminateKeyEstablishment)[0].status_code is TerminateStatus.UNKNOWN_ISSUER
    )
    assert not home.esi.node.gate.is_open(display.eui64)


@pytest.mark.parametrize("suite", [1, 2])
async def test_another_devices_certificate(home, unauthorized, suite):
    [path] = home.credentials(home.prepare("display").eui64, [suite])
    unauthorized.node.credentials = [load_credentials(path)]
    outcome = await unauthorized.cluster(KeyEstablishmentClient).establish(home.esi.eui64)
    state, problem = await state_of(home, unauthorized)
    assert (outcome.status, state) == (TerminateStatus.BAD_MESSAGE, "joined")
    assert "its certificate is for" in problem


async def test_a_copied_certificate_without_its_private_key(home, unauthorized):
    own, other = (load_credentials(home.credentials(unauthorized.eui64, [2])[0]) for _ in range(2))
    object.__setattr__(other, "certificate", own.certificate)
    unauthorized.node.credentials = [other]
    outcome = await unauthorized.cluster(KeyEstablishmentClient).establish(home.esi.eui64)
    assert outcome.status is TerminateStatus.BAD_KEY_CONFIRM
    assert not home.esi.node.gate.is_open(unauthorized.eui64)


async def test_only_a_registered_device_may_do_cbke(home, unauthorized):
    await home.esi.node.directory.remove(unauthorized.eui64)
    outcome = await unauthorized.cluster(KeyEstablishmentClient).establish(home.esi.eui64)
    assert outcome.status is TerminateStatus.NO_RESOURCES


async def test_unencrypted_request_fails_except_on_the_open_clusters(unauthorized):
    assert await unauthorized.request(GetCurrentPrice(0), encrypted=False) is Status.FAILURE
    read = ReadAttributes((0,))
    assert await unauthorized.request(read, cluster=time.CLUSTER, encrypted=False) is Status.FAILURE
    assert await unauthorized.read(basic.CLUSTER, "model_identifier") == {"model_identifier": "esi"}


async def test_unencrypted_request_fails_after_key_establishment_too(home):
    display = await home.join("display")
    await home.esi.call("message.send", text="Private")
    assert await display.request(GetLastMessage(), encrypted=False) is Status.FAILURE
    assert (await display.request(GetLastMessage())).message == "Private"


async def test_install_code_key_is_neither_acknowledged_nor_answered(home, unauthorized):
    unauthorized.node.gate.open(home.esi.eui64)
    for restarted in (False, True):
        if restarted:
            await home.esi.restart()
        with pytest.raises(DeliveryError, match="No delivery"):
            await unauthorized.request(GetCurrentPrice(0))
    assert home.esi.received(GetCurrentPrice) == []
    assert not any(packet.encrypted for packet, _, _ in unauthorized.frames)


async def test_nothing_is_sent_under_the_install_code_key(home, unauthorized):
    with pytest.raises(DeliveryError, match="no authorized key"):
        await home.esi.request(DisplayMessage(1, MessageControl(0), 0, 1, "Hi"), to=unauthorized)


async def test_no_binding_before_key_establishment(home, unauthorized):
    status = await zdo_client.RemoteZdo(unauthorized.node, home.esi.eui64).bind(1, 0x0700, 1)
    assert status is zdo.ZdoStatus.NOT_AUTHORIZED


async def test_a_device_binds_and_unbinds_only_itself(home):
    first, second = await home.join("display"), await home.join("display")
    await asyncio.sleep(5)
    before = home.esi.node.bindings.of(second.eui64)
    for kind in (zdo.UnbindRequest, zdo.BindRequest):
        request = kind(home.esi.eui64, 1, 0x0703, zdo.UNICAST, zdo.ABSENT, second.eui64, 1)
        response = await zdo_client.ask(first.node, Peer(home.esi.eui64, 0), request)
        assert response.status is zdo.ZdoStatus.NOT_AUTHORIZED
    assert home.esi.node.bindings.of(second.eui64) == before


async def test_another_profile_is_dropped(home):
    display = await home.join("display")
    packet = Packet(
        0, home.esi.eui64, 0x0109, 0x0703, 1, 1, bytes.fromhex("010100"), encrypted=True
    )
    await display.node.radio.send(packet)
    with pytest.raises(DeliveryError):
        await display.node.radio.send(dataclasses.replace(packet, profile=0x0104))


async def test_credentials_of_another_stick_stop_the_daemon(home):
    other = home.prepare("display")
    with pytest.raises(InputError, match=f"certificate is for {other.eui64}"):
        await home.start_esi(credentials=home.credentials(other.eui64))
