"""Forming, joining, leaving, and what a reset keeps."""

import asyncio

import pytest

from tests.sim.xbee.conftest import both_ways
from tests.sim.xbee.host import COORDINATOR, ENCRYPT, ONE_CHANNEL


async def is_open(lab, centre):
    """Whether a registered newcomer gets in."""
    newcomer = await lab.joiner(centre, settings={"EO": 0})
    joined = 0x02 in await newcomer.statuses(5)
    newcomer.stick.unplug()
    return joined


async def power_cycle(host):
    host.close()
    host.stick.unplug()
    host.stick.plug()
    host.open()
    await asyncio.sleep(1.5)


async def test_factory_modules_form_and_join_unasked_and_unregistered(lab):
    lab.sim.air.noise = dict.fromkeys(set(range(11, 25)) - {20}, -60)
    centre = await lab.plug("coordinator")
    assert await centre.get("AI") == 0xFF
    await centre.next(0x8A, 0x06)
    assert [await centre.get(name) for name in ("AI", "MY", "CH")] == [0, 0, 20]
    router = await lab.plug("router")
    assert await router.statuses(30) == [0x02]
    for name in ("AI", "CH", "OP", "OI"):
        assert await router.get(name) == await centre.get(name)
    assert await router.send(COORDINATOR) == 0
    assert await router.send(COORDINATOR, options=ENCRYPT) == 0xBB


async def test_a_pro_module_lacks_the_top_two_channels(lab):
    centre = await lab.plug("coordinator", versions=(0x1A44, 0x3128))
    await centre.set(SC=0xC000)
    assert (await centre.statuses(20), await centre.get("AI")) == ([], 0x2A)


async def test_three_attempts_and_then_none_until_cb1(lab, bench):
    router = await lab.joiner(None, settings={"KY": 1, "EO": 0})
    await asyncio.sleep(60)
    assert (len(bench.frames), await router.get("AI")) == (3, 0x21)
    await lab.centre({"KY": 1})
    assert await router.statuses(60) == []
    await router.at("CB", 1)
    assert await router.statuses(5) == [0x02]


@pytest.mark.parametrize(
    ("centre_has", "router_has", "detailed", "indication"),
    [
        ({"ID": 1}, {"ID": 2}, True, 0x22),
        ({"II": 1}, {"II": 2}, True, 0x22),
        ({"NJ": 0}, {}, True, 0x23),
        ({}, {"KY": 7}, True, 0xAD),
        ({}, {"KY": 7}, False, 0x27),
    ],
)
async def test_ai_says_why_a_join_failed(lab, centre_has, router_has, detailed, indication):
    centre = await lab.centre(centre_has)
    router = await lab.joiner(centre, settings=router_has, detailed_join_status=detailed)
    assert (await router.statuses(60), await router.get("AI")) == ([], indication)


async def test_a_change_during_a_join_is_reported_and_obeyed(lab):
    centre, router = await lab.centre(), await lab.plug("router")
    await centre.register(router.ieee, router.key)
    await router.set(KY=router.key)
    assert await router.statuses(20) == [0x11, 0x02]


async def test_the_join_window(lab):
    centre = await lab.centre({"NJ": 20})
    await asyncio.sleep(20)
    await centre.set(NJ=20)
    assert not await is_open(lab, centre)
    await power_cycle(centre)
    assert await is_open(lab, centre)
    await centre.set(NJ=0)
    assert not await is_open(lab, centre)
    await centre.at("CB", 2)
    await asyncio.sleep(50)
    assert await is_open(lab, centre)
    await asyncio.sleep(5)
    assert not await is_open(lab, centre)
    await centre.set(NJ=30)
    assert await is_open(lab, centre)


@both_ways("says_joined")
async def test_the_network_and_the_key_outlast_resets(lab, says_joined):
    centre, router = await lab.pair(joined_status_after_fr=says_joined)
    await router.at("FR")
    assert await router.statuses(5) == ([0x01, 0x02, 0x10] if says_joined else [0x01, 0x10])
    router.stick.reboot()
    assert await router.statuses(5) == [0x01, 0x10]
    for host in (centre, router):
        await power_cycle(host)
    assert (await router.get("AI"), await router.get("MY")) == (0, router.node)
    assert await router.send(COORDINATOR, options=ENCRYPT) == 0
    assert not centre.take(0xA2)


@pytest.mark.parametrize(
    ("name", "value", "leaves"),
    [
        ("KY", 9, True),
        ("ID", 9, True),
        ("SC", 1, True),
        ("NR", 0, True),
        ("CB", 4, True),
        ("ID", 0, False),
        ("SC", ONE_CHANNEL | 1, False),
        ("KY", b"secret link key", False),
    ],
)
async def test_what_makes_a_coordinator_form_anew(lab, name, value, leaves):
    centre = await lab.centre({"ID": 5})
    before = await centre.get("OI")
    await centre.at(name, value)
    assert await centre.statuses(5) == ([0x03, 0x06] if leaves else [])
    assert (await centre.get("OI") != before) == leaves


@both_ways("restores")
async def test_cb4_may_restore_the_defaults(lab, restores):
    centre = await lab.centre(cb4_restores_defaults=restores)
    await centre.at("CB", 4)
    assert await centre.get("SC") == (0x3FFF if restores else ONE_CHANNEL)


async def test_a_network_of_unsaved_settings_is_lost_at_a_reset(lab):
    centre = await lab.centre()
    await centre.set(KY=9)
    assert await centre.statuses(5) == [0x03, 0x06]
    await centre.restart()
    assert await centre.statuses(5) == [0x03, 0x06]


@both_ways("resets_others")
async def test_nr1(lab, resets_others):
    centre, router = await lab.pair(nr1_resets_others=resets_others)
    assert (await centre.at("NR", 1))[0] == (0 if resets_others else 3)
    assert (await router.statuses(2))[:1] == (await centre.statuses())[:1] == [0x03] * resets_others


@both_ways("parent_first")
async def test_a_router_that_is_told_to_leave_needs_registering_again(lab, parent_first):
    centre, router = await lab.pair(join_notice_starts_with_parent=parent_first)
    await centre.set(DO=2)
    assert await centre.zdo(router.ieee, 0x0034, bytes(9)) == b"\0"
    assert (await router.statuses(40), await router.get("AI")) == ([0x03], 0xAD)
    node = router.node.to_bytes(2)
    left = b"\xff\xff" + node + router.ieee if parent_first else router.ieee + node + b"\xff\xff"
    assert centre.take(0xA5)[0] == left + b"\2"
    await centre.register(router.ieee, router.key)
    await router.at("CB", 1)
    assert await router.statuses(20) == [0x02, 0x10]


@both_ways("says_left")
async def test_an_end_device_rejoins_by_itself_under_a_new_address(lab, says_left):
    centre, device = await lab.pair("end-device", reports_rejoin_as_leaving=says_left)
    await centre.set(NJ=0)
    device.stick.in_range = False
    assert await device.statuses(60) == [0x03] * says_left
    assert await device.send(COORDINATOR) == 0x22
    device.stick.in_range = True
    await device.at("CB", 1)
    assert await device.statuses(5) == [0x02, 0x10]
    assert await device.get("MY") not in (device.node, 0xFFFE)
    assert await centre.send(device.ieee, options=ENCRYPT) == 0
    assert not centre.take(0xA2)


@both_ways("reports")
async def test_nk_changes_the_key_without_a_leave(lab, reports):
    centre, router = await lab.pair(reports_key_update=reports)
    await centre.set(NK=b"the next key")
    await centre.at("WR")
    assert await router.statuses(5) == []
    await centre.restart()
    assert await router.statuses(20) == [0x07] * reports
    assert await centre.statuses() == [0x06] + [0x07] * reports
    assert await router.send(COORDINATOR, options=ENCRYPT) == 0


@both_ways("reforms")
async def test_an_unsaved_nk_may_cost_the_network(lab, reforms):
    centre = await lab.centre(unsaved_nk_reforms=reforms, reports_key_update=False)
    await centre.set(NK=b"the next key")
    await centre.restart()
    assert await centre.statuses(20) == [0x03] * reforms + [0x06]
