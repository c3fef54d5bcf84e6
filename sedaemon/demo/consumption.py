"""The demo's made-up consumption. The registers depend on the time alone, so they never fall."""

import math
from datetime import UTC, datetime

_INSTALLED = datetime(2020, 1, 1, tzinfo=UTC)
# A mean rate, and waves as (size, period in hours, hour of the peak) that never outweigh it.
_ELECTRICITY = 0.62, ((0.25, 24, 18), (0.2, 12, 7), (0.09, 1.5, 0), (0.05, 0.05, 0))
_GAS = 0.15, ((0.09, 12, 6.5), (0.04, 24, 17))

_Shape = tuple[float, tuple[tuple[float, float, float], ...]]


def electricity(moment: datetime) -> dict[str, str]:
    """Return the electricity meter's reading, in kWh and kW."""
    register, rate = _reading(_ELECTRICITY, moment)
    return {"delivered": register, "demand": rate}


def gas(moment: datetime) -> dict[str, str]:
    """Return the gas meter's reading, in cubic metres."""
    return {"delivered": _reading(_GAS, moment)[0]}


def _reading(shape: _Shape, moment: datetime) -> tuple[str, str]:
    hours = (moment - _INSTALLED).total_seconds() / 3600
    rate, waves = shape
    register = rate * hours
    for size, period, peak in waves:
        angle = math.tau * (hours - peak) / period
        rate += size * math.cos(angle)
        register += size * period / math.tau * math.sin(angle)
    return f"{register:.3f}", f"{rate:.3f}"
