"""SE 1.2a D.6, with one end spoken by hand."""

import asyncio

import pytest

from sedaemon.zcl import tunneling as wire
from sedaemon.zcl.foundation import Status
from tests.clusters.tunneling.sockets import read
from tests.support.home import eventually

DLMS, C12, M_BUS = 0, 2, 3
# Tables D-125 and D-127
NO_SUCH_TUNNEL, WRONG_DEVICE, OVERFLOW = range(3)
SUCCESS, BUSY, NO_MORE_IDS, NOT_SUPPORTED, NO_FLOW_CONTROL = range(5)


async def start(home, target, **settings):
    """An ESI that serves the first device to join."""
    ours = {"connect": target.address, "devices": "00124b0000000002"}
    services = [
        ours | {"protocol": "DLMS/COSEM"},
        ours | {"protocol": "M-Bus", "flow_control": False},
        *(ours | {"protocol": 200 + n, "manufacturer": "0x1234"} for n in range(16)),
    ]
    await home.start_esi(tunneling={"services": services} | settings)
    return await home.join("range_extender")


async def opened(device, target, flow_control=False, size=1500):
    answer = await device.request(wire.RequestTunnel(DLMS, None, flow_control, size))
    assert answer.tunnel_status == SUCCESS
    return answer.tunnel_id, *await target.accepted()


async def refusal(device, protocol, manufacturer=None, flow_control=False):
    answer = await device.request(wire.RequestTunnel(protocol, manufacturer, flow_control))
    assert answer.to_bytes()[:2] == b"\xff\xff"
    return answer.tunnel_status


async def test_a_refused_request_is_told_the_reason(home, target):
    device = await start(home, target)
    other = await home.join("range_extender")
    plain = await device.request(wire.RequestTunnel(DLMS, None, False), encrypted=False)
    assert plain is Status.FAILURE
    assert await refusal(device, C12) == await refusal(device, 200, 0x4321) == NOT_SUPPORTED
    assert await refusal(device, M_BUS, flow_control=True) == NO_FLOW_CONTROL
    assert await refusal(other, DLMS) == NOT_SUPPORTED

    target.stop_listening()
    assert await refusal(device, DLMS) == BUSY
    assert "connection refused" in home.esi.emitted("tunnel.refused")[0].text


async def test_a_device_is_told_the_protocols_that_it_may_use(home, target):
    device = await start(home, target)
    other = await home.join("range_extender")
    assert (await other.request(wire.GetSupportedTunnelProtocols(0))).to_bytes() == b"\x01\x00"
    first = await device.request(wire.GetSupportedTunnelProtocols(0))
    assert first.to_bytes()[:11] == bytes.fromhex("00 10 ffff00 ffff03 3412c8")
    rest = await device.request(wire.GetSupportedTunnelProtocols(16))
    assert rest.to_bytes() == bytes.fromhex("01 02 3412d6 3412d7")


async def test_each_tunnel_has_its_own_id_until_none_is_left(home, target):
    device = await start(home, target, max_tunnels=4, max_data=40)
    # Below 200 the manufacturer is ignored, and an SE 1.1 request has no size.
    answer = await device.request(wire.RequestTunnel(DLMS, 0x4321, False))
    assert (answer.tunnel_status, answer.maximum_incoming_transfer_size) == (SUCCESS, 40)
    tunnel = answer.tunnel_id
    await target.accepted()
    second = await device.request(wire.RequestTunnel(200, 0x1234, False))
    assert second.tunnel_id not in (None, tunnel)
    assert await refusal(device, DLMS) == NO_MORE_IDS


async def test_a_tunnel_takes_only_its_own_devices_data_within_the_size(home, target):
    device = await start(home, target, max_tunnels=4, max_data=40)
    other = await home.join("range_extender")
    tunnel, reader, _ = await opened(device, target)
    for sender, number, data, status in (
        (device, 999, b"lost", NO_SUCH_TUNNEL),
        (other, tunnel, b"foreign", WRONG_DEVICE),
        (device, tunnel, bytes(41), OVERFLOW),
    ):
        error = await sender.request(wire.TransferData(number, data))
        assert error == wire.TransferDataErrorToClient(number, status)
    assert await other.request(wire.CloseTunnel(tunnel)) is Status.NOT_AUTHORIZED
    await other.request(wire.TransferDataError(tunnel, NO_SUCH_TUNNEL))
    assert await device.request(wire.ReadyData(tunnel, 5)) is Status.UNSUP_CLUSTER_COMMAND
    # Without flow control there is no AckTransferData.
    assert await device.request(wire.TransferData(tunnel, b"x" * 40)) is Status.SUCCESS
    assert await device.request(wire.CloseTunnel(tunnel)) is Status.SUCCESS
    assert await read(reader) == b"x" * 40
    assert await device.request(wire.CloseTunnel(tunnel)) is Status.NOT_FOUND


async def test_with_flow_control_no_more_is_sent_than_the_device_has_room_for(home, target):
    device = await start(home, target)

    async def arrived():
        await asyncio.sleep(5)
        return [command.data for command in device.received(wire.TransferDataToClient)]

    tunnel, _, writer = await opened(device, target, flow_control=True, size=4)
    writer.write(b"abcdefghij")
    assert await arrived() == [b"abcd"]
    await device.request(wire.AckTransferData(tunnel, 0))
    assert await arrived() == [b"abcd"]
    await device.request(wire.ReadyData(tunnel, 3))
    assert await arrived() == [b"abcd", b"efg"]
    await device.request(wire.AckTransferData(tunnel, 100))
    await device.request(wire.AckTransferData(tunnel, 100))
    assert b"".join(await arrived()) == b"abcdefghij"


async def test_a_tunnel_is_closed_when_it_is_idle_or_data_is_not_acknowledged(home, target):
    device = await start(home, target, close_after="100s")
    assert await device.read(wire.CLUSTER, "close_tunnel_timeout") == {"close_tunnel_timeout": 100}
    tunnel, reader, _ = await opened(device, target, flow_control=True)
    for _ in range(2):
        await asyncio.sleep(90)
        ack = await device.request(wire.TransferData(tunnel, b"awake"))
        assert isinstance(ack, wire.AckTransferDataToClient)
    await asyncio.sleep(99)
    assert not device.received(wire.TunnelClosureNotification)
    await asyncio.sleep(2)
    assert device.received(wire.TunnelClosureNotification)[0].tunnel_id == tunnel
    assert await read(reader) == b"awakeawake"

    _, reader, writer = await opened(device, target, flow_control=True)
    writer.write(b"never acknowledged")
    with pytest.raises(ConnectionResetError):
        await read(reader, within=70)

    await asyncio.sleep(5)
    # The reasons are stored.
    await home.esi.restart()
    assert [each["reason"] for each in await home.esi.call("tunnel.list")] == [
        "The device did not acknowledge data.",
        "It was idle for 100 s.",
    ]


async def test_a_restart_and_the_devices_removal_close_its_tunnel(home, target):
    device = await start(home, target)
    before, reader, _ = await opened(device, target)
    await home.esi.restart()
    with pytest.raises(ConnectionResetError):
        await read(reader)
    closure = wire.TunnelClosureNotification(before)
    await eventually(lambda: closure in device.received(wire.TunnelClosureNotification))
    after, reader, _ = await opened(device, target)
    assert after != before
    await home.esi.call("device.remove", device=device.eui64)
    with pytest.raises(ConnectionResetError):
        await read(reader)
    await asyncio.sleep(1)
    assert [each["reason"] for each in await home.esi.call("tunnel.list")] == [
        "The device was removed.",
        "The daemon was stopped.",
    ]
