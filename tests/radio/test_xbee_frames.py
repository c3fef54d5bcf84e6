"""The frames that Digi publishes, produced and parsed to the byte."""

import random
from unittest import mock

import pytest

from sedaemon.eui64 import Eui64
from sedaemon.radio.protocol import Packet
from sedaemon.radio.trace import Trace
from sedaemon.radio.xbee import api
from sedaemon.radio.xbee.api import Authenticated, Kind, ModemStatus, Received, RouteRecord
from sedaemon.radio.xbee.sender import transmission

octets = bytes.fromhex

CA_KEY = "0200FDE8A7F3D1084224962A4E7C54E69AC3F04DA6B8"
CERTIFICATE = (
    "03061958D95EAF5477BE7C89A94A85AABBB08CDD3D0B 0013A200404C15A4 5445535453454341"
    "01090010000000000000"
)
READ = Packet(0xFFFE, Eui64("0013A20040401234"), 0x0109, 0, 0x5E, 0x5E, octets("0001000300"))
JOINED = octets("7E 0002 8A 02 73")


def escaped(text):
    """Digi prints its frames as with AP=1."""
    frame = octets(text)
    body = (bytes([0x7D, n ^ 0x20] if n in b"\x7e\x7d\x11\x13" else [n]) for n in frame[1:])
    return frame[:1] + b"".join(body)


def at(name, value=""):
    return "at", (name, octets(value))


def register(eui64, key):
    return "register_joining_device", (api.address(Eui64(eui64)), 0xFFFE, 0, key)


def written(request, frame_id=1):
    host, line = api.Api(print, print, Trace()), mock.Mock()
    host.gateway.connection_made(line)
    host._seq = frame_id
    host._command(request[0], *request[1])
    return line.write.call_args.args[0]


def read(stream):
    return [api.parse(frame) for frame in api.Deframer().feed(stream)]


async def test_each_request_is_produced():
    route = api.address(Eui64("0013A20040401122")), 0x3344, 0, (0xEEFF,)
    assert written(at(b"NJ"), 0x52) == escaped("7E 0004 08 52 4E4A 0D")
    assert written(at(b"NJ", "40"), 0x4D) == escaped("7E 0005 08 4D 4E4A 40 D2")
    for request, frame in [
        (at(b"wr"), "7E 0004 08 01 7772 0D"),
        (at(b"FR"), "7E 0004 08 01 4652 5E"),
        (at(b"VC"), "7E 0004 08 01 5643 5D"),
        (at(b"ZU", CA_KEY), f"7E 001A 08 01 5A55 {CA_KEY} CB"),
        (at(b"ZT", CERTIFICATE), f"7E 0034 08 01 5A54 {CERTIFICATE} AC"),
        (register("0013A200404C15A6", b"\1"), "7E 000E 24 01 0013A200404C15A6 FFFE 00 01 E0"),
        (register("0013A200404C15A5", b""), "7E 000D 24 01 0013A200404C15A5 FFFE 00 E2"),
        (
            transmission(Packet(0, None, 0xC105, 0x0011, 0xE8, 0xE8, b"1")),
            "7E 0015 11 01 0000000000000000 FFFE E8 E8 0011 C105 00 00 31 18",
        ),
        (
            transmission(Packet(0xFFFF, None, 0x0109, 0x1234, 0x5E, 0x5E, b"1", broadcast=True)),
            "7E 0015 11 01 000000000000FFFF FFFE 5E 5E 1234 0109 00 00 31 B5",
        ),
        (("create_source_route", route), "7E 0010 21 01 0013A20040401122 3344 00 01 EEFF 10"),
        (
            transmission(READ),
            "7E 0019 11 01 0013A20040401234 FFFE 5E 5E 0000 0109 00 00 0001000300 AB",
        ),
    ]:
        assert written(request) == escaped(frame)
    assert written(transmission(READ)) == octets(
        "7E 0019 7D31 01 00 7D33 A20040401234 FFFE 5E 5E 0000 0109 00 00 0001000300 AB"
    )


@pytest.mark.parametrize(
    ("frame", "meaning"),
    [
        ("7E 0002 8A 01 74", ModemStatus(0x01)),
        ("7E 0002 8A 02 73", ModemStatus(0x02)),
        ("7E 0002 8A 06 6F", ModemStatus(0x06)),
        ("7E 0002 8A 10 65", ModemStatus(0x10)),
        ("7E 0003 A4 01 00 5A", api.Response(Kind.REGISTER_STATUS, 1, 0)),
        ("7E 0007 8B 01 7D84 00 00 01 71", api.Response(Kind.TRANSMIT_STATUS, 1, 0)),
        (
            "7E 000C A2 0102030405060708 FFFE 00 3C",
            Authenticated(Eui64("0102030405060708"), 0xFFFE, 0),
        ),
        (
            "7E 0018 91 0013A20040522BAA 7D84 E0 E0 2211 C105 02 527844617461 52",
            Received(Eui64("0013A20040522BAA"), 0x7D84, 0xE0, 0xE0, 0x2211, 0xC105, 2, b"RxData"),
        ),
        (
            "7E 0018 91 0013A200408B437C 0000 00 00 8006 0000 01 01000000015E 48",
            Received(Eui64("0013A200408B437C"), 0, 0, 0, 0x8006, 0, 1, octets("01000000015E")),
        ),
        (
            "7E 0013 A1 0013A20040401122 3344 01 03 EEFF CCDD AABB 80",
            RouteRecord(Eui64("0013A20040401122"), 0x3344, (0xEEFF, 0xCCDD, 0xAABB)),
        ),
    ],
    ids=lambda value: value[8:10] if isinstance(value, str) else "",
)
def test_each_report_is_parsed_and_no_damage_to_it_costs_the_next(frame, meaning):
    whole = escaped(frame)
    assert read(whole) == [meaning]
    for index in range(len(whole)):
        assert read(whole[:index] + JOINED) == [ModemStatus(0x02)]
        damaged = whole[:index] + bytes([whole[index] ^ 0x41]) + whole[index + 1 :]
        assert read(damaged + JOINED) == [ModemStatus(0x02)]


def test_a_short_or_unknown_frame_is_ignored():
    chance = random.Random(0)
    for kind in Kind:
        assert api.parse(bytes([kind])) is None
    for size in range(30):
        assert api.parse(b"\xa5" + chance.randbytes(size)) is None
    assert api.parse(octets("A1 0013A20040401122 3344 01 03 EEFF")) is None
