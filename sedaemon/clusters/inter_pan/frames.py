"""Parses and builds inter-PAN frames, with their APS security (SE 1.2a B.4, Zigbee 4.5.1).

A stick neither encrypts nor decrypts these, so the host does. This module does no I/O.
"""

import struct
from dataclasses import dataclass, field

from sedaemon.eui64 import Eui64
from sedaemon.radio.protocol import SMART_ENERGY_PROFILE

# Of the 127 octets of a frame, what its check sequence and the longest headers leave.
PLAIN_ROOM = 127 - 2 - 23 - 2 - 5
SECURED_ROOM = PLAIN_ROOM - 13 - 4

_EVERYONE = 0xFFFF
_MAC_DATA = 0x0001
_MAC_ACK_REQUEST = 0x0020
_MAC_ONE_PAN = 0x0040
_MAC_TO_SHORT = 0x0800
_MAC_TO_LONG = 0x0C00
_MAC_FROM_LONG = 0xC000
# Frame type, security, the 2015 format, and the kind of source address.
_MAC_FIXED = 0xE00F
_NWK_STUB = 0x000B
_APS_INTER_PAN = 0x03
_APS_BROADCAST = 0x08
_APS_SECURITY = 0x20
_APS_ACK_REQUEST = 0x40
_LEVEL = 5
_LEVEL_BITS = 0x07
_EXTENDED_NONCE = 0x20
_MIC_SIZE = 4


@dataclass(frozen=True)
class Request:
    """An inter-PAN frame that has been received."""

    sender: Eui64
    pan: int
    mac_sequence: int
    cluster: int
    broadcast: bool
    secured: bool
    aps_header: bytes
    # If `secured`, the auxiliary header and the ciphertext.
    payload: bytes = field(repr=False)


def parse(octets: bytes) -> Request | None:
    """Return a whole Smart Energy message, or None for anything else, which B.8 has dropped.

    We are in no group, and Annex B gives no way to acknowledge a fragment.
    """
    try:
        mac, sequence, pan = struct.unpack_from("<HBH", octets)
        if mac & _MAC_FIXED != _MAC_DATA | _MAC_FROM_LONG or not mac & _MAC_TO_SHORT:
            return None
        offset = 13 if mac & _MAC_TO_LONG == _MAC_TO_LONG else 7
        if not mac & _MAC_ONE_PAN:
            (pan,) = struct.unpack_from("<H", octets, offset)
            offset += 2
        sender, nwk, aps, cluster, profile = struct.unpack_from("<8sHBHH", octets, offset)
    except struct.error:
        return None
    is_stub = aps & ~(_APS_BROADCAST | _APS_SECURITY | _APS_ACK_REQUEST) == _APS_INTER_PAN
    if nwk != _NWK_STUB or not is_stub or profile != SMART_ENERGY_PROFILE:
        return None
    aps_start = offset + 10
    # The APS counter is there only with a request for acknowledgement.
    aps_end = aps_start + 5 + bool(aps & _APS_ACK_REQUEST)
    return Request(
        sender=Eui64.from_wire(sender),
        pan=pan,
        mac_sequence=sequence,
        cluster=cluster,
        broadcast=bool(aps & _APS_BROADCAST),
        secured=bool(aps & _APS_SECURITY),
        aps_header=octets[aps_start:aps_end],
        payload=octets[aps_end:],
    )


def aps_header(cluster: int, *, broadcast: bool = False, secured: bool = False) -> bytes:
    """Return the inter-PAN APS header for a cluster."""
    control = _APS_INTER_PAN
    if broadcast:
        control |= _APS_BROADCAST
    if secured:
        control |= _APS_SECURITY
    return struct.pack("<BHH", control, cluster, SMART_ENERGY_PROFILE)


def lower_headers(sequence: int, pan: int, to: Eui64 | None, own_pan: int, own: Eui64) -> bytes:
    """Return the MAC header and the NWK stub (B.5.1). `to` is None for all of that PAN."""
    control = _MAC_DATA | _MAC_FROM_LONG
    control |= _MAC_TO_SHORT if to is None else _MAC_TO_LONG | _MAC_ACK_REQUEST
    destination = struct.pack("<H", _EVERYONE) if to is None else to.to_wire()
    source = struct.pack("<H8sH", own_pan, own.to_wire(), _NWK_STUB)
    return struct.pack("<HBH", control, sequence, pan) + destination + source


class LinkKey:
    """A key with its frame counters. They are never stored, so neither may the key be."""

    def __init__(self, key: bytes) -> None:
        # Not before a terminal comes, since it takes 7 MB.
        from cryptography.exceptions import InvalidTag
        from cryptography.hazmat.primitives.ciphers.aead import AESCCM

        self._cipher = AESCCM(key, _MIC_SIZE)
        self._invalid = InvalidTag
        self._sent = 0
        self._received = -1
        # We name ourselves in the auxiliary header if the peer does.
        self._extended_nonce = False

    def decrypt(self, request: Request) -> bytes | None:
        """Return the plaintext, or None for another key, an altered frame or a replay."""
        if len(request.payload) < 5 + _MIC_SIZE:
            return None
        control, counter = struct.unpack_from("<BI", request.payload)
        # The level counts in the nonce and the MIC, but is sent as zero.
        control = control & ~_LEVEL_BITS | _LEVEL
        if control & ~_EXTENDED_NONCE != _LEVEL or counter <= self._received:
            return None
        size = 13 if control & _EXTENDED_NONCE else 5
        signed = request.aps_header + bytes([control]) + request.payload[1:size]
        nonce = _nonce(request.sender, counter, control)
        try:
            plaintext = self._cipher.decrypt(nonce, request.payload[size:], signed)
        except self._invalid:
            return None
        self._received = counter
        self._extended_nonce = bool(control & _EXTENDED_NONCE)
        return plaintext

    def encrypt(self, own: Eui64, header: bytes, plaintext: bytes) -> bytes:
        """Return what follows the APS header: the auxiliary header and the ciphertext."""
        counter = self._sent
        self._sent = self._sent + 1
        control = 0
        rest = struct.pack("<I", counter)
        if self._extended_nonce:
            control = _EXTENDED_NONCE
            rest += own.to_wire()
        signed = header + bytes([control | _LEVEL]) + rest
        ciphertext = self._cipher.encrypt(_nonce(own, counter, control | _LEVEL), plaintext, signed)
        return bytes([control]) + rest + ciphertext


def _nonce(sender: Eui64, counter: int, control: int) -> bytes:
    return sender.to_wire() + struct.pack("<IB", counter, control)
