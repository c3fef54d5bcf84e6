"""Checks and records the readings that the operator feeds to a served meter."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Any

from sedaemon.clock import from_zigbee, iso
from sedaemon.clusters.metering.history import History
from sedaemon.clusters.metering.meter import SUMMATIONS, Meter, Reading, fault_bits
from sedaemon.clusters.metering.plausibility import equivalent
from sedaemon.clusters.metering.register import Register, rise_between
from sedaemon.clusters.metering.registry import MeterRegistry
from sedaemon.clusters.metering.scale import DEVICE_TYPES, Scale, rate_name, unit_name
from sedaemon.clusters.metering.withdrawal import withdrawn_times
from sedaemon.clusters.price import Direction
from sedaemon.config.metering import MeteringSettings
from sedaemon.errors import InputError
from sedaemon.store import Transaction
from sedaemon.suggestions import suggest
from sedaemon.tariffs.plan import UNIT_CODES, Commodity

# A feeder's clock may be this far ahead of ours.
FEEDER_SLACK_SECONDS = 120


@dataclass(frozen=True)
class ReadingFeed:
    """One reading as the operator gives it, in the meter's unit."""

    # None is now.
    at: int | None = None
    registers: Mapping[Direction, Decimal] = field(default_factory=dict)
    demand: Decimal | None = None
    unit: str | None = None
    serial: str | None = None
    faults: Sequence[str] | None = None
    battery: int | None = None
    new_meter: bool = False
    force: bool = False


def fed_scale(settings: MeteringSettings, commodity: Commodity) -> Scale:
    """Return the scale that the configuration gives a fed meter."""
    own = settings.of(commodity)
    divisor = 10**own.decimals
    return Scale(UNIT_CODES[settings.unit_of(commodity)], 1, divisor, divisor, own.digits)


def feed(
    transaction: Transaction,
    meters: MeterRegistry,
    settings: MeteringSettings,
    commodity: Commodity,
    given: ReadingFeed,
) -> Meter:
    """Record a fed reading. The same one again changes nothing, so a feeder may safely retry."""
    if source := settings.of(commodity).source:
        raise InputError(
            f"The {commodity} readings come from {source}. "
            f"Remove metering.{commodity}.source to feed them instead."
        )
    meter = meters.get(transaction, commodity)
    scale = fed_scale(settings, commodity)
    values = _attributes(given, commodity, scale)
    at = transaction.now if given.at is None else min(given.at, transaction.now)
    if given.at is not None:
        if given.at > transaction.now + FEEDER_SLACK_SECONDS:
            doubt = "" if transaction.is_time_verified else ", by a clock that is not verified yet"
            raise InputError(f"{iso(from_zigbee(given.at))} is in the future{doubt}.")
        if not given.force and _is_withdrawn(transaction, meter, at, given):
            return meter
        # Once the clock has stepped back, times say nothing about the order of readings.
        is_comparable = (meter.read_at or 0) <= transaction.now
        if is_comparable and _is_repeat(transaction, meter, at, values):
            return meter
    new_meter = given.new_meter or meter.eui64 is not None
    meter.eui64 = None
    meter.endpoint = None
    reading = Reading(
        at,
        values,
        is_fed=True,
        is_forced=given.force,
        has_own_time=given.at is not None and given.at != transaction.now,
        new_meter=new_meter,
    )
    for direction in meters.record(transaction, meter, reading).held:
        register = meter.registers[direction]
        if _is_plain_fall(register, scale):
            last = register.last.amount
            raise InputError(
                f"{given.registers[direction]} is below the last {direction} reading, "
                f"{last}. If that one was wrong, run "
                f"`sedaemon meter withdraw {commodity} --{direction} {last}`. "
                "If the meter has been replaced, add --new-meter. If its register rolls over, "
                f"set metering.{commodity}.digits."
            )
    return meter


def _is_plain_fall(register: Register, scale: Scale) -> bool:
    """Return whether the held reading is a fall that no later one would make worth holding."""
    held = register.doubted
    last = register.last
    if held is None or rise_between(last.amount, held.amount, scale) is not None:
        return False
    # The register will pass so small a difference before the last rise could be taken back.
    is_slight = last.amount - held.amount < equivalent(1, scale.unit)
    return is_slight or not register.is_on_old_track(held)


def _is_withdrawn(transaction: Transaction, meter: Meter, at: int, given: ReadingFeed) -> bool:
    amounts = given.registers.items()
    return any(
        at in withdrawn_times(transaction, meter, direction, amount)
        for direction, amount in amounts
    )


def _is_repeat(transaction: Transaction, meter: Meter, at: int, values: Mapping[str, Any]) -> bool:
    """Return whether the reading is an old one that is stored. Raise if it is old and unknown."""
    repeats = []
    for direction, register in meter.registers.items():
        if SUMMATIONS[direction] in values and at < register.last.at:
            stored = History(transaction, meter, direction).readings(at, at, 100)
            if values[SUMMATIONS[direction]] not in (row["raw"] for row in stored):
                raise InputError(
                    f"There is a later {direction} reading, "
                    f"of {iso(from_zigbee(register.last.at))}. "
                    "Feed readings in order of time."
                )
            repeats.append(direction)
    return bool(repeats)


def _attributes(given: ReadingFeed, commodity: Commodity, scale: Scale) -> dict[str, Any]:
    """Return the reading as the attributes that a meter would report."""
    unit = unit_name(scale.unit)
    if given.unit not in (None, unit):
        raise InputError(
            f"The {commodity} meter counts in {unit}, not {given.unit}. "
            f"Feed it {unit}, or change metering.{commodity}.unit."
        )
    values: dict[str, Any] = {"metering_device_type": DEVICE_TYPES[commodity], **scale.formatting()}
    for direction, amount in given.registers.items():
        count = int(amount * scale.divisor)
        if count >= min(10 ** (scale.digits or 15) * scale.divisor, (1 << 48) - 1):
            raise InputError(
                f"{amount} {unit} does not fit the register. "
                f"See metering.{commodity}.digits and decimals."
            )
        values[SUMMATIONS[direction]] = count
    if given.demand is not None:
        if scale.to_wire(given.demand, 23) is None:
            raise InputError(
                f"A demand of {given.demand} {rate_name(scale.unit)} does not fit its 24 bits. "
                f"Check its unit, or lower metering.{commodity}.decimals."
            )
        values["instantaneous_demand"] = scale.to_wire(given.demand)
    if given.serial is not None:
        values["meter_serial_number"] = given.serial.encode()
    if given.battery is not None:
        values["remaining_battery_life"] = given.battery
    if given.faults is not None:
        values["status"] = _status(given.faults, commodity)
    return values


def _status(faults: Sequence[str], commodity: Commodity) -> int:
    bits = fault_bits(commodity)
    for fault in faults:
        if fault not in bits:
            hint = suggest(fault[:40], list(bits))
            raise InputError(f"{fault[:40]!r} is no fault of a meter for {commodity}.{hint}")
    return sum(bits[fault] for fault in set(faults))
