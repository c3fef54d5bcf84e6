"""Keeps every bound client told of what its server says is due.

Nothing is queued. A server describes the present, and each client is sent what it has not yet
acknowledged of that. So a restart loses nothing, nothing stale is sent to a device that was
away, and a dead device delays only itself.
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
_THEIRS = "FROM deliveries WHERE publisher = ? AND eui64 = ? AND endpoint = ?"


@dataclass(frozen=True)
class Publication:
    # Stored. What changes in a way that clients must hear of gets another key.
    key: str
    # Called just before each try, so that times and remaining durations are fresh.
    build: Callable[[], Command]
    # Awaited once the client has acknowledged it.
    delivered: Callable[[], Awaitable[object]] | None = None


@dataclass(frozen=True)
class Due:
    """In the order of sending. A key that drops out and comes back is sent again."""

    publications: Sequence[Publication] = ()
    # When this answer changes by the passing of time alone.
    until: int = FOREVER


@dataclass
class _Client:
    peer: Peer
    # The keys that it has acknowledged. None until they are read from the store.
    had: set[str] | None = None
    returned: bool = False
    resent_at: float = -RESEND_GAP_SECONDS


class Publisher:
    def __init__(self, server: Cluster, due: Callable[[Peer], Awaitable[Due]]) -> None:
        self._server = server
        self._node = server.node
        self._due = due
        self._clients: dict[Peer, _Client] = {}
        node = server.node
        self._workers = PeerWorkers(node.tasks, node.clock, node.peer_events, self._serve)

    def start(self) -> None:
        self._node.peer_events.connect(self._notice)
        self._node.on_correction(self._notice_correction)
        self._follow_bindings()

    def changed(self) -> None:
        """The server says so after it has stored a change."""
        for peer in self._workers:
            self._workers.wake(peer, ends_pause=True)

    async def receivers(self, key: str) -> list[Eui64]:
        """Who has acknowledged a publication that is still due."""
        rows = await self._node.store.rows(
            "SELECT DISTINCT eui64 FROM deliveries WHERE publisher = ? AND publication = ?",
            *(self._name, key),
        )
        return [Eui64(row[0]) for row in rows]

    async def undelivered(self, peer: Peer) -> list[Publication]:
        """What is due to a client and has not reached it."""
        rows = await self._node.store.rows(f"SELECT publication {_THEIRS}", *self._place(peer))
        had = {row[0] for row in rows}
        return [each for each in (await self._due(peer)).publications if each.key not in had]

    @property
    def _name(self) -> str:
        return f"{self._server.definition.id:04x}/{self._server.endpoints[0]}"

    def _notice(self, eui64: Eui64, change: PeerEvent) -> None:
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
            await self._note(client, set())
            return None
        until = FOREVER
        if node.gate.is_open(peer.eui64) and node.clock.is_set():
            until = await self._catch_up(client)
        # A wait on the clock also ends when the clock is set or stepped.
        return _NEVER if until >= FOREVER else from_zigbee(until)

    async def _catch_up(self, client: _Client) -> int:
        node = self._node
        peer = client.peer
        loop = asyncio.get_running_loop()
        if client.returned and loop.time() - client.resent_at >= RESEND_GAP_SECONDS:
            client.returned, client.resent_at = False, loop.time()
            await self._note(client, set())
        if client.had is None:
            rows = await node.store.rows(f"SELECT publication {_THEIRS}", *self._place(peer))
            client.had = {row[0] for row in rows}
        due = await self._due(peer) if self._server.admits(peer.eui64) else Due()
        await self._note(client, client.had & {each.key for each in due.publications})
        for publication in due.publications:
            if self._workers.is_woken(peer) or node.clock.zigbee_now() >= due.until:
                break
            if publication.key not in client.had:
                if command := self._server.as_seen_by(peer.eui64, publication.build()):
                    await self._server.send(peer, command)
                if publication.delivered:
                    await publication.delivered()
                await self._note(client, client.had | {publication.key})
        if client.returned:
            return min(due.until, node.clock.zigbee_now() + RESEND_GAP_SECONDS)
        return due.until

    async def _note(self, client: _Client, had: set[str]) -> None:
        """The store only carries this across a restart, so a full disk holds nothing up."""
        if had == client.had:
            return
        client.had, place = had, self._place(client.peer)

        def save(db: Transaction) -> None:
            stored = {row[0] for row in db.execute(f"SELECT publication {_THEIRS}", place)}
            for key in stored - had:
                db.execute(f"DELETE {_THEIRS} AND publication = ?", (*place, key))
            # The device may have been removed meanwhile.
            db.executemany(
                "INSERT INTO deliveries SELECT ?1, eui64, ?3, ?4 FROM devices WHERE eui64 = ?2",
                [(*place, key) for key in had - stored],
            )

        try:
            await self._node.store.transaction(save)
        except StoreError as error:
            log_failure(error)

    def _place(self, peer: Peer) -> tuple[str, Eui64, int]:
        return self._name, peer.eui64, peer.endpoint
