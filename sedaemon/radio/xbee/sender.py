"""Outgoing messages, source routes and delivery reports. The module fragments by itself."""

import asyncio
import contextlib
import weakref
from collections.abc import Callable

from sedaemon.eui64 import Eui64
from sedaemon.radio.pace import Pace
from sedaemon.radio.protocol import (
    COORDINATOR,
    ZDO_PROFILE,
    DeliveryError,
    KeyMissing,
    Packet,
    RadioEvent,
)
from sedaemon.radio.xbee.api import (
    ENCRYPTED,
    UNKNOWN_EUI64,
    UNKNOWN_NODE,
    Indication,
    RouteRecord,
    address,
)
from sedaemon.radio.xbee.link import Link, Request

# One more would hold up the module's serial buffer, which drops whole frames when it is full.
MAX_IN_FLIGHT = 4
# These take half a minute to fail, and must not keep everybody else waiting.
MAX_TO_SLEEPERS = 2
REPORT_SECONDS, SLEEPY_REPORT_SECONDS = 30, 90
MAX_ROUTES = 64

_EVERYONE = Eui64("000000000000ffff")
_FIRST_BROADCAST = 0xFFFC
_EXTENDED_TIMEOUT = 0x40
_NO_KEY = 0xBB
_FAILURES = {
    0x02: "the channel is busy",
    0x22: "the stick is on no network",
    0x24: "its address was not found",
    0x25: "there is no route",
    0x74: "the message is too long for the stick",
    0x75: "it did not wake up in time",
    _NO_KEY: "the stick has no negotiated key for it",
    **dict.fromkeys((0x01, 0x21), "it did not acknowledge"),
    **dict.fromkeys((0x18, 0x2C, 0x32), "the stick is out of buffers"),
}


class Sender:
    def __init__(self, link: Link, max_transfer: int, notice: Callable[[RadioEvent], None]) -> None:
        self._link, self._max_transfer, self._notice = link, max_transfer, notice
        self._slots = asyncio.Semaphore(MAX_IN_FLIGHT)
        self._sleeper_slots = asyncio.Semaphore(MAX_TO_SLEEPERS)
        self._turns: weakref.WeakValueDictionary[int, asyncio.Lock] = weakref.WeakValueDictionary()
        self.broadcasts = Pace()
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
        self._give_route(UNKNOWN_EUI64, COORDINATOR, (COORDINATOR,))

    async def order(self, node: int, cluster: int, request: bytes, to: Eui64 | None = None) -> None:
        """A ZDO request."""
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

    async def _transmit(
        self, packet: Packet, is_sleepy: bool, slots: contextlib.AsyncExitStack
    ) -> None:
        async with slots:
            self._link.check()
            self._choose_route(packet)
            seconds = SLEEPY_REPORT_SECONDS if is_sleepy else REPORT_SECONDS
            reports = await self._link.attempt([transmission(packet, is_sleepy)], seconds)
        # A broadcast is out even if no router was there to repeat it.
        if packet.broadcast or (reports and reports[0].status == 0):
            return
        self._routes.pop(packet.node, None)
        cause = "the stick did not report on it"
        if reports:
            status = reports[0].status
            cause = _FAILURES.get(status, f"the stick reported 0x{status:02X}")
            if status == _NO_KEY and packet.eui64:
                self._notice(KeyMissing(packet.eui64))
        peer = packet.eui64 or f"0x{packet.node:04X}"
        raise DeliveryError(f"A frame to {peer} was not delivered: {cause}.")

    def _choose_route(self, packet: Packet) -> None:
        if relays := self._routes.get(packet.node):
            self._give_route(packet.eui64 or UNKNOWN_EUI64, packet.node, relays)
        elif self._routed == packet.node != COORDINATOR:
            self.clear_route()

    def _give_route(self, eui64: Eui64, node: int, relays: tuple[int, ...]) -> None:
        self._link.api.tell("create_source_route", address(eui64), node, 0, relays)
        self._routed = node

    def _indicated(self, indication: Indication) -> None:
        if isinstance(indication, RouteRecord):
            self._routes.pop(indication.node, None)
            self._routes[indication.node] = indication.relays
            if len(self._routes) > MAX_ROUTES:
                del self._routes[next(iter(self._routes))]


def transmission(packet: Packet, is_sleepy: bool = False) -> Request:
    eui64, node = packet.eui64 or UNKNOWN_EUI64, packet.node
    if packet.broadcast:
        # To all devices: Digi documents no narrower audience.
        eui64, node = _EVERYONE, UNKNOWN_NODE
    elif packet.eui64 is None and node == COORDINATOR:
        eui64, node = Eui64("00" * 8), UNKNOWN_NODE
    radius, options = 0, ENCRYPTED * packet.encrypted | _EXTENDED_TIMEOUT * is_sleepy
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
