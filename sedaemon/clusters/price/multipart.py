"""Fetches and stores a tariff or calendar, which a client can use only once it has all parts.

The Price and Calendar clients also share its requests that an old server may leave unanswered.
"""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, Self

from sedaemon.clusters import paging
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
from sedaemon.zcl.foundation import Status

log = logging.getLogger(__name__)

MOST_PARTS = 1024
RETRY_SECONDS = 15, 6 * 3600


class MultipartTable(StoredCommand, frozen=True):
    """A received tariff or calendar: its first command, and the parts fetched so far."""

    sender: tuple[str, int]
    parts: tuple[str, ...] = ()
    # Every table has been asked for, and what it must have has arrived.
    complete: bool = False

    @property
    def server(self) -> Peer:
        return peer_of(self.sender)

    def tables(self, kind: type[Command]) -> list[list[Any]]:
        """Return the tables of one kind that have all their commands, each in order."""
        parts = (part for part in map(unpack, self.parts) if type(part) is kind)
        tables, _ = paging.reassemble(parts, paging.has_every_index, _table_of)
        return tables

    def with_parts(self, commands: Iterable[Any]) -> Self:
        """Return a copy with more parts. A table with a newer event id replaces the older."""
        every_part = [*map(unpack, self.parts), *commands]
        held = {(*_table_of(part), paging.index_of(part)): part for part in every_part}
        newest: dict[object, int] = {}
        for table, event_id, _ in held:
            newest[table] = max(event_id, newest.get(table, 0))
        parts = [
            pack(part) for (table, event_id, _), part in held.items() if event_id == newest[table]
        ]
        return self.model_copy(update={"parts": tuple(parts[-MOST_PARTS:])})


def peer_of(sender: tuple[str, int]) -> Peer:
    return Peer(Eui64(sender[0]), sender[1])


def add_parts(
    entries: Entries[MultipartTable],
    entry_id: int,
    commands: Sequence[Command],
    is_complete: Callable[[MultipartTable], bool] | None = None,
) -> Entry[MultipartTable] | None:
    """Store parts of an entry and return it, or None if it is not held."""
    if (entry := entries.get(entry_id)) is None:
        return None
    table = entry.value.with_parts(commands)
    if is_complete is not None:
        table = table.model_copy(update={"complete": is_complete(table)})
    if table != entry.value:
        entries.put(replace(entry, value=table))
    return replace(entry, value=table)


async def fetch_tables(client: Client, server: Peer, request: Command, count: int = 1) -> list[Any]:
    """Return the commands of `count` tables, or as many as came. Raises if one breaks off."""
    parts = await paging.request_parts(
        client, server, request, is_whole=paging.has_every_index, list_of=_table_of, count=count
    )
    if parts is Status.TIMEOUT:
        raise NoReplyError(f"The answer to {request.name} broke off.")
    return [] if isinstance(parts, Status) else parts


async def replies_to(client: Client, server: Peer, request: Command, count: int = 0) -> list[Any]:
    """Return `count` replies, or all that come before a silence. A refusal is none."""
    replies = await client.request_all(server, request, lambda got: 0 < count <= len(got))
    return replies if isinstance(replies, list) else []


async def optional_replies(
    client: Client, server: Peer, request: Command, count: int = 0
) -> list[Any]:
    """Do as `replies_to`, for a request that an old server may meet with silence."""
    try:
        return await replies_to(client, server, request, count)
    except NoReplyError as error:
        log.debug("%s", error)
        return []


async def ask_optional(client: Client, server: Peer, requests: Iterable[Command]) -> None:
    """Send requests whose answers go to their handlers. An old server may stay silent."""
    try:
        for request in requests:
            await client.request(server, request)
    except NoReplyError as error:
        log.debug("%s", error)


async def keep_fetching(wake: asyncio.Event, fetch: Callable[[], Awaitable[bool]]) -> None:
    """Call `fetch`, whenever woken, until it says that nothing is missing.

    No handler can do this, since many replies would fill the queue that it is holding up.
    """

    async def step() -> None:
        if not await fetch():
            raise DeliveryError("Some parts are still missing.")

    await run_repeatedly(step, wake, Backoff(*RETRY_SECONDS), RadioError)


def _table_of(command: Any) -> tuple[object, int]:
    """Return which table a command is a part of, and its event id."""
    number = getattr(command, "day_id", None) or getattr(command, "week_id", None)
    if isinstance(command, PublishSpecialDays):
        number = command.start_time
    return (command.id, number), command.issuer_event_id
