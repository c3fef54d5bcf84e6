"""Sending on an EZSP stick: addresses, payload limits, fragmentation and delivery reports."""

import asyncio
import contextlib
import itertools
import weakref
from collections.abc import Awaitable, Callable

from sedaemon.eui64 import Eui64
from sedaemon.radio import fragments
from sedaemon.radio.broadcast_limit import BroadcastLimiter
from sedaemon.radio.ezsp import configure
from sedaemon.radio.ezsp.keys import HOST_KEYS_REFUSED, address
from sedaemon.radio.ezsp.layouts import ApsFrame
from sedaemon.radio.ezsp.link import (
    FIRST_BUSY_SECONDS,
    LONGEST_BUSY_PAUSE_SECONDS,
    LONGEST_BUSY_SECONDS,
    Fields,
    Link,
)
from sedaemon.radio.ezsp.status import BUSY, Status, describe
from sedaemon.radio.protocol import DeliveryError, Packet
from sedaemon.tasks import Backoff, wait_for_event

# The APS options of the vendor's ember-types.h
ENCRYPTION, RETRY, ROUTE_DISCOVERY, FRAGMENT = 0x0020, 0x0040, 0x0100, 0x8000
ZDO_RESPONSE = 0x8000

# Octets of payload in one frame, and what is taken from them (the vendor's util/config.h).
WHOLE_PAYLOAD = 82
ENCRYPTION_COST = 9
FRAGMENT_COST = 2
LONGEST_SOURCE_ROUTE_COST = 2 + 2 * 11
USUAL_SOURCE_ROUTE_COST = 2 + 2 * 8
EMPTY_SOURCE_ROUTE_COST = 2
MAX_BLOCKS = 255
# SE 1.2a 5.3.8
INTERFRAME_SECONDS = 0.05
# Three tries to a sleeping device take about 27 s; the stick reports the outcome itself.
REPORT_SECONDS = 60
# Real sticks report their own broadcasts under tag 255.
TAGS = range(1, 255)

# The vendor's ember-types.h, command-prototypes.h of EZSP 14, and ezsp-enum.h
DIRECT = 0
_NO_ALIAS = 0xFFFF
_SOURCE_ROUTE_OVERHEAD = 0x02


class _RefusedError(DeliveryError):
    """The stick has not taken the frame."""


class Sender:
    """Sends packets, in fragments if need be, and waits for their delivery reports."""

    def __init__(self, link: Link, address_slots: int, has_cbke: bool) -> None:
        self._link = link
        self._has_cbke = has_cbke
        self._address_slots = address_slots
        # Least recently written first.
        self._addresses: dict[Eui64, tuple[int, int, bool]] = {}
        self._tags = itertools.cycle(TAGS)
        self._reports: dict[int | None, asyncio.Future[Fields]] = {}
        self._turns: weakref.WeakValueDictionary[int, asyncio.Lock] = weakref.WeakValueDictionary()
        self._line = asyncio.Lock()
        self._reported = asyncio.Event()
        self.broadcasts = BroadcastLimiter()
        self._assumed_route_cost = USUAL_SOURCE_ROUTE_COST
        link.watch(self._callback)

    async def remember(self, peer: Eui64, node: int, sleepy: bool) -> None:
        known = self._addresses.get(peer)
        if not self._address_slots or (known and known[1:] == (node, sleepy)):
            return
        # Two entries for one short address would leave the choice of key to chance.
        former = next((other for other, held in self._addresses.items() if held[1] == node), None)
        if known or former or len(self._addresses) >= self._address_slots:
            slot = self._addresses.pop(peer if known else former or next(iter(self._addresses)))[0]
        else:
            taken = {entry[0] for entry in self._addresses.values()}
            slot = min(set(range(self._address_slots)) - taken)
        self._addresses[peer] = slot, node, sleepy
        reply = await self._link.call("replaceAddressTableEntry", slot, address(peer), node, sleepy)
        if reply["status"] != 0:
            # A slot is refused while a message is on its way through it: try again next time.
            self._addresses.pop(peer, None)

    async def inherit_addresses(self, earlier: "Sender") -> None:
        for peer, (_, node, sleepy) in tuple(earlier._addresses.items()):
            await self.remember(peer, node, sleepy)

    async def send(self, packet: Packet) -> None:
        request = packet.cluster ^ ZDO_RESPONSE
        if configure.is_answered_by_stick(self._link, packet.profile, request):
            return
        # One at a time to each peer: order is kept, and a dead peer ties up only one slot.
        async with self._turns.setdefault(packet.node, asyncio.Lock()):
            if packet.broadcast:
                async with self.broadcasts.turn():
                    await self._transmit(packet, _frame(packet, 0), packet.payload)
                return
            options = RETRY | ROUTE_DISCOVERY | (ENCRYPTION if packet.encrypted else 0)
            room = WHOLE_PAYLOAD - (ENCRYPTION_COST if packet.encrypted else 0)
            spare = room - len(packet.payload)
            # Asking for the route first would cost most messages a round trip to the stick.
            if spare >= self._assumed_route_cost and await self._send_whole(packet, options, spare):
                return
            cost = await self._source_route_cost(packet.node)
            # The stick names this cost for a neighbour, but sends it no source route (the vendor's
            # source-route.c). A peer that cannot reassemble blocks needs the message whole.
            if cost == EMPTY_SOURCE_ROUTE_COST and 0 <= spare < cost:
                with contextlib.suppress(_RefusedError):
                    await self._transmit(packet, _frame(packet, options), packet.payload)
                    return
            if cost > spare:
                await self._send_blocks(packet, options | FRAGMENT, room - cost - FRAGMENT_COST)
            else:
                await self._transmit(packet, _frame(packet, options), packet.payload)

    async def _send_whole(self, packet: Packet, options: int, spare: int) -> bool:
        """Send a packet in one frame.

        Return False if its route leaves no room for it, in which case nothing has gone on the air.
        """
        try:
            await self._transmit(packet, _frame(packet, options), packet.payload)
        except DeliveryError as error:
            if spare >= LONGEST_SOURCE_ROUTE_COST:
                raise
            if await self._source_route_cost(packet.node) <= spare:
                raise
            self._assumed_route_cost = LONGEST_SOURCE_ROUTE_COST
            # It may have arrived, and the peer could not tell blocks from another message.
            if not isinstance(error, _RefusedError):
                raise
            return False
        return True

    async def _send_blocks(self, packet: Packet, options: int, size: int) -> None:
        blocks = fragments.split(packet.payload, size)
        if len(blocks) > MAX_BLOCKS:
            raise DeliveryError(f"A message of {len(packet.payload)} octets is too long to send.")
        # The stick numbers the first block, and the rest must carry that number.
        sequence = 0
        for index, block in enumerate(blocks):
            if index:
                await asyncio.sleep(INTERFRAME_SECONDS)
            frame = _frame(packet, options, len(blocks) << 8 | index, sequence)
            assigned = await self._transmit(packet, frame, block)
            sequence = sequence if index else assigned

    async def _source_route_cost(self, node: int) -> int:
        reply = await self._link.call("getExtendedValue", _SOURCE_ROUTE_OVERHEAD, node)
        cost = reply["value"][0] if reply["status"] == 0 and reply["value"] else 0
        # 0xFF stands for a route that is not known.
        return int(cost) if cost <= LONGEST_SOURCE_ROUTE_COST else 0

    async def _transmit(self, packet: Packet, frame: ApsFrame, payload: bytes) -> int:
        """Hand one frame to the stick and await its report. Returns its APS counter."""
        if len(self._reports) >= len(TAGS):
            raise DeliveryError("Too many messages are under way.")
        tag = next(tag for tag in self._tags if tag not in self._reports)
        report = self._reports[tag] = asyncio.get_running_loop().create_future()
        try:
            reply = await self._submit_with_retries(
                lambda: self._submit(packet, frame, tag, payload)
            )
            status = reply["status"]
            if self._link.status(reply) is Status.KEY_NOT_AUTHORIZED and not self._has_cbke:
                raise self._link.end_as_unsuitable(HOST_KEYS_REFUSED)
            # Many sticks report a broadcast that no neighbour relayed as failed.
            if status == 0 and not packet.broadcast:
                if not await self._link.wait(report, REPORT_SECONDS):
                    raise DeliveryError(f"The stick never reported on a frame to {_name(packet)}.")
                status = report.result()["status"]
            if status != 0:
                kind = DeliveryError if reply["status"] == 0 else _RefusedError
                raise kind(f"No delivery to {_name(packet)}: {describe(status)}.")
            return int(reply["sequence"])
        finally:
            del self._reports[tag]

    async def _submit_with_retries(self, submit: Callable[[], Awaitable[Fields]]) -> Fields:
        """Submit a message, and again for as long as the stick is busy.

        While the stick holds as many unicasts as it can, only the first in line asks again.
        """
        status = self._link.status
        now = asyncio.get_running_loop().time
        deadline = now() + LONGEST_BUSY_SECONDS
        pauses = Backoff(FIRST_BUSY_SECONDS, LONGEST_BUSY_PAUSE_SECONDS)
        while True:
            async with self._line:
                reply = await submit()
                while status(reply) is Status.MESSAGE_LIMIT and now() < deadline:
                    await wait_for_event(self._reported, FIRST_BUSY_SECONDS)
                    reply = await submit()
            if status(reply) not in BUSY or now() >= deadline:
                return reply
            await asyncio.sleep(pauses.next())

    async def _submit(self, packet: Packet, frame: ApsFrame, tag: int, payload: bytes) -> Fields:
        link = self._link
        if not packet.broadcast:
            return await link.call("sendUnicast", DIRECT, packet.node, frame, tag, payload)
        if link.version < 14:
            return await link.call("sendBroadcast", packet.node, frame, 0, tag, payload)
        return await link.call("sendBroadcast", _NO_ALIAS, packet.node, 0, frame, 0, tag, payload)

    def _callback(self, name: str, fields: Fields) -> None:
        if name == "messageSentHandler":
            self._reported.set()
            report = self._reports.get(self._link.tag_of(fields))
            if report is not None and not report.done():
                report.set_result(fields)


def _frame(packet: Packet, options: int, group: int = 0, sequence: int = 0) -> ApsFrame:
    endpoints = packet.source_endpoint, packet.destination_endpoint
    return ApsFrame(packet.profile, packet.cluster, *endpoints, options, group, sequence)


def _name(packet: Packet) -> str:
    return packet.eui64 or f"0x{packet.node:04X}"
