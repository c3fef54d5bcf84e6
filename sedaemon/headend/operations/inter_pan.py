"""The operations that show what inter-PAN offers, and publish or withdraw the public message.

Anybody in radio range can read that message, without joining the network.
"""

from pydantic import Field

from sedaemon.clusters.inter_pan import InterPan, PublicService
from sedaemon.errors import SedaemonError
from sedaemon.headend.context import OperationContext
from sedaemon.headend.operation import EventId, Moment, Request, Scope, View, operation


class TerminalView(View):
    """An inter-PAN terminal, and until when its key is valid."""

    eui64: str
    key_until: Moment | None


class InterPanView(View):
    """What is offered outside the network, the terminals, and the counts of frames."""

    public: bool
    # The public message, as it goes out.
    message_id: int | None
    message: str | None
    terminals: list[TerminalView]
    # Frames since the start.
    taken: int
    dropped: int


class PublishMessage(Request):
    """A request to let devices outside the network read the current message."""

    id: EventId = Field(description="The current message's, so that no other goes out by mishap.")


@operation("inter_pan.show", Scope.READ)
async def show(context: OperationContext, _request: Request) -> InterPanView:
    """Show what devices outside the network can get, and which terminals hold a key."""
    service = InterPan.of(context.node)
    message = await service.public.message() if service.public else None
    return InterPanView(
        public=service.public is not None,
        message_id=message.message_id if message else None,
        message=message.message if message else None,
        terminals=[
            TerminalView(eui64=eui64, key_until=terminal.key_until)
            for eui64, terminal in sorted(service.terminals.items())
        ],
        taken=service.taken,
        dropped=service.dropped,
    )


@operation("inter_pan.publish", Scope.FULL)
async def publish(context: OperationContext, request: PublishMessage) -> InterPanView:
    """Let anybody in radio range read the current message."""
    await _public(context).publish(request.id)
    return await show(context, request)


@operation("inter_pan.withdraw", Scope.FULL)
async def withdraw(context: OperationContext, request: Request) -> InterPanView:
    """Keep the current message to the network again."""
    await _public(context).withdraw()
    return await show(context, request)


def _public(context: OperationContext) -> PublicService:
    if (public := InterPan.of(context.node).public) is None:
        raise SedaemonError("Nothing is public here. Set inter_pan.public.")
    return public
