"""Both ends are daemons, and programs talk through them."""

import asyncio
import random
import socket

import pytest

from sedaemon.clusters.tunneling import TunnelingServer, tunnel
from sedaemon.config.tunneling import TunnelingSettings
from sedaemon.zcl import tunneling as wire
from tests.clusters.tunneling.sockets import Target, read, start_pair
from tests.support.home import eventually
from tests.support.operator import command


@pytest.fixture
async def head_end():
    async with Target() as head_end:
        yield head_end


async def start_far_end(home, target, head_end):
    """Return a remote communications device, to which the ESI has three routes."""
    return await start_pair(
        home,
        [{"protocol": "dlms", "connect": target.address, "flow_control": False}],
        [
            {"name": "wan", "listen": "localhost:0"},
            {"name": "other", "listen": 0, "protocol": "sml"},
            {"name": "push", "connect": head_end.address},
        ],
        role="remote_comms",
    )


async def test_a_remote_communications_device_carries_a_conversation(home, target, head_end):
    far = await start_far_end(home, target, head_end)
    esi = home.esi
    descriptor = esi.node.directory.get(far.eui64).descriptors[0]
    assert (descriptor.device_id, 0x0704 in descriptor.servers) == (0x0508, True)
    assert "dlms_cosem -" in await command(esi, "tunnel protocols far")
    assert "wan far dlms_cosem 127.0.0.1:" in await command(esi, "tunnel routes")

    # The far end speaks first, and answers after the tool has finished sending.
    answers, tool, requests, meter = await target.through(esi, "wan")
    meter.write(b"Hello. ")
    tool.write(b"Reading?")
    tool.write_eof()
    assert await read(requests, 8) == b"Reading?"
    await asyncio.sleep(20)
    meter.write(b"42")
    meter.close()
    assert await read(answers) == b"Hello. 42"
    assert not esi.received(wire.AckTransferDataToClient)

    # A tool's next connection does not wait for its last to linger.
    _, tool, first, _ = await target.through(esi, "wan")
    tool.close()
    await asyncio.sleep(1)
    answers, tool, _, _ = await target.through(esi, "wan")
    assert await read(first, within=1) == b""


async def test_a_tool_is_reset_when_its_tunnel_fails_or_is_refused(home, target, head_end):
    far = await start_far_end(home, target, head_end)
    esi = home.esi
    answers, tool, _, _ = await target.through(esi, "wan")
    await asyncio.sleep(1)
    far.stick.in_range = False
    tool.write(b"Anybody?")
    with pytest.raises(ConnectionResetError):
        await read(answers)
    far.stick.in_range = True

    with pytest.raises(ConnectionResetError):
        await read((await target.dial(esi, "other"))[0])
    assert "does not offer us" in esi.emitted("tunnel.refused")[-1].text


async def test_the_operator_opens_and_closes_a_route_that_connects(home, target, head_end):
    await start_far_end(home, target, head_end)
    esi = home.esi
    opened = await command(esi, "tunnel open Push")
    assert opened == f"Tunnel 1 is open, to {head_end.address}.\n"
    (pushed, _), (_, meter) = await head_end.accepted(), await target.accepted()
    meter.write(b"Alarm")
    assert await read(pushed, 5) == b"Alarm"
    assert "0 5 open" in await command(esi, "tunnel list")
    assert await command(esi, "tunnel close 1") == "Tunnel 1 is closed.\n"
    assert await read(pushed) == b""
    assert "No tunnel 1 is open" in await command(esi, "tunnel close 1", status=2)
    assert "opens by itself" in await command(esi, "tunnel open wan", status=2)
    assert "has none named" in await command(esi, f"tunnel open {target.address}", status=2)


@pytest.mark.parametrize("flow_control", [True, False])
@pytest.mark.also_under_memory_cap
async def test_a_program_that_does_not_read(home, target, monkeypatch, flow_control):
    monkeypatch.setattr(tunnel, "BUFFER", 2048)
    far = await start_pair(
        home,
        [{"protocol": "dlms", "connect": target.address}],
        [{"name": "meter", "listen": 0, "flow_control": flow_control}],
    )
    answers, tool, requests, meter = await target.through(home.esi, "meter")
    meter.transport.pause_reading()
    (serving,) = await eventually(lambda: far.cluster(TunnelingServer).tunnels)
    # The kernel's buffers are filled directly, as megabytes through the sticks would take minutes.
    filler, own = 0, serving.connection.writer
    own.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 1)
    while not serving.connection.backlog:
        own.write(bytes(100))
        filler += 100
    data = random.Random(3).randbytes(9000)
    tool.write(data)
    await asyncio.sleep(90)

    if flow_control:
        assert home.esi.received(wire.AckTransferDataToClient)[-1].number_of_bytes_left == 0
        assert serving.received < len(data)
        meter.transport.resume_reading()
        assert await read(requests, filler + len(data), within=500) == bytes(filler) + data
        assert home.esi.received(wire.ReadyDataToClient)
    else:
        assert "faster than the TCP connection" in far.emitted("tunnel.closed")[0].text
        with pytest.raises(ConnectionResetError):
            await read(answers)


async def test_a_daemon_does_not_start_with_tunnels_that_cannot_work(home, target):
    with pytest.raises(ValueError, match=r"each of tunneling.services needs devices"):
        await home.start_esi(tunneling={"services": {"protocol": 0, "connect": target.address}})
    route = {"name": "a", "protocol": 0, "listen": target.address}
    with pytest.raises(ValueError, match="range extender cannot"):
        await home.prepare("range_extender", tunneling={"routes": route}).start()
    with pytest.raises(Exception, match=r"route a cannot listen on .* already in use"):
        await home.prepare("meter", tunneling={"routes": route}).start()


@pytest.mark.parametrize(
    ("change", "problem"),
    [
        ({"protocol": "dlsm_cosem"}, "Did you mean 'dlms_cosem'"),
        ({"protocol": 255}, "from 0 to 254"),
        ({"protocol": 200}, "need a manufacturer"),
        ({"connect": "localhost"}, "not a host and a port"),
        ({"connect": "127.0.0.1:70000"}, "not a host and a port"),
        ({"connect": "127.0.0.1:0"}, "port 0"),
        ({"listen": 4059}, "either listen or connect"),
        ({"connect": None, "listen": "meter.invalid:1"}, "an IP address of this machine"),
        ({"name": "FIRST"}, "the same name"),
    ],
)
def test_mistakes_in_a_route_are_named(change, problem):
    route = {"name": "first", "protocol": "dlms", "connect": "[::1]:4059"}
    with pytest.raises(ValueError, match=problem):
        TunnelingSettings.model_validate({"routes": [route, route | {"name": "second"} | change]})
