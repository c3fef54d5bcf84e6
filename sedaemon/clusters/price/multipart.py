"""On a client: a tariff or calendar, which is of use only once all its parts have been fetched."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, Self

from sedaemon.clusters.dated import Entries, Entry
from sedaemon.clusters.price.commodity_store import StoredCommand, pack, unpack
from sedaemon.eui64 import Eui64
from sedaemon.network.cluster import Client
from sedaemon.network.device import Peer
from sedaemon.network.messenger import NoReplyError
from sedaemon.radio.protocol import DeliveryError, RadioError
from sedaemon.tasks import Backoff, run_repeatedly
from sedaemon.zcl.calendar import PublishSpecialDays
from sedaemon.zcl.command import Command

log = logging.getLogger(__name__)

MOST_PARTS = 1024
RETRY_SECONDS = 15, 6 * 3600


class MultipartTable(StoredCommand, frozen=True):
    sender: tuple[str, int]
    parts: tuple[str, ...] = ()
    # Every table has been asked for, and what it must have has arrived.
    complete: bool = False

    @property
    def server(self) -> Peer:
        return peer_of(self.sender)

    def tables(self, kind: type[Command]) -> list[list[Any]]:
        """The tables of one kind that have all their commands, each in order."""
        return complete_tables(part for part in map(unpack, self.parts) if type(part) is kind)

    def with_parts(self, commands: Iterable[Any]) -> Self:
        """A table with a newer event id replaces the older one."""
        held = {_place(part): part for part in (*map(unpack, self.parts), *commands)}
        newest: dict[object, int] = {}
        for table, event_id, _ in held:
            newest[table] = max(event_id, newest.get(table, 0))
        parts = [
            pack(part) for (table, event_id, _), part in held.items() if event_id == newest[table]
        ]
        return self.model_copy(update={"parts": tuple(parts[-MOST_PARTS:])})


def peer_of(sender: tuple[str, int]) -> Peer:
    return Peer(Eui64(sender[0]), sender[1])


def complete_tables(commands: Iterable[Any]) -> list[list[Any]]:
    tables: dict[object, dict[int, Any]] = {}
    for command in commands:
        table, event_id, index = _place(command)
        tables.setdefault((table, event_id), {})[index] = command
    return [
        [table[index] for index in sorted(table)]
        for table in tables.values()
        if set(table) == set(range(max(1, getattr(table.get(0), "total_number_of_commands", 1))))
    ]


def add_parts(
    entries: Entries[MultipartTable],
    entry_id: int,
    commands: Sequence[Command],
    is_complete: Callable[[MultipartTable], bool] | None = None,
) -> Entry[MultipartTable] | None:
    if (entry := entries.get(entry_id)) is None:
        return None
    whole = entry.value.with_parts(commands)
    if is_complete is not None:
        whole = whole.model_copy(update={"complete": is_complete(whole)})
    if whole != entry.value:
        entries.put(replace(entry, value=whole))
    return replace(entry, value=whole)


async def fetch_tables(client: Client, server: Peer, request: Command, count: int = 1) -> list[Any]:
    """The commands of `count` tables, or as many as came. A table that breaks off is an error."""
    replies = await client.request_all(
        server, request, lambda commands: len(complete_tables(commands)) >= count
    )
    if not isinstance(replies, list):
        return []
    if sum(map(len, complete_tables(replies))) < len(replies):
        raise NoReplyError(f"The answer to {request.name} broke off.")
    return replies


async def replies_to(client: Client, server: Peer, request: Command, count: int = 0) -> list[Any]:
    """Return `count` replies, or all that come before a silence. A refusal is none."""
    replies = await client.request_all(server, request, lambda got: 0 < count <= len(got))
    return replies if isinstance(replies, list) else []


async def optional_replies(
    client: Client, server: Peer, request: Command, count: int = 0
) -> list[Any]:
    """As `replies_to`, for a request that an old server may meet with silence."""
    try:
        return await replies_to(client, server, request, count)
    except NoReplyError as error:
        log.debug("%s", error)
        return []


async def ask_optional(client: Client, server: Peer, requests: Iterable[Command]) -> None:
    """The answers go to their handlers. An old server may meet what it lacks with silence."""
    try:
        for request in requests:
            await client.request(server, request)
    except NoReplyError as error:
        log.debug("%s", error)


async def keep_fetching(wake: asyncio.Event, fetch: Callable[[], Awaitable[bool]]) -> None:
    """Whenever woken, call `fetch` until it says that nothing is missing.

    No handler can do this, since many replies would fill the queue that it is holding up.
    """

    async def step() -> None:
        if not await fetch():
            raise DeliveryError("Some parts are still missing.")

    await run_repeatedly(step, wake, Backoff(*RETRY_SECONDS), RadioError)


def _place(command: Any) -> tuple[object, int, int]:
    """Which table a command is of, its event id, and its index there."""
    number = getattr(command, "day_id", None) or getattr(command, "week_id", None)
    if isinstance(command, PublishSpecialDays):
        number = command.start_time
    return (command.id, number), command.issuer_event_id, getattr(command, "command_index", 0)
