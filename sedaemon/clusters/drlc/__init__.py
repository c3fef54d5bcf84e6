"""The Demand Response and Load Control cluster (SE 1.2a D.2)."""

from sedaemon.clusters.drlc import server_events
from sedaemon.clusters.drlc.client import DrlcClient
from sedaemon.clusters.drlc.event_status import DeviceEventStatus, StatusReport, Verdict
from sedaemon.clusters.drlc.load_control_request import NO_LIMITS, Limits, LoadControlRequest
from sedaemon.clusters.drlc.received_event import ReceivedEvent, StatusChange
from sedaemon.clusters.drlc.server import DrlcServer, no_such_event

__all__ = [
    "NO_LIMITS",
    "DeviceEventStatus",
    "DrlcClient",
    "DrlcServer",
    "Limits",
    "LoadControlRequest",
    "ReceivedEvent",
    "StatusChange",
    "StatusReport",
    "Verdict",
    "no_such_event",
    "server_events",
]
