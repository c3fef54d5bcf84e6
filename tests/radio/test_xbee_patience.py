"""A module that sleeps, is busy or refuses a command is neither given up nor harmed."""

import asyncio
from types import SimpleNamespace

import pytest

from sedaemon.config.radio import RadioSettings
from sedaemon.eui64 import Eui64
from sedaemon.radio.factory import find
from sedaemon.radio.protocol import DeliveryError, NodeType, Packet, RadioError, RadioLostError
from tests.radio.conftest import JOIN_KEY, NETWORK_KEY, PAN, on
from tests.support.home import authority

pytestmark = on("xbee")

ABSENT = SimpleNamespace(node=0x1234, eui64=Eui64("0013a20040000099"))


def watch_resets(end):
    """Return a list that grows whenever the module begins to restart."""
    resets, reset = [], end.stick._reset

    def note(*arguments, **keywords):
        resets.append(arguments)
        reset(*arguments, **keywords)

    end.stick._reset = note
    return resets


async def begin_sending_to_an_absent_sleeper(hub):
    """Return the task, once the module is retrying. It goes on with that for 20 s."""
    await hub.radio.remember(ABSENT.eui64, ABSENT.node, sleepy=True)
    sending = asyncio.create_task(hub.send(ABSENT, b"anybody?", encrypted=False))
    await asyncio.sleep(11)
    return sending


@pytest.mark.parametrize("baud", [None, 9600])
async def test_a_module_that_sleeps_from_the_factory_is_opened_without_a_reset(bench, baud):
    child = bench.end(NodeType.SLEEPY, baud=baud)
    resets = watch_resets(child)
    await asyncio.sleep(7)
    async with asyncio.timeout(8):
        await child.open()
    assert (child.capabilities.eui64, resets) == (child.eui64, [])


@pytest.mark.parametrize("baud", [9600, 115_200])
async def test_a_sleeping_module_is_found_at_its_rate(bench, baud):
    child = bench.end(NodeType.SLEEPY, baud=baud)
    await asyncio.sleep(7)
    settings, _ = await find(RadioSettings(port=child.stick.port), any_baud=True)
    assert (settings.type, settings.baud) == ("xbee", baud)


async def test_a_child_is_kept_awake_without_its_sleep_pin(bench):
    hub, device = await bench.pair(NodeType.SLEEPY, xbee_sleep_pin_wired=False)
    await asyncio.sleep(400)
    async with asyncio.timeout(1):
        await device.send(hub, b"awake")


async def test_a_child_without_its_sleep_pin_answers_again_after_leaving(bench):
    child = await bench.end(NodeType.SLEEPY, xbee_sleep_pin_wired=False).open()
    await child.radio.leave()
    await child.radio.close()
    await asyncio.sleep(100)
    async with asyncio.timeout(2):
        await child.open()


async def test_the_sleep_pin_is_named_when_nothing_answers(bench):
    child = await bench.end(NodeType.SLEEPY, xbee_sleep_pin_wired=False).open()
    await child.radio.session.settings.apply("SM", 1)
    await child.radio.close()
    with pytest.raises(RadioLostError, match=r"SM=1.*pin 9"):
        await child.open()


@pytest.mark.parametrize("slowness", [1, 3])
async def test_a_command_waits_for_a_module_that_is_retrying(bench, slowness):
    hub = await bench.end(slowness=slowness).open()
    hub.pan = await hub.form()
    sending = await begin_sending_to_an_absent_sleeper(hub)
    while not sending.done():
        assert (await hub.radio.membership()).pan == hub.pan
        await asyncio.sleep(1)
    assert "did not acknowledge" in str(sending.exception())


async def test_a_module_that_is_retrying_for_its_last_host_is_not_reset(bench):
    hub, _ = await bench.pair()
    sending, resets = await begin_sending_to_an_absent_sleeper(hub), watch_resets(hub)
    await hub.radio.close()
    await hub.open()
    await asyncio.sleep(5)
    assert isinstance(sending.exception(), RadioLostError)
    assert resets == []


async def test_long_messages_behind_a_retry_do_not_overflow_the_buffer(bench):
    hub, device = await bench.pair()
    sending = await begin_sending_to_an_absent_sleeper(hub)
    others = [SimpleNamespace(node=number, eui64=Eui64(f"{number:016x}")) for number in range(1, 3)]
    *failures, outcome, _ = await asyncio.gather(
        *(hub.send(peer, bytes(128), encrypted=False) for peer in (*others, device)),
        sending,
        return_exceptions=True,
    )
    assert all("did not acknowledge" in str(failure) for failure in failures)
    assert (outcome, len(device.packets)) == (None, 1)


async def test_no_broadcast_is_lost_to_a_full_broadcast_table(bench):
    hub, device = await bench.pair()
    # As if the broadcasts of others took up most of it.
    hub.stick._module.node.settings.max_broadcasts = 2
    for number in range(12):
        await hub.radio.send(Packet(0xFFFF, None, 0x0109, 0, 1, 1, bytes([number]), broadcast=True))
    await asyncio.sleep(1)
    assert [packet.payload[0] for packet in device.packets] == list(range(12))


@pytest.mark.parametrize("slowness", [1, 3])
@pytest.mark.parametrize("reports", [True, False])
async def test_a_new_network_key_is_in_use_when_the_change_returns(bench, slowness, reports):
    hub = await bench.end(slowness=slowness, xbee_reports_key_update=reports).open()
    await hub.form()
    for number in range(1, 6):
        await hub.radio.change_network_key()
        assert hub.stick._module.node.membership.network_key.sequence == number


@pytest.mark.parametrize("refused", ["ZU", "ZT", "ZV"])
async def test_no_part_of_a_refused_certificate_is_saved_then_or_later(bench, refused):
    hub = await bench.end(xbee_verifies_certificate=True).open()
    await hub.form()
    hub.stick.faults.refused_commands = (refused,)
    with pytest.raises(RadioError, match=f"refused {refused}"):
        await hub.capabilities.managed_network.install(authority(1, "OTHER").issue(hub.eui64))
    await hub.radio.change_network_key()
    await hub.radio.close()
    hub.stick.reboot()
    assert (await hub.open()).capabilities.hides_certificate


async def test_a_network_is_formed_without_the_settings_that_only_tune_it(bench):
    hub = await bench.end().open()
    hub.stick.faults.refused_commands = ("AR", "SP", "SN", "II")
    assert (await hub.form()).extended_pan_id == PAN.extended_pan_id


async def test_no_network_is_formed_without_its_own_link_key(bench):
    hub = await bench.end().open()
    hub.stick.faults.refused_commands = ("KY",)
    with pytest.raises(RadioError, match="refused KY"):
        await hub.capabilities.managed_network.form([PAN.channel], PAN.extended_pan_id, NETWORK_KEY)
    assert (await hub.radio.membership()).pan.extended_pan_id != PAN.extended_pan_id


async def test_refusals_that_are_not_fatal_end_nothing(bench):
    hub, device = await bench.pair(keys=1)
    resets = watch_resets(hub), watch_resets(device)
    hub.stick.faults.refused_commands = ("AI", "OI", "NK")
    device.stick.faults.refused_commands = ("CB",)
    await device.capabilities.managed_network.retry()
    with pytest.raises(RadioError, match="full"):
        await hub.radio.set_link_key(ABSENT.eui64, JOIN_KEY)
    with pytest.raises(RadioError, match="refused NK"):
        await hub.radio.change_network_key()
    hub.stick._module.report(0x80)
    await asyncio.sleep(300)
    await hub.send(device, b"still here")
    assert resets == ([], [])


async def test_an_s2c_sends_to_a_short_address_alone(bench):
    hub = await bench.end(xbee_versions=(0x2E46, 0x5156)).open()
    await hub.form()
    with pytest.raises(DeliveryError, match="did not acknowledge"):
        await hub.send(SimpleNamespace(node=0x1234, eui64=None), b"?", encrypted=False)


async def test_a_series_2_takes_the_long_address_from_its_listener(bench):
    hub, device = await bench.pair()
    nameless = SimpleNamespace(node=device.node, eui64=None)
    with pytest.raises(DeliveryError, match="needs the long address"):
        await hub.send(nameless, b"lost", encrypted=False)
    hub.identify = {device.node: device.eui64}.get
    await hub.send(nameless, b"found", encrypted=False)
    assert [packet.payload for packet in device.packets] == [b"found"]
