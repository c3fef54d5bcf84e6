"""Whole daemons on sticks that are busy, slow, or refuse what no real log shows."""

import asyncio
import base64
from decimal import Decimal

import pytest

from sedaemon.crypto.install_code import InstallCode
from sedaemon.radio.protocol import DeliveryError, Packet
from sedaemon.sim import Quirks
from sedaemon.sim.ezsp.stick import EzspStick
from sedaemon.zcl.price import GetCurrentPrice, PublishPrice
from tests.support.home import eventually
from tests.support.outside import shared_file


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
