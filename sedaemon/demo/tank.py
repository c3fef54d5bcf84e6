"""Simulates the water in the demo's hot water tank, for the real `virtual_storage` extension.

A task feeds the temperature to the water heater's daemon, and heats as that daemon decides.
"""

import asyncio
from dataclasses import dataclass
from datetime import datetime, timedelta

from sedaemon.daemon import Daemon
from sedaemon.extensions.storage.control import DECISION_SECONDS, SLOT
from sedaemon.extensions.storage.settings import Tank

_TANK = {"litres": 200, "use": {"07:00": 2.5, "12:30": 0.5, "18:30": 1.5, "21:30": 2}}
# The `extensions` of the ESI and of the water heater.
MANAGER: dict[str, object] = {"virtual_storage": {}}
STORAGE = {"virtual_storage": {"tank": _TANK}}
TANK = Tank.model_validate(_TANK)


@dataclass
class Water:
    """The water in a tank, fully mixed, and drawn exactly as the tank's settings expect."""

    tank: Tank
    temperature: float

    def run(self, start: datetime, seconds: float, *, heating: bool) -> None:
        tank = self.tank
        kilowatts = tank.heater_kw if heating else 0.0
        kilowatts -= tank.loss_w_per_k * (self.temperature - tank.room) / 1000
        for at, kwh in tank.use.items():
            if timedelta() <= start - datetime.combine(start.date(), at, start.tzinfo) < SLOT:
                kilowatts -= kwh * (timedelta(hours=1) / SLOT)
        self.temperature += kilowatts * seconds / 3600 / tank.kwh_per_k


async def simulate_tank(heater: Daemon) -> None:
    """Stand in for the tank's temperature sensor and its heater's relay."""
    water = Water(TANK, TANK.minimum + 3)
    while True:
        answer = await heater.call("storage.feed", temperature=round(water.temperature, 2))
        start = heater.clock.now().astimezone(heater.config.zone)
        await asyncio.sleep(DECISION_SECONDS)
        water.run(start, DECISION_SECONDS, heating=answer["heating"])
