"""The EZSP driver reads and writes the octets that real sticks exchanged with other hosts."""

import asyncio
import itertools

import pytest

from sedaemon.radio.ezsp.layouts import ApsFrame
from sedaemon.radio.protocol import Packet
from sedaemon.sim.stack import aps
from tests.radio.conftest import on
from tests.support import real_sticks as real

HOME_AUTOMATION, ON_OFF = 0x0104, 0x0006


@pytest.fixture
def tap(monkeypatch):
    return real.Tap(monkeypatch)


@pytest.fixture
async def hub(tap, bench):
    hub = await bench.end().open()
    await hub.form()
    return hub


@on("ezsp13")
async def test_the_handshake(tap, hub):
    assert real.VERSION_COMMAND in tap.from_host
    assert real.RESET_ACKNOWLEDGEMENT + real.VERSION_RESPONSE in tap.to_host
    assert hub.radio.session.link.version == 13


@on("ezsp13")
async def test_send_unicast_is_written_and_its_response_is_read(tap, hub):
    tap.answer_with(real.SEND_UNICAST_RESPONSE)
    frame = ApsFrame(HOME_AUTOMATION, 0x0000, 1, 1, options=0x0100, group=0, sequence=0x70)
    link, payload = hub.radio.session.link, bytes.fromhex("18500b0100")
    response = await link.call("sendUnicast", 0, 0x08F4, frame, 0x71, payload)
    assert tap.like(real.SEND_UNICAST) == [real.SEND_UNICAST]
    assert response == {"status": 0, "sequence": 0x47}


@on("ezsp14")
async def test_message_sent_ends_the_delivery_with_its_tag(tap, hub):
    """Nobody has that address, so the virtual stick itself would report a failure."""
    hub.radio.session.sender._tags = itertools.count(3)
    packet = Packet(0xC9DE, None, HOME_AUTOMATION, ON_OFF, 1, 1, b"\x01", encrypted=False)
    sending = asyncio.create_task(hub.radio.send(packet))
    await asyncio.sleep(0.5)
    assert not sending.done()
    tap.send_callback(real.MESSAGE_SENT)
    await asyncio.wait_for(sending, 0.5)


@on("ezsp14")
async def test_an_incoming_message_without_an_eui64_is_read(tap, hub):
    tap.send_callback(real.INCOMING_MESSAGE)
    await hub.radio.drain()
    payload = bytes.fromhex("18040b0000")
    assert hub.packets == [
        Packet(0xC9DE, None, HOME_AUTOMATION, ON_OFF, 1, 1, payload, False, link_quality=3)
    ]


@on("ezsp13")
async def test_a_loopback_without_the_extra_octet_is_read_and_not_passed_on(tap, hub):
    offered = []
    hub.admit = offered.append
    with hub.radio.session.link.expecting("incomingMessageHandler") as callbacks:
        tap.send_callback(real.LOOPBACK)
        _, fields = await callbacks.next(1)
    await hub.radio.drain()
    assert (fields["type"], fields["apsFrame"].cluster, fields["sender"]) == (5, 0x001F, 0)
    assert fields["messageContents"] == bytes.fromhex("8101ad7eb7feff16b294")
    assert offered == []


@on("ezsp13")
async def test_a_full_frame_is_split_if_a_neighbours_route_overhead_is_enforced(bench, monkeypatch):
    """The real stick's overhead of 2 takes no room in the vendor's published source, but might."""
    hub, device = await bench.pair()
    monkeypatch.setattr(aps, "source_route_cost", lambda relays: 2 + 2 * len(relays))
    await hub.send(device, bytes(73))
    assert [packet.payload for packet in device.packets] == [bytes(73)]
