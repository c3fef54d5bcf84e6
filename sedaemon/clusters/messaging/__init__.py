"""The Messaging cluster (SE 1.2a D.5)."""

from sedaemon.clusters.messaging.client import MessagingClient
from sedaemon.clusters.messaging.message import (
    LONGEST_TEXT,
    OVERHEAD,
    PROTECTED_TEXT,
    Confirm,
    Importance,
    Message,
    cut,
)
from sedaemon.clusters.messaging.message_store import MessageStore
from sedaemon.clusters.messaging.server import MessagingServer

__all__ = [
    "LONGEST_TEXT",
    "OVERHEAD",
    "PROTECTED_TEXT",
    "Confirm",
    "Importance",
    "Message",
    "MessageStore",
    "MessagingClient",
    "MessagingServer",
    "cut",
]
