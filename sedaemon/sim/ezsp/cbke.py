"""The CBKE library of a virtual EZSP stick, with the EZSP commands that use it.

The stick does the arithmetic and keeps the key, and the host exchanges the messages. The host can
also write credentials to the stick's flash, once for each suite.
"""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from sedaemon.crypto.agreement import KeyAgreement
from sedaemon.crypto.certificate import Certificate
from sedaemon.crypto.credentials import Credentials
from sedaemon.crypto.point import Point
from sedaemon.crypto.suites import Suite
from sedaemon.errors import InputError
from sedaemon.sim.ezsp.codec import Commands
from sedaemon.sim.ezsp.configuration import Value
from sedaemon.sim.stack.flash import LinkKey
from sedaemon.sim.stack.interface import RefusedError, Status, require
from sedaemon.sim.timers import Timer

if TYPE_CHECKING:
    from sedaemon.sim.ezsp.ncp import Ncp

command = Commands()

# The frame IDs of the two callbacks, and the seconds that a scalar multiplication takes.
_KEYS_READY = {Suite.ONE: 0x9E, Suite.TWO: 0xE9}
_MACS_READY = {Suite.ONE: 0xA0, Suite.TWO: 0xEB}
_MULTIPLICATION_SECONDS = {Suite.ONE: 0.1, Suite.TWO: 0.4}


class Engine:
    """The stick's side of key establishment.

    It has room for one exchange: a second one overwrites the first.
    """

    def __init__(self, ncp: "Ncp", factory: Sequence[Credentials]) -> None:
        self._ncp = ncp
        self._factory = {each.suite: each for each in factory}
        self.suite_2_parts: dict[int, bytes] = {}
        self._agreement: tuple[Suite, KeyAgreement] | None = None
        self._unverified: LinkKey | None = None
        self._computing: Timer | None = None

    def install(self, suite: Suite, ca_key: bytes, certificate: bytes, private_key: bytes) -> None:
        """Write a suite's manufacturing token, which can be done once.

        Like the vendor's library, this checks nothing: a mismatch shows in the exchange.
        """
        require(suite not in self._factory and not self._installed(suite), Status.WRITE_INHIBITED)
        flash = self._ncp.node.flash
        flash.contents.tokens[f"suite {suite}"] = ca_key + certificate + private_key
        flash.save()

    def certificate(self, suite: Suite) -> bytes:
        if installed := self._installed(suite):
            return installed[1]
        require(suite in self._factory, Status.FAILED)
        return self._factory[suite].certificate.raw

    def generate(self, suite: Suite) -> None:
        require(self._computing is None, Status.INVALID_CALL)
        self._agreement = self._unverified = None
        self.certificate(suite)

        def compute() -> tuple[bytes, ...]:
            agreement = self._credentials(suite).key_agreement()
            self._agreement = suite, agreement
            return (agreement.make_ephemeral_key(),)

        self._start(
            _KEYS_READY[suite], f"b{suite.point_size}", _MULTIPLICATION_SECONDS[suite], compute
        )

    def calculate(self, suite: Suite, initiator: bool, certificate: bytes, point: bytes) -> None:
        if self._computing or self._agreement is None or self._agreement[0] is not suite:
            raise RefusedError(Status.INVALID_CALL)
        agreement = self._agreement[1]
        self._agreement = None

        def compute() -> tuple[bytes, ...]:
            peer = Certificate.parse(certificate)
            agreed = agreement.agree(peer, Point.parse(suite, point), initiator=initiator)
            self._unverified = LinkKey(peer.subject.to_wire(), agreed.link_key, authorized=True)
            return agreed.initiator_mac, agreed.responder_mac

        self._start(_MACS_READY[suite], "b16 b16", 3 * _MULTIPLICATION_SECONDS[suite], compute)

    def finish(self, store: bool) -> None:
        node = self._ncp.node
        key = self._unverified
        if self._computing is not None:
            self._computing.cancel()
        self._agreement = self._unverified = self._computing = None
        if not store:
            return
        if key is None:
            raise RefusedError(Status.INVALID_CALL)
        if key.partner == node.membership.trust_center and not node.is_trust_center:
            node.keys.adopt_trust_center_key(key.key, authorized=True)
        else:
            node.keys.store(key)

    def _start(
        self, callback: int, layout: str, seconds: float, compute: Callable[[], tuple[bytes, ...]]
    ) -> None:
        def done() -> None:
            self._computing = None
            try:
                self._ncp.callback(callback, f"status {layout}", *compute())
            except InputError:
                self._ncp.callback(callback, f"status {layout}", status=Status.FAILED)

        node = self._ncp.node
        self._computing = node.timers.later(node.takes(seconds), done)
        raise RefusedError(Status.IN_PROGRESS)

    def _installed(self, suite: Suite) -> tuple[bytes, bytes, bytes] | None:
        token = self._ncp.node.flash.contents.tokens.get(f"suite {suite}")
        start = suite.point_size
        end = suite.point_size + suite.certificate_size
        return (token[:start], token[start:end], token[end:]) if token else None

    def _credentials(self, suite: Suite) -> Credentials:
        if (installed := self._installed(suite)) is None:
            return self._factory[suite]
        ca_key, certificate, private_key = installed
        return Credentials(ca_key, Certificate.parse(certificate), private_key)


def _declare(suite: Suite, certificate: int, generate: int, calculate: int, finish: int) -> None:
    raw = f"b{suite.certificate_size}"
    point = f"b{suite.point_size}"
    command(certificate, "", f"status {raw}")(lambda ncp: ncp.cbke.certificate(suite))
    command(generate)(lambda ncp: ncp.cbke.generate(suite))
    command(calculate, f"u8 {raw} {point}")(
        lambda ncp, initiator, *peer: ncp.cbke.calculate(suite, bool(initiator), *peer)
    )
    command(finish, "u8")(lambda ncp, store: ncp.cbke.finish(bool(store)))


_declare(Suite.ONE, certificate=0xA5, generate=0xA4, calculate=0x9F, finish=0xA1)
_declare(Suite.TWO, certificate=0xEC, generate=0xE8, calculate=0xEA, finish=0xEE)


@command(0xA2, "b22 b48 b21")
def install_suite_1(ncp: "Ncp", ca_key: bytes, certificate: bytes, private_key: bytes) -> None:
    ncp.cbke.install(Suite.ONE, ca_key, certificate, private_key)


@command(0xED)
def install_suite_2(ncp: "Ncp") -> None:
    """The three parts were sent beforehand with setValue."""
    parts = ncp.cbke.suite_2_parts
    names = Value.PUBLIC_KEY_283K1, Value.CERTIFICATE_283K1, Value.PRIVATE_KEY_283K1
    require(all(name in parts for name in names), Status.INVALID_CALL)
    ncp.cbke.install(Suite.TWO, *(parts[name] for name in names))
