"""A virtual XBee's own Key Establishment cluster runs CBKE without the host, in either role.

It is on endpoint 0x5E and has suite 1 only. It stores the agreed link key, and tells the host.
"""

import asyncio
import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import IntEnum
from typing import TYPE_CHECKING

from sedaemon.clock import ZIGBEE_EPOCH
from sedaemon.crypto.agreement import HostKeyAgreement, KeyAgreement
from sedaemon.crypto.cbke import Established, Exchange, Failed, Running, Step, terminate_command
from sedaemon.crypto.certificate import Certificate
from sedaemon.crypto.credentials import Credentials, parse_ca_public_key
from sedaemon.crypto.point import Point
from sedaemon.crypto.schemes import KeyPair
from sedaemon.crypto.suites import Suite
from sedaemon.errors import InputError
from sedaemon.eui64 import Eui64
from sedaemon.sim.octets import u16
from sedaemon.sim.stack.aps import ANY_ENDPOINT
from sedaemon.sim.stack.flash import LinkKey
from sedaemon.sim.stack.frames import ANYBODY, COORDINATOR, ApsFrame, ApsKind
from sedaemon.sim.stack.interface import Message, RefusedError
from sedaemon.sim.stack.zdo import Request
from sedaemon.sim.xbee import frames
from sedaemon.sim.xbee.frames import Delivery, Transmit
from sedaemon.sim.xbee.registers import CERTIFICATE_PARTS, KEY_ESTABLISHMENT, Registers
from sedaemon.zcl import catalogue, foundation
from sedaemon.zcl import key_establishment as wire
from sedaemon.zcl.codec import ParseError
from sedaemon.zcl.command import TO_CLIENT, TO_SERVER, Command, Direction
from sedaemon.zcl.frame import Frame
from sedaemon.zcl.key_establishment import TerminateStatus

if TYPE_CHECKING:
    from sedaemon.sim.xbee.module import Module

ENDPOINT, PROFILE, CLUSTER = 0x5E, 0x0109, wire.CLUSTER.id

_MATCH_SECONDS = 5
_BUSY_SECONDS = 10
_SUITE_ATTRIBUTE = 0x0000
_MAX_ATTRIBUTES = 16


class Stage(IntEnum):
    """The value that the AI command reads until there is a key."""

    UNDER_WAY = 0x30
    NO_ENDPOINT = 0x31
    NO_INITIATE_RESPONSE = 0x32
    NO_EPHEMERAL_RESPONSE = 0x33
    NO_CONFIRM_RESPONSE = 0x34
    TERMINATED = 0x36
    NOT_SENT = 0x3A
    BAD_CERTIFICATE = 0x3B


# The module's processor needs this long before it can send one of these.
_SECONDS: dict[type[Command], float] = {
    wire.EphemeralDataRequest: 1,
    wire.EphemeralDataResponse: 1,
    wire.ConfirmKeyDataRequest: 2,
    wire.ConfirmKeyDataResponse: 2,
}
_UNANSWERED: dict[type[Command], Stage] = {
    wire.InitiateKeyEstablishmentRequest: Stage.NO_INITIATE_RESPONSE,
    wire.EphemeralDataRequest: Stage.NO_EPHEMERAL_RESPONSE,
    wire.ConfirmKeyDataRequest: Stage.NO_CONFIRM_RESPONSE,
}


@dataclass(frozen=True)
class Setback:
    """The stage at which key establishment failed, and how long to wait before trying again."""

    stage: Stage
    wait_seconds: int = 0


@dataclass(frozen=True)
class _Identity:
    """Nothing checks that the parts belong together, until the peer gets another key."""

    certificate: Certificate
    key_pair: KeyPair = field(repr=False)
    ca_public_key: Point

    def key_agreement(self) -> KeyAgreement:
        return HostKeyAgreement(self.certificate, self.key_pair, self.ca_public_key)


@dataclass(frozen=True)
class _Letter:
    message: Message
    frame: Frame
    # None if it does not parse.
    command: Command | None


@dataclass
class _Session:
    address: int
    receives: Direction
    letters: asyncio.Queue[_Letter] = field(default_factory=lambda: asyncio.Queue(2))


class KeyEstablishment:
    """One exchange at a time. The certificate is read once, at boot."""

    def __init__(self, module: "Module") -> None:
        self._module = module
        self._node = node = module.node
        parts = _certificate_parts(module.registers, module.factory_credentials)
        self._identity = identity = _load_identity(*parts) if parts else None
        self._session: _Session | None = None
        self._sequence = 0
        self.has_certificate = parts is not None
        if node.quirks.xbee_verifies_certificate:
            self.has_certificate = identity is not None and _is_sound(identity, node.long)

    @property
    def is_enabled(self) -> bool:
        """Whether a joiner must authenticate."""
        is_asked = self._module.registers["EO"] & KEY_ESTABLISHMENT
        return self._node.quirks.xbee_smart_energy and bool(is_asked)

    def takes(self, message: Message) -> bool:
        """Whether the message is the module's to deal with, which it then does."""
        frame = message.frame
        is_ours = frame.destination_endpoint in (ENDPOINT, ANY_ENDPOINT)
        is_ours &= (frame.profile, frame.cluster) == (PROFILE, CLUSTER)
        if not (is_ours and self._node.quirks.xbee_smart_energy):
            return False
        if not frame.broadcast:
            with contextlib.suppress(ParseError):
                self._sort(_open(message))
        return True

    async def initiate(self) -> Setback | None:
        """One try with the Trust Center."""
        if self._identity is None:
            return Setback(Stage.BAD_CERTIFICATE)
        if self._session is not None:
            return Setback(Stage.UNDER_WAY, _BUSY_SECONDS)
        self._session = session = _Session(COORDINATOR, TO_CLIENT)
        with self._ending():
            wanted = u16(COORDINATOR, PROFILE) + b"\1" + u16(CLUSTER) + b"\0"
            book = self._module.address_book
            match = Request.MATCH_DESCRIPTOR
            found = await book.ask(COORDINATOR, match, wanted, _MATCH_SECONDS)
            # Status, address, count, endpoints.
            if found is None or len(found) < 5 or found[0] or not found[3]:
                return Setback(Stage.NO_ENDPOINT)
            peer = Eui64.from_wire(self._node.membership.trust_center)
            exchange = Exchange.initiator([self._identity], Suite.ONE, peer)
            return await self._lead(exchange, session, found[4])

    async def _lead(self, exchange: Exchange, session: _Session, endpoint: int) -> Setback | None:
        step = exchange.start()
        while (command := step.command) is not None:
            self._sequence = (self._sequence + 1) % 256
            is_sent = await self._send(COORDINATOR, endpoint, command, self._sequence)
            if not isinstance(step.outcome, Running):
                break
            if not is_sent:
                return Setback(Stage.NOT_SENT)
            if (letter := await _next(session, step)) is None:
                return Setback(_UNANSWERED[type(command)])
            step = _advance(exchange, letter)
        if isinstance(step.outcome, Established):
            self._keep(exchange.peer.to_wire(), COORDINATOR, step.outcome.link_key)
            return None
        if isinstance(step.outcome, Failed) and step.outcome.by_peer:
            return Setback(Stage.TERMINATED, step.outcome.wait_time)
        return Setback(Stage.BAD_CERTIFICATE)

    def _sort(self, letter: _Letter) -> None:
        session = self._session
        frame = letter.frame
        peer = letter.message.peer
        if not frame.cluster_specific or frame.manufacturer is not None:
            self._serve_general(letter)
        elif session is not None and (session.address, session.receives) == (peer, frame.direction):
            with contextlib.suppress(asyncio.QueueFull):
                session.letters.put_nowait(letter)
        elif isinstance(letter.command, wire.InitiateKeyEstablishmentRequest):
            self._begin_response(letter)
        elif frame.direction is TO_SERVER and not isinstance(
            letter.command, wire.TerminateKeyEstablishment
        ):
            self._refuse(letter, TerminateStatus.BAD_MESSAGE)

    def _serve_general(self, letter: _Letter) -> None:
        command = letter.command
        frame = letter.frame
        reply: Command
        if isinstance(command, foundation.ReadAttributes):
            records = map(_read, command.attribute_ids[:_MAX_ATTRIBUTES])
            reply = foundation.ReadAttributesResponse(tuple(records))
        elif frame.direction is TO_SERVER and not isinstance(command, foundation.DefaultResponse):
            unsupported = foundation.Status.UNSUP_GENERAL_COMMAND
            reply = foundation.DefaultResponse(frame.command_id, unsupported)
        else:
            return
        self._node.timers.spawn(self._reply(letter, reply))

    def _begin_response(self, letter: _Letter) -> None:
        node = self._node
        address = letter.message.peer
        if (long := node.addresses.long_of(address)) is None:
            self._module.address_book.ask_who(address)
        if node.is_trust_center:
            has_slot = node.keys.slot_of(long or ANYBODY) is not None
            is_willing = has_slot or node.keys.free_slot() is not None
        else:
            is_willing = node.quirks.xbee_joiner_answers_cbke and self.is_enabled
            is_willing &= address == COORDINATOR
        if self._identity is None or long is None or self._session or not is_willing:
            self._refuse(letter, TerminateStatus.NO_RESOURCES, _BUSY_SECONDS)
            return
        self._session = session = _Session(address, TO_SERVER)
        exchange = Exchange.responder([self._identity], Eui64.from_wire(long))
        node.timers.spawn(self._respond(exchange, session, letter))

    async def _respond(self, exchange: Exchange, session: _Session, first: _Letter) -> None:
        letter: _Letter | None = first
        with self._ending():
            while letter is not None:
                step = _advance(exchange, letter)
                if step.command is None:
                    return
                if isinstance(step.outcome, Established):
                    await self._confirm(exchange, letter, step.command, step.outcome.link_key)
                    return
                await self._reply(letter, step.command)
                is_running = isinstance(step.outcome, Running)
                letter = await _next(session, step) if is_running else None

    async def _confirm(
        self, exchange: Exchange, request: _Letter, confirmation: Command, key: bytes
    ) -> None:
        """The peer uses the key once it is confirmed, but an encrypted reply needs the old one."""
        message = request.message
        await self._compute(confirmation)
        if message.frame.secured:
            await self._reply(request, confirmation, at_once=True)
        try:
            self._keep(exchange.peer.to_wire(), message.peer, key)
        except RefusedError:
            self._refuse(request, TerminateStatus.NO_RESOURCES, _BUSY_SECONDS)
            return
        if not message.frame.secured:
            await self._reply(request, confirmation, at_once=True)

    def _keep(self, long: bytes, address: int, key: bytes) -> None:
        node = self._node
        if node.is_trust_center:
            node.keys.store(LinkKey(long, key, authorized=True))
            named = (
                address if node.quirks.xbee_authenticated_has_address else frames.UNKNOWN_ADDRESS
            )
            self._module.send_to_host(frames.authenticated(long, named))
        elif long == node.membership.trust_center:
            node.keys.adopt_trust_center_key(key, authorized=True)
            self._module.association.authenticated()

    def _refuse(self, letter: _Letter, status: TerminateStatus, wait_seconds: int = 0) -> None:
        refusal = terminate_command(TO_CLIENT, status, [Suite.ONE], wait_seconds)
        self._node.timers.spawn(self._reply(letter, refusal))

    async def _reply(self, letter: _Letter, command: Command, *, at_once: bool = False) -> None:
        message = letter.message
        frame = letter.frame
        if not at_once:
            await self._compute(command)
        reply = Frame.of(command, frame.sequence, frame.direction.opposite, True)
        await self._post(message.peer, message.frame.source_endpoint, reply, message.frame.secured)

    async def _send(self, address: int, endpoint: int, command: Command, sequence: int) -> bool:
        await self._compute(command)
        return await self._post(address, endpoint, Frame.of(command, sequence, None, True), False)

    async def _compute(self, command: Command) -> None:
        await asyncio.sleep(self._node.takes(_SECONDS.get(type(command), 0)))

    async def _post(self, address: int, endpoint: int, zcl: Frame, encrypted: bool) -> bool:
        frame = ApsFrame(ApsKind.DATA, zcl.to_bytes(), cluster=CLUSTER, profile=PROFILE)
        frame.source_endpoint = ENDPOINT
        frame.destination_endpoint = endpoint
        request = Transmit(0, ANYBODY, address, frame, options=frames.ENCRYPTED * encrypted)
        return (await self._module.sender.send(request)).delivery is Delivery.SUCCESS

    @contextlib.contextmanager
    def _ending(self) -> Iterator[None]:
        try:
            yield
        finally:
            self._session = None


def _certificate_parts(
    registers: Registers, factory: Credentials | None
) -> tuple[bytes, bytes, bytes] | None:
    """Return the CA's key, the certificate and the private key that are in force.

    What the host has written hides the factory's, which return when that is erased (ConnectPort X2
    manual, appendix B).
    """
    if all(registers.get(name) for name in CERTIFICATE_PARTS):
        return registers.octets("ZU"), registers.octets("ZT"), registers.octets("ZV")
    if factory is None:
        return None
    return factory.ca_public_key, factory.certificate.raw, factory.private_key


def _load_identity(
    ca_public_key: bytes, certificate: bytes, private_key: bytes
) -> _Identity | None:
    try:
        return _Identity(
            Certificate.parse(certificate),
            KeyPair.from_private(Suite.ONE, int.from_bytes(private_key)),
            parse_ca_public_key(Suite.ONE, ca_public_key),
        )
    except InputError:
        return None


def _is_sound(identity: _Identity, long: bytes) -> bool:
    try:
        public_key = identity.certificate.public_key(identity.ca_public_key)
    except InputError:
        return False
    return public_key == identity.key_pair.public and identity.certificate.subject.to_wire() == long


def _open(message: Message) -> _Letter:
    frame = Frame.from_bytes(message.frame.payload)
    command = None
    if frame.manufacturer is None and (kind := catalogue.command_type(CLUSTER, frame)):
        with contextlib.suppress(ParseError):
            command = kind.from_bytes(frame.payload)
    return _Letter(message, frame, command)


async def _next(session: _Session, step: Step) -> _Letter | None:
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(step.timeout):
            return await session.letters.get()
    return None


def _advance(exchange: Exchange, letter: _Letter) -> Step:
    if letter.command is None:
        return exchange.terminate(TerminateStatus.BAD_MESSAGE, "The frame does not parse.")
    # A suite 1 certificate never expires, so the module needs no clock.
    return exchange.receive(letter.command, ZIGBEE_EPOCH)


def _read(attribute: int) -> foundation.ReadRecord:
    if attribute != _SUITE_ATTRIBUTE:
        return foundation.ReadRecord(attribute, foundation.Status.UNSUPPORTED_ATTRIBUTE)
    kind = foundation.DataType.ENUM16
    return foundation.ReadRecord(attribute, foundation.Status.SUCCESS, kind, Suite.ONE.bit)
