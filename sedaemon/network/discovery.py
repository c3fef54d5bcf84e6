"""Finds each authorized device's clusters, stores them, and binds to them (SE 1.2a 5.5.5.2).

This runs when a device gets a key or rejoins, and about daily. Each of our clients then fetches
what it has missed. An ESI also adds bindings for a device that makes none by itself (5.4.5.1).
"""

import asyncio
import contextlib
import logging

from sedaemon.eui64 import Eui64
from sedaemon.network.bindings import Binding
from sedaemon.network.cluster import Client, Server
from sedaemon.network.device import DEFAULT_TRANSFER
from sedaemon.network.messenger import NoReplyError
from sedaemon.network.node import Node
from sedaemon.network.peer_events import PeerEvent
from sedaemon.network.peer_workers import NextRun, PeerWorkers
from sedaemon.network.zdo import client as zdo_client
from sedaemon.network.zdo import messages as zdo
from sedaemon.radio.protocol import RadioError
from sedaemon.store import StoreError
from sedaemon.tasks import jittered

log = logging.getLogger(__name__)

# Between 3 and 24 hours.
REPEAT_SECONDS = 21 * 3600
REPEAT_SPREAD = 2 * 3600
RETRY_SECONDS = 15, 3600
# A Trust Center lets a device put its new key to use before asking it anything.
SETTLE_SECONDS = 2
# How long a device has to bind by itself before an ESI does it.
BIND_GRACE_SECONDS = 120
# One encrypted frame. A device that states less than this has not filled in the field.
_SMALLEST_TRANSFER = 73
_STARTS_AFRESH = (PeerEvent.OPENED, PeerEvent.RETURNED, PeerEvent.REMOVED)


class Discovery:
    """Discovers a device's services when it gets a key or rejoins, and about daily after that."""

    def __init__(self, node: Node) -> None:
        self._node = node
        # The devices whose services are known, and whose time to bind by themselves is running.
        self._discovered: set[Eui64] = set()
        self._searched_at = -float("inf")
        self._workers = PeerWorkers(
            node.tasks, node.clock, node.peer_events, self._step, RETRY_SECONDS, _STARTS_AFRESH
        )
        node.peer_events.connect(self._peer_changed)

    def _peer_changed(self, eui64: Eui64, change: PeerEvent) -> None:
        if change in _STARTS_AFRESH:
            self._discovered.discard(eui64)
            self._workers.start(eui64, eui64)

    async def _step(self, eui64: Eui64) -> NextRun:
        node = self._node
        if eui64 in self._discovered:
            self._discovered.remove(eui64)
            await self._bind_for_device(eui64)
            return jittered(REPEAT_SECONDS, REPEAT_SPREAD)
        if node.config.is_trust_center:
            await asyncio.sleep(SETTLE_SECONDS)
        if node.directory.get(eui64) is None:
            self._workers.stop(eui64)
            return None
        if not node.gate.is_open(eui64):
            return None
        self._workers.forget_wake(eui64)
        try:
            with node.polling.awake():
                await self._discover(eui64)
        except RadioError:
            await self._search(eui64)
            raise
        if not self._workers.is_woken(eui64):
            self._discovered.add(eui64)
        return BIND_GRACE_SECONDS

    async def _search(self, eui64: Eui64) -> None:
        """Broadcast for a device's short address, which may have changed unheard."""
        now = asyncio.get_running_loop().time()
        # SE 1.2a 5.8.2 discourages broadcasts.
        if now - self._searched_at >= 60 and eui64 != self._node.trust_center:
            self._searched_at = now
            try:
                await zdo_client.broadcast(self._node, zdo.NwkAddressRequest(eui64))
            except RadioError as error:
                log.debug("%s", error)

    async def _discover(self, eui64: Eui64) -> None:
        node = self._node
        remote = zdo_client.RemoteZdo(self._node, eui64)
        clients = sorted(node.all(Client), key=lambda client: not client.leads)
        if not all(client.allows_discovery(eui64) for client in clients):
            return
        if descriptor := await remote.node_descriptor():
            stated = descriptor.max_incoming_transfer
            await node.directory.update(
                eui64,
                router=bool(descriptor.capabilities & zdo.FULL_FUNCTION),
                sleepy=not descriptor.capabilities & zdo.RECEIVER_ON_WHEN_IDLE,
                max_transfer=stated if stated >= _SMALLEST_TRANSFER else DEFAULT_TRANSFER,
            )
        await node.directory.update(eui64, descriptors=await remote.descriptors())
        failure = None
        for client in clients:
            for server in client.servers():
                if server.eui64 != eui64:
                    continue
                try:
                    if client.binds:
                        # Whatever the answer, or none, the server has noted our interest.
                        with contextlib.suppress(NoReplyError):
                            await remote.bind(
                                server.endpoint, client.definition.id, client.endpoints[0]
                            )
                    if node.clock.is_set() or not client.needs_time:
                        await client.found(server)
                except (NoReplyError, StoreError) as error:
                    failure = error
        if failure is not None:
            raise failure
        node.events.emit(
            "device.discovered",
            f"Found the services of {node.directory.label(eui64)}.",
            logging.DEBUG,
            eui64=eui64,
        )
        node.device_discovered.send(eui64)

    async def _bind_for_device(self, eui64: Eui64) -> None:
        """Bind a device that has not bound by itself, as those before SE 1.1 expect (5.4.5.1)."""
        node = self._node
        device = self._node.directory.get(eui64)
        if node.config.role != "esi" or eui64 == node.trust_center:
            return
        # A sleeping device fetches what it wants.
        if device is None or device.sleepy or device.binds:
            return
        for server in node.all(Server):
            cluster = server.definition.id
            for descriptor in device.descriptors:
                if server.publishes and cluster in descriptor.clients and server.admits(eui64):
                    await node.bindings.add(
                        Binding(cluster, server.endpoints[0], eui64, descriptor.endpoint)
                    )
