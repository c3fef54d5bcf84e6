"""What the driver must get right about the module itself."""

import asyncio
from types import SimpleNamespace

import pytest

from sedaemon.eui64 import Eui64
from sedaemon.radio.protocol import DeliveryError, NodeType, RadioLostError, UnsuitableRadioError
from tests.radio.conftest import on

pytestmark = on("xbee")


@pytest.mark.parametrize(
    ("quirks", "reason"),
    [
        ({"xbee_smart_energy": False}, "21A7.*plain Zigbee firmware"),
        ({"xbee_versions": (0x2242, 0x4061)}, "plain Zigbee firmware"),
        ({"xbee_versions": (0x4247, 0x3012)}, "XBee 3"),
        ({"xbee_versions": (0x1744, 0x10EF)}, "does not have Smart Energy firmware"),
    ],
)
async def test_other_firmware_is_refused_with_the_reason(bench, quirks, reason):
    with pytest.raises(UnsuitableRadioError, match=reason):
        await bench.end(**quirks).open()


async def test_the_load_fixes_the_role_unless_the_firmware_can_take_any(bench):
    child = await bench.end(NodeType.SLEEPY).open()
    assert child.capabilities.node_types == (NodeType.END_DEVICE, NodeType.SLEEPY)
    s2c = bench.end(NodeType.ROUTER, xbee_versions=(0x2242, 0x5156), xbee_knows_ce=True)
    assert (await s2c.open()).capabilities.node_types == (NodeType.ROUTER,)


@pytest.mark.parametrize(
    ("versions", "last_channel"),
    [
        ((0x1A44, 0x3128), 24),
        ((0x1E46, 0x3128), 24),
        ((0x2142, 0x5156), 26),
        ((0x2D46, 0x5156), 26),
        ((0x2E46, 0x5156), 26),
        ((0x3044, 0x6100), 26),
    ],
)
async def test_each_model_is_accepted_with_its_channels(bench, versions, last_channel):
    hub = await bench.end(xbee_versions=versions).open()
    assert hub.capabilities.channels == tuple(range(11, last_channel + 1))


async def test_a_burst_at_9600_baud_arrives_whole_however_it_is_reported(bench):
    hub, device = await bench.pair(baud=9600)
    hub.stick.faults.status_delay, device.stick.faults.split = 2, 3
    payloads = [bytes([0x7E, 0x7D, 0x11, 0x13, n]) * 20 for n in range(12)]
    await asyncio.gather(*(hub.send(device, payload) for payload in payloads))
    await asyncio.sleep(1)
    assert sorted(packet.payload for packet in device.packets) == payloads
    with pytest.raises(DeliveryError, match="at most 128"):
        await hub.send(device, bytes(129))


async def test_sending_to_the_absent_overflows_no_buffer(bench):
    hub, device = await bench.pair()
    absent = [SimpleNamespace(node=node, eui64=Eui64(f"{node:016x}")) for node in range(1, 11)]
    sending = [hub.send(peer, bytes(70), encrypted=False) for peer in (*absent, device)]
    *failures, outcome, membership = await asyncio.gather(
        *sending, hub.radio.membership(), return_exceptions=True
    )
    assert all("did not acknowledge" in str(failure) for failure in failures)
    assert (outcome, membership.pan, len(device.packets)) == (None, hub.pan, 1)


async def test_damaged_frames_cost_only_themselves(bench):
    hub, device = await bench.pair()
    device.stick.faults.corruption = 0.1
    for n in range(40):
        await hub.send(device, bytes([n]))
        assert (await device.radio.membership()).pan == hub.pan
    arrived = [packet.payload[0] for packet in device.packets]
    assert 25 < len(arrived) < 40
    assert arrived == sorted(set(arrived))


async def test_a_source_route_is_used_and_dropped_when_it_has_changed(bench):
    hub, device = await bench.pair()
    for relays in (3, 0, 2):
        device.stick.relays = relays
        await device.send(hub, b"up")
        await hub.send(device, bytes([relays]))
    device.stick.relays = 1
    with pytest.raises(DeliveryError):
        await hub.send(device, b"lost")
    await hub.send(device, b"\1")
    assert [packet.payload[0] for packet in device.packets] == [3, 0, 2, 1]


async def test_a_reset_is_noticed_even_if_its_notice_is_lost(bench):
    hub, _ = await bench.pair()
    hub.stick.faults.corruption = 1
    hub.stick.reboot()
    await asyncio.sleep(1)
    hub.stick.faults.corruption = 0
    assert isinstance(await asyncio.wait_for(hub.radio.lost(), 130), RadioLostError)
