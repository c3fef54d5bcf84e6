"""Frames on the air, taken apart and put together again with the virtual stack's codecs."""

import copy
import functools
import json
from dataclasses import dataclass

from sedaemon.sim.octets import crc_lsb_first
from sedaemon.sim.stack.ccm import Envelope
from sedaemon.sim.stack.frames import ApsFrame, MacFrame, MacKind, NwkFrame
from tests.support.outside import shared_file


@functools.cache
def sniffed():
    """The capture from real radios: `frames` by name, `network_keys` and `link_key`."""
    return json.loads(shared_file("sniffed_frames.json").read_text())


def sniffed_octets(name):
    """The frame as it was on the air. The capture leaves out the frame check sequence."""
    octets = bytes.fromhex(sniffed()["frames"][name])
    return octets + crc_lsb_first(octets)


def sniffed_keys():
    return [bytes.fromhex(key) for key in (*sniffed()["network_keys"], sniffed()["link_key"])]


def sniffed_layers(name):
    return Layers.decode(sniffed_octets(name), sniffed_keys())


@dataclass
class Security:
    envelope: Envelope
    key: bytes
    sender: bytes

    @classmethod
    def remove_from(cls, frame, keys, likely_sender=None):
        """Decrypt the frame's payload in place, under whichever key fits."""
        envelope = Envelope.decode(frame.payload)
        sender = envelope.sender or likely_sender
        for key in keys:
            if (plaintext := envelope.open(key, sender, frame.header())) is not None:
                frame.payload = plaintext
                envelope.ciphertext = b""
                return cls(envelope, key, sender)
        raise AssertionError(f"No key decrypts {frame}.")


@dataclass
class Layers:
    """A decrypted frame. Only its innermost layer has a payload."""

    mac: MacFrame
    nwk: NwkFrame | None = None
    nwk_security: Security | None = None
    aps: ApsFrame | None = None
    aps_security: Security | None = None

    @classmethod
    def decode(cls, octets, keys):
        layers = cls(MacFrame.decode(octets))
        if layers.mac.kind != MacKind.DATA:
            return layers
        layers.nwk = NwkFrame.decode(layers.mac.payload)
        layers.mac.payload = b""
        last_hop = None
        if layers.nwk.secured:
            layers.nwk_security = Security.remove_from(layers.nwk, keys)
            last_hop = layers.nwk_security.sender
        if layers.nwk.is_command:
            return layers
        layers.aps = ApsFrame.decode(layers.nwk.payload)
        layers.nwk.payload = b""
        if layers.aps.secured:
            layers.aps_security = Security.remove_from(layers.aps, keys, last_hop)
        return layers

    @property
    def payload(self):
        return (self.aps or self.nwk or self.mac).payload

    def encode(self):
        octets = self.payload
        for frame, security in ((self.aps, self.aps_security), (self.nwk, self.nwk_security)):
            if security is not None:
                seal = security.envelope.seal
                octets = seal(security.key, security.sender, frame.header(), octets)
            elif frame is not None:
                octets = frame.header() + octets
        mac = copy.copy(self.mac)
        mac.payload = octets
        return mac.encode()

    def unnumbered(self):
        """A copy whose sequence numbers and counters, which any stack may choose, are zero."""
        layers = copy.deepcopy(self)
        layers.mac.sequence = 0
        if layers.nwk is not None:
            layers.nwk.sequence = 0
        if layers.aps is not None:
            layers.aps.counter = 0
        for security in filter(None, (layers.nwk_security, layers.aps_security)):
            security.envelope.counter = 0
        return layers
