"""Frames from Digi's manuals, its forum and its application note, to the byte."""

import asyncio

import pytest

from sedaemon.sim.stack.frames import ApsFrame
from sedaemon.sim.xbee import frames, framing
from tests.sim.xbee.host import framed

CA_KEY = "0200FDE8A7F3D1084224962A4E7C54E69AC3F04DA6B8"
CERTIFICATE = (
    "03061958D95EAF5477BE7C89A94A85AABBB08CDD3D0B 0013A200404C15A4 5445535453454341"
    "01090010000000000000"
)
TO_COORDINATOR = "7E 0015 11 01 0000000000000000 FFFE E8 E8 0011 C105 00 00 31 18"
TO_EVERYONE = "7E 0015 11 01 000000000000FFFF FFFE 5E 5E 1234 0109 00 00 31 B5"
READ = "7E 0019 11 01 0013A20040401234 FFFE 5E 5E 0000 0109 00 00 0001000300 AB"
READ_ESCAPED = "7E 0019 7D31 01 00 7D33 A20040401234 FFFE 5E 5E 0000 0109 00 00 0001000300 AB"
SOURCE_ROUTE = "7E 0010 21 01 0013A20040401122 3344 00 01 EEFF 10"
MATCH_RESPONSE = "7E 0018 91 0013A200408B437C 0000 00 00 8006 0000 01 01000000015E 48"

octets = bytes.fromhex


def long(text):
    return octets(text)[::-1]


def data_frame(endpoint, cluster, profile, payload):
    ends = {"source_endpoint": endpoint, "destination_endpoint": endpoint}
    return ApsFrame(0, payload, cluster=cluster, profile=profile, **ends)


def read(text, escaped=False):
    (data,) = framing.Deframer(lambda: escaped).feed(octets(text))
    return frames.parse(data)


async def test_settings_and_the_certificate(lab):
    host = await lab.plug("router", shows_certificate=True)
    for request, response in [
        ("7E 0004 08 52 4E4A 0D", "88 52 4E4A 00 FE"),
        ("7E 0005 08 4D 4E4A 40 D2", "88 4D 4E4A 00"),
        ("7E 0004 08 52 4E4A 0D", "88 52 4E4A 00 40"),
        (f"7E 001A 08 01 5A55 {CA_KEY} CB", "88 01 5A55 00"),
        (f"7E 0034 08 01 5A54 {CERTIFICATE} AC", "88 01 5A54 00"),
        (framed(b"\x08\x01ZV" + bytes(range(21))).hex(), "88 01 5A56 00"),
        ("7E 0004 08 01 7772 0D", "88 01 7772 00"),
        ("7E 0004 08 01 5643 5D", "88 01 5643 00 00"),
        ("7E 0004 08 01 4652 5E", "88 01 4652 00"),
    ]:
        assert await host.exchange(request) == framed(octets(response))
    assert await host.exchange("", 3) == octets("7E 0002 8A 01 74")
    assert await host.exchange("7E 0004 08 01 5643 5D") == framed(octets("88 01 5643 00 01"))
    host.frames.clear()
    assert await host.at("ZU") == (0, octets(CA_KEY))
    assert await host.at("ZT") == (0, octets(CERTIFICATE))


async def test_registration(lab):
    host = await lab.plug("coordinator")
    assert await host.exchange("", 10) == octets("7E 0002 8A 06 6F")
    done = octets("7E 0003 A4 01 00 5A")
    assert await host.exchange("7E 000E 24 01 0013A200404C15A6 FFFE 00 01 E0") == done
    deregister = "7E 000D 24 01 0013A200404C15A5 FFFE 00 E2"
    assert await host.exchange(deregister) == framed(octets("A4 01 FF"))
    host.frames.clear()
    assert await host.register(octets("0013A200404C15A5"), b"\1") == 0
    assert await host.exchange(deregister) == done


async def test_a_join_reads_as_it_does_on_hardware(lab):
    centre = await lab.centre(eui64="0013A200408B437C", authenticated_has_address=False)
    router = await lab.joiner(centre, eui64="0102030405060708")
    joined, established = "7E 0002 8A 02 73", "7E 0002 8A 10 65"
    assert await router.exchange("", 20) == octets(joined + MATCH_RESPONSE + established)
    assert centre.reads[-1] == octets("7E 000C A2 0102030405060708 FFFE 00 3C")


async def test_transmissions_arrive_as_they_were_written(lab):
    centre = await lab.centre()
    router = await lab.member(centre, eui64="0013A20040401234")
    sender = f"91 0013A20040401234 {router.node:04X}"
    assert await router.exchange(TO_COORDINATOR) == framed(octets("8B 01 0000 00 00 00"))
    assert await router.exchange(TO_EVERYONE) == framed(octets("8B 01 FFFE 00 00 00"))
    assert centre.frames == [
        octets(f"{sender} E8 E8 0011 C105 01 31"),
        octets(f"{sender} 5E 5E 1234 0109 02 31"),
    ]
    assert await centre.exchange(SOURCE_ROUTE) == b""

    router.frames.clear()
    await centre.exchange(READ)
    await centre.set(AP=2)
    await centre.exchange(READ_ESCAPED)
    await asyncio.sleep(1)
    arrived = b"\x91" + centre.ieee + octets("0000 5E 5E 0000 0109 01 0001000300")
    assert router.frames == [arrived, arrived]


def test_requests_are_read_field_by_field():
    wanted = data_frame(0x5E, 0x0000, 0x0109, octets("0001000300"))
    transmit = frames.Transmit(1, long("0013A20040401234"), 0xFFFE, wanted, 0, 0)
    assert read(READ) == read(READ_ESCAPED, escaped=True) == transmit
    assert read(SOURCE_ROUTE) == frames.SourceRoute(1, long("0013A20040401122"), 0x3344, (0xEEFF,))


def test_escapes_are_written():
    assert framing.wrap(octets(READ)[3:-1], escaped=True) == octets(READ_ESCAPED)


def test_the_checksum_that_the_application_note_prints_is_refused():
    assert not list(framing.Deframer(lambda: False).feed(octets(READ[:-2] + "FA")))


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (frames.transmit_status(1, 0x7D84, 0, 0, 1), "7E 0007 8B 01 7D84 00 00 01 71"),
        (
            frames.received(
                long("0013A20040522BAA"), 0x7D84, data_frame(0xE0, 0x2211, 0xC105, b"RxData"), 2
            ),
            "7E 0018 91 0013A20040522BAA 7D84 E0 E0 2211 C105 02 527844617461 52",
        ),
        (
            frames.route_record(long("0013A20040401122"), 0x3344, (0xEEFF, 0xCCDD, 0xAABB)),
            "7E 0013 A1 0013A20040401122 3344 01 03 EEFF CCDD AABB 80",
        ),
    ],
    ids=["transmit status", "receive", "route record"],
)
def test_frames_with_the_manuals_short_addresses_are_written(data, expected):
    assert framing.wrap(data, escaped=False) == octets(expected)
