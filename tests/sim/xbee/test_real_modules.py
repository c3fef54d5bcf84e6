"""What makes a real module hard on its host: it boots, sleeps, is busy, and filters nothing."""

import asyncio

import pytest

from sedaemon.eui64 import Eui64
from tests.sim.xbee.conftest import both_ways
from tests.sim.xbee.host import BROADCAST, COORDINATOR, NO_IEEE, Host, framed
from tests.support.home import authority

QUERY = framed(b"\x08\x01AO")
ADDRESS_NOT_FOUND, NO_RESOURCES = 0x24, 0x32


async def answers(host, seconds=0.5):
    await host.exchange(QUERY.hex(), seconds)
    return bool(host.take(0x88))


async def seconds_until(awaitable):
    now = asyncio.get_running_loop().time
    began = now()
    await awaitable
    return now() - began


async def test_a_command_during_the_boot_is_lost(lab):
    host = await lab.plug("router")
    host.stick.reboot()
    await asyncio.sleep(0.9)
    assert not await answers(host, 5)
    assert await answers(host)


async def test_slowness_draws_out_the_boot(lab):
    host = await lab.plug("router", slowness=3)
    times = []
    for _ in range(10):
        host.stick.reboot()
        times.append(await seconds_until(host.next(0x8A, 0x01)))
    assert 1 <= min(times) < 2 < max(times) <= 3


async def test_an_end_device_sleeps_unless_commands_keep_coming(lab):
    host = await lab.plug("end-device")
    for _ in range(4):
        assert await answers(host, 4)
    await asyncio.sleep(2)
    assert not await answers(host, 20)


async def test_bytes_that_come_as_it_wakes_keep_it_awake(lab):
    host = await lab.plug("end-device")
    # It falls asleep after ST, 5 s, and wakes after SP, 7.5 s. These take half a second.
    await asyncio.sleep(12.25)
    await host.exchange(bytes(480).hex(), 1)
    assert await answers(host)


async def test_a_sleeping_end_device_gets_its_frames_at_its_next_poll(lab):
    centre = await lab.centre()
    device = await lab.member(centre, "end-device", settings={"SM": 4})
    await device.get("AI")
    await asyncio.sleep(6)
    assert await seconds_until(centre.send(device.ieee)) == pytest.approx(6.5, abs=0.1)
    assert len(device.received()) == 1


@both_ways("wired")
async def test_pin_sleep_lasts_for_ever_unless_the_pin_is_wired(lab, wired):
    host = await lab.plug("end-device", sleep_pin_wired=wired)
    await host.at("SM", 1, queued=True)
    await host.at("WR")
    host.stick.reboot()
    await asyncio.sleep(60)
    assert await answers(host) == wired


@both_ways("holds")
@pytest.mark.parametrize(
    ("ieee", "node", "asked_after", "held_for"),
    [(b"12345678", 0xFFFE, 0.1, 4.7), (b"12345678", 0x1234, 2, 2.8), (BROADCAST, 0xFFFE, 0.1, 0.9)],
    ids=["discovery", "retries", "broadcast"],
)
async def test_sending_holds_up_commands(lab, holds, ieee, node, asked_after, held_for):
    centre = await lab.centre(sending_holds_up_commands=holds)
    centre.submit(ieee, node=node)
    await asyncio.sleep(asked_after)
    assert await seconds_until(centre.get("AI")) == pytest.approx(held_for * holds, abs=0.05)


async def test_the_ninth_broadcast_finds_the_table_full(lab):
    centre = await lab.centre(sending_holds_up_commands=False)
    assert [await centre.send(BROADCAST) for _ in range(9)] == [0] * 8 + [NO_RESOURCES]


async def test_each_retry_reaches_the_host(lab):
    centre, router = await lab.pair()
    centre.stick._module.node.aps.acknowledge = lambda _message: None
    await router.send(COORDINATOR, b"once")
    assert [each.payload for each in centre.received()] == [b"once"] * 3


@pytest.mark.parametrize(
    ("versions", "status"),
    [
        ((0x1944, 0x3128), ADDRESS_NOT_FOUND),
        ((0x2242, 0x5122), ADDRESS_NOT_FOUND),
        ((0x2E46, 0x5123), 0),
    ],
)
async def test_only_a_later_s2c_sends_to_a_short_address_alone(lab, versions, status):
    centre = await lab.centre(versions=versions)
    router = await lab.member(centre)
    assert await centre.send(NO_IEEE, node=router.node) == status


async def test_an_s2c_pro_has_channel_26(lab):
    centre = await lab.centre({"SC": 0x8000}, versions=(0x2D46, 0x5156))
    assert await centre.get("CH") == 26


async def test_a_gateways_own_certificate_returns_when_ours_is_erased(lab):
    centre, address = await lab.centre(), Eui64("0013A20040401234")
    own = [authority(1, "TESTHOME").issue(address)]
    host = Host(lab.sim.add_stick("gateway", "xbee-router", address, credentials=own))
    lab.hosts.append(host)
    host.open()
    await host.next(0x8A, 0x00)
    await centre.register(host.ieee, host.key)
    await host.commission(KY=host.key, EO=8, **host.certificate("OTHER"))
    assert 0x10 not in await host.statuses(60)
    await host.commission(ZU=bytes(22), ZT=bytes(48), ZV=bytes(21))
    assert 0x10 in await host.statuses(60)
