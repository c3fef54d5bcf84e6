"""The operations that send, list, cancel and confirm text messages (SE 1.2a D.5)."""

from typing import Annotated, Literal

from pydantic import Field

from sedaemon.clock import from_zigbee
from sedaemon.clusters.dated import Entry
from sedaemon.clusters.messaging import (
    PROTECTED_TEXT,
    Confirm,
    Importance,
    Message,
    MessageState,
    MessageStore,
    MessagingClient,
    MessagingServer,
    state_of,
)
from sedaemon.config.fields import AnyCase, Duration, between
from sedaemon.headend.context import OperationContext
from sedaemon.headend.operation import (
    EventId,
    Moment,
    Request,
    Scope,
    Text,
    View,
    When,
    moment,
    operation,
)
from sedaemon.headend.operations.lookup import ApartmentName


class ConfirmationView(View):
    """A device's confirmation of a message, with any answer that it gave."""

    device: str | None
    at: Moment
    answer: Literal["yes", "no"] | None
    response: str | None


class MessageView(View):
    """A message that an ESI has sent, or that a device has received."""

    id: int
    text: str
    state: MessageState
    start: Moment
    end: Moment | None
    importance: Importance
    confirm: Confirm
    protected: bool
    apartment: str | None
    confirmation: ConfirmationView | None
    # On an ESI, while it is current: who has it, and who takes only its beginning.
    delivered_to: list[str]
    cut_short_for: list[str]


class SendMessage(Request):
    """A request to show a message on the displays."""

    text: Text = Field(max_length=1000)
    start: When | None = None
    duration: Annotated[Duration, between("1m", "45d")] | None = Field(
        None, description="Unless given, it is shown until it is replaced or cancelled."
    )
    importance: Annotated[Importance, AnyCase] = "low"
    confirm: Annotated[Confirm, AnyCase] = "no"
    protected: bool = Field(False, description="Shown only behind the display's password.")
    apartment: ApartmentName | None = Field(None, description="Default: the whole building.")


class CancelMessage(Request):
    """A request to take a message off the displays."""

    id: EventId | None = Field(None, description="Default: the current message.")
    apartment: ApartmentName | None = Field(None, description="Whose message, without an id.")


class ClearMessages(Request):
    """A request to have displays drop all their messages, now or at a time."""

    at: When | None = None


class ConfirmMessage(Request):
    """A request to confirm the current message, with an optional answer or text."""

    answer: Annotated[Literal["yes", "no"], AnyCase] | None = None
    response: Text | None = Field(None, max_length=200)


class ListMessages(Request):
    """A request for the newest messages."""

    limit: int = Field(20, ge=1, le=1000)
    apartment: ApartmentName | None = Field(None, description="Only those for this apartment.")


@operation("message.send", Scope.FULL)
async def send(context: OperationContext, request: SendMessage) -> MessageView:
    """Show a message on every display, in place of the one before."""
    server = context.node.one(MessagingServer)
    start = context.time(request.start)
    message = Message(
        text=request.text,
        importance=request.importance,
        confirm=request.confirm,
        protected=request.protected,
        apartment=_apartment(context, request.apartment),
    )
    return await _view(context, await server.post(message, start, request.duration))


@operation("message.list", Scope.READ)
async def list_messages(context: OperationContext, request: ListMessages) -> list[MessageView]:
    """List the messages that an ESI has sent, or that a device has received, newest first."""
    found: list[Entry[Message]] = []
    for message_store in _message_stores(context, request.apartment):
        found += await message_store.messages.newest(request.limit)
    found.sort(key=lambda entry: -entry.id)
    return [await _view(context, entry) for entry in found[: request.limit]]


@operation("message.cancel", Scope.FULL)
async def cancel(context: OperationContext, request: CancelMessage) -> MessageView:
    """Take the current message off the displays."""
    server = context.node.one(MessagingServer)
    entry = await server.cancel(request.id, _apartment(context, request.apartment))
    return await _view(context, entry)


@operation("message.clear", Scope.FULL)
async def clear(context: OperationContext, request: ClearMessages) -> None:
    """Have displays drop all their messages, now or at a time."""
    await context.node.one(MessagingServer).clear(context.time(request.at))


@operation("message.confirm", Scope.FULL)
async def confirm(context: OperationContext, request: ConfirmMessage) -> MessageView:
    """On a device, confirm the current message to the ESI."""
    client = context.node.one(MessagingClient)
    context.require_clock()
    return await _view(context, await client.confirm(request.answer, request.response))


def _apartment(context: OperationContext, name: str | None) -> str | None:
    return None if name is None else context.node.config.mdu.find(name)


def _message_stores(context: OperationContext, apartment: str | None) -> list[MessageStore]:
    """Return that apartment's messages, or else those of all."""
    node = context.node
    if apartment is not None:
        name = node.config.mdu.find(apartment)
        return [node.one(MessagingServer).message_stores[name]]
    if servers := node.all(MessagingServer):
        return list(servers[0].message_stores.values())
    return [node.one(MessagingClient).message_store]


async def _view(context: OperationContext, entry: Entry[Message]) -> MessageView:
    message = entry.value
    now = context.node.clock.zigbee_now()
    delivered: list[str] = []
    cut_short: list[str] = []
    for server in context.node.all(MessagingServer):
        if not message.withdrawn and entry.end > now:
            delivered += await server.receivers(entry)
            cut_short += server.cut_short_for(message)
    confirmation = None
    if given := message.confirmation:
        confirmation = ConfirmationView.model_validate(dict(given, at=moment(given.at)))
    is_hidden = message.protected and not context.shows_protected_messages
    return MessageView(
        id=entry.id,
        text=PROTECTED_TEXT if is_hidden else message.text,
        state=state_of(entry, now),
        start=from_zigbee(entry.start),
        end=moment(entry.end),
        importance=message.importance,
        confirm=message.confirm,
        protected=message.protected,
        apartment=message.apartment,
        confirmation=confirmation,
        delivered_to=delivered,
        cut_short_for=cut_short,
    )
