"""The settings that say which events a load obeys unasked, and how it cycles.

They are attributes of the Energy Management cluster (SE 1.2a D.12.2.2.4, D.12.2.2.5).
"""

from dataclasses import dataclass
from typing import Self

from sedaemon.config import Config


@dataclass(frozen=True)
class EnergyManagementAttributes:
    """The writable attributes of Energy Management, by their names, with times in seconds."""

    minimum_cycle_period: int
    minimum_off_time: int = 0
    minimum_on_time: int = 0
    conformance_level: int = 1

    @classmethod
    def configured(cls, config: Config) -> Self:
        period = int(config.drlc.duty_cycle_period.total_seconds())
        if not (settings := config.energy_management).enabled:
            return cls(period)
        return cls(
            period,
            int(settings.minimum_off_time.total_seconds()),
            int(settings.minimum_on_time.total_seconds()),
            settings.conformance_level,
        )

    def cycle(self, percent_on: int, event_seconds: int) -> tuple[int, int]:
        """Return how long the load is off, and then on. A minimum time stretches both."""
        period = max(min(self.minimum_cycle_period, event_seconds), 1)
        on = period * percent_on // 100
        off = period - on
        if 0 < percent_on < 100:
            if on < self.minimum_on_time:
                on = self.minimum_on_time
                off = on * (100 - percent_on) // percent_on
            if off < self.minimum_off_time:
                off = self.minimum_off_time
                on = off * percent_on // (100 - percent_on)
        return off, on
