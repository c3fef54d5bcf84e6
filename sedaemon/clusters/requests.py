"""Sends the requests that several clusters share: to bind, to configure reports and to write.

Each may raise RadioError. It also finds the server on a device that a person has named.
"""

from collections.abc import Iterable, Mapping
from typing import Any

from sedaemon.clusters.paging import split
from sedaemon.errors import InputError, SedaemonError
from sedaemon.network.cluster import Client, Cluster
from sedaemon.network.device import Peer
from sedaemon.network.zdo.client import RemoteZdo
from sedaemon.network.zdo.messages import ZdoStatus
from sedaemon.zcl import foundation as zcl
from sedaemon.zcl.foundation import Status
from sedaemon.zcl.types import ABSENT


def server_named(client: Client, device: str) -> Peer:
    """Return the server on the device whose name or address a person gave."""
    found = client.node.directory.find(device)
    for peer in client.servers():
        if peer.eui64 == found.eui64:
            return peer
    raise InputError(f"{found} has not shown a {client.definition.name} server.")


async def bind(client: Client, server: Peer) -> bool:
    """Ask a server to bind to our client, and return whether it did."""
    remote = RemoteZdo(client.node, server.eui64)
    status = await remote.bind(server.endpoint, client.definition.id, client.endpoints[0])
    return status is ZdoStatus.SUCCESS


async def ask_for_reports(
    client: Client, server: Peer, names: Iterable[str], minimum: int, maximum: int
) -> set[str]:
    """Ask for reports of every change, at those intervals. Return the attributes refused."""
    wanted = {client.peer_attributes[name].id: client.peer_attributes[name] for name in names}
    records = [
        zcl.ReportingRecord(
            zcl.ReportingDirection.SEND,
            each.id,
            each.data_type,
            minimum,
            maximum,
            reportable_change=1 if each.data_type.analog else ABSENT,
        )
        for each in wanted.values()
    ]
    refused: set[object] = set()
    for batch in split(records, client.room(server)):
        answer = await client.request(server, zcl.ConfigureReporting(batch))
        if not isinstance(answer, zcl.ConfigureReportingResponse):
            refused.add(ABSENT)
            break
        refused |= {r.attribute_id for r in answer.records if r.status is not Status.SUCCESS}
    # A refusal that names no attribute is of all.
    return {each.name for each in wanted.values() if refused & {each.id, ABSENT}}


async def write_all(side: Cluster, peer: Peer, values: Mapping[str, Any]) -> None:
    """Write all of the attributes or none. Raises SedaemonError, with the peer's reason."""
    table = side.peer_attributes
    names: dict[object, str] = {table[name].id: name for name in values}
    records = tuple(
        zcl.AttributeRecord(table[name].id, table[name].data_type, value)
        for name, value in values.items()
    )
    answer = await side.request(peer, zcl.WriteAttributesUndivided(records))
    refusals = [f"the write ({answer.name})"]
    if isinstance(answer, zcl.WriteAttributesResponse):
        refusals = [
            f"{names.get(record.attribute_id, 'the write')} ({record.status.name})"
            for record in answer.records
            if record.status is not Status.SUCCESS
        ]
    if refusals:
        device = side.node.directory.label(peer.eui64)
        raise SedaemonError(f"{device} refused {', '.join(refusals)}, so nothing has changed.")
