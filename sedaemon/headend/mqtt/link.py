"""One connection to the broker, in MQTT 5.

aiomqtt acknowledges a message before it is handled, and takes a refused publication for a sent
one. Either would lose data, so this overrides its callbacks, and its version is pinned.
"""

import asyncio
import contextlib
import logging
import random
import socket
import ssl
from collections.abc import AsyncIterator
from dataclasses import dataclass
from typing import Any

import aiomqtt
from paho.mqtt import client as paho
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions

from sedaemon.config.mqtt import Broker, MqttSettings
from sedaemon.errors import SedaemonError
from sedaemon.headend.mqtt.topics import OFFLINE
from sedaemon.headend.tls import client_context
from sedaemon.textfile import read_text

KEEPALIVE_SECONDS = 60
ANSWER_SECONDS = 30
# The broker keeps a larger packet from us.
MAX_PACKET_BYTES = 1024 * 1024
# So many messages may wait here: of QoS 1, which the broker holds back, and again of QoS 0.
WINDOW = 16

# Reason codes, MQTT 5 section 2.4.
_NO_SUBSCRIBERS = 0x10
_WITH_WILL = 0x04
_LARGEST_SUBSCRIPTION_ID = 268_435_455
# Room for the longest topic.
_HEADER_BYTES = 512

# The libraries' own log repeats, as errors, what is raised and told from here.
_QUIET = logging.Logger("mqtt", logging.CRITICAL)


class LinkError(SedaemonError):
    """There is no connection, or no longer."""


class BrokerRefusedError(SedaemonError):
    """The broker does not take a message or a subscription. The connection goes on."""


@dataclass(frozen=True)
class BrokerAccess:
    """The broker's address and our credentials, with every file read."""

    broker: Broker
    username: str | None
    password: str | None
    tls: ssl.SSLContext | None

    def __repr__(self) -> str:
        return f"BrokerAccess({self.broker})"

    @classmethod
    def load(cls, settings: MqttSettings) -> "BrokerAccess":
        username, password = settings.login
        if settings.password_file:
            password = read_text(settings.password_file, 8000).strip()
        tls = client_context("mqtt", settings) if settings.broker.tls else None
        return cls(settings.broker, username, password, tls)


@dataclass(frozen=True)
class BrokerSession:
    """Our session, in which the broker queues messages while we are away, and its will."""

    client_id: str
    seconds: int
    will_topic: str


@dataclass(frozen=True)
class Incoming:
    """A message from the broker."""

    topic: str
    payload: bytes
    retained: bool
    # False if it may have waited at the broker, for any length of time.
    live: bool


class BrokerLink(aiomqtt.Client):
    """An MQTT 5 client that acknowledges a message only once it has been handled."""

    def __init__(self, access: BrokerAccess, session: BrokerSession | None, window: int) -> None:
        properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        properties.ReceiveMaximum = window
        properties.MaximumPacketSize = MAX_PACKET_BYTES
        properties.SessionExpiryInterval = session.seconds if session else 0
        super().__init__(
            access.broker.host,
            access.broker.port,
            username=access.username,
            password=access.password,
            tls_context=access.tls,
            identifier=session.client_id if session else f"sedaemon-{random.getrandbits(48):x}",
            will=aiomqtt.Will(session.will_topic, OFFLINE, qos=1, retain=True) if session else None,
            clean_start=session is None,
            protocol=aiomqtt.ProtocolVersion.V5,
            properties=properties,
            keepalive=KEEPALIVE_SECONDS,
            timeout=ANSWER_SECONDS,
            max_queued_incoming_messages=4 * window,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            logger=_QUIET,
        )
        self._client.manual_ack_set(True)
        self._window = window
        self._send_lock = asyncio.Lock()
        self._granted: Properties | None = None
        self._last_reason_code: ReasonCode | None = None
        # A message that was queued for an earlier connection has that one's id, or none.
        self._subscription_id = random.randint(1, _LARGEST_SUBSCRIPTION_ID)

    @property
    def largest_payload(self) -> int:
        """The most that may be sent. A broker answers a larger packet by hanging up."""
        return int(getattr(self._granted, "MaximumPacketSize", MAX_PACKET_BYTES)) - _HEADER_BYTES

    async def send(
        self, topic: str, payload: bytes, *, retain: bool = False, seconds: int | None = None
    ) -> bool:
        """Publish a message, and wait until the broker has it.

        Return False if the broker says that nobody subscribes to it. The broker drops it after
        `seconds`.
        """
        if len(payload) > (limit := self.largest_payload):
            raise BrokerRefusedError(
                f"The message to {topic} is over the broker's {limit:,} bytes."
            )
        properties = Properties(PacketTypes.PUBLISH)  # type: ignore[no-untyped-call]
        if seconds is not None:
            properties.MessageExpiryInterval = max(1, seconds)
        # One at a time, so that the reason code is this one's, and a break leaves one in doubt.
        async with self._send_lock:
            await self.publish(topic, payload, 1, retain, properties)
            reason_code = self._last_reason_code
        if reason_code is not None and reason_code.is_failure:
            raise BrokerRefusedError(f"The broker refuses messages to {topic}: {reason_code}.")
        return reason_code is None or reason_code.value != _NO_SUBSCRIBERS

    async def subscribe_to(
        self, topic: str, *, qos: int = 1, stored: bool = False, flagged: bool = False
    ) -> None:
        """Subscribe to a topic.

        `stored` asks for the retained message. `flagged` marks a new one as retained too.
        """
        handling = SubscribeOptions.RETAIN_SEND_IF_NEW_SUB
        options = SubscribeOptions(
            qos=qos,
            retainAsPublished=flagged,
            retainHandling=handling if stored else SubscribeOptions.RETAIN_DO_NOT_SEND,
        )
        properties = Properties(PacketTypes.SUBSCRIBE)  # type: ignore[no-untyped-call]
        if getattr(self._granted, "SubscriptionIdentifierAvailable", True):
            properties.SubscriptionIdentifier = self._subscription_id
        (reason_code,) = await self.subscribe(topic, options=options, properties=properties)
        if isinstance(reason_code, ReasonCode) and reason_code.is_failure:
            raise BrokerRefusedError(
                f"The broker refuses a subscription to {topic}: {reason_code}."
            )

    @contextlib.asynccontextmanager
    async def receive(self) -> AsyncIterator[Incoming]:
        """Yield the next message. Unless the block ends normally, the broker sends it again."""
        message = await anext(self.messages)
        subscription_ids = getattr(message.properties, "SubscriptionIdentifier", ())
        yield Incoming(
            message.topic.value,
            message.payload,
            message.retain,
            self._subscription_id in subscription_ids,
        )
        self._client.ack(message.mid, message.qos)

    async def wait_until_lost(self) -> None:
        """Wait until the connection ends, and then raise."""
        await asyncio.shield(self._disconnected)
        raise aiomqtt.MqttError("it has closed the connection")

    def drop(self) -> None:
        """Leave without waiting, and have the will published."""
        with contextlib.suppress(OSError):
            if self._client.is_connected():
                self._client.disconnect(ReasonCode(PacketTypes.DISCONNECT, identifier=_WITH_WILL))
                self._client.loop_write()
            self._client._sock_close()
        for future in (self._connected, self._disconnected):
            if future.done() and not future.cancelled():
                # Or asyncio would log that nobody has looked at it.
                future.exception()

    def _on_connect(
        self,
        client: paho.Client,
        userdata: Any,
        flags: paho.ConnectFlags,
        reason_code: ReasonCode,
        properties: Properties | None = None,
    ) -> None:
        self._granted = properties
        super()._on_connect(client, userdata, flags, reason_code, properties)

    def _on_disconnect(
        self,
        client: paho.Client,
        userdata: Any,
        flags: paho.DisconnectFlags,
        reason_code: ReasonCode,
        properties: Properties | None = None,
    ) -> None:
        if not self._connected.done():
            text = "it hung up without answering. Check the port, and mqtt:// against mqtts://"
            self._connected.set_exception(aiomqtt.MqttError(text))
        elif not self._disconnected.done():
            is_from_broker = flags.is_disconnect_packet_from_server
            text = f"it says {reason_code}" if is_from_broker else "the connection is lost"
            self._disconnected.set_exception(aiomqtt.MqttError(text))

    def _on_publish(
        self,
        client: paho.Client,
        userdata: Any,
        mid: int,
        reason_code: ReasonCode,
        properties: Properties,
    ) -> None:
        self._last_reason_code = reason_code
        super()._on_publish(client, userdata, mid, reason_code, properties)

    def _on_message(self, client: paho.Client, userdata: Any, message: paho.MQTTMessage) -> None:
        if message.qos or self._queue.qsize() < self._window:
            super()._on_message(client, userdata, message)

    def _on_socket_register_write(self, client: paho.Client, userdata: Any, sock: Any) -> None:
        number = sock.fileno()

        def write() -> None:
            try:
                client.loop_write()
            except OSError as error:
                if not self._disconnected.done():
                    self._disconnected.set_exception(aiomqtt.MqttError(str(error)))

        def watch() -> None:
            # The socket may have closed meanwhile, and its number be the serial port's by now.
            if client.socket() is sock and client.want_write():
                self._loop.add_writer(number, write)

        self._loop.call_soon_threadsafe(watch)


@contextlib.asynccontextmanager
async def connected(
    access: BrokerAccess, session: BrokerSession | None = None, window: int = WINDOW
) -> AsyncIterator[BrokerLink]:
    """Connect for the block. LinkError is raised when the connection fails, at first or later."""
    link = BrokerLink(access, session, window)
    # Its thread cannot be stopped, so the socket is closed only once that has finished.
    entering = asyncio.create_task(link.__aenter__())
    try:
        await asyncio.shield(entering)
        yield link
    except (aiomqtt.MqttError, OSError) as error:
        raise LinkError(f"Cannot use the MQTT broker {access.broker}: {_cause(error)}.") from None
    finally:
        if entering.done():
            link.drop()
        else:
            entering.add_done_callback(lambda task: _abandon(link, task))


def _abandon(link: BrokerLink, entering: asyncio.Task[BrokerLink]) -> None:
    if not entering.cancelled():
        entering.exception()
    link.drop()


def _cause(error: BaseException) -> str:
    if isinstance(reason := getattr(error, "rc", None), ReasonCode):
        return f"it says {reason}"
    return str(error.__cause__ or error).rstrip(".")
