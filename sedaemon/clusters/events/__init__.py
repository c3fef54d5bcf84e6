"""The Events cluster (SE 1.2a D.11), and the Alarms client that collects beside it."""

from sedaemon.clusters.events.alarms import AlarmsClient
from sedaemon.clusters.events.catalogue import EVENT_IDS, name_of_alarm
from sedaemon.clusters.events.client import EventsClient
from sedaemon.clusters.events.configuration import EventSelection, covers, is_group
from sedaemon.clusters.events.log_store import (
    LOGS,
    OWN,
    EventLogEntry,
    EventLogQuery,
    EventLogStore,
)
from sedaemon.clusters.events.server import EventsServer, MirroredEventsServer

__all__ = [
    "EVENT_IDS",
    "LOGS",
    "OWN",
    "AlarmsClient",
    "EventLogEntry",
    "EventLogQuery",
    "EventLogStore",
    "EventSelection",
    "EventsClient",
    "EventsServer",
    "MirroredEventsServer",
    "covers",
    "is_group",
    "name_of_alarm",
]
