"""The ZCL's general commands that read, write and discover attributes, for every cluster."""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from sedaemon.network.cluster_side import ClusterSide
from sedaemon.network.device import Origin
from sedaemon.zcl import foundation as zcl
from sedaemon.zcl.cluster import Attribute
from sedaemon.zcl.command import Struct
from sedaemon.zcl.foundation import Status

S = TypeVar("S", bound=Struct)
Write = zcl.WriteAttributes | zcl.WriteAttributesUndivided | zcl.WriteAttributesNoResponse


def fitting(records: Iterable[S], room: int) -> tuple[S, ...]:
    """Return as many records from the start as fit into `room` octets."""
    kept = []
    for record in records:
        room -= len(record.to_bytes())
        if room < 0:
            break
        kept.append(record)
    return tuple(kept)


async def supported(cluster: ClusterSide) -> dict[int, tuple[Attribute, Any]]:
    """Return the definition and the present value of each supported attribute, by its id."""
    table = cluster.own_attributes
    return {table[name].id: (table[name], v) for name, v in (await cluster.attributes()).items()}


async def read(
    cluster: ClusterSide, request: zcl.ReadAttributes, origin: Origin
) -> zcl.ReadAttributesResponse:
    values = await supported(cluster)
    room = cluster.room(origin.peer)

    def record(attribute_id: int) -> zcl.ReadRecord:
        if attribute_id not in values:
            return zcl.ReadRecord(attribute_id, Status.UNSUPPORTED_ATTRIBUTE)
        attribute, value = values[attribute_id]
        found = zcl.ReadRecord(attribute_id, Status.SUCCESS, attribute.data_type, value)
        try:
            if len(found.to_bytes()) <= room:
                return found
        except ValueError:
            # Unknown in a type that has no invalid value, or too large for its type.
            return zcl.ReadRecord(attribute_id, Status.FAILURE)
        return zcl.ReadRecord(attribute_id, Status.INSUFFICIENT_SPACE)

    return zcl.ReadAttributesResponse(fitting(map(record, request.attribute_ids), room))


async def write(
    cluster: ClusterSide, request: Write, origin: Origin, *, changed: Callable[[ClusterSide], None]
) -> zcl.WriteAttributesResponse | None:
    """Answer a write, and call `changed` with the cluster if anything was written."""
    values = await supported(cluster)
    accepted = {}
    failures = []
    for record in request.records:
        attribute, _ = values.get(record.attribute_id, (None, None))
        if attribute is None:
            status = Status.UNSUPPORTED_ATTRIBUTE
        elif record.data_type != attribute.data_type:
            status = Status.INVALID_DATA_TYPE
        elif not attribute.writable:
            status = Status.READ_ONLY
        elif (refusal := cluster.access.write_refusal(cluster, attribute.name, origin)) is not None:
            status = refusal
        elif (
            status := cluster.check_write(attribute.name, record.value, origin)
        ) == Status.SUCCESS:
            accepted[attribute.name] = record.value
        if status != Status.SUCCESS:
            failures.append(zcl.WriteStatusRecord(status, record.attribute_id))
    if accepted and not (failures and isinstance(request, zcl.WriteAttributesUndivided)):
        await cluster.write(accepted, origin)
        changed(cluster)
    if isinstance(request, zcl.WriteAttributesNoResponse):
        return None
    outcome = fitting(failures, cluster.room(origin.peer))
    return zcl.WriteAttributesResponse(outcome or (zcl.WriteStatusRecord(Status.SUCCESS),))


async def discover(
    cluster: ClusterSide, request: zcl.DiscoverAttributes, origin: Origin
) -> zcl.DiscoverAttributesResponse:
    remaining = [
        zcl.DiscoveredAttribute(attribute_id, attribute.data_type)
        for attribute_id, (attribute, _) in sorted((await supported(cluster)).items())
        if attribute_id >= request.start_attribute_id
    ]
    listed = fitting(remaining[: request.maximum_attribute_ids], cluster.room(origin.peer) - 1)
    return zcl.DiscoverAttributesResponse(len(listed) == len(remaining), listed)
