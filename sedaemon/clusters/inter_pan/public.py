"""Gives prices and one public message to any device in radio range (SE 1.0 5.6 and Annex B).

It answers their requests without encryption, and broadcasts changes to the PANs that have asked. It
also stores which message the operator has made public.
"""

import asyncio
import contextlib
import random
from collections.abc import Mapping
from functools import partial

from sedaemon.clusters.inter_pan import answers, frames
from sedaemon.clusters.inter_pan.transport import (
    InterPanSender,
    RateLimit,
    RequestQueue,
    parse_request,
)
from sedaemon.clusters.messaging import MessagingServer
from sedaemon.clusters.price import PriceServer
from sedaemon.errors import InputError
from sedaemon.network.cluster import Server
from sedaemon.network.device import UNKNOWN_ADDRESS
from sedaemon.network.node import Node
from sedaemon.radio.protocol import RadioError
from sedaemon.store import StoredValue, Transaction
from sedaemon.tasks import wait_for_event
from sedaemon.zcl import messaging, price
from sedaemon.zcl.command import Command

# SE 1.0 D.4.2.4.1
LONGEST_DELAY_SECONDS = 0.5
# PANs that have asked are told of changes: so many, for so long, and no more often than this.
MOST_LISTENERS = 4
LISTENING_SECONDS = 86_400
BROADCAST_PAUSE_SECONDS = 10

# The id of the message that the operator has made public.
_PUBLIC_MESSAGE: StoredValue[int | None] = StoredValue("inter_pan.public_message", int)
_REQUESTS = (*answers.PRICE_REQUESTS, messaging.GetLastMessage)
_RECEIVER_ON_WHEN_IDLE = 0x01


class PublicService:
    """Answers anonymous inter-PAN requests, and sends changes to the PANs that have asked."""

    def __init__(self, node: Node, sender: InterPanSender, servers: Mapping[int, Server]) -> None:
        self._node = node
        self._sender = sender
        prices = servers[price.CLUSTER.id]
        messages = servers[messaging.CLUSTER.id]
        # The public service runs only on an ESI, which always has both.
        assert isinstance(prices, PriceServer)
        assert isinstance(messages, MessagingServer)
        self._price_server = prices
        self._messaging_server = messages
        self._limit = RateLimit(node.config.inter_pan.public_requests, 60)
        self._queue = RequestQueue(node)
        # By cluster, when each PAN last asked; the longest ago first.
        self._listeners: dict[int, dict[int, float]] = {
            price.CLUSTER.id: {},
            messaging.CLUSTER.id: {},
        }
        self._price_changed = asyncio.Event()
        self._message_changed = asyncio.Event()
        # The message that listeners may be showing.
        self._shown: int | None = None
        prices.rate_changed.connect(self._price_changed.set)
        messages.message_store.changed.connect(self._message_changed.set)
        node.tasks.keep_running(self._broadcast_prices)
        node.tasks.keep_running(self._broadcast_messages)

    def receive(self, request: frames.Request) -> bool:
        """Queue the answer to a request, or return False. A stranger is never told why."""
        frame, command = parse_request(request.cluster, request.payload) or (None, None)
        if frame is None or not isinstance(command, _REQUESTS):
            return False
        answer = partial(self._answer, request, command, frame.sequence)
        return self._limit.allows() and self._queue.offer(answer)

    async def message(self) -> messaging.DisplayMessage | None:
        """Return the current message, if it is the one that was made public."""
        public_id = await self._node.store.get(_PUBLIC_MESSAGE)
        current = await self._current()
        if current is None or current.message_id != public_id:
            return None
        return answers.plain_message(current, frames.PLAIN_ROOM)

    async def publish(self, message_id: int) -> None:
        """Make the current message public."""
        entry = await self._messaging_server.message_store.current()
        if entry is None or entry.id != message_id:
            raise InputError(
                "That is not the current message for the whole network. "
                "See `sedaemon message list`."
            )
        current = await self._current()
        if current is None or current.message_id != message_id:
            raise InputError("That message is protected, so it stays private.")
        await self._set_public(
            message_id, "inter_pan.published", f"Message {message_id} is public."
        )

    async def withdraw(self) -> None:
        """Make no message public."""
        await self._set_public(None, "inter_pan.withdrawn", "No message is public.")

    async def _set_public(self, message_id: int | None, kind: str, text: str) -> None:
        def store(transaction: Transaction) -> None:
            transaction.put(_PUBLIC_MESSAGE, message_id)
            transaction.after_commit(partial(self._node.audit.record, kind, text))
            transaction.after_commit(self._message_changed.set)

        await self._node.store.transaction(store)

    async def _current(self) -> messaging.DisplayMessage | None:
        """Return what a device that we know nothing of would be shown without a password."""
        for command in await self._ask(self._messaging_server, messaging.GetLastMessage()):
            if isinstance(command, messaging.DisplayMessage):
                return command
        return None

    async def _ask(self, server: Server, command: Command) -> list[Command]:
        # Not in the sender's name, which anybody can claim.
        return await answers.ask(server, command, UNKNOWN_ADDRESS)

    async def _prices(self, request: Command) -> list[price.PublishPrice]:
        found = await self._ask(self._price_server, request)
        return [answers.plain_price(each) for each in found if isinstance(each, price.PublishPrice)]

    async def _answer(self, request: frames.Request, command: Command, sequence: int) -> None:
        send = partial(self._sender.send, request.pan, cluster=request.cluster, sequence=sequence)
        if isinstance(command, messaging.GetLastMessage):
            self._add_listener(request)
            if message := await self.message():
                self._shown = self._shown or message.message_id
                await send(request.sender, command=message)
            return
        if getattr(command, "command_options", 0) & _RECEIVER_ON_WHEN_IDLE:
            self._add_listener(request)
        # Every ESI in range may answer, so each waits for a while, and then tells the whole PAN.
        await asyncio.sleep(random.uniform(0, LONGEST_DELAY_SECONDS))
        for each in await self._prices(command):
            await send(None, command=each)

    def _add_listener(self, request: frames.Request) -> None:
        pans = self._listeners[request.cluster]
        pans.pop(request.pan, None)
        pans[request.pan] = asyncio.get_running_loop().time()
        if len(pans) > MOST_LISTENERS:
            del pans[next(iter(pans))]

    async def _broadcast_prices(self) -> None:
        while await wait_for_event(self._price_changed, None):
            if self._listeners[price.CLUSTER.id]:
                for each in await self._prices(price.GetCurrentPrice()):
                    await self._broadcast(price.CLUSTER.id, each)
                await asyncio.sleep(BROADCAST_PAUSE_SECONDS)

    async def _broadcast_messages(self) -> None:
        while await wait_for_event(self._message_changed, None):
            message = await self.message()
            before = self._shown
            self._shown = message.message_id if message else None
            if before == self._shown:
                continue
            command = message or messaging.CancelMessage(before or 0)
            await self._broadcast(messaging.CLUSTER.id, command)
            await asyncio.sleep(BROADCAST_PAUSE_SECONDS)

    async def _broadcast(self, cluster: int, command: Command) -> None:
        now = asyncio.get_running_loop().time()
        sequence = self._node.messenger.next_sequence()
        for pan, asked_at in tuple(self._listeners[cluster].items()):
            if now - asked_at < LISTENING_SECONDS:
                # Nothing confirms a broadcast, so a device must ask now and then in any case.
                with contextlib.suppress(RadioError):
                    await self._sender.send(pan, None, cluster, command, sequence)
