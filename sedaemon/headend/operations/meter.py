"""The operations that list meters, show their history, and feed or withdraw readings.

Withdrawing a reading also refunds what it was charged. Other modules use this one to find the meter
that a request names, and to describe it.
"""

import asyncio
from collections.abc import Iterable
from decimal import Decimal
from sqlite3 import Row
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, PlainSerializer, model_validator

from sedaemon.clock import from_zigbee
from sedaemon.clusters.metering import (
    DAY,
    DEVICE_TYPES,
    FEEDER_SLACK_SECONDS,
    History,
    Meter,
    MeteringClient,
    MeteringServer,
    MeterRegistry,
    ReadingFeed,
    period_edges,
    rate_name,
    scale_of,
    unit_name,
)
from sedaemon.clusters.price import DIRECTIONS, Direction
from sedaemon.config.fields import AnyCase, OneOrMore
from sedaemon.config.metering import UnitName
from sedaemon.errors import InputError
from sedaemon.headend.context import OperationContext
from sedaemon.headend.operation import Moment, Request, Scope, Text, View, When, moment, operation
from sedaemon.headend.operations.lookup import check_one_commodity, name_of
from sedaemon.network.node import Node
from sedaemon.store import Transaction
from sedaemon.tariffs.amounts import Amount, as_text, plain
from sedaemon.tariffs.plan import Commodity
from sedaemon.zcl.metering import MeteringDeviceType, SupplyStatus

MAX_ROWS = 50_000

Quantity = Annotated[Decimal, PlainSerializer(lambda value: as_text(plain(value)), str)]
Register = Annotated[Amount, Field(ge=0)]
Which = Annotated[
    Text,
    Field(max_length=80, description="A commodity, a device's name or address, or a meter's id."),
]
Step = Literal["reading", "interval", "hour", "day", "week", "month"]
# End, start and unit.
_Period = tuple[int, int | None, str]
_Amounts = Iterable[tuple[_Period, Decimal]]
_LENGTHS = {"hour": 3600, "day": DAY, "week": 7 * DAY, "month": 30 * DAY}
_USUAL_DAYS = {"reading": 1, "interval": 1, "hour": 2, "day": 31, "week": 91, "month": 396}


class HeldReading(View):
    """A reading that is not counted unless a further rise confirms it."""

    direction: Direction
    amount: Quantity
    at: Moment
    # The last reading that was counted.
    counted: Quantity


class MeterView(View):
    """A meter with its latest values, where they come from, and the readings that are held."""

    id: str
    eui64: str | None
    endpoint: int | None
    name: str | None
    commodity: str | None
    kind: str | None
    unit: str | None
    delivered: Quantity | None
    received: Quantity | None
    demand: Quantity | None
    demand_unit: str | None
    read_at: Moment | None
    available: bool
    source: Literal["feed", "device", "mirror"]
    # Whether it is the one that this daemon serves, and so the one that is billed.
    served: bool
    serial: str | None
    supply: str | None
    faults: list[str]
    battery: int | None
    held: list[HeldReading]


class Withdrawn(View):
    """The outcome of withdrawing a reading, with the meter as it is afterwards."""

    # False if it had been withdrawn before.
    withdrawn: bool
    # What that added to the counted consumption: negative for a reading that was too high.
    change: Quantity
    meter: MeterView


class HistoryRow(View):
    """One row of a meter's history.

    It is the consumption from `start` to `end`, or for a single reading the registers at `end`.
    """

    start: Moment | None
    end: Moment
    delivered: Quantity | None = None
    received: Quantity | None = None
    unit: str


class FeedMeter(Request):
    """A request that gives our own meter a reading."""

    commodity: Annotated[Commodity, AnyCase] | None = None
    delivered: Register | None = Field(None, description="The register, not the consumption.")
    received: Register | None = None
    demand: Amount | None = Field(None, description="Units an hour. Negative for an export.")
    at: When | None = None
    unit: UnitName | None = Field(None, description="If given, it must be the meter's.")
    serial: Annotated[Text, BeforeValidator(str)] | None = Field(None, min_length=1)
    faults: Annotated[tuple[Annotated[str, AnyCase], ...], OneOrMore] | None = Field(
        None, max_length=8, description="All that it has now. Unless given, they stay the same."
    )
    battery: int | None = Field(None, ge=0, le=100, description="Per cent.")
    new_meter: bool = Field(False, description="The first reading of a replacement.")
    force: bool = Field(False, description="Count it at once, however far it has risen.")

    @model_validator(mode="after")
    def _check(self) -> "FeedMeter":
        if len((self.serial or "").encode()) > 24:
            raise ValueError("a serial number holds 24 bytes")
        given = self.delivered, self.received, self.demand, self.faults, self.battery
        if all(value is None for value in given):
            raise ValueError("give delivered, received, demand, faults or battery")
        return self


class WithdrawReading(Request):
    """A request to withdraw a wrong reading, which is named by the value that it showed."""

    meter: Which | None = None
    delivered: Register | None = Field(None, description="What the wrong reading showed.")
    received: Register | None = None
    at: When | None = Field(None, description="Its time, if several readings showed that.")

    @model_validator(mode="after")
    def _check(self) -> "WithdrawReading":
        if (self.delivered is None) == (self.received is None):
            raise ValueError("give the wrong reading as either delivered or received")
        return self


class MeterHistory(Request):
    """A request for a meter's history over a span of time, by period or by reading."""

    meter: Which | None = None
    by: Annotated[Step, AnyCase] = "interval"
    start: When | None = None
    end: When | None = None


@operation("meter.list", Scope.READ)
async def list_meters(context: OperationContext, _request: Request) -> list[MeterView]:
    """List every meter that has given a value, each once."""
    node = context.node
    return await node.store.transaction(
        lambda transaction: [view(node, transaction, m) for m in listed(node, transaction)]
    )


@operation("meter.feed", Scope.FULL)
async def feed(context: OperationContext, request: FeedMeter) -> MeterView:
    """Give our own meter a reading. An implausible one is held, and a repeat changes nothing."""
    node = context.node
    server = server_of(context.node, request.commodity)
    context.require_clock()
    registers = {direction: getattr(request, direction) for direction in DIRECTIONS}
    given = ReadingFeed(
        at=None if request.at is None else _reading_time(context, request.at),
        registers={
            direction: amount for direction, amount in registers.items() if amount is not None
        },
        **request.model_dump(
            include={"demand", "unit", "serial", "faults", "battery", "new_meter", "force"}
        ),
    )
    return await server.transaction(
        lambda transaction: view(node, transaction, server.feed(transaction, given))
    )


@operation("meter.withdraw", Scope.FULL)
async def withdraw(context: OperationContext, request: WithdrawReading) -> Withdrawn:
    """Take a wrong reading out of the history, and refund what it was charged."""
    node = context.node
    context.require_clock()
    direction: Direction = "received" if request.delivered is None else "delivered"
    at = None if request.at is None else context.past_time(request.at)

    def job(transaction: Transaction) -> Withdrawn:
        meter = find(node, transaction, request.meter)
        revision = meters_of(node).withdraw(
            transaction, meter, direction, getattr(request, direction), at
        )
        change = revision.change if revision else Decimal(0)
        return Withdrawn(
            withdrawn=bool(revision), change=change, meter=view(node, transaction, meter)
        )

    return await node.store.transaction(job)


@operation("meter.history", Scope.READ)
async def history(context: OperationContext, request: MeterHistory) -> list[HistoryRow]:
    """List a meter's history, oldest first.

    Periods between which no reading falls near enough are joined.
    """
    node = context.node
    by = request.by
    end = context.end_time(request.end, request.start)
    start = context.past_time(request.start) if request.start else end - _USUAL_DAYS[by] * DAY
    if start > end:
        raise InputError("The start is after the end. A time in the past looks like -7d.")
    length = _LENGTHS.get(by) or int(node.config.metering.profile_interval.total_seconds())

    def read_history(transaction: Transaction) -> dict[str, _Amounts]:
        meter = find(node, transaction, request.meter)
        held = {direction: History(transaction, meter, direction) for direction in DIRECTIONS}
        if by == "reading":
            return {direction: _readings(held[direction], start, end) for direction in DIRECTIONS}
        return {
            direction: list(_usage(node, meter, held[direction], by, length, start, end))
            for direction in DIRECTIONS
        }

    # The rows are made after the transaction, since devices' requests wait for the store.
    return await asyncio.to_thread(_history_rows, await node.store.transaction(read_history))


def meters_of(node: Node) -> MeterRegistry:
    """Return the registry of this daemon's meters."""
    servers = node.all(MeteringServer)
    return servers[0].meters if servers else node.one(MeteringClient).meters


def server_of(node: Node, commodity: str | None) -> MeteringServer:
    """Return the Metering server of a commodity, which may be left out if there is only one."""
    node.one(MeteringServer)
    servers: dict[str, MeteringServer] = {s.commodity: s for s in node.all(MeteringServer)}
    if commodity is None:
        check_one_commodity(servers)
        return next(iter(servers.values()))
    if commodity in servers:
        return servers[commodity]
    raise InputError(f"This daemon serves {' and '.join(servers)}. Add {commodity} to commodities.")


def listed(node: Node, transaction: Transaction) -> list[Meter]:
    """Return the meters that `meter.list` shows."""
    return meters_of(node).listed(transaction)


def find(node: Node, transaction: Transaction, text: str | None) -> Meter:
    """Return the one meter that an id, a commodity or a device's name or address stands for."""
    meters = listed(node, transaction)
    wanted = (text or "").strip().lower()
    if (named := meters_of(node).get(transaction, wanted)).id:
        return named
    if wanted in {meter.commodity for meter in meters}:
        meters = [meter for meter in meters if meter.commodity == wanted]
    elif wanted in DEVICE_TYPES:
        meters = []
    elif text:
        device = node.directory.find(text)
        meters = [meter for meter in meters if meter.eui64 == device.eui64]
    if not meters:
        raise InputError("No such meter has been read yet. See `sedaemon meter list`.")
    if len(meters) > 1:
        raise InputError(f"Say which meter: {', '.join(meter.name for meter in meters)}.")
    return meters[0]


def view(node: Node, transaction: Transaction, meter: Meter) -> MeterView:
    peer = meter.peer
    scale = meter.scale
    server = next((s for s in node.all(MeteringServer) if s.commodity == meter.name), None)
    supply = meter.condition.get("supply_status")
    if server and server.supply.switchable and not peer:
        supply = server.supply.status(transaction)
    has_mirror = peer and any(client.is_mirrored(peer) for client in node.all(MeteringClient))
    serial = meter.identity.get("meter_serial_number")
    kind = meter.device_type
    delivered, received = (meter.sample(direction) for direction in DIRECTIONS)
    return MeterView(
        id=meter.name,
        eui64=meter.eui64 or (node.stick.eui64 if node.stick else None),
        endpoint=meter.endpoint or (server.endpoints[0] if server else None),
        name=name_of(node, peer.eui64 if peer else None),
        commodity=meter.commodity,
        kind=None if kind is None else MeteringDeviceType(kind).name.lower(),
        unit=unit_name(scale.unit) if scale else None,
        delivered=delivered.amount if delivered else None,
        received=received.amount if received else None,
        demand=meter.demand_now(transaction.now),
        demand_unit=rate_name(scale.unit) if scale else None,
        read_at=moment(meter.read_at),
        available=meter.available,
        source="mirror" if meter.mirrored or has_mirror else "device" if peer else "feed",
        served=server is not None,
        serial=serial and serial.encode("latin-1").decode(errors="replace"),
        supply=None if supply is None else SupplyStatus(supply).name.lower(),
        faults=meter.faults,
        battery=meter.condition.get("remaining_battery_life"),
        held=[
            HeldReading(
                direction=direction,
                amount=register.doubted.amount,
                at=from_zigbee(register.doubted.at),
                counted=register.last.amount,
            )
            for direction, register in meter.registers.items()
            if register.doubted and not register.retired
        ],
    )


def _reading_time(context: OperationContext, text: str) -> int:
    """Take a time of day for the last one, unless a feeder's clock may just be ahead."""
    time = context.time(text)
    return time if time <= context.time(None) + FEEDER_SLACK_SECONDS else context.past_time(text)


def _history_rows(found: dict[str, _Amounts]) -> list[HistoryRow]:
    rows: dict[_Period, dict[str, Any]] = {}
    for direction, amounts in found.items():
        for key, amount in amounts:
            rows.setdefault(key, {})[direction] = amount
    return [
        HistoryRow(start=moment(key[1]), end=from_zigbee(key[0]), unit=key[2], **rows[key])
        for key in sorted(rows)
    ]


def _readings(held: History, start: int, end: int) -> _Amounts:
    """Return the readings of a span. They are fetched at once, and converted lazily."""
    rows = held.readings(start, end, MAX_ROWS + 1)
    _check_count(len(rows))
    return map(_reading, rows)


def _reading(row: Row) -> tuple[_Period, Decimal]:
    scale = scale_of(row)
    return (row["at"], None, unit_name(scale.unit)), scale.amount(row["raw"])


def _usage(
    node: Node, meter: Meter, held: History, by: Step, length: int, start: int, end: int
) -> _Amounts:
    first = held.first_from(0)
    if not (meter.scale and first and held.latest):
        return
    start = max(start, first["at"])
    end = min(end, held.latest["at"])
    if start > end:
        return
    _check_count((end - start) // length)
    if by in ("day", "week", "month"):
        edges = period_edges(by, start, end, node.config.zone)
    else:
        edges = list(range(start // length * length, max(end, start + 1) + length, length))
    for usage in held.usage(edges, length):
        yield (usage.end, usage.start, unit_name(meter.scale.unit)), usage.amount


def _check_count(rows: int) -> None:
    if rows > MAX_ROWS:
        raise InputError(f"That is more than {MAX_ROWS:,} rows. Ask for less, or a longer step.")
