"""Says how far a register may rise in a given time before its reading is held back as doubtful.

The limit follows from the meter's usual use and any configured maximum demand. Nothing here does
any I/O.
"""

from dataclasses import dataclass, replace
from decimal import Decimal
from typing import NamedTuple, Self

from sedaemon.zcl.commodity import UnitOfMeasure

HOUR = 3600
# A smaller rise counts at once, however fast it was.
SMALL_RISE_KWH = 50
# Beyond a small rise, a meter may run at so many times its usual rate.
USUAL_FACTOR = 4
# Until its usual use is known, a meter may rise by a fixed amount and at a steady rate on top.
_UNKNOWN_KWH = 200
_UNKNOWN_KW = 5
# Homes take several times as much energy as gas or heat as they do as electricity.
_UNKNOWN_FUEL_FACTOR = Decimal(4)
# They take far fewer cubic metres of water than of gas.
_UNKNOWN_WATER_FACTOR = Decimal("0.25")
_LEARNING_SECONDS = 6 * HOUR

_UNLIMITED = Decimal("Infinity")
# By unit of measure (SE 1.2a Table D-26): how much of it stands for one kWh, and the most that a
# supply can deliver in an hour, which is about a megawatt or a large main. A volume goes by the
# energy of natural gas. For water that is about the same money.
_UNITS = {
    0x00: ("1", 1000),  # kWh
    0x01: ("0.09", 200),  # cubic metres
    0x02: ("3.2", 7000),  # cubic feet
    0x03: ("0.032", 70),  # 100 cubic feet
    0x04: ("24", 50_000),  # US gallons
    0x05: ("20", 45_000),  # imperial gallons
    0x06: ("3412", 3_400_000),  # BTU
    0x07: ("90", 200_000),  # litres
    0x0A: ("0.0032", 7),  # 1000 cubic feet
    0x0C: ("3.6", 3600),  # MJ
    0x0D: ("1", 1000),  # kvarh
}


class UsualUse(NamedTuple):
    """The rate at which a register has counted lately."""

    per_hour: Decimal = Decimal(0)
    # Whether it has been watched for long enough to rely on that.
    is_known: bool = False

    @classmethod
    def of(cls, amount: Decimal, seconds: int) -> Self:
        """Return the use that an amount in a time shows. Less than an hour counts as one."""
        is_known = amount > 0 and seconds >= _LEARNING_SECONDS
        return cls(amount * HOUR / max(seconds, HOUR), is_known)


@dataclass(frozen=True)
class Limits:
    """The limits of one register, in its own unit. Pressure and unitless values have none."""

    unit: int
    usual: UsualUse
    # The configuration's, in units an hour.
    max_demand: Decimal | None = None
    is_water: bool = False

    @property
    def small_rise(self) -> Decimal:
        return min(equivalent(SMALL_RISE_KWH, self.unit), self.max_demand or _UNLIMITED)

    def allowance(self, seconds: int) -> Decimal:
        """Return the rise from which a reading is held, so long after the one before."""
        hours = Decimal(max(seconds, 0)) / HOUR
        allowed = self.small_rise + USUAL_FACTOR * self.usual.per_hour * hours
        if not self.usual.is_known and self.unit in _UNITS:
            assumed = equivalent(_UNKNOWN_KWH + _UNKNOWN_KW * hours, self.unit)
            if self.unit != UnitOfMeasure.KWH:
                assumed *= _UNKNOWN_WATER_FACTOR if self.is_water else _UNKNOWN_FUEL_FACTOR
            allowed = max(allowed, min(assumed, self._most_in_an_hour * hours))
        if self.max_demand:
            allowed = min(allowed, self.max_demand * hours)
        return max(allowed, self.small_rise)

    def is_plausible(self, rise: Decimal, seconds: int) -> bool:
        return 0 <= rise < self.allowance(seconds)

    def is_possible(self, rise: Decimal, seconds: int) -> bool:
        """Return whether any supply could deliver it, given at least an hour."""
        return rise <= self._most_in_an_hour * max(seconds, HOUR) / HOUR

    def after(self, rise: Decimal, seconds: int) -> Self:
        """Return the limits of a register that has just been shown to rise like this."""
        per_hour = max(self.usual.per_hour, UsualUse.of(rise, seconds).per_hour)
        return replace(self, usual=self.usual._replace(per_hour=per_hour))

    @property
    def _most_in_an_hour(self) -> Decimal:
        if self.max_demand:
            return self.max_demand
        return Decimal(_UNITS[self.unit][1]) if self.unit in _UNITS else _UNLIMITED


def equivalent(kilowatt_hours: Decimal | int, unit: int) -> Decimal:
    """Return the amount of a unit that stands for so much energy."""
    return kilowatt_hours * Decimal(_UNITS[unit][0]) if unit in _UNITS else _UNLIMITED
