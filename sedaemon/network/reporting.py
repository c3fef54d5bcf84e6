"""Sends attribute reports to bound devices, as each of them has configured (SE 1.2a 5.11).

The ZCL keeps one configuration for all receivers. Here each has its own, so that one device cannot
silence another's reports. Configure Reporting and Read Reporting Configuration are answered here,
and the configurations are stored.
"""

import asyncio
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from sedaemon.clock import Clock
from sedaemon.eui64 import Eui64
from sedaemon.network import attributes
from sedaemon.network.cluster_side import ClusterSide
from sedaemon.network.device import Origin, Peer
from sedaemon.network.gate import Gate
from sedaemon.network.peer_events import PeerEvent, PeerEvents
from sedaemon.network.peer_workers import NextRun, PeerWorkers
from sedaemon.store import Store, Transaction
from sedaemon.tasks import Tasks
from sedaemon.zcl import foundation as zcl
from sedaemon.zcl.cluster import Attribute
from sedaemon.zcl.command import Direction
from sedaemon.zcl.datatypes import DataType
from sedaemon.zcl.foundation import ReportingDirection, Status
from sedaemon.zcl.types import ABSENT, known

MAX_PER_DEVICE = 128
SHORTEST_MINIMUM = 1
SHORTEST_MAXIMUM = 60
RETRY_SECONDS = 10, 900
_NO_REPORTS = 0xFFFF
_UNREPORTABLE = (DataType.ARRAY, DataType.STRUCTURE, DataType.SET, DataType.BAG)


@dataclass
class _Rule:
    minimum: int
    # 0 reports changes only.
    maximum: int
    change: float | None
    reported: Any = ABSENT
    reported_at: float = -math.inf

    def __post_init__(self) -> None:
        # 5.11 wants the maximum greater. A device that asks for equal ones still gets reports.
        if self.maximum == self.minimum:
            self.minimum -= 1

    def due_at(self, value: Any) -> float:
        if isinstance(value, int | float) and isinstance(self.reported, int | float):
            differs = value != self.reported and abs(value - self.reported) >= (self.change or 0)
        else:
            differs = value != self.reported
        return self.reported_at + (self.minimum if differs else self.maximum or math.inf)


@dataclass
class _Subscription:
    cluster: ClusterSide
    peer: Peer
    rules: dict[int, _Rule] = field(default_factory=dict)


class Reporting:
    """Keeps each device's reporting configuration, and sends the reports that are due."""

    def __init__(
        self, store: Store, clock: Clock, tasks: Tasks, gate: Gate, peer_events: PeerEvents
    ) -> None:
        self._store = store
        self._gate = gate
        self._subscriptions: dict[tuple[ClusterSide, Peer], _Subscription] = {}
        self._workers = PeerWorkers(tasks, clock, peer_events, self._serve, RETRY_SECONDS)
        peer_events.connect(self._peer_changed)

    async def start(self, cluster_at: Callable[[int, int, Direction], ClusterSide | None]) -> None:
        """Resume the stored configurations of the clusters that `cluster_at` still finds."""
        for row in await self._store.rows("SELECT * FROM reporting"):
            endpoint = row["local_endpoint"]
            if cluster := cluster_at(endpoint, row["cluster"], Direction(row["direction"])):
                peer = Peer(Eui64(row["eui64"]), row["endpoint"], via=endpoint)
                rule = _Rule(row["minimum"], row["maximum"], row["change"])
                self._subscription(cluster, peer).rules[row["attribute"]] = rule

    def changed(self, cluster: ClusterSide) -> None:
        """Have the reports of a cluster looked at, because an attribute may have changed."""
        for key in self._subscriptions:
            if key[0] is cluster:
                self._workers.wake(key)

    async def forget(self, cluster: ClusterSide) -> None:
        """Drop every device's configuration, as when a mirror passes to another meter."""

        def drop_subscriptions() -> None:
            self._drop([key for key in self._subscriptions if key[0] is cluster])

        def delete(transaction: Transaction) -> None:
            transaction.execute(
                "DELETE FROM reporting WHERE (cluster, direction, local_endpoint) = (?, ?, ?)",
                _place(cluster),
            )
            transaction.after_commit(drop_subscriptions)

        await self._store.transaction(delete)

    async def configure(
        self, cluster: ClusterSide, request: zcl.ConfigureReporting, origin: Origin
    ) -> zcl.ConfigureReportingResponse:
        peer = origin.peer
        values = await attributes.supported(cluster)
        held = {(c, p, a) for (c, p), s in self._subscriptions.items() for a in s.rules}
        held = {key for key in held if key[1].eui64 == peer.eui64}
        rules = {}
        failures = []
        for record in request.records:
            status = _judge(record, values.get(record.attribute_id, (None,))[0])
            if status is Status.SUCCESS and record.maximum_interval != _NO_REPORTS:
                held.add((cluster, peer, record.attribute_id))
                status = Status.INSUFFICIENT_SPACE if len(held) > MAX_PER_DEVICE else status
            if status is Status.SUCCESS:
                rules[record.attribute_id] = _rule(record)
            else:
                failures.append(
                    zcl.ReportingStatusRecord(status, record.direction, record.attribute_id)
                )

        def save(transaction: Transaction) -> None:
            _save(transaction, cluster, peer, rules)
            transaction.after_commit(partial(self._apply, cluster, peer, rules))

        if rules:
            await self._store.transaction(save)
        outcome = attributes.fitting(failures, cluster.room(peer))
        return zcl.ConfigureReportingResponse(
            outcome or (zcl.ReportingStatusRecord(Status.SUCCESS),)
        )

    async def describe(
        self, cluster: ClusterSide, request: zcl.ReadReportingConfiguration, origin: Origin
    ) -> zcl.ReadReportingConfigurationResponse:
        values = await attributes.supported(cluster)
        subscription = self._subscriptions.get((cluster, origin.peer))
        rules = subscription.rules if subscription else {}

        def answer(query: zcl.ReportingQuery) -> zcl.ReportingAnswer:
            asked = query.direction, query.attribute_id
            if query.attribute_id not in values:
                return zcl.ReportingAnswer(Status.UNSUPPORTED_ATTRIBUTE, *asked)
            rule = rules.get(query.attribute_id)
            if rule is None or query.direction is not ReportingDirection.SEND:
                return zcl.ReportingAnswer(Status.NOT_FOUND, *asked)
            data_type = values[query.attribute_id][0].data_type
            change = rule.change if data_type.analog else ABSENT
            return zcl.ReportingAnswer(
                Status.SUCCESS, *asked, data_type, rule.minimum, rule.maximum, change
            )

        answers = attributes.fitting(map(answer, request.records), cluster.room(origin.peer))
        return zcl.ReadReportingConfigurationResponse(answers)

    def _apply(self, cluster: ClusterSide, peer: Peer, rules: dict[int, _Rule | None]) -> None:
        """Put stored rules into force. None ends the reports of an attribute."""
        subscription = self._subscription(cluster, peer)
        merged = subscription.rules | rules
        subscription.rules = {key: rule for key, rule in merged.items() if rule}
        self._workers.wake((cluster, peer))
        if not subscription.rules:
            self._drop([(cluster, peer)])

    def _subscription(self, cluster: ClusterSide, peer: Peer) -> _Subscription:
        if (cluster, peer) not in self._subscriptions:
            self._subscriptions[cluster, peer] = _Subscription(cluster, peer)
            self._workers.start((cluster, peer), peer.eui64)
        return self._subscriptions[cluster, peer]

    def _drop(self, keys: list[tuple[ClusterSide, Peer]]) -> None:
        for key in keys:
            self._subscriptions.pop(key).rules = {}
            self._workers.stop(key)

    def _peer_changed(self, eui64: Eui64, change: PeerEvent) -> None:
        if change is PeerEvent.REMOVED:
            self._drop([key for key in self._subscriptions if key[1].eui64 == eui64])

    async def _serve(self, key: tuple[ClusterSide, Peer]) -> NextRun:
        cluster, peer = key
        if self._gate.is_open(peer.eui64) and peer in cluster.bound():
            return await _report(self._subscriptions[key])
        return None


async def _report(subscription: _Subscription) -> float | None:
    """Send what is due, and say how long the rest can wait."""
    cluster = subscription.cluster
    peer = subscription.peer
    loop = asyncio.get_running_loop()
    if not cluster.admits(peer.eui64):
        return None
    values = await attributes.supported(cluster)
    records = {}
    for key, rule in subscription.rules.items():
        if key in values:
            record = zcl.AttributeRecord(key, values[key][0].data_type, values[key][1])
            if _sendable(record, cluster.room(peer)):
                records[record] = rule
    due = [record for record, rule in records.items() if rule.due_at(record.value) <= loop.time()]
    while batch := attributes.fitting(due, cluster.room(peer)):
        await cluster.send(peer, zcl.ReportAttributes(batch))
        for record in batch:
            records[record].reported = record.value
            records[record].reported_at = loop.time()
        due = due[len(batch) :]
    soonest = min((rule.due_at(r.value) for r, rule in records.items()), default=math.inf)
    return None if soonest == math.inf else max(soonest - loop.time(), 0.001)


def _sendable(record: zcl.AttributeRecord, room: int) -> bool:
    try:
        return len(record.to_bytes()) <= room
    except ValueError:
        return False


def _judge(record: zcl.ReportingRecord, attribute: Attribute | None) -> Status:
    if attribute is None or record.direction is not ReportingDirection.SEND:
        return Status.UNSUPPORTED_ATTRIBUTE
    if attribute.data_type in _UNREPORTABLE:
        return Status.UNREPORTABLE_ATTRIBUTE
    if record.data_type != attribute.data_type:
        return Status.INVALID_DATA_TYPE
    minimum = record.minimum_interval or 0
    maximum = record.maximum_interval or 0
    if maximum and (maximum < SHORTEST_MAXIMUM or maximum < minimum):
        return Status.INVALID_VALUE
    return Status.SUCCESS


def _rule(record: zcl.ReportingRecord) -> _Rule | None:
    if record.maximum_interval == _NO_REPORTS:
        return None
    change = known(record.reportable_change)
    return _Rule(
        max(record.minimum_interval or 0, SHORTEST_MINIMUM),
        record.maximum_interval or 0,
        min(abs(change), 2**63 - 1) if isinstance(change, int | float) else None,
    )


def _place(cluster: ClusterSide) -> tuple[int, int, int]:
    return cluster.definition.id, cluster.receives, cluster.endpoints[0]


def _save(
    transaction: Transaction, cluster: ClusterSide, peer: Peer, rules: dict[int, _Rule | None]
) -> None:
    for attribute, rule in rules.items():
        key = (*_place(cluster), peer.eui64, peer.endpoint, attribute)
        transaction.execute(
            "DELETE FROM reporting WHERE (cluster, direction, local_endpoint, eui64, endpoint, "
            "attribute) = (?, ?, ?, ?, ?, ?)",
            key,
        )
        if rule is not None:
            transaction.execute(
                "INSERT INTO reporting VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)",
                (*key, rule.minimum, rule.maximum, rule.change),
            )
