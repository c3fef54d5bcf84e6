"""Sending on an XBee: messages, source routes and delivery reports.

The module fragments by itself.
"""

import asyncio
import contextlib
import dataclasses
import weakref

from sedaemon.eui64 import Eui64
from sedaemon.radio.broadcast_limit import BroadcastLimiter
from sedaemon.radio.protocol import (
    COORDINATOR,
    ZDO_PROFILE,
    DeliveryError,
    KeyMissing,
    Listener,
    Packet,
)
from sedaemon.radio.xbee.api import UNKNOWN_EUI64, UNKNOWN_NODE, Indication, RouteRecord, address
from sedaemon.radio.xbee.codes import Delivery, TransmitOption
from sedaemon.radio.xbee.firmware import Firmware
from sedaemon.radio.xbee.link import Link, Request

# Digi gives no number of parallel transmissions. A module that has fewer makes the others wait.
MAX_IN_FLIGHT = 4
# These take half a minute to fail, and must not keep everybody else waiting.
MAX_TO_SLEEPERS = 2
# Address discovery and three tries take 10 s, and 37 s to a sleeping device (SE manual, page 58).
# We allow three times as long.
REPORT_SECONDS = 30
SLEEPY_REPORT_SECONDS = 110
# A message that finds no room is offered again for three times the 8 s for which the broadcast
# table keeps an entry (S2C guide, "Broadcast transmissions").
NO_ROOM_TRIES = 13
NO_ROOM_SECONDS = 2
# Our own choices: the routes that are kept, and the wait for the listener to learn an address.
MAX_ROUTES = 64
IDENTIFY_TRIES = 6
IDENTIFY_SECONDS = 0.5

# SE manual, page 89
_EVERYONE = Eui64("000000000000ffff")
_FIRST_BROADCAST = 0xFFFC
# With these the message has not left the module. A busy channel may have stopped only a retry.
_NO_ROOM = (Delivery.NO_BUFFERS, Delivery.INVALID_ENDPOINT, Delivery.RESOURCE_ERROR)
_FAILURES: dict[int, str] = {
    Delivery.CCA_FAILURE: "the channel is busy",
    Delivery.PURGED: "the stick's stack is not ready",
    Delivery.INVALID_DESTINATION: "the stick does not accept its endpoint",
    Delivery.NOT_JOINED_NETWORK: "the stick is on no network",
    Delivery.SELF_ADDRESSED: "that is the stick's own address",
    Delivery.ADDRESS_NOT_FOUND: "its address was not found",
    Delivery.ROUTE_NOT_FOUND: "there is no route",
    Delivery.PAYLOAD_TOO_LARGE: "the message is too long for the stick",
    Delivery.INDIRECT_MESSAGE_UNREQUESTED: "it did not wake up in time",
    Delivery.KEY_NOT_AUTHORIZED: "the stick has no negotiated key for it",
    **dict.fromkeys((Delivery.NO_ACK, Delivery.NETWORK_ACK_FAILURE), "it did not acknowledge"),
    **dict.fromkeys((Delivery.NO_BUFFERS, Delivery.RESOURCE_ERROR), "the stick is out of buffers"),
    Delivery.INVALID_ENDPOINT: "the stick is out of buffers, or does not accept its endpoint",
}


class Sender:
    """Sends packets through the module and waits for their delivery reports."""

    def __init__(
        self,
        link: Link,
        firmware: Firmware,
        max_transfer: int,
        listener: Listener,
    ) -> None:
        self._link = link
        self._firmware = firmware
        self._max_transfer = max_transfer
        self._listener = listener
        self._slots = asyncio.Semaphore(MAX_IN_FLIGHT)
        self._sleeper_slots = asyncio.Semaphore(MAX_TO_SLEEPERS)
        self._turns: weakref.WeakValueDictionary[int, asyncio.Lock] = weakref.WeakValueDictionary()
        self.broadcasts = BroadcastLimiter()
        self._sleepers: set[Eui64 | None] = set()
        self._routes: dict[int, tuple[int, ...]] = {}
        # Whose route the module holds. It keeps the last that it was given, by any host.
        self._routed: int | None = None
        link.watch(self._indicated)

    def remember(self, peer: Eui64, sleepy: bool) -> None:
        if sleepy:
            self._sleepers.add(peer)
        else:
            self._sleepers.discard(peer)

    def clear_route(self) -> None:
        """The module discards a route without relays, so it is given one that it never needs."""
        self._create_source_route(UNKNOWN_EUI64, COORDINATOR, (COORDINATOR,))

    async def send_zdo_request(
        self, node: int, cluster: int, request: bytes, to: Eui64 | None = None
    ) -> None:
        """Send a ZDO request."""
        to_many = node >= _FIRST_BROADCAST
        await self.send(
            Packet(node, to, ZDO_PROFILE, cluster, 0, 0, b"\0" + request, False, to_many)
        )

    async def send(self, packet: Packet) -> None:
        self._link.check()
        if len(packet.payload) > self._max_transfer:
            raise DeliveryError(
                f"The message has {len(packet.payload)} bytes, and this stick sends at most "
                f"{self._max_transfer}."
            )
        if packet.eui64 is None and not packet.broadcast and packet.node != COORDINATOR:
            packet = await self._with_long_address(packet)
        is_sleepy = packet.eui64 in self._sleepers
        async with contextlib.AsyncExitStack() as slots:
            # A peer puts together one fragmented message at a time.
            await slots.enter_async_context(self._turns.setdefault(packet.node, asyncio.Lock()))
            if packet.broadcast:
                await slots.enter_async_context(self.broadcasts.turn())
            if is_sleepy:
                await slots.enter_async_context(self._sleeper_slots)
            await slots.enter_async_context(self._slots)
            # The module goes on with a transmission that we give up, so that keeps its slot.
            sending = asyncio.create_task(self._transmit(packet, is_sleepy, slots.pop_all()))
        sending.add_done_callback(lambda _: sending.cancelled() or sending.exception())
        await asyncio.shield(sending)

    async def _with_long_address(self, packet: Packet) -> Packet:
        """Add the long address if the module needs it. The listener may be just finding it out."""
        if self._firmware.sends_to_short_addresses:
            return packet
        for _ in range(IDENTIFY_TRIES):
            if eui64 := self._listener.identify(packet.node):
                return dataclasses.replace(packet, eui64=eui64)
            await asyncio.sleep(IDENTIFY_SECONDS)
        raise DeliveryError(
            f"A frame to 0x{packet.node:04X} was not sent: this stick needs the long address too."
        )

    async def _transmit(
        self, packet: Packet, is_sleepy: bool, slots: contextlib.AsyncExitStack
    ) -> None:
        async with slots:
            status = await self._hand_over(packet, is_sleepy)
        # A broadcast is out even if no router was there to repeat it.
        if status == Delivery.SUCCESS or (packet.broadcast and status not in _NO_ROOM):
            return
        self._routes.pop(packet.node, None)
        if status == Delivery.KEY_NOT_AUTHORIZED and packet.eui64:
            self._listener.notice(KeyMissing(packet.eui64))
        cause = "the stick did not report on it"
        if status is not None:
            cause = _FAILURES.get(status, f"the stick reported 0x{status:02X}")
        peer = packet.eui64 or f"0x{packet.node:04X}"
        raise DeliveryError(f"A frame to {peer} was not delivered: {cause}.")

    async def _hand_over(self, packet: Packet, is_sleepy: bool) -> int | None:
        """Return the delivery status, or None if the module reports none."""
        request = transmission(packet, is_sleepy)
        seconds = SLEEPY_REPORT_SECONDS if is_sleepy else REPORT_SECONDS
        for number in range(NO_ROOM_TRIES):
            if number:
                await asyncio.sleep(NO_ROOM_SECONDS)
            report = await self._link.transmit(request, seconds, lambda: self._choose_route(packet))
            status = report.status if report else None
            if status not in _NO_ROOM:
                break
        return status

    def _choose_route(self, packet: Packet) -> None:
        if relays := self._routes.get(packet.node):
            self._create_source_route(packet.eui64 or UNKNOWN_EUI64, packet.node, relays)
        elif self._routed == packet.node != COORDINATOR:
            self.clear_route()

    def _create_source_route(self, eui64: Eui64, node: int, relays: tuple[int, ...]) -> None:
        self._link.api.send_without_response("create_source_route", address(eui64), node, 0, relays)
        self._routed = node

    def _indicated(self, indication: Indication) -> None:
        if isinstance(indication, RouteRecord):
            self._routes.pop(indication.node, None)
            self._routes[indication.node] = indication.relays
            if len(self._routes) > MAX_ROUTES:
                del self._routes[next(iter(self._routes))]


def transmission(packet: Packet, is_sleepy: bool = False) -> Request:
    eui64 = packet.eui64 or UNKNOWN_EUI64
    node = packet.node
    if packet.broadcast:
        # To all devices: Digi documents no narrower audience.
        eui64 = _EVERYONE
        node = UNKNOWN_NODE
    elif packet.eui64 is None and node == COORDINATOR:
        eui64 = Eui64("00" * 8)
        node = UNKNOWN_NODE
    # The network's greatest.
    radius = 0
    options = 0
    if packet.encrypted:
        options |= TransmitOption.ENABLE_APS_ENCRYPTION
    if is_sleepy:
        options |= TransmitOption.USE_EXTENDED_TIMEOUT
    return "tx_explicit", (
        address(eui64),
        node,
        packet.source_endpoint,
        packet.destination_endpoint,
        packet.cluster,
        packet.profile,
        radius,
        options,
        packet.payload,
    )
