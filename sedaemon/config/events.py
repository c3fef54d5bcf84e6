"""The `events` section of the configuration, for the logs of the Events cluster."""

from datetime import timedelta
from typing import Annotated, Literal

from pydantic import Field

from sedaemon.config.fields import AnyCase, Duration, OneOrMore, Section, between

LogName = Annotated[Literal["tamper", "fault", "general", "security", "network"], AnyCase]
# SE 1.2a Tables 6-3 and 6-5
CLIENT_ROLES = ("esi", "display")


class EventsSettings(Section):
    """The settings of the Events cluster."""

    enabled: bool = Field(
        False, description="Keep event logs. An ESI or a display collects others' too."
    )
    keep: int = Field(
        500, ge=10, le=10_000, description="How many entries each log keeps, for each device."
    )
    clearable: Annotated[tuple[LogName, ...], OneOrMore] = Field(
        ("fault", "general", "network"),
        description="The logs that our ESI, or one of metering.controllers, may clear.",
    )
    collect_interval: Annotated[Duration, between("5m", "30d")] = Field(
        timedelta(hours=6), description="How often to fetch what devices have not published."
    )
