"""What the daemon relies on from a radio that leaves joining and keys to its host."""

import asyncio
import itertools

import pytest

from sedaemon.radio.protocol import Arrival, DeliveryError, NodeType, Packet, UnsuitableRadioError
from tests.radio.conftest import JOIN_KEY, NETWORK_KEY, PAN, on


@on("ezsp13", "ezsp19")
async def test_blank_stick_holds_no_network_and_is_as_sold(bench):
    hub = await bench.end().open()
    assert await hub.radio.resume() is None
    assert (hub.capabilities.eui64, hub.capabilities.key_slots) == (hub.eui64, 12)
    assert not hub.capabilities.has_cbke


@on("ezsp13", "ezsp19")
async def test_scan_shows_the_network_and_whether_it_is_open(bench):
    hub, device = await bench.end().open(), await bench.end(NodeType.ROUTER).open()
    await hub.radio.form(PAN, NETWORK_KEY)
    for seconds in (0, 30):
        await hub.radio.permit_joining(seconds)
        [beacon] = await device.radio.scan_networks([11, 15])
        assert (beacon.pan, beacon.permits_joining) == (PAN, bool(seconds))
    assert set(await device.radio.scan_energy([11, 15])) == {11, 15}


@on("ezsp13", "ezsp19")
async def test_a_join_is_reported_and_the_key_table_can_be_read(bench):
    hub, device = await bench.pair(negotiates_with_r23_peers=False)
    update = hub.events[0]
    assert (update.eui64, update.node) == (device.eui64, device.node)
    assert update.arrival is Arrival.JOINED
    assert await hub.radio.link_keys() == {device.eui64: JOIN_KEY}
    await hub.radio.erase_link_key(device.eui64)
    assert await hub.radio.link_keys() == {}


@on("ezsp13", "ezsp19")
async def test_a_payload_at_the_limit_is_one_frame_and_one_more_octet_makes_two(bench):
    hub, device = await bench.pair()
    blocks = []
    device.admit = lambda packet: blocks.append(len(packet.payload)) or True
    await asyncio.sleep(5)
    for size, expected in ((72, [72]), (73, [73]), (74, [69, 5])):
        blocks.clear()
        await hub.send(device, bytes(size))
        assert blocks == expected


@on("ezsp13", "ezsp19")
async def test_what_is_refused_or_too_long_is_not_acknowledged(bench):
    hub, device = await bench.pair()
    with pytest.raises(DeliveryError):
        await device.send(hub, bytes(601))
    hub.admits = False
    with pytest.raises(DeliveryError):
        await device.send(hub, b"no")
    assert hub.packets == []


@on("ezsp13", "ezsp19")
@pytest.mark.parametrize("at_once", [True, False])
async def test_a_new_link_key_works_only_when_both_have_it(bench, at_once):
    hub, device = await bench.pair(trust_center_key_applies_at_once=at_once)
    key = bytes([9] * 16)
    await hub.radio.set_link_key(device.eui64, key)
    with pytest.raises(DeliveryError):
        await device.send(hub, b"old")
    await device.radio.set_trust_center_key(key)
    await device.send(hub, b"new")
    await hub.send(device, b"back")
    assert [packet.payload for packet in hub.packets + device.packets] == [b"new", b"back"]


@on("ezsp13", "ezsp19")
async def test_firmware_that_does_not_authorize_host_keys_is_named(bench):
    hub = await bench.end(host_keys_authorized=False).open()
    await hub.radio.form(PAN, NETWORK_KEY)
    with pytest.raises(UnsuitableRadioError, match="not authorized"):
        await hub.radio.set_link_key(bench.end().eui64, JOIN_KEY)


@pytest.mark.parametrize(
    "quirk",
    [
        {"acknowledges_duplicates": True},
        {"incoming_message_extra_byte": False},
        {"flags_pending_callbacks": False},
        {"one_byte_invalid_command": True},
    ],
    ids=str,
)
@on("ezsp14")
async def test_uncertain_framing_works_either_way(bench, quirk):
    hub, device = await bench.pair(**quirk)
    await device.send(hub, bytes(range(200)))
    await hub.radio.drain()
    assert [packet.payload for packet in hub.packets] == [bytes(range(200))]


@on("ezsp13", "ezsp19")
async def test_a_message_is_split_if_its_route_leaves_no_room_for_it(bench):
    """An encrypted frame holds 73 octets, less 2, and 2 for each relay of a source route."""
    hub, device = await bench.pair()
    sent = []
    for relays in (0, 8, 9, 11):
        device.stick.relays = relays
        await device.send(hub, b"up")
        for size in (49, 55, 56, 73):
            sent.append(bytes([relays]) * size)
            await hub.send(device, sent[-1])
    assert [packet.payload for packet in device.packets] == sent


@on("ezsp13", "ezsp19")
async def test_a_message_that_may_have_arrived_is_not_sent_again_in_blocks(bench):
    """Its acknowledgement is lost as the route grows too long for it."""
    hub, device = await bench.pair()
    receive, message = device.receive, bytes(52)

    def receive_and_move_away(packet):
        receive(packet)
        device.receive, device.admits, device.stick.in_range = receive, False, False
        asyncio.get_running_loop().call_later(0.5, come_back)

    def come_back():
        device.stick.in_range, device.stick.relays = True, 11
        device.admit = lambda packet: len(packet.payload) < len(message)
        moved.append(asyncio.create_task(device.send(hub, b"up")))

    device.receive, moved = receive_and_move_away, []
    with pytest.raises(DeliveryError):
        await hub.send(device, message)
    await moved[0]
    assert [packet.payload for packet in device.packets] == [message]
    await hub.send(device, b"1" * 52)
    assert device.packets[1].payload == b"1" * 52


@on("ezsp13", "ezsp19")
async def test_broadcasts_of_every_kind_are_a_second_apart(bench):
    """SE 1.2a 5.8.2. The key's switch comes 20.5 s after the key, amid the others."""
    hub, _ = await bench.pair()
    link, sent = hub.radio.session.link, []
    call = link.call

    async def note(name, *arguments):
        reply = await call(name, *arguments)
        if "broadcast" in name.lower() and reply["status"] == 0:
            sent.append((name, asyncio.get_running_loop().time()))
        return reply

    link.call = note
    search = Packet(0xFFFD, None, 0, 0x0000, 0, 0, bytes(11), broadcast=True)
    others = [hub.radio.permit_joining(0), *(hub.radio.send(search) for _ in range(18))]
    await asyncio.gather(hub.radio.change_network_key(), *others)
    assert (len(sent), len(dict(sent))) == (21, 3)
    assert min(b[1] - a[1] for a, b in itertools.pairwise(sent)) >= 0.999
