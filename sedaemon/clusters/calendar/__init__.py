"""The Calendar cluster (SE 1.2a D.9)."""

from sedaemon.clusters.calendar.client import CalendarClient
from sedaemon.clusters.calendar.client_store import ReceivedCalendars, offset_of, timetable_of
from sedaemon.clusters.calendar.from_tariff import OnPeriod, SwitchingSchedule
from sedaemon.clusters.calendar.server import CalendarServer
from sedaemon.clusters.calendar.server_store import ServerCalendars
from sedaemon.clusters.calendar.tables import CalendarTables, DatedProfile

__all__ = [
    "CalendarClient",
    "CalendarServer",
    "CalendarTables",
    "DatedProfile",
    "OnPeriod",
    "ReceivedCalendars",
    "ServerCalendars",
    "SwitchingSchedule",
    "offset_of",
    "timetable_of",
]
