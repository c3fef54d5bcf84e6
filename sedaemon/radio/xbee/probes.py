"""Experiments on a coordinating XBee, on points that Digi's documents leave open.

Each answer bears the name of the virtual modules' switch for it. The experiments overwrite the
sticks' networks and keys.
"""

import asyncio
import contextlib
import secrets
from collections.abc import AsyncIterator

from sedaemon.eui64 import Eui64
from sedaemon.radio.experiment_results import Assumption, Fact
from sedaemon.radio.factory import NullListener
from sedaemon.radio.protocol import (
    COORDINATOR,
    SMART_ENERGY_PROFILE,
    Capabilities,
    DeliveryError,
    Descriptor,
    JoinError,
    NodeType,
    Packet,
    Pan,
    Radio,
    RadioEvent,
    Setup,
    UnsuitableRadioError,
)
from sedaemon.radio.xbee.driver import XBeeRadio

DROPS_DATA, KEEPS_KEYS = "xbee_drops_data_under_given_key", "xbee_key_table_persists"
PREMISES = {
    DROPS_DATA: Assumption(
        "install key",
        "A drops data that comes under an install code's key.",
        "A delivers data that comes under an install code's key. "
        "Set radio.trust_encrypted_frames to false.",
        "B will not send data under an install code's key, so it is not known whether A drops "
        "that. Try again with an EZSP stick as the second port.",
    ),
    KEEPS_KEYS: Assumption(
        "key table",
        "It keeps its keys across a reset.",
        "It loses its keys at a reset, and every device with them. Use other firmware.",
    ),
}
JOIN_SECONDS = 30

# A locally administered address, which no device has.
_NOBODY = Eui64("0200000000000001")
_BASIC = 0x0000
_ENDPOINTS = (Descriptor(1, 0x0500, (_BASIC,), ()),)


async def alone(radio: XBeeRadio) -> AsyncIterator[Fact]:
    """Yield whether a coordinator's key table outlasts a reset."""
    stick = await radio.open(Setup(NodeType.COORDINATOR), NullListener())
    if NodeType.COORDINATOR in stick.node_types:
        await radio.resume()
        await radio.set_link_key(_NOBODY, secrets.token_bytes(16))
        await radio.session.settings.save({"NJ": 0}, restart=True)
        await radio.membership()
        yield Fact(KEEPS_KEYS, await radio.register(_NOBODY, b"") == 0)


class Probes:
    """Runs the experiments, and is the listener of both sticks."""

    def __init__(self, hub: XBeeRadio, device: Radio, channel: int) -> None:
        self._hub = hub
        self._device = device
        self._channel = channel
        self._key = secrets.token_bytes(16)
        self._payloads: list[bytes] = []

    async def run(self) -> AsyncIterator[Fact]:
        """Raises RadioError if the sticks cannot go on. It leaves them open, and on a network."""
        hub = self._hub
        device = self._device
        centre = await hub.open(Setup(NodeType.COORDINATOR, _ENDPOINTS), self)
        stick = await device.open(Setup(NodeType.ROUTER, _ENDPOINTS), self)
        for radio in (hub, device):
            await radio.resume()
            await radio.leave()
        formed = await hub.session.association.form(
            [self._channel], Eui64(secrets.token_hex(8)), secrets.token_bytes(16)
        )
        await hub.set_link_key(stick.eui64, self._key)
        await hub.permit_joining(2 * JOIN_SECONDS)
        await self._join_without_cbke(formed.pan)
        if not await self._arrives(centre, encrypted=False):
            raise DeliveryError("The device has joined, but its frames do not arrive.")
        # Only a stick that takes its keys from the host is sure to send such a frame.
        if (arrives := await self._arrives(centre, encrypted=True)) or not stick.has_cbke:
            yield Fact(DROPS_DATA, not arrives)

    def identify(self, node: int) -> Eui64 | None:
        return None

    def admit(self, packet: Packet) -> bool:
        return True

    def receive(self, packet: Packet) -> None:
        self._payloads.append(packet.payload)

    def notice(self, event: RadioEvent) -> None:
        """Ignore the event, since each experiment asks for what it wants to know."""

    async def _join_without_cbke(self, pan: Pan) -> None:
        device = self._device
        if not isinstance(device, XBeeRadio):
            await device.join(pan, self._key)
            return
        association = device.session.association
        await association.seek([pan.channel], pan.extended_pan_id, self._key, with_cbke=False)
        for _ in range(JOIN_SECONDS):
            if await device.holds_network():
                return
            await asyncio.sleep(1)
        raise JoinError("The device did not join.")

    async def _arrives(self, centre: Capabilities, *, encrypted: bool) -> bool:
        payload = secrets.token_bytes(8)
        packet = Packet(
            COORDINATOR, centre.eui64, SMART_ENERGY_PROFILE, _BASIC, 1, 1, payload, encrypted
        )
        with contextlib.suppress(DeliveryError, UnsuitableRadioError):
            await self._device.send(packet)
        await self._hub.drain()
        return payload in self._payloads
