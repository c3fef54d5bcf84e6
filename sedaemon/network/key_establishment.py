"""The Key Establishment cluster, which gives two devices a link key (SE 1.2a C.3.1, 5.4.7).

An exchange is three requests and their responses: Initiate Key Establishment, Ephemeral Data and
Confirm Key. The client is its initiator and the server its responder. `crypto/cbke.py` has the
state machine, and a `CbkeSession` gives it the host's or the stick's arithmetic. This module sends,
waits, and decides who may start:

- One of the two must be the Trust Center, and each must be in the other's directory.
- There is one exchange with a peer at a time. If both start at once, the Trust Center gives way.
- A stick that does the arithmetic has room for one exchange, and the host for `MAX_EXCHANGES` in
  each role. Others are told to wait, as is a device that starts too often.

A new key is stored before the responder confirms it. The stick gets it before the confirmation too,
unless the request was encrypted, when the answer must leave under the old key. The previous key is
kept until the peer is heard to use the new one, and a failed exchange changes no key.

The client also sends the keep-alive, an encrypted read of this cluster (5.4.2.2.3.4).
"""

import asyncio
import contextlib
from collections import deque
from collections.abc import Mapping
from typing import Any

from sedaemon.crypto.cbke import Established, Failed, Running, Step, terminate_command
from sedaemon.crypto.suites import Suite, highest_common_suite, suite_bitmap
from sedaemon.eui64 import Eui64
from sedaemon.network import own_certificates
from sedaemon.network.cbke_session import BUSY_SECONDS, CbkeSession
from sedaemon.network.cluster import ALREADY_ANSWERED, Client, Cluster, Reply, Server, handles
from sedaemon.network.device import Origin, Peer
from sedaemon.network.node import Node
from sedaemon.network.peer_events import PeerEvent
from sedaemon.network.zdo.client import RemoteZdo
from sedaemon.radio.protocol import DeliveryError
from sedaemon.zcl import key_establishment as wire
from sedaemon.zcl.command import TO_CLIENT, TO_SERVER, Command
from sedaemon.zcl.key_establishment import TerminateStatus

MAX_EXCHANGES = 4
# Twice what SE 1.2a 5.5.5.1 lets a device try before it pauses.
MAX_STARTS = 20
STARTS_SECONDS = 900

_Sessions = dict[Eui64, CbkeSession]


def _suites(node: Node) -> list[Suite]:
    return [certificate.suite for certificate in own_certificates.in_use(node)]


class _KeyEstablishment(Cluster):
    definition = wire.CLUSTER

    def __init__(self, node: Node, sessions: _Sessions, opposite: _Sessions) -> None:
        super().__init__(node)
        self.sessions = sessions
        # Those in which we have the other role.
        self.opposite_sessions = opposite

    async def attributes(self) -> Mapping[str, Any]:
        return {"key_establishment_suite": suite_bitmap(_suites(self.node))}

    def _stick_is_taken(self, eui64: Eui64) -> bool:
        """Return whether another peer has the stick's one exchange, in either role."""
        node = self.node
        peers = {*self.sessions, *self.opposite_sessions}
        return bool(node.stick and node.stick.has_cbke and peers - {eui64})

    def _close(self, eui64: Eui64) -> None:
        if session := self.sessions.pop(eui64, None):
            session.close()

    async def _activate(self, eui64: Eui64, outcome: Established) -> None:
        node = self.node
        await node.keyring.install(eui64)
        suite = outcome.peer_certificate.suite
        node.audit.record(
            "device.authorized",
            f"Key established with {node.directory.label(eui64)} (CBKE suite {suite}).",
            eui64,
            suite=int(suite),
        )

    def _note_failure(self, eui64: Eui64, failure: Failed) -> None:
        """Record a failure. An earlier key stays in force, since anybody can cause one."""
        node = self.node
        text = f"Key establishment with {node.directory.label(eui64)} failed. {failure.reason}"
        node.audit.warn("device.key_failed", text, eui64)
        if not node.gate.is_open(eui64):
            node.directory.observe(eui64, problem=f"Key establishment failed. {failure.reason}")


class KeyEstablishmentServer(_KeyEstablishment, Server):
    """The responder, which answers the exchanges that other devices start."""

    def __init__(self, node: Node, client: "KeyEstablishmentClient") -> None:
        super().__init__(node, client.opposite_sessions, client.sessions)
        self._client = client
        self._expiries: dict[Eui64, asyncio.TimerHandle] = {}
        self._starts: dict[Eui64, deque[float]] = {}

    @handles(wire.InitiateKeyEstablishmentRequest)
    async def initiated(self, request: Command, origin: Origin) -> Reply:
        eui64 = origin.peer.eui64
        if origin.broadcast:
            return None
        if (wait := self._obstacle(eui64)) is not None:
            return self._refusal(TerminateStatus.NO_RESOURCES, wait)
        self._end(eui64)
        self._client.abandon(eui64)
        self.sessions[eui64] = CbkeSession(self.node, eui64)
        return await self.continued(request, origin)

    @handles(wire.EphemeralDataRequest, wire.ConfirmKeyDataRequest, wire.TerminateKeyEstablishment)
    async def continued(self, command: Command, origin: Origin) -> Reply:
        eui64 = origin.peer.eui64
        session = self.sessions.get(eui64)
        if session is None:
            ending = isinstance(command, wire.TerminateKeyEstablishment)
            return None if ending else self._refusal(TerminateStatus.BAD_MESSAGE)
        self._stop_timer(eui64)
        running = False
        try:
            step = await session.advance(command)
            # An encrypted request is answered under the old key, which a stick would overwrite.
            if not (origin.encrypted and session.in_stick):
                step = await session.commit(step)
            if isinstance(step.outcome, Established):
                await self._confirm(origin, session, step)
                return ALREADY_ANSWERED
            if isinstance(step.outcome, Failed):
                self._note_failure(eui64, step.outcome)
            running = isinstance(step.outcome, Running)
        finally:
            if not running:
                self._end(eui64)
        if step.timeout is not None:
            loop = asyncio.get_running_loop()
            self._expiries[eui64] = loop.call_later(step.timeout, self._expire, eui64)
            self.node.tasks.spawn(self._stay_awake(step.timeout))
        return step.command

    async def malformed(self, origin: Origin) -> Reply:
        self._end(origin.peer.eui64)
        return self._refusal(TerminateStatus.BAD_MESSAGE)

    async def _confirm(self, origin: Origin, session: CbkeSession, step: Step) -> None:
        eui64 = origin.peer.eui64

        async def activate() -> None:
            outcome = (await session.commit(step)).outcome
            if isinstance(outcome, Established):
                await self._activate(eui64, outcome)

        # The peer uses the new key as soon as it is confirmed, so the stick gets it first.
        if not origin.encrypted:
            await activate()
        try:
            with contextlib.suppress(DeliveryError):
                if step.command is not None:
                    await self.reply(origin, step.command)
        finally:
            if origin.encrypted:
                await activate()
        self.node.peer_events.send(eui64, PeerEvent.RETURNED)

    def _obstacle(self, eui64: Eui64) -> int | None:
        """Return how many seconds this device must wait, or None if it may start now."""
        node = self.node
        # One of the two must be the Trust Center (5.4.7.4), which must know the other.
        if node.directory.get(eui64) is None or not (
            node.config.is_trust_center or eui64 == node.trust_center
        ):
            node.audit.warn("device.refused", f"Refused key establishment with {eui64}.", eui64)
            return BUSY_SECONDS
        # If both start at once, the joined device goes on and the Trust Center gives way.
        if eui64 == node.trust_center and self._client.is_asking(eui64):
            return BUSY_SECONDS
        if len(self.sessions.keys() - {eui64}) >= MAX_EXCHANGES or self._stick_is_taken(eui64):
            return BUSY_SECONDS
        now = asyncio.get_running_loop().time()
        starts = self._starts.setdefault(eui64, deque(maxlen=MAX_STARTS))
        if len(starts) == MAX_STARTS and now - starts[0] < STARTS_SECONDS:
            return int(starts[0] + STARTS_SECONDS - now) + 1
        starts.append(now)
        return None

    def _refusal(self, status: TerminateStatus, wait: int = 0) -> Command:
        return terminate_command(TO_CLIENT, status, _suites(self.node), wait)

    def _expire(self, eui64: Eui64) -> None:
        outcome = self.sessions[eui64].time_out().outcome
        self._end(eui64)
        if isinstance(outcome, Failed):
            self._note_failure(eui64, outcome)

    def _end(self, eui64: Eui64) -> None:
        self._stop_timer(eui64)
        self._close(eui64)

    def _stop_timer(self, eui64: Eui64) -> None:
        if expiry := self._expiries.pop(eui64, None):
            expiry.cancel()

    async def _stay_awake(self, seconds: float) -> None:
        with self.node.polling.awake():
            await asyncio.sleep(seconds)


class KeyEstablishmentClient(_KeyEstablishment, Client):
    """The initiator, which starts exchanges and also sends the keep-alive."""

    def __init__(self, node: Node) -> None:
        super().__init__(node, {}, {})
        # None in a queue means: give way.
        self._answers: dict[Eui64, asyncio.Queue[Command | None]] = {}
        self._slots = asyncio.Semaphore(MAX_EXCHANGES)

    def is_asking(self, eui64: Eui64) -> bool:
        return eui64 in self._answers

    def abandon(self, eui64: Eui64) -> None:
        self._offer(eui64, None)
        self._close(eui64)

    async def establish(self, eui64: Eui64) -> Established | Failed:
        """Make one attempt to establish a key. Raises only if our own radio or store fails."""
        async with self._slots:
            if self.is_asking(eui64) or self._must_wait(eui64):
                return BUSY
            self._answers[eui64] = asyncio.Queue(2)
            try:
                with self.node.polling.awake():
                    outcome = await self._attempt(eui64)
            except DeliveryError as error:
                outcome = Failed(None, str(error))
            finally:
                del self._answers[eui64]
                self._close(eui64)
        if isinstance(outcome, Established):
            await self._activate(eui64, outcome)
            self.node.peer_events.send(eui64, PeerEvent.RETURNED)
        elif outcome is not BUSY:
            self._note_failure(eui64, outcome)
        return outcome

    async def check_key(self, eui64: Eui64) -> bool:
        """Return whether a peer answers an encrypted read of this cluster (5.4.2.2.3.4)."""
        try:
            endpoints = [server.endpoint for server in self.servers() if server.eui64 == eui64]
            endpoints = endpoints or await self.endpoints_of(eui64)
            if endpoints:
                peer = Peer(eui64, endpoints[0])
                await self.read(peer, ["key_establishment_suite"], encrypted=True)
        except DeliveryError:
            return False
        return bool(endpoints)

    async def endpoints_of(self, eui64: Eui64) -> list[int]:
        """Ask in the clear which of a peer's endpoints serve this cluster. Raises DeliveryError."""
        return await RemoteZdo(self.node, eui64).endpoints_serving(self.definition.id)

    # Not matched by sequence number, which is no ground to reject a command (5.12.1.2).
    @handles(
        wire.InitiateKeyEstablishmentResponse,
        wire.EphemeralDataResponse,
        wire.ConfirmKeyDataResponse,
        wire.TerminateKeyEstablishmentToClient,
    )
    def answered(self, command: Command, origin: Origin) -> Reply:
        if self._is_stray(command, origin):
            return terminate_command(TO_SERVER, TerminateStatus.BAD_MESSAGE, _suites(self.node))
        self._offer(origin.peer.eui64, command)
        return ALREADY_ANSWERED

    def _is_stray(self, command: Command, origin: Origin) -> bool:
        """Return whether a response is outside any exchange with its sender (C.3.1.3.3.1.2)."""
        node = self.node
        eui64 = origin.peer.eui64
        if origin.broadcast or isinstance(command, wire.TerminateKeyEstablishment):
            return False
        # A Terminate could also end the exchange that we gave way to, or one of the stick's own.
        answering = eui64 in self.opposite_sessions
        return not (self.is_asking(eui64) or answering or node.keyring.is_in_firmware)

    def _must_wait(self, eui64: Eui64) -> bool:
        return eui64 in self.opposite_sessions or self._stick_is_taken(eui64)

    def _offer(self, eui64: Eui64, answer: Command | None) -> None:
        if (answers := self._answers.get(eui64)) and not answers.full():
            answers.put_nowait(answer)

    async def _attempt(self, eui64: Eui64) -> Established | Failed:
        endpoints = await self.endpoints_of(eui64)
        if not endpoints:
            return NOT_SMART_ENERGY
        peer = Peer(eui64, endpoints[0])
        suite = await self._choose_suite(peer)
        if suite is None:
            return NO_COMMON_SUITE
        if self._must_wait(eui64):
            return BUSY
        session = self.sessions[eui64] = CbkeSession(self.node, eui64, suite)
        step = await session.start()
        answers = self._answers[eui64]
        while isinstance(step.outcome, Running) and step.command:
            if not answers.empty() and answers.get_nowait() is None:
                return BUSY
            await self.send(peer, step.command)
            try:
                async with asyncio.timeout(step.timeout):
                    answer = await answers.get()
            except TimeoutError:
                step = session.time_out()
            else:
                if answer is None:
                    return BUSY
                step = await session.commit(await session.advance(answer))
        if step.command is not None:
            with contextlib.suppress(DeliveryError):
                await self.send(peer, step.command)
        if isinstance(step.outcome, Failed) and self._lacks_our_suites(step.outcome):
            return NO_COMMON_SUITE
        return BUSY if isinstance(step.outcome, Running) else step.outcome

    def _lacks_our_suites(self, failure: Failed) -> bool:
        refused = failure.by_peer and failure.status is TerminateStatus.UNSUPPORTED_SUITE
        return refused and highest_common_suite(_suites(self.node), failure.suites) is None

    async def _choose_suite(self, peer: Peer) -> Suite | None:
        """Return the highest common suite (C.3.1.1.1). A peer that names none has only suite 1."""
        ours = _suites(self.node)
        if len(ours) == 1:
            return ours[0]
        offered = await self.read(peer, ["key_establishment_suite"])
        return highest_common_suite(ours, offered.get("key_establishment_suite") or Suite.ONE.bit)


NOT_SMART_ENERGY = Failed(None, "The peer has no Key Establishment cluster.")
NO_COMMON_SUITE = Failed(
    TerminateStatus.UNSUPPORTED_SUITE, "We have credentials for none of the peer's suites."
)
BUSY = Failed(
    TerminateStatus.NO_RESOURCES, "Another exchange is under way.", wait_time=BUSY_SECONDS
)
