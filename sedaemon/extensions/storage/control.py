"""Decides when a hot water tank is heated, from its temperature, its limits and the prices.

It does no I/O. Prices only rank the hours here, so they may be floats.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from sedaemon.extension import Price
from sedaemon.extensions.storage.settings import Tank

DECISION_SECONDS = 60
# The heater is not started for less, to spare its relay.
SHORTEST_RUN_SECONDS = 300
# The plan stays this far above the minimum, since use is never quite as expected.
RESERVE_K = 2
# Without a price it is a thermostat, which starts this far below the preferred temperature.
DEADBAND_K = 5
HORIZON = timedelta(hours=24)
SLOT = timedelta(minutes=30)

_NEGLIGIBLE_K = 1e-6


class Limits(NamedTuple):
    """The temperatures, in °C, between which the water is kept."""

    minimum: float
    preferred: float
    maximum: float


class Decision(NamedTuple):
    """Whether the heater should be on, and why."""

    heating: bool
    reason: str


@dataclass
class Slot:
    """Up to half an hour of the plan, at one price."""

    start: datetime
    seconds: float
    price: float
    # How long the heater runs, from the start.
    heating_seconds: float = 0


def decide(
    tank: Tank,
    limits: Limits,
    temperature: float,
    was_heating: bool,
    now: datetime,
    prices: Sequence[Price],
) -> Decision:
    """Decide whether to heat now. The limits come before any price."""
    if temperature + _rise(tank) * DECISION_SECONDS > limits.maximum:
        return Decision(False, "at its maximum")
    if temperature < limits.minimum:
        return Decision(True, "below its minimum")
    slots = plan(tank, limits, temperature, now, prices)
    if not slots:
        start_below = max(limits.preferred - DEADBAND_K, limits.minimum + RESERVE_K)
        heating = temperature < (max(limits.preferred, start_below) if was_heating else start_below)
        return Decision(heating, "no price is known")
    # A run may go on into the next slot.
    run = 0.0
    for slot in slots:
        run += slot.heating_seconds
        if slot.heating_seconds < slot.seconds - 1:
            break
    if run >= (DECISION_SECONDS / 2 if was_heating else SHORTEST_RUN_SECONDS):
        return Decision(True, "this is the cheapest time that will do")
    return Decision(False, "it can wait for a cheaper time")


def plan(
    tank: Tank, limits: Limits, temperature: float, now: datetime, prices: Sequence[Price]
) -> list[Slot]:
    """Return the coming slots, each with how long the heater is to run in it.

    Each shortfall, in order of time, is made up in the cheapest earlier slot that has room.
    The plan ends at the preferred temperature, because later prices are unknown.
    """
    slots = _slots(now, prices)
    rise = _rise(tank)
    cooling = tank.loss_w_per_k / (tank.kwh_per_k * 3.6e6)
    ceiling = limits.maximum - rise * DECISION_SECONDS
    # By the end of each slot: the temperature, and the share that is left of heat added now.
    expected: list[float] = []
    left: list[float] = []
    draws = _draws(tank, now)
    for slot in slots:
        kept = math.exp(-cooling * slot.seconds)
        temperature = tank.room + (temperature - tank.room) * kept
        temperature -= _drawn(draws, slot) / tank.kwh_per_k
        expected.append(temperature)
        left.append(kept * (left[-1] if left else 1))

    def heat(index: int, wanted: float) -> None:
        """Add to a slot as much of `wanted` kelvins as the heater and the ceiling allow."""
        slot = slots[index]
        later = range(index, len(slots))
        possible = min(wanted, rise * (slot.seconds - slot.heating_seconds))
        if possible > _NEGLIGIBLE_K:
            room = min((ceiling - expected[n]) / left[n] for n in later) * left[index]
            added = max(0, min(possible, room))
            slot.heating_seconds += added / rise
            for n in later:
                expected[n] += added * left[n] / left[index]

    # Heat that is bought early leaks away, which counts against its price. Of equals, the latest.
    by_cost = sorted(range(len(slots)), key=lambda n: (slots[n].price * left[n], -n))
    for index in by_cost:
        if slots[index].price <= 0:
            heat(index, math.inf)
    for due in range(len(slots)):
        floor = max(limits.minimum + RESERVE_K, limits.preferred if due == len(slots) - 1 else 0)
        for index in by_cost:
            shortfall = min(floor, ceiling) - expected[due]
            if shortfall <= _NEGLIGIBLE_K:
                break
            if index <= due:
                heat(index, shortfall * left[index] / left[due])
    return slots


def _rise(tank: Tank) -> float:
    """Return the kelvins a second by which the heater warms the water."""
    return tank.heater_kw / 3600 / tank.kwh_per_k


def _slots(now: datetime, prices: Sequence[Price]) -> list[Slot]:
    """Return the slots from now to the first time without a price, split at every half hour."""
    slots = []
    start = now.astimezone(UTC)
    horizon = start + HORIZON
    for each in prices:
        while each.start <= start < min(each.end, horizon):
            half_hour = start.replace(minute=start.minute // 30 * 30, second=0, microsecond=0)
            end = min(half_hour + SLOT, each.end)
            slots.append(Slot(start, (end - start).total_seconds(), float(each.price)))
            start = end
    return slots


def _draws(tank: Tank, now: datetime) -> list[tuple[float, float]]:
    """Return the timestamp and the kWh of each draw of hot water that may fall in the plan."""
    days = [now.date() + timedelta(days=offset) for offset in range(-1, 3)]
    return [
        (datetime.combine(day, at, now.tzinfo).timestamp(), kwh)
        for day in days
        for at, kwh in tank.use.items()
    ]


def _drawn(draws: list[tuple[float, float]], slot: Slot) -> float:
    """Return the kWh that are drawn during a slot."""
    start = slot.start.timestamp()
    lasts = SLOT.total_seconds()
    end = start + slot.seconds
    return sum(
        kwh * (min(end, at + lasts) - max(start, at)) / lasts
        for at, kwh in draws
        if at < end and start < at + lasts
    )
