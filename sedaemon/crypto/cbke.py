"""Certificate-based key establishment with one peer, in either role (SE 1.2a C.3.1).

No I/O and no timers: each call returns a `Step` for the caller to carry out. The caller also
decides who may take part, and drops APS duplicates, which would be out of sequence here.
"""

import hmac
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Self

from sedaemon.clock import iso
from sedaemon.crypto.agreement import MAC_SIZE, AgreedKey, Identity, KeyAgreement
from sedaemon.crypto.certificate import Certificate, issuer_name
from sedaemon.crypto.curves import InvalidPointError
from sedaemon.crypto.point import Point
from sedaemon.crypto.suites import Suite, suite_bitmap
from sedaemon.errors import InputError, SedaemonError
from sedaemon.eui64 import Eui64
from sedaemon.zcl.command import TO_CLIENT, TO_SERVER, Command, Direction
from sedaemon.zcl.key_establishment import (
    ConfirmKeyDataRequest,
    ConfirmKeyDataResponse,
    EphemeralDataRequest,
    EphemeralDataResponse,
    InitiateKeyEstablishmentRequest,
    InitiateKeyEstablishmentResponse,
    Initiation,
    KeyEstablishmentSuite,
    TerminateKeyEstablishment,
    TerminateKeyEstablishmentToClient,
    TerminateStatus,
)

# What we tell the peer to allow for. The second includes storing the key.
EPHEMERAL_DATA_SECONDS = 3
CONFIRM_KEY_SECONDS = 6
# C.3.1.1 asks for at least 2 s. Three APS attempts to reach a sleeping device take about 27 s.
TRANSIT_SECONDS = 30
# How long the peer should stay away after our arithmetic has failed.
RECOVERY_SECONDS = 10
MAX_WAIT_SECONDS = 0xFE

_PEER_REASONS = {
    TerminateStatus.UNKNOWN_ISSUER: "it does not know the CA that issued our certificate",
    TerminateStatus.BAD_KEY_CONFIRM: "it arrived at a different key",
    TerminateStatus.BAD_MESSAGE: "it found our message malformed or out of sequence",
    TerminateStatus.NO_RESOURCES: "it is busy, or will not establish a key with us",
    TerminateStatus.UNSUPPORTED_SUITE: "it does not support the suite",
    TerminateStatus.INVALID_CERTIFICATE: "it found our certificate invalid",
}


@dataclass(frozen=True)
class Running:
    """The state of an exchange that has not ended."""


@dataclass(frozen=True)
class Established:
    """The end of an exchange that has agreed on a link key."""

    link_key: bytes = field(repr=False)
    # Needed later to verify the peer's signatures (D.2.3.3.1).
    peer_certificate: Certificate


@dataclass(frozen=True)
class Failed:
    """The end of an exchange without a key, with the cause and the side that ended it."""

    # None after a time-out.
    status: TerminateStatus | None
    reason: str
    by_peer: bool = False
    # From the peer's Terminate: seconds before another attempt, and the bitmap of its suites.
    wait_time: int = 0
    suites: int = 0

    @property
    def worth_retrying(self) -> bool:
        """C.3.1.2.3.4.2. After UNSUPPORTED_SUITE that holds only for one of `suites`."""
        return self.status not in (TerminateStatus.UNKNOWN_ISSUER, TerminateStatus.BAD_KEY_CONFIRM)


@dataclass(frozen=True)
class Step:
    """Send `command`, if any. While `Running`, then wait `timeout` seconds for the peer.

    A responder's `Established` step carries the Confirm Key response: store the key first.
    """

    command: Command | None
    timeout: float | None
    outcome: Running | Established | Failed


def terminate_command(
    direction: Direction, status: TerminateStatus, suites: Iterable[Suite], wait_time: int = 0
) -> TerminateKeyEstablishment:
    """A refusal outside any exchange. A responder's goes TO_CLIENT; `suites` are all of ours."""
    kind = (
        TerminateKeyEstablishmentToClient if direction is TO_CLIENT else TerminateKeyEstablishment
    )
    bitmap = KeyEstablishmentSuite(suite_bitmap(suites))
    return kind(status, min(wait_time, MAX_WAIT_SECONDS), bitmap)


class _RefusalError(Exception):
    def __init__(self, status: TerminateStatus, reason: str) -> None:
        self.status = status
        self.reason = reason


class Exchange:
    """The state machine of one key establishment.

    Any thread may call it, one at a time. `receive` blocks while the arithmetic is done.
    """

    # Each is set by the step that learns it, and read only by later steps.
    _identity: Identity
    _peer_certificate: Certificate
    _peer_confirm_seconds: int
    _agreement: KeyAgreement
    _peer_ephemeral: Point
    _agreed: AgreedKey

    def __init__(self, credentials: Iterable[Identity], peer: Eui64, sends: Direction) -> None:
        identities = list(credentials)
        self._identities = {each.certificate.suite: each for each in identities}
        if len(self._identities) != len(identities):
            raise InputError("There are two sets of credentials for one suite. Keep one.")
        self.peer = peer
        self._sends = sends
        self._awaited: type[Command] | None = None
        self._startable = False

    @classmethod
    def initiator(cls, credentials: Iterable[Identity], suite: Suite, peer: Eui64) -> Self:
        """`credentials` are all of ours, one for each suite, since a Terminate lists them."""
        exchange = cls(credentials, peer, TO_SERVER)
        if suite not in exchange._identities:
            raise InputError(f"There are no credentials for suite {suite}.")
        exchange._identity = exchange._identities[suite]
        exchange._startable = True
        return exchange

    @classmethod
    def responder(cls, credentials: Iterable[Identity], peer: Eui64) -> Self:
        return cls(credentials, peer, TO_CLIENT)

    def start(self) -> Step:
        if not self._startable:
            raise RuntimeError("Only an initiator starts an exchange, and only once.")
        self._startable = False
        request = InitiateKeyEstablishmentRequest(*self._introduction())
        return self._send(request, then=InitiateKeyEstablishmentResponse)

    def receive(self, command: Command, now: datetime) -> Step:
        """The peer's next command. `now` only serves to tell whether its certificate expired."""
        awaited = self._awaited
        self._awaited = None
        if isinstance(command, TerminateKeyEstablishment):
            return self._end(None, _terminated_by_peer(command))
        # A peer that lost our answer, or was reset, begins again; so then do we.
        if self._sends is TO_CLIENT and isinstance(command, InitiateKeyEstablishmentRequest):
            awaited = InitiateKeyEstablishmentRequest
        if type(command) is not awaited:
            reason = f"The peer sent {command.name} out of sequence."
            return self.terminate(TerminateStatus.BAD_MESSAGE, reason)
        try:
            return _HANDLERS[type(command)](self, command, now)
        except _RefusalError as refusal:
            return self.terminate(refusal.status, refusal.reason)
        except InputError:
            reason = "The peer's certificate and ephemeral key yield no key."
            return self.terminate(TerminateStatus.BAD_MESSAGE, reason)
        except SedaemonError as error:
            # C.3.1.3.3.2.2.
            reason = f"The key could not be computed: {error}"
            return self.terminate(TerminateStatus.NO_RESOURCES, reason, RECOVERY_SECONDS)

    def terminate(self, status: TerminateStatus, reason: str, wait_time: int = 0) -> Step:
        """Give up and say so: for a frame that does not parse, or a key that cannot be stored."""
        command = terminate_command(self._sends, status, self._identities, wait_time)
        return self._end(command, Failed(status, reason))

    def time_out(self) -> Step:
        """The peer did not answer or acknowledge in time. It is sent nothing (C.3.1.1)."""
        awaited = self._awaited.name if self._awaited else "answer"
        return self._end(None, Failed(None, f"The peer's {awaited} did not come in time."))

    def _on_initiate_request(self, request: InitiateKeyEstablishmentRequest, now: datetime) -> Step:
        self._identity = self._identities[_named_suite(request, self._identities)]
        self._accept_initiation(request, now)
        response = InitiateKeyEstablishmentResponse(*self._introduction())
        return self._send(response, EphemeralDataRequest, request.ephemeral_data_generate_time)

    def _on_initiate_response(
        self, response: InitiateKeyEstablishmentResponse, now: datetime
    ) -> Step:
        _named_suite(response, [self._suite])
        self._accept_initiation(response, now)
        request = EphemeralDataRequest(self._make_ephemeral_key())
        return self._send(request, EphemeralDataResponse, response.ephemeral_data_generate_time)

    def _on_ephemeral_request(self, request: EphemeralDataRequest, now: datetime) -> Step:
        self._peer_ephemeral = _ephemeral_key(self._suite, request.ephemeral_data)
        response = EphemeralDataResponse(self._make_ephemeral_key())
        return self._send(response, ConfirmKeyDataRequest, self._peer_confirm_seconds)

    def _on_ephemeral_response(self, response: EphemeralDataResponse, now: datetime) -> Step:
        ephemeral = _ephemeral_key(self._suite, response.ephemeral_data)
        self._agreed = self._agreement.agree(self._peer_certificate, ephemeral, initiator=True)
        request = ConfirmKeyDataRequest(self._agreed.initiator_mac)
        return self._send(request, ConfirmKeyDataResponse, self._peer_confirm_seconds)

    def _on_confirm_request(self, request: ConfirmKeyDataRequest, now: datetime) -> Step:
        mac = _field(request.secure_message_authentication_code, MAC_SIZE, "MAC")
        certificate = self._peer_certificate
        agreed = self._agreement.agree(certificate, self._peer_ephemeral, initiator=False)
        _check_mac(mac, agreed.initiator_mac)
        response = ConfirmKeyDataResponse(agreed.responder_mac)
        return self._end(response, Established(agreed.link_key, certificate))

    def _on_confirm_response(self, response: ConfirmKeyDataResponse, now: datetime) -> Step:
        mac = _field(response.secure_message_authentication_code, MAC_SIZE, "MAC")
        _check_mac(mac, self._agreed.responder_mac)
        return self._end(None, Established(self._agreed.link_key, self._peer_certificate))

    @property
    def _suite(self) -> Suite:
        return self._identity.certificate.suite

    def _introduction(self) -> tuple[KeyEstablishmentSuite, int, int, bytes]:
        suite = KeyEstablishmentSuite(self._suite.bit)
        certificate = self._identity.certificate
        return suite, EPHEMERAL_DATA_SECONDS, CONFIRM_KEY_SECONDS, certificate.raw

    def _accept_initiation(self, initiation: Initiation, now: datetime) -> None:
        octets = _field(initiation.identity, self._suite.certificate_size, "certificate")
        self._peer_certificate = Certificate.parse(octets)
        _check_certificate(self._peer_certificate, self._identity.certificate, self.peer, now)
        self._peer_confirm_seconds = initiation.confirm_key_generate_time

    def _make_ephemeral_key(self) -> bytes:
        self._agreement = self._identity.key_agreement()
        return self._agreement.make_ephemeral_key()

    def _send(self, command: Command, then: type[Command], peer_seconds: int = 0) -> Step:
        self._awaited = then
        return Step(command, peer_seconds + TRANSIT_SECONDS, Running())

    def _end(self, command: Command | None, outcome: Established | Failed) -> Step:
        self._awaited = None
        self._startable = False
        return Step(command, None, outcome)


_HANDLERS: dict[type[Command], Callable[[Exchange, Any, datetime], Step]] = {
    InitiateKeyEstablishmentRequest: Exchange._on_initiate_request,
    InitiateKeyEstablishmentResponse: Exchange._on_initiate_response,
    EphemeralDataRequest: Exchange._on_ephemeral_request,
    EphemeralDataResponse: Exchange._on_ephemeral_response,
    ConfirmKeyDataRequest: Exchange._on_confirm_request,
    ConfirmKeyDataResponse: Exchange._on_confirm_response,
}


def _terminated_by_peer(command: TerminateKeyEstablishment) -> Failed:
    status = command.status_code
    cause = _PEER_REASONS.get(status, f"it gave the reserved status 0x{status:02X}")
    return Failed(
        status,
        f"The peer ended the exchange: {cause}.",
        by_peer=True,
        wait_time=command.wait_time,
        suites=int(command.key_establishment_suite),
    )


def _named_suite(initiation: Initiation, acceptable: Collection[Suite]) -> Suite:
    """C.3.1.2.3.1.2 and C.3.1.3.3.1.2."""
    bitmap = int(initiation.key_establishment_suite)
    if bitmap.bit_count() > 1:
        raise _RefusalError(
            TerminateStatus.BAD_MESSAGE, f"The peer named several suites at once (0x{bitmap:04X})."
        )
    for suite in acceptable:
        if suite.bit == bitmap:
            return suite
    named = f"suite {bitmap.bit_length()}" if bitmap else "no suite"
    ours = " or ".join(f"suite {suite}" for suite in sorted(acceptable)) or "none"
    raise _RefusalError(
        TerminateStatus.UNSUPPORTED_SUITE, f"The peer named {named}, but we can use {ours}."
    )


def _field(octets: bytes, size: int, name: str) -> bytes:
    """Too few octets are a bad message (C.3.1.2.3.2.2); surplus ones are ignored (D.1.2)."""
    if len(octets) < size:
        raise _RefusalError(
            TerminateStatus.BAD_MESSAGE,
            f"The peer's {name} has {len(octets)} bytes instead of {size}.",
        )
    return octets[:size]


def _check_certificate(theirs: Certificate, ours: Certificate, peer: Eui64, now: datetime) -> None:
    if theirs.issuer != ours.issuer:
        found, known = (issuer_name(each.issuer) or each.issuer.hex() for each in (theirs, ours))
        raise _RefusalError(
            TerminateStatus.UNKNOWN_ISSUER,
            f"The peer's certificate is from the CA {found}, but ours is from {known}. "
            "Both need certificates from the same CA.",
        )
    # Annex C names no status for a wrong subject, an invalid point or expiry.
    if theirs.subject != peer:
        raise _RefusalError(
            TerminateStatus.BAD_MESSAGE,
            f"The peer is {peer}, but its certificate is for {theirs.subject}.",
        )
    # SE 1.0 has no INVALID_CERTIFICATE, so a device that uses suite 1 may not know it.
    is_old = theirs.suite is Suite.ONE
    invalid = TerminateStatus.BAD_MESSAGE if is_old else TerminateStatus.INVALID_CERTIFICATE
    try:
        theirs.validate()
    except InputError as error:
        raise _RefusalError(invalid, f"The peer's certificate is invalid. {error}") from None
    if theirs.valid_until and theirs.has_expired(now):
        raise _RefusalError(invalid, f"The peer's certificate expired {iso(theirs.valid_until)}.")


def _ephemeral_key(suite: Suite, octets: bytes) -> Point:
    try:
        return Point.parse(suite, _field(octets, suite.point_size, "ephemeral key"))
    except InvalidPointError as error:
        reason = f"The peer's ephemeral key {error}."
        raise _RefusalError(TerminateStatus.BAD_MESSAGE, reason) from None


def _check_mac(received: bytes, expected: bytes) -> None:
    if not hmac.compare_digest(received, expected):
        raise _RefusalError(
            TerminateStatus.BAD_KEY_CONFIRM,
            "The peer arrived at a different key: its certificate is not from our CA, "
            "or it does not hold that certificate's private key.",
        )
