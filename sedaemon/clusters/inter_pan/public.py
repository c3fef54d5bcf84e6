"""Anonymous prices and messages (SE 1.0 5.6 and Annex B)."""

import asyncio
import contextlib
import random
from functools import partial

from sedaemon.clusters.inter_pan import answers, frames
from sedaemon.clusters.inter_pan.transport import InterPanSender, RateLimit, RequestQueue, read
from sedaemon.clusters.messaging import MessagingServer
from sedaemon.errors import InputError
from sedaemon.events import Event
from sedaemon.network.device import UNKNOWN_ADDRESS
from sedaemon.network.node import Node
from sedaemon.radio.protocol import RadioError
from sedaemon.tasks import wait_for_event
from sedaemon.zcl import messaging, price
from sedaemon.zcl.command import Command

# SE 1.0 D.4.2.4.1
LONGEST_DELAY_SECONDS = 0.5
# PANs that have asked are told of changes: so many, for so long, and no more often than this.
MOST_LISTENERS, LISTENING_SECONDS, NEWS_SECONDS = 4, 86_400, 10

_MARK = "inter_pan.public_message"
_REQUESTS = (*answers.PRICE_REQUESTS, messaging.GetLastMessage)
_RECEIVER_ON_WHEN_IDLE = 0x01


class Public:
    def __init__(self, node: Node, port: InterPanSender) -> None:
        self._node = node
        self._port = port
        self._allowance = RateLimit(node.config.inter_pan.public_requests, 60)
        self._line = RequestQueue(node)
        # By cluster, when each PAN last asked; the longest ago first.
        self._listeners: dict[int, dict[int, float]] = {
            price.CLUSTER.id: {},
            messaging.CLUSTER.id: {},
        }
        self._price_changed = asyncio.Event()
        self._message_changed = asyncio.Event()
        # The message that listeners may be showing.
        self._shown: int | None = None
        node.events.listen(self._notice)
        node.tasks.keep_running(self._tell_prices)
        node.tasks.keep_running(self._tell_messages)

    def receive(self, request: frames.Request) -> bool:
        """False if it is dropped. A stranger is never told why."""
        frame, command = read(request.cluster, request.payload) or (None, None)
        if frame is None or not isinstance(command, _REQUESTS):
            return False
        work = partial(self._answer, request, command, frame.sequence)
        return self._allowance.take() and self._line.offer(work)

    async def message(self) -> messaging.DisplayMessage | None:
        """The current message, if it is the one that was marked."""
        marked = await self._node.store.get(_MARK)
        current = await self._current()
        if current is None or current.message_id != marked:
            return None
        return answers.plain_message(current, frames.PLAIN_ROOM)

    async def publish(self, message_id: int) -> None:
        entry = await self._node.one(MessagingServer).message_store.current()
        if entry is None or entry.id != message_id:
            raise InputError(
                "That is not the current message for the whole network. "
                "See `sedaemon message list`."
            )
        current = await self._current()
        if current is None or current.message_id != message_id:
            raise InputError("That message is protected, so it stays private.")
        await self._node.store.put(_MARK, message_id)
        self._node.audit.record("inter_pan.published", f"Message {message_id} is public.")

    async def withdraw(self) -> None:
        await self._node.store.put(_MARK, None)
        self._node.audit.record("inter_pan.withdrawn", "No message is public.")

    async def _current(self) -> messaging.DisplayMessage | None:
        """What a device that we know nothing of would be shown without a password."""
        for command in await self._ask(messaging.CLUSTER.id, messaging.GetLastMessage()):
            if isinstance(command, messaging.DisplayMessage):
                return command
        return None

    async def _ask(self, cluster: int, command: Command) -> list[Command]:
        # Not in the sender's name, which anybody can claim.
        server = answers.server_of(self._node, cluster)
        return await answers.ask(server, command, UNKNOWN_ADDRESS) if server else []

    async def _prices(self, request: Command) -> list[price.PublishPrice]:
        found = await self._ask(price.CLUSTER.id, request)
        return [answers.plain_price(each) for each in found if isinstance(each, price.PublishPrice)]

    async def _answer(self, request: frames.Request, command: Command, sequence: int) -> None:
        send = partial(self._port.send, request.pan, cluster=request.cluster, sequence=sequence)
        if isinstance(command, messaging.GetLastMessage):
            self._remember(request)
            if message := await self.message():
                self._shown = self._shown or message.message_id
                await send(request.sender, command=message)
            return
        if getattr(command, "command_options", 0) & _RECEIVER_ON_WHEN_IDLE:
            self._remember(request)
        # Every ESI in range may answer, so each waits for a while, and then tells the whole PAN.
        await asyncio.sleep(random.uniform(0, LONGEST_DELAY_SECONDS))
        for each in await self._prices(command):
            await send(None, command=each)

    def _remember(self, request: frames.Request) -> None:
        pans = self._listeners[request.cluster]
        pans.pop(request.pan, None)
        pans[request.pan] = asyncio.get_running_loop().time()
        if len(pans) > MOST_LISTENERS:
            del pans[next(iter(pans))]

    def _notice(self, event: Event) -> None:
        if event.kind == "price.changed":
            if event.data["commodity"] == self._node.config.commodities[0]:
                self._price_changed.set()
        elif event.kind.startswith(("message.", "inter_pan.")):
            self._message_changed.set()

    async def _tell_prices(self) -> None:
        while await wait_for_event(self._price_changed, None):
            if self._listeners[price.CLUSTER.id]:
                for each in await self._prices(price.GetCurrentPrice()):
                    await self._tell(price.CLUSTER.id, each)
                await asyncio.sleep(NEWS_SECONDS)

    async def _tell_messages(self) -> None:
        while await wait_for_event(self._message_changed, None):
            message = await self.message()
            before = self._shown
            self._shown = message.message_id if message else None
            if before == self._shown:
                continue
            news = message or messaging.CancelMessage(before or 0)
            await self._tell(messaging.CLUSTER.id, news)
            await asyncio.sleep(NEWS_SECONDS)

    async def _tell(self, cluster: int, command: Command) -> None:
        now = asyncio.get_running_loop().time()
        sequence = self._node.messenger.next_sequence()
        for pan, asked_at in tuple(self._listeners[cluster].items()):
            if now - asked_at < LISTENING_SECONDS:
                # Nothing confirms a broadcast, so a device must ask now and then in any case.
                with contextlib.suppress(RadioError):
                    await self._port.send(pan, None, cluster, command, sequence)
