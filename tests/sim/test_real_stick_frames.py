"""A virtual stick exchanges the same octets with its host as real sticks did."""

import asyncio

import pytest

from sedaemon.sim.stack.addresses import Addresses
from tests.sim.host import aps
from tests.support import real_sticks as real

HOME_AUTOMATION, ON_OFF = 0x0104, 0x0006
HIGH_RAM_CONCENTRATOR = 0xFFF9
ALL_ROUTERS = 0xFFFC
# The host gets the requests that the stack supports and those that it does not.
EVERY_ZDO_REQUEST = {"APPLICATION_ZDO_FLAGS": 0x03}


@pytest.fixture
def tap(monkeypatch):
    return real.Tap(monkeypatch)


def home_automation(options, cluster, sequence=0):
    return aps(options, cluster, sequence=sequence).replace(profileId=HOME_AUTOMATION)


def set_next_aps_counter(host, counter):
    """A host cannot choose it."""
    host.stick._hardware.antenna.node.aps._counter = counter - 1


async def pair_with_router_at(bench, monkeypatch, address):
    monkeypatch.setattr(Addresses, "unused_address", lambda _self: address)
    centre = await bench.centre()
    return centre, await bench.member(centre)


async def test_the_handshake(tap, bench):
    await bench.host()
    assert real.VERSION_COMMAND in tap.from_host
    assert real.RESET_ACKNOWLEDGEMENT + real.VERSION_RESPONSE in tap.to_host


async def test_send_unicast_and_its_response(tap, bench, monkeypatch):
    centre, router = await pair_with_router_at(bench, monkeypatch, 0x08F4)
    set_next_aps_counter(centre, 0x47)
    frame, payload = home_automation(0x0100, 0x0000, 0x70), bytes.fromhex("18500b0100")
    await centre.ok("sendUnicast", 0, router.node, frame, 0x71, payload)
    assert tap.like(real.SEND_UNICAST) == [real.SEND_UNICAST]
    assert tap.like(real.SEND_UNICAST_RESPONSE) == [real.SEND_UNICAST_RESPONSE]
    assert (await router.receive(0x0000)).message == payload


@pytest.mark.parametrize("firmware", ["ezsp14"])
async def test_message_sent(tap, bench, monkeypatch):
    centre, router = await pair_with_router_at(bench, monkeypatch, 0xC9DE)
    set_next_aps_counter(centre, 0x9A)
    await centre.ok("sendUnicast", 0, router.node, home_automation(0x1140, ON_OFF), 3, b"\x01")
    await asyncio.sleep(1)
    assert tap.like(real.MESSAGE_SENT)[-1] == real.MESSAGE_SENT


@pytest.mark.parametrize("firmware", ["ezsp14"])
async def test_incoming_message_from_a_concentrators_neighbour(tap, bench, monkeypatch):
    centre, router = await pair_with_router_at(bench, monkeypatch, 0xC9DE)
    await centre.ok("setConcentrator", True, HIGH_RAM_CONCENTRATOR, 10, 60, 3, 1, 11)
    set_next_aps_counter(router, 0x70)
    await router.send(0, bytes.fromhex("18040b0000"), home_automation(0x0100, ON_OFF))
    await centre.receive(ON_OFF)
    incoming = bytearray(tap.like(real.INCOMING_MESSAGE)[-1])
    # The link quality, the signal strength and the time are measurements.
    measured = slice(29, 35)
    incoming[measured] = real.INCOMING_MESSAGE[measured]
    assert incoming == real.INCOMING_MESSAGE


async def test_a_loopback(tap, bench):
    centre = await bench.centre(config=EVERY_ZDO_REQUEST)
    set_next_aps_counter(centre, 0x01)
    parent_announcement = aps(0, cluster=0x001F, endpoint=0)
    await centre.broadcast(ALL_ROUTERS, bytes.fromhex("8101ad7eb7feff16b294"), parent_announcement)
    await asyncio.sleep(1)
    assert tap.like(real.LOOPBACK) == [real.LOOPBACK]


async def test_the_report_of_the_firmwares_own_announcement(tap, bench):
    centre, router = await bench.centre(), await bench.host()
    await centre.enrol(router)
    set_next_aps_counter(router, 0x4A)
    assert await router.join() == "UP"
    await asyncio.sleep(1)
    reports = [frame[real.HEADER_SIZE :] for frame in tap.like(real.MESSAGE_SENT)]
    assert reports == [real.OWN_BROADCAST_SENT]
