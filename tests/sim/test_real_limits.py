"""The times, table sizes and refusals that the vendor's sources and real logs show."""

import asyncio

import bellows.types as t
import pytest

from sedaemon.eui64 import Eui64
from tests.sim.conftest import EVERY_VERSION
from tests.sim.host import END_DEVICE, ROUTER, SLEEPY, aps, key_context
from tests.support.home import authority

NEXT_KEY = bytes(range(0x30, 0x40))
BUSY = (t.EmberStatus.NETWORK_BUSY, t.sl_Status.BUSY)
R23 = pytest.mark.parametrize("firmware", ["ezsp19"])


async def test_a_reset_takes_one_to_two_seconds(bench):
    host, now = await bench.host(), asyncio.get_running_loop().time
    for _ in range(5):
        began = now()
        await host.connect()
        assert 1 <= now() - began <= 2.01


@EVERY_VERSION
async def test_nine_broadcasts_fill_our_share_of_the_table_for_twenty_seconds(bench):
    centre = await bench.centre()
    statuses = [await centre.broadcast(0xFFFD, b"x", aps(0)) for _ in range(10)]
    assert statuses == ["OK"] * 9 + [BUSY[centre.is_new]]
    assert await centre.status("broadcastNextNetworkKey", NEXT_KEY) == BUSY[centre.is_new]
    await asyncio.sleep(19)
    assert await centre.broadcast(0xFFFD, b"x", aps(0)) == BUSY[centre.is_new]
    await asyncio.sleep(1.1)
    assert await centre.broadcast(0xFFFD, b"x", aps(0)) == "OK"


async def test_broadcasts_that_were_heard_take_entries_too(bench):
    centre = await bench.centre()
    router = await bench.member(centre)
    await asyncio.sleep(21)
    for _ in range(9):
        assert await router.broadcast(0xFFFD, b"x", aps(0)) == "OK"
    await asyncio.sleep(1)
    assert await centre.broadcast(0xFFFD, b"x", aps(0)) == t.EmberStatus.NETWORK_BUSY


@EVERY_VERSION
async def test_the_key_switch_is_refused_for_twenty_seconds(bench):
    centre = await bench.centre()
    await centre.ok("broadcastNextNetworkKey", NEXT_KEY)
    await asyncio.sleep(19.9)
    assert await centre.status("broadcastNetworkKeySwitch") == "TOO_SOON"
    await asyncio.sleep(0.2)
    assert await centre.status("broadcastNetworkKeySwitch") == "OK"


@pytest.mark.parametrize("firmware", ["ezsp14", "ezsp19"])
@pytest.mark.parametrize(
    ("node_type", "status"),
    [(0, "OK"), (ROUTER, "INVALID_CALL"), (END_DEVICE, "OK"), (SLEEPY, "OK")],
)
async def test_a_rejoin_takes_only_the_end_device_types_or_none(bench, node_type, status):
    router = await bench.member(await bench.centre())
    assert await router.status("findAndRejoinNetwork", True, 0, 0xFF, node_type) == status


@EVERY_VERSION
async def test_the_stack_reports_its_own_announcement_under_tag_255(bench):
    router = await bench.member(await bench.centre())
    [report] = router.take("messageSentHandler")
    assert (report.message_tag, report.aps_frame.clusterId) == (255, 0x0013)


@pytest.mark.parametrize("from_the_factory", [False, True])
async def test_a_certificate_is_written_once(bench, from_the_factory):
    address = Eui64("0011223344556677")
    first, second = (authority(1, name).issue(address) for name in ("FIRST", "SECOND"))
    host = await bench.host("ezsp13-cbke", eui64=address, credentials=[first] * from_the_factory)

    async def write(credentials):
        private_key = credentials.private_key.rjust(21, b"\0")
        parts = credentials.ca_public_key, credentials.certificate.raw, private_key
        return await host.status("setPreinstalledCbkeData", *parts)

    if not from_the_factory:
        assert await write(first) == "OK"
    assert await write(second) == t.EmberStatus.ERR_FLASH_WRITE_INHIBITED
    assert bytes((await host.ok("getCertificate")).localCert) == first.certificate.raw


async def test_the_address_table_does_not_grow_with_the_key_table(bench):
    host = await bench.host(keys=100)
    size = await host.ok("getConfigurationValue", t.EzspConfigId.CONFIG_ADDRESS_TABLE_SIZE)
    assert size.value == 32


@pytest.mark.parametrize("clears", [False, True])
async def test_a_stick_that_has_left_has_no_network_whatever_became_of_its_key(bench, clears):
    centre = await bench.centre(leaving_clears_network_key=clears)
    await centre.leave()
    await centre.connect()
    info = (await centre.ok("getNetworkKeyInfo")).network_key_info
    assert bool(info.network_key_set) is not clears
    assert await centre.status("networkInit", 0) == "NOT_JOINED"


@R23
async def test_r23_puts_a_partner_key_in_the_transient_table(bench):
    centre = await bench.centre()
    await centre.ok("setPolicy", 0x06, 0x61)
    asker, partner = await bench.member(centre), await bench.member(centre)
    await asker.ok("requestLinkKey", partner.eui64)
    keys = []
    for host, other in ((asker, partner), (partner, asker)):
        await host.next("zigbeeKeyEstablishmentHandler")
        assert (await host.call("exportLinkKeyByEui", other.eui64)).status != 0
        # The vendor's security manager gives an unconfirmed key only to exportKey.
        assert (await host.call("exportTransientKeyByEui", other.eui64)).status != 0
        flags = t.SecurityManagerContextFlags
        context = key_context(t.SecurityManagerKeyType.TC_LINK_WITH_TIMEOUT).replace(
            eui64=other.eui64, flags=flags.EUI_IS_VALID | flags.UNCONFIRMED_TRANSIENT_KEY
        )
        keys.append((await host.ok("exportKey", context)).key)
    assert keys[0] == keys[1]


@R23
async def test_two_r23_sticks_negotiate_a_key_and_a_token_takes_a_slot(bench):
    centre = await bench.centre()
    router = await bench.member(centre)
    key, token = [await centre.ok("exportLinkKeyByIndex", slot) for slot in (0, 1)]
    assert bytes(key.plaintext_key) != router.link_key
    assert key.plaintext_key == (await router.ok("exportKey", key_context(2))).key
    assert (token.context.eui64, token.key_data.bitmask & 0x0200) == (router.eui64, 0x0200)


@EVERY_VERSION
async def test_routes_neighbours_and_the_radio_can_be_read(bench):
    centre = await bench.centre()
    await centre.ok("setConcentrator", True, 0xFFF9, 10, 60, 3, 1, 0)
    router = await bench.member(centre)
    child = await bench.member(centre, END_DEVICE, parent=router)

    assert (await centre.ok("getNeighbor", 0)).value.longId == router.eui64
    used, unused = [(await centre.ok("getRouteTableEntry", index)).value for index in (0, 1)]
    assert (used.destination, used.nextHop, unused.destination) == (child.node, router.node, 0xFFFF)
    assert (await centre.call("getRouteTableEntry", 16)).status != 0
    assert (await centre.call("getSourceRouteTableFilledSize")).sourceRouteTableFilledSize == 2
    last = await centre.ok("getSourceRouteTableEntry", 1)
    assert (last.destination, last.closerIndex) == (child.node, 0)
    radio = (await centre.ok("getRadioParameters", 0)).parameters
    assert (radio.radioTxPower, radio.radioPage, radio.radioChannel) == (8, 0, 15)
    bootloader = await centre.call("getStandaloneBootloaderVersionPlatMicroPhy")
    assert bootloader.bootloader_version != 0xFFFF
