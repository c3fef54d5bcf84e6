"""The operation that describes the stick and the latest commands to it, for a bug report."""

from typing import Self

from sedaemon.headend.context import OperationContext
from sedaemon.headend.operation import Request, Scope, View, operation
from sedaemon.radio.protocol import Capabilities
from sedaemon.radio.trace import trace_of


class StickView(View):
    """A stick's address, firmware, table sizes and means of key establishment."""

    eui64: str
    firmware: str
    board: str | None
    key_slots: int
    address_slots: int | None
    # The suites of its own CBKE library.
    cbke_suites: list[int]
    certificates: list[str]
    notes: list[str]

    @classmethod
    def of(cls, stick: Capabilities) -> Self:
        certificates = [f"suite {c.suite} from the CA {c.issuer_text}" for c in stick.certificates]
        return cls(
            eui64=stick.eui64,
            firmware=stick.firmware,
            board=stick.board,
            key_slots=stick.key_slots,
            address_slots=stick.address_slots,
            cbke_suites=list(map(int, stick.cbke_suites)),
            certificates=["one that it does not show"] if stick.hides_certificate else certificates,
            notes=list(filter(None, (stick.untried, *stick.fallbacks))),
        )


class TraceView(View):
    """The radio's port, its stick, and the latest commands that were sent to it."""

    port: str
    # None until a stick has answered.
    stick: StickView | None
    commands: list[str]


@operation("radio.trace", Scope.LOCAL)
async def trace(context: OperationContext, _request: Request) -> TraceView:
    """Show the stick, and the last few hundred commands to it with their answers and times."""
    node = context.node
    port = context.node.config.radio.port
    return TraceView(
        port=port,
        stick=None if node.stick is None else StickView.of(node.stick),
        commands=trace_of(port).lines(node.clock.now()),
    )
