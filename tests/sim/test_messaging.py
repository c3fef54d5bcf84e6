"""Unicasts, broadcasts, fragments, payload limits and sleeping children."""

import asyncio

import pytest

from tests.sim.conftest import EVERY_VERSION
from tests.sim.host import (
    CHANNEL,
    DESTINATION_EUI64,
    ENCRYPTION,
    END_DEVICE,
    FRAGMENT,
    RETRY,
    SECURE,
    SLEEPY,
    SOURCE_EUI64,
    aps,
)

HOST_SUPPLIES_REPLY = (0x02, 0x21)


@pytest.fixture
async def pair(bench):
    centre = await bench.centre()
    return centre, await bench.member(centre)


def now():
    return asyncio.get_running_loop().time()


@pytest.mark.parametrize(
    ("options", "relays", "limit"),
    [
        (0, 0, 82),
        (ENCRYPTION, 0, 73),
        (FRAGMENT, 0, 80),
        (FRAGMENT | ENCRYPTION, 0, 71),
        (SOURCE_EUI64, 0, 74),
        (SOURCE_EUI64 | DESTINATION_EUI64, 0, 66),
        (0, 1, 78),
        (ENCRYPTION, 3, 65),
    ],
)
async def test_the_longest_payload_fills_a_frame(bench, pair, options, relays, limit):
    centre, device = pair
    await centre.ok("setConcentrator", True, 0xFFF9, 10, 60, 3, 1, 11)
    device.stick.relays = relays
    overhead = await centre.ok("getExtendedValue", 0x02, device.node)
    assert list(overhead.value) == [2 + 2 * relays]

    frame = aps(options, group=0x0100)
    assert await centre.send(device.node, bytes(limit + 1), frame) == "TOO_LONG"
    assert await centre.send(device.node, bytes(limit), frame) == "OK"
    assert device.payloads() == [bytes(limit)]
    assert len(bench.data_frames_of(centre)[-1]) == 127


@EVERY_VERSION
async def test_a_message_is_sent_three_times_and_then_reported_as_failed(bench, pair):
    centre, device = pair
    device.stick.in_range = False
    bench.frames.clear()
    start = now()
    assert await centre.send(device.node) == "DELIVERY_FAILED"
    assert now() - start == pytest.approx(3 * 1.6, abs=0.01)
    assert len(set(bench.data_frames_of(centre))) == 3


async def test_retries_carry_messages_through_loss_and_none_arrives_twice(bench, pair):
    centre, device = pair
    bench.air.loss = 0.4
    outcomes = [await centre.send(device.node, bytes([n])) for n in range(60)]
    assert set(outcomes) == {"OK"}
    assert device.payloads() == [bytes([n]) for n in range(60)]
    bench.air.loss = 1
    assert await centre.send(device.node) == "DELIVERY_FAILED"


@EVERY_VERSION
async def test_only_so_many_unicasts_can_be_under_way(bench):
    centre = await bench.centre(config={"APS_UNICAST_MESSAGE_COUNT": 3})
    statuses = [await centre.status("sendUnicast", 0, 0x77, aps(RETRY), n, b"") for n in range(4)]
    assert statuses == ["OK", "OK", "OK", "MESSAGE_LIMIT"]


@EVERY_VERSION
async def test_the_senders_address_is_given_only_if_the_frame_carried_it(pair):
    centre, device = pair
    for options, expected in ((SECURE, []), (SECURE | SOURCE_EUI64, [device.eui64])):
        centre.callbacks.clear()
        await device.send(0, frame=aps(options))
        incoming = await centre.receive()
        if centre.is_new:
            given = [incoming.eui64] if any(incoming.eui64) else []
        else:
            given = [each.senderEui64 for each in centre.take("incomingSenderEui64Handler")]
        assert given == expected
    assert (await centre.ok("lookupEui64ByNodeId", device.node)).eui64 == device.eui64


@EVERY_VERSION
@pytest.mark.parametrize("extra", [False, True])
async def test_an_incoming_message_may_end_with_an_extra_octet(bench, extra):
    centre = await bench.centre(incoming_message_extra_byte=extra)
    await (await bench.member(centre)).send(0)
    assert len((await centre.receive()).surplus) == extra


@EVERY_VERSION
async def test_under_the_reply_policy_only_the_host_acknowledges(pair):
    centre, device = pair
    assert await centre.status("sendReply", device.node, aps(), b"") == "INVALID_CALL"
    await centre.ok("setPolicy", *HOST_SUPPLIES_REPLY)
    assert await device.send(0) == "DELIVERY_FAILED"
    assert len(centre.received()) == 3

    sending = asyncio.create_task(device.send(0))
    incoming = await centre.receive()
    await centre.ok("sendReply", incoming.nwk, incoming.aps_frame, b"")
    assert await sending == "OK"


async def test_a_stick_may_acknowledge_the_repeat_of_what_its_host_refused(bench):
    centre = await bench.centre(acknowledges_duplicates=True)
    device = await bench.member(centre)
    await centre.ok("setPolicy", *HOST_SUPPLIES_REPLY)
    assert await device.send(0) == "OK"
    assert len(centre.received()) == 1


@EVERY_VERSION
async def test_fragments_share_a_counter_and_each_needs_the_hosts_reply(pair):
    centre, device = pair
    sequence = 0
    for index in range(3):
        frame = aps(SECURE | FRAGMENT, group=3 << 8 | index, sequence=sequence)
        sending = asyncio.create_task(centre.send(device.node, bytes([index]) * 71, frame))
        block = await device.receive()
        assert block.aps_frame.groupId == (index or 3 << 8)
        await asyncio.sleep(1)
        assert not sending.done()
        await device.ok("sendReply", 0, block.aps_frame.replace(groupId=0xFF00 | index), b"")
        assert await sending == "OK"
        sequence = sequence if index else centre.sequence
        assert (block.aps_frame.sequence, block.message) == (sequence, bytes([index]) * 71)


async def test_a_replayed_frame_is_dropped_until_a_reset_forgets_the_counters(bench, pair):
    centre, device = pair
    await device.send(0, b"once", aps(ENCRYPTION))
    recording = bench.data_frames_of(device)[-1]
    bench.air.transmit(None, CHANNEL, recording)
    await asyncio.sleep(1)
    assert centre.payloads() == [b"once"]

    await centre.restart()
    bench.air.transmit(None, CHANNEL, recording)
    await asyncio.sleep(1)
    assert centre.payloads() == [b"once"]


async def test_encryption_needs_the_peers_long_address(bench, pair):
    centre, router = pair
    far = await bench.member(centre, END_DEVICE, parent=router)
    assert await centre.send(far.node) == "ENCRYPTION_ERROR"
    assert await far.send(0) == "DELIVERY_FAILED"
    assert not centre.received()

    await centre.ok("replaceAddressTableEntry", 0, far.eui64, far.node, False)
    assert await far.send(0) == await centre.send(far.node) == "OK"


async def test_a_restarted_router_learns_its_neighbours_from_link_status(pair):
    centre, device = pair
    await centre.restart()
    assert await centre.send(device.node) == "ENCRYPTION_ERROR"
    await asyncio.sleep(17)
    assert await centre.send(device.node) == "OK"


@EVERY_VERSION
@pytest.mark.parametrize(("address", "hearers"), [(0xFFFC, 1), (0xFFFD, 2), (0xFFFF, 3)])
async def test_a_broadcast_reaches_those_it_names(bench, pair, address, hearers):
    centre, router = pair
    others = [router, *[await bench.member(centre, role, router) for role in (END_DEVICE, SLEEPY)]]
    assert await centre.broadcast(address, b"all", aps(0)) == "OK"
    await asyncio.sleep(2)
    kinds = [[each.message_type for each in host.received()] for host in others]
    assert kinds == [[4]] * hearers + [[]] * (3 - hearers)
    assert [each.message_type for each in centre.received()] == [5]


async def test_a_broadcast_that_no_router_repeats_is_reported_as_failed(bench):
    centre = await bench.centre()
    await centre.broadcast(0xFFFC, b"", aps(0))
    assert centre.named((await centre.next("messageSentHandler")).status) == "DELIVERY_FAILED"


@pytest.mark.parametrize("delivers", [False, True])
async def test_delivery_to_an_endpoint_that_was_not_added(bench, delivers):
    centre = await bench.centre(delivers_to_unknown_endpoints=delivers)
    await (await bench.member(centre)).send(0, frame=aps(endpoint=9))
    assert len(centre.received()) == delivers


async def test_a_sleeper_gets_its_frame_at_its_next_poll(bench):
    centre = await bench.centre()
    sleeper = await bench.member(centre, SLEEPY)
    await sleeper.poll_every(5)
    start = now()
    await asyncio.sleep(1001)
    assert await centre.send(sleeper.node) == "OK"
    assert now() - start == pytest.approx(1005, abs=0.1)
    assert len(sleeper.received()) == 1


async def test_a_frame_for_a_sleeper_expires_at_its_parent(bench):
    centre = await bench.centre()
    sleeper = await bench.member(centre, SLEEPY)
    await sleeper.poll_every(30)
    await asyncio.sleep(0.1)
    start = now()
    assert await centre.send(sleeper.node) == "DELIVERY_FAILED"
    assert now() - start == pytest.approx(3 * (1.6 + 7.68), abs=0.01)
    await asyncio.sleep(30)
    assert not sleeper.received()


@pytest.mark.parametrize(("extended", "outcome"), [(False, "DELIVERY_FAILED"), (True, "OK")])
async def test_another_routers_sleeper_needs_the_extended_timeout(bench, pair, extended, outcome):
    centre, router = pair
    sleeper = await bench.member(centre, SLEEPY, parent=router)
    await centre.ok("replaceAddressTableEntry", 0, sleeper.eui64, sleeper.node, extended)
    await sleeper.poll_every(7)
    await asyncio.sleep(0.1)
    assert await centre.send(sleeper.node) == outcome


async def test_an_idle_sleeper_costs_nothing_and_stays_a_child(bench):
    centre = await bench.centre()
    sleeper = await bench.member(centre, SLEEPY)
    bench.frames.clear()
    await asyncio.sleep(3 * 86_400)
    assert len(bench.frames) < 100
    assert await centre.send(sleeper.node) == "OK"
    assert not sleeper.take("stackStatusHandler")


@EVERY_VERSION
async def test_failed_polls_are_reported_beyond_the_limit(bench):
    centre = await bench.centre()
    sleeper = await bench.member(centre, SLEEPY)
    await sleeper.poll_every(1, failure_limit=3)
    await asyncio.sleep(100.5)
    centre.stick.unplug()
    start = now()
    assert sleeper.named((await sleeper.next("pollCompleteHandler")).status) == "NO_ACK"
    assert now() - start == pytest.approx(3.5, abs=0.1)


async def test_a_child_that_was_away_too_long_is_told_to_rejoin(bench):
    centre = await bench.centre(config={"END_DEVICE_POLL_TIMEOUT": 1})
    sleeper = await bench.member(centre, SLEEPY)
    await asyncio.sleep(1000)
    sleeper.stick.in_range = False
    await asyncio.sleep(125)
    assert [each.joining for each in centre.take("childJoinHandler")] == [True, False]
    sleeper.stick.in_range = True
    assert [await sleeper.outcome(), await sleeper.outcome()] == ["DOWN", "UP"]
    await asyncio.sleep(0.1)
    assert await centre.send(sleeper.node) == "OK"


@EVERY_VERSION
async def test_an_inter_pan_frame_passes_only_a_filter_that_matches(bench):
    centre, stranger = await bench.centre(), await bench.host()
    await stranger.ok("setRadioChannel", CHANNEL)
    # To every PAN and device, from PAN 0x4321 and a long address; then the stubs of Annex B.
    frame = bytes.fromhex("01c8 05 ffff ffff 2143") + stranger.stick.eui64.to_wire()
    frame += bytes.fromhex("0b00 0b 0007 0901") + b"price"
    for filters, heard in ((b"", []), (b"\x25\x00", []), (b"\x25\x00\x06\x00", [frame])):
        await centre.ok("setValue", 0x09, filters)
        await stranger.ok("sendRawMessageExtended", frame, 1, True)
        assert (await stranger.next("rawTransmitCompleteHandler")).status == 0
        await asyncio.sleep(0.1)
        assert [each.message for each in centre.take("macFilterMatchMessageHandler")] == heard
    assert await centre.status("setValue", 0x09, bytes(6)) != "OK"
