"""Sends each bound client the commands that its server has for it, until they are acknowledged.

Nothing is queued. A server describes the present as a `Due`, a list of publications with a key
each, and each client is sent those that it has not yet acknowledged. So a restart loses nothing,
nothing stale is sent to a device that was away, and a dead device delays only itself.

Each bound client has one worker. It runs when the server calls `changed`, when `Due.until` has
come, and after a failure with a growing pause. A run asks the server what is due, forgets the keys
that are not, and sends the rest in order. It stops early if its answer has become stale.

The acknowledged keys are stored in the table `deliveries`. They are forgotten, so that all is sent
again, when a device returns and when a wrong clock is corrected.
"""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

from sedaemon.clock import Correction, from_zigbee
from sedaemon.clusters.dated import FOREVER
from sedaemon.eui64 import Eui64
from sedaemon.network.cluster import Cluster
from sedaemon.network.device import Peer
from sedaemon.network.peer_events import PeerEvent
from sedaemon.network.peer_workers import NextRun, PeerWorkers
from sedaemon.store import StoreError, Transaction
from sedaemon.tasks import log_failure
from sedaemon.zcl.command import Command

# A device that keeps announcing itself is sent everything again no more often than this.
RESEND_GAP_SECONDS = 30
# Durations on the air are whole minutes, so a smaller step of the clock changes nothing.
NOTABLE_STEP_SECONDS = 60
_NEVER = datetime.max.replace(tzinfo=UTC)
_OF_CLIENT = "FROM deliveries WHERE publisher = ? AND eui64 = ? AND endpoint = ?"


@dataclass(frozen=True)
class Publication:
    """A command that a server has for a client, with the key that identifies it."""

    # Stored. What changes in a way that clients must hear of gets another key.
    key: str
    # Called just before each try, so that times and remaining durations are fresh.
    build: Callable[[], Command]
    # Awaited once the client has acknowledged it.
    delivered: Callable[[], Awaitable[object]] | None = None

    @classmethod
    def of(cls, key: str, command: Command) -> "Publication":
        """Return the publication of a command that is the same at each try."""
        return cls(key, lambda: command)


@dataclass(frozen=True)
class Due:
    """The publications that a client should have now, in the order of sending.

    A key that drops out and comes back is sent again.
    """

    publications: Sequence[Publication] = ()
    # When this answer changes by the passing of time alone.
    until: int = FOREVER


@dataclass
class _Client:
    peer: Peer
    # The keys that it has acknowledged. None until they are read from the store.
    acknowledged: set[str] | None = None
    returned: bool = False
    resent_at: float = -RESEND_GAP_SECONDS


class Publisher:
    """Delivers one server's publications to each of its bound clients."""

    def __init__(self, server: Cluster, due: Callable[[Peer], Awaitable[Due]]) -> None:
        self._server = server
        self._node = server.node
        self._due = due
        self._clients: dict[Peer, _Client] = {}
        node = server.node
        self._workers = PeerWorkers(node.tasks, node.clock, node.peer_events, self._serve)

    def start(self) -> None:
        self._node.peer_events.connect(self._on_peer_event)
        self._node.clock_corrected.connect(self._notice_correction)
        self._follow_bindings()

    def changed(self) -> None:
        """Have every client's worker ask again what is due. Call it after a commit."""
        for peer in self._workers:
            self._workers.wake(peer, ends_pause=True)

    async def receivers(self, key: str) -> list[Eui64]:
        """Return the devices that have acknowledged a publication that is still due."""
        rows = await self._node.store.rows(
            "SELECT DISTINCT eui64 FROM deliveries WHERE publisher = ? AND publication = ?",
            self._name,
            key,
        )
        return [Eui64(row[0]) for row in rows]

    async def undelivered(self, peer: Peer) -> list[Publication]:
        """Return what is due to a client and has not reached it."""
        rows = await self._node.store.rows(
            f"SELECT publication {_OF_CLIENT}", *self._client_key(peer)
        )
        acknowledged = {row[0] for row in rows}
        return [
            each for each in (await self._due(peer)).publications if each.key not in acknowledged
        ]

    @property
    def _name(self) -> str:
        return f"{self._server.definition.id:04x}/{self._server.endpoints[0]}"

    def _on_peer_event(self, eui64: Eui64, change: PeerEvent) -> None:
        if change is PeerEvent.BINDINGS:
            self._follow_bindings()
        elif change is PeerEvent.RETURNED:
            for client in self._clients.values():
                client.returned |= client.peer.eui64 == eui64

    def _notice_correction(self, correction: Correction) -> None:
        """Send all again, since clients may have dropped or misplaced what a wrong clock dated."""
        was_wrong = correction.seconds < 0 or not correction.was_trusted
        if was_wrong and abs(correction.seconds) >= NOTABLE_STEP_SECONDS:
            for client in self._clients.values():
                client.returned = True
            self.changed()

    def _follow_bindings(self) -> None:
        for peer in self._server.bound():
            if peer not in self._clients:
                self._clients[peer] = _Client(peer)
                self._workers.start(peer, peer.eui64)

    async def _serve(self, peer: Peer) -> NextRun:
        node = self._node
        client = self._clients[peer]
        if peer not in self._server.bound():
            del self._clients[peer]
            self._workers.stop(peer)
            await self._record(client, set())
            return None
        until = FOREVER
        if node.gate.is_open(peer.eui64) and node.clock.is_set():
            until = await self._catch_up(client)
        # A wait on the clock also ends when the clock is set or stepped.
        return _NEVER if until >= FOREVER else from_zigbee(until)

    async def _catch_up(self, client: _Client) -> int:
        """Send a client what it lacks, and return when to ask again."""
        node = self._node
        peer = client.peer
        loop = asyncio.get_running_loop()
        if client.returned and loop.time() - client.resent_at >= RESEND_GAP_SECONDS:
            client.returned = False
            client.resent_at = loop.time()
            await self._record(client, set())
        if client.acknowledged is None:
            rows = await node.store.rows(
                f"SELECT publication {_OF_CLIENT}", *self._client_key(peer)
            )
            client.acknowledged = {row[0] for row in rows}
        due = await self._due(peer) if self._server.admits(peer.eui64) else Due()
        await self._record(client, client.acknowledged & {each.key for each in due.publications})
        for publication in due.publications:
            if self._workers.is_woken(peer) or node.clock.zigbee_now() >= due.until:
                break
            if publication.key not in client.acknowledged:
                if command := self._server.as_seen_by(peer.eui64, publication.build()):
                    await self._server.send(peer, command)
                if publication.delivered:
                    await publication.delivered()
                await self._record(client, client.acknowledged | {publication.key})
        if client.returned:
            return min(due.until, node.clock.zigbee_now() + RESEND_GAP_SECONDS)
        return due.until

    async def _record(self, client: _Client, acknowledged: set[str]) -> None:
        """Record what a client has acknowledged.

        The store only carries this across a restart, so a full disk holds nothing up.
        """
        if acknowledged == client.acknowledged:
            return
        client.acknowledged = acknowledged
        client_key = self._client_key(client.peer)

        def job(transaction: Transaction) -> None:
            stored = {
                row[0]
                for row in transaction.execute(f"SELECT publication {_OF_CLIENT}", client_key)
            }
            for key in stored - acknowledged:
                transaction.execute(f"DELETE {_OF_CLIENT} AND publication = ?", (*client_key, key))
            # The device may have been removed meanwhile.
            transaction.executemany(
                "INSERT INTO deliveries SELECT ?1, eui64, ?3, ?4 FROM devices WHERE eui64 = ?2",
                [(*client_key, key) for key in acknowledged - stored],
            )

        try:
            await self._node.store.transaction(job)
        except StoreError as error:
            log_failure(error)

    def _client_key(self, peer: Peer) -> tuple[str, Eui64, int]:
        return self._name, peer.eui64, peer.endpoint
