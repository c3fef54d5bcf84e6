"""Digi's own library as the host of `sedaemon sim`'s XBee modules."""

import asyncio
import contextlib
import queue
import time

import pytest

from sedaemon.eui64 import Eui64
from sedaemon.sim import Simulator
from sedaemon.sim.xbee.stick import BOOT_SECONDS
from tests.sim.process import running_sim
from tests.sim.xbee.conftest import Lab
from tests.support.home import authority
from tests.support.virtual_time import VirtualTimeLoop

pytest.importorskip("digi.xbee", reason="needs digi-xbee, from the dev extra")

from digi.xbee.devices import XBeeDevice
from digi.xbee.exception import ATCommandException
from digi.xbee.models.address import XBee16BitAddress, XBee64BitAddress
from digi.xbee.models.mode import OperatingMode
from digi.xbee.models.options import RegisterKeyOptions
from digi.xbee.models.protocol import XBeeProtocol
from digi.xbee.models.status import TransmitStatus, ZigbeeRegisterStatus
from digi.xbee.packets.common import ExplicitAddressingPacket, ExplicitRXIndicatorPacket
from digi.xbee.packets.zigbee import RegisterJoiningDevicePacket

# Both hold bytes that AP=2 escapes.
ADDRESSES = ("0013A2007E7D1113", "0013A2001311007E")
ENCRYPTED = 0x20


class SmartEnergyDevice(XBeeDevice):
    def read_device_info(self, init=True, fire_event=True):
        """The library's own stops at NI, which Smart Energy firmware lacks."""


async def commission(folder):
    """In virtual time, so that the simulator's process finds a network in flash."""
    lab = Lab(Simulator(folder))
    centre = await lab.centre(eui64=ADDRESSES[0])
    await lab.member(centre, eui64=ADDRESSES[1])
    lab.close()
    lab.sim.close()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("modules")
    with asyncio.Runner(loop_factory=VirtualTimeLoop) as runner:
        runner.run(commission(folder))
    fresh = Eui64("0013A20040401234")
    (folder / "suite1.txt").write_text(authority(1).issue(fresh).to_text())
    sticks = [f"module0:xbee-coordinator:{ADDRESSES[0]}", f"module1:xbee-router:{ADDRESSES[1]}"]
    sticks.append(f"fresh:xbee-router:{fresh}")
    # An answer without the line's delay can come before the library has begun to wait for it.
    options = ["--baud", "9600", "--credentials", str(folder / "suite1.txt")]
    with running_sim(folder, *sticks, options=options):
        time.sleep(BOOT_SECONDS + 0.2)
        yield folder


@contextlib.contextmanager
def opened(port, mode):
    with contextlib.closing(SmartEnergyDevice(str(port), 9600)) as device:
        device.open()
        device.set_parameter("AP", bytes([mode.code]))
    with contextlib.closing(SmartEnergyDevice(str(port), 9600)) as device:
        device.open()
        # The library finds the mode, but reads one more frame as AP=1. This one has no escape.
        assert device.get_parameter("AP") == bytes([mode.code])
        assert device.operating_mode is mode
        yield device


def explicit(address, payload, options=ENCRYPTED):
    to = XBee64BitAddress.from_hex_string(address), XBee16BitAddress.UNKNOWN_ADDRESS
    return ExplicitAddressingPacket(0x7E, *to, 1, 2, 0x0700, 0x0109, 0, options, payload)


@pytest.mark.slow
@pytest.mark.parametrize("mode", [OperatingMode.API_MODE, OperatingMode.ESCAPED_API_MODE], ids=str)
def test_the_library_reads_registers_and_sends(folder, mode):
    with opened(folder / "module0", mode) as centre, opened(folder / "module1", mode) as router:
        assert (centre.get_parameter("SH") + centre.get_parameter("SL")).hex() == (
            ADDRESSES[0].lower()
        )
        newcomer = XBee64BitAddress.from_hex_string("0013A20040400001")
        packet = RegisterJoiningDevicePacket(0x11, newcomer, RegisterKeyOptions.LINK_KEY, b"~" * 16)
        reply = centre.send_packet_sync_and_get_response(packet)
        assert reply.status is ZigbeeRegisterStatus.SUCCESS

        heard = queue.Queue()
        centre.add_packet_received_callback(heard.put)
        payload = bytes(range(128))
        reply = router.send_packet_sync_and_get_response(explicit(ADDRESSES[0], payload))
        assert reply.transmit_status is TransmitStatus.SUCCESS
        while not isinstance(packet := heard.get(timeout=30), ExplicitRXIndicatorPacket):
            pass
        assert (str(packet.x64bit_source_addr), packet.rf_data) == (ADDRESSES[1], payload)
        assert (packet.source_endpoint, packet.dest_endpoint) == (1, 2)
        assert (packet.cluster_id, packet.profile_id) == (0x0700, 0x0109)
        assert packet.receive_options == ENCRYPTED | 0x01

        reply = router.send_packet_sync_and_get_response(explicit(ADDRESSES[0], payload + b"!"))
        assert reply.transmit_status is TransmitStatus.PAYLOAD_TOO_LARGE


@pytest.mark.slow
def test_the_library_recognizes_the_firmware_and_resets_it(folder):
    with contextlib.closing(XBeeDevice(str(folder / "fresh"), 9600)) as unchanged:
        with pytest.raises(ATCommandException, match="Invalid command"):
            unchanged.open()
        assert unchanged.get_protocol() is XBeeProtocol.SMART_ENERGY
    with opened(folder / "fresh", OperatingMode.API_MODE) as device:
        device.set_parameter("AO", b"\x03")
        device.reset()
        assert (device.get_parameter("AO"), device.get_parameter("VC")) == (b"\x01", b"\x01")
