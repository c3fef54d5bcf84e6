"""What the daemon relies on from any radio, on every firmware."""

import asyncio
import random

import pytest

from sedaemon.radio.protocol import (
    DeliveryError,
    JoinError,
    NodeType,
    Packet,
    RadioError,
    RadioLostError,
    UnsuitableRadioError,
)
from tests.radio.conftest import JOIN_KEY, PAN, End, on


async def test_a_join_is_reported_and_names_the_trust_center(bench):
    hub, device = await bench.pair()
    membership = await device.radio.membership()
    assert (membership.pan, membership.trust_center) == (hub.pan, hub.eui64)
    assert (hub.pan.channel, hub.pan.extended_pan_id) == (PAN.channel, PAN.extended_pan_id)
    reports = [event for event in hub.events if hasattr(event, "eui64")]
    assert (reports[0].eui64, reports[0].node) == (device.eui64, device.node)


async def test_wrong_key_does_not_join(bench):
    hub, device = await bench.end().open(), await bench.end(NodeType.ROUTER).open()
    await hub.form()
    await hub.radio.set_link_key(device.eui64, JOIN_KEY)
    await hub.radio.permit_joining(60)
    with pytest.raises(JoinError):
        await device.join(bytes([7] * 16))
    assert await device.radio.membership() is None


@pytest.mark.parametrize(
    ("bench", "relays"),
    [("ezsp13", 3), ("ezsp14", 0), ("ezsp19", 3), ("xbee", 3)],
    indirect=["bench"],
)
async def test_every_size_arrives_once_and_whole_in_both_directions(bench, relays):
    hub, device = await bench.pair()
    device.stick.relays = relays
    sizes = [1, 64, 65, 66, 72, 73, 74, 81, 82, 83, 128, 142, 143, 600]
    sizes = [size for size in sizes if size <= (hub.capabilities.max_transfer or 600)]
    for sender, receiver in ((hub, device), (device, hub)):
        sent = [
            (random.Random(n).randbytes(n), secured) for n in sizes for secured in (True, False)
        ]
        for payload, encrypted in sent:
            await sender.send(receiver, payload, encrypted)
        await receiver.radio.drain()
        assert [(packet.payload, packet.encrypted) for packet in receiver.packets] == sent
        assert {packet.eui64 for packet in receiver.packets} == {sender.eui64}


@on("ezsp14", "xbee")
async def test_tags_and_counters_wrap(bench):
    hub, device = await bench.pair()
    for _ in range(270):
        await hub.send(device, bytes(73))
    await device.radio.drain()
    assert len(device.packets) == 270


async def test_loss_never_duplicates_or_damages_a_message(bench):
    hub, device = await bench.pair()
    bench.sim.air.loss, acknowledged = 0.25, []
    for payload in (bytes([n]) * 120 for n in range(20)):
        try:
            await hub.send(device, payload)
        except DeliveryError:
            continue
        acknowledged.append(payload)
    arrived = [packet.payload for packet in device.packets]
    assert len(acknowledged) >= 10
    assert set(acknowledged) <= set(arrived)
    assert len(arrived) == len(set(arrived))
    assert all(payload == payload[:1] * 120 for payload in arrived)


async def test_full_key_table_refuses_and_evicts_nobody(bench):
    hub, device = await bench.pair(keys=1)
    other = bench.end(NodeType.ROUTER).eui64
    with pytest.raises(RadioError, match="full"):
        await hub.radio.set_link_key(other, JOIN_KEY)
    await device.send(hub, b"still here")
    await hub.radio.erase_link_key(device.eui64)
    await hub.radio.set_link_key(other, JOIN_KEY)
    with pytest.raises(DeliveryError):
        await device.send(hub, b"gone")
    assert [packet.payload for packet in hub.packets] == [b"still here"]


async def test_a_child_that_polls_every_five_seconds_gets_each_frame_once(bench):
    hub, device = await bench.pair(NodeType.SLEEPY)
    await device.radio.set_poll_interval(5)
    for payload in (b"one", b"two", bytes(100)):
        await hub.send(device, payload)
    assert [packet.payload for packet in device.packets] == [b"one", b"two", bytes(100)]


@pytest.mark.parametrize("fault", ["crash", "reboot", "unplug", "hang"])
@on("ezsp14", "xbee")
async def test_after_any_fault_the_network_resumes_and_peers_still_listen(bench, fault):
    hub, device = await bench.pair()
    await hub.send(device, b"before")
    getattr(hub.stick, fault)()
    assert isinstance(await asyncio.wait_for(hub.radio.lost(), 300), RadioLostError)
    with pytest.raises(RadioLostError):
        await hub.send(device, b"during")
    await hub.radio.close()
    if fault == "unplug":
        hub.stick.plug()
    await hub.open()
    assert (await hub.radio.resume()).pan == hub.pan
    await hub.radio.remember(device.eui64, device.node, sleepy=False)
    await hub.send(device, b"after")
    assert [packet.payload for packet in device.packets] == [b"before", b"after"]


async def test_a_port_in_use_is_refused(bench):
    hub = await bench.end().open()
    second = End(hub.stick, NodeType.COORDINATOR, hub.kind)
    with pytest.raises(UnsuitableRadioError, match="in use"):
        await second.open()
    assert (await hub.form()).channel == PAN.channel


async def test_a_missing_port_is_named(bench):
    hub = bench.end()
    hub.stick.unplug()
    with pytest.raises(RadioLostError, match="plugged in"):
        await hub.open()


async def test_broadcasts_wait_their_turn(bench):
    """SE 1.2a 5.8.2"""
    hub, _ = await bench.pair()
    search = Packet(0xFFFD, None, 0, 0x0000, 0, 0, bytes(11), broadcast=True)
    began = asyncio.get_running_loop().time()
    await asyncio.gather(hub.radio.permit_joining(0), *(hub.radio.send(search) for _ in range(4)))
    assert asyncio.get_running_loop().time() - began >= 3.999
