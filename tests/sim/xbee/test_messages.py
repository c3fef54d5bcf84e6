"""Sending and receiving: statuses, fragments, addresses, routes, sleepers and ZDO."""

import asyncio

import pytest

from tests.sim.host import RETRY, SLEEPY, aps
from tests.sim.xbee.conftest import both_ways, ezsp_member
from tests.sim.xbee.host import (
    BROADCAST,
    COORDINATOR,
    ENCRYPT,
    EXTENDED,
    NO_IEEE,
    NO_RETRIES,
    framed,
)

LONG = bytes(range(128))


@both_ways("detailed")
async def test_refusals_and_failures(lab, detailed):
    centre, router = await lab.pair(
        detailed_delivery_status=detailed, failure_names_address=detailed
    )
    assert await centre.send(BROADCAST, options=ENCRYPT) == (0x2D if detailed else 0x21)
    assert await centre.send(BROADCAST, bytes(100)) == 0x74
    assert await centre.send(router.ieee, LONG + b"!") == 0x74
    assert await centre.send(centre.ieee) == await centre.send(COORDINATOR) == 0x23
    assert await centre.send(b"12345678") == await centre.send(NO_IEEE) == 0x24
    assert await centre.send(b"12345678", node=router.node) == 0x24
    assert not router.received()

    router.stick.in_range = False
    assert await centre.send(router.ieee, options=NO_RETRIES) == (0x01 if detailed else 0x21)
    assert await centre.send(router.ieee, node=router.node) == 0x21
    assert vars(centre.report) == (
        {"node": router.node if detailed else 0xFFFD, "retries": 2, "discovery": 0}
    )


@both_ways("reported")
async def test_a_broadcast_that_nobody_relays(lab, reported):
    centre = await lab.centre(reports_unrelayed_broadcast=reported)
    assert await centre.send(BROADCAST) == (0x26 if reported else 0)
    assert not centre.received()


@both_ways("obeys")
async def test_options_that_the_firmware_may_lack(lab, obeys):
    centre, device = await lab.pair(
        "end-device", obeys_transmit_options=obeys, flags_end_devices=obeys
    )
    assert await device.send(COORDINATOR, options=NO_RETRIES | EXTENDED) == 0
    assert device.report.discovery == (0x40 if obeys else 0)
    assert [each.options for each in centre.received()] == [0x40 if obeys else 0x01]


@pytest.mark.parametrize(
    ("quirks", "limit"),
    [
        ({}, 128),
        ({"np": 84}, 128),
        ({"np": 255}, 255),
        ({"encryption_shortens_messages": True}, 119),
    ],
)
async def test_the_module_fragments_up_to_its_limit(lab, quirks, limit):
    centre, router = await lab.pair(**quirks)
    payload = bytes(range(limit))
    assert await centre.send(router.ieee, payload, ENCRYPT) == 0
    assert await centre.send(router.ieee, payload + b"!", ENCRYPT) == 0x74
    assert [(each.payload, each.options) for each in router.received()] == [(payload, 0x21)]


async def test_a_long_message_arrives_whole_and_once_or_not_at_all(lab):
    centre = await lab.centre()
    router = await lab.member(centre, np=255)
    assert await router.send(COORDINATOR, bytes(200), ENCRYPT) == 0x21
    assert not centre.received()
    lab.sim.air.loss = 0.6
    sent = {bytes([number]) + LONG[1:]: None for number in range(12)}
    for payload in sent:
        sent[payload] = await router.send(COORDINATOR, payload, ENCRYPT)
    arrived = [each.payload for each in centre.received()]
    assert set(sent.values()) == {0, 0x21}
    assert len(arrived) == len(set(arrived))
    assert {payload for payload in sent if not sent[payload]} <= set(arrived) <= set(sent)


async def test_addresses_are_discovered_and_statuses_come_as_they_are_ready(lab):
    centre, router = await lab.pair()
    device = await lab.member(centre, "end-device", parent=router)
    assert await device.get("MP") == router.node
    await centre.restart()
    slow, quick = centre.submit(b"12345678"), centre.submit(device.ieee, options=ENCRYPT)
    await asyncio.sleep(10)
    assert centre.take(0x8B) == [
        bytes([quick]) + device.node.to_bytes(2) + bytes([0, 0x00, 0x03]),
        bytes([slow]) + bytes([0xFF, 0xFE, 0, 0x24, 0x01]),
    ]
    (response,) = centre.received(0x8000)
    assert response.payload[2:10] == device.ieee[::-1]


async def test_a_sender_that_the_module_does_not_know(lab, bench):
    centre, router = await lab.pair()
    await centre.at("CB", 2)
    device = await ezsp_member(bench, centre, SLEEPY, parent=router)
    await centre.restart()
    assert await device.send(0x0000, frame=aps(RETRY)) == "OK"
    assert [(each.ieee, each.node) for each in centre.received()] == [(NO_IEEE, device.node)]


async def test_a_parent_holds_a_message_and_a_child_as_sp_and_sn_say(lab, bench):
    centre = await lab.centre()
    device = await ezsp_member(bench, centre, SLEEPY)
    ieee = device.stick.eui64.to_bytes()
    await device.poll_every(7)
    assert await centre.send(ieee, options=NO_RETRIES) == 0
    assert (device.payloads(), centre.report.discovery) == ([b"hello"], 0x40)
    await centre.set(SP=0x20, SN=100)
    await asyncio.sleep(1)
    assert await centre.send(ieee, options=NO_RETRIES) == 0x75

    await device.poll_every(0)
    await asyncio.sleep(90)
    assert await centre.get("NC") == 9
    await asyncio.sleep(20)
    assert await centre.get("NC") == 10


@both_ways("usual")
async def test_route_records_and_source_routes(lab, usual):
    centre, router = await lab.pair(answers_source_route=not usual, discards_empty_route=usual)
    router.stick.relays = 2
    await router.send(COORDINATOR)
    assert not centre.take(0xA1)
    await centre.set(AR=2)
    await asyncio.sleep(45)
    assert router.take(0xA3) == [centre.ieee + bytes(3)] * 3

    await router.send(COORDINATOR)
    (record,) = centre.take(0xA1)
    device, route = record[:10], record[11:]
    assert (device, route[0]) == (router.ieee + router.node.to_bytes(2), 2)
    centre.post(0x21, device + b"\0" + route, frame_id=0xEE)
    assert (await centre.send(router.ieee, LONG, ENCRYPT), centre.report.discovery) == (0, 0)
    assert len(centre.take(0x8B, 0xEE)) == (not usual)

    centre.post(0x21, device + b"\0\1\x12\x34", frame_id=0)
    assert await centre.send(router.ieee) == 0x21
    centre.post(0x21, device + b"\0\0", frame_id=0)
    assert await centre.send(router.ieee) == (0x21 if usual else 0)


async def test_who_answers_zdo(lab):
    centre, router = await lab.pair()
    us = bytes(2)
    kept = {0x0001: us + us, 0x0002: us, 0x0003: us, 0x0031: b"\0", 0x0032: b"\0", 0x0033: b"\0"}
    passed = {0x0004: us + b"\x5e", 0x0005: us, 0x0006: us + bytes(4), 0x0011: us}
    passed[0x0021] = bytes(21)
    assert await router.zdo(COORDINATOR, 0x0005, us) == bytes.fromhex("00 0000 01 5E")
    for mode in (1, 3):
        await centre.set(AO=mode)
        for cluster, payload in (kept | passed).items():
            is_hosts = mode == 3 and cluster in passed
            assert (await router.zdo(COORDINATOR, cluster, payload) is None) == is_hosts
            assert len(centre.received(cluster)) == is_hosts


@both_ways("answers")
async def test_a_zdo_request_to_the_module_itself(lab, answers):
    centre = await lab.centre(answers_own_zdo=answers)
    descriptor = await centre.zdo(centre.ieee, 0x0002, bytes(2))
    # Digi's manufacturer code, a payload of 82 bytes, and transfers of 128.
    assert (descriptor and descriptor[6:11].hex()) == ("1e10528000" if answers else None)


async def test_frame_id_0_gets_no_status(lab):
    centre, router = await lab.pair()
    request = framed(b"\x11\x00" + router.ieee + bytes.fromhex("FFFE 01 01 0700 0109 00 00 31"))
    assert await centre.exchange(request.hex()) == b""
    assert [each.payload for each in router.received()] == [b"1"]
