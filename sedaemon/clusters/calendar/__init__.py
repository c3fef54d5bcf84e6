"""The Calendar cluster (SE 1.2a D.9)."""

from sedaemon.clusters.calendar.client import CalendarClient
from sedaemon.clusters.calendar.from_tariff import OnPeriod, SwitchingSchedule
from sedaemon.clusters.calendar.server import CalendarServer

__all__ = ["CalendarClient", "CalendarServer", "OnPeriod", "SwitchingSchedule"]
