"""A virtual stick takes the place of one of the real radios in a capture.

The others' frames are played to it unchanged. What it sends must equal what the real radio sent,
but for sequence numbers and counters.
"""

import asyncio

import bellows.types as t
import pytest

from sedaemon.eui64 import Eui64
from sedaemon.sim.stack.addresses import Addresses
from tests.sim.capture import Layers, sniffed_keys, sniffed_layers, sniffed_octets
from tests.sim.host import CHANNEL, RETRY, ROUTER, aps, parameters
from tests.support.foreign_radio import ForeignRadio

DEVICE, CENTRE = Eui64("a4c1386d9b280fdf"), Eui64("804b50fffe0599f9")
JOIN_PAN, DEVICE_ADDRESS = 0x1A64, 0xA18F
JOIN_NETWORK = parameters(JOIN_PAN, extended_pan=t.EUI64(b"\xdd" * 8))
ROUTE_DISCOVERY = 0x0100
HAVE_NETWORK_KEY, HAVE_LINK_KEY = 0x0A00, 0x0900
TRUST_CENTER_KEY_REQUESTS, SEND_CURRENT_KEY = 0x05, 0x51
JOINED, LEFT = 1, 2
HIGH_RAM_CONCENTRATOR = 0xFFF9


class RealRadio:
    """The other side of the capture, which plays its frames when the test says so."""

    def __init__(self, air, network_key, pan, address, long=bytes(8)):
        self.heard = []
        self._radio = ForeignRadio(
            air, network_key, self._hear, long, channel=CHANNEL, pan=pan, address=address
        )
        self._arrived = asyncio.Event()

    async def play(self, name):
        self._radio.transmit(sniffed_octets(name))
        await asyncio.sleep(0.02)

    async def next(self):
        """The next frame from the stick. Its link status, which comes at any time, is left out."""
        async with asyncio.timeout(5):
            while True:
                while not self.heard:
                    self._arrived.clear()
                    await self._arrived.wait()
                frame = self.heard.pop(0)
                if not (frame.nwk and frame.nwk.is_command and frame.payload[0] == 0x08):
                    return frame

    async def expect(self, name):
        assert (await self.next()).unnumbered() == sniffed_layers(name).unnumbered()

    def _hear(self, octets):
        self.heard.append(Layers.decode(octets, sniffed_keys()))
        self._arrived.set()


def network_key_of(name):
    return sniffed_layers(name).nwk_security.key


@pytest.fixture
async def joined_device(bench):
    """A virtual router that has just joined, the real Trust Center, and the announcement."""
    key = network_key_of("net2_device_announce_bcast")
    real = RealRadio(bench.air, key, JOIN_PAN, 0, CENTRE.to_wire())
    device = await bench.host(eui64=DEVICE)
    assert await device.set_security(HAVE_LINK_KEY, sniffed_keys()[-1]) == "OK"
    await device.ok("joinNetwork", ROUTER, JOIN_NETWORK)
    await real.expect("net2_beacon_req_from_device")
    await real.play("net2_beacon_resp_from_coord")
    await real.expect("net2_assoc_req_from_device")
    await real.expect("net2_data_rq_from_device")
    await real.play("net2_assoc_resp_from_coord")
    await real.play("net2_transport_key_nwk_from_coord")
    assert await device.outcome() == "UP"
    return device, real, await real.next()


async def test_a_device_joins_a_real_trust_center_and_announces_itself(joined_device):
    device, _, announcement = joined_device
    assert device.node == DEVICE_ADDRESS
    expected = sniffed_layers("net2_device_announce_bcast")
    # The first octet is the ZDO's sequence number.
    expected.aps.payload = announcement.payload[:1] + expected.payload[1:]
    assert announcement.unnumbered() == expected.unnumbered()


async def test_a_device_sends_a_zdo_request_as_the_real_one_did(joined_device):
    device, real, _ = joined_device
    frame = aps(RETRY | ROUTE_DISCOVERY, cluster=0x0002, endpoint=0)
    await device.ok("sendUnicast", 0, 0, frame, 1, b"\x01\x00\x00")
    await real.expect("net2_node_desc_req_from_device")


async def test_a_device_requests_and_verifies_its_link_key_as_the_real_one_did(joined_device):
    device, real, _ = joined_device
    await device.ok("requestLinkKey", t.EUI64.convert(CENTRE))
    await real.expect("net2_request_key_tc_from_device")
    await real.play("net2_transport_key_tc_from_coord")
    await real.expect("net2_verify_key_tc_from_device")


async def test_a_device_acknowledges_the_real_confirm_key(joined_device):
    _, real, _ = joined_device
    await real.play("net2_confirm_key_tc_success")
    ack = await real.next()
    assert ack.aps.header() + ack.payload == bytes([0x12, 115])


async def test_a_device_leaves_as_the_real_one_did(joined_device):
    device, real, _ = joined_device
    await device.leave()
    await real.expect("net2_device_leave_broadcast")


@pytest.fixture
async def open_centre(bench, monkeypatch):
    """A virtual Trust Center that is open to the real device, and that device."""
    monkeypatch.setattr(Addresses, "unused_address", lambda _self: DEVICE_ADDRESS)
    key = network_key_of("net2_device_announce_bcast")
    centre = await bench.host(eui64=CENTRE)
    assert await centre.set_security(HAVE_NETWORK_KEY, network_key=key) == "OK"
    await centre.ok("formNetwork", JOIN_NETWORK)
    assert await centre.outcome() == "UP"
    await centre.ok("importLinkKey", 0xFF, t.EUI64.convert(DEVICE), sniffed_keys()[-1])
    await centre.ok("setPolicy", TRUST_CENTER_KEY_REQUESTS, SEND_CURRENT_KEY)
    await centre.ok("permitJoining", 60)
    return centre, RealRadio(bench.air, key, JOIN_PAN, DEVICE_ADDRESS, DEVICE.to_wire())


async def test_a_trust_center_admits_a_real_device_as_the_real_one_did(open_centre):
    centre, real = open_centre
    await real.play("net2_beacon_req_from_device")
    await real.expect("net2_beacon_resp_from_coord")
    await real.play("net2_assoc_req_from_device")
    assert not real.heard
    await real.play("net2_data_rq_from_device")
    await real.expect("net2_assoc_resp_from_coord")
    await real.expect("net2_transport_key_nwk_from_coord")
    update = await centre.next("trustCenterJoinHandler")
    assert (update.newNodeId, update.status) == (DEVICE_ADDRESS, JOINED)


async def test_a_trust_center_passes_a_real_announcement_to_its_host(open_centre):
    centre, real = open_centre
    await real.play("net2_device_announce_bcast")
    assert (await centre.receive(0x0013)).message == b"\x00\x8f\xa1" + DEVICE.to_wire() + b"\x8e"


async def test_a_trust_center_acknowledges_and_answers_a_real_zdo_request(open_centre):
    _, real = open_centre
    await real.play("net2_node_desc_req_from_device")
    ack, response = await real.next(), await real.next()
    assert ack.aps.header() == bytes.fromhex("02 00 0200 0000 00 82")
    assert (response.aps.cluster, response.payload[:4]) == (0x8002, b"\x01\x00\x00\x00")


async def test_a_trust_center_sends_and_confirms_a_link_key_as_the_real_one_did(open_centre):
    _, real = open_centre
    await real.play("net2_request_key_tc_from_device")
    await real.expect("net2_transport_key_tc_from_coord")
    await real.play("net2_verify_key_tc_from_device")
    await real.expect("net2_confirm_key_tc_success")


async def test_a_trust_center_refuses_to_confirm_another_key(open_centre):
    centre, real = open_centre
    await centre.ok("importLinkKey", 0xFF, t.EUI64.convert(DEVICE), bytes(range(1, 17)))
    await real.play("net2_verify_key_tc_from_device")
    refusal = await real.next()
    assert refusal.payload == b"\x10\xad\x04" + DEVICE.to_wire()
    assert not refusal.aps.secured


async def test_a_trust_center_reports_a_real_device_that_leaves(open_centre):
    centre, real = open_centre
    await real.play("net2_device_leave_broadcast")
    update = await centre.next("trustCenterJoinHandler")
    assert (update.newNodeEui64, update.status) == (t.EUI64.convert(DEVICE), LEFT)


async def coordinator_for(bench, name, neighbour):
    """A virtual coordinator of the network of this frame, and a real router beside it."""
    frame = sniffed_layers(name)
    key = frame.nwk_security.key
    real = RealRadio(bench.air, key, frame.mac.pan, neighbour)
    own = frame.nwk_security.sender if frame.mac.source == 0 else frame.nwk.destination_long
    centre = await bench.host(eui64=own and Eui64.from_wire(own))
    await centre.form(frame.mac.pan, key)
    await asyncio.sleep(0.1)
    return centre, real


async def test_a_coordinator_sends_link_status_as_the_real_one_did(bench):
    _, real = await coordinator_for(bench, "net3_link_status", neighbour=0x3AB1)
    assert real.heard[0].unnumbered() == sniffed_layers("net3_link_status").unnumbered()


@pytest.mark.parametrize(
    ("name", "radius"),
    [("netdef_mtorr_frame_from_coord", 0), ("net3_mtorr", 10), ("net4_mtorr_from_coord", 0)],
)
async def test_a_concentrator_asks_for_routes_as_the_real_ones_did(bench, name, radius):
    centre, real = await coordinator_for(bench, name, neighbour=0x0001)
    await centre.ok("sendManyToOneRouteRequest", HIGH_RAM_CONCENTRATOR, radius)
    sent, expected = await real.next(), sniffed_layers(name)
    # The third octet numbers the request.
    expected.nwk.payload = expected.payload[:2] + sent.payload[2:3] + expected.payload[3:]
    assert sent.unnumbered() == expected.unnumbered()


@pytest.mark.parametrize(
    "name",
    [
        "netdef_link_status_from_dev",
        "netdef_route_record_to_coord",
        "net3_route_record",
        "net4_route_record_from_96ba_no_relay",
        "net4_route_record_from_91d2_no_relay",
        "net4_route_record_from_6887_relay_96ba",
        "net4_route_record_from_9ed5_relay_91d2",
        "net4_route_record_from_4b8e_relay_cb47",
    ],
)
async def test_a_real_routing_command_makes_its_last_hop_a_neighbour(bench, name):
    frame = sniffed_layers(name)
    centre, real = await coordinator_for(bench, name, neighbour=frame.mac.source)
    real.heard.clear()
    await real.play(name)
    found = await centre.ok("lookupEui64ByNodeId", frame.mac.source)
    assert found.eui64.serialize() == frame.nwk_security.sender
    assert not real.heard


async def test_real_data_that_asks_for_no_acknowledgement_gets_none(bench):
    name = "netdef_zcl_frame_cmd_to_coord"
    centre, real = await coordinator_for(bench, name, neighbour=0xAA38)
    real.heard.clear()
    await real.play(name)
    incoming = await centre.receive(0xEF00)
    assert (incoming.nwk, incoming.message) == (0xAA38, bytes.fromhex("095025af00"))
    assert not real.heard


async def test_real_data_is_acknowledged_as_the_real_coordinator_did(bench):
    centre, real = await coordinator_for(bench, "netdef_ack_frame_from_coord", neighbour=0xAA38)
    await real.play("netdef_zcl_frame_def_rsp_to_coord")
    assert (await centre.receive(0xEF00)).message == bytes.fromhex("08320b2500")
    ack = await real.next()
    # The acknowledgement in the capture went to another device.
    expected = sniffed_layers("netdef_ack_frame_from_coord")
    expected.mac.destination = expected.nwk.destination = 0xAA38
    assert ack.unnumbered() == expected.unnumbered()
    assert ack.aps.counter == 64


async def test_a_real_acknowledgement_ends_a_delivery(bench):
    name = "netdef_ack_frame_to_coord"
    centre, real = await coordinator_for(bench, name, neighbour=0x96BA)
    # The acknowledgement is for counter 51, and a host cannot choose the counter.
    bench.air.antennas[-1].node.aps._counter = 50
    frame = aps(RETRY, cluster=0xEF00).replace(profileId=0x0104)
    sending = asyncio.create_task(centre.send(0x96BA, frame=frame))
    await real.next()
    await real.play(name)
    assert await sending == "OK"
