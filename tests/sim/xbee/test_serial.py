"""The serial line: both API modes, damage, speed, finite buffers, and a module that fails."""

import asyncio

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sedaemon.sim.xbee import framing
from tests.sim.xbee.conftest import both_ways
from tests.sim.xbee.host import BROADCAST, COORDINATOR, framed

QUERY, ANSWER = framed(b"\x08\x01AO"), framed(b"\x88\x01AO\x00\x01")


@given(st.lists(st.binary(min_size=1, max_size=40)), st.booleans(), st.integers(1, 9))
def test_frames_survive_any_cut(frames, escaped, step):
    stream = b"".join(framed(each, escaped) for each in frames)
    assert stream == b"".join(framing.wrap(each, escaped=escaped) for each in frames)
    deframer = framing.Deframer(lambda: escaped)
    pieces = (stream[start : start + step] for start in range(0, len(stream), step))
    assert [data for piece in pieces for data in deframer.feed(piece)] == frames


async def test_damaged_and_foreign_frames_get_no_answer(lab):
    host = await lab.plug("router")
    transmit_request = framed(b"\x10\x01" + bytes(12) + b"hello")
    no_id, short = framed(b"\x08\x00AO"), framed(b"\x11\x01\x00")
    for bad in (b"+++", QUERY[:-1] + b"\0", b"\x7e\xff\xff", transmit_request, no_id, short):
        assert await host.exchange((bad + QUERY).hex()) == ANSWER


async def test_only_escapes_let_the_module_recover_from_a_cut_frame_at_once(lab):
    host = await lab.plug("router")
    assert await host.exchange((QUERY[:5] + QUERY + QUERY).hex()) == ANSWER
    host.frames.clear()
    await host.set(AP=2)
    assert await host.exchange((QUERY[:5] + QUERY + QUERY).hex()) == ANSWER * 2


async def test_the_mode_changes_after_its_response_and_back_at_a_reset(lab):
    host = await lab.plug("router")
    assert await host.exchange(framed(b"\x08\x11AP\x02").hex()) == framed(b"\x88\x11AP\x00")
    answer = await host.exchange(framed(b"\x08\x13AP", escaped=True).hex())
    assert answer == framed(b"\x88\x13AP\x00\x02", escaped=True)
    host.open()
    await host.restart()
    assert await host.get("AP") == 1


async def test_the_line_has_a_speed_which_bd_changes(lab):
    host, loop = await lab.plug("router", baud=9600), asyncio.get_running_loop()
    await asyncio.sleep(1)
    started = loop.time()
    await host.at("AO")
    assert loop.time() - started == pytest.approx(len(QUERY + ANSWER) / 960, abs=0.003)
    assert await host.at("BD", 7) == (0, b"")
    await asyncio.sleep(0.1)
    assert await host.exchange(QUERY.hex()) == b""
    host.set_speed(115200)
    assert await host.exchange(QUERY.hex()) == ANSWER
    host.stick.reboot()
    host.set_speed(9600)
    await host.next(0x8A, 0x01)


@pytest.mark.parametrize(("size", "all_arrive"), [(256, False), (2000, True)])
async def test_a_slow_line_loses_whole_packets_that_were_acknowledged(lab, size, all_arrive):
    centre = await lab.centre(baud=9600, buffer_size=size)
    router = await lab.member(centre)
    payloads = [bytes([number]) * 60 for number in range(12)]
    assert [await router.send(COORDINATOR, each) for each in payloads] == [0] * 12
    await asyncio.sleep(3)
    arrived = [each.payload for each in centre.received()]
    assert set(arrived[:3]) == set(payloads[:3]) <= set(arrived) <= set(payloads)
    assert (arrived == payloads) == all_arrive


@pytest.mark.parametrize("window", [1, 4])
async def test_requests_beyond_the_buffer_are_lost_without_a_status(lab, window):
    centre = await lab.centre(transmissions=window)
    # Each is 64 bytes on the line, so four can wait.
    ids = [centre.submit(b"12345678", bytes(40), node=0x1234) for _ in range(12)]
    await asyncio.sleep(60)
    assert sorted(each[0] for each in centre.take(0x8B)) == ids[: window + 4]


async def test_faults_on_request(lab):
    centre, router = await lab.pair()
    faults = centre.stick.faults
    faults.split = 3
    assert await centre.exchange((QUERY * 4).hex()) == ANSWER * 4
    assert max(map(len, centre.reads)) <= 3

    faults.split, faults.unknown_senders = 0, 0.5
    for _ in range(12):
        await router.send(COORDINATOR)
    assert {each.ieee for each in centre.received()} == {router.ieee, b"\xff" * 8}

    faults.status_delay = 5
    ids = [centre.submit(BROADCAST) for _ in range(6)]
    await asyncio.sleep(10)
    order = [each[0] for each in centre.take(0x8B)]
    assert order != sorted(order) == ids

    faults.corruption = 1
    damaged = await centre.exchange(QUERY.hex())
    assert sum(got != sent for got, sent in zip(damaged, ANSWER, strict=True)) == 1


async def test_a_crash_ends_in_a_watchdog_reset(lab):
    centre = await lab.centre()
    centre.stick.crash()
    assert await centre.statuses(3) == [0x80, 0x01, 0x06]


@both_ways("hard")
async def test_a_hung_module_obeys_fr_at_most(lab, hard):
    centre = await lab.centre()
    centre.stick.hang(hard=hard)
    assert await centre.exchange((QUERY + framed(b"\x08\x02FR")).hex()) == b""
    assert await centre.statuses(3) == ([] if hard else [0x01, 0x06])
