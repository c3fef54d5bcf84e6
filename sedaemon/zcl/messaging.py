"""The Messaging cluster (SE 1.2a D.5)."""

from typing import Annotated, Self

from sedaemon.zcl.cluster import ClusterDefinition, commands_in
from sedaemon.zcl.codec import String
from sedaemon.zcl.command import TO_CLIENT, TO_SERVER, Command, Struct, answers
from sedaemon.zcl.types import (
    ABSENT,
    Absent,
    Bitmap8,
    CharacterString,
    Enum8,
    MinutesOrUntilChanged,
    StartTime,
    UtcTime,
    uint32,
)


class Transmission(Enum8):
    """Whether a message is sent on the network, by inter-PAN, or both ways."""

    NORMAL = 0x00
    NORMAL_AND_INTER_PAN = 0x01
    INTER_PAN_ONLY = 0x02


class Importance(Enum8):
    """The importance of a message."""

    LOW = 0x00
    MEDIUM = 0x01
    HIGH = 0x02
    CRITICAL = 0x03


class MessageControl(Bitmap8):
    """Table D-117. Bits 0 to 3 are two small enumerations: read them through the properties."""

    NORMAL_AND_INTER_PAN = 1 << 0
    INTER_PAN_ONLY = 1 << 1
    MEDIUM_IMPORTANCE = 1 << 2
    HIGH_IMPORTANCE = 1 << 3
    CRITICAL_IMPORTANCE = 3 << 2
    ENHANCED_CONFIRMATION_REQUIRED = 1 << 5
    CONFIRMATION_REQUIRED = 1 << 7

    @classmethod
    def of(cls, importance: Importance) -> Self:
        return cls(importance << 2)

    @property
    def transmission(self) -> Transmission:
        return Transmission(self.value & 0b11)

    @property
    def importance(self) -> Importance:
        return Importance(self.value >> 2 & 0b11)


class ExtendedMessageControl(Bitmap8):
    """Whether a message has been confirmed already."""

    CONFIRMED = 1 << 0


class MessageConfirmationControl(Bitmap8):
    """The customer's answer of yes or no to a message."""

    NO = 1 << 0
    YES = 1 << 1


class Message(Struct):
    """The fields that Display Message and Display Protected Message both carry."""

    message_id: uint32
    message_control: MessageControl
    start_time: StartTime
    duration_in_minutes: MinutesOrUntilChanged
    message: CharacterString
    extended_message_control: ExtendedMessageControl | Absent = ABSENT


class GetLastMessage(Command, id=0x00, direction=TO_SERVER, clause="D.5.3.3.1", mandatory=True):
    """The client asks for the latest message (SE 1.2a D.5.3.3.1)."""


@answers(GetLastMessage)
class DisplayMessage(
    Message, Command, id=0x00, direction=TO_CLIENT, clause="D.5.2.3.1", mandatory=True
):
    """The server sends a message to be shown to the customer (SE 1.2a D.5.2.3.1)."""


class CancelMessage(Command, id=0x01, direction=TO_CLIENT, clause="D.5.2.3.2", mandatory=True):
    """The server withdraws one message (SE 1.2a D.5.2.3.2)."""

    message_id: uint32
    message_control: MessageControl = MessageControl(0)


@answers(GetLastMessage)
class DisplayProtectedMessage(Message, Command, id=0x02, direction=TO_CLIENT, clause="D.5.2.3.3"):
    """The server sends a message that a password or PIN protects (SE 1.2a D.5.2.3.3)."""


class GetMessageCancellation(Command, id=0x02, direction=TO_SERVER, clause="D.5.3.3.3"):
    """The client asks for any pending Cancel All Messages command (SE 1.2a D.5.3.3.3)."""

    earliest_implementation_time: UtcTime


@answers(GetMessageCancellation)
class CancelAllMessages(Command, id=0x03, direction=TO_CLIENT, clause="D.5.2.3.4"):
    """The server withdraws every message at a given time (SE 1.2a D.5.2.3.4)."""

    implementation_date_time: StartTime


class MessageConfirmation(
    Command, id=0x01, direction=TO_SERVER, clause="D.5.3.3.2", mandatory=True
):
    """The client reports that the customer has acknowledged a message (SE 1.2a D.5.3.3.2)."""

    message_id: uint32
    confirmation_time: UtcTime
    message_confirmation_control: MessageConfirmationControl | Absent = ABSENT
    message_confirmation_response: Annotated[bytes | Absent, String(limit=20)] = ABSENT


CLUSTER = ClusterDefinition(0x0703, "Messaging", commands_in(__name__))
