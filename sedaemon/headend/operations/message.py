"""Text messages."""

from datetime import timedelta
from typing import Annotated, Literal

from pydantic import Field

from sedaemon.clock import from_zigbee
from sedaemon.clusters.dated import FOREVER, Entry
from sedaemon.clusters.messaging import MessagingClient, MessagingServer
from sedaemon.clusters.messaging.message import (
    LONGEST_TEXT,
    OVERHEAD,
    PROTECTED_TEXT,
    Confirm,
    Importance,
    Message,
)
from sedaemon.clusters.messaging.message_store import MessageStore
from sedaemon.config.fields import AnyCase, Duration, between
from sedaemon.errors import InputError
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
    device: str | None
    at: Moment
    answer: Literal["yes", "no"] | None
    response: str | None


class MessageView(View):
    id: int
    text: str
    state: Literal["scheduled", "shown", "ended", "cancelled", "replaced"]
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
    id: EventId | None = Field(None, description="Default: the current message.")
    apartment: ApartmentName | None = Field(None, description="Whose message, without an id.")


class ClearMessages(Request):
    at: When | None = None


class ConfirmMessage(Request):
    answer: Annotated[Literal["yes", "no"], AnyCase] | None = None
    response: Text | None = Field(None, max_length=200)


class ListMessages(Request):
    limit: int = Field(20, ge=1, le=1000)
    apartment: ApartmentName | None = Field(None, description="Only those for this apartment.")


@operation("message.send", Scope.FULL)
async def send(site: OperationContext, request: SendMessage) -> MessageView:
    """Show a message on every display, in place of the one before."""
    # In this order, so that "now" is not ahead if the second turns in between.
    server = site.node.one(MessagingServer)
    start = site.time(request.start)
    now = site.time(None)
    if not request.text.strip():
        raise InputError("The message is blank. To show none, use `sedaemon message cancel`.")
    if request.duration and request.duration % timedelta(minutes=1):
        raise InputError("A message lasts a whole number of minutes.")
    end = start + int(request.duration.total_seconds()) if request.duration else FOREVER
    if end <= now:
        raise InputError("That message would be over already.")
    mdu = site.node.config.mdu
    apartment = None if request.apartment is None else mdu.find(request.apartment)
    if mdu.apartments and apartment is None and request.confirm != "no":
        raise InputError(
            "One apartment's confirmation would stand for the whole building. Name an apartment."
        )
    message = Message(
        text=request.text,
        importance=request.importance,
        confirm=request.confirm,
        protected=request.protected,
        immediate=start <= now,
        apartment=apartment,
    )
    return await _view(site, await server.post(message, start, end))


@operation("message.list", Scope.READ)
async def list_messages(site: OperationContext, request: ListMessages) -> list[MessageView]:
    """Sent by an ESI, or received by a device; the newest first."""
    found: list[Entry[Message]] = []
    for board in _boards(site, request.apartment):
        found += await board.messages.newest(request.limit)
    found.sort(key=lambda entry: -entry.id)
    return [await _view(site, entry) for entry in found[: request.limit]]


@operation("message.cancel", Scope.FULL)
async def cancel(site: OperationContext, request: CancelMessage) -> MessageView:
    """Take the current message off the displays."""
    entry = None
    boards = [site.node.one(MessagingServer).board]
    if request.id is not None or request.apartment is not None:
        boards = _boards(site, request.apartment)
    for board in boards:
        entry = entry or await board.cancel(request.id)
    if entry is None:
        which = (
            "There is no current message."
            if request.id is None
            else "That is not the current message."
        )
        raise InputError(f"{which} See `sedaemon message list`.")
    return await _view(site, entry)


@operation("message.clear", Scope.FULL)
async def clear(site: OperationContext, request: ClearMessages) -> None:
    """Have displays drop all their messages, now or at a time."""
    await site.node.one(MessagingServer).clear(site.time(request.at))


@operation("message.confirm", Scope.FULL)
async def confirm(site: OperationContext, request: ConfirmMessage) -> MessageView:
    """On a device: confirm the current message to the ESI."""
    client = site.node.one(MessagingClient)
    site.require_clock()
    return await _view(site, await client.confirm(request.answer, request.response))


def _boards(site: OperationContext, apartment: str | None) -> list[MessageStore]:
    """That apartment's, or else all."""
    node = site.node
    if apartment is not None:
        name = node.config.mdu.find(apartment)
        return [node.one(MessagingServer).boards[name]]
    if servers := node.all(MessagingServer):
        return list(servers[0].boards.values())
    return [node.one(MessagingClient).board]


async def _view(site: OperationContext, entry: Entry[Message]) -> MessageView:
    message = entry.value
    now = site.node.clock.zigbee_now()
    delivered: list[str] = []
    cut_short: list[str] = []
    for server in site.node.all(MessagingServer):
        if not message.withdrawn and entry.end > now:
            delivered += await server.receivers(entry)
            size = len(message.text.encode())
            cut_short += [
                peer.eui64
                for peer in server.bound()
                if size > min(server.room(peer) - OVERHEAD, LONGEST_TEXT)
                and message.apartment in (None, site.node.config.mdu.apartment_of(peer.eui64))
            ]
    confirmation = None
    if given := message.confirmation:
        confirmation = ConfirmationView.model_validate(dict(given, at=moment(given.at)))
    is_hidden = message.protected and not site.shows_protected_messages
    return MessageView(
        id=entry.id,
        text=PROTECTED_TEXT if is_hidden else message.text,
        state=message.withdrawn
        or ("scheduled" if now < entry.start else "shown" if now < entry.end else "ended"),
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
