"""Frames, settings and radios that cannot serve."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sedaemon.clusters.inter_pan import frames
from sedaemon.config import Config
from sedaemon.daemon import Daemon
from sedaemon.errors import InputError
from sedaemon.radio.protocol import UnsuitableRadioError
from sedaemon.sim.ezsp import configuration
from tests.clusters.inter_pan.outsider import ADDRESS

MAC = "01c8 05 3412 ffff 2143 ee000000004b1200"


def test_only_the_stubs_of_annex_b_are_taken():
    request = frames.parse(bytes.fromhex(f"{MAC} 0b00 0b 0007 0901 010700"))
    assert (request.sender, request.pan, request.cluster) == (ADDRESS, 0x4321, 0x0700)
    with_counter = frames.parse(bytes.fromhex(f"{MAC} 0b00 43 0007 0901 2a 010700"))
    assert request.payload == with_counter.payload == b"\x01\x07\x00"
    for other in (
        f"{MAC} 0800 0b 0007 0901 010700",  # a NWK data frame
        f"{MAC} 0b02 0b 0007 0901 010700",  # NWK security
        f"{MAC} 0b00 08 0007 0901 010700",  # an APS data frame
        f"{MAC} 0b00 0f 0100 0007 0901 010700",  # to a group
        f"{MAC} 0b00 83 0007 0901 010200 010700",  # a fragment
        f"{MAC} 0b00 0b 0010 5ec0 010700",  # Touchlink
        "0188 05 3412 ffff 2143 0100 0b00 0b 0007 0901 010700 00000000",  # from a short address
    ):
        assert frames.parse(bytes.fromhex(other)) is None


@given(st.integers(0, 24), st.binary(max_size=40))
def test_a_broken_frame_never_opens(kept, rest):
    request = frames.parse(bytes.fromhex(f"{MAC} 0b00 23 0007 0901")[:kept] + rest)
    assert request is None or frames.LinkKey(bytes(16)).decrypt(request) is None


async def test_what_cannot_work_is_refused_with_the_reason(home, monkeypatch):
    terminals = {"inter_pan": {"terminals": ADDRESS}}
    xbee = {"type": "xbee", "port": str(home.directory / "xbee")}
    for role, settings, reason in (
        ("display", {"inter_pan": {"public": True}}, "is for an ESI"),
        ("meter", {**terminals, "network": {"node_type": "sleepy"}}, "would not hear"),
        ("esi", {**terminals, "credentials": []}, "needs credentials"),
        ("esi", {**terminals, "radio": xbee}, "needs an EZSP stick"),
    ):
        member = home.prepare(role, suites=(1,), **settings)
        with pytest.raises(InputError, match=reason):
            await Daemon(Config.model_validate(member.settings)).start()

    monkeypatch.setitem(configuration._TABLE_SIZES, configuration.Config.MAC_FILTER_TABLE_SIZE, 0)
    with pytest.raises(UnsuitableRadioError, match=r"0 MAC filters.*cannot do inter-PAN"):
        await home.prepare("esi", **terminals).start()
