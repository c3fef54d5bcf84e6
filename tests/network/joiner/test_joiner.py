"""A device looks after its own place in the network (SE 1.2a 5.5.5, 5.7)."""

import asyncio
import itertools
from datetime import UTC, datetime, timedelta

import pytest

from sedaemon.clusters.time import TimeClient
from sedaemon.crypto.install_code import InstallCode
from sedaemon.network.joiner import schedules
from sedaemon.network.key_establishment import KeyEstablishmentServer
from sedaemon.zcl.key_establishment import InitiateKeyEstablishmentRequest
from sedaemon.zcl.messaging import DisplayMessage
from tests.support import steps
from tests.support.home import eventually
from tests.support.steps import DAY, HOUR, MINUTE, both_firmwares, join, prepare, served, start_esi

KEY_ESTABLISHMENT = 0x0800


def gaps(times):
    return [later - earlier for earlier, later in itertools.pairwise(times)]


def record_calls(owner, name):
    """The times at which a method is called."""
    times, method = [], getattr(owner, name)
    setattr(owner, name, lambda *a, **k: times.append(steps.now()) or method(*a, **k))
    return times


def test_the_schedules_keep_to_the_limits_of_the_standard():
    joining = list(itertools.islice(schedules.joining(), 50))
    assert joining[:2] == [1, 1]
    assert all(45 <= delay <= 75 for delay in joining[2:17])
    assert all(30 * MINUTE <= delay <= 90 * MINUTE for delay in joining[17:])
    pauses = [
        n for n, d in enumerate(itertools.islice(schedules.key_establishment(), 50)) if d >= 900
    ]
    assert max(gaps([-1, *pauses])) <= 10
    assert all(5 * MINUTE <= schedules.keep_alive(n % 3) <= 20 * MINUTE for n in range(50))


@pytest.mark.parametrize(
    ("firmware", "node_type"),
    [("ezsp13", "sleepy"), ("ezsp19", "end_device")],
)
async def test_an_end_device_joins_through_a_router_and_outlives_it(home, firmware, node_type):
    home.firmware = firmware
    esi, router = await start_esi(home, suites=(2,)), await join(home, suites=(2,))
    child = await join(home, role="display", suites=(2,), node_type=node_type, near=router)
    assert esi.node.directory.get(child.eui64).parent == router.node.membership.node
    await asyncio.sleep(MINUTE)
    await esi.call("message.send", text="Asleep?")
    await eventually(lambda: child.received(DisplayMessage))
    assert (await steps.listed(esi, child))["sleepy"] is (node_type == "sleepy")

    await steps.power_off(router)
    await eventually(lambda: child.emitted("network.recovered"), step=2)
    assert esi.node.directory.get(child.eui64).parent == 0
    assert await steps.talks(esi, child)
    assert len(child.emitted("device.authorized")) == 1


async def test_joining_backs_off_and_the_button_hastens_it(home):
    await start_esi(home)
    device = await prepare(home, channels=home.esi.node.membership.pan.channel).start()
    scans = record_calls(device.node.radio, "scan_networks")
    await asyncio.sleep(20 * MINUTE)
    assert len(scans) == 3 + 15
    await home.register(device)
    await device.call("network.join")
    await served(device, within=30)


async def test_key_establishment_pauses_after_nine_tries_and_the_device_stays(home, monkeypatch):
    steps.refuse_every_exchange(monkeypatch, wait_time=25)
    esi, device = await start_esi(home), prepare(home)
    tries = record_calls(esi.cluster(KeyEstablishmentServer), "_refusal")
    await home.register(device)
    await device.start()
    await asyncio.sleep(15 * MINUTE)
    assert 5 < len(esi.received(InitiateKeyEstablishmentRequest)) <= 10
    assert min(gaps(tries)) >= 25
    assert "busy" in (await device.call("status"))["trouble"]
    monkeypatch.setattr(KeyEstablishmentServer, "_obstacle", lambda *_: None)
    await served(device, within=20 * MINUTE)
    assert len(device.emitted("network.joined")) == 1


@pytest.mark.parametrize(("firmware", "by_itself"), [("ezsp13", False), ("ezsp19", True)])
async def test_a_sleeping_device_that_missed_two_key_updates_returns(home, firmware, by_itself):
    home.firmware = firmware
    quirks = {"rejoins_on_unknown_network_key": by_itself, "key_switch_resets_counter": by_itself}
    esi = await start_esi(home, quirks=quirks)
    sleeper = await join(home, node_type="sleepy", poll_interval="10m", quirks=quirks)
    await asyncio.sleep(2 * MINUTE)
    await steps.change_network_key(esi)
    await steps.change_network_key(esi)
    assert await steps.network_key_number(sleeper) == 0
    await eventually(lambda: esi.emitted("device.rejoined"), within=40 * MINUTE, step=30)
    await served(sleeper)
    assert await steps.network_key_number(sleeper) == 2
    assert len(sleeper.emitted("device.authorized")) == 1


@pytest.mark.slow
async def test_devices_follow_a_new_key_and_channel_even_if_they_were_off(home):
    esi = await start_esi(home, channels=11)
    unlikely = {
        "rejoins_on_unknown_network_key": False,
        "router_resumes_after_failed_rejoin": True,
        "strict_stack_profile": True,
    }
    absent = await join(home), await join(home, quirks=unlikely)
    present, sleeper = await join(home), await join(home, node_type="sleepy", near=esi)
    for router in absent:
        await steps.power_off(router)
    await steps.change_network_key(esi)
    await esi.call("network.move", channel=26)
    for router in absent:
        await steps.power_on(router)
    await asyncio.sleep(MINUTE)
    for member in (*absent, present, sleeper):
        assert (await member.call("status"))["network"]["channel"] == 26
        assert await steps.is_served(member)
    assert not present.emitted("network.lost")


@pytest.mark.slow
async def test_a_load_controller_follows_a_three_day_outage(home, monkeypatch):
    # Three days of asking an idle stick whether it is alive would take most of this test's time.
    monkeypatch.setattr("sedaemon.radio.ezsp.driver.HEARTBEAT_SECONDS", 6 * HOUR)
    device = await join(home, role="load_control", firmware="ezsp19")
    esi, keep_alives = home.esi, []
    await asyncio.sleep(MINUTE)
    esi.node.frame_received.connect(
        lambda p: p.cluster == KEY_ESTABLISHMENT and p.encrypted and keep_alives.append(steps.now())
    )
    await asyncio.sleep(HOUR)
    assert len(keep_alives) >= 3
    assert all(5 * MINUTE <= gap <= 20 * MINUTE for gap in gaps(keep_alives))

    searches = record_calls(device.node.radio, "scan_networks")
    before = device.node.membership
    await steps.power_off(esi)
    outage = steps.now()
    await asyncio.sleep(3 * DAY)
    assert 10 * MINUTE < searches[0] - outage <= 3 * 20 * MINUTE
    assert all(gap <= 15.5 * MINUTE for gap in gaps(searches[:4]))
    assert all(30 * MINUTE <= gap <= 91 * MINUTE for gap in gaps(searches[3:]))
    assert steps.now() - searches[-1] <= 91 * MINUTE
    assert await device.node.radio.membership() == before
    assert not (await device.call("status"))["up"]

    discoveries = len(device.emitted("device.discovered"))
    await steps.power_on(esi)
    await eventually(lambda: len(device.emitted("device.discovered")) > discoveries, within=30)
    await served(device, within=30)
    assert len(device.emitted("network.lost")) == len(device.emitted("device.authorized")) == 1


@both_firmwares
async def test_two_displays_talk_under_a_partner_key(home, firmware):
    home.firmware = firmware
    esi = await start_esi(home)
    first, waiting = await join(home, role="display"), prepare(home)
    await home.register(waiting)
    second = await join(home, role="display", partners=first.eui64)
    await asyncio.sleep(20)
    assert not await steps.talks(second, first)
    assert "not granted" in (await steps.listed(second, first))["problem"]
    [note] = [note for note in (await esi.call("status"))["notes"] if "Partner" in note]
    assert waiting.eui64 in note

    await esi.call("device.remove", device=waiting.eui64)
    await eventually(lambda: steps.talks(second, first), step=5)
    await eventually(lambda: steps.talks(first, second), step=5)
    key = (await first.node.radio.link_keys())[second.eui64]
    assert await second.node.radio.link_keys() == {first.eui64: key}
    assert key not in (await esi.node.radio.link_keys()).values()

    await steps.power_off(esi)
    await first.restart()
    await eventually(lambda: steps.talks(second, first), step=5)


async def test_a_trust_center_that_does_not_hand_out_partner_keys_is_named(home):
    await start_esi(home, quirks={"brokers_partner_keys": False})
    first = await join(home)
    second = await join(home, partners=first.eui64)
    await asyncio.sleep(MINUTE)
    assert "not granted" in (await steps.listed(second, first))["problem"]
    assert await steps.is_served(second)


@pytest.mark.slow
async def test_a_second_esi_is_obeyed_and_gives_the_time_while_the_first_has_none(home):
    esi = await start_esi(home)
    second = await join(home, role="esi", install_code=InstallCode.generate().text)
    second.node.clock.set(home.clock.now() + timedelta(minutes=10))
    esi.node.clock.set(datetime(2000, 1, 2, tzinfo=UTC))
    display = await join(home, role="display", esis=second.eui64)
    time = display.cluster(TimeClient)
    await eventually(lambda: time.source and time.source.eui64 == second.eui64, step=2)
    assert abs(display.node.clock.now() - second.node.clock.now()) < timedelta(seconds=3)
    await second.call("message.send", text="From the second")
    await eventually(lambda: display.received(DisplayMessage))

    esi.node.clock.set(home.clock.now())
    await eventually(lambda: time.source.eui64 == esi.eui64, within=15 * MINUTE, step=10)
    assert abs(display.node.clock.now() - home.clock.now()) < timedelta(seconds=3)
