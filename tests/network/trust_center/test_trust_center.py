"""The Trust Center's care of devices and keys (SE 1.2a 5.4, 5.13)."""

import asyncio
import dataclasses
import re
from datetime import timedelta

import pytest

from sedaemon.errors import InputError, SedaemonError
from sedaemon.network.device import Peer
from sedaemon.network.joiner import Joiner
from sedaemon.network.key_establishment import MAX_EXCHANGES, KeyEstablishmentServer
from sedaemon.network.zdo import client as zdo_client
from sedaemon.network.zdo import messages as zdo
from sedaemon.radio.protocol import ALL_CHANNELS, DeliveryError, JoinError
from sedaemon.zcl import key_establishment, messaging
from sedaemon.zcl.key_establishment import InitiateKeyEstablishmentRequest
from tests.support import steps
from tests.support.home import eventually
from tests.support.steps import HOUR, MINUTE, both_firmwares, join, prepare, served, start_esi


async def join_passively(home, monkeypatch, **settings):
    """A device that joins, and then starts nothing by itself."""
    device = prepare(home, **settings)
    await home.register(device)
    with monkeypatch.context() as patch:
        patch.setattr(Joiner, "_run_as_member", lambda _self: asyncio.Event().wait())
        await device.start()
        await eventually(lambda: device.emitted("network.joined"))
    await eventually(lambda: home.esi.node.directory.get(device.eui64).joined_at)
    return device


async def test_rejoins_and_a_leave_keep_the_key_and_are_audited(home):
    device = await join(home)
    esi, radio = home.esi, device.node.radio
    key = await radio.trust_center_key()
    for secured in (True, False):
        await radio.rejoin(ALL_CHANNELS, secured=secured)
        await served(device)
    assert [event.data["secured"] for event in esi.emitted("device.rejoined")] == [True, False]
    entry = await steps.listed(esi, device)
    assert entry["link_quality"] == 255
    assert entry["last_seen"] > entry["authorized_at"]

    await radio.leave()
    await asyncio.sleep(MINUTE)
    assert (await steps.listed(esi, device))["state"] == "left"
    assert await esi.node.radio.link_keys() == {device.eui64: key}

    await home.register(device)
    await device.call("network.join")
    await served(device, within=5 * MINUTE)
    assert esi.emitted("device.address")
    log = await esi.call("network.audit", device=device.name)
    assert [entry["kind"].removeprefix("device.") for entry in log] == [
        *("registered", "joined", "authorized", "rejoined", "rejoined", "left"),
        *("registered", "address", "joined", "authorized"),
    ]
    assert not re.search(r"[0-9a-f]{32}", str(log), re.IGNORECASE)


@pytest.mark.parametrize("own_child", [True, False])
async def test_removal_puts_routers_and_end_devices_off_the_network(home, own_child):
    esi = await start_esi(home, quirks={"removes_own_child": own_child})
    devices = [await join(home, node_type="sleepy")]
    if own_child:
        router = await join(home)
        devices += [await join(home, node_type="sleepy", near=router), router]
    for device in devices:
        await esi.call("device.remove", device=device.name)
        await eventually(lambda: device.emitted("network.left"), within=15)  # noqa: B023
        assert not (await device.call("status"))["up"]
    assert await esi.node.radio.link_keys() == {}


@both_firmwares
async def test_a_removed_device_misses_the_new_key_and_cannot_return(home, firmware, monkeypatch):
    home.firmware = firmware
    stays, removed = await join(home), await join(home)
    esi = home.esi

    # It listens throughout, as a device would that ignores the order to leave.
    async def unheeded(*_arguments, **_options):
        pass

    monkeypatch.setattr(esi.node.radio, "remove_device", unheeded)
    await esi.call("device.remove", device=removed.name)
    await eventually(lambda: esi.emitted("network.key_changed"), step=5)
    assert await steps.network_key_number(stays) == await steps.network_key_number(esi) == 2
    assert await steps.is_served(stays)

    await esi.call("network.permit")
    await asyncio.sleep(40 * MINUTE)
    assert removed.emitted("network.lost")
    assert not removed.emitted("network.recovered")
    assert await steps.network_key_number(removed) == 0
    with pytest.raises(DeliveryError):
        await zdo_client.RemoteZdo(removed.node, esi.eui64).node_descriptor()
    for secured in (True, False):
        with pytest.raises(JoinError):
            await removed.node.radio.rejoin(ALL_CHANNELS, secured=secured)
    assert esi.emitted("device.refused")


async def test_a_removal_while_the_stick_is_away_takes_effect_when_it_is_back(home):
    stays, removed = await join(home), await join(home)
    esi = home.esi
    esi.stick.unplug()
    await eventually(lambda: esi.emitted("radio.lost"))
    await esi.call("device.remove", device=removed.name)
    await esi.stop()
    await steps.power_on(esi)
    await eventually(lambda: esi.emitted("network.key_changed"), step=5)
    assert list(await esi.node.radio.link_keys()) == [stays.eui64]
    assert await steps.network_key_number(removed) == 0
    await served(stays)


async def test_the_trust_center_starts_cbke_and_keeps_to_its_bound(home, monkeypatch):
    esi = await start_esi(home)
    devices = [await join_passively(home, monkeypatch) for _ in range(MAX_EXCHANGES + 1)]
    await eventually(lambda: len(esi.emitted("device.authorized")) == len(devices), step=5)
    assert esi.received(InitiateKeyEstablishmentRequest) == []

    # Each starts an exchange and then falls silent.
    answers = []
    for device in devices:
        steps.speak_cbke_by_hand(device)
        certificate = device.node.credentials[0].certificate.raw
        answers.append(await device.request(InitiateKeyEstablishmentRequest(1, 3, 6, certificate)))
    assert [answer.name for answer in answers[:-1]] == ["InitiateKeyEstablishmentResponse"] * 4
    assert answers[-1].status_code is key_establishment.TerminateStatus.NO_RESOURCES
    await asyncio.sleep(MINUTE)
    assert esi.cluster(KeyEstablishmentServer).sessions == {}
    assert await steps.talks(devices[0], esi)


async def test_a_device_that_never_finishes_cbke_is_evicted_only_after_an_hour(home, monkeypatch):
    steps.refuse_every_exchange(monkeypatch, wait_time=200)
    esi, device = await start_esi(home, evict_after="61m"), prepare(home)
    await home.register(device)
    await device.start()
    await asyncio.sleep(HOUR)
    assert (await steps.listed(esi, device))["state"] == "joined"
    await eventually(lambda: device.emitted("network.left"), within=20 * MINUTE, step=30)
    assert await esi.call("device.list") == []


async def test_a_correction_of_the_clock_evicts_no_device_early(home, monkeypatch):
    steps.refuse_every_exchange(monkeypatch, wait_time=200)
    esi = await start_esi(home, evict_after="12h")
    await esi.restart(clock_error=timedelta(days=-1))
    device = prepare(home)
    await home.register(device)
    await device.start()
    await asyncio.sleep(5 * MINUTE)
    esi.correct_clock()
    await asyncio.sleep(80 * MINUTE)
    assert (await steps.listed(esi, device))["state"] == "joined"


@pytest.mark.parametrize("policy", ["allow", "refuse"])
async def test_a_device_of_another_profile_stays_or_goes_by_policy(home, monkeypatch, policy):
    esi = await start_esi(home, other_profiles=policy, evict_after="61m")
    other = await join_passively(home, monkeypatch)
    other.node.endpoints[1].active = False
    if policy == "refuse":
        await eventually(lambda: esi.emitted("device.removed"), step=5)
        await asyncio.sleep(5)
        assert await other.node.radio.membership() is None
        return
    await asyncio.sleep(80 * MINUTE)
    entry = await steps.listed(esi, other)
    assert entry["state"] == "joined"
    assert "not a Smart Energy device" in entry["problem"]
    # 5.13.1: it gets a unicast network key, and rejoins under its install code.
    await esi.call("device.remove", device=(await join(home)).name)
    await eventually(lambda: esi.emitted("network.key_changed"), step=5)
    assert await steps.network_key_number(other) == 2
    assert await other.node.radio.rejoin(ALL_CHANNELS, secured=False)


async def test_keys_are_renewed_by_age(home):
    esi = await start_esi(home, link_key_lifetime="1h", network_key_lifetime="1h")
    late = {"trust_center_key_applies_at_once": False}
    devices = await join(home, quirks=late), await join(home, node_type="sleepy")
    before = await esi.node.radio.link_keys()
    await asyncio.sleep(HOUR + 5 * MINUTE)
    after = await esi.node.radio.link_keys()
    for device in devices:
        assert before[device.eui64] != after[device.eui64]
        assert await steps.is_served(device)
        assert len(device.emitted("device.authorized")) == 2
        assert await steps.network_key_number(device) == 1
        assert not device.emitted("radio.lost")


async def test_a_stale_key_carries_the_network_key_but_no_data(home):
    device = await join(home)
    esi = home.esi
    device.stick.in_range = False
    assert (await esi.call("device.rekey", device=device.name))["state"] == "stale"
    await steps.change_network_key(esi)
    await asyncio.sleep(4 * MINUTE)
    with pytest.raises(DeliveryError, match="no authorized key"):
        await esi.request(messaging.CancelMessage(1, messaging.MessageControl(0)), to=device)

    device.stick.in_range = True
    await device.node.radio.rejoin(ALL_CHANNELS, secured=False)
    await served(device, within=15)
    assert len(device.received(InitiateKeyEstablishmentRequest)) == 1
    await home.register(waiting := prepare(home))
    with pytest.raises(InputError, match="no negotiated key"):
        await esi.call("device.rekey", device=waiting.name)


async def test_end_device_bind_toggles_a_binding_and_times_out_alone(home):
    esi = await start_esi(home)
    server = await join(home, role="esi", install_code="83FED3407A932B70")
    client = await join(home, role="display", esis=server.eui64)
    await eventually(lambda: len(client.emitted("device.discovered")) > 1, step=2)
    cluster = messaging.CLUSTER.id

    async def press(member, **clusters):
        request = zdo.EndDeviceBindRequest(
            0, member.eui64, 1, 0x0109, zdo.ClusterLists.of(**clusters)
        )
        member.node.messenger.reply_seconds = lambda _peer: 2 * MINUTE
        return (await zdo_client.ask(member.node, Peer(esi.eui64, 0), request)).status

    for bound in (True, False):
        statuses = await asyncio.gather(
            press(client, clients=(cluster,)), press(server, servers=(cluster,))
        )
        assert statuses == [zdo.ZdoStatus.SUCCESS] * 2
        assert bool(client.node.bindings.of(server.eui64)) is bound
    statuses = await asyncio.gather(press(client, clients=(cluster,)), press(server))
    assert statuses == [zdo.ZdoStatus.NO_MATCH] * 2
    began = steps.now()
    assert await press(client, clients=(cluster,)) is zdo.ZdoStatus.TIMEOUT
    assert round(steps.now() - began) == 60


async def test_end_device_bind_is_refused_by_firmware_that_keeps_it_from_us(home):
    esi = await start_esi(home, quirks={"passes_end_device_bind": False})
    device = await join(home)
    request = zdo.EndDeviceBindRequest(0, device.eui64, 1, 0x0109, zdo.ClusterLists.of())
    response = await zdo_client.ask(device.node, Peer(esi.eui64, 0), request)
    assert response.status is zdo.ZdoStatus.NOT_SUPPORTED


async def test_a_radio_with_fewer_abilities_is_not_asked_for_more(home):
    stays, removed = await join(home), await join(home)
    esi = home.esi
    esi.node.stick = dataclasses.replace(
        esi.node.stick, exports_link_keys=False, unicasts_network_key=False
    )
    with pytest.raises(SedaemonError, match="cannot be backed up"):
        await esi.call("backup")
    await esi.call("device.remove", device=removed.name)
    [change] = await eventually(lambda: esi.emitted("network.key_changed"), step=5)
    assert "broadcast" in change.text
    assert await steps.is_served(stays)
