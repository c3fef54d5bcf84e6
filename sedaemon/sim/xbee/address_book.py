"""A virtual XBee's small cache of addresses, and the ZDO requests that it makes for itself."""

import asyncio
import contextlib
from collections.abc import Iterator

from sedaemon.sim.octets import MalformedError, Reader, u16
from sedaemon.sim.stack.addresses import AddressEntry
from sedaemon.sim.stack.frames import ALL_AWAKE, FIRST_BROADCAST, RECEIVER_ON, ApsFrame, ApsKind
from sedaemon.sim.stack.interface import Message, RefusedError
from sedaemon.sim.stack.node import Node
from sedaemon.sim.stack.zdo import Request

_SLOTS = 10
_RESPONSE = 0x8000
_DISCOVERY_TRIES = 3
_SINGLE_DEVICE = bytes(2)


class AddressBook:
    """Remembers devices' addresses, and discovers those that it lacks."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._sequence = 0
        self._awaited: dict[tuple[int, bytes], asyncio.Future[Message]] = {}

    def remember(self, long: bytes, address: int, *, sleepy: bool = False) -> None:
        """The entry that was used longest ago makes room."""
        table = self._node.addresses.table
        if long == self._node.long or address >= FIRST_BROADCAST:
            return
        sleepy |= any(each.extended_timeout for each in self._node.addresses.entries_of(long))
        kept = [each for each in table.values() if each.long != long and each.address != address]
        table.clear()
        table.update(enumerate([*kept, AddressEntry(long, address, sleepy)][-_SLOTS:]))

    def forget(self, long: bytes) -> None:
        for entry in self._node.addresses.entries_of(long):
            entry.address = None

    def hear(self, message: Message) -> None:
        frame = message.frame
        if message.source_long is not None:
            self.remember(message.source_long, message.peer)
        if frame.destination_endpoint != 0:
            return
        with contextlib.suppress(MalformedError):
            self._learn(frame.cluster, Reader(frame.payload[1:]))
        awaited = self._awaited.get((frame.cluster, frame.payload[:1]))
        if awaited is not None and not awaited.done():
            awaited.set_result(message)

    async def discover(self, long: bytes) -> int | None:
        for _ in range(_DISCOVERY_TRIES):
            seconds = self._node.settings.ack_seconds
            await self.ask(ALL_AWAKE, Request.NWK_ADDRESS, long + _SINGLE_DEVICE, seconds)
            if (address := self._node.addresses.address_of(long)) is not None:
                return address
        return None

    def ask_who(self, address: int) -> None:
        with contextlib.suppress(RefusedError):
            self.send(address, Request.IEEE_ADDRESS, u16(address) + _SINGLE_DEVICE)

    async def ask(self, address: int, cluster: int, payload: bytes, seconds: float) -> bytes | None:
        """The response, from its status on. The host gets it too."""
        with contextlib.suppress(RefusedError, TimeoutError):
            sequence = self.send(address, cluster, payload)
            with self._awaiting((cluster | _RESPONSE, sequence)) as response:
                async with asyncio.timeout(seconds):
                    return (await response).frame.payload[1:]
        return None

    def send(self, address: int, cluster: int, payload: bytes) -> bytes:
        """Returns the sequence number. They start at 1, with no regard to the host's."""
        self._sequence = (self._sequence + 1) % 256
        sequence = bytes([self._sequence])
        frame = ApsFrame(ApsKind.DATA, sequence + payload, wants_ack=True, cluster=cluster)
        self._node.aps.send(Message(address, frame, source_long=self._node.long))
        return sequence

    @contextlib.contextmanager
    def _awaiting(self, key: tuple[int, bytes]) -> Iterator[asyncio.Future[Message]]:
        self._awaited[key] = self._node.timers.loop.create_future()
        try:
            yield self._awaited[key]
        finally:
            self._awaited.pop(key, None)

    def _learn(self, cluster: int, reader: Reader) -> None:
        if cluster == Request.ANNOUNCE:
            address = reader.uint(2)
            long = reader.take(8)
            self.remember(long, address, sleepy=not reader.uint() & RECEIVER_ON)
        elif cluster ^ _RESPONSE <= Request.IEEE_ADDRESS and not reader.uint():
            self.remember(reader.take(8), reader.uint(2))
