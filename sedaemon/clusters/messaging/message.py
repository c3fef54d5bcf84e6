"""A message as server and client both store it, and its Display Message (SE 1.2a D.5.2.3.1)."""

from typing import Literal, Self

from pydantic import BaseModel

from sedaemon.clusters.dated import Entry
from sedaemon.zcl import messaging as wire
from sedaemon.zcl.messaging import ExtendedMessageControl, MessageControl
from sedaemon.zcl.types import ABSENT

Importance = Literal["low", "medium", "high", "critical"]
# "answer" asks for yes, no or a few words.
Confirm = Literal["no", "receipt", "answer"]
MessageState = Literal["scheduled", "shown", "ended", "cancelled", "replaced"]

# Display Message without its text.
OVERHEAD = 13
LONGEST_TEXT = 254
LONGEST_RESPONSE = 20
# Stands for the text of a protected message, wherever that may not be shown.
PROTECTED_TEXT = "(protected)"

_IMPORTANCES: tuple[Importance, ...] = ("low", "medium", "high", "critical")
_CONFIRMS: dict[Confirm, MessageControl] = {
    "no": MessageControl(0),
    "receipt": MessageControl.CONFIRMATION_REQUIRED,
    "answer": MessageControl.CONFIRMATION_REQUIRED | MessageControl.ENHANCED_CONFIRMATION_REQUIRED,
}


class Confirmation(BaseModel, frozen=True):
    """The record of who confirmed a message, when, and with what answer."""

    # None if a client knows only that another has confirmed.
    device: str | None = None
    at: int
    answer: Literal["yes", "no"] | None = None
    response: str | None = None


class Message(BaseModel, frozen=True):
    """The text of a message, how it is to be shown, and what has become of it."""

    text: str
    importance: Importance = "low"
    confirm: Confirm = "no"
    protected: bool = False
    # Sent with a start of "now".
    immediate: bool = False
    # When it was issued or received.
    at: int = 0
    withdrawn: Literal["cancelled", "replaced", "ended"] | None = None
    confirmation: Confirmation | None = None
    # On the ESI of a building: whom it is for. None is everybody.
    apartment: str | None = None
    # On a client: the ESIs that sent it, each with its endpoint.
    senders: tuple[tuple[str, int], ...] = ()

    @classmethod
    def of(cls, command: wire.Message, now: int) -> Self:
        control = command.message_control
        confirmed = (command.extended_message_control or 0) & ExtendedMessageControl.CONFIRMED
        return cls(
            text=command.message.encode(errors="replace").decode(),
            importance=_IMPORTANCES[control.importance],
            confirm=[name for name, bits in _CONFIRMS.items() if bits in control][-1],
            protected=isinstance(command, wire.DisplayProtectedMessage),
            at=now,
            confirmation=Confirmation(at=now) if confirmed else None,
        )


def state_of(entry: Entry[Message], now: int) -> MessageState:
    if entry.value.withdrawn:
        return entry.value.withdrawn
    if now < entry.start:
        return "scheduled"
    return "shown" if now < entry.end else "ended"


def text_room(room: int) -> int:
    """Return how many octets of text a Display Message of at most `room` octets holds."""
    return min(room - OVERHEAD, LONGEST_TEXT)


def cut(text: str, size: int) -> str:
    """Return as many whole characters as fit `size` octets of UTF-8 (D.5.2.3.1.1.1)."""
    return text.encode()[:size].decode(errors="ignore")


def display(
    entry: Entry[Message], now: int, room: int
) -> wire.DisplayMessage | wire.DisplayProtectedMessage:
    message = entry.value
    kind = wire.DisplayProtectedMessage if message.protected else wire.DisplayMessage
    importance = wire.Importance(_IMPORTANCES.index(message.importance))
    start, minutes = entry.wire_period(now, as_now=message.immediate)
    confirmed = ExtendedMessageControl(message.confirmation is not None)
    return kind(
        message_id=entry.id,
        message_control=MessageControl.of(importance) | _CONFIRMS[message.confirm],
        start_time=start,
        duration_in_minutes=minutes,
        message=cut(message.text, text_room(room)),
        extended_message_control=ABSENT if message.confirm == "no" else confirmed,
    )
