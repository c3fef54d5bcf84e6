"""Converts between the steps of Power Configuration's attributes and volts, hertz and percent."""

from decimal import ROUND_HALF_UP, Decimal

VOLT = Decimal("0.1")
HERTZ = Decimal(2)
PERCENT = Decimal("0.5")

# Each measured attribute's step.
MEASURED = {
    "mains_voltage": VOLT,
    "mains_frequency": HERTZ,
    "battery_voltage": VOLT,
    "battery_percentage_remaining": PERCENT,
}

# Beyond these, the attribute says that the frequency is too low or too high to measure.
_FREQUENCY_STEPS = range(1, 0xFE)


def to_steps(value: Decimal | None, step: Decimal) -> int | None:
    return None if value is None else int((value / step).to_integral_value(ROUND_HALF_UP))


def from_steps(steps: int | None, step: Decimal) -> Decimal | None:
    return None if steps is None else steps * step


def hertz_of(steps: int | None) -> Decimal | None:
    """Return the mains frequency, or None if it is unknown or could not be measured."""
    return from_steps(steps, HERTZ) if steps in _FREQUENCY_STEPS else None
