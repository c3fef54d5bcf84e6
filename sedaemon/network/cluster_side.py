"""One side of a cluster, as the network layer sees it: its handlers, attributes and requests.

The dispatcher, the access rules and attribute reporting work on a `ClusterSide`. An implementation
derives from `Server` or `Client` in `cluster.py`, which also give it the whole `Node`.

Every command that a side sends, be it a request or a reply, leaves through here.
`ClusterMiddleware` is the base of the filters that change or withhold what one device sees.
"""

import asyncio
import contextlib
import dataclasses
import enum
import functools
import inspect
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Mapping, Sequence
from typing import Any, ClassVar, Final, NamedTuple, TypeVar

from sedaemon.eui64 import Eui64
from sedaemon.network.access import Access, Who
from sedaemon.network.device import DEFAULT_TRANSFER, UNKNOWN_ADDRESS, Origin, Peer
from sedaemon.network.messenger import NoReplyError
from sedaemon.network.node_core import NodeCore
from sedaemon.zcl import foundation
from sedaemon.zcl.cluster import Attribute, AttributeTable, ClusterDefinition
from sedaemon.zcl.command import TO_SERVER, Command, Direction
from sedaemon.zcl.foundation import DataType, Status
from sedaemon.zcl.frame import Frame


class Answered(enum.Enum):
    """The handler has replied by itself, or will, so not even a Default Response is sent."""

    ALREADY = enum.auto()


ALREADY_ANSWERED: Final = Answered.ALREADY

# What a handler returns. An empty sequence is answered NOT_FOUND. None is success,
# which is answered only if the sender has not disabled the Default Response.
Reply = Command | Sequence[Command] | Status | Answered | None

ZCL_HEADER_SIZE = 3
_MANUFACTURER_CODE_SIZE = 2
# After one reply of several, how long the next may take.
NEXT_REPLY_SECONDS = 5
# As many as fit, with their values, in an answer of the default transfer size.
_READS_AT_ONCE = 10
_WHOLE_NUMBERS = {*range(DataType.BITMAP8, DataType.ENUM16 + 1), DataType.UTC_TIME}
_CLOSED = Access(Who.NOBODY)

_Handler = TypeVar("_Handler", bound=Callable[..., Any])


def handles(*commands: type[Command]) -> Callable[[_Handler], _Handler]:
    """Mark a method, plain or async, that takes the command and, if it wishes, its `Origin`."""

    def mark(method: _Handler) -> _Handler:
        vars(method)["handled_commands"] = commands
        return method

    return mark


def checked_value(
    attribute: Attribute, record: foundation.ReadRecord | foundation.AttributeRecord
) -> Any:
    """Return a peer's value, or None if it is not of the attribute's kind. Widths may differ."""
    both_whole_numbers = all(
        data_type in _WHOLE_NUMBERS for data_type in (attribute.data_type, record.data_type)
    )
    return record.value if both_whole_numbers or record.data_type == attribute.data_type else None


class ZclTransactionKey(NamedTuple):
    """The fields by which a reply is matched to its request. `direction` is the reply's."""

    peer: Peer
    cluster: int
    direction: Direction
    sequence: int
    encrypted: bool


class ClusterMiddleware:
    """Stands between a cluster and other devices. This one lets everything through."""

    def admits(self, eui64: Eui64) -> bool:
        return True

    def inbound(self, command: Command, eui64: Eui64) -> Command:
        """Return the command as its handler is to get it."""
        return command

    def outbound(self, command: Command, eui64: Eui64) -> Command | None:
        """Return a reply or a publication as that device is to get it, or None to withhold it."""
        return command

    def attributes(self, values: Mapping[str, Any]) -> Mapping[str, Any]:
        return values

    def shows(self, time: int, eui64: Eui64) -> bool:
        """Return whether that device may be told of a top-up or an alarm of that time."""
        return True

    def handled(self, command: Command, origin: Origin, reply: Reply) -> None:
        """Take note of a command's outcome, which may be a refusal."""


class ClusterSide:
    """The server or the client side of a cluster.

    One instance may sit on several endpoints. It never sees a frame that the gate refused.
    """

    definition: ClassVar[ClusterDefinition]
    receives: ClassVar[Direction]
    # The part of the access table that lists this side.
    access_entries: ClassVar[Mapping[ClusterDefinition, Access]]
    # The code that every frame of a vendor's cluster carries.
    manufacturer: ClassVar[int | None] = None

    def __init__(self, node: NodeCore) -> None:
        self.node = node
        self.endpoints: list[int] = []
        self.middleware: list[ClusterMiddleware] = []

    async def start(self) -> None:
        """Load state and spawn tasks on `node.tasks`. The network is not up yet."""

    @property
    def access(self) -> Access:
        """This side's entry in the access table. Without one, it is closed to every device."""
        return self.access_entries.get(self.definition, _CLOSED)

    def is_mirror_of(self, eui64: Eui64) -> bool:
        """Return whether this is a side of a mirror that was granted to that device."""
        return False

    def accepts(self, eui64: Eui64) -> bool:
        """Return whether this device may use us at all. If not, it is answered NOT_AUTHORIZED."""
        return self.access.users.includes(self, eui64)

    def admits(self, eui64: Eui64) -> bool:
        """Return whether we accept this device, and no middleware keeps it out."""
        return self.accepts(eui64) and not self.is_hidden_from(eui64)

    def is_hidden_from(self, eui64: Eui64) -> bool:
        return not all(middleware.admits(eui64) for middleware in self.middleware)

    def as_seen_by(self, eui64: Eui64, command: Command) -> Command | None:
        """Return a command as the middleware lets that device get it, or None if it does not."""
        for middleware in self.middleware:
            if (passed := middleware.outbound(command, eui64)) is None:
                return None
            command = passed
        return command

    def shows(self, time: int, eui64: Eui64 = UNKNOWN_ADDRESS) -> bool:
        """Ask the middleware about a record whose command will carry no time to judge it by."""
        return all(middleware.shows(time, eui64) for middleware in self.middleware)

    def screened(self, values: Mapping[str, Any]) -> Mapping[str, Any]:
        """Pass attributes through the middleware, as a cluster with a customer's data must."""
        for middleware in self.middleware:
            values = middleware.attributes(values)
        return values

    async def attributes(self) -> Mapping[str, Any]:
        """Return the supported attributes by name. None is sent as the type's invalid value."""
        return {}

    def check_write(self, name: str, value: Any, origin: Origin) -> Status:
        """Judge a value of the right type, from a sender that the access table lets write it."""
        return Status.READ_ONLY

    async def write(self, values: Mapping[str, Any], origin: Origin) -> None:
        """Store values that `check_write` has passed."""

    async def malformed(self, origin: Origin) -> Reply:
        """Return the answer to a command that we handle but cannot parse."""
        return Status.MALFORMED_COMMAND

    @property
    def own_attributes(self) -> AttributeTable:
        return self._table(self.receives)

    @property
    def peer_attributes(self) -> AttributeTable:
        return self._table(self.receives.opposite)

    def bound(self) -> list[Peer]:
        return self.node.bindings.peers(self.definition.id, self.endpoints)

    def room(self, peer: Peer) -> int:
        """Return the size of the longest command payload that the peer takes (SE 1.2a 5.3.8)."""
        device = self.node.directory.get(peer.eui64)
        header = ZCL_HEADER_SIZE + (0 if self.manufacturer is None else _MANUFACTURER_CODE_SIZE)
        return (device.max_transfer if device else DEFAULT_TRANSFER) - header

    async def send(self, peer: Peer, command: Command, *, encrypted: bool | None = None) -> None:
        """Send a command, and return once the peer has acknowledged it. Raises RadioError."""
        sequence = self.node.messenger.next_sequence()
        await self._transmit(peer, command, sequence, self._encrypts(encrypted), quiet=True)

    async def reply(self, origin: Origin, command: Command) -> None:
        """Answer with the request's sequence number (5.12.1.2) and its encryption (5.4.6)."""
        await self._transmit(origin.peer, command, origin.sequence, origin.encrypted, quiet=True)

    async def request(
        self, peer: Peer, command: Command, *, encrypted: bool | None = None
    ) -> Command | Status:
        """Return the first response, or a Default Response's status. Raises RadioError.

        A reply that we have a handler for goes to that handler too, perhaps later.
        """
        replies = await self._exchange(peer, command, encrypted, lambda _: True)
        return replies if isinstance(replies, Status) else replies[0]

    async def request_checked(
        self, peer: Peer, command: Command, is_answer: Callable[[Command], Awaitable[bool]]
    ) -> Command | Status:
        """Make a request whose answering command the peer also sends unasked.

        That may bear any sequence number (5.12.1.2), so a reply is taken at once only if
        `is_answer` confirms it. Otherwise the last one counts, once the peer has fallen silent.
        """
        messenger = self.node.messenger
        async with self._requesting(peer, command, None) as arriving:
            doubted: Command | None = None
            reply: Command = await messenger.next_reply(arriving, peer, command.name)
            while not isinstance(reply, foundation.DefaultResponse):
                can_answer = isinstance(reply, command.responses)
                if can_answer and await is_answer(reply):
                    return reply
                doubted = reply if can_answer else doubted
                try:
                    seconds = NEXT_REPLY_SECONDS if doubted else None
                    reply = await messenger.next_reply(arriving, peer, command.name, seconds)
                except NoReplyError:
                    if doubted:
                        return doubted
                    raise
            return reply.status

    async def request_all(
        self,
        peer: Peer,
        command: Command,
        complete: Callable[[list[Any]], bool] = lambda _: False,
    ) -> list[Any] | Status:
        """Make a request, and collect replies until they are `complete` or the peer is silent."""
        return await self._exchange(peer, command, None, complete)

    async def read(
        self, peer: Peer, names: Iterable[str], *, encrypted: bool | None = None
    ) -> dict[str, Any]:
        """Read a peer's attributes. Unsupported ones are left out, and invalid ones are None."""
        wanted = {self.peer_attributes[name].id: name for name in names}
        values = {}
        while wanted:
            asked = tuple(wanted)[:_READS_AT_ONCE]
            answer = await self.request(peer, foundation.ReadAttributes(asked), encrypted=encrypted)
            records = (
                answer.records if isinstance(answer, foundation.ReadAttributesResponse) else ()
            )
            answered = {r.attribute_id: r for r in records if r.attribute_id in asked}
            for attribute_id, record in answered.items():
                name = wanted[attribute_id]
                if record.status is Status.SUCCESS:
                    values[name] = checked_value(self.peer_attributes[name], record)
            # An answer holds only as many as fit, so the rest are asked for again.
            for attribute_id in answered or asked:
                del wanted[attribute_id]
        return values

    def handler(self, command: type[Command]) -> Callable[[Command, Origin], Any] | None:
        name, takes_origin = self._handlers().get(command, (None, False))
        if name is None:
            return None
        method: Callable[..., Any] = getattr(self, name)
        return method if takes_origin else lambda command, _origin: method(command)

    async def _exchange(
        self,
        peer: Peer,
        command: Command,
        encrypted: bool | None,
        complete: Callable[[list[Any]], bool],
    ) -> list[Any] | Status:
        messenger = self.node.messenger
        replies: list[Any] = []
        async with self._requesting(peer, command, encrypted) as arriving:
            while not (replies and complete(replies)):
                try:
                    seconds = NEXT_REPLY_SECONDS if replies else None
                    reply = await messenger.next_reply(arriving, peer, command.name, seconds)
                except NoReplyError:
                    if replies:
                        break
                    raise
                if isinstance(reply, foundation.DefaultResponse):
                    return replies or reply.status
                # A publication may happen to bear the request's sequence number.
                if isinstance(reply, command.responses):
                    replies.append(reply)
        return replies

    @contextlib.asynccontextmanager
    async def _requesting(
        self, peer: Peer, command: Command, encrypted: bool | None
    ) -> AsyncIterator[asyncio.Queue[Any]]:
        """Send a request, and yield the queue of what comes back under its sequence number."""
        messenger = self.node.messenger
        encrypted = self._encrypts(encrypted)
        sequence = messenger.next_sequence()
        transaction = ZclTransactionKey(
            peer, self.definition.id, self.receives, sequence, encrypted
        )
        with messenger.awaiting(transaction) as arriving:
            await self._transmit(peer, command, sequence, encrypted, quiet=False)
            yield arriving

    async def _transmit(
        self, peer: Peer, command: Command, sequence: int, encrypted: bool, *, quiet: bool
    ) -> None:
        frame = Frame.of(command, sequence, self.receives.opposite, disable_default_response=quiet)
        frame = dataclasses.replace(frame, manufacturer=self.manufacturer)
        if peer.via not in self.endpoints:
            peer = dataclasses.replace(peer, via=self.endpoints[0])
        await self.node.messenger.send(
            peer, self.definition.id, frame.to_bytes(), encrypted=encrypted
        )

    @classmethod
    @functools.cache
    def _handlers(cls) -> dict[type[Command], tuple[str, bool]]:
        return {
            command: (name, len(inspect.signature(method).parameters) > 2)
            for name, method in inspect.getmembers(cls, inspect.isfunction)
            for command in getattr(method, "handled_commands", ())
        }

    def _encrypts(self, chosen: bool | None) -> bool:
        return self.node.gate.needs_link_key(self.definition.id) if chosen is None else chosen

    def _table(self, towards: Direction) -> AttributeTable:
        definition = self.definition
        return (
            definition.server_attributes if towards is TO_SERVER else definition.client_attributes
        )
