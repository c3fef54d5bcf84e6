"""The state of one meter, and what each new set of its attributes changes (SE 1.2a D.3.2.2).

`apply_reading` does no I/O. It takes a reading through these steps:

- Another serial number or commodity means another meter, whose registers start afresh.
- A newly stated scale is believed only if the register changes to match it.
- The status and the demand are taken as they are given.
- Each summation passes the check in `register.py`, which counts it, holds it or takes back the one
  before.

The result lists the points for the history, the consumption for the tariff's registers and the
account, and the events. `registry.py` stores and passes on all of that in one transaction.
"""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any, NamedTuple

from pydantic import BaseModel, ConfigDict, Field

from sedaemon.clusters.metering import register as registers
from sedaemon.clusters.metering.plausibility import Limits, UsualUse
from sedaemon.clusters.metering.register import (
    Check,
    ProfileInterval,
    ReadingVerdict,
    Register,
    Sample,
    Step,
)
from sedaemon.clusters.metering.scale import (
    FORMATTING,
    Scale,
    commodity_of,
    signed_demand,
    unit_name,
)
from sedaemon.clusters.price import DIRECTIONS, Direction
from sedaemon.eui64 import Eui64
from sedaemon.network.device import Peer
from sedaemon.zcl import metering as wire

SUMMATIONS: dict[Direction, str] = {
    direction: f"current_summation_{direction}" for direction in DIRECTIONS
}
IDENTITY = ("meter_serial_number", "module_serial_number")
# What the meter's latest word stands for, whatever it is.
CONDITION = ("status", "supply_status", "remaining_battery_life")
# A demand that is older says nothing about the present.
DEMAND_SECONDS = 3600

_STATUS_BITS: dict[str | None, Any] = {
    "electricity": wire.ElectricityStatus,
    "gas": wire.GasStatus,
    "water": wire.WaterStatus,
    "heat": wire.HeatAndCoolingStatus,
    "cooling": wire.HeatAndCoolingStatus,
}


def fault_bits(commodity: str | None) -> dict[str, int]:
    """Return the bits of the Status attribute, by name."""
    return {bit.name.lower(): int(bit) for bit in _STATUS_BITS.get(commodity, wire.MeterStatus)}


class Meter(BaseModel):
    """The state of one meter apart from its history. It is stored as JSON."""

    model_config = ConfigDict(defer_build=True)

    id: int
    name: str
    # The device that it is read from. None while it is fed.
    eui64: str | None = None
    endpoint: int | None = None
    device_type: int | None = None
    mirrored: bool = False
    # In Latin-1, which keeps any octets.
    identity: dict[str, str] = Field(default_factory=dict)
    # The meter's formatting attributes, and the configuration's corrections to them.
    stated: dict[str, int | None] = Field(default_factory=dict)
    pinned: dict[str, int] = Field(default_factory=dict)
    scale: Scale | None = None
    # A new scale that the next reading has to bear out.
    proposed: Scale | None = None
    registers: dict[Direction, Register] = Field(default_factory=dict)
    # When it last began to count in another unit.
    since: int = 0
    demand: Decimal | None = None
    demand_at: int | None = None
    condition: dict[str, int | None] = Field(default_factory=dict)
    available: bool = True
    # When its history was last rolled up, and as of which time.
    rolled_up_at: int = 0
    rolled_up_to: int = 0
    # The last long gap between two readings: an outage, or a step of the clock.
    leap: tuple[int, int] = (0, 0)
    # Since when the clock has been well behind the last reading.
    behind_since: int | None = None

    @property
    def commodity(self) -> str | None:
        return commodity_of(self.device_type)

    @property
    def peer(self) -> Peer | None:
        """The endpoint that it is read from, or None while it is fed."""
        return Peer(Eui64(self.eui64), self.endpoint) if self.eui64 and self.endpoint else None

    @property
    def read_at(self) -> int | None:
        return max((each.last.at for each in self.registers.values()), default=None)

    @property
    def faults(self) -> list[str]:
        status = self.condition.get("status") or 0
        return [name for name, bit in fault_bits(self.commodity).items() if status & bit]

    def frozen(self) -> "Meter":
        """Return a copy that later readings leave as it is. The values in it are immutable."""
        held = {name: dict(value) for name, value in self if isinstance(value, dict)}
        return self.model_copy(update=held)

    def sample(self, direction: Direction) -> Sample | None:
        """Return what the register shows, if that is known."""
        return (
            self.registers[direction].current
            if self.available and direction in self.registers
            else None
        )

    def demand_now(self, now: int) -> Decimal | None:
        is_recent = self.demand_at is not None and now - self.demand_at <= DEMAND_SECONDS
        return self.demand if self.available and is_recent else None


@dataclass(frozen=True)
class Reading:
    """A meter's attributes by name, as read or reported. Any may be missing or None."""

    at: int
    values: Mapping[str, Any]
    profiles: Mapping[Direction, Sequence[ProfileInterval]] = field(default_factory=dict)
    pinned: Mapping[str, int] = field(default_factory=dict)
    max_demand: Decimal | None = None
    usual: Mapping[Direction, UsualUse] = field(default_factory=dict)
    # From the operator, not from a device.
    is_fed: bool = False
    # The operator vouches for it, so it is not held.
    is_forced: bool = False
    # Whether `at` is the feeder's word, and so does not rest on our clock.
    has_own_time: bool = False
    new_meter: bool = False


@dataclass(frozen=True)
class ConsumptionInterval:
    """Consumption between two times, in seconds since 2000. They may be the same."""

    start: int
    end: int
    amount: Decimal
    direction: Direction
    unit: str


@dataclass(frozen=True)
class Revision:
    """A change to consumption that has been counted: some intervals give way to others."""

    direction: Direction
    removed: Sequence[ConsumptionInterval]
    added: Sequence[ConsumptionInterval]
    # Why, for the ledger.
    reason: str
    # Whether the same consumption has only been given other times.
    is_move: bool = False

    @property
    def change(self) -> Decimal:
        """The amount that it adds to the counted consumption."""
        added = sum(each.amount for each in self.added)
        return Decimal(added - sum(each.amount for each in self.removed))


class HistoryPoint(NamedTuple):
    """One row of the history: a reading, or an edge of a load profile's interval."""

    direction: Direction
    at: int
    raw: int | None
    total: Decimal
    fresh: bool = False


class MeterEvent(NamedTuple):
    """An event about a meter that is still to be emitted."""

    kind: str
    # Follows the meter's name.
    text: str
    level: int = logging.WARNING


@dataclass
class ReadingResult:
    """The history points, consumption and events that one reading gives."""

    points: list[HistoryPoint] = field(default_factory=list)
    intervals: list[ConsumptionInterval] = field(default_factory=list)
    events: list[MeterEvent] = field(default_factory=list)
    held: list[Direction] = field(default_factory=list)
    # The counted readings that have proved wrong. The points go on from before them.
    taken_back: dict[Direction, Sample] = field(default_factory=dict)
    # Whether the reading may be another meter's: a register is new, or is newly in doubt.
    suggests_other_meter: bool = False


def apply_reading(meter: Meter, reading: Reading) -> ReadingResult:
    """Change `meter` by a reading, and return what is to be stored and announced."""
    result = ReadingResult()
    values = reading.values
    faults = meter.faults
    meter.available = True
    swapped = _identify(meter, reading, result)
    _rescale(meter, reading, swapped, result)
    meter.condition |= {name: _number(values[name]) for name in CONDITION if name in values}
    if meter.faults != faults:
        text = f"reports {', '.join(meter.faults).replace('_', ' ') or 'no more faults'}."
        result.events.append(MeterEvent("meter.faults", text))
    if (scale := meter.scale) is None:
        return result
    if "instantaneous_demand" in values:
        raw = values["instantaneous_demand"]
        raw = None if raw is None else signed_demand(raw)
        count = None if raw is None else scale.count(raw)
        meter.demand = None if count is None else scale.demand(count)
        if count is not None:
            # A mirror goes on giving the last demand of a meter that has fallen silent.
            stamp = values.get("reading_snapshot_time") if meter.mirrored else None
            meter.demand_at = min(stamp or reading.at, reading.at)
    for direction, name in SUMMATIONS.items():
        if name in values:
            _count(meter, scale, direction, reading, result)
    return result


def _number(value: int | None) -> int | None:
    return None if value is None else int(value)


def _summation(scale: Scale, raw: int | None) -> int | None:
    return scale.count(raw) if raw is not None and 0 <= raw < (1 << 48) - 1 else None


def _identify(meter: Meter, reading: Reading, result: ReadingResult) -> bool:
    """Note the meter's kind and serial numbers, and return whether it is another meter."""
    values = reading.values
    commodity = meter.commodity
    if (code := values.get("metering_device_type")) is not None:
        stated = wire.MeteringDeviceType(code)
        meter.device_type = int(stated.unmirrored)
        meter.mirrored = stated != stated.unmirrored
    identity = {name: values[name].decode("latin-1") for name in IDENTITY if values.get(name)}
    if commodity not in (None, meter.commodity):
        _restart(meter, reading.at)
    elif not reading.new_meter and all(meter.identity.get(k, v) == v for k, v in identity.items()):
        meter.identity |= identity
        return False
    if meter.registers:
        result.events.append(MeterEvent("meter.replaced", "has been replaced."))
        result.suggests_other_meter = True
    meter.registers = {
        direction: replace(each, retired=True) for direction, each in meter.registers.items()
    }
    meter.identity = identity
    meter.condition = {}
    meter.demand = None
    return True


def _restart(meter: Meter, at: int) -> None:
    """Begin the history again, since amounts of different things are never added up."""
    meter.since = max(at, (meter.read_at or 0) + 1)
    meter.registers = {}
    meter.demand = None


def _rescale(meter: Meter, reading: Reading, swapped: bool, result: ReadingResult) -> None:
    """Adopt a newly stated scale, but only if the meter's register changes to match."""
    said = {name: _number(reading.values[name]) for name in FORMATTING if name in reading.values}
    stated = said if swapped and "unit_of_measure" in said else meter.stated | said
    repinned = reading.pinned != meter.pinned
    restated = stated != meter.stated
    # A meter's reports may bring its multiplier and its divisor apart.
    completed = any(stated.get(n) and not meter.stated.get(n) for n in ("multiplier", "divisor"))
    meter.stated = stated
    meter.pinned = dict(reading.pinned)
    old = meter.scale
    new = Scale.stated(stated | meter.pinned)
    if new is not None and (restated or repinned or swapped):
        meter.proposed = None
        if old is None or swapped or reading.is_fed or _agree(old, new):
            _adopt(meter, new, reading.at)
        elif repinned or completed or old.hinted:
            # The counts were right all along; only their meaning was not.
            _adopt(meter, new, reading.at)
            meter.registers = {
                direction: _rescaled(each, new) for direction, each in meter.registers.items()
            }
        else:
            meter.proposed = new
            text = f"now states a scale of {new} instead of {old}."
            result.events.append(MeterEvent("meter.scale", text))
    if meter.proposed and old and (raw := reading.values.get(SUMMATIONS["delivered"])):
        proposed = meter.proposed
        meter.proposed = None
        if _fits_better(meter, raw, proposed, old):
            _adopt(meter, proposed, reading.at)
            result.events.append(MeterEvent("meter.scale", f"is now read at {proposed}."))
        else:
            text = f"is still read at {old}, which its register goes on in. "
            result.events.append(MeterEvent("meter.scale", text + "See metering.corrections."))


def _rescaled(register: Register, scale: Scale) -> Register:
    last = register.last._replace(amount=scale.amount(register.last.raw))
    return replace(register, last=last, doubted=None, previous=None)


def _agree(one: Scale, other: Scale) -> bool:
    return (one.unit, one.step, one.bcd) == (other.unit, other.step, other.bcd)


def _fits_better(meter: Meter, raw: int, new: Scale, old: Scale) -> bool:
    register = meter.registers.get("delivered")
    if register is None or register.retired or new.unit != old.unit:
        return True

    def distance(scale: Scale) -> Decimal:
        count = _summation(scale, raw)
        return Decimal("inf") if count is None else abs(scale.amount(count) - register.last.amount)

    return distance(new) < distance(old)


def _adopt(meter: Meter, scale: Scale, at: int) -> None:
    if meter.scale and meter.scale.unit != scale.unit:
        _restart(meter, at)
    meter.scale = scale


def _count(
    meter: Meter, scale: Scale, direction: Direction, reading: Reading, result: ReadingResult
) -> None:
    before = meter.registers.get(direction)
    count = _summation(scale, reading.values[SUMMATIONS[direction]])
    if count is None:
        if before:
            meter.registers[direction] = replace(before, valid=False)
        return
    amount = scale.amount(count)
    earliest = before.last.at if before else meter.since
    # A mirror's values are as old as its meter says.
    taken_at = reading.values.get("reading_snapshot_time") or 0
    is_repeat = before is not None and (before.last.at, before.last.amount) == (taken_at, amount)
    is_stamped = is_repeat or max(earliest, reading.at - 2 * 86_400) < taken_at <= reading.at
    sample = Sample(taken_at if is_stamped else max(reading.at, earliest), count, amount)
    usual = reading.usual.get(direction, UsualUse())
    limits = Limits(scale.unit, usual, reading.max_demand, is_water=meter.commodity == "water")
    check = Check(scale, limits, reading.is_fed, reading.is_forced)
    steps = registers.advance(before, sample, check)
    if steps[0].verdict is ReadingVerdict.REPLACED and meter.proposed is None:
        # A scale that was not believed of the old register may be the new one's.
        stated = Scale.stated(meter.stated | meter.pinned)
        if stated and not _agree(stated, scale):
            meter.registers = {w: replace(r, retired=True) for w, r in meter.registers.items()}
            _adopt(meter, stated, reading.at)
            result.events.append(MeterEvent("meter.replaced", f"has been replaced, at {stated}."))
            result.suggests_other_meter = True
            _count(meter, stated, direction, reading, result)
            return
    for step in steps:
        _apply(meter.registers.get(direction), step, direction, scale, reading, result)
        meter.registers[direction] = step.register


def _apply(
    before: Register | None,
    step: Step,
    direction: Direction,
    scale: Scale,
    reading: Reading,
    result: ReadingResult,
) -> None:
    """Add to the result what one decision about a register stores, counts and announces."""
    after = step.register
    last = step.register.last
    if before is None or step.verdict in (ReadingVerdict.FIRST, ReadingVerdict.REPLACED):
        result.points.append(HistoryPoint(direction, last.at, last.raw, after.total, fresh=True))
        if step.verdict is ReadingVerdict.REPLACED:
            text = f"has a new {direction} register, counted from {last.amount}."
            result.events.append(MeterEvent("meter.replaced", text))
            result.suggests_other_meter = True
    elif step.verdict is ReadingVerdict.HELD:
        result.held.append(direction)
        if after.doubted and before.doubted is None:
            text = f"went from {last.amount} to {after.doubted.amount} {unit_name(scale.unit)}"
            text += f" {direction}, which is held and not counted."
            result.events.append(MeterEvent("meter.doubted", text))
            result.suggests_other_meter = True
    elif step.verdict is ReadingVerdict.TAKEN_BACK:
        result.taken_back[direction] = before.last
    elif last != before.last:
        if step.verdict is ReadingVerdict.ROLLED_OVER:
            text = f"has rolled its {direction} register over."
            result.events.append(MeterEvent("meter.rolled_over", text, logging.INFO))
        _add_consumption(direction, before, after, scale, reading, result)


def _add_consumption(
    direction: Direction,
    before: Register,
    after: Register,
    scale: Scale,
    reading: Reading,
    result: ReadingResult,
) -> None:
    start = before.last.at
    total = before.total
    end = after.last.at
    profile = reading.profiles.get(direction, ())
    for until, amount in registers.apportion(start, end, after.total - total, profile, scale):
        total += amount
        result.points.append(
            HistoryPoint(direction, until, after.last.raw if until == end else None, total)
        )
        if amount:
            result.intervals.append(
                ConsumptionInterval(start, until, amount, direction, unit_name(scale.unit))
            )
        start = until
