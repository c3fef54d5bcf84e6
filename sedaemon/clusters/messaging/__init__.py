"""The Messaging cluster (SE 1.2a D.5)."""

from sedaemon.clusters.messaging.client import MessagingClient
from sedaemon.clusters.messaging.message import (
    OVERHEAD,
    PROTECTED_TEXT,
    Confirm,
    Importance,
    Message,
    MessageState,
    cut,
    state_of,
)
from sedaemon.clusters.messaging.message_store import CLEAR_AT, MessageStore
from sedaemon.clusters.messaging.server import MessagingServer

__all__ = [
    "CLEAR_AT",
    "OVERHEAD",
    "PROTECTED_TEXT",
    "Confirm",
    "Importance",
    "Message",
    "MessageState",
    "MessageStore",
    "MessagingClient",
    "MessagingServer",
    "cut",
    "state_of",
]
