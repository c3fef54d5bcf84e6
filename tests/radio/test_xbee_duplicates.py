"""The module passes on each retry of a message, and the driver passes on only the first."""

import asyncio
import contextlib

import pytest

from sedaemon.radio.protocol import DeliveryError, NodeType, Packet
from tests.radio.conftest import on

pytestmark = on("xbee")

# ZCL frames with sequence number 7: a command of the cluster, and Read Attributes.
COMMAND = bytes.fromhex("01 07 02 aabb")
READ = bytes.fromhex("00 07 00 0000")


@contextlib.contextmanager
def acknowledgements_lost(end):
    aps = end.stick._module.node.aps
    aps.acknowledge = lambda _message: None
    yield
    del aps.acknowledge


def payloads(end):
    return [packet.payload for packet in end.packets]


@pytest.mark.parametrize("node_type", [NodeType.ROUTER, NodeType.SLEEPY])
async def test_the_retries_of_a_command_are_dropped(bench, node_type):
    hub, device = await bench.pair(node_type)
    with acknowledgements_lost(device), pytest.raises(DeliveryError):
        await hub.send(device, COMMAND)
    assert payloads(device) == [COMMAND]


async def test_a_retry_is_dropped_after_other_messages_too(bench):
    hub, device = await bench.pair()
    other = bytes.fromhex("01 08 02 aabb")
    for payload in (COMMAND, other, COMMAND):
        await device.send(hub, payload)
    assert payloads(hub) == [COMMAND, other]


async def test_a_command_that_is_repeated_after_the_retries_is_delivered(bench):
    hub, device = await bench.pair()
    await device.send(hub, COMMAND)
    await asyncio.sleep(10)
    await device.send(hub, COMMAND)
    assert payloads(hub) == [COMMAND, COMMAND]


async def test_the_last_retry_of_a_z_stack_device_is_dropped(bench):
    hub, device = await bench.pair()
    await device.send(hub, COMMAND)
    # APSC_MAX_FRAME_RETRIES is 3, and APSC_ACK_WAIT_DURATION_POLLED 3000 ms.
    await asyncio.sleep(9)
    await device.send(hub, COMMAND)
    assert payloads(hub) == [COMMAND]


async def test_a_stream_of_equal_commands_outlasts_its_sequence_numbers(bench):
    hub, device = await bench.pair()
    # A sedaemon that avoids its peer's numbers may have only 90 to go round.
    stream = [bytes([1, number % 90, 2]) for number in range(95)]
    for payload in stream:
        await device.send(hub, payload)
    assert payloads(hub) == stream


async def test_a_peer_that_has_restarted_may_use_its_sequence_numbers_again(bench):
    hub, device = await bench.pair()
    announcement = b"\0" + device.node.to_bytes(2, "little") + device.eui64.to_wire() + b"\x8e"
    await device.send(hub, COMMAND)
    await device.radio.send(Packet(0xFFFD, None, 0, 0x0013, 0, 0, announcement, broadcast=True))
    await device.send(hub, COMMAND)
    assert payloads(hub) == [COMMAND, COMMAND]


async def test_a_read_is_delivered_every_time(bench):
    hub, device = await bench.pair()
    for _ in range(2):
        await device.send(hub, READ)
    assert payloads(hub) == [READ, READ]


async def test_the_retry_of_a_command_that_was_not_admitted_is_delivered(bench):
    hub, device = await bench.pair()
    for hub.admits in (False, True):
        await device.send(hub, COMMAND)
    assert payloads(hub) == [COMMAND]


async def test_a_plain_copy_does_not_shut_out_the_encrypted_command(bench):
    hub, device = await bench.pair()
    for encrypted in (False, True):
        await device.send(hub, COMMAND, encrypted)
    assert [packet.encrypted for packet in hub.packets] == [False, True]


async def test_a_retry_is_dropped_after_the_port_was_opened_again(bench):
    hub, device = await bench.pair()
    await device.send(hub, COMMAND)
    await hub.radio.close()
    await hub.open()
    await hub.radio.resume()
    await device.send(hub, COMMAND)
    assert payloads(hub) == [COMMAND]
