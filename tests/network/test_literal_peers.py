"""Rules that matter only with peers of another make, which take the standard at its word."""

import asyncio

import pytest

from sedaemon.clusters.messaging import MessagingServer
from sedaemon.crypto.install_code import InstallCode
from sedaemon.network.device import Peer
from sedaemon.network.key_establishment import KeyEstablishmentClient
from sedaemon.zcl import key_establishment as wire
from sedaemon.zcl.command import TO_CLIENT
from sedaemon.zcl.key_establishment import TerminateStatus
from tests.support import steps
from tests.support.home import eventually
from tests.support.steps import join, prepare, start_esi


async def test_key_establishment_is_answered_outside_an_exchange(home):
    esi = await start_esi(home, suites=(1, 2))
    device = await join(home, suites=(1, 2))
    assert (await steps.listed(esi, device))["suite"] == 2
    await esi.restart(credentials=home.credentials(esi.eui64, (2,)))
    await asyncio.sleep(10)
    side = device.side(wire.CLUSTER.id, TO_CLIENT)
    assert await side.read(Peer(esi.eui64, 1), ["key_establishment_suite"]) == {
        "key_establishment_suite": 2
    }

    bad_message, mac = "03 03 00 02 00", "00" * 16
    for stray, answers in [
        (f"01 41 02 {mac}", [f"19 41 {bad_message}"]),
        (f"09 42 02 {mac}", [f"11 42 {bad_message}"]),
        ("19 43 03 03 00 02 00", []),  # a Terminate
        ("08 44 00 00 00", ["10 44 01 00 00 00 31 02 00"]),  # the client's attribute
    ]:
        device.frames.clear()
        await device.node.messenger.send(
            Peer(esi.eui64, 1, via=1), wire.CLUSTER.id, bytes.fromhex(stray), encrypted=False
        )
        await asyncio.sleep(1)
        assert [packet.payload.hex(" ") for packet, _, _ in device.frames] == answers
    assert await steps.is_served(device)


@pytest.mark.parametrize("knows_beforehand", [False, True])
async def test_a_device_leaves_if_no_suite_is_common(home, knows_beforehand):
    esi = await start_esi(home, suites=(2,))
    device = prepare(home, suites=(1, 2) if knows_beforehand else (1,))
    if knows_beforehand:

        async def a_later_suite():
            return {"key_establishment_suite": 4}

        esi.side(wire.CLUSTER.id, TO_CLIENT.opposite).attributes = a_later_suite
    await home.register(device)
    await device.start()
    [left] = await eventually(lambda: device.emitted("network.left"))
    assert "suite" in left.text
    assert len(esi.received(wire.InitiateKeyEstablishmentRequest)) == (not knows_beforehand)


async def test_a_stranger_out_of_earshot_gets_a_partner_key_but_no_exchange(home):
    esi, far = await start_esi(home), await join(home)
    child = await join(home, node_type="end_device", near=esi, partners=far.eui64)
    await eventually(lambda: steps.talks(child, far), within=20, step=5)

    outcome = await child.cluster(KeyEstablishmentClient).establish(far.eui64)
    assert (outcome.status, outcome.by_peer) == (TerminateStatus.NO_RESOURCES, True)


async def test_a_second_esi_binds_a_device_that_has_not_bound(home, monkeypatch):
    # As when a device binds before it has a partner key, and is refused (5.5.5.2).
    monkeypatch.setattr("sedaemon.network.cluster.EsiClient.binds", False)
    second = await join(home, role="esi", install_code=InstallCode.generate().text)
    device = await join(home, role="appliance", esis=second.eui64)
    bound = await eventually(second.cluster(MessagingServer).bound, within=200, step=10)
    assert [peer.eui64 for peer in bound] == [device.eui64]
