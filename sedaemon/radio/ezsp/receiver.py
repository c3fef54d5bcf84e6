"""Handles an EZSP stick's incoming messages and notices, in their order of arrival.

For each message it finds the sender, asks whether it may come in, and joins its fragments. It also
sends the APS acknowledgements, and leaves them to the stick if the firmware refuses that.
"""

import asyncio
import dataclasses
import logging
from typing import Any

from sedaemon.eui64 import Eui64
from sedaemon.radio.ezsp import configure, keys
from sedaemon.radio.ezsp.layouts import ApsFrame
from sedaemon.radio.ezsp.link import Fields, Link
from sedaemon.radio.ezsp.sender import ENCRYPTION, FRAGMENT, RETRY, ZDO_RESPONSE
from sedaemon.radio.ezsp.status import BUSY, Status
from sedaemon.radio.fragments import Reassembler
from sedaemon.radio.protocol import (
    ZDO_PROFILE,
    Arrival,
    DeviceUpdate,
    Listener,
    Packet,
    ParentSilent,
    PartnerKey,
    RadioEvent,
    RadioLostError,
)
from sedaemon.tasks import log_failure

log = logging.getLogger(__name__)

# Beyond this many, messages go unacknowledged and their senders try again.
MAX_WAITING = 256
# Our own limits. A round outlasts the 16 ms for which a USB converter may hold back a callback.
DRAIN_ROUNDS, DRAIN_SECONDS = 50, 0.02

# The numbers are those of the vendor's ember-types.h, and the window of its fragmentation plugin.
_UNICAST, _REPLY, _MULTICAST, _BROADCAST = 0, 1, 2, 4
_ZDO_RESPONSE_REQUIRED = 0x4000
_ALL_BLOCKS_OF_THE_WINDOW = 0xFF00
# These refusals of sendReply concern one message, not the policy.
_PASSING = BUSY | {Status.NETWORK_DOWN, Status.ENCRYPTION_ERROR, Status.KEY_NOT_AUTHORIZED}
_DENIED = 2
_PARTNER_KEY_SET = 0x01
_ARRIVALS = {
    0: Arrival.SECURED_REJOIN,
    1: Arrival.JOINED,
    2: Arrival.LEFT,
    3: Arrival.UNSECURED_REJOIN,
}
# EZSP 13's names for what later versions call otherwise.
_RENAMED = {
    "type": "message_type",
    "apsFrame": "aps_frame",
    "lastHopLqi": "lqi",
    "sender": "nwk",
    "messageContents": "message",
}


class Receiver:
    """Turns the stick's callbacks into packets and events for the listener."""

    def __init__(self, link: Link, listener: Listener, reassembler: Reassembler) -> None:
        self._link = link
        self._listener = listener
        self._reassembler = reassembler
        self._announced_sender: Any = None
        self._has_acknowledged = False
        self._waiting: asyncio.Queue[Fields | RadioEvent | asyncio.Future[None]] = asyncio.Queue()
        link.watch(self._callback)

    async def run(self) -> None:
        while True:
            item = await self._waiting.get()
            try:
                if isinstance(item, asyncio.Future):
                    item.set_result(None)
                elif isinstance(item, RadioEvent):
                    if isinstance(item, PartnerKey):
                        await keys.keep_transient(self._link, item.partner)
                    self._listener.notice(item)
                else:
                    await self._message(item)
            except RadioLostError:
                return
            except Exception as error:
                log_failure(error)

    async def drain(self) -> None:
        # A response can overtake callbacks that are queued in the stick, and may not say so.
        for _ in range(DRAIN_ROUNDS):
            received = self._link.callbacks_received
            await asyncio.sleep(DRAIN_SECONDS)
            await self._link.call("nop")
            if not self._link.callbacks_pending and self._link.callbacks_received == received:
                break
        marker: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._waiting.put_nowait(marker)
        while not await self._link.wait(marker, 1):
            log.debug("Still delivering what the stick had received.")

    def _callback(self, name: str, fields: Fields) -> None:
        if name == "incomingSenderEui64Handler":
            # EZSP 13 sends this just before the message, if it knows the sender.
            self._announced_sender = fields["senderEui64"]
        elif name == "incomingMessageHandler":
            message = {_RENAMED.get(key, key): value for key, value in fields.items()}
            message.setdefault("eui64", self._announced_sender)
            self._announced_sender = None
            if self._waiting.qsize() < MAX_WAITING:
                self._waiting.put_nowait(message)
        elif name == "trustCenterJoinHandler":
            if fields["status"] in _ARRIVALS and self._waiting.qsize() < 2 * MAX_WAITING:
                self._waiting.put_nowait(_device_update(fields))
        elif name == "pollCompleteHandler" and self._link.status(fields) is Status.NO_ACK:
            self._waiting.put_nowait(ParentSilent())
        elif name == "zigbeeKeyEstablishmentHandler" and fields["status"] == _PARTNER_KEY_SET:
            self._waiting.put_nowait(PartnerKey(Eui64.from_wire(bytes(fields["partner"]))))

    async def _message(self, message: Fields) -> None:
        kind = message["message_type"]
        frame = message["aps_frame"]
        node = message["nwk"]
        if kind not in (_UNICAST, _REPLY, _MULTICAST, _BROADCAST):
            return
        is_answered = configure.is_answered_by_stick(self._link, frame.profile, frame.cluster)
        if is_answered:
            # The bindings that count are the host's, and the stick has room for few.
            await self._link.call("clearBindingTable")
        packet = Packet(
            node=node,
            eui64=_known(message["eui64"]) or await self._look_up(node),
            profile=frame.profile,
            cluster=frame.cluster,
            source_endpoint=frame.source_endpoint,
            destination_endpoint=frame.destination_endpoint,
            payload=message["message"],
            encrypted=bool(frame.options & ENCRYPTION),
            broadcast=kind in (_MULTICAST, _BROADCAST),
            needs_answer=is_answered or bool(frame.options & _ZDO_RESPONSE_REQUIRED),
            link_quality=message["lqi"],
        )
        if not self._listener.admit(packet):
            return
        if kind != _UNICAST or not frame.options & (RETRY | FRAGMENT):
            self._listener.receive(packet)
            return
        count, index = divmod(frame.group, 256) if frame.options & FRAGMENT else (1, 0)
        stream = (node, packet.eui64, frame.sequence, packet.cluster, packet.encrypted)
        now = asyncio.get_running_loop().time()
        verdict = self._reassembler.add(node, stream, index, count, packet.payload, now)
        try:
            if verdict.message is not None:
                if verdict.message != packet.payload:
                    packet = dataclasses.replace(packet, payload=verdict.message)
                self._listener.receive(packet)
                # An answer that is ready at once goes first. Others follow the acknowledgement.
                await asyncio.sleep(0)
        finally:
            if verdict.acknowledge:
                await self._acknowledge(node, frame, index)

    async def _acknowledge(self, node: int, frame: ApsFrame, block: int) -> None:
        link = self._link
        if frame.options & FRAGMENT:
            window = frame._replace(group=_ALL_BLOCKS_OF_THE_WINDOW | block)
            await link.call("sendReply", node, window, b"")
        elif configure.host_acknowledges(link):
            reply = await link.call("sendReply", node, frame, b"")
            if _is_copy(frame):
                return
            self._has_acknowledged |= reply["status"] == 0
            if not self._has_acknowledged and link.status(reply) not in _PASSING:
                await configure.let_stick_acknowledge(link)

    async def _look_up(self, node: int) -> Eui64 | None:
        """The stick's word counts first, because it chose the key by it."""
        reply = await self._link.call("lookupEui64ByNodeId", node)
        found = _known(reply["eui64"]) if reply["status"] == 0 else None
        return found or self._listener.identify(node)


def _is_copy(frame: ApsFrame) -> bool:
    """Whether it is a ZDO request that the stack has answered, and may have acknowledged."""
    is_request = frame.profile == ZDO_PROFILE and not frame.cluster & ZDO_RESPONSE
    return is_request and not frame.options & _ZDO_RESPONSE_REQUIRED


def _known(address: Any) -> Eui64 | None:
    if address is None or set(address) in ({0x00}, {0xFF}):
        return None
    return Eui64.from_wire(bytes(address))


def _device_update(fields: Fields) -> DeviceUpdate:
    return DeviceUpdate(
        eui64=Eui64.from_wire(bytes(fields["newNodeEui64"])),
        node=int(fields["newNodeId"]),
        parent=int(fields["parentOfNewNodeId"]),
        arrival=_ARRIVALS[fields["status"]],
        admitted=fields["policyDecision"] != _DENIED,
    )
