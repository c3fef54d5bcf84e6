"""A virtual radio co-processor (RCP): OpenThread's Spinel protocol in HDLC frames."""

import dataclasses
import re
import struct

from sedaemon.sim.air import Outcome
from sedaemon.sim.octets import Reader, crc_lsb_first, u16
from tests.support.foreign_radio import ForeignRadio

FLAG = b"\x7e"
HEADER = 0x80
RESET, GET, SET, VALUE_IS = 1, 2, 3, 6
LAST_STATUS, CHANNEL, LONG_ADDRESS, SHORT_ADDRESS, PAN, RAW_FRAME = 0, 0x21, 0x34, 0x35, 0x36, 0x71
OK, NO_ACK, SOFTWARE_RESET = 0, 17, 114
# The signal and the noise in dBm, and no flags.
RECEPTION = struct.pack("<bbH", -40, -95, 0)
READINGS = {
    0x01: bytes([4, 3]),  # protocol version
    0x02: b"virtual RCP\0",
    0x03: bytes([3]),  # interface type
    0xB0: bytes([10]),  # RCP API version
    0xB1: bytes([4]),  # oldest host API version
    0x24: struct.pack("b", -75),  # clear channel threshold
    0x26: struct.pack("b", -95),  # signal strength
    0x27: struct.pack("b", -100),  # sensitivity
}


class Rcp:
    def __init__(self, air, network_key, write):
        """`write` is called with the octets for the host."""
        self._radio = ForeignRadio(air, network_key, self._frame_heard)
        self._write = write
        self._values = dict(READINGS)

    def receive(self, octets):
        """Take whole HDLC frames from the host."""
        for escaped in filter(None, octets.split(FLAG)):
            frame = re.sub(rb"(?s)\x7d(.)", lambda found: bytes([found[1][0] ^ 0x20]), escaped)
            assert frame[-2:] == crc_lsb_first(frame[:-2], inverted=True)
            self._command(Reader(frame[:-2]))

    def _command(self, reader):
        header, command = reader.uint(), reader.uint()
        if command == RESET:
            self._send(HEADER, LAST_STATUS, bytes([SOFTWARE_RESET]))
            return
        number = reader.uint()
        # The top bit of a property number's first octet says that seven more bits follow.
        if number & 0x80:
            number = number & 0x7F | reader.uint() << 7
        if number == RAW_FRAME:
            self._transmit(header, reader.take(reader.uint(2)))
            return
        if command == SET:
            self._set(number, reader.rest())
        self._send(header, number, self._values[number])

    def _set(self, number, value):
        self._values[number] = value
        radio = self._radio
        if number == LONG_ADDRESS:
            radio.long = value[::-1]
        elif field := {CHANNEL: "channel", SHORT_ADDRESS: "address", PAN: "pan"}.get(number):
            change = {field: int.from_bytes(value, "little")}
            radio.network = dataclasses.replace(radio.network, **change)

    def _transmit(self, header, frame):
        def report(outcome):
            status = NO_ACK if outcome is Outcome.UNANSWERED else OK
            self._send(header, LAST_STATUS, bytes([status]))

        # The host only leaves room for the frame check sequence.
        self._radio.transmit(frame[:-2] + crc_lsb_first(frame[:-2]), report)

    def _frame_heard(self, frame):
        self._send(HEADER, RAW_FRAME, u16(len(frame)) + frame + RECEPTION)

    def _send(self, header, number, value):
        packed = [number] if number < 0x80 else [number & 0x7F | 0x80, number >> 7]
        frame = bytes([header, VALUE_IS, *packed]) + value
        frame += crc_lsb_first(frame, inverted=True)
        escaped = re.sub(
            rb"[\x7e\x7d\x11\x13\xf8]", lambda found: bytes([0x7D, found[0][0] ^ 0x20]), frame
        )
        self._write(FLAG + escaped + FLAG)
