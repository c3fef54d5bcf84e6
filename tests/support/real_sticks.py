"""Octets that real EZSP sticks exchanged with their hosts, and a tap on a virtual stick."""

import dataclasses

from sedaemon.sim.ezsp.firmware import FIRMWARES
from sedaemon.sim.ezsp.ncp import Ncp
from sedaemon.sim.ezsp.stick import EzspStick

# A ZBDongle-E with EmberZNet 7.4.3, as ASH frames (NabuCasa/universal-silabs-flasher#99).
RESET_ACKNOWLEDGEMENT = bytes.fromhex("1ac1020b0a527e")
VERSION_COMMAND = bytes.fromhex("004221a850ed2c7e")
VERSION_RESPONSE = bytes.fromhex("0142a1a8592825c6ae917e")

# The rest are EZSP frames. Each begins with a sequence number, which depends on what went before.
# EZSP 13 (Koenkk/zigbee2mqtt#22226).
SEND_UNICAST = bytes.fromhex("210001340000f4080401000001010001000070710518500b0100")
SEND_UNICAST_RESPONSE = bytes.fromhex("21800134000047")
# EZSP 14 (zigbee-herdsman's tests). The message has no EUI64, and ends with a route overhead of 2.
MESSAGE_SENT = bytes.fromhex("2790013f000000000000dec9040106000101401100009a030000")
INCOMING_MESSAGE = bytes.fromhex(
    "2790014500000401060001010001000070dec90000000000000000ffff0300060000000518040b000002"
)
# A coordinator hears its own Parent_annce, with no route overhead (homebridge-zigbee-nt#291).
LOOPBACK = bytes.fromhex("32900145000500001f0000000000000001ff000000ffff0a8101ad7eb7feff16b294")
# Only the parameters of messageSentHandler: the firmware reports its own Device_annce under tag
# 255 (zigpy/zha-device-handlers#1320).
OWN_BROADCAST_SENT = bytes.fromhex("06fdff000013000000000000004aff0000")

HEADER_SIZE = 5


class Tap:
    """Records what passes between a virtual stick and its host, on the line and as EZSP frames."""

    def __init__(self, monkeypatch):
        self.from_host = bytearray()
        self.to_host = bytearray()
        self.frames = []
        # The firmware that was last sent a command.
        self.ncp = None
        # Each replaces the response to the command with this frame ID.
        self.responses = {}
        monkeypatch.setitem(
            FIRMWARES, "ezsp13", dataclasses.replace(FIRMWARES["ezsp13"], release=(7, 4, 3))
        )
        self._record(monkeypatch, "_receive", self.from_host)
        self._record(monkeypatch, "_write", self.to_host)
        self._record_frames(monkeypatch)

    def like(self, real):
        """The frames with the frame control and the ID of `real`, given its sequence number."""
        header = real[1:HEADER_SIZE]
        return [real[:1] + frame[1:] for frame in self.frames if frame[1:HEADER_SIZE] == header]

    def answer_with(self, real):
        self.responses[real[3:HEADER_SIZE]] = real

    def send_callback(self, real):
        self.ncp.callback(int.from_bytes(real[3:HEADER_SIZE], "little"), "rest", real[HEADER_SIZE:])

    @staticmethod
    def _record(monkeypatch, name, line):
        method = getattr(EzspStick, name)

        def recording(stick, octets):
            line.extend(octets)
            method(stick, octets)

        monkeypatch.setattr(EzspStick, name, recording)

    def _record_frames(self, monkeypatch):
        respond, next_callback = Ncp.respond, Ncp.next_callback

        def recording_respond(ncp, command):
            real = self.responses.get(command[3:HEADER_SIZE])
            response = respond(ncp, command) if real is None else command[:1] + real[1:]
            self.ncp = ncp
            self.frames += [command, response]
            return response

        def recording_next_callback(ncp):
            if (callback := next_callback(ncp)) is not None:
                self.frames.append(callback)
            return callback

        monkeypatch.setattr(Ncp, "respond", recording_respond)
        monkeypatch.setattr(Ncp, "next_callback", recording_next_callback)
