"""Turns what an XBee reports into packets and events.

The module has acknowledged each message already. Retries are dropped here. If the module is trusted
to drop data under an install code's key, an encrypted frame is also reported as proof of key
establishment.
"""

import asyncio
import logging

from sedaemon.radio.protocol import ZDO_PROFILE, KeyEstablished, Listener, NetworkChanged, Packet
from sedaemon.radio.xbee.api import (
    UNKNOWN_EUI64,
    UNKNOWN_NODE,
    Authenticated,
    Indication,
    ModemStatus,
    Received,
)
from sedaemon.radio.xbee.codes import Modem, ReceiveOption
from sedaemon.radio.xbee.duplicates import Duplicates

log = logging.getLogger(__name__)

# Digi's Smart Energy application note
CBKE_ENDPOINT = 0x5E

_KEY_ESTABLISHMENT, _ALL_ENDPOINTS = 0x0800, 0xFF
_ZDO_RESPONSE = 0x8000
_DEVICE_ANNOUNCEMENT = 0x0013
# The module answers these even with AO=3 (the same note), and an announcement needs no answer.
_NOT_FOR_THE_HOST = {*range(0x0004), _DEVICE_ANNOUNCEMENT, *range(0x0030, 0x0035), 0x0036, 0x0038}
_CHANGES = (
    Modem.JOINED_NETWORK,
    Modem.DISASSOCIATED,
    Modem.COORDINATOR_STARTED,
    Modem.KEY_ESTABLISHED,
)


class Receiver:
    """Passes the module's indications on to the listener."""

    def __init__(self, listener: Listener, duplicates: Duplicates, infers_keys: bool) -> None:
        self._duplicates = duplicates
        self._listener = listener
        self._infers_keys = infers_keys
        # A module's network is always up, but nobody wants to hear of it before it is resumed.
        self.is_listening = False
        self.key_switched = asyncio.Event()

    def indicated(self, indication: Indication) -> None:
        match indication:
            case _ if not self.is_listening:
                return
            case Received():
                self._received(indication)
            case Authenticated(eui64, node, 0):
                self._listener.notice(KeyEstablished(eui64, None if node == UNKNOWN_NODE else node))
            case ModemStatus(Modem.NETWORK_SECURITY_KEY_UPDATED):
                self.key_switched.set()
            case ModemStatus(status) if status in _CHANGES:
                self._listener.notice(NetworkChanged())
            case ModemStatus(status) if status >= Modem.ERROR_STACK:
                # A module that cannot go on resets by itself, and says so.
                log.info("The stick reports the stack error 0x%02X.", status)
                self._listener.notice(NetworkChanged(certain=False))

    def _received(self, frame: Received) -> None:
        listener = self._listener
        is_named = frame.eui64 != UNKNOWN_EUI64
        encrypted = bool(frame.options & ReceiveOption.APS_ENCRYPTED)
        # A short address may have changed hands, so it proves nothing about anybody's key.
        if encrypted and is_named and self._infers_keys:
            listener.notice(KeyEstablished(frame.eui64, frame.node, inferred=True))
        is_for_module = frame.destination_endpoint in (CBKE_ENDPOINT, _ALL_ENDPOINTS)
        if is_for_module and frame.cluster == _KEY_ESTABLISHMENT:
            return
        is_request = frame.profile == ZDO_PROFILE and not frame.cluster & _ZDO_RESPONSE
        packet = Packet(
            node=frame.node,
            eui64=frame.eui64 if is_named else listener.identify(frame.node),
            profile=frame.profile,
            cluster=frame.cluster,
            source_endpoint=frame.source_endpoint,
            destination_endpoint=frame.destination_endpoint,
            payload=frame.payload,
            encrypted=encrypted,
            broadcast=bool(frame.options & ReceiveOption.BROADCAST_PACKET),
            needs_answer=is_request and frame.cluster not in _NOT_FOR_THE_HOST,
        )
        if is_request and frame.cluster == _DEVICE_ANNOUNCEMENT:
            self._duplicates.sender_restarted(frame.node)
        if not listener.admit(packet):
            return
        may_be_retry = frame.options & ReceiveOption.PACKET_ACKNOWLEDGED and not packet.broadcast
        if not may_be_retry or self._duplicates.is_new(packet):
            listener.receive(packet)
