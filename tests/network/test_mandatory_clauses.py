"""Clauses of SE 1.2a chapter 5 that no scenario elsewhere checks as they are written."""

import asyncio
import itertools

import pytest

from sedaemon.network.device import Peer
from sedaemon.network.zdo.client import RemoteZdo
from sedaemon.network.zdo.messages import ZdoStatus
from sedaemon.zcl import foundation as zcl
from sedaemon.zcl import time
from sedaemon.zcl.foundation import DataType, Status
from tests.clusters.metering.support import kill
from tests.support import steps
from tests.support.home import eventually
from tests.support.steps import HOUR, MINUTE, join, prepare, start_esi

MATCH_DESCRIPTOR, BIND = 0x0006, 0x0021
ALARMS, PRICE, DRLC, MESSAGING, KEY_ESTABLISHMENT = 0x0009, 0x0700, 0x0701, 0x0703, 0x0800
# Table 5-13: Basic, Power Configuration, Identify, Alarms and Key Establishment.
OPEN_CLUSTERS = (0x0000, 0x0001, 0x0003, ALARMS, KEY_ESTABLISHMENT)
READ_FIRST_ATTRIBUTE = bytes.fromhex("00 41 00 00 00")


def sent_by(member):
    """The unicasts that it sends from here on, those of the ZDO included."""
    packets = []
    member.node.messenger.frame_sent.connect(
        lambda packet, failure: failure or packets.append(packet)
    )
    return packets


async def answers_to_a_read(device, cluster, *, encrypted):
    """The command id of each reply, and whether it came under the link key."""
    esi = device.home.esi
    [endpoint, *_] = await RemoteZdo(device.node, esi.eui64).endpoints_serving(cluster)
    device.frames.clear()
    peer = Peer(esi.eui64, endpoint, via=1)
    await device.node.messenger.send(peer, cluster, READ_FIRST_ATTRIBUTE, encrypted=encrypted)
    await asyncio.sleep(1)
    return [(f.command_id, p.encrypted) for p, f, _ in device.frames if p.cluster == cluster]


async def start_esi_with_open_clusters(home):
    await home.start_esi(suites=(1,), power={"enabled": True})


@pytest.mark.parametrize("firmware", ["ezsp13", "xbee"])
async def test_the_network_and_its_keys_outlast_a_power_cut_of_hosts_and_sticks(home, firmware):
    """5.4. Neither host has a clean stop, and both sticks lose all but their flash."""
    home.firmware = firmware
    device = await join(home)
    members = home.esi, device
    networks = [(await member.call("status"))["network"] for member in members]
    for member in members:
        member.stick.unplug()
        await kill(member)
    await asyncio.sleep(HOUR)
    for member in members:
        member.events.clear()
        member.frames.clear()
        await steps.power_on(member)

    await steps.served(device)
    for member, before in zip(members, networks, strict=True):
        after = (await member.call("status"))["network"]
        for name in ("extended_pan_id", "pan_id", "channel"):
            assert after[name] == before[name]
        kinds = {event.kind for event in member.events}
        assert kinds.isdisjoint({"network.formed", "network.joined", "device.authorized"})


@pytest.mark.slow
async def test_five_devices_join_and_bind_to_every_smart_energy_cluster_of_an_esi(home):
    """5.5.5.5, item 2."""
    esi = await start_esi(home)
    devices = [await join(home) for _ in range(5)]
    descriptor = (await RemoteZdo(devices[0].node, esi.eui64).descriptors())[0]
    clusters = {cluster for cluster in descriptor.servers if 0x0700 <= cluster < 0x0800}
    assert len(clusters) >= 5
    for device, cluster in itertools.product(devices, clusters):
        assert await RemoteZdo(device.node, esi.eui64).bind(1, cluster, 1) is ZdoStatus.SUCCESS

    await esi.restart()
    await esi.call("message.send", text="To all five")
    for device in devices:
        await steps.served(device)
        assert clusters <= {binding.cluster for binding in esi.node.bindings.of(device.eui64)}
    await eventually(lambda: all(MESSAGING in {p.cluster for p, *_ in d.frames} for d in devices))


async def test_no_device_is_removed_unless_the_operator_has_asked_for_it(home, monkeypatch):
    """5.5.5.5, items 4 and 6: not one that is away, nor one that never finishes CBKE."""
    away = await join(home)
    await steps.power_off(away)
    steps.refuse_every_exchange(monkeypatch, wait_time=200)
    await home.register(unauthorized := prepare(home))
    await unauthorized.start()
    await asyncio.sleep(2 * HOUR)
    listed = await home.esi.call("device.list")
    assert [device["state"] for device in listed] == ["authorized", "joined"]
    assert not unauthorized.emitted("network.left")


async def test_removal_within_the_first_hour_cannot_be_configured(home):
    """5.5.5.5, item 6, asks for more than an hour."""
    with pytest.raises(ValueError, match="evict_after"):
        await start_esi(home, evict_after="60m")


async def test_each_open_cluster_answers_with_the_security_of_the_request(home):
    """5.4.6."""
    await start_esi_with_open_clusters(home)
    device = await join(home)
    for cluster, encrypted in itertools.product(OPEN_CLUSTERS, (True, False)):
        answers = await answers_to_a_read(device, cluster, encrypted=encrypted)
        assert answers == [(zcl.ReadAttributesResponse.id, encrypted)], cluster


async def test_each_open_cluster_answers_a_device_without_an_authorized_key(home, monkeypatch):
    """5.4.7.2."""
    steps.refuse_every_exchange(monkeypatch, wait_time=200)
    await start_esi_with_open_clusters(home)
    await home.register(device := prepare(home))
    await device.start()
    await eventually(lambda: home.esi.emitted("device.joined"))
    await asyncio.sleep(30)
    for cluster in OPEN_CLUSTERS:
        answers = await answers_to_a_read(device, cluster, encrypted=False)
        # Alarms tell of the household, so access to them is refused (5.11).
        expected = zcl.DefaultResponse if cluster == ALARMS else zcl.ReadAttributesResponse
        assert answers == [(expected.id, False)], cluster
    assert not home.esi.emitted("device.authorized")


async def test_a_new_device_finds_key_establishment_by_a_unicast_match_descriptor(home):
    """5.4.7.3."""
    await start_esi(home)
    await home.register(device := prepare(home))
    sent = sent_by(await device.start())
    await steps.served(device)
    clusters = [packet.cluster for packet in sent]
    [search, *_] = [
        packet
        for packet in sent[: clusters.index(KEY_ESTABLISHMENT)]
        if (packet.profile, packet.cluster) == (0, MATCH_DESCRIPTOR)
    ]
    # After the sequence number: the address of interest, the profile, one server and no client.
    assert (search.node, search.payload[1:].hex(" ")) == (0, "00 00 09 01 01 00 08 00")


async def test_a_display_asks_for_a_binding_to_prices_events_and_messages(home):
    """5.5.5.2, item 4."""
    await start_esi(home)
    await home.register(display := prepare(home, "display"))
    sent = sent_by(await display.start())
    await eventually(lambda: display.emitted("device.discovered"), within=300)
    requests = [packet.payload for packet in sent if (packet.profile, packet.cluster) == (0, BIND)]
    # The cluster follows the sequence number, the source's address and its endpoint.
    clusters = {int.from_bytes(request[10:12], "little") for request in requests}
    assert {PRICE, DRLC, MESSAGING} <= clusters


async def test_the_trust_center_is_searched_for_after_three_failed_keep_alives(home):
    """5.4.2.2.3.4."""
    device = await join(home)
    await asyncio.sleep(MINUTE)
    await steps.power_off(home.esi)
    sent = sent_by(device)
    counts = []

    def count_keep_alives(event):
        if event.kind == "network.lost":
            counts.append(sum(p.cluster == KEY_ESTABLISHMENT and p.encrypted for p in sent))

    device.node.events.listen(count_keep_alives)
    await eventually(lambda: counts, within=HOUR, step=MINUTE)
    assert counts == [3]


async def test_a_secure_rejoin_is_tried_before_a_trust_center_rejoin(home):
    """5.5.5.4, items 1 and 2."""
    device = await join(home, quirks={"rejoins_on_unknown_network_key": False})
    device.stick.in_range = False
    await steps.change_network_key(home.esi)
    device.stick.in_range = True
    rejoin = device.node.radio.rejoin
    secured_tries = []

    def note_rejoin(channels, *, secured):
        secured_tries.append(secured)
        return rejoin(channels, secured=secured)

    device.node.radio.rejoin = note_rejoin
    await eventually(lambda: device.emitted("network.recovered"), within=2 * HOUR, step=MINUTE)
    assert secured_tries == [True, False]


async def test_the_blocks_of_a_message_go_one_at_a_time_and_50_ms_apart(home):
    """5.3.8. The host fragments, so the stick's own settings do not show this."""
    device = await join(home)
    await asyncio.sleep(MINUTE)
    link = home.esi.node.radio.session.link
    call = link.call
    times = []

    def note_block(name, *arguments):
        if name == "sendUnicast":
            times.append(steps.now())
        return call(name, *arguments)

    link.call = note_block
    peer = Peer(device.eui64, 1, via=1)
    await home.esi.node.messenger.send(peer, MESSAGING, b"\x19" + bytes(299), encrypted=True)
    assert len(times) >= 4
    assert min(later - earlier for earlier, later in itertools.pairwise(times)) >= 0.05


async def test_the_minimum_reporting_interval_is_at_least_a_second(home):
    """5.11."""
    device = await join(home)
    record = zcl.ReportingRecord(0, 0, DataType.UTC_TIME, 0, 0, 1)
    reply = await device.request(zcl.ConfigureReporting((record,)), cluster=time.CLUSTER)
    assert reply.records[0].status is Status.SUCCESS
    query = zcl.ReadReportingConfiguration((zcl.ReportingQuery(0, 0),))
    [stored] = (await device.request(query, cluster=time.CLUSTER)).records
    assert stored.minimum_interval >= 1
