"""Polls and APS commands, as they appear on the air."""

import asyncio

import pytest

from sedaemon.sim.stack.frames import ApsCommand, ApsKind, MacFrame, MacKind
from tests.sim.capture import Layers
from tests.sim.host import CHANNEL, END_DEVICE, NETWORK_KEY, RETRY, SLEEPY, aps

DATA_REQUEST = b"\x04"
NO_DATA = 0x31
NEXT_KEY = bytes(range(0x60, 0x70))


def heard(bench):
    keys = [NETWORK_KEY, *(host.link_key for host in bench.hosts)]
    return [Layers.decode(octets, keys) for octets in bench.frames]


def polls(bench):
    frames = map(MacFrame.decode, bench.frames)
    return [mac for mac in frames if (mac.kind, mac.payload) == (MacKind.COMMAND, DATA_REQUEST)]


def commands(bench, command):
    found = [each for each in heard(bench) if each.aps and each.aps.kind == ApsKind.COMMAND]
    return [each for each in found if each.payload[0] == command]


def acknowledgements(bench):
    return [each for each in heard(bench) if each.aps and each.aps.kind == ApsKind.ACK]


async def sleeper_that_polls_on_request(bench):
    centre = await bench.centre()
    sleeper = await bench.member(centre, SLEEPY)
    await sleeper.poll_every(0)
    await asyncio.sleep(1)
    return centre, sleeper


@pytest.mark.parametrize("held", [1, 3])
async def test_a_sleeper_polls_again_only_if_the_frame_says_that_more_is_pending(bench, held):
    centre, sleeper = await sleeper_that_polls_on_request(bench)
    for tag in range(held):
        await centre.ok("sendUnicast", 0, sleeper.node, aps(0), tag, b"hello")
    bench.frames.clear()
    await sleeper.poll_every(0)
    await asyncio.sleep(1)
    assert len(polls(bench)) == len(sleeper.received()) == held
    pending = [each.mac.pending for each in heard(bench) if each.aps]
    assert pending == [True] * (held - 1) + [False]


async def test_a_sleeper_keeps_its_interval_if_pending_is_followed_by_nothing(bench, monkeypatch):
    """A radio without a source match table says "pending" to every poll."""
    _, sleeper = await sleeper_that_polls_on_request(bench)
    monkeypatch.setattr(bench.air.antennas[0].node.parent, "polled", lambda _source: True)
    bench.frames.clear()
    await sleeper.poll_every(1, failure_limit=0)
    await asyncio.sleep(4.5)
    assert len(polls(bench)) == 5
    assert [each.status for each in sleeper.take("pollCompleteHandler")] == [NO_DATA] * 5


async def test_update_device_gets_an_acknowledgement_of_two_octets(bench):
    centre = await bench.centre()
    router = await bench.member(centre)
    await bench.member(centre, END_DEVICE, parent=router)
    await asyncio.sleep(10)
    [update] = commands(bench, ApsCommand.UPDATE_DEVICE)
    [ack] = acknowledgements(bench)
    assert update.aps.wants_ack
    assert ack.aps.header() + ack.payload == bytes([0x12, update.aps.counter])
    [tunnel] = commands(bench, ApsCommand.TUNNEL)
    assert not tunnel.aps.wants_ack


async def test_a_command_without_an_acknowledgement_is_sent_three_times(bench):
    centre = await bench.centre()
    router = await bench.member(centre)
    router.stick.in_range = False
    await centre.ok("removeDevice", router.node, router.eui64, router.eui64)
    await asyncio.sleep(60)
    sent = commands(bench, ApsCommand.REMOVE_DEVICE)
    assert len({each.nwk.sequence for each in sent}) == 3
    assert len({each.aps.counter for each in sent}) == 1


async def test_a_repeated_command_is_acknowledged_again_and_acted_on_once(bench):
    centre = await bench.centre()
    router = await bench.member(centre)
    child = await bench.member(centre, END_DEVICE, parent=router)
    [repeat] = commands(bench, ApsCommand.UPDATE_DEVICE)
    repeat.nwk_security.envelope.counter += 100
    repeat.aps_security.envelope.counter += 100
    bench.air.transmit(None, CHANNEL, repeat.encode())
    await asyncio.sleep(1)
    assert len(acknowledgements(bench)) == 2
    updates = centre.take("trustCenterJoinHandler", lambda each: each.newNodeId == child.node)
    assert len(updates) == 1


async def test_a_broadcast_command_says_so_and_asks_for_no_acknowledgement(bench):
    centre = await bench.centre()
    await centre.ok("broadcastNextNetworkKey", NEXT_KEY)
    await asyncio.sleep(1)
    [transport] = commands(bench, ApsCommand.TRANSPORT_KEY)
    assert transport.aps.header()[0] == 0x09


async def test_a_broadcast_that_asks_for_an_acknowledgement_gets_none(bench):
    centre = await bench.centre()
    router = await bench.member(centre)
    router.stick.in_range = False
    await centre.broadcast(0xFFFD, b"hello", aps(RETRY))
    await asyncio.sleep(1)
    router.stick.in_range = True
    asking = heard(bench)[-1]
    asking.aps.wants_ack = True
    bench.air.transmit(None, CHANNEL, asking.encode())
    await asyncio.sleep(1)
    assert router.payloads() == [b"hello"]
    assert not acknowledgements(bench)
