"""Takes all that the radio delivers, and passes admitted frames to the dispatcher or ZDO server.

Each sender has a bounded queue, so none can hold up another. The sender's short address and the
time it was last heard are noted on the way. The radio's notices go to the Trust Center or joiner.
"""

import logging
from collections import deque
from collections.abc import Awaitable, Callable
from functools import partial
from typing import Protocol

from sedaemon.eui64 import Eui64
from sedaemon.network.addresses import Addresses
from sedaemon.network.dispatch import Dispatcher
from sedaemon.network.node import Node
from sedaemon.network.peer_events import PeerEvent
from sedaemon.network.zdo import messages as zdo
from sedaemon.network.zdo.server import ZdoServer
from sedaemon.radio.protocol import (
    ZDO_PROFILE,
    DeviceUpdate,
    KeyEstablished,
    Packet,
    RadioError,
    RadioEvent,
)
from sedaemon.tasks import log_failure
from sedaemon.zcl.codec import ParseError

log = logging.getLogger(__name__)

# Beyond this, a sender's frames go unacknowledged. All strangers share one queue.
MAX_QUEUED = 32

Work = Callable[[], Awaitable[None]]


class Observer(Protocol):
    """The part that is told what the radio reports about the network and its devices."""

    def notice(self, event: RadioEvent) -> None: ...

    def announced(self, eui64: Eui64) -> None:
        """A device has broadcast that it has joined or rejoined."""

    def used_unauthorized_key(self, eui64: Eui64) -> None:
        """A known device used a key that is not authorized."""


class Inbox:
    """Listens to the radio, and passes admitted frames to the dispatcher or the ZDO server."""

    def __init__(self, node: Node, observer: Observer) -> None:
        self._node = node
        self._observer = observer
        self._addresses = Addresses(node)
        self._dispatcher = Dispatcher(node)
        self._zdo = ZdoServer(node)
        self._queues: dict[Eui64 | None, deque[Work]] = {}

    def identify(self, node: int) -> Eui64 | None:
        device = self._node.directory.at(node)
        return device.eui64 if device else None

    def admit(self, packet: Packet) -> bool:
        if self._node.membership is None:
            return False
        if packet.eui64 is None:
            self._addresses.heard_stranger(packet)
        elif packet.node != self._node.membership.node:
            self._addresses.learn(packet.eui64, packet.node)
        if not self._node.gate.admits(packet):
            if packet.encrypted and (device := self._node.directory.get(packet.eui64)):
                self._observer.used_unauthorized_key(device.eui64)
            return False
        return len(self._queues.get(self._queue_of(packet), ())) < MAX_QUEUED

    def receive(self, packet: Packet) -> None:
        node = self._node
        if device := node.directory.get(packet.eui64):
            node.directory.observe(
                device.eui64, last_seen=node.clock.zigbee_now(), link_quality=packet.link_quality
            )
            node.peer_events.send(device.eui64, PeerEvent.HEARD)
        if packet.profile == ZDO_PROFILE:
            self._receive_zdo(packet)
            return
        node.frame_received.send(packet)
        if incoming := self._dispatcher.parse(packet):
            self._enqueue(packet, partial(self._dispatcher.serve, incoming))

    def notice(self, event: RadioEvent) -> None:
        match event:
            case DeviceUpdate(eui64, address, admitted=True) | KeyEstablished(eui64, int(address)):
                self._addresses.learn(eui64, address)
        self._observer.notice(event)

    def _receive_zdo(self, packet: Packet) -> None:
        if not packet.payload:
            return
        try:
            message = zdo.parse(packet.cluster, packet.payload[1:])
        except ParseError:
            return
        if isinstance(message, zdo.AddressResponse):
            self._addresses.learn(message.eui64, message.node)
        if isinstance(message, zdo.DeviceAnnouncement):
            sleepy = not message.capabilities & zdo.RECEIVER_ON_WHEN_IDLE
            self._addresses.learn(message.eui64, message.node, sleepy)
            router = bool(message.capabilities & zdo.FULL_FUNCTION)
            self._node.directory.observe(message.eui64, router=router)
            self._observer.announced(message.eui64)
        elif packet.cluster & zdo.RESPONSE:
            self._node.messenger.offer((packet.node, packet.cluster, packet.payload[0]), message)
        elif packet.needs_answer:
            self._enqueue(packet, partial(self._zdo.serve, packet, message))

    def _queue_of(self, packet: Packet) -> Eui64 | None:
        return packet.eui64 if self._node.directory.get(packet.eui64) else None

    def _enqueue(self, packet: Packet, work: Work) -> None:
        sender = self._queue_of(packet)
        if sender not in self._queues:
            self._queues[sender] = deque()
            self._node.tasks.spawn(self._work_through(sender))
        self._queues[sender].append(work)

    async def _work_through(self, sender: Eui64 | None) -> None:
        queue = self._queues[sender]
        try:
            while queue:
                try:
                    await queue.popleft()()
                except RadioError as error:
                    log.debug("A reply was lost. %s", error)
                except Exception as error:
                    log_failure(error)
        finally:
            del self._queues[sender]
