"""ASH and EZSP framing byte by byte, the port, and the ways in which a stick fails."""

import asyncio
import contextlib
import os
import random
import struct

import bellows.ash
import pytest

from sedaemon.sim import Quirks
from sedaemon.sim.ezsp import ash
from sedaemon.sim.octets import crc_lsb_first
from sedaemon.sim.stack.frames import NwkFrame
from tests.sim.conftest import EVERY_VERSION
from tests.sim.host import CHANNEL, PAN, SLEEPY, Host, aps

# As recorded from real sticks.
RST = bytes.fromhex("1ac038bc7e")
RSTACK = bytes.fromhex("1ac1020b0a527e")
ERROR = bytes.fromhex("c20251a8bd7e")
VERSION_4 = bytes.fromhex("004221a850ed2c7e")
VERSION_REPLY_OF_7_4_4 = bytes.fromhex("0080000d024074")
BOOT_SECONDS = 2


class Wire:
    """The port, opened raw. bellows parses what comes back."""

    def __init__(self, stick):
        self.descriptor = os.open(stick.port, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)
        self.sent = self.heard = 0

    async def exchange(self, octets, seconds=0.2):
        os.write(self.descriptor, octets)
        await asyncio.sleep(BOOT_SECONDS if octets == RST else seconds)
        answer = b""
        # A pty may hand over what was written in several pieces.
        with contextlib.suppress(BlockingIOError):
            while piece := os.read(self.descriptor, 65536):
                answer += piece
        return answer

    async def frames(self, octets, seconds=0.2):
        *parts, _ = (await self.exchange(octets, seconds)).split(b"\x7e")
        return [bellows.ash.parse_frame(bellows.ash.AshProtocol._unstuff_bytes(p)) for p in parts]

    def data(self, ezsp, again=False):
        frame = bellows.ash.DataFrame(self.sent % 8, again, self.heard % 8, ezsp)
        return bytes(bellows.ash.AshProtocol._stuff_bytes(frame.to_bytes())) + b"\x7e"

    async def command(self, ezsp):
        """The response, and the callbacks that follow it."""
        frames = await self.frames(self.data(ezsp), 0.01)
        self.sent, self.heard = self.sent + 1, self.heard + len(frames)
        return [bytes(frame.ezsp_frame) for frame in frames]


def extended(frame_id, parameters=b"", sequence=7):
    return struct.pack("<BBBH", sequence, 0, 1, frame_id) + parameters


@pytest.fixture
def quirks():
    return Quirks()


@pytest.fixture
async def wire(bench, firmware, quirks):
    wire = Wire(bench.sim.add_stick("raw", firmware, quirks=quirks))
    assert await wire.exchange(RST) == RSTACK
    yield wire
    os.close(wire.descriptor)


@pytest.fixture
async def agreed(wire, firmware):
    await wire.command(bytes([0, 0, 0, int(firmware[4:6])]))
    return wire


async def test_the_version_is_asked_for_in_the_old_format(wire):
    [reply] = await wire.frames(VERSION_4)
    assert (reply.frm_num, reply.ack_num, reply.ezsp_frame) == (0, 1, VERSION_REPLY_OF_7_4_4)


@pytest.mark.parametrize(
    ("firmware", "quirks", "padding"),
    [
        ("ezsp13", Quirks(), b""),
        ("ezsp19", Quirks(), bytes(3)),
        ("ezsp19", Quirks(one_byte_invalid_command=True), b""),
    ],
)
async def test_invalid_commands(wire, firmware, padding):
    invalid = bytes.fromhex("0780015800")
    await wire.command(bytes([0, 0, 0, 4]))
    assert await wire.command(extended(0x05)) == [invalid + b"\x30" + padding]
    await wire.command(extended(0x00, bytes([int(firmware[4:])])))
    assert await wire.command(extended(0x05)) == [bytes.fromhex("0780010500")]
    # getKey went with EZSP 13.
    assert await wire.command(extended(0x6A, b"\x03")) == [invalid + b"\x31" + padding]
    assert await wire.command(extended(0x81, bytes(198))) == [invalid + b"\x40" + padding]


@pytest.mark.parametrize(("firmware", "status"), [("ezsp13", "b5"), ("ezsp14", "0e000000")])
async def test_stock_firmware_answers_cbke_commands_with_a_bare_status(agreed, status):
    assert (await agreed.command(extended(0x01, b"\x0f")))[0][5:] == b"\x00"
    for frame_id in (0xA5, 0xEC, 0xA4, 0x9F):
        assert (await agreed.command(extended(frame_id)))[0][5:].hex() == status


@EVERY_VERSION
async def test_configuration_is_bounded_refused_once_up_and_lost_at_a_reset(bench):
    host = await bench.host()

    def refusal(code):
        return 0x0C1E if host.is_new else code

    assert await host.status("setConfigurationValue", 0x1E, 13) == refusal(0x35)
    assert await host.status("setConfigurationValue", 0x01, 255) == refusal(0x37)
    await host.ok("setConfigurationValue", 0x19, 2)
    await host.form()
    assert await host.status("setConfigurationValue", 0x0C, 2) == refusal(0x38)
    assert await host.status("addEndpoint", 2, 0x0109, 0, 0, 0, 0, [], []) == refusal(0x38)

    await host.ezsp.reset()
    await host.ezsp.version()
    at_boot = {0x0C: 0, 0x19: 0, 0x2A: 0, 0x12: 3000, 0x1F: 1600, 0x1E: 12}
    for name, value in at_boot.items():
        assert (await host.ok("getConfigurationValue", name)).value == value
    assert (await host.ok("getPolicy", 0x00)).decisionId == 0x03


async def test_a_damaged_frame_gets_one_nak_and_a_duplicate_runs_once(agreed):
    nop = agreed.data(extended(0x05))
    damaged = nop[:2] + b"\x55" + nop[3:]
    assert await agreed.frames(damaged * 2) == [bellows.ash.NakFrame(0, 0, 1)]
    [response] = await agreed.frames(b"junk\x1a" + nop[:3] + b"\x11\x13" + nop[3:])
    assert response.ack_num == 2
    repeat = agreed.data(extended(0x05), again=True)
    assert await agreed.frames(repeat) == [bellows.ash.AckFrame(0, 0, 2)]


async def test_a_nak_brings_the_frame_again(agreed):
    [first] = await agreed.frames(agreed.data(extended(0x81, b"\x04\x7e\x7d\x11\x1a")))
    [again] = await agreed.frames(bellows.ash.NakFrame(0, 0, 1).to_bytes() + b"\x7e")
    assert (again.re_tx, again.frm_num, again.ezsp_frame) == (True, 1, first.ezsp_frame)


async def test_a_host_that_does_not_acknowledge_gets_an_error_until_it_resets(wire):
    octets = await wire.exchange(VERSION_4, seconds=20)
    assert (octets.count(b"\x7e"), octets.endswith(ERROR)) == (5, True)
    assert await wire.exchange(VERSION_4) == ERROR
    assert await wire.exchange(RST) == RSTACK


@pytest.mark.parametrize(
    ("quirks", "control"), [(Quirks(), 0x84), (Quirks(flags_pending_callbacks=False), 0x80)]
)
async def test_callbacks_bear_the_last_sequence_number_and_wait_their_turn(agreed, control):
    await agreed.command(extended(0x1A, struct.pack("<BIB", 0, 0x07FFF800, 0), sequence=9))
    # Only a window of them can go unacknowledged; the rest wait in the stick.
    early = await agreed.frames(b"", seconds=1)
    assert {bytes(frame.ezsp_frame[:5]).hex() for frame in early} == {"0990014800"}
    agreed.heard += len(early)
    response, *later = await agreed.command(extended(0x05, sequence=10))
    assert response == bytes([10, control, 1, 5, 0])
    assert {frame[:2].hex() for frame in later} == {"0a90"}


@pytest.mark.parametrize("failure", ["crash", "reboot", "unplug"])
async def test_a_failure_reaches_the_host_and_the_network_is_still_there(bench, failure):
    centre = await bench.centre()
    device = await bench.member(centre)
    getattr(centre.stick, failure)()
    await asyncio.sleep(BOOT_SECONDS)
    assert centre.losses
    assert await asyncio.to_thread(os.path.exists, centre.stick.port) == (failure != "unplug")
    assert await device.send(0) == "DELIVERY_FAILED"
    centre.stick.plug()
    await centre.restart()
    assert await device.send(0) == "OK"


async def test_a_hung_stick_is_silent_until_a_reset_or_if_hard_a_reboot(bench, agreed):
    stick = bench.sim.sticks["raw"]
    stick.hang()
    assert await agreed.exchange(agreed.data(extended(0x05)), seconds=60) == b""
    assert await agreed.exchange(RST) == RSTACK
    stick.hang(hard=True)
    assert await agreed.exchange(RST) == b""
    stick.reboot()
    assert (await agreed.exchange(b"", BOOT_SECONDS)).startswith(bytes.fromhex("1ac10203"))


async def test_the_stack_runs_on_without_a_host_and_leaves_nothing_in_the_port(bench):
    centre = await bench.centre()
    device = await bench.member(centre)
    await centre.close()
    await asyncio.sleep(1)
    assert await device.send(0) == "OK"
    await asyncio.sleep(60)
    wire = Wire(centre.stick)
    assert await wire.exchange(RST) == RSTACK
    os.close(wire.descriptor)


async def test_a_baud_rate_paces_the_line_and_shuts_out_other_speeds(bench):
    bench.hosts.append(host := Host(bench.sim.add_stick("slow", "ezsp13", baud=9600)))
    with pytest.raises(TimeoutError):
        await host.connect(baud=115200)
    await host.connect(baud=9600)
    start = asyncio.get_running_loop().time()
    await host.call("echo", bytes(100))
    # 110 octets each way, of ten bits each, and some stuffing.
    assert asyncio.get_running_loop().time() - start == pytest.approx(2200 / 9600, rel=0.1)


@EVERY_VERSION
async def test_any_command_with_any_parameters_gets_an_answer(bench, firmware):
    centre = await bench.centre()
    await bench.member(centre, SLEEPY)
    ncp, chance = centre.stick._ncp, random.Random(1)
    await centre.close()
    for _ in range(20):
        for frame_id in chance.sample(range(0x120), 0x120):
            values = (0, 0, 1, 1, 2, 3, 15, 255, chance.randrange(256))
            parameters = bytes(chance.choices(values, k=chance.choice((0, 3, 60, 120))))
            assert ncp.respond(extended(frame_id, parameters))[0] == 7
        await asyncio.sleep(1)


async def test_noise_on_the_line_and_on_the_air_does_no_harm(bench, wire):
    centre = await bench.centre()
    device = await bench.member(centre)
    chance = random.Random(2)
    for _ in range(100):
        await wire.exchange(chance.randbytes(300) + ash.frame(chance.randrange(0xC0), b"abc"), 0.01)
    assert (await wire.exchange(RST)).endswith(RSTACK)

    for frame in chance.choices(bench.frames, k=2000):
        mangled = bytearray(frame[: chance.randint(1, len(frame) - 2)])
        mangled[chance.randrange(len(mangled))] = chance.randrange(256)
        bench.air.transmit(None, CHANNEL, bytes(mangled) + crc_lsb_first(bytes(mangled)))
    await asyncio.sleep(30)
    # A member of the network can send anything under the network key.
    for _ in range(2000):
        payload = bytes(
            chance.choices((0, 0, 0, 1, 2, 3, 0x38, 0x40, 0x80), k=chance.randrange(30))
        )
        device.stick._ncp.node.nwk.send(NwkFrame(0, payload, is_command=chance.random() < 0.2))
    await asyncio.sleep(30)
    assert (await centre.ok("getNetworkParameters")).parameters.panId == PAN
    assert await device.send(0, frame=aps()) == "OK"


async def test_callbacks_beyond_the_sticks_memory_are_lost_and_flagged(agreed):
    not_ready = ash.frame(0x88 | agreed.heard % 8)
    controls = []
    # Each scan makes 17 callbacks, and the host takes none of them.
    for _ in range(9):
        await agreed.exchange(not_ready, 0)
        [response] = await agreed.command(extended(0x1A, struct.pack("<BIB", 0, 0x07FFF800, 0)))
        controls.append(response[1] & 0x01)
        not_ready = ash.frame(0x88 | agreed.heard % 8)
        await agreed.exchange(not_ready, 0.6)
    assert controls == [0] * 8 + [1]
