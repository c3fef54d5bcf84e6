"""The sending of frames through the security gate, and the matching of replies to requests."""

import asyncio
import contextlib
import dataclasses
import itertools
import random
from collections.abc import Hashable, Iterator
from typing import Any

from sedaemon.network.device import UNKNOWN_ADDRESS, Peer
from sedaemon.network.directory import Directory
from sedaemon.network.gate import Gate
from sedaemon.network.polling import Polling
from sedaemon.radio.protocol import SMART_ENERGY_PROFILE, ZDO_PROFILE, DeliveryError, Packet, Radio
from sedaemon.signals import Signal

# From a peer's acknowledgement to its reply, which may take three tries itself.
REPLY_SECONDS = 10
SLEEPY_REPLY_SECONDS = 30
MAX_REPLIES = 256


class NoReplyError(DeliveryError):
    """A request was delivered but not answered."""


class Messenger:
    """Sends ZCL and ZDO frames to peers, and hands each reply to the request that awaits it."""

    def __init__(self, radio: Radio, directory: Directory, gate: Gate, polling: Polling) -> None:
        self._radio = radio
        self._directory = directory
        self._gate = gate
        self._polling = polling
        # A peer that filters duplicates must not take a restarted daemon's frames for repeats.
        self._sequences = itertools.count(random.randrange(256))
        self._awaited: dict[Hashable, asyncio.Queue[Any]] = {}
        # Sent with each unicast as it goes out, and again with the cause if it is not delivered.
        self.frame_sent: Signal[[Packet, DeliveryError | None]] = Signal()

    def next_sequence(self) -> int:
        """Return the sequence number for a frame that is no reply."""
        return next(self._sequences) % 256

    async def send(self, peer: Peer, cluster: int, payload: bytes, *, encrypted: bool) -> None:
        """Send a frame, and return once the peer has acknowledged it. Raises RadioError."""
        with self._polling.awake():
            async with self._gate.lock(peer.eui64):
                device = self._directory.get(peer.eui64)
                node = self.node_of(peer)
                packet = Packet(
                    node=node,
                    eui64=None if peer.eui64 == UNKNOWN_ADDRESS else peer.eui64,
                    profile=SMART_ENERGY_PROFILE if peer.via else ZDO_PROFILE,
                    cluster=cluster,
                    source_endpoint=peer.via or 0,
                    destination_endpoint=peer.endpoint,
                    payload=payload,
                    encrypted=encrypted,
                )
                self._gate.check_outgoing(packet)
                if device is not None:
                    await self._radio.remember(device.eui64, node, sleepy=device.sleepy)
                self.frame_sent.send(packet, None)
                try:
                    await self._radio.send(packet)
                except DeliveryError as error:
                    self.frame_sent.send(packet, error)
                    raise

    async def broadcast_zdo(self, audience: int, cluster: int, payload: bytes) -> None:
        packet = Packet(audience, None, ZDO_PROFILE, cluster, 0, 0, payload)
        await self._radio.send(dataclasses.replace(packet, broadcast=True))

    def node_of(self, peer: Peer) -> int:
        device = self._directory.get(peer.eui64)
        node = peer.node if device is None or device.node is None else device.node
        if node is None:
            raise DeliveryError(f"{self._directory.label(peer.eui64)} is not on the network.")
        return node

    def reply_seconds(self, peer: Peer) -> float:
        device = self._directory.get(peer.eui64)
        return SLEEPY_REPLY_SECONDS if device and device.sleepy else REPLY_SECONDS

    @contextlib.contextmanager
    def awaiting(self, transaction: Hashable) -> Iterator[asyncio.Queue[Any]]:
        """Yield the queue of the replies to one request.

        Replies skip their sender's queue in the inbox, so a handler may itself ask and wait.
        """
        replies: asyncio.Queue[Any] = asyncio.Queue(MAX_REPLIES)
        self._awaited[transaction] = replies
        try:
            with self._polling.awake():
                yield replies
        finally:
            if self._awaited.get(transaction) is replies:
                del self._awaited[transaction]

    def offer(self, transaction: Hashable, reply: object) -> bool:
        """Hand a reply to its request, and return whether one was waiting for it."""
        replies = self._awaited.get(transaction)
        if replies is not None and not replies.full():
            replies.put_nowait(reply)
        return replies is not None

    async def next_reply(
        self, replies: asyncio.Queue[Any], peer: Peer, request: str, seconds: float | None = None
    ) -> Any:
        try:
            async with asyncio.timeout(seconds or self.reply_seconds(peer)):
                return await replies.get()
        except TimeoutError:
            label = self._directory.label(peer.eui64)
            raise NoReplyError(f"{label} did not answer {request}.") from None
