"""One CBKE exchange with its arithmetic, on the host or in the stick, and the storing of its key.

A stick never shows a key before it has stored it. So there the key is read back, and only then
goes to the database, which is the authority from that moment on.
"""

import asyncio
import contextlib
from collections.abc import Sequence
from dataclasses import dataclass

from sedaemon.crypto.agreement import AgreedKey, Identity
from sedaemon.crypto.cbke import Established, Exchange, Failed, Running, Step
from sedaemon.crypto.certificate import Certificate
from sedaemon.crypto.point import Point
from sedaemon.crypto.suites import Suite
from sedaemon.eui64 import Eui64
from sedaemon.network import own_certificates
from sedaemon.network.device import State
from sedaemon.network.node import Node
from sedaemon.radio.protocol import CbkeLibrary, RadioError
from sedaemon.store import StoreError
from sedaemon.zcl import key_establishment as wire
from sedaemon.zcl.command import Command
from sedaemon.zcl.key_establishment import TerminateStatus

BUSY_SECONDS = 10


class _StickArithmetic:
    """The stick's CBKE library, as the state machine in `crypto/cbke.py` uses it.

    That machine cannot wait for a stick, so each result is fetched just before it asks.
    """

    def __init__(self, library: CbkeLibrary) -> None:
        self._library = library
        self._certificate: Certificate | None = None
        self._peer_ephemeral = b""
        self._ephemeral: bytes | None = None
        self._macs: tuple[bytes, bytes] | None = None
        self._failure = RadioError("The stick was not asked.")
        # Set while the stick has something to forget.
        self._suite: Suite | None = None

    def set_peer_certificate(self, initiation: wire.Initiation) -> None:
        """Take the peer's certificate from a message that the state machine has accepted."""
        suite = Suite(int(initiation.key_establishment_suite).bit_length())
        self._certificate = Certificate.parse(initiation.identity[: suite.certificate_size])

    async def prepare(self, command: Command) -> None:
        if isinstance(command, wire.EphemeralDataRequest | wire.EphemeralDataResponse):
            self._peer_ephemeral = command.ephemeral_data
        try:
            match command:
                case wire.EphemeralDataRequest() if self._certificate:
                    await self.begin(self._certificate.suite)
                case wire.EphemeralDataResponse():
                    await self._compute_macs(initiator=True)
                case wire.ConfirmKeyDataRequest():
                    await self._compute_macs(initiator=False)
        except RadioError as error:
            self._failure = error

    async def begin(self, suite: Suite) -> None:
        self._suite = suite
        self._ephemeral = await self._library.make_ephemeral_key(suite)

    async def end(self, *, keep_key: bool) -> None:
        suite = self._suite
        self._suite = None
        if suite is not None:
            await self._library.end(suite, keep_key=keep_key)

    def make_ephemeral_key(self) -> bytes:
        if self._ephemeral is None:
            raise self._failure
        return self._ephemeral

    def agree(
        self, peer_certificate: Certificate, peer_ephemeral: Point, *, initiator: bool
    ) -> AgreedKey:
        if self._macs is None:
            raise self._failure
        return AgreedKey(b"", *self._macs)

    async def _compute_macs(self, *, initiator: bool) -> None:
        suite = self._suite
        certificate = self._certificate
        if suite and certificate and len(self._peer_ephemeral) >= suite.point_size:
            point = self._peer_ephemeral[: suite.point_size]
            self._macs = await self._library.compute_macs(certificate, point, initiator=initiator)


@dataclass(frozen=True)
class _StickIdentity:
    certificate: Certificate
    arithmetic: _StickArithmetic

    def key_agreement(self) -> _StickArithmetic:
        return self.arithmetic


class CbkeSession:
    """One exchange with a peer. An initiator names its suite. Its maker must `close` it."""

    def __init__(self, node: Node, peer: Eui64, suite: Suite | None = None) -> None:
        self._node = node
        self._peer = peer
        self._suite = suite
        self._stick: _StickArithmetic | None = None
        self._closed = self._committed = False
        ours: Sequence[Identity] = node.credentials
        if node.stick is not None and node.stick.has_cbke:
            stick = self._stick = _StickArithmetic(node.radio.cbke_library())
            ours = [
                _StickIdentity(certificate, stick) for certificate in own_certificates.in_use(node)
            ]
        self._exchange = (
            Exchange.initiator(ours, suite, peer) if suite else Exchange.responder(ours, peer)
        )

    @property
    def in_stick(self) -> bool:
        return self._stick is not None

    async def start(self) -> Step:
        if self._stick is not None and self._suite is not None:
            try:
                await self._stick.begin(self._suite)
            except RadioError as error:
                return Step(None, None, Failed(None, str(error)))
        return self._exchange.start()

    async def advance(self, command: Command) -> Step:
        if self._stick is not None and not self._closed:
            await self._stick.prepare(command)
        step = await asyncio.to_thread(self._exchange.receive, command, self._node.clock.now())
        accepted = isinstance(step.outcome, Running)
        if self._stick is not None and accepted and isinstance(command, wire.Initiation):
            self._stick.set_peer_certificate(command)
        return step

    def time_out(self) -> Step:
        return self._exchange.time_out()

    async def commit(self, step: Step) -> Step:
        """Store an established key, or turn the step into a refusal."""
        if not isinstance(step.outcome, Established) or self._committed:
            return step
        try:
            self._committed = not self._closed and await self._store(step.outcome)
        except (StoreError, RadioError) as error:
            if self._stick is not None:
                with contextlib.suppress(StoreError, RadioError):
                    await self._node.keyring.install(self._peer)
            return self._exchange.terminate(TerminateStatus.NO_RESOURCES, str(error), BUSY_SECONDS)
        if not self._committed:
            return self._exchange.terminate(TerminateStatus.NO_RESOURCES, "It was called off.")
        return step

    def close(self) -> None:
        if self._stick is not None and not self._closed:
            self._node.tasks.spawn(self._wipe(self._stick))
        self._closed = True

    async def _store(self, outcome: Established) -> bool:
        node = self._node
        peer = self._peer
        if (device := node.directory.get(peer)) is None:
            return False
        await node.keyring.previous_keys.keep(device)
        if self._stick is None:
            return await self._save(outcome.link_key, outcome.peer_certificate)
        async with node.gate.lock(peer):
            if self._closed or node.directory.get(peer) is None:
                return False
            node.gate.close(peer)
            await self._stick.end(keep_key=True)
            return await self._save(await self._read_back(), outcome.peer_certificate)

    async def _read_back(self) -> bytes:
        radio = self._node.radio
        if self._peer == self._node.trust_center:
            return await radio.trust_center_key()
        held = await radio.link_key(self._peer)
        if held is None or not held.authorized:
            raise RadioError("The stick does not show the key that it has negotiated.")
        return held.key

    async def _save(self, key: bytes, certificate: Certificate) -> bool:
        saved = await self._node.directory.update(
            self._peer,
            state=State.AUTHORIZED,
            negotiated_key=key,
            certificate=certificate.raw,
            authorized_at=self._node.clock.zigbee_now(),
            problem=None,
        )
        return saved is not None

    @staticmethod
    async def _wipe(stick: _StickArithmetic) -> None:
        # A stick that is gone has forgotten by itself.
        with contextlib.suppress(RadioError):
            await stick.end(keep_key=False)
