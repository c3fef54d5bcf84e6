"""The figures and periods of SE 1.2a chapter 5."""

import asyncio

import pytest

from sedaemon.clusters.time import TimeClient
from sedaemon.eui64 import Eui64
from sedaemon.network.device import Device, Peer, State
from sedaemon.radio.ezsp.link import Link
from sedaemon.radio.protocol import ALL_CHANNELS
from sedaemon.zcl.time import TimeStatus
from tests.support import steps
from tests.support.home import eventually
from tests.support.steps import HOUR, MINUTE, join, prepare, start_esi

TIME, MGMT_LEAVE = 0x000A, 0x0034
STACK_PROFILE, FRAGMENT_WINDOW, FRAGMENT_DELAY = 0x0C, 0x1C, 0x1D


async def test_the_stick_is_given_the_profiles_parameters(home, monkeypatch):
    calls, call = [], Link.call

    def record(link, name, *arguments):
        calls.append((name, arguments, steps.now()))
        return call(link, name, *arguments)

    monkeypatch.setattr(Link, "call", record)
    esi = await start_esi(home)
    await steps.change_network_key(esi)

    settings = dict(given for name, given, _ in calls if name == "setConfigurationValue")
    assert [settings[key] for key in (STACK_PROFILE, FRAGMENT_WINDOW, FRAGMENT_DELAY)] == [2, 1, 50]
    assert [given[-1] for name, given, _ in calls if name == "setConcentrator"] == [11]
    assert (esi.node.membership.node, esi.node.membership.trust_center) == (0, esi.eui64)
    times = {name: at for name, _, at in calls}
    assert times["broadcastNetworkKeySwitch"] - times["broadcastNextNetworkKey"] >= 9


async def test_a_device_passes_a_wrong_network_announces_itself_and_ignores_a_plain_leave(home):
    neighbour = await prepare(home, "esi", channels=11).start()
    await neighbour.call("network.permit")
    # Its broadcast, which it hears too, comes a second after the one that closed joining.
    await asyncio.sleep(2)
    esi, announced = await start_esi(home, channels=26), []
    esi.daemon.site.network_role.announced = announced.append
    device = await join(home)
    assert neighbour.emitted("device.refused")
    assert announced == [device.eui64]
    await device.node.radio.rejoin(ALL_CHANNELS, secured=True)
    await eventually(lambda: len(announced) == 2, within=10)

    leave = b"\x01" + device.eui64.to_wire() + b"\x00"
    await esi.node.messenger.send(Peer(device.eui64, 0), MGMT_LEAVE, leave, encrypted=False)
    await asyncio.sleep(10)
    assert await steps.is_served(device)


async def test_a_frame_under_a_stale_key_is_dropped_and_starts_a_renewal(home):
    device, esi = await join(home), home.esi
    device.stick.in_range = False
    await esi.call("device.rekey", device=device.name)
    await asyncio.sleep(4 * MINUTE)
    device.stick.in_range = True
    esi.frames.clear()
    assert not await steps.talks(device, esi)
    assert not any(packet.encrypted for packet, _, _ in esi.frames)
    await steps.served(device, within=15)
    assert (await steps.listed(esi, device))["state"] == "authorized"


async def test_discovery_and_the_time_are_repeated_once_a_day(home, monkeypatch):
    monkeypatch.setattr("sedaemon.radio.ezsp.driver.HEARTBEAT_SECONDS", 6 * HOUR)
    monkeypatch.setattr("sedaemon.network.joiner.schedules.keep_alive", lambda _: 6 * HOUR)
    monkeypatch.setattr("sedaemon.clusters.price.client.POLL_SECONDS", 6 * HOUR)
    device = await join(home, role="load_control")

    def counts():
        reads = [packet for packet, _, _ in home.esi.frames if packet.cluster == TIME]
        return len(device.emitted("device.discovered")), len(reads)

    await asyncio.sleep(3 * HOUR)
    assert counts() == (1, 1)
    await asyncio.sleep(21 * HOUR)
    assert counts() == (2, 2)


MASTER, SYNCHRONIZED = TimeStatus.MASTER, TimeStatus.SYNCHRONIZED


@pytest.mark.parametrize(
    ("statuses", "chosen"),
    [
        ((MASTER, MASTER | TimeStatus.SUPERSEDING), 1),
        ((SYNCHRONIZED, MASTER), 1),
        ((MASTER, MASTER), 0),
        ((TimeStatus(0), SYNCHRONIZED), 1),
    ],
)
async def test_time_sources_are_ranked(home, statuses, chosen):
    node = (await prepare(home, "load_control").start()).node
    servers = [Peer(Eui64(f"{number + 1:016x}"), 1) for number in range(2)]
    for address, server in enumerate(servers, 1):
        await node.directory.add(Device(server.eui64, State.AUTHORIZED, 0, node=address))

    async def read(server, _names):
        return {"time": node.clock.zigbee_now(), "time_status": statuses[servers.index(server)]}

    client = node.one(TimeClient)
    client.servers, client.read = lambda: servers[::-1], read
    await client.found(servers[0])
    assert client.source == servers[chosen]
