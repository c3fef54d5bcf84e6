"""Stores and sends a load control client's Report Event Status commands (SE 1.2a D.2.3.3.1).

A task for each ESI sends them in order, signed if so configured, and sends each again until that
ESI has answered it.
"""

import asyncio
import logging
import random
from collections.abc import Iterable
from functools import partial

from sedaemon.clusters.drlc import signatures
from sedaemon.eui64 import Eui64
from sedaemon.network.cluster import Client
from sedaemon.network.device import Peer
from sedaemon.network.gate import GateClosedError
from sedaemon.network.peer_workers import NextRun, PeerWorkers
from sedaemon.radio.protocol import DeliveryError
from sedaemon.store import Transaction
from sedaemon.zcl.drlc import ReportEventStatus
from sedaemon.zcl.foundation import Status

log = logging.getLogger(__name__)

# For each ESI. The oldest go first.
KEPT_REPORTS = 1000
# SE 1.2a D.2.3.3.1.2: against a storm of reports.
SPREAD_SECONDS = 5
# FAILURE may be a full disk, which passes; but one report must not hold up the rest for ever.
MAX_FAILURES = 12


class ReportOutbox:
    """Sends the reports with one task for each ESI, so that one that is away delays no other."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._node = client.node
        node = client.node
        self._workers = PeerWorkers(node.tasks, node.clock, node.peer_events, self._send_oldest)
        # For each ESI whose reports are under way, how often it has failed to take the oldest.
        self._failures: dict[Eui64, int] = {}

    async def start(self) -> None:
        for row in await self._node.store.rows("SELECT DISTINCT eui64 FROM event_outbox"):
            self._wake(Eui64(row[0]))

    def put(
        self, transaction: Transaction, reports: Iterable[tuple[Peer, ReportEventStatus]]
    ) -> None:
        """Store each report for its ESI, and have it sent after the commit."""
        for esi, report in reports:
            transaction.execute(
                "INSERT INTO event_outbox VALUES (NULL, ?, ?, ?)",
                (esi.eui64, esi.endpoint, report.to_bytes()),
            )
            transaction.execute(
                "DELETE FROM event_outbox WHERE id IN (SELECT id FROM event_outbox WHERE eui64 = ? "
                "ORDER BY id DESC LIMIT -1 OFFSET ?)",
                (esi.eui64, KEPT_REPORTS),
            )
            transaction.after_commit(partial(self._wake, esi.eui64))

    def _wake(self, eui64: Eui64) -> None:
        self._workers.start(eui64, eui64)
        self._workers.wake(eui64)

    async def _send_oldest(self, eui64: Eui64) -> NextRun:
        store = self._node.store
        if eui64 not in self._failures:
            await asyncio.sleep(random.uniform(0, SPREAD_SECONDS))
            self._failures[eui64] = 0
            self._workers.forget_wake(eui64)
        oldest = "SELECT * FROM event_outbox WHERE eui64 = ? ORDER BY id LIMIT 1"
        if not (rows := await store.rows(oldest, eui64)):
            del self._failures[eui64]
            return None
        report = ReportEventStatus.from_bytes(rows[0]["payload"])
        answer = await self._request(self._after_swap_out(Peer(eui64, rows[0]["endpoint"])), report)
        if answer is Status.FAILURE and self._failures[eui64] + 1 < MAX_FAILURES:
            self._failures[eui64] += 1
            raise DeliveryError(f"{eui64} could not take a report.")
        if isinstance(answer, Status) and answer is not Status.SUCCESS:
            event_id = report.issuer_event_id
            log.info("%s answered our report on event %d: %s.", eui64, event_id, answer.name)
        await store.execute("DELETE FROM event_outbox WHERE id = ?", rows[0]["id"])
        self._failures[eui64] = 0
        return 0

    async def _request(self, esi: Peer, report: ReportEventStatus) -> object:
        if not self._node.gate.is_open(esi.eui64):
            raise GateClosedError(f"There is no authorized key for {esi.eui64} at present.")
        if self._node.config.drlc.sign_reports:
            report = await signatures.signed(self._node, report, self._client.room(esi))
        return await self._client.request(esi, report)

    def _after_swap_out(self, esi: Peer) -> Peer:
        """Return the ESI, or the Trust Center that has replaced it and holds the same events."""
        if self._node.directory.get(esi.eui64) is not None:
            return esi
        return next((s for s in self._client.servers() if s.eui64 == self._node.trust_center), esi)
