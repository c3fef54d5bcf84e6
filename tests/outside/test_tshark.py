"""Wireshark reads the virtual air, given only the keys that the network starts with."""

import asyncio

import pytest

from tests.sim.conftest import Bench
from tests.sim.host import END_DEVICE, FRAGMENT, NETWORK_KEY, SECURE, SLEEPY, aps
from tests.support.tshark import read_fields
from tests.support.virtual_time import VirtualTimeLoop

NEXT_KEY = bytes(range(0x60, 0x70))
# Publish Price (SE 1.2a D.4.2.4.1): "Peak", 0.245 EUR for an hour from now.
PRICE = bytes.fromhex(
    "19 01 00  01000000 04 5065616b 02000000 0008af2f 00 d203 32 32 00000000 3c00 f5000000"
    "ff ffffffff ff ffffffff ff 00"
)
# The same with a price of 0.300, to be sent in two fragments.
SECOND_PRICE = PRICE.replace(bytes.fromhex("f5000000"), bytes.fromhex("2c010000"))


async def live_through_everything(folder):
    bench = Bench(folder, "ezsp13")
    centre = await bench.centre(config={"TRUST_CENTER_ADDRESS_CACHE_SIZE": 2})
    await centre.ok("setConcentrator", True, 0xFFF9, 10, 60, 3, 1, 11)
    await centre.call("setSourceRouteDiscoveryMode", 1)
    router = await bench.member(centre)
    child = await bench.member(centre, END_DEVICE)
    sleeper = await bench.member(centre, SLEEPY, parent=router)
    assert await centre.send(sleeper.node, PRICE) == "OK"

    await centre.ok("broadcastNextNetworkKey", NEXT_KEY)
    await asyncio.sleep(21)
    await centre.ok("broadcastNetworkKeySwitch")
    await asyncio.sleep(10)
    for index, block in enumerate((SECOND_PRICE[:20], SECOND_PRICE[20:])):
        frame = aps(SECURE | FRAGMENT, group=0x0200 | index, sequence=centre.sequence)
        sending = asyncio.create_task(centre.send(router.node, block, frame))
        heard = (await router.receive()).aps_frame
        await router.ok("sendReply", 0, heard.replace(groupId=0xFF00 | index), b"")
        assert await sending == "OK"

    await centre.ok("setPolicy", 0x06, 0x61)
    await child.ok("requestLinkKey", router.eui64)
    await child.next("zigbeeKeyEstablishmentHandler")
    assert await child.rejoin(secured=True) == await sleeper.rejoin(secured=False) == "UP"
    await centre.ok("removeDevice", router.node, router.eui64, sleeper.eui64)
    await asyncio.sleep(5)
    await bench.close()
    return [host.link_key for host in (router, child, sleeper)]


@pytest.fixture(scope="module")
def capture(tmp_path_factory):
    folder = tmp_path_factory.mktemp("air")
    with asyncio.Runner(loop_factory=VirtualTimeLoop) as runner:
        return folder / "air.pcap", runner.run(live_through_everything(folder))


@pytest.fixture(scope="module")
def frames(capture):
    fields = ["wpan.fcs_ok", "_ws.expert.message", "zbee_nwk.cmd.id", "zbee_aps.cmd.id"]
    fields += ["zbee_aps.cmd.key", "zbee_zcl_se.price.price"]
    return read_fields(capture[0], fields, keys=[NETWORK_KEY, *capture[1]])


def values(frames, field):
    return {value for frame in frames if field in frame for value in frame[field].split(",")}


def test_every_frame_is_sound_and_decrypts(frames):
    assert values(frames, "wpan.fcs_ok") <= {"1", "True"}
    assert values(frames, "_ws.expert.message") == set()


def test_the_prices_are_read_whole_and_from_fragments(frames):
    assert values(frames, "zbee_zcl_se.price.price") == {"245", "300"}


def test_the_stacks_commands_are_recognized(frames):
    assert {NETWORK_KEY.hex(), NEXT_KEY.hex()} < values(frames, "zbee_aps.cmd.key")
    # Transport Key, Update Device, Remove Device, Request Key, Switch Key, Tunnel.
    assert {int(each, 0) for each in values(frames, "zbee_aps.cmd.id")} == {5, 6, 7, 8, 9, 14}
    # Route Request, Network Status, Leave, Rejoin Request and Response, Link Status.
    assert {int(each, 0) for each in values(frames, "zbee_nwk.cmd.id")} == {1, 3, 4, 6, 7, 8}


def test_the_network_key_alone_reveals_no_price(capture):
    fields = ["zbee_aps.cluster", "zbee_zcl_se.price.price"]
    frames = read_fields(capture[0], fields, keys=[NETWORK_KEY])
    assert "0x0700" in values(frames, "zbee_aps.cluster")
    assert not values(frames, "zbee_zcl_se.price.price")
