"""A list that is too long for one command, and so travels in numbered parts."""

from collections.abc import Sequence
from typing import Any, TypeVar

from sedaemon.network.attributes import fitting
from sedaemon.network.cluster import Cluster
from sedaemon.network.device import Peer
from sedaemon.zcl import prepayment
from sedaemon.zcl.command import Command, Struct
from sedaemon.zcl.foundation import Status

T = TypeVar("T")
S = TypeVar("S", bound=Struct)


def split(records: Sequence[S], room: int, most: int | None = None) -> list[tuple[S, ...]]:
    """Each part has at most `room` octets and `most` records."""
    parts = []
    while part := fitting(records[:most], room):
        parts.append(part)
        records = records[len(part) :]
    return parts


def in_parts(items: Sequence[T], most: int) -> list[tuple[T, ...]]:
    return [tuple(items[first : first + most]) for first in range(0, len(items), most)]


async def request_parts(side: Cluster, peer: Peer, request: Command) -> list[Any] | Status:
    """The whole answer, in order. TIMEOUT if a part is missing. Raises RadioError."""
    replies = await side.request_all(peer, request, _is_whole)
    if isinstance(replies, Status):
        return replies
    if not _is_whole(replies):
        return Status.TIMEOUT
    return [part for _, part in sorted({part.command_index: part for part in replies}.items())]


def _is_whole(replies: list[Any]) -> bool:
    indexes = {getattr(reply, "command_index", None) for reply in replies}
    if None in indexes:
        return False
    total: int = replies[-1].total_number_of_commands
    if not total and replies[-1].cluster_id == prepayment.CLUSTER.id:
        # SE 1.2a D.7.2.4.5.2: a log may mark its last part instead.
        return prepayment.LAST_COMMAND_INDEX in indexes
    return len(indexes) >= total
