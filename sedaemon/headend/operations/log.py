"""The operations that list, collect, clear and configure event logs and alarms (SE 1.2a D.11).

They work on our own, or on a device's over the air. A device's event configuration is read and set
through Device Management.
"""

import asyncio
import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PlainValidator, WithJsonSchema, model_validator

from sedaemon.clock import from_zigbee
from sedaemon.clusters.dated import FOREVER, Entries, Entry
from sedaemon.clusters.device_management import DeviceManagementServer, issuing
from sedaemon.clusters.events import (
    EVENT_IDS,
    LOGS,
    OWN,
    AlarmsClient,
    EventLogEntry,
    EventLogQuery,
    EventsClient,
    EventSelection,
    EventsServer,
    is_group,
    name_of_alarm,
)
from sedaemon.clusters.metering import AlarmsServer
from sedaemon.config.events import LogName
from sedaemon.config.fields import AnyCase, OneOrMore
from sedaemon.errors import InputError, SedaemonError
from sedaemon.headend.context import OperationContext
from sedaemon.headend.operation import Moment, Scope, View, When, operation
from sedaemon.headend.operations.lookup import (
    ForDevice,
    address_of,
    name_of,
    server_on,
    switched_on,
)
from sedaemon.headend.operations.manage import client_on
from sedaemon.network.cluster import Client
from sedaemon.network.device import Peer
from sedaemon.suggestions import suggest
from sedaemon.zcl import device_management as wire
from sedaemon.zcl.device_management import EventConfiguration
from sedaemon.zcl.event_ids import ALL_EVENTS, EVENT_NAMES
from sedaemon.zcl.events import ANY_EVENT, LogId
from sedaemon.zcl.types import NOW

# As many as fit the smallest transfer size.
MAX_LISTED = 25
# SE 1.2a Table D-174
_GROUPS = "price metering messaging prepayment calendar device_management tunneling ota"
_WILDCARDS = {
    "all": ALL_EVENTS,
    **{name: number << 8 | 0xFF for number, name in enumerate(_GROUPS.split(), 1)},
}
Treatment = Literal["wan", "han", "alarm", "physical_alarm"]
_TREATMENTS: dict[Treatment, EventConfiguration] = {
    "wan": EventConfiguration.PUSH_TO_WAN,
    "han": EventConfiguration.PUSH_TO_HAN,
    "alarm": EventConfiguration.RAISE_ZIGBEE_ALARM,
    "physical_alarm": EventConfiguration.RAISE_PHYSICAL_ALARM,
}


def _event_id(value: Any) -> int:
    word = re.sub(r"[\s-]+", "_", str(value).strip().lower())
    names = EVENT_IDS | _WILDCARDS
    if re.fullmatch(r"0x[0-9a-f]{1,4}", word):
        return int(word, 16)
    if word not in names:
        hint = suggest(word, names, otherwise="See `sedaemon log configuration --all`.")
        raise ValueError(f"{word[:60]!r} is not an event.{hint}")
    return names[word]


EventName = Annotated[int, PlainValidator(_event_id), WithJsonSchema({"type": "string"})]


class LogEntry(View):
    """One entry of our own logs or of a device's.

    `eui64` is null for our own. `text` is null where the data is not text.
    """

    at: Moment
    eui64: str | None
    name: str | None
    endpoint: int | None
    log: str
    event: str
    event_id: int
    text: str | None
    data: str


class AlarmView(View):
    """An alarm that this daemon or a device has raised."""

    at: Moment
    eui64: str | None
    name: str | None
    cluster: int
    code: int
    alarm: str | None


class Collected(View):
    """The number of log entries or alarms that a collection has brought in."""

    count: int


class Cleared(View):
    """The names of the logs that were cleared."""

    logs: list[str]


class ConfiguredEvent(View):
    """An event, the log that it goes to, and what else is done with it."""

    event: str
    event_id: int
    log: str | None
    also: list[Treatment]


class ListLog(ForDevice):
    """A request for the log entries that match a device, a log, an event and a span of time."""

    own: bool = Field(False, description="Only this daemon's own logs.")
    log: LogName | None = None
    event: EventName | None = Field(None, description="Such as tamper_detect, or 0x0202.")
    start: When | None = None
    end: When | None = None
    limit: int = Field(50, ge=1, le=10_000)
    offset: int = Field(0, ge=0, le=10_000_000)


class ClearLog(ForDevice):
    """A request to clear a log of our own, a device's log, or our copy of a device's log."""

    log: Annotated[LogName | Literal["all"], AnyCase]
    copy_only: bool = Field(False, description="Delete our copy, and leave the device's log.")


class ReadConfiguration(ForDevice):
    """A request for the event configuration of this daemon or of a device."""

    events: EventName = Field(ALL_EVENTS, description="An event, a group such as price, or all.")
    all: bool = Field(False, description="Also those that are not logged or pushed.")


class Configure(ForDevice):
    """A request to set where some events are logged, and what else is done with them."""

    events: Annotated[tuple[EventName, ...], OneOrMore] = Field(
        (), max_length=MAX_LISTED, description="Events, or one group such as price, or all."
    )
    from_log: LogName | None = Field(None, description="Instead: all that now go to this log.")
    log: Annotated[LogName | Literal["none"], AnyCase]
    also: Annotated[tuple[Annotated[Treatment, AnyCase], ...], OneOrMore] = ()
    start: When | None = None

    @model_validator(mode="after")
    def _one_selection(self) -> Self:
        if bool(self.events) == bool(self.from_log):
            raise ValueError("Name either the events, or the log that they go to now")
        if len(self.events) > 1 and any(is_group(each) for each in self.events):
            raise ValueError("A group is configured by itself, without other events")
        return self

    @property
    def selection(self) -> EventSelection:
        log = wire.EventLogging[self.from_log.upper()] if self.from_log else None
        return EventSelection(self.events, log)

    @property
    def bits(self) -> EventConfiguration:
        log = 0 if self.log == "none" else LogId[self.log.upper()]
        return EventConfiguration(log | sum({_TREATMENTS[name] for name in self.also}))


@operation("log.list", Scope.READ)
async def list_log(context: OperationContext, request: ListLog) -> list[LogEntry]:
    """List our own entries and those that have been collected, the newest first."""
    server = switched_on(context, EventsServer, "events")
    if request.own and request.device:
        raise InputError("Ask for either our own logs or a device's.")
    if request.event is not None and is_group(request.event):
        raise InputError("A log is searched for one event, not for a group.")
    search = EventLogQuery(
        source=OWN if request.own else request.device and address_of(context, request.device),
        log=LogId[(request.log or "all").upper()],
        event=request.event or ANY_EVENT,
        start=context.past_time(request.start) if request.start else 0,
        end=context.end_time(request.end, request.start) if request.end else FOREVER,
    )
    found = await server.find(search, request.limit, request.offset)
    return await asyncio.to_thread(lambda: [_entry(context, entry) for entry in found])


@operation("log.collect", Scope.FULL)
async def collect(context: OperationContext, request: ForDevice) -> Collected:
    """Fetch a device's logs now, and count the entries that are new."""
    client = switched_on(context, EventsClient, "events")
    counts = [await client.collect(each, everything=True) for each in _servers(client, request)]
    return Collected(count=sum(counts))


@operation("log.clear", Scope.FULL)
async def clear(context: OperationContext, request: ClearLog) -> Cleared:
    """Clear one of our logs, or ask a device to. A device's entries are collected first."""
    server = switched_on(context, EventsServer, "events")
    asked = LogId[request.log.upper()]
    logs = [log for log in LOGS if asked in (log, LogId.ALL)]
    if request.device is None:
        if request.copy_only:
            raise InputError("Say which device's copy to delete.")
        await server.clear(logs, "The operator")
    elif request.copy_only:
        source = address_of(context, request.device)
        await server.delete_copy(source, logs)
    else:
        client = context.node.one(EventsClient)
        logs = await client.clear(server_on(client, request.device, "events"), asked)
        if not logs:
            raise SedaemonError("The device cleared nothing. See its events.clearable.")
    return Cleared(logs=[log.name.lower() for log in logs])


@operation("log.configuration", Scope.READ)
async def configuration(
    context: OperationContext, request: ReadConfiguration
) -> list[ConfiguredEvent]:
    """Show what is done with each event here, or have an ESI ask a device for the same."""
    held: Mapping[int, int]
    if request.device is None:
        held = switched_on(context, EventsServer, "events").configuration_of(request.events)
    else:
        server = switched_on(context, DeviceManagementServer, "device_management")
        held = await server.event_configuration(client_on(context, request.device), request.events)
    return [
        _configured(number, EventConfiguration(bits))
        for number, bits in sorted(held.items())
        if bits or request.all or number == request.events
    ]


@operation("log.configure", Scope.FULL)
async def configure(context: OperationContext, request: Configure) -> None:
    """Say where events are logged and pushed. A device gets it as soon as it can be reached."""
    if request.device is not None:
        start = context.time(request.start) if request.start else NOW
        device = client_on(context, request.device).eui64
        scheduler = switched_on(context, DeviceManagementServer, "device_management").scheduler
        context.require_clock()
        await issuing.configure_events(scheduler, device, request.selection, request.bits, start)
        return
    server = switched_on(context, EventsServer, "events")
    if request.start:
        raise InputError("Our own configuration changes at once. Leave out the start.")
    await server.configure(request.selection, request.bits)


@operation("log.alarms", Scope.READ)
async def list_alarms(context: OperationContext, request: ForDevice) -> list[AlarmView]:
    """List our own alarms and those that devices have raised, the newest first."""
    node = context.node
    wanted = request.device and address_of(context, request.device)
    found: list[Entry[Any]] = []
    if wanted:
        switched_on(context, AlarmsClient, "events")
    else:
        for server in node.all(AlarmsServer):
            found += await server.log.newest()
    for client in node.all(AlarmsClient):
        found += [e for e in await client.received.newest() if wanted in (None, e.value.eui64)]
    found.sort(key=lambda entry: (entry.start, entry.id), reverse=True)
    return [_alarm(context, entry) for entry in found]


@operation("log.collect_alarms", Scope.FULL)
async def collect_alarms(context: OperationContext, request: ForDevice) -> Collected:
    """Move a device's table of alarms here. Reading it empties it."""
    client = switched_on(context, AlarmsClient, "events")
    return Collected(count=sum([await client.collect(each) for each in _servers(client, request)]))


@operation("log.reset_alarms", Scope.FULL)
async def reset_alarms(context: OperationContext, request: ForDevice) -> None:
    """Reset a device's alarms. Without a device, empty the list that is kept here."""
    node = context.node
    if request.device is not None:
        client = switched_on(context, AlarmsClient, "events")
        for server in _servers(client, request):
            await client.reset(server)
        return

    def empty(entries: Entries[Any]) -> None:
        entries.prune(FOREVER + 1)

    for own in node.all(AlarmsServer):
        await own.log.transaction(empty)
    for client in node.all(AlarmsClient):
        await client.received.transaction(empty)


def _servers(client: Client, request: ForDevice) -> list[Peer]:
    eui64 = server_on(client, request.device, "events").eui64
    return [server for server in client.servers() if server.eui64 == eui64]


def _event_name(event_id: int) -> str:
    return EVENT_NAMES.get(event_id, f"0x{event_id:04X}")


def _entry(context: OperationContext, entry: EventLogEntry) -> LogEntry:
    text = entry.data.decode(errors="replace")
    # The last character may have been cut in two.
    text = text.removesuffix("\N{REPLACEMENT CHARACTER}")
    is_text = text.isprintable() and "\N{REPLACEMENT CHARACTER}" not in text
    return LogEntry(
        at=from_zigbee(entry.at),
        eui64=entry.source or None,
        name=name_of(context.node, entry.source),
        endpoint=entry.endpoint or None,
        log=LogId(entry.log).name.lower(),
        event=_event_name(entry.event),
        event_id=entry.event,
        text=text if text and is_text else None,
        data=entry.data.hex(),
    )


def _alarm(context: OperationContext, entry: Entry[Any]) -> AlarmView:
    alarm = entry.value
    eui64 = getattr(entry.value, "eui64", None)
    return AlarmView(
        at=from_zigbee(entry.start),
        eui64=eui64,
        name=name_of(context.node, eui64),
        cluster=alarm.cluster,
        code=alarm.code,
        alarm=name_of_alarm(alarm.cluster, alarm.code),
    )


def _configured(event_id: int, bits: EventConfiguration) -> ConfiguredEvent:
    return ConfiguredEvent(
        event=_event_name(event_id),
        event_id=event_id,
        log=bits.logging.name.lower() if bits.logging else None,
        also=[name for name, bit in _TREATMENTS.items() if bit in bits],
    )
