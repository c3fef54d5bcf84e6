"""Keeps the MQTT broker's retained topics equal to the state, and clears those that are gone.

Home Assistant's discovery messages are published with them. The list of topics is stored, so that
they can be cleared after a restart too.
"""

import asyncio

from pydantic import BaseModel

from sedaemon.config.mqtt import MqttSettings
from sedaemon.events import Event
from sedaemon.headend.context import OperationContext
from sedaemon.headend.mqtt import home_assistant
from sedaemon.headend.mqtt.link import BrokerLink, BrokerRefusedError
from sedaemon.headend.mqtt.state import GROUPS, PARTS, Items, StatePart
from sedaemon.headend.mqtt.topics import Topics, encode
from sedaemon.store import StoredValue, StoreError
from sedaemon.tasks import log_failure, wait_for_event


class TopicsAtBroker(BaseModel):
    """The retained topics that have been published, so that they can be cleared after a restart."""

    # The site's own topic and Home Assistant's prefix, when they were published.
    layout: list[str | None] | None = None
    # The topics of each item of each part.
    held: dict[str, dict[str, list[str]]] = {}


# What the broker retains for this site.
AT_BROKER: StoredValue[TopicsAtBroker] = StoredValue(
    "mqtt.retained", TopicsAtBroker, default=TopicsAtBroker()
)


class RetainedTopics:
    """Publishes each part of the state when it changes."""

    def __init__(self, context: OperationContext, settings: MqttSettings, topics: Topics) -> None:
        self._context = context
        self._topics = topics
        has_state = "state" in settings.publish
        self.parts = [GROUPS, *(part for part in PARTS if has_state and part.applies_to(context))]
        self.discovery_prefix = (
            settings.home_assistant_prefix if has_state and settings.home_assistant else None
        )
        self._wakes = {part.name: asyncio.Event() for part in self.parts}
        # The topics of each item of each part.
        self._held: dict[str, dict[str, list[str]]] = {}
        self._obsolete: list[str] = []
        self._sent: dict[str, bytes] = {}
        self._has_warned = False

    @property
    def _layout(self) -> list[str | None]:
        return [self._topics.own(), self.discovery_prefix]

    async def start(self) -> None:
        stored = await self._context.node.store.get(AT_BROKER)
        for name, items in stored.held.items():
            if stored.layout == self._layout and name in self._wakes:
                self._held[name] = items
            else:
                self._obsolete += [topic for topics in items.values() for topic in topics]

    def handle_event(self, event: Event) -> None:
        for part in self.parts:
            if event.kind.startswith(part.kinds):
                self._wakes[part.name].set()

    def resend_all(self) -> None:
        """Send every topic again, even if it has not changed."""
        self._sent.clear()
        for wake in self._wakes.values():
            wake.set()

    async def handle_connect(self, link: BrokerLink) -> None:
        """Forget what was sent, since the broker may have lost it, and clear obsolete topics."""
        self._sent.clear()
        if self._obsolete:
            for topic in self._obsolete:
                await self._publish(link, topic, b"")
            self._obsolete = []
            await self._store_topics()

    async def keep_current(self, link: BrokerLink, part: StatePart) -> None:
        wake = self._wakes[part.name]
        shortest, longest = part.seconds
        while True:
            wake.clear()
            now = self._context.node.clock.now()
            items = await part.read(self._context, self._held.get(part.name, {}).keys())
            await self._refresh(link, part, items)
            waits = [(at - now).total_seconds() for at in part.changes(items, now) if at > now]
            await asyncio.sleep(shortest)
            await wait_for_event(wake, min([longest, *waits]) - shortest)

    async def _refresh(self, link: BrokerLink, part: StatePart, items: Items) -> None:
        before = self._held.get(part.name, {})
        messages: dict[str, object] = {}
        held = {}
        for key, item in items.items():
            own: dict[str, object] = {self._topics.own(key): item}
            if self.discovery_prefix:
                own |= home_assistant.describe(self._topics, self.discovery_prefix, key, item)
            messages |= own
            # A sensor stays for as long as its item does, also while its value is unknown.
            held[key] = sorted({*own, *before.get(key, ())})
        for key in before.keys() - items.keys():
            for topic in before[key]:
                await self._publish(link, topic, b"")
        if held != before:
            self._held[part.name] = held
            await self._store_topics()
        for topic, message in messages.items():
            await self._publish(link, topic, encode(message))

    async def _publish(self, link: BrokerLink, topic: str, payload: bytes) -> None:
        if self._sent.get(topic) == payload:
            return
        try:
            await link.send(topic, payload, retain=True)
        except BrokerRefusedError as error:
            if not self._has_warned:
                log_failure(error)
            self._has_warned = True
        if payload:
            self._sent[topic] = payload
        else:
            self._sent.pop(topic, None)

    async def _store_topics(self) -> None:
        # A copy, as it is written on another thread.
        stored = TopicsAtBroker(layout=self._layout, held=dict(self._held))
        try:
            await self._context.node.store.put(AT_BROKER, stored)
        except StoreError as error:
            # The state, which a load may be waiting for, matters more than tidiness.
            log_failure(error)
