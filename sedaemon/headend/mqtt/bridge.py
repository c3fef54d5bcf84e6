"""Stays connected to the MQTT broker, and runs every task that uses the connection.

It subscribes, says that the site is online, and hands what arrives to the inbox. It publishes the
daemon's events itself, from a short queue in memory that drops the oldest.
"""

import asyncio
import contextlib
import logging
from collections import deque
from collections.abc import Iterator
from functools import partial

import aiomqtt

from sedaemon.clock import iso
from sedaemon.config.mqtt import MqttSettings
from sedaemon.events import Event
from sedaemon.headend.context import OperationContext
from sedaemon.headend.mqtt.command import LONGEST_LIFE
from sedaemon.headend.mqtt.inbox import Inbox
from sedaemon.headend.mqtt.link import (
    BrokerAccess,
    BrokerLink,
    BrokerRefusedError,
    BrokerSession,
    LinkError,
    connected,
)
from sedaemon.headend.mqtt.outbox import Outbox
from sedaemon.headend.mqtt.retained import RetainedTopics
from sedaemon.headend.mqtt.topics import ONLINE, Topics, encode, level
from sedaemon.headend.upstream import UpstreamStatus
from sedaemon.tasks import Backoff, jittered, log_failure, race, restart_on_failure, wait_for_event

WAITING_EVENTS = 200
# The first and the longest pause. Each varies by half, so that a fleet does not return at once.
RECONNECT_SECONDS = 2, 60
# A connection that has lasted so long was a good one.
STEADY_SECONDS = 60
# Connections that keep ending sooner are reported once in this time.
REPEAT_SECONDS = 3600
_FLAPS = 3


class Bridge:
    """Connects to the broker again and again, and publishes the daemon's events."""

    def __init__(
        self, context: OperationContext, settings: MqttSettings, access: BrokerAccess, site_id: str
    ) -> None:
        self._node = context.node
        self._settings = settings
        self._access = access
        self._status = context.upstreams["mqtt"] = UpstreamStatus(str(access.broker))
        self._topics = topics = Topics(settings.prefix, site_id)
        self.outbox = Outbox(context.node, settings, topics)
        self._retained = RetainedTopics(context, settings, topics)
        self._inbox = Inbox(context, settings, topics, self.outbox)
        prefix = self._retained.discovery_prefix
        self._birth_topic = prefix and f"{prefix}/status"
        self._events: deque[Event] = deque(maxlen=WAITING_EVENTS)
        self._has_events = asyncio.Event()
        self._emitted_at: dict[str, float] = {}

    async def start(self) -> None:
        await self.outbox.start()
        await self._retained.start()

    def handle_event(self, event: Event) -> None:
        """Queue an event for the broker, and wake the tasks whose data it may have changed."""
        self.outbox.wake()
        self._retained.handle_event(event)
        if "events" in self._settings.publish and event.level >= logging.INFO:
            self._events.append(event)
            self._has_events.set()

    async def run(self) -> None:
        loop = asyncio.get_running_loop()
        topics = self._topics
        kept = int(LONGEST_LIFE.total_seconds()) if self._inbox.handlers else 0
        session = BrokerSession(f"{level(topics.prefix)}-{topics.site}", kept, topics.availability)
        pauses = Backoff(*RECONNECT_SECONDS)
        flaps = 0
        while True:
            began = None
            try:
                async with connected(self._access, session) as link:
                    began = loop.time()
                    self._status.trouble = None
                    text = f"Connected to the MQTT broker {self._access.broker} as {topics.own()}."
                    self._emit_once("mqtt.connected", text, logging.INFO)
                    await race(link.wait_until_lost(), self._serve(link))
            except LinkError as error:
                is_steady = began is not None and loop.time() - began >= STEADY_SECONDS
                flaps = 0 if is_steady or began is None else flaps + 1
                if is_steady:
                    pauses.reset()
                    self._emitted_at = {}
                self._status.trouble = str(error)
                if flaps >= _FLAPS:
                    self._status.trouble += f" Has another daemon the site id {topics.site}?"
                self._emit_once("mqtt.trouble", self._status.trouble, logging.WARNING)
            pause = pauses.next()
            await asyncio.sleep(jittered(pause, pause / 2))

    def _emit_once(self, kind: str, text: str, severity: int) -> None:
        """Emit an event, unless its text has been emitted within REPEAT_SECONDS."""
        now = asyncio.get_running_loop().time()
        self._emitted_at = {
            earlier: at for earlier, at in self._emitted_at.items() if now - at < REPEAT_SECONDS
        }
        if text not in self._emitted_at:
            self._emitted_at[text] = now
            self._node.events.emit(kind, text, severity)

    async def _serve(self, link: BrokerLink) -> None:
        for topic in self._inbox.handlers:
            with _logging_refusal():
                await self._inbox.subscribe(link, topic)
        if self._birth_topic:
            with _logging_refusal():
                await link.subscribe_to(self._birth_topic, qos=0)
        # Only now, so that whoever waits for it can send a command at once.
        with _logging_refusal():
            await link.send(self._topics.availability, ONLINE, retain=True)
        await self._retained.handle_connect(link)
        jobs = [partial(self._receive, link), partial(self._send_events, link)]
        jobs += [partial(self._retained.keep_current, link, part) for part in self._retained.parts]
        if "records" in self._settings.publish:
            jobs.append(partial(self.outbox.deliver, link))
        # Only the connection's failure ends a job. A refusal or a full disk spares the others.
        await race(*(restart_on_failure(job, fatal=(aiomqtt.MqttError,)) for job in jobs))

    async def _receive(self, link: BrokerLink) -> None:
        while True:
            async with link.receive() as message:
                if message.topic in self._inbox.handlers:
                    await self._inbox.handle(link, message)
                elif message.topic != self._birth_topic:
                    # The broker has kept a subscription of an earlier configuration.
                    await link.unsubscribe(message.topic)
                elif message.payload == ONLINE:
                    self._retained.resend_all()

    async def _send_events(self, link: BrokerLink) -> None:
        while True:
            while self._events:
                event = self._events.popleft()
                payload = {
                    "kind": event.kind,
                    "at": iso(event.at),
                    "level": logging.getLevelName(event.level).lower(),
                    "text": event.text,
                    "data": dict(event.data),
                }
                await link.send(self._topics.own("event", event.kind), encode(payload))
            await wait_for_event(self._has_events, None)


@contextlib.contextmanager
def _logging_refusal() -> Iterator[None]:
    try:
        yield
    except BrokerRefusedError as error:
        log_failure(error)
