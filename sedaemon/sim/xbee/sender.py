"""Sends a virtual XBee's messages over the air, and gives the host each transmit status.

It finds the address and the route, and splits a long message into fragments.
"""

import asyncio
import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING

from sedaemon.sim.stack.aps import ENCRYPTION_COST
from sedaemon.sim.stack.frames import (
    ALL_AWAKE,
    ALL_ROUTERS,
    ANYBODY,
    COORDINATOR,
    EVERYONE,
    FIRST_BROADCAST,
    NOBODY,
)
from sedaemon.sim.stack.interface import Message, RefusedError, Status
from sedaemon.sim.stick import MAX_RELAYS
from sedaemon.sim.timers import Alarm
from sedaemon.sim.xbee import frames
from sedaemon.sim.xbee.frames import UNKNOWN_ADDRESS, Delivery, SourceRoute, Transmit

if TYPE_CHECKING:
    from sedaemon.sim.xbee.module import Module

# SE 1.2a 5.3.8
_INTERFRAME_SECONDS = 0.05
_NO_ADDRESS_ON_FAILURE = 0xFFFD
# A broadcast goes out three times (S2C guide). Half a second between them is our estimate.
_BROADCASTING_SECONDS = 1
_REFUSALS = {
    Status.NETWORK_DOWN: Delivery.NOT_JOINED,
    Status.TOO_LONG: Delivery.TOO_LARGE,
    Status.CANNOT_ENCRYPT: Delivery.KEY_NOT_AUTHORIZED,
    Status.KEY_NOT_AUTHORIZED: Delivery.KEY_NOT_AUTHORIZED,
}
# Codes that only later firmware is known to have.
_DETAILS = (
    Delivery.NO_MAC_ACK,
    Delivery.BROADCAST_NOT_RELAYED,
    Delivery.ENCRYPTED_BROADCAST,
    Delivery.NO_RESOURCES,
    Delivery.NOT_COLLECTED,
)


@dataclasses.dataclass
class Report:
    """The transmit status that the host gets for a message."""

    address: int
    delivery: Delivery = Delivery.SUCCESS
    retries: int = 0
    discovery: int = 0


class _UndeliveredError(Exception):
    def __init__(self, delivery: Delivery) -> None:
        self.delivery = delivery


def _require(condition: object, otherwise: Delivery) -> None:
    if not condition:
        raise _UndeliveredError(otherwise)


class Sender:
    """Carries out the host's requests to transmit."""

    def __init__(self, module: "Module", on_idle: Callable[[], None]) -> None:
        self._module = module
        self._node = module.node
        # The module holds one: the last that the host gave it.
        self._route: SourceRoute | None = None
        self._discovered: dict[int, tuple[int, ...]] = {}
        self._on_idle = on_idle
        self._under_way: dict[asyncio.Future[Status], Message] = {}
        self._discoveries = 0
        self._broadcasting = Alarm(self._node.timers, on_idle)

    @property
    def is_busy(self) -> bool:
        """Whether it is discovering, retrying or broadcasting (SE manual, page 15)."""
        is_retrying = any(message.transmissions > 1 for message in self._under_way.values())
        return is_retrying or self._discoveries > 0 or self._broadcasting.is_set

    def store_route(self, route: SourceRoute) -> None:
        quirks = self._node.quirks
        if len(route.relays) <= MAX_RELAYS and (
            route.relays or not quirks.xbee_discards_empty_route
        ):
            self._route = route
        if quirks.xbee_answers_source_route:
            self._send_status(route.id, Report(route.address))

    def start(self, request: Transmit) -> asyncio.Task[None]:
        route = self._route

        async def transmit() -> None:
            if self._lacks_long_address(request):
                report = Report(request.address, Delivery.ADDRESS_NOT_FOUND)
            else:
                report = await self.send(request, route)
            if delay := self._module.faults.status_delay:
                seconds = self._node.random.uniform(0, delay)
                self._node.timers.later(seconds, lambda: self._send_status(request.id, report))
            else:
                self._send_status(request.id, report)

        return self._node.timers.spawn(transmit())

    async def send(self, request: Transmit, route: SourceRoute | None = None) -> Report:
        node = self._node
        report = Report(request.address)
        options = request.options
        if not node.quirks.xbee_obeys_transmit_options:
            options &= frames.ENCRYPTED
        frame = dataclasses.replace(
            request.frame,
            secured=bool(options & frames.ENCRYPTED),
            wants_ack=not options & frames.NO_RETRIES,
        )
        message = Message(request.address, frame, discover_route=True, source_long=node.long)
        message.extended_timeout = bool(options & frames.EXTENDED_TIMEOUT)
        try:
            _require(node.is_up, Delivery.NOT_JOINED)
            if _is_broadcast(request):
                await self._broadcast(message, request.radius)
                report.address = UNKNOWN_ADDRESS
            else:
                await self._unicast(message, request.long, route, report)
                report.address = message.peer
        except RefusedError as refusal:
            report.delivery = _REFUSALS.get(refusal.status, Delivery.NO_RESOURCES)
        except _UndeliveredError as error:
            report.delivery = error.delivery
        return report

    def _lacks_long_address(self, request: Transmit) -> bool:
        is_short_alone = request.long == ANYBODY and not _is_broadcast(request)
        return is_short_alone and not self._module.versions.sends_to_short_addresses

    async def _broadcast(self, message: Message, radius: int) -> None:
        _require(not message.frame.secured, Delivery.ENCRYPTED_BROADCAST)
        if message.peer not in (ALL_AWAKE, ALL_ROUTERS):
            message.peer = EVERYONE
        message.radius = radius or self._module.registers["BH"]
        relayed = await self._hand_over(message)
        self._broadcasting.set(self._node.takes(_BROADCASTING_SECONDS))
        is_reported = self._node.quirks.xbee_reports_unrelayed_broadcast
        _require(relayed or not is_reported, Delivery.BROADCAST_NOT_RELAYED)

    async def _unicast(
        self, message: Message, long: bytes, route: SourceRoute | None, report: Report
    ) -> None:
        node = self._node
        frame = message.frame
        shortened = frame.secured and node.quirks.xbee_encryption_shortens_messages
        limit = node.settings.max_outgoing_transfer - ENCRYPTION_COST * shortened
        _require(len(frame.payload) <= limit, Delivery.TOO_LARGE)
        await self._address(message, long, report)
        if message.peer == node.network.address:
            is_zdo = frame.destination_endpoint == 0 and node.quirks.xbee_answers_own_zdo
            _require(is_zdo, Delivery.SELF_ADDRESSED)
        if frame.secured:
            key = node.keys.link_key(message.destination_long or NOBODY)
            known = message.destination_long is not None
            _require(known and key and key.authorized, Delivery.KEY_NOT_AUTHORIZED)
        if message.extended_timeout or node.addresses.needs_extended_timeout(message.peer):
            report.discovery |= frames.EXTENDED_TIMEOUT
        await self._choose_route(message, route, report)
        if not await self._deliver(message, report):
            self._module.address_book.forget(message.destination_long or NOBODY)
            self._discovered.pop(message.peer, None)
            _require(not frame.wants_ack, Delivery.NO_NETWORK_ACK)
            _require(not node.parent.is_sleepy(message.peer), Delivery.NOT_COLLECTED)
            raise _UndeliveredError(Delivery.NO_MAC_ACK)

    async def _address(self, message: Message, long: bytes, report: Report) -> None:
        """Complete the pair of addresses. A short one from the host is taken on trust."""
        addresses = self._node.addresses
        book = self._module.address_book
        if long == NOBODY:
            message.peer = COORDINATOR
        elif message.peer >= FIRST_BROADCAST:
            _require(long != ANYBODY, Delivery.ADDRESS_NOT_FOUND)
            if (address := addresses.address_of(long)) is None:
                report.discovery |= frames.ADDRESS_DISCOVERY
                address = await self._discover(long)
            if address is None:
                raise _UndeliveredError(Delivery.ADDRESS_NOT_FOUND)
            message.peer = address
        if long not in (NOBODY, ANYBODY):
            book.remember(long, message.peer)
            _require(addresses.long_of(message.peer) == long, Delivery.ADDRESS_NOT_FOUND)
        message.destination_long = addresses.long_of(message.peer)

    async def _discover(self, long: bytes) -> int | None:
        self._discoveries += 1
        try:
            return await self._module.address_book.discover(long)
        finally:
            self._discoveries -= 1
            self._node.timers.loop.call_soon(self._on_idle)

    async def _choose_route(
        self, message: Message, route: SourceRoute | None, report: Report
    ) -> None:
        node = self._node
        relays = node.addresses.relays_to(message.peer) or () if node.is_router else ()
        if route is not None and route.address == message.peer and route.relays:
            # The air carries every frame straight there, so a wrong route is lost here.
            if route.relays != relays:
                await asyncio.sleep(3 * node.settings.ack_seconds)
                raise _UndeliveredError(Delivery.NO_NETWORK_ACK)
            message.relays = relays
        elif relays and self._discovered.get(message.peer) != relays:
            self._discovered[message.peer] = relays
            report.discovery |= frames.ROUTE_DISCOVERY

    async def _deliver(self, message: Message, report: Report) -> bool:
        """Whole or in blocks, with a window of one. A lost block loses the message."""
        node = self._node
        payload = message.frame.payload
        blocks = [payload]
        if len(payload) > node.aps.room(message):
            message.frame.block = 0
            message.frame.wants_ack = True
            size = node.aps.room(message)
            blocks = [payload[start : start + size] for start in range(0, len(payload), size)]
            message.frame.block_count = len(blocks)
        for index, block in enumerate(blocks):
            if index:
                await asyncio.sleep(_INTERFRAME_SECONDS)
                frame = dataclasses.replace(message.frame, block=index)
                message = dataclasses.replace(message, frame=frame, transmissions=0)
            message.frame.payload = block
            delivered = await self._hand_over(message)
            report.retries += max(0, message.transmissions - 1)
            if not delivered:
                return False
        return True

    async def _hand_over(self, message: Message) -> bool:
        done: asyncio.Future[Status] = self._node.timers.loop.create_future()
        self._node.aps.send(message, done.set_result)
        self._under_way[done] = message
        try:
            return await asyncio.shield(done) is Status.OK
        finally:
            del self._under_way[done]
            self._node.timers.loop.call_soon(self._on_idle)

    def _send_status(self, frame_id: int, report: Report) -> None:
        quirks = self._node.quirks
        address = report.address
        delivery: int = report.delivery
        if delivery == Delivery.KEY_NOT_AUTHORIZED:
            delivery = quirks.xbee_unauthorized_status
        elif delivery in _DETAILS and not quirks.xbee_detailed_delivery_status:
            delivery = Delivery.NO_NETWORK_ACK
        if delivery and not quirks.xbee_failure_names_address:
            address = _NO_ADDRESS_ON_FAILURE
        if frame_id:
            self._module.send_to_host(
                frames.transmit_status(
                    frame_id, address, report.retries, delivery, report.discovery
                )
            )


def _is_broadcast(request: Transmit) -> bool:
    by_address = request.address in (EVERYONE, ALL_AWAKE, ALL_ROUTERS)
    return request.long == frames.BROADCAST_LONG or by_address
