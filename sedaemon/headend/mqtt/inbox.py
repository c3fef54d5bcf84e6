"""Performs the commands, meter readings and resend requests that come by MQTT, with a reply each.

They are taken one at a time, and one that depends on the date waits until the clock is verified. An
order with an id is performed only once. The id of what it made is stored, so that a later command
can refer to it, and the reply to a group's command is retained at the broker for a while.
"""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from sqlite3 import Row
from typing import Any

from sedaemon.clock import to_zigbee
from sedaemon.config.mqtt import MqttSettings
from sedaemon.errors import InputError, SedaemonError
from sedaemon.headend.context import OperationContext
from sedaemon.headend.failures import failure_answer
from sedaemon.headend.idempotency import perform_once
from sedaemon.headend.mqtt import command as commands
from sedaemon.headend.mqtt.command import LONGEST_LIFE, MAX_BYTES, Command
from sedaemon.headend.mqtt.link import BrokerLink, BrokerRefusedError, Incoming
from sedaemon.headend.mqtt.outbox import Outbox
from sedaemon.headend.mqtt.topics import Topics, encode, encode_within
from sedaemon.headend.operation import Operation, Scope
from sedaemon.headend.registry import perform
from sedaemon.store import StoreError, Transaction
from sedaemon.tasks import log_failure

log = logging.getLogger(__name__)

# At most 20 a second, which leaves the store to the radio for most of the time.
PAUSE_SECONDS = 0.05
# An operation that takes longer goes on, but the next command does not wait for it.
OPERATION_SECONDS = 60
# How long a command is remembered after it has expired and what it made has ended.
REMEMBERED_SECONDS = 86_400

_FURTHEST = timedelta(days=400)


@dataclass
class Reply:
    """The head of a reply. It grows as the message is parsed, so a refusal finds its topic."""

    id: str | None = None
    about: dict[str, Any] = field(default_factory=dict)
    # If so, it is retained for so many seconds.
    kept_for: int | None = None


_Handler = Callable[[Incoming, Reply], Awaitable[Any]]


class Inbox:
    """Performs what arrives on the topics of commands, readings and resend requests, in order."""

    def __init__(
        self, context: OperationContext, settings: MqttSettings, topics: Topics, outbox: Outbox
    ) -> None:
        self._context = context if Scope.FULL in settings.commands else context.for_read_scope()
        self._node = context.node
        self._topics = topics
        self._outbox = outbox
        self._allowed = commands.allowed_operations(settings.commands)
        config = context.node.config
        self.handlers: dict[str, _Handler] = {}
        self._feeds = {topics.own("feed", name): name for name in config.commodities}
        if self._allowed:
            self.handlers[topics.own("command")] = self._command
            groups = map(topics.group_command, config.site.groups)
            self.handlers |= dict.fromkeys(groups, self._command)
        if self._allowed and "records" in settings.publish:
            self.handlers[topics.own("resend")] = self._resend
        if settings.feed:
            self.handlers |= dict.fromkeys(self._feeds, self._feed)

    async def subscribe(self, link: BrokerLink, topic: str) -> None:
        # Sensors retain their readings as a matter of course, and a new one is good all the same.
        is_command = topic not in self._feeds
        await link.subscribe_to(topic, stored=is_command, flagged=is_command)

    async def handle(self, link: BrokerLink, message: Incoming) -> None:
        """Perform a message and reply to it. This raises only if the connection is lost."""
        if not message.payload and message.retained:
            return
        # A host without a clock of its own may reach the broker before its time server.
        clock = self._node.clock
        if not clock.is_set() or (not clock.is_verified() and await _needs_the_date(message)):
            await clock.wait_verified()
        reply = Reply()
        # It belongs to the node, so that a lost connection does not cut an operation short.
        task = self._node.tasks.spawn(self._outcome(message, reply))
        await asyncio.wait([task], timeout=OPERATION_SECONDS)
        slow = f"It has not finished after {OPERATION_SECONDS} s, and goes on."
        outcome = task.result() if task.done() else {"error": slow, "status": 1}
        try:
            await self._answer(link, reply, outcome)
            if reply.id and clock.is_verified():
                await self._forget_old(link)
        except (BrokerRefusedError, StoreError) as error:
            log_failure(error)
        await asyncio.sleep(PAUSE_SECONDS)

    async def _forget_old(self, link: BrokerLink) -> None:
        store = self._node.store
        now = self._node.clock.zigbee_now()
        for (name,) in await store.rows("SELECT id FROM mqtt_commands WHERE forget_at < ?", now):
            # Some brokers free an expired message only when somebody asks for it.
            await link.send(self._topics.reply(name), b"", retain=True)
            await store.execute("DELETE FROM mqtt_commands WHERE id = ?", name)

    async def _answer(self, link: BrokerLink, reply: Reply, outcome: dict[str, Any]) -> None:
        head = {"id": reply.id, "site": self._topics.site, **reply.about, "ok": "result" in outcome}
        limit = min(MAX_BYTES, link.largest_payload)
        if (payload := await asyncio.to_thread(encode_within, head | outcome, limit)) is None:
            note = f"The result is left out, as it is over {limit:,} bytes."
            payload = encode(head | {"result": None, "note": note})
        topic = self._topics.reply(reply.id)
        seconds = reply.kept_for
        await link.send(topic, payload, retain=seconds is not None, seconds=seconds)

    async def _outcome(self, message: Incoming, reply: Reply) -> dict[str, Any]:
        try:
            return {"result": await self.handlers[message.topic](message, reply)}
        except Exception as error:
            if isinstance(error, SedaemonError):
                log.info("A message to %s is refused: %r", message.topic, str(error))
            return failure_answer(error)

    async def _command(self, message: Incoming, reply: Reply) -> Any:
        document = await asyncio.to_thread(commands.read_json, message.payload)
        reply.id = commands.id_in(document)
        _refuse_retained(message)
        command = await asyncio.to_thread(commands.parse, document)
        now = self._context.now()
        reply.about["operation"] = command.operation
        is_for_group = message.topic != self._topics.own("command")
        if command.has_expired(now) and await self._stored_command(command.id):
            # The retained reply to its first copy must stay.
            command.check_time(now)
        made = None
        try:
            command.check_time(now)
            operation = self._permitted(command.operation)
            if is_for_group:
                command.check_may_be_late(operation, "It is for a group")
            result = await self._perform(command, operation, now, is_live=message.live)
            made = result if operation.scope is Scope.FULL and isinstance(result, dict) else None
            return result
        finally:
            if command.id and (is_for_group or (made and "id" in made)):
                seconds = await self._store_command(command, made or {}, now)
                reply.kept_for = seconds if is_for_group else None

    def _permitted(self, name: str) -> Operation:
        operation = commands.find_offered(name)
        if name not in self._allowed:
            raise InputError(f"This site does not take {name}. See mqtt.commands.")
        return operation

    async def _perform(
        self, command: Command, operation: Operation, now: datetime, *, is_live: bool
    ) -> Any:
        def check() -> None:
            if not is_live:
                command.check_may_be_late(operation, "It has waited at the broker")

        arguments = command.arguments
        if command.of:
            earlier = await self._stored_command(command.of)
            if earlier is None or earlier["made"] is None:
                raise InputError(f"The command {command.of} made nothing here, or is forgotten.")
            arguments = arguments | {"id": earlier["made"]}
        if command.id is None:
            check()
            return await operation.perform(self._context, arguments)
        life = command.expires - now if command.expires else LONGEST_LIFE
        seconds = life.total_seconds() + REMEMBERED_SECONDS
        key = f"mqtt/{command.id}"
        # One that was done just before the connection broke comes again, and gets its answer.
        return await perform_once(self._context, key, operation.name, arguments, seconds, check)

    async def _stored_command(self, command_id: str | None) -> Row | None:
        rows = await self._node.store.rows("SELECT * FROM mqtt_commands WHERE id = ?", command_id)
        return rows[0] if rows else None

    async def _store_command(self, command: Command, made: dict[str, Any], now: datetime) -> int:
        """Store a command's id and what it made. Return for how many seconds they are kept."""
        ends = [now, min(command.expires or now, now + LONGEST_LIFE)]
        if isinstance(made.get("end"), str):
            ends.append(min(datetime.fromisoformat(made["end"]), now + _FURTHEST))
        forget_at = to_zigbee(max(ends)) + REMEMBERED_SECONDS
        made_id = made["id"] if isinstance(made.get("id"), int) else None

        def job(transaction: Transaction) -> None:
            transaction.execute(
                "INSERT INTO mqtt_commands VALUES (?1, ?2, ?3) ON CONFLICT (id) DO UPDATE "
                "SET made = ifnull(?2, made), forget_at = max(?3, forget_at)",
                (command.id, made_id, forget_at),
            )

        try:
            await self._node.store.transaction(job)
        except StoreError as error:
            # The command is done, and its sender must hear so.
            log_failure(error)
        return forget_at - to_zigbee(now)

    async def _feed(self, message: Incoming, reply: Reply) -> Any:
        reply.about["operation"] = "meter.feed"
        reading = await asyncio.to_thread(commands.read_json, message.payload)
        if not isinstance(reading, dict):
            reading = {"delivered": reading}
        commodity = self._feeds[message.topic]
        if reading.get("commodity") not in (None, commodity):
            raise InputError(f"The topic is for {commodity}, so leave `commodity` out.")
        if not message.live and not commands.is_dated(reading.get("at")):
            raise InputError("The reading has waited at the broker, and no `at` gives its date.")
        return await perform(self._context, "meter.feed", reading | {"commodity": commodity})

    async def _resend(self, message: Incoming, reply: Reply) -> Any:
        reply.about["operation"] = "resend"
        _refuse_retained(message)
        first = await asyncio.to_thread(commands.read_json, message.payload)
        if type(first) is not int or first < 1:
            raise InputError("Send the `seq` of the first record that you want again.")
        return await self._outbox.resend(first)


async def _needs_the_date(message: Incoming) -> bool:
    return not message.live or await asyncio.to_thread(commands.names_a_time, message.payload)


def _refuse_retained(message: Incoming) -> None:
    if message.retained:
        raise InputError("A retained command is ignored. Send it without the retain flag.")
