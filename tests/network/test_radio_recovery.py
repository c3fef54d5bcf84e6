"""The stick fails under a running daemon."""

import asyncio

import pytest

from sedaemon.errors import SedaemonError
from sedaemon.radio.protocol import RadioLostError
from sedaemon.zcl import key_establishment as wire
from tests.support import steps
from tests.support.home import eventually
from tests.support.steps import MINUTE, join, prepare, served, start_esi

CBKE_STEPS = (
    wire.InitiateKeyEstablishmentRequest,
    wire.InitiateKeyEstablishmentResponse,
    wire.EphemeralDataRequest,
    wire.EphemeralDataResponse,
    wire.ConfirmKeyDataRequest,
    wire.ConfirmKeyDataResponse,
)


@pytest.mark.parametrize(("firmware", "whose"), [("ezsp13", "trust center"), ("ezsp19", "device")])
async def test_it_resumes_after_every_fault_and_no_counter_goes_back(home, firmware, whose):
    home.firmware = firmware
    counters = steps.watch_counters(home)
    device = await join(home, node_type="sleepy" if whose == "device" else None)
    member = device if whose == "device" else home.esi
    for losses, fault in enumerate(("crash", "reboot", "hang", "unplug")):
        getattr(member.stick, fault)()
        await eventually(lambda: member.emitted("radio.lost")[losses:], 200, 1)  # noqa: B023
        member.stick.plug()
        await served(device, within=200)
    assert len(home.esi.emitted("network.formed")) == len(device.emitted("network.joined")) == 1
    assert len(device.emitted("device.authorized")) == 1
    assert len(counters) == 2
    assert all(seen == sorted(set(seen)) for seen in counters.values())


async def test_a_pending_request_fails_and_status_says_why(home):
    device = await join(home)
    device.stick.in_range = False
    request = asyncio.ensure_future(steps.talks(home.esi, device))
    await asyncio.sleep(1)
    home.esi.stick.unplug()
    with pytest.raises(RadioLostError):
        await asyncio.wait_for(request, 1)
    await asyncio.sleep(10)
    status = await home.esi.call("status")
    assert not status["up"]
    assert "plugged in" in status["trouble"]
    with pytest.raises(SedaemonError, match="not up"):
        await home.register(prepare(home))


async def test_a_port_that_is_missing_at_boot_is_waited_for_with_back_off(home):
    esi = prepare(home, "esi")
    esi.stick.unplug()
    await start_esi(home, esi)
    tries, open_radio = [], esi.node.radio.open
    esi.node.radio.open = lambda *given: tries.append(round(steps.now())) or open_radio(*given)
    await asyncio.sleep(200)
    assert tries == [1, 3, 7, 15, 31, 63, 123, 183]
    assert len(esi.emitted("radio.lost")) == 1
    esi.stick.plug()
    await eventually(lambda: esi.emitted("network.formed"), step=5)


async def test_firmware_that_ignores_resets_is_used_again_after_a_power_cycle(home):
    device = await join(home)
    home.esi.stick.hang(hard=True)
    await asyncio.sleep(5 * MINUTE)
    assert "No EZSP stick answers" in (await home.esi.call("status"))["trouble"]
    home.esi.stick.unplug()
    home.esi.stick.plug()
    await served(device, within=5 * MINUTE)


@pytest.mark.slow
@pytest.mark.parametrize(("firmware", "whose"), [("ezsp19", "trust center"), ("ezsp13", "device")])
async def test_the_stick_is_pulled_in_each_step_of_cbke(home, firmware, whose):
    home.firmware = firmware
    device = await join(home)
    esi = home.esi
    for step in CBKE_STEPS:
        await device.node.radio.leave()
        await esi.call(
            "device.add", eui64=device.eui64, install_code=device.install_code, replace=True
        )
        receiver = esi if step.direction is wire.TO_SERVER else device
        receiver.frames.clear()
        pulled = steps.pull_stick_at(receiver, step, device if whose == "device" else esi)
        await device.call("network.join")
        await eventually(lambda: pulled)  # noqa: B023
        await served(device, within=3 * MINUTE)
        assert (await steps.listed(esi, device))["state"] == "authorized"


async def test_a_lost_confirmation_and_a_new_network_key_do_not_lock_a_device_out(home):
    esi, device = await start_esi(home), prepare(home)
    await home.register(device)
    await device.start()
    pulled = steps.pull_stick_at(esi, wire.ConfirmKeyDataRequest, device, seconds=2 * MINUTE)
    await eventually(lambda: pulled)
    await steps.change_network_key(esi)
    await steps.change_network_key(esi)
    assert (await steps.listed(esi, device))["state"] == "authorized"
    assert not device.emitted("device.authorized")
    await served(device, within=10 * MINUTE)


async def test_a_confirmation_that_the_trust_center_missed_does_not_lock_it_out_either(home):
    device = await join(home)
    esi = home.esi
    pulled = steps.pull_stick_at(device, wire.ConfirmKeyDataRequest, esi)
    await esi.call("device.rekey", device=device.name)
    await eventually(lambda: pulled and len(device.emitted("device.authorized")) == 2, step=0.1)
    await steps.power_off(device)
    await eventually(lambda: esi.node.membership)
    await steps.change_network_key(esi)
    assert len(esi.emitted("device.authorized")) == 1
    await steps.power_on(device)
    await served(device)


async def test_an_interrupted_change_of_the_network_key_is_finished(home):
    device = await join(home)
    await home.esi.call("network.rotate_key")
    await asyncio.sleep(5)
    home.esi.stick.reboot()
    await eventually(lambda: home.esi.emitted("network.key_changed"))
    assert await steps.network_key_number(device) == await steps.network_key_number(home.esi) > 0
    assert await steps.is_served(device)


@pytest.mark.parametrize("quirk", ["host_keys_authorized", "host_keys_encrypt"])
async def test_firmware_that_will_not_use_our_keys_is_named(home, quirk):
    await start_esi(home)
    device = prepare(home, quirks={quirk: False})
    await home.register(device)
    await device.start()
    await asyncio.sleep(5 * MINUTE)
    assert "Use other firmware" in (await device.call("status"))["trouble"]


async def test_a_trust_center_whose_firmware_does_not_encrypt_with_our_keys_says_so(home):
    esi, device = await start_esi(home, quirks={"host_keys_encrypt": False}), prepare(home)
    await home.register(device)
    await device.start()
    await asyncio.sleep(3 * MINUTE)
    assert "Use other firmware" in (await esi.call("status"))["trouble"]
