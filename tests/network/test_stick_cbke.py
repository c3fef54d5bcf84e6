"""Key establishment on firmware that has the CBKE library."""

import asyncio

import pytest

from sedaemon.errors import InputError
from sedaemon.network.key_establishment import KeyEstablishmentClient
from sedaemon.zcl import key_establishment as wire
from tests.support import steps
from tests.support.home import eventually
from tests.support.steps import MINUTE, join, prepare, served, start_esi
from tests.support.steps import prepare_with_factory_certificate as factory_made

CBKE = "ezsp13-cbke"


def is_wiped(member):
    engine = member.stick._ncp.cbke
    return engine._agreement is None and engine._unverified is None


@pytest.mark.parametrize("suite", [1, 2])
async def test_a_stick_agrees_with_the_host_in_both_roles(home, suite):
    esi = await start_esi(home, factory_made(home, "esi"))
    on_host = await join(home, suites=(suite,))
    in_stick = await join(home, factory_made(home, suite=suite))
    for device in (on_host, in_stick):
        first = await device.node.radio.trust_center_key()
        assert esi.node.directory.get(device.eui64).negotiated_key == first
        await esi.call("device.rekey", device=device.name)
        await served(device)
        assert device.received(wire.InitiateKeyEstablishmentRequest)
        assert await device.node.radio.trust_center_key() != first
        assert (await steps.listed(esi, device))["suite"] == suite
    await esi.restart()
    await in_stick.restart()
    assert await steps.is_served(in_stick)
    assert len(in_stick.emitted("device.authorized")) == 2


async def test_devices_that_come_together_take_turns(home):
    esi = await start_esi(home, factory_made(home, "esi"))
    devices = await asyncio.gather(*(join(home) for _ in range(3)))
    refusals = [r for device in devices for r in device.received(wire.TerminateKeyEstablishment)]
    assert {refusal.status_code for refusal in refusals} == {wire.TerminateStatus.NO_RESOURCES}
    await asyncio.gather(*(esi.call("device.rekey", device=device.name) for device in devices))
    for device in devices:
        await served(device, within=MINUTE)


async def test_an_exchange_that_fails_or_stalls_is_wiped_and_leaves_the_key(home):
    esi = await start_esi(home, factory_made(home, "esi"))
    device = await join(home)
    steps.speak_cbke_by_hand(device)
    ours = device.node.credentials[0]
    initiate = wire.InitiateKeyEstablishmentRequest(1, 3, 6, ours.certificate.raw)
    ephemeral = wire.EphemeralDataRequest(ours.key_agreement().make_ephemeral_key())
    for last, status in (
        (wire.ConfirmKeyDataRequest(bytes(16)), wire.TerminateStatus.BAD_KEY_CONFIRM),
        (wire.EphemeralDataRequest(b"short"), wire.TerminateStatus.BAD_MESSAGE),
        (None, None),
    ):
        await device.request(initiate)
        await device.request(ephemeral)
        assert not is_wiped(esi)
        if last:
            assert (await device.request(last)).status_code is status
        await asyncio.sleep(1 if last else MINUTE)
        assert is_wiped(esi)
        assert await steps.is_served(device)


@pytest.mark.parametrize("firmware", ["ezsp13", CBKE])
async def test_an_encrypted_exchange_is_answered_under_the_old_key(home, firmware):
    esi = await start_esi(home, firmware=firmware)
    device = await join(home)
    client, old = device.cluster(KeyEstablishmentClient), await device.node.radio.trust_center_key()
    client._encrypts = lambda _chosen: True
    device.frames.clear()
    assert (await client.establish(esi.eui64)).link_key != old
    assert [
        p.encrypted for p, _, c in device.frames if isinstance(c, wire.ConfirmKeyDataResponse)
    ] == [True]
    await served(device)


@pytest.mark.parametrize("authorizes", [True, False])
async def test_a_key_that_the_stick_has_lost_is_put_back_and_renewed_if_it_must(home, authorizes):
    quirks = {"cbke_firmware_authorizes_imports": authorizes}
    esi = await start_esi(home, factory_made(home, "esi", quirks=quirks))
    device = await join(home)
    await esi.node.radio.erase_link_key(device.eui64)
    await esi.restart()
    await served(device)
    assert len(device.emitted("device.authorized")) == (1 if authorizes else 2)


@pytest.mark.parametrize("whose", ["trust center", "device"])
async def test_a_stick_resets_between_storing_the_key_and_showing_it(home, whose):
    esi, device = await start_esi(home, factory_made(home, "esi")), factory_made(home)
    await home.register(device)
    await device.start()
    receiver = device if whose == "device" else esi
    radio = receiver.node.radio
    library = radio.cbke_library

    def pulling_library():
        made = library()
        end = made.end

        async def end_and_pull(suite, *, keep_key):
            await end(suite, keep_key=keep_key)
            if keep_key:
                radio.cbke_library = library
                receiver.stick.reboot()

        made.end = end_and_pull
        return made

    radio.cbke_library = pulling_library
    await eventually(lambda: receiver.emitted("radio.lost"))
    await served(device, within=3 * MINUTE)


async def test_credentials_go_into_a_stick_that_has_none_and_never_over_its_own(home):
    with pytest.raises(InputError, match="The stick holds no certificate"):
        await prepare(home, "esi", firmware=CBKE, credentials=[]).start()
    esi = factory_made(home, "esi", suites=(1,))
    esi.settings["credentials"] = home.credentials(esi.eui64, (1, 2))
    await start_esi(home, esi)
    held = {certificate.suite: certificate for certificate in esi.node.stick.certificates}
    assert [each.certificate == held[each.suite] for each in esi.node.credentials] == [False, True]
    await esi.restart(credentials=[])
    assert (await steps.listed(esi, await join(home, suites=(2,))))["suite"] == 2
