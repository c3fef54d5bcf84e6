"""The key store, network key updates, rejoins, partner keys and swap-out."""

import asyncio
import stat

import bellows.types as t
import pytest
from zigpy.util import aes_mmo_hash

from tests.sim.conftest import EVERY_VERSION
from tests.sim.host import (
    ALL_CHANNELS,
    END_DEVICE,
    NETWORK_KEY,
    ROUTER,
    SLEEPY,
    aps,
    key_context,
)

NEW_KEY, NEXT_NETWORK_KEY = bytes(range(0x40, 0x50)), bytes(range(0x60, 0x70))
AUTHORIZED = 0x0010
ROLES = pytest.mark.parametrize("role", [ROUTER, END_DEVICE, SLEEPY])


async def network_key(host):
    return bytes((await host.ok("exportKey", key_context(1))).key)


async def nwk_counter(host):
    return (await host.ok("getNetworkKeyInfo")).network_key_info.network_key_frame_counter


async def change_network_key(centre, key=NEXT_NETWORK_KEY):
    await centre.ok("broadcastNextNetworkKey", key)
    await asyncio.sleep(21)
    await centre.ok("broadcastNetworkKeySwitch")
    await asyncio.sleep(10)


async def replace_trust_center(bench, old, devices, **options):
    old.stick.unplug()
    new = await bench.host(**options)
    for device in devices:
        await new.enrol(device, bytes(aes_mmo_hash(device.link_key)))
    await new.form(pan=0x4321, network_key=NEXT_NETWORK_KEY)
    return new


@EVERY_VERSION
async def test_the_key_table_holds_twelve_and_evicts_nobody(bench):
    host = await bench.centre()
    peers = [t.EUI64(bytes([n]) * 8) for n in range(1, 14)]
    statuses = [await host.status("importLinkKey", 0xFF, peer, NEW_KEY) for peer in peers]
    assert statuses == ["OK"] * 12 + [0x1C]
    await host.ok("importLinkKey", 0xFF, peers[4], NETWORK_KEY)
    assert await host.status("importLinkKey", 5, peers[4], NEW_KEY) != "OK"

    await host.connect()
    assert (await host.call("findKeyTableEntry", peers[4], True)).index == 4
    for entry in (
        await host.ok("exportLinkKeyByIndex", 4),
        await host.ok("exportLinkKeyByEui", peers[4]),
    ):
        assert bytes(entry.plaintext_key) == NETWORK_KEY
        assert entry.key_data.bitmask & AUTHORIZED
    await host.ok("eraseKeyTableEntry", 4)
    assert await host.status("exportLinkKeyByIndex", 4) == 0x2D
    await host.ok("clearKeyTable")
    assert (await host.call("findKeyTableEntry", peers[0], True)).index == 0xFF


@EVERY_VERSION
async def test_a_new_link_key_works_once_both_ends_have_it(bench):
    centre = await bench.centre()
    device = await bench.member(centre)
    await centre.enrol(device, NEW_KEY)
    assert await device.send(0) == await centre.send(device.node) == "DELIVERY_FAILED"
    assert not centre.received()
    assert not device.received()

    assert await device.status("importLinkKey", 0xFF, centre.eui64, NEW_KEY) != "OK"
    await device.set_trust_center_key(NEW_KEY)
    assert await device.send(0) == await centre.send(device.node) == "OK"


async def test_a_trust_center_key_may_wait_for_a_reset(bench):
    centre = await bench.centre()
    device = await bench.member(centre, trust_center_key_applies_at_once=False)
    await centre.enrol(device, NEW_KEY)
    await device.set_trust_center_key(NEW_KEY)
    assert bytes((await device.ok("exportKey", key_context(2))).key) == NEW_KEY
    assert await device.send(0) == "DELIVERY_FAILED"
    await device.restart()
    assert await device.send(0) == "OK"


@pytest.mark.parametrize(
    ("options", "flagged", "outcome"),
    [
        ({"host_keys_authorized": False}, False, "KEY_NOT_AUTHORIZED"),
        ({"host_keys_encrypt": False}, True, "KEY_NOT_AUTHORIZED"),
        ({"firmware": "ezsp13-cbke"}, False, "KEY_NOT_AUTHORIZED"),
        ({"firmware": "ezsp13-cbke", "cbke_firmware_authorizes_imports": True}, True, "OK"),
    ],
)
async def test_an_imported_key_may_be_good_for_joining_only(bench, options, flagged, outcome):
    centre = await bench.centre(**options)
    device = await bench.member(centre)
    entry = await centre.ok("exportLinkKeyByEui", device.eui64)
    assert bool(entry.key_data.bitmask & AUTHORIZED) == flagged
    assert await centre.send(device.node) == outcome
    assert (await device.send(0) == "OK") == (outcome == "OK")


async def test_flash_outlasts_the_power_and_counters_round_up(bench):
    centre = await bench.centre()
    child = await bench.member(centre, END_DEVICE)
    assert 0 < await nwk_counter(centre) < 100
    centre.stick.unplug()
    centre.stick.plug()
    await centre.connect()
    assert await nwk_counter(centre) == 4096
    assert await child.send(0) == "DELIVERY_FAILED"
    await centre.restart()
    assert await centre.send(child.node) == "OK"
    [flash] = bench.sim.directory.glob("stick0.*")
    assert stat.S_IMODE(flash.stat().st_mode) == 0o600


@pytest.mark.parametrize(("mask", "outcome"), [(0x0A00, "DELIVERY_FAILED"), (0x1A00, "OK")])
async def test_devices_ignore_a_trust_center_whose_counters_went_back(bench, mask, outcome):
    centre = await bench.centre()
    device = await bench.member(centre)
    await centre.restart()
    await centre.connect()
    await centre.form(mask=mask)
    await centre.ok("replaceAddressTableEntry", 0, device.eui64, device.node, False)
    assert await centre.send(device.node) == outcome


@EVERY_VERSION
async def test_a_broadcast_key_update_reaches_everyone(bench):
    centre = await bench.centre()
    devices = [await bench.member(centre, role) for role in (ROUTER, END_DEVICE, SLEEPY)]
    await centre.ok("broadcastNextNetworkKey", NEXT_NETWORK_KEY)
    assert await centre.status("broadcastNextNetworkKey", NEW_KEY) != "OK"
    assert await centre.status("broadcastNetworkKeySwitch") == "TOO_SOON"
    await asyncio.sleep(21)
    await centre.ok("broadcastNetworkKeySwitch")
    for device in devices:
        assert (await device.next("switchNetworkKeyHandler")).sequenceNumber == 1
        assert await network_key(device) == NEXT_NETWORK_KEY
        assert await device.send(0) == "OK"
        assert not device.take("stackStatusHandler")


@pytest.mark.parametrize("resets", [False, True])
async def test_a_key_switch_may_reset_the_counter(bench, resets):
    centre = await bench.centre(key_switch_resets_counter=resets)
    await centre.restart()
    await change_network_key(centre)
    assert (await nwk_counter(centre) < 4096) == resets


@ROLES
async def test_a_unicast_key_update_leaves_out_a_removed_device(bench, role):
    centre = await bench.centre()
    kept, removed = await bench.member(centre, role), await bench.member(centre, role)
    await centre.ok("eraseKeyTableEntry", 1)
    await centre.ok("unicastNwkKeyUpdate", kept.node, kept.eui64, NEXT_NETWORK_KEY)
    await asyncio.sleep(10)
    await centre.ok("broadcastNetworkKeySwitch")
    await asyncio.sleep(10)
    assert await network_key(kept) == NEXT_NETWORK_KEY
    assert await network_key(removed) == NETWORK_KEY
    assert await removed.outcome("DOWN") == "NO_NETWORK_KEY"


async def test_a_sleeper_that_missed_two_updates_rejoins_by_itself(bench):
    centre = await bench.centre()
    sleeper = await bench.member(centre, SLEEPY)
    sleeper.stick.in_range = False
    await change_network_key(centre, NEW_KEY)
    await change_network_key(centre)
    sleeper.stick.in_range = True
    assert await sleeper.outcome("DOWN") == "UP"
    assert await network_key(sleeper) == NEXT_NETWORK_KEY
    assert centre.take("trustCenterJoinHandler")[-1].status == 3
    assert await sleeper.send(0) == "OK"


@EVERY_VERSION
@ROLES
async def test_a_secured_rejoin_needs_the_network_key_and_the_other_a_link_key(bench, role):
    centre = await bench.centre()
    device = await bench.member(centre, role, rejoins_on_unknown_network_key=False)
    await centre.ok("permitJoining", 0)
    await centre.ok("setPolicy", 0x00, 0x02)
    assert await device.rejoin(secured=True) == "UP"
    assert centre.take("trustCenterJoinHandler")[-1].status == 0

    device.stick.in_range = False
    await change_network_key(centre, NEW_KEY)
    await change_network_key(centre)
    device.stick.in_range = True
    assert await device.send(0) == "DELIVERY_FAILED"
    assert await device.rejoin(secured=True) == "MOVE_FAILED"
    assert (await device.call("networkState")).status == 3
    assert await device.rejoin(secured=False) == "UP"
    assert await device.send(0) == "OK"


@pytest.mark.parametrize(("resumes", "state"), [(False, 3), (True, 2)])
async def test_a_router_whose_rejoin_is_denied(bench, resumes, state):
    centre = await bench.centre()
    router = await bench.member(centre, router_resumes_after_failed_rejoin=resumes)
    await centre.ok("setPolicy", 0x00, 0x01)
    assert await router.rejoin(secured=False) == "NO_NETWORK_KEY"
    assert (await router.call("networkState")).status == state


@pytest.mark.parametrize(("policy", "outcome"), [(0, "NO_NETWORK_KEY"), (1, "UP")])
async def test_a_rejoin_under_the_well_known_key_has_its_own_policy(bench, policy, outcome):
    centre, device = await bench.centre(), await bench.host()
    device.link_key = b"ZigBeeAlliance09"
    await centre.enrol(device)
    await device.join()
    await centre.ok("setPolicy", 0x09, policy)
    assert await device.rejoin(secured=False) == outcome


@pytest.mark.parametrize("firmware", ["ezsp13", "ezsp14"])
async def test_partner_keys_are_brokered_if_the_policy_allows(bench):
    centre = await bench.centre()
    first, second = await bench.member(centre), await bench.member(centre)
    assert await first.send(second.node) == "ENCRYPTION_ERROR"
    await first.ok("requestLinkKey", second.eui64)
    assert (await centre.next("zigbeeKeyEstablishmentHandler")).status == 0x11
    assert (await first.next("zigbeeKeyEstablishmentHandler")).status == 0x04

    await centre.ok("setPolicy", 0x06, 0x61)
    await first.ok("requestLinkKey", second.eui64)
    for host, partner in ((first, second), (second, first)):
        event = await host.next("zigbeeKeyEstablishmentHandler")
        assert (event.partner, event.status) == (partner.eui64, 0x01)
    assert await first.send(second.node) == await second.send(first.node) == "OK"


@pytest.mark.parametrize("options", [{"brokers_partner_keys": False}, {"firmware": "ezsp13-cbke"}])
async def test_a_request_for_a_partner_key_can_come_to_nothing(bench, options):
    centre = await bench.centre(**options)
    first, second = await bench.member(centre), await bench.member(centre)
    await centre.ok("setPolicy", 0x06, 0x61)
    await first.ok("requestLinkKey", second.eui64)
    assert (await first.next("zigbeeKeyEstablishmentHandler")).status == 0x04


@EVERY_VERSION
@pytest.mark.parametrize("same_address", [False, True])
async def test_devices_follow_a_swap_out_with_the_hashed_key(bench, same_address):
    old = await bench.centre()
    roles = SLEEPY, ROUTER, ROUTER
    devices = [await bench.member(old, role, negotiates_with_r23_peers=False) for role in roles]
    new = await replace_trust_center(
        bench, old, devices, eui64=old.stick.eui64 if same_address else None
    )
    for device in devices:
        outcome = await device.rejoin(secured=False, channels=ALL_CHANNELS)
        assert outcome == ("SWAPPED_SAME_ADDRESS" if same_address else "SWAPPED_NEW_ADDRESS")
        state = (await device.ok("getCurrentSecurityState")).state
        assert state.trustCenterLongAddress == new.eui64
        assert await device.send(0) == await new.send(device.node) == "OK"


async def test_the_host_may_have_to_supply_the_hashed_key(bench):
    old = await bench.centre()
    device = await bench.member(old, tries_hashed_key=False)
    await replace_trust_center(bench, old, [device])
    assert await device.rejoin(secured=False) == "NO_NETWORK_KEY"
    await device.set_trust_center_key(bytes(aes_mmo_hash(device.link_key)))
    assert await device.rejoin(secured=False) == "SWAPPED_NEW_ADDRESS"
    assert await device.send(0) == "OK"


@pytest.mark.parametrize(("trusted", "pan"), [(False, 0x1234), (True, 0x4321)])
async def test_a_reset_forgets_a_network_found_while_flash_was_suspended(bench, trusted, pan):
    old = await bench.centre()
    device = await bench.member(old)
    await replace_trust_center(bench, old, [device])
    await device.ok("setValue", 0x07, b"\0")
    await device.rejoin(secured=False)
    if trusted:
        await device.ok("setValue", 0x07, b"\1")
    await device.restart()
    assert (await device.ok("getNetworkParameters")).parameters.panId == pan
    key = bytes((await device.ok("exportKey", key_context(2))).key)
    assert (key == device.link_key) != trusted


async def test_the_network_changes_channel_and_a_straggler_finds_it(bench):
    centre = await bench.centre()
    router, sleeper, straggler = [await bench.member(centre, r) for r in (ROUTER, SLEEPY, ROUTER)]
    straggler.stick.in_range = False
    request = b"\1" + t.uint32_t(1 << 20).serialize() + b"\xfe\x01"
    await centre.broadcast(0xFFFF, request, aps(0, 0x0038, endpoint=0))
    for host in (centre, router, sleeper):
        assert await host.outcome() == "CHANNEL_CHANGED"
    straggler.stick.in_range = True
    assert await straggler.rejoin(secured=True) == "MOVE_FAILED"
    assert await straggler.rejoin(secured=True, channels=ALL_CHANNELS) == "UP"
    for host in (router, sleeper, straggler):
        found = (await host.ok("getNetworkParameters")).parameters
        assert (found.radioChannel, found.nwkUpdateId) == (20, 1)
        assert await host.send(0) == "OK"


@EVERY_VERSION
async def test_a_host_can_change_the_address_and_change_it_back(bench):
    host, borrowed = await bench.host(), t.EUI64.convert("00:11:22:33:44:55:66:77")
    await host.ezsp.write_custom_eui64(borrowed)
    assert (await host.call("getEui64")).eui64 == host.eui64
    await host.connect()
    assert (await host.call("getEui64")).eui64 == borrowed
    await host.ezsp.reset_custom_eui64()
    await host.connect()
    assert (await host.call("getEui64")).eui64 == host.eui64
