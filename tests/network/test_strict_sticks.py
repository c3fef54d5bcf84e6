"""Whole daemons on sticks that are busy, slow, or refuse what no real log shows."""

import asyncio
import base64
from decimal import Decimal

import pytest

from sedaemon.crypto.install_code import InstallCode
from sedaemon.radio.protocol import DeliveryError, Packet
from sedaemon.sim import Quirks
from sedaemon.sim.ezsp.stick import EzspStick
from sedaemon.sim.stack.interface import Status
from sedaemon.zcl.price import GetCurrentPrice, PublishPrice
from tests.support import steps
from tests.support.home import eventually
from tests.support.outside import shared_file
from tests.support.refusals import refuse

# Longer than the driver waits for a busy stick.
LONG_SECONDS = 70


@pytest.fixture
def resets(monkeypatch):
    """The name of each stick as it is reset."""
    names, reset = [], EzspStick._reset
    monkeypatch.setattr(
        EzspStick, "_reset", lambda stick, code: names.append(stick.name) or reset(stick, code)
    )
    return names


@pytest.mark.parametrize("firmware", ["ezsp13", "ezsp14", "ezsp19"])
async def test_twelve_registrations_in_a_row_reset_nothing(home, resets, firmware):
    esi = await home.start_esi(firmware=firmware)
    last = home.prepare("display", firmware=firmware)
    for number in range(11):
        address = f"00112233445566{number:02x}"
        await esi.call("device.add", eui64=address, install_code=InstallCode.generate().text)
        await asyncio.sleep(1)
    await home.register(last)
    await last.start()
    await eventually(lambda: last.emitted("device.discovered"))
    assert (resets.count("esi"), esi.emitted("radio.lost")) == (1, [])


@pytest.mark.parametrize("firmware", ["ezsp13", "ezsp14"])
async def test_a_stick_that_stays_busy_is_not_reset(home, resets, firmware):
    """A neighbour keeps the broadcast table above the stick's share of it for minutes."""
    neighbour = await home.join("display", firmware=firmware)
    late = home.prepare("display")
    node = neighbour.stick._hardware.antenna.node
    node.settings.max_broadcasts = node.settings.broadcast_slots

    async def flood():
        noise = Packet(0xFFFD, None, 0, 0x0000, 0, 0, bytes(11), broadcast=True)
        while True:
            await neighbour.node.radio.send(noise)

    flooding = asyncio.create_task(flood())
    await asyncio.sleep(30)
    await home.register(late)
    await home.esi.call("network.rotate_key")
    await asyncio.sleep(150)
    assert not home.esi.emitted("network.key_changed")
    flooding.cancel()
    await asyncio.gather(flooding, return_exceptions=True)
    await eventually(lambda: home.esi.emitted("network.key_changed"), within=200)
    assert (resets.count("esi"), home.esi.emitted("radio.lost")) == (1, [])


@pytest.mark.parametrize(
    ("command", "status"),
    [
        ("networkInit", Status.BUSY),
        ("startScan", Status.SCANNING),
        ("formNetwork", Status.BUSY),
        ("getNetworkParameters", Status.FAILED),
    ],
)
async def test_a_refusal_while_the_network_is_formed_does_not_reset_the_stick(
    home, resets, monkeypatch, command, status
):
    esi = steps.prepare(home, "esi", firmware="ezsp14", name="esi")
    refuse(monkeypatch, esi.stick, command, LONG_SECONDS, status)
    await steps.start_esi(home, esi)
    supervisor = esi.daemon.site.supervisor
    assert "The stick" in supervisor.trouble
    await eventually(lambda: supervisor.trouble is None, within=200, step=5)
    assert (resets, esi.emitted("radio.lost")) == (["esi"], [])
    assert esi.emitted("radio.refused")
    settings = esi.stick._hardware.antenna.node.settings
    assert (settings.concentrator, settings.refuses_leave_requests) == (True, True)


async def test_a_refusal_while_a_device_resumes_does_not_reset_its_stick(home, resets, monkeypatch):
    device = await steps.join(home)
    await device.stop()
    resets.clear()
    refuse(monkeypatch, device.stick, "exportKey", 5, Status.FAILED)
    await device.start()
    await steps.served(device)
    assert (resets, device.emitted("radio.lost")) == ([device.name], [])


async def test_a_stick_that_is_pulled_after_a_refusal_is_opened_again(home, monkeypatch):
    esi = steps.prepare(home, "esi")
    refuse(monkeypatch, esi.stick, "formNetwork", 5, Status.FAILED)
    await steps.start_esi(home, esi)
    esi.stick.unplug()
    await eventually(lambda: esi.emitted("radio.lost"))
    esi.stick.plug()
    await eventually(lambda: esi.emitted("network.formed"))


@pytest.mark.parametrize("command", ["addEndpoint", "importKey"])
async def test_a_busy_stick_is_not_taken_for_unsuitable_firmware(home, monkeypatch, command):
    device = steps.prepare(home, firmware="ezsp14")
    refusals = refuse(monkeypatch, device.stick, command, LONG_SECONDS)
    await steps.start_esi(home)
    await home.register(device)
    await device.start()
    await steps.served(device, within=600)
    assert refusals


async def test_joining_stays_open_though_its_broadcast_had_to_wait(home, monkeypatch):
    esi = await steps.start_esi(home)
    await asyncio.sleep(5)
    refuse(monkeypatch, esi.stick, "sendBroadcast", 60)
    await home.register(steps.prepare(home))
    parent = esi.stick._hardware.antenna.node.parent
    for _ in range(60):
        await asyncio.sleep(5)
        assert parent.permits_joining


async def test_joining_closes_at_once_on_a_stick_that_cannot_broadcast(home, monkeypatch):
    esi = await steps.start_esi(home)
    refuse(monkeypatch, esi.stick, "sendBroadcast", 600)
    await home.register(steps.prepare(home))
    await asyncio.sleep(10)
    node = esi.stick._hardware.antenna.node
    assert node.settings.allows_joins
    await esi.daemon.site.trust_center.window.open(0)
    await asyncio.sleep(1)
    assert (node.settings.allows_joins, node.parent.permits_joining) == (False, False)


async def test_the_esi_learns_who_sleeps_though_it_misses_the_announcement(home):
    router = await steps.join(home)
    table = home.esi.stick._hardware.antenna.node.nwk.broadcast_table
    table.enter = lambda frame: frame.is_command
    sleeper = await steps.join(home, near=router, node_type="sleepy")
    await eventually(lambda: home.esi.node.directory.get(sleeper.eui64).sleepy)


@pytest.mark.slow
async def test_twelve_devices_join_at_once(home, resets):
    home.firmware = "ezsp19"
    esi = await steps.start_esi(home, name="esi")
    node_types = ["sleepy", "router", "end_device"] * 4
    devices = [steps.prepare(home, node_type=node_type) for node_type in node_types]
    for device in devices:
        await home.register(device)
    await asyncio.gather(*(device.start() for device in devices))
    await eventually(lambda: len(esi.emitted("device.discovered")) >= 12, step=5)
    sleeps = [esi.node.directory.get(device.eui64).sleepy for device in devices]
    assert sleeps == [node_type == "sleepy" for node_type in node_types]
    assert resets.count("esi") == 1


async def test_a_refusal_in_a_devices_duties_does_not_reset_its_stick(home, resets, monkeypatch):
    display = await home.join("display")
    radio, before = display.node.radio, len(resets)
    membership = radio.membership

    async def refuse_once():
        monkeypatch.setattr(radio, "membership", membership)
        raise DeliveryError("The stick is busy.")

    monkeypatch.setattr(radio, "membership", refuse_once)
    await display.call("network.join")
    await asyncio.sleep(30)
    assert radio.membership == membership
    assert (len(resets), display.emitted("radio.lost")) == (before, [])


@pytest.mark.parametrize(
    "quirk",
    [
        "takes_host_acknowledgements",
        "sends_host_acknowledgements",
        "passes_endpoint_and_bind_requests",
    ],
)
async def test_a_price_is_pushed_through_a_stick_that_refuses(home, quirk):
    quirks = Quirks(**{quirk: False})
    await home.start_esi(quirks=quirks)
    display = await home.join("display", quirks=quirks)
    assert home.esi.node.bindings.of(display.eui64)
    await home.esi.call("price.set", price="0.245", duration="60m")
    await eventually(lambda: display.received(PublishPrice))


@pytest.mark.parametrize("quirk", ["takes_host_acknowledgements", "sends_host_acknowledgements"])
async def test_the_gate_holds_when_the_stick_acknowledges_by_itself(home, quirk):
    esi = await home.start_esi(quirks=Quirks(**{quirk: False}))
    await esi.call("price.set", price="0.245", duration="60m")
    display = await home.join("display")
    await asyncio.sleep(60)
    asked = len(esi.received(GetCurrentPrice))
    esi.node.gate.close(display.eui64)
    with pytest.raises(DeliveryError):
        await display.request(GetCurrentPrice(command_options=0))
    assert len(esi.received(GetCurrentPrice)) == asked


async def test_an_r23_device_that_never_finished_cbke_can_join_again(home):
    """Its joining has replaced the install code's key in the Trust Center's stick."""
    await home.start_esi(firmware="ezsp19")
    display = home.prepare("display", firmware="ezsp19")
    good = display.settings["credentials"]
    await home.register(display)
    await display.start(credentials=home.credentials(display.eui64, ca="ANOTHER"))
    await eventually(lambda: display.emitted("network.left"))
    await display.restart(credentials=good)
    await eventually(lambda: display.emitted("device.authorized"), within=300)


@pytest.mark.slow
@pytest.mark.parametrize("firmware", ["ezsp14", "xbee"])
async def test_the_agile_file_reaches_a_display(home, firmware):
    """The file's row for this half hour of 10 March 2020 is the expected price."""
    text = shared_file("tariffs/octopus-agile-2020.csv").read_text()
    home.firmware = firmware
    home.clock.set(home.clock.now().replace(year=2020))
    row = next(line for line in text.splitlines() if line.startswith("2020-03-10T12:00"))
    display = await home.join("display")
    await home.esi.call("price.import", data=base64.b64encode(text.encode()).decode())
    await eventually(lambda: display.received(PublishPrice))
    shown = (await display.call("price.current"))["price"]
    assert Decimal(shown) * 100 == Decimal(row.split(",")[-1])
