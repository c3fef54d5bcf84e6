"""Splits a list that is too long for one command into numbered parts, and reassembles it.

It also sends a request to a peer, and waits for all the parts of the answer.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

from sedaemon.network.attributes import fitting
from sedaemon.network.cluster import Cluster
from sedaemon.network.device import Peer
from sedaemon.zcl.command import Command, Struct
from sedaemon.zcl.foundation import Status

T = TypeVar("T")
S = TypeVar("S", bound=Struct)
# The parts of one list that have come, by their Command Index.
Parts = Mapping[int, Any]


def split(records: Sequence[S], room: int, most: int | None = None) -> list[tuple[S, ...]]:
    """Return the records in parts of at most `room` octets and `most` records."""
    parts = []
    while part := fitting(records[:most], room):
        parts.append(part)
        records = records[len(part) :]
    return parts


def in_parts(items: Sequence[T], most: int) -> list[tuple[T, ...]]:
    """Return the items in parts of at most `most`."""
    return [tuple(items[first : first + most]) for first in range(0, len(items), most)]


def has_stated_count(parts: Parts) -> bool:
    """Return whether as many parts have come as the latest states, however they are numbered."""
    latest = list(parts.values())[-1]
    return len(parts) >= getattr(latest, "total_number_of_commands", 1)


def has_every_index(parts: Parts) -> bool:
    """Return whether the parts are numbered from 0 up to the count that the first states."""
    total = getattr(parts.get(0), "total_number_of_commands", 1)
    return set(parts) == set(range(max(1, total)))


def index_of(part: Command) -> int:
    """Return the Command Index, which is 0 for a command that never has parts."""
    return getattr(part, "command_index", 0)


def reassemble(
    parts: Iterable[Command],
    is_whole: Callable[[Parts], bool],
    list_of: Callable[[Any], Hashable],
) -> tuple[list[list[Any]], bool]:
    """Return the whole lists, each in order, and whether any other list lacks a part.

    `list_of` says which list a part belongs to. A part that comes twice counts once.
    """
    lists: dict[Hashable, dict[int, Command]] = {}
    for part in parts:
        lists.setdefault(list_of(part), {})[index_of(part)] = part
    whole = [[each[index] for index in sorted(each)] for each in lists.values() if is_whole(each)]
    return whole, len(whole) < len(lists)


async def request_parts(
    side: Cluster,
    peer: Peer,
    request: Command,
    *,
    is_whole: Callable[[Parts], bool] = has_stated_count,
    list_of: Callable[[Any], Hashable] = lambda _part: None,
    count: int = 1,
) -> list[Any] | Status:
    """Return the parts of `count` lists in order, or of as many lists as came.

    The result is the peer's status if it refuses, and TIMEOUT if a part is missing. It raises
    RadioError.
    """

    def is_answered(replies: list[Command]) -> bool:
        whole, _ = reassemble(replies, is_whole, list_of)
        return len(whole) >= count

    replies = await side.request_all(peer, request, is_answered)
    if isinstance(replies, Status):
        return replies
    whole, lacks_part = reassemble(replies, is_whole, list_of)
    return Status.TIMEOUT if lacks_part else [part for each in whole for part in each]
