"""Builds Set Event Configuration, and says which events one is for (SE 1.2a D.10.2.4.5)."""

from dataclasses import dataclass
from typing import Any

from sedaemon.zcl import device_management as wire
from sedaemon.zcl.device_management import ConfigurationControl, EventConfiguration, EventLogging
from sedaemon.zcl.event_ids import ALL_EVENTS, group_of


@dataclass(frozen=True)
class EventSelection:
    """Some events, one group of events, or all the events that go to one log."""

    events: tuple[int, ...] = ()
    log: EventLogging | None = None

    def command(
        self, issuer_event_id: int, start: int, bits: EventConfiguration
    ) -> wire.SetEventConfiguration:
        """Return the command that gives these events a configuration."""
        fields: dict[str, Any]
        if self.log is not None:
            control = ConfigurationControl.BY_LOG_TYPE
            fields = {"log_id": self.log}
        elif is_group(self.events[0]):
            control = ConfigurationControl.BY_EVENT_GROUP
            fields = {"event_group_id": self.events[0]}
        else:
            control = ConfigurationControl.BY_LIST
            fields = {"number_of_events": len(self.events), "event_ids": self.events}
        return wire.SetEventConfiguration(issuer_event_id, start, bits, control, **fields)


def is_group(event_id: int) -> bool:
    """Return whether an id stands for a group of events, or for all."""
    return event_id & 0xFF == 0xFF


def covers(wanted: int, event_id: int) -> bool:
    """Return whether `wanted` is the event's own id, its group's, or that of all (D.10.2.4.6.2)."""
    return wanted in (event_id, group_of(event_id), ALL_EVENTS)


def selects(command: wire.SetEventConfiguration, event_id: int, held: int) -> bool:
    """Return whether the command is for an event whose present configuration is `held`."""
    match command.configuration_control:
        case ConfigurationControl.BY_LIST:
            return any(covers(wanted, event_id) for wanted in command.event_ids or ())
        case ConfigurationControl.BY_EVENT_GROUP:
            return covers(command.event_group_id or 0, event_id)
        case ConfigurationControl.BY_LOG_TYPE:
            return EventConfiguration(held).logging == command.log_id
    return held == command.configuration_value_match
