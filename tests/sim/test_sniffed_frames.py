"""The virtual stack's codecs read and write frames that were sniffed from real radios.

The expected fields are those that Wireshark shows.
"""

import pytest

from sedaemon.eui64 import Eui64
from sedaemon.sim.stack.ccm import KeyId
from sedaemon.sim.stack.frames import ApsKind, Beacon, MacKind
from tests.sim.capture import sniffed, sniffed_keys, sniffed_layers, sniffed_octets

DEVICE = Eui64("a4c1386d9b280fdf").to_wire()
CENTRE = Eui64("804b50fffe0599f9").to_wire()

# The frame type, the source, the destination and the payload.
MAC_FRAMES = {
    "net2_beacon_req_from_device": (MacKind.COMMAND, None, 0xFFFF, "07"),
    "net2_beacon_resp_from_coord": (MacKind.BEACON, 0, None, f"ffcf0000002284{'dd' * 8}ffffff00"),
    "net2_assoc_req_from_device": (MacKind.COMMAND, DEVICE, 0, "01 8e"),
    "net2_data_rq_from_device": (MacKind.COMMAND, DEVICE, 0, "04"),
    "net2_assoc_resp_from_coord": (MacKind.COMMAND, CENTRE, DEVICE, "02 8fa1 00"),
}
# The MAC source and destination; the NWK source, destination, radius and frame counter.
NWK_HEADERS = {
    "netdef_ack_frame_to_coord": (0x96BA, 0, 0x96BA, 0, 30, 45318893),
    "netdef_ack_frame_from_coord": (0, 0x87C6, 0, 0x96BA, 30, 99044312),
    "netdef_link_status_from_dev": (0xF0A2, 0xFFFF, 0xF0A2, 0xFFFC, 1, 5505754),
    "netdef_zcl_frame_cmd_to_coord": (0xAA38, 0, 0xAA38, 0, 30, 43659054),
    "netdef_zcl_frame_def_rsp_to_coord": (0xAA38, 0, 0xAA38, 0, 30, 43659055),
    "netdef_route_record_to_coord": (0xF1F0, 0, 0xAC3A, 0, 30, 6240313),
    "netdef_mtorr_frame_from_coord": (0, 0xFFFF, 0, 0xFFFC, 30, 99044332),
    "net2_device_leave_broadcast": (0xA18F, 0xFFFF, 0xA18F, 0xFFFD, 1, 33483),
    "net2_transport_key_nwk_from_coord": (0, 0xA18F, 0, 0xA18F, 30, None),
    "net2_device_announce_bcast": (0xA18F, 0xFFFF, 0xA18F, 0xFFFD, 30, 33484),
    "net2_node_desc_req_from_device": (0xA18F, 0, 0xA18F, 0, 30, 33494),
    "net2_request_key_tc_from_device": (0xA18F, 0, 0xA18F, 0, 30, 33497),
    "net2_transport_key_tc_from_coord": (0, 0xA18F, 0, 0xA18F, 30, 422014),
    "net2_verify_key_tc_from_device": (0xA18F, 0, 0xA18F, 0, 30, 33498),
    "net2_confirm_key_tc_success": (0, 0xA18F, 0, 0xA18F, 30, 422015),
    "net3_link_status": (0, 0xFFFF, 0, 0xFFFC, 1, 5033),
    "net3_mtorr": (0, 0xFFFF, 0, 0xFFFC, 10, 5040),
    "net3_route_record": (0x3AB1, 0, 0x3AB1, 0, 30, 4158),
    "net4_mtorr_from_coord": (0, 0xFFFF, 0, 0xFFFC, 30, 131074724),
    "net4_route_record_from_96ba_no_relay": (0x96BA, 0, 0x96BA, 0, 30, 62898289),
    "net4_route_record_from_91d2_no_relay": (0x91D2, 0, 0x91D2, 0, 30, 60089848),
    "net4_route_record_from_6887_relay_96ba": (0x96BA, 0, 0x6887, 0, 30, 62898301),
    "net4_route_record_from_9ed5_relay_91d2": (0x91D2, 0, 0x9ED5, 0, 30, 60089908),
    "net4_route_record_from_4b8e_relay_cb47": (0xCB47, 0, 0x4B8E, 0, 30, 6658803),
}
# How each command begins: Leave is 04, Route Request 01, Route Record 05 and Link Status 08.
NWK_COMMANDS = {
    "net2_device_leave_broadcast": "04 00",
    "netdef_mtorr_frame_from_coord": "01 08 2d fcff 00",
    "net3_mtorr": "01 08 04 fcff 00",
    "net4_mtorr_from_coord": "01 08 35 fcff 00",
    "netdef_route_record_to_coord": "05 01 f0f1",
    "net3_route_record": "05 00",
    "net4_route_record_from_96ba_no_relay": "05 00",
    "net4_route_record_from_91d2_no_relay": "05 00",
    "net4_route_record_from_6887_relay_96ba": "05 01 ba96",
    "net4_route_record_from_9ed5_relay_91d2": "05 01 d291",
    "net4_route_record_from_4b8e_relay_cb47": "05 01 47cb",
    "netdef_link_status_from_dev": "08 71 0000 11",
    "net3_link_status": "08 61 b13a 11",
}
# The frame type, the counter, the profile, the cluster, and whether it asks for an acknowledgement.
APS_DATA = {
    "netdef_ack_frame_to_coord": (ApsKind.ACK, 51, 0x0104, 0xEF00, False),
    "netdef_ack_frame_from_coord": (ApsKind.ACK, 77, 0x0104, 0xEF00, False),
    "netdef_zcl_frame_cmd_to_coord": (ApsKind.DATA, 63, 0x0104, 0xEF00, False),
    "netdef_zcl_frame_def_rsp_to_coord": (ApsKind.DATA, 64, 0x0104, 0xEF00, True),
    "net2_device_announce_bcast": (ApsKind.DATA, 123, 0, 0x0013, False),
    "net2_node_desc_req_from_device": (ApsKind.DATA, 130, 0, 0x0002, True),
}
# The counter, the command identifier, the key, and whether it asks for an acknowledgement.
APS_COMMANDS = {
    "net2_transport_key_nwk_from_coord": (106, 0x05, KeyId.KEY_TRANSPORT, False),
    "net2_request_key_tc_from_device": (131, 0x08, KeyId.LINK, False),
    "net2_transport_key_tc_from_coord": (114, 0x05, KeyId.KEY_LOAD, False),
    "net2_verify_key_tc_from_device": (132, 0x0F, None, False),
    "net2_confirm_key_tc_success": (115, 0x10, KeyId.LINK, True),
}


def test_every_frame_of_the_capture_is_listed():
    assert set(sniffed()["frames"]) == {*MAC_FRAMES, *NWK_HEADERS}
    assert set(NWK_HEADERS) == {*NWK_COMMANDS, *APS_DATA, *APS_COMMANDS}


@pytest.mark.parametrize("name", [*MAC_FRAMES, *NWK_HEADERS])
def test_a_decrypted_frame_is_encoded_to_the_same_octets(name):
    assert sniffed_layers(name).encode() == sniffed_octets(name)


@pytest.mark.parametrize("name", MAC_FRAMES)
def test_mac_frames_are_read(name):
    mac = sniffed_layers(name).mac
    *header, payload = MAC_FRAMES[name]
    assert [mac.kind, mac.source, mac.destination] == header
    assert mac.payload == bytes.fromhex(payload)


def test_the_beacon_payload_is_read_and_written():
    mac = sniffed_layers("net2_beacon_resp_from_coord").mac
    beacon = Beacon(
        channel=11,
        pan=0x1A64,
        sender=0,
        extended_pan=b"\xdd" * 8,
        permits_joining=True,
        stack_profile=2,
        update_id=0,
        depth=0,
        room_for_children=True,
    )
    assert Beacon.decode(mac, channel=11, quality=0) == beacon
    assert beacon.encode() == mac.payload


@pytest.mark.parametrize("name", NWK_HEADERS)
def test_nwk_headers_are_read(name):
    frame = sniffed_layers(name)
    mac, nwk = frame.mac, frame.nwk
    counter = frame.nwk_security and frame.nwk_security.envelope.counter
    read = mac.source, mac.destination, nwk.source, nwk.destination, nwk.radius, counter
    assert read == NWK_HEADERS[name]


@pytest.mark.parametrize("name", NWK_COMMANDS)
def test_nwk_commands_are_decrypted(name):
    nwk = sniffed_layers(name).nwk
    assert nwk.is_command
    assert nwk.payload.startswith(bytes.fromhex(NWK_COMMANDS[name]))


@pytest.mark.parametrize("name", APS_DATA)
def test_aps_data_and_acknowledgements_are_read(name):
    aps = sniffed_layers(name).aps
    assert (aps.kind, aps.counter, aps.profile, aps.cluster, aps.wants_ack) == APS_DATA[name]


@pytest.mark.parametrize("name", APS_COMMANDS)
def test_aps_commands_are_decrypted(name):
    frame = sniffed_layers(name)
    key_id = frame.aps_security and frame.aps_security.envelope.key_id
    assert frame.aps.kind == ApsKind.COMMAND
    assert (frame.aps.counter, frame.payload[0], key_id, frame.aps.wants_ack) == APS_COMMANDS[name]


def test_transport_key_reveals_the_key_of_the_frames_that_follow():
    network_key = sniffed_layers("net2_device_announce_bcast").nwk_security.key
    transport = sniffed_layers("net2_transport_key_nwk_from_coord")
    assert transport.aps_security.key == sniffed_keys()[-1]
    assert transport.payload == b"\x05\x01" + network_key + b"\x00" + DEVICE + CENTRE
